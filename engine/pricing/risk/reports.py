"""Turns tables of estimates into the Greeks of an answer."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.currencies import currency_loc
from engine.pricing.book import Book
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.pricing.risk.bumps import exchange_quote_moves
from engine.pricing.risk.ladders import Fields, Ladder, Prepare
from schemas.base import InputError, Loc
from schemas.risk import Greeks, Sensitivity

# Estimates [replicate, entry], by the name of the answer's field. They add up over deals.
Tables = dict[str, Array]

# The two tables from which `unhedged_share` follows. Each is [1, volatility]: the mean over the replicates.
VOLATILITY_EXPOSURE = "volatility exposure"
UNHEDGED_EXPOSURE = "unhedged exposure"

_ROUNDING = 1e-9  # of the largest vega to an exchange rate, whose quotes can offset all of that to the rates

# The answer's fields, in its order. A list has the name of its `GreekLabels`, and a single entry has None.
_FIELDS = {
    "delta.parallel": None,
    "delta.forwards": "forwards",
    "delta.quotes": "curve_quotes",
    "delta.fx": "exchange_quotes",
    "recalibrated_delta.parallel": None,
    "recalibrated_delta.quotes": "curve_quotes",
    "recalibrated_delta.fx": "exchange_quotes",
    "vega.forwards": "forwards",
    "vega.proportional": None,
    "vega.hedges": "vol_quotes",
    "vega.parallel": None,
    "vega.hedges_total": None,
    "vega.quotes": "vol_quotes",
    "vega.fx": "exchange_vols",
    "gamma.parallel": None,
    "theta": None,
}

# A single entry is the sum of a table. These are the ones whose table has another name than theirs.
_SUMMED_TABLES = {
    "vega.proportional": "vega.forwards",
    "vega.parallel": "vega.quotes",
    "vega.hedges_total": "vega.hedges",
    "gamma.parallel": "gamma",
}


class GreekArrays(NamedTuple):
    """The Greeks of a deal or a book, before they are labelled.

    estimates: by the path to the answer's field, such as "delta.quotes". A list's are [entry], and the rest scalars.
    """

    estimates: dict[str, MeanAndError]
    unhedged_share: float | None


def greek_arrays(tables: Tables, counts: Array) -> GreekArrays:
    """The means and errors of one position's tables, whose replicates have `counts` paths each."""
    estimates = {path: mean_and_error(table, counts) for path, table in _reported(tables)}
    return GreekArrays(estimates, _unhedged_share(tables))


def exact_greek_arrays(tables: Tables, deal_count: int) -> list[GreekArrays]:
    """Each deal's Greeks, from tables that have one exact row for each in place of the replicates."""
    share = _unhedged_share(tables)
    deals = [GreekArrays({}, share) for _ in range(deal_count)]
    for path, table in _reported(tables):
        no_error = np.zeros(table.shape[1:])
        for deal, row in zip(deals, table, strict=True):
            deal.estimates[path] = MeanAndError(row, no_error)
    return deals


def added(first: Tables, second: Tables) -> Tables:
    """The tables of the sum of two positions. A table that one of them lacks counts as 0."""
    return first | {name: first[name] + table if name in first else table for name, table in second.items()}


class GreekLabels(NamedTuple):
    """What moves in each entry of a book's ladders."""

    forwards: list[Fields]
    curve_quotes: list[Fields]
    vol_quotes: list[Fields]
    exchange_quotes: list[Fields]
    exchange_vols: list[Fields]

    @classmethod
    def of(cls, book: Book) -> "GreekLabels":
        """The labels of that book's forwards and quotes."""
        model = book.model
        codes = model.exchange.currencies if model.others else ()

        def quoted(label: str, loc: Loc) -> Fields:
            if not codes:
                return {"label": label, "loc": list(loc)}
            currency = int(loc[2]) + 1 if loc[1:2] == ("other_currencies",) else 0
            return {"label": label, "currency": codes[currency], "loc": list(loc)}

        labels = cls([], [], [], [], [])
        for currency, (own, fit) in enumerate(zip(model.currencies, book.fits, strict=True)):
            shown = own.index.clock.shown
            prefix, named = (f"{codes[currency]} ", {"currency": codes[currency]}) if codes else ("", {})
            for start, end in pairwise(own.grid.times.tolist()):
                label = f"{prefix}{shown(start).removesuffix(' years')} to {shown(end)}"
                labels.forwards.append({"label": label, **named, "start": start, "end": end})
            for quote in fit.problem.quotes if fit else ():
                loc = (*currency_loc(quote.loc[:1], currency), *quote.loc[1:])
                labels.vol_quotes.append(quoted(prefix + quote.label.removeprefix("the "), loc))
        curve_quotes = [quoted(*each) for each in book.snapshot.quote_labels()]
        rate_count = len(curve_quotes) - len(exchange_quote_moves(model))
        labels.curve_quotes.extend(curve_quotes[:rate_count])
        labels.exchange_quotes.extend(curve_quotes[rate_count:])
        for pair, quotes in enumerate(model.joint.vol_quotes if codes else ()):
            name = model.exchange.quoted_pair(pair).name
            labels.exchange_vols.extend(quoted(f"{name} vol {tenor}", (*quotes.loc, tenor)) for tenor in quotes.tenors)
        return labels

    def labelled(self, arrays: GreekArrays) -> Greeks:
        """Those Greeks as the schema's object."""
        return Greeks.model_validate(GreeksWriter(self, Sensitivity.model_validate).fields(arrays))


class GreeksWriter:
    """Spells out the Greeks of a book's deals, one deal at a time."""

    def __init__(self, labels: GreekLabels, prepare: Prepare) -> None:
        ladders = {name: Ladder(rungs, prepare) for name, rungs in labels._asdict().items()}
        self._ladders = {path: ladders[name] for path, name in _FIELDS.items() if name}

    def fields(self, arrays: GreekArrays) -> Fields:
        """The fields of `Greeks`."""
        greeks: Fields = {}
        for path, estimate in arrays.estimates.items():
            greek, _, field = path.partition(".")
            owner = greeks.setdefault(greek, {}) if field else greeks
            if path in self._ladders:
                owner[field] = self._ladders[path].entries(estimate)
            else:
                owner[field or greek] = {"value": float(estimate.mean) + 0.0, "std_error": float(estimate.error)}
        if arrays.unhedged_share is not None:
            greeks["vega"]["unhedged_share"] = arrays.unhedged_share
        return greeks


def _reported(tables: Tables) -> Iterator[tuple[str, Array]]:
    """Yields the path to each field of the answer, with its estimates [row] or [row, entry]."""
    for name, table in tables.items():
        if not np.isfinite(table).all():
            msg = f"The derivatives for {name} overflow in this model. Check the notionals and the volatilities."
            raise InputError(("greeks",), msg)
    for path, labels in _FIELDS.items():
        summed = _SUMMED_TABLES.get(path, path)
        if labels is None and summed in tables:
            yield path, tables[summed].sum(axis=1)
        elif path in tables and tables[path].size:
            yield path, tables[path]


def _unhedged_share(tables: Tables) -> float | None:
    if "vega.hedges" not in tables:
        return None
    exposure = float(np.linalg.norm(tables.get(VOLATILITY_EXPOSURE, 0.0)))
    if exposure <= _ROUNDING * np.abs(tables.get("vega.fx", 0.0)).max(initial=0.0):
        return 0.0
    return min(float(np.linalg.norm(tables[UNHEDGED_EXPOSURE])) / exposure, 1.0)
