"""European options on a fixed leg against a floating one, which have formulas and need no regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array, Indices
from engine.formulas.accuracy import FormulaOptions
from engine.formulas.cash_settled import cash_annuity, cash_swaption_value
from engine.formulas.implied import implied_lognormal_vol, implied_normal_vol
from engine.formulas.options import option_prices
from engine.formulas.swaptions import swaption_value
from engine.formulas.underlyings import GridSwap, Underlyings, grid_forwards, grid_swap
from engine.lazy import cached_property
from engine.market.curve import Curves
from engine.market.legs import Bonds
from engine.market.swaps import SwapLegs
from engine.market.times import LONGEST_ROLL, SAME_TIME
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.payoffs.curve_state import ROUNDING, CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow, ListedLeg, linear_bonds
from engine.products.legs.deal import LegsDeal
from engine.products.legs.early_fixings import missed_value
from engine.products.legs.leg import KnownLeg, RateLeg
from engine.products.legs.schedule import Strip
from engine.products.package import Package
from engine.products.product import (
    ExerciseEvent,
    Extent,
    FormulaKind,
    Owner,
    Product,
    ResultFields,
    cached_for_last_model,
)
from engine.tracing import is_traced, value_of
from schemas import legs as forms
from schemas.base import InputError, Loc, Notice
from schemas.pricing import ImpliedVol

_LEAST_ANNUITY = 1e-30  # bonds underflow on a path that explodes


class _ForwardSwap(NamedTuple):
    """A swaption's swap on today's curve.

    swap_rate: the par rate of its legs with no spread, on which the formulas are.
    forward_rate: [1], the swap's own par rate.
    fixed_rate, strike: [1], the flat rate that its fixed leg is worth, without and with any fee.
    annuity: [1], that of its settlement, in cash or physical.
    """

    on_grid: GridSwap
    swap_rate: Underlyings
    forward_rate: Array
    fixed_rate: Array
    strike: Array
    annuity: Array

    @property
    def formula_strike(self) -> Array:
        """The strike that is as far from `swap_rate` as the deal's is from its own forward rate."""
        return self.strike + (self.swap_rate.rates - self.forward_rate)


@dataclass(frozen=True, eq=False)
class Swaption(Product):
    """The right to enter a swap at `expiry`, or to take its value in cash when it starts.

    swap: as we would hold it. payer_notional: its largest notional, positive if we would pay fixed.
    legs: its periods, with weights that are shares of that. fixed_rates: [fixed period].
    is_plain: whether it is just the index against one fixed rate, with no fee.
    owner: who decides. fee: what we would receive for an exercise.
    cash_legs: the periods of the annuity at the swap rate's own yield, if that is how it is settled.
    """

    swap: LegsDeal
    payer_notional: float
    legs: SwapLegs
    fixed_rates: Array
    is_plain: bool
    expiry: float
    owner: Owner
    fee: KnownLeg | None
    is_delivered: bool
    cash_legs: SwapLegs | None
    approximation: str | None = None
    approximation_loc: Loc = ()
    has_notional: bool = True

    part_count = 1

    def as_asked(self, approximation: str | None, has_notional: bool, loc: Loc) -> Self:
        """The swaption with the formula that is named at `loc`; and if it has no notional, with a size of 0."""
        if approximation is None and has_notional:
            return self
        return replace(self, approximation=approximation, approximation_loc=loc, has_notional=has_notional)

    @property
    @override
    def extent(self) -> Extent:
        return self.swap.extent

    @property
    @override
    def size(self) -> float:
        return abs(self.payer_notional) * self.has_notional

    @property
    @override
    def underlying(self) -> Product | None:
        return self._sized_swap if self.is_delivered else None

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        """The positive part of what exercise is worth to the owner at expiry."""
        value = state.shared(self._deflated_exercise_value).at_least(0.0)
        if self.is_delivered:
            return [DeflatedCashFlow(value, self._notional, self.expiry, "underlying")]
        return [DeflatedCashFlow(value, self._notional, self._start, "exercise")]

    @override
    def european_exercise(self, state: CurveState) -> ExerciseEvent | None:
        """The swap is delivered where it is worth something to the option's owner."""
        if not self.is_delivered:
            return None
        is_worth_it = state.shared(self._deflated_exercise_value).is_positive(smooth=False)
        fees = self.fee.cash_flows(state) if self.fee is not None and self.has_notional else []
        return ExerciseEvent(self.expiry, self.expiry, is_worth_it, fees)

    @override
    def controls(self, state: CurveState) -> list[list[Control]]:
        """The controls are the swap, and a strip of options on its forwards where their values are exact."""
        model = state.model
        swap = self._forward_swap(model)
        swap_price = float(swap.swap_rate.annuities[0] * (swap.forward_rate - swap.fixed_rate)[0])
        controls = [Control(state.shared(self._payer_swap) * state.deflator(self.expiry), swap_price)]
        forwards = grid_forwards(model, swap.swap_rate.forwards[0], swap.on_grid.expiry)
        if model.diffusion is not DiffusionKind.SWAP_RATES and forwards.is_exact.all():
            controls.append(
                _strip_of_options(state, swap.swap_rate, forwards, float(swap.formula_strike[0]), self._sign)
            )
        return [controls]

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        return [state.swap_rate(min(time, self.expiry), self.legs), *super().regressors(state, time)]

    @override
    def formula_kind(self, model: Model) -> FormulaKind:
        """The formula is exact with no variance left, or where the swap rate is linear in one of the model's rates."""
        if self._is_exact(model):
            return "exact"
        if self.approximation == "bgm" and model.diffusion is not DiffusionKind.SHIFTED:
            msg = f"The formula bgm is not for {model.dynamics.type} dynamics. Use hull_white."
            raise InputError(self.approximation_loc, msg)
        return "approximate"

    @override
    def formula_values(self, model: Model) -> Array:
        """The option on the swap rate. A spread, steps in the fixed rate and a fee move its strike."""
        swap = self._forward_swap(model)
        is_exact = self.formula_kind(model) == "exact"
        approximation = "hull_white" if is_exact else self.approximation or "hull_white"
        strike: Any = float(self.fixed_rates[0]) if self.is_plain else swap.formula_strike
        if self.cash_legs is None:
            return swaption_value(model, swap.on_grid, strike, self._sign, approximation) * self._notional
        value = cash_swaption_value(model, swap.on_grid, self.cash_legs, self._start, strike, self._sign, approximation)
        at_own_rate = cash_annuity(self.cash_legs, swap.forward_rate) / cash_annuity(
            self.cash_legs, swap.swap_rate.rates
        )
        return value * at_own_rate * self._notional

    @override
    def formula_options(self, model: Model) -> list[FormulaOptions]:
        """A formula other than Hull and White's is out by its distance from theirs too."""
        swap = self._forward_swap(model)
        known_errors = np.zeros(1)
        if self.approximation not in (None, "hull_white"):
            best = replace(self, approximation=None).formula_values(model)
            known_errors = np.abs(self.formula_values(model) - best)
        sizes = np.abs(self._notional * swap.annuity)
        return [FormulaOptions(swap.swap_rate, swap.formula_strike, np.full(1, self._sign), sizes, known_errors)]

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        return self._sized_swap.legs_at_forwards(model.curves)

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """The forward rate, the annuity, and the implied vols if the time value stands out from the noise."""
        swap = self._forward_swap(model)
        rate = float(swap.forward_rate[0])
        strike = float(swap.strike[0])
        annuity = float(swap.annuity[0])
        vols = ImpliedVol(normal=None, lognormal=None)
        if self._notional and self.expiry and abs(price - self.intrinsic_value(model)) >= noise:
            quote = (price / self._notional / annuity, rate, strike, self.expiry, self._sign)
            vols = ImpliedVol(normal=implied_normal_vol(*quote), lognormal=implied_lognormal_vol(*quote))
        return {"forward_rate": rate, "annuity": annuity, "implied_vol": vols} | self.swap.fixed_fields

    def intrinsic_value(self, model: Model) -> float:
        """What the option is worth if today's forward rates come true."""
        swap = self._forward_swap(model)
        return self._notional * float(swap.annuity[0] * max(self._sign * (swap.forward_rate - swap.strike)[0], 0.0))

    @property
    @override
    def warnings(self) -> Sequence[Notice]:
        return self.swap.warnings

    @property
    def _notional(self) -> float:
        """Negative for an option that we have sold."""
        return self.owner * self.size

    @property
    def _sign(self) -> int:
        """1 if the owner would pay fixed, and -1 if receive."""
        return int(self.owner) if self.payer_notional > 0 else -int(self.owner)

    @property
    def _start(self) -> float:
        return float(self.legs.fixed.starts[0])

    @property
    def _fixes_before_expiry(self) -> bool:
        coupons = self.legs.floating
        if coupons.first_fixing[0] > self.expiry - SAME_TIME:
            return False
        return bool(((coupons.rate_end > coupons.rate_start) & (coupons.first_fixing < self.expiry - SAME_TIME)).any())

    @property
    def _variance_time(self) -> float:
        """How long the formulas let the swap rate move, given that a term rate's share of it stops at its fixing."""
        coupons = self.legs.floating
        is_open = coupons.rate_end > coupons.rate_start
        sizes = (self.legs.weights[self.legs.owners] * coupons.periods.accruals)[is_open]
        stops = np.minimum(coupons.last_fixing[is_open], self.expiry)
        shares_moving = np.cumsum(sizes[::-1])[::-1] / (sizes.sum() or 1.0)
        return float(np.diff(stops, prepend=0.0) @ np.square(shares_moving))

    @cached_property
    def _sized_swap(self) -> LegsDeal:
        return self.swap if self.has_notional else self.swap.scaled(0.0)

    @cached_for_last_model
    def _payer_bonds(self, model: Model) -> Bonds:
        """The swap of a payer with a largest notional of 1."""
        bonds, _ = linear_bonds(self.swap.linear_legs or [], model.curves)
        return Bonds(bonds.times, bonds.values / self.payer_notional)

    def _is_exact(self, model: Model) -> bool:
        if self.expiry == 0:
            return True
        grid = model.grid
        loadings = value_of(model.with_jumps_as_factors.loadings)[: grid.interval(self.expiry) + 1]
        # Most swaps plainly span several forwards that move, which a book can tell without valuing each of them.
        first = grid.period(max(self.legs.floating.rate_start[0], self.expiry) + 2 * SAME_TIME)
        last = grid.period(self.legs.fixed.ends[-1])
        if first < last and model.diffusion is not DiffusionKind.SWAP_RATES and loadings[0, last].any():
            return False
        swap_rate = self._forward_swap(model).swap_rate
        if not loadings[:, swap_rate.forwards[0]].any():
            return True
        return bool(swap_rate.is_exact[0]) and self.is_plain and self.cash_legs is None

    def _fee_bonds(self, curves: Curves) -> Bonds:
        """What the owner pays for an exercise, for each unit of the largest notional."""
        assert self.fee is not None
        bonds, _ = linear_bonds([self.fee.linear], curves)
        return Bonds(bonds.times, bonds.values * (-self.owner / abs(self.payer_notional)))

    @cached_for_last_model
    def _forward_swap(self, model: Model) -> _ForwardSwap:
        curves = model.curves
        on_grid = grid_swap(model, self.legs, self.expiry)
        if self._fixes_before_expiry:
            on_grid = replace(on_grid, expiry=self._variance_time)
        swap_rate = on_grid.rate(model)
        forward_rate = swap_rate.rates
        fixed_rate = self.fixed_rates[:1]
        if not self.is_plain:
            fixed_rate = self.legs.annuity(curves).values @ self.fixed_rates / swap_rate.annuities
            forward_rate = fixed_rate + self._payer_bonds(model).values.sum() / swap_rate.annuities
        annuity = swap_rate.annuities
        if self.cash_legs is not None:
            annuity = curves.discounts(np.array([self._start])) * cash_annuity(self.cash_legs, forward_rate)
        strike = fixed_rate
        if self.fee is not None:
            strike = strike + self._sign * self._fee_bonds(curves).values.sum() / annuity
        return _ForwardSwap(on_grid, swap_rate, forward_rate, fixed_rate, strike, annuity)

    def _payer_swap(self, state: CurveState) -> Expression:
        model = state.model
        if self._fixes_before_expiry:
            missed = [missed_value(state, leg, self.expiry, self.payer_notional) for leg in self.swap.linear_legs or []]
            return state.portfolio_value(self.expiry, self._payer_bonds(model)) + state.total(missed)
        if not self.is_plain or is_traced(model.bonds):
            return state.portfolio_value(self.expiry, self._payer_bonds(model))
        # The same, from the holdings that the formulas have already found. Most cancel along the floating leg.
        on_grid = self._forward_swap(model).on_grid
        holdings = on_grid.floating - self.fixed_rates[0] * on_grid.fixed
        [places] = np.nonzero(np.abs(holdings) > ROUNDING * np.abs(holdings).max())
        return state.grid_bonds_value(self.expiry, on_grid.first + places, holdings[places])

    def _deflated_exercise_value(self, state: CurveState) -> Expression:
        curves = state.model.curves
        value = state.shared(self._payer_swap)
        if self.cash_legs is not None:
            moneyness = value / state.portfolio_value(self.expiry, self.legs.annuity(curves)).at_least(_LEAST_ANNUITY)
            amount = moneyness * _simulated_cash_annuity(self.cash_legs, moneyness + float(self.fixed_rates[0]))
            start = np.array([self._start])
            value = amount * state.portfolio_value(self.expiry, Bonds(start, curves.discounts(start)))
        value = value.affine(self._sign)
        if self.fee is not None:
            value -= state.portfolio_value(self.expiry, self._fee_bonds(curves))
        return value * state.deflator(self.expiry)


@dataclass(frozen=True, eq=False)
class Straddle(Package):
    """A swaption, and one beside it on the same swap the other way round."""

    main: Swaption
    others: Sequence[Swaption]

    def as_asked(self, approximation: str | None, has_notional: bool, loc: Loc) -> Straddle:
        """Both swaptions, as `Swaption.as_asked` makes them."""
        main, other = (option.as_asked(approximation, has_notional, loc) for option in (self.main, *self.others))
        return Straddle(main, [other])

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        return self.main.listed_legs(model, prices)

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """By parity the two options have the same time value, and so the same vols, unless there is a fee."""
        [other] = self.others
        time_value = price - self.main.intrinsic_value(model) - other.intrinsic_value(model)
        noise = noise / 2 if self.main.fee is None else np.inf
        return self.main.result_fields(model, self.main.intrinsic_value(model) + time_value / 2, noise)

    @property
    @override
    def warnings(self) -> Sequence[Notice]:
        return self.main.warnings


def european_swaption(
    swap: LegsDeal, strips: Sequence[Strip], right: forms.Right, expiry: float, fee: KnownLeg | None, owner: Owner
) -> Swaption | Straddle | None:
    """The option to enter those legs at expiry. None unless they are a fixed leg against the index, on one notional."""
    fixed = next((leg for leg in swap.legs if isinstance(leg, KnownLeg) and leg.is_simple_interest), None)
    floating = next((leg for leg in swap.legs if isinstance(leg, RateLeg)), None)
    if len(swap.legs) != 2 or fixed is None or floating is None or floating.linear is None:
        return None
    payer_notional = -float(fixed.notionals[np.abs(fixed.notionals).argmax()])
    owners = _fixed_periods_of(floating, fixed)
    if not payer_notional or owners is None or (floating.gearings != 1).any():
        return None
    coupons = floating.linear.coupons
    assert coupons is not None
    legs = SwapLegs(fixed.periods, coupons, owners, fixed.notionals / -payer_notional)
    rates = fixed.known_rates
    is_flat = bool((rates == rates[0]).all())
    is_index = not floating.spreads.any() and (floating.periods.accruals == coupons.periods.accruals).all()
    cash_legs = None
    if right.settlement in ("cash", "cash_unadjusted"):
        [fixed_strip] = (strip for strip in strips if isinstance(strip.terms, forms.FixedLeg))
        if not is_flat:
            msg = "The annuity at the swap rate's own yield needs one fixed rate. Use collateralized_cash."
            raise InputError(fixed_strip.source.at("rate"), msg)
        cash_legs = legs if right.settlement == "cash" else _on_unrolled_dates(legs, fixed_strip)
    is_plain = bool(is_flat and is_index and fee is None)
    is_delivered = right.settlement == "physical"
    swaption = Swaption(swap, payer_notional, legs, rates, is_plain, expiry, owner, fee, is_delivered, cash_legs)
    if not right.straddle:
        return swaption
    return Straddle(swaption, [replace(swaption, swap=swap.scaled(-1.0), payer_notional=-payer_notional)])


def _fixed_periods_of(floating: RateLeg, fixed: KnownLeg) -> Indices | None:
    """For each floating period, the number of its fixed one; None unless the legs have the same span and notionals."""
    starts = floating.periods.starts
    end_gap = floating.periods.ends[-1] - fixed.periods.ends[-1]
    if max(abs(starts[0] - fixed.periods.starts[0]), abs(end_gap)) > LONGEST_ROLL:
        return None
    for slack in (SAME_TIME, LONGEST_ROLL):  # the second is for legs that are rolled differently
        owners = fixed.periods.starts[1:].searchsorted(starts + slack)
        if (floating.notionals == -fixed.notionals[owners]).all():
            return owners if fixed.notionals.min() * fixed.notionals.max() >= 0 else None
    return None


def _on_unrolled_dates(legs: SwapLegs, fixed: Strip) -> SwapLegs:
    bounds = fixed.dates.schedule.unrolled
    accruals = fixed.dates.accruals(bounds[:-1], bounds[1:], fixed.day_count)[fixed.rows]
    return replace(legs, fixed=replace(legs.fixed, accruals=accruals))


def _simulated_cash_annuity(legs: SwapLegs, rate: Expression) -> Expression:
    annuity = rate.graph.zero
    for weight, accrual in zip(legs.weights[::-1].tolist(), legs.fixed.accruals[::-1].tolist(), strict=True):
        annuity = (annuity + weight * accrual).discounted(accrual, rate)
    return annuity


def _strip_of_options(
    state: CurveState, swap_rate: Underlyings, forwards: Underlyings, strike: float, sign: int
) -> Control:
    """Options on the swap's forwards, all expiring with the swaption and each as far from the money as it is."""
    model = state.model
    expiry = float(swap_rate.last_fixing[0])
    numbers = swap_rate.forwards[0]
    strikes = forwards.rates + (strike - swap_rate.rates[0])
    amounts = swap_rate.slopes[0] * swap_rate.annuities[0] / model.bonds[numbers + 1]
    mean = (amounts / model.grid.accruals[numbers]) @ option_prices(model, forwards, strikes, sign)
    return Control(
        state.forward_options_value(expiry, numbers, amounts, strikes, sign) * state.deflator(expiry), float(mean)
    )
