"""Least squares within bounds, by Levenberg and Marquardt's method.

It solves the normal equations by Cholesky's method. SciPy's solvers take a singular value decomposition at every step,
which on a desk's matrix costs more than all the rest of the fit.

Errors that no model removes, such as a real smile's, add to the Hessian a term that Gauss and Newton leave out, and
their method then creeps toward the minimum. That term is estimated from the steps taken, by the secant update of
Dennis, Gay and Welsch (1981), and is used for as long as it foretells the gains the better.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from engine.arrays import Array

_FIRST_DAMPING = 1e-5  # these three are shares of the largest curvature
_LIGHT_DAMPING = 1e-7  # with more, a small step may be the damping's doing, and no sign of the minimum
_LEAST_DAMPING = 1e-15
_SLOW_GAIN = 0.2  # of the cost: while steps remove more than this, the errors may yet vanish
_LONGEST_STEP = 1.0  # of any parameter; most are logarithms
_SHORTEST_STEP = 1e-10
_BOUND_PASSES = 4


class Memory(NamedTuple):
    """What a search learnt of its cost, with which one of a similar cost can begin."""

    damping: float = _FIRST_DAMPING
    secant: Array | None = None  # [parameter, parameter]: the estimate of the Hessian's other term


class Minimum(NamedTuple):
    """Where a search ended, and after how many evaluations of the residuals."""

    point: Array
    evaluations: int
    converged: bool
    memory: Memory


def least_squares(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    bounds: tuple[Array, Array],
    tolerance: float,
    max_evaluations: int,
    tilt: Array | None = None,
    memory: Memory | None = None,
) -> Minimum:
    """Minimises the sum of the squared residuals, until a step promises to lower it by less than the share `tolerance`.

    Given a `tilt`, twice its product with the point is taken off that sum.
    """
    tilt = np.zeros_like(start) if tilt is None else tilt
    damping, secant = memory or Memory()
    is_secant_used = secant is not None
    secant = np.zeros((len(start), len(start))) if secant is None else secant
    point = np.clip(start, *bounds)
    errors = residuals(point)
    matrix = jacobian(point)
    evaluations = 1
    while True:
        gradient = matrix.T @ errors - tilt
        gauss_newton = matrix.T @ matrix
        cost = errors @ errors
        growth = 4.0
        while True:
            curvature = gauss_newton + secant if is_secant_used else gauss_newton
            step = _damped_step(curvature, gradient, damping, bounds[0] - point, bounds[1] - point)
            if step is not None and np.abs(step).max() <= _LONGEST_STEP:
                trial = np.clip(point + step, *bounds)
                expected_gain = float(-step @ (2 * gradient + curvature @ step))
                is_small = 0 <= expected_gain < tolerance * cost
                if np.abs(step).max() < _SHORTEST_STEP or (is_small and damping <= _LIGHT_DAMPING):
                    return Minimum(trial, evaluations, True, Memory(min(damping, _FIRST_DAMPING), secant))
                if evaluations >= max_evaluations:
                    return Minimum(point, evaluations, False, Memory())
                trial_errors = residuals(trial)
                evaluations += 1
                gain = float(cost - trial_errors @ trial_errors + 2 * tilt @ step)
                if gain > 0:
                    break
                if is_small and not is_secant_used:  # a kink, or the formula's rounding, hides what is left
                    return Minimum(point, evaluations, True, Memory(secant=secant))
                growth *= 2
            if is_secant_used:
                is_secant_used = False
            else:
                damping *= growth

        # Nielsen's rule: the better the model foretold the gain, the more it is trusted.
        agreement = min(gain / max(expected_gain, 1e-300), 1.0)
        damping = max(damping * max(0.03, 1 - (2 * agreement - 1) ** 3), _LEAST_DAMPING)
        plain_miss = float(-step @ (2 * gradient + gauss_newton @ step)) - gain
        is_secant_used = bool(gain < _SLOW_GAIN * cost and abs(plain_miss - step @ secant @ step) <= abs(plain_miss))
        held_gradient = matrix.T @ trial_errors
        point, errors, matrix = trial, trial_errors, jacobian(trial)
        new_gradient = matrix.T @ errors
        secant = _updated_secant(secant, step, new_gradient - tilt - gradient, new_gradient - held_gradient)


def _updated_secant(secant: Array, step: Array, change: Array, other_change: Array) -> Array:
    """The nearest symmetric matrix whose product with the step is `other_change`.

    change: the gradient's. other_change: the part of that which comes from the Jacobian's own change.
    """
    along = step @ change
    if along <= 0:
        return secant
    # The term shrinks with the errors, so an estimate made where they were larger is scaled down first.
    seen, estimated = abs(step @ other_change), abs(step @ secant @ step)
    secant = secant * (seen / estimated if seen < estimated else 1.0)
    miss = other_change - secant @ step
    update = np.outer(miss - change * (miss @ step) / (2 * along), change / along)
    return np.asarray(secant + update + update.T)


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
        block = curvature.copy() if is_free.all() else curvature[is_free][:, is_free]
        block[np.diag_indices_from(block)] += ridge
        try:
            factors = cho_factor(block.T, overwrite_a=True, check_finite=False)
        except LinAlgError:
            return None
        step[is_free] = -cho_solve(factors, (gradient + curvature @ (step * ~is_free))[is_free], check_finite=False)
        is_outside = (step < lowest) | (step > highest)
        if not is_outside.any():
            break
        step = np.clip(step, lowest, highest)
        is_free &= ~is_outside
    return step
