"""A bond: coupons and repayments, with calls, puts and a credit spread."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from typing_extensions import override

from engine.arrays import Array
from engine.model.model import Model
from engine.products.bonds.settlement import Settlement
from engine.products.bonds.yields import PromisedPayments
from engine.products.cash_flows import ListedLeg
from engine.products.legs.exercises import hedge_of
from engine.products.legs.leg import Leg
from engine.products.legs.rights import CancellableDeal
from engine.products.product import ResultFields
from schemas.base import Loc


class MarketPrice(NamedTuple):
    """A bond's clean price in the market, in currency, and the path to it."""

    clean: float
    loc: Loc


@dataclass(frozen=True, eq=False, kw_only=True)
class Bond(CancellableDeal):
    """A bond's coupons and repayments. Each notional in its legs and its right is scaled by exp(-credit_spread t).

    promised: what its yields are found from; None unless all its coupons are fixed.
    analytics_loc: the path to the request for its duration and convexity, if there is one.
    """

    credit_spread: float
    settlement: Settlement
    promised: PromisedPayments | None
    market_price: MarketPrice | None
    analytics_loc: Loc | None

    def at_credit_spread(self, spread: float) -> Self:
        """The same bond at another credit spread."""
        if spread == self.credit_spread:
            return self

        def discounted(leg: Leg) -> Leg:
            return leg.scaled(np.exp((self.credit_spread - spread) * leg.periods.payments))

        bond = replace(self, legs=[discounted(leg) for leg in self.legs], credit_spread=spread)
        dates = [
            date._replace(payments=list(map(discounted, date.payments)), accrued=list(map(discounted, date.accrued)))
            for date in self.right.dates
        ]
        is_linear = all(leg.linear is not None for leg in self.legs)
        hedge = hedge_of(bond, []) if is_linear else self.right.hedge
        return replace(bond, right=replace(self.right, dates=dates, hedge=hedge))

    def dirty_prices(self, model: Model, values: Array) -> Array:
        """What a buyer pays at settlement, for each of those values of the bond today."""
        return self.settlement.dirty_prices(model, self.credit_spread, values)

    @override
    def result_fields(self, model: Model, price: float, noise: float) -> ResultFields:
        """The clean price, the accrued interest and the yields, all for the settlement date."""
        accrued = self.settlement.accrued(model)
        dirty = float(self.dirty_prices(model, np.array(price)))
        fields = ResultFields(accrued=accrued, clean_price=dirty - accrued)
        if self.settlement.time:
            fields["settlement_date"] = model.index.clock.shown(self.settlement.time)
        if self.promised is not None:
            paid = dirty if self.market_price is None else self.market_price.clean + accrued
            fields["yield_to_maturity"], fields["yield_to_worst"] = self.promised.yields(paid)
        return fields

    @override
    def listed_legs(self, model: Model, prices: Array) -> list[ListedLeg]:
        """The coupons and repayments as they are promised, before the credit spread."""
        return [
            leg._replace(notionals=leg.notionals * np.exp(self.credit_spread * leg.periods.payments))
            for leg in super().listed_legs(model, prices)
        ]
