"""A book's deals that are not linear, each written on a graph only when it is first wanted."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.swap_market import curve_state
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.exposure.deal_values import NonlinearDeal
from engine.products.product import Product


class DealTerms(NamedTuple):
    """A product, the strategy that it follows, and its set's valuation times.

    is_minor: whether its regressions' noise hardly counts, since it is in a large linear set with no margin calls.
    """

    product: Product
    strategy: ExerciseStrategy | None
    times: Array
    is_minor: bool


class NonlinearDeals:
    """The deals with those terms, by their numbers in the book, on the paths of `state`.

    They are pickled without their graph. So the stages of a request share one here, and with a cluster the service
    builds none: each worker builds what its task needs.
    """

    def __init__(self, terms: dict[int, DealTerms], state: CurveState) -> None:
        self.terms = terms
        self.state = state
        self._written: dict[int, NonlinearDeal] = {}

    def __getitem__(self, number: int) -> NonlinearDeal:
        if number not in self._written:
            product, strategy, times, _ = self.terms[number]
            self._written[number] = NonlinearDeal(product, strategy, self.state, times)
        return self._written[number]

    def chosen(self, numbers: Iterable[int]) -> "NonlinearDeals":
        """The deals that have these numbers, on the same graph."""
        some = NonlinearDeals({number: self.terms[number] for number in numbers if number in self.terms}, self.state)
        some._written = self._written
        return some

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_new_graph, (self.terms, self.state.model, self.state.numeraire_index)


def _on_new_graph(terms: dict[int, DealTerms], model: Model, numeraire_index: int) -> NonlinearDeals:
    return NonlinearDeals(terms, curve_state(model, numeraire_index))
