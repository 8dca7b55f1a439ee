"""What a dask worker runs. Start the worker with `--preload service.cluster_task`."""

import functools
import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from engine import Runtime
from engine.simulation.runtime import backends_used
from engine.watch import Size, Watcher, watching
from schemas.base import InputError, Loc, Notice
from schemas.version import VERSION

# The names under which a worker's heartbeat carries its number of GPUs, and how long a task has been stuck.
GPUS_METRIC = "lmm_gpus"
STALL_METRIC = "lmm_stalled_seconds"


@dataclass(frozen=True)
class Outcome:
    """What a task gave, and all that it told its watcher, which the request's own watcher must hear too.

    result: None if the task was refused. refusal: then the arguments of its `InputError`.
    backends: the names of those that simulated.
    sizes: the largest announced for each limit. simulations: the arguments of each call of `Watcher.spend`.
    """

    result: Any
    refusal: tuple[Loc, str, str] | None
    backends: set[str]
    warnings: list[Notice]
    sizes: dict[Size, tuple[int, Loc]]
    simulations: list[tuple[int, int, int, int]]

    def replay(self, watcher: Watcher) -> Any:
        """Tells the watcher what the task did, and then returns the task's result or raises its refusal."""
        for size, (value, loc) in self.sizes.items():
            watcher.limit(size, value, loc)
        for simulation in self.simulations:
            watcher.spend(*simulation)
        for notice in self.warnings:
            watcher.warn(notice)
        if self.refusal:
            raise InputError(*self.refusal)
        return self.result


class _TaskWatcher(Watcher):
    """Records what one task announces, notes when it last made progress, and ends it once it is cancelled."""

    def __init__(self, is_cancelled: Callable[[], bool]) -> None:
        self.last_checkpoint = time.monotonic()
        self.warnings: list[Notice] = []
        self.sizes: dict[Size, tuple[int, Loc]] = {}
        self.simulations: list[tuple[int, int, int, int]] = []
        self._is_cancelled = is_cancelled

    def checkpoint(self) -> None:
        self.last_checkpoint = time.monotonic()
        if self._is_cancelled():
            raise CancelledError

    def limit(self, size: Size, value: int, loc: Loc) -> None:
        if size not in self.sizes or value > self.sizes[size][0]:
            self.sizes[size] = value, loc
        self.checkpoint()

    def spend(self, paths: int, steps: int, factors: int, outputs: int) -> None:
        self.simulations.append((paths, steps, factors, outputs))

    def warn(self, notice: Notice) -> None:
        self.warnings.append(notice)


_running: set[_TaskWatcher] = set()
_starting = threading.Lock()


def _stalled_seconds(worker: Any) -> float:
    return max((time.monotonic() - task.last_checkpoint for task in list(_running)), default=0.0)


@functools.cache
def _start(worker: Any) -> Runtime:
    threadpool_limits(1, "blas")
    runtime = Runtime(threads=0)  # dask already runs a task on each core
    runtime.backends()
    worker.metrics[GPUS_METRIC] = lambda worker: runtime.gpu_count()
    worker.metrics[STALL_METRIC] = _stalled_seconds
    return runtime


def dask_setup(worker: Any) -> None:
    """Probes the back ends before the worker takes a task. Dask calls this as it preloads the module."""
    _start(worker)


def run_task(version: str, backend_name: str, task: bytes, item: bytes) -> Outcome:
    """Runs one task of `Runtime.map`, or one batch of a simulation's chunks.

    The task and its item come pickled, since dask would take them apart in search of futures.
    """
    from distributed import get_worker

    if version != VERSION:
        raise RuntimeError(f"a worker has lmm-pricer {VERSION}, not {version}")
    worker = get_worker()
    with _starting:
        runtime = _start(worker)
    try:
        backend = runtime.backend(backend_name)
    except InputError:
        raise RuntimeError(f"a worker lacks the {backend_name} back end") from None
    state = worker.state.tasks[worker.get_current_task()]
    watcher = _TaskWatcher(lambda: state.state == "cancelled")
    result = refusal = None
    _running.add(watcher)
    try:
        with watching(watcher):
            result = pickle.loads(task)(pickle.loads(item), runtime, backend)
    except InputError as error:
        refusal = error.loc, error.msg, error.type
    finally:
        _running.discard(watcher)
    return Outcome(result, refusal, backends_used(backend), watcher.warnings, watcher.sizes, watcher.simulations)
