"""A market's quoted options and curve instruments, written as a request's deals."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from engine.calibration.calibrate import Calibrated
from engine.market.index import RateIndex, resolve_index
from engine.market.instruments import ParRates
from engine.market.legs import Periods, coupons_over
from engine.market.quotes import Quote, QuotedSwap
from engine.market.snapshot import Snapshot
from schemas.calibration import QuoteFit
from schemas.curves import CurveQuote, DepositQuote, FutureQuote, SwapQuote
from schemas.market import Market

# A deal's JSON, with no notional.
WrittenDeal = dict[str, Any]

_RATE_DIGITS = 8
_NOTIONAL_FIGURES = 6
_OPPOSITES = {"pay": "receive", "receive": "pay"}


def quoted_option(calibrated: Calibrated, number: int) -> WrittenDeal:
    """The option of the vol quote of that number: out of the money, or at the money a payer or a cap."""
    quote = calibrated.problem.quotes[number]
    snapshot = calibrated.problem.snapshot
    label = snapshot.index.clock.label
    strike = _fitted_quotes(calibrated)[number].strike
    assert strike is not None
    terms = {"id": f"hedge {quote.label.removeprefix('the ')}", "strike": round(strike, _RATE_DIGITS)}
    is_call = strike >= _forward_rate(quote, snapshot) - 10.0**-_RATE_DIGITS
    if not isinstance(quote.underlying, QuotedSwap):
        start = label(quote.underlying.starts[0])
        if quote.kind == "caplets":
            span = {"start": start, "end": label(quote.underlying.ends[-1]), "stub": "long_back"}
        else:
            span = {"start": start, "end": quote.time}
        return {"type": "cap" if is_call else "floor"} | terms | span
    swaption = {"side": "payer" if is_call else "receiver", "expiry": quote.time, "tenor": quote.tenor}
    if frequency := calibrated.problem.market.swaptions[int(quote.loc[2])].fixed_frequency:
        swaption["fixed_frequency"] = frequency
    return {"type": "swaption"} | terms | swaption


def _fitted_quotes(calibrated: Calibrated) -> list[QuoteFit]:
    fit = calibrated.response.fit
    return [row for kind in (fit.caplets, fit.caps, fit.swaptions) if kind for row in kind.quotes or ()]


def _forward_rate(quote: Quote, snapshot: Snapshot) -> float:
    curves = snapshot.curves
    on = quote.underlying
    if isinstance(on, QuotedSwap):
        return float(on.legs.par_rate(curves))
    rates = coupons_over(snapshot.index, on, quote.loc).rates(curves)
    return float(np.average(rates, weights=on.annuities(curves)))


def curve_instruments(market: Market, snapshot: Snapshot) -> Iterator[WrittenDeal]:
    """Yields a deal for each curve quote, in the order of `delta.quotes`. Each gains when its quote rises.

    No deal can name a separate discount curve's index, so its instruments are loans, which have the same risk.
    """
    labels = (label for label, _ in snapshot.quote_labels())
    index = snapshot.index
    discount_index = index
    if market.discount_curve is not None and market.discount_curve.index is not None:
        discount_index = resolve_index(market.discount_curve.index, market.valuation_date, ("market", "discount_curve"))
    curves = [
        (field, discount_index if field == "discount_curve" else index, rows)
        for field, rows in snapshot.repriced.items()
    ]
    others = list(index.others.values())
    curves += [("other_indices", others[k], rows) for k, rows in snapshot.other_repriced.items()]
    for field, own_index, rows in curves:
        periods, owners = ParRates([row.quote for row in rows], replace(own_index, curve_number=0), ()).fixed_periods
        for k, row in enumerate(rows):
            is_true_deposit = isinstance(row.quote, DepositQuote) and field == "curve" and not market.discount_curve
            write = _loan if field == "discount_curve" or is_true_deposit else _derivative
            deal = write(row.quote, round(row.market, _RATE_DIGITS), periods[owners == k], own_index)
            yield {"type": deal["type"], "id": f"hedge {next(labels)}"} | deal


def _derivative(quote: CurveQuote, rate: float, periods: Periods, index: RateIndex) -> WrittenDeal:
    named = {"index": index.name} if index.curve_number else {}
    terms = {"side": "payer", "fixed_rate": rate} | named
    if isinstance(quote, SwapQuote):
        return {"type": "swap"} | terms | quote.model_dump(include={"start", "end", "tenor"}, exclude_none=True)
    span = {"start": index.clock.label(periods.starts[0]), "end": index.clock.label(periods.ends[0])}
    if isinstance(quote, DepositQuote) and not index.is_overnight:  # a FRA would fix at the index's own tenor
        period = span | {"frequency": "once"} | ({"day_count": index.day_count} if index.day_count else {})
        own_rate = {"rate_tenor": "1D" if quote.tenor in ("ON", "TN") else quote.tenor}
        fixed = {"type": "fixed", "side": "pay", "rate": rate} | period
        return {"type": "legs", "legs": [fixed, {"type": "floating", "side": "receive"} | period | own_rate | named]}
    if isinstance(quote, FutureQuote) and quote.averaging == "arithmetic":
        return {"type": "swap"} | terms | span | {"averaging": "arithmetic"}
    return {"type": "fra"} | terms | span | {"pay_at": "end"}


def _loan(quote: CurveQuote, rate: float, periods: Periods, index: RateIndex) -> WrittenDeal:
    label = index.clock.label
    leg = {
        "type": "fixed",
        "side": "pay",
        "rate": rate,
        "dates": [label(periods.starts[0]), *map(label, periods.ends)],
        "payment_dates": list(map(label, periods.payments)),
        "notional_exchange": "initial_and_final",
    }
    if index.clock.is_dated:
        leg |= {"day_count": index.fixed_day_count if isinstance(quote, SwapQuote) else index.day_count}
        leg |= {"calendar": "WEEKENDS"}  # the dates are rolled already, on a calendar that may not be the market's
    return {"type": "legs", "legs": [leg]}


def with_notional(deal: WrittenDeal, notional: float) -> WrittenDeal:
    """The deal in that size. A sold option has a negative notional, and any other deal changes its side."""
    size = float(f"{notional:.{_NOTIONAL_FIGURES}g}")
    if size > 0 or "strike" in deal:
        return deal | {"notional": size}
    if "legs" in deal:
        return deal | {"legs": [leg | {"side": _OPPOSITES[leg["side"]]} for leg in deal["legs"]], "notional": -size}
    return deal | {"side": "receiver", "notional": -size}
