"""Simulates a portfolio on one set of paths."""

from collections.abc import Sequence
from dataclasses import dataclass

from engine.arrays import Array
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.monte_carlo.active_subspace import NO_DIRECTIONS, leading_directions
from engine.pricing.monte_carlo.control_variates import MIN_PATHS_FOR_CONTROLS
from engine.pricing.monte_carlo.diagnostics import absorption_warnings, heavy_tail_warnings
from engine.pricing.monte_carlo.estimator import Estimator
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.products.product import Product
from engine.simulation.driver import Tally, simulate
from engine.simulation.plan import Plan
from engine.simulation.planning import AdjointPlan, adjoint_plan, make_plan
from engine.simulation.rotation import with_leading_directions
from engine.simulation.tasks import Staged
from engine.watch import repeating
from schemas.base import Notice
from schemas.pricing import Simulation


@dataclass(frozen=True)
class SimulatedValues:
    """What simulation found of some products.

    estimates: for each product, [replicate, part] with notionals applied. counts: the paths of each replicate.
    exercise_probabilities: for each product, at each of its opportunities.
    rare: the positions of the products that too few paths pay for their error to be trusted.
    directions: those along which the first draws moved the shocks, [direction, step, factor]; usually none.
    plan, means: the plan and its results [replicate, result]; None where the products were simulated in groups.
    swept: the same plan with its program, if it found an adjoint target's derivatives too.
    """

    estimates: list[Array]
    exercise_probabilities: list[Array]
    counts: Array
    rare: list[int]
    steps_per_period: int
    directions: Array
    plan: Plan | None
    swept: AdjointPlan | None
    means: Array | None
    warnings: list[Notice]


def simulate_products(
    products: Sequence[Product],
    strategies: Sequence[ExerciseStrategy | None],
    context: SimulationContext,
    state: CurveState,
    other_deals_price: float | None = None,
    adjoint_target: Expression | None = None,
) -> Staged[SimulatedValues]:
    """Sets up a simulation that runs until the paths run out or the target error is met.

    other_deals_price: that of the request's deals that are not simulated, if the running total is to be reported.
    adjoint_target: a value from another graph, whose derivatives are found on the same pass.
    """
    model = context.model
    settings = context.settings
    estimator = Estimator(products, strategies, state, settings)
    swept = None if adjoint_target is None else adjoint_plan([*estimator.outputs, adjoint_target], settings)
    plan = swept.plan if swept else make_plan(state, estimator.outputs, settings)
    directions = context.directions
    if directions is None:
        directions = leading_directions(products, strategies, context, estimator, plan)
    if plan.is_one_curve and directions.shape[1:] == (plan.steps, plan.factors):
        plan = with_leading_directions(plan, directions)
    else:
        directions = NO_DIRECTIONS

    def running_total(tally: Tally) -> tuple[float, float]:
        price, error = mean_and_error(estimator.part_estimates(tally).sum(axis=1), tally.counts)
        return (other_deals_price or 0.0) + float(price), float(error)

    def is_accurate(tally: Tally, target: float) -> bool:
        estimator.check(tally)
        part_estimates = estimator.part_estimates(tally)
        error = mean_and_error(part_estimates.sum(axis=1), tally.counts).error
        return bool(error <= target) and not estimator.rarely_paying(estimator.per_product(part_estimates))

    def run_paths() -> Tally:
        target = settings.target_std_error
        report = None if other_deals_price is None else running_total
        tallies = simulate(plan, context.backend, context.runtime, settings.paths, target is not None, report)
        tally = next(tallies)
        while target is not None and (done := tally.counts.sum()) < settings.paths and not is_accurate(tally, target):
            needed = min(_fewest_paths_to_reach(target, running_total(tally)[1], done), settings.paths)
            with repeating(needed / done - 1):  # the next round is as long as all the earlier ones
                tally = next(tallies)
        return tally

    def values(tally: Tally) -> SimulatedValues:
        estimator.check(tally)
        part_estimates = estimator.part_estimates(tally)
        error = float(mean_and_error(part_estimates.sum(axis=1), tally.counts).error)
        estimates = estimator.per_product(part_estimates)
        warnings = estimator.martingale_warnings(tally)
        stepped = [(model.currencies[part.curve.currency], part) for part in plan.parts]
        for own, part in stepped:
            warnings = warnings or heavy_tail_warnings(own, part.numeraire_index, float(plan.times[part.steps]))
        warnings += next(filter(None, (absorption_warnings(own) for own, _ in stepped)), [])
        return SimulatedValues(
            estimates=estimates,
            exercise_probabilities=estimator.exercise_probabilities(tally),
            counts=tally.counts,
            rare=estimator.rarely_paying(estimates),
            steps_per_period=plan.steps_per_period,
            directions=directions,
            plan=plan,
            swept=swept,
            means=tally.sums / tally.counts[:, None],
            warnings=warnings + _settings_warnings(settings, error),
        )

    return Staged(run_paths, values)


def _fewest_paths_to_reach(target: float, error: float, paths: float) -> float:
    """At best, scrambled Sobol points' error falls as paths^(-3/2). And the error so far may be twice too high."""
    return paths * (error / (2 * target)) ** (2 / 3)


def _settings_warnings(settings: Simulation, error: float) -> list[Notice]:
    """For what the settings asked and the run could not give."""
    warnings = []
    target = settings.target_std_error
    if target is not None and error > target:
        msg = f"The standard error is {error:.3g} after all {settings.paths:,} paths, above {target:g}. Raise `paths`."
        warnings.append(Notice(type="target_not_reached", msg=msg, loc=["simulation", "target_std_error"]))
    asks_for_controls = settings.control_variates and "control_variates" in settings.model_fields_set
    if asks_for_controls and settings.paths < MIN_PATHS_FOR_CONTROLS:
        msg = f"Control variates need {MIN_PATHS_FOR_CONTROLS:,} paths, so none were used with {settings.paths}."
        warnings.append(Notice(type="controls_not_used", msg=msg, loc=["simulation", "control_variates"]))
    return warnings
