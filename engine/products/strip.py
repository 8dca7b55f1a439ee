"""The easy way to add a product: a deal with one leg, which pays an amount of its own making in each period."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.legs import Periods
from engine.market.snapshot import Snapshot
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.cash_flows import DeflatedCashFlow, ListedLeg, coupon_flows, expected_coupons
from engine.products.legs.notices import leg_warnings
from engine.products.legs.plain import matured
from engine.products.legs.schedule import Source, Strip
from engine.products.legs.short_forms import index_terms, single_strip, written_out
from engine.products.product import Extent, Product
from schemas.base import Loc, Notice
from schemas.deals import StripDeal
from schemas.legs import IndexLeg


@dataclass(frozen=True, eq=False)
class StripProduct(Product):
    """A deal that pays notional x accrual x an amount in each period. A subclass need only give `amounts`."""

    strip: Strip

    @abstractmethod
    def amounts(self, state: CurveState) -> Sequence[Expression]:
        """What each live period pays, as a rate."""

    @property
    def settlement_times(self) -> Array:
        """The time to which each live period's amount is discounted in the model; today's curve adds any lag."""
        return self.strip.live.ends

    @property
    def last_observation(self) -> float:
        """The end of the longest rate that the deal reads, if that is after its last period."""
        return 0.0

    @property
    @override
    def extent(self) -> Extent:
        periods = self.strip.periods
        last_curve_time = max(periods.ends[-1], self.last_observation)
        return Extent(last_curve_time, max(last_curve_time, periods.payments[-1]), self.strip.dates.end_loc)

    @property
    @override
    def size(self) -> float:
        return float(np.abs(self.strip.live_notionals).max())

    @property
    @override
    def part_count(self) -> int:
        return len(self.strip.live)

    @property
    @override
    def reported_periods(self) -> Periods:
        return self.strip.live

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        live = self.strip.live
        return coupon_flows(
            state, "coupon", live, self.strip.live_notionals, self.amounts(state), self.settlement_times
        )

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        return [expected_coupons(self.strip.live, self.strip.live_notionals, prices, model.curves)]

    @property
    @override
    def warnings(self) -> Sequence[Notice]:
        return leg_warnings([self.strip])


def on_strip(resolve: Callable[[Any, Strip], Product]) -> Callable[[Any, Snapshot, Loc], Product]:
    """Makes a catalogue entry of a function of a deal and its strip, which never sees a deal that has matured."""

    def resolve_with_strip(deal: StripDeal, snapshot: Snapshot, loc: Loc) -> Product:
        leg = written_out(IndexLeg, side="receive", frequency=deal.frequency, **index_terms(deal))
        strip = single_strip(deal, leg, snapshot, Source(loc))
        return resolve(deal, strip) if len(strip.live) else matured([strip])

    return resolve_with_strip
