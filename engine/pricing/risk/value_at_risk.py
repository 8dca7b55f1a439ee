"""Value at risk and expected shortfall, from equally likely scenarios."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.pricing.risk.ladders import entries
from schemas.base import Notice
from schemas.risk import ValueAtRisk

_ROUNDING = 1e-9  # 100 x (1 - 0.99) is a little over 1


def tail_size(count: int, level: float) -> int:
    """How many of `count` scenarios lie at or beyond the value at risk: count (1 - level), rounded up."""
    return max(math.ceil(count * (1 - level) - _ROUNDING), 1)


def thin_tail_warnings(count: int, levels: Sequence[float]) -> list[Notice]:
    """For each level that is further out than so few scenarios can reach."""
    warnings = []
    for number, level in enumerate(levels):
        if count * (1 - level) < 1 - _ROUNDING:
            needed = math.ceil(1 / (1 - level) - _ROUNDING)
            msg = (
                f"A level of {level:g} needs at least {needed:,} scenarios. With {count:,}, the value at risk is "
                "simply the worst loss, and is likely to be too low. Add scenarios, or lower the level."
            )
            warnings.append(Notice(type="few_scenarios", msg=msg, loc=["value_at_risk", number]))
    return warnings


class TailScenario(NamedTuple):
    """A scenario that may be among the worst, by its number in the request, with the book's profit in it.

    simulated: the changes [replicate, deal] of the deals that are simulated. counts: the paths of each replicate.
    """

    number: int
    profit: float
    simulated: Array
    counts: Array

    @classmethod
    def exact(cls, number: int, profit: float) -> "TailScenario":
        """A scenario of a book with no simulated deal."""
        return cls(number, profit, np.zeros((1, 0)), np.ones(1))


class Tail:
    """Keeps the `size` worst of the first `among` scenarios, so that memory does not grow with the rest.

    Of two that lose the same, the earlier counts as the worse.
    """

    def __init__(self, size: int, among: int) -> None:
        self.size = size
        self._among = among
        self._heap: list[tuple[float, int, TailScenario]] = []  # the mildest is first

    def add(self, scenario: TailScenario) -> None:
        """Keeps the scenario, if it is among the worst so far."""
        if scenario.number < self._among:
            push = heapq.heappush if len(self._heap) < self.size else heapq.heappushpop
            push(self._heap, (-scenario.profit, -scenario.number, scenario))

    def worst(self) -> list[TailScenario]:
        """The scenarios that are kept, the largest loss first."""
        return [scenario for _, _, scenario in sorted(self._heap, reverse=True)]


def value_at_risk(level: float, tail: Sequence[TailScenario], exact: Array, simulated: list[int]) -> ValueAtRisk:
    """The measures at a level whose tail is those scenarios, the worst first.

    exact: [scenario of the tail, deal], the changes by formula. simulated: the numbers of the other deals.
    """
    counts = tail[-1].counts
    losses = np.tile(-exact.mean(axis=0), (len(counts), 1))
    losses[:, simulated] = -sum(scenario.simulated for scenario in tail) / len(tail)
    errors = mean_and_error(np.column_stack([tail[-1].simulated.sum(axis=1), losses.sum(axis=1)]), counts).error
    means = -np.array([tail[-1].profit, np.mean([scenario.profit for scenario in tail])])
    var, shortfall = entries(MeanAndError(means, errors))
    return ValueAtRisk.model_validate(
        {
            "level": level,
            "var": var,
            "expected_shortfall": shortfall,
            "scenarios": [scenario.number for scenario in tail],
            "results": entries(mean_and_error(losses, counts)),
        }
    )
