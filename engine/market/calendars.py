"""Business days. Each calendar's holidays are listed once, and the arithmetic is then a look-up in tables.

A day is a number: the days since 1 January 1970, as in NumPy's dates.
"""

import datetime
import functools
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from engine.arrays import Indices
from engine.market.holidays import DATE, TABLE_DATES, last_known_year, open_days
from engine.watch import Watcher, watcher
from schemas.index import CalendarName, Roll

Days = TypeVar("Days", int, Indices)

_EPOCH = datetime.date(1970, 1, 1).toordinal()
# Wide enough for the longest tenor, twice over, either side of any date that a request may give.
_FIRST_YEAR = 1500
_MONTH_STARTS = np.arange(f"{_FIRST_YEAR}-01", "2700-01", dtype="datetime64[M]").astype(DATE).astype(np.intp)
_SHORTEST_MONTH = 28
_WEDNESDAY = 2
_BYTES_A_CALENDAR = 2_100_000  # with the table of one roll convention
_TABLE_DAYS = TABLE_DATES.astype(np.intp)
_FIRST_TABLE_DAY = int(_TABLE_DAYS[0])


def day_of(date: str) -> int:
    """The number of a day that is written as year-month-day."""
    return datetime.date.fromisoformat(date).toordinal() - _EPOCH


def date_of(day: int) -> datetime.date:
    """The date of a day's number."""
    return datetime.date.fromordinal(_EPOCH + day)


@functools.lru_cache(maxsize=1 << 15)
def written_date(day: int) -> str:
    """A day as year-month-day. A book's results write the same few thousand over and over."""
    return date_of(day).isoformat()


def month_of(days: Days) -> Days:
    """The month that each day is in, counted from January 1500."""
    if isinstance(days, int):
        date = date_of(days)
        return 12 * (date.year - _FIRST_YEAR) + date.month - 1
    return _MONTH_STARTS.searchsorted(days, "right") - 1


def day_of_month(days: Days) -> Days:
    """Each day's place in its month, from 1 to 31."""
    if isinstance(days, int):
        return date_of(days).day
    return days - _MONTH_STARTS[month_of(days)] + 1


def day_in_month(months: Days, day: int) -> Days:
    """That day of each month, or the month's last if it is too short."""
    if day <= _SHORTEST_MONTH:
        return _MONTH_STARTS[months] + (day - 1)
    return np.minimum(_MONTH_STARTS[months] + day, _MONTH_STARTS[months + 1]) - 1


def weekday(days: Days) -> Days:
    """Each day's place in its week, from 0 for Monday."""
    return (days + 3) % 7


def third_wednesday(months: Days) -> Days:
    """The IMM date of each month."""
    earliest = day_in_month(months, 15)
    return earliest + (_WEDNESDAY - weekday(earliest)) % 7


class KnownUntil(NamedTuple):
    """The last year for which a calendar has all its holidays."""

    year: int
    name: CalendarName


class Calendar:
    """The days that are business days in all of some centres, less any extra holidays.

    corrected: False takes QuantLib's holidays as they are.
    """

    def __init__(self, names: Sequence[CalendarName], extra_holidays: Sequence[str], corrected: bool) -> None:
        self.names = tuple(names)
        self._definition = (tuple(names), tuple(extra_holidays), corrected)
        is_open = np.logical_and.reduce([open_days(name, corrected) for name in names])
        is_open[np.array(extra_holidays, DATE).astype(np.intp) - _FIRST_TABLE_DAY] = False
        self._business_days = _TABLE_DAYS[is_open]
        # For each day, the places among those of the last one on or before it, and of the first on or after it.
        self._preceding = np.cumsum(is_open, dtype=np.int32) - 1
        self._following = self._preceding + ~is_open
        self._rolled_days: dict[Roll, Indices] = {}
        last_extra_year = int(max(extra_holidays, default="0")[:4])
        limits = [KnownUntil(max(year, last_extra_year), name) for name in names if (year := last_known_year(name))]
        self.known_until = min(limits, default=None)

    def __reduce__(self) -> tuple[Any, ...]:
        return joint_calendar, self._definition  # the tables are large, and quickly made again

    def rolled(self, days: Days, roll: Roll) -> Days:
        """Each day, moved to a business day by that convention."""
        if roll == "unadjusted":
            return days
        if roll not in self._rolled_days:
            self._rolled_days[roll] = self._rolled_table(roll)
        return _look_up(self._rolled_days[roll], days - _FIRST_TABLE_DAY)

    def advanced(self, days: Days, count: int, roll: Roll = "following") -> Days:
        """The business day that is `count` after each day, or before it if negative. A count of 0 rolls the day."""
        if count == 0:
            return self.rolled(days, roll)
        places = _look_up(self._preceding if count > 0 else self._following, days - _FIRST_TABLE_DAY)
        return _look_up(self._business_days, places + count)

    def between(self, first: int, last: int) -> Indices:
        """The business days from `first` to `last`, both included."""
        first_place = self._following[first - _FIRST_TABLE_DAY]
        return self._business_days[first_place : self._preceding[last - _FIRST_TABLE_DAY] + 1]

    def is_month_end(self, day: int) -> bool:
        """Whether the month has no business day after this one."""
        return day_of_month(day) > 20 and day_of_month(self.advanced(day, 1)) < day_of_month(day)

    def _rolled_table(self, roll: Roll) -> Indices:
        following = _look_up(self._business_days, self._following)
        preceding = _look_up(self._business_days, self._preceding)
        usual, other = (following, preceding) if roll.endswith("following") else (preceding, following)
        if roll.startswith("modified"):
            moved = np.flatnonzero(usual != _TABLE_DAYS)
            leaves_month = moved[month_of(usual[moved]) != month_of(_TABLE_DAYS[moved])]
            usual[leaves_month] = other[leaves_month]
        return usual


def _look_up(table: Any, places: Any) -> Any:
    """The entries at one place or many. A schedule's spare dates may lie past a table's ends, and then take those."""
    return table.take(places, mode="clip") if isinstance(places, np.ndarray) else table.item(places)


def joint_calendar(
    names: Sequence[CalendarName], extra_holidays: Sequence[str] = (), corrected: bool = True
) -> Calendar:
    """The calendar of those centres. The last few that were asked for are kept, and any in use is shared."""
    return _kept_calendar(tuple(sorted(set(names))), tuple(extra_holidays), corrected)


@functools.lru_cache(maxsize=24)
def _kept_calendar(names: tuple[CalendarName, ...], extra_holidays: tuple[str, ...], corrected: bool) -> Calendar:
    definition = (names, extra_holidays, corrected)
    calendar = _calendars_in_use.get(definition)
    if calendar is None:
        watcher().reserve(_BYTES_A_CALENDAR, ("deals",), "Use fewer different calendars in one request.")
        calendar = _calendars_in_use[definition] = Calendar(*definition)
        # Most deals keep only their dates, so a book may go through many more calendars than it ever holds.
        weakref.finalize(calendar, _release, weakref.ref(watcher()))
    return calendar


def _release(reserver: "weakref.ref[Watcher]") -> None:
    if observer := reserver():
        observer.release(_BYTES_A_CALENDAR)


_calendars_in_use: weakref.WeakValueDictionary[tuple[Any, ...], Calendar] = weakref.WeakValueDictionary()
