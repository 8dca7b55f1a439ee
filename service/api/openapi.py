"""Describes the routes that compute in OpenAPI. FastAPI can't: they parse their own bodies, off the event loop."""

import json
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from schemas.base import Schema
from schemas.jobs import JobStatus
from schemas.service import ErrorResponse
from service.api.generators import suit_generators
from service.api.replies import EVENT_STREAM
from service.core.examples import example_files
from service.jobs.answers import JSON

Responses = dict[int | str, dict[str, Any]]

_REFERENCE = "#/components/schemas/{model}"
_HEADERS = [
    {
        "name": "X-Timeout-Seconds",
        "in": "header",
        "description": "Stop the work and answer 504 after this long, if that is sooner than the service's deadline.",
        "schema": {"type": "number", "exclusiveMinimum": 0},
    },
    {
        "name": "Prefer",
        "in": "header",
        "description": "`respond-async` for a 202 and a job. With `respond-async, wait=5`, only after 5 s of work.",
        "schema": {"type": "string"},
    },
]
_FAILURES = {
    401: "The service needs a key, and this request has none of them.",
    404: "Nothing is stored under this id.",
    408: "The upload stalled, or the deadline passed during it.",
    409: "The job has not finished.",
    413: "The body is too large.",
    422: "The request is at fault. Each problem names the field and the cure.",
    503: "The service is busy, starting or draining, or its machine is at fault.",
    504: "The deadline passed during the work, or the work cannot end before it.",
}


def failures(*statuses: int) -> Responses:
    """Describes a route's error replies: these, and those that any route behind a key can give."""
    every_status = sorted({*statuses, 401, 422, 503})
    return {status: {"model": ErrorResponse, "description": _FAILURES[status]} for status in every_status}


def computing(
    request: type[Schema], response: type[Schema], examples: str, *statuses: int, downloads: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Gives the decorator's arguments for a route that computes.

    `examples` is how the names of its example files start, `statuses` are its errors beyond the usual, and `downloads`
    are the media types in which it can also answer.
    """
    values = {
        file.stem: {"description": "Illustrative numbers, not market data.", "value": json.loads(file.read_bytes())}
        for file in example_files()
        if file.name.startswith(examples)
    }
    body = {JSON: {"schema": {"$ref": _REFERENCE.format(model=request.__name__)}, "examples": values}}
    # A generated client reads the first form, so those other than JSON are added after FastAPI has put that.
    other_forms = {EVENT_STREAM: {"schema": {"type": "string"}}}
    other_forms |= {media_type: {"schema": {"type": "string", "format": "binary"}} for media_type in downloads}
    accepted = {"model": JobStatus, "description": "The job that was asked for with `Prefer: respond-async`."}
    return {
        "response_model": response,
        "responses": {202: accepted} | failures(*statuses, 408, 413, 504),
        "openapi_extra": {
            "requestBody": {"required": True, "content": body},
            "parameters": _HEADERS,
            "responses": {"200": {"content": other_forms}},
        },
    }


def complete_document(app: FastAPI, *schemas: type[Schema]) -> None:
    """Adds the schemas that FastAPI has not seen, and the key. Call it last: FastAPI then keeps the document."""
    _, described = models_json_schema([(schema, "validation") for schema in schemas], ref_template=_REFERENCE)
    document = app.openapi()
    document["components"]["schemas"] = suit_generators(document["components"]["schemas"] | described["$defs"])
    document["components"]["securitySchemes"] = {
        "key": {"type": "http", "scheme": "bearer", "description": "Needed where the service has keys."}
    }
    document["security"] = [{"key": []}, {}]
