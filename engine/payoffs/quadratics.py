"""The fitted quadratic of a few regressors, on arrays of paths. `kernel/fitted.h` is its twin.

Each regressor is centred, scaled and clipped to give x. The monomials are then 1, each x[i], each x[i] x[j] for i <= j,
and x[0]^3. A quadratic's table holds the centres, the scales and the monomials' coefficients, so its shape depends only
on the number of regressors.
"""

from typing import Any

import numpy as np

CLIP_DEVIATIONS = 4.0  # a polynomial is not trusted beyond its data


def monomial_count(regressors: int) -> int:
    """The number of monomials in so many regressors."""
    return (regressors + 1) * (regressors + 2) // 2 + bool(regressors)


def table_length(regressors: int) -> int:
    """The length of the table of a quadratic in so many regressors."""
    return 2 * regressors + monomial_count(regressors)


def monomials(regressors: Any, scaling: Any, xp: Any, spare_rows: int = 0) -> Any:
    """The monomials [member, monomial, path] of regressors [member, regressor, path], followed by rows to fill.

    scaling: the centres and the scales, [member, 2, regressor]. xp: the arrays' module.
    """
    members, count, paths = regressors.shape
    rows = xp.empty((members, monomial_count(count) + spare_rows, paths), regressors.dtype)
    rows[:, 0] = 1.0
    x = rows[:, 1 : 1 + count]
    xp.subtract(regressors, scaling[:, 0, :, None], out=x)
    x *= scaling[:, 1, :, None]
    x.clip(-CLIP_DEVIATIONS, CLIP_DEVIATIONS, out=x)
    row = 1 + count
    for i in range(count):
        xp.multiply(x[:, i : i + 1], x[:, i:], out=rows[:, row : row + count - i])
        row += count - i
    if count:
        xp.multiply(x[:, 0], rows[:, 1 + count], out=rows[:, row])
    return rows


def quadratic(table: Any, regressors: Any) -> Any:
    """The value [path] of the quadratic at the head of that table, given regressors [regressor, path]."""
    count = len(regressors)
    [rows] = monomials(regressors[None], table[: 2 * count].reshape(1, 2, count), np)
    return table[2 * count : table_length(count)] @ rows


def quadratic_slopes(table: Any, regressors: Any) -> Any:
    """The same quadratic's derivatives by its regressors, [regressor, path]."""
    count = len(regressors)
    centres, scales, _, linear, upper, cubic = np.split(
        table[: table_length(count)], [count, 2 * count, 2 * count + 1, 3 * count + 1, -1]
    )
    unclipped = (regressors - centres[:, None]) * scales[:, None]
    x = unclipped.clip(-CLIP_DEVIATIONS, CLIP_DEVIATIONS)
    matrix = np.zeros((count, count), table.dtype)
    matrix[np.triu_indices(count)] = upper
    slopes = linear[:, None] + (matrix + matrix.T) @ x
    slopes[0] += 3 * cubic * x[0] ** 2
    return slopes * scales[:, None] * (np.abs(unclipped) < CLIP_DEVIATIONS)
