"""Finds the tables of Greeks of many positions: each one's sweep, and its way to the quotes, is a task."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.context import SimulationContext
from engine.pricing.graphs import SharedGraph
from engine.pricing.monte_carlo.statistics import replicate_counts
from engine.pricing.risk.adjoint import Adjoints, ByVolatility
from engine.pricing.risk.estimates import Wanted, estimate_greeks
from engine.pricing.risk.positions import Position, SimulatedPosition, TracedCurve
from engine.pricing.risk.quotes import QuoteRisk
from engine.pricing.risk.reports import UNHEDGED_EXPOSURE, VOLATILITY_EXPOSURE, Tables, added
from engine.pricing.tasks import pipelined
from engine.simulation.part import can_sweep_by_scales
from engine.simulation.tasks import Staged
from engine.watch import reserving

_MOST_VOLATILITY_BYTES = 48 << 20  # of one sweep's derivatives; a larger one is run a few replicates at a time
_COPIES_IN_A_SWEEP = 3


class PositionTables(NamedTuple):
    """A position's Greeks, with theta still lacking its carry, and the value that was differentiated, if one was."""

    tables: Tables
    smoothed_value: Array | None


def replicate_batches(context: SimulationContext, wanted: Wanted) -> list[range]:
    """The replicates, in runs whose derivatives by the volatility are small enough to hold at once."""
    replicates = range(len(replicate_counts(context.settings)))
    size = max(_MOST_VOLATILITY_BYTES // max(_volatility_bytes(context.model, wanted, is_simulated=True), 1), 1)
    return [replicates[first : first + size] for first in replicates[::size]]


def reserving_sweeps(
    context: SimulationContext, wanted: Wanted, positions: int, is_simulated: bool
) -> AbstractContextManager[None]:
    """Reserves memory for the derivatives by the volatility of that many positions, in the sweeps under way."""
    batches = replicate_batches(context, wanted) if is_simulated else [range(1)]
    at_once = min(positions * len(batches), max(context.runtime.threads, 1) + 1)
    size_bytes = at_once * _COPIES_IN_A_SWEEP * len(batches[0]) * _volatility_bytes(context.model, wanted, is_simulated)
    return reserving(size_bytes, ("greeks",), "Use fewer factors or forwards.")


def _volatility_bytes(model: Model, wanted: Wanted, is_simulated: bool) -> int:
    """The most that a sweep gives of one replicate's derivatives by the volatility."""
    if wanted.by_volatility is ByVolatility.NONE:
        return 0
    is_by_scales = wanted.by_volatility is ByVolatility.SCALES and is_simulated and model.others is None
    if is_by_scales and can_sweep_by_scales(model):
        return model.forwards.nbytes
    return sum(array.nbytes for own in model.currencies for array in own.volatility_arrays.values())


class GreekFinder:
    """Finds the wanted Greeks on the context's paths, with the book's calibration if it has one."""

    def __init__(self, book: Book, context: SimulationContext, wanted: Wanted) -> None:
        self._context = context
        self._wanted = wanted
        self._batches = replicate_batches(context, wanted)
        self._counts = replicate_counts(context.settings)
        self._quote_risk = QuoteRisk(book, wanted.names) if wanted.by_volatility is ByVolatility.ARRAYS else None

    def tables(self, positions: Sequence[Position], first_adjoints: Adjoints | None = None) -> Iterator[PositionTables]:
        """Yields each position's. first_adjoints: those of the first position, if another pass has found them."""
        context = self._context
        pieces = [self._pieces(position) for position in positions]
        every_piece = list(chain(*pieces))
        known = []
        if first_adjoints is not None:
            known.append(_tables(self._wanted, self._quote_risk, every_piece[0], context, first_adjoints))
        curve = None
        if isinstance(positions[0], SimulatedPosition):
            empty = replace(positions[0], payoffs=())
            make = partial(empty.traced_curve, context.model, context.numeraire_index, self._wanted.by_volatility)
            curve = SharedGraph(make, attrgetter("state.graph"))
        work = partial(_staged_tables, self._wanted, self._quote_risk, curve)
        with (
            reserving_sweeps(context, self._wanted, len(positions), isinstance(positions[0], SimulatedPosition)),
            closing(pipelined(work, every_piece[len(known) :], context)) as rest,
        ):
            found = chain(known, rest)
            for own_pieces in pieces:
                parts = list(islice(found, len(own_pieces)))
                yield parts[0] if len(parts) == 1 else self._joined(parts)

    def _pieces(self, position: Position) -> list[Position]:
        if isinstance(position, SimulatedPosition):
            return [replace(position, replicates=batch) for batch in self._batches]
        return [position]

    def _joined(self, parts: Sequence[PositionTables]) -> PositionTables:
        """A position's tables, from those of each batch of its replicates."""
        tables = {name: np.concatenate([part.tables[name] for part in parts]) for name in parts[0].tables}
        shares = np.array([[self._counts[batch].sum() for batch in self._batches]]) / self._counts.sum()
        for name in {VOLATILITY_EXPOSURE, UNHEDGED_EXPOSURE}.intersection(tables):
            tables[name] = shares @ tables[name]
        values = [part.smoothed_value for part in parts if part.smoothed_value is not None]
        return PositionTables(tables, np.concatenate(values))


def _staged_tables(
    wanted: Wanted,
    quote_risk: QuoteRisk | None,
    curve: SharedGraph[TracedCurve] | None,
    position: Position,
    context: SimulationContext,
) -> Staged[PositionTables]:
    """A position's tables, staged so that its sweep runs while others are set up. Simulated ones share `curve`."""
    finish = partial(_tables, wanted, quote_risk, position, context)
    if curve and isinstance(position, SimulatedPosition) and wanted.needs_adjoints:
        return position.sweep(context, curve.current()).then(finish)
    return Staged(lambda: None, finish)


def _tables(
    wanted: Wanted, quote_risk: QuoteRisk | None, position: Position, context: SimulationContext, swept: Adjoints | None
) -> PositionTables:
    """A position's tables. The derivatives by the volatility end here, so that a worker need not send them back."""
    tables, adjoints = estimate_greeks(position, context, wanted, swept)
    if adjoints is None:
        return PositionTables(tables, None)
    if quote_risk:
        counts = np.ones(len(adjoints.value))
        if isinstance(position, SimulatedPosition):
            counts = replicate_counts(context.settings)[position.replicates]

        def value_in(model: Model) -> Array:
            return position.value(context._replace(model=model))

        tables = added(tables, quote_risk.tables(adjoints, counts, value_in))
    return PositionTables(tables, adjoints.value)
