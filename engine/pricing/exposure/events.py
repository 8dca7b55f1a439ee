"""The times at which a netting set's exposure changes abruptly: its payments, exercise dates and fixings."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from engine.arrays import Array, totals
from engine.market.times import SAME_TIME
from engine.payoffs.curve_state import CurveState
from engine.pricing.exposure.currencies import LinearPart, linear_parts, resetting_loan, todays_rate
from engine.products.product import Product
from engine.watch import watched

# Sizes only rank the events of a large set, so rough ones will do.
_TYPICAL_RATE = 0.03
_TYPICAL_OPTION = 0.03  # of its notional


class Events(NamedTuple):
    """Some times, and roughly how much money is at stake at each. Both are [event]."""

    times: Array
    sizes: Array

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        """The future events of all the parts, in order. Those at the same time become one."""
        times = np.concatenate([np.empty(0), *(part.times for part in parts)])
        sizes = np.concatenate([np.empty(0), *(part.sizes for part in parts)])
        order = np.argsort(times)[np.count_nonzero(times <= SAME_TIME) :]
        is_new = np.diff(times[order], prepend=0.0) > SAME_TIME
        return cls(times[order][is_new], totals(np.cumsum(is_new) - 1, np.abs(sizes[order]), int(is_new.sum())))


class SetEvents(NamedTuple):
    """The events of some deals.

    jumps: their payments and exercise dates. fixings: when their coupons become known.
    rollovers: the times at which valuing their linear legs exactly would read the paths.
    regressed_until: the last payment of any deal that is not linear, or 0.
    """

    jumps: Events
    fixings: Events
    rollovers: Array
    regressed_until: float

    @property
    def last_payment(self) -> float:
        """The time of the last payment that the deals can lead to, or 0 if there is none."""
        return float(self.jumps.times.max(initial=0.0))


def set_events(products: Sequence[Product], state: CurveState) -> SetEvents:
    """The events of those deals, and of whatever their exercise can enter."""
    jumps: list[Events] = []
    fixings: list[Events] = []
    rollovers = [np.empty(0)]

    def add(product: Product) -> None:
        loan = resetting_loan(product)
        parts = [LinearPart(loan.resets.first, loan.product.linear_legs or [])] if loan else linear_parts(product)
        if parts is None:
            flow_jumps, flow_fixings = _flow_events(product, state)
            jumps.append(flow_jumps)
            fixings.append(flow_fixings)
            if product.underlying is not None:
                add(product.underlying)
        for currency, legs in parts or ():
            rate = todays_rate(state.model, currency)
            for periods, notionals, rates, coupons, _ in legs:
                sizes = rate * notionals * periods.accruals * (rates if coupons is None else _TYPICAL_RATE)
                jumps.append(Events(periods.payments, sizes))
                if coupons is not None:
                    fixings.append(Events(coupons.last_fixing, sizes))
                    rollovers.append(coupons.first_fixing)

    regressed_until = 0.0
    for product in watched(products):
        first = len(jumps)
        add(product)
        if linear_parts(product) is None:
            regressed_until = max(regressed_until, *(float(part.times.max(initial=0.0)) for part in jumps[first:]))
    return SetEvents(Events.merged(jumps), Events.merged(fixings), np.concatenate(rollovers), regressed_until)


def _flow_events(product: Product, state: CurveState) -> tuple[Events, Events]:
    """The jumps and the fixings of a deal that is not linear."""
    opportunities = state.shared(product.exercise_opportunities)
    flows = list(state.shared(product.cash_flows))
    decisions = [opportunity.time for opportunity in opportunities]
    for opportunity in opportunities:
        flows += opportunity.cash_flows
    if not opportunities and (event := product.european_exercise(state)):
        decisions.append(event.time)
        flows += event.payments
    jumps = [(time, _TYPICAL_OPTION * product.size) for time in decisions]
    fixings = []
    for flow in flows:
        size = flow.notional * _TYPICAL_OPTION
        if flow.coupon:
            rate = flow.coupon.rate
            size = flow.notional * flow.coupon.accrual * (_TYPICAL_RATE if rate.value is None else rate.value)
        size *= todays_rate(state.model, flow.currency)
        jumps.append((flow.payment_time, size))
        fixings.append(((flow.coupon.rate if flow.coupon else flow.unit_value).time, size))
    return Events(*np.array(jumps).reshape(-1, 2).T), Events(*np.array(fixings).reshape(-1, 2).T)
