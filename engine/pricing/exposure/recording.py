"""Records on training paths what the regressions of deals' values read, for a few deals at a time."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.payoffs.swap_market import curve_state
from engine.pricing.context import PortableContext, SimulationContext
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.exercise.training import TRAINING_STREAM
from engine.pricing.exposure.deal_values import NonlinearDeal, RemainderGroup
from engine.pricing.exposure.regression import Regression, ValueFit, fit_values
from engine.products.product import Product
from engine.simulation.backends.base import Backend
from engine.simulation.driver import reduce_together
from engine.simulation.plan import make_plan
from engine.simulation.runtime import Runtime
from engine.watch import reserving, stage
from schemas.base import InputError

_STREAM = TRAINING_STREAM + 1  # neither the draws that found the exercise strategies, nor those of the exposure

_LEAST_PATHS = 4096
_MOST_PATHS = 16384
_VALUES_AT_ONCE = 1 << 23  # deals share a training simulation up to about this size
_MAX_VALUES = 1 << 26
_USUAL_ROWS = 5  # that a remainder adds
_WORKING_ROWS = 200  # of the regressions, for each path
_HEDGED_FACTORS = 4

# One deal's fits: for each valuation time, by the remainder's group.
DealFits = list[dict[RemainderGroup, ValueFit]]


def fit_deals(deals: dict[int, NonlinearDeal], context: SimulationContext) -> dict[int, DealFits]:
    """Fits every remainder of those deals, which are given by their numbers, on the paths of the spot measure."""
    paths = context.settings.training_paths or min(max(context.asked_paths // 4, _LEAST_PATHS), _MOST_PATHS)
    fits: dict[int, DealFits] = {number: [{} for _ in deal.times] for number, deal in deals.items()}
    batches = _batches(deals, paths)
    if not batches:
        return fits
    with stage("training", total=sum(len(batch.deals) for batch in batches)) as advance:
        for batch_fits in context.runtime.map(partial(_fit_batch, context.portable(), paths), batches, context.backend):
            fits |= batch_fits
            advance(len(batch_fits))
    return fits


class _Batch:
    """Deals that share a training simulation, with its outputs and their regressions.

    On this machine its task only reads the request's graph. A cluster's worker is sent the deals, and builds its own.
    """

    def __init__(self, deals: dict[int, NonlinearDeal]) -> None:
        self.deals = deals
        self.state = next(iter(deals.values())).state
        self.rows: dict[Expression, int] = {}
        self.regressions = [each for number, deal in deals.items() for each in self._regressions(number, deal)]

    def _regressions(self, number: int, deal: NonlinearDeal) -> list[Regression]:
        regressions = []
        times = deal.times.tolist()
        for (time, next_time), remainders in zip(pairwise([*times, times[-1]]), deal.remainders, strict=True):
            for each in remainders:
                moves = self.state.shared(_moves, time, next_time)
                numbers = tuple(k for k, regressor in enumerate(each.regressors) if regressor.time) or (0,)
                regressors = [each.regressors[k] for k in numbers]
                outputs = [each.is_live, each.realised, self.state.deflator(time), *regressors, *moves]
                rows = [self.rows.setdefault(output, len(self.rows)) for output in outputs]
                regressions.append(Regression(time, (number, each.group), each.is_long, numbers, rows))
        return regressions

    def __reduce__(self) -> tuple[Any, ...]:
        deals = {number: (deal.product, deal.strategy, deal.times) for number, deal in self.deals.items()}
        return _built_batch, (self.state.model, deals)


def _built_batch(model: Model, deals: dict[int, tuple[Product, ExerciseStrategy | None, Array]]) -> _Batch:
    state = curve_state(model)
    return _Batch(
        {k: NonlinearDeal(product, strategy, state, times) for k, (product, strategy, times) in deals.items()}
    )


def _moves(state: CurveState, start: float, end: float) -> Sequence[Expression]:
    """The rows of a `Regression` that its hedge from `start` to `end` reads."""
    shocks = state.shocks(start, end)[:_HEDGED_FACTORS]
    stochastic = state.model.stochastic
    if stochastic is None or not shocks:
        return shocks
    before, after = state.variance(start), state.variance(end)
    decay = math.exp(-stochastic.mean_reversion[0] * (end - start))
    return [*shocks, (before + after).affine(0.5), after - before.affine(decay, 1 - decay)]


def _batches(deals: dict[int, NonlinearDeal], paths: int) -> list[_Batch]:
    """Groups the deals that have remainders. Those that end together go together, and so step the same forwards."""
    groups: list[dict[int, NonlinearDeal]] = []
    values = 0
    last_end = None
    for number, deal in sorted(deals.items(), key=lambda item: -item[1].product.extent.last_curve_time):
        own_values = _USUAL_ROWS * paths * sum(map(len, deal.remainders))
        end = deal.product.extent.last_curve_time
        if not own_values:
            continue
        # A deal and its opposite must have opposite fits, which they do on the same paths.
        if not groups or values + own_values > _VALUES_AT_ONCE * (2 if end == last_end else 1):
            groups.append({})
            values = 0
        groups[-1][number] = deal
        values += own_values
        last_end = end
    return list(map(_Batch, groups))


def _fit_batch(
    portable: PortableContext, paths: int, batch: _Batch, runtime: Runtime, backend: Backend
) -> dict[int, DealFits]:
    settings = portable.settings
    most = _MAX_VALUES // len(batch.rows)
    if settings.training_paths and paths > most:
        msg = f"{paths:,} training paths are too many to hold on these dates. Use at most {most:,}."
        raise InputError(("simulation", "training_paths"), msg, "too_large")
    paths = min(paths, most)
    plan = make_plan(batch.state, list(batch.rows), settings.model_copy(update={"paths": paths}), _STREAM)
    fit = partial(fit_values, batch.regressions, batch.state.model.stochastic is not None)
    size_bytes = 8 * paths * (len(batch.rows) + _WORKING_ROWS)
    with reserving(size_bytes, ("simulation", "training_paths"), "Use fewer training paths, or fewer dates."):
        fits = iter(reduce_together(plan, backend, runtime, max(paths // plan.replicates, 1), fit))
    return {
        number: [{each.group: next(fits) for each in remainders} for remainders in deal.remainders]
        for number, deal in batch.deals.items()
    }
