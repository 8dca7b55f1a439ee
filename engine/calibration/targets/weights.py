"""How much each target counts: as the user says, or else as a trader would have it, with the money first."""

from collections.abc import Collection, Sequence
from copy import copy
from typing import Self

import numpy as np

from engine.arrays import Array, Indices, hats
from engine.calibration.quotes.formulas import QuoteFormulas
from engine.market.quotes import Kind, Quote

WINGS_WEIGHT = 1.0  # of all the wings of one smile together, beside 1 for its money
_TELLING_DEVIATIONS = 3.0  # from the money: here a quote has lost half its weight, and an option 99% of its vega


def smiles_of(quotes: Sequence[Quote]) -> list[Indices]:
    """The quotes' numbers, in groups that differ only in their strikes."""
    smiles: dict[tuple[str, float, float], list[int]] = {}
    for number, quote in enumerate(quotes):
        smiles.setdefault((quote.kind, quote.start, quote.end), []).append(number)
    return [np.array(smile) for smile in smiles.values()]


class Weights:
    """The targets' weights. Those of the kinds in `money_first` are a trader's, and the others are `given` [target].

    The money of each smile has a weight of 1, which the two strikes around it share if none is on it. The wings share
    `WINGS_WEIGHT`, however many they are. A strike z standard deviations from the money, where a price tells little of
    the vol, then keeps 1 / (1 + (z / 3)^4) of that. So a weight is continuous in the curves and in its own quote, and
    depends on no other quote's vol.

    wing_shares: [target], 1 for a wing that has a trader's weight, and 0 for the money and for any other target.
    """

    def __init__(
        self, given: Array, quotes: Sequence[Quote], money_first: Collection[Kind], formulas: QuoteFormulas
    ) -> None:
        self.given = given
        self.quote_count = len(quotes)
        smiles = smiles_of(quotes) if money_first else []
        self._smiles = [smile for smile in smiles if quotes[smile[0]].kind in money_first]
        self._set_market(formulas)

    @property
    def is_money_first(self) -> bool:
        """Whether any weight is a trader's."""
        return bool(self._smiles)

    def moved(self, formulas: QuoteFormulas) -> Self:
        """The weights of the same quotes in a moved market."""
        moved = copy(self)
        moved._set_market(formulas)
        return moved

    def _set_market(self, formulas: QuoteFormulas) -> None:
        self._formulas = formulas
        self.wing_shares = np.zeros_like(self.given)
        self._near_the_money = self.given.copy()
        for smile in self._smiles:
            moneyness, strike_of = np.unique((formulas.strikes - formulas.par_rates)[smile], return_inverse=True)
            money_shares = hats(np.zeros(1), moneyness)[0, strike_of]
            self.wing_shares[smile] = 1 - money_shares
            self._near_the_money[smile] = money_shares + (1 - money_shares) * WINGS_WEIGHT / max(len(moneyness) - 1, 1)
        self.values = self.at(formulas.market_vols)

    def at(self, vols: Array) -> Array:
        """The weights [target] that the targets would have if the quotes were `vols`. `values` has the market's."""
        if not self._smiles:
            return self.given
        numbers = np.concatenate(self._smiles)
        weights = self._near_the_money.copy()
        weights[numbers] /= 1 + (self._formulas.deviations_from_the_money(vols)[numbers] / _TELLING_DEVIATIONS) ** 4
        return weights
