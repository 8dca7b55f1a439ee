"""Hull and White's model, as QuantLib solves it and as a market model."""

import math
from typing import Any, NamedTuple

import QuantLib as ql

_TODAY = ql.Date(1, 1, 2025)
_DAYS = ql.SimpleDayCounter()  # in which every year is exactly 1


class HullWhite(NamedTuple):
    """A short rate that reverts to its mean, fitted to a flat curve of continuous rates. Its deals are annual."""

    rate: float
    reversion: float
    vol: float

    def market_model(self, years: int) -> dict[str, Any]:
        """The one-factor gaussian model that has the same bond prices at every whole year."""
        a = self.reversion
        last = self.vol * -math.expm1(-a) / a * math.sqrt(-math.expm1(-2 * a) / (2 * a))
        loadings = [[last * math.exp(-a * k)] for k in range(years)]
        return {
            "index": {"tenor": "1Y"},
            "curve": {"type": "flat", "rate": self.rate},
            "horizon": years,
            "dynamics": {"type": "gaussian"},
            "volatility": {"type": "loadings", "by": "periods_to_reset", "values": loadings},
        }

    def payer_bermudan(self, end: int, strike: float, points: int) -> float:
        """A Bermudan from year 1, by QuantLib's finite differences with that many times and that many rates."""
        with ql.SavedSettings():
            curve = self._curve()
            index = ql.IborIndex(
                "annual", ql.Period("1Y"), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, _DAYS, curve
            )
            dates = _anniversaries(1, end)
            schedule = ql.Schedule(dates)
            swap = ql.VanillaSwap(ql.Swap.Payer, 1, schedule, strike, _DAYS, schedule, index, 0, _DAYS)
            option = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
            model = ql.HullWhite(curve, self.reversion, self.vol)
            option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, points, points))
            return option.NPV()

    def callable_bond(self, end: int, coupon: float, first_call: int, steps: int) -> float:
        """A new bond of notional 1 that may be called at par each year, by QuantLib's tree with that many steps."""
        with ql.SavedSettings():
            model = ql.HullWhite(self._curve(), self.reversion, self.vol)
            par = ql.BondPrice(100, ql.BondPrice.Clean)
            calls = [ql.Callability(par, ql.Callability.Call, date) for date in _anniversaries(first_call, end - 1)]
            schedule = ql.Schedule(_anniversaries(0, end))
            bond = ql.CallableFixedRateBond(0, 100, schedule, [coupon], _DAYS, ql.Unadjusted, 100, _TODAY, calls)
            bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(model, steps))
            return bond.NPV() / 100

    def _curve(self) -> Any:
        """The flat curve. It also sets QuantLib's evaluation date, which the caller restores."""
        ql.Settings.instance().evaluationDate = _TODAY
        return ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, self.rate, _DAYS))


def _anniversaries(first: int, last: int) -> list[Any]:
    return [_TODAY + ql.Period(year, ql.Years) for year in range(first, last + 1)]
