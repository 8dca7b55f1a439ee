"""The dates of one leg as it was booked: its periods, their accruals, and when each is paid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.calendars import joint_calendar
from engine.market.dates import DatedClock, whole_months
from engine.market.day_counts import thirty_e_360_isda
from engine.market.index import RateIndex
from engine.market.spans import Span, WrittenSpan, resolve_span
from engine.market.times import LONGEST_ROLL, SAME_TIME, Clock, Schedule, check_increasing, years
from schemas.base import InputError, Loc, Time
from schemas.index import CalendarName, CouponDayCount, Roll
from schemas.legs import BaseLeg
from schemas.terms import RollDay

_DATED_FIELDS = (
    "start_lag", "calendar", "roll", "start_roll", "end_roll", "payment_lag", "payment_calendar", "payment_roll"
)  # fmt: skip


class LegDates(NamedTuple):
    """A leg's schedule and payments.

    clock: the index's, with the leg's calendar and roll. frequency: None if the periods follow no rule.
    payments: [period]. groups: [period], the number of each one's payment; None if each is paid apart.
    end_loc: the path to what set the end.
    """

    clock: Clock
    frequency: str | None
    roll_day: RollDay
    schedule: Schedule
    payments: Array
    groups: Indices | None
    end_loc: Loc

    def accruals(self, starts: Array, ends: Array, day_count: CouponDayCount | None) -> Array:
        """The year fraction from each start to its end."""
        clock = self.clock
        if day_count == "ACT/ACT-ICMA":
            if self.frequency is None or whole_months(self.frequency) is None:
                msg = "ACT/ACT-ICMA counts in regular periods. Give a `frequency` in months, or another day count."
                raise InputError((*self.end_loc[:-1], "day_count"), msg)
            return years(self.frequency) * (self._periods_counted(ends) - self._periods_counted(starts))
        if day_count == "30E/360-ISDA":
            assert isinstance(clock, DatedClock)
            return thirty_e_360_isda(clock.all_days(starts), clock.all_days(ends), clock.day(self.schedule.bounds[-1]))
        return clock.accruals(starts, ends, day_count)

    def _periods_counted(self, times: Array) -> Array:
        """How many regular periods have passed by each time. Outside them, the nearest one sets the pace."""
        regular = self.schedule.regular
        places = regular[1:-1].searchsorted(times)
        return places + (times - regular[places]) / np.diff(regular)[places]


def with_conventions(index: RateIndex, calendar: list[CalendarName] | None, roll: Roll | None) -> Clock:
    """The index's clock, with that calendar and that roll convention where they are given."""
    clock = index.clock
    if not isinstance(clock, DatedClock) or (calendar is None and roll is None):
        return clock
    business_days = clock.calendar if calendar is None else joint_calendar(calendar, index.holidays)
    # These two never move a month's last day back, so a start on an earlier day is not a month's end.
    ends_on_last_day = roll in ("unadjusted", "following") and roll != clock.roll
    return replace(clock, calendar=business_days, roll=roll or clock.roll, ends_on_last_day=ends_on_last_day)


def refuse_without_dates(terms: object, names: tuple[str, ...], clock: Clock, loc: Loc) -> None:
    """Refuses the first of those fields that is set, unless the market has a valuation date."""
    given = [] if clock.is_dated else [name for name in names if getattr(terms, name)]
    if given:
        raise InputError((*loc, given[0]), f"A `{given[0]}` needs a valuation_date. Give one, or remove this.")


def rolled_times(clock: Clock, written: list[Time], loc: Loc) -> tuple[Array, Array]:
    """A list of times from spot, which must be in order: as they were given, and rolled."""
    unrolled = np.array([clock.from_spot(time, (*loc, k)) for k, time in enumerate(written)])
    rolled = clock.all_rolled(unrolled)
    check_increasing(rolled, written, loc)
    return unrolled, rolled


def resolve_leg_dates(
    leg: BaseLeg, index: RateIndex, usual_frequency: str, loc: Loc, usual_start: float | None = None
) -> LegDates:
    """The dates of the leg at `loc`. With no `start` it begins at `usual_start`, which by default is spot."""
    refuse_without_dates(leg, _DATED_FIELDS, index.clock, loc)
    clock = with_conventions(index, leg.calendar, leg.roll)
    frequency = None if leg.dates is not None or leg.frequency == "once" else leg.frequency or usual_frequency
    if leg.dates is not None:
        unrolled, bounds = rolled_times(clock, leg.dates, (*loc, "dates"))
        span = Span(unrolled[0], unrolled[-1], None, (*loc, "dates"))
        schedule = Schedule(bounds, unrolled, bounds)
    else:
        written = WrittenSpan(_written_start(leg, clock, loc), leg.end, leg.tenor, leg.roll_day)
        span = resolve_span(clock, written, [frequency or index.tenor, index.tenor], loc, usual_start)
        schedule = _schedule(leg, clock, span, frequency, loc)
    if leg.start_roll or leg.end_roll:
        schedule = _with_ends_rolled_apart(leg, index, schedule, span.end_loc)
    payments, groups = _payments(leg, index, schedule, frequency, loc)
    return LegDates(clock, frequency, span.roll_day, schedule, payments, groups, span.end_loc)


def _written_start(leg: BaseLeg, clock: Clock, loc: Loc) -> Time | None:
    if not (leg.start_lag and isinstance(clock, DatedClock)):
        return leg.start
    start = clock.spot if leg.start is None or leg.start == "spot" else clock.from_spot(leg.start, (*loc, "start"))
    return clock.label(clock.business_days(np.array([start]), leg.start_lag)[0])


def _schedule(leg: BaseLeg, clock: Clock, span: Span, frequency: str | None, loc: Loc) -> Schedule:
    if frequency is None:
        bounds = np.array(clock.rolled_span(span.start, span.end, span.end_loc))
        return Schedule(bounds, np.array([span.start, span.end]), bounds)
    if leg.first_regular_start is None and leg.last_regular_end is None:
        return clock.schedule(span.start, span.end, frequency, leg.stub, span.end_loc, span.roll_day)
    return _schedule_between_stubs(leg, clock, span, frequency, loc)


def _schedule_between_stubs(leg: BaseLeg, clock: Clock, span: Span, frequency: str, loc: Loc) -> Schedule:
    """Whole periods counted from a date on which a stub starts or ends, with those stubs added."""
    first, last = span.start, span.end
    for name in ("first_regular_start", "last_regular_end"):
        if getattr(leg, name) is not None:
            time = clock.from_spot(getattr(leg, name), (*loc, name))
            if not first <= time <= last:
                msg = f"{getattr(leg, name)} is not from {clock.shown(first)} to {clock.shown(last)}. Check the dates."
                raise InputError((*loc, name), msg)
            first, last = (time, last) if name == "first_regular_start" else (first, time)
    side = "front" if leg.first_regular_start is None else "back"
    stub = leg.stub if leg.stub.endswith(side) else f"short_{side}"

    def part(start: float, end: float, stub: str) -> Schedule | None:
        is_empty = clock.rolled(end) < clock.rolled(start) + SAME_TIME
        return None if is_empty else clock.schedule(start, end, frequency, stub, span.end_loc, leg.roll_day)

    clock.rolled_span(span.start, span.end, span.end_loc)
    front = part(span.start, first, "short_front")
    middle = part(first, last, stub)
    back = part(last, span.end, "short_back")
    unrolled = np.concatenate(
        [[span.start] * bool(front), middle.unrolled if middle else [first], [span.end] * bool(back)]
    )
    regular = np.unique(np.concatenate([schedule.regular for schedule in (front, middle, back) if schedule]).round(12))
    return Schedule(clock.all_rolled(unrolled), unrolled, regular)


def _with_ends_rolled_apart(leg: BaseLeg, index: RateIndex, schedule: Schedule, loc: Loc) -> Schedule:
    bounds = schedule.bounds.copy()
    for place, roll in ((0, leg.start_roll), (-1, leg.end_roll)):
        if roll is not None:
            bounds[place] = with_conventions(index, leg.calendar, roll).rolled(schedule.unrolled[place])
    if np.diff(bounds).min() < SAME_TIME:
        raise InputError(loc, "Once it is rolled, the first or the last period is empty. Use a long stub.")
    return schedule._replace(bounds=bounds)


def _payments(
    leg: BaseLeg, index: RateIndex, schedule: Schedule, frequency: str | None, loc: Loc
) -> tuple[Array, Indices | None]:
    """When each period is paid, and the number of its payment if some are paid together."""
    roll = leg.payment_roll or (None if leg.roll == "unadjusted" else leg.roll)
    clock = with_conventions(index, leg.payment_calendar or leg.calendar, roll)
    has_usual_lag = leg.pay_at == "end" and leg.payment_dates is None
    lag = leg.payment_lag
    if lag is None:
        lag = clock.payment_lag if has_usual_lag and isinstance(clock, DatedClock) else 0
    groups = None
    if leg.payment_dates is not None:
        unrolled, due = rolled_times(clock, leg.payment_dates, (*loc, "payment_dates"))
        if len(due) != len(schedule.bounds) - 1:
            groups = _groups_of_dates(np.maximum(unrolled, due), schedule, clock, (*loc, "payment_dates"))
            due = due[groups]
    else:
        # A lag counts from the period's own date, even a holiday. With none, the date before rolling is rolled.
        due = schedule.bounds if lag else schedule.unrolled
        due = due[:-1] if leg.pay_at == "start" else due[1:]
        if leg.payment_frequency is not None:
            groups = _groups_of_frequency(leg, schedule, frequency, clock, loc)
            due = due[np.searchsorted(groups, groups, "left") if leg.pay_at == "start" else _last_of(groups)]
        if not lag:
            due = clock.all_rolled(due)
    return clock.business_days(due, lag) if isinstance(clock, DatedClock) else due, groups


def _last_of(groups: Indices) -> Indices:
    """For each period, the number of the last period that is paid with it."""
    return np.searchsorted(groups, groups, "right") - 1


def _groups_of_dates(payments: Array, schedule: Schedule, clock: Clock, loc: Loc) -> Indices:
    """Each period is paid on the first of the dates that is not before its end."""
    ends = np.minimum(schedule.bounds, schedule.unrolled)[1:]
    groups = np.searchsorted(payments, ends - SAME_TIME)
    if groups[-1] == len(payments):
        msg = f"No date pays the last period, which ends on {clock.shown(ends[-1])}. Give one a period, or add one."
        raise InputError(loc, msg)
    unused = np.setdiff1d(np.arange(len(payments)), groups)
    if len(unused):
        raise InputError((*loc, int(unused[0])), "No period is left for this date to pay. Drop it.")
    return groups


def _groups_of_frequency(leg: BaseLeg, schedule: Schedule, frequency: str | None, clock: Clock, loc: Loc) -> Indices:
    count = len(schedule.bounds) - 1
    if leg.payment_frequency == "once" or count == 1:
        return np.zeros(count, np.intp)
    ratio = years(leg.payment_frequency or 0) / years(frequency) if frequency else 0.5
    if ratio < 1 or abs(ratio - round(ratio)) > 1e-9:
        msg = f"{leg.payment_frequency} is no multiple of the leg's `frequency`. Use one, or give `payment_dates`."
        raise InputError((*loc, "payment_frequency"), msg)
    size = round(ratio)
    groups = (np.arange(count) - _paid_bound(leg, schedule, size, clock, loc)) // size
    if leg.first_payment is not None:
        groups = np.maximum(groups, -1)
    return groups - groups[0]


def _paid_bound(leg: BaseLeg, schedule: Schedule, size: int, clock: Clock, loc: Loc) -> int:
    """The number of a bound on which a payment falls. The others fall every `size` bounds from it.

    Groups are counted from the end that is away from the stub, so any short group is the one that has the stub.
    """
    count = len(schedule.bounds) - 1

    def bound_at(name: str) -> int:
        time = clock.from_spot(getattr(leg, name), (*loc, name))
        misses = np.minimum(np.abs(schedule.unrolled - time), np.abs(schedule.bounds - time))
        if name == "first_payment" and misses[1:].min() > SAME_TIME:
            raise InputError((*loc, name), f"No period ends on {clock.shown(time)}. Give a period's end.")
        return int(misses.argmin())

    if leg.first_payment is not None:
        return bound_at("first_payment")
    if leg.first_regular_start is None and leg.last_regular_end is None:
        return count if leg.stub.endswith("front") else 0
    starts_whole, ends_whole = (np.abs(schedule.regular - schedule.bounds[k]).min() < LONGEST_ROLL for k in (0, -1))
    first = int(not starts_whole) if leg.first_regular_start is None else bound_at("first_regular_start")
    last = count - (not ends_whole) if leg.last_regular_end is None else bound_at("last_regular_end")
    if first == 0 and last == count:
        return count if leg.first_regular_start is None else 0
    if first == 0 or last == count:
        return 0 if first == 0 else count
    if (last - first) % size and count % size == 0:  # a stub at each end, which makes whole groups
        return 0
    return last if leg.first_regular_start is None else first
