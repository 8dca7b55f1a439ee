"""The two forms of an answer: one JSON document, or a download that is made while it is read."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import orjson
from pydantic_core import to_json

from engine.pricing.answer import PricesToWrite
from engine.watch import watched, watcher
from schemas.base import Notice, Schema

S = TypeVar("S", bound=Schema)

JSON = "application/json"

_ITEMS_AT_ONCE = 50
_BYTES_PER_NUMBER = 44  # about 20 characters, held once in pieces and once joined


@dataclass(frozen=True)
class Download:
    """An answer that may be too large to hold. `produce` does the work, and gives each part to its argument."""

    media_type: str
    produce: Callable[[Callable[[bytes], None]], object]


Answer = Schema | PricesToWrite | Download


def render_json(answer: Schema | PricesToWrite, warnings: list[Notice]) -> bytes:
    """Writes an answer as JSON, with the service's own warnings after the engine's.

    Long lists are written a few items at a time. One call for a whole book, or for a table of paths, would hold the
    interpreter's lock, and so `/health`, for seconds.
    """
    if isinstance(answer, PricesToWrite):
        return _prices_json(answer, warnings)
    answer = _with_warnings(answer, warnings)
    fields = {name: _pieces(value) for name, value in answer if _is_long(value)}
    rest = answer.model_dump_json(exclude_none=True, exclude=set(fields)).encode()
    if not fields:
        return rest
    return b"".join([*_members(fields), b"}" if rest == b"{}" else b"," + rest[1:]])


def _with_warnings(answer: S, warnings: list[Notice]) -> S:
    if not warnings:
        return answer
    return answer.model_copy(update={"warnings": [*getattr(answer, "warnings", ()), *warnings]})


def _prices_json(prices: PricesToWrite, warnings: list[Notice]) -> bytes:
    """Each result and scenario is spelt out as orjson reaches it, which is also when other threads get their turn."""
    lists = prices.lists(lambda entry: orjson.Fragment(to_json(entry)))
    rest = _with_warnings(prices.outline, warnings).model_dump(exclude_none=True, exclude=set(lists))
    try:
        return orjson.dumps(lists | rest, default=operator.call)
    except orjson.JSONEncodeError as error:  # in which it wraps whatever a checkpoint raises
        raise (error.__cause__ or error) from None


def _members(fields: dict[str, Iterator[bytes]]) -> Iterator[bytes]:
    """Yields a JSON object, all but its closing brace, from the pieces of each of its values."""
    for position, (name, pieces) in enumerate(fields.items()):
        yield (b"," if position else b"{") + to_json(name) + b":"
        yield from pieces


def _is_long(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_is_long, value.values()))
    return isinstance(value, list) and len(value) > _ITEMS_AT_ONCE


def _pieces(value: Any) -> Iterator[bytes]:
    """Yields the JSON of a value in pieces."""
    if not _is_long(value):
        yield to_json(value, exclude_none=True)
    elif isinstance(value, dict):
        yield from _members({key: _pieces(item) for key, item in value.items()})
        yield b"}"
    else:
        if isinstance(value[0], list):  # a table of numbers; `footprint.py` has counted a book's results
            watcher().reserve(_BYTES_PER_NUMBER * len(value) * len(value[0]), (), "Ask for a smaller answer.")
        for start in watched(range(0, len(value), _ITEMS_AT_ONCE)):
            items = to_json(value[start : start + _ITEMS_AT_ONCE], exclude_none=True)[1:-1]
            yield (b"," if start else b"[") + items
        yield b"]"
