"""The collateral that a margin agreement leaves us holding on each path."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from engine.market.times import years
from engine.payoffs.expression import Expression
from engine.watch import watched
from schemas.exposure import Collateral


class Margin(NamedTuple):
    """The collateral after one margin call, in money. It is negative where we have posted it.

    covered: the share of the set's value that the call asked for.
    responds: 1 where the collateral moved with that value.
    """

    balance: Expression
    covered: Expression
    responds: Expression


class Agreement(NamedTuple):
    """A margin agreement, with its amounts as multiples of the set's size and its margin period in years.

    A side that never posts has an infinite threshold.
    """

    counterparty_threshold: float = math.inf
    own_threshold: float = math.inf
    minimum_transfer: float = 0.0
    independent_amount: float = 0.0
    margin_period: float = 0.0

    @classmethod
    def of(cls, terms: Collateral, size: float) -> Self:
        """The request's terms, for a set of that size."""

        def threshold(own: float | None, other_side: str) -> float:
            return math.inf if terms.posted_by == other_side else (terms.threshold if own is None else own) / size

        return cls(
            threshold(terms.counterparty_threshold, "us"),
            threshold(terms.own_threshold, "counterparty"),
            terms.minimum_transfer / size,
            terms.independent_amount / size,
            years(terms.margin_period),
        )

    @property
    def has_calls(self) -> bool:
        """Whether either side ever posts."""
        return min(self.counterparty_threshold, self.own_threshold) < math.inf

    def margins(self, todays_value: Expression, values: Sequence[Expression]) -> list[Margin]:
        """The collateral after each of successive calls, given the set's value in money today and at each."""
        if not self.minimum_transfer:
            return [self._called_for(value) for value in watched(values, 64)]
        margins = []
        balance = self._called_for(todays_value).balance  # the agreement is taken to be settled today
        for value in watched(values, 64):
            call = self._called_for(value)
            is_made = (abs(call.balance - balance) - self.minimum_transfer).is_positive(smooth=True)
            balance = is_made * call.balance + ~is_made * balance
            margins.append(Margin(balance, call.covered, is_made * call.responds))
        return margins

    def _called_for(self, value: Expression) -> Margin:
        """The part of the value that lies beyond either threshold."""
        graph = value.graph
        if not self.has_calls:
            return Margin(graph.zero, graph.zero, graph.zero)
        if not (self.counterparty_threshold or self.own_threshold):
            return Margin(value, graph.one, graph.one)
        unsecured = value
        if self.counterparty_threshold < math.inf:
            unsecured = unsecured.at_most(self.counterparty_threshold)
        if self.own_threshold < math.inf:
            unsecured = unsecured.at_least(-self.own_threshold)
        balance = value - unsecured
        return Margin(balance, abs(balance) / abs(value).at_least(1e-30), abs(balance).is_positive(smooth=False))
