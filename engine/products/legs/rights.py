"""Rights to cancel a deal's legs or to enter them, on any number of dates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import DeflatedCashFlow, LinearLeg, ListedLeg, linear_bonds, total_value
from engine.products.legs.deal import LegsDeal
from engine.products.legs.early_fixings import missed_value
from engine.products.legs.leg import Leg
from engine.products.legs.remainders import Remainder, hedge_remainders
from engine.products.product import (
    ExerciseOpportunity,
    ExerciseTerms,
    Extent,
    FormulaKind,
    Owner,
    Product,
    RateSpread,
    ResultFields,
)
from schemas.base import InputError, Notice

_JUST_BEFORE = 10 * SAME_TIME


class ExerciseDate(NamedTuple):
    """One date that is left of a right.

    payments: linear legs that exercise brings about: a fee, a call price, or the rest of a period that is entered.
    accrued: the interest so far of the periods that it cancels part way through.
    """

    time: float
    effective_time: float
    owner: Owner
    payments: Sequence[Leg] = ()
    accrued: Sequence[Leg] = ()


@dataclass(frozen=True, eq=False)
class Right:
    """A right that may be used once.

    terms: with all of its dates, past ones too. dates: those that are left.
    hedge: linear legs that move with the legs that it is on; if possible, those legs themselves.
    splits_periods: whether an exercise divides the periods that are running.
    """

    terms: ExerciseTerms
    dates: Sequence[ExerciseDate]
    hedge: Sequence[LinearLeg]
    splits_periods: bool = False


def _remainders_of(state: CurveState, right: Right, unit: float) -> list[Remainder]:
    times = np.array([date.time for date in right.dates])
    return hedge_remainders(state, right.hedge, unit, times, np.array([date.effective_time for date in right.dates]))


def _payments_on(state: CurveState, date: ExerciseDate, unit: float) -> tuple[Expression, list[DeflatedCashFlow]]:
    """The value of an exercise's payments at its time, for each unit of notional; and those payments as cash flows."""
    total = state.zero
    flows = []
    for leg in date.payments:
        assert leg.linear is not None
        bonds, _ = linear_bonds([leg.linear._replace(notionals=leg.linear.notionals / unit)], state.model.curves)
        value = state.portfolio_value(date.time, bonds) + missed_value(state, leg.linear, date.time, unit)
        total += value
        flows.append(DeflatedCashFlow(value * state.deflator(date.time), unit, leg.periods.payments[-1], "exercise"))
    return total, flows


@dataclass(frozen=True, eq=False)
class CancellableDeal(LegsDeal):
    """Legs whose periods may be cancelled from some dates on. A seasoned one is taken as not yet cancelled."""

    right: Right = field(kw_only=True)

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        """A right that splits periods can cancel each payment until its period ends, and pays what has accrued."""
        flows = super().cash_flows(state)
        if not self.right.splits_periods:
            return flows
        cutoffs = [
            -np.inf if leg.is_firm else end - _JUST_BEFORE for leg in self.legs for end in leg.periods.ends.tolist()
        ]
        return [flow._replace(exercise_cutoff=cutoff) for flow, cutoff in zip(flows, cutoffs, strict=True)]

    @property
    @override
    def exercise(self) -> ExerciseTerms | None:
        """Once no date is left, a deal that needs no volatility is priced as a plain one."""
        is_plain = not self.right.dates and not (len(self.right.terms.times) and super().needs_volatility)
        return None if is_plain else self.right.terms

    @override
    def exercise_opportunities(self, state: CurveState) -> list[ExerciseOpportunity]:
        """An exercise is decided on the hedge's remaining periods, and on all that is known of the coupons."""
        if not self.right.dates:
            return []
        unit = self.size or 1.0
        opportunities = []
        for date, remainder in zip(self.right.dates, _remainders_of(state, self.right, unit), strict=True):
            payments_value, flows = _payments_on(state, date, unit)
            flows += [flow._replace(leg="exercise") for leg in date.accrued for flow in leg.cash_flows(state)]
            is_candidate = self.is_alive(state, date.time)
            if self.knows_what_it_cancels:
                is_candidate = (payments_value - remainder.value).affine(int(date.owner)).is_positive(smooth=False)
            opportunities.append(
                ExerciseOpportunity(
                    time=date.time,
                    effective_time=date.effective_time,
                    owner=date.owner,
                    cash_flows=[flow._replace(part=self._part_at(date.effective_time)) for flow in flows],
                    is_candidate=is_candidate,
                    regressors=remainder.regressors + self.leg_regressors(state, date.time),
                    hedge_gain=remainder.hedge_gain,
                )
            )
        return opportunities

    @property
    @override
    def part_count(self) -> int:
        """Where each payment is a part of its own, one more takes what is paid on exercise."""
        return super().part_count + (self.by_period is None)

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        return None if self.exercise else super().formula_kind(model)

    @property
    @override
    def linear_legs(self) -> list[LinearLeg] | None:
        return None if self.exercise or self.has_other_legs else [leg.linear for leg in self.legs if leg.linear]

    @property
    @override
    def needs_volatility(self) -> bool:
        """A right is worth more the more rates move, so even a fixed leg under one needs a volatility."""
        return bool(self.right.dates) or super().needs_volatility

    @property
    def has_other_legs(self) -> bool:
        """Whether any leg is not linear, so that the right's hedge is not the legs themselves."""
        return any(leg.linear is None for leg in self.legs)

    @property
    def knows_what_it_cancels(self) -> bool:
        """Whether the hedge's value is just what an exercise gives up, if the right is never used later."""
        has_one_owner = len({date.owner for date in self.right.dates}) == 1
        return has_one_owner and not self.right.splits_periods and not self.has_other_legs

    def _part_at(self, time: float) -> int:
        if self.by_period is None:
            return self.part_count - 1
        return int(self.by_period.starts[1:].searchsorted(time + SAME_TIME))


def entered_values(
    state: CurveState, flows: Sequence[DeflatedCashFlow], dates: Sequence[ExerciseDate], unit: float
) -> list[DeflatedCashFlow]:
    """For each date, the sum of those of the payments that exercise there enters."""
    fault = state.total([flow.fault for flow in flows if flow.fault is not None])
    values = []
    value = state.zero
    for date in reversed(dates):
        earliest = date.effective_time - SAME_TIME
        value += total_value(state, [flow for flow in flows if flow.exercise_cutoff >= earliest], unit)
        flows = [flow for flow in flows if flow.exercise_cutoff < earliest]
        values.append(DeflatedCashFlow(value, unit, date.time, "underlying", fault=fault))
    return values[::-1]


@dataclass(frozen=True, eq=False)
class OptionToEnter(Product):
    """The right to enter, once, the periods of some legs from a date on. A seasoned one is taken as not yet used.

    legs: as we would hold them, from the first date that is left. is_delivered: False if their value is paid in cash.
    """

    legs: LegsDeal
    right: Right
    is_delivered: bool = True

    part_count = 1

    @property
    @override
    def extent(self) -> Extent:
        return self.legs.extent

    @property
    @override
    def size(self) -> float:
        return self.legs.size

    @property
    @override
    def underlying(self) -> Product | None:
        return self.legs if self.is_delivered else None

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        return []

    @property
    @override
    def exercise(self) -> ExerciseTerms:
        return self.right.terms

    @override
    def exercise_opportunities(self, state: CurveState) -> list[ExerciseOpportunity]:
        """Linear legs have an exact value on each date, and are pointless to enter unless it is positive.

        Other legs count with the payments that they go on to make, of which the regression takes the mean.
        """
        unit = self.size or 1.0
        is_linear = self.legs.linear_legs is not None
        realised = [] if is_linear else self._entered_values(state, unit)
        opportunities = []
        for k, (date, remainder) in enumerate(
            zip(self.right.dates, _remainders_of(state, self.right, unit), strict=True)
        ):
            payments_value, flows = _payments_on(state, date, unit)
            is_candidate = state.one
            if is_linear:
                entered = DeflatedCashFlow(remainder.value * state.deflator(date.time), unit, date.time, "underlying")
                is_candidate = (remainder.value + payments_value).affine(int(date.owner)).is_positive(smooth=False)
            else:
                entered = realised[k]
            if not self.is_delivered:
                entered = entered._replace(leg="exercise", payment_time=self._first_start(date))
            opportunities.append(
                ExerciseOpportunity(
                    time=date.time,
                    effective_time=date.effective_time,
                    owner=date.owner,
                    cash_flows=[entered, *flows],
                    is_candidate=is_candidate,
                    regressors=remainder.regressors + self.legs.leg_regressors(state, date.time),
                    hedge_gain=remainder.hedge_gain,
                )
            )
        return opportunities

    def _entered_values(self, state: CurveState, unit: float) -> list[DeflatedCashFlow]:
        """On a converted curve linear legs are valued exactly, or the exchange rate's moves would drown the rest."""
        flows = state.shared(self.legs.cash_flows)
        linear = [leg.linear for leg in self.legs.legs if leg.linear]
        if self.legs.has_target or not (linear and state.key.is_converted):
            return entered_values(state, flows, self.right.dates, unit)
        is_other = [leg.linear is None for leg in self.legs.legs for _ in range(len(leg.periods))]
        others = entered_values(state, list(compress(flows, is_other)), self.right.dates, unit)
        exact = _remainders_of(state, replace(self.right, hedge=linear), unit)
        return [
            flow._replace(unit_value=flow.unit_value + remainder.value * state.deflator(date.time))
            for flow, remainder, date in zip(others, exact, self.right.dates, strict=True)
        ]

    @property
    @override
    def exchange_currencies(self) -> tuple[int, ...]:
        return self.legs.exchange_currencies

    def _first_start(self, date: ExerciseDate) -> float:
        starts = np.concatenate([leg.periods.starts for leg in self.legs.legs])
        later_starts = starts[starts > date.effective_time - SAME_TIME]
        return date.effective_time if self.right.splits_periods else float(later_starts.min())

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        return self.regressors_over(state, np.array([time]))[0]

    @override
    def regressors_over(self, state: CurveState, times: Array) -> list[list[Expression]]:
        remainders = hedge_remainders(state, self.right.hedge, self.size or 1.0, times, times)
        rows = zip(remainders, times.tolist(), strict=True)
        return [remainder.regressors + self.legs.leg_regressors(state, time) for remainder, time in rows]

    @override
    def rate_spreads(self, model: Model) -> list[RateSpread]:
        return self.legs.formula_spreads(model, is_under_a_right=True)

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        """The legs that can be entered are listed at today's forwards."""
        return self.legs.legs_at_forwards(model.curves)

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        return self.legs.fixed_fields

    @override
    def fault(self, part: int) -> InputError | None:
        return self.legs.fault(None)

    @property
    @override
    def warnings(self) -> Sequence[Notice]:
        return self.legs.warnings
