"""A bond's coupon periods, and the notional that it repays as they end."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.market.dates import DatedClock
from engine.market.index import RateIndex
from engine.market.leg_dates import refuse_without_dates, resolve_leg_dates
from engine.market.legs import Periods
from engine.market.snapshot import Snapshot
from engine.market.spans import WrittenSpan, resolve_span
from engine.market.times import SAME_TIME
from engine.products.coupons.parser import linear_in_rate, parse_formula
from engine.products.legs.leg import KnownLeg
from engine.products.legs.schedule import Source, Strip, make_strip, one_for_each
from engine.products.legs.short_forms import index_terms, written_out
from schemas import deals
from schemas import legs as forms
from schemas.base import InputError, Loc

_OWN_FIELDS = ("frequency", "day_count", "calendar", "roll", "payment_lag", "first_regular_start", "last_regular_end")
_FORMULA_FIELDS = ("initial", "first_rate", "averaging", "lookback", "lockout", "observation_shift")


@dataclass(frozen=True, eq=False)
class BondCoupons:
    """All of a bond's periods, past ones too.

    strips: that of its coupon, and that of any floating coupon which follows.
    periods, notionals, repayments: [period] of the strips together. A repayment is made with its period's coupon.
    """

    strips: Sequence[Strip]
    periods: Periods
    notionals: Array
    repayments: Array

    @property
    def first_live_row(self) -> int:
        """The number of the first period that has yet to be paid."""
        return sum(strip.rows.start for strip in self.strips)

    def locate(self, row: int) -> tuple[Strip, int]:
        """The strip that has the period of that number, and the period's number in it."""
        first_count = len(self.strips[0].periods)
        return (self.strips[0], row) if row < first_count else (self.strips[1], row - first_count)

    def strip_at(self, time: float) -> Strip:
        """The strip that is running at that time, or that ends then."""
        first = self.strips[0].dates.schedule
        return self.strips[0 if time < max(first.bounds[-1], first.unrolled[-1]) + SAME_TIME else -1]

    def principal_legs(self, stop: int | None = None) -> list[KnownLeg]:
        """The repayments to come, as one leg or none. With `stop`, only those of the periods before that one."""
        rows = self.first_live_row + np.flatnonzero(self.repayments[self.first_live_row : stop])
        periods = self.periods[rows]
        ones = np.ones(len(rows))
        paid = Periods(periods.starts, periods.ends, ones, periods.payments)
        return [KnownLeg("principal", paid, self.repayments[rows], None, ones)] if len(rows) else []


def resolve_coupons(deal: deals.Bond, snapshot: Snapshot, loc: Loc) -> BondCoupons:
    """The periods of the bond at `loc`."""
    index = snapshot.index.named(deal.index, (*loc, "index"))
    legs = _written_legs(deal, index, loc)
    all_dates = [
        resolve_leg_dates(leg, index, index.fixed_frequency if isinstance(leg, forms.FixedLeg) else index.tenor, loc)
        for leg, _ in legs
    ]
    counts = [len(dates.payments) for dates in all_dates]
    notionals = one_for_each(deal.notional, sum(counts), (*loc, "notional"))
    strips = [
        make_strip(leg, source, index, dates, own_notionals, snapshot.curves)
        for (leg, source), dates, own_notionals in zip(legs, all_dates, np.split(notionals, counts[:-1]), strict=True)
    ]
    repayments = deal.redemption * (notionals - np.append(notionals[1:], 0.0))
    return BondCoupons(strips, Periods.joined([strip.periods for strip in strips]), notionals, repayments)


def _written_legs(deal: deals.Bond, index: RateIndex, loc: Loc) -> list[tuple[forms.BaseLeg, Source]]:
    """The bond's coupon as a leg, and any floating coupon as a second one."""
    terms = index_terms(deal) | {name: getattr(deal, name) for name in _OWN_FIELDS} | {"side": "receive"}
    source = Source(loc, tuple((name, ("coupon",)) for name in ("rate", "gearing", "spread")))
    floating = deal.floating
    if floating is None:
        if isinstance(deal.coupon, str):
            return [(_formula_leg(deal.coupon, deal.initial, terms, source), source)]
        for name in _FORMULA_FIELDS:
            if getattr(deal, name) != deals.Bond.model_fields[name].default:
                raise InputError((*loc, name), f"A fixed coupon has no {name}. Remove it.")
        return [(_fixed_leg(deal, terms), source)]

    clock = index.clock
    refuse_without_dates(floating, ("roll",), clock, (*loc, "floating"))
    written = WrittenSpan(deal.start, deal.end, deal.tenor, deal.roll_day)
    life = resolve_span(clock, written, [floating.frequency or index.tenor], loc)
    change = clock.from_spot(floating.start, (*loc, "floating", "start"))
    if not clock.rolled(life.start) < clock.rolled(change) < clock.rolled(life.end):
        msg = f"{floating.start} is not between {clock.shown(life.start)} and {clock.shown(life.end)}. Check the dates."
        raise InputError((*loc, "floating", "start"), msg)
    fixed_terms = terms | {"end": floating.start, "tenor": None, "last_regular_end": None}
    floating_terms = terms | {name: getattr(floating, name) for name in ("start", "frequency", "day_count", "roll")}
    floating_terms |= {"end": deal.end or clock.label(life.end), "tenor": None, "first_regular_start": None}
    if isinstance(clock, DatedClock) and floating.roll != deal.roll:  # it starts just where the fixed coupon ends
        floating_terms["start_roll"] = deal.roll or clock.roll
    aliases = [(name, ("floating", "coupon")) for name in ("coupon", "gearing", "spread")]
    floating_source = Source(loc, (*aliases, ("day_count", ("floating", "day_count"))))
    return [
        (_fixed_leg(deal, fixed_terms), source),
        (_formula_leg(floating.coupon, deal.initial, floating_terms, floating_source), floating_source),
    ]


def _fixed_leg(deal: deals.Bond, terms: dict[str, Any]) -> forms.FixedLeg:
    own_terms = {name: value for name, value in terms.items() if name not in _FORMULA_FIELDS}
    return written_out(forms.FixedLeg, rate=deal.coupon, **_paid_when_due(own_terms))


def _formula_leg(coupon: str, initial: float | None, terms: dict[str, Any], source: Source) -> forms.IndexLeg:
    """A floating leg if the formula is linear in `rate`, and otherwise a formula leg."""
    linear = linear_in_rate(parse_formula(coupon, source.at("coupon")))
    if linear is None or not linear.gearing or initial is not None:
        return written_out(forms.FormulaLeg, coupon=coupon, initial=initial, **_paid_when_due(terms))
    return written_out(forms.FloatingLeg, gearing=linear.gearing, spread=linear.spread, **_paid_when_due(terms))


def _paid_when_due(terms: dict[str, Any]) -> dict[str, Any]:
    """Unlike a swap's, a bond's coupon that is due on a holiday is never paid before it, even at a month's end."""
    return terms | {"payment_roll": "following" if terms["roll"] == "unadjusted" else None}
