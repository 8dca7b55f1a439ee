"""The array type of the mathematics, and interpolation as a matrix."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def hats(points: Array, knots: Array) -> Array:
    """[point, knot]: the weights of linear interpolation, flat outside the knots."""
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])
