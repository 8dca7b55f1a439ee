"""Turns a history of curves and vols into scenarios: each day's changes, matched to today's quotes by tenor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.bootstrap import Repriced
from engine.market.exchange import need_exchange
from engine.market.quotes import Quote
from engine.market.snapshot import Snapshot
from engine.market.times import DAYS_A_YEAR, Clock
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.risk.history_tables import Levels, Table, days_in_use, table_on
from engine.pricing.risk.moves import Move, rate_count, resolve_moves
from engine.watch import watcher
from schemas.base import InputError, Loc, Notice, tenor_years
from schemas.curves import QuotedCurve
from schemas.history import TABLES, History, RatesHistory, label_years
from schemas.market import Market
from schemas.pricing import PriceRequest
from schemas.risk import CurrencyMove, FxMove, RateShifts, Scenario

_VOL_KINDS = ("caplets", "caps", "swaptions")
_LIKE_VOLS = 4.0  # today's vols and the history's latest are within this factor, if they are of one type
_LIKE_RATES = 20.0
_BYTES_A_LEVEL = 48


class HistoricalMoves(NamedTuple):
    """The request with its history's changes as its `scenarios`, the moves of those and its ladders, and any doubts."""

    request: PriceRequest
    moves: list[Move]
    warnings: list[Notice]


def resolve_history(book: Book, request: PriceRequest) -> HistoricalMoves:
    """The moves of a request, whether its scenarios are listed or come from a `history`."""
    history = request.history
    if history is None:
        return HistoricalMoves(request, resolve_moves(book, request), [])
    given = _levels_by_currency(history, book.model)
    all_levels = {(*loc, name): levels for loc, own in given for name, levels in own.items()}
    if history.fx and any(history.fx.values()):
        all_levels["history", "fx"] = history.fx
    today = request.market.valuation_date if request.market else None
    dates, warnings = days_in_use(history, list(all_levels.values()), today)
    columns = rate_count(book) + sum(len(set().union(*levels.values())) for levels in all_levels.values())
    watcher().reserve(_BYTES_A_LEVEL * len(dates) * columns, ("history",), "Keep fewer days, with `last`.")

    fields = {"id": dates[history.days :], **_rate_fields(book, request.market, given, history, dates, warnings)}
    if book.model.others or history.fx:
        fields["fx"] = _exchange_moves(book.model, history, dates, warnings)
    scenarios = [
        Scenario.model_construct(recalibrate=any(book.fits), **dict(zip(fields, values, strict=True)))
        for values in zip(*fields.values(), strict=True)
    ]
    request = request.model_copy(update={"scenarios": scenarios, "history": None})
    moves = resolve_moves(book, request)
    first_table = next(iter(all_levels))
    dated = [move._replace(loc=(*first_table, str(move.id))) for move in moves[: len(scenarios)]]
    return HistoricalMoves(request, dated + moves[len(scenarios) :], warnings)


def _levels_by_currency(history: History, model: Model) -> list[tuple[Loc, dict[str, Levels]]]:
    """For each of the model's currencies, the path to its history, and the tables that it has there."""
    codes = [own.index.currency for own in model.currencies]
    others = history.other_currencies or {}
    for code in others.keys() - codes[1:]:
        msg = f"The market's `other_currencies` have no {code}. Remove this, or give these tables directly."
        raise InputError(("history", "other_currencies", code), msg, "currency_mismatch")
    located: list[tuple[Loc, RatesHistory | None]] = [(("history",), history)]
    located += [(("history", "other_currencies", str(code)), others.get(str(code))) for code in codes[1:]]
    return [(loc, {name: getattr(own, name) for name in TABLES if getattr(own, name, None)}) for loc, own in located]


def _rate_fields(
    book: Book,
    market: Market | None,
    given: Sequence[tuple[Loc, dict[str, Levels]]],
    history: History,
    dates: Sequence[str],
    warnings: list[Notice],
) -> dict[str, Sequence[object]]:
    """The scenarios' fields that move each currency's curves and vols, as a value for each scenario."""
    count = len(dates) - history.days
    markets = market.each_alone() if market else [None] * len(given)
    curve_moves = [np.zeros((count, len(each.alone.quote_labels()))) for each in book.snapshot.currencies]
    vol_moves = [np.zeros((count, len(fit.problem.quotes) if fit else 0)) for fit in book.fits]
    shifts: dict[str, list[RateShifts]] = {}
    for currency, (loc, levels) in enumerate(given):
        model, snapshot, fit = book.model.currencies[currency], book.snapshot.currencies[currency], book.fits[currency]
        tables = {name: table_on((*loc, name), own, dates) for name, own in levels.items()}
        if tables.keys() - set(_VOL_KINDS):
            moves = _curve_moves(model, snapshot, markets[currency], tables, history.days, dates, warnings)
            if isinstance(moves, list):
                shifts[str(model.index.currency)] = moves
            else:
                curve_moves[currency] = moves
        elif book.model.others:
            msg = f"The curves of {model.index.currency} have no history, so they stay still while the rest moves."
            warnings.append(Notice(type="history_incomplete", msg=msg, loc=[*loc, "curve"]))
        if any(name in own for _, own in given for name in _VOL_KINDS):
            vol_moves[currency] = _vol_moves(fit.problem.quotes if fit else [], tables, loc, history, dates, warnings)

    fields: dict[str, Sequence[object]] = {}
    if any(moves.any() for moves in curve_moves):
        spreads = sum("basis_spreads" in loc for _, loc in book.snapshot.exchange_quotes)
        fields["curve_quotes"] = np.hstack([*curve_moves, np.zeros((count, spreads))]).tolist()
    if any(moves.any() for moves in vol_moves):
        fields["vol_quotes"] = np.hstack(vol_moves).tolist()
    if shifts and book.model.others:
        fields["by_currency"] = [
            {code: CurrencyMove.model_construct(rate_shifts=own[row]) for code, own in shifts.items()}
            for row in range(count)
        ]
    elif shifts:
        [fields["rate_shifts"]] = shifts.values()
    return fields


def _exchange_moves(
    model: Model, history: History, dates: Sequence[str], warnings: list[Notice]
) -> list[dict[str, FxMove]]:
    """Each scenario's `fx`. A history has no forward points, so those follow the spot rates and the curves."""
    loc = ("history", "fx")
    exchange = need_exchange(model.index.exchange, loc)
    names = [exchange.quoted_pair(number).name for number in range(len(exchange.quoted))]
    levels = history.fx or {}
    given = set().union(*levels.values())
    for name in given.difference(names, (name[3:] + name[:3] for name in names)):
        msg = f"The market quotes {', '.join(names)}, but not {name}. Remove it, or give a pair that is quoted."
        raise InputError((*loc, next(date for date in levels if name in levels[date]), name), msg, "currency_mismatch")
    moves = np.zeros((len(dates) - history.days, len(names)))
    for column, name in enumerate(names):
        inverse = name[3:] + name[:3]
        if given.isdisjoint((name, inverse)):
            msg = f"{name} has no history, so its spot rate stays still while the rest moves."
            warnings.append(Notice(type="history_incomplete", msg=msg, loc=list(loc)))
            continue
        spots = np.array([levels[date].get(name) or 1 / levels[date].get(inverse, np.nan) for date in dates])
        if np.isnan(spots).any():
            msg = f"This day has no rate for {name}. Fill it in, or drop the day."
            raise InputError((*loc, dates[int(np.isnan(spots).argmax())]), msg)
        moves[:, column] = spots[history.days :] / spots[: -history.days] - 1
    return [
        {
            name: FxMove.model_construct(spot=move, forward_points="parity")
            for name, move in zip(names, row, strict=True)
        }
        for row in moves.tolist()
    ]


def _curve_moves(
    model: Model,
    snapshot: Snapshot,
    market: Market | None,
    tables: dict[str, Table],
    days: int,
    dates: Sequence[str],
    warnings: list[Notice],
) -> Array | list[RateShifts]:
    """The moves [scenario, quote] in a currency's curve quotes; or if some curve has none, those of its zero rates."""
    for table in (tables[name] for name in ("curve", "discount_curve") if name in tables):
        if _LIKE_RATES * np.nanmax(np.abs(table.levels)) < np.abs(model.forwards).max():
            msg = "These rates are all far smaller than today's. Check that 4% is written 0.04."
            warnings.append(Notice(type="history_units", msg=msg, loc=list(table.loc)))
    forms = (
        [market.curve, market.discount_curve, *(other.curve for other in market.other_indices or [])] if market else []
    )
    is_quoted = bool(forms) and all(form is None or isinstance(form, QuotedCurve) for form in forms)
    if "discount_curve" in tables and not (is_quoted and "discount_curve" in snapshot.repriced):
        msg = (
            "This needs a market with a discount_curve, and with every curve built from quotes. Give one, or remove it."
        )
        raise InputError(tables["discount_curve"].loc, msg)
    if not is_quoted:
        times = model.grid.times
        warnings += tables["curve"].extrapolation_warnings(times[1:, None])
        shifts = _forward_changes(tables["curve"], np.column_stack([times[:-1], times[1:]]), days, dates)
        starts = times[:-1].tolist()
        return [RateShifts.model_construct(times=starts, shifts=row) for row in shifts.tolist()]
    groups = [*snapshot.repriced.items(), *(("curve", rows) for rows in snapshot.other_repriced.values())]
    moves = []
    for name, rows in groups:
        spans = np.array([_span(row, snapshot.index.clock) for row in rows])
        if moving := tables.get(name, tables.get("curve")):
            warnings += [doubt for doubt in moving.extrapolation_warnings(spans[:, 1:]) if doubt not in warnings]
        moves.append(
            _forward_changes(moving, spans, days, dates) if moving else np.zeros((len(dates) - days, len(rows)))
        )
    return np.hstack(moves)


def _span(row: Repriced, clock: Clock) -> tuple[float, float]:
    """The years from spot to a quote's start and end. One that runs for a tenor from spot has just that tenor."""
    start = getattr(row.quote, "start", None)
    if start is None and (tenor := label_years(str(getattr(row.quote, "tenor", None)))):
        return 0.0, tenor[0]
    begins = 0.0 if start is None else max(clock.from_spot(start, ("market",)) - clock.spot, 0.0)
    return begins, max(row.maturity - clock.spot, begins + 1 / DAYS_A_YEAR)


def _forward_changes(table: Table, spans: Array, days: int, dates: Sequence[str]) -> Array:
    """The changes [scenario, span] in the rates over spans [span, 2], given the changes c(t) in rates from spot.

    A rate from s to t changes by (t c(t) - s c(s)) / (t - s), which for one from spot is c(t).
    """
    starts, ends = spans.T
    at_starts, at_ends = np.hsplit(table.changes(days, np.concatenate([starts, ends])[:, None], dates), 2)
    return np.asarray(at_ends + (at_ends - at_starts) * starts / (ends - starts))


def _vol_moves(
    quotes: Sequence[Quote],
    tables: dict[str, Table],
    loc: Loc,
    history: History,
    dates: Sequence[str],
    warnings: list[Notice],
) -> Array:
    """The changes [scenario, quote] in the vol quotes. Every strike of an option moves as its series does."""
    moves = np.zeros((len(dates) - history.days, len(quotes)))
    is_relative = history.vol_changes == "relative"
    for kind in _VOL_KINDS:
        numbers = [k for k, quote in enumerate(quotes) if quote.kind == kind]
        if kind not in tables:
            if numbers:
                msg = f"The market's {kind} have no history, so they stay still while its other vols move."
                warnings.append(Notice(type="history_incomplete", msg=msg, loc=[*loc, kind]))
            continue
        if not numbers:
            raise InputError((*loc, kind), f"There are no {kind} to move. Give a market with some, or remove this.")
        table = tables[kind]
        points, places = np.unique([_point(quotes[k]) for k in numbers], axis=0, return_inverse=True)
        vols = np.array([quotes[k].vol for k in numbers])
        if not is_relative:
            _check_same_type(table, vols)
        warnings += table.extrapolation_warnings(points)
        changes = table.changes(history.days, points, dates, is_relative)[:, places.ravel()]
        moves[:, numbers] = changes * vols if is_relative else changes
        for row, column in np.argwhere(vols + moves[:, numbers] < 0)[:1].tolist():
            msg = f"This day's change takes {quotes[numbers[column]].label} below zero. Set vol_changes to relative."
            raise InputError((*loc, kind, dates[row + history.days]), msg)
    return moves


def _point(quote: Quote) -> list[float]:
    """A quote's place among the series, in years."""

    def years(time: float | str) -> float | None:
        return tenor_years(time) if isinstance(time, str) else time

    time = years(quote.time) or (quote.end if quote.kind == "caps" else quote.start)
    return [time] if quote.tenor is None else [time, years(quote.tenor) or 0.0]


def _check_same_type(table: Table, vols: Array) -> None:
    """A change in a lognormal vol means nothing to a normal one, which is some 25 times smaller."""
    latest, today = float(np.nanmedian(table.levels[-1])), float(np.median(vols))
    if not today / _LIKE_VOLS <= latest <= today * _LIKE_VOLS:
        msg = (
            f"These vols end near {latest:.3g}, and today's quotes are near {today:.3g}. Give them in the quotes' type "
            "and units, or set vol_changes to relative."
        )
        raise InputError(table.loc, msg)
