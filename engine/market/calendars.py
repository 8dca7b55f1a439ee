"""Real dates, through QuantLib's calendars, day counts and schedules. Its evaluation date is never read or set."""

import datetime
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from engine.arrays import Array
from engine.market.times import DAYS_A_YEAR, Clock
from schemas.base import InputError, Length, Loc, Time, iso_date
from schemas.index import CalendarName, DayCount, Roll

_CALENDARS: dict[CalendarName, Callable[[], Any]] = {
    "TARGET": ql.TARGET,
    "US-SOFR": lambda: ql.UnitedStates(ql.UnitedStates.SOFR),
    "US-SETTLEMENT": lambda: ql.UnitedStates(ql.UnitedStates.Settlement),
    "US-GOVERNMENT-BOND": lambda: ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "UK": lambda: ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
    "JAPAN": ql.Japan,
    "SWITZERLAND": ql.Switzerland,
    "AUSTRALIA": ql.Australia,
    "CANADA": ql.Canada,
    "CZECHIA": ql.CzechRepublic,
    "DENMARK": ql.Denmark,
    "HONG-KONG": ql.HongKong,
    "MEXICO": ql.Mexico,
    "NEW-ZEALAND": ql.NewZealand,
    "NORWAY": ql.Norway,
    "POLAND": ql.Poland,
    "SINGAPORE": ql.Singapore,
    "SOUTH-AFRICA": ql.SouthAfrica,
    "SWEDEN": ql.Sweden,
    "WEEKENDS": ql.WeekendsOnly,
}
_ROLLS: dict[Roll, int] = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}
_DAY_COUNTS: dict[DayCount | None, Any] = {
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
_UNITS = {"D": ql.Days, "W": ql.Weeks, "M": ql.Months, "Y": ql.Years}
_EPOCH = datetime.date(1899, 12, 30).toordinal()  # of QuantLib's serial numbers
_FIRST_YEAR, _LAST_YEAR = 1950, 2190  # well within QuantLib's range, so that lags and rolls stay in it


def _serial(date: str) -> int:
    return datetime.date.fromisoformat(date).toordinal() - _EPOCH


def joint_calendar(names: Sequence[CalendarName], holidays: Sequence[str]) -> Any:
    """Extra holidays go in a calendar of their own: adding them to a named one would change it for every request."""
    joint = ql.BespokeCalendar("extra holidays")
    for date in holidays:
        joint.addHoliday(ql.Date(_serial(date)))
    for name in names:
        joint = ql.JointCalendar(joint, _CALENDARS[name]())
    return joint


class DatedClock(Clock):
    """A time is ACT/365F years from the valuation date."""

    is_dated = True

    def __init__(
        self,
        today: str,
        calendar: Any,
        fixing_calendar: Any,
        roll: Roll,
        end_of_month: bool,
        lags: tuple[int, int],
        loc: Loc,
    ) -> None:
        """lags: the spot lag and the payment lag, in business days. loc: the path to `today`."""
        self._today = _serial(today)
        self._calendar, self._fixing_calendar = calendar, fixing_calendar
        self._roll, self._end_of_month = _ROLLS[roll], end_of_month
        self._spot_lag, self._payment_lag = lags
        self._advanced: dict[tuple[bool, int, float], float] = {}
        self._checked(0.0, loc)
        self.spot = self.value_time(self._time(fixing_calendar.adjust(self._date(0.0))))

    def from_today(self, time: Time, loc: Loc) -> float:
        if not isinstance(time, str):
            return self._checked(time, loc)
        if iso_date(time):
            return self._checked((_serial(time) - self._today) / DAYS_A_YEAR, loc)
        return self._plus(0.0, int(time[:-1]), time[-1], loc)

    def from_spot(self, time: Time, loc: Loc) -> float:
        if isinstance(time, str) and not iso_date(time):
            return self.after(self.spot, time, loc)
        return round(self.from_today(time, loc) * DAYS_A_YEAR) / DAYS_A_YEAR

    def expiry(self, time: Time, loc: Loc) -> float:
        return self.rolled(self.from_today(time, loc))

    def after(self, start: float, length: Length, loc: Loc, times: int = 1) -> float:
        """A number of years is taken in months if it is whole in them, and otherwise in days."""
        if isinstance(length, str):
            count, unit = int(length[:-1]), length[-1]
        elif abs(12 * length - round(12 * length)) < 1e-6:
            count, unit = round(12 * length), "M"
        else:
            count, unit = round(length * DAYS_A_YEAR), "D"
        end = self._plus(start, count * times, unit, loc)
        if count * times and self._stays_on_month_ends(start, unit):
            month_end = ql.Date.endOfMonth if self._roll == ql.Unadjusted else self._calendar.endOfMonth
            return self._time(month_end(self._date(end)))
        return end

    def rolled(self, time: float) -> float:
        return self._time(self._calendar.adjust(self._date(time), self._roll))

    def value_time(self, fixing: float) -> float:
        return self._time(
            self._calendar.adjust(self._fixing_calendar.advance(self._date(fixing), self._spot_lag, ql.Days))
        )

    def fixing_times(self, starts: Array) -> Array:
        return self.fixing_days(starts, -self._spot_lag)

    def payment_times(self, ends: Array) -> Array:
        return self._advance(ends, self._payment_lag, is_fixing=False)

    def fixing_days(self, times: Array, days: int) -> Array:
        return self._advance(times, days, is_fixing=True)

    def days(self, start: float, end: float) -> Array:
        inside = [self._time(day) for day in self._fixing_calendar.businessDayList(self._date(start), self._date(end))]
        return np.unique([start, *inside, end])

    def accruals(self, starts: Array, ends: Array, day_count: DayCount | None) -> Array:
        if (counter := _DAY_COUNTS.get(day_count)) is None:
            return np.round((ends - starts) * DAYS_A_YEAR) / (360 if day_count == "ACT/360" else 365)
        pairs = zip(starts.tolist(), ends.tolist(), strict=True)
        return np.array([counter.yearFraction(self._date(start), self._date(end)) for start, end in pairs])

    def label(self, time: float) -> str:
        return datetime.date.fromordinal(_EPOCH + self._today + round(time * DAYS_A_YEAR)).isoformat()

    def shown(self, time: float) -> str:
        return self.label(time)

    def _short_stubbed(self, start: float, end: float, frequency: str, at_front: bool) -> tuple[Array, bool]:
        schedule = ql.Schedule(
            self._date(start),
            self._date(end),
            ql.Period(int(frequency[:-1]), _UNITS[frequency[-1]]),
            self._calendar,
            self._roll,
            self._roll,
            ql.DateGeneration.Backward if at_front else ql.DateGeneration.Forward,
            self._stays_on_month_ends(start, frequency[-1]),
        )
        bounds = np.unique([self._time(date) for date in schedule.dates()])
        return bounds, bool(schedule.isRegular(1 if at_front else len(schedule) - 1))

    def _stays_on_month_ends(self, start: float, unit: str) -> bool:
        return self._end_of_month and unit in "MY" and self._calendar.isEndOfMonth(self._date(start))

    def _advance(self, times: Array, days: int, is_fixing: bool) -> Array:
        """Remembered, since a book asks for the same dates over and over."""
        calendar, roll = (self._fixing_calendar, ql.Preceding) if is_fixing else (self._calendar, ql.Following)
        for time in times.tolist():
            if (is_fixing, days, time) not in self._advanced:
                self._advanced[is_fixing, days, time] = self._time(
                    calendar.advance(self._date(time), days, ql.Days, roll)
                )
        return np.array([self._advanced[is_fixing, days, time] for time in times.tolist()])

    def _plus(self, start: float, count: int, unit: str, loc: Loc) -> float:
        self._checked(start + count * {"D": 1, "W": 7, "M": 30.4, "Y": 365}[unit] / DAYS_A_YEAR, loc)
        return self._time(self._date(start) + ql.Period(count, _UNITS[unit]))

    def _checked(self, time: float, loc: Loc) -> float:
        if not _FIRST_YEAR <= 1900 + (self._today + time * DAYS_A_YEAR) / 365.25 <= _LAST_YEAR:
            raise InputError(loc, f"This falls outside the calendars, which run from {_FIRST_YEAR} to {_LAST_YEAR}.")
        return time

    def _date(self, time: float) -> Any:
        return ql.Date(self._today + round(time * DAYS_A_YEAR))

    def _time(self, date: Any) -> float:
        return int(date.serialNumber() - self._today) / DAYS_A_YEAR
