"""Writes every field of the requests and their answers as Markdown tables, from the schemas that check them."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pydantic.json_schema import models_json_schema

from schemas.base import Schema
from schemas.calibration import CalibrateRequest, CalibrateResponse
from schemas.explain import ExplainRequest, ExplainResponse
from schemas.exposure import ExposureRequest, ExposureResponse
from schemas.implied import ImpliedRequest, ImpliedResponse
from schemas.paths import PathsRequest, PathsResponse
from schemas.pricing import PriceRequest, PriceResponse

_CALLS: dict[str, tuple[type[Schema], type[Schema]]] = {
    "calibrate": (CalibrateRequest, CalibrateResponse),
    "implied": (ImpliedRequest, ImpliedResponse),
    "price": (PriceRequest, PriceResponse),
    "explain": (ExplainRequest, ExplainResponse),
    "exposure": (ExposureRequest, ExposureResponse),
    "paths": (PathsRequest, PathsResponse),
}
_WORDS = {"string": "text", "boolean": "true or false", "integer": "whole number", "number": "number"}


def field_tables() -> str:
    """A table of the calls, and then a section for each object that they take or give, in alphabetical order."""
    _, schema = models_json_schema([(part, "validation") for call in _CALLS.values() for part in call])
    lines = ["| call | takes | gives |", "|---|---|---|"]
    for call, (request, response) in _CALLS.items():
        lines.append(f"| `lmm.{call}` | {_link(request.__name__)} | {_link(response.__name__)} |")
    for name, definition in sorted(schema["$defs"].items(), key=lambda item: _title(item[0])):
        lines += _section(name, definition)
    return "\n".join(lines)


def _section(name: str, definition: dict[str, Any]) -> Iterator[str]:
    yield f"\n## {_title(name)}\n\n{_as_cell(definition.get('description', ''))}\n"
    yield "| field | takes | default | meaning |\n|---|---|---|---|"
    for field, about in definition.get("properties", {}).items():
        if field in definition.get("required", ()):
            default = "required"
        else:
            default = "" if isinstance(about.get("default"), dict | None) else f"`{json.dumps(about['default'])}`"
        meaning = _as_cell(about.get("description", ""))
        yield f"| `{field}` | {_kind(about)} | {default} | {meaning} |"


def _as_cell(text: str) -> str:
    """Text on one line, in which the brackets of a shape such as vols[expiry][tenor] make no link."""
    return re.sub(r"(`[^`]*`)|[\[|]", lambda found: found[1] or f"\\{found[0]}", " ".join(text.split()))


def _kind(about: dict[str, Any]) -> str:
    """What a JSON schema allows, in words."""
    if "$ref" in about:
        return _link(about["$ref"].rpartition("/")[2])
    if "const" in about or "enum" in about:
        return ", ".join(f"`{value}`" for value in about.get("enum") or [about["const"]])
    if options := about.get("anyOf") or about.get("oneOf"):
        return ", ".join(dict.fromkeys(_kind(option) for option in options if option.get("type") != "null"))
    if about.get("type") == "array":
        return f"list of ({_kind(about['items'])})" if "items" in about else "list"
    if about.get("type") == "object":
        values = about.get("additionalProperties")
        return f"map to ({_kind(values)})" if isinstance(values, dict) else "map"
    return _WORDS.get(about.get("type", ""), "any")


def _title(name: str) -> str:
    """Pydantic calls two classes of one name by their modules too, as in schemas__legs__Steps."""
    *modules, title = name.split("__")
    return f"{title} in {modules[-1]}" if modules else title


def _link(name: str) -> str:
    return f"[{_title(name)}](#{_title(name).lower().replace(' ', '-')})"
