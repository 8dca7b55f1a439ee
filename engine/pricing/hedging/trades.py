"""Sizes the hedge trades: first options against the book's vega, and then curve instruments against all the delta."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from engine.arrays import Array, Indices, Mask
from engine.pricing.book import Book, open_book, with_deals
from engine.pricing.book_value import BookValue, Strategies, value_book
from engine.pricing.hedging.instruments import WrittenDeal, curve_instruments, quoted_option, with_notional
from engine.pricing.monte_carlo.statistics import MeanAndError
from engine.pricing.risk.greeks import find_greeks, group_tables
from engine.products.catalogue import resolve_deal
from engine.watch import stage, watched
from schemas.base import InputError, Notice
from schemas.deals import Deal
from schemas.market import Market, RatesSnapshot
from schemas.pricing import Hedge, PriceRequest
from schemas.risk import GreekName, Greeks, Sensitivity

_NOISE = 3  # standard errors
# A ladder's smallest entries are left, up to these shares of its gross size in all.
_NEGLIGIBLE_DELTA = 1e-3
_NEGLIGIBLE_VEGA = 0.01
_MOST_ROUNDS = 8
_CLOSE_ENOUGH = 0.02  # of the gross vega
_MUCH_LEFT = 0.15
_GREEKS: list[GreekName] = ["delta", "vega"]

_DEAL: TypeAdapter[Deal] = TypeAdapter(Deal)


class HedgeTrades(NamedTuple):
    """A book's hedge, and the warnings about what it leaves."""

    hedge: Hedge
    warnings: list[Notice]


class _Trades(NamedTuple):
    """Deals with their notionals, and the ladders [quote] that they add to the book's."""

    deals: list[WrittenDeal]
    deltas: Array
    vegas: Array | float = 0.0


def check_can_hedge(book: Book, request: PriceRequest) -> None:
    """Refuses a hedge in a market that quotes nothing, before the time is spent on pricing."""
    if request.hedge and book.calibrated is None and not book.snapshot.quote_labels():
        msg = "The market quotes no instruments to hedge with. Give its curve as `quotes`, or remove this."
        raise InputError(("hedge",), msg)


def find_hedge(
    book: Book, strategies: Strategies, value: BookValue, request: PriceRequest, known: Greeks | None
) -> HedgeTrades:
    """The book's hedge. known: its Greeks, if the request asked for any."""
    assert request.market is not None
    greeks = known
    warnings = []
    if greeks is None or greeks.delta is None or greeks.vega is None:
        for_total = request.model_copy(update={"greeks": _GREEKS, "greeks_for": "total"})
        found = find_greeks(book, strategies, value, for_total, None)
        greeks = found.total
        warnings = [] if known else found.warnings
    assert greeks and greeks.delta and greeks.vega
    deltas = _ladder(greeks.delta.quotes)
    vegas = _ladder(greeks.vega.hedges)
    with stage("hedge"):
        options = _options(book, request, vegas, len(deltas.mean))
        with_options = deltas._replace(mean=deltas.mean + options.deltas)
        swaps = _curve_trades(book, request.market, with_options)
    deltas_left = deltas._replace(mean=with_options.mean + swaps.deltas)
    vegas_left = vegas._replace(mean=vegas.mean + options.vegas)
    hedge = Hedge(
        deals=options.deals + swaps.deals,
        delta_left=_share(deltas_left.mean, deltas.mean, with_options.mean),
        vega_left=_share(vegas_left.mean, vegas.mean),
    )
    reasons = _curves_without_quotes(request.market)
    for name, left, before in (("delta", deltas_left, with_options), ("vega", vegas_left, vegas)):
        share = _share(left.mean * _stands_out(left), before.mean) or 0.0
        if share > _MUCH_LEFT:
            reasons.append(f"The quoted instruments leave {share:.0%} of the {name} by quote.")
    if parallel := greeks.vega.parallel:
        beyond = parallel.value - vegas.mean.sum()
        if abs(beyond) > _MUCH_LEFT * max(np.abs(vegas.mean).sum(), abs(parallel.value)) + _NOISE * parallel.std_error:
            reasons.append(
                f"The quoted options are too few for this book: {beyond:,.6g} of its `vega.parallel` of "
                f"{parallel.value:,.6g} lies between them, and is not hedged. Quote more expiries and tenors."
            )
    return HedgeTrades(hedge, warnings + [Notice(type="hedge_incomplete", msg=msg, loc=["hedge"]) for msg in reasons])


def _options(book: Book, request: PriceRequest, vegas: MeanAndError, curve_quote_count: int) -> _Trades:
    """Each option is sold in the size whose own vega is the book's in that quote.

    In a cube an option's vega also shows on its neighbours' quotes. A few rounds of the same hedge take up most of
    that, where solving exactly would trade huge butterflies.
    """
    chosen = np.flatnonzero(_worth_trading(vegas, _NEGLIGIBLE_VEGA))
    if book.calibrated is None or not len(chosen):
        return _Trades([], np.zeros(curve_quote_count))
    written = [quoted_option(book.calibrated, number) for number in watched(chosen.tolist())]
    by_formula = request.model_copy(update={"method": "approximation"})
    options = with_deals(book, by_formula, dict(enumerate(map(_DEAL.validate_python, written))))
    unit_deltas, unit_vegas = _unit_ladders(options, by_formula, ["delta.quotes", "vega.hedges"])
    own_vegas = unit_vegas.sum(axis=1)

    def left(notionals: Array) -> Array:
        return (vegas.mean + notionals @ unit_vegas)[chosen]

    rounds = [np.zeros(len(chosen))]
    enough = _CLOSE_ENOUGH * np.abs(vegas.mean[chosen]).sum()
    while len(rounds) <= _MOST_ROUNDS and np.abs(left(rounds[-1])).sum() > enough:
        rounds.append(rounds[-1] - left(rounds[-1]) / np.where(own_vegas > 0, own_vegas, np.inf))
    notionals = min(rounds, key=lambda notionals: np.abs(vegas.mean + notionals @ unit_vegas).sum())
    return _Trades(_sized(written, notionals), notionals @ unit_deltas, notionals @ unit_vegas)


def _curve_trades(book: Book, market: Market, deltas: MeanAndError) -> _Trades:
    """An instrument at par has little delta but on its own quote, so the system for their notionals is benign."""
    written = list(curve_instruments(market, book.snapshot))
    numbers: Indices = np.flatnonzero([_can_be_traded(deal, book) for deal in watched(written)])
    if not (len(numbers) and deltas.mean.any()):
        return _Trades([], np.zeros_like(deltas.mean))
    written = [written[k] for k in numbers]
    curves_alone = Market.model_construct(**{name: getattr(market, name) for name in RatesSnapshot.model_fields})
    request = PriceRequest(market=curves_alone, deals=list(map(_DEAL.validate_python, written)))
    [unit_deltas] = _unit_ladders(open_book(request, book.context.runtime, None), request, ["delta.quotes"])
    notionals = np.asarray(np.linalg.lstsq(unit_deltas.T, -deltas.mean, rcond=1e-9)[0], float)
    risks = MeanAndError(notionals * np.abs(unit_deltas).max(axis=1), deltas.error[numbers])
    notionals *= _worth_trading(risks, _NEGLIGIBLE_DELTA)
    return _Trades(_sized(written, notionals), notionals @ unit_deltas)


def _can_be_traded(deal: WrittenDeal, book: Book) -> bool:
    """Whether the deal can be priced. An FRA for an overnight deposit on a term index cannot: it has fixed."""
    try:
        resolve_deal(_DEAL.validate_python(deal), book.snapshot, ("hedge",))
    except InputError:
        return False
    return True


def _unit_ladders(book: Book, request: PriceRequest, names: Sequence[str]) -> list[Array]:
    """The ladders [deal, quote] of those names, for a book of deals that all have formulas."""
    greeks = sorted({name.partition(".")[0] for name in names})
    for_deals = request.model_copy(update={"greeks": greeks, "greeks_for": "deals"})
    strategies = [None] * len(book.products)
    rows: dict[int, list[Array]] = {}
    for group in watched(group_tables(book, strategies, value_book(book, strategies), for_deals)):
        rows |= {number: [group.tables[name][k] for name in names] for k, number in enumerate(group.numbers)}
    return [np.array(ladders) for ladders in zip(*(rows[number] for number in sorted(rows)), strict=True)]


def _ladder(entries: Sequence[Sensitivity] | None) -> MeanAndError:
    entries = entries or []
    return MeanAndError(np.array([entry.value for entry in entries]), np.array([entry.std_error for entry in entries]))


def _stands_out(risks: MeanAndError) -> Mask:
    return np.abs(risks.mean) > _NOISE * risks.error


def _worth_trading(risks: MeanAndError, negligible: float) -> Mask:
    sizes = np.abs(risks.mean)
    order = np.argsort(sizes)
    is_material = np.empty(len(sizes), bool)
    is_material[order] = np.cumsum(sizes[order]) > negligible * sizes.sum()
    return is_material & _stands_out(risks)


def _sized(written: Sequence[WrittenDeal], notionals: Array) -> list[WrittenDeal]:
    return [
        with_notional(deal, notional) for deal, notional in zip(written, notionals.tolist(), strict=True) if notional
    ]


def _share(left: Array, *befores: Array) -> float | None:
    """The gross size of a ladder, over that of the largest that it is left from. None if there are no such quotes."""
    gross = max(np.abs(before).sum() for before in befores)
    if not len(left):
        return None
    return float(np.abs(left).sum() / gross) if gross else 0.0


def _curves_without_quotes(market: Market) -> list[str]:
    curves = {"`curve`": market.curve, "`discount_curve`": market.discount_curve}
    curves |= {f"curve of `other_indices[{k}]`": other.curve for k, other in enumerate(market.other_indices or [])}
    return [
        f"The {name} has no quoted instruments, so the delta to it is not hedged. Give it as `quotes`."
        for name, curve in curves.items()
        if curve is not None and curve.type != "quotes"
    ]
