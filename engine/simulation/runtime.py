"""Decides where work runs: on this process's threads, on its GPUs, or on a cluster."""

import functools
import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from engine.arrays import Array
from engine.simulation.auto import Auto, current_of, note_used, requested_name
from engine.simulation.backends.base import Backend, Chunk, Reduction, power_of_two_within
from engine.simulation.backends.cuda import CudaBackend
from engine.simulation.backends.native import NativeBackend
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.chunk_sizes import Prepared, Work, bytes_in_flight, chunk_paths, task_chunk_paths
from engine.simulation.devices import GPU, BackendRegistry
from engine.simulation.gpus import Gpus
from engine.simulation.plan import Plan
from engine.simulation.reducers import Reducer
from engine.simulation.scheduling import (
    Attempt,
    FairPool,
    Results,
    Window,
    brief_paths,
    dealt_out,
    path_count,
    split_chunks,
)
from engine.simulation.tasks import Staged, is_within_task, on_threads
from engine.watch import paced, reserving, watched, watcher
from schemas.base import InputError

T = TypeVar("T")
R = TypeVar("R")

# One of many independent tasks. It is given its item, and the runtime and back end of the machine that it runs on.
Task = Callable[[T, "Runtime", Backend], R]

_Runner = Callable[[Iterator[Chunk]], Results[Chunk, Array]]

_FASTEST_FIRST: dict[str, Callable[..., Backend]] = {GPU: CudaBackend, "native": NativeBackend, "numpy": NumpyBackend}
_ALL_PATHS = 1 << 40
_FEWEST_MESSAGES_A_SLOT = 8
_MOST_TASKS_A_MESSAGE = 16
_FEWEST_SHARED_GPU_PATHS = 1 << 15  # fewer would leave most of a GPU idle, so they are not shared between several
_MAX_CHUNKS_A_TASK = 16


class Cluster(Protocol):
    """Other machines that run tasks."""

    def capacity(self, backend: str) -> int:
        """Returns how many tasks can run at once with that back end: a thread's each, or for `cuda` a GPU's each."""

    def run(self, task: Task[T, R], items: Iterator[T], backend: str, used: set[str]) -> Attempt[T, R]:
        """Runs the task on each item, in order, and adds the names of the back ends that simulated to `used`."""


@dataclass(frozen=True)
class BackendReport:
    """The back end that `auto` means, and why each one that does not work here does not."""

    selected: str
    unavailable: dict[str, str]


def available_cores() -> int:
    """Returns the number of cores that the process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runtime:
    """The threads, back ends and cluster that requests share.

    threads: how many simulate paths. By default one for each core that the process may use; with 0, paths run on the
    thread that asks for them.
    prepare_thread: called on each of those threads as it starts.
    """

    def __init__(
        self,
        threads: int | None = None,
        cluster: Cluster | None = None,
        prepare_thread: Callable[[], None] | None = None,
    ) -> None:
        self.threads = available_cores() if threads is None else threads
        self._cluster = cluster
        self._pool = FairPool(self.threads, prepare_thread) if self.threads else None
        self._registry = BackendRegistry(_FASTEST_FIRST)
        self._gpus = Gpus(self._registry)

    def close(self) -> None:
        """Waits for the running chunks, and ends the threads."""
        if self._pool:
            self._pool.close()

    def backends(self) -> BackendReport:
        """Reports which back ends work here. The first call runs each of them on a few paths."""
        known = {name: self._registry.availability(name) for name in _FASTEST_FIRST}
        selected = next(name for name in known if known[name].devices)
        return BackendReport(selected, {name: known[name].reason for name in known if not known[name].devices})

    def gpu_count(self) -> int:
        """Returns the number of GPUs that work here."""
        devices = self._registry.availability(GPU).devices
        return len(devices.backends) if devices else 0

    def cluster_capacity(self, backend: Backend) -> int:
        """Returns how many tasks the cluster can run at once with that back end, or 0 if there is no cluster."""
        return self._cluster.capacity(requested_name(backend)) if self._cluster else 0

    def backend(self, name: str) -> Backend:
        """Returns the named back end, never a substitute.

        `auto` is the fastest that works, and its `name` tells afterwards what ran.
        """
        if name == "auto":
            return Auto(next(self._registry.working()))
        availability = self._registry.availability(name)
        if availability.devices is None:
            raise InputError(
                ("simulation", "backend"),
                f"The {name} back end is not available here ({availability.reason}). "
                f"Use 'auto' or '{self.backends().selected}'.",
                "backend_unavailable",
            )
        return availability.devices.backends[0]

    def map(self, task: Task[T, R], items: Sequence[T], backend: Backend) -> Iterator[R]:
        """Yields `task(item, runtime, backend)` for each item, in order, running them side by side.

        Here they run one to a thread, under the caller's watcher, which suits tasks that work on paths or on large
        arrays. On a cluster they run on the workers, so the task, the items and the results must pickle. Tasks must
        share nothing that they change, such as a `CurveState`.
        """

        def run_here(items: Iterator[T], threads: int) -> Results[T, R]:
            return on_threads(lambda item: task(item, self, backend), items, threads)

        return self._distribute(task, items, backend, run_here)

    def pipeline(self, task: Task[T, Staged[R]], items: Sequence[T], backend: Backend) -> Iterator[R]:
        """The same as `map`, for tasks that are mostly Python, of which only one thread can run at a time.

        Here all of their Python runs on the caller's thread, which prepares the next tasks while the paths of the
        earlier ones run. So tasks may share what they change, though on a cluster each has a copy.
        """

        def run_here(items: Iterator[T], threads: int) -> Results[T, R]:
            prepared = ((item, task(item, self, backend)) for item in items)
            for (item, staged), simulated in on_threads(lambda pair: pair[1].simulate(), prepared, threads):
                yield item, staged.finish(simulated)

        def run_batches_here(batches: Iterator[Sequence[T]], threads: int) -> Results[Sequence[T], list[R]]:
            for batch in batches:
                yield batch, [result for _, result in run_here(iter(batch), threads)]

        # A message to a worker costs as much as a small task, so each carries several if there are enough to share.
        capacity = 0 if is_within_task() else self.cluster_capacity(backend)
        size = min(len(items) // (_FEWEST_MESSAGES_A_SLOT * capacity), _MOST_TASKS_A_MESSAGE) if capacity else 1
        if size < 2:
            return self._distribute(functools.partial(_run_stages, task), items, backend, run_here)
        batches = [items[first : first + size] for first in range(0, len(items), size)]
        results = self._distribute(functools.partial(_run_all_stages, task), batches, backend, run_batches_here)
        return (result for batch in results for result in batch)

    def delegate(self, task: Task[T, R], item: T, backend: Backend) -> R:
        """Returns `task(item, runtime, backend)`, from a cluster's worker if there is one. It suits a long set-up."""
        if backend.threaded and not is_within_task() and self.cluster_capacity(backend):
            for _, result in list(self._try_cluster(task, iter([item]), requested_name(backend), backend)):
                return result
        return task(item, self, backend)

    def _distribute(
        self,
        task: Task[T, R],
        items: Sequence[T],
        backend: Backend,
        run_on: Callable[[Iterator[T], int], Results[T, R]],
    ) -> Iterator[R]:
        """task: what a cluster's worker runs. run_on: runs items on so many of this process's threads."""

        def run_here(items: Iterator[T]) -> Results[T, R]:
            return run_on(items, 1 if is_alone else self.threads)

        def run_on_cluster(items: Iterator[T]) -> Results[T, R]:
            left = yield from self._try_cluster(task, items, requested_name(backend), backend)
            yield from run_here(left)

        is_alone = len(items) < 2 or is_within_task()
        capacity = self.cluster_capacity(backend)
        # A few large tasks would leave most workers idle. They run here, and their chunks go to the cluster.
        if is_alone or not 0 < capacity <= 2 * len(items):
            results = run_here(iter(items))
        elif backend.threaded:
            results = run_on_cluster(iter(items))
        else:
            results = dealt_out(items, (run_here, run_on_cluster), (max(self.threads, 1), capacity))
        return (result for _, result in results)

    def run(
        self,
        backend: Backend,
        plan: Plan,
        chunks: Callable[[int], Iterable[Chunk]],
        reducer: Reducer | None = None,
        *,
        is_spent: bool = False,
    ) -> Iterator[tuple[Chunk, Array]]:
        """Simulates chunks of paths, and yields each with its result, in order.

        chunks: gives the chunks, for the number of paths that one should hold. It is called more than once.
        reducer: for a `per_path` plan, what turns each chunk's paths into its result.
        is_spent: whether the caller has told the watcher of these paths already, as part of a longer run.
        After a fault a chunk may come back in parts, each with its own result.
        """
        paths = sum(map(path_count, chunks(_ALL_PATHS)))
        if not is_spent:
            watcher().spend(paths, plan.market_count * plan.steps, plan.factors, plan.output_count)
        work = Work(plan, reducer)
        prepared = self._prepare(backend, work)
        if is_within_task():
            prepared = prepared._replace(chunk_paths=task_chunk_paths(plan, prepared, paths))
        run_here = functools.partial(self._run_here, backend, work, prepared)
        run_on_cluster = functools.partial(self._run_on_cluster, backend, work, prepared)
        size_bytes = bytes_in_flight(work, prepared, paths, self.threads)
        with reserving(size_bytes, ("simulation",), "Use fewer steps, factors or deals."):
            if backend.threaded:
                results = (run_on_cluster if self._cluster else run_here)(iter(chunks(prepared.chunk_paths)))
            else:
                results = self._shared_between_gpus(chunks, prepared.chunk_paths, paths, run_here, run_on_cluster)
            yield from paced(results, paths, lambda pair: path_count(pair[0]))

    def reduce_on_gpu(self, backend: Backend, plan: Plan, chunk: Chunk, reduction: Reduction) -> list[Any]:
        """Returns the reduction's result for a chunk that cannot be split, in a list; or none if no GPU here did it.

        The caller then runs the paths in the usual way, which deals with any fault that lasts.
        """
        return [] if current_of(backend).threaded else self._gpus.reduce(backend, plan, chunk, reduction)

    def _shared_between_gpus(
        self, chunks: Callable[[int], Iterable[Chunk]], size: int, paths: int, here: _Runner, on_cluster: _Runner
    ) -> Results[Chunk, Array]:
        """A CPU worker would take so long over a GPU's chunk that it would hold up the rest, so only GPUs share."""
        gpus_here = max(self.gpu_count(), 1)
        gpus_there = self._cluster.capacity(GPU) if self._cluster else 0
        if gpus_here + gpus_there > 1:
            size = min(size, max(power_of_two_within(paths // (gpus_here + gpus_there)), _FEWEST_SHARED_GPU_PATHS))
        if gpus_there:
            return dealt_out(chunks(size), (here, on_cluster), (gpus_here, gpus_there), path_count)
        return here(iter(chunks(size)))

    def _prepare(self, backend: Backend, work: Work) -> Prepared:
        current = current_of(backend)
        try:
            simulator = work.prepare(current)
        except Exception as error:  # a driver may raise anything
            if current.threaded or isinstance(error, InputError):
                raise
            self._gpus.leave(backend, error)
            return self._prepare(backend, work)
        return Prepared(current, simulator, chunk_paths(work, current, simulator.chunk_paths))

    def _run_here(
        self, backend: Backend, work: Work, prepared: Prepared, chunks: Iterator[Chunk]
    ) -> Results[Chunk, Array]:
        if not prepared.backend.threaded:
            chunks = yield from self._gpus.run(backend, work, prepared, chunks)
        first = next(chunks, None)
        if first is None:
            return
        if not prepared.backend.threaded:  # the GPU failed, and `auto` has moved to the CPU
            prepared = self._prepare(backend, work)
        chunks = split_chunks(itertools.chain([first], chunks), prepared.chunk_paths)
        if self._pool is None:
            yield from ((chunk, prepared.simulator.run(chunk)) for chunk in watched(chunks))
        else:
            start = functools.partial(self._pool.submit, time.monotonic(), prepared.simulator.run)
            yield from Window(chunks, start, 2 * self.threads + 1).results()
        note_used(backend, [prepared.backend.name])

    def _run_on_cluster(
        self, backend: Backend, work: Work, prepared: Prepared, chunks: Iterator[Chunk]
    ) -> Results[Chunk, Array]:
        """Runs here whatever the cluster gives back."""
        name = requested_name(backend) if prepared.backend.threaded else GPU
        batches = _batches(chunks, brief_paths(work.plan))

        def batch_results() -> Results[list[Chunk], list[tuple[Chunk, Array]]]:
            left = yield from self._try_cluster(functools.partial(_run_batch, work), batches, name, backend)
            for chunk, result in self._run_here(backend, work, prepared, itertools.chain.from_iterable(left)):
                yield [chunk], [(chunk, result)]

        for _, results in batch_results():
            yield from results

    def _try_cluster(self, task: Task[T, R], items: Iterator[T], name: str, backend: Backend) -> Attempt[T, R]:
        assert self._cluster is not None
        used: set[str] = set()
        for_this_machine = yield from self._cluster.run(task, items, name, used)
        note_used(backend, used)
        return for_this_machine


def _run_stages(task: Task[T, Staged[R]], item: T, runtime: Runtime, backend: Backend) -> R:
    return task(item, runtime, backend).run()


def _run_all_stages(task: Task[T, Staged[R]], items: Sequence[T], runtime: Runtime, backend: Backend) -> list[R]:
    return [_run_stages(task, item, runtime, backend) for item in watched(items)]


def _run_batch(work: Work, chunks: list[Chunk], runtime: Runtime, backend: Backend) -> list[tuple[Chunk, Array]]:
    """The task that a worker runs for a simulation."""
    return list(runtime._run_here(backend, work, runtime._prepare(backend, work), iter(chunks)))


def _batches(chunks: Iterator[Chunk], paths: int) -> Iterator[list[Chunk]]:
    """Groups chunks into about that many paths, since a task costs milliseconds to schedule."""
    for first in chunks:
        together = min(max(paths // path_count(first), 1), _MAX_CHUNKS_A_TASK)
        yield [first, *itertools.islice(chunks, together - 1)]


@functools.cache
def default_runtime() -> Runtime:
    """Returns the runtime that is shared by callers of the Python API that bring none."""
    return Runtime()
