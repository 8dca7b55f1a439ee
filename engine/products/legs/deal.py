"""A deal that is the sum of its legs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array, Indices, totals
from engine.formulas.accuracy import FormulaOptions
from engine.lazy import cached_property
from engine.market.curve import Curves
from engine.market.legs import Periods
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow, LinearLeg, ListedLeg, expected_coupons
from engine.products.legs.compounding import CompoundedLeg
from engine.products.legs.formula import FormulaLeg
from engine.products.legs.leg import KnownLeg, Leg
from engine.products.product import Extent, FormulaKind, Product, RateSpread, ResultFields, joint_formula_kind
from schemas.base import InputError, Loc, Notice


@dataclass(frozen=True, eq=False)
class LegsDeal(Product):
    """Legs that each have something left to pay.

    loc: the path to what set the deal's end.
    by_period: the periods under which all legs' payments are reported, by their starts. If it is None, each payment is
    a part of its own, and none is reported.
    lists_net: whether `cash_flows: true` lists one net coupon for each of those periods, in place of the legs.
    fixed_fields: further fields of the result, which are known once the deal is resolved.
    """

    legs: Sequence[Leg]
    loc: Loc
    by_period: Periods | None = None
    lists_net: bool = False
    fixed_fields: ResultFields = field(default_factory=ResultFields)
    term_warnings: Sequence[Notice] = ()

    @cached_property
    @override
    def extent(self) -> Extent:
        last_curve_time = max(leg.last_curve_time for leg in self.legs)
        last_payment = max(leg.periods.payments[-1] for leg in self.legs)
        return Extent(last_curve_time, max(last_curve_time, last_payment), self.loc)

    @cached_property
    @override
    def size(self) -> float:
        return float(max(np.abs(leg.notionals).max() for leg in self.legs))

    @property
    @override
    def part_count(self) -> int:
        return sum(len(leg.periods) for leg in self.legs) if self.by_period is None else len(self.by_period)

    @property
    @override
    def reported_periods(self) -> Periods | None:
        return self.by_period

    @cached_property
    def parts(self) -> list[Indices]:
        """For each leg, the part [period] under which each of its payments is reported."""
        if self.by_period is not None:
            return [self.by_period.starts[1:].searchsorted(leg.periods.starts + SAME_TIME) for leg in self.legs]
        firsts = accumulate((len(leg.periods) for leg in self.legs), initial=0)
        return [first + np.arange(len(leg.periods)) for first, leg in zip(firsts, self.legs, strict=False)]

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        """A leg that reaches its target ends the others too."""
        flows = []
        target_leg = self._target_leg
        for leg, parts in zip(self.legs, self.parts, strict=True):
            survivals = None
            if target_leg is not None and leg is not target_leg and not leg.is_firm:
                survivals = target_leg.survivals(state, leg.periods.starts)
            flows += leg.cash_flows(state, parts.tolist(), survivals)
        return flows

    @override
    def controls(self, state: CurveState) -> list[list[Control]]:
        """A linear deal has no controls, since the only natural one is the deal itself."""
        controls: list[dict[Expression, Control]] = [{} for _ in range(self.part_count)]
        if self.linear_legs is None:
            for leg, parts in zip(self.legs, self.parts, strict=True):
                for part, period_controls in zip(parts.tolist(), leg.controls(state), strict=True):
                    controls[part] |= {control.value: control for control in period_controls}
        return [list(distinct.values()) for distinct in controls]

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        return joint_formula_kind([leg.formula_kind(model) for leg in self.legs])

    @override
    def formula_values(self, model: Model) -> Array:
        values = [leg.notionals * leg.periods.annuities(model.curves) * leg.expected_rates(model) for leg in self.legs]
        return totals(np.concatenate(self.parts), np.concatenate(values), self.part_count)

    @cached_property
    @override
    def linear_legs(self) -> list[LinearLeg] | None:
        linear = [leg.linear for leg in self.legs if leg.linear is not None]
        return linear if len(linear) == len(self.legs) else None

    @property
    @override
    def needs_volatility(self) -> bool:
        return any(leg.needs_volatility for leg in self.legs)

    @property
    @override
    def has_convexity(self) -> bool:
        return self.needs_volatility or any(leg.has_convexity for leg in self.legs)

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        return super().regressors(state, time) + self.leg_regressors(state, time)

    def leg_regressors(self, state: CurveState, time: float) -> list[Expression]:
        """All that is known at that time of the legs' coming payments."""
        return [value for leg in self.legs for value in leg.regressors(state, time)]

    @override
    def is_alive(self, state: CurveState, time: float) -> Expression:
        return state.one if self._target_leg is None else self._target_leg.is_alive(state, time)

    @override
    def fault(self, part: int | None) -> InputError | None:
        """A formula can divide by zero. With no part, the error names no period."""
        formulas = [(leg, parts) for leg, parts in zip(self.legs, self.parts, strict=True) if _formula_of(leg)]
        for leg, parts in formulas:
            if isinstance(leg, FormulaLeg) and part in parts:
                return leg.fault(int((parts == part).argmax()))
        return next((formula.fault(None) for leg, _ in formulas if (formula := _formula_of(leg))), None)

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        """A linear leg is listed at today's forwards, and any other at its expected rates."""
        curves = model.curves
        if self.lists_net and self.by_period is not None:
            return [expected_coupons(self.by_period, self.legs[0].notionals, prices, curves)]
        listed = []
        for leg, parts in zip(self.legs, self.parts, strict=True):
            if leg.linear is None and self.by_period is None:
                rates = expected_coupons(leg.periods, leg.notionals, prices[parts], curves).rates
            else:
                rates = leg.expected_rates(model) if leg.formula_kind(model) else leg.known_forwards(curves)
            listed.append(ListedLeg(leg.name, leg.periods, leg.notionals, rates, leg.number))
        return listed

    def legs_at_forwards(self, curves: Curves) -> list[ListedLeg]:
        """The legs if today's forward rates come true, as an option on them lists them. A formula leg is left out."""
        return [
            ListedLeg(leg.name, leg.periods, leg.notionals, rates, leg.number)
            for leg in self.legs
            if (rates := leg.forward_rates(curves)) is not None
        ]

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """The par rate, if the deal exchanges one fixed leg for floating ones, and the fields known already."""
        return {"par_rate": par_rate(self.legs, model.curves)} | self.fixed_fields

    @property
    @override
    def warnings(self) -> Sequence[Notice]:
        return self.term_warnings

    @property
    @override
    def exchange_currencies(self) -> tuple[int, ...]:
        formulas = filter(None, map(_formula_of, self.legs))
        rates = (each for leg in formulas for each in leg.schedule.observations.exchange_rates.values())
        return tuple(currency for each in rates for currency in (each.first, each.second))

    @override
    def formula_options(self, model: Model) -> list[FormulaOptions]:
        return [options for leg in self.legs for options in leg.formula_options(model)]

    @override
    def rate_spreads(self, model: Model) -> list[RateSpread]:
        return self.formula_spreads(model, self.exercise is not None)

    def formula_spreads(self, model: Model, is_under_a_right: bool) -> list[RateSpread]:
        """The spread options in its formula legs. Under a right to exercise, a plain spread counts as one too."""
        formulas = filter(None, map(_formula_of, self.legs))
        return [spread for leg in formulas for spread in leg.rate_spreads(model, is_under_a_right)]

    @override
    def with_sampled_days(self) -> Self:
        if not any(isinstance(leg, FormulaLeg) for leg in self.legs):
            return self
        return replace(
            self, legs=[leg.with_sampled_days() if isinstance(leg, FormulaLeg) else leg for leg in self.legs]
        )

    def scaled(self, factor: float) -> Self:
        """The same deal with every notional multiplied."""
        return replace(self, legs=[leg.scaled(factor) for leg in self.legs])

    @property
    def has_target(self) -> bool:
        """Whether one leg can end them all."""
        return self._target_leg is not None

    @cached_property
    def _target_leg(self) -> FormulaLeg | None:
        return next((leg for leg in self.legs if isinstance(leg, FormulaLeg) and leg.schedule.target), None)


def _formula_of(leg: Leg) -> FormulaLeg | None:
    """The leg itself if it is a formula's, or the formula leg that it compounds."""
    inner = leg.parts if isinstance(leg, CompoundedLeg) else leg
    return inner if isinstance(inner, FormulaLeg) else None


def par_rate(legs: Sequence[Leg], curves: Curves) -> float | None:
    """The rate on the one fixed leg at which it and the others are worth nothing, at today's forwards.

    Premiums and fees are left out. It is None unless there is one such leg, and others that are plain floating ones.
    """
    names = [leg.name for leg in legs]
    if names.count("fixed") != 1 or "floating" not in names or "coupon" in names:
        return None
    fixed = legs[names.index("fixed")]
    if not (isinstance(fixed, KnownLeg) and fixed.is_simple_interest):
        return None
    others = [leg for leg in legs if leg.name in ("floating", "principal")]
    annuity = fixed.notionals @ fixed.periods.annuities(curves)
    if annuity:
        return float(-sum(leg.value_at_forwards(curves) for leg in others) / annuity)
    if any(leg.notionals.any() for leg in legs):
        return None
    # With no notional at all, it is the rate for a notional of 1.
    return par_rate(
        [replace(leg, notionals=np.full(len(leg.periods), -1.0 if leg is fixed else 1.0)) for leg in legs], curves
    )
