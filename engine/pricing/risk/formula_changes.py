"""The changes in price, in moved markets, of a book's deals that are not simulated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, Indices
from engine.market.curve import Curves
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.book_value import BookValue
from engine.pricing.risk.linear import LinearPositions, joinable_legs
from engine.pricing.risk.linear_matrix import LinearMatrix
from engine.products.product import Product
from engine.watch import watched


@dataclass(frozen=True)
class FormulaDeals:
    """The deals that have formulas: the linear ones as one matrix, and the others as they are. It can be pickled.

    numbers: those of the linear deals in the book, and then those of the others. other_prices: today's.
    """

    numbers: Indices
    today: Curves
    linear: LinearMatrix
    others: Sequence[Product]
    other_prices: Array

    @classmethod
    def of(cls, book: Book, value: BookValue) -> "FormulaDeals":
        """Those of a book that has been priced."""
        numbers = [k for k in range(len(book.products)) if k not in book.simulated_positions]
        legs = {k: joinable_legs(book.products[k]) for k in watched(numbers, 256)}
        linear = [k for k in numbers if legs[k] is not None]
        others = [k for k in numbers if legs[k] is None]
        return cls(
            numbers=np.array(linear + others, np.intp),
            today=book.model.curves,
            linear=LinearMatrix.of(LinearPositions.of([legs[k] or [] for k in linear])),
            others=[book.products[k] for k in others],
            other_prices=np.array([value.estimates[k].sum() for k in others]),
        )

    def changes_in(self, model: Model) -> Array:
        """The changes [deal] of the deals that are not linear."""
        return (
            np.array([product.formula_values(model).sum() for product in watched(self.others, 64)]) - self.other_prices
        )
