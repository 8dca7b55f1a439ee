"""What the first day's Greeks give for the time that has passed and the moves in the quotes."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Mask
from engine.formulas.exchange import forward_rates
from engine.market.curve import Curves
from engine.market.exchange import ExchangeFixings
from engine.market.quotes import Quote
from engine.market.snapshot import Snapshot
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.risk.bumps import BASIS_POINT, POINT
from engine.pricing.risk.reports import Tables
from engine.pricing.risk.theta import next_business_day
from schemas.base import Notice
from schemas.fx import Fx
from schemas.market import Market

_SABR_LEVELS = {"alpha", "atm_vols"}
_FX_UNITS = {"basis_spreads": BASIS_POINT, "forward_points": 1.0, "vols": POINT}


class Moves(NamedTuple):
    """What has changed since the first day, in the units of the Greeks' ladders.

    thetas: the time that has passed, in the days of one theta.
    rolled_forwards: [forward], from today's forward rates to those of an unchanged curve on the later day.
    forwards: [forward], from there to the later curve's.
    is_quoted: [forward], whether its currency's curve is built from quotes. If not, its `curve_quotes` are 0.
    curve_quotes, vol_quotes: [quote]. exchange: None if there is one currency.
    """

    thetas: float
    rolled_forwards: Array
    forwards: Array
    is_quoted: Mask
    curve_quotes: Array
    vol_quotes: Array
    exchange: "ExchangeMoves | None"


class ExchangeMoves(NamedTuple):
    """The moves in the exchange rates' quotes. rolled_spots: [pair], from their forwards back to today's spot rates."""

    rolled_spots: Array
    points: Array
    spots: Array
    vols: Array


class _Quoted(NamedTuple):
    """A quote: what tells its instrument from the others, its name, and its level in the units of its ladder."""

    key: Hashable
    label: str
    level: float


def market_moves(
    first: Book, unchanged: Curves, later: Book, markets: tuple[Market, Market], elapsed: float
) -> Moves | Notice:
    """The moves between two books' `markets`, or a warning that they quote different instruments.

    unchanged: the curves that the first day's quotes give on the later day.
    """
    first_rates, later_rates = ([other.fx for other in market.other_currencies or ()] for market in markets)
    changes = []
    for before, after in (
        (_curve_quotes(first.snapshot), _curve_quotes(later.snapshot)),
        (_vol_quotes(first), _vol_quotes(later)),
        *((_by_tenor(first_rates, name, unit), _by_tenor(later_rates, name, unit)) for name, unit in _FX_UNITS.items()),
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
    curve_quotes, vol_quotes, spreads, points, exchange_vols = changes
    model = first.model
    snapshots = first.snapshot.currencies
    is_quoted = ["curve" in each.repriced for each in snapshots]
    curve_quotes *= np.repeat(is_quoted, [len(each.alone.quote_labels()) for each in snapshots])
    exchange = None
    if model.others:
        spots = np.array([after.spot / before.spot - 1 for before, after in zip(first_rates, later_rates, strict=True)])
        # The vegas go by expiry, in whatever order the quotes were written.
        written = [quote.key for quote in _by_tenor(first_rates, "vols", POINT)]
        keys = [
            (fx.pair, tenor)
            for fx, own in zip(first_rates, model.joint.vol_quotes, strict=True)
            for tenor in own.tenors
        ]
        vols = exchange_vols[[written.index(key) for key in keys]]
        exchange = ExchangeMoves(_rolled_spots(model, elapsed), points, spots / POINT, vols)
    rolled = _forward_moves(model, unchanged, elapsed)
    return Moves(
        thetas=elapsed / next_business_day(model),
        rolled_forwards=rolled,
        forwards=_forward_moves(model, later.snapshot.curves, elapsed) - rolled,
        is_quoted=np.repeat(is_quoted, [len(own.forwards) for own in model.currencies]),
        curve_quotes=np.concatenate([curve_quotes, spreads]),
        vol_quotes=vol_quotes,
        exchange=exchange,
    )


def cut_short(moves: Moves, model: Model, unchanged: Curves, time: float) -> Moves:
    """The moves for a deal that ends at that earlier time, when the first day's quotes give those curves."""
    return moves._replace(
        thetas=time / next_business_day(model),
        rolled_forwards=_forward_moves(model, unchanged, time),
        exchange=moves.exchange and moves.exchange._replace(rolled_spots=_rolled_spots(model, time)),
    )


def predicted(tables: Tables, moves: Moves) -> dict[str, Array]:
    """Each term [replicate] of one deal, from its Greeks [replicate, entry].

    Gamma is known for a parallel move alone. A deal is taken to feel the forwards' mean move, weighted by its deltas.
    """
    deltas = tables["delta.forwards"]
    weights = np.abs(deltas.mean(axis=0))
    weights = weights / (weights.sum() or 1.0)
    with_vols_held = "recalibrated_delta" if "recalibrated_delta.parallel" in tables else "delta"
    unquoted = moves.forwards * ~moves.is_quoted
    by_new_fit = tables[f"{with_vols_held}.parallel"] - tables["delta.parallel"]
    delta = deltas @ unquoted + by_new_fit[:, 0] * (weights @ unquoted)
    if len(moves.curve_quotes):
        delta = delta + tables[f"{with_vols_held}.quotes"] @ moves.curve_quotes
    mean_move = weights @ (moves.rolled_forwards + moves.forwards)
    terms = {
        "theta": tables["theta"][:, 0] * moves.thetas + deltas @ moves.rolled_forwards,
        "delta": delta,
        "gamma": tables["gamma"][:, 0] * mean_move**2 / 2,
        "vega": tables["vega.quotes"] @ moves.vol_quotes if "vega.quotes" in tables else np.zeros(1),
    }
    if exchange := moves.exchange:
        to_points, to_spots = np.hsplit(tables["delta.fx"], [len(exchange.points)])
        terms["theta"] = terms["theta"] + to_spots @ exchange.rolled_spots
        terms["delta"] = terms["delta"] + to_points @ exchange.points
        terms["fx_delta"] = to_spots @ exchange.spots
        if len(exchange.vols):
            terms["vega"] = terms["vega"] + tables["vega.fx"] @ exchange.vols
    return terms


def _forward_moves(model: Model, later: Curves, elapsed: float) -> Array:
    """How far the later curves have moved each of the model's forwards, in bp. Days that have passed do not move."""
    moves = []
    for currency, own in enumerate(model.currencies):
        times = np.maximum(own.grid.times, elapsed)
        logs = own.curves.projected_logs(times) - later.in_currency(currency).projected_logs(times - elapsed)
        moves.append(np.expm1(np.diff(logs)) * (own.forwards + 1 / own.grid.accruals) / BASIS_POINT)
    return np.concatenate(moves)


def _rolled_spots(model: Model, elapsed: float) -> Array:
    """How far each pair's spot rate is above today's forward rate for the later day's spot date, in percent."""
    rolled = []
    for number in range(len(model.exchange.quoted)):
        pair = model.exchange.quoted_pair(number)
        times = np.array([0.0, elapsed])
        spot, forward = forward_rates(
            model, ExchangeFixings(pair.first, pair.second, times, pair.deliveries(times), np.full(2, np.nan))
        )
        rolled.append((spot / forward - 1) / POINT)
    return np.array(rolled)


def _by_key(quotes: Sequence[_Quoted]) -> dict[Hashable, _Quoted]:
    """Quotes with one key are told apart by their order."""
    seen: Counter[Hashable] = Counter()
    keyed: dict[Hashable, _Quoted] = {}
    for quote in quotes:
        keyed[quote.key, seen[quote.key]] = quote
        seen[quote.key] += 1
    return keyed


def _curve_quotes(snapshot: Snapshot) -> list[_Quoted]:
    groups = [rows for each in snapshot.currencies for rows in (*each.repriced.values(), *each.other_repriced.values())]
    rows = [row for rows in groups for row in rows]
    return [
        _Quoted(
            (label, row.quote.model_dump_json(exclude={"rate", "price", "convexity"})),
            f"the {label}",
            row.market / BASIS_POINT,
        )
        for (label, _), row in zip(snapshot.quote_labels(), rows, strict=False)
    ]


def _by_tenor(rates: Sequence[Fx], field: str, unit: float) -> list[_Quoted]:
    return [
        _Quoted((fx.pair, tenor), f"{tenor} in the {field} of {fx.pair}", level / unit)
        for fx in rates
        for tenor, level in (getattr(fx, field) or {}).items()
    ]


def _vol_quotes(book: Book) -> list[_Quoted]:
    def key(quote: Quote) -> Hashable:
        # A SABR smile is read at strikes that move with its vol.
        strike = None if _SABR_LEVELS.intersection(quote.loc) else (quote.strike, quote.offset)
        return quote.kind, quote.time, quote.tenor, strike, quote.vol_type, quote.shift

    return [
        _Quoted((currency, key(quote)), quote.label, quote.vol / (BASIS_POINT if quote.vol_type == "normal" else POINT))
        for currency, fit in enumerate(book.fits)
        for quote in (fit.problem.quotes if fit else [])
    ]
