"""A leg with its dates resolved: payments of notional x accrual x a rate that is known, or follows an index."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.formulas.accuracy import FormulaOptions
from engine.formulas.options import option_prices, prices_paid_early
from engine.formulas.underlyings import coupon_rates
from engine.lazy import cached_property
from engine.market.curve import Curves
from engine.market.legs import Periods
from engine.market.times import SAME_TIME
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow, LinearLeg, coupon_flows, settlement_times
from engine.products.legs.rates import IndexRates, PeriodRates
from engine.products.product import FormulaKind
from engine.tracing import value_of
from schemas.pricing import ListedLegName

_NEGLIGIBLE_ERROR = 1e-5  # in one period's convexity: a tenth of a basis point


@dataclass(frozen=True, eq=False)
class Leg(ABC):
    """The payments that a leg has yet to make.

    notionals: [period], positive where we receive. number: its place in a deal that is given as a list of legs.
    """

    name: ListedLegName
    periods: Periods
    notionals: Array
    number: int | None

    @abstractmethod
    def rates(self, state: CurveState) -> Sequence[Expression]:
        """What each period pays on the paths, as a rate."""

    def forward_rates(self, curves: Curves) -> Array | None:
        """What each period pays if today's forward rates come true; None if only the paths can tell."""
        return None

    def known_forwards(self, curves: Curves) -> Array:
        """The `forward_rates` of a leg that has them."""
        rates = self.forward_rates(curves)
        assert rates is not None
        return rates

    def value_at_forwards(self, curves: Curves) -> float:
        """What a leg that has `forward_rates` is worth if they come true."""
        return float(self.notionals @ (self.periods.annuities(curves) * self.known_forwards(curves)))

    @property
    def settlement_times(self) -> Array:
        """The time to which the model discounts each payment. Today's curve adds any lag."""
        return settlement_times(self.periods)

    @property
    def last_curve_time(self) -> float:
        """The last time at which the leg reads the curve."""
        return float(self.settlement_times.max())

    @property
    def linear(self) -> LinearLeg | None:
        """The leg as one that bonds replicate, if it is that."""
        return None

    @property
    def needs_volatility(self) -> bool:
        """Whether today's curves alone would misprice the leg by more than a slight convexity."""
        return True

    @property
    def has_convexity(self) -> bool:
        """Whether volatility moves the leg's value at all."""
        return self.linear is None

    def formula_kind(self, model: Model) -> FormulaKind | None:
        """Whether `expected_rates` is exact in that model or an approximation; None if there is no formula."""
        return None

    def expected_rates(self, model: Model) -> Array:
        """The mean of each period's rate, in the measure of its payment. The model may be traced."""
        raise TypeError(f"{type(self).__name__} has no formula")

    def formula_options(self, model: Model) -> list[FormulaOptions]:
        """The options on rates that `expected_rates` holds, from which its error is estimated."""
        return []

    def controls(self, state: CurveState) -> list[list[Control]]:
        """Control variates for each period. A linear leg's are its own payments."""
        rates = None if self.linear is None else self.forward_rates(state.model.curves)
        if rates is None:
            return [[] for _ in range(len(self.periods))]
        means = rates * self.periods.annuities(state.model.curves)
        return [
            [Control(flow.unit_value, mean)] for flow, mean in zip(self.cash_flows(state), means.tolist(), strict=True)
        ]

    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        """What the coming payments take from the past, as far as it is known at that time."""
        return []

    def cash_flows(
        self, state: CurveState, parts: Sequence[int] | None = None, survivals: Sequence[Expression] | None = None
    ) -> list[DeflatedCashFlow]:
        """One for each period. survivals: [period], 0 on the paths where another leg has ended the deal before it."""
        rates = state.shared(self.rates)
        if survivals is not None:
            rates = [rate * survives for rate, survives in zip(rates, survivals, strict=True)]
        flows = coupon_flows(state, self.name, self.periods, self.notionals, rates, self.settlement_times, parts)
        return [flow._replace(exercise_cutoff=-math.inf) for flow in flows] if self.is_firm else flows

    @property
    def is_firm(self) -> bool:
        """Whether it is paid whatever is exercised, as a premium is."""
        return self.name == "payment"

    def scaled(self, factors: Array | float) -> Self:
        """The same leg with its notionals multiplied."""
        return replace(self, notionals=self.notionals * factors)


@dataclass(frozen=True, eq=False)
class KnownLeg(Leg):
    """Payments that are known today: fixed coupons, repayments and fees.

    known_rates: [period]. is_simple_interest: whether they are a fixed leg's rate as it was written.
    """

    known_rates: Array
    is_simple_interest: bool = False

    @classmethod
    def of_amounts(cls, name: ListedLegName, times: Array, amounts: Array) -> Self:
        """Plain amounts that are paid at those times, each as a rate of 1 over an accrual of 1."""
        ones = np.ones(len(amounts))
        return cls(name, Periods(times, times, ones, times), amounts, None, ones)

    @override
    def rates(self, state: CurveState) -> list[Expression]:
        return [state.constant(rate) for rate in self.known_rates.tolist()]

    @override
    def forward_rates(self, curves: Curves) -> Array:
        return self.known_rates

    @cached_property
    @override
    def linear(self) -> LinearLeg:
        periods = self.periods
        settled = Periods(periods.starts, self.settlement_times, periods.accruals, periods.payments)
        return LinearLeg(settled, self.notionals, self.known_rates)

    @property
    @override
    def needs_volatility(self) -> bool:
        return False

    @override
    def formula_kind(self, model: Model) -> FormulaKind:
        return "exact"

    @override
    def expected_rates(self, model: Model) -> Array:
        return self.known_rates


class Options(NamedTuple):
    """An option in each period on a leg's rate X, which pays weight x (sign (X - strike))+.

    weights, strikes: [period]. is_digital: whether it pays its weight whenever it is in the money.
    """

    weights: Array
    strikes: Array
    sign: int
    is_digital: bool = False

    def payoffs(self, rates: Array) -> Array:
        """What they pay on those rates."""
        moneyness = self.sign * (rates - self.strikes)
        return self.weights * (value_of(moneyness) > 0 if self.is_digital else np.maximum(moneyness, 0.0))


@dataclass(frozen=True, eq=False)
class RateLeg(Leg):
    """Pays X = gearing x an observed rate + spread, and options on X. A cap or floor leg pays the options alone.

    gearings, spreads: [period].
    """

    observed: PeriodRates
    gearings: Array
    spreads: Array
    options: tuple[Options, ...] = ()
    pays_rate: bool = True

    @override
    def rates(self, state: CurveState) -> list[Expression]:
        paid = []
        rows = zip(state.shared(self.observed.simulated), self.gearings.tolist(), self.spreads.tolist(), strict=True)
        for j, (observed, gearing, spread) in enumerate(rows):
            rate = observed.affine(gearing, spread)
            total = rate if self.pays_rate else state.zero
            for weights, strikes, sign, is_digital in self.options:
                moneyness = rate.affine(sign, -sign * float(strikes[j]))
                payoff = moneyness.is_positive(smooth=True) if is_digital else moneyness.at_least(0.0)
                total = total.plus(float(weights[j]), payoff)
            paid.append(total)
        return paid

    def underlying_forwards(self, curves: Curves) -> Array:
        """X in each period, if today's forward rates come true."""
        return self.gearings * self.observed.forwards(curves) + self.spreads

    @override
    def forward_rates(self, curves: Curves) -> Array:
        rates = self.underlying_forwards(curves)
        return sum((options.payoffs(rates) for options in self.options), rates if self.pays_rate else np.zeros(1))

    @property
    @override
    def settlement_times(self) -> Array:
        return self.observed.settlement_times

    @property
    @override
    def last_curve_time(self) -> float:
        return max(self.observed.last_curve_time, float(self.settlement_times[-1]))

    @cached_property
    @override
    def linear(self) -> LinearLeg | None:
        """Bonds replicate a leg with no options that pays each rate at its own end, in the rates' own accruals."""
        coupons = self.observed.plain_coupons
        if coupons is None or self.options:
            return None
        periods = self.periods
        rate_accruals = coupons.periods.accruals
        notionals = self.notionals * (periods.accruals / rate_accruals)
        periods = Periods(periods.starts, periods.ends, rate_accruals, periods.payments)
        return LinearLeg(periods, notionals, self.spreads, coupons, self.gearings)

    @property
    @override
    def needs_volatility(self) -> bool:
        return bool(self.options) or self.observed.needs_volatility

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        """An option is exact on the grid, where a forward is a martingale in the measure of its own payment date."""
        observed = self.observed
        if not self.options and observed.plain_coupons is not None:
            return "exact"
        convexity = observed.convexity(model)
        if convexity is None:
            return None
        is_exact = not self.pays_rate or convexity.error < _NEGLIGIBLE_ERROR
        if self.options:
            if not isinstance(observed, IndexRates):
                return None
            has_early_formula = observed.is_paid_at_its_start and model.diffusion is DiffusionKind.SHIFTED
            if observed.plain_coupons is None and not has_early_formula:
                return None
            is_exact = is_exact and bool(coupon_rates(model, observed.coupons).is_exact.all())
        return "exact" if is_exact else "approximate"

    @override
    def expected_rates(self, model: Model) -> Array:
        """The forwards with their convexity, and the option formula of the model's dynamics."""
        expected: Array = np.zeros(1)
        if self.pays_rate:
            expected = self.underlying_forwards(model.curves)
            if self.observed.plain_coupons is None:
                convexity = self.observed.convexity(model)
                assert convexity is not None
                expected = expected + self.gearings * convexity.adjustments
        for options in self.options:
            expected = expected + self.option_means(options, partial(self._observed_option_means, model))
        return expected

    @override
    def formula_options(self, model: Model) -> list[FormulaOptions]:
        """A digital is left out, since the estimate is for a kinked payoff."""
        kinked = [options for options in self.options if not options.is_digital]
        if not (kinked and isinstance(self.observed, IndexRates)):
            return []
        rates = coupon_rates(model, self.observed.coupons)
        sizes = self.gearings * self.notionals * self.periods.annuities(model.curves)
        return [
            FormulaOptions(
                rates,
                self._strikes_on_observed(options),
                np.where(self.gearings < 0, -1.0, 1.0) * options.sign,
                np.abs(sizes * options.weights),
                np.zeros_like(sizes),
            )
            for options in kinked
        ]

    def _observed_option_means(self, model: Model, strikes: Array, sign: int, is_digital: bool) -> Array:
        observed = self.observed
        assert isinstance(observed, IndexRates)
        coupons = observed.coupons
        underlyings = coupon_rates(model, coupons)
        if observed.gaps is None:
            on_unit_annuities = replace(underlyings, annuities=np.ones(len(strikes)))
            return option_prices(model, on_unit_annuities, strikes, sign, is_digital)
        paid_early = replace(underlyings, annuities=1 / coupons.growths(model.curves))
        return prices_paid_early(model, paid_early, coupons.periods.accruals, strikes, sign, is_digital)

    def option_means(self, options: Options, means: Callable[[Array, int, bool], Array]) -> Array:
        """What those options pay on average, given `means(strikes, sign, is_digital)` of options on the observed rate.

        An option on X is |gearing| of those, the other way round if the gearing is negative.
        """
        strikes = self._strikes_on_observed(options)
        sizes = options.weights * (1.0 if options.is_digital else np.abs(self.gearings))
        total = (self.gearings == 0) * options.payoffs(self.spreads)
        for direction in (1, -1):
            has_direction = direction * self.gearings > 0
            if has_direction.any():
                total = total + has_direction * sizes * means(strikes, direction * options.sign, options.is_digital)
        return total

    def _strikes_on_observed(self, options: Options) -> Array:
        return (options.strikes - self.spreads) / np.where(self.gearings == 0, 1.0, self.gearings)

    @override
    def controls(self, state: CurveState) -> list[list[Control]]:
        """The observed rates' plain caplets are among the controls, unless they are the leg itself."""
        if self.linear is not None:
            return super().controls(state)
        is_plain = self.observed.plain_coupons is not None and not any(options.is_digital for options in self.options)
        strikes = self._strikes_on_observed(self.options[0]) if self.options and not is_plain else None
        return self.observed.controls(state, strikes)

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        row = int(np.searchsorted(self.periods.starts, time - SAME_TIME))
        return [] if self.linear is not None or row == len(self.periods) else self.observed.seen_at(state, row, time)


@dataclass(frozen=True, eq=False)
class DiscountedLeg(Leg):
    """Pays a leg's rate in advance, divided by 1 + accrual x the index, as a forward rate agreement does.

    That is the value at the fixing of the same rate paid at the end, so it has no convexity.
    """

    in_full: RateLeg

    @override
    def rates(self, state: CurveState) -> list[Expression]:
        fixings = state.shared(self.in_full.observed.simulated)
        rows = zip(self.in_full.rates(state), self.periods.accruals.tolist(), fixings, strict=True)
        return [rate.discounted(accrual, fixing) for rate, accrual, fixing in rows]

    @override
    def forward_rates(self, curves: Curves) -> Array:
        return self.in_full.forward_rates(curves) / self._growths(curves)

    @property
    @override
    def settlement_times(self) -> Array:
        return np.maximum(self.periods.starts, 0.0)

    @property
    @override
    def last_curve_time(self) -> float:
        return self.in_full.last_curve_time

    @property
    @override
    def needs_volatility(self) -> bool:
        return self.in_full.needs_volatility

    @property
    @override
    def has_convexity(self) -> bool:
        return self.in_full.has_convexity

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        return self.in_full.formula_kind(model)

    @override
    def expected_rates(self, model: Model) -> Array:
        return self.in_full.expected_rates(model) / self._growths(model.curves)

    def _growths(self, curves: Curves) -> Array:
        return 1 + self.periods.accruals * self.in_full.observed.forwards(curves)
