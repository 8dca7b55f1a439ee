"""Splits the value of a deal that is not linear into what is exact on a path, and what a regression must estimate.

Exact are the payments that have been fixed, and a linear underlying that has been entered. The rest is grouped by the
exercise decisions that it has come through, so that a deal which is called or knocked out is worth exactly nothing.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.lazy import cached_property
from engine.market.legs import Bonds
from engine.market.times import SAME_TIME
from engine.payoffs.currencies import deflated_bonds, joint_curve
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression, Operation
from engine.pricing.exercise.rewriting import ancestors
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.exposure.currencies import LinearPart, in_base, linear_parts, resetting_loan, resetting_values
from engine.pricing.exposure.holdings import Holdings, TaggedLeg, replicating_holdings
from engine.pricing.exposure.linear import holding_values
from engine.pricing.exposure.measure import spot_measure_weight
from engine.pricing.exposure.running import running_coupons
from engine.products.cash_flows import DeflatedCashFlow
from engine.products.product import Product
from engine.watch import watched

_LEAST_DEFLATOR = 1e-30  # it underflows on a path that explodes


class Condition(NamedTuple):
    """What a payment needs of the first so many decisions: that none, any, or the last of them is to exercise."""

    kind: Literal["none", "any", "last"]
    decisions: int


# A condition's kind, and its number of decisions, which is None if they are all that have been taken so far.
RemainderGroup = tuple[str, int | None]


class Remainder(NamedTuple):
    """Payments that are not yet fixed at some time, and that have so far met the same condition.

    group: names them. Where it is the same at two times, they are much the same payments.
    is_live: 1, or 0 on the paths where none of them can be made any more.
    realised: their deflated sum on each path. is_long: whether their notionals add up to a receipt.
    """

    group: RemainderGroup
    is_live: Expression
    realised: Expression
    is_long: bool
    regressors: list[Expression]


class _Payment(NamedTuple):
    """A cash flow, what it needs of the exercise decisions, and the product that it belongs to."""

    flow: DeflatedCashFlow
    condition: Condition
    product: Product


class _Split(NamedTuple):
    """The payments after some time, by what they need of the decisions so far."""

    fixed: dict[Condition, list[DeflatedCashFlow]]
    unfixed: dict[Condition, list[_Payment]]


class _Decisions:
    """A deal's exercise decisions on each path: those of its strategy, or a European option's one."""

    def __init__(self, product: Product, strategy: ExerciseStrategy | None, state: CurveState) -> None:
        self.times: list[float] = []
        self.effective_times: list[float] = []
        self.cash_flows: list[Sequence[DeflatedCashFlow]] = []
        self.european_payments: Sequence[DeflatedCashFlow] = ()
        self._survivals = [state.one]
        self._exercises: list[Expression] = []
        if strategy is not None:
            for chance, boundary in zip(state.shared(product.exercise_opportunities), strategy.boundaries, strict=True):
                self._add(chance.time, chance.effective_time, boundary.exercises(state, chance), chance.cash_flows)
        elif event := product.european_exercise(state):
            self._add(event.time, event.effective_time, event.indicator, [])
            self.european_payments = event.payments

    def _add(self, time: float, effective_time: float, test: Expression, flows: Sequence[DeflatedCashFlow]) -> None:
        self._exercises.append(self._survivals[-1] * _ramped(test))
        self._survivals.append(self._survivals[-1] - self._exercises[-1])
        self.times.append(time)
        self.effective_times.append(effective_time)
        self.cash_flows.append(flows)

    def taken_by(self, time: float) -> int:
        """How many of the decisions have been taken by that time, its own included."""
        return bisect_right(self.times, time + SAME_TIME)

    def affecting(self, cutoffs: Array) -> Indices:
        """How many of the decisions would cancel, or enter, a payment with each of those exercise cutoffs."""
        return np.searchsorted(self.effective_times, cutoffs + SAME_TIME, side="right")

    def indicator(self, condition: Condition) -> Expression:
        """1 on the paths that meet the condition."""
        if condition.kind == "last":
            return self._exercises[condition.decisions - 1]
        survival = self._survivals[condition.decisions]
        return survival if condition.kind == "none" else ~survival


def _ramped(test: Expression) -> Expression:
    """The test, with ramps for its jumps if its graph is one for Greeks.

    A price does not jump at the exercise boundary, but exposure does, so its Greeks need the paths that cross it.
    """
    if test.operation is Operation.MULTIPLY:
        return _ramped(test.operands[0]) * _ramped(test.operands[1])
    if test.operation is Operation.STEP:
        _, tie = test.constants
        return test.operands[0].is_positive(smooth=True, tie=tie)
    return test


def _carried(state: CurveState, flow: DeflatedCashFlow, time: float) -> Expression:
    """A payment that was valued when it was fixed, carried to that time, in the state's units.

    It is carried in the spot account; or if it is in another currency, in that currency's bond to the payment.
    """
    deflated_value = flow.unit_value
    if flow.currency:
        times = np.array([deflated_value.time, time])
        then, now = deflated_bonds(joint_curve(state, flow.currency), times, np.full(2, flow.payment_time))
        deflated_value = deflated_value * (now / then.at_least(_LEAST_DEFLATOR))
    change_of_measure = spot_measure_weight(state, time) / spot_measure_weight(state, deflated_value.time)
    return deflated_value * change_of_measure / state.deflator(time).at_least(_LEAST_DEFLATOR)


class NonlinearDeal:
    """A deal on the paths of `state`, following its exercise strategy, at each of the valuation `times`.

    Its values are for each unit of its size. Its remainders are regressed in the units of `curve`: that of the currency
    in which it pays, or if there are several, of the first that it reads.
    """

    def __init__(self, product: Product, strategy: ExerciseStrategy | None, state: CurveState, times: Array) -> None:
        self.product = product
        self.state = state
        self.times = times
        self._unit = product.size or 1.0
        self._decisions = decisions = _Decisions(product, strategy, state)
        self._loan = resetting_loan(product)
        self._payments = [] if self._loan else self._payments_of(product, "none" if strategy else None)
        for count, flows in enumerate(decisions.cash_flows, 1):
            self._payments += [_Payment(flow, Condition("last", count), product) for flow in flows]
        # Until expiry these count within the flow that stands in for the underlying, as its own payments do.
        self._payments += [_Payment(flow, Condition("any", 1), product) for flow in decisions.european_payments]
        underlying = product.underlying
        self._entered_parts = None if underlying is None else linear_parts(underlying)
        if underlying is not None and self._entered_parts is None:
            self._payments += self._payments_of(underlying, "any")
        # Latest first, so that the sums at successive times share their terms.
        self._payments.sort(key=lambda payment: -payment.flow.payment_time)
        paid = {payment.flow.currency for payment in self._payments}.intersection(product.currencies)
        self.curve = joint_curve(state, paid.pop() if len(paid) == 1 else product.currencies[0])

    @property
    def exercise_times(self) -> list[float]:
        """When the deal's decisions are taken."""
        return self._decisions.times

    @property
    def has_jump(self) -> bool:
        """Whether a payment jumps with the rates, as a digital's does, exercise apart."""
        values = [payment.flow.unit_value for payment in self._payments]
        return any(node.operation is Operation.STEP and node.time > 0 for node in ancestors(values))

    @property
    def faults(self) -> list[tuple[Expression, Product, int]]:
        """What is above 0 where a payment has no value, each with the product and the part to blame."""
        return [
            (flow.fault, product, flow.part)
            for flow, _, product in reversed(self._payments)
            if flow.fault is not None and flow.fault.value != 0
        ]

    @cached_property
    def remainders(self) -> list[list[Remainder]]:
        """At each valuation time, the payments that a regression must value."""
        numbers: dict[Product, dict[int, None]] = defaultdict(dict)  # of the times at which each has a remainder
        for k, (_, unfixed) in enumerate(self._splits):
            for payments in unfixed.values():
                numbers[payments[0].product][k] = None
        regressors = {
            product: dict(zip(own, product.regressors_over(self.state, self.times[list(own)]), strict=True))
            for product, own in numbers.items()
        }
        return [
            [
                self._remainder(so_far, payments, regressors[payments[0].product][k], time)
                for so_far, payments in self._splits[k].unfixed.items()
            ]
            for k, time in enumerate(watched(self.times.tolist(), 16))
        ]

    def exact_values(self, pools_fixings: bool) -> list[Expression]:
        """At each valuation time, the value of the other payments, in the state's units."""
        if self._loan:
            return resetting_values(self._loan, self.state, self.times, self._unit, pools_fixings)
        entered = [self._entered_values(part, pools_fixings) for part in self._entered_parts or () if part.legs]
        values = [self.state.total([own[k] for own in entered]) for k in range(len(self.times))]
        for k, (fixed, _) in enumerate(watched(self._splits, 16)):
            for condition, flows in fixed.items():
                values[k] += self._decisions.indicator(condition) * self._fixed_value(flows, float(self.times[k]))
        return values

    @cached_property
    def _splits(self) -> list[_Split]:
        return [self._split(time) for time in watched(self.times.tolist(), 16)]

    def _split(self, time: float) -> _Split:
        decided = self._decisions.taken_by(time)
        fixed: dict[Condition, list[DeflatedCashFlow]] = defaultdict(list)
        unfixed: dict[Condition, list[_Payment]] = defaultdict(list)
        for payment in self._payments:
            flow, condition, _ = payment
            if flow.payment_time <= time + SAME_TIME:
                break
            if condition.decisions > decided:
                so_far = Condition("any" if condition.kind == "any" else "none", decided)
                unfixed[so_far].append(payment)
            elif (flow.coupon.rate if flow.coupon else flow.unit_value).time > time + SAME_TIME:
                unfixed[condition].append(payment)
            else:
                fixed[condition].append(flow)
        unfixed.pop(Condition("any", 0), None)  # an underlying that nothing has entered yet
        return _Split(fixed, unfixed)

    def _payments_of(self, product: Product, kind: Literal["none", "any"] | None) -> list[_Payment]:
        """With no kind, no decision touches the product's cash flows."""
        flows = [
            flow if flow.as_paid is None else flow._replace(unit_value=flow.as_paid)
            for flow in self.state.shared(product.cash_flows)
        ]
        counts = self._decisions.affecting(np.array([flow.exercise_cutoff for flow in flows])).tolist()
        return [
            _Payment(flow, Condition(kind, count) if kind else Condition("none", 0), product)
            for flow, count in zip(flows, counts, strict=True)
        ]

    def _entered_values(self, part: LinearPart, pools_fixings: bool) -> list[Expression]:
        """A period counts where one of the decisions that would enter it has been to exercise.

        Until a later decision has been taken, that is any decision so far. Those periods are valued together.
        """
        state = joint_curve(self.state, part.currency)
        decisions = self._decisions
        tagged = [TaggedLeg(leg, decisions.affecting(leg.periods.starts)) for leg in part.legs]
        holdings = replicating_holdings(state.model, tagged, self.times, self._unit, pools_fixings)
        taken = np.searchsorted(self.times, np.append(decisions.times, np.inf) - SAME_TIME)
        first = np.maximum(holdings.first, taken[0])
        passed = taken[holdings.tags]
        together = holdings._replace(first=first, end=np.minimum(holdings.end, passed), tags=0 * holdings.tags)
        apart = holdings._replace(first=np.maximum(first, passed))
        holdings = Holdings.joined([part.chosen(holdings.tags > 0) for part in (together, apart)])
        times = self.times.tolist()
        values = []
        for time, by_count in zip(times, holding_values(state, holdings, holdings.tags, times), strict=True):
            conditions = [Condition("any", count or decisions.taken_by(time)) for count in by_count]
            terms = zip(conditions, by_count.values(), strict=True)
            total = state.total([decisions.indicator(condition) * value for condition, value in terms])
            values.append(in_base(state, total, time))
        return values

    def _fixed_value(self, flows: list[DeflatedCashFlow], time: float) -> Expression:
        state = self.state
        value = state.zero
        by_rate: dict[tuple[Expression, int], list[tuple[float, float, float]]] = defaultdict(list)
        for flow in flows:
            weight = flow.notional / self._unit
            if flow.coupon is None:
                value = value.plus(weight, _carried(state, flow, time))
            else:
                rate, accrual, settlement_time = flow.coupon
                by_rate[rate, flow.currency].append((weight * accrual, settlement_time, flow.payment_time))
        for (rate, currency), rows in by_rate.items():
            curve = joint_curve(state, currency)
            amounts, settlement_times, payment_times = np.array(rows).T
            bonds = Bonds(settlement_times, amounts * curve.model.curves.discounts(payment_times))
            value += in_base(curve, rate * curve.portfolio_value(time, bonds), time)
        return value

    def _remainder(
        self, so_far: Condition, payments: list[_Payment], regressors: list[Expression], time: float
    ) -> Remainder:
        state = self.state
        decisions = self._decisions
        realised = state.zero
        for flow, condition, _ in payments:
            # What later decisions enter is counted once, in the cash flow that stands in for the underlying.
            indicator = decisions.indicator(so_far if condition.kind == "any" else condition)
            realised = realised.plus(flow.notional / self._unit, flow.unit_value * indicator)
        product = payments[0].product
        running = running_coupons(state, [payment.flow for payment in payments], self._unit, time)
        regressors = running.regressors + regressors if running.are_all else regressors + running.regressors
        is_current = so_far.decisions == decisions.taken_by(time)
        return Remainder(
            group=(so_far.kind, None if is_current else so_far.decisions),
            is_live=decisions.indicator(so_far) * product.is_alive(state, time),
            realised=realised,
            is_long=sum(payment.flow.notional for payment in payments) > 0,
            regressors=regressors,
        )
