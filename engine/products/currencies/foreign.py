"""A deal that is wholly in one currency, valued in the base."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.legs import Periods
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.products.cash_flows import DeflatedCashFlow, ListedLeg
from engine.products.product import ExerciseTerms, Extent, FormulaKind, Product, RateSpread, ResultFields
from schemas.base import InputError, Notice


@dataclass(frozen=True, eq=False)
class OnOneCurrency(Product):
    """A product that was resolved against one currency's market, as a product of the market that has them all."""

    product: Product
    currency: int

    @property
    @override
    def currencies(self) -> tuple[int, ...]:
        return (self.currency,)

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

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        raise TypeError("several currencies are priced by formula alone")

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
    """A product that pays the currency whose rates it reads. It is worth its own price there, at today's rate."""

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


def in_base(fields: ResultFields, rate: float) -> ResultFields:
    """A result's fields, with those that are in the units of its price converted at that rate."""
    if "accrued" not in fields:
        return fields
    return fields | ResultFields(accrued=rate * fields["accrued"], clean_price=rate * fields["clean_price"])


def split_by_parts(values: Array, products: Sequence[Product]) -> list[Array]:
    """Values [part] of a sum of those products, as each one's own."""
    return np.split(values, np.cumsum([product.part_count for product in products[:-1]], dtype=np.intp))
