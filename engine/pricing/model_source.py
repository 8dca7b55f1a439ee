"""Finds a request's model: the one that it brings, the one that it names, or one calibrated to its market."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from engine.calibration.calibrate import Calibrated, fit_market
from engine.calibration.currencies import check_quoted, fit_currencies, settings_by_currency
from engine.calibration.reports.model_checks import FactorCheck, wild_forward_warnings
from engine.formulas.exchange import check_exchange_vols
from engine.market.currencies import currency_loc
from engine.market.quotes import has_vol_quotes
from engine.market.snapshot import Snapshot, resolve_snapshot
from engine.model.build import build_model, document_of_curves
from engine.model.model import Model
from engine.simulation.runtime import Runtime
from engine.watch import watcher
from schemas.base import InputError, Loc, Notice
from schemas.calibration import CalibrateRequest, CalibrateResponse, CalibrationSettings
from schemas.correlations import DEFAULT_CORRELATION
from schemas.market import Market
from schemas.model import ModelDocument
from schemas.pricing import ModelRequest

T = TypeVar("T")


class FoundModel(NamedTuple):
    """A request's model with its warnings.

    fits: each currency's calibration, or None where nothing was fitted. response: the account of them all, if any.
    """

    model: Model
    document: ModelDocument
    fits: Sequence[Calibrated | None]
    warnings: list[Notice]
    response: CalibrateResponse | None = None

    def factor_checks(self) -> list[FactorCheck]:
        """For each currency, what measures the cost of reducing the request's correlation to the model's factors."""
        checks = []
        for model, document, fit in zip(self.model.currencies, self.document.each_alone(), self.fits, strict=True):
            given = None
            if fit is not None and not fit.problem.fit_correlation:
                given = fit.problem.market.correlation or DEFAULT_CORRELATION
            checks.append(FactorCheck(model, document, given))
        return checks


def find_snapshot(request: ModelRequest, stored: ModelDocument | None) -> Snapshot:
    """Today's index and curves, which deals need before the model is known.

    stored: the document that `request.model_id` or `settings.warm_start` names, since the engine has no store.
    """
    source = _source(request, stored)
    return _kept_by_model_id(request, "curves", lambda: resolve_snapshot(source, _source_loc(request)))


def find_model(
    request: ModelRequest,
    stored: ModelDocument | None,
    snapshot: Snapshot,
    horizon: float,
    runtime: Runtime | None = None,
    *,
    volatile: Sequence[int] = (0,),
) -> FoundModel:
    """The model on that snapshot. One made from a market reaches at least to `horizon`, unless the settings set one.

    runtime: runs any simulation by which a calibration is checked; by default, the one shared by the process.
    volatile: the currencies whose volatility is needed. Any other that has no vol quotes gets the model in which
    today's curves come true.
    """
    source = _source(request, stored)
    if isinstance(source, Market):
        settings_by_currency(request.settings, snapshot)
        if snapshot.others:
            check_quoted(source, volatile, snapshot)
            return _model_of_currencies(source, request.settings, snapshot, stored, horizon, runtime)
        if not (volatile or has_vol_quotes(source)):
            return _model_of_curves_alone(source, request.settings, snapshot, horizon)
        calibration = CalibrateRequest(market=source, settings=request.settings)
        calibrated = fit_market(calibration, snapshot, stored, horizon, runtime)
        response = calibrated.response
        return FoundModel(calibrated.solution.model, response.model, [calibrated], response.warnings, response)
    return _kept_by_model_id(request, "model", lambda: _given_model(source, _source_loc(request), snapshot))


def _given_model(document: ModelDocument, loc: Loc, snapshot: Snapshot) -> FoundModel:
    model, warnings = build_model(document, loc, snapshot)
    for currency, own in enumerate(model.currencies):
        warnings = warnings + wild_forward_warnings(own, (*currency_loc(loc, currency), "correlation"))
    _check_joined(model)
    return FoundModel(model, document, [None] * len(model.currencies), warnings)


def _check_joined(model: Model) -> None:
    """Without correlations, the FX vols are left until a deal needs them, since most such requests have none."""
    if model.others is not None and model.others.has_correlations:
        check_exchange_vols(model)


def _model_of_currencies(
    market: Market,
    settings: CalibrationSettings | None,
    snapshot: Snapshot,
    stored: ModelDocument | None,
    horizon: float,
    runtime: Runtime | None,
) -> FoundModel:
    calibration = CalibrateRequest(market=market, settings=settings)
    response, model, fits = fit_currencies(calibration, snapshot, stored, horizon, runtime)
    _check_joined(model)
    if any(fits):
        return FoundModel(model, response.model, fits, response.warnings, response)
    return FoundModel(model, response.model, fits, response.warnings + _unused_settings(settings))


def _model_of_curves_alone(
    market: Market, settings: CalibrationSettings | None, snapshot: Snapshot, horizon: float
) -> FoundModel:
    document = document_of_curves(market, snapshot.index, settings.horizon if settings else None, horizon)
    model, warnings = build_model(document, ("market",), snapshot)
    return FoundModel(model, document, [None], warnings + _unused_settings(settings))


def _unused_settings(settings: CalibrationSettings | None) -> list[Notice]:
    unused = sorted((settings or CalibrationSettings()).model_dump(exclude_defaults=True, exclude={"horizon"}))
    msg = f"The market has no volatility quotes, so nothing was fitted, and {', '.join(unused)} had no effect."
    return [Notice(type="settings_unused", msg=msg, loc=["settings"])] if unused else []


def _source(request: ModelRequest, stored: ModelDocument | None) -> Market | ModelDocument:
    if request.model is not None and stored is not None:
        raise ValueError("`model` is for a request that names a stored model; this one brings its own")
    source = request.market or request.model or stored
    if source is None:
        raise InputError(("model_id",), "The engine stores no models. Pass the document itself as `model`.")
    return source


def _source_loc(request: ModelRequest) -> Loc:
    return ("market" if request.market else "model" if request.model else "model_id",)


def _kept_by_model_id(request: ModelRequest, kind: str, compute: Callable[[], T]) -> T:
    """A stored model is named by its content, so what follows from it alone can be kept."""
    return watcher().once(kind, request.model_id, compute) if request.model_id else compute()
