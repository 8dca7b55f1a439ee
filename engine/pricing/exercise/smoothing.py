"""A callable deal's value in the forms that the Greeks need.

A pathwise derivative holds each path's exercise decisions, so it misses what the paths that cross a boundary gain.
They gain nothing only if the strategy is the best one and the deal's value is continuous. Two cures follow.

Where a decision reads a coupon's jump, the boundary can lie on the jump. The decision is then taken on each side of
the jump, and the two are mixed as the jump's ramp mixes the coupons. The payoff is then continuous across the jump.

Elsewhere the boundary is off by the luck of its training. Each replicate moves it by another estimate of that error,
so the spread of the replicates, and with it every standard error, includes that luck.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression, Operation
from engine.pricing.exercise.boundary import ExerciseBoundary
from engine.pricing.exercise.rewriting import ancestors, is_ramp, rewritten
from engine.pricing.exercise.strategy import ExerciseStrategy, exercised_flows
from engine.products.cash_flows import total_value
from engine.products.product import Product

_MOST_JUMPS = 3  # that one decision is taken on both sides of. Each doubles its cost.


class _Side(NamedTuple):
    """The fitted advantage on one side of each jump that it reads, and the weight that the ramps give that side."""

    weight: Expression
    advantage: Expression


class _Decision(NamedTuple):
    """How much of a deal that is still alive is exercised on one date.

    loss: what the fit expects the owner to lose by exercising a share, beside the sharp decisions. It is undeflated.
    luck: what the replicate's own estimate of the training's error adds to `share`, to first order.
    """

    share: Expression
    loss: Expression
    luck: Expression


def value_to_differentiate(
    product: Product, strategy: ExerciseStrategy | None, state: CurveState, replicates: int
) -> Expression:
    """The deal's deflated value for each unit of its size, whose pathwise derivatives are its Greeks."""

    def decide(boundary: ExerciseBoundary, sides: Sequence[_Side]) -> _Decision:
        # Only the fit's sign is trusted. Its slopes are wild in the directions in which paths hardly move.
        if len(sides) > 1:
            sides = [side._replace(advantage=side.advantage.detached()) for side in sides]
        share = _mixed(sides, lambda advantage: advantage.is_positive(smooth=False))
        loss = _loss(sides, share) if len(sides) > 1 else state.zero
        if not (boundary.ramp and share.time):
            return _Decision(share, loss, state.zero)
        is_near = _mixed(sides, lambda advantage: _is_within(advantage, boundary.ramp))
        is_near = is_near.detached() if len(sides) > 1 else is_near
        shifts = boundary.replicate_errors(replicates) / (2 * boundary.ramp)
        return _Decision(share, loss, is_near * state.graph.per_replicate(share.time, shifts))

    return _value(product, strategy, state, decide, is_scored=any(model.jumps for model in state.model.currencies))


def value_to_difference(product: Product, strategy: ExerciseStrategy | None, state: CurveState) -> Expression:
    """The same value with a wide ramp for each decision, so that it changes smoothly from one model to a near one."""

    def decide(boundary: ExerciseBoundary, sides: Sequence[_Side]) -> _Decision:
        share = _mixed(sides, lambda advantage: state.graph.apply(Operation.STEP, (advantage,), boundary.ramp))
        return _Decision(share, _loss(sides, share), state.zero)

    return _value(product, strategy, state, decide)


def _value(
    product: Product,
    strategy: ExerciseStrategy | None,
    state: CurveState,
    decide: Callable[[ExerciseBoundary, Sequence[_Side]], _Decision],
    is_scored: bool = False,
) -> Expression:
    """is_scored: whether a likelihood ratio reads the value. It must not see a hedge, which has no adjoint."""
    if strategy is None or not strategy.boundaries:
        return total_value(state, product.cash_flows(state), product.size)
    opportunities = state.shared(product.exercise_opportunities)
    survivals = [state.one]
    luckless_survivals = [state.one]  # with these the value is linear in the luck, so its mean is not moved
    exercises = []
    losses = state.zero
    since = 0.0
    for boundary, opportunity in zip(strategy.boundaries, opportunities, strict=True):
        view = opportunity.view or state
        decision = decide(boundary, _sides(boundary.advantage(state, opportunity), opportunity.is_candidate, since))
        is_open = luckless_survivals[-1] * opportunity.is_candidate
        exercises.append(survivals[-1] * opportunity.is_candidate * decision.share + is_open * decision.luck)
        survivals.append(survivals[-1] - exercises[-1])
        luckless_survivals.append(luckless_survivals[-1] - is_open * decision.share)
        if decision.loss is not state.zero:
            losses = losses.plus(float(opportunity.owner), is_open * decision.loss * view.deflator(opportunity.time))
        since = view.snap_time(opportunity.time)
    value = total_value(state, exercised_flows(product, exercises, survivals, state), product.size)
    if losses is state.zero:
        return value
    # A share that moves weighs all that the path goes on to pay. The hedges have a mean of 0, and take its noise out.
    gain = state.zero
    for k in range(1, len(opportunities)):
        gain += luckless_survivals[k] * strategy.hedges[k].gain(state, *opportunities[k - 1 : k + 1])
    return value + losses - (gain - gain.detached() if is_scored else gain)


def _sides(advantage: Expression, is_candidate: Expression, since: float) -> list[_Side]:
    """The advantage with each of the latest jumps that it reads, from that time on, put at 0 and at 1.

    A deal that a ramp has left alive in part is decided as if it were whole, since the fit never saw it dead.
    """
    graph = advantage.graph
    if not graph.has_ramps:
        return [_Side(graph.one, advantage)]
    alive_shares = [share for share in is_candidate.operands if any(map(is_ramp, (share, *share.operands)))]
    since = min([since, *(share.time for share in alive_shares)])
    if alive_shares:
        advantage = rewritten(advantage, ancestors([advantage], since), dict.fromkeys(alive_shares, graph.one))
    nodes = ancestors([advantage], since)
    sides: list[tuple[Expression, dict[Expression, Expression]]] = [(graph.one, {})]
    for jump in [node for node in reversed(nodes) if is_ramp(node)][:_MOST_JUMPS]:
        ends = ((jump, graph.one), (~jump, graph.zero))
        sides = [(weight * share, fixed | {jump: end}) for weight, fixed in sides for share, end in ends]
    return [_Side(weight, rewritten(advantage, nodes, fixed)) for weight, fixed in sides]


def _mixed(sides: Sequence[_Side], of_advantage: Callable[[Expression], Expression]) -> Expression:
    if len(sides) == 1:
        return of_advantage(sides[0].advantage)
    return sides[0].weight.graph.total([side.weight * of_advantage(side.advantage) for side in sides])


def _loss(sides: Sequence[_Side], share: Expression) -> Expression:
    """Paying this back leaves the value almost as it was, however wide the ramps are."""
    best = _mixed(sides, lambda advantage: advantage.at_least(0.0))
    return best - share * _mixed(sides, lambda advantage: advantage)


def _is_within(advantage: Expression, reach: float) -> Expression:
    return advantage.is_positive(smooth=False, tie=-reach) - advantage.is_positive(smooth=False, tie=reach)
