"""Options under a local volatility, by Dupire's forward equation dC / dV = level(K)^2 / 2 d2C / dK2.

The level does not depend on time, so an option's value depends on the loadings only through their total variance V.
Strikes are counted in standard deviations at the money, so one grid serves every rate.
"""

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

from engine.arrays import Array, Indices
from engine.model.surface import Surface, spline_at, spline_cells

_CELLS, _STEPS = 100, 10  # of the coarser of two solutions
_CORE, _HALF_RANGE = 2.0, 5.0  # strikes are _CORE sinh(u), for u evenly spaced up to this: 150 deviations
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

    at_the_money = levels(np.zeros(1))
    deviations = np.sqrt(np.maximum(variances, 1e-30)) * at_the_money[:, 0]
    strikes = _CORE * np.sinh(np.linspace(-_HALF_RANGE, _HALF_RANGE, 2 * _CELLS + 1))
    squares = np.square(levels(deviations[:, None] * strikes) / at_the_money)
    fine, coarse = _solve(strikes, squares, 2 * _STEPS)[:, ::2], _solve(strikes[::2], squares[:, ::2], _STEPS)
    # Richardson's extrapolation, in logarithms, which holds up in the tails.
    values = fine * np.clip(fine / coarse, 0.1, 10) ** (1 / 3)

    scaled = moneyness / deviations[rows]
    place = np.clip((np.arcsinh(scaled / _CORE) / _HALF_RANGE + 1) * _CELLS / 2, 1, _CELLS - 1 - 1e-9)
    t, nodes = place % 1, place.astype(int)[:, None] + np.arange(-1, 3)
    # The option that is out of the money is smooth through the money, where its time value is not.
    logs = np.log(
        values[rows[:, None], nodes] + np.maximum(np.where(scaled < 0, 1, -1)[:, None] * strikes[::2][nodes], 0)
    )
    weights = np.column_stack(
        [-t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)]
    )
    found = np.clip((weights * logs).sum(axis=1) / 6, logs[:, 1:3].min(axis=1), logs[:, 1:3].max(axis=1))
    return np.exp(found) * deviations[rows] * (variances[rows] > 0)


def _solve(strikes: Array, squares: Array, steps: int) -> Array:
    """[rate, strike]: time values after a variance of 1. All rates make one tridiagonal system."""
    gaps = np.diff(strikes)
    spread = _STAGE / steps * squares * np.pad(1 / (gaps[1:] + gaps[:-1]), 1)
    lower, upper = (spread * np.pad(1 / side, 1) for side in (gaps[:-1], gaps[1:]))
    source = (spread * (np.arange(len(strikes)) == len(gaps) // 2)).ravel()
    *factored, _ = dgttrf(-lower.ravel()[1:], (1 + lower + upper).ravel(), -upper.ravel()[:-1])
    values, weight = np.zeros_like(source), 1 / _STAGE - 2
    for _ in range(steps):
        once = dgttrs(*factored, values + source)[0]
        values = (1 + weight) * dgttrs(*factored, once + source)[0] - weight * once
    return np.maximum(values.reshape(squares.shape), _LEAST_VALUE)
