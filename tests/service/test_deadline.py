"""Refusing work that cannot meet its deadline, and only that."""

import time

import pytest

from engine.watch import Watcher, watching
from service.jobs.deadline import Deadline, Forecast, Reading
from tests.support.portfolios import SWAPTION, price
from tests.support.requests import ENDLESS
from tests.support.server import problem, until


def refused_at(seconds, parts, deadline, cores=4):
    """The time at which a run is refused, if it is. `seconds(part)` gives the wall, own and helpers' time of each."""
    forecast = Forecast()
    now = own = helpers = 0.0
    for part in range(parts):
        now, own, helpers = (total + more for total, more in zip((now, own, helpers), seconds(part), strict=True))
        forecast.add(Reading(part + 1, now, own, helpers), cores)
        if forecast.rules_out(parts - part - 1, deadline - now):
            return now
    assert now <= deadline
    return None


@pytest.mark.parametrize("cost", [(0.1, 0.0, 0.4), (0.1, 0.1, 0.0)], ids=["on every core", "on its own thread"])
def test_hopeless_work_is_refused_within_seconds_and_work_that_just_fits_is_not(cost):
    assert refused_at(lambda _: cost, 12_000, deadline=600) < 3
    assert refused_at(lambda _: cost, 5_990, deadline=600) is None


@pytest.mark.parametrize(
    "early",
    [
        lambda part: (5.0, 0.0, 0.4) if part < 50 else None,
        lambda part: (3.0, 0.001, 0.4) if part % 30 == 0 else None,
        lambda part: (8.0, 8.0, 0.0) if part < 3 else None,
        lambda part: (0.14, 0.0, 0.56) if part < 2500 else None,
    ],
    ids=["a busy machine", "a slow reader", "a slow start", "shared caches"],
)
def test_work_that_is_held_up_but_ends_in_time_is_not_refused(early):
    assert refused_at(lambda part: early(part) or (0.1, 0.0, 0.4), 3_000, deadline=600) is None


def test_parts_that_end_in_batches_are_not_taken_for_slow_ones():
    assert refused_at(lambda part: (0.0, 0.0, 0.0) if part % 64 else (3.0, 0.0, 12.0), 64 * 199, deadline=600) is None


@pytest.mark.parametrize("target", [1e-6, 1e-13])
def test_a_target_error_foretells_no_more_paths_than_it_takes_and_a_hopeless_one_all_of_them(target):
    foretold = {}
    watcher = Watcher()
    watcher.keep_pace = lambda pace: foretold.update({pace.total: pace.total * (1 + pace.times)})
    with watching(watcher):
        taken = price([SWAPTION], paths=1 << 17, target_std_error=target).run.paths
    assert max(foretold.values()) <= taken
    assert (foretold[8192] == 1 << 17) == (target == 1e-13)


def test_a_job_is_not_told_to_become_one():
    job = Deadline(time.monotonic(), 600, "LMM_JOB_TIMEOUT_SECONDS", job_seconds=None)
    assert "respond-async" not in job.early_refusal(1000).msg


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"Prefer": "respond-async"}])
def test_an_hours_work_is_refused_long_before_its_deadline(server, more):
    request = ENDLESS | {"simulation": ENDLESS["simulation"] | {"backend": "numpy"}}
    reply = server.http.post("/price", json=request, headers={"X-Timeout-Seconds": "600"} | more)
    if more:
        job = reply.headers["Location"]
        until(lambda: server.http.get(job).json()["status"] == "failed", pause_seconds=0.2)
        reply = server.http.get(f"{job}/result")
    assert problem(reply) == (504, "timeout")
    assert "stopped early. Use fewer paths" in reply.text
    assert ("send it as a job" in reply.text) == (not more)
