"""An exercise strategy, and the cash flows of a deal that follows it."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from engine.arrays import Array
from engine.market.times import SAME_TIME
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.exercise.boundary import ExerciseBoundary
from engine.pricing.exercise.hedge import Hedge
from engine.products.cash_flows import DeflatedCashFlow, total_value
from engine.products.product import ExerciseEvent, ExerciseOpportunity, Product


class ExerciseStrategy(NamedTuple):
    """For each of a deal's opportunities, the boundary there and the hedge that leads up to it."""

    boundaries: list[ExerciseBoundary]
    hedges: list[Hedge]

    @property
    def regressor_numbers(self) -> tuple[int, ...]:
        """Which of the opportunities' regressors it reads."""
        return tuple(self.boundaries[0].regressor_numbers) if self.boundaries else ()

    @property
    def tables(self) -> list[Array]:
        """All that was fitted. Another strategy of the deal that reads the same regressors can take their place."""
        return [boundary.table for boundary in self.boundaries] + [hedge.table for hedge in self.hedges]


class ExercisedDeal(NamedTuple):
    """A deal on each path, once its strategy is applied.

    cash_flows: its own, which are 0 where they were cancelled, and then those of each opportunity, 0 unless it is used.
    events: where each opportunity is used.
    survivals: [opportunity + 1], 1 where none of the first so many has been used.
    """

    cash_flows: list[DeflatedCashFlow]
    events: list[ExerciseEvent]
    survivals: list[Expression]


def follow_strategy(product: Product, strategy: ExerciseStrategy | None, state: CurveState) -> ExercisedDeal:
    """The product's cash flows under its strategy. With no strategy they are simply its own."""
    if strategy is None:
        return ExercisedDeal(product.cash_flows(state), [], [state.one])
    opportunities = state.shared(product.exercise_opportunities)
    survivals = [state.one]
    events = []
    for opportunity, boundary in zip(opportunities, strategy.boundaries, strict=True):
        exercises = survivals[-1] * boundary.exercises(state, opportunity)
        survivals.append(survivals[-1] - exercises)
        events.append(ExerciseEvent(opportunity.time, opportunity.effective_time, exercises))
    flows = exercised_flows(product, [event.indicator for event in events], survivals, state)
    return ExercisedDeal(flows, events, survivals)


def exercised_flows(
    product: Product, exercises: Sequence[Expression], survivals: Sequence[Expression], state: CurveState
) -> list[DeflatedCashFlow]:
    """The cash flows of an `ExercisedDeal`, given its survivals and how much is exercised at each opportunity."""
    opportunities = state.shared(product.exercise_opportunities)
    own_flows = state.shared(product.cash_flows)
    chances = _chances_to_cancel(own_flows, opportunities)
    flows = [flow.only_where(survivals[count]) for flow, count in zip(own_flows, chances, strict=True)]
    for opportunity, exercised in zip(opportunities, exercises, strict=True):
        flows += [flow.only_where(exercised) for flow in opportunity.cash_flows]
    return flows


def exercise_values(product: Product, state: CurveState) -> list[Expression]:
    """For each opportunity, the deflated value of what exercise pays, for each unit of the deal's size."""
    opportunities = state.shared(product.exercise_opportunities)
    return [total_value(state, opportunity.cash_flows, product.size) for opportunity in opportunities]


def flows_between_opportunities(product: Product, state: CurveState) -> list[Expression]:
    """For each opportunity, what the deal pays if it is passed up and the next is used, for each unit of its size."""
    opportunities = state.shared(product.exercise_opportunities)
    flows = state.shared(product.cash_flows)
    by_chances: list[list[DeflatedCashFlow]] = [[] for _ in range(len(opportunities) + 1)]
    for flow, count in zip(flows, _chances_to_cancel(flows, opportunities), strict=True):
        by_chances[count].append(flow)
    return [total_value(state, group, product.size) for group in by_chances[1:]]


def _chances_to_cancel(flows: Sequence[DeflatedCashFlow], opportunities: Sequence[ExerciseOpportunity]) -> list[int]:
    """For each cash flow, how many of the opportunities would cancel it. They are always the first so many."""
    effective_times = [opportunity.effective_time for opportunity in opportunities]
    return [bisect_right(effective_times, flow.exercise_cutoff + SAME_TIME) for flow in flows]


def replaced_tables(
    written: Sequence[ExerciseStrategy | None], by_market: Sequence[Sequence[ExerciseStrategy | None]]
) -> dict[int, list[Array]]:
    """What `Binder.inputs` needs to run a program that was written with some deals' strategies with others.

    by_market: [market][deal].
    """
    fits: dict[int, list[Array]] = {}
    for deal, strategy in enumerate(written):
        others = [strategies[deal] for strategies in by_market]
        if strategy is not None and any(other is not strategy for other in others):
            other_tables = zip(*((other or strategy).tables for other in others), strict=True)
            fits.update(zip(map(id, strategy.tables), map(list, other_tables), strict=True))
    return fits
