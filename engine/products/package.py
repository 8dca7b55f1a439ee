"""A deal that is the sum of other products, such as an option and its premium."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.formulas.accuracy import FormulaOptions
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow, ListedLeg
from engine.products.product import (
    ExerciseOpportunity,
    ExerciseTerms,
    Extent,
    FormulaKind,
    Product,
    RateSpread,
    ResultFields,
    joint_formula_kind,
)
from schemas.base import InputError, Notice


@dataclass(frozen=True, eq=False)
class Package(Product):
    """A main product and others beside it. Only the main one may be exercised early, which leaves the rest."""

    main: Product
    others: Sequence[Product]

    @property
    @override
    def components(self) -> list[Product]:
        return [component for product in self._products for component in product.components]

    @property
    @override
    def extent(self) -> Extent:
        extents = [product.extent for product in self._products]
        longest = max(extents, key=lambda extent: extent.last_curve_time)
        return longest._replace(horizon=max(extent.horizon for extent in extents))

    @property
    @override
    def size(self) -> float:
        """The size is the main product's, unless that is 0."""
        return self.main.size or max(product.size for product in self._products)

    @property
    @override
    def part_count(self) -> int:
        return sum(product.part_count for product in self._products)

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        flows = list(self.main.cash_flows(state))
        for product, first_part in zip(self.others, self._first_parts[1:], strict=False):
            flows += [
                flow._replace(part=first_part + flow.part, exercise_cutoff=-np.inf)
                for flow in product.cash_flows(state)
            ]
        return flows

    @override
    def controls(self, state: CurveState) -> list[Sequence[Control]]:
        return [controls for product in self._products for controls in product.controls(state)]

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        return joint_formula_kind([product.formula_kind(model) for product in self._products])

    @override
    def formula_values(self, model: Model) -> Array:
        return np.concatenate([product.formula_values(model) for product in self._products])

    @property
    @override
    def exercise(self) -> ExerciseTerms | None:
        return self.main.exercise

    @override
    def exercise_opportunities(self, state: CurveState) -> list[ExerciseOpportunity]:
        return self.main.exercise_opportunities(state)

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        return self.main.regressors(state, time)

    @property
    @override
    def exchange_currencies(self) -> tuple[int, ...]:
        return tuple(currency for product in self._products for currency in product.exchange_currencies)

    @override
    def formula_options(self, model: Model) -> list[FormulaOptions]:
        return [options for product in self._products for options in product.formula_options(model)]

    @override
    def rate_spreads(self, model: Model) -> list[RateSpread]:
        return [spread for product in self._products for spread in product.rate_spreads(model)]

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        product_prices = np.split(prices, self._first_parts[1:-1])
        return [
            leg
            for product, part_prices in zip(self._products, product_prices, strict=True)
            for leg in product.listed_legs(model, part_prices)
        ]

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """The main product reports on its share of the price. Where no formula gives that, no vol is implied."""
        if any(product.formula_kind(model) != "exact" for product in self.others):
            return self.main.result_fields(model, price, np.inf)
        others_price = sum(float(product.formula_values(model).sum()) for product in self.others)
        return self.main.result_fields(model, price - others_price, noise)

    @override
    def fault(self, part: int) -> InputError | None:
        number = int(np.searchsorted(self._first_parts, part, "right")) - 1
        faults = [self._products[number].fault(part - self._first_parts[number])]
        return next(filter(None, faults + [product.fault(0) for product in self._products]), None)

    @property
    @override
    def warnings(self) -> Sequence[Notice]:
        return [warning for product in self._products for warning in product.warnings]

    @property
    def _products(self) -> list[Product]:
        return [self.main, *self.others]

    @property
    def _first_parts(self) -> list[int]:
        return list(accumulate((product.part_count for product in self._products), initial=0))
