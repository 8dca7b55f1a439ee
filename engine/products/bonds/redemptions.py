"""The dates on which a bond may be called or put, and what it then pays."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.index import RateIndex
from engine.market.times import LONGEST_ROLL, SAME_TIME, check_increasing, years
from engine.products.bonds.coupons import BondCoupons
from engine.products.legs.exercise_dates import business_days_later
from engine.products.legs.exercises import accrued_leg
from engine.products.legs.leg import KnownLeg
from engine.products.legs.rights import ExerciseDate
from engine.products.legs.short_forms import owner_of
from engine.products.product import Owner
from engine.watch import watched
from schemas import deals
from schemas.base import InputError, Loc
from schemas.terms import MAX_PERIODS


class Redemptions(NamedTuple):
    """A bond's puts and its calls, past ones too, each in order of time."""

    puts: list[ExerciseDate]
    calls: list[ExerciseDate]

    @property
    def dates(self) -> list[ExerciseDate]:
        """Both kinds in order of time. On one date the holder's put comes first."""
        return sorted([*self.puts, *self.calls], key=lambda date: date.effective_time)


def resolve_redemptions(deal: deals.Bond, coupons: BondCoupons, market_index: RateIndex, loc: Loc) -> Redemptions:
    """The calls and puts of the bond at `loc`."""

    def dates_of(name: str, owner_if_long: Owner) -> list[ExerciseDate]:
        if not getattr(deal, name):
            return []
        owner = owner_of(coupons.notionals, owner_if_long, loc)
        return [
            _exercise_date(coupons, time, price, owner, deal.notice, market_index)
            for time, price in watched(list(_times_and_prices(deal, name, coupons, (*loc, name))))
        ]

    return Redemptions(dates_of("puts", Owner.US), dates_of("calls", Owner.COUNTERPARTY))


def _times_and_prices(deal: deals.Bond, name: str, coupons: BondCoupons, loc: Loc) -> Iterator[tuple[float, float]]:
    """The rolled time and the price of each date of the list of that name, less those that can change nothing."""
    entries: Sequence[deals.Redemption] = getattr(deal, name)
    clock = coupons.strips[0].dates.clock
    periods = coupons.periods
    unrolled = [clock.from_spot(entry.at, (*loc, k, "at")) for k, entry in enumerate(entries)]
    times = _rolled(np.array(unrolled), coupons)
    check_increasing(times, [entry.at for entry in entries], loc)
    maturity = float(periods.ends[-1])
    dates_left = MAX_PERIODS
    for k, (entry, time) in enumerate(zip(entries, times.tolist(), strict=True)):
        # Vendors list a last call at par on the maturity date, and calls that are long past.
        is_no_better = entry.price >= deal.redemption if name == "calls" else entry.price <= deal.redemption
        if is_no_better and maturity - SAME_TIME < time < max(maturity, periods.payments[-1]) + SAME_TIME:
            continue
        is_past = time < min(periods.starts[0], 0.0)
        if not is_past and not periods.starts[0] - SAME_TIME < time < maturity - SAME_TIME:
            life = f"from {clock.shown(periods.starts[0])} until before {clock.shown(maturity)}"
            raise InputError((*loc, k, "at"), f"{entry.at} is not in the bond's life, {life}. Drop it.")
        own_times = np.array([time])
        if entry.every is not None:
            stop = min([maturity, *times[k + 1 : k + 2]])
            own_times = _repeated(entry, entry.every, unrolled[k], stop, dates_left, coupons, (*loc, k))
        dates_left -= len(own_times)
        for own_time in own_times[own_times > periods.starts[0] - SAME_TIME].tolist():
            yield own_time, entry.price


def _repeated(
    entry: deals.Redemption, every: str, first: float, stop: float, dates_left: int, coupons: BondCoupons, loc: Loc
) -> Array:
    """The rolled times of an entry that repeats from `first`, until before `stop`."""
    clock = coupons.strips[0].dates.clock
    last = stop - 2 * SAME_TIME
    if entry.until is not None:
        until = clock.from_spot(entry.until, (*loc, "until"))
        if until < first:
            raise InputError((*loc, "until"), f"{entry.until} is before `at`, {clock.shown(first)}. Give a later date.")
        last = min(last, float(_rolled(np.array([until]), coupons)[0]))
    count = math.floor((last + LONGEST_ROLL - first) / years(every)) + 1
    if count > dates_left:
        raise InputError((*loc, "every"), f"This makes over {MAX_PERIODS:,} dates. Space them wider.")
    unrolled = np.array([clock.after(first, every, (*loc, "every"), k) for k in range(max(count, 1))])
    if clock.is_dated and every[-1] in "MY":
        # A short month or a holiday may have moved the first date off the coupons' day, which the others keep to.
        coupon_dates = np.concatenate([strip.dates.schedule.unrolled for strip in coupons.strips])
        nearest = coupon_dates[np.searchsorted((coupon_dates[1:] + coupon_dates[:-1]) / 2, unrolled[1:])]
        unrolled[1:] = np.where(np.abs(nearest - unrolled[1:]) < LONGEST_ROLL, nearest, unrolled[1:])
    times = np.unique(_rolled(unrolled, coupons))
    return times[times < last + SAME_TIME]


def _rolled(times: Array, coupons: BondCoupons) -> Array:
    """Each time, rolled as the coupon that is then running is."""
    return np.array([coupons.strip_at(time).dates.clock.rolled(time) for time in times.tolist()])


def _exercise_date(
    coupons: BondCoupons, effective: float, price: float, owner: Owner, notice: int, market_index: RateIndex
) -> ExerciseDate:
    """A redemption at that time. On a coupon date it is paid with the coupon, and otherwise with what has accrued."""
    periods = coupons.periods
    row = int(periods.ends.searchsorted(effective + SAME_TIME))
    strip, own_row = coupons.locate(row)
    is_running = effective > periods.starts[row] + SAME_TIME
    payment = strip.business_days(np.array([effective])) if is_running or not row else periods.payments[row - 1 : row]
    time = min(float(business_days_later(strip.dates.clock, np.array([effective]), -notice)[0]), float(payment[0]))
    repayment = KnownLeg.of_amounts("principal", payment, price * coupons.notionals[row : row + 1])
    accrued = [accrued_leg(strip, own_row, effective, market_index)] if is_running and time >= 0 else []
    return ExerciseDate(time, effective, owner, [repayment], accrued)
