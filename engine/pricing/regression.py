"""Least squares, for many small regressions at once. Each is a member of a batch.

The sums over the paths are made where the paths are, in their array module `xp`. Only those sums come to the host,
which solves the normal equations.
"""

from typing import Any

import numpy as np

from engine.arrays import Array, Mask
from engine.simulation.backends.base import on_host

PATHS_PER_FUNCTION = 12  # the fewest on which a fit is trusted


def sums_of_products(rows: Any, xp: Any) -> Array:
    """The sum over the paths of each product of two rows [member, row, path], as [member, row, row] on the host."""
    return on_host(rows @ rows.swapaxes(1, 2), xp)


def solve(gram: Array, moments: Array, ridge: float, is_used: Mask | None = None) -> Array:
    """The coefficients [..., function] that solve the normal equations gram [..., function, function] c = moments.

    The ridge, a share of each function's own square, settles functions that coincide, as they do with one factor.
    A function that is 0 on every path, or that is not among those used [..., function], has the coefficient 0.
    """
    squares = np.einsum("...ii->...i", gram)
    is_sound = (squares > 1e-280) & (squares < np.inf)
    if is_used is not None:
        is_sound &= is_used
    scales = is_sound / np.sqrt(np.where(is_sound, squares, 1.0))
    scaled = gram * scales[..., None] * scales[..., None, :]
    np.einsum("...ii->...i", scaled)[...] = 1 + ridge
    coefficients = np.linalg.solve(scaled, (moments * scales)[..., None])[..., 0] * scales
    return np.where(np.isfinite(coefficients), coefficients, 0.0)


def regress(products: Array, ridge: float, is_used: Mask | None = None) -> Array:
    """The coefficients [member, function] that best give the last row from the others, given `sums_of_products`."""
    return solve(products[:, :-1, :-1], products[:, :-1, -1], ridge, is_used)


def leading_functions(products: Array, paths_per_function: int) -> Mask:
    """Which functions [member, function] the paths can support: the first of those that are not 0, and at least one.

    The first row of the products is the constant, and the last is the target.
    """
    is_alive = np.einsum("mii->mi", products)[:, :-1] > 0
    return is_alive & (is_alive.cumsum(axis=1) <= np.maximum(products[:, :1, 0] // paths_per_function, 1))


def fitted(coefficients: Array, functions: Any, xp: Any) -> Any:
    """The fit's values [member, path], from coefficients [member, function] and functions [member, function, path]."""
    return (xp.asarray(coefficients[:, None]) @ functions)[:, 0]


def scaling(regressors: Any, weights: Any, xp: Any) -> Any:
    """The centres and the scales [member, 2, regressor] that standardise regressors [member, regressor, path].

    weights: [member, path], 1 on the paths that count and 0 on the others. A regressor that does not move has scale 0.
    """
    shares = (weights / xp.maximum(weights.sum(axis=1, keepdims=True), 1.0))[:, :, None]
    centres = regressors @ shares
    centred = regressors - centres
    centred *= centred
    deviations = xp.sqrt(centred @ shares)
    moves = deviations > 1e-6 * xp.abs(centres) + 1e-12
    return xp.concatenate([centres, moves / xp.maximum(deviations, 1e-12)], axis=2).swapaxes(1, 2)
