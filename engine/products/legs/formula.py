"""A leg whose coupon is a formula, which may remember earlier coupons and end the deal at a target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.times import LONGEST_ROLL, SAME_TIME, years
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow
from engine.products.coupons.schedule import CouponSchedule, EvaluatedPeriod
from engine.products.legs.leg import Leg
from engine.products.legs.rates import IndexRates
from engine.products.legs.schedule import Strip
from engine.products.observed import SwapFixing, swap_fixings
from engine.products.product import RateSpread
from schemas.base import InputError

_REGRESSED_SWAPS = 2
_SPREAD_FIXINGS = 8
_USUAL_NOTICE = 7 / 365


@dataclass(frozen=True, eq=False)
class FormulaLeg(Leg):
    """Pays a formula's coupon in each period.

    live_rates: the index over the priced periods, if the formula reads it.
    """

    strip: Strip
    schedule: CouponSchedule
    live_rates: IndexRates | None
    formula_settlement_times: Array

    @override
    def rates(self, state: CurveState) -> list[Expression]:
        return [period.coupon for period in self._evaluated(state)[self._past_count :]]

    @property
    @override
    def settlement_times(self) -> Array:
        """A coupon settles where its index rate ends, or if it reads none, where its period does."""
        return self.formula_settlement_times

    @property
    @override
    def last_curve_time(self) -> float:
        return max(self.schedule.last_curve_time, super().last_curve_time)

    @override
    def cash_flows(
        self, state: CurveState, parts: Sequence[int] | None = None, survivals: Sequence[Expression] | None = None
    ) -> list[DeflatedCashFlow]:
        flows = super().cash_flows(state, parts, survivals)
        return [flow._replace(fault=fault) for flow, fault in zip(flows, self.faults(state), strict=True)]

    def faults(self, state: CurveState) -> list[Expression]:
        """For each priced period, above 0 where it divides by zero. The first also answers for the past ones."""
        evaluated = self._evaluated(state)
        faults = [period.fault for period in evaluated[self._past_count :]]
        faults[0] = state.total([period.fault for period in evaluated[: self._past_count + 1]])
        return faults

    @override
    def controls(self, state: CurveState) -> list[list[Control]]:
        """Each period's forward rate agreement and caplet at the money, and the swaps of its first two swap rates."""
        controls = super().controls(state)
        if self.live_rates is not None:
            controls = self.live_rates.controls(state, self.live_rates.coupons.rates(state.model.curves))
        for j, period_controls in enumerate(controls, self._past_count):
            period_controls += [fixings[j].control(state) for fixings in self._regressed_swaps]
        return controls

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        """The last known period's memory, the days counted so far, and what is known of the next period's coupon."""
        now = state.snap_time(time)
        evaluated = self._evaluated(state)
        j = self._next_period(time)
        known = self._last_known_period(state, time)
        candidates = list(known.memory) if known else []
        if j and evaluated[j - 1].coupon.time > now:
            counted = [(share, test) for share, test in evaluated[j - 1].daily_tests if test.time <= now]
            # Just before a period starts, the one that is ending says nothing of what an exercise decides.
            if counted and self.schedule.periods.ends[j - 1] > now + _USUAL_NOTICE:
                candidates.append(state.total([test for _, test in counted], [share for share, _ in counted]))
        if j < len(evaluated):
            candidates.append(evaluated[j].coupon)
            if self.schedule.target:
                candidates.append(evaluated[j].survives)
            if evaluated[j].coupon.time > now and self.schedule.formula.uses("test"):
                candidates.append(self.schedule.estimate(state, j, now, known.coupon if known else state.zero))
            candidates += [fixings[j].rate(state, now) for fixings in self._regressed_swaps]
        if self.strip.index.is_overnight and j and evaluated[j - 1].memory and known is not evaluated[j - 1]:
            candidates.append(state.accruing(now))  # stands in for the coupon that is all but known
        return [candidate for candidate in candidates if candidate.time <= now]

    def rate_spreads(self, model: Model, is_callable: bool) -> list[RateSpread]:
        """At a few fixings, the longest rate that the formula reads less the shortest, if that spread has an option."""
        schedule = self.schedule
        swaps = dict(schedule.observations.swaps)
        if schedule.days is not None:
            days = schedule.days.fewest_days
            swaps |= {
                tenor: [fixings[day] for day in days.first_days[:-1]]
                for tenor, fixings in days.observations.swaps.items()
            }
        has_option = is_callable or any(map(schedule.formula.uses, ("min", "max", "abs", "test")))
        if not has_option or len(swaps) + schedule.formula.uses("rate") < 2:
            return []
        tenors = sorted(swaps, key=years)
        spreads = []
        for j in np.unique(
            np.linspace(self._past_count, len(schedule.periods) - 1, _SPREAD_FIXINGS).round().astype(int)
        ):
            long = swaps[tenors[-1]][j]
            short = swaps[tenors[0]][j]
            if len(tenors) == 1 and long.time > 0:
                index = self.strip.index
                [short] = swap_fixings(
                    index, index.tenor, [long.time], [index.clock.value_time(long.time)], self.strip.loc
                )
            rates = [fixing.underlying(model) for fixing in (long, short)]
            if rates[0] is not None and rates[1] is not None:
                spreads.append(RateSpread(rates[0], rates[1]))
        return spreads

    def with_sampled_days(self) -> Self:
        """The leg with a few days standing in for all that it counts, where its formula allows that."""
        return replace(self, schedule=replace(self.schedule, samples_days=True))

    def is_alive(self, state: CurveState, time: float) -> Expression:
        """1 until the target is known to be reached. For Greeks it is 1 also where the deal is alive only in part."""
        known = self._last_known_period(state, time)
        if known is None or known.survives.time > state.snap_time(time):
            return state.one
        return known.survives.is_positive(smooth=False)

    def survivals(self, state: CurveState, starts: Array) -> list[Expression]:
        """For periods that start at those times, 1 unless a period that has ended by then reached the target."""
        evaluated = self._evaluated(state)
        periods = self.schedule.periods
        # Another leg's period may start a few days before this one's end, if it is rolled differently.
        slack = min(LONGEST_ROLL, (periods.ends - periods.starts).min() / 2) if self.strip.index.clock.is_dated else 0.0
        ended = np.searchsorted(periods.ends, starts + slack + SAME_TIME)
        return [evaluated[count - 1].survives if count else state.one for count in ended.tolist()]

    def fault(self, row: int | None) -> InputError:
        """The error for a division by zero in that priced period; or, with no period, in any."""
        where = "In some period"
        if row is not None:
            shown = self.strip.index.clock.shown
            where = f"In the period from {shown(self.periods.starts[row])} to {shown(self.periods.ends[row])}"
            where += ", or an earlier one," if self._past_count and not row else ""
        msg = f"{where} the coupon divides by zero, or overflows, on some path. Guard it with where or max."
        return InputError(self.strip.source.at("coupon"), msg, "division_by_zero")

    @property
    def _past_count(self) -> int:
        """How many earlier periods are evaluated, because later coupons depend on them."""
        return len(self.schedule.periods) - len(self.periods)

    @property
    def _regressed_swaps(self) -> list[list[SwapFixing]]:
        return list(self.schedule.observations.swaps.values())[:_REGRESSED_SWAPS]

    def _evaluated(self, state: CurveState) -> list[EvaluatedPeriod]:
        return state.shared(self.schedule.evaluate)

    def _next_period(self, time: float) -> int:
        """The number, among the evaluated periods, of the first priced one that starts on or after that time."""
        return self._past_count + int(np.searchsorted(self.periods.starts, time - SAME_TIME))

    def _last_known_period(self, state: CurveState, time: float) -> EvaluatedPeriod | None:
        now = state.snap_time(time)
        earlier = self._evaluated(state)[: self._next_period(time)]
        return next((period for period in reversed(earlier) if period.coupon.time <= now), None)
