"""Floating coupons that fix before the exercise which enters or cancels them.

Bonds replicate a coupon only until its rate fixes. A fixing lag that is longer than the notice, or a lookback, puts
some of that fixing before the exercise, and what the bonds then miss is added here.
"""

import numpy as np

from engine.arrays import Array
from engine.market.legs import Bonds, overnight_span
from engine.market.times import SAME_TIME
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.payoffs.fixings import index_fixings
from engine.products.cash_flows import LinearLeg


def first_fixings(leg: LinearLeg) -> Array:
    """The time [period] after which bonds no longer replicate each payment. It is infinite for a known one."""
    coupons = leg.coupons
    if coupons is None:
        return np.full(len(leg.periods), np.inf)
    return np.where(coupons.rate_end > coupons.rate_start, coupons.first_fixing + SAME_TIME, np.inf)


def missed_value(state: CurveState, leg: LinearLeg, time: float, unit: float) -> Expression:
    """What the leg's bonds miss of its value at that time, for each `unit` of notional and not yet deflated."""
    rows = np.flatnonzero(first_fixings(leg) < time).tolist()
    return state.total([missed_in_period(state, leg, row, time, unit) for row in rows])


def missed_in_period(state: CurveState, leg: LinearLeg, row: int, time: float, unit: float) -> Expression:
    """What the leg's bonds miss of the value of one period, whose rate has begun to fix by that time."""
    coupons = leg.coupons
    assert coupons is not None
    curves = state.model.curves
    period = slice(row, row + 1)
    size = (leg.notionals * leg.gearings / unit)[period] * curves.discounts(leg.periods.payments[period])
    at_start = Bonds(coupons.rate_start[period], size * coupons.growths(curves)[period])
    at_end = Bonds(coupons.rate_end[period], size)
    if coupons.last_fixing[row] <= coupons.rate_start[row]:  # a term rate, which is known in full
        growth = index_fixings(state, coupons)[row].affine(float(coupons.periods.accruals[row]), 1.0)
        return growth * state.portfolio_value(time, at_end) - state.portfolio_value(time, at_start)
    earned_since_start = _overnight_surprise(state, at_start, time, coupons.curve_number)
    return earned_since_start - _overnight_surprise(state, at_end, time, coupons.curve_number)


def _overnight_surprise(state: CurveState, bond: Bonds, time: float, curve_number: int) -> Expression:
    """What a bond that has matured has earned overnight by that time, beyond what today's curve gives it."""
    maturity = float(bond.times[0])
    if maturity > time - SAME_TIME:
        return state.zero
    span = overnight_span(maturity, time, curve_number)
    [rate] = index_fixings(state, span)
    per_unit_of_growth = Bonds(bond.times, bond.values / span.growths(state.model.curves))
    growth = rate.affine(time - maturity, 1.0)
    return growth * state.portfolio_value(time, per_unit_of_growth) - state.portfolio_value(time, bond)
