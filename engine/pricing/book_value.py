"""Values a book: learns its exercise strategies, evaluates its formulas, and simulates the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from engine.arrays import Array
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.book import Book
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.pricing.exercise.training import TrainingSet, training_groups
from engine.pricing.graphs import SharedGraph, shared_curve
from engine.pricing.monte_carlo.groups import is_worth_grouping, simulate_in_groups
from engine.pricing.monte_carlo.valuation import SimulatedValues, simulate_products
from engine.pricing.tasks import pipelined
from engine.products.product import Product
from engine.simulation.tasks import Staged
from engine.watch import stage, watched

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
    groups = [[numbers[k] for k in group] for group in training_groups([book.products[k] for k in numbers], context)]
    products = [[book.products[k] for k in group] for group in groups]
    with stage("training", total=len(numbers)) as advance:
        for group, learnt in zip(groups, pipelined(partial(_train, book.spot_curve), products, context), strict=True):
            for number, strategy in zip(group, learnt, strict=True):
                strategies[number] = strategy
            advance(len(group))
    return strategies


def _train(
    curve: SharedGraph[CurveState], products: Sequence[Product], context: SimulationContext
) -> Staged[list[ExerciseStrategy]]:
    training = TrainingSet(products, curve.current(), context)
    return Staged(partial(training.learn, training.todays_plan(), context), list)


def value_book(
    book: Book, strategies: Strategies, *, reports_progress: bool = False, adjoint_target: Expression | None = None
) -> BookValue:
    """Prices every deal, by formula or by simulation.

    reports_progress: whether the watcher is told the running total.
    adjoint_target: a value from another graph, whose derivatives are found on the same pass.
    """
    simulated = book.simulated_positions
    formula_deals = [k for k in range(len(book.products)) if k not in simulated]
    estimates = {k: book.formula_values(k)[None] for k in watched(formula_deals)}
    simulation = None
    if simulated:
        formula_total = sum(float(values.sum()) for values in estimates.values())
        simulation = _simulate(book, strategies, formula_total if reports_progress else None, adjoint_target)
        estimates |= zip(simulated, simulation.estimates, strict=True)
    return BookValue([estimates[k] for k in range(len(book.products))], simulation)


def _simulate(
    book: Book, all_strategies: Strategies, formula_total: float | None, swept: Expression | None
) -> SimulatedValues:
    """A target error and an adjoint target are both about the total, so they need the deals on one set of paths."""
    context = book.context
    products = [book.products[k] for k in book.simulated_positions]
    strategies = [all_strategies[k] for k in book.simulated_positions]
    is_about_the_total = swept is not None or context.settings.target_std_error is not None
    repeats_one_set = context.directions is not None
    curve = book.spot_curve if context.numeraire_index <= 1 else shared_curve(book.model, context.numeraire_index)
    if not (is_about_the_total or repeats_one_set) and is_worth_grouping(strategies):
        return simulate_in_groups(products, strategies, context, curve)
    return simulate_products(products, strategies, context, curve.current(), formula_total, swept).run()


def same_paths(book: Book, value: BookValue) -> SimulationContext:
    """A context that takes the paths of that valuation again, however a target error ended them."""
    settings = book.context.settings.model_copy(update={"paths": int(value.counts.sum()), "target_std_error": None})
    was_one_set = value.simulation is not None and value.simulation.plan is not None
    directions = value.simulation.directions if value.simulation and was_one_set else None
    return book.context._replace(settings=settings, directions=directions)
