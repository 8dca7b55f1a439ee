"""Times as numbers of years, and the arithmetic of schedules where there are no dates."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from schemas.base import InputError, Length, Loc, Notice, Time, iso_date, tenor_years
from schemas.index import DayCount
from schemas.terms import MAX_PERIODS, RollDay

SAME_TIME = 1e-6  # years; half a minute
DAYS_A_YEAR = 365
LONGEST_ROLL = 4.5 / DAYS_A_YEAR  # years: dates this near may be one date, rolled in two ways


@functools.lru_cache(maxsize=256)
def years(length: Length) -> float:
    """A tenor, or a number of years, as a number of years."""
    number = tenor_years(length) if isinstance(length, str) else length
    if number is None:
        raise ValueError(f"{length!r} is not a tenor")
    return float(number)


def check_length(values: Sequence[object], expected: int, what: str, loc: Loc) -> None:
    """Refuses a list of the wrong length. `what` says how its entries are counted."""
    if len(values) != expected:
        raise InputError(loc, f"There are {len(values)} entries where {expected} are needed: {what}.")


def check_increasing(times: Array, written: Sequence[Time], loc: Loc) -> None:
    """Refuses times that are out of order or repeated. `written` has them as the request does, at `loc`."""
    out_of_order = np.flatnonzero(np.diff(times) < SAME_TIME)
    if len(out_of_order):
        k = int(out_of_order[0]) + 1
        raise InputError(
            (*loc, k), f"{written[k]} does not come after {written[k - 1]}. Sort the times, with no repeats."
        )


class Schedule(NamedTuple):
    """The dates that divide a leg into periods.

    bounds: [period + 1], rolled to business days. unrolled: [period + 1], the same before rolling.
    regular: the rolled dates of whole periods, which run on past a stub until they cover it.
    """

    bounds: Array
    unrolled: Array
    regular: Array


class Clock:
    """The date arithmetic of a market with no valuation date. `dates.DatedClock` does the same with real dates.

    Every day is a business day, there are no lags, and an accrual is a difference of times. All times, in and out, are
    years from today.

    horizon_slack: how far a model's horizon may pass a grid date and still stand for that date.
    settled: the time up to which a deal's payments are taken as made.
    """

    is_dated = False
    spot = 0.0
    horizon_slack = 0.0
    settled = 0.0

    def from_today(self, time: Time, loc: Loc) -> float:
        """A request's time, with a tenor counted from the valuation date."""
        if iso_date(time):
            raise InputError(loc, f"The date {time} needs a valuation_date to count from. Give one, or use years.")
        return years(time)

    def from_spot(self, time: Time, loc: Loc) -> float:
        """A request's `start`, `end` or `maturity`, with a tenor counted from spot. It is not yet rolled."""
        return self.from_today(time, loc)

    def expiry(self, time: Time, loc: Loc) -> float:
        """A request's `expiry`, `exercise` or `fixing`: counted from today, and rolled to a business day."""
        return self.from_today(time, loc)

    def after(self, start: float, length: Length, loc: Loc, times: int = 1, roll_day: RollDay = None) -> float:
        """The time that is so many lengths after `start`. It is not yet rolled."""
        return start + times * years(length)

    def rolled(self, time: float) -> float:
        """The business day that the roll convention moves a time to."""
        return time

    def all_rolled(self, times: Array) -> Array:
        """`rolled`, for each of the times."""
        return times

    def value_time(self, fixing: float) -> float:
        """The start of a rate that is fixed at that time: a spot lag later."""
        return fixing

    def value_times(self, fixings: Array) -> Array:
        """`value_time`, for each of the fixings."""
        return fixings

    def fixing_times(self, starts: Array) -> Array:
        """When the rates that start at those times are fixed: a spot lag earlier."""
        return starts

    def payment_times(self, ends: Array) -> Array:
        """When the periods that end at those times are paid: a payment lag later."""
        return ends

    def fixing_days(self, times: Array, days: int) -> Array:
        """The times so many fixing days later. For 0 days, the last fixing day on or before each time."""
        return times + days / DAYS_A_YEAR

    def days(self, start: float, end: float) -> Array:
        """The bounds [day + 1] of the overnight periods in a span: `start`, the fixing days between, and `end`."""
        return np.linspace(start, end, max(round((end - start) * DAYS_A_YEAR), 1) + 1)

    def accruals(self, starts: Array, ends: Array, day_count: DayCount | None) -> Array:
        """The year fraction from each start to its end."""
        return ends - starts

    def label(self, time: float) -> float | str:
        """A time as a request would write it."""
        return round(float(time), 9)

    def shown(self, time: float) -> str:
        """A time as a message would write it."""
        return f"{time:g} years"

    def dates(self, times: list[float]) -> Sequence[str | None]:
        """The date of each time, if there is a valuation date."""
        return [None] * len(times)

    def calendar_warnings(self, last_time: float, loc: Loc) -> list[Notice]:
        """A warning if that time is past the last year whose holidays are known."""
        return []

    def increasing(self, times: Sequence[Time], loc: Loc) -> Array:
        """A request's list of times from today, which must be in order."""
        values = np.array([self.from_today(time, (*loc, k)) for k, time in enumerate(times)])
        check_increasing(values, times, loc)
        return values

    def schedule(
        self, start: float, end: float, frequency: str, stub: str, loc: Loc, roll_day: RollDay = None
    ) -> Schedule:
        """The periods of that frequency between two unrolled times. `loc` is the path to what set the end.

        Whole periods are counted off from the end that is away from the stub.
        """
        first, last = self.rolled_span(start, end, loc)
        if (end - start) / years(frequency) > MAX_PERIODS:
            raise InputError(loc, f"This makes over {MAX_PERIODS:,} periods of {frequency}. Use a longer frequency.")
        unrolled, is_backward = self._regular_times(start, end, frequency, stub.endswith("front"), roll_day, loc)
        regular = self.all_rolled(unrolled)
        begin, stop = regular.searchsorted((first + SAME_TIME, last - SAME_TIME)).tolist()
        inside: slice | Indices = slice(begin, stop)
        if frequency[-1] in "DW":  # short periods can roll onto each other
            inside = begin + np.unique(regular[begin:stop], return_index=True)[1]
        if stub.startswith("long") and np.abs(regular - (first if is_backward else last)).min() > SAME_TIME:
            inside = np.arange(len(regular))[inside][slice(1, None) if is_backward else slice(-1)]
        return Schedule(
            bounds=np.concatenate([[first], regular[inside], [last]]),
            unrolled=np.concatenate([[start], unrolled[inside], [end]]),
            regular=regular,
        )

    def rolled_span(self, start: float, end: float, loc: Loc) -> tuple[float, float]:
        """A start and an end, both rolled, which must then be in order. `loc` is the path to what set the end."""
        first = self.rolled(start)
        last = self.rolled(end)
        if last >= first + SAME_TIME:
            return first, last
        if end < start + SAME_TIME:
            raise InputError(loc, f"The end, {self.shown(end)}, must come after the start, {self.shown(start)}.")
        raise InputError(
            loc,
            f"The start, {self.shown(start)}, and the end, {self.shown(end)}, both roll to the business day "
            f"{self.shown(last)}, which leaves no period. Give a later end, or another `roll`.",
        )

    def _regular_times(
        self, start: float, end: float, frequency: str, is_backward: bool, roll_day: RollDay, loc: Loc
    ) -> tuple[Array, bool]:
        """Increasing times, a period apart, that cover the span; and whether they were counted back from its end."""
        period = years(frequency)
        lengths = period * np.arange(math.ceil((end - start) / period) + 1, dtype=np.float64)
        return end - lengths[::-1] if is_backward else start + lengths, is_backward
