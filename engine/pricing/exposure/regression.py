"""Estimates the value of deals' unfixed payments at each valuation time, by regression on recorded paths.

The basis is the quadratic that exercise uses, with a linear spline in the first regressor, which follows an option's
kink. Working back in time, the gains of a fitted hedge are taken off the realised payments. They have a mean of 0, and
they take most of the noise with them. The arrays of paths stay in their own module `xp`, so on a GPU if they are there.
"""

from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array, Mask
from engine.payoffs.expression import Expression
from engine.payoffs.fitted import linear_spline, quadratic
from engine.payoffs.quadratics import monomial_count, monomials
from engine.pricing.regression import fitted, scaling, solve, sums_of_products
from engine.simulation.backends.base import on_host
from engine.watch import watched

_PATHS_PER_FUNCTION = 25
_PATHS_FOR_SPLINE = 500  # and for a hedge
_PATHS_IN_CACHE = 1 << 13  # of all the regressions that a CPU makes at once
_KNOT_LEVELS = np.array([0.002, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.998])  # the outer two bound the spline
_KNOTS = len(_KNOT_LEVELS) - 1
_HEDGE_KNOTS = slice(1, -1, 2)
_RIDGE = 1e-6  # regressors all but coincide with one factor, and float32 could not cancel large coefficients
_ROUNDING = 1e-12  # of a function's mean square, which is all that is left of its variance if it does not move
_JUST_ABOVE_ZERO = 1e-20


class ValueFit(NamedTuple):
    """A remainder's fitted value where it is live, in the state's units and for each unit of the deal's size.

    regressor_numbers: those of the remainder's regressors that it reads.
    quadratic, spline: their tables. The spline is capped, so that a path that explodes does no harm.
    sign: 1 if the payments were never negative, -1 if never positive, else 0. The fit is kept on that side of 0.
    error: the typical error of the fitted value that comes from the training paths' noise.
    """

    regressor_numbers: tuple[int, ...]
    quadratic: Array
    spline: Array
    sign: int
    error: float

    def value(self, regressors: Sequence[Expression]) -> Expression:
        """The fitted value on each path."""
        regressors = [regressors[k] for k in self.regressor_numbers]
        value = quadratic(regressors[0].graph, regressors, self.quadratic)
        if regressors[0].time:
            value += linear_spline(regressors[0], self.spline)
        if self.sign:
            return value.at_least(_JUST_ABOVE_ZERO) if self.sign > 0 else value.at_most(-_JUST_ABOVE_ZERO)
        return value


class Regression(NamedTuple):
    """One remainder at one valuation time, by its rows among the recorded paths.

    payments: names them. A hedge's gains carry back to the earlier regressions of the same name.
    rows: is_live, realised, the deflator, those regressors, and the shocks to the next time. If it `has_variance`,
    these are followed by the variance's mean over that step, which is independent of them, and its surprise.
    Under jumps two more shocks stand for those.
    """

    time: float
    payments: Hashable
    is_long: bool
    has_variance: bool
    regressor_numbers: tuple[int, ...]
    rows: list[int]


def fit_values(regressions: Sequence[Regression], recorded: Any, xp: Any) -> list[ValueFit]:
    """The fit of each regression, from the recorded paths [row, replicate, point]."""
    values = recorded.reshape(len(recorded), -1)
    if not xp.isfinite(values.sum()):
        values = xp.where(xp.isfinite(values), values, 0.0)  # the exposure's own paths report what is wrong
    paths = values.shape[1]
    names: dict[Hashable, int] = {}
    gain_rows = np.array([names.setdefault(each.payments, len(names)) for each in regressions])
    gains = xp.zeros((len(names), paths))  # deflated, of the hedges from the time in hand on

    def kind(k: int) -> tuple[float, bool, int, int]:
        each = regressions[k]
        return -each.time, each.has_variance, len(each.regressor_numbers), len(each.rows)

    at_once = max(_PATHS_IN_CACHE // paths, 1) if xp is np else len(regressions)
    fits: dict[int, ValueFit] = {}
    for _, alike in groupby(sorted(range(len(regressions)), key=kind), kind):
        numbers = list(alike)
        for first in watched(range(0, len(numbers), at_once)):
            batch = numbers[first : first + at_once]
            members = [regressions[k] for k in batch]
            block = xp.asarray(values[np.array([each.rows for each in members])], dtype=np.float64)
            later_gains = gains[gain_rows[batch]]
            batch_fits, hedge_gains = _fit_together(members, block, later_gains, xp)
            gains[gain_rows[batch]] = later_gains + hedge_gains
            fits.update(zip(batch, batch_fits, strict=True))
    return [fits[k] for k in range(len(regressions))]


def _fit_together(members: Sequence[Regression], block: Any, later_gains: Any, xp: Any) -> tuple[list[ValueFit], Any]:
    """The fits from the members' rows [member, row, path], and their hedges' deflated gains [member, path]."""
    is_live, realised, deflators = block[:, 0], block[:, 1], block[:, 2]
    has_variance = members[0].has_variance
    first_move = 3 + len(members[0].regressor_numbers)
    regressors, moves = block[:, 3:first_move], block[:, first_move:]
    realised = realised * is_live
    target = (realised - later_gains * is_live) / xp.maximum(deflators, 1e-100)
    counts, least, most, knots, caps = _survey(regressors[:, 0], is_live, realised, xp)

    centres_and_scales = scaling(regressors, is_live, xp)
    first_knot = monomial_count(regressors.shape[1])
    first_hedge = first_knot + _KNOTS
    hedge_count = moves.shape[1] - has_variance + 1 + len(range(_KNOTS)[_HEDGE_KNOTS]) if moves.shape[1] else 0
    # On a path that is not live, each regressor is put where all of its functions are 0.
    is_counted = is_live[:, None] > 0
    regressors = xp.where(is_counted, regressors, centres_and_scales[:, 0, :, None])
    rows = monomials(regressors, centres_and_scales, xp, _KNOTS + hedge_count + 1)
    rows[:, 0] = is_live
    splines = rows[:, first_knot:first_hedge]
    capped = xp.where(is_counted, xp.minimum(regressors[:, :1], xp.asarray(caps[:, None, None])), -np.inf)
    xp.subtract(capped, xp.asarray(knots[..., None]), out=splines)
    xp.maximum(splines, 0.0, out=splines)
    hedges = rows[:, first_hedge:-1]
    if hedge_count:
        surprise = target - is_live * (target.sum(axis=1) / xp.asarray(np.maximum(counts, 1.0)))[:, None]
        amounts = splines[:, _HEDGE_KNOTS] - splines[:, -1:]  # which stop growing at the last knot
        _write_hedges(hedges, moves, is_live, surprise, amounts, has_variance, xp)
    rows[:, -1] = target

    products = sums_of_products(rows, xp)
    is_used = np.einsum("mii->mi", products)[:, :-1] > 0
    is_used[:, :first_knot] &= is_used[:, :first_knot].cumsum(axis=1) <= counts[:, None] // _PATHS_PER_FUNCTION
    is_used[:, first_knot:] &= counts[:, None] >= _PATHS_FOR_SPLINE
    coefficients, residual_variances = _ridge_regressions(products, is_used)
    errors = np.sqrt(np.maximum(is_used[:, :first_hedge].sum(axis=1), 1) * residual_variances / rows.shape[2])
    tables = np.hstack([on_host(centres_and_scales, xp).reshape(len(members), -1), coefficients[:, :first_knot]])
    signs = (most > 0).astype(int) - (least < 0)
    signs = np.where((least == 0) & (most == 0), [1 if each.is_long else -1 for each in members], signs)
    pairs = np.stack([knots, coefficients[:, first_knot:first_hedge]], axis=2).reshape(len(members), -1)
    numbers = [each.regressor_numbers for each in members]
    fits = list(map(ValueFit, numbers, tables, np.column_stack([caps, pairs]), signs.tolist(), errors.tolist()))
    return fits, fitted(coefficients[:, first_hedge:], hedges, xp) * deflators if hedge_count else 0.0


class _Survey(NamedTuple):
    """For each member, its live paths, the least and most that they pay, and its spline's knots and cap."""

    counts: Array
    least: Array
    most: Array
    knots: Array
    caps: Array


def _survey(regressor: Any, is_live: Any, realised: Any, xp: Any) -> _Survey:
    """The knots are quantiles of the regressor [member, path]. Where it does not move, the spline is 0."""
    counts = is_live.sum(axis=1, keepdims=True)
    in_order = xp.sort(xp.where(is_live > 0, regressor, np.inf), axis=1)
    quantiles = xp.take_along_axis(in_order, (counts * xp.asarray(_KNOT_LEVELS)).astype(np.int64), axis=1)
    extremes = [realised.min(axis=1, keepdims=True), realised.max(axis=1, keepdims=True)]
    found = on_host(xp.concatenate([counts, *extremes, quantiles], axis=1), xp)
    knots = np.where(found[:, :1] >= _PATHS_FOR_SPLINE, found[:, 3:], 0.0)
    spans = knots[:, -1] - knots[:, 0]
    knots[:, 0] -= spans / 2
    knots[:, -1] += spans / 2
    knots[spans <= 1e-6 * np.abs(knots[:, -1]) + 1e-12] = 0.0
    return _Survey(found[:, 0], found[:, 1], found[:, 2], knots[:, :-1], knots[:, -1])


def _write_hedges(
    hedges: Any, moves: Any, is_live: Any, surprise: Any, amounts: Any, has_variance: bool, xp: Any
) -> None:
    """Fills `hedges` [member, hedge, path] with gains that have a mean of 0.

    They are the moves, the square of the shocks' most telling mix, and that mix in each of the `amounts`.
    """
    count = moves.shape[1] - 2 * has_variance
    shocks = hedges[:, :count]
    variances = moves[:, count] * is_live if has_variance else is_live
    xp.multiply(moves[:, :count], (xp.sqrt(variances) if has_variance else is_live)[:, None], out=shocks)
    if has_variance:
        hedges[:, -1] = moves[:, -1] * is_live
    directions = (shocks @ surprise[..., None]).swapaxes(1, 2)
    lengths = xp.sqrt((directions * directions).sum(axis=2, keepdims=True))
    along = directions / xp.maximum(lengths, 1e-300) @ shocks
    hedges[:, count] = (along[:, 0] * along[:, 0] - variances) * (lengths[:, 0] > 0)
    xp.multiply(amounts, along, out=hedges[:, count + 1 : count + 1 + amounts.shape[1]])


def _ridge_regressions(products: Array, is_used: Mask) -> tuple[Array, Array]:
    """The coefficients [member, function] of the last row on the others, and the variance of the residuals [member].

    The first function is the constant, which has no ridge.
    """
    moments = products / np.maximum(products[:, :1, :1], 1.0)
    means = moments[:, 0, 1:]
    covariances = moments[:, 1:, 1:] - means[:, :, None] * means[:, None]
    moves = np.einsum("mii->mi", covariances) > _ROUNDING * np.einsum("mii->mi", moments)[:, 1:]
    slopes = solve(covariances[:, :-1, :-1], covariances[:, :-1, -1], _RIDGE, is_used[:, 1:] & moves[:, :-1])
    residual_variances = covariances[:, -1, -1] - np.einsum("mf,mf->m", slopes, covariances[:, :-1, -1])
    intercepts = means[:, -1] - np.einsum("mf,mf->m", slopes, means[:, :-1])
    return np.column_stack([intercepts, slopes]), np.maximum(residual_variances, 0.0)
