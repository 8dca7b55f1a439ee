"""The budget of memory: its rules, and requests that meet them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
from fastapi.testclient import TestClient

from engine.pricing.price import price_to_write
from engine.watch import reserving
from schemas.base import InputError
from service.admission.memory import MemoryBudget
from service.app import create_app
from service.core.machine import spare_memory_bytes
from service.errors import RefusedError
from service.settings import Settings
from tests.support.portfolios import CAP, document
from tests.support.requests import FORMULA
from tests.support.server import PATIENCE, problem, until

MB = 1_000_000


def take(budget, share, megabytes):
    return budget.try_to_take(share, megabytes * MB, ("deals",), "Ask for less.")


def test_what_cannot_fit_alone_is_too_large():
    budget = MemoryBudget(100 * MB)
    share = budget.open()
    assert take(budget, share, 60)
    with pytest.raises(InputError, match=r"120 MB.*100 MB \(LMM_MAX_MEMORY_BYTES\). Ask for less"):
        take(budget, share, 60)
    budget.give_back(share, 60 * MB)
    assert take(budget, share, 100)


def test_a_large_request_waits_for_another_and_a_small_one_never_does():
    budget = MemoryBudget(100 * MB)
    first, second, small = budget.open(), budget.open(), budget.open()
    assert [take(budget, first, 100), take(budget, second, 50), take(budget, small, 5)] == [True, False, True]
    budget.close(first)
    budget.give_back(first, 100 * MB)  # as a generator does that is closed late
    assert take(budget, second, 50)
    assert budget.held_bytes == 55 * MB


def test_of_two_that_wait_for_each_other_the_younger_gives_way():
    budget = MemoryBudget(100 * MB)
    older, younger = budget.open(), budget.open()
    assert take(budget, older, 40)
    assert take(budget, younger, 40)
    assert not take(budget, younger, 40)
    assert not take(budget, older, 40)
    with pytest.raises(RefusedError, match="Other requests hold the memory"):
        take(budget, younger, 40)
    budget.close(younger)
    assert take(budget, older, 40)


def test_a_request_does_not_wait_for_one_that_waits_for_its_result():
    budget = MemoryBudget(100 * MB)
    calibrating, follower = budget.open(), budget.open(40 * MB)
    follower.waits_for_another = True
    with pytest.raises(RefusedError):
        take(budget, calibrating, 80)


def test_downloads_leave_half_of_the_memory_to_other_work():
    budget = MemoryBudget(100 * MB)
    downloads = [budget.open(is_download=True) for _ in range(4)]
    assert [take(budget, download, 20) for download in downloads] == [True, True, False, False]
    assert take(budget, budget.open(), 55)


def test_a_containers_limit_sets_the_default(tmp_path):
    unlimited = spare_memory_bytes(tmp_path)
    (tmp_path / "memory.max").write_text("max\n")
    assert spare_memory_bytes(tmp_path) == pytest.approx(unlimited, rel=0.05)
    (tmp_path / "memory.max").write_text(f"{unlimited // 2}\n")
    assert spare_memory_bytes(tmp_path) < unlimited // 2


@pytest.fixture(scope="module")
def tight(tmp_path_factory):
    settings = Settings(threads=1, workers=2, model_dir=tmp_path_factory.mktemp("tight"), max_memory_bytes="50MB")
    with TestClient(create_app(settings)) as started:
        yield started


def metric(client, name, state):
    """Sums over the queues, since the machine's speed decides which of them a request is in."""
    lines = client.get("/metrics").text.splitlines()
    values = [float(line.split()[-1]) for line in lines if line.startswith(name) and f'state="{state}"' in line]
    assert values
    return sum(values)


LONG = document(index={"tenor": "3M"}, curve={"type": "flat", "rate": 0.03}, horizon=50, vol=0.1)


@pytest.mark.parametrize(
    ("changes", "loc"),
    [
        ({"model": LONG | {"factors": 100}}, ["model", "factors"]),
        ({"model": LONG, "deals": [CAP | {"end": 50}] * 300}, ["deals"]),
        ({"model": LONG, "deals": [CAP] * 300, "greeks": ["delta", "vega"]}, ["greeks"]),
        ({"deals": [CAP | {"id": "x" * 250}] * 10_000}, []),
    ],
    ids=["the model", "the periods", "the answer", "the body"],
)
def test_a_refusal_names_what_needs_the_memory_and_frees_all_of_it(tight, changes, loc):
    reply = tight.post("/price", json=FORMULA | changes)
    assert problem(reply) == (422, "too_large")
    assert reply.json()["detail"][0]["loc"] == ["body", *loc]
    assert "LMM_MAX_MEMORY_BYTES" in reply.text
    assert tight.post("/price", json=FORMULA).status_code == 200
    assert metric(tight, "lmm_memory_bytes", "reserved") == 0


def test_requests_that_do_not_fit_together_take_turns(tight):
    may_finish = threading.Event()

    def hungry_price(*arguments):
        with reserving(30 * MB, ("deals",), ""):
            assert may_finish.wait(PATIENCE)
            return price_to_write(*arguments)

    with mock.patch("service.api.routes.price.price_to_write", hungry_price), ThreadPoolExecutor(2) as clients:
        replies = [clients.submit(tight.post, "/price", json=FORMULA) for _ in range(2)]
        until(lambda: metric(tight, "lmm_jobs", "waiting") == 1)
        assert 30 * MB < metric(tight, "lmm_memory_bytes", "reserved") < 31 * MB
        may_finish.set()
        assert [reply.result().status_code for reply in replies] == [200, 200]
