"""Records on training paths what the regressions of deals' values read, for a few deals at a time."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from engine.payoffs.currencies import JointView, joint_curve
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.training import TRAINING_STREAM
from engine.pricing.exposure.currencies import todays_rate
from engine.pricing.exposure.deal_values import NonlinearDeal, RemainderGroup
from engine.pricing.exposure.nonlinear_deals import DealTerms, NonlinearDeals
from engine.pricing.exposure.regression import Regression, ValueFit, fit_values
from engine.pricing.tasks import pipelined
from engine.simulation.driver import reduce_together
from engine.simulation.plan import Plan
from engine.simulation.planning import plan_program
from engine.simulation.program import compile_program
from engine.simulation.tasks import Staged
from engine.watch import reserving, stage, watched
from schemas.base import InputError

VALUE_STREAM = TRAINING_STREAM + 1  # neither the draws that found the exercise strategies, nor those of the exposure

_LEAST_PATHS = 4096
_MOST_PATHS = 16384
_VALUES_AT_ONCE = 1 << 23  # deals share a training simulation up to about this size
_MOST_DATES = 320  # of all those deals, so that a book has groups for several threads
_MAX_VALUES = 1 << 26
_USUAL_ROWS = 5  # that a remainder adds
_WORKING_ROWS = 200  # of the regressions, for each path
_HEDGED_FACTORS = 4  # of each currency, its exchange rate included

# One deal's fits: for each valuation time, by the remainder's group.
DealFits = list[dict[RemainderGroup, ValueFit]]


def fit_deals(deals: NonlinearDeals, context: SimulationContext) -> dict[int, DealFits]:
    """Fits every remainder of those deals, which are on the paths of the spot measure."""
    fits: dict[int, DealFits] = {}
    if deals.terms:
        with stage("training", total=len(deals.terms)) as advance:
            for group_fits in pipelined(_prepare, value_groups(deals, context), context):
                fits |= group_fits
                advance(len(group_fits))
    return fits


def _prepare(deals: NonlinearDeals, context: SimulationContext) -> Staged[dict[int, DealFits]]:
    training = ValueTraining(deals, context)
    plan = plan_program(training.state, training.program, training.settings, VALUE_STREAM)
    return Staged(partial(training.learn, plan, context), dict)


class ValueTraining:
    """The compiled program that records what some deals' regressions read, and the settings of its paths."""

    def __init__(self, deals: NonlinearDeals, context: SimulationContext) -> None:
        self.state = deals.state
        self._deals = {number: deals[number] for number in deals.terms}
        self._rows: dict[Expression, int] = {self.state.one: 0}
        self._regressions = [each for item in watched(self._deals.items()) for each in self._regressions_of(*item)]
        self.program = compile_program(list(self._rows))
        paths = _wanted_paths(deals, context)
        most = _MAX_VALUES // len(self._rows)
        if context.settings.training_paths and paths > most:
            msg = f"{paths:,} training paths are too many to hold on these dates. Use at most {most:,}."
            raise InputError(("simulation", "training_paths"), msg, "too_large")
        self.settings = context.settings.model_copy(update={"paths": min(paths, most)})

    def learn(self, plan: Plan, context: SimulationContext) -> dict[int, DealFits]:
        """Each deal's fits, on the paths of a plan of the program."""
        paths = self.settings.paths
        fit = partial(fit_values, self._regressions)
        size_bytes = 8 * paths * (len(self._rows) + _WORKING_ROWS)
        with reserving(size_bytes, ("simulation", "training_paths"), "Use fewer training paths, or fewer dates."):
            fits = iter(reduce_together(plan, context.backend, context.runtime, max(paths // plan.replicates, 1), fit))
        return {
            number: [{each.group: _in_base(next(fits), deal) for each in remainders} for remainders in deal.remainders]
            for number, deal in self._deals.items()
        }

    def _regressions_of(self, number: int, deal: NonlinearDeal) -> list[Regression]:
        regressions = []
        times = deal.times.tolist()
        curve = deal.curve
        has_variance = curve.model.stochastic is not None
        for (time, next_time), remainders in zip(pairwise([*times, times[-1]]), deal.remainders, strict=True):
            for each in remainders:
                moves = curve.shared(_moves, deal.product.currencies, time, next_time)
                numbers = tuple(k for k, regressor in enumerate(each.regressors) if regressor.time) or (0,)
                regressors = [each.regressors[k] for k in numbers]
                outputs = [each.is_live, each.realised, curve.deflator(time), *regressors, *moves]
                rows = [self._rows.setdefault(output, len(self._rows)) for output in outputs]
                regressions.append(Regression(time, (number, each.group), each.is_long, has_variance, numbers, rows))
        return regressions


def _in_base(fit: ValueFit, deal: NonlinearDeal) -> ValueFit:
    """The fit with its error in the base currency."""
    return fit._replace(error=fit.error * todays_rate(deal.state.model, deal.curve.key.currency))


def _moves(state: CurveState, currencies: tuple[int, ...], start: float, end: float) -> Sequence[Expression]:
    """The rows of a `Regression` that its hedge from `start` to `end` reads."""
    views = (JointView([joint_curve(state, currency)]) for currency in currencies)
    shocks = [shock for view in views for shock in view.moves(start, end).shocks[:_HEDGED_FACTORS]]
    if shocks and (jumps := state.model.jumps) is not None and not state.key.is_converted:
        # Scaled so, the jumps' two sums are uncorrelated with the shocks and have their mean and variance.
        mean = float(np.diff(np.clip(state.model.grid.interval_bounds, start, end)) @ jumps.intensities)
        counts, sizes, expected = state.moves(start, end).variance_terms
        return [*shocks, *(move.affine(mean**-0.5 if mean else 0.0) for move in (counts - expected, sizes))]
    stochastic = state.model.stochastic
    if stochastic is None or not shocks:
        return shocks
    before, after = state.variance(start), state.variance(end)
    decay = math.exp(-stochastic.mean_reversion[0] * (end - start))
    return [*shocks, (before + after).affine(0.5), after - before.affine(decay, 1 - decay)]


def value_groups(deals: NonlinearDeals, context: SimulationContext) -> list[NonlinearDeals]:
    """The deals that share their training paths. Those that end together go together, and step the same forwards."""
    groups: list[list[int]] = []
    for is_minor in (False, True):
        alike = deals.chosen(number for number, terms in deals.terms.items() if terms.is_minor == is_minor)
        most_dates = min(_VALUES_AT_ONCE // (_USUAL_ROWS * _wanted_paths(alike, context)), _MOST_DATES)
        groups += _ending_together(alike.terms, most_dates)
    return [deals.chosen(group) for group in groups]


def _ending_together(terms: dict[int, DealTerms], most_dates: int) -> list[list[int]]:
    groups: list[list[int]] = []
    dates = 0
    last_end = None
    for number, (product, _, times, _) in sorted(terms.items(), key=lambda item: -item[1].product.extent.horizon):
        end = product.extent.horizon
        own_dates = int(times.searchsorted(end))
        # A deal and its opposite must have opposite fits, which they do on the same paths.
        stays = end == last_end and (len(groups[-1]) == 1 or dates < 2 * most_dates)
        if not groups or (dates + own_dates > most_dates and not stays):
            groups.append([])
            dates = 0
        groups[-1].append(number)
        dates += own_dates
        last_end = end
    return groups


def _wanted_paths(deals: NonlinearDeals, context: SimulationContext) -> int:
    """The training paths: as asked, or a quarter of the exposure's paths; and half as many for minor deals."""
    usual = min(max(context.asked_paths // 4, _LEAST_PATHS), _MOST_PATHS)
    are_minor = all(terms.is_minor for terms in deals.terms.values())
    return context.settings.training_paths or (usual // 2 if are_minor else usual)
