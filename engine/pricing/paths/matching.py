"""The curve as a set of paths gives it, with any rescaling that matches the set to today's discount factors.

Each deflated zero bond, read at t and maturing at T, is multiplied by a factor of its own: today's discount factor to T
over that bond's mean on the paths. The deflator is the bond with T = t. Prices and rates are then read off the rescaled
bonds, so they stay consistent with each other on every path.
"""

from collections.abc import Mapping

import numpy as np

from engine.market.legs import Bonds
from engine.market.swaps import SwapLegs
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression

# When a zero bond is read, and when it matures.
BondTimes = tuple[float, float]

_LEAST_ANNUITY = 1e-30  # bonds underflow on a path that explodes


class PathCurve:
    """Reads bonds off a state's paths, each times its factor if there are `factors`. `read` lists those asked for."""

    def __init__(self, state: CurveState, factors: Mapping[BondTimes, float] | None = None) -> None:
        self.state = state
        self.read: dict[BondTimes, None] = {}
        self._factors = factors

    def value(self, time: float, bonds: Bonds) -> Expression:
        """The value of those bonds at that time, in the state's units."""
        keys = [(time, maturity) for maturity in np.maximum(bonds.times, time).tolist()]
        self.read |= dict.fromkeys(keys)
        if self._factors is not None:
            bonds = Bonds(bonds.times, bonds.values * [self._factors[key] for key in keys])
        return self.state.portfolio_value(time, bonds)

    def zero_bond(self, time: float, maturity: float) -> Expression:
        """The value at that time of 1 paid at `maturity`, on the discount curve and in the state's units."""
        maturities = np.array([maturity])
        return self.value(time, Bonds(maturities, self.state.model.curves.discounts(maturities)))

    def deflated_bond(self, time: float, maturity: float) -> Expression:
        """The deflated value at that time of 1 paid at `maturity`."""
        return self.state.deflator(time) * self.zero_bond(time, maturity)

    def swap_rate(self, time: float, legs: SwapLegs) -> Expression:
        """The swap's par rate at that time."""
        curves = self.state.model.curves
        annuity = self.value(time, legs.annuity(curves))
        return self.value(time, legs.floating_leg(curves)) / annuity.at_least(_LEAST_ANNUITY)
