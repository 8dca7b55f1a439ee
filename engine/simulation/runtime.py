"""The threads and back ends of one process."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from engine.arrays import Array
from engine.simulation.backends.base import Backend, Chunk
from engine.simulation.backends.cuda import CudaBackend
from engine.simulation.backends.native import NativeBackend
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.backends.probe import check_against_numpy
from engine.simulation.plan import Plan
from schemas.base import InputError

_FASTEST_FIRST: dict[str, Callable[[], Backend]] = {"cuda": CudaBackend, "native": NativeBackend, "numpy": NumpyBackend}


@dataclass(frozen=True)
class BackendReport:
    """The back end that `auto` means, and why each one that does not work here does not."""

    selected: str
    unavailable: dict[str, str]


def available_cores() -> int:
    """The cores that the process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runtime:
    """Shared by requests. `threads` is by default the number of cores that the process may use."""

    def __init__(self, threads: int | None = None) -> None:
        if threads is None:
            threads = available_cores()
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="lmm-paths")
        self._probing = threading.Lock()
        self._probed: dict[str, Backend | str] = {}

    def close(self) -> None:
        self._pool.shutdown()

    def backends(self) -> BackendReport:
        reasons = {name: found for name in _FASTEST_FIRST if isinstance(found := self._probe(name), str)}
        return BackendReport(next(name for name in _FASTEST_FIRST if name not in reasons), reasons)

    def backend(self, name: str) -> Backend:
        """The named back end, or for `auto` the fastest that works. Never a silent substitute."""
        found = self._probe(self.backends().selected if name == "auto" else name)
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

        Few are queued at once, which bounds memory and lets other requests in.
        """
        simulator = backend.prepare(plan)
        if not backend.threaded:
            yield from ((chunk, simulator.run(chunk)) for chunk in chunks(simulator.chunk_paths))
            return
        pending: deque[tuple[Chunk, Future[Array]]] = deque()
        for chunk in chunks(simulator.chunk_paths):
            pending.append((chunk, self._pool.submit(simulator.run, chunk)))
            if len(pending) > 2 * self.threads:
                oldest, future = pending.popleft()
                yield oldest, future.result()
        for chunk, future in pending:
            yield chunk, future.result()

    def _probe(self, name: str) -> Backend | str:
        """The back end, or the reason why it does not work."""
        with self._probing:
            if name not in self._probed:
                try:
                    backend = _FASTEST_FIRST[name]()
                    if name != NumpyBackend.name:
                        check_against_numpy(backend)
                    self._probed[name] = backend
                except Exception as error:  # a missing driver or library may raise anything
                    self._probed[name] = str(error).strip().partition("\n")[0] or type(error).__name__
            return self._probed[name]


@functools.cache
def default_runtime() -> Runtime:
    """For callers of the Python API that bring none."""
    return Runtime()
