"""Values a book's simulated deals again in moved models, on the same draws."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.book_value import BookValue, Strategies, fit_exercise_strategies, same_paths, value_book
from schemas.base import InputError, Notice


class Revalued(NamedTuple):
    """The simulated deals' changes in price [replicate, deal] in one moved model, and each replicate's paths."""

    changes: Array
    counts: Array
    warnings: list[Notice]


def revalue_simulated(
    book: Book, strategies: Strategies, value: BookValue, models: Sequence[Model]
) -> Iterator[Revalued]:
    """Yields the changes in each of those models, which are the request's scenarios in order."""
    numbers = list(book.simulated_positions)
    context = same_paths(book, value)
    simulated = replace(book, products=[book.products[k] for k in numbers], methods=["monte_carlo"] * len(numbers))
    today = np.column_stack([value.estimates[k].sum(axis=1) for k in numbers])
    for number, model in enumerate(models):
        loc = ("scenarios", number)
        moved_book = replace(simulated, context=context._replace(model=replace(model, steps=book.model.steps)))
        try:
            moved = value_book(moved_book, fit_exercise_strategies(moved_book))
        except InputError as error:
            raise InputError(loc, f"In this scenario, at {error}", error.type) from None
        prices = np.column_stack([estimates.sum(axis=1) for estimates in moved.estimates])
        warnings = moved.simulation.warnings if moved.simulation else []
        yield Revalued(prices - today, moved.counts, [w.model_copy(update={"loc": list(loc)}) for w in warnings])
