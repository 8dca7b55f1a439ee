"""Learns what an exposure needs before its own paths are drawn: the exercise strategies, then the regressed values."""

from collections.abc import Sequence
from typing import NamedTuple

from engine.payoffs.curve_state import CurveState
from engine.payoffs.swap_market import curve_state
from engine.pricing.book import Book
from engine.pricing.book_value import Strategies, fit_exercise_strategies
from engine.pricing.exposure.netting import DealsOnPaths, SetOnPaths
from engine.pricing.exposure.recording import DealFits, fit_deals
from engine.pricing.exposure.sets import NettingSet
from engine.products.product import Product


class Learnt(NamedTuple):
    """The exercise strategies and the regressed values of a book's products, by their numbers."""

    strategies: Strategies
    fits: dict[int, DealFits]

    def on_paths(self, sets: Sequence[NettingSet], products: Sequence[Product], state: CurveState) -> list[SetOnPaths]:
        """The sets on the paths of any graph of the book's model."""
        return [SetOnPaths(DealsOnPaths(each, products, self.strategies, state), self.fits) for each in sets]


class Training(NamedTuple):
    """What was learnt, and the sets that follow it: on the paths of the request's measure, and of the spot measure."""

    learnt: Learnt
    sets: list[SetOnPaths]
    spot_sets: list[SetOnPaths]


def train(book: Book, sets: Sequence[NettingSet]) -> Training:
    """Learns in the spot measure whatever the request's, so that every measure values the same strategies and fits."""
    context = book.context
    strategies = fit_exercise_strategies(book)
    all_deals = [DealsOnPaths(each, book.products, strategies, book.spot_state) for each in sets]
    nonlinear = {number: deal for deals in all_deals for number, deal in deals.nonlinear.items()}
    learnt = Learnt(strategies, fit_deals(nonlinear, context))
    spot_sets = [SetOnPaths(deals, learnt.fits) for deals in all_deals]
    if context.numeraire_index <= 1:
        return Training(learnt, spot_sets, spot_sets)
    state = curve_state(book.model, context.numeraire_index)
    return Training(learnt, learnt.on_paths(sets, book.products, state), spot_sets)
