import json
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import engine
from service.app import REQUEST_WORKERS
from service.settings import usable_cores
from tests.support.portfolios import CAP, SWAPTION, document

EXAMPLES = Path(__file__).parents[2] / "examples"
CALIBRATION = json.loads((EXAMPLES / "calibrate-caplets.json").read_text())
MATRIX = json.loads((EXAMPLES / "calibrate-matrix.json").read_text())


def test_a_model_prices_alike_by_market_document_and_id(client, model_dir):
    fitted = client.post("/calibrate", json=CALIBRATION).json()
    url = f"/models/{fitted['model_id']}"
    assert client.get(url).json() == fitted["model"]
    assert [path.name for path in model_dir.iterdir()] == [f"{fitted['model_id']}.json"]
    sources = [CALIBRATION, {"model": fitted["model"]}, {"model_id": fitted["model_id"]}]
    results = [client.post("/price", json=source | {"deals": [CAP, SWAPTION]}).json()["results"] for source in sources]
    assert results[0] == results[1] == results[2]
    assert [client.delete(url).status_code, client.delete(url).status_code, client.get(url).status_code] == [
        204,
        404,
        404,
    ]


def test_a_damaged_model_is_said_and_restored(client, model_dir):
    model_id = client.post("/calibrate", json=CALIBRATION).json()["model_id"]
    path = model_dir / f"{model_id}.json"
    path.write_text(path.read_text().replace("0.031", "0.032"))
    assert "damaged" in client.get(f"/models/{model_id}").json()["detail"][0]["msg"]
    client.post("/calibrate", json=CALIBRATION)
    assert client.delete(f"/models/{model_id}").status_code == 204


def test_a_failed_write_leaves_nothing_behind(client, model_dir, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    reply = client.post("/calibrate", json=CALIBRATION)
    assert (reply.status_code, list(model_dir.iterdir())) == (503, [])
    assert "No space" in reply.text


def test_an_id_never_names_another_file(client, model_dir):
    (model_dir.parent / "other.json").write_text(json.dumps(document()))
    reply = client.post("/price", json={"model_id": "../other", "deals": [CAP]})
    assert (reply.status_code, reply.json()["detail"][0]["loc"]) == (422, ["body", "model_id"])


def test_health_answers_while_every_worker_is_busy(client, monkeypatch):
    all_busy, release, real = threading.Barrier(REQUEST_WORKERS + 1), threading.Event(), engine.price

    def held(*arguments):
        all_busy.wait(30)
        assert release.wait(30)
        return real(*arguments)

    monkeypatch.setattr(engine, "price", held)
    with ThreadPoolExecutor(REQUEST_WORKERS) as callers:
        body = {"model": document(), "deals": [CAP]}
        replies = [callers.submit(client.post, "/price", json=body) for _ in range(REQUEST_WORKERS)]
        all_busy.wait(30)
        health = client.get("/health").json()
        release.set()
    assert (health["status"], health["threads"]) == ("ok", 2)
    assert health["backend"] == "cuda" or health["unavailable_backends"]["cuda"]
    assert {reply.result().json()["run"]["backend"] for reply in replies} == {health["backend"]}


def test_a_stored_model_starts_the_next_fit(client):
    cold = client.post("/calibrate", json=MATRIX).json()
    warm = MATRIX | {"settings": {"warm_start": cold["model_id"]}}
    assert client.post("/calibrate", json=warm).json()["fit"]["iterations"] < cold["fit"]["iterations"]
    summary = client.post("/price", json=warm | {"deals": [CAP]}).json()["fit"]
    assert summary["iterations"] < cold["fit"]["iterations"]
    assert set(summary["swaptions"]) == {"rms_error", "max_error"}
    unknown = client.post("/calibrate", json=MATRIX | {"settings": {"warm_start": "0" * 64}})
    assert (unknown.status_code, unknown.json()["detail"][0]["loc"]) == (422, ["body", "settings", "warm_start"])


@pytest.mark.parametrize("route", ["/calibrate", "/price", "/models/{model_id}/implied"])
def test_openapi_examples_run_without_warnings(client, route):
    examples = client.get("/openapi.json").json()["paths"][route]["post"]["requestBody"]["content"]["application/json"][
        "examples"
    ]
    assert examples
    url = route.format(model_id=client.post("/calibrate", json=MATRIX).json()["model_id"])
    for example in examples.values():
        assert client.post(url, json=example["value"]).json()["warnings"] == []


def test_openapi_describes_every_field(client):
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    assert {"PriceRequest", "Swaption", "ImpliedVol"} <= set(schemas)
    for name, schema in schemas.items():
        assert [field for field, entry in schema["properties"].items() if "description" not in entry] == [], name


def test_a_cpu_quota_limits_the_default_threads(tmp_path):
    quota = tmp_path / "cpu.max"
    unlimited = usable_cores(quota)
    quota.write_text("max 100000")
    assert usable_cores(quota) == unlimited
    quota.write_text("50000 100000")
    assert usable_cores(quota) == 1
