"""What the first day's Greeks give for the time that has passed and the moves in the quotes."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.curve import Curves
from engine.market.quotes import Quote
from engine.market.snapshot import Snapshot
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.risk.bumps import BASIS_POINT, POINT
from engine.pricing.risk.reports import Tables
from engine.pricing.risk.theta import next_business_day
from schemas.base import Notice

_SABR_LEVELS = {"alpha", "atm_vols"}


class Moves(NamedTuple):
    """What has changed since the first day, in the units of the Greeks' ladders.

    thetas: the time that has passed, in the days of one theta.
    rolled_forwards: [forward], from today's forward rates to those of an unchanged curve on the later day.
    forwards: [forward], from there to the later curve's.
    curve_quotes: [quote]; None if the index's curve has none. vol_quotes: [quote].
    """

    thetas: float
    rolled_forwards: Array
    forwards: Array
    curve_quotes: Array | None
    vol_quotes: Array


class _Quoted(NamedTuple):
    """A quote: what tells its instrument from the others, its name, and its level in the units of its ladder."""

    key: Hashable
    label: str
    level: float


def market_moves(first: Book, unchanged: Curves, later: Book, elapsed: float) -> Moves | Notice:
    """The moves between two books' markets, or a warning that they quote different instruments.

    unchanged: the curves that the first day's quotes give on the later day.
    """
    changes = []
    for before, after in (
        (_curve_quotes(first.snapshot), _curve_quotes(later.snapshot)),
        (_vol_quotes(first), _vol_quotes(later)),
    ):
        firsts, laters = _by_key(before), _by_key(after)
        for own, other, whose in ((firsts, laters, "first"), (laters, firsts, "later")):
            if alone := [quote.label for key, quote in own.items() if key not in other]:
                more = f" and {len(alone) - 1} more" if len(alone) > 1 else ""
                msg = (
                    f"Only the {whose} market quotes {alone[0]}{more}, so `predicted` and `unexplained` are left out. "
                    "Give both markets the same instruments."
                )
                return Notice(type="quotes_differ", msg=msg, loc=["later_market"])
        changes.append(np.array([laters[key].level - quote.level for key, quote in firsts.items()]))
    model = first.model
    rolled = _forward_moves(model, unchanged, elapsed)
    return Moves(
        thetas=elapsed / next_business_day(model),
        rolled_forwards=rolled,
        forwards=_forward_moves(model, later.snapshot.curves, elapsed) - rolled,
        curve_quotes=changes[0] if "curve" in first.snapshot.repriced else None,
        vol_quotes=changes[1],
    )


def cut_short(moves: Moves, model: Model, unchanged: Curves, time: float) -> Moves:
    """The moves for a deal that ends at that earlier time, when the first day's quotes give those curves."""
    return moves._replace(
        thetas=time / next_business_day(model), rolled_forwards=_forward_moves(model, unchanged, time)
    )


def predicted(tables: Tables, moves: Moves) -> dict[str, Array]:
    """Each term [replicate] of one deal, from its Greeks [replicate, entry].

    Gamma is known for a parallel move alone. A deal is taken to feel the forwards' mean move, weighted by its deltas.
    """
    deltas = tables["delta.forwards"]
    weights = np.abs(deltas.mean(axis=0))
    weights = weights / (weights.sum() or 1.0)
    with_vols_held = "recalibrated_delta" if "recalibrated_delta.parallel" in tables else "delta"
    if moves.curve_quotes is not None:
        delta = tables[f"{with_vols_held}.quotes"] @ moves.curve_quotes
    else:
        by_new_fit = tables[f"{with_vols_held}.parallel"] - tables["delta.parallel"]
        delta = deltas @ moves.forwards + by_new_fit[:, 0] * (weights @ moves.forwards)
    mean_move = weights @ (moves.rolled_forwards + moves.forwards)
    return {
        "theta": tables["theta"][:, 0] * moves.thetas + deltas @ moves.rolled_forwards,
        "delta": delta,
        "gamma": tables["gamma"][:, 0] * mean_move**2 / 2,
        "vega": tables["vega.quotes"] @ moves.vol_quotes if "vega.quotes" in tables else np.zeros(1),
    }


def _forward_moves(model: Model, later: Curves, elapsed: float) -> Array:
    """How far the later curves have moved each of the model's forwards, in bp. Days that have passed do not move."""
    times = np.maximum(model.grid.times, elapsed)
    log_growths = np.diff(model.curves.projected_logs(times) - later.projected_logs(times - elapsed))
    return np.expm1(log_growths) * (model.forwards + 1 / model.grid.accruals) / BASIS_POINT


def _by_key(quotes: Sequence[_Quoted]) -> dict[Hashable, _Quoted]:
    """Quotes with one key are told apart by their order."""
    seen: Counter[Hashable] = Counter()
    keyed: dict[Hashable, _Quoted] = {}
    for quote in quotes:
        keyed[quote.key, seen[quote.key]] = quote
        seen[quote.key] += 1
    return keyed


def _curve_quotes(snapshot: Snapshot) -> list[_Quoted]:
    rows = [row for rows in (*snapshot.repriced.values(), *snapshot.other_repriced.values()) for row in rows]
    return [
        _Quoted(
            (label, row.quote.model_dump_json(exclude={"rate", "price", "convexity"})),
            f"the {label}",
            row.market / BASIS_POINT,
        )
        for (label, _), row in zip(snapshot.quote_labels(), rows, strict=True)
    ]


def _vol_quotes(book: Book) -> list[_Quoted]:
    def key(quote: Quote) -> Hashable:
        # A SABR smile is read at strikes that move with its vol.
        strike = None if _SABR_LEVELS.intersection(quote.loc) else (quote.strike, quote.offset)
        return quote.kind, quote.time, quote.tenor, strike, quote.vol_type, quote.shift

    return [
        _Quoted(key(quote), quote.label, quote.vol / (BASIS_POINT if quote.vol_type == "normal" else POINT))
        for quote in (book.calibrated.problem.quotes if book.calibrated else [])
    ]
