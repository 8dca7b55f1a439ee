"""The steps of a simulation: regular ones through each interval, cut at every time that a payoff reads the paths."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.times import SAME_TIME
from engine.model.dynamics import DiffusionKind
from engine.model.grid import Grid
from engine.model.model import Model
from engine.payoffs.expression import Block, Operation
from engine.simulation.columns import Front, Instruction, Stage
from engine.simulation.program import Program
from engine.simulation.types import Integers
from schemas.pricing import Simulation

_EULER_STEPS = 4  # for each step of the predictor-corrector, since Euler's drift is frozen


class Timeline(NamedTuple):
    """What each stage of a simulation does, and the length of the tape that an adjoint would need."""

    stages: Integers  # [step + 1, Stage]
    tape_rows: int


class _Reads(NamedTuple):
    """The forwards that a program reads, with the stage of each reading, and the stages that read the accruing rate."""

    forwards: Indices
    forward_stages: Indices
    accruing_stages: Indices


def regular_steps(model: Model, settings: Simulation) -> Indices:
    """The number of equal steps through each of the volatility's intervals, before any payoff adds its dates."""
    if settings.steps_per_period:
        return np.maximum(np.ceil(settings.steps_per_period * model.grid.interval_shares - 1e-9), 1).astype(np.intp)
    return model.steps * (1 if settings.scheme == "predictor_corrector" else _EULER_STEPS)


def step_times(grid: Grid, observed: Array, steps: Indices, since: float) -> Array:
    """The times [step + 1] from `since` to the last of those `observed`, with `steps` regular ones an interval."""
    times = np.array(sorted({since, *observed[observed > since].tolist()}))
    counts = np.zeros(grid.interval(times[-1]) + 2, np.intp)
    steps[: len(counts) - 1].cumsum(out=counts[1:])
    regular = np.interp(np.arange(counts[-1]), counts, grid.interval_bounds[: len(counts)])
    regular = regular[regular.searchsorted(since, "right") : regular.searchsorted(times[-1])]
    is_apart = times.searchsorted(regular - SAME_TIME / 2) == times.searchsorted(regular + SAME_TIME / 2, "right")
    times = np.concatenate([times, regular[is_apart]])
    times.sort()
    return times


def make_timeline(
    program: Program, model: Model, diffusion: DiffusionKind, times: Array, numeraire_index: int, corrector: bool
) -> Timeline:
    """Lays out the stages at `times`. A forward is stepped only while a later payoff or a drift will read it."""
    grid = model.grid
    intervals = grid.intervals(times)
    periods = grid.interval_periods[intervals]
    instruction_stages = times.searchsorted(program.times)
    reads = _reads(program, instruction_stages)

    is_swap_model = diffusion is DiffusionKind.SWAP_RATES
    end_read = periods + 1
    np.maximum.at(end_read, reads.forward_stages, reads.forwards + 1)
    end_alive = np.maximum.accumulate(end_read[::-1])[::-1]
    end_alive = np.maximum(end_alive, len(grid.accruals) if is_swap_model else numeraire_index)
    # Only a gaussian forward can wait to be read, and the next to reset never does.
    end_read = np.minimum(np.maximum(end_read, periods + 2), end_alive) if diffusion.has_exact_steps else end_alive

    fronts = np.zeros(len(times), int)
    front_stages = reads.forward_stages[reads.forwards == periods[reads.forward_stages]]
    for flag, read_stages in (
        (Front.FORWARD, np.concatenate([front_stages, times.searchsorted(program.front_times)])),
        (Front.ACCRUING, reads.accruing_stages),
    ):
        if not len(read_stages):
            continue
        last_reads = np.zeros(len(grid.accruals), int)
        np.maximum.at(last_reads, periods[read_stages], read_stages)
        fronts[1:] += flag.value * (np.arange(1, len(times)) <= last_reads[periods[1:]])
    if len(reads.accruing_stages):
        opens_period = times[:-1] == grid.bounds[periods[1:]]
        fronts[1:] += Front.OPENING.value * (opens_period & (fronts[1:] & Front.ACCRUING.value > 0))

    # These count the rows that `StepTerms` in kernel/terms.h, and kernel/swap_step.h, lay out.
    if is_swap_model:
        taped_rows = (end_alive - periods) * (1 + corrector)
    else:
        taped_rows = end_read - periods + 1 + 4 * model.factors + 2 * (model.stochastic is not None)
    taped_rows[0] = 0

    stages = np.zeros((len(times), len(Stage)), np.int32)
    stages[:, Stage.FIRST_ALIVE] = periods + 1
    stages[:, Stage.NUMERAIRE] = np.maximum(periods + 1, numeraire_index)
    stages[:, Stage.END_ALIVE] = end_alive
    stages[:, Stage.END_READ] = end_read
    stages[:, Stage.FRONT] = fronts
    stages[:, Stage.INTERVAL] = intervals
    stages[:, Stage.TAPE_ROW] = taped_rows.cumsum() - taped_rows
    stages[:, Stage.CODE_END] = program.times.searchsorted(times, "right")
    stages[1:, Stage.CODE_BEGIN] = stages[:-1, Stage.CODE_END]
    return Timeline(stages, int(taped_rows.sum()))


def _reads(program: Program, instruction_stages: Indices) -> _Reads:
    """Of the forwards that make a run of bonds, the last stands for all."""
    operations, a, b = (program.code[:, column] for column in (Instruction.OPERATION, Instruction.A, Instruction.B))
    is_state = operations == Operation.STATE.value
    is_forward = is_state & (b == Block.FORWARDS.value)
    is_read = is_forward | ((operations == Operation.BONDS.value) & (b > a))
    return _Reads(
        np.where(is_forward, a, b - 1)[is_read].astype(np.intp),
        instruction_stages[is_read],
        instruction_stages[is_state & (b == Block.ACCRUING.value)],
    )
