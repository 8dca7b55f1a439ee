"""What a dask worker runs. Start the worker with `--preload service.cluster_task`."""

import functools
import pickle
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from engine import Runtime
from engine.simulation.auto import backends_used
from engine.simulation.runtime import Task
from engine.watch import Size, Watcher, charge, watching
from schemas.base import InputError, Loc, Notice
from service.core.release import release
from service.core.tuning import tune_for_computing

# The names under which a worker's heartbeat carries its release, its GPUs, and how long a task has been stuck.
RELEASE_METRIC = "lmm_release"
GPUS_METRIC = "lmm_gpus"
STALL_METRIC = "lmm_stalled_seconds"


@dataclass(frozen=True)
class Outcome:
    """What a task gave, and all that it told its watcher, which the request's own watcher must hear too.

    pickled_result: of None if the task was refused. refusal: then the arguments of its `InputError`.
    backends: the names of those that simulated.
    sizes: the largest announced for each limit. simulations: the arguments of each call of `Watcher.spend`.
    seconds: the processor time that it took.
    """

    pickled_result: bytes
    refusal: tuple[Loc, str, str] | None
    backends: set[str]
    warnings: list[Notice]
    sizes: dict[Size, tuple[int, Loc]]
    simulations: list[tuple[int, int, int, int]]
    seconds: float

    def replay(self, watcher: Watcher) -> Any:
        """Tells the watcher what the task did, and then returns the task's result or raises its refusal."""
        charge(self.seconds)
        for size, (value, loc) in self.sizes.items():
            watcher.limit(size, value, loc)
        for simulation in self.simulations:
            watcher.spend(*simulation)
        for notice in self.warnings:
            watcher.warn(notice)
        if self.refusal:
            raise InputError(*self.refusal)
        return pickle.loads(self.pickled_result)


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
_opened: weakref.WeakValueDictionary[str, "_OpenedTask"] = weakref.WeakValueDictionary()


def _stalled_seconds(worker: Any) -> float:
    return max((time.monotonic() - task.last_checkpoint for task in list(_running)), default=0.0)


@functools.cache
def _start(worker: Any) -> Runtime:
    tune_for_computing()
    runtime = Runtime(threads=0)  # dask already runs a task on each core
    runtime.backends()
    worker.metrics[GPUS_METRIC] = lambda worker: runtime.gpu_count()
    worker.metrics[STALL_METRIC] = _stalled_seconds
    own_release = release()
    worker.metrics[RELEASE_METRIC] = lambda worker: own_release
    return runtime


def dask_setup(worker: Any) -> None:
    """Probes the back ends before the worker takes a task. Dask calls this as it preloads the module."""
    _start(worker)


def introduce() -> None:
    """Starts a worker that did not preload this module, so that its heartbeat names its release."""
    _this_worker()


def _this_worker() -> tuple[Any, Runtime]:
    from distributed import get_worker

    worker = get_worker()
    with _starting:
        return worker, _start(worker)


class _OpenedTask:
    """A task that is unpickled by the first of a worker's threads to need it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._task: Task[Any, Any] | None = None

    def load(self, pickled_task: bytes) -> Task[Any, Any]:
        with self._lock:
            if self._task is None:
                self._task = pickle.loads(pickled_task)
            return self._task


@dataclass
class Parcel:
    """What the items of one `Runtime.map`, or the chunks of one simulation, have in common.

    Each worker keeps one among dask's results, and calls it for each item. So the task, with its compiled book or its
    plan, is unpickled once on that worker, and is freed when the service lets the parcel go.

    name: equal in all the copies. release: the service's. backend: the name of the back end that was asked for.
    """

    name: str
    release: str
    backend: str
    pickled_task: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.name, self.release, self.backend, self.pickled_task)

    def __call__(self, pickled_item: bytes) -> Outcome:
        """Runs the task on one item, which comes pickled, since dask would take it apart in search of futures."""
        if self.release != release():
            raise RuntimeError(f"a worker has lmm-pricer {release()}, not {self.release}")
        worker, runtime = _this_worker()
        try:
            backend = runtime.backend(self.backend)
        except InputError:
            raise RuntimeError(f"a worker lacks the {self.backend} back end") from None
        with _starting:
            # An item that dask moves to an idle worker brings its own copy of the parcel, which is not opened again.
            self._opened = _opened.setdefault(self.name, _OpenedTask())
        state = worker.state.tasks[worker.get_current_task()]
        watcher = _TaskWatcher(lambda: state.state == "cancelled")
        result = refusal = None
        began = time.thread_time()
        _running.add(watcher)
        try:
            with watching(watcher):
                result = self._opened.load(self.pickled_task)(pickle.loads(pickled_item), runtime, backend)
        except InputError as error:
            refusal = error.loc, error.msg, error.type
        finally:
            _running.discard(watcher)
        seconds = time.thread_time() - began
        used = backends_used(backend)
        pickled_result = pickle.dumps(result, pickle.HIGHEST_PROTOCOL)  # so that the service knows its size
        return Outcome(pickled_result, refusal, used, watcher.warnings, watcher.sizes, watcher.simulations, seconds)
