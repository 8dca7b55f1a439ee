"""Arranges a plan's draws to suit an exposure."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from engine.market.times import SAME_TIME
from engine.pricing.exposure.netting import SetOnPaths
from engine.simulation.draws import brownian_bridge
from engine.simulation.plan import Plan

MOST_REPLICATES = 32  # each has a histogram for every date


def with_exposure_draws(plan: Plan, sets: Sequence[SetOnPaths]) -> Plan:
    """The plan with few enough replicates for the histograms, and a Brownian bridge that begins at the exercise times.

    The exposure after an exercise date jumps at the boundary. Sobol points gain nothing on such a jump unless a few of
    their first coordinates decide it.
    """
    exercise_times = [time for each in sets for deal in each.nonlinear.values() for time in deal.exercise_times]
    times = plan.times
    plan = replace(plan, keys=plan.keys[:MOST_REPLICATES])
    if not exercise_times or not plan.steps:
        return plan
    exercise_steps = np.searchsorted(times, np.array(exercise_times) - SAME_TIME).clip(max=plan.steps)
    marks = np.unique([0, *exercise_steps, plan.steps])
    mark_nodes, mark_weights = brownian_bridge(times[marks])
    gap_nodes = []
    gap_weights = []
    for left, right in pairwise(marks.tolist()):
        nodes, weights = brownian_bridge(times[left : right + 1])
        gap_nodes.append(nodes[1:] + left)  # the first row would draw the gap's end, which is a mark
        gap_weights.append(weights[1:])
    nodes = np.vstack(gap_nodes)
    longest_first = np.argsort(times[nodes[:, 0]] - times[nodes[:, 1]], kind="stable")
    return replace(
        plan,
        bridge_nodes=np.vstack([marks[mark_nodes], nodes[longest_first]]).astype(plan.bridge_nodes.dtype),
        bridge_weights=np.vstack([mark_weights, np.vstack(gap_weights)[longest_first]]).astype(
            plan.bridge_weights.dtype
        ),
    )
