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
from engine.market.snapshot import Snapshot
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.book import Book, Method
from engine.pricing.context import PortableContext
from engine.pricing.exposure.draws import exposure_plan
from engine.pricing.exposure.netting import SetOnPaths
from engine.pricing.exposure.sets import NettingSet, largest_size
from engine.pricing.exposure.training import Learnt, train
from engine.pricing.monte_carlo.diagnostics import check_finite
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.pricing.risk.greeks import payoff_greeks
from engine.products.product import Product
from engine.simulation.backends.base import Backend
from engine.simulation.driver import simulate
from engine.simulation.runtime import Runtime
from engine.tracing import value_of
from engine.watch import stage
from schemas.base import Notice
from schemas.exposure import ExposureRequest
from schemas.pricing import Simulation
from schemas.risk import GreekName, Greeks, Sensitivity

_VEGA_MOVE = 0.01  # of the loadings, for which a vega is given

# The central differences' steps, as shares of the loadings, and the share of the CVA that one step may change.
_WIDEST_STEP = 0.1
_NARROWEST_STEP = 0.01
_LARGEST_CHANGE = 0.3

_TRIALS = 8
_LARGE_CORRECTION = 0.1  # of the total vega


class Cva(NamedTuple):
    """All that defines the sum of some netting sets' CVAs, on any paths of the book's model."""

    book: Book
    sets: Sequence[NettingSet]
    learnt: Learnt

    @property
    def is_learnt(self) -> bool:
        """Whether it depends, to first order, on what was learnt from the training paths."""
        strategies, fits = self.learnt
        return any(
            strategies[number] or (each.agreement.has_calls and any(fits.get(number, ())))
            for each in self.sets
            for number in each.members
        )


def _payoff(sets: Sequence[SetOnPaths]) -> Expression:
    """The amount on each path whose mean is the sets' CVA, as a multiple of the largest set's size."""
    unit = largest_size([each.netting_set for each in sets])
    terms = []
    for each in sets:
        netting_set = each.netting_set
        assert netting_set.weights.cva is not None
        weights = netting_set.weights.cva * netting_set.size / unit
        terms += zip(
            (node.positive for node in each.exposures(netting_set.schedule.nodes)), weights.tolist(), strict=True
        )
    terms.sort(key=lambda term: term[0].time)
    return sets[0].deals.state.total([amount for amount, _ in terms], [weight for _, weight in terms])


class CvaGreeks(NamedTuple):
    """The Greeks, and any doubt about them."""

    greeks: Greeks
    warnings: list[Notice]


def cva_greeks(cva: Cva, value: float, request: ExposureRequest) -> CvaGreeks:
    """The Greeks that the request asks for, on as many paths as the book's settings have.

    value: the CVA itself.
    """
    size = largest_size(cva.sets)

    def swept(names: Sequence[GreekName], missed_vegas: Array | None = None) -> Greeks:
        def payoff(state: CurveState) -> Expression:
            amount = _payoff(cva.learnt.on_paths(cva.sets, cva.book.products, state))
            return amount if missed_vegas is None else amount + _with_vegas(state, missed_vegas / size)

        return payoff_greeks(cva.book, cva.book.context, payoff, size, names, request.smoothing)

    if not cva.is_learnt:
        return CvaGreeks(swept(request.greeks), [])
    if set(request.greeks) == {"delta"}:
        return CvaGreeks(swept(request.greeks), _delta_warnings(request.greeks))
    held = swept(["vega"]).vega
    assert held is not None
    held_vegas = np.array([vega.value for vega in held.forwards])
    total = _relearnt_vega(cva, _volatility_step(value, float(held_vegas.sum())))
    missed = total.value - held_vegas.sum()
    shares = np.abs(held_vegas) / (np.abs(held_vegas).sum() or 1.0)
    greeks = swept(request.greeks, missed * shares)
    if greeks.vega:
        greeks = greeks.model_copy(update={"vega": greeks.vega.model_copy(update={"proportional": total})})
    return CvaGreeks(greeks, _delta_warnings(request.greeks) + _vega_warnings(total, missed))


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


def _relearnt_vega(cva: Cva, step: float) -> Sensitivity:
    """The vega to all the loadings at once, by central differences.

    Each trial has a seed and a share of the paths of its own, so that their spread includes the training's luck.
    Requests with neighbouring seeds share no trial.
    """
    book = cva.book
    context = book.context
    settings = context.settings
    trials = []
    for trial in range(_TRIALS):
        seed = (settings.seed * _TRIALS + trial) % (1 << 64)
        trial_settings = settings.model_copy(update={"seed": seed, "paths": max(settings.paths // _TRIALS, 2)})
        trials += [_Trial(1 + side * step, trial_settings) for side in (1, -1)]
    task = partial(_relearnt_value, context.portable(), book.snapshot, book.products, cva.sets)
    values = []
    with stage("greeks", total=len(trials)) as advance:
        for value in context.runtime.map(task, trials, context.backend):
            values.append(value)
            advance()
    differences = (np.array(values[::2]) - np.array(values[1::2])) / (2 * step) * _VEGA_MOVE
    mean, error = mean_and_error(differences, np.ones(_TRIALS))
    return Sensitivity(value=float(mean), std_error=float(error))


class _Trial(NamedTuple):
    """One revaluation: the factor on the loadings, and its own seed and paths."""

    scale: float
    settings: Simulation


def _relearnt_value(
    portable: PortableContext,
    snapshot: Snapshot,
    products: Sequence[Product],
    sets: Sequence[NettingSet],
    trial: _Trial,
    runtime: Runtime,
    backend: Backend,
) -> float:
    """The CVA with the loadings scaled, and with the strategies and the regressions learnt again."""
    settings = trial.settings
    model = portable.model.with_volatility_arrays({"loadings": trial.scale * portable.model.loadings})
    context = portable.on(runtime, backend)._replace(model=model, settings=settings)
    methods: list[Method] = ["monte_carlo"] * len(products)
    on_paths = train(Book(context, snapshot, None, products, methods, []), sets).sets
    plan = exposure_plan(on_paths, [_payoff(on_paths)], settings)
    [tally] = simulate(plan, backend, runtime, settings.paths, in_rounds=False)
    check_finite(tally.sums, settings)
    return largest_size(sets) * float(tally.sums.sum() / tally.counts.sum())


def _with_vegas(state: CurveState, vegas: Array) -> Expression:
    """A constant that has those vegas [forward], through each forward's variance, and no other Greek."""
    model = state.model
    variances = model.forward_variances(np.arange(len(vegas)), model.grid.bounds[1:])
    todays = value_of(variances)
    slopes = np.divide(vegas / (2 * _VEGA_MOVE), todays, out=np.zeros_like(vegas), where=todays > 0)
    [constant] = state.register_inputs((variances - todays) @ slopes[:, None])
    return state.constant(constant)
