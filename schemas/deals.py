"""The deals that `/price` takes."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from schemas.base import Length, Number, Rate, Schema, Tenor, Time, by_shape, refusal
from schemas.fx_deals import CrossCurrencySwap, FxForward, FxOption
from schemas.index import Calendars, CouponDayCount, DayCount, Roll
from schemas.legs import Frequency, Legs
from schemas.quotes import FixedFrequency
from schemas.terms import MAX_FORMULA_LENGTH as MAX_FORMULA_LENGTH
from schemas.terms import MAX_PERIODS as MAX_PERIODS
from schemas.terms import BaseDeal as BaseDeal
from schemas.terms import ExerciseDates as ExerciseDates
from schemas.terms import (
    FirstRate,
    IndexReference,
    Lockout,
    Lookback,
    ObservationShift,
    Rates,
    RollDay,
    Settlement,
    Start,
    Strike,
    Stub,
    check_one_end,
    rate_shape,
)
from schemas.terms import Notional as Notional
from schemas.terms import UpperBound as UpperBound

_STRIKE = 'A decimal; a list with one a period; or "atm" or "par", with any offset as in "atm+25bp".'
_HIGHEST_PRICE = 5
_SPREAD = "A decimal, or a list with one a period."

Side = Annotated[Literal["payer", "receiver"], Field(description="A payer pays the fixed rate.")]
Approximation = Literal["hull_white", "rebonato", "bgm"]


class FloatingDeal(BaseDeal):
    """A deal with a schedule of index periods."""

    index: IndexReference = None
    stub: Stub = "short_front"
    roll_day: RollDay = None
    first_rate: FirstRate = None
    averaging: Literal["compounded", "arithmetic"] = Field(
        "compounded", description="Overnight: how a period's daily fixings make its rate."
    )
    lookback: Lookback = 0
    lockout: Lockout = 0
    observation_shift: ObservationShift = False


class PeriodicDeal(FloatingDeal):
    """A deal whose periods run from a start to an end."""

    start: Start | None = Field(
        None, description="The start of the first period, which counts too. A tenor counts from spot, the default."
    )
    end: Time | None = Field(None, description="The end of the last period.")
    tenor: Length | None = Field(None, description="The length from the start, in place of `end`.")

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        check_one_end(self.end, self.tenor)
        return self


class StripDeal(PeriodicDeal):
    """A deal with one leg, which pays once a period."""

    frequency: Tenor | None = Field(None, description="The length of a period; by default the index tenor.")


class SwapDeal(FloatingDeal):
    """A deal on a swap."""

    side: Side
    fixed_frequency: FixedFrequency = None
    fixed_day_count: DayCount | None = Field(None, description="By default the index's own.")
    float_frequency: Tenor | None = Field(
        None, description="By default the index tenor; on a dated overnight index, the fixed frequency."
    )
    spread: Rates = Field(0.0, description="Added to the index. A list gives one a fixed or one a floating period.")


class ZeroBond(BaseDeal):
    """Pays its notional at maturity."""

    type: Literal["zero_bond"] = Field("zero_bond", description="The kind of deal.")
    maturity: Time = Field(description="When it pays.")


class Swap(PeriodicDeal, SwapDeal):
    """Exchanges the index, plus a spread, for a fixed rate."""

    type: Literal["swap"] = Field("swap", description="The kind of deal.")
    fixed_rate: Strike = Field(description=_STRIKE)


class Fra(BaseDeal):
    """A forward rate agreement: exchanges the index over one period for a fixed rate."""

    type: Literal["fra"] = Field("fra", description="The kind of deal.")
    side: Side
    start: Start | None = Field(None, description="The start of the period. A tenor counts from spot, the default.")
    end: Time | None = Field(None, description="The end of the period; by default one index tenor after its start.")
    tenor: Length | None = Field(None, description="The period's length, in place of `end`.")
    fixed_rate: Strike = Field(description='A decimal; or "par", with any offset as in "par+25bp".')
    pay_at: Literal["start", "end"] | None = Field(
        None, description="At the start, discounted at the index's rate: the default, but on an overnight index."
    )
    index: IndexReference = None
    first_rate: FirstRate = None

    @model_validator(mode="after")
    def _has_at_most_one_end(self) -> Self:
        if self.end is not None:
            check_one_end(self.end, self.tenor)
        return self


class OptionStrip(StripDeal):
    """Options on one rate, one a period."""

    in_arrears: bool = Field(False, description="Takes the rate of the period after.")
    cms: Tenor | None = Field(None, description="Takes this swap rate, fixed at the period's start.")


class CapFloor(OptionStrip):
    """Each period a cap pays (rate - strike)+, and a floor (strike - rate)+, times accrual and notional."""

    type: Literal["cap", "floor"] = Field(description="The kind of deal.")
    strike: Strike = Field(description=_STRIKE)
    digital: bool = Field(False, description="Pays a rate of 1 when in the money.")


class Collar(OptionStrip):
    """A bought cap and a sold floor, as a borrower holds them."""

    type: Literal["collar"] = Field("collar", description="The kind of deal.")
    cap_strike: Strike = Field(description=_STRIKE)
    floor_strike: Strike = Field(description=_STRIKE)


class Swaption(PeriodicDeal, SwapDeal):
    """The right to enter a swap at expiry."""

    type: Literal["swaption"] = Field("swaption", description="The kind of deal.")
    side: Literal["payer", "receiver", "straddle"] = Field(  # type: ignore[assignment]
        description="A payer pays the fixed rate. A straddle may do either."
    )
    expiry: Time = Field(description="When it may be exercised. A tenor counts from the valuation date.")
    start: Start | None = Field(
        None, description="The swap's start; by default a spot lag after the expiry. A later one makes a mid-curve."
    )
    end: Time | None = Field(None, description="The swap's end, in place of `tenor`.")
    tenor: Length | None = Field(None, description="The swap's length.")
    strike: Strike = Field(description=_STRIKE)
    exercise_fee: Rate = Field(0.0, description="Per unit of notional, paid when the swap starts.")
    settlement: Settlement = "physical"
    approximation: Approximation | None = Field(
        None, description="Under the method approximation; hull_white by default."
    )

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if self.end is None and self.tenor is None:
            raise refusal(("tenor",), "Give the swap's `tenor`, or its `end`", kind="missing")
        check_one_end(self.end, self.tenor)
        return self


class BermudanSwaption(PeriodicDeal, SwapDeal):
    """The right to enter, once, the swap's periods that start on or after the exercise."""

    type: Literal["bermudan_swaption"] = Field("bermudan_swaption", description="The kind of deal.")
    strike: Strike = Field(description=_STRIKE)
    exercise: ExerciseDates = None
    exercise_fee: Rates = Field(
        0.0, description="Per unit of the notional then left, paid when the swap starts. A list gives one an exercise."
    )
    settlement: Literal["physical", "collateralized_cash"] = Field(
        "physical", description="In cash, the swap's value is paid when it would start."
    )
    upper_bound: UpperBound = False


class MomentumCap(StripDeal):
    """Pays (rate - the rate of the period before - spread)+."""

    type: Literal["momentum_cap", "ratchet_cap"] = Field(
        "momentum_cap", description="The kind of deal; the two names mean the same."
    )
    spread: Rates = Field(description=_SPREAD)
    pay_at: Literal["end", "reset"] = Field("end", description="At the period's end or its start.")


class StickyCap(StripDeal):
    """Pays (rate - strike)+, where the strike is the last period's capped rate plus the spread."""

    type: Literal["sticky_cap"] = Field("sticky_cap", description="The kind of deal.")
    spread: Rates = Field(description=_SPREAD)


class FlexiCap(StripDeal):
    """Pays only the first few caplets that are in the money."""

    type: Literal["flexi_cap"] = Field("flexi_cap", description="The kind of deal.")
    strike: Strike = Field(description=_STRIKE)
    max_exercises: int = Field(ge=0, le=MAX_PERIODS, description="How many.")


class BarrierCapFloor(StripDeal):
    """Each period's rate is tested before it pays. A knock holds for that period and all later ones."""

    type: Literal["barrier_cap", "barrier_floor"] = Field(description="The kind of deal.")
    strike: Strike = Field(description=_STRIKE)
    barrier: Rate = Field(description="A rate at or beyond it knocks.")
    barrier_type: Literal["down_and_out", "down_and_in", "up_and_out", "up_and_in"] = Field(description="How.")


class SpreadRate(Schema):
    """One side of a spread."""

    tenor: Length = Field(description="Up to the index tenor, a simple rate; longer, the swap rate.")
    fixing: Time = Field(description="When it is observed. A tenor counts from the valuation date.")
    start: Time | None = Field(None, description="When its span starts; by default a spot lag after the fixing.")


class SpreadPayment(Schema):
    """One payment of a spread option."""

    at: Time = Field(description="Not before either fixing. A tenor counts from spot.")
    accrual: float = Field(gt=0, le=200, description="Multiplies the payoff.")


class SpreadOption(BaseDeal):
    """An option on the difference of two rates."""

    type: Literal["spread_option"] = Field("spread_option", description="The kind of deal.")
    long: SpreadRate = Field(description="The rate that is added.")
    short: SpreadRate = Field(description="The rate that is taken away.")
    strike: Strike = Field(description='A decimal; a list with one a payment; or "atm", with any offset.')
    index: IndexReference = None
    option: Literal["call", "put"] = Field(description="On long - short.")
    payments: list[SpreadPayment] = Field(
        min_length=1, max_length=MAX_PERIODS, description="Each pays the same payoff."
    )


class Funding(Schema):
    """The index plus a spread, paid against the coupon."""

    spread: Rates = Field(0.0, description=_SPREAD)


class CallRights(Schema):
    """The right to cancel the periods that start on or after the exercise."""

    by: Literal["holder", "issuer"] = Field(description="The holder receives the coupon.")
    exercise: ExerciseDates = None


class CouponDeal(StripDeal):
    """Receives a coupon that depends on rates."""

    target: float | None = Field(
        None,
        gt=0,
        le=100,
        description="Caps the sum of accrual times coupon; both legs end after the period that reaches it.",
    )
    funding: Funding | None = Field(None, description="Paid against the coupon.")
    callable: CallRights | None = Field(None, description="Who may cancel, and when.")
    upper_bound: UpperBound = False

    @model_validator(mode="after")
    def _a_bound_needs_a_call(self) -> Self:
        if self.upper_bound and self.callable is None:
            raise refusal(
                ("upper_bound",), "Only a callable deal has a dual bound. Remove this, or add `callable`", True
            )
        return self


class Structured(CouponDeal):
    """Receives a coupon given by a formula."""

    type: Literal["structured"] = Field("structured", description="The kind of deal.")
    coupon: str = Field(max_length=MAX_FORMULA_LENGTH, description="Such as max(previous + 0.04 - rate, 0).")
    initial: Rate | None = Field(None, description="`previous` in the first period; 0 by default.")


class RangeAccrual(CouponDeal):
    """Receives a fixed rate for the share of each period's days on which a rate is within a range."""

    type: Literal["range_accrual"] = Field("range_accrual", description="The kind of deal.")
    fixed_rate: Rates = Field(description="Paid in full if every day is in range. A list gives one a period.")
    lower: Rate | None = Field(None, description="The range's bottom, which is in it.")
    upper: Rate | None = Field(None, description="The range's top, which is in it.")
    cms: Tenor | None = Field(None, description="Test this swap rate, in place of the index.")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        ends = [end for end in (self.lower, self.upper) if end is not None]
        if not ends or (len(ends) == 2 and ends[0] >= ends[1]):
            raise refusal(
                ("upper",), "Give a lower bound, an upper one, or both with the upper above the lower", self.upper
            )
        return self


def _check_price(value: float) -> float:
    if not 0 < value <= _HIGHEST_PRICE:
        cure = f"did you mean {value / 100:g}?" if 0 < value / 100 <= _HIGHEST_PRICE else "par is 1."
        raise refusal(
            (), f"A price of {value:g} is not above 0 and at most {_HIGHEST_PRICE}. It is per unit of notional: {cure}"
        )
    return value


BondPrice = Annotated[Number, AfterValidator(_check_price)]
_Formula = Annotated[str, Field(max_length=MAX_FORMULA_LENGTH)]


class Redemption(Schema):
    """A date on which a bond may be repaid early."""

    at: Time = Field(description="When it is repaid. A tenor counts from spot.")
    price: BondPrice = Field(1.0, description="Clean, per unit of the notional then left.")
    every: Tenor | None = Field(None, description="Repeats this entry so often, until the next entry or the maturity.")
    until: Time | None = Field(None, description="With `every`: the last date on which it may be repeated.")

    @model_validator(mode="after")
    def _repeats_if_it_ends(self) -> Self:
        if self.until is not None and self.every is None:
            raise refusal(("until",), "This is for an entry that repeats. Add `every`, or remove this", self.until)
        return self


class FloatingCoupon(Schema):
    """The coupon that a fixed-rate bond changes to."""

    start: Time = Field(description="When the fixed coupon ends and this one starts. A tenor counts from spot.")
    coupon: _Formula = Field(description="A formula, such as rate + 0.02.")
    frequency: Tenor | None = Field(None, description="By default the index tenor.")
    day_count: CouponDayCount | None = Field(None, description="By default the index's.")
    roll: Roll | None = Field(None, description="Of its dates; by default the index's.")


class Bond(StripDeal):
    """Receives a coupon and its notional, unless the issuer calls it or the holder puts it."""

    type: Literal["bond"] = Field("bond", description="The kind of deal.")
    coupon: Annotated[
        float | list[float] | str, by_shape(lambda value: _Formula if isinstance(value, str) else rate_shape(value))
    ] = Field(description="A rate, a list with one a period, or a formula such as rate + 0.005.")
    initial: Rate | None = Field(None, description="A formula's `previous` in the first period; 0 by default.")
    frequency: Frequency | None = Field(
        None, description="By default a swap's fixed frequency, or for a formula, the index tenor."
    )
    day_count: CouponDayCount | None = Field(
        None, description="By default that of a swap's fixed leg, or for a formula, the index's."
    )
    calendar: Calendars | None = Field(None, description="By default the index's.")
    roll: Roll | None = Field(None, description="Of the coupon dates; by default the index's. Payments always roll.")
    first_regular_start: Time | None = Field(None, description="The first coupon date, if it ends a stub.")
    last_regular_end: Time | None = Field(None, description="The last coupon date but one, if it starts a stub.")
    payment_lag: int = Field(0, ge=0, le=30, description="Business days from a period's end to its payment.")
    floating: FloatingCoupon | None = Field(None, description="Makes a fixed coupon change to a floating one.")
    redemption: BondPrice = Field(1.0, description="What is repaid for each unit of notional.")
    settlement_lag: int = Field(
        0, ge=0, le=30, description="Business days to the date that the clean prices, `accrued` and the yields are for."
    )
    ex_coupon: int = Field(
        0, ge=0, le=30, description="A buyer who settles within so many business days of a coupon does not get it."
    )
    calls: list[Redemption] = Field([], max_length=MAX_PERIODS, description="The issuer's, in order of time.")
    puts: list[Redemption] = Field([], max_length=MAX_PERIODS, description="The holder's, in order of time.")
    notice: int = Field(0, ge=0, le=400, description="Business days by which a call or a put is decided ahead.")
    credit_spread: Rate = Field(0.0, description="Continuous. It discounts every payment.")
    market_price: BondPrice | None = Field(
        None, description="Clean, per unit of notional. It gives the result an `oas`."
    )
    analytics: bool = Field(False, description="Also find the effective duration and convexity.")
    upper_bound: UpperBound = False

    @model_validator(mode="after")
    def _a_bound_needs_one_owner(self) -> Self:
        if self.upper_bound and bool(self.calls) == bool(self.puts):
            raise refusal(("upper_bound",), "A dual bound is for a bond with calls or with puts, not both. Remove this")
        return self

    @model_validator(mode="after")
    def _coupons_agree(self) -> Self:
        if self.floating is not None and isinstance(self.coupon, str):
            raise refusal(("floating",), "This follows a fixed `coupon`. Give that as a rate, or remove this")
        for name in ("first_regular_start", "last_regular_end"):
            if self.frequency == "once" and getattr(self, name) is not None:
                raise refusal((name,), "A single period has no stub. Remove this", getattr(self, name))
        return self


Deal = Annotated[
    ZeroBond
    | Swap
    | Fra
    | CapFloor
    | Collar
    | Swaption
    | BermudanSwaption
    | MomentumCap
    | StickyCap
    | FlexiCap
    | BarrierCapFloor
    | SpreadOption
    | Structured
    | RangeAccrual
    | Bond
    | Legs
    | FxForward
    | FxOption
    | CrossCurrencySwap,
    Field(discriminator="type"),
]
