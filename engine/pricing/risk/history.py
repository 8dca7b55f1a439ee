"""Turns a history of curves and vols into scenarios: each day's changes, matched to today's quotes by tenor."""

import datetime
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.bootstrap import Repriced
from engine.market.quotes import Quote
from engine.market.times import DAYS_A_YEAR, Clock
from engine.pricing.book import Book
from engine.pricing.risk.moves import Move, resolve_moves
from engine.watch import watched, watcher
from schemas.base import InputError, Notice, tenor_years
from schemas.curves import QuotedCurve
from schemas.history import TABLES, History, label_years
from schemas.market import Market
from schemas.pricing import MAX_SCENARIOS, PriceRequest
from schemas.risk import RateShifts, Scenario

_VOL_KINDS = ("caplets", "caps", "swaptions")
_LONGEST_GAP = 7  # calendar days between two days of a daily history
_QUIET_EXTRAPOLATION = 1.1  # years
_LIKE_VOLS = 4.0  # today's vols and the history's latest are within this factor, if they are of one type
_LIKE_RATES = 20.0
_BYTES_A_LEVEL = 48


class HistoricalMoves(NamedTuple):
    """The request with its history's changes as its `scenarios`, the moves of those and its ladders, and any doubts."""

    request: PriceRequest
    moves: list[Move]
    warnings: list[Notice]


class _Table(NamedTuple):
    """One history on the days in use. points: [series, axis], in years and in order. levels: [day, series], or NaN."""

    name: str
    points: Array
    levels: Array

    def changes(self, days: int, at: Array, dates: Sequence[str], is_relative: bool = False) -> Array:
        """The changes [scenario, point] at those points, from the series that have a level on both of the days."""
        before, after = self.levels[:-days], self.levels[days:]
        with np.errstate(all="ignore"):
            changes = after / before - 1 if is_relative else after - before
        rows = []
        for row, date in zip(watched(changes, 16), dates[days:], strict=True):
            is_known = np.isfinite(row)
            if not is_known.any():
                msg = f"No series has a level both on this day and {days} before it. Fill them in, or drop the day."
                raise InputError(("history", self.name, date), msg)
            rows.append(_interpolated(self.points[is_known], row[is_known], at))
        return np.array(rows)

    def extrapolation_warnings(self, at: Array) -> list[Notice]:
        """A warning if some of those points are well outside the history's."""
        beyond = np.maximum(at - self.points.max(axis=0), self.points.min(axis=0) - at).max()
        if beyond <= _QUIET_EXTRAPOLATION:
            return []
        msg = f"Today's market reaches {beyond:.0f} years beyond these series, and moves there as the nearest one does."
        return [Notice(type="history_extrapolated", msg=msg, loc=["history", self.name])]


def resolve_history(book: Book, request: PriceRequest) -> HistoricalMoves:
    """The moves of a request, whether its scenarios are listed or come from a `history`."""
    history = request.history
    if history is None:
        return HistoricalMoves(request, resolve_moves(book, request), [])
    dates, warnings = _days_in_use(history, request.market.valuation_date if request.market else None)
    quotes = book.calibrated.problem.quotes if book.calibrated else []
    columns = len(book.snapshot.quote_labels()) + len(book.model.forwards) + len(quotes)
    columns += sum(len(set().union(*levels.values())) for name in TABLES if (levels := getattr(history, name)))
    watcher().reserve(_BYTES_A_LEVEL * len(dates) * columns, ("history",), "Keep fewer days, with `last`.")
    tables = {name: _table(name, levels, dates) for name in TABLES if (levels := getattr(history, name))}

    fields: dict[str, list[object]] = {"id": list(dates[history.days :])}
    if tables.keys() - set(_VOL_KINDS):
        fields |= _curve_moves(book, request.market, tables, history.days, dates, warnings)
    if tables.keys() & set(_VOL_KINDS):
        fields["vol_quotes"] = _vol_moves(quotes, tables, history, dates, warnings).tolist()
    scenarios = [
        Scenario.model_construct(recalibrate=bool(quotes), **dict(zip(fields, values, strict=True)))
        for values in zip(*fields.values(), strict=True)
    ]
    request = request.model_copy(update={"scenarios": scenarios, "history": None})
    moves = resolve_moves(book, request)
    first_table = next(iter(tables))
    dated = [move._replace(loc=("history", first_table, str(move.id))) for move in moves[: len(scenarios)]]
    return HistoricalMoves(request, dated + moves[len(scenarios) :], warnings)


def _days_in_use(history: History, valuation_date: str | None) -> tuple[list[str], list[Notice]]:
    """The days, in order, on which every table has at least half of the series that its usual day has."""
    tables = [levels for name in TABLES if (levels := getattr(history, name))]
    usable = []
    for levels in tables:
        usual_count = np.median([len(day) for day in levels.values() if day])
        usable.append({date for date, day in levels.items() if 2 * len(day) >= usual_count})
    common = sorted(set.intersection(*usable))
    dates = [date for date in common if valuation_date is None or date <= valuation_date]
    doubts = {}
    if len(dates) < len(common):
        doubts["history_in_the_future"] = (
            f"The {len(common) - len(dates):,} days after the valuation date are left out."
        )
    count = len(dates) - history.days
    if count < (history.last or 1):
        msg = (
            f"The tables share {len(dates):,} days up to today, which make {max(count, 0):,} changes over "
            f"{history.days}. Give more days, or ask for fewer."
        )
        raise InputError(("history", "last" if count > 0 else "days"), msg)
    if (history.last or count) > MAX_SCENARIOS:
        raise InputError(("history", "last"), f"There are over {MAX_SCENARIOS:,} changes. Set this to keep fewer.")
    dates = dates[-(history.last or count) - history.days :]
    if left_out := sorted({date for levels in tables for date in levels if dates[0] < date < dates[-1]} - set(dates)):
        doubts["history_days_dropped"] = (
            f"{len(left_out):,} days, from {left_out[0]}, are left out because a table lacks them or most of their "
            "series. The changes across them span more days."
        )
    gaps = [(later - day).days for day, later in itertools.pairwise(map(datetime.date.fromisoformat, dates))]
    if max(gaps) > _LONGEST_GAP:
        doubts["history_has_gaps"] = (
            f"The history jumps {max(gaps):,} days after {dates[gaps.index(max(gaps))]}, and that counts as one day."
        )
    return dates, [Notice(type=kind, msg=msg, loc=["history"]) for kind, msg in doubts.items()]


def _table(name: str, levels: dict[str, dict[str, float]], dates: Sequence[str]) -> _Table:
    labels = sorted({label for date in dates for label in levels[date]}, key=lambda label: label_years(label) or ())
    rows = [[levels[date].get(label, np.nan) for label in labels] for date in watched(dates, 64)]
    return _Table(name, np.array([label_years(label) for label in labels]), np.array(rows))


def _interpolated(points: Array, values: Array, at: Array) -> Array:
    """Linear between the points and flat beyond them. Swaptions go along the tenors first, and then the expiries."""
    if points.shape[1] == 1:
        return np.asarray(np.interp(at[:, 0], points[:, 0], values))
    expiries, firsts = np.unique(points[:, 0], return_index=True)
    rows = zip(np.split(points[:, 1], firsts[1:]), np.split(values, firsts[1:]), strict=True)
    by_expiry = np.array([np.interp(at[:, 1], tenors, row) for tenors, row in rows])
    places = np.interp(at[:, 0], expiries, np.arange(len(expiries)))
    below = places.astype(np.intp)
    above = np.minimum(below + 1, len(expiries) - 1)
    columns = np.arange(len(at))
    return np.asarray((1 - places + below) * by_expiry[below, columns] + (places - below) * by_expiry[above, columns])


def _curve_moves(
    book: Book,
    market: Market | None,
    tables: dict[str, _Table],
    days: int,
    dates: Sequence[str],
    warnings: list[Notice],
) -> dict[str, list[object]]:
    """Each scenario's `curve_quotes`; or if some curve has no quotes, the `rate_shifts` that move the zero rates."""
    snapshot = book.snapshot
    for table in (tables[name] for name in ("curve", "discount_curve") if name in tables):
        if _LIKE_RATES * np.nanmax(np.abs(table.levels)) < np.abs(book.model.forwards).max():
            msg = "These rates are all far smaller than today's. Check that 4% is written 0.04."
            warnings.append(Notice(type="history_units", msg=msg, loc=["history", table.name]))
    forms = (
        [market.curve, market.discount_curve, *(other.curve for other in market.other_indices or [])] if market else []
    )
    is_quoted = bool(forms) and all(form is None or isinstance(form, QuotedCurve) for form in forms)
    if "discount_curve" in tables and not (is_quoted and "discount_curve" in snapshot.repriced):
        msg = (
            "This needs a market with a discount_curve, and with every curve built from quotes. Give one, or remove it."
        )
        raise InputError(("history", "discount_curve"), msg)
    if not is_quoted:
        times = book.model.grid.times
        warnings += tables["curve"].extrapolation_warnings(times[1:, None])
        shifts = _forward_changes(tables["curve"], np.column_stack([times[:-1], times[1:]]), days, dates)
        starts = times[:-1].tolist()
        return {"rate_shifts": [RateShifts.model_construct(times=starts, shifts=row) for row in shifts.tolist()]}
    groups = [*snapshot.repriced.items(), *(("curve", rows) for rows in snapshot.other_repriced.values())]
    moves = []
    for name, rows in groups:
        spans = np.array([_span(row, snapshot.index.clock) for row in rows])
        if moving := tables.get(name, tables.get("curve")):
            warnings += [doubt for doubt in moving.extrapolation_warnings(spans[:, 1:]) if doubt not in warnings]
        moves.append(
            _forward_changes(moving, spans, days, dates) if moving else np.zeros((len(dates) - days, len(rows)))
        )
    return {"curve_quotes": np.hstack(moves).tolist()}


def _span(row: Repriced, clock: Clock) -> tuple[float, float]:
    """The years from spot to a quote's start and end. One that runs for a tenor from spot has just that tenor."""
    start = getattr(row.quote, "start", None)
    if start is None and (tenor := label_years(str(getattr(row.quote, "tenor", None)))):
        return 0.0, tenor[0]
    begins = 0.0 if start is None else max(clock.from_spot(start, ("market",)) - clock.spot, 0.0)
    return begins, max(row.maturity - clock.spot, begins + 1 / DAYS_A_YEAR)


def _forward_changes(table: _Table, spans: Array, days: int, dates: Sequence[str]) -> Array:
    """The changes [scenario, span] in the rates over spans [span, 2], given the changes c(t) in rates from spot.

    A rate from s to t changes by (t c(t) - s c(s)) / (t - s), which for one from spot is c(t).
    """
    starts, ends = spans.T
    at_starts, at_ends = np.hsplit(table.changes(days, np.concatenate([starts, ends])[:, None], dates), 2)
    return np.asarray(at_ends + (at_ends - at_starts) * starts / (ends - starts))


def _vol_moves(
    quotes: Sequence[Quote], tables: dict[str, _Table], history: History, dates: Sequence[str], warnings: list[Notice]
) -> Array:
    """The changes [scenario, quote] in the vol quotes. Every strike of an option moves as its series does."""
    moves = np.zeros((len(dates) - history.days, len(quotes)))
    is_relative = history.vol_changes == "relative"
    for kind in _VOL_KINDS:
        numbers = [k for k, quote in enumerate(quotes) if quote.kind == kind]
        if kind not in tables:
            if numbers:
                msg = f"The market's {kind} have no history, so they stay still while its other vols move."
                warnings.append(Notice(type="history_incomplete", msg=msg, loc=["history", kind]))
            continue
        if not numbers:
            raise InputError(
                ("history", kind), f"There are no {kind} to move. Give a market with some, or remove this."
            )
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
            raise InputError(("history", kind, dates[row + history.days]), msg)
    return moves


def _point(quote: Quote) -> list[float]:
    """A quote's place among the series, in years."""

    def years(time: float | str) -> float | None:
        return tenor_years(time) if isinstance(time, str) else time

    time = years(quote.time) or (quote.end if quote.kind == "caps" else quote.start)
    return [time] if quote.tenor is None else [time, years(quote.tenor) or 0.0]


def _check_same_type(table: _Table, vols: Array) -> None:
    """A change in a lognormal vol means nothing to a normal one, which is some 25 times smaller."""
    latest, today = float(np.nanmedian(table.levels[-1])), float(np.median(vols))
    if not today / _LIKE_VOLS <= latest <= today * _LIKE_VOLS:
        msg = (
            f"These vols end near {latest:.3g}, and today's quotes are near {today:.3g}. Give them in the quotes' type "
            "and units, or set vol_changes to relative."
        )
        raise InputError(("history", table.name), msg)
