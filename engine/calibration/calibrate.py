"""Answers a calibration request."""

from collections.abc import Sequence

import numpy as np

from engine.calibration.caplets import GridCaplet, best_model_vol, place_on_grid
from engine.calibration.volatility import ForwardVol, fit_constant, fit_time_homogeneous
from engine.market.quotes import Caplet, caplet_quotes
from engine.market.times import years
from engine.model.build import build_model, factor_count
from engine.model.correlation import correlation_matrix, principal_directions
from engine.model.dynamics import shifted_forwards
from engine.model.grid import make_grid
from engine.model.model import Model
from schemas.base import Notice
from schemas.calibration import (
    CalibrateRequest,
    CalibrateResponse,
    CalibrationSettings,
    CapletFit,
    CapletsFit,
    CorrelationFit,
    Fit,
)
from schemas.market import DEFAULT_CORRELATION
from schemas.model import Displaced, Dynamics, Gaussian, Lognormal, ModelDocument

_MISSED = 1e-4  # of a quote's vol


def calibrate(request: CalibrateRequest, deal_horizon: float = 0.0) -> CalibrateResponse:
    """Fits a model to the market. Raises `InputError` for a market that cannot be fitted.

    deal_horizon: in years; the default horizon reaches at least this far.
    """
    market, settings = request.market, request.settings or CalibrationSettings()
    quotes = caplet_quotes(market)
    tenor = years(market.index.tenor)
    if settings.horizon is None:
        grid = make_grid(
            tenor, max(deal_horizon, *(quote.start + tenor for quote in quotes)), ("market", "index", "tenor")
        )
    else:
        grid = make_grid(tenor, years(settings.horizon), ("settings", "horizon"))
    dynamics = settings.dynamics or _default_dynamics(quotes, tenor)
    today, warnings = shifted_forwards(grid, market.curve, dynamics, ("market", "curve"), ("settings", "dynamics"))

    caplets = [place_on_grid(quote, grid, today) for quote in quotes]
    by_forward: dict[int, list[GridCaplet]] = {}
    for caplet in caplets:
        by_forward.setdefault(caplet.node, []).append(caplet)
    vols = [
        ForwardVol(node, best_model_vol(group) / today.scales[node], group[0].quote.loc)
        for node, group in sorted(by_forward.items())
    ]
    fit_volatility = fit_time_homogeneous if settings.volatility == "time_homogeneous" else fit_constant

    factors = factor_count(settings.factors, grid, ("settings", "factors"))
    correlation = market.correlation or DEFAULT_CORRELATION
    given, repairs = correlation_matrix(correlation, grid.times[1:-1], ("market", "correlation"))
    directions = principal_directions(given, factors)
    misfit = directions @ directions.T - given

    document = ModelDocument(
        index=market.index,
        curve=market.curve,
        horizon=min(float(grid.times[-1]), round(float(grid.times[-1]), 9)),
        dynamics=dynamics,
        factors=factors,
        volatility=fit_volatility(vols, grid),
        correlation=correlation,
    )
    caplets_fit = _caplets_fit(caplets, build_model(document, ("market",))[0])
    correlation_fit = CorrelationFit(
        frobenius_error=float(np.linalg.norm(misfit)), max_error=float(np.abs(misfit).max())
    )
    return CalibrateResponse(
        model_id=document.content_id(),
        model=document,
        fit=Fit(converged=True, caplets=caplets_fit, correlation=correlation_fit),
        warnings=warnings + repairs + _fit_warnings(quotes, caplets_fit),
    )


def _default_dynamics(quotes: Sequence[Caplet], tenor: float) -> Dynamics:
    """The dynamics whose smile is flattest in the quotes' own units."""
    shift = max(quote.shift for quote in quotes)
    if shift * tenor > 1 or any(quote.vol_type == "normal" for quote in quotes):
        return Gaussian(type="gaussian")
    return Displaced(type="displaced", shift=shift) if shift else Lognormal(type="lognormal")


def _caplets_fit(caplets: Sequence[GridCaplet], model: Model) -> CapletsFit:
    variances = model.variances(len(model.forwards))
    rows = []
    for caplet in caplets:
        quote = caplet.quote
        vol = caplet.quoted_vol(float(np.sqrt(variances[caplet.node] / model.grid.times[caplet.node])))
        terms = {"start": quote.start, "strike": caplet.strike, "vol_type": quote.vol_type}
        rows.append(CapletFit.model_validate(terms | {"market": quote.vol, "model": vol, "error": vol - quote.vol}))
    errors = np.array([row.error for row in rows])
    return CapletsFit(rms_error=float(np.sqrt(np.mean(errors**2))), max_error=float(np.abs(errors).max()), quotes=rows)


def _fit_warnings(quotes: Sequence[Caplet], fit: CapletsFit) -> list[Notice]:
    missed = [
        (quote, row) for quote, row in zip(quotes, fit.quotes, strict=True) if abs(row.error) > _MISSED * row.market
    ]
    if not missed:
        return []
    quote, row = max(missed, key=lambda pair: abs(pair[1].error))
    msg = (
        f"{len(missed)} caplets are missed: with one vol a forward, the model cannot follow a smile. The worst, at "
        f"{row.start:g} years and a strike of {row.strike:g}, is {row.model:.6g} against {row.market:.6g}. "
        "Quote only the strikes that your deals depend on, or change the shift."
    )
    return [Notice(type="quotes_not_repriced", msg=msg, loc=list(quote.loc))]
