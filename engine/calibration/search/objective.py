"""The least-squares problem of a calibration: its residuals and their Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from engine.arrays import Array
from engine.calibration.parameters.directions import CorrelationPerturbation
from engine.calibration.parameters.smile import SmileParameters
from engine.calibration.parameters.vols import VolParameterisation
from engine.calibration.search.losses import Loss
from engine.calibration.targets.targets import Targets, TargetSlopes
from engine.lazy import cached_property
from engine.watch import checkpoint
from schemas.calibration import FitError
from schemas.model import Dynamics

_CORRELATION_PENALTY = 0.03  # left free, the swaptions drive correlations to 1
_SMILE_STEP = 1e-4


class Parameters(NamedTuple):
    """The three parts of a point in the search."""

    vols: Array
    correlation: Array
    smile: Array


class State(NamedTuple):
    """The model at a point in the search."""

    targets: Targets  # under its dynamics
    vols: Array  # [interval * forward]
    directions: Array  # [forward, factor]


class ValuesAndSlopes(NamedTuple):
    """The targets' corrected values [target], and their derivatives [row, parameter]."""

    values: Array
    slopes: Array


@dataclass(frozen=True)
class Objective:
    """The residuals are the targets' weighted errors, then the penalties on a rough or unusual model.

    targets_for: gives the targets under any dynamics.
    smoothness, smile_smoothness: the weights of the penalties on the volatility and on the smile.
    corrections: [target], which multiply the search formula's values so that they stand for truer ones.
    tolerance: the share of the cost that a step must remove for the search to go on.
    """

    targets_for: Callable[[Dynamics], Targets]
    vol_parameters: VolParameterisation
    perturbation: CorrelationPerturbation
    smile: SmileParameters
    error: FitError
    smoothness: float
    corrections: Array
    tolerance: float
    smile_smoothness: float = 1.0

    @cached_property
    def targets(self) -> Targets:
        """The targets under the dynamics that the search starts from."""
        return self.targets_for(self.smile.dynamics(self.smile.start))

    @cached_property
    def loss(self) -> Loss:
        """The measure of the targets' errors."""
        return Loss(self.targets, self.error)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each parameter."""
        free = np.full(self.perturbation.size, np.inf)
        low, high = zip(self.vol_parameters.bounds, (-free, free), self.smile.bounds, strict=True)
        return np.concatenate(low), np.concatenate(high)

    def split(self, point: Array) -> Parameters:
        """The parts of a point."""
        return Parameters(*np.split(point, np.cumsum([len(self.vol_parameters.bounds[0]), self.perturbation.size])))

    def state(self, point: Array) -> State:
        """The model at a point."""
        checkpoint()
        parameters = self.split(point)
        targets = self.targets_for(self.smile.dynamics(parameters.smile)) if len(parameters.smile) else self.targets
        vols = self.vol_parameters.vols(parameters.vols)
        today = targets.instruments.today
        if today.stochastic is not None:  # away from its centre, a forward's skew changes its volatility
            vols = vols * (today.stochastic.local_vols(today.forwards, today.shifts) / today.local_vols).ravel()
        return State(targets, vols, self.perturbation.directions(parameters.correlation))

    def search_values(self, point: Array) -> Array:
        """The targets [target] by the search's formula, before their corrections."""
        targets, vols, directions = self.state(point)
        return targets.values(targets.variances.values(vols, directions))

    def residuals(self, point: Array) -> Array:
        """The residuals at a point."""
        return self.residuals_given(self.corrections * self.search_values(point), point)

    def residuals_given(self, values: Array, point: Array) -> Array:
        """The residuals at a point whose model gives the targets those values."""
        prior = np.pad(self.smile.prior, (len(point) - len(self.smile.prior), 0))
        return np.concatenate([self.loss.of(values).residuals, self._penalty @ (point - prior)])

    def jacobian(self, point: Array) -> Array:
        """The residuals' derivatives [residual, parameter]."""
        return self.jacobian_given(*self.slopes(point))

    def jacobian_given(self, values: Array, slopes: Array) -> Array:
        """The residuals' derivatives, from the result of `slopes`."""
        jacobian = np.vstack([self.loss.of(values).slopes[:, None] * slopes, self._penalty])
        jacobian[np.abs(jacobian) < 1e-30] = 0  # subnormal numbers would slow the solver many times over
        return jacobian

    def slopes(self, point: Array, weights: Callable[[Array], Array] | None = None) -> ValuesAndSlopes:
        """The targets' corrected values and their derivatives, with a row for each target.

        Given `weights`, which makes a weight [target] of the values, there is one row: the rows' weighted sum.
        """
        parameters = self.split(point)
        state = self.state(point)
        variances = state.targets.variances.values(state.vols, state.directions)
        slopes = state.targets.slopes(variances)
        values = self.corrections * slopes.values
        mix = sparse.csr_array(
            sparse.diags_array(self.corrections) if weights is None else (weights(values) * self.corrections)[None]
        )

        to_variances = mix @ slopes.to_variances
        to_table = state.targets.variances.jacobian_to_vols(state.vols, state.directions)
        table_jacobian = self.vol_parameters.jacobian(parameters.vols)
        if weights is None:
            columns = [to_variances @ (to_table @ table_jacobian).toarray()]
        else:
            columns = [to_variances.toarray() @ to_table @ table_jacobian]
        if self.perturbation.size:
            to_directions = state.targets.variances.jacobian_to_directions(state.vols, state.directions)
            columns.append(to_variances @ self.perturbation.adjoint(to_directions, parameters.correlation))
        if len(parameters.smile):
            columns.append(mix @ self._smile_slopes(point, state.targets, variances, slopes))
        return ValuesAndSlopes(values, np.hstack(columns))

    def _smile_slopes(self, point: Array, targets: Targets, variances: Array, slopes: TargetSlopes) -> Array:
        """The derivatives [target, parameter] of the uncorrected values by the smile's parameters."""
        parameters = self.split(point).smile
        option_jacobian = self.smile.option_jacobian(targets, variances, slopes.options, parameters)
        if option_jacobian is not None:
            return np.pad(slopes.to_options @ option_jacobian, ((0, len(targets.correlations)), (0, 0)))
        columns = []
        for move in _SMILE_STEP * np.eye(len(parameters), len(point), len(point) - len(parameters)):
            up, down = (np.clip(point + way * move, *self.bounds) for way in (1, -1))
            columns.append((self.search_values(up) - self.search_values(down)) / (up - down).sum())
        return np.column_stack(columns)

    @cached_property
    def _penalty(self) -> Array:
        blocks = (
            self.smoothness * self.vol_parameters.regularisation,
            _CORRELATION_PENALTY * np.eye(self.perturbation.size),
            self.smile_smoothness * self.smile.regularisation,
        )
        return np.asarray(block_diag(*blocks), float)
