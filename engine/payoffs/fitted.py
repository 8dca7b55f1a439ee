"""Fitted functions as expressions. Each is one instruction, whose coefficients are a table of the graph."""

from collections.abc import Sequence

from engine.arrays import Array
from engine.payoffs.expression import ActiveConstant, Expression, Operation
from engine.payoffs.graph import Graph


def quadratic(graph: Graph, regressors: Sequence[Expression], table: Array, start: int = 0) -> Expression:
    """The quadratic in those regressors that `quadratics.py` describes, whose own table is `table[start:]`."""
    slot = graph.keep(table) + start
    if any(regressor.time for regressor in regressors):
        return graph.on_table(Operation.QUADRATIC, tuple(regressors), slot)
    # What is known today is the same on every path, so its fit is a constant.
    place = 2 * len(regressors)
    return graph.constant(ActiveConstant(float(table[start + place]), slot + place))


def linear_spline(x: Expression, table: Array) -> Expression:
    """The sum over the knots of weight x max(min(x, cap) - knot, 0), for an x that is not known today.

    table: the cap, and then each knot and its weight.
    """
    return x.graph.on_table(Operation.SPLINE, (x,), x.graph.keep(table), (len(table) // 2,))
