"""The least-squares problem of a calibration: its residuals and their Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from engine.arrays import Array
from engine.calibration.parameters.directions import CorrelationPerturbation
from engine.calibration.parameters.smile import SmileParameters, SurfaceParameters
from engine.calibration.parameters.vols import VolParameterisation
from engine.calibration.search.losses import Loss
from engine.calibration.targets.targets import Targets, TargetSlopes
from engine.lazy import cached_property
from engine.market.curve import Curves
from engine.market.snapshot import Snapshot
from engine.model.dynamics import InitialState, initial_state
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
    """The targets' corrected values [target], and their derivatives [target, parameter]."""

    values: Array
    slopes: Array


@dataclass(frozen=True)
class Objective:
    """The residuals are the targets' weighted errors, then the penalties on a rough or unusual model.

    targets: on the curves of `snapshot`, under the dynamics that the search starts from.
    smoothness, smile_smoothness: the weights of the penalties on the volatility and on the smile.
    corrections: [target], which multiply the search formula's values so that they stand for truer ones.
    tolerance: the share of the cost that a step must remove for the search to go on.
    """

    snapshot: Snapshot
    targets: Targets
    vol_parameters: VolParameterisation
    perturbation: CorrelationPerturbation
    smile: SmileParameters
    error: FitError
    smoothness: float
    corrections: Array
    tolerance: float
    smile_smoothness: float = 1.0

    def moved(self, curves: Curves, vols: Array) -> Self:
        """The same objective on other curves, with the quotes at `vols` [quote]. A smile surface follows the curves."""
        today = self.targets.instruments.today
        if curves is not today.curves:
            today = today.on_curves(curves, (*self.snapshot.loc, "curve"))
        smile = self.smile.centred_on(today.forwards) if isinstance(self.smile, SurfaceParameters) else self.smile
        snapshot = replace(self.snapshot, curves=curves)
        return replace(self, snapshot=snapshot, targets=self.targets.moved(today, vols), smile=smile)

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
        vol_count = len(self.vol_parameters.bounds[0])
        first_smile = vol_count + self.perturbation.size
        return Parameters(point[:vol_count], point[vol_count:first_smile], point[first_smile:])

    def state(self, point: Array) -> State:
        """The model at a point."""
        checkpoint()
        parameters = self.split(point)
        targets = self.targets
        if len(parameters.smile):
            targets = targets.with_dynamics(self._today_under(self.smile.dynamics(parameters.smile)))
        vols = self.vol_parameters.vols(parameters.vols)
        today = targets.instruments.today
        if today.stochastic is not None:  # away from its centre, a forward's skew changes its volatility
            vols = vols * (today.stochastic.local_vols(today.forwards, today.shifts) / today.local_vols).ravel()
        return State(targets, vols, self.perturbation.directions(parameters.correlation))

    def _today_under(self, dynamics: Dynamics) -> InitialState:
        return initial_state(self.snapshot, self.targets.instruments.today.grid, dynamics, ("settings", "dynamics"))

    def search_values(self, point: Array) -> Array:
        """The targets [target] by the search's formula, before their corrections."""
        targets, vols, directions = self.state(point)
        return targets.values(targets.variances.values(vols, directions))

    def residuals(self, point: Array) -> Array:
        """The residuals at a point."""
        return self.residuals_given(self.corrections * self.search_values(point), point)

    def residuals_given(self, values: Array, point: Array) -> Array:
        """The residuals at a point whose model gives the targets those values."""
        parts = self.split(point - self._prior)
        return np.concatenate([self.loss.of(values).residuals, *map(np.matmul, self._penalties, parts)])

    def jacobian(self, point: Array) -> Array:
        """The residuals' derivatives [residual, parameter]."""
        return self.jacobian_given(*self.slopes(point))

    def jacobian_given(self, values: Array, slopes: Array) -> Array:
        """The residuals' derivatives, from the result of `slopes`."""
        jacobian = np.vstack([self.loss.of(values).slopes[:, None] * slopes, self._penalty_jacobian])
        jacobian[np.abs(jacobian) < 1e-30] = 0  # subnormal numbers would slow the solver many times over
        return jacobian

    def slopes(self, point: Array) -> ValuesAndSlopes:
        """The targets' corrected values and their derivatives."""
        parameters = self.split(point)
        targets, vols, directions = self.state(point)
        variances = targets.variances.values(vols, directions)
        slopes = targets.slopes(variances)
        to_table = targets.variances.jacobian_to_vols(vols, directions)
        columns = [slopes.to_variances @ (to_table @ self.vol_parameters.jacobian(parameters.vols)).toarray()]
        if self.perturbation.size:
            to_directions = targets.variances.jacobian_to_directions(vols, directions)
            columns.append(slopes.to_variances @ self.perturbation.adjoint(to_directions, parameters.correlation))
        if len(parameters.smile):
            columns.append(self._smile_slopes(point, targets, variances, slopes))
        return ValuesAndSlopes(self.corrections * slopes.values, self.corrections[:, None] * np.hstack(columns))

    def gradient(self, point: Array) -> Array:
        """Half the cost's gradient [parameter], the Jacobian's product with the residuals, with no Jacobian made."""
        offsets = zip(self._penalties, self.split(point - self._prior), strict=True)
        return self.targets_gradient(point)[0] + np.concatenate([rows @ offset @ rows for rows, offset in offsets])

    def targets_gradient(self, point: Array, held: Array | None = None) -> tuple[Array, Array]:
        """The targets' part of the gradient, with their residuals `held` if given, and their true residuals."""
        parameters = self.split(point)
        targets, vols, directions = self.state(point)
        variances = targets.variances.values(vols, directions)
        slopes = targets.slopes(variances)
        residuals, per_value = self.loss.of(self.corrections * slopes.values)
        values_bar = (residuals if held is None else held) * per_value * self.corrections
        vols_bar, directions_bar = targets.variances.adjoint(slopes.adjoint(values_bar), vols, directions)
        parts = [self.vol_parameters.adjoint(vols_bar, parameters.vols)]
        if self.perturbation.size:
            parts.append(self.perturbation.adjoint(directions_bar[None], parameters.correlation)[0])
        if len(parameters.smile):
            parts.append(values_bar @ self._smile_slopes(point, targets, variances, slopes))
        return np.concatenate(parts), residuals

    def _smile_slopes(self, point: Array, targets: Targets, variances: Array, slopes: TargetSlopes) -> Array:
        """The derivatives [target, parameter] of the uncorrected values by the smile's parameters."""
        parameters = self.split(point).smile
        option_jacobian = self.smile.option_jacobian(targets, variances, slopes.options, parameters)
        if option_jacobian is not None:
            by_correlations = np.zeros((len(targets.correlations), len(parameters)))
            if targets.correlations and targets.instruments.today.jumps is not None:  # no other smile moves them
                by_correlations = self._differences(
                    lambda moved: self.state(moved).targets.correlation_values(variances), point
                )
            return np.vstack([slopes.to_options @ option_jacobian, by_correlations])
        return self._differences(self.search_values, point)

    def _differences(self, values: Callable[[Array], Array], point: Array) -> Array:
        """The central differences [value, parameter] of a function of the point, by the smile's parameters."""
        count = len(self.smile.start)
        columns = []
        for move in _SMILE_STEP * np.eye(count, len(point), len(point) - count):
            up, down = (np.clip(point + way * move, *self.bounds) for way in (1, -1))
            columns.append((values(up) - values(down)) / (up - down).sum())
        return np.column_stack(columns)

    @cached_property
    def _prior(self) -> Array:
        return np.concatenate([np.zeros(len(self.vol_parameters.bounds[0]) + self.perturbation.size), self.smile.prior])

    @cached_property
    def _penalties(self) -> Parameters:
        """For each part of a point, the matrix that turns its distance from the prior into residuals."""
        return Parameters(
            self.smoothness * self.vol_parameters.regularisation,
            _CORRELATION_PENALTY * np.eye(self.perturbation.size),
            self.smile_smoothness * self.smile.regularisation,
        )

    @cached_property
    def _penalty_jacobian(self) -> Array:
        return np.asarray(block_diag(*self._penalties), float)
