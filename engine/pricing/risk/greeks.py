"""Finds the Greeks that a request asks for: divides the book into positions, estimates each, and adds them up."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.book import Book
from engine.pricing.book_value import BookValue, Strategies, same_paths
from engine.pricing.context import SimulationContext
from engine.pricing.monte_carlo.statistics import mean_and_error, replicate_counts
from engine.pricing.risk.estimates import Wanted
from engine.pricing.risk.finder import GreekFinder, replicate_batches, reserving_sweeps
from engine.pricing.risk.linear import LinearPositions, joinable_legs
from engine.pricing.risk.payoffs import DealPayoff, PlainPayoff
from engine.pricing.risk.positions import (
    AdjointTarget,
    FormulaPosition,
    Position,
    SimulatedPosition,
)
from engine.pricing.risk.reports import GreekArrays, GreekLabels, Tables, added, exact_greek_arrays, greek_arrays
from engine.pricing.risk.theta import carry_rate
from engine.watch import stage, watched
from schemas.base import InputError, Notice
from schemas.pricing import PriceRequest
from schemas.risk import GreekName, Greeks

# In a book of up to so many simulated deals and steps, each deal's Greeks are on the very paths that priced it.
_MOST_DEALS_ON_SHARED_STEPS = 4
_MOST_SHARED_STEPS = 256

_LINEAR_DEALS_AT_ONCE = 250
_SMOOTHING_BIAS = 0.02  # of a deal's gross value


class BookGreeks(NamedTuple):
    """The Greeks of each deal and of the total, each None where it was not asked for.

    labels: those of the deals' ladders.
    """

    per_deal: Sequence[GreekArrays | None]
    labels: GreekLabels | None
    total: Greeks | None
    warnings: list[Notice]


class GroupTables(NamedTuple):
    """The Greeks of some of the book's deals, by their numbers, and the warnings about them.

    has_row_for_each_deal: whether the tables' rows are those deals' exact Greeks, and not the replicates of their sum.
    """

    numbers: Sequence[int]
    tables: Tables
    has_row_for_each_deal: bool
    warnings: list[Notice]


class _Group(NamedTuple):
    """Some of the book's deals, by their numbers, as one position."""

    numbers: Sequence[int]
    position: Position


def check_greeks_fit(book: Book, request: PriceRequest) -> None:
    """Lets the watcher refuse Greeks that are too large to hold, before the time is spent on pricing."""
    if request.greeks and book.simulated_positions:
        with reserving_sweeps(book.context, _wanted(book, request.greeks), 1, is_simulated=True):
            pass


def shared_adjoint_target(book: Book, strategies: Strategies, request: PriceRequest) -> AdjointTarget | None:
    """The total of the simulated deals, if its derivatives are wanted and so can be found in the pass that prices."""
    wanted = _wanted(book, request.greeks)
    simulated = list(book.simulated_positions)
    is_one_group = request.greeks_for == "total" or len(simulated) == 1
    if not (simulated and is_one_group and wanted.needs_adjoints):
        return None
    if len(replicate_batches(book.context, wanted)) > 1:
        return None
    position = _simulated_position(book, strategies, simulated, request.smoothing)
    return position.target(
        book.context, position.traced_curve(book.context.model, book.context.numeraire_index, wanted.by_volatility)
    )


def find_greeks(
    book: Book, strategies: Strategies, value: BookValue, request: PriceRequest, swept: AdjointTarget | None
) -> BookGreeks:
    """The Greeks that the request asks for. `swept` is the target whose derivatives the pricing pass found, if any."""
    if not request.greeks:
        return BookGreeks([None] * len(book.products), None, None, [])
    per_deal: dict[int, GreekArrays] = {}
    total: Tables = {}
    warnings = []
    with stage("greeks", total=len(book.products)) as advance:
        for numbers, tables, has_row_for_each_deal, notices in group_tables(book, strategies, value, request, swept):
            if has_row_for_each_deal:
                if request.greeks_for == "deals":
                    per_deal.update(zip(numbers, exact_greek_arrays(tables, len(numbers)), strict=True))
                tables = {name: table.sum(axis=0, keepdims=True) for name, table in tables.items()}
            elif request.greeks_for == "deals":
                per_deal[numbers[0]] = greek_arrays(tables, value.counts)
            total = added(total, tables)
            warnings += notices
            advance(len(numbers))
    labels = GreekLabels.of(book)
    total_greeks = labels.labelled(greek_arrays(total, value.counts))
    return BookGreeks(list(map(per_deal.get, range(len(book.products)))), labels, total_greeks, warnings)


def group_tables(
    book: Book, strategies: Strategies, value: BookValue, request: PriceRequest, swept: AdjointTarget | None = None
) -> Iterator[GroupTables]:
    """Yields the asked Greeks of each group of deals. With `greeks_for` "deals", only linear deals share a group."""
    finder = GreekFinder(book, same_paths(book, value), _wanted(book, request.greeks))
    groups = _groups(book, strategies, value, request)
    known = None
    if swept and value.simulation and value.simulation.swept and value.simulation.means is not None:
        known = swept.adjoints(value.simulation.swept, value.simulation.means)
    positions = [group.position for group in groups]
    for (numbers, position), (tables, smoothed) in zip(groups, finder.tables(positions, known), strict=True):
        if "theta" in tables:
            tables["theta"] = _with_carry(tables["theta"], book, value, numbers, position)
        warnings = []
        if isinstance(position, SimulatedPosition) and smoothed is not None:
            warnings = _smoothing_warnings(smoothed, value, numbers)
        yield GroupTables(numbers, tables, isinstance(position, LinearPositions), warnings)


def payoff_greeks(
    book: Book,
    context: SimulationContext,
    build: Callable[[CurveState], Expression],
    size: float,
    names: Sequence[GreekName],
    smoothing: float,
    times: Array | None = None,
) -> Greeks:
    """The Greeks of any deflated payoff, which `build` writes on a graph for each unit of `size`. Theta is not one.

    The book gives the market, and the context the paths. times: those to step to besides the payoff's own.
    """
    position = SimulatedPosition([PlainPayoff(build, size)], smoothing, book.model.states, times)
    [(tables, _)] = GreekFinder(book, context, _wanted(book, names)).tables([position])
    return GreekLabels.of(book).labelled(greek_arrays(tables, replicate_counts(context.settings)))


def _wanted(book: Book, asked: Sequence[GreekName]) -> Wanted:
    if "recalibrated_delta" in asked and not any(book.fits):
        msg = (
            "A recalibrated_delta holds a market's vol quotes. "
            "Give the `market` in place of the model, or ask for delta."
        )
        raise InputError(("greeks", asked.index("recalibrated_delta")), msg)
    return Wanted(asked, has_market=any(book.fits))


def _groups(book: Book, strategies: Strategies, value: BookValue, request: PriceRequest) -> list[_Group]:
    """The book's positions. Those of the simulated deals come first."""
    simulated = list(book.simulated_positions)
    unsimulated = [
        k for k in range(len(book.products)) if k not in book.simulated_positions and k not in book.swap_prices
    ]
    legs = {k: joinable_legs(book.products[k]) for k in watched(unsimulated, 256)}
    linear = [k for k in unsimulated if legs[k] is not None]
    formulas = [k for k in unsimulated if legs[k] is None]

    def split(numbers: Sequence[int], size: int) -> list[Sequence[int]]:
        return [numbers[first : first + size] for first in range(0, len(numbers), size)]

    is_per_deal = request.greeks_for == "deals"
    groups = []
    if value.simulation:
        plan = value.simulation.plan
        is_small = len(simulated) <= _MOST_DEALS_ON_SHARED_STEPS
        times = plan.times if is_small and plan and plan.steps <= _MOST_SHARED_STEPS else None
        may_round = is_per_deal and not is_small and "precision" not in request.simulation.model_fields_set
        for numbers in split(simulated, 1 if is_per_deal else len(simulated)):
            position = _simulated_position(book, strategies, numbers, request.smoothing)
            groups.append(_Group(numbers, replace(position, times=times, may_round=may_round)))
    for numbers in split(formulas, 1 if is_per_deal else len(book.products)):
        groups.append(_Group(numbers, FormulaPosition([book.products[k] for k in numbers])))
    for numbers in split(linear, _LINEAR_DEALS_AT_ONCE):
        groups.append(_Group(numbers, LinearPositions.of([legs[k] or [] for k in numbers])))
    return groups + [_Group(table.numbers, LinearPositions.of_table(table)) for table in book.analytic_tables]


def _simulated_position(
    book: Book, strategies: Strategies, numbers: Sequence[int], smoothing: float
) -> SimulatedPosition:
    payoffs = [DealPayoff(book.products[k], strategies[k]) for k in numbers]
    return SimulatedPosition(payoffs, smoothing, book.model.states)


def _with_carry(decays: Array, book: Book, value: BookValue, numbers: Sequence[int], position: Position) -> Array:
    """Theta [row, 1], from the time decay of those deals' price today, which is carried to the next business day."""
    rates = [carry_rate(book.model, getattr(book.products[k], "credit_spread", 0.0)) for k in watched(numbers, 64)]
    carries = np.array([rate * value.estimates[k].sum(axis=1) for rate, k in zip(rates, numbers, strict=True)])
    if isinstance(position, LinearPositions):
        return carries
    return np.asarray(decays * (1 + carry_rate(book.model, 0.0)) + carries.sum(axis=0)[:, None])


def _smoothing_warnings(smoothed: Array, value: BookValue, numbers: Sequence[int]) -> list[Notice]:
    """A ramp is harmless where paths spread across it, and not where they pile up inside it."""
    prices = sum(value.estimates[k].sum(axis=1) for k in numbers)
    gross = sum(np.abs(value.estimates[k].mean(axis=0)).sum() for k in numbers)
    gap, error = mean_and_error(smoothed - prices, value.counts)
    if abs(gap) <= 5 * error + _SMOOTHING_BIAS * gross:
        return []
    msg = (
        f"Smoothing the payoff's jumps moves its value by {gap:.3g}, so its Greeks are biased. "
        "Use a smaller `smoothing`."
    )
    return [Notice(type="smoothing_bias", msg=msg, loc=["deals", numbers[0]] if len(numbers) == 1 else ["smoothing"])]
