"""The index's rate over each coupon period, on the simulated paths."""

from typing import NamedTuple

import numpy as np

from engine.market.legs import Coupons
from engine.market.times import DAYS_A_YEAR, SAME_TIME
from engine.payoffs.curve_state import ROUNDING, CurveState
from engine.payoffs.expression import Expression
from engine.tracing import value_of


class _Span(NamedTuple):
    """A rate's span on the grid: the periods in which it starts and ends, and the share of each that comes after."""

    first_period: int
    first_share: float
    last_period: int
    last_share: float


def index_fixings(state: CurveState, coupons: Coupons) -> list[Expression]:
    """The rate of each coupon: the growth of the model's bonds over its span, scaled to meet today's curve."""
    return state.shared(_index_fixings, coupons)


def _index_fixings(state: CurveState, coupons: Coupons) -> list[Expression]:
    model = state.model
    accruals = coupons.periods.accruals
    first_periods, first_shares, first_bonds = model.mixed_bonds(coupons.rate_start)
    last_periods, last_shares, last_bonds = model.mixed_bonds(coupons.rate_end)
    scales = coupons.growths(model.curves) * last_bonds / first_bonds
    slopes = state.register_inputs(scales / accruals)
    todays_rates = value_of(coupons.rates(model.curves))

    # A span that starts on a grid date belongs to the period after it.
    first_periods = first_periods + (first_shares == 0)
    first_shares = np.where(first_shares == 0, 1.0, first_shares)
    is_grid_forward = (first_periods == last_periods) & (first_shares == 1) & (last_shares == 0)
    is_grid_forward &= (np.abs(value_of(scales) - 1) < ROUNDING) & (coupons.curve_number == 0)
    is_grid_forward &= np.abs(model.grid.accruals[last_periods] - accruals) < SAME_TIME
    spans = map(_Span, first_periods.tolist(), first_shares.tolist(), last_periods.tolist(), last_shares.tolist())

    rates = []
    for k, span in enumerate(spans):
        start = float(coupons.rate_start[k])
        end = float(coupons.rate_end[k])
        last_fixing = float(coupons.last_fixing[k])
        is_compounded = last_fixing > start
        if end <= start:
            rates.append(state.constant(todays_rates[k]))
        elif is_grid_forward[k]:
            rates.append(state.accruing(end) if is_compounded else state.forward(last_fixing, span.last_period))
        else:
            growth = _realised_growth(state, span, start, end) if is_compounded else _growth(state, span, last_fixing)
            rates.append(growth.affine(slopes[k], -1 / float(accruals[k])))
    return rates


def _growth(state: CurveState, span: _Span, fixing: float) -> Expression:
    """A term rate's: the ratio of the bonds to the span's two ends, at its fixing."""
    growth = state.one
    if span.first_period <= span.last_period:
        growth = state.growth_to_period_end(fixing, span.first_period, span.first_share)
    for period in range(span.first_period + 1, span.last_period + 1):
        growth = growth * state.growth_to_period_end(fixing, period, 1.0)
    return growth / state.growth_to_period_end(fixing, span.last_period, span.last_share)


def _realised_growth(state: CurveState, span: _Span, start: float, end: float) -> Expression:
    """An overnight rate's: the ratio of the overnight account at the span's end to that at its start."""
    spot = float(state.model.grid.times[0])
    if start < spot - SAME_TIME:
        growth = _growth_before_spot(state, start, min(end, spot))
        if end < spot + SAME_TIME:
            return growth
        return growth * _realised_growth(state, span._replace(first_share=1.0), spot, end)
    growth = state.compounded_growth(end, span.last_period, span.last_share)
    for period in range(span.first_period, span.last_period):
        period_end = float(state.model.grid.bounds[period + 1])
        growth = growth * state.compounded_growth(period_end, period, 0.0)
    if span.first_period > span.last_period:
        return growth / state.compounded_growth(start, span.last_period, 0.0)
    if span.first_share != 1:
        return growth / state.compounded_growth(start, span.first_period, span.first_share)
    return growth


def _growth_before_spot(state: CurveState, start: float, end: float) -> Expression:
    """The model's overnight account begins at spot. Until then, 1 is lent for a day at a time at the first forward."""
    bounds = np.linspace(start, end, max(round((end - start) * DAYS_A_YEAR), 1) + 1)
    shares = state.model.grid.shares_after(bounds, np.zeros(len(bounds), np.intp)).tolist()
    growth = state.one
    for day, time in enumerate(bounds[:-1].tolist()):
        until_period_end = state.growth_to_period_end(time, 0, shares[day])
        growth = growth * until_period_end / state.growth_to_period_end(time, 0, shares[day + 1])
    return growth
