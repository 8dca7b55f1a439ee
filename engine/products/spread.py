"""Options on the difference of two rates."""

from dataclasses import dataclass

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.index import RateIndex
from engine.market.legs import Periods
from engine.market.snapshot import Snapshot
from engine.market.swaps import SwapLegs
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow, ListedLeg, coupon_flows, expected_coupons
from engine.products.legs.schedule import one_for_each
from engine.products.observed import SwapFixing, swap_fixings
from engine.products.product import Extent, MaturedDeal, Product, RateSpread, ResultFields
from schemas import deals
from schemas.base import InputError, Loc
from schemas.terms import offset_from_par


@dataclass(frozen=True, eq=False)
class SpreadOption(Product):
    """Pays (sign (long - short - strike))+ on each of its live payments, each of which is a part.

    strikes, notionals: [payment]. is_from_the_money: whether the strike was set from today's spread.
    """

    long: SwapFixing
    short: SwapFixing
    strikes: Array
    is_from_the_money: bool
    sign: float
    payments: Periods
    notionals: Array
    loc: Loc

    @property
    @override
    def extent(self) -> Extent:
        last_time, field = max(
            (self.payments.payments.max(), "payments"),
            (self.long.last_curve_time, "long"),
            (self.short.last_curve_time, "short"),
        )
        return Extent(last_time, last_time, (*self.loc, field))

    @property
    @override
    def size(self) -> float:
        return float(np.abs(self.notionals).max())

    @property
    @override
    def part_count(self) -> int:
        return len(self.payments)

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        spread = self.long.rate(state) - self.short.rate(state)
        amounts = [spread.affine(self.sign, -self.sign * strike).at_least(0.0) for strike in self.strikes.tolist()]
        return coupon_flows(state, "coupon", self.payments, self.notionals, amounts, self.payments.payments)

    @override
    def controls(self, state: CurveState) -> list[list[Control]]:
        return [[self.long.control(state), self.short.control(state)]] * self.part_count

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        spread = self.long.rate(state, time) - self.short.rate(state, time)
        return [spread, *super().regressors(state, time)]

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        return [expected_coupons(self.payments, self.notionals, prices, model.curves)]

    @override
    def rate_spreads(self, model: Model) -> list[RateSpread]:
        long = self.long.underlying(model)
        short = self.short.underlying(model)
        if long is None or short is None:
            return []
        return [RateSpread(long, short, float(self.strikes[0]), int(self.sign))]

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        return {"strike": float(self.strikes[0])} if self.is_from_the_money else {}


def resolve_spread_option(deal: deals.SpreadOption, snapshot: Snapshot, loc: Loc) -> Product:
    """The option's two rates, and its payments to come."""
    index = snapshot.index.named(deal.index, (*loc, "index"))
    clock = index.clock
    locs = [(*loc, "payments", k, "at") for k in range(len(deal.payments))]
    times = np.array([clock.rolled(clock.from_spot(payment.at, locs[k])) for k, payment in enumerate(deal.payments)])
    notionals = one_for_each(deal.notional, len(times), (*loc, "notional"))
    is_live = (times > clock.settled) | (not clock.is_dated)
    if not is_live.any():
        return MaturedDeal((*loc, "payments"), f"The last payment was on {clock.shown(times.max())}")
    long = _observed_rate(deal.long, index, (*loc, "long"))
    short = _observed_rate(deal.short, index, (*loc, "short"))
    last_fixing = max(long.time, short.time)
    if times.min() < last_fixing - SAME_TIME:
        raise InputError(
            locs[int(times.argmin())],
            f"This pays at {clock.shown(times.min())}, before the last fixing at {clock.shown(last_fixing)}. "
            "Pay later.",
        )
    payments = Periods(times, times, np.array([payment.accrual for payment in deal.payments]), times)
    sign = 1.0 if deal.option == "call" else -1.0
    strike = deal.strike
    if isinstance(strike, str):
        strike = long.forward(snapshot.curves) - short.forward(snapshot.curves) + offset_from_par(strike)
    strikes = one_for_each(strike, len(times), (*loc, "strike"))[is_live]
    return SpreadOption(
        long, short, strikes, isinstance(deal.strike, str), sign, payments[is_live], notionals[is_live], loc
    )


def _observed_rate(rate: deals.SpreadRate, index: RateIndex, loc: Loc) -> SwapFixing:
    clock = index.clock
    time = clock.expiry(rate.fixing, (*loc, "fixing"))
    start = clock.value_time(time) if rate.start is None else clock.from_spot(rate.start, (*loc, "start"))
    if clock.rolled(start) < time - SAME_TIME:
        raise InputError(
            (*loc, "start"), f"The start, {rate.start}, is before the fixing, {rate.fixing}. Use a later one."
        )
    [fixing] = swap_fixings(index, rate.tenor, [time], [start], (*loc, "tenor"))
    if not isinstance(fixing.swap, SwapLegs) and clock.rolled(start) != clock.value_time(time):
        msg = (
            f"The fixing of {rate.fixing} is a rate from spot, not from {rate.start}. "
            "Remove the start, and give this rate as that fixing."
        )
        raise InputError((*loc, "start"), msg)
    return fixing
