"""Times as numbers of years, and the arithmetic of schedules where there are no dates."""

import math
from collections.abc import Sequence

import numpy as np

from engine.arrays import Array
from schemas.base import InputError, Length, Loc, Time, iso_date, tenor_years
from schemas.deals import MAX_PERIODS
from schemas.index import DayCount

SAME_TIME = 1e-6  # years; half a minute
DAYS_A_YEAR = 365


def years(length: Length) -> float:
    found = tenor_years(length) if isinstance(length, str) else length
    if found is None:
        raise ValueError(f"{length!r} is not a tenor")
    return float(found)


def check_length(values: Sequence[object], expected: int, what: str, loc: Loc) -> None:
    if len(values) != expected:
        raise InputError(loc, f"There are {len(values)} entries where {expected} are needed: {what}.")


class Clock:
    """Every day is a business day, there are no lags, and an accrual is a difference of times.

    All times, in and out, are years from today. `calendars.DatedClock` does the same with real dates.
    """

    is_dated = False
    spot = 0.0

    def from_today(self, time: Time, loc: Loc) -> float:
        if iso_date(time):
            raise InputError(loc, f"The date {time} needs a valuation_date to count from. Give one, or use years.")
        return years(time)

    def from_spot(self, time: Time, loc: Loc) -> float:
        """As `start`, `end` and `maturity` count. Not yet rolled."""
        return self.from_today(time, loc)

    def expiry(self, time: Time, loc: Loc) -> float:
        """As `expiry`, `exercise` and `fixing` count: from today, to a business day."""
        return self.from_today(time, loc)

    def after(self, start: float, length: Length, loc: Loc, times: int = 1) -> float:
        """Not yet rolled."""
        return start + times * years(length)

    def rolled(self, time: float) -> float:
        return time

    def value_time(self, fixing: float) -> float:
        """A spot lag later."""
        return fixing

    def fixing_times(self, starts: Array) -> Array:
        """A spot lag earlier."""
        return starts

    def payment_times(self, ends: Array) -> Array:
        return ends

    def fixing_days(self, times: Array, days: int) -> Array:
        """So many fixing days later; for 0, the last on or before each time."""
        return times + days / DAYS_A_YEAR

    def days(self, start: float, end: float) -> Array:
        """[day + 1]: `start`, the fixing days between, and `end`."""
        return np.linspace(start, end, max(round((end - start) * DAYS_A_YEAR), 1) + 1)

    def accruals(self, starts: Array, ends: Array, day_count: DayCount | None) -> Array:
        return ends - starts

    def label(self, time: float) -> float | str:
        """As a request would write it."""
        return round(float(time), 9)

    def shown(self, time: float) -> str:
        """As a message would."""
        return f"{time:g} years"

    def increasing(self, times: Sequence[Time], loc: Loc) -> Array:
        values = np.array([self.from_today(time, (*loc, k)) for k, time in enumerate(times)])
        for k in np.flatnonzero(np.diff(values) < SAME_TIME).tolist():
            raise InputError(
                (*loc, k + 1), f"{times[k + 1]} does not come after {times[k]}. Sort the times, with no repeats."
            )
        return values

    def schedule(self, start: float, end: float, frequency: str, stub: str, loc: Loc) -> Array:
        """[period + 1]: the rolled bounds of the periods. `loc` is the path to what set the end."""
        if self.rolled(end) < self.rolled(start) + SAME_TIME:
            msg = f"The end, {self.shown(end)}, must come after the start, {self.shown(start)}."
            raise InputError(loc, msg)
        if (end - start) / years(frequency) > MAX_PERIODS:
            raise InputError(loc, f"This makes over {MAX_PERIODS:,} periods of {frequency}. Use a longer frequency.")
        bounds, is_regular = self._short_stubbed(start, end, frequency, stub.endswith("front"))
        if stub.startswith("long") and not is_regular and len(bounds) > 2:
            return np.delete(bounds, 1 if stub.endswith("front") else -2)
        return bounds

    def _short_stubbed(self, start: float, end: float, frequency: str, at_front: bool) -> tuple[Array, bool]:
        """The bounds, and whether the period at the stub's end is a whole one."""
        period = years(frequency)
        count = max(math.ceil((end - start - SAME_TIME) / period), 1)
        whole = period * np.arange(count)
        bounds = np.append(start, end - whole[::-1]) if at_front else np.append(start + whole, end)
        return bounds, abs(end - start - count * period) <= SAME_TIME
