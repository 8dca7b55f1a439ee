"""Instantaneous and terminal correlations between forwards."""

import numpy as np

from engine.arrays import Array
from engine.formulas.underlyings import grid_forwards
from engine.market.times import SAME_TIME
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.payoffs.swap_market import curve_state
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.simulation.driver import simulate
from engine.simulation.planning import make_plan
from engine.simulation.runtime import Runtime
from schemas.base import InputError, Time
from schemas.implied import Correlations
from schemas.pricing import Simulation

_MIN_PATHS = 1024


def implied_correlations(model: Model, at: Time, simulation: Simulation | None, runtime: Runtime) -> Correlations:
    """The correlations of the forwards that reset after `at`, by formula or, given its settings, by simulation.

    With drifts frozen, shifted forwards are jointly lognormal, so their covariance goes as exp(C) - 1. Under the other
    dynamics the formula takes the forwards as jointly normal. Jumps add their covariance to that of the loadings.
    """
    loc = ("correlations", "at")
    grid = model.grid
    count = len(model.forwards)
    time = model.index.clock.from_today(at, loc)
    first = grid.period(time) + 1
    if time < SAME_TIME or first == count:
        raise InputError(loc, f"No forward moves up to {at}. Use a time after today and before the last period.")
    forwards = grid_forwards(model, np.arange(first, count), time)
    diffusion = model.with_jumps_as_factors
    elasticities = forwards.elasticities(model)[..., None]
    loadings = (diffusion.loadings[grid.interval(time), forwards.forwards] * elasticities).sum(axis=1)
    if simulation is None:
        mix = np.zeros((count - first, count))
        np.put_along_axis(mix, forwards.forwards, elasticities[..., 0], axis=1)
        covariance = mix[:, first:] @ diffusion.covariance(time, first, count) @ mix[:, first:].T
        with np.errstate(over="ignore"):
            terminal = _normalised(np.expm1(covariance) if model.diffusion is DiffusionKind.SHIFTED else covariance)
        error = 0.0
    else:
        terminal, error = _simulated(model, time, simulation, runtime)
    return Correlations(
        starts=grid.times[first:count].tolist(),
        instantaneous=_with_nulls(_normalised(loadings @ loadings.T)),
        terminal=_with_nulls(terminal),
        terminal_std_error=error,
    )


def _simulated(model: Model, time: float, settings: Simulation, runtime: Runtime) -> tuple[Array, float]:
    """The terminal correlations, and the largest of their standard errors."""
    if settings.measure != "spot" or settings.target_std_error or settings.paths < _MIN_PATHS:
        raise InputError(
            ("simulation",),
            f"Terminal correlations are simulated in their own date's measure, on {_MIN_PATHS:,} paths or more. "
            "Give enough paths, and no measure or target_std_error.",
        )
    numbers = np.arange(model.grid.period(time) + 1, len(model.forwards))
    state = curve_state(model, int(numbers[0]))
    moves = [state.forward(time, i) - float(model.forwards[i]) for i in numbers.tolist()]
    rows, columns = np.triu_indices(len(moves))
    plan = make_plan(state, [*moves, *(moves[i] * moves[j] for i, j in zip(rows, columns, strict=True))], settings)
    [tally] = simulate(plan, runtime.backend(settings.backend), runtime, settings.paths, in_rounds=False)
    is_still = grid_forwards(model, numbers, time).variances(model.with_jumps_as_factors) == 0

    def correlation(means: Array) -> Array:
        covariance = np.empty((len(moves), len(moves)))
        covariance[rows, columns] = covariance[columns, rows] = means[len(moves) :] - means[rows] * means[columns]
        covariance[is_still, is_still] = 0
        return _normalised(covariance)

    per_replicate = np.array([correlation(sums / paths) for sums, paths in zip(tally.sums, tally.counts, strict=True)])
    _, errors = mean_and_error(per_replicate, tally.counts)
    error = np.nan_to_num(errors).max()
    return correlation(tally.sums.sum(axis=0) / tally.counts.sum()), float(error)


def _normalised(covariance: Array) -> Array:
    """The correlations of that covariance, with NaN for a forward that does not move.

    The matrix is exactly symmetric and has ones on its diagonal, however the processor rounds.
    """
    variances = np.diag(covariance)
    deviations = np.sqrt(np.where((variances > 0) & np.isfinite(variances), variances, np.nan))
    correlations = np.clip(covariance / deviations / deviations[:, None], -1, 1)
    np.fill_diagonal(correlations, deviations / deviations)
    return np.asarray((correlations + correlations.T) / 2)


def _with_nulls(matrix: Array) -> list[list[float | None]]:
    return [[None if np.isnan(value) else value for value in row] for row in matrix.tolist()]
