"""Fits the ramps that stand for a payoff's jumps to the paths that cross them.

A pathwise derivative cannot see a jump, so the Greeks' graph has a ramp in its place. A ramp of a fixed width is biased
where what it compares has little room to move: near expiry, on a spread, or across a narrow range. A few paths of
their own show how much room each one has.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from engine.arrays import Array, Mask
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression, Operation
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.recording import record_paths
from engine.pricing.exercise.rewriting import ancestors, is_ramp, rewritten
from engine.watch import reserving, watched

_PILOT_STREAM = 7
_PILOT_PATHS = 256

# A ramp that reaches w each side of a jump biases a Greek by about (w / deviation)^2 / 6.
_MOST_DEVIATIONS = 0.15
_MOST_DEVIATIONS_ON_ONE_SIDE = 0.01  # such a ramp's bias is of the first order
_LARGEST_RATE_DEVIATION = 0.04  # what moves by more is not a rate, and its ramp is widened in proportion
_SHARE_OF_GAP_TO_JUMP = 1 / 2  # so that the two ramps do not overlap
_SHARE_OF_GAP_TO_KINK = 1 / 8  # the payoff between the two is a triangle, whose area is then right to 0.5%
_SAME_QUANTITY = 1 - 1e-8  # the correlation of two breaks' arguments
_SAME_LEVEL = 1e-5  # in deviations

_KINKS = (Operation.MAXIMUM, Operation.MINIMUM)


class _Ramp(NamedTuple):
    """A ramp from centre - reach to centre + reach, in what a jump compares with 0."""

    centre: float
    reach: float
    tie: float = 0.0

    def written(self, operands: tuple[Expression, ...]) -> Expression:
        """The ramp on the operand of the jump that it replaces."""
        [compared] = operands
        return compared.graph.apply(Operation.STEP, (compared - self.centre,), self.reach, self.tie)


def with_fitted_ramps(values: Sequence[Expression], state: CurveState, context: SimulationContext) -> list[Expression]:
    """Each deal's value, with ramps that suit that deal in place of those as wide as the graph's `smoothing`."""
    if not (state.graph.has_ramps and any(map(is_ramp, ancestors(values)))):
        return list(values)
    graphs = [ancestors([value]) for value in watched(values)]
    groups = [_breaks_by_time(graph) for graph in graphs]
    arguments = {node: _argument(node) for deal in groups for group in deal for node in group}
    with reserving(32 * _PILOT_PATHS * len(arguments), ("greeks",), "Split the book."):
        exact = in_precision(context, "float64")  # rounding would look like piles
        pilot = record_paths(state, list(arguments.values()), exact, _PILOT_PATHS, _PILOT_STREAM)
        fitted = []
        for value, graph, deal in zip(values, graphs, groups, strict=True):
            ramps: dict[Expression, _Ramp] = {}
            for group in watched(deal, 64):
                ramps |= _fit(group, pilot.read([arguments[node] for node in group]), state.graph.smoothing)
            fitted.append(rewritten(value, graph, {jump: ramp.written for jump, ramp in ramps.items()}))
    return fitted


def in_precision(context: SimulationContext, precision: Literal["float32", "float64"]) -> SimulationContext:
    """The same paths in that precision."""
    return context._replace(settings=context.settings.model_copy(update={"precision": precision}))


def has_ramps(value: Expression) -> bool:
    """Whether the value has a jump that was smoothed."""
    nodes = ancestors([value]) if value.graph.has_ramps else []
    return any(node.operation is Operation.STEP and node.constants[0] for node in nodes)


def first_break_time(values: Sequence[Expression]) -> float | None:
    """The first time after today at which the values have a jump or a kink; None if they have neither."""
    breaks = (Operation.STEP, *_KINKS)
    return min((node.time for node in ancestors(values) if node.time and node.operation in breaks), default=None)


def _breaks_by_time(graph: Sequence[Expression]) -> list[list[Expression]]:
    """For each time that has a ramp, the ramps and the kinks at that time."""
    groups = defaultdict(list)
    for expression in graph:
        if expression.operation in _KINKS or is_ramp(expression):
            groups[expression.time].append(expression)
    return [group for group in groups.values() if any(map(is_ramp, group))]


def _argument(node: Expression) -> Expression:
    """What is 0 at that jump or kink."""
    first, *other = node.operands
    return first - other[0] if other else first


def _fit(nodes: Sequence[Expression], arguments: Array, smoothing: float) -> dict[Expression, _Ramp]:
    """The ramps among one deal's breaks at one time, given their arguments [node, path]."""
    arguments = np.nan_to_num(arguments, nan=0.0, posinf=0.0, neginf=0.0)  # pricing reports such paths
    are_ramps = np.array([is_ramp(node) for node in nodes])
    gap_limits = _gap_limits(arguments, are_ramps)
    ramps = {}
    for k in np.flatnonzero(are_ramps).tolist():
        _, tie = nodes[k].constants
        ramps[nodes[k]] = _fit_one(arguments[k], tie, smoothing, float(gap_limits[k]))
    return ramps


def _fit_one(argument: Array, tie: float, smoothing: float, gap_limit: float) -> _Ramp:
    """One jump's ramp, given its argument [path]. A pile is a value that several paths share, as at a floor."""
    ordered = np.sort(argument)
    is_on_jump = np.abs(ordered) <= tie
    if is_on_jump.all():
        return _Ramp(0.0, smoothing, tie)
    tail = len(ordered) // 10
    deviation = float(ordered[-1 - tail] - ordered[tail]) / 2.56  # a normal's, but not moved by a heavy tail
    distances = np.abs(ordered[~is_on_jump])
    nearest_pile = float(distances[1:][distances[1:] == distances[:-1]].min(initial=np.inf))
    reach = min(smoothing * max(deviation / _LARGEST_RATE_DEVIATION, 1.0), gap_limit, nearest_pile / 2)
    if is_on_jump.any():
        # A pile on the jump itself must count in full as below it, so the ramp starts there.
        reach = min(reach, _MOST_DEVIATIONS_ON_ONE_SIDE * float(np.median(distances)))
        return _Ramp(tie + reach, reach)
    return _Ramp(0.0, min(reach, _MOST_DEVIATIONS * deviation or reach), tie)


def _gap_limits(arguments: Array, are_ramps: Mask) -> Array:
    """How far each break's ramp may reach [node], given the other breaks on the same quantity."""
    means = arguments.mean(axis=1)
    deviations = arguments.std(axis=1)
    scales = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 1e-12)
    standardised = (arguments - means[:, None]) * scales[:, None]
    correlations = standardised @ standardised.T / arguments.shape[1]
    levels = means * scales
    gaps = np.abs(levels[:, None] - np.sign(correlations) * levels)
    is_neighbour = (np.abs(correlations) > _SAME_QUANTITY) & (gaps > _SAME_LEVEL)
    shares = np.where(are_ramps, _SHARE_OF_GAP_TO_JUMP, _SHARE_OF_GAP_TO_KINK)
    return np.asarray(np.where(is_neighbour, gaps * shares * deviations[:, None], np.inf).min(axis=1))
