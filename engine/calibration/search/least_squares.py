"""Least squares within bounds, by Levenberg and Marquardt's method.

It solves the normal equations by Cholesky's method. SciPy's solvers take a singular value decomposition at every step,
which on a desk's matrix costs more than all the rest of the fit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from engine.arrays import Array

_FIRST_DAMPING = 1e-5  # these two are shares of the largest curvature
_LEAST_DAMPING = 1e-15
_LONGEST_STEP = 1.0  # of any parameter; most are logarithms
_SHORTEST_STEP = 1e-10
_BOUND_PASSES = 4


class Minimum(NamedTuple):
    """Where a search ended, and after how many evaluations of the residuals."""

    point: Array
    evaluations: int
    converged: bool


def least_squares(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    bounds: tuple[Array, Array],
    tolerance: float,
    max_evaluations: int,
    tilt: Array | None = None,
) -> Minimum:
    """Minimises the sum of the squared residuals, until a step lowers it by less than the share `tolerance`.

    Given a `tilt`, twice its product with the point is taken off that sum.
    """
    tilt = np.zeros_like(start) if tilt is None else tilt
    point = np.clip(start, *bounds)
    errors = residuals(point)
    evaluations = 1
    damping = _FIRST_DAMPING
    while True:
        matrix = jacobian(point)
        gradient = matrix.T @ errors - tilt
        curvature = matrix.T @ matrix
        cost = errors @ errors
        growth = 4.0
        while True:
            step = _damped_step(curvature, gradient, damping, bounds[0] - point, bounds[1] - point)
            if step is not None and np.abs(step).max() <= _LONGEST_STEP:
                if np.abs(step).max() < _SHORTEST_STEP:
                    return Minimum(point, evaluations, True)
                if evaluations >= max_evaluations:
                    return Minimum(point, evaluations, False)
                trial = np.clip(point + step, *bounds)
                trial_errors = residuals(trial)
                evaluations += 1
                gain = float(cost - trial_errors @ trial_errors + 2 * tilt @ (trial - point))
                if gain > 0:
                    break
                growth *= 2
            damping *= growth

        expected_gain = float(-step @ (2 * gradient + curvature @ step))
        point = trial
        errors = trial_errors
        if max(gain, expected_gain) < tolerance * cost:
            return Minimum(point, evaluations, True)
        # Nielsen's rule: the better the linear model foretold the gain, the more it is trusted.
        agreement = min(gain / max(expected_gain, 1e-300), 1.0)
        damping = max(damping * max(0.03, 1 - (2 * agreement - 1) ** 3), _LEAST_DAMPING)


def _damped_step(curvature: Array, gradient: Array, damping: float, lowest: Array, highest: Array) -> Array | None:
    """The step that minimises the damped linear model within its bounds, or None if that needs more damping.

    A parameter that would leave its bounds is held at the one that it meets, and the others are solved for again.
    """
    step = np.zeros_like(gradient)
    is_free = ~(((lowest >= 0) & (gradient > 0)) | ((highest <= 0) & (gradient < 0)))
    ridge = damping * curvature.diagonal().max()
    if not 0 < ridge < np.inf:
        return step
    for _ in range(_BOUND_PASSES):
        if not is_free.any():
            break
        block = curvature[is_free][:, is_free] + ridge * np.eye(is_free.sum())
        try:
            factors = cho_factor(block, overwrite_a=True, check_finite=False)
        except LinAlgError:
            return None
        step[is_free] = -cho_solve(factors, (gradient + curvature @ (step * ~is_free))[is_free], check_finite=False)
        is_outside = (step < lowest) | (step > highest)
        if not is_outside.any():
            break
        step = np.clip(step, lowest, highest)
        is_free &= ~is_outside
    return step
