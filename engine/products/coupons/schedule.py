"""A coupon formula on a deal's periods: the rates that it observes, and what it pays on each path."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.calendars import joint_calendar
from engine.market.dates import DatedClock
from engine.market.exchange import ExchangeFixings, need_exchange
from engine.market.legs import Periods
from engine.payoffs.currencies import exchange_fixings
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.coupons.days import CountedDays, DayCounter, count_days
from engine.products.coupons.evaluation import Day, Estimate, Evaluation
from engine.products.coupons.observations import Observations, swap_tenors
from engine.products.coupons.parser import DAILY, Node
from engine.products.legs.observations import index_rates, swap_rates
from engine.products.legs.rates import IndexRates
from engine.products.legs.refusals import refuse_early_payment, refuse_fields
from engine.products.legs.schedule import Strip
from engine.watch import watched
from schemas.base import Loc
from schemas.legs import FormulaLeg

_TARGET_REACHED = 1e-7  # what rounding may leave of a target
_TYPICAL_VOL = 0.01  # normal; it sizes the doubt in an estimate of a coupon, and need not be the model's


class EvaluatedPeriod(NamedTuple):
    """One period on each path.

    coupon: the rate that is paid, which is 0 once the deal has reached its target.
    fault: above 0 where the coupon divides by zero.
    memory: what later coupons take from this period and those before.
    survives: 1 where the deal goes on after this period.
    daily_tests: for its first `share_of_days`, each day's share and test.
    """

    coupon: Expression
    fault: Expression
    memory: list[Expression]
    survives: Expression
    daily_tests: list[tuple[float, Expression]]


@dataclass(frozen=True, eq=False)
class CouponSchedule:
    """A formula with the periods on which it is evaluated: the priced ones, and earlier ones if it remembers them.

    gearings: [period], which multiply its value. initial: the value of `previous` in the first period.
    observations: what is read once a period. previous_rates: those behind `previous_rate`, if it is used.
    days: those of `share_of_days`, if it is used. samples_days: whether a few of them may stand in for the rest.
    """

    formula: Node
    gearings: Array
    initial: float
    target: float | None
    periods: Periods
    observations: Observations
    previous_rates: IndexRates | None
    days: DayCounter | None
    samples_days: bool = False

    @property
    def last_curve_time(self) -> float:
        """The end of the last rate that the formula reads."""
        return max(
            self.observations.last_curve_time, self.days.fewest_days.observations.last_curve_time if self.days else 0.0
        )

    @property
    def last_fixings(self) -> Array:
        """The time [period] of the last fixing that each coupon reads."""
        times = [np.zeros(len(self.periods))]
        times += [np.array([fixing.time for fixing in fixings]) for fixings in self.observations.swaps.values()]
        times += [rates.coupons.last_fixing for rates in (self.observations.rates, self.previous_rates) if rates]
        times += [fixings.times for fixings in self.observations.exchange_rates.values()]
        if self.days is not None:
            times.append(self.days.times[self.days.first_days[1:] - 1])
        return np.max(times, axis=0)

    def evaluate(self, state: CurveState) -> list[EvaluatedPeriod]:
        """Each period's amounts in turn, with the target applied."""
        previous_rates = self.previous_rates.simulated(state) if self.previous_rates else []
        remembers_coupon = self.formula.uses("previous")
        previous_coupon = state.constant(self.initial)
        target_left = state.constant(self.target or 0.0)
        is_alive = state.one
        days = self._days_in(state)
        evaluated = []
        for j, accrual in enumerate(watched(self.periods.accruals.tolist())):
            past = {"previous": previous_coupon, "previous_rate": previous_rates[j] if previous_rates else state.zero}
            evaluation = Evaluation(state, partial(_days_of, state, past, days, j))
            coupon = evaluation.value(self.formula, partial(_observe, state, past, self.observations, j), is_alive)
            previous_coupon = coupon = coupon.affine(float(self.gearings[j]))
            memory = [coupon] * remembers_coupon + previous_rates[j + 1 : j + 2]
            survives = is_alive
            if self.target:
                largest_coupon = target_left.at_least(0.0).affine(1 / accrual)
                target_left = target_left.plus(-accrual, coupon)
                coupon = coupon.at_most(largest_coupon)
                memory.append(target_left.at_least(0.0))
                survives = is_alive * target_left.is_positive(smooth=True, tie=_TARGET_REACHED)
            evaluated.append(
                EvaluatedPeriod(is_alive * coupon, evaluation.fault, memory, survives, evaluation.daily_tests)
            )
            is_alive = survives
        return evaluated

    def estimate(self, state: CurveState, period: int, time: float, last_coupon: Expression) -> Expression:
        """A guess at one period's coupon from the forward rates at an earlier time, with each comparison blurred."""
        grid = state.model.grid
        middle = max(float(self.periods.starts[period] + self.periods.ends[period]) / 2, time)
        forward = state.forward(time, grid.period(middle))
        swaps = {tenor: fixings[period] for tenor, fixings in self.observations.swaps.items()}
        if days := self._days_in(state):
            middle_day = (days.first_days[period] + days.first_days[period + 1]) // 2
            swaps |= {tenor: fixings[middle_day] for tenor, fixings in days.observations.swaps.items()}

        def observe(node: Node) -> Expression:
            if node.kind == "cms":
                return swaps[node.text].rate(state, time)
            if node.kind == "fx":
                fixings = self.observations.exchange_rates[node.text]
                return exchange_fixings(state, fixings.chosen(slice(period, period + 1)), time)[0]
            return last_coupon if node.kind == "previous" else forward

        deviation = _TYPICAL_VOL * max(middle - time, 0.02) ** 0.5
        return Estimate(state, observe, deviation).value(self.formula, observe, state.one)

    def _days_in(self, state: CurveState) -> CountedDays | None:
        return None if self.days is None else state.shared(_counted_days, self.days, self.samples_days)


def _counted_days(state: CurveState, days: DayCounter, samples: bool) -> CountedDays:
    return days.days_in(state.model, samples)


def _days_of(state: CurveState, past: dict[str, Expression], days: CountedDays | None, period: int) -> Iterator[Day]:
    assert days is not None
    for day in range(days.first_days[period], days.first_days[period + 1]):
        yield Day(days.shares[day], partial(_observe, state, past, days.observations, day))


def _observe(
    state: CurveState, past: dict[str, Expression], observations: Observations, date: int, node: Node
) -> Expression:
    return past[node.kind] if node.kind in past else observations.read(state, date, node)


def _check_can_fix_in_arrears(strip: Strip, periodic_nodes: list[Node]) -> None:
    kinds = {node.kind for node in periodic_nodes}
    if strip.index.is_overnight and "rate" in kinds:
        refuse_early_payment(strip, "in_arrears")
    if not kinds & {"rate", "previous_rate", "cms", "fx"}:
        refuse_fields(strip, ("in_arrears",), "The formula reads no rate that is fixed once a period")
    if "previous_rate" in kinds:
        refuse_fields(strip, ("first_rate",), "In arrears, the first period has two rates")


def _exchange_rates(
    leg: FormulaLeg, strip: Strip, rows: slice, nodes: list[Node], loc: Loc
) -> dict[str, ExchangeFixings]:
    """Each is the spot rate that is fixed for its period's start, or in arrears for its end."""
    periods = strip.periods[rows]
    rates = {}
    for name in sorted({node.text for node in nodes if node.kind == "fx"}):
        pair = need_exchange(strip.index.exchange, loc).pair(name, loc)
        if leg.fixing_calendar is not None and isinstance(pair.clock, DatedClock):
            calendar = joint_calendar(leg.fixing_calendar, strip.index.holidays)
            pair = replace(pair, clock=replace(pair.clock, fixing_calendar=calendar))
        times = pair.fixing_times(periods.ends if leg.in_arrears else periods.starts, leg.fixing_lag)
        rates[name] = pair.fixings(times, pair.deliveries(times), loc)
    return rates


def resolve_schedule(leg: FormulaLeg, strip: Strip, formula: Node, loc: Loc) -> CouponSchedule:
    """Finds the dates of every rate that the formula reads. `loc` is the path to the formula."""
    rows = slice(0, strip.rows.stop) if formula.uses("previous") or leg.target else strip.rows
    periods = strip.periods[rows]
    periodic_nodes = [node for node, is_daily in formula.walk() if not is_daily]
    step = int(leg.in_arrears)
    if leg.in_arrears:
        _check_can_fix_in_arrears(strip, periodic_nodes)
    rates = index_rates(strip, rows, step) if any(node.kind == "rate" for node in periodic_nodes) else None
    previous_rates = index_rates(strip, rows, step - 1) if formula.uses("previous_rate") else None
    if not (rates or previous_rates or strip.source.shares_index_terms):
        unused = ("lookback", "lockout", "observation_shift", "averaging", "first_rate")
        refuse_fields(strip, unused, "Nothing here reads the index over a period")
    swaps = {tenor: swap_rates(strip, rows, tenor, step) for tenor in swap_tenors(periodic_nodes)}
    return CouponSchedule(
        formula=formula,
        gearings=strip.stepped(leg.gearing, "gearing")[rows],
        initial=leg.initial or 0.0,
        target=leg.target,
        periods=periods,
        observations=Observations(rates, swaps, _exchange_rates(leg, strip, rows, periodic_nodes, loc)),
        previous_rates=previous_rates,
        days=count_days(strip.index, periods, formula, bool(leg.target), strip.loc, loc)
        if formula.uses(DAILY)
        else None,
    )
