"""The paths on which a few deals learn their exercise strategies together."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.boundary import chosen_regressors
from engine.pricing.exercise.longstaff_schwartz import DateRows, RecordedDeal, learn_strategies
from engine.pricing.exercise.native_training import learn_natively
from engine.pricing.exercise.strategy import ExerciseStrategy, exercise_values, flows_between_opportunities
from engine.products.product import Product
from engine.simulation.auto import current_of
from engine.simulation.backends.native import NativeBackend
from engine.simulation.driver import reduce_together
from engine.simulation.plan import Plan
from engine.simulation.planning import plan_program
from engine.simulation.program import compile_program
from engine.watch import reserving, watched
from schemas.base import InputError

# Pricing draws from stream 0. A strategy that was trained on the same draws would foresee them.
TRAINING_STREAM = 1

_LEAST_PATHS = 4096
_MOST_PATHS = 32768
_PATHS_FOR_A_TARGET = 8192  # which lose about 0.02 bp of notional against the most
_TIGHT_TARGET = 5e-6  # of the notional
_MAX_VALUES = 1 << 25  # held at once
_SHARED_VALUES = 1 << 23  # deals, or markets, share a simulation up to about this size
_MOST_SHARED_DATES = 64  # each deal's dates are steps of all the others' forwards
_USUAL_ROWS_A_DATE = 12  # besides the shocks
_WORKING_BYTES = 24 << 20  # of the regressions, besides
_WORKING_ROWS = 160  # these for each path


class TrainingSet:
    """The compiled program that records what some deals' regressions read.

    state: in the spot measure whatever the request's, so that every measure prices the same strategies.
    strategies: if given, the new ones will have tables of the same shapes as these.
    """

    def __init__(
        self,
        products: Sequence[Product],
        state: CurveState,
        context: SimulationContext,
        strategies: Sequence[ExerciseStrategy] | None = None,
    ) -> None:
        self.state = state
        self._rows: dict[Expression, int] = {}
        self.deals = [
            self._recorded(product, strategies[k].regressor_numbers if strategies else None)
            for k, product in enumerate(watched(products))
        ]
        self.program = compile_program(list(self._rows))
        paths = _affordable_paths(context, max(product.size for product in products), len(self._rows))
        self.settings = context.settings.model_copy(update={"paths": paths})

    @property
    def markets_at_once(self) -> int:
        """In how many markets the paths can be held together."""
        return max(_SHARED_VALUES // (self.settings.paths * len(self._rows)), 1)

    def todays_plan(self) -> Plan:
        """The plan of the training paths in the state's own model."""
        return plan_program(self.state, self.program, self.settings, TRAINING_STREAM)

    def learn(
        self, plan: Plan, context: SimulationContext, wanted: Sequence[tuple[int, int]] | None = None
    ) -> list[ExerciseStrategy]:
        """The strategy for each wanted pair of a plan's market and a deal; by default, each deal's in the first."""
        pairs = wanted or [(0, deal) for deal in range(len(self.deals))]
        deals = [self.deals[deal].moved_by(market * plan.output_count) for market, deal in pairs]
        paths = self.settings.paths
        size_bytes = 8 * paths * (plan.result_count + _WORKING_ROWS) + _WORKING_BYTES
        with reserving(size_bytes, ("simulation", "training_paths"), "Use fewer training_paths."):
            backend = current_of(context.backend)
            learn = partial(learn_strategies, deals)
            if isinstance(backend, NativeBackend):
                learn = partial(learn_natively, backend.library, deals)
            return reduce_together(plan, context.backend, context.runtime, max(paths // plan.replicates, 1), learn)

    def _recorded(self, product: Product, regressor_numbers: tuple[int, ...] | None) -> RecordedDeal:
        state = self.state
        zero = state.zero
        opportunities = state.shared(product.exercise_opportunities)
        if regressor_numbers is None:
            moving = {k for each in opportunities for k, value in enumerate(each.regressors) if value.value is None}
            regressor_numbers = tuple(sorted(moving))
        view = (opportunities[0].view if opportunities else None) or state
        no_moves = [zero] * sum(view.move_counts)
        today = DateRows(zero, zero, zero, zero, view.deflator(0.0))
        dates = [[*today, *chosen_regressors(state, None, regressor_numbers), *no_moves]]
        since = 0.0
        if opportunities:
            values = zip(flows_between_opportunities(product, state), exercise_values(product, state), strict=True)
            for each, (cash_flow, value) in zip(opportunities, values, strict=True):
                shocks, variance_terms = view.moves(since, each.time)
                date = DateRows(cash_flow, value, each.is_candidate, each.hedge_gain, view.deflator(each.time))
                moves = [*shocks, *variance_terms] or no_moves
                dates.append([*date, *chosen_regressors(state, each, regressor_numbers), *moves])
                since = each.time
        rows = [[self._rows.setdefault(value, len(self._rows)) for value in date] for date in dates]
        owners = np.array([0.0, *(each.owner for each in opportunities)])
        return RecordedDeal(np.array(rows), owners, regressor_numbers, view.move_counts)


def training_groups(products: Sequence[Product], context: SimulationContext) -> list[list[int]]:
    """The positions of callable products that share their training paths. Those that end together go together."""
    values_a_date = _wanted_paths(context, 0.0) * (_USUAL_ROWS_A_DATE + context.model.factors)
    most_dates = min(_MOST_SHARED_DATES, _SHARED_VALUES // values_a_date)
    groups: list[list[int]] = []
    dates = 0
    last_end = None
    for position in sorted(range(len(products)), key=lambda k: -products[k].extent.last_curve_time):
        product = products[position]
        assert product.exercise is not None
        dates += len(product.exercise.times)
        end = product.extent.last_curve_time
        # A deal and its opposite must learn the same strategy, which they do on the same paths.
        if not groups or dates > most_dates * (2 if end == last_end else 1):
            groups.append([])
            dates = len(product.exercise.times)
        groups[-1].append(position)
        last_end = end
    return groups


def _wanted_paths(context: SimulationContext, size: float) -> int:
    """The number of training paths: as asked, or an eighth of the pricing paths.

    Under a target error `paths` is only a ceiling, so the training grows with the accuracy that is asked for.
    """
    wanted = context.asked_paths // 8
    target = context.asked.target_std_error
    if target is not None and target > _TIGHT_TARGET * size:
        wanted = min(wanted, _PATHS_FOR_A_TARGET)
    return context.settings.training_paths or min(max(wanted, _LEAST_PATHS), _MOST_PATHS)


def _affordable_paths(context: SimulationContext, size: float, output_count: int) -> int:
    most = _MAX_VALUES // output_count
    asked = context.settings.training_paths
    if asked and asked > most:
        msg = f"{asked:,} training paths are too many to hold for this deal. Use at most {most:,}."
        raise InputError(("simulation", "training_paths"), msg, "too_large")
    return min(_wanted_paths(context, size), most)
