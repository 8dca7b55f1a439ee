"""No field of a deal is silently ignored: each optional one moves an answer, or is refused for a stated reason."""

import functools
import json
from typing import get_args

import pytest

from schemas.base import Schema
from schemas.deals import Deal
from tests.properties.asking import RefusedError
from tests.properties.fields import CANNOT_MOVE, HOSTS, MODEL, PROBES, WITH_DOLLARS

SLOW_SCHEMAS = ("BarrierCapFloor", "Collar", "FlexiCap", "FormulaLeg", "OptionLeg", "RangeAccrual", "StickyCap")
SIMULATION = {"paths": 128, "training_paths": 128, "dual_paths": 64, "dual_inner_paths": 16}


def schemas_within(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Schema):
        yield annotation
        for field in annotation.model_fields.values():
            yield from schemas_within(field.annotation)
    for argument in get_args(annotation):
        yield from schemas_within(argument)


def optional_fields(schema):
    return [name for name, field in schema.model_fields.items() if not field.is_required() and name != "type"]


def key_of(schema, name):
    """The most particular key under which that field is listed, or None."""
    keys = [*(f"{base.__name__}.{name}" for base in schema.__mro__), name]
    return next((key for key in keys if key in PROBES or key in CANNOT_MOVE), None)


SCHEMAS = [schema for schema in dict.fromkeys(schemas_within(Deal)) if optional_fields(schema)]


@pytest.fixture(scope="module")
def answer(service):
    """What a route says of one deal. The same request gives the same bits, so any difference is the field's."""

    @functools.cache
    def ask(route, deal):
        request = {
            "model": WITH_DOLLARS if "USD" in deal else MODEL,
            "deals": [json.loads(deal)],
            "simulation": SIMULATION,
        }
        if route == "/exposure":
            return service.post(route, request | {"dates": ["1Y", "2Y"]})
        request |= {"method": "approximation"} if "approximation" in deal else {}
        return service.post(route, request)["results"][0]

    return lambda route, deal: ask(route, json.dumps(deal))


def fault_of(schema, name, answer):
    """Why that field is not shown to count, or None."""
    key, host = key_of(schema, name), HOSTS[schema.__name__]
    if key in CANNOT_MOVE:
        reason, value = CANNOT_MOVE[key]
        try:
            answer("/price", host({name: value}))
        except RefusedError as refusal:
            return None if name in refusal.problems[0]["loc"] else str(refusal)
        return f"it is taken without a word, although: {reason}"
    probe = PROBES[key]
    given = probe.given or {}
    try:
        before, after = (answer(probe.route, host(terms)) for terms in (given, given | {name: probe.value}))
    except RefusedError as refusal:
        return str(refusal)
    before, after = before.get(probe.moves), after.get(probe.moves)
    is_unmoved = after == (pytest.approx(before, rel=1e-11, abs=1e-14) if isinstance(before, float) else before)
    return f"{probe.value!r} leaves the {probe.moves} at {before}" if is_unmoved else None


def test_every_class_and_optional_field_is_listed():
    """What this finds needs a line in fields.py."""
    assert [schema.__name__ for schema in SCHEMAS if schema.__name__ not in HOSTS] == []
    fields = [(schema, name) for schema in SCHEMAS for name in optional_fields(schema)]
    assert [f"{schema.__name__}.{name}" for schema, name in fields if key_of(schema, name) is None] == []


@pytest.mark.parametrize(
    "schema",
    [pytest.param(schema, marks=[pytest.mark.slow] * (schema.__name__ in SLOW_SCHEMAS)) for schema in SCHEMAS],
    ids=lambda schema: schema.__name__,
)
def test_every_optional_field_moves_an_answer_or_is_refused(answer, schema):
    faults = [f"{name}: {fault}" for name in optional_fields(schema) if (fault := fault_of(schema, name, answer))]
    assert not faults, "\n".join(faults)


def test_every_listed_field_exists():
    used = {key_of(schema, name) for schema in SCHEMAS for name in optional_fields(schema)}
    assert set(PROBES) | set(CANNOT_MOVE) <= used
