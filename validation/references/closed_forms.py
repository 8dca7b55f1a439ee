"""Closed forms for jumps and for two currencies, built on QuantLib's Black formula."""

import math
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.stats import poisson

from validation.references.lattice import Jumps

_MERTON_TERMS = 80


def black_call(forward: float, strike: float, variance: float) -> float:
    """Black's undiscounted call."""
    return ql.blackFormula(ql.Option.Call, strike, forward, math.sqrt(variance))


def merton_caplet(forward: float, strike: float, accrual: float, vol: float, jumps: Jumps) -> float:
    """Merton's series for the mean of max(L - strike, 0), where L fixes one period from today and is paid one later."""
    mean, deviation = accrual * jumps.mean, accrual * jumps.deviation
    count = accrual * jumps.intensity * math.exp(deviation**2 / 2 - mean)  # in the measure of the payment
    log_growth = mean - deviation**2 / 2  # of 1 + accrual x L at a jump, in that measure
    calls = [
        black_call(
            (forward + 1 / accrual) * math.exp(n * log_growth - count * math.expm1(log_growth)),
            strike + 1 / accrual,
            (accrual * vol) ** 2 * accrual + n * deviation**2,
        )
        for n in range(_MERTON_TERMS)
    ]
    return float(poisson.pmf(np.arange(_MERTON_TERMS), count) @ calls)


class TwoCurrencies(NamedTuple):
    """A lognormal exchange rate between two flat curves, each of which moves in parallel as in Ho and Lee's model.

    A rate stops moving when its `period` starts. With rates that never move, an option is Garman and Kohlhagen's.
    """

    spot: float
    period: float
    home_rate: float
    foreign_rate: float
    fx_vol: float
    home_vol: float
    foreign_vol: float
    home_with_foreign: float
    home_with_fx: float
    foreign_with_fx: float

    def variance(self, expiry: float, delivery: float) -> float:
        """The variance by `expiry` of the logarithm of the forward exchange rate for `delivery`."""
        loadings = self._forward_loadings(expiry, delivery)
        return float(self.period * np.sum(loadings @ self._correlations() * loadings))

    def call(self, strike: float, expiry: float, delivery: float) -> float:
        """The right, at `expiry`, to buy one unit of the foreign currency at `delivery`."""
        forward = self.spot * math.exp((self.home_rate - self.foreign_rate) * delivery)
        return math.exp(-self.home_rate * delivery) * black_call(forward, strike, self.variance(expiry, delivery))

    def quanto_caplet(self, strike: float, fixing: float) -> float:
        """A caplet on the foreign rate that is paid, one period after its fixing, in the home currency."""
        payment, loading = fixing + self.period, self.period * self.foreign_vol
        covariance = self.period * loading * np.sum(self._forward_loadings(fixing, payment) @ self._correlations()[1])
        growth = math.exp(self.foreign_rate * self.period - covariance)
        return math.exp(-self.home_rate * payment) * black_call(growth, 1 + self.period * strike, loading**2 * fixing)

    def _forward_loadings(self, expiry: float, delivery: float) -> np.ndarray:
        """The forward exchange rate's loadings, [period, driver], on the home rates, the foreign rates and the spot."""
        durations = delivery - self.period * np.arange(1, round(expiry / self.period) + 1)
        return np.column_stack(
            [self.home_vol * durations, -self.foreign_vol * durations, np.full_like(durations, self.fx_vol)]
        )

    def _correlations(self) -> np.ndarray:
        rates, home, foreign = self.home_with_foreign, self.home_with_fx, self.foreign_with_fx
        return np.array([[1, rates, home], [rates, 1, foreign], [home, foreign, 1]])
