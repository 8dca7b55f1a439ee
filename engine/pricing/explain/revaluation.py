"""Values the first day's deals in markets of later days."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.curve import Curves
from engine.market.snapshot import resolve_snapshot
from engine.model.build import document_without_volatility
from engine.pricing.book import Book, method_chooser, open_products, open_snapshot, resolve_deals
from engine.pricing.book_value import BookValue, fit_exercise_strategies, same_paths, value_book
from engine.pricing.explain import ageing
from engine.pricing.explain.markets import on_date
from engine.products.catalogue import resolve_deal
from engine.watch import watched
from schemas.base import InputError, Loc, Notice
from schemas.market import Market
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest, Simulation


class Revaluation(NamedTuple):
    """The deals in one market.

    prices, expired: for each deal [replicate], its price, and what an option that has run out was then worth.
    expiry_curves: for the number of each such option, the curves on its last exercise date.
    """

    book: Book
    value: BookValue
    prices: list[Array]
    expired: list[Array]
    expiry_curves: dict[int, Curves]


class Revaluer:
    """Takes the deals of a first day's request and book to later markets, on the same number of paths and seed.

    stored: the document that `settings.warm_start` names. elapsed: the years from the first day to the later one.
    """

    def __init__(self, request: PriceRequest, book: Book, stored: ModelDocument | None, elapsed: float) -> None:
        self._request = request.model_copy(update={"deals": ageing.with_strikes_set(request.deals, book)})
        self._first = book
        self._stored = stored
        self._elapsed = elapsed
        self._settings: Simulation | None = None

    def open(self, market: Market) -> Book:
        """The book in that market."""
        request = self._request.model_copy(update={"market": market})
        runtime = self._first.context.runtime
        snapshot = open_snapshot(request, runtime, self._stored)
        booked = ageing.as_booked(snapshot, self._first.snapshot)
        products = resolve_deals(request.deals, booked, sample_days=request.sample_days)
        return open_products(request, runtime, self._stored, snapshot, products, choose_method=method_chooser(request))

    def keep_paths(self, book: Book, value: BookValue) -> None:
        """Gives later valuations as many paths as the first that simulated, which a target error may have ended."""
        if value.simulation and self._settings is None:
            self._settings = same_paths(book, value).settings

    def value(self, market: Market, book: Book) -> Revaluation:
        """Values a book that was opened in that market."""
        value = self._value(book)
        prices = [estimates.sum(axis=1) for estimates in value.estimates]
        return Revaluation(book, value, prices, *self._expired(market, book))

    def payments(self, later: Book) -> list[ageing.Payments]:
        """What each deal has paid since the first day, by the fixings of a later book."""
        with_payments = ageing.as_booked(later.snapshot, self._first.snapshot, keeps_payments=True)
        return [
            ageing.payments_made(deal, k, with_payments, later.model)
            if self._elapsed and ageing.pays_by(product, self._first.model, self._elapsed)
            else ageing.Payments(*np.zeros((2, len(later.fits))))
            for k, (deal, product) in enumerate(
                zip(watched(self._request.deals, 16), self._first.products, strict=True)
            )
        ]

    def _value(self, book: Book) -> BookValue:
        if self._settings is not None:
            book = replace(book, context=book.context._replace(settings=self._settings))
        value = value_book(book, fit_exercise_strategies(book))
        self.keep_paths(book, value)
        return value

    def _expired(self, market: Market, book: Book) -> tuple[list[Array], dict[int, Curves]]:
        """Each option that has run out is priced on its last exercise date, with the market's quotes."""
        label = self._first.model.index.clock.label
        groups: dict[tuple[str, bool], list[int]] = defaultdict(list)
        for k, product in enumerate(self._first.products):
            if ageing.expires_before(product, self._elapsed):
                needs_market = bool(market.other_currencies) or ageing.enters_options(product)
                groups[str(label(ageing.last_exercise_time(product) or 0.0)), needs_market].append(k)
        values = [np.zeros(1)] * len(book.products)
        curves = {}
        for (date, needs_market), numbers in watched(groups.items()):
            on_the_day = self._open_some(on_date(market, book.snapshot, date), numbers, needs_market)
            for k, product, estimates in zip(
                numbers, on_the_day.products, self._value(on_the_day).estimates, strict=True
            ):
                values[k] = estimates @ ageing.option_parts(product)
                curves[k] = on_the_day.snapshot.curves
        return values, curves

    def _open_some(self, market: Market, numbers: Sequence[int], needs_market: bool) -> Book:
        snapshot = resolve_snapshot(market, ("market",))
        booked = ageing.as_booked(snapshot, self._first.snapshot)
        deals = [self._request.deals[k] for k in numbers]
        products = [resolve_deal(deal, booked, ("deals", k)) for k, deal in zip(numbers, deals, strict=True)]
        source: dict[str, object] = {"market": market}
        if not needs_market:
            model = document_without_volatility(market, 1 + max(float(product.extent.horizon) for product in products))
            source = {"market": None, "settings": None, "model": model}
        request = self._request.model_copy(update={"deals": deals} | source)
        stored = self._stored if needs_market else None
        runtime = self._first.context.runtime
        return open_products(request, runtime, stored, snapshot, products, choose_method=method_chooser(request))


def relocated(warning: Notice, field: str) -> Notice:
    """A warning about a market, which the request has in that field."""
    return warning.model_copy(update={"loc": list(_in_field(tuple(warning.loc), field))}) if warning.loc else warning


@contextmanager
def blaming(field: str, where: str) -> Iterator[None]:
    """Has a refusal within the block say `where` it arose, and name that field in place of `market`."""
    try:
        yield
    except InputError as error:
        raise InputError(_in_field(error.loc, field), f"{where}: {error.msg}", error.type) from None


def _in_field(loc: Loc, field: str) -> Loc:
    return (field, *loc[1:]) if loc[:1] == ("market",) else loc
