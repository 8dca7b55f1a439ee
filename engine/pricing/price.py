"""Answers a price request. The order of the work is in `price_to_write`."""

import time

from engine.arrays import one_blas_thread
from engine.pricing.answer import DealTables, PricesToWrite
from engine.pricing.book import Book, open_book
from engine.pricing.book_value import BookValue, fit_exercise_strategies, value_book
from engine.pricing.hedging.trades import check_can_hedge, find_hedge
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.pricing.results import deal_result
from engine.pricing.risk.anchors import fewest_full_runs
from engine.pricing.risk.bumps import forward_count
from engine.pricing.risk.greeks import check_greeks_fit, find_greeks, shared_adjoint_target
from engine.pricing.risk.history import resolve_history
from engine.pricing.risk.scenarios import run_scenarios
from engine.pricing.solve.solve import at_first_guesses, solve_deals
from engine.simulation.runtime import Runtime, default_runtime
from engine.watch import watched, watcher
from schemas.base import InputError, Notice, check_request_type
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest, PriceResponse, Total

_BYTES_A_LISTED_PERIOD = 2000
_RARE = "Few paths or none pay on this deal, so its standard error may be far too small. Use more paths, or a formula."


def price(request: PriceRequest, runtime: Runtime | None = None, model: ModelDocument | None = None) -> PriceResponse:
    """Prices the request's deals. Raises `InputError` for a request that cannot be priced.

    runtime: the threads and back ends to use; by default one shared by the process.
    model: the document that `request.model_id` or `settings.warm_start` names, since the engine has no store.
    """
    return price_to_write(request, runtime or default_runtime(), model).response()


@one_blas_thread()
def price_to_write(request: PriceRequest, runtime: Runtime, model: ModelDocument | None) -> PricesToWrite:
    """The same as `price`, with the answer's tables left as arrays, for a caller that only writes them as JSON."""
    check_request_type(request, PriceRequest, "price")
    began = time.perf_counter()
    book = open_book(at_first_guesses(request), runtime, model)
    if request.hedge and book.model.others:
        msg = "`hedge` takes one currency. Remove `other_currencies`, and any deals that read them."
        raise InputError((*book.snapshot.loc, "other_currencies"), msg)
    request, moves, history_warnings = resolve_history(book, request)
    declare_size(book, request, len(moves))
    check_greeks_fit(book, request)
    check_can_hedge(book, request)
    request, book, solutions = solve_deals(book, request)
    strategies = fit_exercise_strategies(book)
    target = shared_adjoint_target(book, strategies, request)
    value = value_book(book, strategies, reports_progress=True, adjoint_target=target.total if target else None)
    greeks = find_greeks(book, strategies, value, request, target)
    scenarios = run_scenarios(book, strategies, value, request, moves)
    trades = find_hedge(book, strategies, value, request, greeks.total) if request.hedge else None
    deals = [deal_result(book, k, strategy, value, request) for k, strategy in enumerate(watched(strategies))]
    results = [deal.outline for deal in deals]
    for number, solved in solutions.items():
        results[number] = results[number].model_copy(update={"solved": solved})
    total_error = float(mean_and_error(value.total, value.counts).error)
    outline = PriceResponse(
        results=results,
        total=Total(
            price=sum(result.price for result in results),
            std_error=total_error,
            currency=book.model.index.currency,
            greeks=greeks.total,
        ),
        run=book.run(began, *paths_and_steps(value)),
        value_at_risk=scenarios.value_at_risk,
        hedge=trades.hedge if trades else None,
        fit=book.fit,
        warnings=[
            *book.warnings,
            *simulation_warnings(book, value),
            *greeks.warnings,
            *history_warnings,
            *scenarios.warnings,
            *(trades.warnings if trades else []),
        ],
    )
    tables = [DealTables(deal.periods, arrays) for deal, arrays in zip(deals, greeks.per_deal, strict=True)]
    return PricesToWrite(outline, tables, greeks.labels, scenarios.table)


def declare_size(book: Book, request: PriceRequest, scenario_count: int) -> None:
    """Tells the watcher how large the work is before the payoffs are built, which for a large book is slow."""
    model = book.model
    settings = request.simulation
    ladders = len({"delta", "vega"} & set(request.greeks)) if request.greeks_for == "deals" else 0
    per_deal = ladders * forward_count(model) + len(request.value_at_risk)
    if request.scenarios_for == "deals":
        per_deal += scenario_count
    if ladders and "vega" in request.greeks:
        per_deal += 2 * sum(len(fit.problem.quotes) for fit in book.fits if fit)
    sensitivities = len(book.products) * per_deal
    watcher().limit("sensitivities", sensitivities, ("greeks" if ladders else "scenarios",))
    if request.cash_flows:
        listed_bytes = _BYTES_A_LISTED_PERIOD * sum(product.part_count for product in book.products)
        watcher().reserve(listed_bytes, ("cash_flows",), "Leave out cash_flows, or split the deals between requests.")
    if book.simulated_positions:
        last_time = max(book.products[k].extent.last_curve_time for k in book.simulated_positions)
        steps = (model.grid.period(last_time) + 1) * (settings.steps_per_period or 1)
        passes = 1 + fewest_full_runs(scenario_count) + bool(request.greeks or request.hedge)
        passes += 2 * ("gamma" in request.greeks) + 3 * ("theta" in request.greeks)
        watcher().expect(settings.paths, passes * steps, model.factors, len(book.simulated_positions))


def paths_and_steps(value: BookValue) -> tuple[int, int | None]:
    """The paths that a valuation simulated, and the steps that it took in a period."""
    return (int(value.counts.sum()), value.simulation.steps_per_period) if value.simulation else (0, None)


def simulation_warnings(book: Book, value: BookValue) -> list[Notice]:
    """The doubts about a valuation's simulation."""
    if value.simulation is None:
        return []
    rare_deals = [k for k, position in book.simulated_positions.items() if position in value.simulation.rare]
    return value.simulation.warnings + [Notice(type="rare_payoff", msg=_RARE, loc=["deals", k]) for k in rare_deals]
