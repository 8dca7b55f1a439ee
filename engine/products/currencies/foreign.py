"""A deal that is wholly in one currency, valued in the base."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.legs import Periods
from engine.model.model import Model
from engine.payoffs.currencies import JointView, curve_of, joint_curve
from engine.payoffs.curve_state import CurveKey, CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow, ListedLeg
from engine.products.currencies.decided import valued_at_decisions
from engine.products.product import (
    ExerciseEvent,
    ExerciseOpportunity,
    ExerciseTerms,
    Extent,
    FormulaKind,
    Product,
    RateSpread,
    ResultFields,
)
from engine.tracing import value_of
from schemas.base import InputError, Notice


@dataclass(frozen=True, eq=False)
class OnOneCurrency(Product):
    """A product that was resolved against one currency's market, as a product of the market that has them all."""

    product: Product
    currency: int

    @property
    @override
    def currencies(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys((self.currency, *self.product.exchange_currencies)))

    @property
    @override
    def extent(self) -> Extent:
        return self.product.extent

    @property
    @override
    def size(self) -> float:
        return self.product.size

    @property
    @override
    def part_count(self) -> int:
        return self.product.part_count

    @property
    def credit_spread(self) -> float:
        """The product's own, if it has one."""
        return float(getattr(self.product, "credit_spread", 0.0))

    def curve(self, state: CurveState) -> CurveState:
        """The curve whose rates the product reads, on the graph of `state`."""
        return joint_curve(state, self.currency)

    @override
    def controls(self, state: CurveState) -> list[Sequence[Control]]:
        """The product's own, which its curve's deflator converts."""
        [rate] = value_of(state.model.exchange_rates[self.currency]).tolist()
        own = self.product.controls(self.curve(state))
        return [[Control(value, rate * mean) for value, mean in controls] for controls in own]

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        return self.product.regressors(self.curve(state), time)

    @override
    def is_alive(self, state: CurveState, time: float) -> Expression:
        return self.product.is_alive(self.curve(state), time)

    @property
    @override
    def underlying(self) -> "OnOneCurrency | None":
        underlying = self.product.underlying
        return None if underlying is None else replace(self, product=underlying)

    @property
    @override
    def exercise(self) -> ExerciseTerms | None:
        return self.product.exercise

    @property
    @override
    def needs_volatility(self) -> bool:
        return self.product.needs_volatility

    @property
    @override
    def has_convexity(self) -> bool:
        return self.product.has_convexity

    @override
    def rate_spreads(self, model: Model) -> list[RateSpread]:
        return self.product.rate_spreads(model.currencies[self.currency])

    @override
    def with_sampled_days(self) -> Self:
        return replace(self, product=self.product.with_sampled_days())

    @property
    @override
    def reported_periods(self) -> Periods | None:
        return self.product.reported_periods

    @override
    def fault(self, part: int) -> InputError | None:
        return self.product.fault(part)

    @property
    @override
    def warnings(self) -> Sequence[Notice]:
        return self.product.warnings


@dataclass(frozen=True, eq=False)
class ForeignDeal(OnOneCurrency):
    """A product that pays the currency whose rates it reads. It is worth its own price there, at today's rate.

    is_alone: whether it is simulated in its currency's own measure. That gives its price with no exchange rate's noise,
    but paths that have nothing to do with the other currencies'.
    """

    is_alone: bool = False

    @override
    def curve(self, state: CurveState) -> CurveState:
        return curve_of(state, CurveKey(self.currency)) if self.is_alone else super().curve(state)

    @override
    def curves(self, state: CurveState) -> list[CurveState]:
        return [self.curve(state)] if self.is_alone else super().curves(state)

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        curve = self.curve(state)
        return valued_at_decisions(self.product, self._marked(curve.shared(self.product.cash_flows)), curve, curve)

    @override
    def exercise_opportunities(self, state: CurveState) -> list[ExerciseOpportunity]:
        curve = self.curve(state)
        view = JointView([curve]) if curve.key.is_converted else curve
        return [
            each._replace(cash_flows=self._marked(each.cash_flows), view=view)
            for each in curve.shared(self.product.exercise_opportunities)
        ]

    @override
    def european_exercise(self, state: CurveState) -> ExerciseEvent | None:
        event = self.product.european_exercise(self.curve(state))
        return event and event._replace(payments=self._marked(event.payments))

    @property
    @override
    def components(self) -> list[Product]:
        return [replace(self, product=component) for component in self.product.components]

    def _marked(self, flows: Sequence[DeflatedCashFlow]) -> list[DeflatedCashFlow]:
        return [flow._replace(currency=self.currency) for flow in flows]

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        return self.product.formula_kind(model.currencies[self.currency])

    @override
    def formula_values(self, model: Model) -> Array:
        return self.product.formula_values(model.currencies[self.currency]) * model.exchange_rates[self.currency]

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        own_prices = prices / model.exchange_rates[self.currency]
        legs = self.product.listed_legs(model.currencies[self.currency], own_prices)
        return [leg._replace(currency=self.currency) for leg in legs]

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        [rate] = model.exchange_rates[self.currency].tolist()
        return in_base(self.product.result_fields(model.currencies[self.currency], price / rate, noise / rate), rate)


def paid_on(
    curve: CurveState, flows: Sequence[DeflatedCashFlow], rates: Sequence[Expression]
) -> list[DeflatedCashFlow]:
    """Coupons with other rates in place of their own, which are paid in that curve's currency."""
    coupons = [flow.coupon._replace(rate=rate) for flow, rate in zip(flows, rates, strict=True) if flow.coupon]
    if not flows:
        return []
    accruals = np.array([coupon.accrual for coupon in coupons])
    annuities = accruals * curve.model.curves.discounts(np.array([flow.payment_time for flow in flows]))
    values = curve.deflated_payments(rates, np.array([coupon.settlement_time for coupon in coupons]), annuities)
    rows = zip(flows, values, coupons, strict=True)
    return [flow._replace(unit_value=value, coupon=coupon, currency=curve.key.currency) for flow, value, coupon in rows]


def in_base(fields: ResultFields, rate: float) -> ResultFields:
    """A result's fields, with those that are in the units of its price converted at that rate."""
    if "accrued" not in fields:
        return fields
    return fields | ResultFields(accrued=rate * fields["accrued"], clean_price=rate * fields["clean_price"])


def split_by_parts(values: Array, products: Sequence[Product]) -> list[Array]:
    """Values [part] of a sum of those products, as each one's own."""
    return np.split(values, np.cumsum([product.part_count for product in products[:-1]], dtype=np.intp))
