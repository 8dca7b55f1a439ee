"""Values linear deals on many curves at once, by matrix products.

A payment of a linear deal is an amount times a discount factor, and for a floating coupon, times the index's growth
too. The logarithm of that factor is a sum of numbers that are read from the curves. So on any curves

    prices = amounts @ exp(exponents @ readings)

where the two sparse matrices depend only on the deals. Deals share their readings, and the days of a compounded rate
cancel in `exponents` wherever each takes its own rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from engine.arrays import Array, Indices
from engine.market.curve import Curves
from engine.market.legs import Coupons
from engine.pricing.risk.linear import JoinedLeg, LinearPositions
from engine.simulation.binding import curve_logs

_MOST_NUMBERS = 1 << 19  # of a table [term, curves] that is held at once


class _IndexReadings(NamedTuple):
    """What is read from the curve of one index: its log discount factors, and then some weighted pieces' log growths.

    starts, ends: [piece], places in `times`. weights: [piece], the multiples of the index's interest that they earn.
    """

    curve_number: int
    times: Array
    starts: Indices
    ends: Indices
    weights: Array

    def read(self, moved: Sequence[Curves]) -> Array:
        """The readings [reading, curves]."""
        logs = _logs(moved, self.curve_number, self.times)
        return np.vstack([logs, np.log1p(self.weights[:, None] * np.expm1(logs[self.starts] - logs[self.ends]))])


@dataclass(frozen=True)
class LinearMatrix:
    """Linear deals as the matrices `amounts` [deal, term] and `exponents` [term, reading].

    The first terms, and the first readings, are the zero bonds that mature at `payment_times`. The other terms are
    floating coupons, and the other readings are those of `indices`.
    """

    amounts: sparse.csr_array
    exponents: sparse.csr_array
    payment_times: Array
    indices: Sequence[_IndexReadings]

    @classmethod
    def of(cls, positions: LinearPositions) -> "LinearMatrix":
        """The matrices of those deals."""
        times = np.unique(np.concatenate([np.zeros(1), *(leg.periods.payments for leg, _ in positions.legs)]))
        bonds = sum(
            (_bond_amounts(joined, times, positions.deal_count) for joined in positions.legs),
            sparse.csr_array((positions.deal_count, len(times))),
        )
        amounts = [bonds]
        discounting = [sparse.eye_array(len(times), format="csr")]
        growing = [sparse.csr_array((len(times), 0))]
        indices = []
        for leg, deals in positions.legs:
            if leg.coupons is None:
                continue
            rows = np.arange(len(deals))
            grown = leg.notionals * leg.gearings * leg.coupons.accrued
            amounts.append(_table(grown, deals, rows, (positions.deal_count, len(rows))))
            paid = times.searchsorted(leg.periods.payments)
            discounting.append(_table(np.ones(len(rows)), rows, paid, (len(rows), len(times))))
            readings, log_growths = _log_growths(leg.coupons)
            indices.append(readings)
            growing.append(log_growths)
        exponents = sparse.hstack([sparse.vstack(discounting), sparse.block_diag(growing)])
        return cls(sparse.csr_array(sparse.hstack(amounts)), sparse.csr_array(exponents), times, indices)

    def prices(self, curves: Curves) -> Array:
        """Each deal's price [deal]."""
        return np.asarray(self.amounts @ self._terms([curves]))[:, 0]

    def changes(self, today: Curves, moved: Sequence[Curves]) -> Array:
        """Each deal's price on each of the moved curves, less its price today: [curves, deal]."""
        terms_today = self._terms([today])
        size = max(_MOST_NUMBERS // max(self.exponents.shape), 1)
        batches = (moved[first : first + size] for first in range(0, len(moved), size))
        return np.vstack([(self.amounts @ (self._terms(batch) - terms_today)).T for batch in batches])

    def _terms(self, moved: Sequence[Curves]) -> Array:
        readings = np.vstack([_logs(moved, None, self.payment_times), *(index.read(moved) for index in self.indices)])
        terms: Array = np.exp(self.exponents @ readings)
        return terms


def _logs(moved: Sequence[Curves], curve_number: int | None, times: Array) -> Array:
    return np.array([curve_logs(curves, curve_number, times) for curves in moved]).T


def _table(values: Array, rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_array:
    """A sparse matrix, in which the values that share a place are added."""
    table = sparse.csr_array((values, (rows, columns)), shape=shape)
    table.eliminate_zeros()
    return table


def _bond_amounts(joined: JoinedLeg, times: Array, deal_count: int) -> sparse.csr_array:
    """What is paid for certain [deal, time]. A floating coupon pays its growth, less 1."""
    leg, deals = joined
    per_notional = leg.periods.accruals * leg.rates - (0.0 if leg.coupons is None else leg.gearings)
    paid = times.searchsorted(leg.periods.payments)
    return _table(leg.notionals * per_notional, deals, paid, (deal_count, len(times)))


def _log_growths(coupons: Coupons) -> tuple[_IndexReadings, sparse.csr_array]:
    """The readings of those coupons' index, and the matrix [coupon, reading] that gives each coupon's log growth."""
    owners, starts, ends, weights = coupons.pieces
    times, places = np.unique(np.concatenate([starts, ends]), return_inverse=True)
    firsts, lasts = np.split(places, 2)
    is_whole = weights == 1
    weighted = np.column_stack([firsts, lasts, weights])[~is_whole]
    distinct, numbers = np.unique(weighted, axis=0, return_inverse=True)
    rows = np.concatenate([owners[is_whole], owners[is_whole], owners[~is_whole]])
    columns = np.concatenate([firsts[is_whole], lasts[is_whole], len(times) + numbers.ravel()])
    signs = np.repeat([1.0, -1.0, 1.0], [is_whole.sum(), is_whole.sum(), len(weighted)])
    table = _table(signs, rows, columns, (len(coupons.accrued), len(times) + len(distinct)))
    spans = distinct[:, :2].astype(np.intp)
    return _IndexReadings(coupons.curve_number, times, spans[:, 0], spans[:, 1], distinct[:, 2]), table
