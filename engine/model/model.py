"""A model, resolved into arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import ShiftedForwards
from engine.model.grid import Grid
from engine.model.volatility import StepLoadings


@dataclass(frozen=True)
class Model(ShiftedForwards):
    """d(L + shift) = (L + shift) g . dW, in the measure of each forward's own payment date.

    g is `scales` times the document's `loadings`.
    """

    grid: Grid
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

    def covariance(self, node: int, last: int) -> Array:
        """[forward, forward]: of log(L + shift) from today to the grid date, for the forwards node <= i < last."""
        loadings = self._period_loadings[:node, node:last].transpose(1, 0, 2).reshape(last - node, node * self.factors)
        return loadings @ loadings.T

    def period_vols(self) -> Array:
        """[period, forward]: the root mean square of |g| over each period."""
        return np.asarray(np.sqrt(self._period_variances / self.grid.accruals[:, None]))

    def _each_period(self) -> Iterator[Array]:
        times = self.grid.times.tolist()
        for period in range(len(self.forwards) - 1):
            yield self.step_loadings(period, times[period], times[period + 1])
        yield np.zeros((len(self.forwards), self.factors))

    @cached_property
    def _period_loadings(self) -> Array:
        return np.array(list(self._each_period()))

    @cached_property
    def _period_variances(self) -> Array:
        return np.array([np.square(loadings).sum(axis=1) for loadings in self._each_period()])

    @cached_property
    def _variances(self) -> Array:
        return np.cumsum(np.vstack([np.zeros_like(self.forwards), self._period_variances]), axis=0)
