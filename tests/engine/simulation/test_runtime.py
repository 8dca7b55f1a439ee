import threading
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from engine import Runtime
from engine.simulation import devices
from engine.simulation import runtime as runtime_module
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.backends.probe import check_against_numpy
from engine.simulation.driver import simulate
from engine.simulation.scheduling import path_count
from engine.simulation.tasks import Staged
from engine.watch import Watcher, watcher, watching
from tests.support.portfolios import document, observing_plan
from tests.support.server import PATIENCE, until


def sums_for_seed(seed, runtime, backend, paths=4096):
    [tally] = simulate(observing_plan(document(), seed=seed), backend, runtime, paths, in_rounds=False)
    return tally.sums


def test_tasks_that_simulate_give_the_same_bits_in_order_on_any_threads():
    with closing(Runtime(1)) as one, closing(Runtime(3)) as three:
        expected = [sums_for_seed(seed, one, one.backend("auto")) for seed in range(7)]
        for runtime in (one, three):
            assert np.array_equal(list(runtime.map(sums_for_seed, range(7), runtime.backend("auto"))), expected)


def test_a_pipeline_prepares_a_few_tasks_on_the_callers_thread_while_the_first_waits_for_paths(real_runtime):
    second_is_prepared = threading.Event()
    prepared = []
    threads = set()

    def task(item, runtime, backend):
        def finish(has_overlapped):
            threads.add(threading.get_ident())
            return item if has_overlapped else None

        threads.add(threading.get_ident())
        prepared.append(item)
        if item:
            second_is_prepared.set()
        return Staged(lambda: second_is_prepared.wait(PATIENCE), finish)

    results = real_runtime.pipeline(task, range(1000), real_runtime.backend("numpy"))
    assert next(results) == 0
    assert len(prepared) <= 4 * real_runtime.threads
    assert list(results) == list(range(1, 1000))
    assert threads == {threading.get_ident()}


def test_tasks_run_together_one_to_a_thread(real_runtime):
    together = threading.Barrier(real_runtime.threads)

    def task(item, runtime, backend):
        together.wait(PATIENCE)
        return threading.get_ident()

    threads = real_runtime.map(task, range(6 * real_runtime.threads), real_runtime.backend("numpy"))
    assert len(set(threads)) == real_runtime.threads


def test_tasks_have_the_callers_watcher_and_stop_when_one_fails(real_runtime):
    class Listening(Watcher):
        def warn(self, notice):
            heard.append(notice)

    def task(item, runtime, backend):
        watcher().warn(item)
        while item == "endless" or "endless" not in heard:
            sums_for_seed(0, runtime, backend, paths=64)
        raise KeyError(item)

    heard = []
    with watching(Listening()), pytest.raises(KeyError, match="fails"):
        list(real_runtime.map(task, ["fails", "endless"], real_runtime.backend("numpy")))
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("lmm-task")]


@pytest.fixture
def card(monkeypatch):
    """The class of a machine's three pretend GPUs, with the errors to raise and a count of what each has run."""

    class Card:
        name, threaded, device_count = "cuda", False, 3
        errors, paths = {}, Counter()
        most_paths = 1 << 20

        def __init__(self, device=0):
            self.device = device

        def prepare(self, plan):
            return Simulator(self.device, NumpyBackend().prepare(plan))

    class Simulator:
        chunk_paths = 512

        def __init__(self, device, real):
            self.device, self.real = device, real

        def reduce(self, chunk, reduction):
            return reduction(self.run(chunk).reshape(-1, len(chunk.replicates), len(chunk.points)), np)

        def run(self, chunk):
            if self.device in Card.errors:
                raise Card.errors[self.device]
            if path_count(chunk) > Card.most_paths:
                raise RuntimeError("cudaErrorMemoryAllocation: out of memory")
            Card.paths[self.device] += path_count(chunk)
            return self.real.run(chunk)

    monkeypatch.setitem(runtime_module._FASTEST_FIRST, "cuda", Card)
    return Card


def on_auto(runtime, card):
    """The back end that ran 4,096 paths, whose sums must be right."""
    backend = runtime.backend("auto")
    card.paths.clear()
    sums = sums_for_seed(0, runtime, backend)
    np.testing.assert_allclose(sums, sums_for_seed(0, runtime, runtime.backend("native")), rtol=1e-9)
    return backend.name


def test_every_gpu_that_works_is_used(card):
    card.errors[1] = RuntimeError("this card has fallen off the bus")
    with closing(Runtime(1)) as runtime:
        assert on_auto(runtime, card) == "cuda"
    assert set(card.paths) == {0, 2}
    assert card.paths.total() == 4096


def test_an_allocation_outside_the_pool_only_halves_the_chunks(card):
    with closing(Runtime(1)) as runtime:
        runtime.backends()
        card.most_paths = 300
        assert on_auto(runtime, card) == runtime.backends().selected == "cuda"


@pytest.mark.parametrize("error", [MemoryError("the device is full"), OSError(28, "No space left on device")])
def test_a_fault_at_the_probe_passes(card, monkeypatch, error):
    monkeypatch.setattr(devices, "FIRST_RETRY_SECONDS", 0.01)
    card.errors.update(dict.fromkeys(range(3), error))
    with closing(Runtime(1)) as runtime:
        assert runtime.backends().unavailable["cuda"] == str(error)
        card.errors.clear()
        until(lambda: runtime.gpu_count() == 3)
        assert on_auto(runtime, card) == "cuda"


def test_a_fault_while_running_passes(card, monkeypatch):
    monkeypatch.setattr(devices, "FIRST_RETRY_SECONDS", 0.01)
    with closing(Runtime(1)) as runtime:
        runtime.backends()
        card.errors.update(dict.fromkeys(range(3), OSError(28, "No space left on device")))
        assert on_auto(runtime, card) == "native"
        assert "No space" in runtime.backends().unavailable["cuda"]
        card.errors.clear()
        until(lambda: runtime.backends().selected == "cuda")


class PretendCluster:
    """Eight threads and some GPUs, which are in fact this process's own."""

    def __init__(self, gpus):
        self.gpus, self.items = gpus, 0

    def capacity(self, backend):
        return self.gpus if backend == "cuda" else 8

    def run(self, task, items, backend, used):
        with closing(Runtime(0)) as worker:
            for item in items:
                self.items += 1
                yield item, task(item, worker, worker.backend("numpy"))
        return iter(())


@pytest.mark.parametrize(("gpus_there", "paths_here"), [(0, 4096), (1, 3072), (5, 1536)])
def test_the_gpus_here_stay_in_use_beside_a_cluster(card, gpus_there, paths_here):
    with closing(Runtime(1, PretendCluster(gpus_there))) as runtime:
        assert on_auto(runtime, card) == "cuda"
    assert card.paths.total() == paths_here


def test_a_long_pipeline_goes_to_a_cluster_several_tasks_at_a_time():
    cluster = PretendCluster(gpus=0)

    def squaring(number, runtime, backend):
        return Staged(lambda: number, lambda simulated: simulated**2)

    with closing(Runtime(2, cluster)) as runtime:
        assert list(runtime.pipeline(squaring, range(259), runtime.backend("numpy"))) == [k**2 for k in range(259)]
    assert cluster.items == 65


def test_tasks_are_shared_between_a_gpu_here_and_any_workers(card):
    cluster = PretendCluster(gpus=0)
    with closing(Runtime(2, cluster)) as runtime:
        names = list(runtime.map(lambda item, runtime, backend: backend.name, range(20), runtime.backend("auto")))
    assert names == (["cuda"] * 2 + ["numpy"] * 8) * 2


@pytest.mark.parametrize(
    ("subject", "is_wrong"),
    [
        ("float32 paths", lambda plan: plan.starts.dtype == np.float32),
        ("derivatives", lambda plan: plan.tape_rows > 0),
        ("scenarios", lambda plan: plan.market_count > 1),
        ("reductions", lambda plan: plan.per_path),
    ],
)
def test_the_probe_tries_each_kernel(subject, is_wrong):
    class Faulty(NumpyBackend):
        threaded = False

        def prepare(self, plan):
            simulator = super().prepare(plan)
            real = simulator.run
            simulator.run = lambda chunk: real(chunk) * (1 + 0.001 * is_wrong(plan))
            return simulator

    with pytest.raises(RuntimeError, match=f"its {subject} differ"):
        check_against_numpy(Faulty())
