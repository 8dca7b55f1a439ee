"""How a calibration moves with its market, by the implicit function theorem.

The fit makes the gradient G(parameters, market) of its cost vanish, so the parameters move by -H^-1 dG, with H the
cost's Hessian. A price's derivatives by all the quotes therefore need one solve, however many quotes there are. The
corrections that simulation made to the search's formula are held.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from engine.arrays import Array
from engine.calibration.moves.curvature import AT_A_BOUND, curvature_at
from engine.calibration.parameters.directions import with_forward_zero
from engine.calibration.parameters.smile import SurfaceParameters
from engine.calibration.search.exact import forward_vols, volatility_of
from engine.calibration.search.objective import Objective
from engine.calibration.search.problem import Problem, Solution
from engine.lazy import cached_property
from engine.market.curve import Curves
from engine.model.model import Model
from engine.model.volatility import correlated_loadings
from engine.watch import watched

_STEP = 1e-6
_QUOTE_STEP = 1e-8
_HESSIAN_STEP = 1e-3
_BUMP = 5e-3
_TOLERANCE = 1e-3
_ABCD_SHAPE = 4  # parameters

# A price [replicate] in any model.
Valuation = Callable[[Model], Array]


class Linearised(Protocol):
    """A calibration to first order. A price's derivatives by the market are its weights times the changes below."""

    def parameter_weights(self, adjoints: Mapping[str, Array], value: Valuation) -> Array:
        """A price's weights [replicate, parameter].

        adjoints: its derivatives [replicate, ...] by each of the model's `volatility_arrays`.
        value: for the few parameters whose effect those arrays do not show, which are bumped.
        """

    @property
    def jacobian_to_quotes(self) -> Array:
        """The change [parameter, vol quote] for a unit move of each quote."""

    def change(self, curves: Curves) -> Array:
        """The change [parameter] for curves that have moved a little."""


def linearise(problem: Problem, solution: Solution) -> Linearised:
    """The first-order behaviour of a problem's solution."""
    return _Exact(problem, solution) if solution.objective is None else _Searched(problem, solution, solution.objective)


class _Exact:
    """The parameters are the quoted forwards' vols, each of which depends on its own quote alone."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self._problem = problem
        self._model = solution.model
        self._instruments = solution.targets.instruments
        self._vols = forward_vols(self._instruments, solution.targets.instruments.formulas.market_vols)

    @cached_property
    def jacobian_to_quotes(self) -> Array:
        quoted = self._instruments.formulas.market_vols
        steps = _STEP * np.maximum(quoted, 1e-3)
        return np.diag((forward_vols(self._instruments, quoted + steps) - self._vols) / steps)

    def _table(self, vols: Array) -> Array:
        volatility = volatility_of(self._problem.form, self._instruments, vols)
        one_factor = np.ones((len(self._problem.directions), 1))
        return correlated_loadings(volatility, self._problem.grid, one_factor, ()).table.ravel()

    def parameter_weights(self, adjoints: Mapping[str, Array], value: Valuation) -> Array:
        directions = with_forward_zero(self._problem.directions)
        return _vols_bar(adjoints["loadings"], self._model, directions) @ self._table_jacobian.T

    @cached_property
    def _table_jacobian(self) -> sparse.csr_array:
        """The derivatives [parameter, interval * forward] of the vols."""
        table = self._table(self._vols)
        steps = _STEP * np.maximum(self._vols, 1e-3)
        rows = [
            sparse.csr_array((self._table(self._vols + move) - table)[None] / move.sum())
            for move in watched(np.diag(steps))
        ]
        return sparse.csr_array(sparse.vstack(rows))

    def change(self, curves: Curves) -> Array:
        quoted = self._instruments.formulas.market_vols
        today = self._instruments.today.on_curves(curves, ("market", "curve"))
        return forward_vols(self._instruments.moved(today, quoted), quoted) - self._vols


def _vols_bar(loadings_bar: Array, model: Model, directions: Array) -> Array:
    """Turns derivatives by the loadings into those [replicate, interval * forward] by the document's vols."""
    return np.einsum("rpif,if->rpi", loadings_bar, directions * model.scales[:, None]).reshape(len(loadings_bar), -1)


class _Searched:
    """The parameters are the search's own, then the centres of any smile surface. One at a bound stays there."""

    def __init__(self, problem: Problem, solution: Solution, objective: Objective) -> None:
        self._problem = problem
        self._model = solution.model
        self._objective = objective
        self._point = solution.parameters
        self._centre_count = len(solution.model.forwards) if isinstance(objective.smile, SurfaceParameters) else 0
        self._values, self._slopes, self._is_free, _, self._gram, self._factored = curvature_at(objective, self._point)
        self._residuals, per_value = objective.loss.of(self._values)
        self._jacobian = per_value[:, None] * self._slopes  # of the targets' residuals
        low, high = objective.bounds
        self._room = np.minimum(self._point - low, high - self._point)
        # The directions along which the whole Hessian is known, and its products with them. Later solves reuse these.
        self._basis = self._products = np.empty((0, len(self._point)))

    @cached_property
    def jacobian_to_quotes(self) -> Array:
        """The change in -G for a unit move of each quote, which enters its error, its weight and its type's scale."""
        loss, market = self._objective.loss, self._objective.targets.market
        scales = loss.vol_scales(market)
        cost_slopes = partial(loss.cost_slopes, self._values)
        step = _QUOTE_STEP
        per_quote = (cost_slopes(market + step, scales) - cost_slopes(market - step, scales)) / (2 * step)
        per_scale = (cost_slopes(market, scales + step) - cost_slopes(market, scales - step)) / (2 * step)
        jacobian = -self._slopes.T * per_quote
        for group in self._objective.targets.vol_types:
            jacobian[:, group] -= (per_scale[group] @ self._slopes[group])[:, None] / len(group)
        return np.pad(jacobian[:, : len(self._problem.quotes)], ((0, self._centre_count), (0, 0)))

    def change(self, curves: Curves) -> Array:
        moved = self._objective.moved(curves, self._objective.targets.instruments.formulas.market_vols)
        forward_moves = moved.targets.instruments.today.forwards - self._model.forwards
        # The product of the two changes is left out: small as it is, directions that the quotes leave open magnify it.
        gradient, residuals = moved.targets_gradient(self._point, self._residuals)
        change = self._gradient - gradient - (residuals - self._residuals) @ self._jacobian
        return np.append(change, forward_moves[: self._centre_count])

    @cached_property
    def _gradient(self) -> Array:
        return self._objective.targets_gradient(self._point, self._residuals)[0]

    def parameter_weights(self, adjoints: Mapping[str, Array], value: Valuation) -> Array:
        parameters_bar = self._parameters_bar(adjoints, value) * self._is_free
        mean = parameters_bar.mean(axis=0)
        # The replicates' spread only sizes a standard error, for which Gauss and Newton's part will do.
        weights = self._solve(mean) + cho_solve(self._factored, (parameters_bar - mean).T).T
        smile = self._objective.smile
        if not isinstance(smile, SurfaceParameters):
            return weights
        return np.hstack([weights, smile.centres_adjoint(adjoints, self._model)])

    def _parameters_bar(self, adjoints: Mapping[str, Array], value: Valuation) -> Array:
        """The price's derivatives [replicate, parameter]."""
        objective, model = self._objective, self._model
        parameters = objective.split(self._point)
        loadings_bar = adjoints["loadings"]
        directions = objective.perturbation.directions(parameters.correlation)
        result = np.zeros((len(loadings_bar), len(self._point)))
        first_smile = len(self._point) - len(parameters.smile)
        vols_bar = _vols_bar(loadings_bar, model, directions)
        result[:, : len(parameters.vols)] = vols_bar @ objective.vol_parameters.jacobian(parameters.vols)
        if objective.perturbation.size:
            directions_bar = np.einsum("rpif,pi->rif", loadings_bar, model.interval_vols())
            result[:, len(parameters.vols) : first_smile] = objective.perturbation.adjoint(
                directions_bar, parameters.correlation
            )

        # The arrays do not show abcd's shape within a period, nor a shift or beta without stochastic volatility.
        bumped = list(range(_ABCD_SHAPE if model.integrated_variance else 0))
        if (smile_bar := objective.smile.adjoint(adjoints, model, parameters.smile)) is not None:
            result[:, first_smile:] = smile_bar
        else:
            bumped += range(first_smile, len(self._point))
        for k in watched(k for k in bumped if self._is_free[k]):
            move = _BUMP * (np.arange(len(self._point)) == k)
            up, down = (np.clip(self._point + way * move, *objective.bounds) for way in (1, -1))
            result[:, k] = (value(self._model_at(up)) - value(self._model_at(down))) / (up - down)[k]
        return result

    def _model_at(self, point: Array) -> Model:
        state = self._objective.state(point)
        volatility = self._objective.vol_parameters.document(self._objective.split(point).vols)
        model = self._problem.read_back(state.targets, volatility, state.directions).model
        return replace(model, steps=self._model.steps)

    def _solve(self, right: Array) -> Array:
        """H^-1 `right`, within the span of the directions tried so far, which grows until it is enough."""
        quoted = self._jacobian
        while True:
            parts = np.linalg.solve(self._basis @ self._products.T, self._basis @ right)
            step = cho_solve(self._factored, right - parts @ self._products)
            solved = parts @ self._basis + step
            is_close = np.linalg.norm(quoted @ step) <= _TOLERANCE * np.linalg.norm(quoted @ solved)
            if is_close or len(self._basis) == self._is_free.sum():
                return solved
            step = step - (self._basis @ self._gram @ step) @ self._basis
            step /= np.sqrt(step @ self._gram @ step)
            self._basis = np.vstack([self._basis, step])
            self._products = np.vstack([self._products, self._hessian_times(step)])

    def _hessian_times(self, direction: Array) -> Array:
        length = 1 / (np.abs(direction) / np.clip(self._room, AT_A_BOUND, _HESSIAN_STEP)).max()
        moved_gradient, _ = self._objective.targets_gradient(self._point + length * direction, self._residuals)
        beyond_gauss_newton = (moved_gradient - self._gradient) / length
        return self._gram @ direction + beyond_gauss_newton * self._is_free
