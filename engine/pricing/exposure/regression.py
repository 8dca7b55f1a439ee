"""Estimates the value of a deal's unfixed payments at each valuation time, by regression on paths of its own.

The basis is the one that exercise uses, with a linear spline in the first regressor, which follows an option's kink.
Working back in time, the gains of a fitted hedge are taken off the realised payments. They have a mean of 0, and they
take most of the noise with them.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.payoffs.swap_market import curve_state
from engine.pricing.context import PortableContext, SimulationContext
from engine.pricing.exercise.recording import RecordedPaths, record_paths
from engine.pricing.exercise.regression import RegressionBasis
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.exercise.training import TRAINING_STREAM
from engine.pricing.exposure.deal_values import NonlinearDeal, Remainder, RemainderGroup
from engine.products.product import Product
from engine.simulation.backends.base import Backend
from engine.simulation.runtime import Runtime
from engine.watch import reserving, stage, watched
from schemas.base import InputError

_STREAM = TRAINING_STREAM + 1  # neither the draws that found the exercise strategies, nor those of the exposure

_LEAST_PATHS = 4096
_MOST_PATHS = 16384
_VALUES_AT_ONCE = 1 << 23  # deals share a training simulation up to this size
_MAX_VALUES = 1 << 26
_PATHS_PER_FUNCTION = 25
_PATHS_FOR_SPLINE = 500
_KNOT_LEVELS = np.array([0.002, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.998])  # the outer two bound the spline
_HEDGED_FACTORS = 4
_RIDGE = 1e-6  # regressors all but coincide with one factor, and float32 could not cancel large coefficients
_ROUNDING = 1e-12  # of a function's mean square, which is all that is left of its variance if it does not move
_JUST_ABOVE_ZERO = 1e-20


class _Spline(NamedTuple):
    """The functions max(x - knot, 0) of one regressor x, which is capped so that a path that explodes does no harm."""

    knots: Array
    cap: float

    @classmethod
    def through(cls, regressor: Array) -> Self:
        """With knots at some of the regressor's quantiles; or with none, if it has few paths or does not move."""
        if len(regressor) < _PATHS_FOR_SPLINE:
            return cls(np.empty(0), 0.0)
        low, *inner, high = np.sort(regressor)[(_KNOT_LEVELS * len(regressor)).astype(int)].tolist()
        span = high - low
        if span <= 1e-6 * abs(high) + 1e-12:
            return cls(np.empty(0), 0.0)
        return cls(np.unique([low - span / 2, *inner]), high + span / 2)

    def on_paths(self, regressor: Array) -> Array:
        """The functions' values [knot, path]."""
        return np.maximum(np.minimum(regressor, self.cap) - self.knots[:, None], 0.0)


class ValueFit(NamedTuple):
    """A remainder's fitted value where it is live, in the state's units and for each unit of the deal's size.

    coefficients: of the basis, then of the spline.
    sign: 1 if the payments were never negative, -1 if never positive, else 0. The fit is kept on that side of 0.
    error: the typical error of the fitted value that comes from the training paths' noise.
    """

    basis: RegressionBasis
    spline: _Spline
    coefficients: Array
    sign: int
    error: float
    regressor_count: int

    def value(self, state: CurveState, regressors: Sequence[Expression]) -> Expression:
        """The fitted value on each path."""
        if len(regressors) != self.regressor_count:
            raise ValueError("a product must give the same list of regressors on every graph")
        functions = self.basis.in_payoff(state.graph, regressors)
        knots = self.spline.knots
        if len(knots):
            capped = regressors[0].at_most(self.spline.cap)
            functions += [capped.at_least(knot) for knot in knots.tolist()]
        # Each of the spline's functions is max(x, knot) less its knot, which the constant takes up.
        coefficients = self.coefficients.tolist()
        coefficients[0] -= float(self.coefficients[len(functions) - len(knots) :] @ knots)
        value = state.total(functions, coefficients)
        if self.sign:
            return value.at_least(_JUST_ABOVE_ZERO) if self.sign > 0 else value.at_most(-_JUST_ABOVE_ZERO)
        return value


# One deal's fits: for each valuation time, by the remainder's group.
DealFits = list[dict[RemainderGroup, ValueFit]]


def fit_values(deals: dict[int, NonlinearDeal], context: SimulationContext) -> dict[int, DealFits]:
    """Fits every remainder of those deals, which are given by their numbers, on the paths of the spot measure."""
    settings = context.settings
    paths = settings.training_paths or min(max(context.asked_paths // 4, _LEAST_PATHS), _MOST_PATHS)
    fits: dict[int, DealFits] = {number: [{} for _ in deal.times] for number, deal in deals.items()}
    batches = _batches({number: deal for number, deal in deals.items() if any(deal.remainders)}, paths)
    if not batches:
        return fits
    with stage("training", total=sum(len(batch.deals) for batch in batches)) as advance:
        for batch_fits in context.runtime.map(partial(_fit_batch, context.portable(), paths), batches, context.backend):
            fits |= batch_fits
            advance(len(batch_fits))
    return fits


class _Batch:
    """Deals that share a training simulation, and all of their outputs, as an ordered set.

    On this machine its task only reads the request's graph. A cluster's worker is sent the deals, and builds its own.
    """

    def __init__(self) -> None:
        self.deals: dict[int, NonlinearDeal] = {}
        self.outputs: dict[Expression, None] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        model = next(iter(self.deals.values())).state.model
        return _built_batch, (model, {k: (deal.product, deal.strategy, deal.times) for k, deal in self.deals.items()})


def _built_batch(model: Model, deals: dict[int, tuple[Product, ExerciseStrategy | None, Array]]) -> _Batch:
    state = curve_state(model)
    batch = _Batch()
    for number, (product, strategy, times) in deals.items():
        batch.deals[number] = NonlinearDeal(product, strategy, state, times)
        batch.outputs |= _outputs(batch.deals[number])
    return batch


def _fit_batch(
    portable: PortableContext, paths: int, batch: _Batch, runtime: Runtime, backend: Backend
) -> dict[int, DealFits]:
    context = portable.on(runtime, backend)
    state = next(iter(batch.deals.values())).state
    paths = _affordable_paths(paths, len(batch.outputs), is_asked=bool(context.settings.training_paths))
    size_bytes = 8 * len(batch.outputs) * paths
    with reserving(size_bytes, ("simulation", "training_paths"), "Use fewer training paths, or fewer dates."):
        recorded = record_paths(state, list(batch.outputs), context, paths, _STREAM)
        recorded.values[~np.isfinite(recorded.values)] = 0  # the exposure's own paths report what is wrong
        return {number: _fit_deal(deal.remainders, _steps(deal), recorded) for number, deal in batch.deals.items()}


class _Step(NamedTuple):
    """What a hedge from one valuation time to the next reads on each path.

    shocks: those of the first factors, as standard normals. variance: the stochastic variance's mean over the step,
    which is independent of them. variance_shock: its surprise. Under any other dynamics these are 1 and 0.
    """

    deflator: Expression
    variance: Expression
    variance_shock: Expression
    shocks: list[Expression]

    @property
    def outputs(self) -> list[Expression]:
        return [self.deflator, self.variance, self.variance_shock, *self.shocks]


def _steps(deal: NonlinearDeal) -> list[_Step]:
    times = deal.times.tolist()
    return [deal.state.shared(_step, start, end) for start, end in pairwise([*times, times[-1]])]


def _step(state: CurveState, start: float, end: float) -> _Step:
    variances = state.variance(start), state.variance(end)
    stochastic = state.model.stochastic
    decay = math.exp(-stochastic.mean_reversion[0] * (end - start)) if stochastic else 1.0
    surprise = variances[1] - variances[0].affine(decay, 1 - decay)
    mean = (variances[0] + variances[1]).affine(0.5)
    return _Step(state.deflator(start), mean, surprise, state.shocks(start, end)[:_HEDGED_FACTORS])


def _outputs(deal: NonlinearDeal) -> dict[Expression, None]:
    """What a deal's fits read on each path, as an ordered set."""
    needed = []
    for remainders, step in zip(deal.remainders, _steps(deal), strict=True):
        for remainder in remainders:
            needed += [*step.outputs, remainder.is_live, remainder.realised, *remainder.regressors]
    return dict.fromkeys(needed)


def _batches(deals: dict[int, NonlinearDeal], paths: int) -> list[_Batch]:
    """Groups consecutive deals."""
    batches: list[_Batch] = []
    for number, deal in deals.items():
        outputs = _outputs(deal)
        if not batches or len(batches[-1].outputs.keys() | outputs.keys()) * paths > _VALUES_AT_ONCE:
            batches.append(_Batch())
        batches[-1].deals[number] = deal
        batches[-1].outputs |= outputs
    return batches


def _affordable_paths(paths: int, output_count: int, is_asked: bool) -> int:
    most = _MAX_VALUES // output_count
    if is_asked and paths > most:
        msg = f"{paths:,} training paths are too many to hold on these dates. Use at most {most:,}."
        raise InputError(("simulation", "training_paths"), msg, "too_large")
    return min(paths, most)


def _fit_deal(values: list[list[Remainder]], steps: list[_Step], recorded: RecordedPaths) -> DealFits:
    fits: DealFits = [{} for _ in values]
    later_gains: dict[RemainderGroup, Array] = {}  # deflated, of each group's hedges
    for k in watched(reversed(range(len(values)))):
        for remainder in values[k]:
            gains = later_gains.get(remainder.group, np.zeros(recorded.path_count))
            fits[k][remainder.group], gain = _fit(remainder, steps[k], gains, recorded)
            later_gains[remainder.group] = gains + gain
    return fits


def _fit(remainder: Remainder, step: _Step, later_gains: Array, recorded: RecordedPaths) -> tuple[ValueFit, Array]:
    """The remainder's fit, and the deflated gain on each path of its hedge to the next valuation time."""
    rows = recorded.read([remainder.is_live, remainder.realised, *step.outputs, *remainder.regressors])
    live = np.flatnonzero(rows[0])
    if len(live) < recorded.path_count:
        rows = rows.take(live, axis=1)
    realised, deflators, variances, variance_shocks = rows[1:5]
    regressors = rows[5 + len(step.shocks) :]
    basis = RegressionBasis.quadratic(regressors, len(live) // _PATHS_PER_FUNCTION)
    spline = _Spline.through(regressors[0])
    sign = _sign(realised, remainder.is_long)
    gain = np.zeros(recorded.path_count)
    if not len(live):
        return ValueFit(basis, spline, np.zeros(1), sign, 0.0, len(regressors)), gain

    target = (realised - later_gains[live]) / np.maximum(deflators, 1e-100)
    hedges = _hedges(rows[5 : 5 + len(step.shocks)], variances, variance_shocks, target, regressors[0], spline)
    coefficients, residual_variance = _ridge_regression(
        np.vstack([basis.on_paths(regressors), spline.on_paths(regressors[0]), hedges, target])
    )
    function_count = len(coefficients) - len(hedges)
    gain[live] = coefficients[function_count:] @ hedges * deflators
    error = math.sqrt(function_count * residual_variance / recorded.path_count)
    return ValueFit(basis, spline, coefficients[:function_count], sign, error, len(regressors)), gain


def _ridge_regression(rows: Array) -> tuple[Array, float]:
    """Regresses the last of the rows [row, path] on the others, of which the first is all ones and has no ridge.

    Returns the coefficients and the variance of the residuals, both from one pass over the paths.
    """
    moments = rows @ rows.T / rows.shape[1]
    means = moments[0, 1:]
    covariance = moments[1:, 1:] - np.outer(means, means)
    ridge = _RIDGE * np.diag(covariance) + _ROUNDING * np.diag(moments)[1:] + 1e-300
    slopes = np.linalg.solve((covariance + np.diag(ridge))[:-1, :-1], covariance[:-1, -1])
    residual_variance = max(float(covariance[-1, -1] - slopes @ covariance[:-1, -1]), 0.0)
    return np.append(means[-1] - slopes @ means[:-1], slopes), residual_variance


def _sign(realised: Array, is_long: bool) -> int:
    receives = (realised > 0).any()
    pays = (realised < 0).any()
    if not receives and not pays:
        return 1 if is_long else -1
    return int(receives) - int(pays)


def _hedges(
    shocks: Array, variances: Array, variance_shocks: Array, target: Array, regressor: Array, spline: _Spline
) -> Array:
    """Gains [hedge, path] with a mean of 0: the shocks, and the most telling mix of them in varying amounts."""
    shocks = shocks * np.sqrt(variances)
    direction = shocks @ (target - target.mean())
    if len(spline.knots) < 3 or not direction.any():
        return np.empty((0, len(target)))
    along = direction / np.linalg.norm(direction) @ shocks
    middle = np.clip(regressor, spline.knots[1], spline.knots[-1])
    amounts = np.maximum(middle - spline.knots[1:-1:2, None], 0.0)
    return np.vstack(
        [shocks, along * along - variances, amounts * along, *([variance_shocks] if variance_shocks.any() else [])]
    )
