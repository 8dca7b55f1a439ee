"""Values the caplets and floorlets of many deals at once. Those on the same rate share its variance."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices, totals
from engine.formulas.options import model_option_values
from engine.formulas.underlyings import coupon_rates
from engine.market.legs import Coupons
from engine.model.model import Model
from engine.watch import watched

_OPTIONS_AT_ONCE = 1024


class CapletStrip(NamedTuple):
    """Options that pay amount x (sign (rate - strike))+ on each of the coupons' rates. The arrays are [period]."""

    coupons: Coupons
    payments: Array
    amounts: Array
    strikes: Array
    signs: Array


class _Options(NamedTuple):
    """Some options on rates that fix at about the same time. The arrays are [option], and rows are in `coupons`."""

    coupons: Coupons
    rows: Indices
    payments: Array
    amounts: Array
    strikes: Array
    signs: Array
    deals: Indices


@dataclass(frozen=True)
class CapletBook:
    """The strips of some deals, regrouped by their rates."""

    deal_count: int
    groups: Sequence[_Options]

    @classmethod
    def of(cls, deals: Sequence[Sequence[CapletStrip]]) -> "CapletBook":
        """Joins the strips of those deals."""
        by_index: dict[int, list[tuple[CapletStrip, int]]] = defaultdict(list)
        for number, strips in enumerate(deals):
            for strip in strips:
                by_index[strip.coupons.curve_number].append((strip, number))
        return cls(len(deals), [group for owned in by_index.values() for group in _grouped(*zip(*owned, strict=True))])

    def prices(self, model: Model) -> Array:
        """Each deal's price [deal]."""
        prices = np.zeros(self.deal_count)
        for coupons, rows, payments, amounts, strikes, signs, deals in watched(self.groups):
            values = model_option_values(model, coupon_rates(model, coupons), rows, strikes, signs)
            prices += totals(deals, amounts * model.curves.discounts(payments) * values, self.deal_count)
        return prices


def _grouped(strips: Sequence[CapletStrip], numbers: Sequence[int]) -> list[_Options]:
    """The options of strips on one index. numbers: the deal of each strip."""
    coupons = Coupons.joined([strip.coupons for strip in strips])
    terms = [np.concatenate(column) for column in zip(*(strip[1:] for strip in strips), strict=True)]
    deals = np.repeat(numbers, [len(strip.strikes) for strip in strips])
    _, examples, rates = np.unique(_signatures(coupons), axis=0, return_index=True, return_inverse=True)
    rates = rates.ravel()
    order = np.argsort(rates, kind="stable")
    groups = []
    for first in watched(range(0, len(order), _OPTIONS_AT_ONCE)):
        chosen = order[first : first + _OPTIONS_AT_ONCE]
        distinct, rows = np.unique(rates[chosen], return_inverse=True)
        payments, amounts, strikes, signs = (column[chosen] for column in terms)
        groups.append(
            _Options(_only(coupons, examples[distinct]), rows, payments, amounts, strikes, signs, deals[chosen])
        )
    return groups


def _signatures(coupons: Coupons) -> Array:
    """Numbers [period, number] that are the same only for the same rate, and that sort the rates by their fixings."""
    owners, *pieces = coupons.pieces
    sums = [totals(owners, column, len(coupons.accrued)) for column in pieces]
    dates = [coupons.last_fixing, coupons.first_fixing, coupons.rate_start, coupons.rate_end]
    return np.column_stack([*dates, coupons.periods.accruals, coupons.accrued, *sums])


def _only(coupons: Coupons, chosen: Indices) -> Coupons:
    """The chosen coupons, in that order. None may be an interpolated stub."""
    places = np.full(len(coupons.accrued), -1)
    places[chosen] = np.arange(len(chosen))
    all_owners, starts, ends, weights = coupons.pieces
    owners = places[all_owners]
    kept = np.flatnonzero(owners >= 0)
    kept = kept[np.argsort(owners[kept], kind="stable")]
    pieces = coupons.pieces._replace(owners=owners[kept], starts=starts[kept], ends=ends[kept], weights=weights[kept])
    names = ("periods", "accrued", "rate_start", "rate_end", "first_fixing", "last_fixing")
    return replace(coupons, pieces=pieces, **{name: getattr(coupons, name)[chosen] for name in names})
