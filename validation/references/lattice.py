"""Backward induction on a fine grid of one state variable."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import fftconvolve
from scipy.stats import norm, poisson

Values = NDArray[np.floating[Any]]
Decision = Callable[[float, Values], Values]

_POINTS = 20_001
_MOST_JUMPS = 20  # in one period


def mean_after_a_step(values: Values, density: Values) -> Values:
    """The mean of `values` one step on, from each point. `density` is that of the step, on the same centred grid."""
    weights = density[::-1]
    return fftconvolve(values, weights, "same") / fftconvolve(np.ones_like(values), weights, "same")


class Jumps(NamedTuple):
    """Poisson jumps of a normal size: their mean number a year, and the size's mean and standard deviation."""

    intensity: float = 0.0
    mean: float = 0.0
    deviation: float = 0.0


_NO_JUMPS = Jumps()


@dataclass(frozen=True)
class Lattice:
    """Ho and Lee's model, in which a flat curve of continuous rates moves in parallel. It may also jump.

    The state is the sum of the moves so far, in the measure of a deposit that is rolled over each `period`. Every time
    must be a whole number of periods. The bonds come from the absence of arbitrage alone, and use no drift formula.
    """

    rate: float
    vol: float
    period: float
    jumps: Jumps = _NO_JUMPS

    @property
    def moves(self) -> Values:
        """The states, with today's in the middle."""
        return np.linspace(-0.3, 0.3, _POINTS)

    def density(self, length: float) -> Values:
        """The density of the move over that length of time, at each of `moves`."""
        intensity, mean, deviation = self.jumps
        counts = np.arange(_MOST_JUMPS if intensity else 1)[:, None]
        normals = norm.pdf(self.moves, counts * mean, np.sqrt(self.vol**2 * length + counts * deviation**2))
        return (poisson.pmf(counts, intensity * length) * normals).sum(axis=0)

    def bond(self, time: float, maturity: float, spread: float = 0.0) -> Values:
        """A zero bond's price in each state at `time`, discounted by a further `spread`."""
        dates = self.period * np.arange(1, self._periods(time) + 1)
        convexity = (self._cumulant(maturity - dates) - self._cumulant(time - dates)).sum()
        return np.exp(-(self.rate + spread + self.moves) * (maturity - time) - convexity)

    def payer_swap(self, time: float, dates: Sequence[float], fixed_rate: float) -> Values:
        """The value in each state at `time` of paying a fixed rate over the periods between `dates`."""
        fixed = sum(accrual * self.bond(time, end) for accrual, end in zip(np.diff(dates), dates[1:], strict=True))
        return self.bond(time, dates[0]) - self.bond(time, dates[-1]) - fixed_rate * fixed

    def rolled_back(self, values: Values, later: float, earlier: float, spread: float = 0.0) -> Values:
        """What `values` at the later time are worth in each state at the earlier one."""
        density = self.density(self.period)
        for k in reversed(range(self._periods(earlier), self._periods(later))):
            values = self.bond(k * self.period, (k + 1) * self.period, spread) * mean_after_a_step(values, density)
        return values

    def european(self, values: Values, time: float, spread: float = 0.0) -> float:
        """Today's price of `values` at `time`."""
        return float(self.rolled_back(values, time, 0, spread)[_POINTS // 2])

    def price(self, times: Sequence[float], decide: Decision, spread: float = 0.0) -> float:
        """Today's price of a deal whose value at each of `times` is `decide(time, the value of what comes later)`."""
        values: Values = np.zeros(_POINTS)
        for later, earlier in zip(times[::-1], [*times[-2::-1], 0.0], strict=True):
            values = self.rolled_back(decide(later, values), later, earlier, spread)
        return float(values[_POINTS // 2])

    def bermudan(self, dates: Sequence[float], strike: float, sign: int = 1) -> float:
        """The right to enter what is left of a swap on any of its dates. The sign is 1 to pay, and -1 to receive."""

        def decide(time: float, later: Values) -> Values:
            return np.maximum(later, sign * self.payer_swap(time, dates[dates.index(time) :], strike))

        return self.price(dates[:-1], decide)

    def swaption(self, dates: Sequence[float], strike: float, sign: int = 1) -> float:
        """The right to enter a swap on its first date, with the sign of `bermudan`."""
        return self.european(np.maximum(sign * self.payer_swap(dates[0], dates, strike), 0), dates[0])

    def quantile(self, values: Values, time: float, level: float) -> float:
        """A quantile at `time` of `values`, which must rise with the state."""
        weights = self.density(time)
        return float(np.interp(level, (np.cumsum(weights) - weights / 2) / weights.sum(), values))

    def _cumulant(self, durations: Values) -> Values:
        """The logarithm of the mean of exp(-duration x move), for one period's move."""
        intensity, mean, deviation = self.jumps
        of_jumps = intensity * np.expm1((deviation * durations) ** 2 / 2 - mean * durations)
        return self.period * ((self.vol * durations) ** 2 / 2 + of_jumps)

    def _periods(self, time: float) -> int:
        count = round(time / self.period)
        if not math.isclose(count * self.period, time):
            raise ValueError(f"{time} is not a whole number of periods of {self.period}")
        return count
