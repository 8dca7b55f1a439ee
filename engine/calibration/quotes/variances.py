"""The variances of rates whose weights on the forwards are frozen today, with their derivatives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from engine.arrays import Array, Indices
from engine.formulas.underlyings import Underlyings
from engine.lazy import cached_property
from engine.model.dynamics import InitialState
from engine.watch import checkpoint
from schemas.base import InputError

_MAX_TERMS = 20_000_000
_NUMBERS_A_BLOCK = 4_000_000
_DENSE_SHARE = 0.08  # of a matrix's entries: with more than these, a dense product is the quicker


class RateWeights(NamedTuple):
    """What the rates' variances are made of."""

    elasticities: sparse.csr_array  # [rate, forward]: each rate's loading over theirs, in the document's units
    durations: Array  # [rate, interval]: how long it feels each, up to its last fixing

    @property
    def widths(self) -> Indices:
        """How many forwards each rate [rate] depends on."""
        return np.diff(self.elasticities.indptr).astype(np.intp)

    @property
    def lives(self) -> Indices:
        """How many intervals each rate [rate] lasts."""
        is_felt = self.durations != 0
        return np.asarray((is_felt.shape[1] - is_felt[:, ::-1].argmax(axis=1)) * is_felt.any(axis=1))


def rate_weights(rates: Underlyings, today: InitialState) -> RateWeights:
    """The weights of the rates."""
    elasticities = rates.elasticities(today) * today.scales[rates.forwards]
    is_felt = elasticities != 0
    entries = elasticities[is_felt], rates.forwards[is_felt], np.append(0, np.cumsum(is_felt.sum(axis=1)))
    matrix = sparse.csr_array(entries, shape=(len(elasticities), len(today.forwards)))
    return RateWeights(matrix, today.grid.durations(rates.first_fixing, rates.last_fixing))


class VariancesAdjoint(NamedTuple):
    """The derivatives of a function of the variances."""

    vols: Array  # [interval * forward]
    directions: Array  # [forward, factor]


class _Terms(NamedTuple):
    """Each forward of each rate in each interval of its life, in order of rate, then interval. All are [term]."""

    weights: Array  # twice the duration times the elasticity
    moves: Indices  # of [rate * interval]
    forwards: Indices
    cells: Indices  # of [interval * forward]
    starts: Indices  # [rate * span + 1], the first term of each variance


class Variances:
    """Each rate's variance in each span of time, as a function of the forwards' volatilities and directions.

    Rate r has in interval p the loading m[r, p], the sum over the forwards i of e[r, i] vol[p, i] u[i]. A span's
    variance is the sum of durations[r, p] |m[r, p]|^2 over its intervals.

    vols: [interval * forward]. directions u: [forward, factor]. spans: [interval], the span in which each lies.
    """

    def __init__(self, weights: RateWeights, spans: Indices) -> None:
        self._weights = weights
        self._lives = weights.lives
        rate_count, self._forward_count = weights.elasticities.shape
        self.term_count = int(weights.widths @ self._lives)
        if self.term_count > _MAX_TERMS:
            msg = (
                f"These quotes on {self._forward_count} forwards are too large a fit. "
                "Use fewer, or a longer index tenor."
            )
            raise InputError(("market",), msg, "too_large")
        self.shape = rate_count, int(spans[-1]) + 1
        self._cell_count = len(spans) * self._forward_count
        self._spans = spans[: self._lives.max()]
        self._durations = weights.durations[:, : len(self._spans)]
        self._is_in_span = (self._spans[:, None] == np.arange(self.shape[1])) * 1.0
        is_dense = weights.elasticities.nnz > _DENSE_SHARE * rate_count * self._forward_count
        self._elasticities = weights.elasticities.toarray() if is_dense else weights.elasticities

    def values(self, vols: Array, directions: Array) -> Array:
        """The variances [rate, span]."""
        squares = sum(np.einsum("rfp,rfp->rp", moves, moves) for _, moves in self._loadings(vols, directions))
        return np.asarray((squares * self._durations) @ self._is_in_span)

    def adjoint(self, variances_bar: Array, vols: Array, directions: Array) -> VariancesAdjoint:
        """Turns derivatives [rate, span] by the variances into derivatives by the vols and the directions."""
        squares_bar = 2 * variances_bar[:, self._spans] * self._durations
        vols_bar = np.zeros(self._cell_count)
        directions_bar = np.empty_like(directions)
        for factors, moves in self._loadings(vols, directions):
            moves *= squares_bar[:, None]
            loadings_bar = (self._elasticities.T @ moves.reshape(len(moves), -1)).reshape(-1, *moves.shape[1:])
            self._table(vols_bar)[...] += np.einsum("ifp,if->ip", loadings_bar, directions[:, factors])
            directions_bar[:, factors] = np.einsum("ifp,ip->if", loadings_bar, self._table(vols))
        return VariancesAdjoint(vols_bar, directions_bar)

    def jacobian_to_vols(self, vols: Array, directions: Array) -> sparse.csr_array:
        """The derivatives [rate * span, interval * forward]: 2 durations[r, p] e[r, i] u[i] . m[r, p]."""
        terms = self._terms
        alignments = np.zeros(self.term_count)
        for direction, moves in zip(directions.T, self._loadings_of_terms(vols, directions), strict=True):
            alignments += moves * direction.take(terms.forwards)
        return self._per_variance(terms.weights * alignments, terms.cells, self._cell_count)

    def jacobian_to_directions(self, vols: Array, directions: Array) -> Array:
        """The derivatives [rate * span, forward, factor]: the sum of 2 durations[r, p] e[r, i] vol[p, i] m[r, p]."""
        terms = self._terms
        weights = terms.weights * vols.take(terms.cells)
        per_factor = [
            self._per_variance(weights * moves, terms.forwards, self._forward_count).toarray()
            for moves in self._loadings_of_terms(vols, directions)
        ]
        return np.stack(per_factor, axis=2)

    def _table(self, cells: Array) -> Array:
        """A view [forward, interval] of the cells in the intervals that any rate feels."""
        return cells.reshape(-1, self._forward_count)[: len(self._spans)].T

    def _loadings(self, vols: Array, directions: Array) -> Iterator[tuple[slice, Array]]:
        """The loadings m [rate, factor, interval], a few factors at a time so that they never take much memory."""
        table = np.ascontiguousarray(self._table(vols))
        size = max(_NUMBERS_A_BLOCK // max(self._durations.size, table.size), 1)
        for first in range(0, directions.shape[1], size):
            checkpoint()
            factors = slice(first, first + size)
            loadings = directions[:, factors, None] * table[:, None]
            yield factors, (self._elasticities @ loadings.reshape(len(table), -1)).reshape(-1, *loadings.shape[1:])

    def _loadings_of_terms(self, vols: Array, directions: Array) -> Iterator[Array]:
        """For each factor, the loading m [term] of each term's rate."""
        for _, moves in self._loadings(vols, directions):
            for factor_moves in moves.swapaxes(0, 1):
                checkpoint()
                yield factor_moves.take(self._terms.moves)

    @cached_property
    def _terms(self) -> _Terms:
        matrix = self._weights.elasticities
        rates, intervals = np.nonzero(np.arange(len(self._spans)) < self._lives[:, None])
        sizes = self._weights.widths[rates]
        firsts = np.append(0, np.cumsum(sizes))
        entries = np.arange(self.term_count) + np.repeat(matrix.indptr[rates] - firsts[:-1], sizes)
        forwards = matrix.indices[entries].astype(np.intp)
        owners = rates * self.shape[1] + self._spans[intervals]
        return _Terms(
            weights=np.repeat(2 * self._durations[rates, intervals], sizes) * matrix.data[entries],
            moves=np.repeat(rates * len(self._spans) + intervals, sizes),
            forwards=forwards,
            cells=np.repeat(intervals * self._forward_count, sizes) + forwards,
            starts=firsts[np.searchsorted(owners, np.arange(np.prod(self.shape) + 1))],
        )

    def _per_variance(self, entries: Array, columns: Indices, width: int) -> sparse.csr_array:
        starts = self._terms.starts
        return sparse.csr_array((entries, columns, starts), shape=(len(starts) - 1, width))
