"""How many time steps a model's simulation takes by default."""

import numpy as np
from scipy.special import ndtr

from engine.arrays import Array, Indices
from engine.model.dynamics import InitialState
from engine.model.surface import Surface
from engine.model.volatility import live_squared_vols, variances_to_reset

_STEP_VARIANCE = 0.0625  # the most that a step adds to a log forward's: 25% over a year, or 50% over a quarter
_MOST_STEPS_FOR_VARIANCE = 16
_NEAR_FLOOR = 3  # standard deviations
_GENTLE_CURVATURE = 0.3  # a year: up to this, four steps a year leave a bias under 0.1% on a ten-year cap
_MOST_ROUGHNESS = 8


def default_steps(today: InitialState, loadings: Array) -> Indices:
    """The number of steps through each of the volatility's intervals.

    The error of a frozen drift grows with a step's variance, so every model bounds that. A local volatility that is
    curved, or a variance that moves, makes its error in the first steps of an option's life. So under those dynamics
    a step is also a small share of the time since today, and there is a least number of steps a year.
    """
    grid = today.grid
    lengths = grid.interval_shares * grid.tenor
    if today.stochastic is None:
        slopes = today.power * today.local_vols / (today.states + today.shifts)
    else:
        slopes = today.stochastic.skews
    log_variances = (live_squared_vols(loadings, today.grid) * np.square(slopes)).max(axis=1) * lengths
    # Every period takes as many steps as the most volatile one, unless a skew is steep for a short time only.
    if today.stochastic is None or not np.ptp(today.stochastic.skews):
        log_variances = np.maximum(log_variances, log_variances.max() * grid.interval_shares)
    steps = np.clip(_rounded_up(log_variances / _STEP_VARIANCE), 1, _MOST_STEPS_FOR_VARIANCE)

    steps_since_today: Array | float
    steps_a_year: Array | float
    if today.surface is not None:
        roughness = np.clip(_curvature_rates(today, today.surface, loadings) / _GENTLE_CURVATURE, 1, _MOST_ROUGHNESS)
        steps_since_today = 24 * np.sqrt(roughness)
        steps_a_year = 4 * roughness
    elif today.stochastic is not None:
        steps_since_today = 8
        # A fitted vol of vol passes 1 at another time each day. A step more or less there would redraw every path.
        least = 2.0 if np.ptp(today.stochastic.vols_of_vol) else 1.0
        steps_a_year = 2 * np.maximum(np.maximum(today.stochastic.vols_of_vol, today.stochastic.mean_reversion), least)
    elif 0 < today.power < 1:
        steps_since_today = 4
        steps_a_year = 12.0 if deviations_from_absorption(today, loadings) < _NEAR_FLOOR else 2.0
    else:
        return steps
    shares_of_time_so_far = grid.interval_shares / np.cumsum(grid.interval_shares)
    return np.maximum(steps, _rounded_up(np.maximum(steps_since_today * shares_of_time_so_far, steps_a_year * lengths)))


def deviations_from_absorption(today: InitialState, loadings: Array) -> float:
    """How many standard deviations the nearest CEV forward is from its floor, by the time of its reset."""
    variances = variances_to_reset(loadings, today.grid)
    distances = (today.forwards + today.shifts) ** (1 - today.power) / (1 - today.power)
    return float((distances / np.sqrt(np.maximum(variances, 1e-300))).min())


def _curvature_rates(today: InitialState, surface: Surface, loadings: Array) -> Array:
    """How fast the surface's curvature changes a forward's variance, [interval], for the forward that is worst.

    It is the root mean square of |g|^2 s s'' over where that forward is likely to be by the interval's end.
    """
    squares = live_squared_vols(loadings, today.grid)
    rates = (surface.cell_means * surface.second_difference.of(surface.tables))[surface.slices]
    offsets = surface.knot_offsets
    edges = (offsets[:-1] + offsets[1:]) / 2 + (surface.centres - today.forwards)[:, None]
    middle_values = surface.tables[surface.slices, :, surface.tables.shape[2] // 2]
    variances = np.cumsum(squares * np.square(middle_values) * np.diff(today.grid.interval_bounds)[:, None], axis=0)
    chances = np.diff(ndtr(edges / np.sqrt(np.maximum(variances, 1e-300))[..., None]))
    return (squares * np.sqrt((chances * np.square(rates)).sum(axis=2))).max(axis=1)


def _rounded_up(counts: Array) -> Indices:
    return np.ceil(counts - 1e-9).astype(np.intp)
