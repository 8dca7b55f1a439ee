"""The value at each exercise of the linear legs that a right is on, from which the exercise is decided."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.legs import Bonds
from engine.market.times import SAME_TIME
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import LinearLeg, linear_bonds
from engine.products.legs.early_fixings import first_fixings, missed_in_period
from engine.watch import watched

_TERMS_AT_ONCE = 4096  # in the portfolios that are valued together


class Remainder(NamedTuple):
    """The periods of a right's hedge that start on or after one effective time, as they stand at that exercise.

    value: for each unit of the deal's size, and not yet deflated.
    regressors: that value, the next forward, the last bond and any stochastic variance. The first three describe the
    curve's height, its front and its slope.
    hedge_gain: the deflated gain from holding these periods since the exercise date before, or since today.
    """

    value: Expression
    regressors: list[Expression]
    hedge_gain: Expression


def hedge_orientation(hedge: Sequence[LinearLeg]) -> float:
    """The sign with which regressions see a hedge's value. With it, a deal and its opposite learn the same strategy."""
    return -1.0 if hedge[0].notionals.sum() < 0 else 1.0


def hedge_remainders(
    state: CurveState, hedge: Sequence[LinearLeg], unit: float, times: Array, effective: Array
) -> list[Remainder]:
    """What is left of a hedge at each exercise. times, effective: [date]. unit: the deal's size."""
    grid = state.model.grid
    bonds, period_starts = linear_bonds(hedge, state.model.curves)
    bonds = Bonds(bonds.times, bonds.values / unit)
    last_chances = np.searchsorted(effective, period_starts + SAME_TIME) - 1
    last_forward = grid.period(bonds.times.max())
    orientation = hedge_orientation(hedge)

    remainders = []
    todays_value = bonds.values[last_chances >= 0].sum().reshape(1)
    hedge_cost = state.constant(state.register_inputs(todays_value * state.conversion)[0])
    rows = zip(times.tolist(), _due_and_later(state, times, bonds, last_chances), strict=True)
    fixed_early = _fixed_early(hedge, times, effective)
    for date, (time, (due_periods, later_periods)) in enumerate(rows):
        for leg, row, last_chance in fixed_early.get(date, ()):
            missed = missed_in_period(state, leg, row, time, unit)
            if last_chance == date:
                due_periods += missed
            else:
                later_periods += missed
        deflator = state.deflator(time)
        value = later_periods + due_periods
        last = max(last_forward, grid.period(time))
        next_forward = state.forward(time, min(grid.period(time) + 1, last))
        regressors = [value.affine(orientation), next_forward, state.bond(time, last + 1), state.variance(time)]
        remainders.append(Remainder(value, regressors, (value * deflator - hedge_cost).affine(orientation)))
        hedge_cost = later_periods * deflator
    return remainders


def _fixed_early(
    hedge: Sequence[LinearLeg], times: Array, effective: Array
) -> dict[int, list[tuple[LinearLeg, int, int]]]:
    """By an exercise's number, the periods that it takes which have begun to fix: leg, row and last chance."""
    found: dict[int, list[tuple[LinearLeg, int, int]]] = {}
    for leg in hedge:
        first_dates = times.searchsorted(first_fixings(leg), "right")
        last_chances = effective.searchsorted(leg.periods.starts + SAME_TIME) - 1
        for row in np.flatnonzero(first_dates <= last_chances).tolist():
            for date in range(first_dates[row], last_chances[row] + 1):
                found.setdefault(date, []).append((leg, row, int(last_chances[row])))
    return found


def _due_and_later(
    state: CurveState, times: Array, bonds: Bonds, last_chances: Indices
) -> Iterator[tuple[Expression, Expression]]:
    """At each exercise time, the value of the bonds whose last chance to be taken it is, and that of the later ones."""
    dates_at_once = max(_TERMS_AT_ONCE // max(len(last_chances), len(state.accruals)), 1)
    for first in watched(range(0, len(times), dates_at_once)):
        batch = times[first : first + dates_at_once]
        dates, held = (last_chances >= first + np.arange(len(batch))[:, None]).nonzero()
        owners = 2 * dates + (last_chances[held] > first + dates)
        values = state.portfolio_values(batch.repeat(2), Bonds(bonds.times[held], bonds.values[held]), owners)
        yield from zip(values[::2], values[1::2], strict=True)
