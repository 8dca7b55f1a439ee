"""The variances of rates whose weights on the forwards are frozen today, with their derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from engine.arrays import Array, Indices, totals
from engine.formulas.underlyings import Underlyings
from engine.model.dynamics import InitialState
from engine.watch import checkpoint
from schemas.base import InputError

_MAX_TERMS = 20_000_000
_NUMBERS_A_BLOCK = 4_000_000


class RateWeights(NamedTuple):
    """What a rate's variance is made of."""

    forwards: Indices  # those that it depends on
    elasticities: Array  # [forward]: its loading over theirs, in the document's units
    durations: Array  # [interval]: how long it feels each, up to its last fixing


def rate_weights(rates: Underlyings, today: InitialState) -> list[RateWeights]:
    """The weights of each of the rates."""
    elasticities = rates.elasticities(today) * today.scales[rates.forwards]
    durations = today.grid.durations(rates.first_fixing, rates.last_fixing)
    lives = ((durations != 0) * np.arange(1, durations.shape[1] + 1)).max(axis=1).tolist()
    return [
        RateWeights(forwards[weights != 0], weights[weights != 0], times[:life])
        for forwards, weights, times, life in zip(rates.forwards, elasticities, durations, lives, strict=True)
    ]


class Variances:
    """Each rate's variance in each span of time, as a function of the forwards' volatilities and directions.

    A move is one rate r in one interval p: m[r, p] = sqrt(durations[r, p]) times the sum over the forwards i of
    e[r, i] vol[p, i] u[i]. A span's variance is the sum of |m|^2 over its intervals. Terms that are 0 are not held.

    vols: [interval * forward]. directions u: [forward, factor]. spans: [interval], the span in which each lies.
    """

    def __init__(self, forward_count: int, rows: Sequence[RateWeights], spans: Indices) -> None:
        widths = np.array([len(row.forwards) for row in rows])
        lives = np.array([len(row.durations) for row in rows])
        self.term_count = int(widths @ lives)
        if self.term_count > _MAX_TERMS:
            msg = f"These quotes on {forward_count} forwards are too large a fit. Use fewer, or a longer index tenor."
            raise InputError(("market",), msg, "too_large")
        self.shape = len(rows), int(spans[-1]) + 1
        self._cell_count = len(spans) * forward_count
        offsets = np.arange(len(spans), dtype=np.int32)[:, None] * forward_count

        # These are [term].
        self._weights = np.concatenate([(np.sqrt(row.durations)[:, None] * row.elasticities).ravel() for row in rows])
        self._cells = np.concatenate([(offsets[: len(row.durations)] + row.forwards).ravel() for row in rows])
        self._forwards = self._cells % forward_count

        self._move_sizes = np.repeat(widths, lives)
        self._move_starts = np.append(0, np.cumsum(self._move_sizes))
        self._move_owners = np.concatenate([k * self.shape[1] + spans[:life] for k, life in enumerate(lives)])
        self._owner_starts = self._move_starts[np.searchsorted(self._move_owners, np.arange(np.prod(self.shape) + 1))]

    def values(self, vols: Array, directions: Array) -> Array:
        """The variances [rate, span]."""
        loadings = self._loadings(vols, len(directions))
        squares = sum(np.square(loadings @ block).sum(axis=1) for block in self._factor_blocks(directions))
        return totals(self._move_owners, np.asarray(squares), int(np.prod(self.shape))).reshape(self.shape)

    def jacobian_to_vols(self, vols: Array, directions: Array) -> sparse.csr_array:
        """The derivatives [rate * span, interval * forward]: 2 sqrt(durations[r, p]) e[r, i] u[i] . m[r, p]."""
        loadings = self._loadings(vols, len(directions))
        alignments = np.zeros(self.term_count)
        for block in self._factor_blocks(directions):
            for move, direction in zip((loadings @ block).T, block.T, strict=True):
                checkpoint()
                alignments += np.repeat(move, self._move_sizes) * direction.take(self._forwards)
        return self._per_variance(2 * self._weights * alignments, self._cells, self._cell_count)

    def jacobian_to_directions(self, vols: Array, directions: Array) -> Array:
        """The derivatives [rate * span, forward, factor]: the sum of 2 sqrt(durations) e[r, i] vol[p, i] m[r, p]."""
        loadings = self._loadings(vols, len(directions))
        per_factor = [
            self._per_variance(2 * loadings.data * np.repeat(move, self._move_sizes), self._forwards, len(directions))
            for move in (loadings @ directions).T
        ]
        return np.stack([matrix.toarray() for matrix in per_factor], axis=2)

    def _loadings(self, vols: Array, forward_count: int) -> sparse.csr_array:
        """The matrix [move, forward] whose product with the directions is the moves."""
        entries = self._weights * vols.take(self._cells), self._forwards, self._move_starts
        return sparse.csr_array(entries, shape=(len(self._move_sizes), forward_count))

    def _per_variance(self, entries: Array, columns: Indices, width: int) -> sparse.csr_array:
        return sparse.csr_array((entries, columns, self._owner_starts), shape=(len(self._owner_starts) - 1, width))

    def _factor_blocks(self, directions: Array) -> list[Array]:
        """The directions, a few factors at a time, so that the moves never take much memory."""
        size = max(_NUMBERS_A_BLOCK // len(self._move_sizes), 1)
        return [directions[:, first : first + size] for first in range(0, directions.shape[1], size)]
