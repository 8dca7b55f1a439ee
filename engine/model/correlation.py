"""Correlations between forwards, and their reduction to a few factors."""

import numpy as np

from engine.arrays import Array
from engine.market.times import check_length, increasing_years
from schemas.base import InputError, Loc, Notice
from schemas.market import Correlation, ExponentialCorrelation, MatrixCorrelation

_ROUNDING = 1e-9


def correlation_matrix(form: Correlation, resets: Array, loc: Loc) -> tuple[Array, list[Notice]]:
    """[forward, forward], as given. Between a matrix's own times, a forward's shock is a mix of its neighbours'."""
    if isinstance(form, ExponentialCorrelation):
        decay = np.exp(-form.beta * np.abs(resets[:, None] - resets))
        return form.long_term + (1 - form.long_term) * decay, []
    times, given = increasing_years(form.times, (*loc, "times")), _checked_values(form, (*loc, "values"))
    warnings = []
    if (worst := np.linalg.eigvalsh(given)[0]) < -_ROUNDING:
        msg = f"The matrix has an eigenvalue of {worst:.3g}, so is no correlation. Its negative part was dropped."
        warnings.append(Notice(type="correlation_repaired", msg=msg, loc=[*loc, "values"]))
    mix = np.column_stack([np.interp(resets, times, unit) for unit in np.eye(len(times))])
    mixed = mix @ given @ mix.T
    sizes = np.sqrt(np.maximum(np.diag(mixed), _ROUNDING))
    mixed = mixed / np.outer(sizes, sizes)
    np.fill_diagonal(mixed, 1.0)
    return mixed, warnings


def _checked_values(form: MatrixCorrelation, loc: Loc) -> Array:
    check_length(form.values, len(form.times), "a row for each time", loc)
    for i, row in enumerate(form.values):
        check_length(row, len(form.times), "one for each time", (*loc, i))
        if abs(row[i] - 1) > _ROUNDING:
            raise InputError((*loc, i, i), f"The diagonal of a correlation is 1, not {row[i]:g}.")
    values = np.array(form.values)
    for i, j in np.argwhere(np.abs(values - values.T) > _ROUNDING).tolist():
        msg = f"{values[i, j]:g} differs from {values[j, i]:g} at [{j}][{i}]. Make the matrix symmetric."
        raise InputError((*loc, i, j), msg)
    return values


def principal_directions(correlation: Array, factors: int) -> Array:
    """[forward, factor]: the leading principal components, with each row scaled back to length 1."""
    values, vectors = np.linalg.eigh(correlation)
    kept = min(factors, len(values))
    directions = np.zeros((len(values), factors))
    directions[:, :kept] = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :kept]
    if len(values):
        # An eigenvector's sign is arbitrary; fixing it keeps a seed's paths the same from one LAPACK to another.
        leading = (np.abs(directions) > 1e-6).argmax(axis=0)
        directions *= np.where(directions[leading, np.arange(factors)] < 0, -1, 1)
    # A forward that the leading factors miss must still get its variance.
    directions[np.linalg.norm(directions, axis=1) < _ROUNDING, 0] = 1
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))
