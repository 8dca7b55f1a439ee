"""Works out all that a report shows: the answer, the fit of each quote, and for paths a sample to draw."""

from collections.abc import Set
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from lmm.errors import Problem, RequestError
from lmm.inputs.files import as_document, read_file
from lmm.inputs.keywords import build_request
from lmm.inputs.python_values import as_json_value
from lmm.inputs.references import Origin, expand_request
from lmm.inputs.request import Request
from lmm.inputs.routes import fields_for, request_schema
from lmm.pricers.base import Answer, OnProgress, Pricer, Route

_DRAWN_PATHS = 512
_OTHERS_WITH_DEALS: tuple[Route, ...] = ("explain", "exposure")
_AMBIGUOUS_KEYWORDS = {"swaptions", "horizon"}  # a market or its settings have these too


@dataclass(frozen=True)
class ReportedRun:
    """A request with its answer.

    calibration: the answer of `/calibrate` that stands behind it, if there is one.
    sample: the answer of `/paths` on the first few paths, with the paths themselves.
    """

    kind: Route
    request: Request
    answer: Answer
    calibration: Answer | None = None
    sample: Answer | None = None

    @property
    def origin(self) -> Answer:
        """The part of the answer that has its `version` and `model_id`, unless an older service left them out."""
        return dict(self.answer.get("run", self.answer))

    @property
    def has_its_own_calibration(self) -> bool:
        """Whether `calibration` gave the very model of the answer. Deals can take a model further than its quotes."""
        return self.calibration is not None and self.calibration["model_id"] == self.origin.get("model_id")


def load_for_report(path: Path, kind: Route | None) -> tuple[Route, Request]:
    """The request in a file, and its kind."""
    file = read_file(path)
    fields = as_document(file)
    kind = kind or _kind_of(fields.keys())
    return kind, expand_request(fields_for(kind, fields), {(): Origin(file.name, path.parent)})


def build_for_report(given: Any, keywords: dict[str, Any], kind: Route | None) -> tuple[Route, Request]:
    """The request that the arguments of a Python call make, and its kind."""
    if kind is None:
        fields = as_document(read_file(Path(given))) if isinstance(given, str | PathLike) else as_json_value(given)
        names = {name for name, value in keywords.items() if value is not None} - _AMBIGUOUS_KEYWORDS
        kind = _kind_of(names.union(fields if isinstance(fields, dict) else ()))
    elif kind not in get_args(Route):
        raise RequestError(
            Problem("kind", f"{kind!r} is no kind of request. Give one of {', '.join(get_args(Route))}.")
        )
    return kind, build_request(kind, given, keywords)


def _kind_of(names: Set[str]) -> Route:
    """The route that a request with these top-level fields is for."""

    def has_a_field_of(route: Route, *, but_not_of: Route) -> bool:
        return bool(names & (request_schema(route).model_fields.keys() - request_schema(but_not_of).model_fields))

    if "deals" in names:
        return next((route for route in _OTHERS_WITH_DEALS if has_a_field_of(route, but_not_of="price")), "price")
    return "paths" if has_a_field_of("paths", but_not_of="calibrate") else "calibrate"


def run_for_report(pricer: Pricer, kind: Route, request: Request, on_progress: OnProgress | None) -> ReportedRun:
    """Answers the request. Its paths are not kept, since there may be too many to hold."""
    body = request.body
    answer = pricer.ask(kind, body | {"include_paths": False} if kind == "paths" else body, on_progress)
    if kind == "calibrate":
        return ReportedRun(kind, request, answer, calibration=answer)
    calibration = _calibration_behind(pricer, body, answer, on_progress)
    if kind != "paths":
        return ReportedRun(kind, request, answer, calibration)
    simulation = body.get("simulation", {}) | {"paths": min(answer["run"]["paths"], _DRAWN_PATHS)}
    sample = pricer.ask(kind, body | {"include_paths": True, "simulation": simulation}, on_progress)
    return ReportedRun(kind, request, answer, calibration, sample)


def _calibration_behind(
    pricer: Pricer, body: dict[str, Any], answer: Answer, on_progress: OnProgress | None
) -> Answer | None:
    """Calibrates again, for the model and the fit of each quote, which other answers give only in brief."""
    if "fit" not in answer:
        return None
    return pricer.ask("calibrate", {name: body[name] for name in ("market", "settings") if name in body}, on_progress)
