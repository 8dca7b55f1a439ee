"""2,000 mixed requests from 50 clients, against a fresh service on loopback. Fails if a target is missed."""

import http.client
import json
import multiprocessing
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import engine
from benchmarks.serving import call, serving
from benchmarks.workload import cap_request
from schemas.calibration import CalibrateRequest
from schemas.pricing import PriceRequest

REQUESTS = 2000
CLIENTS = 50
ROUNDS = 4
MARKETS = 48  # more than the service remembers
MAX_SECONDS = 600

EXAMPLES = Path(__file__).parents[1] / "examples"
CAP = {"type": "cap", "start": 1, "end": 9, "strike": 0.04}
SWAPTION = {"type": "swaption", "side": "payer", "expiry": 2, "tenor": 5, "strike": 0.04}


class Case(NamedTuple):
    """A request, and the status and fields that its right answer has."""

    route: str
    body: bytes
    status: int
    expected: dict[str, Any]


def calibration(number: int) -> dict[str, Any]:
    """Makes a request to calibrate, whose market differs for each number."""
    request = json.loads((EXAMPLES / "calibrate-matrix.json").read_text())
    request["market"]["curve"]["rates"][0] += number * 1e-5
    return request


def priced(request: dict[str, Any], model: Any = None) -> Case:
    """Makes the case of a request to price. Its right answer is the engine's, in this process."""
    answer = engine.price(PriceRequest.model_validate(request), model=model)
    expected = answer.model_dump(mode="json", exclude_none=True, include={"results", "total"})
    return Case("/price", json.dumps(request).encode(), 200, expected)


def mix() -> tuple[list[Case], Case]:
    """Returns the requests in the order in which they are sent, and the closed-form one among them."""
    fits = [engine.calibrate(CalibrateRequest.model_validate(calibration(k))) for k in range(MARKETS)]
    stored = {"model_id": fits[0].model_id}
    model = fits[0].model
    formula = priced(stored | {"deals": [CAP]}, model)
    few_paths = {"deals": [SWAPTION], "simulation": {"paths": 8192}}
    shares = [
        (49, [formula]),
        (20, [priced(stored | few_paths, model)]),
        (10, [priced(calibration(k) | few_paths) for k in range(MARKETS)]),
        (
            10,
            [
                Case("/calibrate", json.dumps(calibration(k)).encode(), 200, {"model_id": fit.model_id})
                for k, fit in enumerate(fits)
            ],
        ),
        (5, [Case("/price", json.dumps(stored | {"deals": [CAP | {"strike": 4}]}).encode(), 422, {})]),
        (3, [priced(stored | {"deals": [CAP] * 200}, model)]),
        (2.5, [priced(json.loads(cap_request(paths=65536)))]),
        (0.5, [priced(json.loads(cap_request(paths=1 << 20)))]),
    ]
    chance = random.Random(0)
    cases = [chance.choice(kind) for share, kind in shares for _ in range(int(share * REQUESTS / 100))]
    chance.shuffle(cases)
    return cases, formula


def connect(url: str) -> closing[http.client.HTTPConnection]:
    """Opens a connection that several requests can share."""
    return closing(http.client.HTTPConnection(url.removeprefix("http://"), timeout=MAX_SECONDS))


def send(connection: http.client.HTTPConnection, case: Case) -> tuple[str, float]:
    """Sends a case, and returns "right", "wrong" or "503", and the milliseconds taken."""
    began = time.perf_counter()
    connection.request("POST", case.route, case.body, {"Content-Type": "application/json"})
    reply = connection.getresponse()
    content = reply.read()
    taken = 1000 * (time.perf_counter() - began)
    if reply.status == 503 and reply.headers["Retry-After"]:
        return "503", taken
    answer = json.loads(content)
    right = reply.status == case.status and all(answer[name] == value for name, value in case.expected.items())
    return "right" if right else "wrong", taken


def watch_health(url: str, parent: Connection) -> None:
    """Times `/health` until told to stop, in a process of its own so that the clients' threads add nothing."""
    times = []
    give_up = time.monotonic() + MAX_SECONDS
    parent.send(None)
    with connect(url) as connection:
        while not parent.poll(0.01) and time.monotonic() < give_up:
            began = time.perf_counter()
            connection.request("GET", "/health")
            assert json.load(connection.getresponse())["status"] == "ok"
            times.append(1000 * (time.perf_counter() - began))
    parent.send(times)


def main() -> None:
    """Prints the latencies and the memory under load, and exits with the targets that were missed."""
    threadpool_limits(1, "blas")  # as the service does, so that the bits agree
    cases, formula = mix()
    with serving(LMM_TIMEOUT_SECONDS=str(MAX_SECONDS // 10)) as (url, pid):
        call(f"{url}/calibrate", json.dumps(calibration(0)).encode())
        with connect(url) as connection:
            alone = [send(connection, formula) for _ in range(500)]

        def one(case: Case) -> tuple[str, float]:
            with connect(url) as connection:
                return send(connection, case)

        ours, theirs = multiprocessing.Pipe()
        watcher = multiprocessing.get_context("spawn").Process(target=watch_health, args=(url, theirs), daemon=True)
        watcher.start()
        ours.recv()
        outcomes = []
        megabytes = []
        began = time.perf_counter()
        with ThreadPoolExecutor(CLIENTS) as clients:
            for outcome in clients.map(one, cases, timeout=MAX_SECONDS):
                outcomes.append(outcome)
                if len(outcomes) % (REQUESTS // ROUNDS) == 0:
                    megabytes.append(psutil.Process(pid).memory_info().rss / 1e6)
        seconds = time.perf_counter() - began
        ours.send(None)
        health = np.percentile(ours.recv(), [50, 99])

    verdicts = Counter(verdict for verdict, _ in outcomes)
    idle = np.percentile([taken for _, taken in alone], [50, 99])
    busy = np.percentile([taken for case, (_, taken) in zip(cases, outcomes, strict=True) if case is formula], [50, 99])
    rows = {
        f"{len(cases):,} requests from {CLIENTS} clients": f"{seconds:.1f} s",
        "right answers, 503s, wrong answers": f"{verdicts['right']:,}, {verdicts['503']:,}, {verdicts['wrong']:,}",
        "`/health` meanwhile: median, 99th percentile": f"{health[0]:.1f} ms, {health[1]:.1f} ms",
        "a closed-form price by `model_id` meanwhile": f"{busy[0]:.0f} ms, {busy[1]:.0f} ms",
        "the same on an idle service": f"{idle[0]:.1f} ms, {idle[1]:.1f} ms",
        f"resident memory after each {REQUESTS // ROUNDS} requests": ", ".join(f"{size:.0f} MB" for size in megabytes),
    }
    print("| measure | result |\n|---|---|", *(f"| {name} | {value} |" for name, value in rows.items()), sep="\n")
    targets = {
        "every answer is right or a 503": not verdicts["wrong"] and all(verdict == "right" for verdict, _ in alone),
        "/health under 50 ms": health[1] < 50,
        "a closed-form price under 5 ms": idle[0] < 5,
        "memory within 10% over the second half": megabytes[-1] < 1.1 * megabytes[ROUNDS // 2 - 1],
    }
    if missed := [name for name, met in targets.items() if not met]:
        sys.exit(f"Missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
