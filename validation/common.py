"""The experiments' result types, their flat market, and their calls to the engine."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import engine
from schemas.calibration import CalibrateRequest
from schemas.implied import ImpliedRequest, ImpliedResponse
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest, Result


class Line(NamedTuple):
    """One labelled series of points in a plot."""

    label: str
    x: Sequence[float]
    y: Sequence[float]


class Findings(NamedTuple):
    """An experiment's results: a table, and a plot if there are `lines`.

    `axes` holds the x and y labels, and `disagreements` names the rows that are too far from their references.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    axes: tuple[str, str] = ("", "")
    lines: Sequence[Line] = ()
    disagreements: Sequence[str] = ()


def flat_market(rate: float, beta: float) -> dict[str, Any]:
    """A six-month index on a flat curve, with forwards whose correlation is exponential with the decay `beta`."""
    return {
        "index": {"tenor": "6M"},
        "curve": {"type": "flat", "rate": rate, "compounding": "semiannual"},
        "correlation": {"type": "exponential", "beta": beta},
    }


def calibrate(market: dict[str, Any], **settings: Any) -> ModelDocument:
    """Fits a model to the market's quotes. The keywords are the calibration's settings."""
    return engine.calibrate(CalibrateRequest.model_validate({"market": market, "settings": settings})).model


def price(model: Any, deals: Sequence[dict[str, Any]], paths: int | None = None) -> list[Result]:
    """Prices the deals by simulation if `paths` is given, and otherwise by formula."""
    return engine.price(PriceRequest.model_validate({"model": model, "deals": deals} | _method(paths))).results


def implied(model: Any, paths: int | None = None, **parts: Any) -> ImpliedResponse:
    """Finds the model's implied volatilities by simulation if `paths` is given, and otherwise by formula."""
    return engine.implied(ImpliedRequest.model_validate(parts | _method(paths)), ModelDocument.model_validate(model))


def _method(paths: int | None) -> dict[str, Any]:
    if paths is None:
        return {"method": "approximation"}
    return {"method": "monte_carlo", "simulation": {"paths": paths, "control_variates": False}}
