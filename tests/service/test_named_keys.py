"""Keys with names: their own stores, and their shares of the queues and the memory."""

import asyncio
import re
from contextlib import ExitStack

import httpx
import pytest
from fastapi.testclient import TestClient
from pydantic import ValidationError

from service.admission.bodies import Bodies
from service.admission.memory import MemoryBudget
from service.admission.queues import make_queues
from service.app import app, create_app
from service.errors import RefusedError
from service.settings import Settings
from tests.support.portfolios import CAP
from tests.support.requests import ENDLESS, market, simulated
from tests.support.server import PATIENCE, Server, problem, until

MB = 1_000_000
ASYNC = {"Prefer": "respond-async"}


@pytest.fixture(scope="module")
def desks(tmp_path_factory):
    keys = "rates:rates-key, credit:credit:key, rates:new-rates-key"
    folder = tmp_path_factory.mktemp("desks")
    with Server(folder, ["stopped_clock"], api_keys="old-key", named_keys=keys, workers=1, queue=5) as started:
        yield started


@pytest.fixture
def using(desks):
    with ExitStack() as stack:
        yield lambda key: stack.enter_context(
            httpx.Client(
                base_url=desks.url, headers={"Authorization": f"Bearer {key}"}, timeout=PATIENCE, trust_env=False
            )
        )
    desks.until_jobs(0)


@pytest.mark.parametrize(
    ("owner", "stranger"), [("rates-key", "credit:key"), ("rates-key", "old-key"), ("old-key", "credit:key")]
)
def test_no_route_shows_or_deletes_another_keys_things(using, owner, stranger):
    owner, stranger = using(owner), using(stranger)
    job = owner.post("/calibrate", json=market(0.0081), headers=ASYNC).headers["Location"]
    until(lambda: owner.get(job).json()["status"] == "done")
    ids = {"job_id": job.rpartition("/")[2], "model_id": owner.get(f"{job}/result").json()["model_id"]}
    document = app.openapi()
    implied = {"swaptions": {"expiries": [1], "tenors": [2], "vol_type": "normal"}}

    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            if "{" in path:
                reply = stranger.request(method, path.format(**ids), json=implied)
                assert problem(reply) in ((404, "unknown_model"), (404, "unknown_job")), (method, path)
            elif method == "get":
                assert not any(each in stranger.get(path).text for each in ids.values()), path
            else:
                name = operation["requestBody"]["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
                fields = document["components"]["schemas"][name]["properties"]
                warm = market(0.0082) | {"settings": {"warm_start": ids["model_id"]}}
                requests = [warm | ({"later_market": warm["market"]} if "later_market" in fields else {})]
                requests += [{"model_id": ids["model_id"]}] if "model_id" in fields else []
                for request in requests:
                    deals = {"deals": [CAP | {"end": 3}]} if "deals" in fields else {}
                    assert problem(stranger.post(path, json=request | deals)) == (422, "unknown_model"), path

    assert ids["model_id"] in owner.get("/models").text
    assert owner.delete(job).status_code == owner.delete(f"/models/{ids['model_id']}").status_code == 204


def test_two_keys_of_one_name_share_and_equal_models_of_two_names_are_apart(desks, using):
    rates, credit = using("rates-key"), using("credit:key")
    fits = desks.metric("lmm_cache_total", kind="calibration", result="miss")
    [model_id] = {desk.post("/calibrate", json=market(0.0083)).json()["model_id"] for desk in (rates, credit)}
    assert desks.metric("lmm_cache_total", kind="calibration", result="miss") == fits + 2
    assert credit.delete(f"/models/{model_id}").status_code == 204
    assert using("new-rates-key").get(f"/models/{model_id}").status_code == 200


def test_one_keys_flood_does_not_shut_another_out(desks, using):
    with ExitStack() as flood:
        for count in range(1, 5):  # of six places, one is kept for each of the other two names
            flood.enter_context(desks.begin(ENDLESS, Authorization="Bearer rates-key"))
            desks.until_jobs(count, lane="large")
        assert problem(using("rates-key").post("/price", json=ENDLESS)) == (503, "busy")
        with desks.begin(ENDLESS, Authorization="Bearer credit:key"):
            until(lambda: desks.metric("lmm_key_jobs", key="credit", lane="large", state="running") == 1)
        assert using("credit:key").post("/price", json=simulated(4096)).status_code == 200
        assert desks.metric("lmm_key_jobs", key="rates", lane="large", state="waiting") == 3


def test_logs_and_metrics_name_the_key_and_a_named_key_sees_only_its_own(desks, using):
    credit = using("credit:key")
    reply = credit.post("/price", json=simulated(256), headers=ASYNC)

    def lines():
        return [line for line in desks.log() if line.get("request_id") == reply.headers["X-Request-ID"]]

    until(lambda: len(lines()) == 2)
    assert {(line["msg"], line["key"]) for line in lines()} == {("request", "credit"), ("job", "credit")}
    assert desks.metric("lmm_key_requests_total", key="credit", route="/price", status="202") == 1
    assert set(re.findall(r'key="(\w+)"', credit.get("/metrics").text)) == {"credit"}
    assert set(re.findall(r'key="(\w+)"', desks.http.get("/metrics").text)) == {"credit", "rates", "shared"}
    assert "credit:key" not in desks.log_text()


@pytest.mark.parametrize(
    "keys",
    [",", "secret", "desk:", ":secret", "../up:secret", "Desk:secret", "shared:secret", "a:secret,b:secret", "a:old"],
)
def test_named_keys_that_are_unusable_stop_the_start(monkeypatch, keys):
    monkeypatch.setenv("LMM_API_KEYS", "old")
    monkeypatch.setenv("LMM_NAMED_KEYS", keys)
    with pytest.raises(ValidationError, match="LMM_NAMED_KEYS") as refusal:
        Settings()
    assert "secret" not in str(refusal.value)


def test_named_keys_alone_close_the_service(tmp_path):
    with TestClient(create_app(Settings(threads=1, model_dir=tmp_path, named_keys="rates:key"))) as http:
        assert http.get("/models").status_code == 401
        assert http.get("/models", headers={"Authorization": "Bearer key"}).status_code == 200


def test_keys_come_to_share_a_queues_workers_equally():
    queue = make_queues(workers=4, waiting_places=60, key_count=2)[0]
    first = [queue.join("first") for _ in range(20)]
    second = [queue.join("second") for _ in range(20)]
    assert (queue.running("first"), queue.running("second")) == (4, 1)
    for turn in first[:10]:
        queue.leave(turn)
        assert queue.running() == 4
    assert (queue.running("first"), queue.running("second")) == (2, 2)
    assert [turn.is_set() for turn in second[:3]] == [True, True, False]


def test_memory_is_kept_for_each_key_and_goes_first_to_one_that_holds_less():
    budget = MemoryBudget(400 * MB, key_count=2)

    def take(share, megabytes):
        return budget.try_to_take(share, megabytes * MB, (), "")

    flood = [budget.open(key="flood") for _ in range(5)]
    assert [take(share, 100) for share in flood] == [True, True, True, False, False]
    modest = budget.open(key="other")
    assert take(modest, 100)
    budget.close(modest)
    large = budget.open(key="other")
    assert not take(large, 300)
    for share in flood[:2]:
        budget.close(share)
        assert not take(flood[3], 100)
    assert take(large, 300)


def test_one_keys_uploads_leave_room_for_anothers():
    bodies = Bodies(max_bytes=MB, idle_seconds=PATIENCE, key_count=2)

    async def upload():
        yield bytes(MB)

    bodies.hold("flood", 6 * MB)
    with pytest.raises(RefusedError, match="Too many large bodies"):
        asyncio.run(bodies.read("flood", upload(), ""))
    assert len(asyncio.run(bodies.read("other", upload(), ""))) == MB
