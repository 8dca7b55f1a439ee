"""Which function describes which deal."""

from collections.abc import Callable
from typing import Any

from engine.market.index import RateIndex
from engine.products.caps import describe_cap_floor
from engine.products.linear import describe_swap, describe_zero_bond
from engine.products.product import Terms
from engine.products.swaption import describe_swaption
from schemas import deals
from schemas.base import Loc

_DESCRIPTIONS: dict[type, Callable[[Any, RateIndex, Loc], Terms]] = {
    deals.ZeroBond: describe_zero_bond,
    deals.Swap: describe_swap,
    deals.CapFloor: describe_cap_floor,
    deals.Swaption: describe_swaption,
}


def describe(deal: deals.Deal, index: RateIndex, loc: Loc) -> Terms:
    return _DESCRIPTIONS[type(deal)](deal, index, loc)
