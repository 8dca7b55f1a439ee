"""A fixed leg against a floating one, and the market's usual swaps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.curve import Curves
from engine.market.index import RateIndex
from engine.market.legs import Bonds, Coupons, Periods, at_index_tenor, checked_periods, coupons_over, periods_between
from engine.market.times import SAME_TIME
from schemas.base import InputError, Loc
from schemas.index import DayCount
from schemas.terms import RollDay


@dataclass(frozen=True)
class SwapLegs:
    """The payments that a fixed leg and a floating leg have yet to make.

    owners: [floating period], the fixed period in which each starts. weights: [fixed period], the notionals.
    """

    fixed: Periods
    floating: Coupons
    owners: Indices
    weights: Array

    @property
    def last_payment(self) -> float:
        """The time of the fixed leg's last payment."""
        return float(self.fixed.payments[-1])

    def annuity(self, curves: Curves) -> Bonds:
        """The fixed leg at a rate of 1, as zero bonds."""
        values = self.weights * (self.fixed.payments > 0) * self.fixed.annuities(curves)
        return Bonds(np.maximum(self.fixed.ends, 0), values)

    def floating_leg(self, curves: Curves) -> Bonds:
        """The floating leg as zero bonds: a coupon is worth its growth at its rate's start, less 1 at its end."""
        coupons = self.floating
        values = self.weights[self.owners] * curves.discounts(coupons.periods.payments)
        return Bonds(coupons.rate_start, values * coupons.growths(curves)).plus(-1.0, Bonds(coupons.rate_end, values))

    def par_rate(self, curves: Curves) -> Array:
        """The fixed rate at which the two legs are worth the same."""
        return self.floating_leg(curves).values.sum() / self.annuity(curves).values.sum()


class SwapConventions(NamedTuple):
    """What a deal may say of its swap. None takes the index's own.

    is_simple_rate: whether it stands for the simple rate over its span, which is fixed apart from the index.
    """

    fixed_frequency: str | None = None
    fixed_day_count: DayCount | None = None
    float_frequency: str | None = None
    stub: str = "short_front"
    lookback: int = 0
    lockout: int = 0
    is_simple_rate: bool = False


USUAL_SWAP = SwapConventions()


def swap_frequencies(index: RateIndex, fixed: str | None = None, floating: str | None = None) -> tuple[str, str]:
    """The frequencies of a swap's fixed and floating legs, given those that it states. An OIS pays both together."""
    fixed = fixed or index.fixed_frequency
    return fixed, floating or (fixed if index.is_overnight and index.clock.is_dated else index.tenor)


def swap_periods(
    index: RateIndex,
    start: float,
    end: float,
    loc: Loc,
    conventions: SwapConventions = USUAL_SWAP,
    roll_day: RollDay = None,
) -> tuple[Periods, Periods]:
    """The fixed and floating periods of a swap. `loc` is the path to what set the end."""
    clock = index.clock
    if conventions.fixed_day_count and not clock.is_dated:
        msg = "A day count needs a valuation_date. Give one, or remove this."
        raise InputError((*loc[:-1], "fixed_day_count"), msg)
    frequency, float_frequency = swap_frequencies(index, conventions.fixed_frequency, conventions.float_frequency)
    day_count = conventions.fixed_day_count or index.fixed_day_count
    bounds = clock.schedule(start, end, frequency, conventions.stub, loc, roll_day).bounds
    fixed = checked_periods(periods_between(index, bounds[:-1], bounds[1:], day_count), loc)
    if float_frequency == frequency and day_count == index.day_count:
        return fixed, fixed
    if float_frequency != frequency:
        bounds = clock.schedule(start, end, float_frequency, conventions.stub, loc, roll_day).bounds
    return fixed, checked_periods(periods_between(index, bounds[:-1], bounds[1:]), loc)


def swap_legs(
    index: RateIndex,
    periods: tuple[Periods, Periods],
    loc: Loc,
    conventions: SwapConventions = USUAL_SWAP,
    weights: Array | None = None,
) -> SwapLegs:
    """The legs of a swap that has something left to pay. weights: [fixed period], its notionals."""
    fixed, floating = periods
    floating = floating[floating.paid :]
    owners = np.searchsorted(fixed.starts, floating.starts + SAME_TIME) - 1
    paid = min(fixed.paid, int(owners[0]))
    coupons = coupons_over(index, floating, loc, conventions.lookback, conventions.lockout)
    if not conventions.is_simple_rate:
        coupons = at_index_tenor(index, coupons, loc)
    return SwapLegs(fixed[paid:], coupons, owners - paid, (np.ones(len(fixed)) if weights is None else weights)[paid:])


def forward_swap(
    index: RateIndex, start: float, tenor: float | str, loc: Loc, frequency: str | None = None
) -> SwapLegs:
    """The market's usual swap of that length."""
    end = index.clock.after(start, tenor, loc)
    return swap_legs(index, swap_periods(index, start, end, loc, SwapConventions(frequency)), loc)
