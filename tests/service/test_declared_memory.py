"""Each route and each product reserves the memory that it takes, at ten times the usual size.

Python's tracer sees its objects and NumPy's arrays. It does not see the native kernel's own buffers, or pyarrow's.
"""

import gc
import itertools
import json
import tracemalloc
from typing import get_args

import pytest
from fastapi.testclient import TestClient

from schemas.index import CalendarName
from service.admission.memory import MemoryBudget
from service.app import app, create_app
from service.core.examples import example_files
from service.settings import Settings
from tests.support import products

pytestmark = pytest.mark.slow

MB = 1_000_000
SHARE_RESERVED = 0.7  # the default budget leaves the rest of the machine for estimates that fall short
UNCOUNTED_BYTES = 4 * MB  # what any request may take
MOST_CACHED_BYTES = 100 * MB  # the kept calendars take up to 50 MB, and all the centres' holidays about half as much

MODEL = {
    "valuation_date": "2026-03-16",
    "index": "EUR-EURIBOR-3M",
    "curve": {"type": "flat", "rate": 0.035},
    "horizon": "35Y",
    "dynamics": {"type": "gaussian"},
    "factors": 3,
    "volatility": {"type": "constant", "value": 0.008},
    "correlation": {"type": "exponential", "beta": 0.1, "long_term": 0.4},
}
RISK = {"greeks": ["delta", "vega"]}
CREDIT = {"counterparty": {"hazard_rate": 0.02, "recovery": 0.4}}
DAILY = products.legs(products.leg("floating", reset_frequency="1D"), products.leg("fixed", "pay", rate=0.036))
PRODUCTS = products.EVERY | products.TERM_ONLY | products.LEGS | {"daily_resets": DAILY}
TABLE = {"model": MODEL, "every": "1Y", "bonds": ["1Y"], "swap_rates": ["2Y"], "simulation": {"paths": 2048}}


def lengthened(value):
    """The deal with ten times its life, which for most is from one year to three."""
    if isinstance(value, list):
        return [lengthened(item) for item in value]
    if not isinstance(value, dict):
        return value
    longer = {("end", "3Y"): "21Y", ("end", "25M"): "241M", ("end", "9M"): "36M", ("tenor", "2Y"): "20Y"}
    return {key: longer.get((key, str(item))) or lengthened(item) for key, item in value.items()}


def varied(value, number):
    """The deal with other rates, so that the payoffs of its copies are not merged."""
    if isinstance(value, list):
        return [varied(item, number) for item in value]
    if not isinstance(value, dict):
        return value
    rates = {
        key: value[key] + 1e-5 * number
        for key in ("strike", "fixed_rate", "rate", "coupon")
        if type(value.get(key)) is float
    }
    return {key: varied(item, number) for key, item in value.items() if key != "id" or "type" not in value} | rates


def tenfold(request):
    """An example with ten times its deals, or if it has none, its paths."""
    if "deals" in request:
        deals = [varied(deal, number) for number in range(10) for deal in request["deals"]]
        return request | {"deals": deals, "simulation": request.get("simulation", {}) | {"paths": 1024}}
    if "simulation" in request:
        return request | {"simulation": request["simulation"] | {"paths": 10 * request["simulation"]["paths"]}}
    return request


def cases():
    for name, deal in PRODUCTS.items():
        yield name, "/price", {"model": MODEL, "deals": [lengthened(deal)], "simulation": {"paths": 256}} | RISK
    book = {"model": MODEL, "deals": [lengthened(deal) for deal in PRODUCTS.values()][:8]}
    yield "exposure", "/exposure", book | CREDIT | {"simulation": {"paths": 4096}}
    centres = itertools.combinations(get_args(CalendarName), 2)
    own_calendars = [
        products.legs(products.leg("floating", calendar=list(pair))) for pair in itertools.islice(centres, 80)
    ]
    yield "many_calendars", "/price", {"model": MODEL, "deals": own_calendars}
    for path in example_files():
        route = path.stem.partition("-")[0]
        route = "/models/{model_id}/implied" if route == "implied" else f"/{route}"
        yield path.stem, route, tenfold(json.loads(path.read_text()))


CASES = [pytest.param(route, body, "application/json", id=name) for name, route, body in cases()]
CASES += [pytest.param("/paths", TABLE, form, id=form) for form in ("text/csv", "application/vnd.apache.parquet")]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A client that keeps no answer, since those would be traced too, unless the call is not to be measured."""
    inner = create_app(Settings(threads=2, model_dir=tmp_path_factory.mktemp("memory"), cache_entries=0))

    async def dropping_answers(scope, receive, send):
        is_wanted = True

        async def drop(message):
            nonlocal is_wanted
            if message["type"] == "http.response.start":
                is_wanted = message["status"] != 200 or not tracemalloc.is_tracing()
            await send(message if is_wanted or "body" not in message else message | {"body": b""})

        await inner(scope, receive, drop)

    with TestClient(dropping_answers) as client:
        # These also import the modules that are loaded on first use.
        client.post("/paths", json=TABLE | {"simulation": {"paths": 64}}, headers={"Accept": CASES[-1].id})
        market = next(path for path in example_files() if path.stem == "calibrate-matrix").read_text()
        client.model_id = client.post("/calibrate", json=json.loads(market)).json()["model_id"]
        yield client


def test_every_route_that_computes_is_measured():
    computing = {path for path, methods in app.openapi()["paths"].items() if "post" in methods}
    assert computing == {case.values[0] for case in CASES}


@pytest.mark.parametrize(("route", "body", "accept"), CASES)
def test_a_request_takes_no_more_than_it_reserves(service, monkeypatch, route, body, accept):
    reserved = 0
    real_add = MemoryBudget._add

    def add(budget, share, size_bytes):
        nonlocal reserved
        real_add(budget, share, size_bytes)
        reserved = max(reserved, budget.held_bytes)

    monkeypatch.setattr(MemoryBudget, "_add", add)
    gc.collect()
    tracemalloc.start()
    try:
        reply = service.post(route.format(model_id=service.model_id), json=body, headers={"Accept": accept})
        gc.collect()
        cached, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert reply.status_code == 200, reply.text
    taken = peak - cached  # the caches, such as the calendars', have bounds of their own
    assert cached <= MOST_CACHED_BYTES
    assert taken <= reserved / SHARE_RESERVED + UNCOUNTED_BYTES


def test_a_book_is_not_refused_for_calendars_that_it_no_longer_holds(tmp_path):
    [book] = [body for name, _, body in cases() if name == "many_calendars"]
    with TestClient(create_app(Settings(threads=1, model_dir=tmp_path, max_memory_bytes=100 * MB))) as client:
        assert client.post("/price", json=book).status_code == 200
