"""Which function resolves which kind of deal."""

from collections.abc import Callable
from typing import Any

from engine.market.index import check_currency
from engine.market.snapshot import Snapshot
from engine.products.bonds.resolve import resolve_bond
from engine.products.legs import short_forms
from engine.products.legs.resolve import resolve_legs
from engine.products.momentum import resolve_momentum_cap
from engine.products.path_dependent import BarrierCapFloor, FlexiCap, StickyCap
from engine.products.product import Product
from engine.products.spread import resolve_spread_option
from engine.products.strip import on_strip
from engine.products.zero_bond import resolve_zero_bond
from engine.watch import checkpoint
from schemas.base import Loc
from schemas.deals import Deal

# By a deal's `type`.
_RESOLVERS: dict[str, Callable[[Any, Snapshot, Loc], Product]] = {
    "legs": resolve_legs,
    "swap": short_forms.resolve_swap,
    "fra": short_forms.resolve_fra,
    "cap": short_forms.resolve_cap_floor,
    "floor": short_forms.resolve_cap_floor,
    "collar": short_forms.resolve_collar,
    "swaption": short_forms.resolve_swaption,
    "bermudan_swaption": short_forms.resolve_bermudan,
    "structured": short_forms.resolve_structured,
    "range_accrual": short_forms.resolve_range_accrual,
    "bond": resolve_bond,
    "zero_bond": resolve_zero_bond,
    "momentum_cap": on_strip(resolve_momentum_cap),
    "ratchet_cap": on_strip(resolve_momentum_cap),
    "sticky_cap": on_strip(StickyCap.resolve),
    "flexi_cap": on_strip(FlexiCap.resolve),
    "barrier_cap": on_strip(BarrierCapFloor.resolve),
    "barrier_floor": on_strip(BarrierCapFloor.resolve),
    "spread_option": resolve_spread_option,
}


def resolve_deal(deal: Deal, snapshot: Snapshot, loc: Loc, sample_days: bool = False) -> Product:
    """Turns a request's deal into a product, with its dates as times. `loc` is the path to the deal.

    It is done once, on today's market. Greeks and scenarios price the same product in other models.
    sample_days: whether a few days may stand in for all that a coupon counts. That keeps its mean, but not its spread.
    """
    checkpoint()
    check_currency(deal.currency, snapshot.index.currency, (*loc, "currency"))
    product = _RESOLVERS[deal.type](deal, snapshot, loc)
    return product.with_sampled_days() if sample_days else product
