"""The deals that are shorthand for legs: each is written out as its legs here, and priced as they are."""

import functools
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from typing_extensions import override

from engine.arrays import Array, Indices
from engine.market.leg_dates import resolve_leg_dates
from engine.market.legs import Periods
from engine.market.snapshot import Snapshot
from engine.market.swaps import swap_frequencies
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.products.legs.build import at_the_money, build_leg, rate_leg
from engine.products.legs.deal import LegsDeal
from engine.products.legs.exercise_dates import RightDates, resolve_right_dates
from engine.products.legs.exercises import RightTerms
from engine.products.legs.leg import DiscountedLeg, RateLeg
from engine.products.legs.notices import leg_warnings
from engine.products.legs.plain import matured, plain_deal
from engine.products.legs.resolve import deal_with_right
from engine.products.legs.schedule import Source, Strip, make_strip, stepped_values
from engine.products.legs.swaption import Straddle, Swaption
from engine.products.product import MaturedDeal, Owner, Product, ResultFields
from schemas import deals
from schemas import legs as forms
from schemas.base import InputError, Loc, Schema

S = TypeVar("S", bound=Schema)

_SCHEDULE_FIELDS = ("start", "end", "tenor", "stub", "roll_day")
_INDEX_FIELDS = ("first_rate", "lookback", "lockout", "observation_shift")


def written_out(kind: type[S], **fields: Any) -> S:
    """A leg or a right with those fields, which come from a deal that has already been validated."""
    return cast(S, _with_defaults(kind).model_copy(update=fields))


@functools.cache
def _with_defaults(kind: type[Schema]) -> Schema:
    """Copying this is several times quicker than making each one from its fields."""
    return kind.model_construct()


def _schedule_terms(deal: deals.PeriodicDeal) -> dict[str, Any]:
    return {name: getattr(deal, name) for name in _SCHEDULE_FIELDS}


def index_terms(deal: deals.PeriodicDeal) -> dict[str, Any]:
    """The fields that a deal hands on to a leg on its index."""
    averaging = None if deal.averaging == "compounded" else deal.averaging
    return _schedule_terms(deal) | {name: getattr(deal, name) for name in _INDEX_FIELDS} | {"averaging": averaging}


def single_strip(deal: deals.StripDeal | deals.Fra, leg: forms.BaseLeg, snapshot: Snapshot, source: Source) -> Strip:
    """The strip of a deal's one leg, whose periods are by default of the index tenor."""
    index = snapshot.index.named(deal.index, source.at("index"))
    usual_frequency = index.fixed_frequency if isinstance(leg, forms.FixedLeg) else index.tenor
    dates = resolve_leg_dates(leg, index, usual_frequency, source.loc)
    return make_strip(
        leg, source, index, dates, stepped_values(deal.notional, dates, source, "notional"), snapshot.curves
    )


def owner_of(notionals: Array, owner_if_long: Owner, loc: Loc) -> Owner:
    """Who holds a short form's right. Its notionals have one sign, which says whether the deal is long or short."""
    if notionals.min() < 0 < notionals.max():
        raise InputError(
            (*loc, "notional"),
            f"The notionals run from {notionals.min():g} to {notionals.max():g}. A right to exercise is either long or "
            "short: give them all one sign.",
        )
    return owner_if_long.for_notional(notionals.min())


def resolve_swap(deal: deals.Swap, snapshot: Snapshot, loc: Loc) -> Product:
    """A fixed leg and a floating one. Each fixed period is reported with the floating coupons that start in it."""
    fixed, floating = _swap_strips(deal, deal.side, "fixed_rate", snapshot, loc)
    first_reported = fixed.rows.start
    if len(floating.live):
        first_reported = min(first_reported, int(_fixed_rows(fixed.periods.starts, floating.live.starts[:1])[0]))
    return plain_deal([fixed, floating], snapshot.index, by_period=fixed.periods[first_reported:])


def _fixed_rows(fixed_starts: Array, floating_starts: Array) -> Indices:
    """For each floating period, the number of the fixed period in which it starts."""
    return fixed_starts[1:].searchsorted(floating_starts + SAME_TIME)


def _swap_strips(
    deal: deals.Swap | deals.Swaption | deals.BermudanSwaption,
    side: str,
    rate_field: str,
    snapshot: Snapshot,
    loc: Loc,
    usual_start: float | None = None,
) -> tuple[Strip, Strip]:
    """The fixed and the floating strip of a swap. A floating period takes the notional of its fixed period."""
    index = snapshot.index.named(deal.index, (*loc, "index"))
    fixed_frequency, float_frequency = swap_frequencies(index, deal.fixed_frequency, deal.float_frequency)
    fixed_side, floating_side = ("pay", "receive") if side == "payer" else ("receive", "pay")
    fixed = written_out(
        forms.FixedLeg,
        side=fixed_side,
        rate=getattr(deal, rate_field),
        day_count=deal.fixed_day_count,
        **_schedule_terms(deal),
    )
    fixed_source = Source(loc, (("rate", (rate_field,)), ("day_count", ("fixed_day_count",))))
    fixed_dates = resolve_leg_dates(fixed, index, fixed_frequency, loc, usual_start)
    notionals = stepped_values(deal.notional, fixed_dates, fixed_source, "notional")
    fixed_strip = make_strip(fixed, fixed_source, index, fixed_dates, notionals, snapshot.curves)
    floating = written_out(forms.FloatingLeg, side=floating_side, spread=deal.spread, **index_terms(deal))
    if float_frequency == fixed_frequency and fixed_strip.day_count == index.day_count:
        return fixed_strip, fixed_strip.opposite(floating, Source(loc))
    floating_dates = resolve_leg_dates(fixed, index, float_frequency, loc, usual_start)
    fixed_rows = _fixed_rows(fixed_strip.periods.starts, floating_dates.schedule.bounds[:-1])
    if isinstance(deal.spread, list) and len(deal.spread) != len(fixed_rows):
        floating = floating.model_copy(
            update={"spread": fixed_strip.stepped(deal.spread, "spread")[fixed_rows].tolist()}
        )
    return fixed_strip, make_strip(floating, Source(loc), index, floating_dates, notionals[fixed_rows], snapshot.curves)


def resolve_swaption(deal: deals.Swaption, snapshot: Snapshot, loc: Loc) -> Product:
    """A swap with a right to enter it on one date."""
    clock = snapshot.index.named(deal.index, (*loc, "index")).clock
    expiry = clock.expiry(deal.expiry, (*loc, "expiry"))
    if expiry < 0:
        return MaturedDeal((*loc, "expiry"), f"The option expired on {clock.shown(expiry)}")
    is_straddle = deal.side == "straddle"
    # With no notional the swap's rate and annuity are still reported, so it is resolved with a notional of 1.
    has_notional = any(deal.notional) if isinstance(deal.notional, list) else bool(deal.notional)
    sized = deal if has_notional else deal.model_copy(update={"notional": 1.0})
    side = "payer" if is_straddle else deal.side
    fixed, floating = _swap_strips(sized, side, "strike", snapshot, loc, clock.value_time(expiry))
    if fixed.periods.starts[0] < expiry - SAME_TIME:
        start = clock.shown(fixed.periods.starts[0])
        msg = f"The swap starts on {start}, before the expiry, {clock.shown(expiry)}. Start it later."
        raise InputError((*loc, "start"), msg)
    right = written_out(
        forms.Right, to="enter", fee_rate=deal.exercise_fee, settlement=deal.settlement, straddle=is_straddle
    )
    source = Source(loc, (("straddle", ("side",)),))
    times = np.array([expiry])
    terms = RightTerms(right, source, RightDates(times, times, False, []), _holder_of(floating, side, loc))
    product = deal_with_right([fixed, floating], terms, snapshot.index)
    if isinstance(product, Swaption | Straddle):
        return product.as_asked(deal.approximation, has_notional, (*loc, "approximation"))
    return product if has_notional else MaturedDeal((*loc, "notional"), "There is no notional")


def _holder_of(floating: Strip, side: str, loc: Loc) -> Owner:
    return owner_of(floating.notionals if side == "payer" else -floating.notionals, Owner.US, loc)


def resolve_bermudan(deal: deals.BermudanSwaption, snapshot: Snapshot, loc: Loc) -> Product:
    """A swap with a right to enter it, by default before each of its fixed periods."""
    fixed, floating = _swap_strips(deal, deal.side, "strike", snapshot, loc)
    right = written_out(
        forms.Right,
        to="enter",
        exercise=deal.exercise,
        fee_rate=deal.exercise_fee,
        settlement=deal.settlement,
        upper_bound=deal.upper_bound,
    )
    source = Source(loc, (("fee_rate", ("exercise_fee",)),))
    owner = _holder_of(floating, deal.side, loc)
    dates = resolve_right_dates(right, [fixed, floating], fixed.index, source)
    times_left = dates.times[dates.times >= 0]
    if len(times_left) and floating.periods.starts[-1] < times_left[0] - SAME_TIME:
        msg = (
            f"No floating period starts on or after {fixed.index.clock.shown(times_left[0])}, the first exercise left. "
            "Give the legs one frequency."
        )
        raise InputError((*loc, "fixed_frequency"), msg)
    terms = RightTerms(right, source, dates, owner, is_always_trained=True)
    return deal_with_right([fixed, floating], terms, snapshot.index)


@dataclass(frozen=True, eq=False)
class _Fra(LegsDeal):
    """One floating period, less a fixed rate."""

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        [leg] = self.legs
        in_full = leg.in_full if isinstance(leg, DiscountedLeg) else leg
        assert isinstance(in_full, RateLeg)
        return {"par_rate": float(in_full.observed.forwards(model.curves)[0])} | self.fixed_fields


def resolve_fra(deal: deals.Fra, snapshot: Snapshot, loc: Loc) -> Product:
    """One floating period whose spread is minus the fixed rate."""
    index = snapshot.index.named(deal.index, (*loc, "index"))
    pay_at = deal.pay_at or ("end" if index.is_overnight else "start")
    leg = written_out(
        forms.FloatingLeg,
        side="receive" if deal.side == "payer" else "pay",
        start=deal.start,
        end=deal.end,
        tenor=index.tenor if deal.end is None and deal.tenor is None else deal.tenor,
        frequency="once",
        first_rate=deal.first_rate,
        pay_at=pay_at,
        discounted=pay_at == "start",
    )
    strip = single_strip(deal, leg, snapshot, Source(loc))
    if not len(strip.live):
        return matured([strip])
    result_fields = ResultFields()
    if isinstance(deal.fixed_rate, str):
        forwards = rate_leg(strip.with_terms(pay_at="end"), snapshot.index).underlying_forwards(snapshot.curves)
        fixed_rate = result_fields["strike"] = at_the_money(strip, forwards, deal.fixed_rate)
    else:
        [fixed_rate] = strip.stepped(deal.fixed_rate, "fixed_rate")
    legs = [build_leg(strip.with_terms(spread=-fixed_rate), snapshot.index)]
    return _Fra(legs, strip.dates.end_loc, strip.live, fixed_fields=result_fields, term_warnings=leg_warnings([strip]))


def resolve_cap_floor(deal: deals.CapFloor, snapshot: Snapshot, loc: Loc) -> Product:
    """One leg of options."""
    leg = _option_leg(deal, type=deal.type, side="receive", strike=deal.strike, digital=deal.digital)
    strip = single_strip(deal, leg, snapshot, Source(loc))
    return plain_deal([strip], snapshot.index, **_net_by_period(strip.live))


def resolve_collar(deal: deals.Collar, snapshot: Snapshot, loc: Loc) -> Product:
    """A leg of caplets that is received, and one of floorlets that is paid."""
    cap = _option_leg(deal, type="cap", side="receive", strike=deal.cap_strike)
    floor = _option_leg(deal, type="floor", side="pay", strike=deal.floor_strike)
    strip = single_strip(deal, cap, snapshot, Source(loc, (("strike", ("cap_strike",)),)))
    strips = [strip, strip.opposite(floor, Source(loc, (("strike", ("floor_strike",)),)))]
    return plain_deal(strips, snapshot.index, **_net_by_period(strip.live))


def _option_leg(deal: deals.OptionStrip, **fields: Any) -> forms.OptionLeg:
    terms = {"frequency": deal.frequency, "in_arrears": deal.in_arrears, "cms": deal.cms}
    return written_out(forms.OptionLeg, **index_terms(deal), **terms, **fields)


def _net_by_period(periods: Periods) -> dict[str, Any]:
    return {"by_period": periods, "lists_net": True}


def resolve_structured(deal: deals.Structured, snapshot: Snapshot, loc: Loc) -> Product:
    """A formula leg, with any funding against it and any right to cancel."""
    return _coupon_deal(deal, snapshot, Source(loc), coupon=deal.coupon, initial=deal.initial)


def resolve_range_accrual(deal: deals.RangeAccrual, snapshot: Snapshot, loc: Loc) -> Product:
    """The formula share_of_days(lower <= rate <= upper), geared by the fixed rate."""
    chain = (deal.lower, f"cms('{deal.cms}')" if deal.cms else "rate", deal.upper)
    test = " <= ".join(str(part) for part in chain if part is not None)
    source = Source(loc, (("coupon", ()), ("gearing", ("fixed_rate",))))
    return _coupon_deal(deal, snapshot, source, coupon=f"share_of_days({test})", gearing=deal.fixed_rate)


def _coupon_deal(deal: deals.CouponDeal, snapshot: Snapshot, source: Source, **formula: Any) -> Product:
    loc = source.loc
    terms = index_terms(deal) | {"frequency": deal.frequency}
    leg = written_out(forms.FormulaLeg, side="receive", target=deal.target, **terms, **formula)
    # The deal's lookback and the like need not apply to its formula, as long as its funding takes them.
    strip = single_strip(deal, leg, snapshot, source._replace(shares_index_terms=deal.funding is not None))
    strips = [strip]
    if deal.funding is not None:
        funding = written_out(forms.FloatingLeg, side="pay", spread=deal.funding.spread, **terms)
        strips.append(strip.opposite(funding, Source(loc, (("spread", ("funding", "spread")),))))
    if deal.callable is None or not len(strip.live):
        return plain_deal(strips, snapshot.index, **_net_by_period(strip.live))
    right = written_out(forms.Right, to="cancel", exercise=deal.callable.exercise, upper_bound=deal.upper_bound)
    right_source = Source((*loc, "callable"))
    dates = resolve_right_dates(right, strips, strip.index, right_source)
    owner = owner_of(strip.notionals, Owner.US if deal.callable.by == "holder" else Owner.COUNTERPARTY, loc)
    return deal_with_right(
        strips, RightTerms(right, right_source, dates, owner), snapshot.index, **_net_by_period(strip.live)
    )
