"""Quantiles of the exposure from histograms, which merge like sums, so that no path need be kept.

Each quantile on each date has its own, which a few pilot paths place. Its bins start just below the quantile, and widen
from there as floating-point numbers do, so a value's bin is read from its bits with no search. A value that many pilot
paths share, such as a threshold, also gets a very narrow bin of its own.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.arrays import Array, Indices
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.simulation.reducers import Joined

_MANTISSA_BITS = 23
_BITS_OF_ONE = 127 << _MANTISSA_BITS
_PILOT_ERRORS = 5  # standard errors by which a quantile may lie below the pilot's
_MANY_HISTOGRAMS = 1000  # beyond which the bins are coarser, to save memory
_VALUES_AT_ONCE = 1 << 16  # which stay in a CPU's cache


@dataclass(frozen=True)
class Histograms:
    """The `Reducer` that counts the values on each date, for the quantile at `level`. Bin 0 has all up to `floors`.

    A value x is binned by 1 + (x - floor) / scale, of which each of so many `doublings` has 2^bits even bins.
    floors, scales: [date]. shared_dates: those with a shared value. shared_edges: [shared date, 2], each side of it.
    """

    level: float
    floors: Array
    scales: Array
    bits: int
    doublings: int
    shared_dates: Indices
    shared_edges: Array

    @classmethod
    def from_pilot(cls, pilot: Array, level: float, histogram_count: int, precision: str) -> Self:
        """Bins for the positive part of values like the pilot's, [date, path], which are in order on each date.

        histogram_count: how many the whole request has.
        """
        paths = pilot.shape[1]
        margin = _PILOT_ERRORS * (paths * level * (1 - level)) ** 0.5 + 2
        below = int(np.floor(paths * level - margin))
        lowest = pilot[:, below] if below >= 0 else 2 * pilot[:, 0] - pilot[:, paths // 2]
        floors = np.maximum(lowest, 0.0)
        scales = pilot[:, int(paths * level)] - floors
        # Where the pilot's quantile is on the floor or very near it, the real one may still be well above.
        reach = pilot[:, min(int(paths * level + margin), paths - 1)] - floors
        reach = np.where(reach > 0, reach, np.abs(pilot[:, [0, -1]]).max(axis=1))
        reach[reach == 0] = reach.max(initial=0.0) or 1e-3
        scales = np.maximum(scales, reach / 16)
        bits, doublings = (5, 8) if histogram_count <= _MANY_HISTOGRAMS else (3, 5)
        if below < 0:  # the pilot does not bound the quantile, so the floor is a long way down
            bits += 3
        if paths * level + margin >= paths:
            doublings += 10

        rounding = 1e-10 if precision == "float64" else 1e-5
        sample = pilot[:, :: max(paths // 64, 1)]
        is_shared = (sample[:, :-1] > 1e-15) & (sample[:, 1:] <= sample[:, :-1] * (1 + rounding))
        is_shared &= sample[:, 1:] >= floors[:, None]
        shared_dates = np.flatnonzero(is_shared.any(axis=1))
        distances = np.abs(np.arange(sample.shape[1] - 1) + 0.5 - sample.shape[1] * level)
        nearest = np.where(is_shared[shared_dates], distances, np.inf).argmin(axis=1)
        shared_edges = np.outer(sample[shared_dates, nearest], [1 - 2 * rounding, 1 + 2 * rounding])
        return cls(level, floors, scales, bits, doublings, shared_dates, shared_edges)

    @property
    def bins(self) -> int:
        """The number of bins on each date."""
        return (self.doublings << self.bits) + 1

    @property
    def result_count(self) -> int:
        """The bins of each date, and then the counts up to each of the shared edges."""
        return len(self.floors) * self.bins + self.shared_edges.size

    def __call__(self, outputs: Any, xp: Any) -> Any:
        """The counts are whole numbers, so they do not depend on the order in which a GPU adds them."""
        dates, replicates, points = outputs.shape
        floors, scales = xp.asarray(np.array([self.floors - self.scales, 1 / self.scales])[..., None, None])
        shift = _MANTISSA_BITS - self.bits
        at_once = max(_VALUES_AT_ONCE // (replicates * points), 1) if xp is np else dates
        counts = []
        for first in range(0, dates, at_once):
            rows = slice(first, first + at_once)
            places = ((outputs[rows] - floors[rows]) * scales[rows]).astype(np.float32).view(np.int32)
            cells = places.clip(_BITS_OF_ONE, _BITS_OF_ONE + (self.doublings << _MANTISSA_BITS))
            cells -= _BITS_OF_ONE + 1 - (1 << shift)
            cells >>= shift
            first_cells = self.bins * xp.arange(replicates * len(cells)).reshape(replicates, -1).T
            size = replicates * len(cells) * self.bins
            counts.append(xp.bincount((cells + first_cells[..., None]).ravel(), minlength=size).reshape(replicates, -1))
        if len(self.shared_dates):
            values = outputs.take(xp.asarray(self.shared_dates), axis=0)
            is_below = values[:, None] <= xp.asarray(self.shared_edges)[..., None, None]
            counts.append(is_below.sum(axis=3).reshape(-1, replicates).T)
        return xp.concatenate(counts, axis=1)

    def quantiles(self, sums: Array, counts: Array) -> MeanAndError:
        """The quantile [date] of the values' positive parts, from the merged results [replicate, result]."""
        dates = len(self.floors)
        size = dates * self.bins
        steps = np.arange(self.bins, dtype=np.int32) << (_MANTISSA_BITS - self.bits)
        edges = self.floors[:, None] + np.outer(self.scales, (_BITS_OF_ONE + steps).view(np.float32) - 1.0)
        in_bins = sums[:, :size].reshape(len(counts), dates, self.bins)
        estimates = np.array(_quantiles(edges, in_bins, counts, self.level))
        if len(self.shared_dates):
            edges = np.hstack([edges[self.shared_dates], self.shared_edges])
            below_shared = sums[:, size:].reshape(len(counts), -1, 2)
            below = np.concatenate([in_bins[:, self.shared_dates].cumsum(axis=2), below_shared], axis=2)
            order = np.argsort(edges, axis=1)
            edges = np.take_along_axis(edges, order, axis=1)
            below = np.maximum.accumulate(np.take_along_axis(below, order[None], axis=2), axis=2)
            estimates[:, self.shared_dates] = _quantiles(edges, np.diff(below, prepend=0.0), counts, self.level)
        return MeanAndError(*estimates)


def _quantiles(edges: Array, in_bins: Array, counts: Array, level: float) -> MeanAndError:
    """By Woodruff's method, a quantile's error is that of the distribution function there, carried back through it.

    The spread of the replicates' own quantiles would not do, since each is biased where it has few paths.
    edges: [date, bin], the upper ones. in_bins: [replicate, date, bin], the count of paths in each.
    """
    distribution = in_bins.sum(axis=0).cumsum(axis=1) / counts.sum()
    dates = np.arange(len(edges))

    def first_edges(probabilities: Array) -> Indices:
        return np.asarray((distribution < probabilities[:, None]).sum(axis=1).clip(max=edges.shape[1] - 1))

    def inverse(probabilities: Array) -> Array:
        probabilities = np.clip(probabilities, 1e-12, 1 - 1e-12)
        upper = first_edges(probabilities)
        lower = np.maximum(upper - 1, 0)
        rise = np.where(upper > 0, distribution[dates, upper] - distribution[dates, lower], 1)
        share = (distribution[dates, upper] - probabilities) / rise
        return np.asarray(edges[dates, upper] - share * (edges[dates, upper] - edges[dates, lower]))

    levels = np.full(len(edges), level)
    is_below = np.arange(edges.shape[1]) <= first_edges(levels)[:, None]
    shares_below = np.einsum("rdb,db->rd", in_bins, is_below * 1.0) / counts[:, None]
    level_errors = np.maximum(mean_and_error(shares_below, counts).error, 0.5 / counts.sum())
    return MeanAndError(inverse(levels), (inverse(levels + level_errors) - inverse(levels - level_errors)) / 2)


class Quantiles:
    """The `Reducer` that has the `Histograms` of several levels, for values like the pilot's [date, path]."""

    def __init__(self, pilot: Array, levels: list[float], precision: str) -> None:
        pilot = np.where(np.isfinite(pilot), pilot, np.float64(0))
        pilot.sort()
        count = len(pilot) * len(levels)
        self._histograms = [Histograms.from_pilot(pilot, level, count, precision) for level in levels]
        self._joined = Joined([(slice(None), histograms) for histograms in self._histograms])
        self.result_count = self._joined.result_count

    def __call__(self, outputs: Any, xp: Any) -> Any:
        """Each level's counts in turn."""
        return self._joined(outputs, xp)

    def estimates(self, sums: Array, counts: Array) -> MeanAndError:
        """The quantiles [date, level], from the merged results [replicate, result]."""
        parts = zip(self._histograms, self._joined.split(sums), strict=True)
        return MeanAndError(*np.stack([histograms.quantiles(own, counts) for histograms, own in parts], axis=2))
