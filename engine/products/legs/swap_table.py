"""Resolves and values a book's plain swaps together, as one long fixed leg and one long floating leg.

A swap has so few periods that, taken alone, nearly all its time goes in calls to NumPy. Each swap of a table is still a
product of its own, the same that `resolve_swap` makes, whose arrays are slices of the table's. A swap with any less
usual term is left to that function, and so is every error.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, get_args

import numpy as np

from engine.arrays import Array, Indices, totals
from engine.market.calendars import day_in_month, day_of_month, month_of
from engine.market.curve import Curves
from engine.market.dates import DatedClock, whole_months
from engine.market.index import RateIndex
from engine.market.legs import Coupons, Periods, at_index_tenor, checked_periods, coupons_over, periods_between
from engine.market.spans import Span, WrittenSpan, resolve_span
from engine.market.swaps import swap_frequencies
from engine.market.times import SAME_TIME
from engine.products.legs.deal import LegsDeal
from engine.products.legs.leg import KnownLeg, RateLeg
from engine.products.legs.rates import IndexRates
from engine.products.product import Extent
from engine.watch import watched, watcher
from schemas.base import InputError
from schemas.deals import Deal, Swap
from schemas.index import DayCount

_PLAIN_FIELDS = {"type", "id", "currency", "side", "start", "end", "tenor", "notional", "fixed_rate", "spread"}
_PLAIN_FIELDS |= {"fixed_frequency", "fixed_day_count", "netting_set"}
_PLAIN_DAY_COUNTS = {None, *get_args(DayCount)}

_FEWEST_SWAPS = 8  # fewer are quicker one by one
_MOST_SWAPS = 250
_LEAST_YEARS_LEFT = 0.1  # so that however its end is rolled, each leg has a payment to come
_YEARS_APART = 1024.0  # more than the calendars span


class SwapPrices(NamedTuple):
    """One swap's price in each fixed period, and its par rate."""

    by_period: Array
    par_rate: float


@dataclass(frozen=True, eq=False)
class SwapTable:
    """Some of a request's deals, by their `numbers`, as `products` and as two long legs.

    fixed_swaps, floating_swaps: [period], the place among the products of each period's swap.
    fixed_rows: [floating period], the fixed period in which each starts.
    """

    numbers: list[int]
    products: list[LegsDeal]
    fixed: KnownLeg
    floating: RateLeg
    fixed_swaps: Indices
    floating_swaps: Indices
    fixed_rows: Indices

    def prices(self, curves: Curves) -> list[SwapPrices]:
        """What each product's `formula_values` and `result_fields` give on those curves."""
        fixed, floating = self.fixed, self.floating
        annuities = fixed.notionals * fixed.periods.annuities(curves)
        coupons = floating.notionals * floating.periods.annuities(curves) * floating.forward_rates(curves)
        by_period = annuities * fixed.known_rates + totals(self.fixed_rows, coupons, len(annuities))
        count = len(self.products)
        par_rates = -totals(self.floating_swaps, coupons, count) / totals(self.fixed_swaps, annuities, count)
        return list(map(SwapPrices, (by_period[rows] for rows in _slices(self.fixed_swaps, count)), par_rates.tolist()))


def swap_tables(deals: Sequence[Deal], index: RateIndex) -> list[SwapTable]:
    """Tables of those of the deals that are plain swaps on the market's own index, if there are enough of them."""
    if not isinstance(index.clock, DatedClock):
        return []
    kinds: dict[tuple[str | None, ...], list[tuple[int, Swap]]] = defaultdict(list)
    for number, deal in enumerate(deals):
        if isinstance(deal, Swap) and _is_plain(deal, index):
            kinds[deal.fixed_frequency, deal.fixed_day_count].append((number, deal))
    tables = []
    periods = 0
    for swaps in kinds.values():
        for first in watched(range(0, len(swaps) - _FEWEST_SWAPS + 1, _MOST_SWAPS)):
            try:
                table = _table(swaps[first : first + _MOST_SWAPS], index, index.clock)
            except InputError:  # it comes again when these are resolved one by one, and then names its deal
                continue
            if table is not None:
                tables.append(table)
                periods += len(table.fixed_swaps)
                watcher().limit("periods", periods, ("deals",))
    return tables


def _is_plain(swap: Swap, index: RateIndex) -> bool:
    return (
        swap.model_fields_set <= _PLAIN_FIELDS
        and type(swap.notional) is type(swap.fixed_rate) is type(swap.spread) is float
        and swap.notional != 0
        and swap.currency in (None, index.currency)
        and swap.fixed_day_count in _PLAIN_DAY_COUNTS
    )


class _LongLeg(NamedTuple):
    """The periods that many swaps have yet to pay, and the place [period] of the swap that each belongs to."""

    periods: Periods
    swaps: Indices


def _table(numbered: Sequence[tuple[int, Swap]], index: RateIndex, clock: DatedClock) -> SwapTable | None:
    """The table of swaps that share their conventions. None if it cannot be had."""
    _, example = numbered[0]
    fixed_frequency, float_frequency = swap_frequencies(index, example.fixed_frequency)
    if not (whole_months(fixed_frequency) and whole_months(float_frequency)):
        return None

    def span_of(number: int, swap: Swap, frequency: str) -> Span:
        written = WrittenSpan(swap.start, swap.end, swap.tenor)
        return resolve_span(clock, written, (frequency, index.tenor), ("deals", number))

    rows = [(number, swap, span_of(number, swap, fixed_frequency)) for number, swap in numbered]
    rows = [row for row in rows if row[2].end > clock.settled + _LEAST_YEARS_LEFT]
    if not rows:
        return None
    numbers, swaps, spans = (list(column) for column in zip(*rows, strict=True))
    day_count = example.fixed_day_count or index.fixed_day_count
    fixed = floating = _long_leg(index, clock, spans, fixed_frequency, day_count)
    if (float_frequency, index.day_count) != (fixed_frequency, day_count):
        float_spans = [span_of(number, swap, float_frequency) for number, swap, _ in rows]
        floating = _long_leg(index, clock, float_spans, float_frequency, index.day_count)
    fixed_starts, floating_starts = (leg.periods.starts + _YEARS_APART * leg.swaps for leg in (fixed, floating))
    fixed_rows = fixed_starts[1:].searchsorted(floating_starts + SAME_TIME)
    if (fixed.swaps[fixed_rows] != floating.swaps).any() or floating_starts[0] < fixed_starts[0] - SAME_TIME:
        return None  # a floating period began in a fixed one that has been paid, and which the result must still list

    received = np.array([swap.notional if swap.side == "payer" else -swap.notional for swap in swaps])
    rates = np.array([swap.fixed_rate for swap in swaps])[fixed.swaps]
    spreads = np.array([swap.spread for swap in swaps])[floating.swaps]
    coupons = at_index_tenor(index, coupons_over(index, floating.periods, ("deals",)), ("deals",))
    fixed_leg = KnownLeg("fixed", fixed.periods, -received[fixed.swaps], None, rates, is_simple_interest=True)
    floating_leg = _floating_leg(coupons, received[floating.swaps], np.ones(len(spreads)), spreads)
    products = list(_products(fixed_leg, floating_leg, coupons, fixed.swaps, floating.swaps, spans))
    return SwapTable(numbers, products, fixed_leg, floating_leg, fixed.swaps, floating.swaps, fixed_rows)


def _floating_leg(coupons: Coupons, notionals: Array, gearings: Array, spreads: Array) -> RateLeg:
    observed = IndexRates(coupons.rate_end, coupons)
    return RateLeg("floating", coupons.periods, notionals, None, observed, gearings, spreads)


def _long_leg(
    index: RateIndex, clock: DatedClock, spans: Sequence[Span], frequency: str, day_count: DayCount | None
) -> _LongLeg:
    bounds, swaps = _bounds(clock, spans, frequency)
    is_period = swaps[:-1] == swaps[1:]
    periods = periods_between(index, bounds[:-1][is_period], bounds[1:][is_period], day_count)
    is_unpaid = checked_periods(periods, ("deals",)).payments > clock.settled
    return _LongLeg(periods[is_unpaid], swaps[1:][is_period][is_unpaid])


def _bounds(clock: DatedClock, spans: Sequence[Span], frequency: str) -> tuple[Array, Indices]:
    """The bounds of each span's `clock.schedule` with a short front stub, in order, and the place of each one's span.

    Most count back from their end, on its day of the month. The rest are found one by one.
    """
    starts, ends = (clock.all_days(np.array(times)) for times in zip(*(span[:2] for span in spans), strict=True))
    is_usual = np.array([span.roll_day is None and not clock.keeps_to_month_ends(span.start) for span in spans])
    step = whole_months(frequency) or 0
    counts = np.where(is_usual, np.maximum(month_of(ends) - month_of(starts), 0) // step + 2, 0)
    owners = np.repeat(np.arange(len(spans)), counts)
    steps_back = np.cumsum(counts)[owners] - 1 - np.arange(len(owners))
    months = month_of(ends)[owners] - step * steps_back
    unrolled = np.minimum(day_in_month(months, 1) + day_of_month(ends)[owners] - 1, day_in_month(months, 31))
    regular, firsts, lasts = (clock.calendar.rolled(days, clock.roll) for days in (unrolled, starts, ends))
    is_inside = (firsts[owners] < regular) & (regular < lasts[owners])
    usual = np.flatnonzero(is_usual)
    bounds = [clock.all_times(days) for days in (firsts[usual], regular[is_inside], lasts[usual])]
    places = [usual, owners[is_inside], usual]
    for place in np.flatnonzero(~is_usual).tolist():
        start, end, roll_day, loc = spans[place]
        bounds.append(clock.schedule(start, end, frequency, "short_front", loc, roll_day).bounds)
        places.append(np.full(len(bounds[-1]), place))
    swaps = np.concatenate(places)
    order = np.argsort(swaps, kind="stable")
    return np.concatenate(bounds)[order], swaps[order]


def _slices(swaps: Indices, count: int) -> list[slice]:
    """The rows of each swap, given the swap of each row."""
    return [slice(*ends) for ends in pairwise(swaps.searchsorted(np.arange(count + 1)).tolist())]


def _products(
    fixed: KnownLeg,
    floating: RateLeg,
    coupons: Coupons,
    fixed_swaps: Indices,
    floating_swaps: Indices,
    spans: Sequence[Span],
) -> Iterator[LegsDeal]:
    """Cuts the long legs into each swap's own."""
    count = len(spans)
    fixed_slices, floating_slices = _slices(fixed_swaps, count), _slices(floating_swaps, count)
    last_fixed, last_floating = ([rows.stop - 1 for rows in slices] for slices in (fixed_slices, floating_slices))
    curve_times = np.maximum(fixed.settlement_times[last_fixed], coupons.rate_end[last_floating])
    horizons = np.maximum(curve_times, fixed.periods.payments[last_fixed])
    own_coupons = _split(coupons, floating_swaps, floating_slices)
    columns = zip(
        fixed_slices, floating_slices, own_coupons, spans, curve_times.tolist(), horizons.tolist(), strict=True
    )
    for fixed_rows, rows, own, span, curve_time, horizon in columns:
        periods = own.periods if fixed.periods is floating.periods else fixed.periods[fixed_rows]
        legs = [
            KnownLeg("fixed", periods, fixed.notionals[fixed_rows], None, fixed.known_rates[fixed_rows], True),
            _floating_leg(own, floating.notionals[rows], floating.gearings[rows], floating.spreads[rows]),
        ]
        product = LegsDeal(legs, span.end_loc, periods)
        vars(product)["extent"] = Extent(curve_time, horizon, span.end_loc)  # which it would otherwise work out
        yield product


def _split(coupons: Coupons, swaps: Indices, slices: Sequence[slice]) -> Iterator[Coupons]:
    """The coupons of each swap, given the swap of each period and the periods of each swap."""
    owners, starts, ends, weights = coupons.pieces
    order = np.argsort(swaps[owners], kind="stable")
    owners, starts, ends, weights = owners[order], starts[order], ends[order], weights[order]
    piece_slices = _slices(swaps[owners], len(slices))
    owners = owners - np.array([rows.start for rows in slices])[swaps[owners]]
    pieces = type(coupons.pieces)
    for rows, own in zip(slices, piece_slices, strict=True):
        yield Coupons(
            coupons.periods[rows],
            coupons.accrued[rows],
            coupons.rate_start[rows],
            coupons.rate_end[rows],
            coupons.first_fixing[rows],
            coupons.last_fixing[rows],
            pieces(owners[own], starts[own], ends[own], weights[own]),
            coupons.curve_number,
            is_unfixed=coupons.is_unfixed,
        )
