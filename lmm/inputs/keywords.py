"""Assembles a request from the arguments of a Python call: a dict, a path or a schema, and keywords."""

import difflib
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lmm.errors import Loc, RequestError, field_problem
from lmm.inputs.files import as_document, read_file
from lmm.inputs.python_values import VOL_KINDS, as_json_value, as_reference
from lmm.inputs.references import Origin, expand_request
from lmm.inputs.request import Request, innermost
from lmm.inputs.routes import fields_for, request_schema
from lmm.pricers.base import Route
from schemas.base import Schema
from schemas.calibration import CalibrationSettings
from schemas.implied import ImpliedRequest
from schemas.market import Market
from schemas.model import ModelDocument
from schemas.pricing import Simulation

_SOURCES = ("market", "model", "model_id")  # a request has one of these
_VOL_UNITS = ("vol_type", "shift")
_IMPLIED_VOLS = ("caplets", "swaptions", "smiles", "term_structure")
_MODEL_ID = re.compile(r"[0-9a-f]{64}")
_FROM_PYTHON = Origin("", Path())


def build_request(route: Route, given: Any, keywords: dict[str, Any]) -> Request:
    """The request that `given` holds, with each keyword's value in place of its field. A keyword of None is not given.

    A keyword may also be a field of the market, the model, the settings or the simulation, and then goes there.
    """
    keywords = {name: value for name, value in keywords.items() if value is not None}
    top_level = list(request_schema(route).model_fields)
    if route == "paths" and _holds_quotes(keywords.get("swaptions")):
        top_level.remove("swaptions")  # they are the market's, not the grid for the report on the paths
    draft = _first_draft(route, given)
    if keywords.keys() & _SOURCES:
        draft.drop(*_SOURCES, *([] if "market" in keywords else ["settings"]))
    for name, value in keywords.items():
        if name in top_level:
            draft.put((name,), value)
    draft.open_sources()

    part_of = _parts_by_field(top_level, has_model="model" in draft.fields)
    vol_units = {}
    for name, value in keywords.items():
        if name in part_of and name not in top_level:
            draft.put((part_of[name], name), value)
        elif name in _VOL_UNITS:
            vol_units[name] = as_json_value(value, (name,))
        elif name not in top_level:
            raise _unknown_keyword(route, name, [*top_level, *part_of, *_VOL_UNITS])
    if vol_units:
        draft.fields |= _with_vol_units(draft.fields, vol_units)
    return expand_request(draft.fields, draft.origins)


def build_implied_request(given: Any, keywords: dict[str, Any]) -> Request:
    """The request of `lmm.implied`. `vol_type` and `shift` go to each part that asks for vols and has no type."""
    keywords = {name: value for name, value in keywords.items() if value is not None}
    top_level = [*ImpliedRequest.model_fields, "model", "model_id"]
    draft = _first_draft("price", given)
    if keywords.keys() & _SOURCES:
        draft.drop(*_SOURCES)
    for name, value in keywords.items():
        if name in top_level:
            draft.put((name,), value)
        elif name not in (*Simulation.model_fields, *_VOL_UNITS):
            raise _unknown_keyword("implied", name, [*top_level, *Simulation.model_fields, *_VOL_UNITS])
    for name in keywords.keys() & Simulation.model_fields.keys():
        draft.put(("simulation", name), keywords[name])
    draft.open_sources()
    if sum(draft.fields.get(name) is not None for name in ("model", "model_id")) != 1:
        msg = "Give one model: the result of lmm.calibrate, its id, or a model's document."
        raise RequestError(field_problem(("model",), msg))

    if vol_units := {name: as_json_value(keywords[name], (name,)) for name in _VOL_UNITS if name in keywords}:
        parts = {name: draft.fields.get(name) for name in _IMPLIED_VOLS}
        untyped = {name: part for name, part in parts.items() if isinstance(part, dict) and "vol_type" not in part}
        if not untyped:
            msg = "This is for parts that ask for vols and have no vol_type, and there are none. Leave it out."
            raise RequestError(field_problem((next(iter(vol_units)),), msg))
        draft.fields |= {name: vol_units | part for name, part in untyped.items()}
    return expand_request(draft.fields, draft.origins)


@dataclass
class _Draft:
    """A request while it is being assembled, with the origin of each part. Its fields are its own copies."""

    fields: dict[str, Any]
    origins: dict[Loc, Origin]

    def drop(self, *names: str) -> None:
        for name in names:
            self.fields.pop(name, None)

    def put(self, path: tuple[str, ...], value: Any) -> None:
        """Sets a field of the request, or of one of its parts, to a value from Python."""
        parent = self.fields if len(path) == 1 else self.fields.setdefault(path[0], {})
        if not isinstance(parent, dict):
            raise RequestError(field_problem(path[:1], f"This must be a dict, since {path[-1]} goes in it."))
        parent[path[-1]] = as_json_value(value, path)
        self.origins[path] = _FROM_PYTHON

    def open_sources(self) -> None:
        """Replaces what stands for a market or a model with the thing itself: a path, an id, or a calibration."""
        model = self.fields.get("model")
        if isinstance(model, str) and _MODEL_ID.fullmatch(model) and "model_id" not in self.fields:
            self.fields["model_id"] = self.fields.pop("model")
        for name in ("market", "later_market", "model"):
            if isinstance(self.fields.get(name), str):
                path = innermost(self.origins, (name,)).folder / Path(self.fields[name]).expanduser()
                self.fields[name] = as_document(read_file(path))
                self.origins[(name,)] = Origin(str(path), path.parent)
        if _is_calibration(self.fields.get("model")):
            self.fields["model"] = self.fields["model"]["model"]
        if _is_calibration(self.fields.get("market")):
            raise RequestError(field_problem(("market",), "This is a calibration, not a market. Give it as model."))


def _first_draft(route: Route, given: Any) -> _Draft:
    """The request in the call's first argument. A calibration there is the model to work in."""
    origin = _FROM_PYTHON
    if isinstance(given, str | os.PathLike):
        file = read_file(Path(given))
        origin = Origin(file.name, Path(given).parent)
        fields = as_document(file)
    else:
        fields = {} if given is None else as_json_value(given)
    if not isinstance(fields, dict):
        msg = f"A request is a dict or a file's path, not a {type(given).__name__}. Give a part by name: deals=..."
        raise RequestError(field_problem((), msg))
    return _Draft({"model": fields} if _is_calibration(fields) else fields_for(route, fields), {(): origin})


def _holds_quotes(swaptions: Any) -> bool:
    fields = dict(swaptions) if isinstance(swaptions, Schema) else swaptions
    is_bare_grid = isinstance(fields, Mapping) and fields.keys() <= {"expiries", "tenors"}
    return swaptions is not None and not is_bare_grid


def _is_calibration(value: Any) -> bool:
    return isinstance(value, dict) and {"model_id", "model", "fit"} <= value.keys()


def _parts_by_field(top_level: Collection[str], has_model: bool) -> dict[str, str]:
    """The part of the request, such as "simulation", that has each field, such as "paths"."""
    parts: dict[str, type[Schema]] = {"simulation": Simulation}
    if has_model:
        parts["model"] = ModelDocument
    else:
        parts |= {"market": Market, "settings": CalibrationSettings}
    return {name: part for part, schema in parts.items() if part in top_level for name in schema.model_fields}


def _unknown_keyword(route: str, name: str, known: list[str]) -> RequestError:
    near = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.75)
    cure = f"Did you mean '{near[0]}'?" if near else f"The keywords here are {', '.join(known)}."
    return RequestError(field_problem((name,), f"lmm.{route} has no such keyword. {cure}", "extra_forbidden"))


def _with_vol_units(fields: dict[str, Any], vol_units: dict[str, Any]) -> dict[str, Any]:
    """A request's markets, with `vol_type` and `shift` given to each vol quote or table that lacks them."""
    markets = {name: fields[name] for name in ("market", "later_market") if isinstance(fields.get(name), dict)}
    typed = []

    def with_units(given: Any) -> Any:
        if isinstance(given, list):
            return [with_units(item) for item in given]
        if not _lacks_vol_type(given):
            return given
        typed.append(given)
        return vol_units | as_reference(given)

    def in_each_currency(market: Any) -> Any:
        if isinstance(market, list):
            return [in_each_currency(other) for other in market]
        if not isinstance(market, dict):
            return market  # for the schema to refuse
        steps = dict.fromkeys(VOL_KINDS, with_units) | {"other_currencies": in_each_currency}
        return market | {name: step(market[name]) for name, step in steps.items() if name in market}

    markets = {name: in_each_currency(market) for name, market in markets.items()}
    if not typed:
        msg = "This is for swaptions, caps or caplets that have no vol_type, and there are none. Leave it out."
        raise RequestError(field_problem((next(iter(vol_units)),), msg))
    return markets


def _lacks_vol_type(item: Any) -> bool:
    item = as_reference(item)
    return isinstance(item, dict) and not item.keys() & {"vol_type", "premium"}
