"""A deal that is the sum of pieces in several currencies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.legs import Periods
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.payoffs.currencies import JointView, forward_rates
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import Control, DeflatedCashFlow, ListedLeg, total_value
from engine.products.currencies.foreign import ForeignDeal, OnOneCurrency, split_by_parts
from engine.products.legs.remainders import hedge_orientation
from engine.products.legs.rights import CancellableDeal, OptionToEnter
from engine.products.product import (
    ExerciseEvent,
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

_LEAST_DEFLATOR = 1e-30  # it underflows on a path that explodes
_REGRESSORS_OF_RATES = 4  # with which each piece's begin: see `Remainder`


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

    @property
    def credit_spread(self) -> float:
        """That of a bond, which is always a lone piece."""
        return self.pieces[0].credit_spread

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        flows = []
        for piece, first_part in zip(self.pieces, self._first_parts, strict=False):
            own = [flow._replace(part=first_part + flow.part) for flow in state.shared(piece.cash_flows)]
            is_firm = self.exercise and not piece.exercise
            flows += [flow._replace(exercise_cutoff=-np.inf) for flow in own] if is_firm else own
        return flows

    @override
    def controls(self, state: CurveState) -> list[Sequence[Control]]:
        return [controls for piece in self.pieces for controls in piece.controls(state)]

    @override
    def exercise_opportunities(self, state: CurveState) -> list[ExerciseOpportunity]:
        """Each date is decided on what exercise is known to be worth, on the exchange rates, and on each piece."""
        rows = [(piece, first) for piece, first in zip(self.pieces, self._first_parts, strict=False) if piece.exercise]
        view = JointView(self.curves(state))
        weights = np.array([_hedge_weight(piece) for piece, _ in rows]) / (self.size or 1.0)
        opportunities = []
        for of_pieces in zip(*(state.shared(piece.exercise_opportunities) for piece, _ in rows), strict=True):
            time = of_pieces[0].time
            flows = []
            known = state.zero
            is_alive = state.one
            for (piece, first_part), each in zip(rows, of_pieces, strict=True):
                flows += [flow._replace(part=first_part + flow.part) for flow in each.cash_flows]
                known += _known_gain(piece, each, state, self.size or 1.0)
                is_alive *= piece.is_alive(state, time)
            first = of_pieces[0]
            if all(weights):
                # Never to exercise is better than a known loss, and the legs themselves are the best hedge.
                is_alive *= known.affine(int(first.owner)).is_positive(smooth=False)
                gains = [each.hedge_gain for each in of_pieces]
                first = first._replace(hedge_gain=state.total(gains, (weights * np.sign(weights[0])).tolist()))
            leading, *others = sorted((each.regressors for each in of_pieces), key=len, reverse=True)
            regressors = [known / view.deflator(time).at_least(_LEAST_DEFLATOR), *self._exchange_rates(state, time)]
            regressors += [own[0] for own in others] + list(leading)
            regressors += [value for own in others for value in own[_REGRESSORS_OF_RATES:]]
            opportunities.append(
                first._replace(cash_flows=flows, is_candidate=is_alive, regressors=regressors, view=view)
            )
        return opportunities

    @override
    def european_exercise(self, state: CurveState) -> ExerciseEvent | None:
        """Only a lone piece can have one, as pieces that share a right learn to exercise it."""
        return self.pieces[0].european_exercise(state)

    @property
    @override
    def underlying(self) -> Product | None:
        entered = [underlying for piece in self.pieces if (underlying := piece.underlying)]
        return JoinedDeal(entered) if entered else None

    @property
    @override
    def components(self) -> list[Product]:
        """Each firm piece, and those that share the right."""
        sharing = [piece for piece in self.pieces if piece.exercise]
        firm: list[Product] = [JoinedDeal([piece]) for piece in self.pieces if not piece.exercise]
        return [JoinedDeal(sharing), *firm] if sharing else firm

    @override
    def regressors(self, state: CurveState, time: float) -> list[Expression]:
        own = [piece.regressors(state, time) for piece in self.pieces]
        return [*self._exchange_rates(state, time), *(values[0] for values in own[1:]), *own[0]]

    @override
    def is_alive(self, state: CurveState, time: float) -> Expression:
        return self.pieces[0].is_alive(state, time) if len(self.pieces) == 1 else state.one

    def _exchange_rates(self, state: CurveState, time: float) -> list[Expression]:
        """Each other currency's price in the first: for delivery half way to the deal's end, and at once."""
        first, *others = self.currencies
        deliveries = np.array([(time + max(self.extent.last_curve_time, time)) / 2, time])
        return [rate for other in others for rate in forward_rates(state, other, first, np.full(2, time), deliveries)]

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


def _hedge_weight(piece: OnOneCurrency) -> float:
    """How much of its hedge a piece's legs are. It is 0 unless `_known_gain` is all that an exercise does to them."""
    product = piece.product if isinstance(piece, ForeignDeal) else None
    if (isinstance(product, OptionToEnter) and product.legs.linear_legs is not None) or (
        isinstance(product, CancellableDeal) and product.knows_what_it_cancels
    ):
        return hedge_orientation(product.right.hedge) * (product.size or 1.0)
    return 0.0


def _known_gain(piece: OnOneCurrency, opportunity: ExerciseOpportunity, state: CurveState, unit: float) -> Expression:
    """The deflated value, for each `unit` of notional, of what an exercise does to a piece, as far as it is known."""
    curve = piece.curve(state)
    now = curve.snap_time(opportunity.time) + SAME_TIME
    gain = total_value(state, [flow for flow in opportunity.cash_flows if flow.unit_value.time <= now], unit)
    product = piece.product
    if not (isinstance(piece, ForeignDeal) and isinstance(product, CancellableDeal)) or product.has_other_legs:
        return gain
    cancelled = opportunity.regressors[0] * curve.deflator(opportunity.time)
    return gain.plus(-hedge_orientation(product.right.hedge) * (product.size or 1.0) / unit, cancelled)
