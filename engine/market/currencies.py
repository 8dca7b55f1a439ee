"""Joins the markets of several currencies by their exchange rates.

The quotes of such a market are in this order: each currency's curve quotes, then each pair's basis spreads, each pair's
forward points, and each pair's spot rate.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.collateral import CollateralCurve, QuoteColumns, collateral_curve
from engine.market.curve import Curve, Curves, Spot
from engine.market.dates import DatedClock
from engine.market.exchange import Centre, Exchange, QuotedPair
from engine.market.index import RateIndex
from schemas.base import InputError, Loc, Notice
from schemas.fx import Fx
from schemas.index import settlement_calendars


class JoinedCurrency(NamedTuple):
    """One currency of a joined market.

    curves: with the discount curve for collateral in the base, and with Jacobians by all the market's quotes.
    collateral: how that curve was found, if the exchange rate's quotes made it.
    """

    rate_index: RateIndex
    curves: Curves
    collateral: CollateralCurve | None
    notices: list[Notice]


def currency_loc(loc: Loc, currency: int) -> Loc:
    """The path to a currency's own fields, given that to its market or model."""
    return (*loc, "other_currencies", currency - 1) if currency else loc


def exchange_quote_labels(quoted: Sequence[Fx], loc: Loc) -> list[tuple[str, Loc]]:
    """The name of each quote of those exchange rates and the path to it, in the market's order."""
    located = [(fx, (*currency_loc(loc, currency), "fx")) for currency, fx in enumerate(quoted, 1)]
    labels = [
        (f"{fx.pair} {name} {tenor}", (*here, field, tenor))
        for field, name in (("basis_spreads", "basis"), ("forward_points", "points"))
        for fx, here in located
        for tenor in getattr(fx, field) or ()
    ]
    return labels + [(f"{fx.pair} spot", (*here, "spot")) for fx, here in located]


def join_currencies(
    indices: Sequence[RateIndex], curves: Sequence[Curves], quote_counts: Sequence[int], quoted: Sequence[Fx], loc: Loc
) -> list[JoinedCurrency]:
    """Each currency of the market at `loc`, given its own index, its own curves and the number of their quotes."""
    codes = _codes(indices, loc)
    fx_locs = [(*currency_loc(loc, currency), "fx") for currency in range(1, len(codes))]
    pairs = [_pair_numbers(fx, codes, k + 1, (*fx_locs[k], "pair")) for k, fx in enumerate(quoted)]
    order, powers = _chains(pairs, codes, fx_locs)
    fixings = [_fixings(fx, indices[0], here) for fx, here in zip(quoted, fx_locs, strict=True)]
    rows = zip(quoted, pairs, fixings, strict=True)
    exchange = Exchange(
        currencies=codes,
        centres=tuple(map(_centre, indices)),
        quoted=tuple(
            QuotedPair(*pair, fx.spot_lag, known, len(fx.forward_points or ())) for fx, pair, (known, _) in rows
        ),
        powers=powers,
        clock=indices[0].clock,
    )
    columns = _columns(quoted, sum(quote_counts))
    firsts = accumulate(quote_counts, initial=0)
    joined = [_widened(own, first, columns[0].total) for own, first in zip(curves, firsts, strict=False)]
    collaterals: list[CollateralCurve | None] = [None] * len(codes)
    for currency in order:
        k = currency - 1
        fx = quoted[k]
        joined[currency] = replace(joined[currency], quoted_spot=Spot(np.array([fx.spot]), columns[k].spot))
        if fx.forward_points or fx.basis_spreads:
            pair = exchange.quoted_pair(k)
            found = collaterals[currency] = collateral_curve(
                fx, pair, currency, indices, joined, columns[k], fx_locs[k]
            )
            joined[currency] = replace(joined[currency], discount=found.curve)
    joined[0] = replace(joined[0], abroad=tuple(joined[1:]))
    notices = [[], *(ignored for _, ignored in fixings)]
    return list(map(JoinedCurrency, (index.in_exchange(exchange) for index in indices), joined, collaterals, notices))


def _codes(indices: Sequence[RateIndex], loc: Loc) -> tuple[str, ...]:
    codes: list[str] = []
    for currency, index in enumerate(indices):
        here = currency_loc(loc, currency)
        if index.currency is None:
            msg = "With several currencies, each needs its code. Give this, such as USD, or an index that has one."
            raise InputError((*here, "currency"), msg, "missing")
        if index.currency in codes:
            msg = f"The market has {index.currency} already. Put a second index of it in that one's `other_indices`."
            raise InputError((*here, "index"), msg)
        codes.append(index.currency)
    return tuple(codes)


def _pair_numbers(fx: Fx, codes: Sequence[str], currency: int, loc: Loc) -> tuple[int, int]:
    names = fx.pair[:3], fx.pair[3:]
    if codes[currency] not in names or not set(names) <= set(codes):
        example = codes[currency] + codes[0]
        msg = f"{fx.pair} does not join {codes[currency]} to another of {', '.join(codes)}. Use one such as {example}."
        raise InputError(loc, msg, "currency_mismatch")
    return codes.index(names[0]), codes.index(names[1])


def _chains(pairs: Sequence[tuple[int, int]], codes: Sequence[str], locs: Sequence[Loc]) -> tuple[list[int], Array]:
    """The other currencies, each after the one that it is quoted against; and the `Exchange.powers`."""
    powers = np.zeros((len(codes), len(pairs)))
    reached = [0]
    for counter in reached:
        for currency, (first, second) in enumerate(pairs, 1):
            if currency not in reached and counter in (first, second):
                powers[currency] = powers[counter]
                powers[currency, currency - 1] = 1.0 if first == currency else -1.0
                reached.append(currency)
    for currency in range(len(codes)):
        if currency not in reached:
            msg = f"No chain of pairs leads from {codes[currency]} to {codes[0]}. Quote it against {codes[0]}."
            raise InputError((*locs[currency - 1], "pair"), msg)
    return reached[1:], powers


def _fixings(fx: Fx, index: RateIndex, loc: Loc) -> tuple[dict[float, float], list[Notice]]:
    """The past rates by time, and a warning about any that are not yet past."""
    clock = index.clock
    if fx.spot_lag is not None and not clock.is_dated:
        raise InputError((*loc, "spot_lag"), "A `spot_lag` needs a valuation_date. Give one, or remove this.")
    given = fx.fixings or {}
    times = {date: clock.from_today(date, (*loc, "fixings", date)) for date in given}
    notices = []
    if later := [date for date, time in times.items() if time > 0]:
        msg = f"Fixings after the valuation date are ignored ({len(later)} of them), from {min(later)} on."
        notices.append(Notice(type="fixing_ignored", msg=msg, loc=[*loc, "fixings", later[0]]))
    return {time: given[date] for date, time in times.items() if time <= 0}, notices


def _centre(index: RateIndex) -> Centre:
    if not isinstance(index.clock, DatedClock):
        return Centre((), ())
    return Centre(tuple(settlement_calendars(index.currency) or index.clock.calendar.names), index.holidays)


def _columns(quoted: Sequence[Fx], curve_quotes: int) -> list[QuoteColumns]:
    spreads = list(accumulate((len(fx.basis_spreads or ()) for fx in quoted), initial=curve_quotes))
    points = list(accumulate((len(fx.forward_points or ()) for fx in quoted), initial=spreads[-1]))
    return [QuoteColumns(spreads[k], points[k], points[-1] + k, points[-1] + len(quoted)) for k in range(len(quoted))]


def _widened(curves: Curves, first: int, count: int) -> Curves:
    """The curves with their own quotes' columns from `first` on, among `count` in all."""

    def widened(curve: Curve) -> Curve:
        jacobian = curve.jacobian_to_quotes
        if jacobian is None:
            return curve
        return replace(curve, jacobian_to_quotes=np.pad(jacobian, ((0, 0), (first, count - first - jacobian.shape[1]))))

    return Curves(widened(curves.projection), widened(curves.discount), others=tuple(map(widened, curves.others)))
