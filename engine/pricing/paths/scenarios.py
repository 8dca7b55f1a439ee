"""What is read off each path on each date: the deflator or an exchange rate, zero bonds, zero rates and swap rates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.index import RateIndex
from engine.market.swaps import SwapLegs
from engine.payoffs.expression import Expression
from engine.pricing.paths.matching import PathCurve
from engine.products.observed import SwapFixing, swap_fixings
from engine.watch import watched
from schemas.paths import PathsRequest

_LEAST_BOND = 1e-300  # a bond underflows on a path that explodes
_LEAST_DEFLATOR = 1e-30


class ScenarioDate(NamedTuple):
    """One date, with the maturity of each bond and the swap of each swap rate, by tenor."""

    time: float
    maturities: dict[str, float]
    swaps: dict[str, SwapFixing]

    @property
    def last_curve_time(self) -> float:
        """The latest time at which any of them reads the curve."""
        return max([self.time, *self.maturities.values(), *(swap.last_curve_time for swap in self.swaps.values())])


def resolve_date(request: PathsRequest, index: RateIndex, time: float) -> ScenarioDate:
    """The request's tenors from that time. A swap starts a spot lag later, and a bond's maturity is not rolled."""
    clock = index.clock
    maturities = {
        tenor: clock.after(time, tenor, (field, k))
        for field, tenors in (("bonds", request.bonds), ("zero_rates", request.zero_rates))
        for k, tenor in enumerate(tenors)
    }
    swaps = {
        tenor: swap_fixings(index, tenor, [time], [clock.value_time(time)], ("swap_rates", k))[0]
        for k, tenor in enumerate(request.swap_rates)
    }
    return ScenarioDate(time, maturities, swaps)


class ScenarioBlock(NamedTuple):
    """One currency on some consecutive paths. Each array is [path, date], and the dicts are by tenor.

    level: the base's deflator, or another currency's exchange rate.
    """

    level: Array
    bonds: dict[str, Array]
    zero_rates: dict[str, Array]
    swap_rates: dict[str, Array]


@dataclass(frozen=True)
class Layout:
    """The order of a currency's series among the outputs: its level, the bonds, then the swap rates, each date by date.

    lengths: for each tenor of `bonds` and `zero_rates`, that bond's years to maturity [date].
    """

    date_count: int
    lengths: dict[str, Array]
    bonds: list[str]
    zero_rates: list[str]
    swap_rates: list[str]

    @staticmethod
    def of(request: PathsRequest, dates: list[ScenarioDate]) -> "Layout":
        """The layout of what `series` gives for the request."""
        lengths = {
            tenor: np.array([date.maturities[tenor] - date.time for date in dates]) for tenor in dates[0].maturities
        }
        return Layout(len(dates), lengths, request.bonds, request.zero_rates, request.swap_rates)

    def read(self, values: Array) -> ScenarioBlock:
        """Arranges the values [output, path] by name."""
        level, *tables = values.reshape(-1, self.date_count, values.shape[1]).transpose(0, 2, 1)
        bonds = dict(zip(self.lengths, tables, strict=False))
        return ScenarioBlock(
            level,
            {tenor: bonds[tenor] for tenor in self.bonds},
            {tenor: -np.log(np.maximum(bonds[tenor], _LEAST_BOND)) / self.lengths[tenor] for tenor in self.zero_rates},
            dict(zip(self.swap_rates, tables[len(bonds) :], strict=True)),
        )


def series(dates: list[ScenarioDate], curve: PathCurve, base: PathCurve) -> list[Expression]:
    """All that is read off each path of a currency's curve, in the order of `Layout`."""
    by_date = []
    for time, maturities, swaps in watched(dates):
        unit = curve.zero_bond(time, time)
        bonds = [curve.zero_bond(time, maturity) / unit for maturity in maturities.values()]
        rates = [
            curve.swap_rate(time, fixing.swap) if isinstance(fixing.swap, SwapLegs) else fixing.rate(curve.state)
            for fixing in swaps.values()
        ]
        level = curve.deflated_bond(time, time)
        if curve is not base:
            level = level / base.deflated_bond(time, time).at_least(_LEAST_DEFLATOR)
        by_date.append([level, *bonds, *rates])
    return [expression for per_date in zip(*by_date, strict=True) for expression in per_date]
