"""A deal whose amounts are worked out from one currency's rates, and paid as the same numbers of another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import override

from engine.arrays import Array, totals
from engine.formulas.exchange import has_exact_loadings, quanto_covariances
from engine.formulas.options import option_prices
from engine.formulas.underlyings import coupon_rates
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.payoffs.currencies import forward_rates, joint_curve
from engine.payoffs.curve_state import CurveState
from engine.products.bonds.bond import Bond
from engine.products.cash_flows import DeflatedCashFlow, ListedLeg
from engine.products.currencies.decided import valued_at_decisions
from engine.products.currencies.foreign import OnOneCurrency, in_base, paid_on
from engine.products.legs.deal import LegsDeal
from engine.products.legs.exercises import hedge_of
from engine.products.legs.leg import KnownLeg, Leg, RateLeg
from engine.products.legs.rights import ExerciseDate, OptionToEnter, Right, entered_values
from engine.products.legs.swaption import Swaption
from engine.products.product import (
    ExerciseOpportunity,
    ExerciseTerms,
    FormulaKind,
    Product,
    ResultFields,
    joint_formula_kind,
)


@dataclass(frozen=True, eq=False)
class Quanto(OnOneCurrency):
    """A product on the rates of `currency` that pays `pay_currency`."""

    pay_currency: int

    @property
    @override
    def currencies(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys((self.currency, self.pay_currency, *super().currencies)))

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        flows = self._as_paid(state, self.curve(state).shared(self.product.cash_flows))
        return valued_at_decisions(self.product, flows, self.curve(state), joint_curve(state, self.pay_currency))

    @override
    def exercise_opportunities(self, state: CurveState) -> list[ExerciseOpportunity]:
        """Legs that are entered count with the payments that they go on to make, since no bonds replicate those."""
        product = self.product
        opportunities = [
            each._replace(
                cash_flows=self._as_paid(
                    state, [flow for flow in each.cash_flows if flow.leg != "underlying"], each.time
                )
            )
            for each in self.curve(state).shared(product.exercise_opportunities)
        ]
        if not isinstance(product, OptionToEnter) or self.underlying is None:
            return opportunities
        entered = entered_values(state, self.underlying.cash_flows(state), product.right.dates, self.size or 1.0)
        pairs = zip(opportunities, entered, strict=True)
        return [each._replace(cash_flows=[value, *each.cash_flows]) for each, value in pairs]

    def _as_paid(
        self, state: CurveState, flows: Sequence[DeflatedCashFlow], decided: float = 0.0
    ) -> list[DeflatedCashFlow]:
        """The amount of a flow that is no coupon is its value over that of its currency's bond to the payment.

        decided: when the flows are chosen. A deflated value may be known a period sooner, but an exchange rate that
        was read then would let the exercise profit from its later move.
        """
        paying = joint_curve(state, self.pay_currency)
        coupons = [flow for flow in flows if flow.coupon]
        paid = iter(paid_on(paying, coupons, [flow.coupon.rate for flow in coupons if flow.coupon]))

        def converted(flow: DeflatedCashFlow) -> DeflatedCashFlow:
            time = max(flow.unit_value.time, decided)
            dates = np.array([time]), np.array([max(flow.payment_time, time)])
            [per_unit] = forward_rates(state, self.pay_currency, self.currency, *dates)
            return flow._replace(unit_value=flow.unit_value * per_unit, currency=self.pay_currency)

        return [next(paid) if flow.coupon else converted(flow) for flow in flows]

    @property
    @override
    def needs_volatility(self) -> bool:
        """A rate that is paid in another currency has a mean that depends on its covariance with the exchange rate."""
        legs = self.product.linear_legs
        return legs is None or any(leg.coupons is not None for leg in legs)

    @property
    @override
    def has_convexity(self) -> bool:
        return self.needs_volatility

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        if not self.needs_volatility:
            return "exact"
        product = self.product
        own = model.currencies[self.currency]
        if not isinstance(product, LegsDeal) or product.exercise or own.diffusion is not DiffusionKind.SHIFTED:
            return None
        if not all(isinstance(leg, KnownLeg) or _pays_the_index(leg) for leg in product.legs):
            return None
        is_exact = all(has_exact_loadings(model.currencies[each]) for each in self.currencies)
        return joint_formula_kind([product.formula_kind(own), "exact" if is_exact else "approximate"])

    @override
    def formula_values(self, model: Model) -> Array:
        rate = model.exchange_rates[self.pay_currency]
        product = self.product
        paying = model.currencies[self.pay_currency]
        if not self.needs_volatility:
            return product.formula_values(paying) * rate
        assert isinstance(product, LegsDeal)
        values = [
            leg.notionals * leg.periods.annuities(paying.curves) * self._expected_rates(leg, model)
            for leg in product.legs
        ]
        return totals(np.concatenate(product.parts), np.concatenate(values), self.part_count) * rate

    def _expected_rates(self, leg: Leg, model: Model) -> Array:
        """In the measure of its payment, the index plus its shift is still lognormal, about another mean."""
        own = model.currencies[self.currency]
        if not isinstance(leg, RateLeg):
            return leg.expected_rates(own)
        coupons = leg.observed.plain_coupons
        assert coupons is not None
        plain = coupon_rates(own, coupons)
        drifts = quanto_covariances(model, self.currency, self.pay_currency, plain, coupons.rate_end)
        growths = np.expm1(drifts / plain.shifted_rates)
        moved = replace(
            plain,
            rates=plain.rates + plain.shifted_rates * growths,
            slopes=plain.slopes * (1 + growths)[:, None],
            annuities=np.ones(len(coupons.periods)),
        )
        expected: Array = leg.gearings * moved.rates + leg.spreads if leg.pays_rate else np.zeros(1)
        for options in leg.options:
            expected = expected + leg.option_means(
                options, lambda strikes, sign, is_digital: option_prices(own, moved, strikes, sign, is_digital)
            )
        return expected

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        product = self.product
        legs = product.listed_legs(self._discounted_as_paid(model), prices / model.exchange_rates[self.pay_currency])
        if isinstance(product, LegsDeal) and not product.lists_net and self.formula_kind(model):
            pairs = zip(legs, product.legs, strict=True)
            legs = [listed._replace(rates=self._expected_rates(leg, model)) for listed, leg in pairs]
        return [leg._replace(currency=self.pay_currency) for leg in legs]

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """A par rate or an implied vol would be the plain deal's, so of such fields only the strike is reported."""
        if isinstance(self.product, Bond):
            [rate] = model.exchange_rates[self.pay_currency].tolist()
            return in_base(self.product.result_fields(self._discounted_as_paid(model), price / rate, 0.0), rate)
        fields = self.product.result_fields(model.currencies[self.currency], 0.0, np.inf)
        return {"strike": fields["strike"]} if "strike" in fields else {}

    def _discounted_as_paid(self, model: Model) -> Model:
        own = model.currencies[self.currency]
        return replace(own, curves=replace(own.curves, discount=model.currencies[self.pay_currency].curves.discount))


def with_learnt_exercise(product: Product) -> Product:
    """The product, or for a swaption that delivers its swap, the same right with its decision left to a regression.

    A quanto swap's value at expiry is not the plain swap's, on which a swaption decides.
    """
    if not isinstance(product, Swaption) or not isinstance(swap := product.underlying, LegsDeal):
        return product
    fees = [product.fee] if product.fee is not None and product.has_notional else []
    date = ExerciseDate(product.expiry, product.expiry, product.owner, fees)
    return OptionToEnter(swap, Right(ExerciseTerms(np.array([product.expiry])), [date], hedge_of(swap, [])))


def _pays_the_index(leg: Leg) -> bool:
    return isinstance(leg, RateLeg) and leg.observed.plain_coupons is not None
