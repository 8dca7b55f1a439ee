"""The changes in price, in moved markets, of a book's deals that are not simulated.

Most such deals are sums of linear legs and of caplets, and each of those kinds is valued for the whole book at once.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.curve import Curves
from engine.market.exchange import Exchange
from engine.market.legs import Coupons
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.risk.caplets import CapletBook, CapletStrip
from engine.pricing.risk.linear import LinearPositions, joinable_legs
from engine.pricing.risk.linear_matrix import LinearMatrix
from engine.products.cash_flows import LinearLeg
from engine.products.currencies.foreign import ForeignDeal
from engine.products.currencies.joined import JoinedDeal
from engine.products.legs.deal import LegsDeal
from engine.products.legs.leg import DiscountedLeg, Leg, RateLeg
from engine.products.product import Product
from engine.watch import watched, watcher

_BYTES_A_PIECE = 250  # a coupon, or one day of it, while the legs are joined and sorted


class _Parts(NamedTuple):
    """What a deal, or one of its legs, is the sum of."""

    legs: list[LinearLeg]
    strips: list[CapletStrip]

    @property
    def coupons(self) -> list[Coupons]:
        """The coupons of its floating legs and of its caplets."""
        return [leg.coupons for leg in self.legs if leg.coupons] + [strip.coupons for strip in self.strips]


class _CurrencyBook(NamedTuple):
    """The linear legs and the caplets in one currency. linear_prices: [deal], today's, in that currency."""

    currency: int
    linear: LinearMatrix
    linear_prices: Array
    caplets: CapletBook


@dataclass(frozen=True)
class FormulaDeals:
    """The deals that have formulas, in a form that is quick to value again and that can be pickled.

    numbers: their places in the book, which is the order [deal] of every result here.
    others: the deals, or pieces of them, that are not sums of linear legs and caplets, each with its deal's place.
    option_prices: [deal], today's prices of all but the linear legs.
    """

    numbers: Indices
    today: Curves
    exchange: Exchange | None
    currencies: Sequence[_CurrencyBook]
    others: Sequence[tuple[int, Product]]
    option_prices: Array

    @classmethod
    def of(cls, book: Book) -> "FormulaDeals":
        """The deals of a book that are not simulated."""
        numbers = [k for k in range(len(book.products)) if k not in book.simulated_positions]
        parts: dict[int, list[_Parts]] = defaultdict(lambda: [_Parts([], []) for _ in numbers])
        others = []
        for place, number in enumerate(watched(numbers, 256)):
            product = book.products[number]
            for piece in product.pieces if isinstance(product, JoinedDeal) else (product,):
                currency, own = (piece.currency, piece.product) if isinstance(piece, ForeignDeal) else (0, piece)
                if (found := _deal_parts(own)) is None:
                    others.append((place, piece))
                else:
                    parts[currency][place].legs.extend(found.legs)
                    parts[currency][place].strips.extend(found.strips)
        pieces = sum(len(each.pieces.owners) for deal in chain(*parts.values()) for each in deal.coupons)
        watcher().reserve(_BYTES_A_PIECE * pieces, ("scenarios",), "Split the deals between requests.")
        model = book.model
        currencies = [_currency_book(currency, deals, model.curves) for currency, deals in parts.items()]
        deals = cls(np.array(numbers, np.intp), model.curves, model.index.exchange, currencies, others, np.zeros(1))
        return replace(deals, option_prices=deals.other_changes(model))

    @property
    def needs_model(self) -> bool:
        """Whether there is more to them than linear legs."""
        return bool(self.others) or any(each.caplets.groups for each in self.currencies)

    def linear_changes(self, moved: Sequence[Curves]) -> Array:
        """The changes [curves, deal] of the linear legs, in the base."""
        rates = np.ones((1 + len(moved), 1))
        if self.exchange:
            rates = np.array([self.exchange.todays_rates(curves) for curves in (self.today, *moved)])[..., 0]
        changes = np.zeros((len(moved), len(self.numbers)))
        for currency, linear, prices, _ in self.currencies:
            own = linear.changes(self.today.in_currency(currency), [curves.in_currency(currency) for curves in moved])
            today, later = rates[0, currency], rates[1:, currency, None]
            changes += later * own + (later - today) * prices if currency else own
        return changes

    def other_changes(self, model: Model) -> Array:
        """The changes [deal] of all but the linear legs."""
        prices = np.zeros(len(self.numbers))
        for each in self.currencies:
            prices += each.caplets.prices(model.currencies[each.currency]) * model.exchange_rates[each.currency]
        for place, product in watched(self.others, 64):
            prices[place] += product.formula_values(model).sum()
        return prices - self.option_prices


def _currency_book(currency: int, deals: Sequence[_Parts], today: Curves) -> _CurrencyBook:
    linear = LinearMatrix.of(LinearPositions.of([deal.legs for deal in deals]))
    prices = linear.prices(today.in_currency(currency))
    return _CurrencyBook(currency, linear, prices, CapletBook.of([deal.strips for deal in deals]))


def _deal_parts(product: Product) -> _Parts | None:
    if (legs := joinable_legs(product)) is not None:
        return _Parts(legs, [])
    if not isinstance(product, LegsDeal) or type(product).formula_values is not LegsDeal.formula_values:
        return None
    whole = _Parts([], [])
    for leg in product.legs:
        parts = _leg_parts(leg)
        if parts is None or any(each.stubs for each in parts.coupons):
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
