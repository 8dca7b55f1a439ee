"""Differentiates many linear deals at once, each for itself.

Their periods are joined into one long leg. Every read of a curve then belongs to one deal, so a single pass back along
the leg gives a sparse table of each deal's derivatives by the curves, which tracing carries on to the model's inputs.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from engine.arrays import Array, Indices, totals
from engine.market.curve import Curves
from engine.market.legs import Coupons, Periods
from engine.pricing.context import SimulationContext
from engine.pricing.risk.adjoint import Adjoints, ByVolatility, trace_model
from engine.pricing.risk.positions import differenced_gamma
from engine.products.cash_flows import LinearLeg
from engine.products.legs.swap_table import SwapTable
from engine.products.product import Product
from engine.simulation.binding import RecordedCurves, curve_logs
from engine.tracing import gradients


class JoinedLeg(NamedTuple):
    """Many deals' legs of one kind, and the deal to which each period belongs."""

    leg: LinearLeg
    deals: Indices


@dataclass(frozen=True)
class LinearPositions:
    """Linear deals as one `Position`, whose results have a row for each deal where others have one for a replicate."""

    deal_count: int
    legs: Sequence[JoinedLeg]

    @classmethod
    def of(cls, deals: Sequence[Sequence[LinearLeg]]) -> "LinearPositions":
        """Joins the legs of those deals."""
        kinds: dict[int | None, list[tuple[LinearLeg, int]]] = defaultdict(list)
        for number, legs in enumerate(deals):
            for leg in legs:
                kinds[leg.coupons.curve_number if leg.coupons else None].append((leg, number))
        return cls(len(deals), [_joined(*zip(*kind, strict=True)) for kind in kinds.values()])

    @classmethod
    def of_table(cls, table: SwapTable) -> "LinearPositions":
        """The swaps of a table, whose legs are joined already."""
        floating = table.floating.linear
        assert floating is not None
        legs = [JoinedLeg(table.fixed.linear, table.fixed_swaps), JoinedLeg(floating, table.floating_swaps)]
        return cls(len(table.products), legs)

    def value(self, context: SimulationContext) -> Array:
        """Each deal's price."""
        prices = (totals(deals, _values(leg, context.model.curves), self.deal_count) for leg, deals in self.legs)
        return sum(prices, np.zeros(self.deal_count))

    def adjoints(self, context: SimulationContext, by_volatility: ByVolatility) -> Adjoints:
        """Each deal's derivatives by the curves. It has none by the volatility."""
        traced = trace_model(context.model, ByVolatility.NONE)
        seeds: list[tuple[Array, Any]] = [(traced.forward_moves[:0], np.zeros((self.deal_count, 0)))]
        for leg, deals in self.legs:
            recorded = RecordedCurves(context.model.curves)
            values = _values(leg, cast(Curves, recorded))
            logs_bars = gradients([(values, np.ones((1, len(deals))))], [read.logs for read in recorded.reads])
            for read, [logs_bar] in zip(recorded.reads, logs_bars, strict=True):
                is_payment = read.curve_number is None or leg.coupons is None
                readers = deals if is_payment else deals[cast(Coupons, leg.coupons).pieces.owners]
                times, columns = np.unique(read.times, return_inverse=True)
                table = sparse.csr_array((logs_bar, (readers, columns)), shape=(self.deal_count, len(times)))
                seeds.append((curve_logs(traced.model.curves, read.curve_number, times), table))
        return traced.adjoints(self.value(context), seeds)

    def gamma(self, context: SimulationContext) -> Array:
        """Each deal's, as that of any formula."""
        return differenced_gamma(self.adjoints, context)

    def time_decay(self, context: SimulationContext) -> Array:
        """Zero for each deal, since a linear one owes nothing to volatility."""
        return np.zeros(self.deal_count)


def joinable_legs(product: Product) -> list[LinearLeg] | None:
    """The product's legs, if it is linear. An interpolated stub reads curves of its own, so its deal is left out."""
    legs = product.linear_legs
    return None if legs is None or any(leg.coupons and leg.coupons.stubs for leg in legs) else legs


def _values(leg: LinearLeg, curves: Curves) -> Array:
    """Today's value of each period."""
    rates = leg.rates if leg.coupons is None else leg.gearings * leg.coupons.rates(curves) + leg.rates
    return leg.notionals * rates * leg.periods.annuities(curves)


def _joined(legs: Sequence[LinearLeg], deals: Sequence[int]) -> JoinedLeg:
    lengths = [len(leg.periods) for leg in legs]
    gearings = [
        leg.gearings if isinstance(leg.gearings, np.ndarray) else np.full(len(leg.rates), leg.gearings) for leg in legs
    ]
    coupons = [leg.coupons for leg in legs if leg.coupons]
    leg = LinearLeg(
        periods=Periods.joined([leg.periods for leg in legs]),
        notionals=np.concatenate([leg.notionals for leg in legs]),
        rates=np.concatenate([leg.rates for leg in legs]),
        coupons=Coupons.joined(coupons) if coupons else None,
        gearings=np.concatenate(gearings),
    )
    return JoinedLeg(leg, np.repeat(deals, lengths))
