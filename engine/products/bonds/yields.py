"""A fixed-rate bond's yields to maturity and to worst.

With f coupons a year, the yield y discounts a payment by (1 + y / f)^(-f t). The time t runs from settlement to the
day of payment, in the bond's day count. The search is for the continuous rate f log(1 + y / f).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.times import SAME_TIME, years
from engine.products.bonds.coupons import BondCoupons
from engine.products.bonds.settlement import Settlement
from engine.products.legs.leg import Leg
from engine.products.legs.rights import ExerciseDate

_MAX_STEPS = 50
_TOLERANCE = 1e-13  # of the logarithm of the price
_LARGEST_LOG_GROWTH = 500.0  # a yield that grows 1 by more than this is taken as not existing


class PromisedPayments(NamedTuple):
    """What the buyer of a fixed-rate bond is paid if it runs to maturity, and if it is called.

    times, amounts: [payment]. call_times, call_amounts: [call], with any accrued interest.
    payments_made: [call], how many of the payments are made all the same. frequency: the coupons a year.
    """

    times: Array
    amounts: Array
    call_times: Array
    call_amounts: Array
    payments_made: Indices
    frequency: float

    def yields(self, dirty_price: float) -> tuple[float | None, float | None]:
        """The yield to maturity, and the lowest of that and the yields to each call. Each is None if there is none.

        A call has a lower yield than some rate if at that rate it is worth less than the price. So each step solves for
        the call that is worth least, until none is worth less.
        """
        if not dirty_price:
            return None, None
        amounts = self.amounts / dirty_price
        call_amounts = self.call_amounts / dirty_price
        to_maturity = worst = _continuous_yield(self.times, amounts)
        for _ in range(len(call_amounts)):
            if worst is None:
                break
            values_so_far = np.append(0.0, np.cumsum(amounts * np.exp(-worst * self.times)))
            values = values_so_far[self.payments_made] + call_amounts * np.exp(-worst * self.call_times)
            call = int(values.argmin())
            if values[call] > 1 - 10 * _TOLERANCE:
                break
            made = slice(self.payments_made[call])
            times = np.append(self.times[made], self.call_times[call])
            worst = _continuous_yield(times, np.append(amounts[made], call_amounts[call]))
        return self._compounded(to_maturity), self._compounded(worst)

    def _compounded(self, rate: float | None) -> float | None:
        if rate is None or rate / self.frequency > _LARGEST_LOG_GROWTH:
            return None
        return self.frequency * math.expm1(rate / self.frequency)


def _continuous_yield(times: Array, amounts: Array) -> float | None:
    """The rate at which the amounts are worth 1, by Newton's method on the logarithm of their value."""
    rate = 0.0
    for _ in range(_MAX_STEPS):
        values = amounts * np.exp(-rate * times)
        value = float(values.sum())
        weighted_time = float(values @ times)
        if value <= 0 or weighted_time <= 0:
            return None
        if abs(math.log(value)) < _TOLERANCE:
            return rate
        rate += math.log(value) * value / weighted_time
        if -rate * times[-1] > _LARGEST_LOG_GROWTH:
            return None
    return None


def promised_payments(coupons: BondCoupons, settlement: Settlement, calls: Sequence[ExerciseDate]) -> PromisedPayments:
    """The payments after settlement of a bond whose coupons are all fixed. calls: those that are left."""
    [strip] = coupons.strips
    periods = coupons.periods
    rows = slice(settlement.first_row, None)
    interest = coupons.notionals * periods.accruals * strip.stepped(getattr(strip.terms, "rate", 0.0), "rate")
    interest[: settlement.first_coupon_row] = 0.0

    def since_start(times: Array) -> Array:
        """Period by period, since a 30/360 count of a long span is not always the sum of its parts."""
        places = np.maximum(periods.starts.searchsorted(times + SAME_TIME) - 1, 0)
        whole_periods = np.append(0.0, np.cumsum(periods.accruals))[places]
        return whole_periods + strip.dates.accruals(periods.starts[places], times, strip.day_count)

    [settled] = since_start(np.array([settlement.time]))
    calls = [call for call in calls if call.payments[0].periods.payments[0] > settlement.time]
    call_times = since_start(np.array([call.payments[0].periods.payments[0] for call in calls], float)) - settled
    ends = periods.ends[rows]
    made = ends.searchsorted(np.array([call.effective_time for call in calls]) + SAME_TIME)
    # The accrued interest of a call within an ex-coupon period is part of the coupon that the seller keeps.
    is_buyers = settlement.first_row + made >= settlement.first_coupon_row
    call_amounts = np.array([_total(call.payments) for call in calls], float)
    call_amounts += is_buyers * np.array([_total(call.accrued) for call in calls])
    takes_time = call_times > 0
    return PromisedPayments(
        times=since_start(periods.payments[rows]) - settled,
        amounts=(interest + coupons.repayments)[rows],
        call_times=call_times[takes_time],
        call_amounts=call_amounts[takes_time],
        payments_made=made[takes_time],
        frequency=1 / years(strip.dates.frequency or "1Y"),
    )


def _total(legs: Sequence[Leg]) -> float:
    """The sum of the payments of some fixed legs."""
    return sum(float(leg.notionals @ (leg.periods.accruals * leg.linear.rates)) for leg in legs if leg.linear)
