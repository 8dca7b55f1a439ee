"""One currency's part of a plan: the tables with which a back end steps its forwards."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.model.scaled_loadings import ScaledLoadings
from engine.payoffs.curve_state import CurveKey
from engine.payoffs.expression import Block
from engine.simulation import jump_tables, tables
from engine.simulation.columns import Front, JumpColumn, JumpNoise, JumpSweep, SplineColumn, Stage
from engine.simulation.splines import stepping_splines
from engine.simulation.state_layout import StateLayout
from engine.simulation.types import Integers, Reals
from engine.tracing import is_traced, value_of

# A lognormal forward can explode in the spot measure. Here its bonds are long since worthless, and all stays finite.
RATE_CEILING = 1e8
SWAP_RATE_CEILING = 2.0  # these compound into annuities, which must stay finite too

SWEPT_CONSTANTS = 3  # of each step: a stochastic variance's `VarianceConstants`, or the jumps' `JumpSweep`


class PartTables(NamedTuple):
    """The tables of a `Part` that differ between markets. Each has a first axis [market], or [1] if they share it."""

    forward_constants: Reals
    step_constants: Reals
    pseudo_roots: Reals
    smile_table: Reals
    count_thresholds: Reals
    couplings: Reals


class PartResults(NamedTuple):
    """The derivatives by a part's own inputs, or how many there are, or where they start among a plan's results."""

    states: int  # today's, [forward]
    step_constants: int  # those of a stochastic variance or of jumps, [step, SWEPT_CONSTANTS]
    volatility: int  # the loadings, then the smile's inputs, [interval, forward, width]; or scales [forward]
    couplings: int  # [step, column]


@dataclass(frozen=True)
class Part:
    """The steps of one simulated curve. They are the plan's first so many, up to the last that a payoff reads it at.

    Its rows of the state, its motions and its noises are runs of the plan's, and its stages name its rows of the tape.
    """

    curve: CurveKey
    stages: Integers  # [step + 1, Stage]
    state_layout: StateLayout
    first_row: int
    first_motion: int
    first_noise: int

    # The model. `tables.py` makes these.
    diffusion: DiffusionKind
    power: float
    ceiling: float
    corrector: bool
    forward_constants: Reals  # [forward, ForwardConstant]
    step_constants: Reals  # [step, StepConstant]
    pseudo_roots: Reals  # [step, forward, factor + 1]: g sqrt(dt), then -|g|^2 dt / 2
    root_lengths: Reals  # [step, forward]: a step's pseudo-roots over its interval's loadings
    smile_table: Reals  # [interval, forward, SkewColumn, JumpColumn, SplineColumn and coefficients, or nothing]
    count_thresholds: Reals  # [step, count]: a draw above one means more jumps than that; no columns with no jumps
    couplings: Reals  # [step, column], from `couplings.py`; no columns unless the curve is a converted one

    markets: PartTables | None = None

    # The adjoint.
    tape_rows: int = 0  # 0 if there is none
    volatility_width: int = 0  # a forward's derivatives in each interval; 0 if only the curves are traced
    by_scales: bool = False  # whether a forward has just one, by a factor on all its loadings, over all the intervals
    sweeps_couplings: bool = False

    @property
    def steps(self) -> int:
        """The number of its time steps."""
        return len(self.pseudo_roots)

    @property
    def intervals(self) -> int:
        """The number of the volatility's intervals that it enters."""
        return len(self.smile_table)

    @property
    def factors(self) -> int:
        """The number of Brownian motions that drive the forwards."""
        return int(self.pseudo_roots.shape[2]) - 1

    @property
    def motions(self) -> slice:
        """The part's own among the plan's motions: the factors', and then a stochastic variance's."""
        return slice(self.first_motion, self.first_motion + self.factors + (self.diffusion is DiffusionKind.STOCHASTIC))

    @property
    def noises(self) -> slice:
        """The part's own among a step's other draws: any of `JumpNoise`, or else one if an overnight rate accrues."""
        count = int(self.is_accruing)
        if self.diffusion is DiffusionKind.JUMPS:
            count = len(JumpNoise) if count else int(JumpNoise.DIFFUSION)
        return slice(self.first_noise, self.first_noise + count)

    @property
    def rows(self) -> slice:
        """The part's own among the rows of a path's state."""
        return slice(self.first_row, self.first_row + sum(self.state_layout))

    @property
    def exchange_row(self) -> int:
        """Where its own rows hold the logarithm of M, which its shocks follow. It is 0 if it has none."""
        return self.state_layout.rows(Block.EXCHANGE).start if self.curve.is_converted else 0

    @property
    def forward_count(self) -> int:
        """The number of its forwards in a path's state."""
        return len(self.forward_constants)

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
        return is_accruing(self.stages)

    @property
    def smile_width(self) -> int:
        """The number of inputs in a row of `smile_table` which have derivatives: the skew, the jumps or a spline's."""
        if self.diffusion is DiffusionKind.JUMPS:
            return len(JumpColumn)
        if self.diffusion is DiffusionKind.STOCHASTIC:
            return 1
        return max(self.table_width - len(SplineColumn), 0)

    @property
    def result_counts(self) -> PartResults:
        """How many derivatives of each kind an adjoint finds for it."""
        has_constants = self.diffusion in (DiffusionKind.STOCHASTIC, DiffusionKind.JUMPS)
        sweeps_constants = has_constants and self.volatility_width > 0 and not self.by_scales
        return PartResults(
            states=self.forward_count,
            step_constants=self.steps * SWEPT_CONSTANTS * sweeps_constants,
            volatility=(1 if self.by_scales else self.intervals) * self.forward_count * self.volatility_width,
            couplings=self.couplings.size * self.sweeps_couplings,
        )

    @property
    def market_tables(self) -> PartTables:
        """The part's tables in the markets in which the paths are run."""
        return self.markets or PartTables(*(getattr(self, name)[None] for name in PartTables._fields))

    @property
    def market_strides(self) -> tuple[int, ...]:
        """For each of those tables, how many numbers apart the markets' are. It is 0 where they share one."""
        if self.markets is None:
            return (0,) * len(PartTables._fields)
        return tuple(table[0].size * (len(table) > 1) for table in self.markets)

    def in_market(self, number: int) -> "Part":
        """The part in one of those markets alone."""
        if self.markets is None:
            return self
        own = {name: table[number % len(table)] for name, table in self.markets._asdict().items()}
        return replace(self, markets=None, **own)

    def sweeping(self, model: Model) -> "Part":
        """The part with the derivatives by the volatility that its currency's model, which is traced, asks for."""
        if isinstance(model.loadings, ScaledLoadings) and can_sweep_by_scales(model):
            return replace(self, volatility_width=1, by_scales=True)
        if any(map(is_traced, model.volatility_arrays.values())):
            return replace(self, volatility_width=self.factors + self.smile_width)
        return self

    def volatility_seeds(
        self, model: Model, times: Array, values: Array, constants_bar: Array, volatility_bar: Array
    ) -> list[tuple[Array, Array]]:
        """Pairs each input of its currency's volatility with the derivatives by it, as `tracing.gradients` takes them.

        times: the plan's. values: [replicate, 1], those that were differentiated. The others are [replicate, result].
        """
        count = self.forward_count
        if not self.volatility_width:
            return []
        if self.by_scales:
            assert isinstance(model.loadings, ScaledLoadings)
            return [(model.loadings.scales[:count], volatility_bar)]

        times = times[: self.steps + 1]
        factors = self.factors
        volatility_bar = volatility_bar.reshape(len(values), self.intervals, count, self.volatility_width)
        seeds = [(model.loadings[: self.intervals, :count], volatility_bar[..., :factors])]
        constants_bar = np.moveaxis(constants_bar.reshape(len(values), -1, SWEPT_CONSTANTS), 2, 0)
        if model.surface is not None:
            seeds.append((stepping_splines(model, times, count), volatility_bar[..., factors:]))
        if model.stochastic is not None and self.steps:
            seeds.append((model.stochastic.skews[: self.intervals, :count], volatility_bar[..., factors]))
            seeds += zip(tables.variance_constants(model, times), constants_bar, strict=True)
        if model.jumps is not None and self.steps:
            jumps = jump_tables.forward_jumps(model, self.numeraire_index, self.intervals, count)
            seeds += zip(jumps, np.moveaxis(volatility_bar[..., factors:], 3, 0), strict=True)
            seeds += self._jump_step_seeds(model, times, values, constants_bar)
        return seeds

    @property
    def numeraire_index(self) -> int:
        """The grid date at which its numeraire's bond matures, for a plan that starts today."""
        return int(self.stages[0, Stage.NUMERAIRE])

    def _jump_step_seeds(self, model: Model, times: Array, values: Array, sums: Array) -> list[tuple[Array, Array]]:
        """sums: [JumpSweep, replicate, step].

        A replicate's payoffs are centred on the others' mean, which takes noise out of it and adds no bias.
        """
        centres = (values.sum() - values) / max(len(values) - 1, 1)
        covariances = sums[JumpSweep.SCORED_PAYOFF] - centres * sums[JumpSweep.SCORE]
        counts = jump_tables.expected_counts(model, times, self.numeraire_index)
        return [
            (counts, covariances / np.maximum(value_of(counts), 1e-300)),
            (jump_tables.overnight_drifts(model, times), sums[JumpSweep.OVERNIGHT_DRIFT]),
        ]


def is_accruing(stages: Integers) -> bool:
    """Whether any of those stages moves an overnight rate."""
    return bool((stages[:, Stage.FRONT] & Front.ACCRUING.value).any())


def can_sweep_by_scales(model: Model) -> bool:
    """Whether a vega needs only a scale for each forward. The splines of a surface depend on the loadings too."""
    return model.surface is None


def diffusion_to_step(model: Model) -> DiffusionKind:
    """The kind of step that the kernel takes for the model."""
    is_gaussian = np.abs(model.shifts * model.grid.accruals - 1).max() < 1e-14
    return DiffusionKind.GAUSSIAN if model.diffusion is DiffusionKind.SHIFTED and is_gaussian else model.diffusion
