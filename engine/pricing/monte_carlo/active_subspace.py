"""Chooses the directions that a long simulation's first Sobol dimensions should drive.

Sobol points are far more even in their first dimensions than in the rest. A short pilot run finds the few directions of
the shocks in which the deals' payoffs mostly vary, and a trial shows whether leading with them lowers the errors. The
pilot and the trials have draws of their own, so the choice adds no bias, and the replicates stay independent.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.payoffs.swap_market import curve_state
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.strategy import ExerciseStrategy, follow_strategy
from engine.pricing.monte_carlo.estimator import Estimator
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.products.cash_flows import total_value
from engine.products.product import Product
from engine.simulation.draws import replicate_keys
from engine.simulation.driver import simulate
from engine.simulation.plan import Plan
from engine.simulation.rotation import shock_gradients, with_leading_directions

NO_DIRECTIONS = np.empty((0, 0, 0))

_PILOT_STREAM = 1 << 20  # far from those of training and of the dual bound, which takes one a date
_LEAST_PATHS = 1 << 18  # below this, the pilot and the trials cost too large a share of the run
_MOST_SHOCKS = 2048  # on a path
_MOST_PRODUCTS = 16  # more have too little in common
_DIRECTIONS = 8
_PILOT_PATHS = 512
_FIRST_LOOK_PATHS = 2048
_TRIAL_PATHS = 8192
_SMOOTHING = 5e-3  # wide, so that many of the pilot's paths feel each jump
_WORTHWHILE = 0.85  # the ratio of errors that pays for the rotation's cost on every path


def leading_directions(
    products: Sequence[Product],
    strategies: Sequence[ExerciseStrategy | None],
    context: SimulationContext,
    estimator: Estimator,
    plan: Plan,
) -> Array:
    """The directions [direction, step, factor] for that plan of those products; none if they would not help."""
    settings = context.settings
    is_long = settings.generator == "sobol" and settings.paths >= _LEAST_PATHS and plan.is_one_curve
    if not is_long or not 1 < plan.steps * plan.factors <= _MOST_SHOCKS or len(products) > _MOST_PRODUCTS:
        return NO_DIRECTIONS
    if settings.target_std_error is not None:
        total_error = _trial_errors(plan, context, estimator, _FIRST_LOOK_PATHS)[-1]
        if _FIRST_LOOK_PATHS * (total_error / settings.target_std_error) ** 2 < _LEAST_PATHS:
            return NO_DIRECTIONS
    plain_errors = _trial_errors(plan, context, estimator, _TRIAL_PATHS)
    is_noisy = plain_errors > 0
    if not is_noisy[-1]:
        return NO_DIRECTIONS
    directions = _active_subspace(products, strategies, context, plan)
    if not len(directions):
        return NO_DIRECTIONS
    errors = _trial_errors(with_leading_directions(plan, directions), context, estimator, _TRIAL_PATHS)
    ratios = errors[is_noisy] / plain_errors[is_noisy]
    return directions if max(ratios.mean(), ratios[-1]) < _WORTHWHILE else NO_DIRECTIONS


def _trial_errors(plan: Plan, context: SimulationContext, estimator: Estimator, paths: int) -> Array:
    """The standard error of each product on a short run, and last that of their total."""
    trial = replace(plan, keys=replicate_keys(context.settings.seed, _PILOT_STREAM + 1, plan.replicates))
    [tally] = simulate(trial, context.backend, context.runtime, paths, in_rounds=False)
    estimator.check(tally)
    prices = [estimates.sum(axis=1) for estimates in estimator.per_product(estimator.part_estimates(tally))]
    return mean_and_error(np.column_stack([*prices, sum(prices)]), tally.counts).error


def _active_subspace(
    products: Sequence[Product], strategies: Sequence[ExerciseStrategy | None], context: SimulationContext, plan: Plan
) -> Array:
    """The leading singular vectors of the pathwise gradients by the shocks, with each product given equal weight."""
    gradients = []
    for product, strategy in zip(products, strategies, strict=True):
        state = curve_state(context.model, context.numeraire_index, _SMOOTHING, context.model.states)
        payoff = total_value(state, follow_strategy(product, strategy, state).cash_flows, product.size)
        pilot = shock_gradients(
            payoff, context.settings, plan.times, context.backend, context.runtime, _PILOT_PATHS, _PILOT_STREAM
        )
        rows = pilot.reshape(_PILOT_PATHS, -1)
        if pilot.shape[1:] == (plan.steps, plan.factors) and np.isfinite(rows).all() and rows.any():
            gradients.append(rows / np.linalg.norm(rows))
    if not gradients:
        return NO_DIRECTIONS
    leading = np.linalg.svd(np.vstack(gradients), full_matrices=False).Vh[:_DIRECTIONS]
    return leading.reshape(-1, plan.steps, plan.factors)
