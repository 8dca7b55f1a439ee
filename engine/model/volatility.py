"""Every form of volatility as one function: the loadings of a time step."""

from collections.abc import Callable

import numpy as np

from engine.arrays import Array
from engine.market.times import check_length
from engine.model.grid import Grid
from schemas.base import InputError, Loc
from schemas.model import (
    AbcdVolatility,
    ConstantVolatility,
    HomogeneousVolatility,
    LoadingsVolatility,
    PiecewiseVolatility,
)

# (period, start, end) to [forward after `period`, factor]. A row's squared length is its variance over the step.
StepLoadings = Callable[[int, float, float], Array]

_ONE_A_FORWARD = "one a forward to the horizon, from forward 0"
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def given_loadings(form: LoadingsVolatility, grid: Grid, loc: Loc) -> StepLoadings:
    for k, row in enumerate(form.values):
        check_length(row, len(form.values[0]), "one for each factor, as in the first row", (*loc, "values", k))
    rows, count = np.array(form.values), len(grid.accruals)
    if form.by == "forward":
        check_length(form.values, count, _ONE_A_FORWARD, (*loc, "values"))
        return lambda period, start, end: rows[period + 1 :] * np.sqrt(end - start)
    _check_reach(len(rows), count, loc)
    return lambda period, start, end: rows[: count - period - 1] * np.sqrt(end - start)


def correlated_loadings(
    form: ConstantVolatility | HomogeneousVolatility | PiecewiseVolatility | AbcdVolatility,
    grid: Grid,
    directions: Array,
    loc: Loc,
) -> StepLoadings:
    """directions: [forward from 1 on, factor], with rows of length 1."""
    count = len(grid.accruals)
    if isinstance(form, AbcdVolatility):
        return _abcd_loadings(form, grid, directions, loc)
    if isinstance(form, PiecewiseVolatility):
        check_length(form.values, count - 1, "a row for each period up to the last reset", (*loc, "values"))
        for p, row in enumerate(form.values):
            check_length(row, count - 1 - p, f"one a forward, from forward {p + 1}", (*loc, "values", p))
        table = [np.array(row)[:, None] for row in form.values]
        return lambda period, start, end: table[period] * np.sqrt(end - start) * directions[period:]
    if isinstance(form, HomogeneousVolatility):
        _check_reach(len(form.values), count, loc)
        by_lag = np.array(form.values)[:, None]
        return lambda period, start, end: by_lag[: count - period - 1] * np.sqrt(end - start) * directions[period:]
    if form.values is not None:
        check_length(form.values, count, _ONE_A_FORWARD, (*loc, "values"))
    rows = np.full(count, form.value if form.values is None else form.values)[1:, None] * directions
    return lambda period, start, end: rows[period:] * np.sqrt(end - start)


def _abcd_loadings(form: AbcdVolatility, grid: Grid, directions: Array, loc: Loc) -> StepLoadings:
    """The variance is by Gauss-Legendre, which is exact to rounding here and, unlike the closed form, safe at c = 0."""

    def vol(s: Array) -> Array:
        return (form.a + form.b * s) * np.exp(-form.c * s) + form.d

    longest = grid.times[-2]
    turn = 1 / form.c - form.a / form.b if form.b and form.c else 0.0
    extremes = np.clip([0.0, turn, longest], 0, longest)
    if (lowest := vol(extremes).min()) < -1e-12:
        s = extremes[vol(extremes).argmin()]
        raise InputError(
            loc, f"The volatility is {lowest:.4g} at {s:.4g} years to reset. Raise a, b or d to keep it >= 0."
        )
    if form.scales is not None:
        check_length(form.scales, len(grid.accruals), _ONE_A_FORWARD, (*loc, "scales"))
        directions = directions * np.array(form.scales)[1:, None]

    def loadings(period: int, start: float, end: float) -> Array:
        half = (end - start) / 2
        to_reset = grid.times[period + 1 : -1, None] - (start + half * (1 + _NODES))
        return np.asarray(np.sqrt(half * np.square(vol(to_reset)) @ _WEIGHTS)[:, None] * directions[period:])

    return loadings


def _check_reach(rows: int, count: int, loc: Loc) -> None:
    if rows < count - 1:
        msg = f"There are {rows} rows, but the last forward is {count - 1} periods from its reset. Give that many."
        raise InputError((*loc, "values"), msg)
