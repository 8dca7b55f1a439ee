"""The dates of an exposure profile, and all the times at which a netting set's deals must be valued."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.times import SAME_TIME, Clock, years
from engine.pricing.exposure.collateral import Agreement
from engine.pricing.exposure.events import SetEvents
from engine.pricing.exposure.quadrature import Intervals, intervals_to_dates, midpoint_intervals
from engine.pricing.paths.dates import listed_times, regular_times
from schemas.exposure import ExposureRequest
from schemas.paths import MAX_DATES

_DEFAULT_INTERVAL = "3M"
_LONGEST_HEDGE_YEARS = 1.0


class Dates(NamedTuple):
    """Some dates in order: the number of each one's valuation time, and of its last margin call's."""

    numbers: tuple[int, ...]
    calls: tuple[int, ...]


TODAY = Dates((0,), (0,))


class Schedule(NamedTuple):
    """When a netting set is valued.

    times: the valuation times, in order from today. end: when its exposure ends.
    rows: the profile's dates before that. nodes: those of the `intervals`, over which its figures are integrated.
    """

    times: Array
    end: float
    rows: Dates
    nodes: Dates
    intervals: Intervals


def profile_times(request: ExposureRequest, clock: Clock, last_payment: float, end: float) -> Array:
    """The times of the profile's rows: the request's `dates`, or regular ones until every exposure has ended."""
    if request.dates:
        return listed_times(request.dates, clock)
    every = request.every or _DEFAULT_INTERVAL
    times = regular_times(every, clock, max(min(end, MAX_DATES * years(every)), last_payment))
    if (times < last_payment - SAME_TIME).any():
        return times
    return np.unique([last_payment / 2, last_payment, *times[times > last_payment + SAME_TIME]])


def exposure_end(events: SetEvents, agreement: Agreement) -> float:
    """A margin period after the last payment, or 0 if there is none."""
    return events.last_payment + agreement.margin_period if events.last_payment else 0.0


def make_schedule(events: SetEvents, agreement: Agreement, rows: Array, integrated_until: float | None) -> Schedule:
    """The set's dates and margin calls, with the further times that a regression's hedge needs.

    rows: the times of the profile. integrated_until: how far its integrals run; None if they are sums over the rows.
    """
    end = exposure_end(events, agreement)
    rows = rows[rows < end - SAME_TIME]
    if integrated_until is None:
        intervals = intervals_to_dates(rows)
    else:
        is_sticky = agreement.minimum_transfer > 0
        intervals = midpoint_intervals(events, agreement.margin_period, has_minimum_transfer=is_sticky)
        intervals = intervals.until(integrated_until)
    wanted = [np.maximum([dates, dates - agreement.margin_period], 0.0) for dates in (rows, intervals.nodes)]
    times = np.unique(np.concatenate([[0.0], *(each.ravel() for each in wanted)]))
    times = _without_long_gaps(times, events.regressed_until)
    times = times[np.diff(times, prepend=-1.0) > SAME_TIME]
    row_dates, node_dates = (
        Dates(*map(tuple, (np.searchsorted(times, each + SAME_TIME / 2) - 1).tolist())) for each in wanted
    )
    return Schedule(times, end, row_dates, node_dates, intervals)


def _without_long_gaps(times: Array, end: float) -> Array:
    """The times, with whole years added to any long gap up to `end`. A hedge held for longer removes little noise."""
    candidates = np.arange(0.0, end, _LONGEST_HEDGE_YEARS)
    distances = np.abs(candidates[:, None] - times).min(axis=1)
    return np.union1d(times, candidates[distances > _LONGEST_HEDGE_YEARS / 2])
