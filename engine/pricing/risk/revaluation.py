"""Values a book's simulated deals again in moved models, on the same draws.

The deals are compiled once, in groups. The scenarios go through those in blocks, each block a task.
"""

import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.book_value import BookValue, Strategies, same_paths
from engine.pricing.context import SimulationContext
from engine.pricing.monte_carlo.diagnostics import absorption_warnings, heavy_tail_warnings, martingale_warnings
from engine.pricing.monte_carlo.groups import group_members
from engine.pricing.monte_carlo.statistics import replicate_counts
from engine.pricing.risk.anchors import MarketEstimates, coordinates, estimate_changes
from engine.pricing.risk.bound_deals import BoundDeals
from engine.pricing.tasks import side_by_side
from engine.products.product import Product
from engine.simulation.tasks import is_within_task, on_threads
from engine.watch import reserving
from schemas.base import Notice

_BLOCK_BYTES = 128 << 20
_MOST_IN_A_BLOCK = 256
_FEWEST_IN_A_BLOCK = 16
_COPIES_OF_ESTIMATES = 3
_GROUP_WEIGHT = 32  # binding is cheap, so a group may be smaller than one that is built for a single price


class Revalued(NamedTuple):
    """The simulated deals' changes in price [replicate, deal] in one moved model, and each replicate's weight."""

    changes: Array
    counts: Array
    warnings: list[Notice]


def revalue_simulated(
    book: Book, strategies: Strategies, value: BookValue, models: Sequence[Model], *, for_total: bool = False
) -> Iterator[Revalued]:
    """Yields the changes in each of those models, which are the request's scenarios in order.

    for_total: whether only the total's change is listed for each scenario, so that it alone must be accurate.
    """
    numbers = list(book.simulated_positions)
    context = same_paths(book, value)
    compiled = _CompiledBook([book.products[k] for k in numbers], [strategies[k] for k in numbers], for_total)
    scenario_bytes = sum(array.nbytes for own in book.model.currencies for array in own.volatility_arrays.values())
    scenario_bytes += 8 * _COPIES_OF_ESTIMATES * len(value.counts) * len(numbers)
    most = int(np.clip(_BLOCK_BYTES // scenario_bytes, _FEWEST_IN_A_BLOCK, _MOST_IN_A_BLOCK))
    block_count = -(-len(models) // most)
    if len(models) > most // 2:
        block_count += block_count % 2  # so that two threads or workers share them, and end together
    size = -(-len(models) // block_count)
    blocks = [(first, models[first : first + size]) for first in range(0, len(models), size)]
    at_once = min(len(blocks), max(context.runtime.threads, 1))
    with reserving(at_once * size * scenario_bytes, ("scenarios",), "Use fewer deals or forwards."):
        for block in side_by_side(compiled.revalue, blocks, context):
            yield from block


class _CompiledBook:
    """A book's simulated deals. It is pickled without its programs, which each process compiles once."""

    def __init__(self, products: Sequence[Product], strategies: Strategies, for_total: bool) -> None:
        self._products = products
        self._strategies = strategies
        self._for_total = for_total
        self._members = group_members(products, strategies, _GROUP_WEIGHT)
        self._lock = threading.Lock()
        self._groups: list[BoundDeals] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _CompiledBook, (self._products, self._strategies, self._for_total)

    def revalue(self, block: tuple[int, Sequence[Model]], context: SimulationContext) -> list[Revalued]:
        """The changes in a block of models, which is given with the number of its first scenario."""
        first, moved = block
        models = [context.model, *moved]
        scenarios = [first, *range(first, first + len(moved))]
        counts = replicate_counts(context.settings)

        def estimate(group: BoundDeals) -> MarketEstimates:
            markets = group.markets(scenarios, models, context)
            count = len(group.products)
            return estimate_changes(
                lambda numbers, paths: group.sums([markets[k] for k in numbers], paths, context),
                coordinates(models, group.products),
                counts,
                lambda outputs: (
                    outputs[..., :count].sum(-1, keepdims=True) if self._for_total else outputs[..., :count]
                ),
            )

        groups = self._compiled(context)
        latest = max(groups, key=lambda group: group.last_time)
        changes = np.empty((len(moved), len(counts), len(self._products)))
        warnings = []
        threads = 1 if is_within_task() else min(context.runtime.threads, len(groups))
        for members, (group, estimates) in zip(self._members, on_threads(estimate, groups, threads), strict=True):
            changes[..., members] = estimates.changes[1:, :, : len(members)]
            if group is latest:
                bonds = (estimates.today + estimates.changes[1:])[..., len(members) + 1 :]
                warnings = [_warnings(group, *pair, counts, context) for pair in zip(moved, bonds, strict=True)]
        return [Revalued(table.copy(), counts, notices) for table, notices in zip(changes, warnings, strict=True)]

    def _compiled(self, context: SimulationContext) -> list[BoundDeals]:
        with self._lock:
            for members in self._members[len(self._groups) :]:
                products = [self._products[k] for k in members]
                self._groups.append(BoundDeals(products, [self._strategies[k] for k in members], context))
        return self._groups


def _warnings(group: BoundDeals, model: Model, bonds: Array, counts: Array, context: SimulationContext) -> list[Notice]:
    """The warnings that a separate request would give about the paths. bonds: the group's, [replicate, bond]."""
    warnings: list[Notice] = []
    first = 0
    for currency, numeraire_index, nodes in group.checked:
        own = model.currencies[currency]
        missed = martingale_warnings(own, nodes, bonds[:, first : first + len(nodes)], counts, numeraire_index)
        end = min(group.last_time, float(own.grid.times[-1]))
        found = (missed or heavy_tail_warnings(own, numeraire_index, end)) + absorption_warnings(own)
        warnings += [warning for warning in found if warning not in warnings]
        first += len(nodes)
    return warnings
