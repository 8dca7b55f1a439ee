"""Prices a book again in moved markets, on the same draws."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.calibration.calibrate import refit
from engine.calibration.search.problem import Problem
from engine.market.quotes import Quote
from engine.market.times import check_length
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.book_value import BookValue, fit_exercise_strategies, same_paths, value_book
from engine.pricing.context import SimulationContext
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.pricing.risk.bumps import curve_quote_count, moved_curves, with_shifted_forwards
from engine.pricing.risk.tasks import side_by_side
from engine.watch import stage
from schemas.base import MAX_VOL, InputError, Loc, Notice
from schemas.quotes import MAX_NORMAL_VOL
from schemas.risk import Scenario


class ScenarioTable(NamedTuple):
    """The profit and loss in each scenario: the book's [scenario], and if it is asked for, [scenario, deal]."""

    ids: Sequence[str | None]
    totals: MeanAndError
    deals: MeanAndError | None


class ScenarioResults(NamedTuple):
    """Each scenario's profit and loss, and the warnings that their fits and simulations bring."""

    table: ScenarioTable | None
    warnings: list[Notice]


class _MovedModel(NamedTuple):
    model: Model
    warnings: list[Notice]


class _ScenarioValue(NamedTuple):
    prices: list[Array]  # for each deal, [replicate]
    warnings: list[Notice]


def run_scenarios(book: Book, value: BookValue, scenarios: Sequence[Scenario]) -> ScenarioResults:
    """Prices the book in each scenario, with exercise strategies that are learnt again there."""
    if not scenarios:
        return ScenarioResults(None, [])
    prices_today = _prices(value)
    notices = []
    means, errors = np.empty((2, len(scenarios), 1 + len(book.products)))
    deals = {
        field.name: getattr(book, field.name) for field in fields(book) if field.name not in ("context", "calibrated")
    }
    is_refitted = any(scenario.recalibrate for scenario in scenarios)
    problem = replace(book.calibrated.problem, runtime=None) if book.calibrated and is_refitted else None
    work = partial(_value_in, deals, problem)
    with stage("scenarios", total=len(scenarios)) as advance:
        moved_values = side_by_side(work, list(enumerate(scenarios)), same_paths(book, value))
        for number, (prices, warnings) in enumerate(moved_values):
            changes = [after - before for before, after in zip(prices_today, prices, strict=True)]
            table = np.column_stack(np.broadcast_arrays(sum(changes), *changes))
            means[number], errors[number] = mean_and_error(table, value.counts)
            notices += warnings
            advance()
    totals, by_deal = MeanAndError(means[:, 0], errors[:, 0]), MeanAndError(means[:, 1:], errors[:, 1:])
    return ScenarioResults(ScenarioTable([scenario.id for scenario in scenarios], totals, by_deal), notices)


def _value_in(
    deals: dict[str, Any], problem: Problem | None, numbered: tuple[int, Scenario], context: SimulationContext
) -> _ScenarioValue:
    """deals: the fields of today's book that can be sent to a worker. problem: its calibration's, if needed."""
    number, scenario = numbered
    loc = ("scenarios", number)
    book = Book(context=context, calibrated=None, **deals)
    if problem:
        problem = replace(problem, runtime=context.runtime)
    try:
        model, warnings = _moved_model(book.model, problem, scenario, loc)
        moved_book = replace(book, context=context._replace(model=replace(model, steps=book.model.steps)))
        moved = value_book(moved_book, fit_exercise_strategies(moved_book))
    except InputError as error:
        if error.loc[: len(loc)] == loc:
            raise
        raise InputError(loc, f"In this scenario, at {error}", error.type) from None
    warnings = warnings + (moved.simulation.warnings if moved.simulation else [])
    return _ScenarioValue(_prices(moved), [warning.model_copy(update={"loc": list(loc)}) for warning in warnings])


def _prices(value: BookValue) -> list[Array]:
    return [estimates.sum(axis=1) for estimates in value.estimates]


def _moved_model(model: Model, problem: Problem | None, scenario: Scenario, loc: Loc) -> _MovedModel:
    shifts = np.full(len(model.forwards), scenario.rate_shift)
    if curve := scenario.rate_shifts:
        times = model.index.clock.increasing(curve.times, (*loc, "rate_shifts", "times"))
        check_length(curve.shifts, len(times), "one for each time", (*loc, "rate_shifts", "shifts"))
        shifts += np.interp(model.grid.times[:-1], times, curve.shifts)
    if ((model.forwards + shifts) * model.grid.accruals <= -1).any():
        raise InputError(loc, f"A shift of {shifts.min():g} loses more than everything. Rates are decimals.")
    if not scenario.recalibrate:
        shifted = with_shifted_forwards(model, shifts, loc)
        return _MovedModel(replace(shifted, loadings=scenario.vol_scale * model.loadings), [])
    if problem is None:
        raise InputError(
            (*loc, "recalibrate"), "There is no market to fit. Give `market` in place of the model, or remove this."
        )
    if scenario.vol_shift and len({quote.vol_type == "normal" for quote in problem.quotes}) > 1:
        raise InputError(
            (*loc, "vol_shift"),
            "The quotes are both normal and lognormal, so one shift cannot suit them. Use vol_scale.",
        )
    snapshot = replace(problem.snapshot, curves=moved_curves(model, shifts, np.zeros(curve_quote_count(model))))
    quotes = [_moved_quote(quote, scenario, loc) for quote in problem.quotes]
    solution, _, misses = refit(replace(problem, snapshot=snapshot, quotes=quotes))
    return _MovedModel(solution.model, misses)


def _moved_quote(quote: Quote, scenario: Scenario, loc: Loc) -> Quote:
    vol = scenario.vol_scale * quote.vol + scenario.vol_shift
    if not 0 <= vol <= (MAX_NORMAL_VOL if quote.vol_type == "normal" else MAX_VOL):
        raise InputError(
            loc,
            f"This takes the vol of {quote.label} from {quote.vol:g} to {vol:g}. "
            "Shifts are decimals, in the quotes' units.",
        )
    return replace(
        quote, vol=vol, spread=quote.spread and (quote.spread[0] + vol - quote.vol, quote.spread[1] + vol - quote.vol)
    )
