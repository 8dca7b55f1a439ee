"""The volatilities of swaptions on a set of paths, against the model's."""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.formulas.swaptions import swaption_value
from engine.formulas.underlyings import grid_swap
from engine.market.index import RateIndex
from engine.market.quotes import quoted_swap
from engine.market.swaps import SwapLegs, forward_swap
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.payoffs.expression import Expression
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.pricing.paths.matching import PathCurve
from engine.watch import watched
from schemas.paths import PathsRequest, ReportedSwaptions, SwaptionVol

_DEFAULT_EXPIRIES = 6
_DEFAULT_TENORS = ("1Y", "5Y", "10Y")


class CheckedSwaption(NamedTuple):
    """An at-the-money swaption whose volatility is reported."""

    expiry: float
    tenor: str
    legs: SwapLegs

    @property
    def last_curve_time(self) -> float:
        """The end of its swap."""
        return float(self.legs.fixed.ends[-1])

    def deflated_value(self, curve: PathCurve) -> Expression:
        """Half a straddle, which at the money is worth a payer or a receiver, and has less noise than either."""
        curves = curve.state.model.curves
        swap = self.legs.floating_leg(curves).plus(-float(self.legs.par_rate(curves)), self.legs.annuity(curves))
        value = curve.value(self.expiry, swap) * curve.state.deflator(self.expiry)
        return value.at_least(-value).affine(0.5)


def asked_swaptions(grid: ReportedSwaptions, index: RateIndex) -> list[CheckedSwaption]:
    """The swaptions of the request's own grid."""
    swaptions = []
    for k, expiry in enumerate(watched(grid.expiries)):
        for tenor in grid.tenors:
            swap = quoted_swap(index, expiry, tenor, None, ("swaptions", "expiries", k))
            swaptions.append(CheckedSwaption(swap.expiry, tenor, swap.legs))
    return swaptions


def default_swaptions(request: PathsRequest, model: Model, times: Array) -> list[CheckedSwaption]:
    """Swaptions that expire on a few of the dates, so need no further step, and that end within the model."""
    later = times[times > SAME_TIME]
    chosen = np.unique(np.linspace(0, len(later) - 1, min(len(later), _DEFAULT_EXPIRIES)).round().astype(int))
    swaptions = [
        CheckedSwaption(
            expiry, tenor, forward_swap(model.index, model.index.clock.value_time(expiry), tenor, ("dates",))
        )
        for expiry in watched(later[chosen].tolist())
        for tenor in request.swap_rates or _DEFAULT_TENORS
    ]
    return [swaption for swaption in swaptions if swaption.last_curve_time <= model.grid.last_curve_time]


def swaption_vols(model: Model, swaptions: list[CheckedSwaption], means: Array, counts: Array) -> list[SwaptionVol]:
    """Turns simulated prices [replicate, swaption] in the model's currency into normal vols, beside the model's."""
    prices, errors = mean_and_error(means, counts)
    vols = []
    for swaption, price, error in zip(watched(swaptions), prices.tolist(), errors.tolist(), strict=True):
        strike = float(swaption.legs.par_rate(model.curves))
        on_grid = grid_swap(model, swaption.legs, swaption.expiry)
        formula_price = float(swaption_value(model, on_grid, strike, 1, "hull_white")[0])
        # At the money, Bachelier's price is proportional to the volatility.
        annuity = float(swaption.legs.annuity(model.curves).values.sum())
        price_per_vol = annuity * math.sqrt(swaption.expiry / (2 * math.pi))
        vols.append(
            SwaptionVol(
                expiry=swaption.expiry,
                tenor=swaption.tenor,
                strike=strike,
                simulated=price / price_per_vol,
                std_error=error / price_per_vol,
                model=formula_price / price_per_vol,
            )
        )
    return vols
