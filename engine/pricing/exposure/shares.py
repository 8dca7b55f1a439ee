"""The linear deals' shares of the CVA, as sums of products that are made beside the paths.

A deal's share is a sum over the valuation times of its value times a weight, and its value is a sum of holdings. So it
follows from the means of each weight times each position's value, which at one time are one matrix product.

That needs every bond at every time as an output, which many sets share. For one or two it is quicker to add up in the
kernel all of a bond's early times, when every deal that will ever hold it still does.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array, Indices, totals
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.exposure.currencies import in_base
from engine.pricing.exposure.holdings import NO_ROLLOVER, Cells, Holdings, distinct_rows
from engine.pricing.exposure.linear import asset_value, rollover_factors
from engine.pricing.exposure.netting import SetOnPaths
from engine.watch import watched

_MOST_SETS_SUMMED_EARLY = 2


class _Block(NamedTuple):
    """One valuation time's rows of the outputs: the weight of each set that is valued then, and each asset's value.

    rolled: its span of `rolled_assets` and `rolled_factors`.
    """

    weights: slice
    assets: slice
    rolled: slice


@dataclass(frozen=True)
class LinearShares:
    """The `Reducer` that gives the shares of the products with those `numbers`, as multiples of their set's size.

    early: the outputs that are each a bond's sum over its early times.
    rolled_assets, rolled_factors: the two outputs whose product is the value of each position that has a rollover.
    cells: [cell], the place of each among a 0, the early sums and the blocks' products.
    starts, stops, sizes: [holding], in the order of the products. ends: [number], where each one's holdings end.
    """

    numbers: Indices
    early: slice
    blocks: Sequence[_Block]
    rolled_assets: Indices
    rolled_factors: Indices
    cells: Indices
    starts: Indices
    stops: Indices
    sizes: Array
    ends: Indices

    @property
    def result_count(self) -> int:
        """One share for each product."""
        return len(self.numbers)

    def __call__(self, outputs: Any, xp: Any) -> Any:
        """Every sum over a run is the difference of two running totals."""
        replicates = outputs.shape[1]
        zeros = xp.zeros((replicates, 1))

        def running_totals(terms: Any) -> Any:
            return xp.concatenate([zeros, xp.cumsum(terms, axis=1)], axis=1)

        rolled_assets, rolled_factors, cells, starts, stops, sizes, ends = map(
            xp.asarray,
            (self.rolled_assets, self.rolled_factors, self.cells, self.starts, self.stops, self.sizes, self.ends),
        )
        products = [outputs[self.early].sum(axis=2, dtype=np.float64).T]
        for weights, assets, rolled in self.blocks:
            rolled_values = outputs.take(rolled_assets[rolled], axis=0)
            rolled_values *= outputs.take(rolled_factors[rolled], axis=0)
            for values in (outputs[assets], rolled_values):
                product = xp.matmul(values.transpose(1, 0, 2), outputs[weights].transpose(1, 2, 0))
                products.append(product.reshape(replicates, -1))
        by_cell = running_totals(xp.concatenate([zeros, *products], axis=1).take(cells, axis=1))
        by_holding = running_totals((by_cell.take(stops, axis=1) - by_cell.take(starts, axis=1)) * sizes)
        return xp.diff(xp.concatenate([zeros, by_holding.take(ends, axis=1)], axis=1), axis=1)


class _SetCells(NamedTuple):
    """The cells of some sets, each [cell]. rows: the number of its set's weight at its time, or -1 if there is none.

    factors: the number of its rollover's factor, or -1. early: that of the early sum which it takes, or -1.
    """

    times: Array
    rows: Indices
    factors: Indices
    assets: Indices
    early: Indices


def linear_shares(
    state: CurveState, weighted: Sequence[tuple[SetOnPaths, dict[int, Expression]]]
) -> tuple[list[Expression], LinearShares]:
    """The outputs that the reducer reads, and the reducer, for the holdings in the currency of `state`.

    weighted: some sets, each with the weights of its valuation times.
    """
    currency = state.key.currency
    weighted = [(each, weights) for each, weights in weighted if currency in each.holdings]
    factor_numbers: dict[Expression, int] = {}
    weights_by_time: dict[float, list[Expression]] = defaultdict(list)
    none = np.zeros(0, np.intp)
    cell_parts = [_SetCells(np.zeros(0), none, none, none, none)]
    holding_parts = [(none, none, none, np.zeros(0))]
    early_sums: list[Expression] = []
    cell_count = 0
    for each, base_weights in watched(weighted):
        holdings = each.holdings[currency]
        times = each.netting_set.schedule.times
        last = holdings.end.max(initial=0)
        weights = {k: in_base(state, weight, float(times[k])) for k, weight in base_weights.items() if k < last}
        rows = np.full(len(times), -1)
        for k, weight in weights.items():
            rows[k] = len(weights_by_time[times[k]])
            weights_by_time[times[k]].append(weight)
        cells = Cells.of(holdings, np.zeros_like(holdings.tags))
        is_rolled = holdings.positions.anchors[cells.examples] != NO_ROLLOVER
        own_factors, numbers = rollover_factors(state, holdings, cells.examples[is_rolled])
        factors = np.full(len(is_rolled), -1)
        factors[is_rolled] = np.take([factor_numbers.setdefault(f, len(factor_numbers)) for f in own_factors], numbers)
        assets = holdings.positions.assets[cells.examples]
        own = _SetCells(times[cells.times], rows[cells.times], factors, assets, np.full(len(assets), -1))
        if len(weighted) <= _MOST_SETS_SUMMED_EARLY:
            for asset, first, stop in _early_runs(holdings, cells):
                terms = (weights[k] * state.bond(float(times[k]), asset) for k in range(stop - first) if k in weights)
                own.rows[first:stop] = -1
                own.early[first] = len(early_sums)
                early_sums.append(state.total(list(terms)))
        cell_parts.append(own)
        holding_parts.append((holdings.tags, cells.starts + cell_count, cells.stops + cell_count, holdings.sizes))
        cell_count += len(cells.times)

    outputs = [*factor_numbers, *early_sums]
    early = slice(len(factor_numbers), len(outputs))
    layout = _lay_out(state, _SetCells(*map(np.concatenate, zip(*cell_parts, strict=True))), weights_by_time, outputs)
    tags, starts, stops, sizes = map(np.concatenate, zip(*holding_parts, strict=True))
    examples, numbers = distinct_rows([tags, starts, stops])
    products, counts = np.unique(tags[examples], return_counts=True)
    net_sizes = totals(numbers, sizes, len(examples))
    return outputs, LinearShares(
        products, early, *layout, starts[examples], stops[examples], net_sizes, counts.cumsum()
    )


def _early_runs(holdings: Holdings, cells: Cells) -> Iterator[tuple[int, int, int]]:
    """Each grid bond that is held from today, with the run of its cells that all of its holdings cover."""
    is_bond = (holdings.positions.anchors == NO_ROLLOVER) & (holdings.positions.assets >= 0)
    firsts, examples, numbers = np.unique(cells.starts[is_bond], return_index=True, return_inverse=True)
    stops = cells.stops[is_bond][examples]
    np.minimum.at(stops, numbers, cells.stops[is_bond])
    bonds = holdings.positions.assets[is_bond][examples]
    return watched(zip(bonds.tolist(), firsts.tolist(), stops.tolist(), strict=True))


def _lay_out(
    state: CurveState, cells: _SetCells, weights_by_time: dict[float, list[Expression]], outputs: list[Expression]
) -> tuple[list[_Block], Indices, Indices, Indices]:
    """Adds each time's weights and assets to the outputs, and gives the reducer's fields that say where they are."""
    used = np.flatnonzero(cells.rows >= 0)
    used = used[np.argsort(cells.times[used], kind="stable")]
    times, firsts = np.unique(cells.times[used], return_index=True)
    blocks = []
    rolled_assets = [np.zeros(0, np.intp)]
    rolled_factors = [np.zeros(0, np.intp)]
    places = 1 + cells.early
    product_count = 1 + int(places.max(initial=0))
    rolled_count = 0
    for time, own in zip(watched(times.tolist()), np.split(used, firsts[1:]), strict=False):
        assets, columns = np.unique(cells.assets[own], return_inverse=True)
        is_rolled = cells.factors[own] >= 0
        keys, numbers = np.unique((cells.factors[own] * len(assets) + columns)[is_rolled], return_inverse=True)
        columns[is_rolled] = len(assets) + numbers
        weights = weights_by_time[time]
        places[own] = product_count + columns * len(weights) + cells.rows[own]
        product_count += (len(assets) + len(keys)) * len(weights)

        first_asset = len(outputs) + len(weights)
        spans = slice(len(outputs), first_asset), slice(first_asset, first_asset + len(assets))
        blocks.append(_Block(*spans, slice(rolled_count, rolled_count + len(keys))))
        outputs += [*weights, *(asset_value(state, time, asset) for asset in assets.tolist())]
        rolled_assets.append(first_asset + keys % len(assets))
        rolled_factors.append(keys // len(assets))
        rolled_count += len(keys)
    return blocks, np.concatenate(rolled_assets), np.concatenate(rolled_factors), places
