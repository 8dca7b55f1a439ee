"""Where chunks run: this process's threads and back ends, or a cluster."""

import functools
import itertools
import logging
import os
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from engine.arrays import Array
from engine.simulation.backends.base import Backend, Chunk, Simulator
from engine.simulation.backends.cuda import CudaBackend
from engine.simulation.backends.native import NativeBackend
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.backends.probe import check_against_numpy
from engine.simulation.plan import Plan
from engine.simulation.scheduling import FairPool, Window, brief_paths, path_count, pieces
from engine.watch import Watcher, checkpoint, watcher, watching
from schemas.base import InputError, Notice

_FASTEST_FIRST: dict[str, Callable[[], Backend]] = {"cuda": CudaBackend, "native": NativeBackend, "numpy": NumpyBackend}
_FEWEST_GPU_PATHS = 128
_ALL_PATHS = 1 << 40

_log = logging.getLogger("lmm.engine")

# Yields chunks with their results, and returns the chunks that it could not run.
Attempt = Generator[tuple[Chunk, Array], None, Iterator[Chunk]]


class BackendError(RuntimeError):
    """A back end that was asked for by name failed while it ran."""


class Cluster(Protocol):
    def run(self, backend: str, plan: Plan, chunks: Iterator[Chunk], used: set[str]) -> Attempt:
        """Runs chunks on other machines, in order. Adds the names of the back ends that ran them to `used`."""


@dataclass(frozen=True)
class BackendReport:
    """The back end that `auto` means, and why each one that does not work here does not."""

    selected: str
    unavailable: dict[str, str]


class _Auto:
    """One request's `auto`: the only back end that may change while it runs."""

    def __init__(self, current: Backend) -> None:
        self.current, self.name, self.threaded = current, current.name, current.threaded
        self.used: set[str] = set()

    def prepare(self, plan: Plan) -> Simulator:
        return self.current.prepare(plan)


def available_cores() -> int:
    """The cores that the process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runtime:
    """Shared by requests. `threads` is by default the number of cores that the process may use.

    `prepare_thread` is called on each of those threads as it starts.
    """

    def __init__(
        self,
        threads: int | None = None,
        cluster: Cluster | None = None,
        prepare_thread: Callable[[], None] | None = None,
    ) -> None:
        if threads is None:
            threads = available_cores()
        self.threads = threads
        self._cluster = cluster
        self._pool = FairPool(threads, prepare_thread)
        self._probing = threading.Lock()
        self._probed: dict[str, Backend | str] = {}

    def close(self) -> None:
        self._pool.close()

    def backends(self) -> BackendReport:
        reasons = {name: found for name in _FASTEST_FIRST if isinstance(found := self._probe(name), str)}
        return BackendReport(next(name for name in _FASTEST_FIRST if name not in reasons), reasons)

    def backend(self, name: str) -> Backend:
        """The named back end, never a substitute. For `auto` the fastest that works, whose `name` tells what ran."""
        if name == "auto":
            return _Auto(next(self._working()))
        found = self._probe(name)
        if isinstance(found, str):
            raise InputError(
                ("simulation", "backend"),
                f"The {name} back end is not available here ({found}). Use 'auto' or '{self.backends().selected}'.",
                "backend_unavailable",
            )
        return found

    def run(
        self, backend: Backend, plan: Plan, chunks: Callable[[int], Iterable[Chunk]]
    ) -> Iterator[tuple[Chunk, Array]]:
        """Each chunk's result, in order. `chunks` is given the number of paths that a chunk should hold.

        `chunks` is called more than once. After a fault a chunk may come back in pieces, each with its own result.
        """
        watcher().spend(sum(map(path_count, chunks(_ALL_PATHS))), plan.steps, plan.factors, plan.output_count)
        simulator, size = self._prepare(backend, plan)
        left = iter(chunks(size))
        used = backend.used if isinstance(backend, _Auto) else set()
        if self._cluster is not None:
            left = yield from self._cluster.run(
                "auto" if isinstance(backend, _Auto) else backend.name, plan, left, used
            )
        while (first := next(left, None)) is not None:
            left = pieces(itertools.chain([first], left), size)
            if backend.threaded:
                start = functools.partial(self._pool.submit, time.monotonic(), simulator.run)
                yield from Window(left, start, 2 * self.threads + 1).results()
            else:
                left = yield from self._run_on_gpu(backend, simulator, left)
                if backend.threaded:
                    simulator, size = self._prepare(backend, plan)
                    continue
            used.add(_current(backend).name)
        if isinstance(backend, _Auto) and used:
            backend.name = "+".join(sorted(used))

    def _prepare(self, backend: Backend, plan: Plan) -> tuple[Simulator, int]:
        """The simulator, and the paths in a chunk."""
        try:
            simulator = backend.prepare(plan)
        except Exception as error:
            if backend.threaded or isinstance(error, InputError):
                raise
            self._leave_gpu(backend, error)
            return self._prepare(backend, plan)
        # Nothing can stop a native chunk once it has begun.
        most = brief_paths(plan) if _current(backend).name == NativeBackend.name else _ALL_PATHS
        return simulator, min(simulator.chunk_paths, most)

    def _run_on_gpu(self, backend: Backend, simulator: Simulator, chunks: Iterator[Chunk]) -> Attempt:
        while (chunk := next(chunks, None)) is not None:
            checkpoint()
            try:
                result = simulator.run(chunk)
            except Exception as error:  # a driver may raise anything
                chunks = itertools.chain([chunk], chunks)
                if not isinstance(error, MemoryError) or path_count(chunk) <= _FEWEST_GPU_PATHS:
                    self._leave_gpu(backend, error)
                    break
                chunks = pieces(chunks, path_count(chunk) // 2)
            else:
                yield chunk, result
        return chunks

    def _leave_gpu(self, backend: Backend, error: Exception) -> None:
        """A full GPU is tried again by the next request. One that failed otherwise is not: its errors are sticky."""
        name, reason = _current(backend).name, _first_line(error)
        if not isinstance(error, MemoryError):
            self._probed[name] = f"it failed while running: {reason}"
        _log.warning("The %s back end failed: %s", name, reason)
        if not isinstance(backend, _Auto):
            raise BackendError(f"The {name} back end failed ({reason}). Use the back end 'auto'.") from error
        backend.current, backend.threaded = next(each for each in self._working() if each.threaded), True
        msg = f"The {name} back end failed ({reason}), so {backend.current.name} finished the work on the CPU."
        watcher().warn(Notice(type="gpu_failed", msg=msg, loc=["simulation", "backend"]))

    def _working(self) -> Iterator[Backend]:
        return (found for name in _FASTEST_FIRST if not isinstance(found := self._probe(name), str))

    def _probe(self, name: str) -> Backend | str:
        """The back end, or the reason why it does not work."""
        with self._probing:
            if name not in self._probed:
                try:
                    with watching(Watcher()):  # a request's limits and deadline say nothing about a back end
                        backend = _FASTEST_FIRST[name]()
                        if name != NumpyBackend.name:
                            check_against_numpy(backend)
                    self._probed[name] = backend
                except Exception as error:  # a missing driver or library may raise anything
                    self._probed[name] = _first_line(error)
            return self._probed[name]


def _current(backend: Backend) -> Backend:
    return backend.current if isinstance(backend, _Auto) else backend


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


@functools.cache
def default_runtime() -> Runtime:
    """For callers of the Python API that bring none."""
    return Runtime()
