"""A deal that is the sum of other products, such as an option and its premium."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from engine.arrays import Array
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
    def components(self) -> list[Product]:
        """Those of each product."""
        return [component for product in self._products for component in product.components]

    @property
    def extent(self) -> Extent:
        """That of the longest product."""
        extents = [product.extent for product in self._products]
        longest = max(extents, key=lambda extent: extent.last_curve_time)
        return longest._replace(horizon=max(extent.horizon for extent in extents))

    @property
    def size(self) -> float:
        """The main product's, unless that is 0."""
        return self.main.size or max(product.size for product in self._products)

    @property
    def part_count(self) -> int:
        """The parts of each product in turn."""
        return sum(product.part_count for product in self._products)

    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        """Those of each product."""
        flows = list(self.main.cash_flows(state))
        for product, first_part in zip(self.others, self._first_parts[1:], strict=False):
            flows += [
                flow._replace(part=first_part + flow.part, exercise_cutoff=-np.inf)
                for flow in product.cash_flows(state)
            ]
        return flows

    def controls(self, state: CurveState) -> list[Sequence[Control]]:
        """Those of each product."""
        return [controls for product in self._products for controls in product.controls(state)]

    def formula_kind(self, model: Model) -> FormulaKind | None:
        """The weakest of the products'."""
        return joint_formula_kind([product.formula_kind(model) for product in self._products])

    def formula_values(self, model: Model) -> Array:
        """Those of each product."""
        return np.concatenate([product.formula_values(model) for product in self._products])

    @property
    def exercise(self) -> ExerciseTerms | None:
        """The main product's."""
        return self.main.exercise

    def exercise_opportunities(self, state: CurveState) -> list[ExerciseOpportunity]:
        """The main product's."""
        return self.main.exercise_opportunities(state)

    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        """The main product's."""
        return self.main.regressors(state, time)

    def rate_spreads(self, model: Model) -> list[RateSpread]:
        """Those of each product."""
        return [spread for product in self._products for spread in product.rate_spreads(model)]

    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        """Those of each product."""
        product_prices = np.split(prices, self._first_parts[1:-1])
        return [
            leg
            for product, part_prices in zip(self._products, product_prices, strict=True)
            for leg in product.listed_legs(model, part_prices)
        ]

    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """The main product's, for its own share of the price. Where formulas cannot tell that, no vol is implied."""
        if any(product.formula_kind(model) != "exact" for product in self.others):
            return self.main.result_fields(model, price, np.inf)
        others_price = sum(float(product.formula_values(model).sum()) for product in self.others)
        return self.main.result_fields(model, price - others_price, noise)

    def fault(self, part: int) -> InputError | None:
        """That of the product which the part belongs to, or else of any that can fail."""
        number = int(np.searchsorted(self._first_parts, part, "right")) - 1
        faults = [self._products[number].fault(part - self._first_parts[number])]
        return next(filter(None, faults + [product.fault(0) for product in self._products]), None)

    @property
    def warnings(self) -> Sequence[Notice]:
        """Those of each product."""
        return [warning for product in self._products for warning in product.warnings]

    @property
    def _products(self) -> list[Product]:
        return [self.main, *self.others]

    @property
    def _first_parts(self) -> list[int]:
        return list(accumulate((product.part_count for product in self._products), initial=0))
