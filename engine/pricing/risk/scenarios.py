"""Prices a book again in moved markets, and reads its value at risk from the worst of them.

First the markets are moved and the deals with formulas revalued, a batch of scenarios to a task. Then the simulated
deals are revalued on today's draws. Nothing is kept for every deal in every scenario unless the answer lists it.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.pricing.book import Book
from engine.pricing.book_value import BookValue, Strategies
from engine.pricing.context import SimulationContext
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.pricing.risk.formula_changes import FormulaDeals
from engine.pricing.risk.moved_markets import MarketMover, MovedMarket, MovedModels, blaming
from engine.pricing.risk.moves import Move
from engine.pricing.risk.revaluation import Revalued, revalue_simulated
from engine.pricing.risk.value_at_risk import Tail, TailScenario, tail_size, thin_tail_warnings, value_at_risk
from engine.pricing.tasks import side_by_side
from engine.watch import checkpoint, paced, reserving, stage, watched
from schemas.base import InputError, Notice
from schemas.pricing import PriceRequest
from schemas.risk import ValueAtRisk

_FEWEST_BATCHES = 16  # so that a cluster's workers share the work evenly, and progress is seen
_LARGEST_BATCH = 64
_MOST_WARNINGS_OF_A_TYPE = 20


class ScenarioTable(NamedTuple):
    """The profit and loss in each scenario: the book's [scenario], and if it is asked for, [scenario, deal]."""

    ids: Sequence[str | None]
    totals: MeanAndError
    deals: MeanAndError | None


class ScenarioResults(NamedTuple):
    """What a request's scenarios give. The table is None if it has none."""

    table: ScenarioTable | None
    value_at_risk: list[ValueAtRisk] | None
    warnings: list[Notice]


class _Batch(NamedTuple):
    """Some scenarios' changes in the deals that have formulas, and the warnings about their fits.

    totals: [scenario]. changes: [scenario, deal with a formula], and markets: both are empty unless they are kept.
    """

    totals: Array
    changes: Array
    markets: list[MovedMarket]
    warnings: list[Notice]


def run_scenarios(
    book: Book, strategies: Strategies, value: BookValue, request: PriceRequest, moves: Sequence[Move]
) -> ScenarioResults:
    """The profit and loss in each of the request's moves, and any value at risk."""
    if not moves:
        return ScenarioResults(None, None, [])
    run = _Run(book, value, request, moves)
    sizes = [tail_size(len(request.scenarios), level) for level in request.value_at_risk]
    tail = Tail(max(sizes, default=0), among=len(request.scenarios))
    tail_numbers = tail.size * (2 * len(book.products) + len(value.counts) * len(book.simulated_positions))
    # Each thread has a batch's changes in three tables, and may have finished another.
    batch_numbers = 4 * max(book.context.runtime.threads, 1) * _batch_size(moves) * len(book.products)
    with (
        reserving(8 * tail_numbers, ("value_at_risk",), "Use higher levels, or fewer scenarios or deals."),
        reserving(8 * batch_numbers, ("scenarios",), "Split the deals between requests."),
    ):
        if book.simulated_positions:
            with stage("calibration", total=len(moves)) if run.fits_again else nullcontext(_unreported) as advance:
                models = run.add_formulas(advance)
            with stage("scenarios", total=len(moves)) as advance:
                run.add_simulated(strategies, models, tail, advance)
        else:
            with stage("scenarios", total=len(moves)) as advance:
                run.add_formulas(advance)
            for number, profit in enumerate(run.table.totals.mean.tolist()):
                tail.add(TailScenario.exact(number, profit))
        worst = tail.worst()
        exact = run.formula_changes([scenario.number for scenario in worst])
        measures = [
            value_at_risk(level, worst[:size], exact[:size], list(book.simulated_positions))
            for level, size in zip(request.value_at_risk, sizes, strict=True)
        ]
    warnings = _few_of_each_type(run.warnings) + thin_tail_warnings(len(request.scenarios), request.value_at_risk)
    return ScenarioResults(run.table, measures or None, warnings)


class _Run:
    """Fills in the `table` of one request's scenarios, and collects their `warnings`."""

    def __init__(self, book: Book, value: BookValue, request: PriceRequest, moves: Sequence[Move]) -> None:
        self._book = book
        self._value = value
        self._moves = moves
        self._mover = MarketMover.of(book, request.market, moves)
        self._formula_deals = FormulaDeals.of(book)
        self.fits_again = any(self._mover.fits)
        self.warnings: list[Notice] = []
        shape = len(moves), len(book.products)
        self.table = ScenarioTable(
            ids=[move.id for move in moves],
            totals=MeanAndError(*np.zeros((2, len(moves)))),
            deals=MeanAndError(*np.zeros((2, *shape))) if request.scenarios_for == "deals" else None,
        )

    def add_formulas(self, advance: Callable[[int], None]) -> MovedModels:
        """Adds the deals that have formulas. It returns the scenarios' models, if any deal is simulated."""
        table = self.table
        markets = []
        done = 0
        batches = self._batches(self._moves, table.deals is not None, bool(self._book.simulated_positions))
        if len({move.fits_again for move in self._moves}) == 1:  # a fit costs far more than a scenario with none
            batches = paced(batches, len(self._moves), lambda batch: len(batch.totals))
        with closing(batches):
            for batch in batches:
                rows = slice(done, done + len(batch.totals))
                table.totals.mean[rows] = batch.totals
                if table.deals:
                    table.deals.mean[rows, self._formula_deals.numbers] = batch.changes
                markets += batch.markets
                self.warnings += batch.warnings
                done = rows.stop
                advance(len(batch.totals))
        return MovedModels(self._mover, markets)

    def add_simulated(
        self, strategies: Strategies, models: MovedModels, tail: Tail, advance: Callable[[], None]
    ) -> None:
        """Adds the simulated deals, which completes each scenario, and so shows each to the tail."""
        totals, deals = self.table.totals, self.table.deals
        numbers = list(self._book.simulated_positions)
        for row, (changes, counts, warnings) in enumerate(self._revalued(strategies, models)):
            total, totals.error[row] = mean_and_error(changes.sum(axis=1), counts)
            totals.mean[row] += total
            if deals:
                deals.mean[row, numbers], deals.error[row, numbers] = mean_and_error(changes, counts)
            tail.add(TailScenario(row, float(totals.mean[row]), changes, counts))
            self.warnings += [warning.model_copy(update={"loc": list(self._moves[row].loc)}) for warning in warnings]
            advance()

    def formula_changes(self, rows: Sequence[int]) -> Array:
        """The changes [row, deal] in those scenarios of the deals that have formulas, with 0 for the others."""
        numbers = self._formula_deals.numbers
        changes = np.zeros((len(rows), len(self._book.products)))
        if self.table.deals:
            changes[:, numbers] = self.table.deals.mean[np.ix_(np.array(rows, np.intp), numbers)]
        elif rows and len(numbers):
            batches = self._batches([self._moves[row] for row in rows], keeps_changes=True, keeps_markets=False)
            changes[:, numbers] = np.vstack([batch.changes for batch in batches])
        return changes

    def _batches(
        self, moves: Sequence[Move], keeps_changes: bool, keeps_markets: bool
    ) -> Generator[_Batch, None, None]:
        size = _batch_size(moves)
        work = partial(
            _batch, self._mover, self._formula_deals, keeps_changes=keeps_changes, keeps_markets=keeps_markets
        )
        return side_by_side(
            work, [moves[first : first + size] for first in range(0, len(moves), size)], self._book.context
        )

    def _revalued(self, strategies: Strategies, models: MovedModels) -> Iterator[Revalued]:
        """The revaluation knows a scenario by its number alone, though a ladder's rung has another path."""
        try:
            yield from revalue_simulated(
                self._book, strategies, self._value, models, for_total=self.table.deals is None
            )
        except InputError as error:
            match error.loc:
                case ("scenarios", int(number)):
                    raise InputError(self._moves[number].loc, error.msg, error.type) from None
            raise


def _batch_size(moves: Sequence[Move]) -> int:
    return min(max(len(moves) // _FEWEST_BATCHES, 1), _LARGEST_BATCH)


def _unreported(parts: int = 1) -> None:
    checkpoint()


def _batch(
    mover: MarketMover,
    deals: FormulaDeals,
    moves: Sequence[Move],
    context: SimulationContext,
    *,
    keeps_changes: bool,
    keeps_markets: bool,
) -> _Batch:
    markets = []
    changes = np.zeros((len(moves), len(deals.numbers)))
    warnings = []
    for row, move in enumerate(watched(moves)):
        market = mover.moved(move, context.runtime)
        markets.append(market)
        warnings += market.warnings
        # A model that is held must allow the moved rates, whatever the deals.
        if deals.needs_model or not all(market.fits):
            model = mover.model(market)
            with blaming(move.loc):
                changes[row] = deals.other_changes(model)
    changes += deals.linear_changes([market.curves for market in markets])
    totals = changes.sum(axis=1)
    if not np.isfinite(totals).all():
        loc = moves[int(np.isfinite(totals).argmin())].loc
        raise InputError(loc, "A price overflows in this scenario. Check that its shifts are decimals.")
    return _Batch(totals, changes if keeps_changes else np.empty(0), markets if keeps_markets else [], warnings)


def _few_of_each_type(warnings: Sequence[Notice]) -> list[Notice]:
    """Thousands of scenarios may share a warning, so the later ones are only counted."""
    seen: Counter[str] = Counter()
    kept = []
    for warning in warnings:
        seen[warning.type] += 1
        if seen[warning.type] <= _MOST_WARNINGS_OF_A_TYPE:
            kept.append(warning)
    for kind, count in seen.items():
        if count > _MOST_WARNINGS_OF_A_TYPE:
            msg = f"Later scenarios have {count - _MOST_WARNINGS_OF_A_TYPE:,} more warnings of this type."
            kept.append(Notice(type=kind, msg=msg, loc=["scenarios"]))
    return kept
