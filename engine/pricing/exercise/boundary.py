"""Where to exercise on one date: a regression of the advantage of exercise over continuation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array, totals
from engine.payoffs import quadratics
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import ActiveConstant, Expression, Operation
from engine.payoffs.fitted import quadratic
from engine.pricing import regression
from engine.products.product import ExerciseOpportunity
from engine.simulation.backends.base import on_host

_NEAR_SHARE = 0.3  # of the candidates: those nearest the first fit's boundary, which stand for it
RUNS = 128  # of the training paths; the most replicates that a simulation has

# With one factor the regressors all but coincide. Huge opposite amounts of them would fit the training paths a little
# better, and then misjudge the paths of a model that differs only slightly, as theta's does.
_RIDGE = 1e-6
_DRIVER_RIDGE = 1e-3  # near the boundary, the regressors are all but tied to each other


def chosen_regressors(
    state: CurveState, opportunity: ExerciseOpportunity | None, numbers: Sequence[int]
) -> list[Expression]:
    """The opportunity's regressors of those numbers, with 0 for any that it lacks. Today, given as None, has none."""
    regressors = opportunity.regressors if opportunity else ()
    return [regressors[k] if k < len(regressors) else state.zero for k in numbers]


class ExerciseBoundary(NamedTuple):
    """A fit of what the owner gains by exercise, which happens where that is positive.

    table: those of two quadratics, and then a band. The second was fitted near the boundary, and decides where the
    first is within the band of 0.
    ramp: the distance from 0 within which the advantage was on a set share of the training paths.
    influences: for each run of the training paths in turn, what its luck added to the advantage along the boundary.
    """

    regressor_numbers: Sequence[int]
    table: Array
    ramp: float
    influences: Array

    def advantage(self, state: CurveState, opportunity: ExerciseOpportunity) -> Expression:
        """The fitted advantage on each path, undeflated and for each unit of the deal's size. It is continuous."""
        graph = state.graph
        table = self.table
        regressors = chosen_regressors(state, opportunity, self.regressor_numbers)
        overall = quadratic(graph, regressors, table)
        near = quadratic(graph, regressors, table, len(table) // 2)
        band = ActiveConstant(float(table[-1]), graph.keep(table) + len(table) - 1)
        return graph.apply(Operation.CLAMP, (near, overall), band)

    def exercises(self, state: CurveState, opportunity: ExerciseOpportunity) -> Expression:
        """1 on the paths where the owner exercises, if that has not been done before."""
        return self.advantage(state, opportunity).is_positive(smooth=False) * opportunity.is_candidate

    def replicate_errors(self, replicates: int) -> Array:
        """An error in the advantage for each replicate of a simulation. They sum to 0.

        Their spread implies a standard error for their mean which is that of the fit along its boundary.
        """
        groups = np.arange(len(self.influences)) * replicates // len(self.influences)
        errors = replicates * totals(groups, self.influences, replicates)
        return np.asarray(errors - errors.sum() / replicates)


class FittedBoundaries(NamedTuple):
    """A batch of boundaries, each array with a first axis [member], and what they do on their training paths.

    exercises: [member, path], whether each path exercises.
    drivers: the weights of the regressors, and then of 1, in the linear function that the advantage is near the
    boundary. They are 0 where too few paths show it.
    """

    tables: Array
    ramps: Array
    influences: Array
    exercises: Any
    drivers: Array


def fit_boundaries(regressors: Any, advantages: Any, is_candidate: Any, xp: Any) -> FittedBoundaries:
    """Fits the realised advantages twice: on all the candidates, and on those near the first fit's boundary.

    regressors: [member, regressor, path]. The other two are [member, path]. All are arrays of the module `xp`.
    Where exercise was better on every candidate, or there was none to learn from, a boundary exercises on all.
    """
    members, count, paths = regressors.shape
    scaling = regression.scaling(regressors, is_candidate, xp)
    rows = quadratics.monomials(regressors, scaling, xp, spare_rows=1)
    rows[:, -1] = advantages
    rows *= is_candidate[:, None]
    functions = rows[:, :-1]
    products = regression.sums_of_products(rows, xp)
    candidates = products[:, 0, 0]
    is_used = regression.leading_functions(products, regression.PATHS_PER_FUNCTION)
    overall = regression.regress(products, _RIDGE, is_used)
    overall_fit = regression.fitted(overall, functions, xp)

    distances = xp.where(is_candidate > 0, xp.abs(overall_fit), np.inf)
    near_counts = (_NEAR_SHARE * candidates).astype(np.intp)
    ramps = on_host(xp.sort(distances, axis=1)[np.arange(members), near_counts], xp)
    better = on_host((rows[:, -1] > 0).sum(axis=1), xp)
    is_mixed = (better > 0) & (better < candidates)
    has_band = near_counts >= 2 * regression.PATHS_PER_FUNCTION * is_used.sum(axis=1)
    rows *= (distances <= xp.asarray(np.where(has_band, ramps, np.inf)[:, None]))[:, None]
    near_products = regression.sums_of_products(rows, xp)
    near = regression.regress(near_products, _RIDGE, is_used)
    near_fit = regression.fitted(near, functions, xp)
    fit = xp.where(functions[:, 0] > 0, near_fit, overall_fit)
    exercises = xp.where(xp.asarray(is_mixed[:, None]), fit > 0, xp.asarray((better == candidates)[:, None]))

    ramps = np.where(is_mixed, ramps, 0.0)
    is_nearest = functions[:, 0] * (xp.abs(near_fit) <= xp.asarray(ramps[:, None] / 2))
    nearest_sums = on_host(functions @ is_nearest[:, :, None], xp)[..., 0]
    nearest_means = nearest_sums / np.maximum(nearest_sums[:, :1], 1)
    # What each path's residual adds to the mean of the fit over the paths that are nearest its boundary.
    leverage = regression.solve(near_products[:, :-1, :-1], nearest_means, _RIDGE, is_used)
    influences = regression.fitted(leverage, functions, xp) * (rows[:, -1] - near_fit)
    influences = on_host(influences.reshape(members, math.gcd(paths, RUNS), -1).sum(axis=2), xp)

    scaling = on_host(scaling, xp)
    linear = slice(count + 1)
    drivers = regression.solve(near_products[:, linear, linear], near_products[:, linear, -1], _DRIVER_RIDGE)
    drivers *= (near_counts >= regression.PATHS_PER_FUNCTION * (count + 1))[:, None]
    slopes = drivers[:, 1:] * scaling[:, 1]
    intercepts = drivers[:, :1] - (slopes * scaling[:, 0]).sum(axis=1, keepdims=True)

    for coefficients in (overall, near):
        coefficients[~is_mixed] = 0.0
        coefficients[~is_mixed, 0] = (better == candidates)[~is_mixed]
    scaling = scaling.reshape(members, -1)
    tables = np.concatenate([scaling, overall, scaling, near, (ramps * has_band)[:, None]], axis=1)
    drivers = np.concatenate([slopes, intercepts], axis=1)
    return FittedBoundaries(tables, ramps, influences, exercises & (is_candidate > 0), drivers)
