"""Which function describes which deal."""

from collections.abc import Callable
from typing import Any

from engine.market.index import RateIndex
from engine.products.bermudan import describe_bermudan
from engine.products.caps import describe_cap_floor
from engine.products.linear import describe_swap, describe_zero_bond
from engine.products.path_dependent import (
    describe_barrier,
    describe_flexi_cap,
    describe_momentum_cap,
    describe_sticky_cap,
)
from engine.products.product import Terms
from engine.products.spread import describe_spread_option
from engine.products.structured import describe_range_accrual, describe_structured
from engine.products.swaption import describe_swaption
from engine.watch import checkpoint
from schemas import deals
from schemas.base import Loc

_DESCRIPTIONS: dict[type, Callable[[Any, RateIndex, Loc], Terms]] = {
    deals.ZeroBond: describe_zero_bond,
    deals.Swap: describe_swap,
    deals.CapFloor: describe_cap_floor,
    deals.Swaption: describe_swaption,
    deals.BermudanSwaption: describe_bermudan,
    deals.MomentumCap: describe_momentum_cap,
    deals.StickyCap: describe_sticky_cap,
    deals.FlexiCap: describe_flexi_cap,
    deals.BarrierCapFloor: describe_barrier,
    deals.SpreadOption: describe_spread_option,
    deals.Structured: describe_structured,
    deals.RangeAccrual: describe_range_accrual,
}


def describe(deal: deals.Deal, index: RateIndex, loc: Loc) -> Terms:
    checkpoint()
    return _DESCRIPTIONS[type(deal)](deal, index, loc)
