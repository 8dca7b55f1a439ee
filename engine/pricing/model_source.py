"""Finds a request's model: the one that it brings, the one that it names, or one calibrated to its market."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from engine.calibration.calibrate import Calibrated, fit_market
from engine.calibration.reports.model_checks import FactorCheck, wild_forward_warnings
from engine.market.quotes import has_vol_quotes
from engine.market.snapshot import Snapshot, resolve_snapshot
from engine.model.build import build_model, document_without_volatility
from engine.model.model import Model
from engine.simulation.runtime import Runtime
from engine.watch import watcher
from schemas.base import InputError, Loc, Notice
from schemas.calibration import CalibrateRequest, CalibrationSettings
from schemas.correlations import DEFAULT_CORRELATION
from schemas.market import Market
from schemas.model import ModelDocument
from schemas.pricing import ModelRequest

T = TypeVar("T")


class FoundModel(NamedTuple):
    """A request's model with its warnings. `calibrated` is None unless it was fitted to the request's market."""

    model: Model
    document: ModelDocument
    calibrated: Calibrated | None
    warnings: list[Notice]

    def factor_check(self) -> FactorCheck:
        """What measures the cost of reducing the request's correlation to the model's factors."""
        given = None
        if self.calibrated is not None and not self.calibrated.problem.fit_correlation:
            given = self.calibrated.problem.market.correlation or DEFAULT_CORRELATION
        return FactorCheck(self.model, self.document, given)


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
    needs_volatility: bool = True,
) -> FoundModel:
    """The model on that snapshot. One made from a market reaches at least to `horizon`, unless the settings set one.

    runtime: runs any simulation by which a calibration is checked; by default, the one shared by the process.
    needs_volatility: if false, a market with no volatility quotes gives the model in which today's curves come true.
    """
    source = _source(request, stored)
    if isinstance(source, Market):
        if not (needs_volatility or has_vol_quotes(source)):
            return _model_of_curves_alone(source, request.settings, snapshot, horizon)
        calibration = CalibrateRequest(market=source, settings=request.settings)
        calibrated = fit_market(calibration, snapshot, stored, horizon, runtime)
        return FoundModel(
            calibrated.solution.model, calibrated.response.model, calibrated, calibrated.response.warnings
        )
    return _kept_by_model_id(request, "model", lambda: _given_model(source, _source_loc(request), snapshot))


def _given_model(document: ModelDocument, loc: Loc, snapshot: Snapshot) -> FoundModel:
    model, warnings = build_model(document, loc, snapshot)
    return FoundModel(model, document, None, warnings + wild_forward_warnings(model, (*loc, "correlation")))


def _model_of_curves_alone(
    market: Market, settings: CalibrationSettings | None, snapshot: Snapshot, horizon: float
) -> FoundModel:
    settings = settings or CalibrationSettings()
    clock = snapshot.index.clock
    first_period_end = clock.after(clock.spot, snapshot.index.tenor, ("market", "index"))
    document = document_without_volatility(market, settings.horizon or float(max(horizon, first_period_end)))
    model, warnings = build_model(document, ("market",), snapshot)
    if unused := sorted(settings.model_dump(exclude_defaults=True, exclude={"horizon"})):
        msg = f"The market has no volatility quotes, so nothing was fitted, and {', '.join(unused)} had no effect."
        warnings = [*warnings, Notice(type="settings_unused", msg=msg, loc=["settings"])]
    return FoundModel(model, document, None, warnings)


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
