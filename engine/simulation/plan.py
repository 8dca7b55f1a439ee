"""Everything that a back end needs, as flat arrays.

    grid date      T[0]=0      T[1]        T[2]        T[3]
                   |-----------|-----------|-----------|
    forward            L[0]        L[1]        L[2]
    stage          0     1     2     3     4                  with two steps a period

Stage 0 runs the payoff instructions that are known today. Every later stage takes one step, then runs the
instructions that have become known.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.products.expression import Expression, Operation
from engine.simulation import draws
from engine.simulation.program import Program, compile_program
from engine.simulation.types import Bits, Integers, Reals
from schemas.base import InputError
from schemas.pricing import Simulation

# A lognormal forward can explode in the spot measure. Here its bonds are long since worthless, and all stays finite.
RATE_CEILING = 1e8

# The standard error is the spread between replicates. Sobol gains from few, long ones; pseudo does not.
REPLICATES = {"sobol": 32, "pseudo": 128}

MAX_DRAWS_PER_PATH = 200_000
MAX_LOADINGS = 40_000_000
_MAX_DEFAULT_STEPS = 16
_STEP_VARIANCE = 0.0625  # of a log forward: 25% over a year, or 50% over a quarter


@dataclass(frozen=True)
class Plan:
    """Reals are in the simulation's precision, and every array is contiguous.

    A row of `stages` is (first, pivot, count, begin, end): step the forwards first <= i < count, of which those below
    `pivot` end by the numeraire's maturity, then run the instructions begin <= k < end.
    """

    forwards: Reals  # [forward], today
    accruals: Reals  # [forward]
    shifts: Reals  # [forward]
    loadings: Reals  # [step, forward, factor + 1]: g sqrt(dt), then -|g|^2 dt / 2
    stages: Integers  # [step + 1, 5]
    steps_per_period: int
    corrector: bool

    keys: Bits  # [replicate, 2]
    directions: Bits  # [Sobol dimension, bit]; dimension = bridge row * factors + factor
    bridge_nodes: Integers  # [step, 3]
    bridge_weights: Reals  # [step, 3]
    quantile: Reals

    code: Integers  # [instruction, 4]
    constants: Reals  # [instruction, 2]
    register_count: int
    output_count: int

    @property
    def steps(self) -> int:
        return len(self.loadings)

    @property
    def factors(self) -> int:
        return int(self.loadings.shape[2]) - 1


def make_plan(model: Model, outputs: Sequence[Expression], numeraire_maturity: int, settings: Simulation) -> Plan:
    """The plan that gives each output on each path, in the measure of the bond maturing at that grid date."""
    program = compile_program(outputs)
    periods = int(program.nodes[-1])
    counts = _forwards_needed(program, periods, numeraire_maturity)
    count = int(counts[0])
    substeps = settings.steps_per_period or _default_steps(model, periods, count, settings.scheme)
    steps = periods * substeps
    _check_size(steps, count, model.factors, substeps)

    loadings = np.empty((steps, count, model.factors + 1))
    stages = np.zeros((steps + 1, 5), np.int32)
    ends = np.searchsorted(program.nodes, np.arange(periods + 1), side="right")
    stages[0, 4] = ends[0]
    for period in range(periods):
        first, begin = period + 1, ends[period]
        times = np.linspace(model.grid.times[period], model.grid.times[first], substeps + 1).tolist()
        for step, (start, end) in enumerate(pairwise(times), period * substeps):
            loadings[step, :, :-1] = model.step_loadings(period, start, end)[:count]
            stages[step + 1] = first, max(first, numeraire_maturity), max(first, counts[first]), begin, begin
        stages[first * substeps, 4] = ends[first]
    loadings[..., -1] = -0.5 * np.square(loadings[..., :-1]).sum(axis=2)

    def reals(values: Array) -> Reals:
        return np.ascontiguousarray(values, dtype=settings.precision)

    bridge_nodes, bridge_weights = draws.brownian_bridge(steps)
    return Plan(
        forwards=reals(model.forwards[:count]),
        accruals=reals(model.grid.accruals[:count]),
        shifts=reals(model.shifts[:count]),
        loadings=reals(loadings),
        stages=stages,
        steps_per_period=substeps,
        corrector=settings.scheme == "predictor_corrector",
        keys=draws.replicate_keys(settings.seed, min(REPLICATES[settings.generator], settings.paths)),
        directions=draws.sobol_directions(steps * model.factors if settings.generator == "sobol" else 0),
        bridge_nodes=bridge_nodes[:steps],
        bridge_weights=reals(bridge_weights[:steps]),
        quantile=reals(draws.quantile_table(settings.precision)),
        code=program.code,
        constants=reals(program.constants),
        register_count=program.register_count,
        output_count=program.output_count,
    )


def _forwards_needed(program: Program, periods: int, numeraire_maturity: int) -> Integers:
    """[node]: how many forwards must be right at each grid date, for the payoffs from then on and for the drift."""
    counts = np.full(periods + 1, max(numeraire_maturity, 1), np.int32)
    reads = program.code[:, 0] == Operation.FORWARD
    np.maximum.at(counts, program.nodes[reads], program.code[reads, 2] + 1)
    return np.maximum.accumulate(counts[::-1])[::-1]


def _default_steps(model: Model, periods: int, count: int, scheme: str) -> int:
    """The error of a frozen drift grows with a step's variance, so bound that. Euler needs finer steps."""
    variances = np.array([model.variances(node)[:count] for node in range(periods + 1)])
    largest = float(np.diff(variances, axis=0).max(initial=0.0))
    steps = min(max(math.ceil(largest / _STEP_VARIANCE - 1e-9), 1), _MAX_DEFAULT_STEPS)
    return steps if scheme == "predictor_corrector" else 4 * steps


def _check_size(steps: int, count: int, factors: int, substeps: int) -> None:
    excess = max(steps * factors / MAX_DRAWS_PER_PATH, steps * count * (factors + 1) / MAX_LOADINGS)
    if excess > 1:
        cure = f"at most {int(substeps / excess)} steps a period, or fewer" if substeps >= excess else "fewer"
        raise InputError(
            ("simulation", "steps_per_period"),
            f"{substeps} steps a period make {steps:,} steps of {count} forwards and {factors} factors, "
            f"which is too large to hold. Use {cure} factors.",
            "too_large",
        )
