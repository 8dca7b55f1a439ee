"""The service writes an answer's tables straight from arrays to JSON. They must be those that Python gets."""

import json

import numpy as np
import pytest

import engine
from engine.pricing.price import price_to_write
from engine.pricing.risk.reports import greek_arrays
from engine.watch import Watcher, watching
from schemas.base import InputError
from schemas.pricing import PriceRequest
from service.jobs.answers import render_json
from tests.support.desks import SMALL_MARKET
from tests.support.portfolios import document
from tests.support.products import BERMUDAN, CAP, CONTINUOUS

SWAP = CONTINUOUS["swap"]


@pytest.mark.parametrize("greeks_for", ["deals", "total"])
@pytest.mark.parametrize("source", [{"market": SMALL_MARKET}, {"model": document()}], ids=["market", "model"])
def test_the_written_answer_is_the_answer_of_objects(real_runtime, source, greeks_for):
    greeks = ["delta", "vega", "gamma", "theta"] + ["recalibrated_delta"] * ("market" in source)
    deals = [BERMUDAN, CAP | {"id": '%b"}'}, SWAP, SWAP | {"side": "receiver"}]
    terms = {"deals": deals, "greeks": greeks, "greeks_for": greeks_for, "simulation": {"paths": 1024}}
    terms["scenarios"] = [{"id": '"\u20ac\\', "rate_shift": 0.001}, {}]
    request = PriceRequest.model_validate(source | terms)
    written = json.loads(render_json(price_to_write(request, real_runtime, None), []))
    expected = json.loads(engine.price(request, real_runtime).model_dump_json(exclude_none=True))
    assert ("greeks" in written["results"][0]) == (greeks_for == "deals")
    assert written | {"run": None} == expected | {"run": None}


def test_greeks_that_overflow_are_refused_and_not_written_as_null():
    with pytest.raises(InputError, match="overflow"):
        greek_arrays({"delta.forwards": np.array([[1.0, np.inf]])}, np.ones(1))


def test_work_that_is_stopped_while_it_is_written_ends_with_its_own_error(real_runtime):
    class Stopper(Watcher):
        def checkpoint(self):
            raise TimeoutError

    prices = price_to_write(PriceRequest.model_validate({"model": document(), "deals": [SWAP]}), real_runtime, None)
    with watching(Stopper()), pytest.raises(TimeoutError):
        render_json(prices, [])
