"""What the experiments share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import engine
from schemas.calibration import CalibrateRequest
from schemas.implied import ImpliedRequest, ImpliedResponse
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest, Result


class Line(NamedTuple):
    label: str
    x: Sequence[float]
    y: Sequence[float]


class Findings(NamedTuple):
    """A table, and if there are `lines`, a plot with those axes."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    axes: tuple[str, str] = ("", "")
    lines: Sequence[Line] = ()


def flat_market(rate: float, beta: float) -> dict[str, Any]:
    return {
        "index": {"tenor": "6M"},
        "curve": {"type": "flat", "rate": rate, "compounding": "semiannual"},
        "correlation": {"type": "exponential", "beta": beta},
    }


def calibrate(market: dict[str, Any], **settings: Any) -> ModelDocument:
    return engine.calibrate(CalibrateRequest.model_validate({"market": market, "settings": settings})).model


def price(model: Any, deals: Sequence[dict[str, Any]], paths: int | None = None) -> list[Result]:
    """By formula, or given `paths`, by simulation."""
    return engine.price(PriceRequest.model_validate({"model": model, "deals": deals} | _method(paths))).results


def implied(model: Any, paths: int | None = None, **parts: Any) -> ImpliedResponse:
    return engine.implied(ImpliedRequest.model_validate(parts | _method(paths)), ModelDocument.model_validate(model))


def _method(paths: int | None) -> dict[str, Any]:
    if paths is None:
        return {"method": "approximation"}
    return {"method": "monte_carlo", "simulation": {"paths": paths, "control_variates": False}}
