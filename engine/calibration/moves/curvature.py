"""The curvature of a fit's cost at its minimum, which says how the minimum moves."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor

from engine.arrays import Array, Mask
from engine.calibration.search.objective import Objective

AT_A_BOUND = 1e-4


class Curvature(NamedTuple):
    """Gauss and Newton's part of the Hessian, which is most of it. A parameter at a bound is held there."""

    values: Array  # [target], corrected
    slopes: Array  # [target, parameter], of those values
    is_free: Mask  # [parameter]
    diagonal: Array  # [parameter], as if all were free
    matrix: Array  # [parameter, parameter], with the identity's rows for those that are held
    factors: tuple[Array, bool]  # Cholesky's, of that matrix


def curvature_at(objective: Objective, point: Array) -> Curvature:
    """The curvature at a minimum of the objective."""
    values, slopes = objective.slopes(point)
    jacobian = objective.jacobian_given(values, slopes)
    low, high = objective.bounds
    is_free = np.minimum(point - low, high - point) > AT_A_BOUND
    whole = jacobian.T @ jacobian
    diagonal = whole.diagonal()
    matrix = whole * np.outer(is_free, is_free) + np.diag(np.where(is_free, 1e-12 * diagonal.max(), 1.0))
    return Curvature(values, slopes, is_free, diagonal, matrix, cho_factor(matrix))
