"""A model, resolved into arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Array
from engine.model.grid import Grid
from engine.model.volatility import StepLoadings


@dataclass(frozen=True)
class Model:
    """d(L + shift) = (L + shift) g . dW, in the measure of each forward's own payment date.

    forwards, shifts: [n]; discounts: [n + 1]. g is `scales` [n] times the document's `loadings`.
    """

    grid: Grid
    forwards: Array
    discounts: Array
    shifts: Array
    scales: Array
    factors: int
    loadings: StepLoadings

    def step_loadings(self, period: int, start: float, end: float) -> Array:
        """[n, factor]: g sqrt(dt) for a step within the period, with exact variances; 0 once a forward has reset."""
        loadings = np.zeros((len(self.forwards), self.factors))
        loadings[period + 1 :] = self.scales[period + 1 :, None] * self.loadings(period, start, end)
        return loadings

    def variances(self, node: int) -> Array:
        """[n]: the variance of log(L + shift) from today to the grid date, or to its reset if that is sooner."""
        return np.asarray(self._variances[node])

    @cached_property
    def _variances(self) -> Array:
        times = self.grid.times.tolist()
        steps = np.zeros((len(times), len(self.forwards)))
        for period in range(len(self.forwards) - 1):
            steps[period + 1] = np.square(self.step_loadings(period, times[period], times[period + 1])).sum(axis=1)
        return np.cumsum(steps, axis=0)
