"""What a simulation must output to price some products, and how their prices are read back from it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Array
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.monte_carlo.control_variates import MIN_PATHS_FOR_CONTROLS, apply_controls
from engine.pricing.monte_carlo.diagnostics import bonds_by_curve, check_finite, is_finite, martingale_warnings
from engine.pricing.monte_carlo.parts import Part, simulated_deal
from engine.pricing.monte_carlo.statistics import is_rare
from engine.products.product import Product
from engine.simulation.driver import Tally
from engine.watch import watched
from schemas.base import Notice
from schemas.pricing import Simulation


@dataclass
class _ControlledParts:
    """Parts with equally many controls, which are regressed together. columns and means: [part][control]."""

    numbers: list[int] = field(default_factory=list)
    columns: list[list[int]] = field(default_factory=list)
    means: list[list[float]] = field(default_factory=list)


class Estimator:
    """Builds the payoffs of some products on one graph, and turns the sums of a simulation of them into prices."""

    def __init__(
        self,
        products: Sequence[Product],
        strategies: Sequence[ExerciseStrategy | None],
        state: CurveState,
        settings: Simulation,
    ) -> None:
        self._products = products
        self._model = state.model
        self._settings = settings
        with_controls = settings.control_variates and settings.paths >= MIN_PATHS_FOR_CONTROLS
        self._deals = [
            simulated_deal(product, strategy, state, with_controls)
            for product, strategy in zip(watched(products), strategies, strict=True)
        ]
        parts = [part for deal in self._deals for part in deal.parts]
        self._notionals = np.array([part.notional for part in parts])
        self._product_starts = np.cumsum([0] + [product.part_count for product in products[:-1]])

        self._columns: dict[Expression, int] = {}
        self._part_columns = [self._column(part.unit_value) for part in parts]
        self._controlled = self._group_by_control_count(parts)
        self._exercise_columns = [[self._column(indicator) for indicator in deal.exercises] for deal in self._deals]
        self._fallible_parts = [
            (product, number, self._column(part.unit_value), self._column(part.fault))
            for product, deal in zip(products, self._deals, strict=True)
            if product.fault(0)
            for number, part in enumerate(deal.parts)
        ]
        last_time = max(value.time for value in self._columns)
        self._bonds = [
            (curve, {node: self._column(value) for node, value in bonds.items()})
            for curve, bonds in bonds_by_curve(products, state, last_time).items()
        ]
        self._bond_columns = [column for _, columns in self._bonds for column in columns.values()]

    @property
    def outputs(self) -> list[Expression]:
        """The values whose means are needed, which must be a plan's first outputs."""
        return list(self._columns)

    def part_estimates(self, tally: Tally) -> Array:
        """The controlled price of every part of every product, [replicate, part]."""
        means = self._means(tally)
        estimates = means[:, self._part_columns]
        for group in self._controlled:
            controls = means[:, group.columns]
            estimates[:, group.numbers] = apply_controls(estimates[:, group.numbers], controls, np.array(group.means))
        return estimates * self._notionals

    def per_product(self, part_estimates: Array) -> list[Array]:
        """Those estimates as one array [replicate, part] for each product."""
        return np.split(part_estimates, self._product_starts[1:], axis=1)

    def exercise_probabilities(self, tally: Tally) -> list[Array]:
        """For each product, the share of the paths that use each of its opportunities."""
        return [tally.sums[:, columns].sum(axis=0) / tally.counts.sum() for columns in self._exercise_columns]

    def check(self, tally: Tally) -> None:
        """Raises if some path has no value: for a fault of a deal's own, or else for an overflow of the model."""
        means = self._means(tally)
        paths_are_finite = is_finite(means[:, self._bond_columns])
        for product, number, value_column, fault_column in self._fallible_parts:
            overflows = paths_are_finite and not is_finite(means[:, value_column])
            if (overflows or (means[:, fault_column] > 0).any()) and (refusal := product.fault(number)):
                raise refusal
        check_finite(tally.sums, self._settings)

    def martingale_warnings(self, tally: Tally) -> list[Notice]:
        """A warning if the simulated bonds miss today's curve."""
        for curve, columns in self._bonds:
            bonds = self._means(tally)[:, list(columns.values())]
            if warnings := martingale_warnings(curve.model, list(columns), bonds, tally.counts, curve.numeraire_index):
                return warnings
        return []

    def rarely_paying(self, per_product: Sequence[Array]) -> list[int]:
        """The positions of the products that can pay, but did so in too few replicates to trust their errors."""
        return [
            k
            for k, estimates in enumerate(per_product)
            if is_rare(np.asarray(estimates.any(axis=1))) and self._can_pay(self._products[k], self._deals[k].parts)
        ]

    def _can_pay(self, product: Product, parts: Sequence[Part]) -> bool:
        if product.formula_kind(self._model) == "exact":
            return bool(product.formula_values(self._model).any())
        if product.exercise:
            return product.size != 0
        return any(part.notional and part.unit_value.value != 0 for part in parts)

    def _column(self, value: Expression) -> int:
        """The value's place among the outputs, to which it is added if it is new."""
        return self._columns.setdefault(value, len(self._columns))

    def _group_by_control_count(self, parts: Sequence[Part]) -> list[_ControlledParts]:
        groups: dict[int, _ControlledParts] = defaultdict(_ControlledParts)
        for number, part in enumerate(parts):
            if part.controls:
                group = groups[len(part.controls)]
                group.numbers.append(number)
                group.columns.append([self._column(control.value) for control in part.controls])
                group.means.append([control.mean for control in part.controls])
        return list(groups.values())

    def _means(self, tally: Tally) -> Array:
        """Each replicate's mean of each output. Any derivatives that follow those are far more, and are left out."""
        return tally.sums[:, : len(self._columns)] / tally.counts[:, None]
