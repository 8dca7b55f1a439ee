"""Keeps the values of some expressions on every path, for a regression to read."""

from collections.abc import Sequence
from typing import NamedTuple

from engine.arrays import Array
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.context import SimulationContext
from engine.simulation.driver import record
from engine.simulation.planning import make_plan


class RecordedPaths(NamedTuple):
    """Expressions' values [row, path], and each expression's row. The paths of one replicate are side by side."""

    values: Array
    rows: dict[Expression, int]
    replicates: int

    @property
    def path_count(self) -> int:
        """How many paths were recorded."""
        return int(self.values.shape[1])

    def read(self, expressions: Sequence[Expression]) -> Array:
        """Those expressions' values [expression, path]."""
        return self.values[[self.rows[expression] for expression in expressions]]


def record_paths(
    state: CurveState, outputs: Sequence[Expression], context: SimulationContext, paths: int, stream: int
) -> RecordedPaths:
    """Simulates about that many paths, equally many in each replicate, on the draws of that stream."""
    rows = {expression: k for k, expression in enumerate(dict.fromkeys(outputs))}
    plan = make_plan(state, list(rows), context.settings.model_copy(update={"paths": paths}), stream)
    replicates = plan.replicates
    values = record(plan, context.backend, context.runtime, max(paths // replicates, 1))
    return RecordedPaths(values.reshape(len(rows), -1), rows, replicates)
