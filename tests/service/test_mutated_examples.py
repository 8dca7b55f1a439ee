"""Every route, on the examples with extreme but valid values put in. `MUTATOR_SEED` tries other mutants."""

import json
import os
import random
import re

import psutil
import pytest

from schemas.calibration import CalibrateRequest, CalibrateResponse
from schemas.explain import ExplainRequest, ExplainResponse
from schemas.exposure import ExposureRequest, ExposureResponse
from schemas.implied import ImpliedRequest, ImpliedResponse
from schemas.paths import PathsRequest, PathsResponse
from schemas.pricing import PriceRequest, PriceResponse
from tests.service.mutator import mutate
from tests.support.server import ROOT, Server, until

pytestmark = pytest.mark.slow

SEED = os.environ.get("MUTATOR_SEED", "0")
MUTANTS = 10  # of each example
DEADLINE = {"X-Timeout-Seconds": "1"}
OVERRUN_CPU_SECONDS = 1.5  # the one second that is promised, on the request's thread and a thread that steps paths
EXAMPLES = sorted((ROOT / "examples").glob("*.json"))
ROUTES = {
    "calibrate": ("/calibrate", CalibrateRequest, CalibrateResponse),
    "price": ("/price", PriceRequest, PriceResponse),
    "explain": ("/explain", ExplainRequest, ExplainResponse),
    "exposure": ("/exposure", ExposureRequest, ExposureResponse),
    "paths": ("/paths", PathsRequest, PathsResponse),
    "implied": ("/models/{model_id}/implied", ImpliedRequest, ImpliedResponse),
}
FEW_PATHS = {"paths": 256, "training_paths": 256, "dual_paths": 64, "dual_inner_paths": 16}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("mutants"), threads=1, max_memory_bytes="1GB") as started:
        yield started


@pytest.fixture(scope="module")
def model_id(server):
    return server.http.post("/calibrate", json=quick(ROOT / "examples/calibrate-matrix.json")).json()["model_id"]


def quick(path):
    request = json.loads(path.read_text())
    if path.name.startswith(("calibrate", "implied")):
        return request
    simulation = request.get("simulation", {})
    return request | {
        "simulation": simulation | (FEW_PATHS if path.name.startswith(("price", "explain")) else {"paths": 128})
    }


def send(server, url, request, as_job):
    reply = server.http.post(url, json=request, headers=DEADLINE | ({"Prefer": "respond-async"} if as_job else {}))
    if reply.status_code != 202:
        return reply
    until(lambda: "finished_at" in server.http.get(reply.headers["Location"]).json())
    return server.http.get(f"{reply.headers['Location']}/result")


def fault(server, reply, response_schema):
    """What is wrong with the reply, if anything. It returns once the service is idle."""
    process = psutil.Process(server.process.pid)
    cpu_at_reply = sum(process.cpu_times()[:2])
    until(lambda: server.metric("lmm_jobs") == 0, pause_seconds=0.2)
    overrun = sum(process.cpu_times()[:2]) - cpu_at_reply
    if overrun > OVERRUN_CPU_SECONDS:
        return f"{overrun:.1f} s of work after the reply"
    if reply.status_code == 200:
        response_schema.model_validate_json(reply.content)  # a NaN is written as null, which no figure may be
    elif reply.status_code not in (422, 504):
        lines = [line for line in server.log() if "trace" in line]
        return f"{reply.status_code}: {lines[-1]['error']} at {lines[-1]['trace'][-3:]}" if lines else reply.text
    if word := re.search(r"\b(nan|inf)\b", reply.text):
        return f"a message says: {reply.text[max(word.start() - 80, 0) : word.end() + 80]}"
    return None


def test_every_route_that_takes_a_body_has_an_example_to_mutate(server):
    paths = server.http.get("/openapi.json").json()["paths"]
    mutated = {ROUTES[path.name.split("-")[0]][0] for path in EXAMPLES}
    assert mutated == {route for route, methods in paths.items() if "post" in methods}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_no_mutant_gets_a_500_or_a_nan_or_outruns_its_deadline(server, model_id, path):
    route, request_schema, response_schema = ROUTES[path.name.split("-")[0]]
    chance = random.Random(f"{SEED} {path.name}")
    faults = []
    for number in range(MUTANTS):
        request, changes = mutate(request_schema, quick(path), chance, changes=1 + number % 2)
        reply = send(server, route.format(model_id=model_id), request, as_job=number == 0)
        if wrong := fault(server, reply, response_schema):
            faults.append(f"{changes}: {wrong}")
    assert not faults, "\n".join(faults)
