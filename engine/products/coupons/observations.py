"""The rates that a coupon formula reads."""

from collections.abc import Mapping
from typing import NamedTuple

from engine.market.exchange import ExchangeFixings
from engine.payoffs.currencies import exchange_fixings
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.coupons.parser import Node
from engine.products.legs.rates import IndexRates
from engine.products.observed import SwapFixing


class Observations(NamedTuple):
    """What a formula reads on a run of dates: the index, if it does, each swap rate, and each exchange rate."""

    rates: IndexRates | None
    swaps: dict[str, list[SwapFixing]]
    exchange_rates: Mapping[str, ExchangeFixings] = {}

    @property
    def last_curve_time(self) -> float:
        """The end of the last rate."""
        index_end = self.rates.last_curve_time if self.rates else 0.0
        deliveries = (float(fixings.deliveries.max()) for fixings in self.exchange_rates.values())
        return max([index_end, *deliveries, *(fixings[-1].last_curve_time for fixings in self.swaps.values())])

    def read(self, state: CurveState, date: int, node: Node) -> Expression:
        """The value of `rate`, `cms(...)` or `fx(...)` on the date of that number."""
        if node.kind == "cms":
            return self.swaps[node.text][date].rate(state)
        if node.kind == "fx":
            return state.shared(exchange_fixings, self.exchange_rates[node.text])[date]
        assert self.rates is not None
        return state.shared(self.rates.simulated)[date]


def swap_tenors(nodes: list[Node]) -> list[str]:
    """The tenors of the swap rates among those nodes."""
    return sorted({node.text for node in nodes if node.kind == "cms"})
