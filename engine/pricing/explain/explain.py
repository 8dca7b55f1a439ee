"""Answers an explain request. Every figure is kept by replicate until the end, so each difference has its own error."""

import itertools
import time
from collections.abc import Sequence

import numpy as np

from engine.arrays import Array, one_blas_thread
from engine.market.snapshot import Snapshot
from engine.pricing.book import Book, open_book
from engine.pricing.book_value import BookValue, Strategies, fit_exercise_strategies, value_book
from engine.pricing.explain.ageing import (
    Payments,
    accrued_interest,
    exercise_warnings,
    last_exercise_time,
)
from engine.pricing.explain.markets import at_horizon, on_date, with_fixings_of, with_spots_of, with_volatility_of
from engine.pricing.explain.predictions import Moves, cut_short, market_moves, predicted
from engine.pricing.explain.revaluation import Revaluation, Revaluer, blaming, relocated
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.pricing.price import declare_size, paths_and_steps, simulation_warnings
from engine.pricing.risk.greeks import check_greeks_fit, group_tables
from engine.simulation.runtime import Runtime, default_runtime
from engine.watch import stage, watched, watcher
from schemas.base import InputError, Notice, check_request_type
from schemas.explain import ExplainRequest, ExplainResponse, Explanation, Predicted, Steps
from schemas.market import Market
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest
from schemas.risk import GreekName

# One deal's figures [replicate, or 1 if exact], by the names of their entries.
_Figures = dict[str, Array]

_ENTRIES = 14  # of one deal's answer
_SHARED_FIELDS = ("deals", "market", "settings", "simulation", "method")  # with a price request


@one_blas_thread()
def explain(
    request: ExplainRequest, runtime: Runtime | None = None, model: ModelDocument | None = None
) -> ExplainResponse:
    """Explains the deals' change in value. Raises `InputError` for a request that cannot be answered.

    runtime: the threads and back ends to use; by default one shared by the process.
    model: the document that `settings.warm_start` names, since the engine has no store.
    """
    check_request_type(request, ExplainRequest, "explain")
    began = time.perf_counter()
    watcher().limit("sensitivities", _ENTRIES * len(request.deals), ("deals",))
    with stage("explain", total=2 if request.later_market is None else 2 + len(_step_names(request))) as advance:
        first_day = PriceRequest(**{name: getattr(request, name) for name in _SHARED_FIELDS})
        first = open_book(first_day, runtime or default_runtime(), model)
        markets = _later_markets(request, first.snapshot)
        for_greeks = _asking_for_greeks(first_day, first, request)
        declare_size(
            first,
            for_greeks.model_copy(update={"greeks_for": "total", "scenarios_for": "total"}),
            scenario_count=len(markets),
        )
        check_greeks_fit(first, for_greeks)
        date = markets[-1].valuation_date
        elapsed = first.snapshot.index.clock.from_today(date, ("later_market", "valuation_date")) if date else 0.0
        revaluer = Revaluer(first_day, first, model, elapsed)
        blames = _blames(request, date)
        with blaming(*blames[-1]):  # a fault in the later market shows before any time is spent on pricing
            later = revaluer.open(markets[-1])
            _check_same_index(first.snapshot, later.snapshot)
            payments = revaluer.payments(later)

        strategies = fit_exercise_strategies(first)
        value = value_book(first, strategies)
        revaluer.keep_paths(first, value)
        advance()
        steps: list[Revaluation] = []
        for k, (market, blame) in enumerate(zip(markets, blames, strict=True)):
            with blaming(*blame):
                if k and market == markets[k - 1]:
                    steps.append(steps[-1])
                else:
                    steps.append(revaluer.value(market, later if market == markets[-1] else revaluer.open(market)))
            advance()
        named = dict(zip(_step_names(request), steps if len(steps) > 1 else itertools.repeat(steps[0]), strict=False))
        figures = [_revalued(k, first, value, named, paid) for k, paid in enumerate(watched(payments, 16))]

        warnings = [*first.warnings, *simulation_warnings(first, value), *exercise_warnings(first, elapsed)]
        if request.later_market is not None:
            unchanged = steps[0].book.snapshot.curves
            moves = market_moves(first, unchanged, later, (request.market, request.later_market), elapsed)
            if isinstance(moves, Notice):
                warnings.append(moves)
            else:
                by_deal = [moves] * len(figures)
                for k, curves in steps[0].expiry_curves.items():
                    by_deal[k] = cut_short(moves, first.model, curves, last_exercise_time(first.products[k]) or 0.0)
                warnings += _add_predictions(figures, first, strategies, value, for_greeks, by_deal)
            advance()
    warnings += _later_warnings(steps[-1], blames[-1][0], warnings)
    simulated = next((each for each in (value, *(step.value for step in steps)) if each.simulation), value)
    total = {name: sum((deal[name] for deal in figures), np.zeros(1)) for name in figures[0]}
    return ExplainResponse(
        results=[
            _explanation(deal_figures, simulated.counts, deal.id)
            for deal_figures, deal in zip(watched(figures, 16), request.deals, strict=True)
        ],
        total=_explanation(total, simulated.counts, None),
        currency=first.model.index.currency,
        valuation_date=request.market.valuation_date,
        later_date=date,
        run=first.run(began, *paths_and_steps(simulated)),
        later_model_id=later.model_id,
        fit=first.fit,
        later_fit=later.fit,
        warnings=warnings,
    )


def _asking_for_greeks(first_day: PriceRequest, first: Book, request: ExplainRequest) -> PriceRequest:
    if request.later_market is None:
        return first_day
    greeks: list[GreekName] = ["delta", "gamma", "theta"]
    if any(first.fits):
        greeks += ["vega", "recalibrated_delta"]
    elif first.model.others and any(quotes.tenors for quotes in first.model.others.vol_quotes):
        greeks.append("vega")
    return first_day.model_copy(update={"greeks": greeks, "smoothing": request.smoothing})


def _step_names(request: ExplainRequest) -> list[str]:
    return [name for name in Steps.model_fields if name != "fx" or request.market.other_currencies]


def _later_markets(request: ExplainRequest, first: Snapshot) -> list[Market]:
    """The market after each of the steps. A horizon has only the first."""
    market = request.market
    if request.later_market is None:
        assert request.horizon is not None
        return [at_horizon(market, first, request.horizon, request.deals)]
    _check_same_pairs(market, request.later_market)
    later = with_fixings_of(request.later_market, market, overrides=False)
    unchanged = on_date(with_fixings_of(market, later, overrides=True), first, later.valuation_date)
    on_curves = with_volatility_of(later, unchanged)
    before_spots = [with_spots_of(on_curves, market)] if market.other_currencies else []
    return [unchanged, *before_spots, on_curves, later]


def _blames(request: ExplainRequest, date: str | None) -> list[tuple[str, str]]:
    """For each of those markets, the field that holds its quotes, and what a refusal calls it."""
    if request.later_market is None:
        return [("market", f"At the horizon, {date}")]
    return [
        ("market", "With the first day's quotes on the later date"),
        *[("later_market", "With the later curves and the first day's vol quotes")] * (len(_step_names(request)) - 2),
        ("later_market", "In `later_market`"),
    ]


def _check_same_pairs(first: Market, later: Market) -> None:
    pairs = [", ".join(other.fx.pair for other in each.other_currencies or ()) or "none" for each in (first, later)]
    if pairs[0] != pairs[1]:
        msg = f"The pairs here are {pairs[1]}, but the first market's are {pairs[0]}. Give the same, in the same order."
        raise InputError(("later_market", "other_currencies"), msg, "currency_mismatch")


def _check_same_index(first: Snapshot, later: Snapshot) -> None:
    for own, theirs in zip(first.currencies, later.currencies, strict=True):
        names = [f"{index.name or 'an index'} of {index.tenor}" for index in (own.index, theirs.index)]
        if names[0] != names[1]:
            msg = f"This is {names[1]}, but the first market's is {names[0]}. Use the same."
            raise InputError((*theirs.loc, "index"), msg)


def _revalued(number: int, first: Book, value: BookValue, steps: dict[str, Revaluation], paid: Payments) -> _Figures:
    """One deal's figures that need no Greeks. What it paid in other currencies is converted at each step's rates."""

    def accrued(book: Book, book_value: BookValue) -> Array:
        return accrued_interest(book.products[number], book.model, book_value.estimates[number])

    def received(step: Revaluation) -> Array:
        return step.expired[number] + paid.totals @ np.concatenate(step.book.model.exchange_rates)

    before = value.estimates[number].sum(axis=1)
    aged, last = steps["time"], steps["volatility"]
    worths = [before, *(step.prices[number] + received(step) for step in steps.values())]
    changes = {name: after - earlier for name, (earlier, after) in zip(steps, itertools.pairwise(worths), strict=True)}
    carry = np.zeros(1)
    if aged.book.model.index.clock.label(0.0) != first.model.index.clock.label(0.0):
        interest = paid.interest @ np.concatenate(aged.book.model.exchange_rates)
        carry = interest + accrued(aged.book, aged.value) - accrued(first, value)
    return changes | {
        "before": before,
        "after": last.prices[number],
        "paid": received(last),
        "pnl": worths[-1] - before,
        "carry": carry,
        "roll_down": changes["time"] - carry,
    }


def _add_predictions(
    figures: list[_Figures],
    first: Book,
    strategies: Strategies,
    value: BookValue,
    request: PriceRequest,
    moves: Sequence[Moves],
) -> list[Notice]:
    """Adds each deal's predicted terms and what they leave, and returns the warnings about the Greeks."""
    warnings = []
    for group in watched(group_tables(first, strategies, value, request)):
        warnings += group.warnings
        for row, number in enumerate(group.numbers):
            rows = slice(row, row + 1) if group.has_row_for_each_deal else slice(None)
            terms = predicted({name: table[rows] for name, table in group.tables.items()}, moves[number])
            figures[number] |= terms | {"unexplained": figures[number]["pnl"] - sum(terms.values())}
    return warnings


def _later_warnings(last: Revaluation, field: str, given: Sequence[Notice]) -> list[Notice]:
    """The later day's warnings, but for the kinds that have been given of the same field on the first."""
    seen = {(warning.type, str(warning.loc)) for warning in given}
    warnings = [relocated(each, field) for each in (*last.book.warnings, *simulation_warnings(last.book, last.value))]
    expired = {tuple(warning.loc or ()) for warning in given if warning.type == "option_expired"}
    return [
        warning
        for warning in warnings
        if (warning.type, str(warning.loc)) not in seen
        and not (warning.type == "deal_matured" and tuple(warning.loc or ())[:2] in expired)
    ]


def _explanation(figures: _Figures, counts: Array, deal_id: str | None) -> Explanation:
    means, errors = mean_and_error(np.column_stack(np.broadcast_arrays(*figures.values())), counts)
    fields: dict[str, object] = {
        name: {"value": mean + 0.0, "std_error": error}  # the sum takes the sign off a 0
        for name, mean, error in zip(figures, means.tolist(), errors.tolist(), strict=True)
    }
    fields["steps"] = {name: fields.pop(name) for name in Steps.model_fields if name in fields}
    if "unexplained" in fields:
        fields["predicted"] = {name: fields.pop(name) for name in Predicted.model_fields if name in fields}
    return Explanation.model_validate(fields | {"id": deal_id})
