"""Learns what an exposure needs before its own paths are drawn: the exercise strategies, then the regressed values."""

from collections.abc import Sequence
from typing import NamedTuple

from engine.payoffs.curve_state import CurveState
from engine.payoffs.swap_market import curve_state
from engine.pricing.book import Book
from engine.pricing.book_value import fit_exercise_strategies
from engine.pricing.exposure.currencies import linear_parts, todays_rate
from engine.pricing.exposure.netting import SetOnPaths
from engine.pricing.exposure.nonlinear_deals import DealTerms, NonlinearDeals
from engine.pricing.exposure.recording import DealFits, fit_deals
from engine.pricing.exposure.sets import NettingSet
from engine.products.product import Product

_MINOR_SHARE = 0.1  # of a set's notional


class TrainedSets(NamedTuple):
    """Netting sets with all that was learnt for them. It can be sent to a cluster's worker.

    products: the book's. deals: the nonlinear ones, with their strategies, in the spot measure. fits: by their numbers.
    """

    sets: Sequence[NettingSet]
    products: Sequence[Product]
    deals: NonlinearDeals
    fits: dict[int, DealFits]

    def in_measure(self, numeraire_index: int) -> list[SetOnPaths]:
        """The sets on the model's paths in that measure."""
        spot = self.deals.state
        return self.on_paths(spot if numeraire_index <= 1 else curve_state(spot.model, numeraire_index))

    def on_paths(self, state: CurveState) -> list[SetOnPaths]:
        """The sets on the paths of any graph of the model."""
        deals = self.deals if state is self.deals.state else NonlinearDeals(self.deals.terms, state)
        return [SetOnPaths(each, self.products, deals, self.fits) for each in self.sets]

    def chosen(self, sets: Sequence[NettingSet]) -> "TrainedSets":
        """Some of the sets alone."""
        deals = self.deals.chosen(number for each in sets for number in each.members)
        return TrainedSets(sets, self.products, deals, {number: self.fits[number] for number in deals.terms})


def train(book: Book, sets: Sequence[NettingSet]) -> TrainedSets:
    """Learns in the spot measure whatever the request's, so that every measure values the same strategies and fits."""
    strategies = fit_exercise_strategies(book)
    terms = {}
    for each in sets:
        products = {number: book.products[number] for number in each.members}
        nonlinear = {number: product for number, product in products.items() if linear_parts(product) is None}
        sizes = {k: product.size * todays_rate(book.model, product.currencies[0]) for k, product in products.items()}
        regressed_size, whole_size = sum(sizes[number] for number in nonlinear), sum(sizes.values())
        is_minor = regressed_size < _MINOR_SHARE * whole_size and not each.agreement.has_calls
        for number, product in nonlinear.items():
            terms[number] = DealTerms(product, strategies[number], each.schedule.times, is_minor)
    deals = NonlinearDeals(terms, book.spot_state)
    return TrainedSets(sets, book.products, deals, fit_deals(deals, book.context))
