"""`/explain`, `/exposure` and `/paths` over HTTP. Their numbers are tested with the engine."""

import io
import json

import httpx
import numpy as np
import pyarrow.parquet
import pytest

import engine
from schemas.explain import ExplainRequest
from schemas.exposure import ExposureRequest
from schemas.paths import PathsRequest
from tests.service.deadlines import reply_under_a_deadline
from tests.support.desks import SMALL_MARKET
from tests.support.portfolios import CAP, SWAPTION, document
from tests.support.requests import FORMULA, market
from tests.support.server import problem, until

CSV = {"Accept": "text/csv"}
PARQUET = {"Accept": "application/json;q=0.5, application/vnd.apache.parquet"}
PATHS = {"model": document(), "dates": [1, 2], "bonds": ["1Y", "2Y"], "simulation": {"paths": 120}}
ENDLESS_PATHS = PATHS | {"simulation": {"paths": 1 << 27}}
EXPOSURE = {"model": document(), "deals": [CAP, SWAPTION], "every": "1M", "simulation": {"paths": 256}}
EXPLAIN = {
    "market": SMALL_MARKET,
    "later_market": SMALL_MARKET | {"valuation_date": "2025-02-11"},
    "deals": [{"type": "swaption", "side": "payer", "expiry": "1Y", "tenor": "2Y", "strike": "atm"}],
    "simulation": {"paths": 256},
}


@pytest.mark.parametrize(
    ("name", "schema", "body"),
    [("paths", PathsRequest, PATHS), ("exposure", ExposureRequest, EXPOSURE), ("explain", ExplainRequest, EXPLAIN)],
)
def test_the_answer_is_the_engines_however_it_is_waited_for(server, name, schema, body):
    direct = getattr(engine, name)(schema.model_validate(body))
    expected = json.loads(direct.model_dump_json(exclude_none=True)) | {"run": None}
    assert server.http.post(f"/{name}", json=body).json() | {"run": None} == expected
    *events, (last, result) = server.events(body, f"/{name}")
    assert (last, result | {"run": None}) == ("result", expected)
    assert name in {data.get("stage") for _, data in events}


def test_an_explanation_can_be_a_job_and_keeps_to_the_limits(server):
    job = server.http.post("/explain", json=EXPLAIN, headers={"Prefer": "respond-async"}).headers["Location"]
    until(lambda: server.http.get(job).json()["status"] == "done")
    assert (
        server.http.get(f"{job}/result").json()["total"] == server.http.post("/explain", json=EXPLAIN).json()["total"]
    )
    endless = EXPLAIN | {"simulation": {"paths": 1 << 27, "steps_per_period": 4096}}
    assert problem(server.http.post("/explain", json=endless)) == (422, "too_large")


def test_a_stored_model_serves_both_routes(server):
    stored = {"model": None, "model_id": server.http.post("/calibrate", json=market(0.0095)).json()["model_id"]}
    assert server.http.post("/paths", json=PATHS | stored).status_code == 200
    assert server.http.post("/exposure", json=EXPOSURE | stored | {"deals": CAP | {"end": 3}}).status_code == 200


def test_a_table_holds_the_same_paths_whether_streamed_or_stored(server):
    deflators = np.ravel(server.http.post("/paths", json=PATHS).json()["deflator"])
    text = server.http.post("/paths", json=PATHS, headers=CSV)
    assert text.headers["Content-Type"].startswith("text/csv")
    assert np.genfromtxt(io.StringIO(text.text), delimiter=",", names=True)["deflator"] == pytest.approx(deflators)
    parquet = server.http.post("/paths", json=PATHS, headers=PARQUET)
    assert pyarrow.parquet.read_table(io.BytesIO(parquet.content))["deflator"].to_pylist() == deflators.tolist()

    job = server.http.post("/paths", json=PATHS, headers=CSV | {"Prefer": "respond-async"}).headers["Location"]
    until(lambda: server.http.get(job).json()["status"] == "done")
    stored = server.http.get(f"{job}/result")
    assert (stored.headers["Content-Type"], stored.content) == (text.headers["Content-Type"], text.content)


def test_a_mistake_is_said_before_any_of_the_table(server):
    reply = server.http.post("/paths", json=PATHS | {"dates": [90]}, headers=CSV)
    assert (reply.status_code, reply.json()["detail"][0]["loc"][:2]) == (422, ["body", "dates"])
    assert problem(server.http.post("/paths", json=ENDLESS_PATHS)) == (422, "too_large")


def test_a_client_that_stops_reading_stops_the_work_and_holds_no_worker(server):
    with server.http.stream("POST", "/paths", json=ENDLESS_PATHS, headers=CSV) as reply:
        assert reply.status_code == 200
        server.until_jobs(1, state="waiting")
        assert server.http.post("/price", json=FORMULA).status_code == 200
    server.until_jobs(0)


def test_a_table_that_is_cut_short_does_not_end_cleanly(server):
    with (
        reply_under_a_deadline(server, 200, "/paths", ENDLESS_PATHS, **CSV) as reply,
        pytest.raises(httpx.RemoteProtocolError, match="incomplete"),
    ):
        reply.read()
    [line] = until(lambda: [line for line in server.log() if line.get("request_id") == reply.headers["X-Request-ID"]])
    assert line["status"] == 504
    assert server.metric("lmm_requests_total", route="/paths", status="504") > 0
