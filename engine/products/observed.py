"""Swap rates that a deal observes."""

from collections.abc import Sequence
from typing import NamedTuple

from engine.formulas.underlyings import Underlyings, grid_swap
from engine.market.curve import Curves
from engine.market.index import RateIndex
from engine.market.swaps import USUAL_SWAP, SwapConventions, SwapLegs, swap_frequencies, swap_legs, swap_periods
from engine.market.times import SAME_TIME, years
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control
from engine.tracing import value_of
from engine.watch import watched, watcher
from schemas.base import Length, Loc

_BYTES_A_SWAP = 3000
_BYTES_A_PERIOD = 120


class SwapFixing(NamedTuple):
    """The par rate at `time` of a swap; or, once that time is past, the number at which it fixed."""

    time: float
    swap: SwapLegs | float

    @property
    def last_curve_time(self) -> float:
        """The end of the swap, or 0 once its rate has fixed."""
        return float(self.swap.fixed.ends[-1]) if isinstance(self.swap, SwapLegs) else 0.0

    def forward(self, curves: Curves) -> float:
        """The swap's par rate on those curves."""
        return float(value_of(self.swap.par_rate(curves))) if isinstance(self.swap, SwapLegs) else self.swap

    def underlying(self, model: Model) -> Underlyings | None:
        """The swap rate as the formulas take it; None once it has fixed."""
        if not isinstance(self.swap, SwapLegs) or self.time <= 0:
            return None
        return grid_swap(model, self.swap, self.time).rate(model)

    def rate(self, state: CurveState, time: float | None = None) -> Expression:
        """The swap rate as it fixes; or, given an earlier time, the forward swap rate then."""
        if not isinstance(self.swap, SwapLegs):
            return state.constant(self.swap)
        return state.swap_rate(self.time if time is None else min(time, self.time), self.swap)

    def control(self, state: CurveState) -> Control:
        """The swap at today's par rate, which moves with the rate and has a mean of 0."""
        if not isinstance(self.swap, SwapLegs):
            return Control(state.zero, 0.0)
        curves = state.model.curves
        floating_leg = state.portfolio_value(self.time, self.swap.floating_leg(curves))
        annuity = state.portfolio_value(self.time, self.swap.annuity(curves))
        swap_value = floating_leg.plus(-float(self.swap.par_rate(curves)), annuity)
        return Control(swap_value * state.deflator(self.time), 0.0)


def as_tenor(length: Length) -> str:
    """The key under which `swap_fixings` has the past rates of a swap of that length."""
    if isinstance(length, str):
        return length
    months = max(round(12 * length), 1)
    return f"{months}M" if months % 12 else f"{months // 12}Y"


def swap_fixings(
    index: RateIndex, tenor: Length, times: Sequence[float], starts: Sequence[float], loc: Loc
) -> list[SwapFixing]:
    """The market's usual swap of that length, from each start. Up to the index tenor it is one simple rate."""
    excess = years(tenor) - years(index.tenor)
    conventions = USUAL_SWAP
    if excess < SAME_TIME:
        conventions = SwapConventions(index.tenor, index.day_count, index.tenor, "long_front", is_simple_rate=True)
    is_the_index = abs(excess) < SAME_TIME and not index.is_overnight
    fixings_table = None if is_the_index else as_tenor(tenor)
    past_times = [time for time in times if index.is_past(time, fixings_table)]
    past_rates = dict(zip(past_times, index.past_rates(past_times, loc, fixings_table), strict=True))

    swap_bytes = _BYTES_A_SWAP + _BYTES_A_PERIOD * years(tenor) / years(swap_frequencies(index)[1])
    watcher().reserve(int(swap_bytes * (len(times) - len(past_times))), loc, "Read fewer swap rates, or shorter ones.")

    def swap(start: float) -> SwapLegs:
        return swap_legs(index, swap_periods(index, start, index.clock.after(start, tenor, loc), loc, conventions), loc)

    return [
        SwapFixing(time, past_rates[time]) if time in past_rates else SwapFixing(max(time, 0.0), swap(start))
        for time, start in zip(watched(times), starts, strict=True)
    ]
