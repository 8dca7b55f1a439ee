"""Schedules as frozen arrays of times: periods, and the index's rate over each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices, Mask, totals
from engine.market.curve import Curves
from engine.market.index import RateIndex
from engine.market.times import DAYS_A_YEAR, LONGEST_ROLL, years
from engine.tracing import value_of
from engine.watch import watched
from schemas.base import InputError, Loc
from schemas.index import DayCount

_LONGEST_DRIFT = 10 / DAYS_A_YEAR  # by which holidays and IMM dates change the length of a whole period


class Bonds(NamedTuple):
    """A portfolio of zero bonds, by their maturities and their values today."""

    times: Array
    values: Array

    def plus(self, weight: float, other: Bonds) -> Bonds:
        """This portfolio, with that multiple of another added."""
        return Bonds(np.concatenate([self.times, other.times]), np.concatenate([self.values, weight * other.values]))


@dataclass(frozen=True)
class Periods:
    """Accrual periods, with their year fractions and the times at which they are paid. All are [period]."""

    starts: Array
    ends: Array
    accruals: Array
    payments: Array

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: slice | Indices | Mask) -> Periods:
        if isinstance(chosen, slice) and chosen == slice(0, len(self.starts)):
            return self
        return Periods(self.starts[chosen], self.ends[chosen], self.accruals[chosen], self.payments[chosen])

    @property
    def paid(self) -> int:
        """How many have been paid, today included."""
        return int(np.count_nonzero(self.payments <= 0))

    def unpaid(self, settled: float) -> slice:
        """The periods that are paid after that time."""
        return slice(int(np.count_nonzero(self.payments <= settled)), len(self))

    def annuities(self, curves: Curves) -> Array:
        """Today's value of a rate of 1 over each period."""
        return self.accruals * curves.discounts(self.payments)

    @staticmethod
    def joined(parts: Sequence[Periods]) -> Periods:
        """The periods of all the parts, in order."""
        return Periods(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def periods_between(index: RateIndex, starts: Array, ends: Array, day_count: DayCount | None = None) -> Periods:
    """The periods between those times, paid as the index is, and by default in its day count."""
    clock = index.clock
    return Periods(starts, ends, clock.accruals(starts, ends, day_count or index.day_count), clock.payment_times(ends))


def index_periods(index: RateIndex, start: float, end: float, loc: Loc, stub: str = "short_front") -> Periods:
    """Periods of the index tenor. `loc` is the path to what set the end."""
    bounds = index.clock.schedule(start, end, index.tenor, stub, loc).bounds
    return checked_periods(periods_between(index, bounds[:-1], bounds[1:]), loc)


def tenor_periods(index: RateIndex, starts: Array, tenor: str, loc: Loc) -> Periods:
    """The periods of that tenor, one from each start, over which rates of that tenor run."""
    clock = index.clock
    ends = clock.all_rolled(np.array([clock.after(start, tenor, loc) for start in watched(starts.tolist())]))
    return periods_between(index, starts, np.where(ends > starts, ends, clock.fixing_days(starts, 1)))


def checked_periods(periods: Periods, loc: Loc) -> Periods:
    """The same periods, once it is known that each accrues something."""
    if periods.accruals.min() <= 0:
        raise InputError(loc, "A period is so short that its day count gives it no accrual. Use a long stub.")
    return periods


class _Pieces(NamedTuple):
    """What is still to be fixed: coupon `owners` grows by `weights` times the index's interest from start to end."""

    owners: Indices
    starts: Array
    ends: Array
    weights: Array


class InterpolatedStub(NamedTuple):
    """A period whose rate is a weighted sum of other indices' rates. Each of `parts` has one period."""

    period: int
    weights: tuple[float, ...]
    parts: tuple[Coupons, ...]

    def rate(self, curves: Curves) -> Array:
        """The stub's rate [1] on today's curves."""
        rates = [weight * part.rates(curves) for weight, part in zip(self.weights, self.parts, strict=True)]
        return sum(rates[1:], rates[0])


@dataclass(frozen=True, eq=False)
class Coupons:
    """The index's rate over each period. The arrays are [period].

    accrued: what past fixings have made of 1.
    rate_start, rate_end: the span of the curve that the rest depends on. The two are equal once the rate is fixed.
    first_fixing, last_fixing: the rate's volatility falls linearly from whole to nothing between the two.
    curve_number: that of the index.
    stubs: the periods that take other indices' rates today. In the model they move as the index does.
    is_unfixed: whether each is known to be one whole piece, still to be fixed. Most of a book's are, and are quicker.
    """

    periods: Periods
    accrued: Array
    rate_start: Array
    rate_end: Array
    first_fixing: Array
    last_fixing: Array
    pieces: _Pieces
    curve_number: int
    stubs: tuple[InterpolatedStub, ...] = ()
    is_unfixed: bool = False

    def growths(self, curves: Curves) -> Array:
        """What each period makes of 1 on today's curve: 1 + accrual x rate."""
        owners, starts, ends, weights = self.pieces
        if not (len(owners) or self.stubs):
            return self.accrued
        log_growths = curves.projected_logs(starts, self.curve_number) - curves.projected_logs(ends, self.curve_number)
        if self.is_unfixed and not self.stubs:
            return np.exp(log_growths)
        if (weights != 1).any():
            log_growths = np.log1p(weights * np.expm1(log_growths))
        growths = self.accrued * np.exp(totals(owners, log_growths, len(self.accrued)))
        for stub in self.stubs:
            is_stub = np.arange(len(self.accrued)) == stub.period
            growths = np.where(is_stub, 1 + self.periods.accruals * stub.rate(curves), growths)
        return growths

    def rates(self, curves: Curves) -> Array:
        """Each period's rate on today's curve.

        One that is fixed is rounded back to the number given, so that a tie with a strike or barrier stays one.
        """
        rates = (self.growths(curves) - 1) / self.periods.accruals
        if self.is_unfixed:
            return rates
        is_open = self.rate_end > self.rate_start
        return rates if is_open.all() else np.where(is_open, rates, np.round(value_of(rates), 12))

    @staticmethod
    def joined(parts: Sequence[Coupons]) -> Coupons:
        """The coupons of all the parts, in order. They must be on one index."""
        names = ("accrued", "rate_start", "rate_end", "first_fixing", "last_fixing")
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        pieces = _Pieces._make(map(np.concatenate, zip(*(part.pieces for part in parts), strict=True)))
        first_numbers = np.cumsum([0, *(len(part.accrued) for part in parts[:-1])])
        owners = pieces.owners + np.repeat(first_numbers, [len(part.pieces.owners) for part in parts])
        stubs = tuple(
            stub._replace(period=first + stub.period)
            for part, first in zip(parts, first_numbers.tolist(), strict=True)
            for stub in part.stubs
        )
        periods = Periods.joined([part.periods for part in parts])
        pieces = pieces._replace(owners=owners)
        is_unfixed = all(part.is_unfixed for part in parts)
        return Coupons(
            periods, **arrays, pieces=pieces, curve_number=parts[0].curve_number, stubs=stubs, is_unfixed=is_unfixed
        )


def _unfixed(curve_number: int, periods: Periods, first_fixing: Array, last_fixing: Array) -> Coupons:
    """Coupons of which nothing is known yet, each one piece over its own period."""
    ones = np.ones(len(periods))
    pieces = _Pieces(np.arange(len(periods)), periods.starts, periods.ends, ones)
    return Coupons(
        periods,
        ones,
        periods.starts,
        periods.ends,
        first_fixing,
        last_fixing,
        pieces,
        curve_number,
        is_unfixed=True,
    )


def overnight_span(start: float, end: float, curve_number: int) -> Coupons:
    """The overnight rate that is compounded between two future times, with their difference as its accrual."""
    starts, ends = np.array([start]), np.array([end])
    return _unfixed(curve_number, Periods(starts, ends, ends - starts, ends), starts, ends)


def differs_from_tenor(lengths: Array, index: RateIndex) -> Mask:
    """Whether each length is further from the index's tenor than a whole period's can be."""
    tenor = years(index.tenor)
    return np.abs(lengths - tenor) > min(max(tenor / 4, LONGEST_ROLL), _LONGEST_DRIFT)


def at_index_tenor(index: RateIndex, coupons: Coupons, loc: Loc) -> Coupons:
    """The coupons, with a term index projected over its own tenor where a period has another length.

    That is the rate which the period's fixing will be. In the model it still moves as the rate over the period does.
    With no valuation date nothing is ever fixed, and each period keeps its own rate.
    """
    if index.is_overnight or not index.clock.is_dated:
        return coupons
    owners, starts, ends, weights = coupons.pieces
    is_odd = differs_from_tenor(ends - starts, index)
    if not is_odd.any():
        return coupons
    spans = tenor_periods(index, starts[is_odd], index.tenor, loc)
    ends, weights = ends.copy(), weights.copy()
    ends[is_odd] = spans.ends
    weights[is_odd] = coupons.periods.accruals[owners[is_odd]] / spans.accruals
    return replace(coupons, pieces=_Pieces(owners, starts, ends, weights), is_unfixed=False)


def coupons_over(
    index: RateIndex, periods: Periods, loc: Loc, lookback: int = 0, lockout: int = 0, agreed: Array | None = None
) -> Coupons:
    """The index's rate over each period, fixed in advance or compounded. `loc` is the path to the deal.

    agreed: [period], rates that were agreed in place of the index's, and NaN elsewhere.
    """
    for name, days in (("lookback", lookback), ("lockout", lockout)):
        if days and not (index.is_overnight and index.clock.is_dated):
            msg = f"A {name} of {days} needs an overnight index and a valuation_date. Remove it."
            raise InputError((*loc, name), msg)
    if index.is_overnight:
        return compounded(index, periods, loc, lookback, lockout, agreed)
    return fixed_at(index, periods, index.clock.fixing_times(periods.starts), loc, agreed)


def fixed_at(index: RateIndex, periods: Periods, fixings: Array, loc: Loc, agreed: Array | None = None) -> Coupons:
    """Simple rates over the periods, each fixed at its time in `fixings` unless it was `agreed`."""
    if agreed is None and fixings.min(initial=1.0) > 0:
        return _unfixed(index.curve_number, periods, fixings, fixings)
    known_rates = np.full(len(periods), np.nan) if agreed is None else agreed.copy()
    is_past = index.are_past(fixings) & np.isnan(known_rates)
    if is_past.any():
        known_rates[is_past] = index.past_rates(fixings[is_past].tolist(), loc)
    is_open = np.isnan(known_rates)
    rate_end = np.maximum(periods.ends, 0)
    owners = np.flatnonzero(is_open)
    fixing = np.where(is_open, np.maximum(fixings, 0.0), 0.0)
    return Coupons(
        periods=periods,
        accrued=np.where(is_open, 1.0, 1 + periods.accruals * known_rates),
        rate_start=np.where(is_open, periods.starts, rate_end),
        rate_end=rate_end,
        first_fixing=fixing,
        last_fixing=fixing,
        pieces=_Pieces(owners, periods.starts[owners], periods.ends[owners], np.ones(len(owners))),
        curve_number=index.curve_number,
    )


class OvernightDays(NamedTuple):
    """The days of some overnight periods.

    owners, accruals, fixings: [day], its period, its year fraction, and when the rate that it takes is fixed.
    observed_until: [period], the end of the last overnight rate that it would take with no lockout.
    """

    owners: Indices
    accruals: Array
    fixings: Array
    observed_until: Array


def overnight_days(index: RateIndex, periods: Periods, lookback: int, lockout: int) -> OvernightDays:
    """Each day of the periods. One that starts on a holiday takes the fixing before it."""
    clock = index.clock
    bounds = [clock.days(start, end) for start, end in zip(periods.starts, periods.ends, strict=True)]
    counts = np.array([len(days) - 1 for days in bounds])
    owners = np.repeat(np.arange(len(periods)), counts)
    starts = np.concatenate([days[:-1] for days in bounds])
    ends = np.concatenate([days[1:] for days in bounds])
    observed = clock.fixing_days(clock.fixing_days(starts, 0), -lookback)
    last_days = np.cumsum(counts) - 1
    last_free_days = last_days - np.minimum(lockout, counts - 1)
    return OvernightDays(
        owners=owners,
        accruals=clock.accruals(starts, ends, index.day_count),
        fixings=np.minimum(observed, observed[last_free_days][owners]),
        observed_until=clock.fixing_days(observed[last_days], 1),
    )


def compounded(
    index: RateIndex,
    periods: Periods,
    loc: Loc,
    lookback: int = 0,
    lockout: int = 0,
    agreed: Array | None = None,
    day_by_day: bool = False,
) -> Coupons:
    """Overnight rates compounded over the periods.

    Where each day takes its own rate and none is fixed yet, the days telescope into one piece, unless `day_by_day`.
    """
    clock = index.clock
    if agreed is None and not (lookback or lockout or day_by_day or index.is_past(periods.starts.min(initial=1.0))):
        return _unfixed(index.curve_number, periods, periods.starts, periods.ends)
    is_agreed = np.zeros(len(periods), bool) if agreed is None else ~np.isnan(agreed)
    accrued = np.ones(len(periods)) if agreed is None else np.where(is_agreed, 1 + periods.accruals * agreed, 1.0)
    rate_end = np.maximum(periods.ends, 0)
    rate_start = np.where(is_agreed, rate_end, periods.starts)
    is_daily = ~is_agreed & (index.are_past(periods.starts) | bool(lookback or lockout or day_by_day))
    whole = np.flatnonzero(~is_agreed & ~is_daily)
    pieces = _Pieces(whole, periods.starts[whole], periods.ends[whole], np.ones(len(whole)))
    if is_daily.any():
        days = overnight_days(index, periods[is_daily], lookback, lockout)
        owners = np.flatnonzero(is_daily)[days.owners]
        is_past = index.are_past(days.fixings)
        past_rates = index.past_rates(days.fixings[is_past].tolist(), loc)
        np.multiply.at(accrued, owners[is_past], 1 + days.accruals[is_past] * past_rates)

        starts = days.fixings[~is_past]
        ends = clock.fixing_days(starts, 1)
        weights = days.accruals[~is_past] / clock.accruals(starts, ends, index.day_count)
        open_days = _Pieces(owners[~is_past], starts, ends, weights)
        pieces = _Pieces._make(map(np.concatenate, zip(pieces, open_days, strict=True)))
        rate_end[is_daily] = np.maximum(days.observed_until, 0.0)
        rate_start[is_daily] = rate_end[is_daily]
        np.minimum.at(rate_start, open_days.owners, starts)
    is_open = rate_end > rate_start
    return Coupons(
        periods, accrued, rate_start, rate_end, rate_start * is_open, rate_end * is_open, pieces, index.curve_number
    )
