"""Answers a price request: finds the model, chooses each deal's method, and assembles the response."""

import time
from typing import Literal

import numpy as np

from engine.arrays import Array
from engine.calibration.calibrate import calibrate
from engine.market.times import years
from engine.model.build import build_model
from engine.model.model import Model
from engine.model.schedule import node_at
from engine.pricing.estimator import mean_and_error
from engine.pricing.monte_carlo import simulate_products
from engine.products.catalogue import describe, last_time
from engine.products.product import Product
from engine.simulation.runtime import Runtime, default_runtime
from schemas.base import InputError, Notice
from schemas.calibration import CalibrateRequest, Fit
from schemas.deals import Deal
from schemas.model import ModelDocument
from schemas.pricing import Estimate, Period, PriceRequest, PriceResponse, Result, Run, Simulation

_Method = Literal["analytic", "approximation", "monte_carlo"]


_RARE = "Few paths or none pay on this deal, so its standard error may be far too small. Use more paths, or a formula."


def price(request: PriceRequest, runtime: Runtime | None = None, model: ModelDocument | None = None) -> PriceResponse:
    """Prices the request's deals. Raises `InputError` for a request that cannot be priced.

    runtime: the threads and back ends to use; by default one shared by the process.
    model: the document that `request.model_id` or `settings.warm_start` names, since the engine has no store.
    """
    began = time.perf_counter()
    runtime = runtime or default_runtime()
    settings = request.simulation
    backend = runtime.backend(settings.backend)
    built, fit, warnings = _find_model(request, model)
    maturity = _numeraire_maturity(built, settings)
    products = [describe(deal, built, ("deals", k)) for k, deal in enumerate(request.deals)]

    results: dict[int, Result] = {}
    for k, (deal, product) in enumerate(zip(request.deals, products, strict=True)):
        if getattr(deal, "approximation", None) and request.method != "approximation":
            msg = f"The method {request.method} uses no approximation. Remove this, or use the method 'approximation'."
            raise InputError(("deals", k, "approximation"), msg)
        if product.exact is not None and request.method != "monte_carlo":
            results[k] = _result(deal, product, "analytic", product.exact * product.notionals)
        elif product.approximate is not None and request.method == "approximation":
            results[k] = _result(deal, product, "approximation", product.approximate() * product.notionals)
        elif request.method in ("analytic", "approximation"):
            raise InputError(
                ("deals", k), f"This {deal.type} has no exact formula. Use the method 'auto' or 'monte_carlo'."
            )

    total_error, paths, steps = 0.0, 0, None
    if numbers := [k for k in range(len(products)) if k not in results]:
        simulated = simulate_products([products[k] for k in numbers], built, maturity, settings, backend, runtime)
        total = np.zeros_like(simulated.counts)
        for k, estimates in zip(numbers, simulated.estimates, strict=True):
            whole = estimates.sum(axis=1)
            prices, errors = mean_and_error(np.column_stack([estimates, whole]), simulated.counts)
            rounding = 8 * float(np.finfo(settings.precision).eps) * np.abs(products[k].notionals).max()
            results[k] = _result(request.deals[k], products[k], "monte_carlo", prices[:-1], errors, float(rounding))
            total += whole
        total_error = float(mean_and_error(total, simulated.counts)[1])
        paths, steps = int(simulated.counts.sum()), simulated.steps_per_period
        warnings += simulated.warnings
        warnings += [Notice(type="rare_payoff", msg=_RARE, loc=["deals", numbers[k]]) for k in simulated.rare]

    ordered = [results[k] for k in range(len(products))]
    seconds = time.perf_counter() - began
    return PriceResponse(
        results=ordered,
        total=Estimate(price=sum(result.price for result in ordered), std_error=total_error),
        run=Run(backend=backend.name, paths=paths, seed=settings.seed, steps_per_period=steps, seconds=seconds),
        fit=fit,
        warnings=warnings,
    )


def _find_model(request: PriceRequest, stored: ModelDocument | None) -> tuple[Model, Fit | None, list[Notice]]:
    if request.market is not None:
        calibration = CalibrateRequest(market=request.market, settings=request.settings)
        horizon = max(last_time(deal) for deal in request.deals)
        calibrated = calibrate(calibration, warm_start=stored, deal_horizon=horizon)
        # The calibration has already said, at the market's fields, what building the model would say again.
        return build_model(calibrated.model, ("market",))[0], calibrated.fit.summary(), list(calibrated.warnings)
    if request.model is not None and stored is not None:
        raise ValueError("`model` is for a request that names a stored model; this one brings its own")
    if (document := request.model or stored) is None:
        raise InputError(("model_id",), "The engine stores no models. Pass the document itself as `model`.")
    model, warnings = build_model(document, ("model",) if request.model else ("model_id",))
    return model, None, warnings


def _numeraire_maturity(model: Model, settings: Simulation) -> int:
    if isinstance(settings.measure, str):
        return 0 if settings.measure == "spot" else len(model.forwards)
    return node_at(model.grid, years(settings.measure.forward), ("simulation", "measure", "forward"))


def _result(
    deal: Deal, product: Product, method: _Method, prices: Array, errors: Array | None = None, rounding: float = 0.0
) -> Result:
    """prices: [claim]. errors: [claim + 1], the whole deal's last; None for a formula."""
    std_errors = [0.0] * (len(prices) + 1) if errors is None else errors.tolist()
    periods = None
    if product.period_times is not None:
        times = product.period_times.tolist()
        periods = [
            Period(start=times[j], end=times[j + 1], price=value, std_error=std_errors[j])
            for j, value in enumerate(prices.tolist())
        ]
    value = float(prices.sum())
    return Result(
        id=deal.id,
        price=value,
        std_error=std_errors[-1],
        method=method,
        periods=periods,
        **product.details(value, 3 * std_errors[-1] + rounding),
    )
