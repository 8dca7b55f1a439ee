"""From a request's bytes to its schema, or to problems that point into the JSON as it was sent."""

import json
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from schemas.base import InputError, Schema
from schemas.service import Problem

S = TypeVar("S", bound=Schema)

_MAX_PROBLEMS = 50


class InvalidBodyError(ValueError):
    def __init__(self, problems: list[Problem]) -> None:
        super().__init__(problems)
        self.problems = problems


def parse(schema: type[S], body: bytes, content_type: str) -> S:
    # A web page can make a browser post other types to a service on localhost, unasked.
    if content_type.partition(";")[0].strip().lower() != "application/json":
        raise InputError(
            (), "Send the request as JSON, with the header Content-Type: application/json.", "content_type"
        )
    try:
        data = json.loads(body, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError((), f"The body is not valid JSON: {error}.", "json_invalid") from None
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise InvalidBodyError([_problem(each, data) for each in error.errors()[:_MAX_PROBLEMS]]) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError((), f"The key {key[:80]!a} is given twice in one object. Keep one.", "duplicate_key")
        found[key] = value
    return found


def _problem(error: ErrorDetails, data: Any) -> Problem:
    loc: list[str | int] = ["body"]
    tag_seen = False
    for key in error["loc"]:
        # Pydantic puts a union's tag in the path, where the request has no such key.
        if isinstance(data, dict) and data.get("type") == key and not tag_seen:
            tag_seen = True
            continue
        loc.append(key)
        tag_seen = False
        try:
            data = data[key]
        except (LookupError, TypeError):
            data = None
    msg, value = error["msg"], error["input"]
    if error["type"].startswith("union_tag"):
        loc.append("type")
    elif isinstance(value, str | int | float):
        msg = f"{msg} (given: {json.dumps(value)[:80]})"
    return Problem(loc=loc, msg=msg.encode(errors="backslashreplace").decode(), type=error["type"])
