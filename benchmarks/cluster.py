"""Where a cluster spends its processor time, on two workers of one thread each. Linux only.

python -m benchmarks.cluster [WORKLOAD...]

A small version of each request goes first, so that its modules are loaded and its market's calibration is kept. Use an
idle machine: dask's processes spend a few hundredths of a core even while they wait.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.desk import EXPIRIES, MARKET, RISK, TENORS, random_deals
from benchmarks.serving import answer_text, call, serving

LEAST_ON_WORKERS = 0.85
MOST_OVER_ONE_PROCESS = 1.3
_WORKERS = 2
_PATIENCE_SECONDS = 120


class Workload(NamedTuple):
    """A request, and whether the targets apply to it."""

    route: str
    request: dict[str, Any]
    has_targets: bool = True
    accept: str = "application/json"


def daily_moves(days: int) -> list[dict[str, Any]]:
    """Scenarios that move every quote of the curve and of the vols, mostly together."""
    chance = random.Random(0)

    def moves(count: int, size: float) -> list[float]:
        level = chance.gauss(0, size)
        return [level + chance.gauss(0, size / 5) for _ in range(count)]

    curve_quotes, vol_quotes = len(MARKET["curve"]["quotes"]), len(EXPIRIES) * len(TENORS)
    return [{"curve_quotes": moves(curve_quotes, 6e-4), "vol_quotes": moves(vol_quotes, 1e-4)} for _ in range(days)]


def workloads() -> dict[str, Workload]:
    """The requests, by name."""
    swaps = random_deals("swap", 2000, 700, [2, 5, 7, 10, 15, 20])
    swaptions = random_deals("swaption", 200, 3650, [1, 2, 5, 7, 10, 15])
    bermudans = random_deals("bermudan_swaption", 30, 1500, [5, 7, 10, 15, 20])
    book = {"market": MARKET, "simulation": {"paths": 16384}}
    credit = {"every": "3M", "counterparty": {"hazard_rate": 0.02, "recovery": 0.4}}
    at_risk = {"scenarios": daily_moves(250), "scenarios_for": "total", "value_at_risk": [0.99]}
    table = {"every": "1Y", "bonds": ["5Y"], "zero_rates": ["1Y", "10Y"], "simulation": {"paths": 32768}}
    return {
        "value-at-risk": Workload("/price", book | at_risk | {"deals": swaps + swaptions + bermudans[:20]}),
        "exposure": Workload("/exposure", book | credit | {"deals": swaps[:1000] + bermudans}),
        "greeks": Workload("/price", book | RISK | {"deals": swaptions + bermudans}),
        "cva-greeks": Workload("/exposure", book | credit | RISK | {"deals": swaps[:50] + bermudans[:2]}, False),
        "csv-paths": Workload("/paths", book | table, False, "text/csv"),
    }


@contextmanager
def _dask(folder: str, program: str, *arguments: str) -> Iterator[int]:
    loopback = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": folder, "DASK_LOGGING__DISTRIBUTED": "error"}
    command = [sys.executable, "-m", f"distributed.cli.{program}", *loopback, *arguments]
    with subprocess.Popen(command, env=environment) as process:
        try:
            yield process.pid
        finally:
            process.kill()


@contextmanager
def clustered() -> Iterator[tuple[str, list[int]]]:
    """Runs a service on a cluster. Gives its URL, and the process ids of it, the scheduler and the workers."""
    give_up_at = time.monotonic() + _PATIENCE_SECONDS

    def pause() -> None:
        if time.monotonic() > give_up_at:
            sys.exit("The cluster did not start.")
        time.sleep(0.2)

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        card = Path(folder, "scheduler.json")
        scheduler = stack.enter_context(_dask(folder, "dask_scheduler", "--port=0", f"--scheduler-file={card}"))
        while not (card.exists() and card.read_text().endswith("}")):
            pause()
        address = json.loads(card.read_text())["address"]
        options = address, "--no-nanny", "--nthreads=1", "--preload=service.cluster_task"
        workers = [stack.enter_context(_dask(folder, "dask_worker", *options)) for _ in range(_WORKERS)]
        url, service = stack.enter_context(serving(LMM_DASK_SCHEDULER=address, LMM_LOG_LEVEL="error"))
        while call(f"{url}/health")["cluster_workers"] < _WORKERS:
            pause()
        yield url, [service, scheduler, *workers]


def processor_seconds(url: str, workload: Workload, pids: Sequence[int]) -> list[float]:
    """Returns the processor time that each of the processes spends while the request is answered."""

    def spent() -> list[float]:
        return [sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids]

    body = json.dumps(workload.request).encode()
    small = workload.request | {"simulation": {"paths": 256}}
    if "scenarios" in small:
        small["scenarios"] = small["scenarios"][:8]
    if "every" in small:
        small["every"] = "5Y"
    answer_text(url + workload.route, json.dumps(small).encode(), workload.accept)
    before = spent()
    answer = answer_text(url + workload.route, body, workload.accept)
    after = spent()
    if b'"cluster_unavailable"' in answer:
        sys.exit("The cluster gave the work back.")
    return [end - start for start, end in zip(before, after, strict=True)]


def main(names: Sequence[str] = ()) -> bool:
    """Prints the table, and tells whether the targets were met."""
    print("| request | one process | service | scheduler | workers | on the workers | in all, over one process |")
    print("|---" * 7 + "|")
    missed = []
    with serving() as (alone_url, alone_pid), clustered() as (url, pids):
        for name, workload in workloads().items():
            if names and name not in names:
                continue
            [alone] = processor_seconds(alone_url, workload, [alone_pid])
            service, scheduler, *workers = seconds = processor_seconds(url, workload, pids)
            share, ratio = sum(workers) / sum(seconds), sum(seconds) / alone
            times = " | ".join(f"{each:.2f}" for each in (alone, service, scheduler, sum(workers)))
            print(f"| {name} | {times} | {share:.0%} | {ratio:.2f} |", flush=True)
            if workload.has_targets and (share <= LEAST_ON_WORKERS or ratio >= MOST_OVER_ONE_PROCESS):
                missed.append(name)
    if missed:
        print(f"\nThese missed a target: {', '.join(missed)}")
    return not missed


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:]) else 1)
