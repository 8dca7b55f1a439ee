"""An approximation to a swaption that is settled in cash, on the annuity C(S) at the swap rate's own yield.

In the measure of the true annuity A it is worth A(0) E[h(S) (S - K)+], where h = C(S) P / A and P is the bond that
matures at settlement. The market's formula holds h at today's value, which overprices a long swaption by several
percent. Here h = a (1 + b (S - S(0))). The slope b comes from the model's covariances, and the level a makes P / A a
martingale. To first order in b, the slope only moves the rate's mean.
"""

import numpy as np

from engine.arrays import Array
from engine.formulas.options import option_prices
from engine.formulas.swaptions import swaption_value
from engine.formulas.underlyings import GridSwap, Underlyings
from engine.market.legs import Bonds
from engine.market.swaps import SwapLegs
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model

_STEP = 1e-3  # of the rate, for the cash annuity's derivatives


def cash_annuity(legs: SwapLegs, rate: Array) -> Array:
    """The fixed leg at a rate of 1, as of its start, with each period discounted at `rate` [1]."""
    accruals = legs.fixed.accruals
    return (legs.weights * accruals) @ np.exp(-np.cumsum(np.log1p(accruals * rate)))


def cash_swaption_value(
    model: Model, swap: GridSwap, legs: SwapLegs, start: float, strike: float, sign: int, approximation: str
) -> Array:
    """Today's value [1] of the swaption, whose cash is paid at `start`. `sign` is 1 for a payer."""
    underlying = swap.rate(model)
    annuity, below, above = (cash_annuity(legs, underlying.rates + move) for move in (0.0, -_STEP, _STEP))
    # These are the derivatives of 1 / C, over its value.
    inverse_slope = annuity * (1 / above - 1 / below) / (2 * _STEP)
    inverse_curvature = (annuity / above + annuity / below - 2) / _STEP**2
    at_the_money = option_prices(model, underlying, underlying.rates, 1) / underlying.annuities
    variance = 2 * np.pi * np.square(at_the_money)

    is_on_forwards = model.diffusion is not DiffusionKind.SWAP_RATES
    slope = _bond_slope(model.with_jumps_as_factors, swap, underlying, start) - inverse_slope if is_on_forwards else 0.0
    convexity = 1 + (inverse_curvature / 2 + slope * inverse_slope) * variance
    level: Array = model.curves.discounts(np.array([start])) * annuity / (underlying.annuities * convexity)
    return level * swaption_value(model, swap, strike - slope * variance, sign, approximation)


def _bond_slope(model: Model, swap: GridSwap, underlying: Underlyings, start: float) -> Array:
    """The regression coefficient of log(P / A) on the swap rate at expiry."""
    nodes = slice(swap.first, swap.last + 1)
    numbers = underlying.forwards[0]
    settlement = model.on_grid(Bonds(np.array([max(start, swap.expiry)]), np.ones(1))).holdings[0]
    # A forward discounts every bond after it, so log(P / A) rises with it by A's share after it less P's.
    shares_before = np.cumsum((settlement[nodes] - swap.fixed / underlying.annuities) * model.bonds[nodes])[:-1]
    accruals = model.grid.accruals[numbers]
    log_slopes = accruals / (1 + accruals * model.forwards[numbers]) * shares_before
    local_vols = model.local_vols[numbers]
    slopes = underlying.slopes[0]
    covariances = local_vols * (model.covariance(swap.expiry, swap.first, swap.last) @ (slopes * local_vols))
    return log_slopes @ covariances / (slopes @ covariances + 1e-100)
