"""The curves of all a market's currencies, found again after moves in any of its quotes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.curve import Curves
from engine.market.requoting import Requoter
from engine.market.snapshot import Snapshot
from schemas.market import Market


class RequotedCurrency(NamedTuple):
    """One currency's curves: as a market with no others, and with its spot rate and its curve for collateral."""

    alone: Curves
    joined: Curves


class JoinedRequoter:
    """Bootstraps each currency's own curves again, and then those that its exchange rate's quotes make.

    market: None if the curves' own quotes never move.
    """

    def __init__(self, market: Market | None, snapshot: Snapshot) -> None:
        self._snapshots = snapshot.currencies
        counts = [len(each.alone.quote_labels()) for each in self._snapshots]
        self._firsts = list(accumulate(counts, initial=0))
        self._requoters: list[Requoter | None] = [None] * len(counts)
        for currency, given in enumerate(market.each_alone() if market else ()):
            if counts[currency]:
                self._requoters[currency] = Requoter(given, self._snapshots[currency].alone)

    def curves(self, moves: Array | None, at_parity: Sequence[int] = ()) -> list[RequotedCurrency]:
        """Each currency's curves after moves [quote], in the order of the snapshot's `quote_labels`.

        at_parity: the numbers of the pairs whose forward points follow the spot rate and the currencies' own curves.
        """
        if moves is None:
            return [RequotedCurrency(each.alone.curves, each.curves) for each in self._snapshots]
        alone = [
            requoter.curves(moves[first:last]) if requoter else each.alone.curves
            for each, requoter, first, last in zip(
                self._snapshots, self._requoters, self._firsts, self._firsts[1:], strict=False
            )
        ]
        return list(map(RequotedCurrency, alone, self._joined(alone, moves.copy(), at_parity)))

    def _joined(self, alone: list[Curves], moves: Array, at_parity: Sequence[int]) -> list[Curves]:
        exchange = self._snapshots[0].index.exchange
        if exchange is None:
            return alone
        todays = {currency: each.alone.curves for currency, each in enumerate(self._snapshots)}
        curves = dict(enumerate(alone))
        # A currency comes after the one that it is quoted against, whose chain of pairs to the base is shorter.
        for currency in np.argsort(np.abs(exchange.powers).sum(axis=1))[1:].tolist():
            snapshot = self._snapshots[currency]
            spot = snapshot.curves.quoted_spot
            assert spot is not None
            spot_move = float(moves[spot.column])
            curves[currency] = replace(curves[currency], quoted_spot=spot._replace(rate=spot.rate * (1 + spot_move)))
            if collateral := snapshot.collateral:
                if currency - 1 in at_parity:
                    points = collateral.quotes.points_at_parity(todays, dict(enumerate(alone)), spot_move)
                    moves[collateral.quotes.columns.points :][: len(points)] = points
                curves[currency] = replace(curves[currency], discount=collateral.moved(currency, curves, moves))
        return list(curves.values())


def joined(currencies: Sequence[Curves]) -> Curves:
    """The base's curves, which carry the others'."""
    base, *abroad = currencies
    return replace(base, abroad=tuple(abroad)) if abroad else base
