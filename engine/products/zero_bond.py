"""Zero bonds."""

from dataclasses import dataclass

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.market.legs import Periods
from engine.market.snapshot import Snapshot
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.products.cash_flows import DeflatedCashFlow, LinearLeg, ListedLeg, coupon_flows
from engine.products.legs.schedule import one_for_each
from engine.products.product import Extent, FormulaKind, MaturedDeal, Product
from schemas import deals
from schemas.base import Loc


@dataclass(frozen=True, eq=False)
class ZeroBond(Product):
    """Pays its notional at maturity. `loc` is the path to the maturity."""

    notional: float
    maturity: float
    loc: Loc

    part_count = 1

    @property
    @override
    def extent(self) -> Extent:
        return Extent(self.maturity, self.maturity, self.loc)

    @property
    @override
    def size(self) -> float:
        return abs(self.notional)

    @override
    def cash_flows(self, state: CurveState) -> list[DeflatedCashFlow]:
        [leg] = self.linear_legs
        return coupon_flows(state, "principal", leg.periods, leg.notionals, [state.one], leg.periods.ends)

    @property
    @override
    def linear_legs(self) -> list[LinearLeg]:
        times = np.array([self.maturity])
        return [LinearLeg(Periods(times, times, np.ones(1), times), np.array([self.notional]), np.ones(1))]

    @override
    def formula_kind(self, model: Model) -> FormulaKind:
        return "exact"

    @override
    def formula_values(self, model: Model) -> Array:
        return model.curves.discounts(np.array([self.maturity])) * self.notional

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        [leg] = self.linear_legs
        return [ListedLeg("principal", leg.periods, leg.notionals, leg.rates)]


def resolve_zero_bond(deal: deals.ZeroBond, snapshot: Snapshot, loc: Loc) -> Product:
    """The bond with its maturity on a business day, unless that has passed."""
    clock = snapshot.index.clock
    maturity_loc = (*loc, "maturity")
    maturity = clock.rolled(clock.from_spot(deal.maturity, maturity_loc))
    [notional] = one_for_each(deal.notional, 1, (*loc, "notional")).tolist()
    if clock.is_dated and maturity <= clock.settled:
        return MaturedDeal(maturity_loc, f"The bond was repaid on {clock.shown(maturity)}")
    return ZeroBond(notional, maturity, maturity_loc)
