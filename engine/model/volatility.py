"""Every form of volatility, as one table of factor loadings."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.lazy import cached_property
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

MAX_LOADINGS = 40_000_000

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class IntegratedVariance:
    """The variance of an abcd volatility, which unlike any other form moves within an interval.

    The integrals are by Gauss-Legendre, which is exact to rounding here and, unlike the closed form, safe at c = 0.
    """

    form: AbcdVolatility
    grid: Grid

    @cached_property
    def mean_squares(self) -> Array:
        """The mean of the squared volatility over each interval, [interval, forward], before the form's scales."""
        return np.array([self._mean_squares(start, end) for start, end in pairwise(self.grid.interval_bounds)])

    def relative_squares(self, interval: int, start: float, end: float) -> Array:
        """Each forward's mean squared volatility from `start` to `end`, over that of the whole interval."""
        whole = self.mean_squares[interval]
        return np.divide(self._mean_squares(start, end), whole, out=np.ones_like(whole), where=whole > 0)

    def _mean_squares(self, start: float, end: float) -> Array:
        times_to_reset = self.grid.bounds[:-1, None] - (start + (end - start) * (1 + _NODES) / 2)
        return np.asarray(np.square(_abcd_vol(self.form, np.maximum(times_to_reset, 0))) @ _WEIGHTS / 2)


class Loadings(NamedTuple):
    """The factor loadings g, in the document's own units. From its reset on, a forward keeps its last loading."""

    table: Array  # [interval, forward, factor]: the root mean square of g over each interval
    integrated_variance: IntegratedVariance | None = None  # None where g is constant within each interval


def given_loadings(form: LoadingsVolatility, grid: Grid, loc: Loc) -> Loadings:
    """Tabulates loadings that the document gives outright."""
    for k, row in enumerate(form.values):
        check_length(row, len(form.values[0]), "one for each factor, as in the first row", (*loc, "values", k))
    rows = np.array(form.values)
    check_loadings_size(grid, rows.shape[1], loc)
    if form.by == "forward":
        grid.check_one_a_forward(form.values, (*loc, "values"))
        return Loadings(np.tile(rows, (len(grid.interval_periods), 1, 1)))
    return Loadings(by_periods_to_reset(rows, grid, (*loc, "values")))


def correlated_loadings(
    form: ConstantVolatility | HomogeneousVolatility | PiecewiseVolatility | AbcdVolatility,
    grid: Grid,
    directions: Array,
    loc: Loc,
) -> Loadings:
    """Tabulates the loadings as each forward's volatility times its row of the correlation's pseudo-root.

    `directions` is that pseudo-root, [forward from 1 on, factor], with rows of length 1. Forward 0 takes forward 1's.
    """
    count = len(grid.accruals)
    check_loadings_size(grid, directions.shape[1], loc)
    integrated_variance = None
    if isinstance(form, AbcdVolatility):
        _check_abcd(form, grid, loc)
        integrated_variance = IntegratedVariance(form, grid)
        vols = np.sqrt(integrated_variance.mean_squares) * (form.scales or 1.0)
    elif isinstance(form, PiecewiseVolatility):
        vols = _piecewise_vols(form, grid, loc)
    elif isinstance(form, HomogeneousVolatility):
        vols = by_periods_to_reset(np.array(form.values), grid, (*loc, "values"))
    else:
        if form.values is not None:
            grid.check_one_a_forward(form.values, (*loc, "values"))
        vols = np.full((len(grid.interval_periods), count), form.value if form.values is None else form.values)
    first_direction = directions[:1] if count > 1 else np.eye(1, directions.shape[1])
    return Loadings(vols[..., None] * np.vstack([first_direction, directions]), integrated_variance)


def _piecewise_vols(form: PiecewiseVolatility, grid: Grid, loc: Loc) -> Array:
    """The volatilities [interval, forward]."""
    count = len(grid.accruals)
    periods = grid.interval_periods[:-1].tolist()
    what = "interval between grid dates and `times`" if grid.cuts else "period"
    check_length(form.values, len(periods), f"a row for each {what} up to the last reset", (*loc, "values"))
    vols = np.zeros((len(periods) + 1, count))
    for interval, (period, row) in enumerate(zip(periods, form.values, strict=True)):
        check_length(row, count - 1 - period, f"one a forward, from forward {period + 1}", (*loc, "values", interval))
        vols[interval:, period + 1 :] = row
    vols[:, 0] = vols[:, min(1, count - 1)]
    return vols


def _check_abcd(form: AbcdVolatility, grid: Grid, loc: Loc) -> None:
    longest = grid.times[-2]
    turning_point = 1 / form.c - form.a / form.b if form.b and form.c else 0.0
    extremes = np.clip([0.0, turning_point, longest], 0, longest)
    vols = _abcd_vol(form, extremes)
    if vols.min() < -1e-12:
        where = extremes[vols.argmin()]
        msg = f"The volatility is {vols.min():.4g} at {where:.4g} years to reset. Raise a, b or d to keep it >= 0."
        raise InputError(loc, msg)
    if form.scales is not None:
        grid.check_one_a_forward(form.scales, (*loc, "scales"))


def _abcd_vol(form: AbcdVolatility, time_to_reset: Array) -> Array:
    return (form.a + form.b * time_to_reset) * np.exp(-form.c * time_to_reset) + form.d


def by_periods_to_reset(rows: Array, grid: Grid, loc: Loc) -> Array:
    """Spreads rows that count the whole periods to a forward's reset over [interval, forward]."""
    count = len(grid.accruals)
    if len(rows) < max(count - 1, 1):
        msg = f"There are {len(rows)} rows, but the last forward is {count - 1} periods from its reset. Give that many."
        raise InputError(loc, msg)
    return np.asarray(rows[np.maximum(np.arange(count) - grid.interval_periods[:, None] - 1, 0)])


def squared_vols(loadings: Array) -> Array:
    """The squared length |g|^2 of each loading, [interval, forward], with no copy of the table."""
    return np.asarray(np.einsum("pif,pif->pi", loadings, loadings))


def live_squared_vols(loadings: Array, grid: Grid) -> Array:
    """The same as `squared_vols`, but 0 from each forward's reset on."""
    return squared_vols(loadings) * grid.is_before_reset


def variances_to_reset(loadings: Array, grid: Grid) -> Array:
    """The integral of |g|^2 from today to each forward's reset, [forward]."""
    return np.diff(grid.interval_bounds) @ live_squared_vols(loadings, grid)


def check_loadings_size(grid: Grid, factors: int, loc: Loc) -> None:
    """Refuses a table of loadings that would be too large to hold."""
    cells = len(grid.interval_periods) * len(grid.accruals)
    if cells * factors > MAX_LOADINGS:
        msg = (
            f"{len(grid.accruals)} forwards of {factors} factors are too many to hold. "
            f"Use at most {MAX_LOADINGS // cells} factors."
        )
        raise InputError(loc, msg, "too_large")
