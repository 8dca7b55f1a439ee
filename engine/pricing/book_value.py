"""Values a book: learns its exercise strategies, evaluates its formulas, and simulates the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from engine.arrays import Array
from engine.payoffs.expression import Expression
from engine.payoffs.swap_market import curve_state
from engine.pricing.book import Book
from engine.pricing.context import PortableContext, SimulationContext
from engine.pricing.exercise.longstaff_schwartz import fit_longstaff_schwartz
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.monte_carlo.groups import is_worth_grouping, simulate_in_groups
from engine.pricing.monte_carlo.valuation import SimulatedValues, simulate_products
from engine.products.product import Product
from engine.simulation.backends.base import Backend
from engine.simulation.runtime import Runtime
from engine.watch import stage, watched

_LEAST_TRAINED_SIDE_BY_SIDE = 4  # fewer deals gain more from sharing their graph with pricing

# One for each deal of a book; None where it cannot be exercised early.
Strategies = Sequence[ExerciseStrategy | None]


@dataclass(frozen=True)
class BookValue:
    """The estimates from which a book's prices and errors are read.

    estimates: for each deal, [replicate, part], with notionals applied. A formula has one replicate.
    simulation: None if every deal had a formula.
    """

    estimates: list[Array]
    simulation: SimulatedValues | None

    @property
    def counts(self) -> Array:
        """The number of paths in each replicate."""
        return self.simulation.counts if self.simulation else np.ones(1)

    @property
    def total(self) -> Array:
        """Each replicate's estimate of the whole book's price."""
        return sum((estimates.sum(axis=1) for estimates in self.estimates), np.zeros(1))


def fit_exercise_strategies(book: Book) -> Strategies:
    """A strategy for each deal that can be exercised early."""
    numbers = [k for k, product in enumerate(book.products) if product.exercise]
    strategies: list[ExerciseStrategy | None] = [None] * len(book.products)
    if not numbers:
        return strategies
    context = book.context
    products = [book.products[k] for k in numbers]
    fitted: Iterable[ExerciseStrategy]
    if len(products) < _LEAST_TRAINED_SIDE_BY_SIDE:
        fitted = (fit_longstaff_schwartz(product, context, book.spot_state) for product in products)
    else:
        task = partial(_fit_on_own_graph, context.portable())
        fitted = context.runtime.map(task, products, context.backend)
    with stage("training", total=len(numbers)) as advance:
        for number, strategy in zip(numbers, fitted, strict=True):
            strategies[number] = strategy
            advance()
    return strategies


def _fit_on_own_graph(
    portable: PortableContext, product: Product, runtime: Runtime, backend: Backend
) -> ExerciseStrategy:
    return fit_longstaff_schwartz(product, portable.on(runtime, backend), curve_state(portable.model))


def value_book(
    book: Book, strategies: Strategies, *, reports_progress: bool = False, adjoint_target: Expression | None = None
) -> BookValue:
    """Prices every deal, by formula or by simulation.

    reports_progress: whether the watcher is told the running total.
    adjoint_target: a value from another graph, whose derivatives are found on the same pass.
    """
    simulated = book.simulated_positions
    formula_deals = [k for k in range(len(book.products)) if k not in simulated]
    estimates = {k: book.products[k].formula_values(book.model)[None] for k in watched(formula_deals)}
    simulation = None
    if simulated:
        formula_total = sum(float(values.sum()) for values in estimates.values())
        simulation = _simulate(book, strategies, formula_total if reports_progress else None, adjoint_target)
        estimates |= zip(simulated, simulation.estimates, strict=True)
    return BookValue([estimates[k] for k in range(len(book.products))], simulation)


def _simulate(
    book: Book, all_strategies: Strategies, formula_total: float | None, adjoint_target: Expression | None
) -> SimulatedValues:
    """A target error and an adjoint target are both about the total, so they need the deals on one set of paths."""
    context = book.context
    products = [book.products[k] for k in book.simulated_positions]
    strategies = [all_strategies[k] for k in book.simulated_positions]
    is_about_the_total = adjoint_target is not None or context.settings.target_std_error is not None
    repeats_one_set = context.directions is not None
    if not (is_about_the_total or repeats_one_set) and is_worth_grouping(strategies):
        return simulate_in_groups(products, strategies, context)
    state = book.spot_state if context.numeraire_index <= 1 else curve_state(book.model, context.numeraire_index)
    return simulate_products(products, strategies, context, state, formula_total, adjoint_target)


def same_paths(book: Book, value: BookValue) -> SimulationContext:
    """A context that takes the paths of that valuation again, however a target error ended them."""
    settings = book.context.settings.model_copy(update={"paths": int(value.counts.sum()), "target_std_error": None})
    was_one_set = value.simulation is not None and value.simulation.plan is not None
    directions = value.simulation.directions if value.simulation and was_one_set else None
    return book.context._replace(settings=settings, directions=directions)
