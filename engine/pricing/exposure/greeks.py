"""The CVA's Greeks, by the adjoint.

The adjoint holds the exercise strategies and the regressions, which both depend on the volatility. That costs a price
nothing to first order, but it can be most of a CVA's vega: exposure jumps at an exercise boundary, and under collateral
it rests on the regressed values themselves. There the total vega is found by learning both again at two other
volatilities, and what the adjoint missed is spread over the forwards.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.book import Book
from engine.pricing.context import SimulationContext
from engine.pricing.exposure.once import BuiltOnce
from engine.pricing.exposure.relearning import Relearner, cva_payoff
from engine.pricing.exposure.sets import largest_size
from engine.pricing.exposure.training import TrainedSets
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.pricing.risk.greeks import payoff_greeks
from engine.pricing.tasks import side_by_side
from engine.tracing import value_of
from engine.watch import stage
from schemas.base import Notice
from schemas.exposure import ExposureRequest
from schemas.risk import GreekName, Greeks, Sensitivity

_VEGA_MOVE = 0.01  # of the loadings, for which a vega is given

# The central differences' steps, as shares of the loadings, and the share of the CVA that one step may change.
_WIDEST_STEP = 0.1
_NARROWEST_STEP = 0.01
_LARGEST_CHANGE = 0.3

_TRIALS = 8
_LARGE_CORRECTION = 0.1  # of the total vega


class CvaGreeks(NamedTuple):
    """The Greeks, and any doubt about them."""

    greeks: Greeks
    warnings: list[Notice]


def cva_greeks(book: Book, trained: TrainedSets, value: float, request: ExposureRequest) -> CvaGreeks:
    """The Greeks of the sum of the sets' CVAs, whose `value` is given, on as many paths as the book's settings have."""
    size = largest_size(trained.sets)

    def swept(names: Sequence[GreekName], missed_vegas: Array | None = None) -> Greeks:
        payoff = partial(_payoff, trained, None if missed_vegas is None else missed_vegas / size)
        return payoff_greeks(book, book.context, payoff, size, names, request.smoothing)

    if not _is_learnt(trained):
        return CvaGreeks(swept(request.greeks), [])
    if set(request.greeks) == {"delta"}:
        return CvaGreeks(swept(request.greeks), _delta_warnings(request.greeks))
    held = swept(["vega"]).vega
    assert held is not None
    held_vegas = np.array([vega.value for vega in held.forwards])
    total = _relearnt_vega(trained, book.context, _volatility_step(value, float(held_vegas.sum())))
    missed = total.value - held_vegas.sum()
    shares = np.abs(held_vegas) / (np.abs(held_vegas).sum() or 1.0)
    greeks = swept(request.greeks, missed * shares)
    if greeks.vega:
        greeks = greeks.model_copy(update={"vega": greeks.vega.model_copy(update={"proportional": total})})
    return CvaGreeks(greeks, _delta_warnings(request.greeks) + _vega_warnings(total, missed))


def _payoff(trained: TrainedSets, further_vegas: Array | None, state: CurveState) -> Expression:
    amount = cva_payoff(trained.on_paths(state))
    return amount if further_vegas is None else amount + _with_vegas(state, further_vegas)


def _is_learnt(trained: TrainedSets) -> bool:
    """Whether the CVA depends, to first order, on what was learnt from the training paths."""
    margined = [number for each in trained.sets if each.agreement.has_calls for number in each.members]
    has_strategies = any(terms.strategy for terms in trained.deals.terms.values())
    return has_strategies or any(any(trained.fits.get(number, ())) for number in margined)


def _delta_warnings(asked: Sequence[GreekName]) -> list[Notice]:
    """For a delta that holds what was learnt, if one was asked for."""
    if set(asked) == {"vega"}:
        return []
    msg = (
        "The CVA's deltas hold the exercise strategies and the regressed values as functions of the rates. They can be "
        "about 10% from a full revaluation, which their standard errors do not include. To check one, move the curve "
        "by 10 bp each way, and average over a few seeds."
    )
    return [Notice(type="approximate_delta", msg=msg, loc=["greeks"])]


def _vega_warnings(total: Sensitivity, missed: float) -> list[Notice]:
    """For vegas of which the adjoint missed a large part."""
    if abs(missed) <= _LARGE_CORRECTION * abs(total.value) + 3 * total.std_error:
        return []
    msg = (
        f"The CVA's total vega is {total.value:.3g}, of which {missed:.3g} comes from how the exercise strategies and "
        "the regressed values move with the volatility. That part is only spread roughly, so trust `vega.proportional` "
        "and revalue to find the vega to one forward or quote. Move it by 5% or more each way, and average over a few "
        "seeds: the difference from a small move is mostly the training's noise."
    )
    return [Notice(type="approximate_vega_buckets", msg=msg, loc=["greeks"])]


def _volatility_step(value: float, rough_vega: float) -> float:
    """The share by which the loadings are moved each way.

    A wide step is less noisy. But a CVA that is far out of the money grows almost exponentially with the volatility,
    and a step that changes it by much overstates its slope.
    """
    elasticity = abs(rough_vega / _VEGA_MOVE / value) if value else 0.0
    return max(_LARGEST_CHANGE / max(elasticity, _LARGEST_CHANGE / _WIDEST_STEP), _NARROWEST_STEP)


def _relearnt_vega(trained: TrainedSets, context: SimulationContext, step: float) -> Sensitivity:
    """The vega to all the loadings at once, by central differences.

    Each trial has a seed and a share of the paths of its own, so that their spread includes the training's luck.
    Requests with neighbouring seeds share no trial.
    """
    seeds = [(context.settings.seed * _TRIALS + trial) % (1 << 64) for trial in range(_TRIALS)]
    trials = [(1 + side * step, seed) for seed in seeds for side in (1, -1)]
    values = []
    with stage("greeks", total=len(trials)) as advance:
        for value in side_by_side(partial(_relearnt_value, BuiltOnce[Relearner](), trained), trials, context):
            values.append(value)
            advance()
    differences = (np.array(values[::2]) - np.array(values[1::2])) / (2 * step) * _VEGA_MOVE
    mean, error = mean_and_error(differences, np.ones(_TRIALS))
    return Sensitivity(value=float(mean), std_error=float(error))


def _relearnt_value(
    once: BuiltOnce[Relearner], trained: TrainedSets, trial: tuple[float, int], context: SimulationContext
) -> float:
    scale, seed = trial
    paths = max(context.settings.paths // _TRIALS, 2)
    return once.get(partial(Relearner, trained, context)).cva(scale, seed, paths, context)


def _with_vegas(state: CurveState, vegas: Array) -> Expression:
    """A constant that has those vegas [forward], through each forward's variance, and no other Greek."""
    models = state.model.currencies
    variances = np.concatenate(
        [own.forward_variances(np.arange(len(own.forwards)), own.grid.bounds[1:]) for own in models]
    )
    todays = value_of(variances)
    slopes = np.divide(vegas / (2 * _VEGA_MOVE), todays, out=np.zeros_like(vegas), where=todays > 0)
    [constant] = state.register_inputs((variances - todays) @ slopes[:, None])
    return state.constant(constant)
