"""Which function resolves which kind of deal."""

from engine.market.snapshot import Snapshot
from engine.products.bonds.resolve import resolve_bond
from engine.products.currencies import fx
from engine.products.currencies.resolve import Resolver, resolve_in_currency, resolve_legs_in_currencies
from engine.products.legs import short_forms
from engine.products.momentum import resolve_momentum_cap
from engine.products.path_dependent import BarrierCapFloor, FlexiCap, StickyCap
from engine.products.product import Product
from engine.products.spread import resolve_spread_option
from engine.products.strip import on_strip
from engine.products.zero_bond import resolve_zero_bond
from engine.watch import checkpoint
from schemas.base import Loc
from schemas.deals import Deal

# By a deal's `type`. These are given the whole market.
_ACROSS_CURRENCIES: dict[str, Resolver] = {
    "legs": resolve_legs_in_currencies,
    "fx_forward": fx.resolve_fx_forward,
    "fx_option": fx.resolve_fx_option,
    "cross_currency_swap": fx.resolve_cross_currency_swap,
}
# These are given the market of the deal's own currency.
_RESOLVERS: dict[str, Resolver] = {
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
    if deal.type in _ACROSS_CURRENCIES:
        product = _ACROSS_CURRENCIES[deal.type](deal, snapshot, loc)
    else:
        product = resolve_in_currency(_RESOLVERS[deal.type], deal, snapshot, loc)
    return product.with_sampled_days() if sample_days else product
