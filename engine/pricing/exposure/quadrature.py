"""Integrates a netting set's exposure over the time of default, by the midpoint rule.

Expected exposure is smooth but for its jumps: at each payment and exercise date, and under collateral again a margin
period later. The intervals are cut at those, so each spike is counted for just as long as it lasts. A large set has
too many. Only its largest are then cut at, and the error of sampling the rest joins the standard error.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Mask
from engine.market.times import DAYS_A_YEAR, LONGEST_ROLL, SAME_TIME
from engine.pricing.exposure.events import Events, SetEvents

_DAY = 1 / DAYS_A_YEAR
_SHORTEST = 4 * SAME_TIME  # an interval whose middle can be told from its ends

# Exposure first grows as the root of time, so an interval is at most half as long as the time before it.
_FIRST_YEAR_DAYS = 32
_LONGEST_DAYS = 128
_NEAREST_CUT = 0.4  # of a regular interval: a regular cut that is nearer to a jump's is left out

_MOST_JUMPS = 150
_FEWEST_SAMPLED_INTERVALS = 96
_MOST_SPIKES = 300
_SAMPLED_SPIKE_INTERVALS = 600
_MOST_SAMPLED_SPIKE_INTERVALS = 1200


class Intervals(NamedTuple):
    """Intervals of time from today, and the time in each at which the exposure is taken for all of it.

    bounds: [interval + 1]. nodes: [interval]. is_sampled: [interval], whether the exposure jumps inside it.
    """

    bounds: Array
    nodes: Array
    is_sampled: Mask

    def until(self, end: float) -> "Intervals":
        """The intervals that have ended by that time."""
        count = int(np.searchsorted(self.bounds[1:], end + SAME_TIME))
        return Intervals(self.bounds[: count + 1], self.nodes[:count], self.is_sampled[:count])

    def sampling_error(self, exposures: Array, weights: Array) -> float:
        """The standard error that unseen jumps give to the sum of weights x exposures, both [interval].

        A jump J at an unknown place adds a variance of J^2 / 12 to its interval, and 2 J^2 to the sum of the squares
        of the second differences.
        """
        is_rough = self.is_sampled[:-2] & self.is_sampled[1:-1] & self.is_sampled[2:]
        return float(np.linalg.norm((np.diff(exposures, 2) * weights[1:-1])[is_rough]) / math.sqrt(24))


def intervals_to_dates(dates: Array) -> Intervals:
    """The interval before each of the dates, which takes the exposure at its end."""
    return Intervals(np.append(0.0, dates), dates, np.zeros(len(dates), bool))


def midpoint_intervals(events: SetEvents, margin_period: float, *, has_minimum_transfer: bool) -> Intervals:
    """Intervals that cover the set's life, to a margin period after its last payment. One ends after a year.

    has_minimum_transfer: the balance then depends on the earlier calls, of which each interval has one.
    """
    if events.last_payment <= _SHORTEST:
        return intervals_to_dates(np.empty(0))
    end = events.last_payment + margin_period
    jumps = _with_lone_fixings(events) if margin_period else events.jumps
    is_cut = np.ones(len(jumps.times), bool)
    if len(is_cut) > (_MOST_SPIKES if margin_period else _MOST_JUMPS):
        is_cut = jumps.sizes > jumps.sizes.sum() / _MOST_JUMPS
    cuts = np.concatenate([jumps.times[is_cut], jumps.times[is_cut] + margin_period, [0.0, margin_period, end]])
    cuts = _distinct(np.append(cuts, min(end, 1.0)))
    unseen = np.concatenate([jumps.times[~is_cut], jumps.times[~is_cut] + margin_period])

    if margin_period and len(unseen):
        bounds = _distinct(np.append(cuts, _spike_lattice(end, margin_period)))
        nodes = (bounds[:-1] + bounds[1:]) / 2
    else:
        longest_days = _FIRST_YEAR_DAYS if has_minimum_transfer else _LONGEST_DAYS
        if len(unseen):
            longest_days = min(longest_days, max(int(end / _DAY / _FEWEST_SAMPLED_INTERVALS), 1))
        regular = _regular_cuts(min(end / 64, cuts[1] / (2 if margin_period else 8)) / _DAY, longest_days, end)
        following = np.searchsorted(cuts, regular)
        distances = np.minimum(cuts[following] - regular, regular - cuts[following - 1])
        bounds = _distinct(np.append(cuts, regular[distances > _NEAREST_CUT * np.diff(regular, prepend=0.0)]))
        nodes = _round_middles(bounds)
    return Intervals(bounds, nodes, np.histogram(unseen, bounds)[0] > 0)


def _with_lone_fixings(events: SetEvents) -> Events:
    """A fixing lessens the value's moves over a margin period. Most are so near a payment that its cuts serve."""
    payments = events.jumps.times
    times, sizes = events.fixings
    following = payments[np.searchsorted(payments, times - SAME_TIME).clip(max=len(payments) - 1)]
    is_lone = following - times > LONGEST_ROLL
    return Events.merged([events.jumps, Events(times[is_lone], sizes[is_lone])])


def _distinct(times: Array) -> Array:
    times = np.sort(times)
    return times[np.diff(times, prepend=-1.0) > _SHORTEST]


def _regular_cuts(first_days: float, longest_days: int, end: float) -> Array:
    """Times before the end, whose gaps are whole powers of two of a day, so that different sets share them."""
    length = 2.0 ** math.floor(math.log2(min(max(first_days, 1 / 8), _FIRST_YEAR_DAYS, longest_days)))
    days = [length]
    while days[-1] * _DAY < end:
        longest = min(_FIRST_YEAR_DAYS, longest_days) if days[-1] < DAYS_A_YEAR else longest_days
        if 4 * length <= days[-1] and 2 * length <= longest and not days[-1] % (2 * length):
            length *= 2
        days.append(days[-1] + length)
    return np.array(days[:-1]) * _DAY


def _round_middles(bounds: Array) -> Array:
    """A round time within a sixteenth of each interval from its middle. Sets that share it share a step."""
    units = 2.0 ** np.floor(np.log2(np.diff(bounds) / _DAY / 8)) * _DAY
    return np.asarray(np.round((bounds[:-1] + bounds[1:]) / 2 / units) * units)


def _spike_lattice(end: float, margin_period: float) -> Array:
    """Even cuts whose gap divides the margin period if it can. Each payment's spike is then met equally often."""
    parts = round(_SAMPLED_SPIKE_INTERVALS * margin_period / end)
    length = margin_period / max(min(parts, round(margin_period / _DAY)), 1)
    if end / length > _MOST_SAMPLED_SPIKE_INTERVALS:
        length = end / _MOST_SAMPLED_SPIKE_INTERVALS
    return np.arange(0.0, end, length)
