"""Answers a price request: finds the model, chooses each deal's method, and assembles the response."""

import time
from typing import Any, NamedTuple

import numpy as np

from engine.calibration.calibrate import Calibrated, fit_market
from engine.market.snapshot import Snapshot, resolve_snapshot
from engine.model.build import build_model
from engine.model.model import Model
from engine.pricing.estimator import mean_and_error
from engine.pricing.monte_carlo import simulate_products
from engine.pricing.results import Method, cash_flows, exercise_fields, make_result
from engine.pricing.setup import Setup
from engine.pricing.training import train
from engine.products.catalogue import describe
from engine.products.product import Product, Terms
from engine.simulation.runtime import Runtime, default_runtime
from schemas.base import InputError, Notice
from schemas.calibration import CalibrateRequest
from schemas.deals import Deal
from schemas.model import ModelDocument
from schemas.pricing import Estimate, PriceRequest, PriceResponse, Run, Simulation

_RARE = "Few paths or none pay on this deal, so its standard error may be far too small. Use more paths, or a formula."


class _Resolved(NamedTuple):
    snapshot: Snapshot
    deals: list[Terms]
    model: Model
    calibrated: Calibrated | None
    warnings: list[Notice]


def price(request: PriceRequest, runtime: Runtime | None = None, model: ModelDocument | None = None) -> PriceResponse:
    """Prices the request's deals. Raises `InputError` for a request that cannot be priced.

    runtime: the threads and back ends to use; by default one shared by the process.
    model: the document that `request.model_id` or `settings.warm_start` names, since the engine has no store.
    """
    began = time.perf_counter()
    runtime = runtime or default_runtime()
    settings = request.simulation
    backend = runtime.backend(settings.backend)
    _, terms, built, calibrated, warnings = _resolve(request, model)
    setup = Setup(built, _numeraire_maturity(built, settings), settings, backend, runtime)
    products = [each.product(built) for each in terms]
    warnings += [warning for product in products for warning in product.warnings]
    methods = [_method(request, k, deal, products[k]) for k, deal in enumerate(request.deals)]

    rules = [train(product, setup) if product.exercise else None for product in products]
    total_error, paths, steps = 0.0, 0, None
    numbers = {k: place for place, k in enumerate(k for k, method in enumerate(methods) if method == "monte_carlo")}
    if numbers:
        simulated = simulate_products([products[k] for k in numbers], [rules[k] for k in numbers], setup)
        total_error = float(mean_and_error(sum(each.sum(axis=1) for each in simulated.estimates), simulated.counts)[1])
        paths, steps = int(simulated.counts.sum()), simulated.steps_per_period
        warnings += simulated.warnings
        warnings += [
            Notice(type="rare_payoff", msg=_RARE, loc=["deals", k])
            for k, place in numbers.items()
            if place in simulated.rare
        ]

    results = []
    for k, (deal, product, rule) in enumerate(zip(request.deals, products, rules, strict=True)):
        errors, rounding = None, 0.0
        fields: dict[str, Any] = {"id": deal.id}
        if k in numbers:
            estimates = simulated.estimates[numbers[k]]
            prices, errors = mean_and_error(np.column_stack([estimates, estimates.sum(axis=1)]), simulated.counts)
            if rule is not None:
                whole = Estimate(price=prices[:-1].sum(), std_error=errors[-1])
                fields |= exercise_fields(product, rule, setup, whole, simulated.probabilities[numbers[k]])
            prices, rounding = (
                prices[:-1],
                8 * float(np.finfo(settings.precision).eps * np.abs(product.notionals).max()),
            )
        else:
            prices = product.by_formula() * product.notionals
        if request.cash_flows:
            fields["cash_flows"] = cash_flows(product, built, prices)
        results.append(make_result(product, built, methods[k], prices, errors, rounding, **fields))

    seconds = time.perf_counter() - began
    return PriceResponse(
        results=results,
        total=Estimate(price=sum(result.price for result in results), std_error=total_error),
        run=Run(backend=backend.name, paths=paths, seed=settings.seed, steps_per_period=steps, seconds=seconds),
        fit=calibrated.response.fit.summary() if calibrated else None,
        warnings=warnings,
    )


def _resolve(request: PriceRequest, stored: ModelDocument | None) -> _Resolved:
    if request.model is not None and stored is not None:
        raise ValueError("`model` is for a request that names a stored model; this one brings its own")
    if (given := request.market or request.model or stored) is None:
        raise InputError(("model_id",), "The engine stores no models. Pass the document itself as `model`.")
    loc = ("market" if request.market else "model" if request.model else "model_id",)
    snapshot = resolve_snapshot(given, loc)
    deals = [describe(deal, snapshot.index, ("deals", k)) for k, deal in enumerate(request.deals)]
    if isinstance(given, ModelDocument):
        calibrated, (model, warnings) = None, build_model(given, loc, snapshot)
    else:
        calibration = CalibrateRequest(market=given, settings=request.settings)
        calibrated = fit_market(calibration, snapshot, stored, max(each.horizon for each in deals))
        model, warnings = calibrated.solution.model, list(calibrated.response.warnings)
    for each in deals:
        model.check_reach(each.reach, each.loc)
    return _Resolved(snapshot, deals, model, calibrated, warnings)


def _method(request: PriceRequest, number: int, deal: Deal, product: Product) -> Method:
    method = request.method
    if getattr(deal, "approximation", None) and method != "approximation":
        msg = f"The method {method} uses no approximation. Remove this, or use the method 'approximation'."
        raise InputError(("deals", number, "approximation"), msg)
    if product.exact is not None and method != "monte_carlo":
        return "analytic"
    if product.approximate is not None and method == "approximation":
        return "approximation"
    if method in ("analytic", "approximation"):
        others = (
            "'auto' or 'monte_carlo'" if product.approximate is None else "'auto', 'approximation' or 'monte_carlo'"
        )
        raise InputError(("deals", number), f"This {deal.type} has no exact formula. Use the method {others}.")
    return "monte_carlo"


def _numeraire_maturity(model: Model, settings: Simulation) -> int:
    if isinstance(settings.measure, str):
        return 0 if settings.measure == "spot" else len(model.forwards)
    clock, loc = model.index.clock, ("simulation", "measure", "forward")
    maturity = clock.rolled(clock.from_spot(settings.measure.forward, loc))
    model.check_reach(maturity, loc)
    return model.grid.period(maturity) + 1
