"""The model's dates.

    T[0]=0      T[1]        T[2]              T[n]
    |-----------|-----------|---   ...   -----|
        L[0]        L[1]                L[n-1]

L[i] resets at T[i] and pays at T[i+1], so L[0] is known today.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.market.times import SAME_TIME
from schemas.base import MAX_FORWARDS, MAX_YEARS, InputError, Loc


@dataclass(frozen=True)
class Grid:
    """times: [n + 1]; accruals: [n]."""

    tenor: float
    times: Array
    accruals: Array

    def node(self, time: float) -> int | None:
        """The number of the grid date at `time`, if there is one."""
        node = round(time / self.tenor)
        return node if node < len(self.times) and abs(self.times[node] - time) <= SAME_TIME else None


def make_grid(tenor: float, horizon: float, loc: Loc) -> Grid:
    """The horizon is rounded up to the grid."""
    count = math.ceil((horizon - SAME_TIME) / tenor)
    if not 1 <= count <= MAX_FORWARDS or count * tenor > MAX_YEARS + SAME_TIME:
        raise InputError(
            loc,
            f"A horizon of {horizon:g} years makes {count} forwards of {tenor:g} years. A model has from 1 to "
            f"{MAX_FORWARDS}, within {MAX_YEARS} years: change the horizon or the index tenor.",
        )
    return Grid(tenor, np.arange(count + 1, dtype=float) * tenor, np.full(count, tenor))
