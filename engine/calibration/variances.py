"""Frozen-weight variances of swap rates, with their derivatives."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.model.grid import Grid
from schemas.base import InputError

_MAX_TERMS = 20_000_000


class Variances:
    """V[r] = sum over the periods p before its expiry of d[p] |m[r, p]|^2, with m[r, p] = sum of e[i] vol[p, i] u[i].

    Row r is given by its expiry's grid date and the elasticities e of the forwards from there on.
    vols: [period * n + forward]. directions u: [forward, factor]. Only the terms that are not zero are held.
    """

    def __init__(self, grid: Grid, rows: Sequence[tuple[int, Array]]) -> None:
        count = len(grid.accruals)
        sizes = np.array([expiry * len(elasticities) for expiry, elasticities in rows])
        if sizes.sum() > _MAX_TERMS:
            msg = f"These quotes on {count} forwards are too large a fit. Use fewer quotes, or a longer index tenor."
            raise InputError(("market",), msg, "too_large")
        self._shape = len(rows), count * count
        self._row_starts = np.concatenate([[0], np.cumsum(sizes)])
        self._elasticities = np.concatenate([np.tile(elasticities, expiry) for expiry, elasticities in rows])
        self._cells = np.concatenate(
            [(np.arange(expiry)[:, None] * count + np.arange(expiry, expiry + len(e))).ravel() for expiry, e in rows]
        )
        periods, self._forwards = np.divmod(self._cells, count)
        self._elasticities *= np.sqrt(grid.accruals)[periods]
        # A move is one (row, period).
        expiries = np.array([expiry for expiry, _ in rows])
        self._move_sizes = np.repeat(sizes // expiries, expiries)
        self._move_starts = np.concatenate([[0], np.cumsum(self._move_sizes)])
        self._first_moves = np.cumsum(expiries) - expiries

    def values(self, vols: Array, directions: Array) -> Array:
        """[row]"""
        return np.add.reduceat(np.square(self._moves(vols, directions)).sum(axis=1), self._first_moves)

    def by_vols(self, vols: Array, directions: Array) -> sparse.csr_array:
        """[row, period * n + forward]: 2 d[p] e[r, i] u[i] . m[r, p]."""
        moves = np.repeat(self._moves(vols, directions), self._move_sizes, axis=0)
        slopes = 2 * self._elasticities * np.einsum("tf,tf->t", moves, directions[self._forwards])
        return sparse.csr_array((slopes, self._cells, self._row_starts), shape=self._shape)

    def by_directions(self, vols: Array, directions: Array) -> Array:
        """[row, forward, factor]: the sum over p of 2 d[p] e[r, i] vol[p, i] m[r, p]."""
        weights, shape = 2 * self._elasticities * vols[self._cells], (self._shape[0], len(directions))
        by_factor = [
            sparse.csr_array(
                (weights * np.repeat(move, self._move_sizes), self._forwards, self._row_starts), shape=shape
            )
            for move in self._moves(vols, directions).T
        ]
        return np.stack([matrix.toarray() for matrix in by_factor], axis=2)

    def _moves(self, vols: Array, directions: Array) -> Array:
        terms = self._elasticities * vols[self._cells], self._forwards, self._move_starts
        return np.asarray(sparse.csr_array(terms, shape=(len(self._move_sizes), len(directions))) @ directions)
