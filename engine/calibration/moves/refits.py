"""The model of a moved market, found from today's fit far more quickly than by a new calibration.

Today's parameters make the gradient of the fit's cost vanish. In a moved market it does not, and a quasi-Newton search
makes it vanish again. It starts from today's factorised curvature, so a small move takes two gradients and no Jacobian.
Whatever is left of today's gradient is taken off, so that no move means no change, and a change has no search's noise.
"""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from engine.arrays import Array, one_blas_thread
from engine.calibration.moves.curvature import AT_A_BOUND, Curvature, curvature_at
from engine.calibration.parameters.directions import with_forward_zero
from engine.calibration.parameters.smile import SurfaceParameters
from engine.calibration.reports.fit import fit_warnings
from engine.calibration.search.exact import fit_exactly
from engine.calibration.search.least_squares import least_squares
from engine.calibration.search.objective import Objective
from engine.calibration.search.problem import Problem, Solution
from engine.calibration.search.rounds import MAX_EVALUATIONS
from engine.calibration.search.solve import solve
from engine.calibration.targets.simulated import needs_simulation
from engine.lazy import cached_property
from engine.market.curve import Curves
from engine.market.quotes import Quote
from engine.model.dynamics import initial_state
from engine.model.model import Model
from engine.model.volatility import Loadings, correlated_loadings
from engine.simulation.runtime import Runtime
from schemas.base import MAX_VOL, InputError, Notice
from schemas.model import Dynamics, Volatility

_ACCURACY = 4e-3  # of the parameters' change
_NO_STEP = 1e-9
_MOST_STEPS = 10
_LONGEST_STEP = 1.0  # of any parameter; most are logarithms

# Within these moves, the corrections that simulation made to today's formula still hold.
_NEAR_VOLS = 0.15  # the weighted root mean square of the change in the quotes' logarithms
_NEAR_RATES = 0.01

_FAR_QUOTE = 0.05  # a share of a vol: a step that leaves a quote so much further off than today gets a full report


class MovedFit(NamedTuple):
    """What `MovedFits.model` needs besides the curves. It is small, so that those of many scenarios can be kept.

    parameters: the search's own, if the fit needs a search. volatility: the document's, if it is exact.
    dynamics: those of a new calibration. Otherwise they follow from the parameters.
    """

    parameters: Array
    volatility: Volatility | None
    dynamics: Dynamics | None
    warnings: list[Notice]


class MovedFits:
    """Fits moved markets on today's date. Threads may share it, and it can be pickled.

    vols: today's quotes [quote].
    """

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self._problem = replace(problem, runtime=None, warm_start=None)
        self._solution = solution
        self.vols = solution.targets.instruments.formulas.market_vols

    def fit(self, curves: Curves | None = None, vols: Array | None = None, runtime: Runtime | None = None) -> MovedFit:
        """The fit to those curves and quotes [quote], by default today's. Raises `InputError` if there is none.

        runtime: for the simulation that checks a new calibration, where the move is large enough to need one.
        """
        curves = curves or self._solution.model.curves
        vols = self.vols if vols is None else vols
        with one_blas_thread():
            if self._solution.objective is None:
                return self._exact(curves, vols)
            try:
                point = self._from_today(self._solution.objective.moved(curves, vols))
            except InputError:  # such as rates below today's fitted shift, which a new calibration would move
                point = None
            return self._calibrated(curves, vols, runtime) if point is None else MovedFit(point, None, None, [])

    def model(self, fit: MovedFit, curves: Curves | None = None) -> Model:
        """The model of that fit, on the curves that it was made for. It has today's grid and time steps."""
        base, objective = self._solution.model, self._solution.objective
        curves = curves or base.curves
        dynamics = fit.dynamics or base.dynamics
        if fit.dynamics is None and objective is not None and len(objective.smile.start):
            smile = objective.smile
            if isinstance(smile, SurfaceParameters):
                smile = smile.centred_on(base.on_curves(curves, ("market", "curve")).forwards)
            dynamics = smile.dynamics(objective.split(fit.parameters).smile)
        snapshot = replace(self._problem.snapshot, curves=curves)
        today = initial_state(snapshot, base.grid, dynamics, ("settings", "dynamics"))
        table, integrated_variance = self._loadings(fit, today.scales)
        terms = {field.name: getattr(today, field.name) for field in fields(today)}
        return Model(**terms, loadings=table, integrated_variance=integrated_variance, steps=base.steps)

    def _loadings(self, fit: MovedFit, scales: Array) -> Loadings:
        """The model's loadings, given what turns the document's volatilities into them [forward]."""
        objective, volatility = self._solution.objective, fit.volatility
        directions = with_forward_zero(self._problem.directions)
        if objective is not None and volatility is None:
            parameters = objective.split(fit.parameters)
            directions = objective.perturbation.directions(parameters.correlation)
            if self._problem.form == "piecewise":  # whose document is slow to write and read
                vols = np.minimum(objective.vol_parameters.vols(parameters.vols), MAX_VOL).reshape(-1, len(scales))
                return Loadings(np.einsum("pi,if->pif", vols, directions * scales[:, None]))
            volatility = objective.vol_parameters.document(parameters.vols)
        assert volatility is not None
        loadings = correlated_loadings(volatility, self._problem.grid, directions[1:], ("market",))  # type: ignore[arg-type]
        return loadings._replace(table=loadings.table * scales[:, None])

    def _exact(self, curves: Curves, vols: Array) -> MovedFit:
        instruments = self._solution.targets.instruments
        moved = instruments.moved(instruments.today.on_curves(curves, ("market", "curve")), vols)
        return MovedFit(np.empty(0), fit_exactly(self._problem.form, moved), None, [])

    def _calibrated(self, curves: Curves, vols: Array, runtime: Runtime | None) -> MovedFit:
        """A new calibration, as a separate request would make."""
        problem = self._problem
        quotes = list(map(_at_vol, problem.quotes, vols.tolist()))
        problem = replace(problem, snapshot=replace(problem.snapshot, curves=curves), quotes=quotes, runtime=runtime)
        solution = solve(problem)
        volatility = solution.document.volatility if solution.objective is None else None
        return MovedFit(solution.parameters, volatility, solution.model.dynamics, fit_warnings(problem, solution))

    def _from_today(self, objective: Objective) -> Array | None:
        """The best parameters for a moved objective, or None if a new calibration might find others."""
        if not self._is_near(objective):
            return None
        point = self._quasi_newton(objective)
        if point is None:
            minimum = least_squares(
                objective.residuals,
                objective.jacobian,
                self._solution.parameters,
                objective.bounds,
                objective.tolerance,
                MAX_EVALUATIONS,
                self._tilt,
            )
            point = minimum.point if minimum.converged else None
        return None if point is None or self._is_missed(objective, point) else point

    def _is_near(self, objective: Objective) -> bool:
        """Whether today's corrections to the formula hold in the moved market. If it needs none, any move is near."""
        assert self._solution.objective is not None
        instruments, base = objective.targets.instruments, self._solution.model
        weights = objective.targets.weights.values[: len(self.vols)]
        changes = self._log_changes(objective)
        is_near = np.sqrt(np.average(np.square(changes), weights=weights)) <= _NEAR_VOLS
        if is_near and np.abs(instruments.today.forwards - base.forwards).max() <= _NEAR_RATES:
            return True
        is_plain = (objective.corrections == 1).all() and not isinstance(objective.smile, SurfaceParameters)
        return bool(is_plain and not needs_simulation(base, instruments))

    def _log_changes(self, objective: Objective) -> Array:
        vols = objective.targets.instruments.formulas.market_vols
        return np.log(np.maximum(vols, 1e-8) / np.maximum(self.vols, 1e-8))

    def _is_missed(self, objective: Objective, point: Array) -> bool:
        """Whether the move has set some quotes against the others, which needs a new calibration's warnings."""
        if np.ptp(self._log_changes(objective)) < 2 * _FAR_QUOTE:
            return False
        assert self._solution.objective is not None
        errors = objective.loss.of(objective.corrections * objective.search_values(point)).residuals
        errors_today = self._solution.objective.loss.of(self._solution.values).residuals
        return bool((np.abs(errors) - np.abs(errors_today)).max() > _FAR_QUOTE)

    def _quasi_newton(self, objective: Objective) -> Array | None:
        """The minimum by the BFGS method, or None if that is slow, or if the set of parameters at a bound changes."""
        start, (low, high) = self._solution.parameters, objective.bounds
        is_free = self._curvature.is_free
        point, last_length = start, 0.0
        steps: list[Array] = []
        gradients: list[Array] = []
        for _ in range(_MOST_STEPS):
            gradient = objective.gradient(point) - self._tilt
            gradients.append(gradient * is_free)
            step = -self._inverse_hessian_times(steps, gradients)
            step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            point = point + step
            if not ((low <= point) & (point <= high)).all():
                return None
            steps.append(step)
            length = float(np.linalg.norm(step))
            # The steps shrink about geometrically, which tells how much is left.
            change = float(np.linalg.norm(point - start))
            if length <= _NO_STEP or length**2 <= _ACCURACY * min(last_length, change) * change:
                inward_pulls = np.where(point - low < high - point, -gradient, gradient)
                is_let_go = ~is_free & (inward_pulls > AT_A_BOUND * self._curvature.diagonal)
                return None if is_let_go.any() else point
            last_length = length
        return None

    def _inverse_hessian_times(self, steps: list[Array], gradients: list[Array]) -> Array:
        """Today's inverse curvature, updated for what each step did to the gradient, times the last gradient."""
        changes = np.diff(gradients, axis=0)
        pairs = [(step, change) for step, change in zip(steps, changes, strict=True) if step @ change > 0]
        vector, shares = gradients[-1], []
        for step, change in reversed(pairs):
            shares.append(step @ vector / (step @ change))
            vector = vector - shares[-1] * change
        vector = cho_solve(self._curvature.factors, vector, check_finite=False)
        for (step, change), share in zip(pairs, reversed(shares), strict=True):
            vector = vector + (share - change @ vector / (step @ change)) * step
        return np.asarray(vector)

    @cached_property
    def _curvature(self) -> Curvature:
        assert self._solution.objective is not None
        return curvature_at(self._solution.objective, self._solution.parameters)

    @cached_property
    def _tilt(self) -> Array:
        """What is left of today's gradient, but for the parameters that a bound holds."""
        assert self._solution.objective is not None
        return self._solution.objective.gradient(self._solution.parameters) * self._curvature.is_free


def _at_vol(quote: Quote, vol: float) -> Quote:
    """The quote at another vol, to which its bid and ask move too."""
    move = vol - quote.vol
    return replace(quote, vol=vol, spread=quote.spread and (quote.spread[0] + move, quote.spread[1] + move))
