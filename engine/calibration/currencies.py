"""Answers a calibration request. Each currency of a market is fitted by itself, and their models are then joined."""

from collections.abc import Sequence
from typing import NamedTuple

from engine.calibration.calibrate import Calibrated, fit_market
from engine.formulas.exchange import check_exchange_vols
from engine.market.currencies import currency_loc
from engine.market.quotes import has_vol_quotes
from engine.market.snapshot import Snapshot, resolve_snapshot
from engine.model.build import build_model, document_of_curves
from engine.model.currencies import exchange_vol_quotes
from engine.model.model import Model
from engine.simulation.runtime import Runtime, default_runtime
from engine.simulation.tasks import on_threads
from engine.watch import stage
from schemas.base import InputError, Loc, Notice, check_request_type
from schemas.calibration import CalibrateRequest, CalibrateResponse, CalibrationSettings, CorrelationFit, Fit
from schemas.market import Market
from schemas.model import ModelDocument, OtherModel
from schemas.version import VERSION

_NOTHING_FITTED = Fit(converged=True, iterations=0, correlation=CorrelationFit(frobenius_error=0.0, max_error=0.0))


class CalibratedCurrencies(NamedTuple):
    """The joined model of a market with several currencies.

    fits: each currency's own, as a market with no others; None where it has no vol quotes, and so no volatility.
    """

    response: CalibrateResponse
    model: Model
    fits: list[Calibrated | None]


def calibrate(
    request: CalibrateRequest, *, warm_start: ModelDocument | None = None, runtime: Runtime | None = None
) -> CalibrateResponse:
    """Fits a model to the market. Raises `InputError` for a market that cannot be fitted.

    warm_start: the document that `settings.warm_start` names, since the engine has no store.
    runtime: the threads for the simulation that checks a fit; by default one shared by the process.
    """
    check_request_type(request, CalibrateRequest, "calibrate")
    snapshot = resolve_snapshot(request.market, ("market",))
    settings_by_currency(request.settings, snapshot)
    if not snapshot.others:
        return fit_market(request, snapshot, warm_start, 0.0, runtime).response
    check_quoted(request.market, range(len(snapshot.currencies)), snapshot)
    calibrated = fit_currencies(request, snapshot, warm_start, 0.0, runtime)
    check_exchange_vols(calibrated.model)
    return calibrated.response


def check_quoted(market: Market, currencies: Sequence[int], snapshot: Snapshot) -> None:
    """Refuses the first of those currencies that has no volatility quotes."""
    markets = market.each_alone()
    for currency in currencies:
        if not has_vol_quotes(markets[currency]):
            code = snapshot.currencies[currency].index.currency
            msg = f"There are no volatility quotes to fit for {code}. Give it some caplets, caps or swaptions."
            raise InputError(currency_loc(("market",), currency), msg)


def settings_by_currency(settings: CalibrationSettings | None, snapshot: Snapshot) -> list[CalibrationSettings]:
    """The settings for each of the market's currencies."""
    given = settings or CalibrationSettings()
    codes = [each.index.currency for each in snapshot.currencies]
    own = given.by_currency or {}
    for code in own:
        if code not in codes[1:]:
            msg = f"The market's `other_currencies` have no {code}. Remove this, or give these settings directly."
            raise InputError(("settings", "by_currency", code), msg, "currency_mismatch")
    shared = given.model_copy(update={"by_currency": None})
    return [shared.model_copy(update=dict(own[code])) if code in own else shared for code in codes]


def fit_currencies(
    request: CalibrateRequest,
    snapshot: Snapshot,
    warm_start: ModelDocument | None,
    deal_horizon: float,
    runtime: Runtime | None,
) -> CalibratedCurrencies:
    """Calibrates each currency on its own curves. The default horizons reach `deal_horizon` and the FX vol quotes."""
    market = request.market
    markets = market.each_alone()
    settings = settings_by_currency(request.settings, snapshot)
    codes = [each.index.currency for each in snapshot.currencies]
    horizon = max(deal_horizon, _last_quoted_delivery(market, snapshot))
    starts = _warm_starts(warm_start)
    has_own_settings = (request.settings and request.settings.by_currency) or {}

    def relocated(loc: Loc, currency: int) -> Loc:
        """A calibration takes its market to be the request's own."""
        if loc[:1] == ("market",) and loc[1:2] != ("other_currencies",):
            return (*currency_loc(("market",), currency), *loc[1:])
        if loc[:1] == ("settings",) and codes[currency] in has_own_settings:
            return ("settings", "by_currency", str(codes[currency]), *loc[1:])
        return loc

    def fit(currency: int) -> Calibrated | None:
        if not has_vol_quotes(markets[currency]):
            return None
        start = starts.get(codes[currency])
        own = settings[currency] if start or not starts else settings[currency].model_copy(update={"warm_start": None})
        alone = CalibrateRequest(market=markets[currency], settings=own)
        try:
            return fit_market(alone, snapshot.currencies[currency].alone, start, horizon, runtime)
        except InputError as error:
            raise InputError(relocated(error.loc, currency), f"In {codes[currency]}: {error.msg}", error.type) from None

    threads = min((runtime or default_runtime()).threads, sum(map(has_vol_quotes, markets)))
    with stage("calibration"):
        fits = [fitted for _, fitted in on_threads(fit, range(len(markets)), threads)]
    documents = [
        fitted.response.model if fitted else document_of_curves(alone, each.index, own.horizon, horizon)
        for fitted, alone, each, own in zip(fits, markets, snapshot.currencies, settings, strict=True)
    ]
    document = _joined_document(documents, market)
    model, warnings = build_model(document, ("market",), snapshot)
    for currency, fitted in enumerate(fits):
        for warning in fitted.response.warnings if fitted else ():
            moved = warning.model_copy(update={"loc": list(relocated(tuple(warning.loc or ("market",)), currency))})
            warnings += [moved] * (moved not in warnings)
    return CalibratedCurrencies(_response(document, fits, codes, warnings), model, fits)


def _last_quoted_delivery(market: Market, snapshot: Snapshot) -> float:
    exchange = snapshot.index.exchange
    assert exchange is not None
    quotes = [
        exchange_vol_quotes(other.fx, exchange.quoted_pair(k), (*currency_loc(("market",), k + 1), "fx"))
        for k, other in enumerate(market.other_currencies or ())
    ]
    return max(float(each.deliveries.max(initial=0.0)) for each in quotes)


def _warm_starts(document: ModelDocument | None) -> dict[str | None, ModelDocument]:
    """An earlier model's own part for each currency that it has."""
    parts = document.each_alone() if document else []
    return {resolve_snapshot(part, ("settings", "warm_start")).index.currency: part for part in parts}


def _joined_document(documents: Sequence[ModelDocument], market: Market) -> ModelDocument:
    shared = OtherModel.model_fields.keys() - {"fx"}
    others = [
        OtherModel.model_construct(**{name: getattr(document, name) for name in shared}, fx=other.fx)
        for document, other in zip(documents[1:], market.other_currencies or (), strict=True)
    ]
    return documents[0].model_copy(
        update={"other_currencies": others, "currency_correlations": market.currency_correlations}
    )


def _response(
    document: ModelDocument, fits: Sequence[Calibrated | None], codes: Sequence[str | None], warnings: list[Notice]
) -> CalibrateResponse:
    others = {code: each.response.fit for code, each in zip(codes[1:], fits[1:], strict=True) if each}
    base = fits[0].response.fit if fits[0] else _NOTHING_FITTED
    converged = all(fit.converged for fit in (base, *others.values()))
    fit = base.model_copy(update={"converged": converged, "other_currencies": others or None})
    return CalibrateResponse(
        model_id=document.content_id(), model=document, fit=fit, version=VERSION, warnings=warnings
    )
