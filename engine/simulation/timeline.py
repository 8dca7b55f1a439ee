"""The steps of a simulation: regular ones through each interval, cut at every time that a payoff reads the paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.times import SAME_TIME
from engine.model.dynamics import DiffusionKind
from engine.model.grid import Grid
from engine.model.model import Model
from engine.payoffs.curve_state import BASE, CurveKey, CurveState
from engine.payoffs.expression import Block, Operation
from engine.simulation.columns import Front, Instruction, Stage
from engine.simulation.couplings import Motions, quoted_expiries
from engine.simulation.program import Program
from engine.simulation.types import Integers
from schemas.pricing import Simulation

_EULER_STEPS = 4  # for each step of the predictor-corrector, since Euler's drift is frozen


class Timeline(NamedTuple):
    """What each stage of a simulation does, and the length of the tape that an adjoint would need."""

    stages: Integers  # [step + 1, Stage]
    tape_rows: int


class Reading(NamedTuple):
    """What a program reads of one curve, and when.

    forwards: those that it reads, at `forward_times`. Of those that make a run of bonds, the last stands for all.
    front_times: those at which an option reads the current period's forward. last_time: that of any reading at all.
    """

    curve: CurveKey
    forwards: Indices
    forward_times: Array
    accruing_times: Array
    front_times: Sequence[float]
    last_time: float


def readings(program: Program) -> list[Reading]:
    """What the program reads of each curve, by their numbers. A program that reads none has the base's."""
    code = program.code
    operations, targets, a, b = (code[:, column] for column in range(Instruction.B + 1))
    is_state = operations == Operation.STATE.value
    is_forward = is_state & (b == Block.FORWARDS.value)
    is_read = is_forward | ((operations == Operation.BONDS.value) & (b > a))
    forwards = np.where(is_forward, a, targets + (b - a) - 1).astype(np.intp)
    is_accruing = is_state & (b == Block.ACCRUING.value)
    times = program.times
    if not program.curves.any():
        return [Reading(BASE, forwards[is_read], times[is_read], times[is_accruing], program.front_times, times[-1])]
    reads_curve = is_read | (is_state & (b < Block.CARRIED.value)) | (operations == Operation.MOTION.value)
    found = []
    for number in np.unique(program.curves[reads_curve | (operations == Operation.BONDS.value)]).tolist():
        is_own = program.curves == number
        found.append(
            Reading(
                curve=CurveKey.numbered(number),
                forwards=forwards[is_read & is_own],
                forward_times=times[is_read & is_own],
                accruing_times=times[is_accruing & is_own],
                front_times=() if number else program.front_times,
                last_time=max([times[reads_curve & is_own].max(initial=0.0), *(() if number else program.front_times)]),
            )
        )
    return found


def plan_times(
    rates: CurveState,
    read: Sequence[Reading],
    motions: Motions,
    observed: Array,
    also: Array | None,
    settings: Simulation,
    since: float,
) -> tuple[Array, list[int]]:
    """A plan's times [step + 1], and how many of its steps each curve that it reads takes.

    Each curve adds its regular steps up to its last reading. The one that is read last takes all the steps.
    """
    times = observed if also is None else np.append(observed, also)
    models = [rates.model.currencies[reading.curve.currency] for reading in read]
    if len(read) == 1 and not read[0].curve.is_converted:
        times = step_times(models[0].grid, times, regular_steps(models[0], settings), since)
        return times, [len(times) - 1]
    ends = [max(reading.last_time, since) for reading in read]
    ends[int(np.argmax(ends))] = end = max(times.max(), since)
    times = np.append(times, [rates.snap_time(time) for time in quoted_expiries(rates.model, motions) if time < end])
    for model, own_end in zip(models, ends, strict=True):
        own = step_times(model.grid, times[times <= own_end], regular_steps(model, settings), since)
        times = np.append(own, np.unique(times[times > own_end]))
    return times, times.searchsorted(ends).tolist()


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
    reads: Reading, model: Model, diffusion: DiffusionKind, times: Array, numeraire_index: int, corrector: bool
) -> Timeline:
    """Lays out the stages at `times`. A forward is stepped only while a later payoff or a drift will read it."""
    grid = model.grid
    intervals = grid.intervals(times)
    periods = grid.interval_periods[intervals]
    forward_stages = times.searchsorted(reads.forward_times)
    accruing_stages = times.searchsorted(reads.accruing_times)

    is_swap_model = diffusion is DiffusionKind.SWAP_RATES
    end_read = periods + 1
    np.maximum.at(end_read, forward_stages, reads.forwards + 1)
    end_alive = np.maximum.accumulate(end_read[::-1])[::-1]
    end_alive = np.maximum(end_alive, len(grid.accruals) if is_swap_model else numeraire_index)
    # Only a gaussian forward can wait to be read, and the next to reset never does.
    end_read = np.minimum(np.maximum(end_read, periods + 2), end_alive) if diffusion.has_exact_steps else end_alive

    fronts = np.zeros(len(times), int)
    front_stages = forward_stages[reads.forwards == periods[forward_stages]]
    for flag, read_stages in (
        (Front.FORWARD, np.concatenate([front_stages, times.searchsorted(reads.front_times)])),
        (Front.ACCRUING, accruing_stages),
    ):
        if not len(read_stages):
            continue
        last_reads = np.zeros(len(grid.accruals), int)
        np.maximum.at(last_reads, periods[read_stages], read_stages)
        fronts[1:] += flag.value * (np.arange(1, len(times)) <= last_reads[periods[1:]])
    if len(accruing_stages):
        opens_period = times[:-1] < grid.bounds[periods[1:]] + SAME_TIME / 2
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
    return Timeline(stages, int(taped_rows.sum()))
