"""A simulation's plan: everything that a back end needs, as flat arrays.

    grid date      today       T[1]        T[2]        T[3]
                   |-----------|--------x--|-----------|
    forward            L[0]        L[1]        L[2]
    stage          0     1     2     3  4  5                  with two steps a period, and a fixing at x

Stage 0 runs the payoff instructions that are known at the start. Every later stage takes one step, and then runs the
instructions that have become known. A plan has a `Part` for each curve that its payoffs read, which is usually one.
"""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.lazy import cached_property
from engine.model.model import Model
from engine.simulation.couplings import Motions
from engine.simulation.part import Part, PartResults
from engine.simulation.types import Bits, Integers, Reals


class ResultLayout(NamedTuple):
    """The length of each run of a plan's results, in their order.

    Every run after the outputs is the derivative of the last output by something, and only an adjoint plan has them.
    One that has the name of a `PartResults` holds those of each part in turn.
    """

    outputs: int  # [market, output]
    states: int = 0
    tracked: int = 0  # the program's inputs that depend on the curves
    step_constants: int = 0
    volatility: int = 0
    couplings: int = 0


class MarketTables(NamedTuple):
    """The tables of a `Plan` itself that differ between markets. Each has a first axis [market]."""

    starts: Reals
    inputs: Reals


@dataclass(frozen=True)
class Plan:
    """One simulation, ready for any back end. Reals are in the simulation's precision, and arrays are contiguous."""

    times: Array  # [step + 1]
    steps_per_period: int  # the first part's mean over the periods entered, less the steps that the payoffs' dates add
    parts: tuple[Part, ...]
    starts: Reals  # [1 or replicate, state]: the parts' rows, and then the blocks CARRIED and REPLICATE

    # The draws. `draws.py` makes these.
    keys: Bits  # [replicate, 2]
    directions: Bits  # [Sobol dimension, bit]; dimension = bridge row * motions + motion, and then the noises
    motion_layout: Motions
    noises: int  # draws a step besides the Brownian motions'
    bridge_nodes: Integers  # [step, 3]
    bridge_weights: Reals  # [step, 3]
    reflections: Reals  # [reflection, step, motion]: each in turn takes the bridge's normals z to z - v (v . z)
    quantile: Reals

    # The payoffs, from a `Program`.
    code: Integers  # [instruction, Instruction]
    code_bounds: Integers  # [step + 2]: stage k runs the instructions from bound k up to bound k + 1
    constants: Reals  # [instruction, 2]
    lists: Integers
    inputs: Reals
    register_count: int
    output_count: int
    per_path: bool = False  # whether a chunk gives each path's outputs, in place of their sums

    # If there are any, each path is run in each of these markets, in place of the plan's own. `markets.py` makes them.
    markets: MarketTables | None = None

    # The adjoint, which finds the derivatives of the last output.
    tracked_count: int = 0  # how many of the first inputs it finds the derivatives by
    shock_outputs: int = 0  # 0, or how many of the last outputs are the derivatives by the shocks, [step, factor]

    @property
    def market_count(self) -> int:
        """The number of markets in which each path is run."""
        return len(self.markets.starts) if self.markets else 1

    @property
    def market_tables(self) -> MarketTables:
        """The tables of those markets."""
        return self.markets or MarketTables(self.starts[None], self.inputs[None])

    @property
    def market_strides(self) -> tuple[int, ...]:
        """For each of those tables, how many numbers apart the markets' are."""
        return tuple(table[0].size for table in self.markets) if self.markets else (0, 0)

    def with_replicates(self, chosen: range) -> "Plan":
        """The plan of those replicates alone."""
        if len(self.starts) == 1:
            return replace(self, keys=self.keys[chosen])
        markets = self.markets and self.markets._replace(starts=self.markets.starts[:, chosen].copy())
        return replace(self, keys=self.keys[chosen], starts=self.starts[chosen], markets=markets)

    def in_market(self, number: int) -> "Plan":
        """The plan of one of those markets alone."""
        if self.markets is None:
            return self
        parts = tuple(part.in_market(number) for part in self.parts)
        starts, inputs = self.markets
        return replace(self, markets=None, parts=parts, starts=starts[number], inputs=inputs[number])

    @property
    def steps(self) -> int:
        """The number of time steps."""
        return len(self.times) - 1

    @property
    def motions(self) -> int:
        """The number of independent Brownian motions."""
        return self.motion_layout.total

    @property
    def factors(self) -> int:
        """The number of shocks that move the forwards of all its parts in a step."""
        return sum(part.factors for part in self.parts)

    @property
    def forward_count(self) -> int:
        """The number of forwards in a path's state."""
        return sum(part.forward_count for part in self.parts)

    @property
    def is_one_curve(self) -> bool:
        """Whether it steps one curve, whose shocks are the increments of its first motions."""
        return len(self.parts) == 1 and not self.parts[0].curve.is_converted

    @property
    def has_exact_steps(self) -> bool:
        """Whether shorter steps would change nothing."""
        return all(part.diffusion.has_exact_steps for part in self.parts)

    @property
    def state_count(self) -> int:
        """The length of a path's state."""
        return int(self.starts.shape[1])

    @property
    def tape_rows(self) -> int:
        """The length of a path's tape; 0 if there is no adjoint."""
        return sum(part.tape_rows for part in self.parts)

    @property
    def replicates(self) -> int:
        """The number of independent randomisations of the draws."""
        return len(self.keys)

    @property
    def draw_rows(self) -> int:
        """The length of a path's draws: its motions at each time, then its noises at each step."""
        return (self.steps + 1) * self.motions + self.steps * self.noises

    @property
    def table_size(self) -> int:
        """How many numbers its tables hold in one market."""
        tables = (table for holder in (self, *self.parts) for table in vars(holder).values())
        return sum(table.size for table in tables if isinstance(table, np.ndarray))

    @cached_property
    def result_layout(self) -> ResultLayout:
        """The runs of the results that a chunk gives for each replicate."""
        if not self.tape_rows:
            return ResultLayout(self.market_count * self.output_count)
        assert self.markets is None, "an adjoint runs in one market"
        states, *of_model = map(sum, zip(*(part.result_counts for part in self.parts), strict=True))
        return ResultLayout(self.output_count, states, self.tracked_count, *of_model)

    @property
    def first_tracked_result(self) -> int:
        """Where the derivatives by the tracked inputs start among the results."""
        return self.result_layout.outputs + self.result_layout.states

    @property
    def first_part_results(self) -> list[PartResults]:
        """For each part, where each kind of its derivatives starts among the results."""
        _, states, _, *of_model, _ = accumulate(self.result_layout, initial=0)
        firsts = [PartResults(states, *of_model)]
        for part in self.parts[:-1]:
            firsts.append(PartResults(*map(sum, zip(firsts[-1], part.result_counts, strict=True))))
        return firsts

    def part_results(self, number: int, results: Array) -> list[Array]:
        """One part's `PartResults`, as views of results [result, ...]."""
        runs = zip(self.first_part_results[number], self.parts[number].result_counts, strict=True)
        return [results[first : first + count] for first, count in runs]

    @property
    def result_count(self) -> int:
        """The number of results that a chunk gives for each replicate. The outputs come first."""
        return sum(self.result_layout)

    def todays_states(self, model: Model) -> Array:
        """What the parts' forwards start from in that model, one part's after another's."""
        return np.concatenate(
            [model.currencies[part.curve.currency].states[: part.forward_count] for part in self.parts]
        )
