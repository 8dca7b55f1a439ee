"""The markets between the first day's and the later one: the same quotes on another date, and with other fixings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from engine.market.calendars import day_of, written_date
from engine.market.curve import Curve, Curves
from engine.market.dates import DatedClock
from engine.market.index import RateIndex
from engine.market.snapshot import Snapshot, resolve_snapshot
from engine.products.observed import as_tenor, swap_fixings
from engine.watch import watched
from schemas import curves as forms
from schemas.base import MAX_POINTS, InputError, Time, iso_date, simple_tenor
from schemas.deals import Deal
from schemas.fx import Fx
from schemas.market import Market, OtherIndex, OtherMarket, RatesSnapshot

_CURRENCY_FIELDS = OtherMarket.model_fields.keys() - {"fx"}
_VOLATILITY_FIELDS = _CURRENCY_FIELDS - RatesSnapshot.model_fields.keys()
_LONGEST_HORIZON = 50  # years, whose fixings a market can still hold
_MOST_SWAP_TENORS = 100  # likewise
_SWAP_RATE = re.compile(r"""cms\(\s*['"]\s*([0-9YMymWwDd]+)\s*['"]""")


def on_date(market: Market, snapshot: Snapshot, date: str | None, *, keeps_dates: bool = True) -> Market:
    """The same quotes on another valuation date. `snapshot` is the market's own.

    A quote that names a date, as a future does, keeps it if `keeps_dates` and the market can still be built. Otherwise
    its curve keeps its discount factors by time to maturity, and vol quotes keep their times to expiry.
    """
    if date is None or market.valuation_date is None or date == market.valuation_date:
        return market
    pairs = zip(_each_alone(market), snapshot.currencies, strict=True)
    return _joined(market, [_alone_on_date(own, each.alone, date, keeps_dates) for own, each in pairs], _rates(market))


def _alone_on_date(market: Market, snapshot: Snapshot, date: str, keeps_dates: bool) -> Market:
    assert market.valuation_date is not None
    days = day_of(date) - day_of(market.valuation_date)
    moved = market.model_copy(update={"valuation_date": date})
    vols = market.model_dump(include=set(_VOLATILITY_FIELDS), exclude_unset=True)
    if any(not keeps_dates or quoted <= date for quoted in _dates_in(vols)):
        rates = {name: getattr(moved, name) for name in RatesSnapshot.model_fields}
        moved = Market.model_validate(rates | _with_dates_moved(vols, days))
    if keeps_dates and _has_curves(moved):
        return moved
    curves = snapshot.curves
    others = [
        other.model_copy(update={"curve": _by_maturity(other.curve, curve, days)})
        for other, curve in zip(market.other_indices or [], curves.others, strict=True)
    ]
    changes = {
        "curve": _by_maturity(market.curve, curves.projection, days),
        "discount_curve": market.discount_curve and _by_maturity(market.discount_curve, curves.discount, days),
        "other_indices": others or None,
    }
    return moved.model_copy(update=changes)


def with_volatility_of(market: Market, other: Market) -> Market:
    """The market's curves and fixings, with the other's vol quotes and correlations."""
    currencies = [
        own.model_copy(update={name: getattr(theirs, name) for name in _VOLATILITY_FIELDS})
        for own, theirs in zip(_each_alone(market), _each_alone(other), strict=True)
    ]
    rates = [own.model_copy(update={"vols": theirs.vols}) for own, theirs in _paired_rates(market, other)]
    return _joined(other, currencies, rates)


def with_spots_of(market: Market, other: Market) -> Market:
    """The market with the other's spot rates."""
    rates = [own.model_copy(update={"spot": theirs.spot}) for own, theirs in _paired_rates(market, other)]
    return _joined(market, _each_alone(market), rates)


def with_fixings_of(market: Market, other: Market, *, overrides: bool) -> Market:
    """The market with the other's fixings too. Where both have one, the other's holds if it `overrides`."""
    currencies = zip(_each_alone(market), _each_alone(other), strict=True)
    rates = []
    for own, theirs in _paired_rates(market, other):
        under, over = (own, theirs) if overrides else (theirs, own)
        rates.append(own.model_copy(update={"fixings": _latest(under.fixings, over.fixings) or None}))
    return _joined(market, [_alone_with_fixings_of(own, theirs, overrides) for own, theirs in currencies], rates)


def _alone_with_fixings_of(market: Market, other: Market, overrides: bool) -> Market:
    def joined(own: Market | OtherIndex, theirs: Market | OtherIndex) -> dict[str, Any]:
        under, over = (own, theirs) if overrides else (theirs, own)
        tables = [source.swap_fixings or {} for source in (under, over)]
        by_tenor = {tenor: _latest(*(table.get(tenor) for table in tables)) for tenor in tables[0] | tables[1]}
        return {"fixings": _latest(under.fixings, over.fixings) or None, "swap_fixings": by_tenor or None}

    theirs = {_name(index): index for index in other.other_indices or []}
    others = [own.model_copy(update=joined(own, theirs.get(_name(own), own))) for own in market.other_indices or []]
    return market.model_copy(update=joined(market, other) | {"other_indices": others or None})


def at_horizon(market: Market, snapshot: Snapshot, horizon: Time, deals: Sequence[Deal]) -> Market:
    """The market at the horizon if nothing changes: until then, every rate fixes where today's curve has it now."""
    clock = snapshot.index.clock
    assert isinstance(clock, DatedClock)
    end = clock.expiry(horizon, ("horizon",))
    if not 0 < end <= _LONGEST_HORIZON:
        msg = f"{horizon} comes to {clock.shown(end)}. Give a time after today, and within {_LONGEST_HORIZON} years."
        raise InputError(("horizon",), msg)
    tenors = sorted({tenor for deal in watched(deals, 64) for tenor in _swap_rate_tenors(deal)})
    currencies = []
    for own, each in zip(_each_alone(market), snapshot.currencies, strict=True):
        if len(set(tenors).union(own.swap_fixings or ())) > _MOST_SWAP_TENORS:
            msg = f"The deals fix over {_MOST_SWAP_TENORS} different swap rates. Split them between requests."
            raise InputError(("deals",), msg, "too_large")
        currencies.append(_with_todays_rates_as_fixings(own, each, tenors, end))
    days = [written_date(day) for day in range(clock.today, clock.day(end))] if snapshot.others else []
    rates = [fx.model_copy(update={"fixings": dict.fromkeys(days, fx.spot)}) for fx in _rates(market)]
    with_fixings = with_fixings_of(market, _joined(market, currencies, rates), overrides=False)
    return on_date(with_fixings, snapshot, clock.label(end), keeps_dates=False)


def _with_todays_rates_as_fixings(market: Market, snapshot: Snapshot, tenors: Sequence[str], end: float) -> Market:
    def fixings(index: RateIndex) -> dict[str, Any]:
        dates = _fixing_dates(index, end)
        swaps = {tenor: dict.fromkeys(dates, _rate_today(index, tenor, snapshot.curves)) for tenor in tenors}
        return {"fixings": dict.fromkeys(dates, _rate_today(index, None, snapshot.curves)), "swap_fixings": swaps}

    others = zip(market.other_indices or [], snapshot.index.others.values(), strict=True)
    unchanged = fixings(snapshot.index)
    unchanged["other_indices"] = [other.model_copy(update=fixings(index)) for other, index in others]
    return market.model_copy(update=unchanged)


def _each_alone(market: Market) -> list[Market]:
    return market.each_alone() if market.other_currencies else [market]


def _rates(market: Market) -> list[Fx]:
    return [other.fx for other in market.other_currencies or ()]


def _paired_rates(market: Market, other: Market) -> Iterator[tuple[Fx, Fx]]:
    return zip(_rates(market), _rates(other), strict=True)


def _joined(correlated: Market, currencies: Sequence[Market], rates: Sequence[Fx]) -> Market:
    """The market of those currencies and exchange rates, with the `currency_correlations` of another."""
    base, *abroad = currencies
    if not abroad:
        return base
    others = [
        OtherMarket.model_construct(**{name: getattr(own, name) for name in _CURRENCY_FIELDS}, fx=fx)
        for own, fx in zip(abroad, rates, strict=True)
    ]
    return base.model_copy(
        update={"other_currencies": others, "currency_correlations": correlated.currency_correlations}
    )


def _latest(*tables: dict[str, float] | None) -> dict[str, float]:
    """The tables' fixings, each overriding those before it, less any oldest ones that a market has no room for."""
    joined = {date: rate for table in tables for date, rate in (table or {}).items()}
    return dict(sorted(joined.items())[-MAX_POINTS:])


def _fixing_dates(index: RateIndex, end: float) -> list[str]:
    """The fixing days from the one that today's curve stands for until before `end`."""
    clock = index.clock
    [latest] = clock.fixing_days(np.zeros(1), 0).tolist()
    return [str(clock.label(time)) for time in clock.days(latest, end)[:-1] if time >= index.latest_fixing_time]


def _rate_today(index: RateIndex, swap_tenor: str | None, curves: Curves) -> float:
    clock = index.clock
    if swap_tenor is None and index.is_overnight:
        night = np.array([0.0, *clock.fixing_days(np.zeros(1), 1)])
        logs = curves.projected_logs(night, index.curve_number)
        return float(np.expm1(logs[0] - logs[1]) / clock.accruals(night[:1], night[1:], index.day_count)[0])
    [fixing] = swap_fixings(replace(index, fixings={}), swap_tenor or index.tenor, [0.0], [clock.spot], ("horizon",))
    return fixing.forward(curves)


def _swap_rate_tenors(deal: Deal) -> Iterator[str]:
    for terms in (deal, *getattr(deal, "legs", ())):
        if tenor := getattr(terms, "cms", None):
            yield tenor
        if isinstance(formula := getattr(terms, "coupon", None), str):
            yield from (simple_tenor(tenor.upper()) for tenor in _SWAP_RATE.findall(formula))
    if deal.type == "spread_option":
        yield from (as_tenor(rate.tenor) for rate in (deal.long, deal.short))


def _name(other: OtherIndex) -> str | None:
    return other.index if isinstance(other.index, str) else other.index.name


def _has_curves(market: Market) -> bool:
    try:
        resolve_snapshot(market, ("market",))
    except InputError:
        return False
    return True


def _by_maturity(form: forms.Curve, curve: Curve, days: int) -> forms.Curve:
    if isinstance(form, forms.FlatCurve) or not any(_dates_in(form.model_dump(exclude={"index"}))):
        return form
    method = _with_dates_moved(form.model_dump(include={"interpolation", "smith_wilson"}), days)
    points = {"times": curve.knots[1:].tolist(), "values": np.exp(curve.logs[1:]).tolist()}
    return forms.DiscountCurve(type="discount_factors", **points, **method)


def _dates_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _dates_in(item)
    elif iso_date(value):
        yield value


def _with_dates_moved(value: Any, days: int) -> Any:
    if isinstance(value, dict):
        return {key: _with_dates_moved(item, days) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_dates_moved(item, days) for item in value]
    return written_date(day_of(value) + days) if iso_date(value) else value
