"""What the buyer of a bond gets and pays for, on the day that the trade settles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.index import RateIndex
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.bonds.coupons import BondCoupons
from engine.products.legs.build import build_leg
from engine.products.legs.exercise_dates import business_days_later
from engine.products.legs.leg import Leg
from engine.products.legs.schedule import Strip
from schemas import deals


@dataclass(frozen=True, eq=False)
class Settlement:
    """A trade that settles at `time`. Its legs are as promised, with no credit spread.

    first_row: the number of the first period that is paid after it.
    first_coupon_row: that of the first whose coupon the buyer gets, which is later if the bond is ex-coupon.
    accrued_legs: the interest that the buyer pays for, or where it is negative, is paid for.
    sellers_legs: the payments still to come that the seller keeps.
    """

    time: float
    first_row: int
    first_coupon_row: int
    accrued_legs: Sequence[Leg]
    sellers_legs: Sequence[Leg]

    def accrued(self, model: Model) -> float:
        """The accrued interest, in currency."""
        return sum((float(_amounts(leg, model).sum()) for leg in self.accrued_legs), 0.0)

    def dirty_prices(self, model: Model, credit_spread: float, values: Array) -> Array:
        """For each of those values today, that of the buyer's payments, carried to the settlement date."""

        def discounts(times: Array) -> Array:
            return model.curves.discounts(times) * np.exp(-credit_spread * times)

        kept = sum(_amounts(leg, model) @ discounts(leg.periods.payments) for leg in self.sellers_legs)
        return np.asarray((values - kept) / discounts(np.array([self.time]))[0])


def resolve_settlement(deal: deals.Bond, coupons: BondCoupons, market_index: RateIndex) -> Settlement:
    """The settlement of a trade that is made today."""
    clock = coupons.strips[0].dates.clock
    periods = coupons.periods
    time = float(business_days_later(clock, np.zeros(1), deal.settlement_lag)[0])
    first_row = int(periods.payments.searchsorted(time, "right"))
    ex_coupon_times = business_days_later(clock, periods.payments, -deal.ex_coupon)
    first_coupon_row = int(ex_coupon_times.searchsorted(time, "right"))

    sellers_legs: list[Leg] = list(coupons.principal_legs(first_row))
    accrued_legs = []
    for row in range(coupons.first_live_row, first_coupon_row):
        strip, own_row = coupons.locate(row)
        coupon = build_leg(replace(strip, rows=slice(own_row, own_row + 1)), market_index)
        sellers_legs.append(coupon)
        ends = periods.ends[row : row + 1]
        if row >= first_row and ends[0] > time:  # the seller pays back the days that are left
            days_left = strip.dates.accruals(np.maximum(periods.starts[row : row + 1], time), ends, strip.day_count)
            accrued_legs.append(coupon.scaled(-days_left / periods.accruals[row]))
    for row in range(first_coupon_row, int(periods.starts.searchsorted(time))):
        accrued_legs.append(build_leg(_accrued_by(*coupons.locate(row), time), market_index))
    return Settlement(time, first_row, first_coupon_row, accrued_legs, sellers_legs)


def _accrued_by(strip: Strip, row: int, time: float) -> Strip:
    """The part of a period that has accrued by that time. A lockout still counts back from the whole period's end."""
    periods = strip.periods
    piece = strip.accrued_until(row, min(periods.ends[row], time), periods.payments[row])
    lockout = getattr(strip.terms, "lockout", 0)
    if not lockout:
        return piece
    later_days = np.count_nonzero(strip.index.clock.days(periods.starts[row], periods.ends[row])[:-1] >= time)
    return piece.with_terms(lockout=max(lockout - int(later_days), 0))


def _amounts(leg: Leg, model: Model) -> Array:
    """What the leg pays [period]. The few fixings that it may still lack are taken at today's forwards."""
    rates = leg.forward_rates(model.curves)
    if rates is None:
        rates = np.array([rate.value for rate in leg.rates(_TodaysForwards(model))], float)
    return leg.notionals * leg.periods.accruals * rates


class _TodaysForwards(CurveState):
    """The one path on which every forward stays where it is today, so that each expression is a constant."""

    @override
    def snap_time(self, time: float) -> float:
        return 0.0

    @override
    def forward(self, time: float, number: int) -> Expression:
        return self.constant(float(self.model.forwards[number]))

    @override
    def accruing(self, time: float) -> Expression:
        return self.forward(time, self.model.grid.period(time))
