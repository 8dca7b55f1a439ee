"""Which function describes which deal."""

from collections.abc import Callable
from typing import Any

from engine.market.times import years
from engine.model.model import Model
from engine.products.caps import describe_cap_floor
from engine.products.linear import describe_swap, describe_zero_bond
from engine.products.product import Product
from engine.products.swaption import describe_swaption
from schemas.base import Loc
from schemas.deals import CapFloor, Deal, Swap, Swaption, ZeroBond

_DESCRIPTIONS: dict[type, Callable[[Any, Model, Loc], Product]] = {
    ZeroBond: describe_zero_bond,
    Swap: describe_swap,
    CapFloor: describe_cap_floor,
    Swaption: describe_swaption,
}


def describe(deal: Deal, model: Model, loc: Loc) -> Product:
    return _DESCRIPTIONS[type(deal)](deal, model, loc)


def last_time(deal: Deal) -> float:
    """The latest time that the deal observes or pays, which a model's horizon must reach."""
    if isinstance(deal, ZeroBond):
        return years(deal.maturity)
    if isinstance(deal, Swaption):
        return years(deal.expiry) + years(deal.tenor)
    return years(deal.end)
