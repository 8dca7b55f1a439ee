"""Options under a local volatility, by Dupire's forward equation dC / dV = level(K)^2 / 2 d2C / dK2.

The level does not depend on time, so an option's value depends on the loadings only through their total variance V.
Each rate has a grid of its own, as fine at the money as both its surface and its standard deviation need.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from engine.arrays import Array, Indices
from engine.model.surface import Surface, spline_at, spline_cells

_CELLS, _STEPS = 100, 10  # of the coarser of two solutions
_DEVIATIONS, _REACHES = 30.0, 3.0  # their sum is the grid's range, since the wings may be far more volatile
_STAGE = 1 - np.sqrt(0.5)  # of a two-stage step that is of second order and damps the payoff's kink
_LEAST_VALUE = 1e-60


def local_vol_time_values(
    surface: Surface, coefficients: Array, offsets: Array, variances: Array, rows: Indices, moneyness: Array
) -> Array:
    """[option]. coefficients: [rate, knot]; offsets, of each rate from its centre, and variances: [rate].

    rows: [option], its rate; moneyness: [option], strike less rate.
    """

    def levels(moves: Array) -> Array:
        cells, parts, _ = spline_cells(offsets[:, None] + moves, surface.head, coefficients.shape[1])
        return spline_at(coefficients, cells, parts)[0]

    deviations = np.sqrt(np.maximum(variances, 1e-30)) * levels(np.zeros(1))[:, 0]
    cores = 1 / np.hypot(1 / surface.width, 0.5 / deviations)
    ranges = np.arcsinh((_DEVIATIONS * deviations + _REACHES * surface.reach) / cores)
    strikes = cores[:, None] * np.sinh(ranges[:, None] * np.linspace(-1, 1, 2 * _CELLS + 1))
    squares = np.square(levels(strikes)) * np.maximum(variances, 1e-30)[:, None]
    fine, coarse = _solve(strikes, squares, 2 * _STEPS)[:, ::2], _solve(strikes[:, ::2], squares[:, ::2], _STEPS)
    # Richardson's extrapolation, in logarithms, which holds up in the tails.
    values = fine * np.clip(fine / coarse, 0.1, 10) ** (1 / 3)

    place = np.clip((np.arcsinh(moneyness / cores[rows]) / ranges[rows] + 1) * _CELLS / 2, 1, _CELLS - 1 - 1e-9)
    t, nodes = place % 1, place.astype(int)[:, None] + np.arange(-1, 3)
    # The option that is out of the money is smooth through the money, where its time value is not.
    logs = np.log(
        values[rows[:, None], nodes]
        + np.maximum(np.where(moneyness < 0, 1, -1)[:, None] * strikes[rows[:, None], 2 * nodes], 0)
    )
    weights = np.column_stack(
        [-t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)]
    )
    found = np.clip((weights * logs).sum(axis=1) / 6, logs[:, 1:3].min(axis=1), logs[:, 1:3].max(axis=1))
    return np.exp(found) * (variances[rows] > 0)


def _solve(strikes: Array, squares: Array, steps: int) -> Array:
    """[rate, strike]: time values, where `squares` are the variances at each strike.

    Each stage solves (mass + stiffness) u' = mass u + 1 at the money. All rates make one symmetric tridiagonal system.
    """
    gaps = np.diff(strikes)
    stiffness, mass = 1 / gaps, (gaps[:, 1:] + gaps[:, :-1]) * steps / (_STAGE * squares[:, 1:-1])
    coupling = -stiffness[:, 1:] * (np.arange(mass.shape[1]) < mass.shape[1] - 1)
    *factored, _ = dpttrf((mass + stiffness[:, 1:] + stiffness[:, :-1]).ravel(), coupling.ravel()[:-1])
    source, mass = np.tile(np.arange(mass.shape[1]) == mass.shape[1] // 2, len(mass)) * 1.0, mass.ravel()
    # Starting above 0 keeps the tails from subnormal numbers, which are slow.
    values, weight = np.full_like(source, _LEAST_VALUE), 1 / _STAGE - 2
    for _ in range(steps):
        once = dpttrs(*factored, mass * values + source, overwrite_b=True)[0]
        values = (1 + weight) * dpttrs(*factored, mass * once + source, overwrite_b=True)[0] - weight * once
    return np.maximum(np.pad(values.reshape(len(strikes), -1), ((0, 0), (1, 1))), _LEAST_VALUE)
