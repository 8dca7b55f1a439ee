import json
import logging
import os
import signal
import sys
import time
import uuid
from contextlib import ExitStack, closing
from functools import partial

import pytest
from distributed import Client

from engine import Runtime
from engine.watch import Watcher, checkpoint, watcher, watching
from schemas.base import InputError
from service.cluster_task import GPUS_METRIC, RELEASE_METRIC, STALL_METRIC
from service.core.logs import start_logging
from service.core.release import release
from service.jobs.cluster import DaskCluster
from service.jobs.cluster_workers import Roster
from tests.support.currencies import two_currencies
from tests.support.portfolios import SWAPTION, document
from tests.support.requests import ENDLESS, simulated
from tests.support.server import Server, end, spawn, until

LONG = simulated(1 << 20, steps_per_period=8)
LARGE_PLAN = {
    "model": document(index={"tenor": "3M"}, curve={"type": "flat", "rate": 0.03}, horizon=30, vol=0.1),
    "deals": [SWAPTION | {"expiry": 25, "tenor": 5}],
    "simulation": {"paths": 1 << 16},
}

GREEKS = simulated(8192) | {"greeks": ["delta", "vega", "gamma"]}
CALLABLE = {
    "model": document(),
    "deals": [
        {"type": "bermudan_swaption", "side": "payer", "start": 3, "end": 5, "strike": 0.045, "upper_bound": True}
    ],
    "simulation": {"paths": 4096, "dual_paths": 64, "dual_inner_paths": 64},
}
QUANTO = {"currency": "EUR", "pay_currency": "USD", "strike": 0.02, "start": 1, "end": 3}
CURRENCIES = {
    "model": two_currencies(),
    "deals": [QUANTO | {"type": "bermudan_swaption", "side": "payer"}, QUANTO | {"type": "cap"}],
    "greeks": ["delta", "vega", "gamma", "theta"],
    "simulation": {"paths": 8192},
}
EXPOSURE = {
    "model": document(),
    "deals": [SWAPTION, {"type": "zero_bond", "maturity": 4, "notional": -0.01}],
    "counterparty": {"hazard_rate": 0.02, "recovery": 0.4},
    "simulation": {"paths": 4096},
}
PATHS = {"model": document(), "bonds": ["1Y"], "simulation": {"paths": 2000}}
SCENARIOS = simulated(2048) | {"scenarios": [{"rate_shift": 0.001 * k} for k in range(4)]}


@pytest.fixture
def cluster(tmp_path):
    """A service, a view of its scheduler, the scheduler's process, and its two workers' by name."""
    with ExitStack() as stack:

        def start(name, program, *arguments):
            loopback = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
            process = spawn(tmp_path / name, program, *loopback, *arguments, DASK_TEMPORARY_DIRECTORY=str(tmp_path))
            stack.callback(end, process)
            return process

        card = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "distributed.cli.dask_scheduler", "--port=0", f"--scheduler-file={card}")
        until(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        workers = {
            name: start(
                name,
                "distributed.cli.dask_worker",
                address,
                "--no-nanny",
                "--nthreads=1",
                *(["--preload=service.cluster_task"] if name == "one" else []),
                f"--name={name}",
            )
            for name in ("one", "two")
        }
        service = stack.enter_context(Server(tmp_path, dask_scheduler=address))
        view = stack.enter_context(Client(address, set_as_default=False))
        until(lambda: service.http.get("/health").json()["cluster_workers"] == 2)
        yield service, view, scheduler, workers


def outcome(answer):
    return answer["results"], answer["total"], answer["run"]["backend"], [each["type"] for each in answer["warnings"]]


def process_id(item, runtime, backend):
    """A task for the workers."""
    watcher().limit("periods", item, ("deals",))
    if item == 13:
        raise InputError(("deals", item), "Unlucky.")
    while item == 14:
        time.sleep(0.02)
        checkpoint()
    return item, os.getpid()


class AtMostTwentyPeriods(Watcher):
    def limit(self, size, value, loc):
        if value > 20:
            raise InputError(loc, "Too many.", "too_large")


class Book:
    """Gets a new mark each time that it is unpickled."""

    def __init__(self, content):
        self.content, self.mark = content, uuid.uuid4()

    def __reduce__(self):
        return Book, (self.content,)


def mark_of(book, item, runtime, backend):
    return os.getpid(), book.mark


def check_a_book_is_unpickled_once_a_worker(view, runtime, backend):
    for size in (10, 1 << 20):
        marks = set(runtime.map(partial(mark_of, Book(bytes(size))), range(40), backend))
        assert len(marks) == len(dict(marks)) == 2
    until(lambda: not any(view.run(lambda: len(sys.modules["service.cluster_task"]._opened)).values()))


def a_megabyte(item, runtime, backend):
    return bytes(1_000_000)


class Reservations(Watcher):
    held_bytes = 0

    def reserve(self, size_bytes, loc, cure):
        self.held_bytes += size_bytes

    def release(self, size_bytes):
        self.held_bytes -= size_bytes


def check_waiting_results_are_counted(runtime, backend):
    with watching(memory := Reservations()):
        results = runtime.map(a_megabyte, range(20), backend)
        next(results)
        assert memory.held_bytes == pytest.approx(5e6, rel=0.01)  # two for each worker, and one more
        assert len(list(results)) == 19
    assert memory.held_bytes == 0


def check_tasks_run_on_the_workers(view, workers):
    with closing(DaskCluster(view.scheduler.address)) as dask, closing(Runtime(1, dask)) as runtime:
        until(lambda: dask.workers == 2)
        backend = runtime.backend("numpy")
        items, processes = zip(*runtime.map(process_id, range(12), backend), strict=True)
        assert items == tuple(range(12))
        assert set(processes) == {worker.pid for worker in workers.values()}
        check_a_book_is_unpickled_once_a_worker(view, runtime, backend)
        check_waiting_results_are_counted(runtime, backend)
        with watching(AtMostTwentyPeriods()), pytest.raises(InputError, match="Too many"):
            list(runtime.map(process_id, [1, 21], backend))
        with pytest.raises(InputError, match=r"deals\.13: Unlucky"):
            list(runtime.map(process_id, [13, 14], backend))
        until(lambda: not any(view.run(lambda dask_worker: len(dask_worker.active_threads)).values()))


@pytest.mark.slow
def test_a_cluster_gives_the_bits_of_one_process_whatever_dies(cluster, server):
    service, view, scheduler, workers = cluster

    def alone(request):
        return outcome(server.http.post("/price", json=request).json())

    def tasks():
        return view.run_on_scheduler(
            lambda dask_scheduler: {w.name: len(w.processing) for w in dask_scheduler.workers.values()}
        )

    def counted_workers():
        return service.http.get("/health").json()["cluster_workers"]

    def signalling(name, number, request):
        events = service.events(request)
        until(lambda: next(events)[0] == "progress")
        until(lambda: tasks()[name])
        workers[name].send_signal(number)
        *_, (_, answer) = events
        return outcome(answer)

    assert outcome(service.http.post("/price", json=LARGE_PLAN).json()) == alone(LARGE_PLAN)
    # Each worker has made its copy of the plan, and then simulated some of the paths.
    assert min(view.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2
    for request in (
        CALLABLE,
        GREEKS,
        CURRENCIES,
        simulated(20_001, backend="numpy"),
        simulated(1 << 16, target_std_error=1e-6),
    ):
        assert outcome(service.http.post("/price", json=request).json()) == alone(request)
    check_tasks_run_on_the_workers(view, workers)
    for route, request in (("/exposure", EXPOSURE), ("/paths", PATHS), ("/price", SCENARIOS)):
        spread, single = (host.http.post(route, json=request).raise_for_status().json() for host in (service, server))
        assert spread | {"run": None} == single | {"run": None}

    assert not view.run_on_scheduler(lambda: {"engine", "schemas", "service"} & set(sys.modules))

    def claim_release(name, dask_worker):
        dask_worker.metrics["lmm_release"] = lambda _: name

    view.run(claim_release, "0.3.0+another")
    until(lambda: service.http.get("/health").json().get("cluster_other_releases") == 2)
    [warning] = service.http.post("/price", json=simulated(4096)).json()["warnings"]
    assert warning["type"] == "cluster_unavailable" and "0.3.0+another" in warning["msg"]
    view.run(claim_release, release())
    until(lambda: counted_workers() == 2)

    with service.begin(ENDLESS):
        until(lambda: any(tasks().values()))
    service.until_jobs(0)
    until(lambda: not any(tasks().values()))

    expected = alone(LONG)
    assert signalling("one", signal.SIGSTOP, LONG) == expected  # within the tests' patience, not dask's five minutes
    assert counted_workers() == 1
    workers["one"].send_signal(signal.SIGCONT)
    until(lambda: counted_workers() == 2)
    assert signalling("one", signal.SIGKILL, LONG) == expected
    assert signalling("two", signal.SIGKILL, LONG) == (*expected[:3], ["cluster_unavailable"])

    view.close()
    end(scheduler)
    small = simulated(4096)
    assert outcome(service.http.post("/price", json=small).json()) == (*alone(small)[:3], ["cluster_unavailable"])
    assert counted_workers() == 0
    assert any(line["logger"] == "lmm.cluster" and line["level"] == "warning" for line in service.log())


def test_only_workers_that_beat_and_make_progress_are_counted():
    def worker(last_seen, status="running", **metrics):
        return {"last_seen": last_seen, "status": status, "nthreads": 4, "metrics": {RELEASE_METRIC: "ours"} | metrics}

    roster = Roster("ours")
    for second in range(10):
        listed = {
            "sound": worker(second),
            "with GPUs": worker(second, **{GPUS_METRIC: 2, STALL_METRIC: 1.0}),
            "frozen": worker(0),
            "stuck": worker(second, **{STALL_METRIC: 10.0 * second}),
            "paused": worker(second, "paused"),
            "later": worker(second, **{RELEASE_METRIC: "theirs"}),
            "earlier": worker(second) | {"metrics": {}},
        }
        roster.update(listed, 1000.0 + second)
        if second == 1:
            assert list(roster.slots("auto")) == ["sound", "with GPUs", "frozen", "stuck"]
    assert roster.slots("auto") == {"sound": 4, "with GPUs": 4}
    assert roster.slots("cuda") == {"with GPUs": 2}
    assert roster.strangers() == {"later": "theirs", "earlier": None}
    roster.update(listed, 1020.0)  # the scheduler was itself too busy to note any heartbeat
    assert list(roster.slots("auto")) == ["sound", "with GPUs"]


def test_a_release_is_named_by_its_source_and_not_by_its_place_or_line_ends(tmp_path):
    def named(folder, kernel):
        (tmp_path / folder / "engine/kernel").mkdir(parents=True)
        (tmp_path / folder / "engine/kernel/step.h").write_bytes(kernel)
        return release(tmp_path / folder)

    assert named("here", b"a\nb") == named("there", b"a\r\nb") != named("changed", b"a\nc")


def test_dask_logs_in_json_too(capsys):
    start_logging("info")
    logging.getLogger("distributed.client").error("two\nlines")
    assert json.loads(capsys.readouterr().err)["msg"] == "two\nlines"
