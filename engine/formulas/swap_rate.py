"""A swap on the grid, and how its par rate moves with the forwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import ShiftedForwards
from engine.model.grid import Grid


@dataclass(frozen=True)
class SwapRate:
    """Over the forwards first <= i < last, which index every array here.

    floating, fixed: notional times accrual of each leg's payment at T[i+1]; fixed is 0 where that leg does not pay.
    shift: makes S + shift nearly lognormal.
    shares: S = sum of shares[i] L[i].
    slopes: dS / dL[i].
    """

    first: int
    last: int
    floating: Array
    fixed: Array
    annuity: float
    rate: float
    shift: float
    shares: Array
    slopes: Array

    def elasticities(self, today: ShiftedForwards, approximation: str) -> Array:
        """d log(S + shift) / d log(L[i] + shift), frozen today. Rebonato's formula also freezes the shares."""
        shifted = (today.forwards + today.shifts)[self.first : self.last]
        return (self.shares if approximation == "rebonato" else self.slopes) * shifted / (self.rate + self.shift)


def swap_rate(grid: Grid, today: ShiftedForwards, nodes: Sequence[int], notionals: Array | float = 1.0) -> SwapRate:
    """nodes: the grid dates that bound the fixed periods; notionals: one a fixed period.

    L[i] enters its own coupon and every discount factor from T[i+1] on, so
    dS / dL[i] = shares[i] - d[i] / (1 + d[i] L[i]) times the par swap's value from there on, over the annuity.
    """
    first, last, bounds = nodes[0], nodes[-1], np.array(nodes)
    accruals, forwards, bonds = (
        grid.accruals[first:last],
        today.forwards[first:last],
        today.discounts[first + 1 : last + 1],
    )
    sizes = notionals * np.ones(len(nodes) - 1)
    floating, fixed = np.repeat(sizes, np.diff(bounds)) * accruals, np.zeros(last - first)
    fixed[bounds[1:] - first - 1] = sizes * np.diff(grid.times[bounds])
    annuity = float(fixed @ bonds)
    shares = floating * bonds / annuity
    rate = float(shares @ forwards)
    remaining = np.cumsum(((floating * forwards - rate * fixed) * bonds)[::-1])[::-1]
    slopes = shares - accruals / (1 + accruals * forwards) * remaining / annuity
    # A fixed period compounds its forwards, which steepens the skew: a gaussian S has the shift 1 / accrual.
    shift = float(shares @ today.shifts[first:last])
    compounding = max(shift, 0.0) * (bounds[1] - bounds[0] - 1) * grid.tenor
    shift -= (rate + shift) * compounding / (1 + compounding)
    return SwapRate(first, last, floating, fixed, annuity, rate, shift, shares, slopes)
