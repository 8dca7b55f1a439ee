"""The deposits, FRAs, futures and swaps that a curve is built from, and the rates that a curve gives them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices, totals
from engine.market.calendars import month_of, third_wednesday
from engine.market.curve import Curves
from engine.market.dates import DatedClock
from engine.market.index import RateIndex
from engine.market.legs import Periods, at_index_tenor, compounded, coupons_over, fixed_at, periods_between
from engine.market.resets import overnight_resets
from engine.market.spans import WrittenSpan, resolve_span
from engine.market.swaps import swap_frequencies, swap_periods
from engine.market.times import DAYS_A_YEAR, SAME_TIME
from schemas.base import InputError, Loc, iso_date
from schemas.curves import CurveQuote, DepositQuote, FraQuote, FutureQuote, SwapQuote


class _Instrument(NamedTuple):
    """A quote as a swap at par. A deposit, a FRA or a future is one with a single period."""

    fixed: Periods
    floating: Periods


class _FloatingGroup(NamedTuple):
    """Floating periods whose rates are all found in one way. quotes: [period], the quote that each belongs to."""

    periods: Periods
    quotes: Indices
    rates: Callable[[Curves], Array]


class ParRates:
    """The quotes of one curve, as a function from curves to their rates.

    nodes: [quote], each one's last payment. period_count: the floating periods of them all.
    """

    def __init__(self, quotes: list[CurveQuote], index: RateIndex, loc: Loc) -> None:
        instruments = [_instrument(quote, index, (*loc, k)) for k, quote in enumerate(quotes)]
        self.nodes = np.array([instrument.fixed.payments[-1] for instrument in instruments])
        self._fixed, self._fixed_quotes = _joined({k: instrument.fixed for k, instrument in enumerate(instruments)})
        self.period_count = sum(len(instrument.floating) for instrument in instruments)
        by_method: dict[str, dict[int, Periods]] = {}
        for k, (quote, instrument) in enumerate(zip(quotes, instruments, strict=True)):
            by_method.setdefault(_method(quote, index), {})[k] = instrument.floating
        self._floating = []
        for method, legs in by_method.items():
            periods, owners = _joined(legs)
            self._floating.append(_FloatingGroup(periods, owners, _rates_of(periods, method, index, loc)))

    @property
    def fixed_periods(self) -> tuple[Periods, Indices]:
        """The periods of all the quotes' fixed legs, and the number of each one's quote."""
        return self._fixed, self._fixed_quotes

    def __call__(self, curves: Curves) -> Array:
        """The rate [quote] that those curves give each quote."""
        count = len(self.nodes)
        floating = sum(
            totals(group.quotes, group.rates(curves) * group.periods.annuities(curves), count)
            for group in self._floating
        )
        return floating / totals(self._fixed_quotes, self._fixed.annuities(curves), count)


def _joined(legs: dict[int, Periods]) -> tuple[Periods, Indices]:
    """The periods of legs that are keyed by their quotes' numbers, and the number of each period's quote."""
    return Periods.joined(list(legs.values())), np.repeat(list(legs), [len(leg) for leg in legs.values()])


def _method(quote: CurveQuote, index: RateIndex) -> str:
    if isinstance(quote, DepositQuote | FraQuote):
        return "simple"
    if isinstance(quote, FutureQuote) and index.is_overnight and index.clock.is_dated:
        return quote.averaging or "compounded"
    if isinstance(quote, FutureQuote):
        return "arithmetic" if quote.averaging == "arithmetic" else "own_period"
    return "coupon"


def _rates_of(periods: Periods, method: str, index: RateIndex, loc: Loc) -> Callable[[Curves], Array]:
    if method == "simple":
        # Today's fixing settles a swap's first coupon. A deposit quotes that very rate, so must stay free to meet it.
        return fixed_at(replace(index, fixings={}), periods, periods.starts, loc).rates
    if method == "arithmetic":
        return overnight_resets(index, periods, loc).averages
    if method == "compounded":
        return compounded(index, periods, loc, day_by_day=True).rates
    coupons = coupons_over(index, periods, loc)
    # A future with an `end` of its own is on a rate of that length, but a swap's stub takes the index.
    return (coupons if method == "own_period" else at_index_tenor(index, coupons, loc)).rates


def _instrument(quote: CurveQuote, index: RateIndex, loc: Loc) -> _Instrument:
    clock = index.clock
    if isinstance(quote, SwapQuote):
        written = WrittenSpan(quote.start, quote.end, quote.tenor)
        span = resolve_span(clock, written, [*swap_frequencies(index), index.tenor], loc)
        fixed, floating = swap_periods(index, span.start, span.end, span.end_loc, roll_day=span.roll_day)
    else:
        start, end = _deposit_span(quote, index, loc) if isinstance(quote, DepositQuote) else _span(quote, index, loc)
        period = periods_between(index, np.array([start]), np.array([end]))
        fixed = floating = replace(period, payments=period.ends)
    if floating.accruals[-1] <= 0 or not _is_open(quote, index, floating[-1:]):
        dates = f"from {clock.shown(floating.starts[0])} to {clock.shown(floating.ends[-1])}"
        raise InputError(loc, f"This {quote.type}, {dates}, has no rate left to fix. Check its dates, or drop it.")
    return _Instrument(fixed[fixed.paid :], floating[floating.paid :])


def _is_open(quote: CurveQuote, index: RateIndex, last_period: Periods) -> bool:
    """Whether the quote still depends on the curve."""
    clock = index.clock
    if isinstance(quote, DepositQuote):
        return True
    if isinstance(quote, FraQuote):
        fixing = last_period.starts if index.is_overnight else clock.fixing_times(last_period.starts)
        return bool(fixing[0] >= index.latest_fixing_time)
    if not index.is_overnight:
        last_fixing = clock.fixing_times(last_period.starts)[0]
    else:
        last_fixing = clock.fixing_days(last_period.ends, -1)[0] if clock.is_dated else last_period.ends[0] - SAME_TIME
    return not index.is_past(last_fixing)


def _deposit_span(quote: DepositQuote, index: RateIndex, loc: Loc) -> tuple[float, float]:
    clock = index.clock

    def next_fixing_day(time: float) -> float:
        return float(clock.fixing_days(np.array([time]), 1)[0])

    if quote.tenor in ("ON", "TN"):
        today = next_fixing_day(-1 / DAYS_A_YEAR)
        start = today if quote.tenor == "ON" else next_fixing_day(today)
        return start, next_fixing_day(start)
    end = clock.after(clock.spot, quote.tenor, loc)
    if quote.tenor[-1] in "DW":  # these roll forward, into the next month too
        end = next_fixing_day(end - 1 / DAYS_A_YEAR)
    return clock.spot, clock.rolled(end)


def _span(quote: FraQuote | FutureQuote, index: RateIndex, loc: Loc) -> tuple[float, float]:
    """The period of a FRA or a future. An overnight future keeps the dates that it is given, holidays or not."""
    clock = index.clock
    is_future = isinstance(quote, FutureQuote)
    averaging = quote.averaging if isinstance(quote, FutureQuote) else None
    if averaging and not index.is_overnight:
        raise InputError((*loc, "averaging"), "A future on a term index settles on one fixing. Remove this.")
    keeps_dates = is_future and index.is_overnight and iso_date(quote.start) is not None
    start = clock.from_spot(quote.start, (*loc, "start"))
    keeps_dates = keeps_dates and not _lacks_fixing_for_a_holiday(start, index)
    start = start if keeps_dates else clock.rolled(start)
    if isinstance(quote, FutureQuote) and quote.end is not None:
        end = clock.from_spot(quote.end, (*loc, "end"))
    elif averaging == "arithmetic":
        end = clock.after(start, "1M", loc)
    elif keeps_dates and isinstance(clock, DatedClock) and _is_imm_date(clock.day(start)):
        end = clock.after(start, "3M", loc, roll_day="imm")
    else:
        return start, clock.rolled(clock.after(start, index.tenor, loc))
    return start, end if keeps_dates else clock.rolled(end)


def _lacks_fixing_for_a_holiday(start: float, index: RateIndex) -> bool:
    """Whether a future began on a holiday, and the fixing before it was not given. It then starts a day later."""
    fixing = float(index.clock.fixing_days(np.array([start]), 0)[0])
    return fixing < min(start, 0.0) and fixing not in index.fixings.get(None, {})


def _is_imm_date(day: int) -> bool:
    return day == third_wednesday(month_of(day))
