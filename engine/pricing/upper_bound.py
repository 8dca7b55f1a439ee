"""Andersen and Broadie's dual bound: how much the best exercise could add to a strategy's value.

Let A[k] be the advantage of exercise at date k over continuing under the strategy, found by inner paths. The duality
gap is the mean of a maximum over the dates, and over never exercising. What is maximised is A[k] if the strategy passes
date k up, less the sum of A[j] over the earlier dates that the strategy would use. Dates on which exercise is surely
pointless are left out.
"""

from dataclasses import replace
from itertools import chain

import numpy as np

from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.payoffs.swap_market import curve_state
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.recording import record_paths
from engine.pricing.exercise.strategy import ExerciseStrategy, exercise_values, flows_between_opportunities
from engine.pricing.exercise.training import TRAINING_STREAM
from engine.pricing.monte_carlo.diagnostics import check_finite
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.products.product import Product
from engine.simulation.draws import replicate_keys
from engine.simulation.driver import simulate
from engine.simulation.planning import plan_program, resumed_state
from engine.simulation.program import compile_program
from engine.watch import stage, watcher

_OUTER_STREAM = TRAINING_STREAM + 1


def duality_gap(product: Product, strategy: ExerciseStrategy, context: SimulationContext) -> MeanAndError:
    """What the owner could gain at most over the strategy. Noise in the inner paths can only widen it."""
    state = curve_state(context.model)
    settings = context.settings.model_copy(update={"paths": context.settings.dual_paths})
    opportunities = state.shared(product.exercise_opportunities)
    if not opportunities:
        return MeanAndError(np.zeros(()), np.zeros(()))
    decisions = [
        boundary.exercises(state, opportunity)
        for boundary, opportunity in zip(strategy.boundaries, opportunities, strict=True)
    ]
    inner_plans = []
    inner_starts = []
    for opportunity, advantage in zip(opportunities, _advantages(product, strategy, decisions, state), strict=True):
        since = (opportunity.view or state).snap_time(opportunity.time)
        program = compile_program([advantage], since)
        inner_plans.append(plan_program(state, program, settings, 0, since))
        inner_starts.append(resumed_state(state, inner_plans[-1], program))
    outputs = [*(opportunity.is_candidate for opportunity in opportunities), *decisions, *chain(*inner_starts)]
    # Each outer path is recorded, and is then a replicate of the inner paths, with a start and a key of its own.
    outer_bytes = 8 * settings.dual_paths * (len(outputs) + 4 * max(map(len, inner_starts)))
    watcher().reserve(outer_bytes, ("simulation", "dual_paths"), "Use fewer dual_paths.")
    outer = record_paths(state, outputs, context, settings.dual_paths, _OUTER_STREAM)

    given_up = np.zeros(outer.path_count)
    best = np.full(outer.path_count, -np.inf)
    with stage("upper_bound", total=len(opportunities)) as advance:
        for k, opportunity in enumerate(opportunities):
            is_candidate, exercises = outer.read([opportunity.is_candidate, decisions[k]]) > 0
            candidates = np.flatnonzero(is_candidate)
            if len(candidates):
                starts = np.ascontiguousarray(outer.read(inner_starts[k])[:, candidates].T, settings.precision)
                keys = replicate_keys(settings.seed, _OUTER_STREAM + 1 + k, len(candidates))
                plan = replace(inner_plans[k], starts=starts, keys=keys)
                paths = len(candidates) * settings.dual_inner_paths
                [tally] = simulate(plan, context.backend, context.runtime, paths, in_rounds=False)
                check_finite(tally.sums, settings)
                advantages = opportunity.owner * tally.sums[:, 0] / tally.counts
                passed_up = np.where(exercises[candidates], 0.0, advantages)
                best[candidates] = np.maximum(best[candidates], passed_up - given_up[candidates])
                given_up[candidates] += exercises[candidates] * advantages
            advance()
    gaps = product.size * np.maximum(best, -given_up).reshape(outer.replicates, -1).mean(axis=1)
    return mean_and_error(gaps, np.ones(len(gaps)))


def _advantages(
    product: Product, strategy: ExerciseStrategy, decisions: list[Expression], state: CurveState
) -> list[Expression]:
    """For each opportunity, the exercise value less the hedged cash flows of continuing under the strategy."""
    opportunities = state.shared(product.exercise_opportunities)
    values = exercise_values(product, state)
    continuation = flows_between_opportunities(product, state)
    for k in reversed(range(1, len(opportunities))):
        from_next_date = decisions[k] * values[k] + ~decisions[k] * continuation[k]
        continuation[k - 1] += from_next_date - strategy.hedges[k].gain(state, opportunities[k - 1], opportunities[k])
    return [value - later_flows for value, later_flows in zip(values, continuation, strict=True)]
