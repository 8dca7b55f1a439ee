"""Simulates a large book in groups of deals, side by side.

On one set of paths, every deal's dates are steps of every other deal's forwards. A group of deals that end at about the
same time steps only its own dates and forwards, so the cost is linear in the deals. One group's payoffs are also built
while another's paths run, here or on a cluster. Replicate r of every group has the same key, and different replicates
are independent, so the spread of the replicates' totals is still an honest error.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.payoffs.curve_state import CurveState
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.graphs import SharedGraph
from engine.pricing.monte_carlo.active_subspace import NO_DIRECTIONS
from engine.pricing.monte_carlo.valuation import SimulatedValues, simulate_products
from engine.pricing.tasks import pipelined
from engine.products.product import Product
from engine.simulation.tasks import Staged
from engine.watch import stage

# A book's weight is the sum of its deals': 1 for each, and 1 more for each date on which it may be exercised.
_MOST_WEIGHT_ON_ONE_SET = 256
_GROUP_WEIGHT = 64
_ONE_DATE_WEIGHT = 0.5  # within a group: such a deal adds one step, so more of them should share the regular steps


class _Group(NamedTuple):
    products: list[Product]
    strategies: list[ExerciseStrategy | None]


def is_worth_grouping(strategies: Sequence[ExerciseStrategy | None]) -> bool:
    """Whether the deals with those strategies are too many for one set of paths."""
    return len(strategies) >= 16 and _weights(strategies).sum() > _MOST_WEIGHT_ON_ONE_SET


def simulate_in_groups(
    products: Sequence[Product],
    strategies: Sequence[ExerciseStrategy | None],
    context: SimulationContext,
    curve: SharedGraph[CurveState],
) -> SimulatedValues:
    """The products' values, in their own order. The groups depend on the deals alone, never on the machines."""
    members = group_members(products, strategies)
    groups = [_Group([products[k] for k in group], [strategies[k] for k in group]) for group in members]
    context = context._replace(directions=NO_DIRECTIONS)
    values = []
    with stage("simulation", total=len(groups)) as advance:
        for group_values in pipelined(partial(_simulate_group, curve), groups, context):
            values.append(group_values)
            advance()
    positions = [k for group in members for k in group]
    order = np.argsort(positions).tolist()
    estimates = [estimate for group_values in values for estimate in group_values.estimates]
    probabilities = [shares for group_values in values for shares in group_values.exercise_probabilities]
    one_warning_a_type = {warning.type: warning for group_values in values for warning in group_values.warnings}
    return replace(
        values[0],
        estimates=[estimates[k] for k in order],
        exercise_probabilities=[probabilities[k] for k in order],
        rare=[group[k] for group, group_values in zip(members, values, strict=True) for k in group_values.rare],
        warnings=list(one_warning_a_type.values()),
    )


def _weights(strategies: Sequence[ExerciseStrategy | None]) -> np.ndarray:
    return np.array([1 + (len(strategy.boundaries) if strategy else 0) for strategy in strategies])


def group_members(
    products: Sequence[Product], strategies: Sequence[ExerciseStrategy | None], weight: float = _GROUP_WEIGHT
) -> list[list[int]]:
    """The products' positions, from the longest deals to the shortest, in groups of about equal weight.

    Deals that end together are kept together where they can be, since a deal and its hedge usually do.
    """
    ends = np.array([product.extent.last_curve_time for product in products])
    order = np.argsort(-ends, kind="stable")
    has_one_date = [product.part_count == 1 and not product.exercise for product in products]
    weights = np.where(has_one_date, _ONE_DATE_WEIGHT, _weights(strategies))[order]
    group_weight = weights.sum() / math.ceil(weights.sum() / weight)
    groups: list[list[int]] = [[]]
    filled = 0.0
    for position, own_weight in zip(order.tolist(), weights.tolist(), strict=True):
        ends_with_the_last = groups[-1] and ends[position] == ends[groups[-1][-1]]
        if filled >= group_weight * (4 if ends_with_the_last else 1):
            groups.append([])
            filled = 0.0
        groups[-1].append(position)
        filled += own_weight
    return groups


def _simulate_group(
    curve: SharedGraph[CurveState], group: _Group, context: SimulationContext
) -> Staged[SimulatedValues]:
    staged = simulate_products(group.products, group.strategies, context, curve.current())
    return staged.then(lambda values: replace(values, plan=None, swept=None, means=None))
