"""A hedge of a callable deal from one exercise date to the next, whose gain takes noise out of the deal's value.

`payoffs/hedge_gains.py` describes what it holds. Here its amounts are fitted, and it is written as a payoff.
"""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.payoffs import quadratics
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression, JumpSum, Operation
from engine.payoffs.hedge_gains import AXES, STRIKES, HedgeShape, instruments
from engine.pricing import regression
from engine.pricing.exercise.boundary import chosen_regressors
from engine.products.product import ExerciseOpportunity
from engine.simulation.backends.base import on_host

_PATHS_PER_MONOMIAL = 8 * regression.PATHS_PER_FUNCTION
_SUBSAMPLE_PER_AMOUNT = (32, 64)  # the amounts are fitted to half of the paths, within these bounds
LEAST_PATHS_FOR_CALLS = 2048
_RIDGE = 2e-5  # the swap nearly coincides with the shocks, and opposite amounts of them would magnify the steps' error
_DRIVER_PATHS = 1024
_DRIVER_RIDGE = 1e-6
_TOP_STRIKE = 0.25  # in standard deviations beyond the boundary
_STRIKE_SPACING = np.linspace(0, 1, STRIKES) ** 1.5  # from the top strike down, closer near the boundary
_DRIVER_QUANTILES = np.array([-2.33, -0.67, 2.33])  # a normal's, at 1%, 25% and 99%
_EXERCISED_WEIGHT = 0.2  # of a path so far beyond the boundary that it has probably been exercised already
_STILL_VARIANCE = 1e-19  # of a swap's gain, which is then rounding alone

# The polynomial of `normal_call` in kernel/fitted.h, whose eighth power is Bachelier's value less the payoff.
_TIME_VALUE_ROOT = (
    *(0.000277786927976956, 0.000705129901238777, -0.00130625360477409, -0.000156281229679645, 0.0124202997203881),
    *(-0.0114527275311113, -0.0521874481875984, 0.0907248422766213, 0.142874491473995, -0.495305514368891),
    0.37392099389409,
)


class Hedge(NamedTuple):
    """What offsets a deal's move from one date to the next. `HedgeShape` describes its table."""

    regressor_numbers: Sequence[int]
    table: Array

    def gain(self, state: CurveState, before: ExerciseOpportunity | None, after: ExerciseOpportunity) -> Expression:
        """The deflated gain between those two opportunities. With none `before`, it is from today."""
        start = before.time if before else 0.0
        view = after.view or state
        shocks, variance_terms = view.moves(start, after.time)
        if not shocks:
            return state.zero
        regressors = chosen_regressors(state, before, self.regressor_numbers)
        operands = (*regressors, view.deflator(start), after.hedge_gain, *shocks, *variance_terms)
        shape = HedgeShape(len(regressors), len(shocks), len(variance_terms))
        return state.graph.on_table(Operation.HEDGE, operands, state.graph.keep(self.table), shape)


def gain_until_exercise(
    hedges: Sequence[Hedge],
    opportunities: Sequence[ExerciseOpportunity],
    survivals: Sequence[Expression],
    state: CurveState,
) -> Expression:
    """The hedges' gain from today until exercise: a control variate with a mean of 0.

    survivals: for each hedge, 1 on the paths that were not exercised before it is put on.
    """
    gain = state.zero
    for k, hedge in enumerate(hedges):
        gain += survivals[k] * hedge.gain(state, opportunities[k - 1] if k else None, opportunities[k])
    return gain


class Span(NamedTuple):
    """The training paths over the time that a batch of hedges is held. Each array is [member, ..., path].

    swap_gains: undeflated. driver: the value on which exercise turns at the end, on the first few paths.
    """

    swap_gains: Any
    shocks: Any
    variance_terms: Any
    driver: Any


class FittedHedges(NamedTuple):
    """A batch of hedges' tables [member, entry], and their undeflated gains [member, path] on the training paths."""

    tables: Array
    gains: Any


class _Driver(NamedTuple):
    """How a batch of drivers moves. Each array is [member, ...].

    expected: [linear function], which gives y. axes: [axis, factor], with no fixed mix yet.
    jump_loadings: [JUMP_LOADINGS] under jumps, and otherwise empty.
    moves: whether the swap does, without which a hedge would fit rounding alone.
    """

    expected: Array
    strikes: Array
    axes: Array
    jump_loadings: Array
    moves: Array


def driver_on_paths(weights: Array, regressors: Any, swap_gains: Any, xp: Any) -> Any:
    """A `Span`'s driver, from its weights in `FittedBoundaries`. Where they are 0, the swap's gain stands in."""
    driver = regression.fitted(weights[:, :-1], regressors[..., :_DRIVER_PATHS], xp) + xp.asarray(weights[:, -1:])
    return xp.where(xp.asarray(weights[:, :-1].any(axis=1, keepdims=True)), driver, swap_gains[:, :_DRIVER_PATHS])


def fit_hedges(regressors: Any, values: Any, span: Span, xp: Any) -> FittedHedges:
    """The hedges whose gains best explain the deals' realised `values` [member, path], which are undeflated.

    regressors: [member, regressor, path], at the start. All are arrays of the module `xp`.
    """
    members, count, paths = regressors.shape
    shape = HedgeShape(count, span.shocks.shape[1], span.variance_terms.shape[1])
    scaling = regression.scaling(regressors[..., :_DRIVER_PATHS], xp.ones(span.driver.shape), xp)
    basis = quadratics.monomials(regressors, scaling, xp)
    basis[:, max(paths // _PATHS_PER_MONOMIAL, 1) :] = 0.0
    linear = basis[:, : count + 1]
    driver = _fit_driver(shape, linear, span, xp)
    expected = regression.fitted(driver.expected, linear, xp)
    moneyness = expected[:, None] - xp.asarray(driver.strikes[:, :, None])
    turned = xp.asarray(driver.axes[:, :3]) @ span.shocks
    call = partial(_normal_call, xp=xp)
    jump_loadings = xp.asarray(driver.jump_loadings[..., None])
    gains, call_values = instruments(shape, moneyness, turned, span.variance_terms, jump_loadings, call, xp)
    lengths = shape.amount_lengths(with_calls=paths >= LEAST_PATHS_FOR_CALLS)
    monomial_count = basis.shape[1]
    fewest, most = (per_amount * (monomial_count + sum(lengths)) for per_amount in _SUBSAMPLE_PER_AMOUNT)
    sample = slice(min(max(paths // 2, fewest), most))
    # What is known before the move is fitted too, or it would be noise to the rest.
    known_calls = call(moneyness[..., sample]) if shape.has_variance else call_values[..., sample]
    blocks = [(span.swap_gains[:, None], monomial_count), *_runs(gains, lengths), (span.shocks[:, 3:], 1)]
    weights = xp.where(expected[:, None, sample] > _TOP_STRIKE, _EXERCISED_WEIGHT, 1.0)
    blocks += [(basis, 1), (known_calls, 1), (values[:, None], 1)]
    design = _design([(block[..., sample], length) for block, length in blocks], basis[..., sample] * weights, xp)
    found = regression.regress(regression.sums_of_products(design, xp), _RIDGE)
    found *= driver.moves[:, None] * (paths >= _PATHS_PER_MONOMIAL)

    swap_amounts, held, mix, _ = np.split(
        found, np.cumsum([monomial_count, sum(lengths), max(shape.factors - 3, 0)]), 1
    )
    amounts = np.zeros((members, shape.instruments, count + 1))
    amounts[:, np.arange(count + 1) < np.array(lengths)[:, None]] = held
    driver.axes[:, -1, 3:] = mix
    gain = (xp.asarray(amounts.swapaxes(1, 2)) @ gains * linear).sum(axis=1)
    gain += regression.fitted(swap_amounts, basis, xp) * span.swap_gains
    if mix.size:
        gain += regression.fitted(mix, span.shocks[:, 3:], xp)
    parts = (
        on_host(scaling, xp),
        swap_amounts,
        driver.expected,
        driver.strikes,
        driver.axes,
        driver.jump_loadings,
        amounts,
    )
    return FittedHedges(np.concatenate([part.reshape(members, -1) for part in parts], axis=1), gain)


def _normal_call(moneyness: Any, xp: Any) -> Any:
    """Bachelier's value of a call, in plain arithmetic, since CuPy's own module has no normal distribution."""
    t = xp.minimum(xp.abs(moneyness), 6.0) / 3 - 1
    root = t * _TIME_VALUE_ROOT[0] + _TIME_VALUE_ROOT[1]
    for coefficient in _TIME_VALUE_ROOT[2:]:
        root *= t
        root += coefficient
    for _ in range(3):
        root *= root
    return root + xp.maximum(moneyness, 0.0)


def _runs(gains: Any, lengths: Sequence[int]) -> list[tuple[Any, int]]:
    """Neighbouring instruments whose amounts depend on equally many functions, each run with that number."""
    runs = []
    first = 0
    for length, alike in groupby(lengths):
        count = len(list(alike))
        runs.append((gains[:, first : first + count], length))
        first += count
    return runs


def _design(blocks: Sequence[tuple[Any, int]], basis: Any, xp: Any) -> Any:
    """Each block's rows [member, row, path] in turn, each times that block's number of the first basis functions."""
    members, _, paths = basis.shape
    design = xp.empty((members, sum(block.shape[1] * length for block, length in blocks), paths))
    first = 0
    for block, length in blocks:
        if size := block.shape[1] * length:
            products = design[:, first : first + size].reshape(members, -1, length, paths)
            xp.multiply(block[:, :, None], basis[:, None, :length], out=products)
            first += size
    return design


def _fit_driver(shape: HedgeShape, linear: Any, span: Span, xp: Any) -> _Driver:
    """Fits each driver as its expected value plus one shock, and any jumps."""
    members, count, _ = linear.shape
    factors = span.shocks.shape[1]
    rows = [span.swap_gains[:, None], linear, span.shocks, span.driver[:, None]]
    jump_counts = np.zeros((members, 1))
    if shape.has_jumps:
        counts, sizes, means = (span.variance_terms[:, row : row + 1] for row in map(int, JumpSum))
        rows[3:3] = [counts - means, sizes]
        jump_counts = on_host(means[..., 0], xp)
    products = regression.sums_of_products(xp.concatenate([row[..., :_DRIVER_PATHS] for row in rows], axis=1), xp)
    products /= products[:, 1:2, 1:2].copy()
    found = regression.regress(products[:, 1:, 1:], _DRIVER_RIDGE)
    expected, loadings, on_jumps = np.split(found, [count, count + factors], axis=1)
    calm_deviations = np.linalg.norm(loadings, axis=1, keepdims=True)
    deviations = np.sqrt(np.square(calm_deviations) + jump_counts * np.square(on_jumps).sum(axis=1, keepdims=True))
    moves = (products[:, 0, 0] - products[:, 0, 1] ** 2 > _STILL_VARIANCE) & (deviations[:, 0] > 1e-30)
    per_deviation = moves[:, None] / np.maximum(deviations, 1e-30)
    expected = expected * per_deviation
    direction = loadings * moves[:, None] / np.maximum(calm_deviations, 1e-30)

    # The axes across the driver are what is left of two factors: the first two, or those that complete a set of three.
    axes = np.zeros((members, AXES, factors))
    axes[:, 0] = loadings * per_deviation
    across = np.abs(direction).argsort(axis=1, kind="stable")[:, :-1] if factors <= 3 else np.array([[0, 1]] * members)
    shares = np.take_along_axis(direction, across, axis=1)[..., None]
    axes[:, 1 : 1 + across.shape[1]] = (across[..., None] == np.arange(factors)) - shares * direction[:, None]

    # The strikes go from just beyond the boundary down through most of the paths, but always where there are some.
    moments = (products[:, 1 : 1 + count, 1 : 1 + count] @ expected[..., None])[..., 0]
    means = moments[:, :1]
    spreads = np.sqrt(1 + np.maximum((moments * expected).sum(axis=1, keepdims=True) - means**2, 0))
    lowest, bottom, highest = means + spreads * _DRIVER_QUANTILES[:, None, None]
    top = np.minimum(np.maximum(_TOP_STRIKE, bottom), highest)
    strikes = top - (top - np.maximum(np.minimum(bottom, top - 2), lowest)) * _STRIKE_SPACING
    jump_loadings = np.hstack([on_jumps * per_deviation, np.square(calm_deviations * per_deviation)])
    return _Driver(expected, strikes, axes, jump_loadings if shape.has_jumps else on_jumps, moves)
