"""A history's tables: the days that they share, and their changes at the tenors that today's market has."""

import datetime
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.watch import watched
from schemas.base import InputError, Loc, Notice
from schemas.history import History, label_years
from schemas.pricing import MAX_SCENARIOS

_LONGEST_GAP = 7  # calendar days between two days of a daily history
_QUIET_EXTRAPOLATION = 1.1  # years

# By date, and then by the name of a series.
Levels = dict[str, dict[str, float]]


class Table(NamedTuple):
    """One history on the days in use. points: [series, axis], in years and in order. levels: [day, series], or NaN."""

    loc: Loc
    points: Array
    levels: Array

    def changes(self, days: int, at: Array, dates: Sequence[str], is_relative: bool = False) -> Array:
        """The changes [scenario, point] at those points, from the series that have a level on both of the days."""
        before, after = self.levels[:-days], self.levels[days:]
        with np.errstate(all="ignore"):
            changes = after / before - 1 if is_relative else after - before
        rows = []
        for row, date in zip(watched(changes, 16), dates[days:], strict=True):
            is_known = np.isfinite(row)
            if not is_known.any():
                msg = f"No series has a level both on this day and {days} before it. Fill them in, or drop the day."
                raise InputError((*self.loc, date), msg)
            rows.append(_interpolated(self.points[is_known], row[is_known], at))
        return np.array(rows)

    def extrapolation_warnings(self, at: Array) -> list[Notice]:
        """A warning if some of those points are well outside the history's."""
        beyond = np.maximum(at - self.points.max(axis=0), self.points.min(axis=0) - at).max()
        if beyond <= _QUIET_EXTRAPOLATION:
            return []
        msg = f"Today's market reaches {beyond:.0f} years beyond these series, and moves there as the nearest one does."
        return [Notice(type="history_extrapolated", msg=msg, loc=list(self.loc))]


def days_in_use(
    history: History, tables: Sequence[Levels], valuation_date: str | None
) -> tuple[list[str], list[Notice]]:
    """The days, in order, on which every table has at least half of the series that its usual day has."""
    usable = []
    for levels in tables:
        usual_count = np.median([len(day) for day in levels.values() if day])
        usable.append({date for date, day in levels.items() if 2 * len(day) >= usual_count})
    common = sorted(set.intersection(*usable))
    dates = [date for date in common if valuation_date is None or date <= valuation_date]
    doubts = {}
    if len(dates) < len(common):
        doubts["history_in_the_future"] = (
            f"The {len(common) - len(dates):,} days after the valuation date are left out."
        )
    count = len(dates) - history.days
    if count < (history.last or 1):
        msg = (
            f"The tables share {len(dates):,} days up to today, which make {max(count, 0):,} changes over "
            f"{history.days}. Give more days, or ask for fewer."
        )
        raise InputError(("history", "last" if count > 0 else "days"), msg)
    if (history.last or count) > MAX_SCENARIOS:
        raise InputError(("history", "last"), f"There are over {MAX_SCENARIOS:,} changes. Set this to keep fewer.")
    dates = dates[-(history.last or count) - history.days :]
    if left_out := sorted({date for levels in tables for date in levels if dates[0] < date < dates[-1]} - set(dates)):
        doubts["history_days_dropped"] = (
            f"{len(left_out):,} days, from {left_out[0]}, are left out because a table lacks them or most of their "
            "series. The changes across them span more days."
        )
    gaps = [(later - day).days for day, later in itertools.pairwise(map(datetime.date.fromisoformat, dates))]
    if max(gaps) > _LONGEST_GAP:
        doubts["history_has_gaps"] = (
            f"The history jumps {max(gaps):,} days after {dates[gaps.index(max(gaps))]}, and that counts as one day."
        )
    return dates, [Notice(type=kind, msg=msg, loc=["history"]) for kind, msg in doubts.items()]


def table_on(loc: Loc, levels: Levels, dates: Sequence[str]) -> Table:
    """The levels at `loc` on those days."""
    labels = sorted({label for date in dates for label in levels[date]}, key=lambda label: label_years(label) or ())
    rows = [[levels[date].get(label, np.nan) for label in labels] for date in watched(dates, 64)]
    return Table(loc, np.array([label_years(label) for label in labels]), np.array(rows))


def _interpolated(points: Array, values: Array, at: Array) -> Array:
    """Linear between the points and flat beyond them. Swaptions go along the tenors first, and then the expiries."""
    if points.shape[1] == 1:
        return np.asarray(np.interp(at[:, 0], points[:, 0], values))
    expiries, firsts = np.unique(points[:, 0], return_index=True)
    rows = zip(np.split(points[:, 1], firsts[1:]), np.split(values, firsts[1:]), strict=True)
    by_expiry = np.array([np.interp(at[:, 1], tenors, row) for tenors, row in rows])
    places = np.interp(at[:, 0], expiries, np.arange(len(expiries)))
    below = places.astype(np.intp)
    above = np.minimum(below + 1, len(expiries) - 1)
    columns = np.arange(len(at))
    return np.asarray((1 - places + below) * by_expiry[below, columns] + (places - below) * by_expiry[above, columns])
