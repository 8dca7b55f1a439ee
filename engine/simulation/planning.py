"""Makes the plan of a simulation, or of its adjoint, from its payoffs and its model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.currencies import rates_driver
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.model.volatility import MAX_LOADINGS
from engine.payoffs.currencies import curve_of
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Block, Expression, Operation
from engine.simulation import draws, jump_tables, tables
from engine.simulation.columns import Front, Instruction, Stage
from engine.simulation.couplings import Motions, coupling_table, lay_out_motions
from engine.simulation.part import RATE_CEILING, SWAP_RATE_CEILING, Part, diffusion_to_step, is_accruing
from engine.simulation.plan import Plan
from engine.simulation.program import Program, compile_program
from engine.simulation.state_layout import StateLayout
from engine.simulation.timeline import Reading, make_timeline, plan_times, readings, regular_steps
from engine.simulation.types import Integers, Reals
from engine.tracing import is_traced, value_of
from engine.watch import reserving, watcher
from schemas.base import InputError
from schemas.pricing import Simulation

# The standard error is the spread between replicates. Sobol gains from few, long ones; pseudo does not.
REPLICATES = {"sobol": 32, "pseudo": 128}

MAX_DRAWS_PER_PATH = 200_000
_MAX_TAPE_ROWS = 2_000_000
_STEPS_LOC = ("simulation", "steps_per_period")


def make_plan(rates: CurveState, outputs: Sequence[Expression], settings: Simulation, stream: int = 0) -> Plan:
    """Plans the simulation that gives each output on each path. Each `stream` has draws of its own."""
    return plan_program(rates, compile_program(outputs), settings, stream)


class AdjointPlan(NamedTuple):
    """A plan that also gives the derivatives of its last output, with its program and that output's base curve.

    couplings: each part's table as the curve's model makes it, which is traced if that is.
    """

    plan: Plan
    program: Program
    state: CurveState
    couplings: list[Array]

    def seeds(self, means: Array) -> list[tuple[Array, Array]]:
        """Pairs each input of the plan with the derivatives by it, as `tracing.gradients` takes them.

        means: the plan's results [replicate, result], as means over each replicate's paths.
        """
        plan = self.plan
        values = means[:, plan.output_count - 1, None]
        tracked = self.program.tables[: self.program.tracked_tables]
        firsts = accumulate(map(len, tracked), initial=plan.first_tracked_result)
        seeds = [(table, means[:, first : first + len(table)]) for table, first in zip(tracked, firsts, strict=False)]
        for number, (part, couplings) in enumerate(zip(plan.parts, self.couplings, strict=True)):
            model = self.state.model.currencies[part.curve.currency]
            states_bar, constants_bar, volatility_bar, couplings_bar = (
                bars.T for bars in plan.part_results(number, means.T)
            )
            seeds.append((model.states[: part.forward_count], states_bar))
            seeds += part.volatility_seeds(model, plan.times, values, constants_bar, volatility_bar)
            if part.sweeps_couplings:
                seeds.append((couplings, couplings_bar.reshape(len(means), *couplings.shape)))
        return seeds


def adjoint_plan(outputs: Sequence[Expression], settings: Simulation, times: Array | None = None) -> AdjointPlan:
    """Plans a simulation that also gives the derivatives of its last output, which has a graph of its own.

    The derivatives by the volatility are found only if that graph's model traces it. The plan steps to `times` too.
    """
    rates = outputs[-1].graph.curve
    program = compile_program(outputs, adjoint_graph=rates.graph)
    plan = plan_program(rates, program, settings, 0, times=times, with_tape=True)
    if plan.tape_rows + 2 * plan.register_count > _MAX_TAPE_ROWS:
        msg = (
            f"A path of {plan.steps:,} steps is too long to keep for its Greeks. "
            "Use fewer steps a period, or split the book."
        )
        raise InputError(("greeks",), msg, "too_large")
    parts = [part.sweeping(rates.model.currencies[part.curve.currency]) for part in plan.parts]
    couplings = [part_couplings(rates.model, part, plan.motion_layout, plan.times) for part in parts]
    for number, table in enumerate(couplings):
        if is_traced(table):
            parts[number] = replace(parts[number], sweeps_couplings=True)
    return AdjointPlan(replace(plan, parts=tuple(parts)), program, rates, couplings)


def part_couplings(model: Model, part: Part, motions: Motions, times: Array) -> Array:
    """A part's `couplings` in that model, given its plan's motions and times."""
    if not part.curve.is_converted:
        return np.empty((part.steps, 0))
    return coupling_table(model, part.curve.currency, motions, times[: part.steps + 1])


@np.errstate(over="ignore")  # in float32; the estimator refuses a sum that is not finite
def plan_program(
    rates: CurveState,
    program: Program,
    settings: Simulation,
    stream: int,
    since: float = 0.0,
    times: Array | None = None,
    *,
    with_tape: bool = False,
    model: Model | None = None,
) -> Plan:
    """Plans a compiled program on the paths of the graph of `rates`, from the time `since`. It steps to `times` too.

    model: one on the same grids, to step in place of that graph's. The caller must then bind the program's inputs.
    """
    rates = rates.graph.curve
    _check_one_model(rates, program)
    model = model or rates.model
    read = readings(program)
    motions = lay_out_motions(model, [reading.curve for reading in read])
    times, step_counts = plan_times(rates, read, motions, program.times, times, settings, since)
    steps = len(times) - 1
    watcher().limit("steps", steps, _STEPS_LOC)

    def reals(values: Array) -> Reals:
        return np.ascontiguousarray(values, dtype=settings.precision)

    parts: list[Part] = []
    for reading, count in zip(read, step_counts, strict=True):
        part = _plan_part(rates, model, reading, times[: count + 1], motions, parts, settings, with_tape)
        if reading.curve.is_converted:
            part = replace(part, couplings=reals(value_of(part_couplings(model, part, motions, times))))
        parts.append(part)
    noises = parts[-1].noises.stop
    keys = draws.replicate_keys(settings.seed, stream, min(REPLICATES[settings.generator], settings.paths))
    bridge = draws.brownian_bridge(times)
    periods = int(parts[0].stages[-1, Stage.FIRST_ALIVE])
    period_steps = _period_steps(rates.model.currencies[parts[0].curve.currency], settings)
    code_bounds = np.zeros(steps + 2, np.int32)
    code_bounds[1:] = program.times.searchsorted(times, "right")
    return Plan(
        times=times,
        steps_per_period=math.ceil(period_steps[:periods].sum() / periods),
        parts=tuple(parts),
        starts=reals(_starts(model, parts, program, len(keys))),
        keys=keys,
        directions=draws.sobol_directions(steps * (motions.total + noises) if settings.generator == "sobol" else 0),
        motion_layout=motions,
        noises=noises,
        bridge_nodes=bridge.nodes,
        bridge_weights=reals(bridge.weights),
        reflections=reals(np.empty((0, steps, motions.total))),
        quantile=reals(draws.quantile_table(settings.precision)),
        code=_with_state_rows(program, parts),
        code_bounds=code_bounds,
        constants=reals(program.constants),
        lists=program.lists,
        inputs=reals(np.concatenate([np.empty(0), *map(value_of, program.tables)])),
        register_count=program.register_count,
        output_count=program.output_count,
        tracked_count=sum(map(len, program.tables[: program.tracked_tables])),
    )


def _plan_part(
    rates: CurveState,
    joint_model: Model,
    reading: Reading,
    times: Array,
    motions: Motions,
    earlier: Sequence[Part],
    settings: Simulation,
    with_tape: bool,
) -> Part:
    """The part that follows those `earlier` ones, as yet with no couplings."""
    curve = reading.curve
    model = joint_model.currencies[curve.currency]
    assert rates.numeraire_index == 1 or not curve.is_converted, "a converted curve needs the base's spot measure"
    numeraire_index = 1 if curve.currency else rates.numeraire_index
    diffusion = diffusion_to_step(model)
    corrector = settings.scheme == "predictor_corrector" and not diffusion.has_exact_steps
    stages, tape_rows = make_timeline(reading, model, diffusion, times, numeraire_index, corrector)
    if earlier:
        stages[:, Stage.TAPE_ROW] += sum(part.tape_rows for part in earlier)
    steps = len(times) - 1
    count = int(stages[0, Stage.END_ALIVE])
    _check_size(model, settings, steps, count, motions.total if joint_model.others else model.factors)

    def reals(values: Array) -> Reals:
        return np.ascontiguousarray(values, dtype=settings.precision)

    with reserving(24 * steps * count * (model.factors + 1), _STEPS_LOC, "Use fewer steps, factors or dates."):
        root_lengths = tables.root_lengths(model, times, count)
        pseudo_roots = reals(tables.pseudo_roots(model, stages[1:, Stage.INTERVAL].astype(np.intp), root_lengths))
    return Part(
        curve=curve,
        stages=stages,
        state_layout=StateLayout.of(diffusion, count, model.factors, curve.is_converted),
        first_row=earlier[-1].rows.stop if earlier else 0,
        first_motion=motions.firsts[rates_driver(curve.currency)],
        first_noise=earlier[-1].noises.stop if earlier else 0,
        diffusion=diffusion,
        power=model.power,
        ceiling=SWAP_RATE_CEILING if diffusion is DiffusionKind.SWAP_RATES else RATE_CEILING,
        corrector=corrector,
        forward_constants=reals(tables.forward_constants(model, count)),
        step_constants=reals(tables.step_constants(model, times, numeraire_index, is_accruing(stages))),
        pseudo_roots=pseudo_roots,
        root_lengths=reals(root_lengths),
        smile_table=reals(tables.smile_table(model, times, numeraire_index, count)),
        count_thresholds=reals(jump_tables.count_thresholds(model, times, numeraire_index)),
        couplings=np.empty((steps, 0), settings.precision),
        tape_rows=max(tape_rows, 1) if with_tape else 0,
    )


def resumed_state(rates: CurveState, plan: Plan, program: Program) -> list[Expression]:
    """The expressions from which each row of the state must start, in a plan that takes up earlier paths."""
    time = float(plan.times[0])
    rows = [row for part in plan.parts for row in _resumed_rows(curve_of(rates, part.curve), part, time)]
    return [*rows, *program.carried]


def _resumed_rows(curve: CurveState, part: Part, time: float) -> list[Expression]:
    first_step = part.stages[min(part.steps, 1)]
    front = Front(int(first_step[Stage.FRONT]))
    moves_front = bool(front) or part.diffusion is DiffusionKind.SWAP_RATES
    first_moved = int(first_step[Stage.FIRST_ALIVE]) - moves_front
    forwards = [curve.row(time, i) if i >= first_moved else curve.zero for i in range(part.forward_count)]
    is_under_way = Front.ACCRUING in front and Front.OPENING not in front
    accruing = curve.accruing(time) if is_under_way else curve.zero
    layout = part.state_layout
    blocks = (Block.JUMP_SUMS, Block.VARIANCE_SUMS, Block.EXCHANGE)
    sums = [curve.row(time, row, block) for block in blocks for row in range(layout[block])]
    zero = [curve.zero]
    return [*forwards, accruing, curve.variance(time), *zero * layout.pending, *sums, *zero * layout.shocks]


def _check_one_model(rates: CurveState, program: Program) -> None:
    """A plan has one set of paths, so a payoff written for another model or numeraire would quietly get these.

    The Greeks' graph is on a traced copy of the pricing model, which has the same paths, and is allowed.
    """
    for graph in program.graphs:
        if not graph.curve.model.has_same_paths(rates.model):
            raise ValueError("a plan's outputs must all be written on one model")
        if graph.curve.numeraire_index != rates.numeraire_index:
            raise ValueError("a plan's outputs must all be deflated by one numeraire")


def _starts(model: Model, parts: Sequence[Part], program: Program, replicates: int) -> Array:
    """The state today, [1, state]; or [replicate, state] if the payoffs read numbers that vary by replicate."""
    first_by_replicate = parts[-1].rows.stop + len(program.carried)
    by_replicate = program.replicate_values
    starts = np.zeros((replicates if by_replicate else 1, first_by_replicate + len(by_replicate)))
    for part in parts:
        own = starts[:, part.rows]
        own[:, : part.forward_count] = value_of(model.currencies[part.curve.currency].states)[: part.forward_count]
        own[:, part.state_layout.rows(Block.VARIANCE)] = 1.0
    for row, values in enumerate(by_replicate, first_by_replicate):
        starts[:, row] = values if len(values) == replicates else np.resize(values, replicates)
    return starts


def _with_state_rows(program: Program, parts: Sequence[Part]) -> Integers:
    """Counts each row and each motion from the start of the plan's, where the program counts within its own curve."""
    code = program.code.copy()
    operations = code[:, Instruction.OPERATION]
    end = parts[-1].rows.stop
    first_rows = np.zeros((parts[-1].curve.number + 1, len(Block)), code.dtype)
    first_rows[:, Block.CARRIED :] = end, end + len(program.carried)
    for part in parts:
        first_rows[part.curve.number, : Block.CARRIED] = [part.first_row + row for row in part.state_layout.first_rows]
        if part.curve.number:
            is_own = program.curves == part.curve.number
            code[is_own & (operations == Operation.MOTION.value), Instruction.A] += part.first_motion
            code[is_own & (operations == Operation.BONDS.value), Instruction.TARGET] += part.first_row
    is_state = operations == Operation.STATE.value
    code[is_state, Instruction.A] += first_rows[program.curves[is_state], code[is_state, Instruction.B]]
    return code


def _period_steps(model: Model, settings: Simulation) -> Array:
    """The number of regular steps in each period."""
    return np.bincount(model.grid.interval_periods, regular_steps(model, settings)).astype(float)


def _check_size(model: Model, settings: Simulation, steps: int, count: int, draws_a_step: int) -> None:
    factors = model.factors
    excess = max(steps * draws_a_step / MAX_DRAWS_PER_PATH, steps * count * (factors + 1) / MAX_LOADINGS)
    if excess > 1:
        steps_a_period = int(_period_steps(model, settings).max())
        most = int(steps_a_period / excess)
        cure = f"at most {most} steps a period, or fewer" if most else "fewer"
        raise InputError(
            _STEPS_LOC,
            f"{steps_a_period} steps a period and the deals' dates make {steps:,} steps of {count} forwards and "
            f"{factors} factors, which is too large to hold. Use {cure} factors or dates.",
            "too_large",
        )
