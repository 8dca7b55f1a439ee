"""A world whose forwards come true, as it is seen on any day. QuantLib works out its fixings."""

import functools
import itertools
from datetime import date, timedelta

import numpy as np
import QuantLib as ql

from tests.support.desks import BOND_BASIS, ORACLES

_QUANTLIB_INDICES = {name: oracle.make for name, oracle in ORACLES.items()} | {"USD-FEDFUNDS": ql.FedFunds}
_FIRST_DAY = date(2023, 1, 2)
_NODES = 365 * np.arange(41)  # days from the first
_SWAP_TENORS = ("1Y", "2Y", "5Y")


def spot_date(index, today):
    quantlib = _QUANTLIB_INDICES[index]()
    lag = ORACLES[index].spot_lag
    return quantlib.fixingCalendar().advance(ql.Date.from_date(today), lag, ql.Days).to_date()


def _discount(level, day):
    """The factor from the first day, on a curve whose forward rate starts at that level and rises each year."""
    years = _NODES / 365
    return float(np.exp(-np.interp((day - _FIRST_DAY).days, _NODES, level * years + 0.0006 * years**2)))


def _growth(level, start, end):
    return _discount(level, start.to_date()) / _discount(level, end.to_date())


class World:
    """The curves of an index, its discounting and some other indices, each a little below the last."""

    def __init__(self, index, other_indices=(), with_swap_fixings=False):
        self._index = index
        self._levels = {name: 0.031 - 0.0007 * place for place, name in enumerate([index, *other_indices])}
        self._discount_level = 0.028
        self._swap_tenors = _SWAP_TENORS if with_swap_fixings else ()

    def discount(self, start, end):
        return _discount(self._discount_level, end) / _discount(self._discount_level, start)

    def model(self, today, first_fixing, end, volatility):
        """A gaussian model on that day, with the fixings from `first_fixing` to the day before."""
        own, *others = (self._index_on(name, today, first_fixing) for name in self._levels)
        years = max((end - today).days // 365, 0) + 2 + 5 * bool(self._swap_tenors)
        return own | {
            "valuation_date": str(today),
            "discount_curve": _curve(self._discount_level, today),
            "other_indices": others,
            "horizon": f"{years}Y",
            "dynamics": {"type": "gaussian"},
            "factors": 2,
            "volatility": {"type": "constant", "value": volatility},
        }

    def _index_on(self, name, today, first_fixing):
        level = self._levels[name]
        days = [first_fixing + timedelta(count) for count in range((today - first_fixing).days)]
        fixings = {str(day): rate for day in days if (rate := _fixing(name, level, day)) is not None}
        swap_fixings = {
            tenor: {day: _swap_fixing(name, level, self._discount_level, day, tenor) for day in fixings}
            for tenor in self._swap_tenors
        }
        return {"index": name, "curve": _curve(level, today), "fixings": fixings, "swap_fixings": swap_fixings}


def _curve(level, today):
    days = [day for count in _NODES.tolist() if (day := _FIRST_DAY + timedelta(count)) > today]
    values = [_discount(level, day) / _discount(level, today) for day in days]
    return {"type": "discount_factors", "times": list(map(str, days)), "values": values}


@functools.cache
def _quantlib_index(name):
    return _QUANTLIB_INDICES[name]()


@functools.cache
def _fixing(name, level, day):
    """The index's fixing on that day, or None on a holiday."""
    index, day = _quantlib_index(name), ql.Date.from_date(day)
    if not index.isValidFixingDate(day):
        return None
    start = index.valueDate(day)
    end = index.maturityDate(start)
    return (_growth(level, start, end) - 1) / index.dayCounter().yearFraction(start, end)


@functools.cache
def _swap_fixing(name, level, discount_level, day, tenor):
    """The par rate of an annual swap from spot. Payment lags are left out, as they all but cancel."""
    index = _quantlib_index(name)
    calendar, is_overnight = index.fixingCalendar(), isinstance(index, ql.OvernightIndex)
    start = calendar.advance(ql.DateParser.parseISO(day), 2, ql.Days)

    def periods(length):
        rules = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Forward, False
        dates = list(ql.Schedule(start, start + ql.Period(tenor), length, calendar, *rules))
        return [(a, b, _discount(discount_level, b.to_date())) for a, b in itertools.pairwise(dates)]

    year = ql.Period("1Y")
    day_count = index.dayCounter() if is_overnight else BOND_BASIS
    annuity = sum(day_count.yearFraction(a, b) * factor for a, b, factor in periods(year))
    floating = periods(year if is_overnight else index.tenor())
    return sum((_growth(level, a, b) - 1) * factor for a, b, factor in floating) / annuity
