"""The changes in price, in moved markets, of a book's deals that are not simulated.

Most such deals are sums of linear legs and of caplets, and each of those kinds is valued for the whole book at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.curve import Curves
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.book_value import BookValue
from engine.pricing.risk.caplets import CapletBook, CapletStrip
from engine.pricing.risk.linear import LinearPositions, joinable_legs
from engine.pricing.risk.linear_matrix import LinearMatrix
from engine.products.cash_flows import LinearLeg
from engine.products.legs.deal import LegsDeal
from engine.products.legs.leg import DiscountedLeg, Leg, RateLeg
from engine.products.product import Product
from engine.watch import watched, watcher

_BYTES_A_PIECE = 250  # a coupon, or one day of it, while the legs are joined and sorted


class _Parts(NamedTuple):
    """What a deal, or one of its legs, is the sum of."""

    legs: list[LinearLeg]
    strips: list[CapletStrip]


@dataclass(frozen=True)
class FormulaDeals:
    """The deals that have formulas, in a form that is quick to value again and that can be pickled.

    numbers: their places in the book, which is the order [deal] of every result here.
    others: the deals that are not sums of linear legs and caplets, by their places in that order.
    option_prices: [deal], today's prices of all but the linear legs.
    """

    numbers: Indices
    today: Curves
    linear: LinearMatrix
    caplets: CapletBook
    others: dict[int, Product]
    option_prices: Array

    @classmethod
    def of(cls, book: Book, value: BookValue) -> "FormulaDeals":
        """The deals of a priced book that were not simulated."""
        numbers = [k for k in range(len(book.products)) if k not in book.simulated_positions]
        parts = [_deal_parts(book.products[k]) for k in watched(numbers, 256)]
        others = {place: book.products[k] for place, k in enumerate(numbers) if parts[place] is None}
        pieces = sum(len(part.coupons.pieces.owners) for deal in parts if deal for part in chain(*deal) if part.coupons)
        watcher().reserve(_BYTES_A_PIECE * pieces, ("scenarios",), "Split the deals between requests.")
        linear = LinearPositions.of([deal.legs if deal else [] for deal in parts])
        caplets = CapletBook.of([deal.strips if deal else [] for deal in parts])
        prices = caplets.prices(book.model)
        prices[list(others)] = [value.estimates[numbers[place]].sum() for place in others]
        return cls(np.array(numbers, np.intp), book.model.curves, LinearMatrix.of(linear), caplets, others, prices)

    @property
    def needs_model(self) -> bool:
        """Whether there is more to them than linear legs."""
        return bool(self.others or self.caplets.groups)

    def linear_changes(self, moved: Sequence[Curves]) -> Array:
        """The changes [curves, deal] of the linear legs."""
        return self.linear.changes(self.today, moved)

    def other_changes(self, model: Model) -> Array:
        """The changes [deal] of all but the linear legs."""
        prices = self.caplets.prices(model)
        for place, product in watched(self.others.items(), 64):
            prices[place] = product.formula_values(model).sum()
        return prices - self.option_prices


def _deal_parts(product: Product) -> _Parts | None:
    if (legs := joinable_legs(product)) is not None:
        return _Parts(legs, [])
    if not isinstance(product, LegsDeal) or type(product).formula_values is not LegsDeal.formula_values:
        return None
    whole = _Parts([], [])
    for leg in product.legs:
        parts = _leg_parts(leg)
        if parts is None or any(part.coupons and part.coupons.stubs for part in chain(*parts)):
            return None
        whole.legs.extend(parts.legs)
        whole.strips.extend(parts.strips)
    return whole


def _leg_parts(leg: Leg) -> _Parts | None:
    if leg.linear is not None:
        return _Parts([leg.linear], [])
    if isinstance(leg, DiscountedLeg):
        return _discounted_parts(leg)
    if not isinstance(leg, RateLeg) or (coupons := leg.observed.plain_coupons) is None:
        return None
    if not leg.gearings.all() or any(options.is_digital for options in leg.options):
        return None
    amounts = leg.notionals * leg.periods.accruals * np.abs(leg.gearings)
    strips = [
        CapletStrip(
            coupons,
            leg.periods.payments,
            amounts=amounts * options.weights,
            strikes=(options.strikes - leg.spreads) / leg.gearings,
            signs=options.sign * np.sign(leg.gearings),
        )
        for options in leg.options
    ]
    rate = replace(leg, options=()).linear if leg.pays_rate else None
    return _Parts([rate] if rate else [], strips)


def _discounted_parts(leg: DiscountedLeg) -> _Parts | None:
    """A forward rate agreement pays (g (G - 1) + a s) / G, for a growth G over an accrual a, a gearing and a spread.

    That is (a s - g) (1 / G - 1) + a s: a linear coupon, whose index grows from its period's end back to its start.
    """
    full = leg.in_full.linear
    if full is None or full.coupons is None:
        return None
    coupons, pieces = full.coupons, full.coupons.pieces
    if (pieces.weights != 1).any() or (leg.periods.accruals != coupons.periods.accruals).any():
        return None
    backwards = replace(
        coupons, accrued=1 / coupons.accrued, pieces=pieces._replace(starts=pieces.ends, ends=pieces.starts)
    )
    gearings = leg.periods.accruals * full.rates - full.gearings
    return _Parts([LinearLeg(leg.periods, leg.notionals, full.rates, backwards, gearings)], [])
