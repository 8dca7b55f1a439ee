"""The array types of the mathematics, and two operations that it keeps needing."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def hats(points: Array, knots: Array) -> Array:
    """[point, knot]: the weights of linear interpolation, flat outside the knots."""
    place = np.interp(points, knots, np.arange(len(knots)))
    return np.asarray(np.maximum(1 - np.abs(place[:, None] - np.arange(len(knots))), 0.0))


def totals(bins: Indices, values: Array, size: int) -> Array:
    """[size]: the sum of the values in each bin."""
    return cast(Array, np.bincount(bins, values, size) * 1.0)
