"""Asynchronous jobs, on real processes."""

import json
import shutil
import signal
import stat
import threading
import time
from datetime import UTC, datetime, timedelta

import psutil
import pytest
from fastapi.testclient import TestClient

from schemas.jobs import JobProgress, JobStatus
from service.app import create_app
from service.jobs.store import SILENT_SECONDS, JobStore, TakenForLostError, UnknownJobError
from service.settings import Settings
from tests.service.deadlines import reply_under_a_deadline
from tests.support.portfolios import CAP
from tests.support.requests import ENDLESS, FORMULA, market, simulated
from tests.support.server import PATIENCE, ROOT, Server, problem, until

ASYNC = {"Prefer": "respond-async"}
STORED_JOBS = ROOT / "tests/fixtures/jobs"


def submit(http, request, route="/price"):
    reply = http.post(route, json=request, headers=ASYNC)
    assert reply.status_code == 202, reply.text
    assert reply.headers["Location"] == f"/jobs/{reply.json()['job_id']}"
    return reply.headers["Location"]


def until_status(http, job, *statuses):
    return until(lambda: (body := http.get(job).json())["status"] in statuses and body)


def result(http, job):
    until_status(http, job, "done", "failed")
    return http.get(f"{job}/result")


def test_a_job_gives_what_the_plain_call_would(server):
    model_id = server.http.post("/calibrate", json=market(0.0091)).json()["model_id"]
    implied = {"swaptions": {"expiries": [1], "tenors": [2], "vol_type": "normal"}}
    for route, request, status in [
        ("/price", simulated(4096), 200),
        ("/calibrate", market(0.0091), 200),
        (f"/models/{model_id}/implied", implied, 200),
        ("/price", FORMULA | {"deals": [CAP | {"end": 90}]}, 422),
        ("/price", {"deal": []}, 422),
        (f"/models/{'0' * 64}/implied", implied, 404),
    ]:
        job = submit(server.http, request, route)
        later = result(server.http, job)
        plain = server.http.post(route, json=request)
        assert later.status_code == plain.status_code == status
        assert later.headers["Content-Type"] == plain.headers["Content-Type"]
        assert later.json() | {"run": None} == plain.json() | {"run": None}
        assert server.http.get(job).json().get("error") == plain.json().get("detail")


def test_a_job_reports_progress_waits_its_turn_and_can_be_cancelled(server):
    first = submit(server.http, simulated(1 << 27))
    progress = until(lambda: server.http.get(first).json()["progress"].get("paths_done"))
    assert 0 < progress < 1 << 27
    waiting = []
    for count in (2, 3):  # one at a time, or the later could reach the queue first
        waiting.append(submit(server.http, ENDLESS))
        server.until_jobs(count, lane="large")
    until_status(server.http, waiting[0], "queued")
    early = server.http.get(f"{first}/result")
    assert (*problem(early), early.headers["Retry-After"]) == (409, "not_finished", "1")

    refused = server.http.post("/price", json=ENDLESS, headers=ASYNC)
    if refused.status_code == 202:  # on a slow machine its size shows only after it has been accepted
        refused = result(server.http, refused.headers["Location"])
    assert problem(refused) == (503, "busy")

    assert server.http.delete(first).status_code == 204
    until_status(server.http, waiting[0], "running")
    assert [server.http.delete(job).status_code for job in (*waiting, first)] == [204, 204, 404]
    assert problem(server.http.get(first)) == (404, "unknown_job")
    server.until_jobs(0)
    assert not (server.models / first.lstrip("/")).exists()


def test_a_job_has_a_deadline(server):
    with reply_under_a_deadline(server, 202, "/price", ENDLESS, **ASYNC) as reply:
        job = reply.headers["Location"]
    assert problem(result(server.http, job)) == (504, "timeout")


def test_with_a_wait_only_long_work_becomes_a_job(server):
    def post(request, wait):
        return server.http.post("/price", json=request, headers={"Prefer": f"respond-async, wait={wait}"})

    assert post(FORMULA, PATIENCE).json()["total"]["price"] > 0
    assert post({"deals": []}, PATIENCE).status_code == 422
    assert post(FORMULA, "soon").json()["detail"][0]["loc"] == ["header", "prefer"]
    with server.fault("hold_pricing"):
        job = post(FORMULA, 0.1).headers["Location"]
    assert result(server.http, job).status_code == 200


@pytest.mark.slow
def test_jobs_outlive_their_client_and_their_process(server, tmp_path):
    """`server` is a second replica on the same folder."""
    with Server(tmp_path, model_dir=server.models) as doomed:
        with doomed.fault("hold_pricing"), doomed.begin(simulated(4096), **ASYNC) as connection:
            head = connection.recv(4096).decode()
            finished = head.partition("location: ")[2].split()[0]
        answer = result(server.http, finished).content
        assert json.loads(answer)["run"]["paths"] == 4096

        cancelled = submit(doomed.http, ENDLESS)
        assert server.http.delete(cancelled).status_code == 204
        doomed.until_jobs(0)

        unfinished = submit(doomed.http, ENDLESS)
        assert server.http.get(unfinished).json()["status"] in ("queued", "running")
    assert server.http.get(f"{finished}/result").content == answer
    assert server.http.get(unfinished).json()["status"] == "failed"
    assert problem(server.http.get(f"{unfinished}/result")) == (503, "job_lost")


@pytest.mark.slow
def test_a_drain_finishes_its_jobs(server, tmp_path):
    with Server(tmp_path, model_dir=server.models) as draining:
        with draining.fault("hold_pricing"):
            job = submit(draining.http, FORMULA)
            draining.process.send_signal(signal.SIGTERM)
            until(lambda: not draining.http.get("/ready").is_success)
            assert draining.http.get(job).json()["status"] == "running"
        draining.process.wait(PATIENCE)
    assert server.http.get(f"{job}/result").status_code == 200


def test_a_stop_without_a_drain_marks_its_jobs_as_lost_even_during_a_write(tmp_path, monkeypatch):
    is_writing = threading.Event()
    real_update = JobStore.update

    def slow_update(store, job):
        is_writing.set()
        time.sleep(0.3)
        real_update(store, job)

    settings = Settings(threads=1, model_dir=tmp_path, timeout_seconds=1e6)
    with TestClient(create_app(settings)) as http:
        job = submit(http, ENDLESS)
        monkeypatch.setattr(JobStore, "update", slow_update)
        assert is_writing.wait(PATIENCE)
    with TestClient(create_app(settings)) as http:
        assert problem(http.get(f"{job}/result")) == (503, "job_lost")


def test_a_job_that_cannot_be_stored_says_so_unless_its_client_would_wait(tmp_path):
    (tmp_path / "jobs").write_text("a file in the folder's place")
    with TestClient(create_app(Settings(threads=1, model_dir=tmp_path))) as http:
        assert problem(http.post("/price", json=ENDLESS, headers=ASYNC)) == (503, "model_store")
        patient = {"Prefer": "respond-async, wait=0.001"}
        assert http.post("/price", json=simulated(1 << 16), headers=patient).status_code == 200


def test_a_result_is_kept_for_its_time_and_bounded(tmp_path):
    settings = Settings(threads=1, model_dir=tmp_path, job_expiry_seconds=3600, max_result_bytes="2kB")
    with TestClient(create_app(settings)) as http:
        large = result(http, submit(http, FORMULA | {"deals": [CAP] * 20}))
        assert problem(large) == (422, "too_large")
        assert "LMM_MAX_RESULT_BYTES" in large.text
        done = JobStatus.model_validate(until_status(http, submit(http, FORMULA), "done"))
        assert done.expires_at - done.finished_at == timedelta(hours=1)


def test_an_expired_job_is_gone_and_then_swept(tmp_path):
    with TestClient(create_app(Settings(threads=1, model_dir=tmp_path, job_expiry_seconds=0.5))) as http:
        began = time.monotonic()
        job = submit(http, FORMULA)
        until(lambda: http.get(job).status_code == 404)
        assert time.monotonic() - began >= 0.5
        until(lambda: not any((tmp_path / "jobs").iterdir()))


def test_a_sweep_spares_a_job_whose_first_record_comes_while_it_looks(tmp_path, monkeypatch):
    job = JobStatus(
        job_id="0" * 32, route="/price", status="running", progress=JobProgress(), created_at=datetime.now(UTC)
    )
    store = JobStore(tmp_path, expiry_seconds=3600)
    (tmp_path / job.job_id).mkdir()

    def load_a_moment_too_soon(job_id):
        store.update(job)
        raise UnknownJobError(job_id)

    monkeypatch.setattr(store, "load", load_a_moment_too_soon)
    store.sweep()
    assert (tmp_path / job.job_id).exists()


@pytest.fixture
def client(tmp_path, monkeypatch):
    """A service that never sweeps, or it could take a stored job away while a test is still changing it."""
    monkeypatch.setattr(JobStore, "sweep", lambda store: None)
    with TestClient(create_app(Settings(threads=1, model_dir=tmp_path))) as started:
        yield started


@pytest.fixture
def stored_jobs(tmp_path):
    """Jobs that another machine stored in format 1, by their status."""
    shutil.copytree(STORED_JOBS, tmp_path / "jobs")
    records = [json.loads(path.read_text())["job"] for path in STORED_JOBS.glob("*/job.json")]
    return {job["status"]: f"jobs/{job['job_id']}" for job in records}


def test_jobs_of_format_1_still_answer(client, stored_jobs):
    done = stored_jobs["done"]
    assert client.get(f"{done}/result").content == (STORED_JOBS.parent / done / "result").read_bytes()
    assert problem(client.get(f"{stored_jobs['failed']}/result")) == (422, "extra_forbidden")


@pytest.mark.parametrize(("silent_seconds", "status"), [(SILENT_SECONDS / 3, "running"), (SILENT_SECONDS, "failed")])
def test_another_machines_job_is_lost_once_it_falls_silent(client, tmp_path, stored_jobs, silent_seconds, status):
    path = tmp_path / stored_jobs["running"] / "job.json"
    written_at = datetime.now(UTC) - timedelta(seconds=silent_seconds)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"written_at": written_at.isoformat()}))
    assert client.get(stored_jobs["running"]).json()["status"] == status


def fall_silent(folder):
    path = folder / "job.json"
    written_at = datetime.now(UTC) - timedelta(seconds=SILENT_SECONDS + 1)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"written_at": written_at.isoformat()}))


@pytest.fixture
def running_job(tmp_path):
    """A store, and a job in it that has all of its result but has not ended."""
    job = JobStatus(
        job_id="0" * 32, route="/price", status="running", progress=JobProgress(), created_at=datetime.now(UTC)
    )
    store = JobStore(tmp_path, expiry_seconds=3600)
    store.create(job)
    store.append_result(job.job_id, b"{}")
    return store, job


def test_a_job_that_was_taken_for_lost_stays_so_when_its_runner_wakes(tmp_path, running_job):
    store, job = running_job
    fall_silent(tmp_path / job.job_id)
    told = store.load(job.job_id)
    assert told.job.error[0].type == "job_lost"
    with pytest.raises(TakenForLostError):
        store.update(job)
    with pytest.raises(TakenForLostError):
        store.finish(job, "application/json")
    assert store.load(job.job_id) == told
    assert json.loads((tmp_path / job.job_id / "job.json").read_text())["job"]["status"] == "failed"


def test_a_job_that_ends_just_as_it_is_taken_for_lost_stays_done(tmp_path, running_job, monkeypatch):
    store, job = running_job
    fall_silent(tmp_path / job.job_id)

    def finish_between_the_readers_look_and_its_verdict(runner):
        store.finish(job, "application/json")
        return False

    monkeypatch.setattr("service.jobs.store.Runner.has_ended", finish_between_the_readers_look_and_its_verdict)
    assert [store.load(job.job_id).job.status for _ in range(2)] == ["done", "done"]


def test_a_frozen_replica_stops_the_job_that_another_has_failed(server):
    job = submit(server.http, ENDLESS)
    folder = server.models / job.lstrip("/")
    server.process.send_signal(signal.SIGSTOP)
    try:
        until(lambda: psutil.Process(server.process.pid).status() == psutil.STATUS_STOPPED)
        fall_silent(folder)
        assert JobStore(folder.parent, 3600).load(folder.name).job.status == "failed"
    finally:
        server.process.send_signal(signal.SIGCONT)
    server.until_jobs(0)
    assert problem(server.http.get(f"{job}/result")) == (503, "job_lost")


def test_stored_files_are_for_their_owner_alone(tmp_path):
    models = tmp_path / "models"
    with TestClient(create_app(Settings(threads=1, model_dir=models))) as http:
        result(http, submit(http, market(0.0091), "/calibrate"))
    stored = [models, *models.rglob("*")]
    assert {"result", "job.json"} < {path.name for path in stored}
    assert {stat.S_IMODE(path.stat().st_mode) for path in stored} == {0o600, 0o700}

    left_open = [*models.glob("*.json"), models / "jobs"]  # as by an earlier release
    for path in left_open:
        path.chmod(0o755)
    with TestClient(create_app(Settings(threads=1, model_dir=models))):
        until(lambda: not any(path.stat().st_mode & 0o077 for path in left_open))


@pytest.mark.parametrize("name", ["result", "job.json"])
def test_a_damaged_job_is_never_served(client, tmp_path, stored_jobs, name):
    path = tmp_path / stored_jobs["done"] / name
    path.write_bytes(path.read_bytes()[:-20])
    assert problem(client.get(f"{stored_jobs['done']}/result")) == (503, "model_store")
