"""A simulation's plan: everything that a back end needs, as flat arrays.

    grid date      today       T[1]        T[2]        T[3]
                   |-----------|--------x--|-----------|
    forward            L[0]        L[1]        L[2]
    stage          0     1     2     3  4  5                  with two steps a period, and a fixing at x

Stage 0 runs the payoff instructions that are known at the start. Every later stage takes one step, and then runs the
instructions that have become known.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.lazy import cached_property
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.model.scaled_loadings import ScaledLoadings
from engine.model.volatility import MAX_LOADINGS
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Block, Expression, Operation
from engine.simulation import draws, jump_tables, tables
from engine.simulation.columns import Front, Instruction, JumpColumn, JumpNoise, JumpSweep, SplineColumn, Stage
from engine.simulation.program import Program, compile_program
from engine.simulation.splines import stepping_splines
from engine.simulation.state_layout import StateLayout
from engine.simulation.timeline import make_timeline, regular_steps, step_times
from engine.simulation.types import Bits, Integers, Reals
from engine.tracing import is_traced, value_of
from engine.watch import reserving, watcher
from schemas.base import InputError
from schemas.pricing import Simulation

# A lognormal forward can explode in the spot measure. Here its bonds are long since worthless, and all stays finite.
RATE_CEILING = 1e8
_SWAP_RATE_CEILING = 2.0  # these compound into annuities, which must stay finite too

# The standard error is the spread between replicates. Sobol gains from few, long ones; pseudo does not.
REPLICATES = {"sobol": 32, "pseudo": 128}

SWEPT_CONSTANTS = 3  # of each step: a stochastic variance's `VarianceConstants`, or the jumps' `JumpSweep`

MAX_DRAWS_PER_PATH = 200_000
_MAX_TAPE_ROWS = 2_000_000
_STEPS_LOC = ("simulation", "steps_per_period")


class ResultLayout(NamedTuple):
    """The length of each part of a plan's results, in their order.

    Every part after the outputs is the derivative of the last output by something, and only an adjoint plan has them.
    """

    outputs: int  # [market, output]
    states: int = 0  # today's, [forward]
    tracked: int = 0  # the program's inputs that depend on the curves
    step_constants: int = 0  # those of a stochastic variance or of jumps, [step, SWEPT_CONSTANTS]
    volatility: int = 0  # the loadings, then the smile's inputs, [interval, forward, width]; or scales [forward]


class MarketTables(NamedTuple):
    """The tables of a `Plan` that differ between markets. Each has a first axis [market], or [1] if they share it."""

    starts: Reals
    inputs: Reals
    forward_constants: Reals
    step_constants: Reals
    pseudo_roots: Reals
    smile_table: Reals
    count_thresholds: Reals


@dataclass(frozen=True)
class Plan:
    """One simulation, ready for any back end. Reals are in the simulation's precision, and arrays are contiguous."""

    times: Array  # [step + 1]
    stages: Integers  # [step + 1, Stage]
    steps_per_period: int  # the mean over the periods entered, less the steps that the payoffs' dates add
    state_layout: StateLayout

    # The model. `tables.py` makes these.
    diffusion: DiffusionKind
    power: float
    ceiling: float
    corrector: bool
    starts: Reals  # [1 or replicate, state]
    forward_constants: Reals  # [forward, ForwardConstant]
    step_constants: Reals  # [step, StepConstant]
    pseudo_roots: Reals  # [step, forward, factor + 1]: g sqrt(dt), then -|g|^2 dt / 2
    root_lengths: Reals  # [step, forward]: a step's pseudo-roots over its interval's loadings
    smile_table: Reals  # [interval, forward, SkewColumn, JumpColumn, SplineColumn and coefficients, or nothing]
    count_thresholds: Reals  # [step, count]: a draw above one means more jumps than that; no columns with no jumps

    # The draws. `draws.py` makes these.
    keys: Bits  # [replicate, 2]
    directions: Bits  # [Sobol dimension, bit]; dimension = bridge row * motions + motion, and then the noises
    motions: int  # Brownian motions: the factors', and then a stochastic variance's
    noises: int  # draws a step besides those: any of `JumpNoise`, or else 1 if an overnight rate accrues
    bridge_nodes: Integers  # [step, 3]
    bridge_weights: Reals  # [step, 3]
    reflections: Reals  # [reflection, step, motion]: each in turn takes the bridge's normals z to z - v (v . z)
    quantile: Reals

    # The payoffs, from a `Program`.
    code: Integers  # [instruction, Instruction]
    constants: Reals  # [instruction, 2]
    lists: Integers
    inputs: Reals
    register_count: int
    output_count: int
    per_path: bool = False  # whether a chunk gives each path's outputs, in place of their sums

    # If there are any, each path is run in each of these markets, in place of the plan's own. `markets.py` makes them.
    markets: MarketTables | None = None

    # The adjoint, which finds the derivatives of the last output.
    tape_rows: int = 0  # 0 if there is no adjoint
    tracked_count: int = 0  # how many of the first inputs it finds the derivatives by
    volatility_width: int = 0  # a forward's derivatives in each interval; 0 if only the curves are traced
    by_scales: bool = False  # whether a forward has just one, by a factor on all its loadings, over all the intervals
    shock_outputs: int = 0  # 0, or how many of the last outputs are the derivatives by the shocks, [step, factor]

    @property
    def market_count(self) -> int:
        """The number of markets in which each path is run."""
        return len(self.markets.starts) if self.markets else 1

    @property
    def market_tables(self) -> MarketTables:
        """The tables of those markets."""
        return self.markets or MarketTables(*(getattr(self, name)[None] for name in MarketTables._fields))

    @property
    def market_strides(self) -> tuple[int, ...]:
        """For each of those tables, how many numbers apart the markets' are. It is 0 where they share one."""
        if self.markets is None:
            return (0,) * len(MarketTables._fields)
        return tuple(table[0].size * (len(table) > 1) for table in self.markets)

    def with_replicates(self, chosen: range) -> "Plan":
        """The plan of those replicates alone."""
        if len(self.starts) == 1:
            return replace(self, keys=self.keys[chosen])
        markets = self.markets and self.markets._replace(starts=self.markets.starts[:, chosen].copy())
        return replace(self, keys=self.keys[chosen], starts=self.starts[chosen], markets=markets)

    def in_market(self, number: int) -> "Plan":
        """The plan of one of those markets alone."""
        tables = {name: table[number % len(table)] for name, table in self.market_tables._asdict().items()}
        return replace(self, markets=None, **tables)

    @property
    def steps(self) -> int:
        """The number of time steps."""
        return len(self.pseudo_roots)

    @property
    def periods(self) -> int:
        """The number of the grid's periods that the simulation enters."""
        return int(self.stages[-1, Stage.FIRST_ALIVE])

    @property
    def intervals(self) -> int:
        """The number of the volatility's intervals that the simulation enters."""
        return len(self.smile_table)

    @property
    def factors(self) -> int:
        """The number of Brownian motions that drive the forwards."""
        return int(self.pseudo_roots.shape[2]) - 1

    @property
    def forward_count(self) -> int:
        """The number of forwards in a path's state."""
        return len(self.forward_constants)

    @property
    def state_count(self) -> int:
        """The length of a path's state."""
        return int(self.starts.shape[1])

    @property
    def replicates(self) -> int:
        """The number of independent randomisations of the draws."""
        return len(self.keys)

    @property
    def table_width(self) -> int:
        """The length of a forward's row of `smile_table`."""
        return int(self.smile_table.shape[2])

    @property
    def threshold_count(self) -> int:
        """The length of a step's row of `count_thresholds`, in the markets in which the paths are run."""
        return int((self.markets or self).count_thresholds.shape[-1])

    @property
    def is_accruing(self) -> bool:
        """Whether any step moves an overnight rate."""
        return _is_accruing(self.stages)

    @property
    def smile_width(self) -> int:
        """The number of inputs in a row of `smile_table` which have derivatives: the skew, the jumps or a spline's."""
        if self.diffusion is DiffusionKind.JUMPS:
            return len(JumpColumn)
        if self.diffusion is DiffusionKind.STOCHASTIC:
            return 1
        return max(self.table_width - len(SplineColumn), 0)

    @property
    def draw_rows(self) -> int:
        """The length of a path's draws: its motions at each time, then its noises at each step."""
        return (self.steps + 1) * self.motions + self.steps * self.noises

    @cached_property
    def result_layout(self) -> ResultLayout:
        """The parts of the results that a chunk gives for each replicate."""
        if not self.tape_rows:
            return ResultLayout(self.market_count * self.output_count)
        assert self.markets is None, "an adjoint runs in one market"
        has_constants = self.diffusion in (DiffusionKind.STOCHASTIC, DiffusionKind.JUMPS)
        return ResultLayout(
            outputs=self.output_count,
            states=self.forward_count,
            tracked=self.tracked_count,
            step_constants=self.steps
            * SWEPT_CONSTANTS
            * (has_constants and self.volatility_width > 0 and not self.by_scales),
            volatility=(1 if self.by_scales else self.intervals) * self.forward_count * self.volatility_width,
        )

    @property
    def result_count(self) -> int:
        """The number of results that a chunk gives for each replicate. The outputs come first."""
        return sum(self.result_layout)


def make_plan(rates: CurveState, outputs: Sequence[Expression], settings: Simulation, stream: int = 0) -> Plan:
    """Plans the simulation that gives each output on each path. Each `stream` has draws of its own."""
    return plan_program(rates, compile_program(outputs), settings, stream)


class AdjointPlan(NamedTuple):
    """A plan that also gives the derivatives of its last output, with its program and that output's curve."""

    plan: Plan
    program: Program
    state: CurveState

    def seeds(self, means: Array) -> list[tuple[Array, Array]]:
        """Pairs each input of the plan with the derivatives by it, as `tracing.gradients` takes them.

        means: the plan's results [replicate, result], as means over each replicate's paths.
        """
        plan = self.plan
        model = self.state.model
        count = plan.forward_count
        layout = plan.result_layout
        outputs, states_bar, tracked_bar, constants_bar, volatility_bar = _columns(means, layout)
        tracked = self.program.tables[: self.program.tracked_tables]
        seeds = [
            (model.states[:count], states_bar),
            *zip(tracked, _columns(tracked_bar, map(len, tracked)), strict=True),
        ]
        if not plan.volatility_width:
            return seeds
        if plan.by_scales:
            assert isinstance(model.loadings, ScaledLoadings)
            return [*seeds, (model.loadings.scales[:count], volatility_bar)]

        volatility_bar = volatility_bar.reshape(len(means), plan.intervals, count, plan.volatility_width)
        seeds.append((model.loadings[: plan.intervals, :count], volatility_bar[..., : plan.factors]))
        constants_bar = np.moveaxis(constants_bar.reshape(len(means), -1, SWEPT_CONSTANTS), 2, 0)
        if model.surface is not None:
            seeds.append((stepping_splines(model, plan.times, count), volatility_bar[..., plan.factors :]))
        if model.stochastic is not None and plan.steps:
            seeds.append((model.stochastic.skews[: plan.intervals, :count], volatility_bar[..., plan.factors]))
            seeds += zip(tables.variance_constants(model, plan.times), constants_bar, strict=True)
        if model.jumps is not None and plan.steps:
            jumps = jump_tables.forward_jumps(model, self.state.numeraire_index, plan.intervals, count)
            seeds += zip(jumps, np.moveaxis(volatility_bar[..., plan.factors :], 3, 0), strict=True)
            seeds += self._jump_step_seeds(outputs[:, -1:], constants_bar)
        return seeds

    def _jump_step_seeds(self, values: Array, sums: Array) -> list[tuple[Array, Array]]:
        """values: [replicate, 1], the last output's. sums: [JumpSweep, replicate, step].

        A replicate's payoffs are centred on the others' mean, which takes noise out of it and adds no bias.
        """
        model = self.state.model
        centres = (values.sum() - values) / max(len(values) - 1, 1)
        covariances = sums[JumpSweep.SCORED_PAYOFF] - centres * sums[JumpSweep.SCORE]
        counts = jump_tables.expected_counts(model, self.plan.times, self.state.numeraire_index)
        return [
            (counts, covariances / np.maximum(value_of(counts), 1e-300)),
            (jump_tables.overnight_drifts(model, self.plan.times), sums[JumpSweep.OVERNIGHT_DRIFT]),
        ]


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
    if isinstance(rates.model.loadings, ScaledLoadings) and can_sweep_by_scales(rates.model):
        plan = replace(plan, volatility_width=1, by_scales=True)
    elif any(map(is_traced, rates.model.volatility_arrays.values())):
        plan = replace(plan, volatility_width=plan.factors + plan.smile_width)
    return AdjointPlan(plan, program, rates)


def can_sweep_by_scales(model: Model) -> bool:
    """Whether a vega needs only a scale for each forward. The splines of a surface depend on the loadings too."""
    return model.surface is None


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
    """Plans a compiled program on the paths of `rates`, from the time `since`. The plan steps to `times` too.

    model: one on the same grid, to step in place of that of `rates`. The caller must then bind the program's inputs.
    """
    _check_one_model(rates, program)
    model = model or rates.model
    diffusion = diffusion_to_step(model)
    corrector = settings.scheme == "predictor_corrector" and not diffusion.has_exact_steps
    interval_steps = regular_steps(model, settings)
    observed = program.times if times is None else np.append(program.times, times)
    times = step_times(model.grid, observed, interval_steps, since)
    stages, tape_rows = make_timeline(program, model, diffusion, times, rates.numeraire_index, corrector)
    steps = len(times) - 1
    count = int(stages[0, Stage.END_ALIVE])
    period_steps = np.bincount(model.grid.interval_periods, interval_steps)
    _check_size(steps, count, model.factors, int(period_steps.max()))

    def reals(values: Array) -> Reals:
        return np.ascontiguousarray(values, dtype=settings.precision)

    with reserving(24 * steps * count * (model.factors + 1), _STEPS_LOC, "Use fewer steps, factors or dates."):
        root_lengths = tables.root_lengths(model, times, count)
        pseudo_roots = reals(tables.pseudo_roots(model, stages[1:, Stage.INTERVAL].astype(np.intp), root_lengths))
    is_accruing = _is_accruing(stages)
    noises = int(is_accruing)
    if diffusion is DiffusionKind.JUMPS:
        noises = len(JumpNoise) if is_accruing else int(JumpNoise.DIFFUSION)
    motions = model.factors + int(diffusion is DiffusionKind.STOCHASTIC)
    keys = draws.replicate_keys(settings.seed, stream, min(REPLICATES[settings.generator], settings.paths))
    bridge = draws.brownian_bridge(times)
    periods = int(stages[-1, Stage.FIRST_ALIVE])
    layout = StateLayout.of(program, diffusion, count, model.factors)
    return Plan(
        times=times,
        stages=stages,
        steps_per_period=math.ceil(period_steps[:periods].sum() / periods),
        state_layout=layout,
        diffusion=diffusion,
        power=model.power,
        ceiling=_SWAP_RATE_CEILING if diffusion is DiffusionKind.SWAP_RATES else RATE_CEILING,
        corrector=corrector,
        starts=reals(_starts(model, layout, program.replicate_values, len(keys))),
        forward_constants=reals(tables.forward_constants(model, count)),
        step_constants=reals(tables.step_constants(model, times, rates.numeraire_index, is_accruing)),
        pseudo_roots=pseudo_roots,
        root_lengths=reals(root_lengths),
        smile_table=reals(tables.smile_table(model, times, rates.numeraire_index, count)),
        count_thresholds=reals(jump_tables.count_thresholds(model, times, rates.numeraire_index)),
        keys=keys,
        directions=draws.sobol_directions(steps * (motions + noises) if settings.generator == "sobol" else 0),
        motions=motions,
        noises=noises,
        bridge_nodes=bridge.nodes,
        bridge_weights=reals(bridge.weights),
        reflections=reals(np.empty((0, steps, motions))),
        quantile=reals(draws.quantile_table(settings.precision)),
        code=_with_state_rows(program.code, layout),
        constants=reals(program.constants),
        lists=program.lists,
        inputs=reals(np.concatenate([np.empty(0), *map(value_of, program.tables)])),
        register_count=program.register_count,
        output_count=program.output_count,
        tape_rows=max(tape_rows, 1) if with_tape else 0,
        tracked_count=sum(map(len, program.tables[: program.tracked_tables])),
    )


def resumed_state(rates: CurveState, plan: Plan, program: Program) -> list[Expression]:
    """The expressions from which each row of the state must start, in a plan that takes up earlier paths."""
    time = float(plan.times[0])
    first_step = plan.stages[min(plan.steps, 1)]
    front = Front(int(first_step[Stage.FRONT]))
    moves_front = bool(front) or plan.diffusion is DiffusionKind.SWAP_RATES
    first_moved = int(first_step[Stage.FIRST_ALIVE]) - moves_front
    forwards = [rates.graph.state(time, i) if i >= first_moved else rates.zero for i in range(plan.forward_count)]
    is_accruing = Front.ACCRUING in front and Front.OPENING not in front
    accruing = rates.accruing(time) if is_accruing else rates.zero
    layout = plan.state_layout
    pending = [rates.zero] * layout.pending
    blocks = (Block.JUMP_SUMS, Block.VARIANCE_SUMS)
    sums = [rates.graph.state(time, row, block) for block in blocks for row in range(layout[block])]
    return [*forwards, accruing, rates.variance(time), *pending, *sums, *program.carried]


def _check_one_model(rates: CurveState, program: Program) -> None:
    """A plan has one set of paths, so a payoff written for another model or numeraire would quietly get these.

    The Greeks' graph is on a traced copy of the pricing model, which has the same paths, and is allowed.
    """
    for graph in program.graphs:
        if not graph.curve.model.has_same_paths(rates.model):
            raise ValueError("a plan's outputs must all be written on one model")
        if graph.curve.numeraire_index != rates.numeraire_index:
            raise ValueError("a plan's outputs must all be deflated by one numeraire")


def diffusion_to_step(model: Model) -> DiffusionKind:
    """The kind of step that the kernel takes for the model."""
    is_gaussian = np.abs(model.shifts * model.grid.accruals - 1).max() < 1e-14
    return DiffusionKind.GAUSSIAN if model.diffusion is DiffusionKind.SHIFTED and is_gaussian else model.diffusion


def _is_accruing(stages: Integers) -> bool:
    return bool((stages[:, Stage.FRONT] & Front.ACCRUING.value).any())


def _starts(model: Model, layout: StateLayout, replicate_values: Sequence[Array], replicates: int) -> Array:
    """The state today, [1, state]; or [replicate, state] if the payoffs read numbers that vary by replicate."""
    starts = np.zeros((replicates if replicate_values else 1, sum(layout)))
    starts[:, : layout.forwards] = value_of(model.states)[: layout.forwards]
    starts[:, layout.rows(Block.VARIANCE)] = 1.0
    for row, values in enumerate(replicate_values, layout.rows(Block.REPLICATE).start):
        starts[:, row] = values if len(values) == replicates else np.resize(values, replicates)
    return starts


def _with_state_rows(code: Integers, layout: StateLayout) -> Integers:
    """Counts each state's row from the start of the whole state, where the program counts from that of its block."""
    code = code.copy()
    is_state = code[:, Instruction.OPERATION] == Operation.STATE.value
    code[is_state, Instruction.A] += np.array(layout.first_rows, code.dtype)[code[is_state, Instruction.B]]
    return code


def _columns(table: Array, widths: Iterable[int]) -> list[Array]:
    """The table's columns, in consecutive runs of those widths."""
    return [table[:, start:end] for start, end in pairwise([0, *accumulate(widths)])]


def _check_size(steps: int, count: int, factors: int, steps_a_period: int) -> None:
    watcher().limit("steps", steps, _STEPS_LOC)
    excess = max(steps * factors / MAX_DRAWS_PER_PATH, steps * count * (factors + 1) / MAX_LOADINGS)
    if excess > 1:
        most = int(steps_a_period / excess)
        cure = f"at most {most} steps a period, or fewer" if most else "fewer"
        raise InputError(
            _STEPS_LOC,
            f"{steps_a_period} steps a period and the deals' dates make {steps:,} steps of {count} forwards and "
            f"{factors} factors, which is too large to hold. Use {cure} factors or dates.",
            "too_large",
        )
