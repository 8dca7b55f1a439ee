"""The date arithmetic of a market with a valuation date: rolls, lags, day counts and schedules."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array, Indices
from engine.market.calendars import (
    Calendar,
    Days,
    date_of,
    day_in_month,
    day_of,
    day_of_month,
    joint_calendar,
    month_of,
    third_wednesday,
    written_date,
)
from engine.market.day_counts import year_fractions
from engine.market.times import DAYS_A_YEAR, Clock
from schemas.base import FIRST_YEAR, LAST_YEAR, InputError, Length, Loc, Notice, Time
from schemas.index import DayCount, Roll
from schemas.terms import RollDay

_DAYS_IN = {"D": 1, "W": 7}
_MONTHS_IN = {"M": 1, "Y": 12}
_IMM_ROLLS = ("imm", "imm_cad")
_DAYS_A_MONTH = 365.25 / 12
_FIRST_DAY = day_of(f"{FIRST_YEAR}-01-01")
_LAST_DAY = day_of(f"{LAST_YEAR}-12-31")


@functools.lru_cache(maxsize=256)
def whole_months(length: Length) -> int | None:
    """A length as a number of months. None if it is in days or weeks, or is years that make no whole months."""
    if isinstance(length, str):
        return int(length[:-1]) * _MONTHS_IN[length[-1]] if length[-1] in _MONTHS_IN else None
    return round(12 * length) if abs(12 * length - round(12 * length)) < 1e-6 else None


def _whole_days(length: Length) -> int:
    return int(length[:-1]) * _DAYS_IN[length[-1]] if isinstance(length, str) else round(length * DAYS_A_YEAR)


def roll_dates(months: Days, roll_day: RollDay) -> Days:
    """The roll day of each month, before any move off a holiday."""
    if isinstance(roll_day, int):
        return day_in_month(months, roll_day)
    if roll_day == "eom":
        return day_in_month(months, 31)
    if roll_day == "imm":
        return third_wednesday(months)
    # The last trading day of the Canadian bankers' acceptance future.
    in_london = joint_calendar(["UK"]).advanced(third_wednesday(months), -2)
    return joint_calendar(["CANADA"]).rolled(in_london, "preceding")


@dataclass(frozen=True)
class DatedClock(Clock):
    """A clock whose times are ACT/365F years from the valuation date. A leg's own conventions `replace` its fields.

    today: the valuation date, as `calendars` numbers days. The lags are in business days.
    ends_on_last_day: whether a month's end is its last day alone, and not also its last business day.
    booked: when the deals were written. Their tenors and numbers of years count from then, as `spot` then must too.
    """

    today: int
    calendar: Calendar
    fixing_calendar: Calendar
    roll: Roll
    end_of_month: bool
    spot_lag: int
    payment_lag: int
    spot: float = 0.0
    horizon_slack: float = 0.0
    ends_on_last_day: bool = False
    booked: float = 0.0
    settled: float = 0.0

    is_dated = True

    def with_spot(self, loc: Loc) -> Self:
        """This clock with its spot date set. `loc` is the path to the valuation date.

        On a holiday, spot is that of the last business day, whose closing quotes the market holds. A model that was
        stored with the grid of a later spot date has a horizon a few days past its last grid date, hence the slack.
        """
        self._check_range(self.today, loc)
        is_holiday = self.fixing_calendar.rolled(self.today, "following") != self.today
        return replace(self, spot=self.value_time(0.0), horizon_slack=6 / DAYS_A_YEAR if is_holiday else 0.0)

    def day(self, time: float) -> int:
        """The day on which a time falls."""
        return self.today + round(float(time) * DAYS_A_YEAR)

    def time(self, day: int) -> float:
        """The time of a day."""
        return int(day - self.today) / DAYS_A_YEAR

    def all_days(self, times: Array) -> Indices:
        """`day`, for each of the times."""
        return np.rint(times * DAYS_A_YEAR).astype(np.intp) + self.today

    def all_times(self, days: Indices) -> Array:
        """`time`, for each of the days."""
        return (days - self.today) / DAYS_A_YEAR

    @override
    def from_today(self, time: Time, loc: Loc) -> float:
        if not isinstance(time, str):
            self._check_range(self.day(time), loc)
            return self.time(self.day(time) + self.day(self.booked) - self.today) if self.booked else time
        if "-" in time:
            return self.time(self._check_range(day_of(time), loc))
        return self.after(self.booked, time, loc, roll_day=int(day_of_month(self.day(self.booked))))

    @override
    def from_spot(self, time: Time, loc: Loc) -> float:
        if isinstance(time, str) and "-" not in time:
            return self.after(self.spot, time, loc)
        return self.time(self.day(self.from_today(time, loc)))

    @override
    def expiry(self, time: Time, loc: Loc) -> float:
        return self.rolled(self.from_today(time, loc))

    @override
    def after(self, start: float, length: Length, loc: Loc, times: int = 1, roll_day: RollDay = None) -> float:
        """The time that is so many lengths after `start`. It is not yet rolled.

        A number of years is taken in months if it is whole in them, and otherwise in days. Months lead to the
        `roll_day`: by default the start's own day, or from one month's end to another under the end-of-month rule.
        """
        day = self.day(start)
        months = whole_months(length)
        if months is None:
            return self.time(self._check_range(day + times * _whole_days(length), loc))
        if months * times == 0:
            return self.time(day)
        month = month_of(day) + months * times
        self._check_range(day_in_month(month, 1), loc)
        if roll_day is None and self.keeps_to_month_ends(start):
            last = roll_dates(month, "eom")
            end = (
                last if self.roll == "unadjusted" or self.ends_on_last_day else self.calendar.rolled(last, "preceding")
            )
        else:
            end = roll_dates(month, roll_day or int(day_of_month(day)))
        return self.time(end)

    def keeps_to_month_ends(self, start: float) -> bool:
        """Whether the end-of-month rule holds for months that are counted from this time."""
        day = self.day(start)
        return self.end_of_month and (
            day_of_month(day + 1) == 1 if self.ends_on_last_day else self.calendar.is_month_end(day)
        )

    @override
    def rolled(self, time: float) -> float:
        return self.time(self.calendar.rolled(self.day(time), self.roll))

    @override
    def all_rolled(self, times: Array) -> Array:
        return self.all_times(self.calendar.rolled(self.all_days(times), self.roll))

    @override
    def value_time(self, fixing: float) -> float:
        return self.time(self._value_days(self.day(fixing)))

    @override
    def value_times(self, fixings: Array) -> Array:
        return self.all_times(self._value_days(self.all_days(fixings)))

    @override
    def fixing_times(self, starts: Array) -> Array:
        return self.fixing_days(starts, -self.spot_lag)

    @override
    def payment_times(self, ends: Array) -> Array:
        return self.business_days(ends, self.payment_lag)

    def business_days(self, times: Array, days: int) -> Array:
        """The times so many business days later. For 0 days, the first business day on or after each time."""
        return self.all_times(self.calendar.advanced(self.all_days(times), days))

    @override
    def fixing_days(self, times: Array, days: int) -> Array:
        return self.all_times(self.fixing_calendar.advanced(self.all_days(times), days, "preceding"))

    @override
    def days(self, start: float, end: float) -> Array:
        inside = self.fixing_calendar.between(self.day(start) + 1, self.day(end) - 1)
        return np.concatenate([[start], self.all_times(inside), [end]])

    @override
    def accruals(self, starts: Array, ends: Array, day_count: DayCount | None) -> Array:
        if day_count == "ACT/360":  # as below, but a book asks this thousands of times
            return np.rint((ends - starts) * DAYS_A_YEAR) / 360
        return year_fractions(self.all_days(starts), self.all_days(ends), day_count or "ACT/365F")

    @override
    def label(self, time: float) -> str:
        return written_date(self.day(time))

    @override
    def shown(self, time: float) -> str:
        return written_date(self.day(time))

    @override
    def dates(self, times: list[float]) -> list[str]:
        return [written_date(self.today + round(time * DAYS_A_YEAR)) for time in times]

    @override
    def calendar_warnings(self, last_time: float, loc: Loc) -> list[Notice]:
        limits = [calendar.known_until for calendar in (self.calendar, self.fixing_calendar) if calendar.known_until]
        if not limits or date_of(self.day(last_time)).year <= min(limits).year:
            return []
        year, name = min(limits)
        msg = (
            f"The calendar {name} has its lunar holidays only until {year}, but dates run to {self.shown(last_time)}. "
            "Later dates may be a day or more out. List the later holidays in the index's `holidays`."
        )
        return [Notice(type="calendar_incomplete", msg=msg, loc=list(loc))]

    def roll_month(self, time: float, roll_day: RollDay) -> int | None:
        """The month whose roll day is this time, before or after both are rolled. None if there is no such month."""
        day = self.day(time)
        rolled = self.calendar.rolled(day, self.roll)
        own_month = int(month_of(day))
        for month in (own_month, own_month + (1 if day_of_month(day) > 15 else -1)):
            if self.calendar.rolled(roll_dates(month, roll_day), self.roll) == rolled:
                return month
        return None

    @override
    def _regular_times(
        self, start: float, end: float, frequency: str, is_backward: bool, roll_day: RollDay, loc: Loc
    ) -> tuple[Array, bool]:
        first = self.day(start)
        last = self.day(end)
        months = whole_months(frequency)
        if months is None:
            if roll_day is not None:
                msg = f"Periods of {frequency} do not keep to a day of the month. Remove this, or count in months."
                raise InputError((*loc[:-1], "roll_day"), msg)
            lengths = _whole_days(frequency) * np.arange((last - first) // _whole_days(frequency) + 2)
            return self.all_times(last - lengths[::-1] if is_backward else first + lengths), is_backward
        lengths = months * np.arange(int((last - first) / _DAYS_A_MONTH + 1) // months + 2)
        if roll_day is None:
            anchor = last if is_backward else first
            is_month_ends = self.keeps_to_month_ends(start) and (not is_backward or self.keeps_to_month_ends(end))
            regular_months = month_of(anchor) + (-lengths if is_backward else lengths)
            days = roll_dates(regular_months, "eom" if is_month_ends else int(day_of_month(anchor)))
            if is_month_ends:  # the start and the end may be their months' last business days, and not their last days
                days[regular_months == month_of(first)] = first
                days[0] = anchor
        elif roll_day in _IMM_ROLLS and not any(self.roll_month(time, roll_day) for time in (start, end)):
            # The start and the end stand for their own months' IMM dates, as in QuantLib's third Wednesday rule.
            regular_months = month_of(last) - lengths if is_backward else month_of(first) + lengths
            days = roll_dates(regular_months, roll_day)
            days[regular_months == month_of(first)] = first
            days[regular_months == month_of(last)] = last
            days[0] = last if is_backward else first
        else:
            anchor_month, is_backward = self._anchor_on_roll_day(start, end, is_backward, roll_day, loc)
            days = roll_dates(anchor_month + (-lengths if is_backward else lengths), roll_day)
        return self.all_times(days[::-1] if is_backward else days), is_backward

    def _anchor_on_roll_day(
        self, start: float, end: float, is_backward: bool, roll_day: RollDay, loc: Loc
    ) -> tuple[int, bool]:
        """The month to count periods from, and whether it is the end's. The stub goes where the roll day is missed."""
        for from_end in (is_backward, not is_backward):
            month = self.roll_month(end if from_end else start, roll_day)
            if month is not None:
                return month, from_end
        raise InputError(
            (*loc[:-1], "roll_day"),
            f"Neither the start, {self.shown(start)}, nor the end, {self.shown(end)}, falls on the roll day "
            f"{roll_day}. Move one of them; or for a stub at each end, use a `legs` deal with `first_regular_start`.",
        )

    def _value_days(self, fixings: Days) -> Days:
        return self.calendar.rolled(self.fixing_calendar.advanced(fixings, self.spot_lag), "following")

    def _check_range(self, day: int, loc: Loc) -> int:
        if not _FIRST_DAY <= day <= _LAST_DAY:
            raise InputError(loc, f"This falls outside the calendars, which run from {FIRST_YEAR} to {LAST_YEAR}.")
        return day
