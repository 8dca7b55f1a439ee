"""Searches over the correlation's pseudo-root: a unit vector, or direction, for each forward.

The dot product of two directions is the correlation of their forwards.
"""

import numpy as np
from scipy.optimize import minimize

from engine.arrays import Array, hats
from engine.calibration.parameters.vols import spaced_knots
from engine.watch import checkpoint

_KNOTS = 8


def with_forward_zero(directions: Array) -> Array:
    """The directions [forward, factor], given those from forward 1. Forward 0 has reset, and takes forward 1's."""
    return np.vstack([directions[:1], directions])


def _normalised(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _normalised_adjoint(directions_bar: Array, vectors: Array) -> Array:
    """Turns derivatives [..., forward, factor] by the unit vectors into derivatives by the vectors before scaling."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    directions = vectors / lengths
    radial = (directions_bar * directions).sum(axis=-1, keepdims=True)
    return np.asarray((directions_bar - directions * radial) / lengths)


def frobenius_misfit(flat: Array, target: Array) -> tuple[float, Array]:
    """The misfit |U U' - target|^2 and its gradient, where the rows of U are those of `flat` scaled to length 1."""
    checkpoint()
    vectors = flat.reshape(len(target), -1)
    directions = _normalised(vectors)
    misfit = directions @ directions.T - target
    return float(np.square(misfit).sum()), _normalised_adjoint(4 * misfit @ directions, vectors).ravel()


def nearest_directions(target: Array, start: Array, leading: int) -> Array:
    """The directions [forward, factor] whose correlation is nearest the target's, searching from `start`.

    This is the fit in spherical coordinates. Scaled vectors stand in for the angles, which are singular at the poles.
    Only the `leading` forwards are fitted. Each later one is moved as the last of those is.
    """
    options = {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 2000}
    arguments = (target[:leading, :leading],)
    result = minimize(
        frobenius_misfit, start[:leading].ravel(), arguments, jac=True, method="L-BFGS-B", options=options
    )  # type: ignore[call-overload]
    fitted = _normalised(result.x.reshape(leading, -1))
    directions = np.vstack([fitted, _normalised(start[leading:] + fitted[-1] - start[leading - 1])])
    # The leading factor goes first, where Sobol's points are best.
    axes = np.linalg.svd(fitted).Vh.T
    return np.asarray(directions @ (axes * np.where(np.diag(axes) < 0, -1, 1)))


class CorrelationPerturbation:
    """The given directions [forward from 1, factor], moved by an offset that is smooth across the forwards.

    Its parameters are that offset at a few knots among the first `quoted_count` forwards. Unless `is_free` it has none.
    """

    def __init__(self, prior: Array, quoted_count: int, is_free: bool) -> None:
        self._prior = with_forward_zero(prior)
        count, factors = self._prior.shape
        knots = spaced_knots(quoted_count - 2, _KNOTS)
        self._hats = hats(np.arange(count, dtype=float) - 1, knots) if is_free else np.zeros((count, 0))
        self.size = self._hats.shape[1] * factors

    def directions(self, parameters: Array) -> Array:
        """The directions [forward, factor]."""
        return _normalised(self._vectors(parameters))

    def adjoint(self, directions_bar: Array, parameters: Array) -> Array:
        """Turns derivatives [row, forward, factor] by the directions into derivatives [row, parameter]."""
        vectors_bar = _normalised_adjoint(directions_bar, self._vectors(parameters))
        return np.asarray(self._hats.T @ vectors_bar).reshape(len(directions_bar), self.size)

    def _vectors(self, parameters: Array) -> Array:
        return self._prior + self._hats @ parameters.reshape(self._hats.shape[1], self._prior.shape[1])
