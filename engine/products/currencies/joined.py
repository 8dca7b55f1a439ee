"""A deal that is the sum of pieces in several currencies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.legs import Periods
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.products.cash_flows import DeflatedCashFlow, ListedLeg
from engine.products.currencies.foreign import OnOneCurrency, split_by_parts
from engine.products.product import (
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
class JoinedDeal(Product):
    """Pieces whose parts follow one another. Those that may be exercised share one right, and the rest are firm."""

    pieces: Sequence[OnOneCurrency]

    @property
    @override
    def currencies(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(currency for piece in self.pieces for currency in piece.currencies))

    @property
    @override
    def extent(self) -> Extent:
        extents = [piece.extent for piece in self.pieces]
        longest = max(extents, key=lambda extent: extent.last_curve_time)
        return longest._replace(horizon=max(extent.horizon for extent in extents))

    @property
    @override
    def size(self) -> float:
        return max(piece.size for piece in self.pieces)

    @property
    @override
    def part_count(self) -> int:
        return sum(piece.part_count for piece in self.pieces)

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        raise TypeError("several currencies are priced by formula alone")

    @override
    def formula_kind(self, model: Model) -> FormulaKind | None:
        return joint_formula_kind([piece.formula_kind(model) for piece in self.pieces])

    @override
    def formula_values(self, model: Model) -> Array:
        return np.concatenate([piece.formula_values(model) for piece in self.pieces])

    @property
    @override
    def exercise(self) -> ExerciseTerms | None:
        return next(filter(None, (piece.exercise for piece in self.pieces)), None)

    @property
    @override
    def needs_volatility(self) -> bool:
        return any(piece.needs_volatility for piece in self.pieces)

    @property
    @override
    def volatile_currencies(self) -> tuple[int, ...]:
        if self.exercise:
            return self.currencies
        return tuple(dict.fromkeys(currency for piece in self.pieces for currency in piece.volatile_currencies))

    @property
    @override
    def has_convexity(self) -> bool:
        return any(piece.has_convexity for piece in self.pieces)

    @override
    def rate_spreads(self, model: Model) -> list[RateSpread]:
        first = self.currencies[0]
        return [spread for piece in self.pieces if piece.currency == first for spread in piece.rate_spreads(model)]

    @override
    def with_sampled_days(self) -> Self:
        return replace(self, pieces=[piece.with_sampled_days() for piece in self.pieces])

    @property
    @override
    def reported_periods(self) -> Periods | None:
        return self.pieces[0].reported_periods

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        rows = zip(self.pieces, split_by_parts(prices, self.pieces), strict=True)
        return [leg for piece, own_prices in rows for leg in piece.listed_legs(model, own_prices)]

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """A lone piece reports its own. Of several, only a strike that was set at the money is reported."""
        if len(self.pieces) == 1:
            return self.pieces[0].result_fields(model, price, noise)
        fields = [piece.result_fields(model, 0.0, np.inf) for piece in self.pieces]
        strikes = {each["strike"] for each in fields if "strike" in each}
        return {"strike": strikes.pop()} if len(strikes) == 1 else {}

    @override
    def fault(self, part: int) -> InputError | None:
        number = int(np.searchsorted(self._first_parts, part, "right")) - 1
        faults = [self.pieces[number].fault(part - self._first_parts[number])]
        return next(filter(None, faults + [piece.fault(0) for piece in self.pieces]), None)

    @property
    @override
    def warnings(self) -> Sequence[Notice]:
        warnings = [warning for piece in self.pieces for warning in piece.warnings]
        return [warning for k, warning in enumerate(warnings) if warning not in warnings[:k]]

    @property
    def _first_parts(self) -> list[int]:
        return list(accumulate((piece.part_count for piece in self.pieces), initial=0))
