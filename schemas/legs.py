"""The general deal: any number of legs, dated payments, and a right to enter, cancel or extend the legs."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from schemas.base import Length, Rate, Schema, Tenor, Time, by_shape, or_words, refusal
from schemas.fx import ExchangeRate, PairName
from schemas.index import Calendars, CouponDayCount, Currency, Roll
from schemas.terms import (
    MAX_FORMULA_LENGTH,
    MAX_PERIODS,
    Amount,
    BaseDeal,
    ExerciseDates,
    FirstRate,
    FromPar,
    IndexReference,
    Lockout,
    Lookback,
    Notional,
    ObservationShift,
    Rates,
    RollDay,
    Settlement,
    Start,
    Stub,
    UpperBound,
    check_one_end,
    rate_shape,
    require_type,
)

MAX_LEGS = 50

_REGULAR_DATES = ("first_regular_start", "last_regular_end")
_Amounts = Annotated[list[Amount], Field(min_length=1, max_length=MAX_PERIODS)]


def _check_unused(schema: Schema, names: tuple[str, ...], reason: str) -> None:
    """Refuses the first of those fields that does not have its default."""
    for name in names:
        if getattr(schema, name) != type(schema).model_fields[name].default:
            raise refusal((name,), f"{reason}, so `{name}` would change nothing. Remove it", getattr(schema, name))


class Step(Schema):
    """A change in a notional, an amount or a gearing."""

    at: Time = Field(description="It holds for the periods that start on or after this, before or after rolling.")
    value: Amount = Field(description="The new value.")


class Steps(Schema):
    """A value that changes on given dates, as a confirmation lists it."""

    initial: Amount = Field(description="The value until the first step.")
    steps: list[Step] = Field(max_length=MAX_PERIODS, description="In order of time.")


class RateStep(Step):
    """A change in a rate."""

    value: Rate = Field(description="The new rate, as a decimal.")


class RateSteps(Schema):
    """A rate that changes on given dates."""

    initial: Rate = Field(description="The rate until the first step.")
    steps: list[RateStep] = Field(max_length=MAX_PERIODS, description="In order of time.")


def _amount_shape(value: Any) -> Any:
    if isinstance(value, dict | Steps):
        return Steps
    return _Amounts if isinstance(value, list | tuple) else Amount


def _rate_shape(value: Any) -> Any:
    return RateSteps if isinstance(value, dict | RateSteps) else rate_shape(value)


# Each is one number, a list with one a period, or dated steps.
SteppedAmount = Annotated[float | list[float] | Steps, by_shape(_amount_shape)]
SteppedRate = Annotated[float | list[float] | RateSteps, by_shape(_rate_shape)]
SteppedStrike = Annotated[
    float | list[float] | RateSteps | str,
    by_shape(lambda value: FromPar if isinstance(value, str) else _rate_shape(value)),
]
Frequency = Annotated[Tenor | Literal["once"], or_words(Tenor, "once")]
Times = Annotated[list[Time], Field(min_length=1, max_length=MAX_PERIODS + 1)]


class OddPeriod(Schema):
    """What the first or the last period pays in place of the leg's usual rate. Give one of the two fields."""

    fixed_rate: Rate | None = Field(None, description="The whole rate: no gearing, spread, cap or floor applies.")
    indices: list[str] | None = Field(
        None, min_length=1, max_length=2, description="One index's rate, or two interpolated to the period's length."
    )

    @model_validator(mode="after")
    def _has_one_rate(self) -> Self:
        if (self.fixed_rate is None) == (self.indices is None):
            raise refusal(("fixed_rate",), "Give either a `fixed_rate` or `indices`", self.fixed_rate)
        return self


class NotionalReset(Schema):
    """Sets a leg's notional for each period, so that it is worth a given amount of another currency."""

    pair: PairName = Field(description="The leg's currency and the other one, either way round.")
    notional: SteppedAmount = Field(description="In the other currency.")
    initial_rate: ExchangeRate | None = Field(None, description="The agreed exchange rate for the first period.")
    fixing_lag: int | None = Field(
        None, ge=0, le=30, description="Business days from a fixing to its period's start; by default the spot lag."
    )


class BaseLeg(Schema):
    """A leg's periods and payments. A convention that is left out is that of the leg's index."""

    model_config = ConfigDict(json_schema_extra=require_type)

    side: Literal["pay", "receive"] = Field(description="Whether the deal's holder pays this leg or receives it.")
    notional: SteppedAmount | None = Field(None, description="By default the deal's.")
    currency: Currency | None = Field(None, description="By default that of its index, or the deal's.")
    pay_currency: Currency | None = Field(None, description="A quanto pays its amounts as the same numbers of this.")
    notional_reset: NotionalReset | None = Field(None, description="In place of `notional`.")
    start: Start | None = Field(None, description="The start of the first period; by default spot.")
    start_lag: int = Field(0, ge=0, le=30, description="Business days to add to `start`, if that is a trade date.")
    end: Time | None = Field(None, description="The end of the last period.")
    tenor: Length | None = Field(None, description="The leg's length, in place of `end`.")
    dates: Times | None = Field(None, description="Every period's start and the last one's end, in place of a rule.")
    frequency: Frequency | None = Field(None, description="The length of a period; `once` makes a single period.")
    stub: Stub = "short_front"
    first_regular_start: Time | None = Field(None, description="The end of a front stub, before rolling.")
    last_regular_end: Time | None = Field(None, description="The start of a back stub, before rolling.")
    roll_day: RollDay = None
    calendar: Calendars | None = Field(None, description="Of the periods' dates; several are joined.")
    roll: Roll | None = Field(None, description="Of the periods' dates. Payments still move off holidays.")
    start_roll: Roll | None = Field(None, description="Of the first period's start; by default `roll`.")
    end_roll: Roll | None = Field(None, description="Of the last period's end; by default `roll`.")
    day_count: CouponDayCount | None = Field(None, description="Of the accruals.")
    payment_frequency: Frequency | None = Field(None, description="A multiple of `frequency`, or `once` at the end.")
    first_payment: Time | None = Field(None, description="With `payment_frequency`: the end of the first group.")
    compounding: Literal["none", "straight", "flat", "spread_exclusive"] = Field(
        "none", description="How the periods that are paid together earn interest on each other, in ISDA's terms."
    )
    pay_at: Literal["end", "start"] = Field("end", description="Which date of its period a payment counts from.")
    payment_lag: int | None = Field(
        None,
        ge=-30,
        le=30,
        description="Business days from that date to the payment; 0 by default in advance or on given dates.",
    )
    payment_calendar: Calendars | None = Field(None, description="By default `calendar`.")
    payment_roll: Roll | None = Field(None, description="By default `roll`, or the index's if that is `unadjusted`.")
    payment_dates: Times | None = Field(
        None, description="In place of a rule: one a period; or fewer, each paying the periods ended by then."
    )
    notional_exchange: Literal["none", "final", "initial_and_final"] = Field(
        "none", description="Whether the notional is repaid, as it steps and at the end, and is also lent at the start."
    )
    repay_at: Literal["payment", "end"] = Field(
        "payment", description="The notional is repaid with a period's coupon, or at its end with no payment lag."
    )
    first_period: OddPeriod | None = Field(None, description="A front stub's own rate.")
    last_period: OddPeriod | None = Field(None, description="A back stub's own rate.")

    @model_validator(mode="after")
    def _has_one_schedule(self) -> Self:
        if self.dates is None:
            check_one_end(self.end, self.tenor)
        else:
            rule = ("start", "start_lag", "end", "tenor", "frequency", "stub", "roll_day", *_REGULAR_DATES)
            _check_unused(self, rule, "The periods are given by `dates`")
            if len(self.dates) < 2:
                raise refusal(("dates",), "Give at least a start and an end", self.dates)
        if self.pay_at == "start" and (self.notional_exchange != "none" or self.compounding != "none"):
            raise refusal(
                ("pay_at",), "A leg that compounds or repays its notional pays at its periods' ends. Remove this"
            )
        if self.notional_exchange == "none":
            _check_unused(self, ("repay_at",), "No notional is repaid")
        if self.notional_reset is not None:
            _check_unused(self, ("notional", "repay_at", "compounding"), "The notional resets with each period")
        if self.frequency == "once":
            _check_unused(self, _REGULAR_DATES, "There is a single period")
        if self.payment_dates is not None:
            _check_unused(self, ("first_payment",), "The payments are given by `payment_dates`")
        elif self.payment_frequency is None:
            _check_unused(
                self, ("first_payment", "compounding"), "With no `payment_frequency` each period is paid apart"
            )
        return self


class FixedLeg(BaseLeg):
    """Pays a known rate, or a known amount, each period."""

    type: Literal["fixed"] = Field("fixed", description="The kind of leg.")
    rate: SteppedStrike | None = Field(None, description='A decimal, or "par" for the rate that makes the legs fair.')
    amount: SteppedAmount | None = Field(None, description="What each period pays, in place of a rate and a notional.")

    @model_validator(mode="after")
    def _has_one_coupon(self) -> Self:
        if (self.rate is None) == (self.amount is None):
            raise refusal(("rate",), "Give either a `rate` or an `amount`", self.rate)
        if self.amount is not None:
            _check_unused(
                self, ("compounding", "first_period", "last_period", "notional_reset"), "The amounts are known"
            )
        return self


class IndexLeg(BaseLeg):
    """A leg that reads an index."""

    index: IndexReference = None
    fixing_lag: int | None = Field(None, ge=0, le=30, description="Business days from a fixing to its rate's start.")
    fixing_calendar: Calendars | None = Field(None, description="Of that lag; by default the index's.")
    first_rate: FirstRate = None
    in_arrears: bool = Field(False, description="Fixes for the period's end, not its start.")
    averaging: Literal["compounded", "arithmetic", "unweighted"] | None = Field(
        None,
        description="How a period's fixings make its rate: `arithmetic` weights them by their days. By default "
        "`compounded` on an overnight index, and `arithmetic` with a `reset_frequency`.",
    )
    lookback: Lookback = 0
    lockout: Lockout = 0
    observation_shift: ObservationShift = False


class RateLeg(IndexLeg):
    """A leg on the rate gearing x index + spread."""

    cms: Tenor | None = Field(None, description="Takes this swap rate in place of the index.")
    first_regular_rate: Rate | None = Field(
        None, description="The agreed first fixing of the period that starts at `first_regular_start`."
    )
    rate_tenor: Tenor | None = Field(
        None,
        description="Term: how long each rate runs. By default the index tenor.",
    )
    reset_frequency: Tenor | None = Field(
        None, description="Term: fixes this often within a period; 1D is each business day."
    )
    reset_weekday: Literal["monday", "tuesday", "wednesday", "thursday", "friday"] | None = Field(
        None, description="With a `reset_frequency` of 1W."
    )
    cut_off: int = Field(
        0,
        ge=0,
        le=30,
        description="With `reset_frequency`: the rate resets no more in so many business days before a payment's last "
        "period ends.",
    )
    daily_cap: Rate | None = Field(None, description="Caps each fixing before it is compounded or averaged.")
    daily_floor: Rate | None = Field(None, description="Floors each fixing before it is compounded or averaged.")
    gearing: SteppedAmount = Field(1.0, description="Multiplies the index.")
    spread: SteppedRate = Field(0.0, description="Added after the gearing.")

    @model_validator(mode="after")
    def _resets_agree(self) -> Self:
        if self.reset_frequency != "1W":
            _check_unused(self, ("reset_weekday",), "The rate does not reset each week")
        if self.reset_frequency is None:
            _check_unused(self, ("cut_off",), "With no `reset_frequency` the rate does not reset within its period")
        else:
            _check_unused(self, ("in_arrears",), "The rate resets within its period")
        if self.cut_off and self.lockout:
            raise refusal(("cut_off",), "`lockout` also stops the last resets. Keep one", self.cut_off)
        if self.daily_cap is not None and self.daily_floor is not None and self.daily_cap < self.daily_floor:
            raise refusal(("daily_cap",), f"This is below the `daily_floor` of {self.daily_floor:g}", self.daily_cap)
        return self


class FloatingLeg(RateLeg):
    """Pays gearing x index + spread, held between a floor and a cap."""

    type: Literal["floating"] = Field("floating", description="The kind of leg.")
    cap: SteppedRate | None = Field(None, description="The most that a period's whole rate can be.")
    floor: SteppedRate | None = Field(None, description="The least that a period's whole rate can be.")
    index_floor: SteppedRate | None = Field(None, description="Floors the index, before the gearing and the spread.")
    discounted: bool = Field(False, description="With `pay_at: start`: divides by 1 + accrual x index, as an FRA does.")

    @model_validator(mode="after")
    def _is_discounted_to_its_start(self) -> Self:
        if self.discounted and self.pay_at != "start":
            raise refusal(("discounted",), "Only a payment in advance is discounted. Add `pay_at: start`", True)
        return self


class OptionLeg(RateLeg):
    """Pays caplets or floorlets on gearing x index + spread."""

    type: Literal["cap", "floor"] = Field(description="The kind of leg.")
    strike: SteppedStrike = Field(description='A decimal, "atm" or such as "atm+25bp".')
    digital: bool = Field(False, description="Pays a rate of 1 when in the money.")


class FormulaLeg(IndexLeg):
    """Pays a rate given by a formula."""

    type: Literal["formula"] = Field("formula", description="The kind of leg.")
    coupon: str = Field(max_length=MAX_FORMULA_LENGTH, description="Such as max(previous + 0.04 - rate, 0).")
    initial: Rate | None = Field(None, description="`previous` in the first period; 0 by default.")
    gearing: SteppedAmount = Field(1.0, description="Multiplies the formula's value.")
    target: float | None = Field(
        None, gt=0, le=100, description="Caps the sum of accrual times coupon, and ends all legs."
    )

    @model_validator(mode="after")
    def _has_only_its_formula(self) -> Self:
        _check_unused(self, ("first_period", "last_period"), "The formula gives every period's rate")
        return self


Leg = Annotated[FixedLeg | FloatingLeg | OptionLeg | FormulaLeg, Field(discriminator="type")]


class Payment(Schema):
    """A known amount, such as a premium or a fee. It is paid whether or not a right is exercised."""

    at: Time = Field(description="When it is paid. A tenor counts from spot.")
    amount: Amount = Field(description="Positive if the deal's holder receives it.")
    currency: Currency | None = Field(None, description="By default the deal's.")
    calendar: Calendars | None = Field(None, description="By default the index's.")
    roll: Roll | None = Field(None, description="By default the index's.")


class AmericanExercise(Schema):
    """A span in which any business day will do. It is priced as a Bermudan with dates `every` apart."""

    start: Time | None = Field(None, description="The first day; by default today.")
    end: Time = Field(description="The last day.")
    every: Tenor | None = Field(None, description="By default 1W, or longer if that makes over 100 dates.")


class Right(Schema):
    """A right, used at most once, over the periods that start on or after the date when the exercise takes effect."""

    to: Literal["enter", "cancel", "extend"] = Field(
        description="To extend, the legs run to the later end, and are firm until the first effective date."
    )
    by: Literal["holder", "counterparty"] = Field(
        "holder", description="Who decides: the deal's holder, or the other side."
    )
    exercise: ExerciseDates = None
    american: AmericanExercise | None = Field(None, description="In place of `exercise`. It splits a running period.")
    effective: Times | None = Field(
        None, description="When each exercise takes effect; one date serves for all. By default `notice` after it."
    )
    notice: int | None = Field(None, ge=0, le=400, description="Business days from an exercise to its taking effect.")
    calendar: Calendars | None = Field(
        None, description="Of the exercise dates and the notice; by default the index's."
    )
    roll: Roll | None = Field(None, description="Of the exercise and effective dates; by default the index's.")
    fee: Notional = Field(0.0, description="What the party that exercises pays; a list gives one a date.")
    fee_rate: Rates = Field(0.0, description="The same, per unit of the notional then left.")
    fee_at: Literal["effective", "exercise"] = Field(
        "effective",
        description="The fee is paid at the start of the first period entered or cancelled, or on exercise.",
    )
    settlement: Settlement = "physical"
    straddle: bool = Field(False, description="On one date, the legs may be entered either way round.")
    upper_bound: UpperBound = False

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        if self.american is not None:
            _check_unused(self, ("exercise",), "The dates are given by `american`")
            if self.effective is not None and len(self.effective) > 1:
                raise refusal(("effective",), "An American right takes one effective date, or a `notice`", None)
        if self.effective is not None and (self.exercise is not None or self.american is not None):
            _check_unused(self, ("notice",), "The exercise and effective dates are both given")
        if self.to != "enter":
            _check_unused(self, ("settlement", "straddle"), f"A right to {self.to} delivers nothing")
        return self


class Legs(BaseDeal):
    """Any number of legs and payments, with a right over the legs. `notional` is the legs' default."""

    type: Literal["legs"] = Field("legs", description="The kind of deal.")
    legs: list[Leg] = Field([], max_length=MAX_LEGS, description="In any order.")
    payments: list[Payment] = Field([], max_length=MAX_PERIODS, description="Premiums, fees and other known amounts.")
    right: Right | None = Field(None, description="To enter, cancel or extend the legs.")

    @model_validator(mode="after")
    def _has_something_to_pay(self) -> Self:
        if not self.legs and (self.right is not None or not self.payments):
            raise refusal(("legs",), "Give at least one leg; or payments alone, with no `right`", self.legs)
        if isinstance(self.notional, list) or self.notional < 0:
            msg = "This is the legs' default, one number that is not negative. Give each leg its `side` and `notional`"
            raise refusal(("notional",), msg, self.notional)
        if self.notional != 1 and not self.legs:
            raise refusal(("notional",), "A payment's amount is in currency, and is not scaled. Remove this", None)
        return self
