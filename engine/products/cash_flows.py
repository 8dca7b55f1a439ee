"""A deal's payments: on the simulated paths, and as a result lists them."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.curve import Curves
from engine.market.legs import Bonds, Coupons, Periods
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from schemas.pricing import ListedLegName

# "exercise" is what is paid for exercising: a fee or a call price. "underlying" is no payment, but the value at
# exercise of what is entered, which stands in for that product's own cash flows.
LegName = ListedLegName | Literal["exercise", "underlying"]

# A payment this near its period's end is merely lagged. Today's curve carries it there, with no convexity.
LONGEST_LAG = 21 / 365


def settlement_times(periods: Periods) -> Array:
    """The times to which the model discounts those periods' payments: their ends, unless paid far from those."""
    return np.where(np.abs(periods.payments - periods.ends) <= LONGEST_LAG, periods.ends, periods.payments)


class Coupon(NamedTuple):
    """A payment of accrual x rate for each unit of notional, which the model discounts to `settlement_time`."""

    rate: Expression
    accrual: float
    settlement_time: float


class DeflatedCashFlow(NamedTuple):
    """One payment on each path, divided by the numeraire. Its price is `notional` times the mean of `unit_value`.

    notional: positive where we receive.
    part: the number of the part of the deal under which its price is reported, usually its period.
    exercise_cutoff: an exercise that takes effect by this time cancels the payment, or in an underlying, enters it.
    It is usually the start of the payment's period. By default no exercise touches the payment.
    fault: above 0 on the paths where the amount has no value, such as after a division by zero.
    coupon: what is paid, before it is deflated, from which its value at any time after its fixing follows.
    currency: the number of the one in which it is paid. Its `unit_value` is in the base, whatever that is.
    as_paid: if `unit_value` is the payment's worth at an earlier decision, the deflated payment itself.
    """

    unit_value: Expression
    notional: float
    payment_time: float
    leg: LegName
    part: int = 0
    exercise_cutoff: float = -math.inf
    fault: Expression | None = None
    coupon: Coupon | None = None
    currency: int = 0
    as_paid: Expression | None = None

    def only_where(self, indicator: Expression) -> "DeflatedCashFlow":
        """The same payment, made only on the paths where the indicator is 1. Its `coupon` is left as it is."""
        return self._replace(unit_value=self.unit_value * indicator)


def coupon_flows(
    state: CurveState,
    leg: LegName,
    periods: Periods,
    notionals: Array,
    rates: Sequence[Expression],
    settlement_times: Array,
    parts: Sequence[int] | None = None,
) -> list[DeflatedCashFlow]:
    """The payments of notional x accrual x rate in each period, which an exercise by the period's start cancels.

    settlement_times: to which the model discounts each. Today's discount curve adds any lag from there to the payment.
    parts: where each is reported; by default, the first in part 0 and so on.
    """
    values = state.deflated_payments(rates, settlement_times, periods.annuities(state.model.curves))
    coupons = map(Coupon, rates, periods.accruals.tolist(), settlement_times.tolist())
    rows = zip(values, notionals.tolist(), periods.payments.tolist(), periods.starts.tolist(), coupons, strict=True)
    return [
        DeflatedCashFlow(value, notional, payment, leg, k if parts is None else parts[k], start, coupon=coupon)
        for k, (value, notional, payment, start, coupon) in enumerate(rows)
    ]


def total_value(state: CurveState, flows: Iterable[DeflatedCashFlow], unit: float) -> Expression:
    """The sum of the cash flows, for each `unit` of notional. With a unit of 0, every notional counts as 1."""
    total = state.zero
    for flow in flows:
        total = total.plus(flow.notional / unit if unit else 1.0, flow.unit_value)
    return total


class Control(NamedTuple):
    """A control variate: a deflated value that moves with a part of a deal, and its exact mean."""

    value: Expression
    mean: float


class LinearLeg(NamedTuple):
    """Payments that bonds replicate: notional x accrual x (gearing x the index's rate + rate) in each period.

    notionals, rates, gearings: [period]. coupons: the index's rates, with the same accruals; None on a fixed leg, whose
    payments the model discounts to the periods' ends.
    """

    periods: Periods
    notionals: Array
    rates: Array
    coupons: Coupons | None = None
    gearings: Array | float = 1.0


def linear_bonds(legs: Sequence[LinearLeg], curves: Curves) -> tuple[Bonds, Array]:
    """The zero bonds that replicate those legs, and the start [bond] of the period that each belongs to.

    A floating coupon is worth its growth at its rate's start, less 1 at its rate's end.
    """
    times = []
    values = []
    period_starts = []
    for periods, notionals, rates, coupons, gearings in legs:
        discounted = notionals * curves.discounts(periods.payments)
        if coupons is None:
            times.append(np.maximum(periods.ends, 0.0))
            values.append(discounted * (periods.accruals * rates))
            period_starts.append(periods.starts)
        else:
            times += [coupons.rate_start, coupons.rate_end]
            values += [
                discounted * gearings * coupons.growths(curves),
                discounted * (periods.accruals * rates - gearings),
            ]
            period_starts += [periods.starts, periods.starts]
    return Bonds(np.concatenate(times), np.concatenate(values)), np.concatenate(period_starts)


class ListedLeg(NamedTuple):
    """One leg's payments to come, as `cash_flows: true` lists them. notionals and rates: [period]."""

    name: ListedLegName
    periods: Periods
    notionals: Array
    rates: Array
    number: int | None = None  # its place in a deal that is given as a list of legs
    currency: int = 0  # the number of the one that it pays


def expected_coupons(periods: Periods, notionals: Array, prices: Array, curves: Curves) -> ListedLeg:
    """A leg of the rates that, paid for certain, would have those prices [period]."""
    annuities = notionals * periods.annuities(curves)
    rates = np.divide(prices, annuities, out=np.zeros_like(annuities), where=annuities != 0)
    return ListedLeg("coupon", periods, notionals, rates)
