"""The steps of a simulation: regular ones through each period, cut at every time that a payoff reads the paths."""

import math
from enum import IntFlag

import numpy as np

from engine.arrays import Array
from engine.market.times import SAME_TIME
from engine.model.grid import Grid, faded
from engine.model.model import Model
from engine.products.expression import Operation
from engine.products.rates import ACCRUING
from engine.simulation.program import Program
from engine.simulation.types import Integers
from engine.tracing import plain
from schemas.pricing import Simulation

_MAX_DEFAULT_STEPS = 16
_STEP_VARIANCE = 0.0625  # of a log forward: 25% over a year, or 50% over a quarter


class Front(IntFlag):
    """What a step does within the current period. `kernel/step.h` has the same."""

    FORWARD = 1  # moves the period's own forward on
    ACCRUING = 2  # moves its overnight rate
    OPENING = 4  # starts that from the forward


def steps_per_period(model: Model, settings: Simulation) -> int:
    """The error of a frozen drift grows with a step's variance, so by default bound that. Euler needs finer steps."""
    if settings.steps_per_period:
        return settings.steps_per_period
    grid = model.grid
    largest = float(np.triu(np.square(plain(model.loadings)).sum(axis=2), 1).max()) * grid.tenor
    steps = min(max(math.ceil(largest / _STEP_VARIANCE - 1e-9), 1), _MAX_DEFAULT_STEPS)
    return steps if settings.scheme == "predictor_corrector" else 4 * steps


def step_times(grid: Grid, observed: Array, substeps: int, since: float) -> Array:
    """[step + 1]: from `since` to the last of the times `observed`."""
    observed = np.unique(np.append(observed[observed > since], since))
    bounds = grid.bounds[: grid.period(observed[-1]) + 2]
    regular = (bounds[:-1, None] + np.diff(bounds)[:, None] * np.arange(substeps) / substeps).ravel()
    regular = regular[(regular > since) & (regular < observed[-1])]
    after = np.searchsorted(observed, regular)
    is_apart = np.minimum(observed[after] - regular, regular - observed[after - 1]) > SAME_TIME / 2
    return np.union1d(observed, regular[is_apart])


def make_stages(program: Program, grid: Grid, times: Array, maturity: int) -> Integers:
    """[step + 1, 6], as `Plan` describes them. Only what a later payoff or a drift will read is stepped."""
    periods, at = grid.locate(times)[0], np.searchsorted(times, program.times)
    is_read = program.code[:, 0] == Operation.STATE
    stage, index = at[is_read], program.code[is_read, 2]
    counts = np.maximum(periods + 1, maturity)
    np.maximum.at(counts, stage, index + 1)
    counts = np.maximum.accumulate(counts[::-1])[::-1]

    fronts = np.zeros(len(times), int)
    for flag, wanted in ((Front.FORWARD, index == periods[stage]), (Front.ACCRUING, index == ACCRUING)):
        last_read = np.zeros(len(grid.accruals), int)
        np.maximum.at(last_read, periods[stage[wanted]], stage[wanted])
        fronts[1:] += flag * (np.arange(1, len(times)) <= last_read[periods[1:]])
    fronts[1:] += Front.OPENING * ((fronts[1:] >= Front.ACCRUING) & (times[:-1] == grid.bounds[periods[1:]]))

    ends = np.searchsorted(at, np.arange(len(times)), side="right")
    columns = periods + 1, np.maximum(periods + 1, maturity), counts, np.append(0, ends[:-1]), ends, fronts
    return np.column_stack(columns).astype(np.int32)


def paces(grid: Grid, times: Array) -> Array:
    """[step, 3]: 1 / sqrt(dt), and the mean and the deviation over the step of the overnight rate's share of g.

    That share falls within the step, so the rate's shock is in part the step's own and in part independent of it.
    """
    periods, lengths = grid.locate(times[1:])[0], np.diff(times)
    window = grid.times[periods], grid.times[periods + 1]
    mean, square = (
        (faded(times[1:], *window, power) - faded(times[:-1], *window, power)) / lengths for power in (1, 2)
    )
    return np.column_stack([lengths**-0.5, mean, np.sqrt(np.maximum(square - mean**2, 0))])
