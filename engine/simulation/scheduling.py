"""Cuts chunks to size, and shares threads between the simulations that run at one time."""

import contextvars
import itertools
import queue
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

import numpy as np

from engine.simulation.backends.base import Chunk
from engine.simulation.plan import Plan
from engine.watch import checkpoint

T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS = 0.1
_MAX_GIVE_WAY_SECONDS = 1.0
_BRIEF_READS = 1 << 29  # about a fifth of a second of the native kernel


def path_count(chunk: Chunk) -> int:
    return len(chunk.replicates) * len(chunk.points)


def brief_paths(plan: Plan) -> int:
    """A power of two of paths that a core runs in a fraction of a second: a path reads each table about once."""
    reads = sum(table.size for table in vars(plan).values() if isinstance(table, np.ndarray))
    return 1 << max((_BRIEF_READS // reads).bit_length() - 1, 7)


def pieces(chunks: Iterable[Chunk], most: int) -> Iterator[Chunk]:
    """The same paths, in chunks of at most that many."""
    for chunk in chunks:
        together = max(most // len(chunk.points), 1)
        for row in range(0, len(chunk.replicates), together):
            for point in range(0, len(chunk.points), most):
                yield Chunk(chunk.replicates[row : row + together], chunk.points[point : point + most])


class Window(Generic[T, R]):
    """Runs items side by side and gives their results in order. Few start at once, which bounds memory."""

    def __init__(self, items: Iterable[T], start: Callable[[T], Future[R]], width: int) -> None:
        self._items, self._start, self._width = iter(items), start, width
        self._taken: deque[T] = deque()

    def results(self, while_waiting: Callable[[], None] = checkpoint) -> Iterator[tuple[T, R]]:
        futures: deque[Future[R]] = deque()
        try:
            while True:
                for item in itertools.islice(self._items, self._width - len(futures)):
                    self._taken.append(item)
                    futures.append(self._start(item))
                if not futures:
                    return
                while_waiting()
                if wait([futures[0]], _POLL_SECONDS).done:
                    result = futures.popleft().result()
                    yield self._taken.popleft(), result
        finally:
            for future in futures:
                future.cancel()

    def unfinished(self) -> Iterator[T]:
        """After a failure, the items whose results were not given."""
        return itertools.chain(self._taken, self._items)


class FairPool:
    """Threads on which a long simulation gives way to a young one, though never for long."""

    def __init__(self, threads: int, prepare_thread: Callable[[], None] | None = None) -> None:
        self._threads = ThreadPoolExecutor(threads, "lmm-paths", prepare_thread)
        self._waiting: queue.PriorityQueue[tuple[float, int, Future[Any], Callable[[], Any]]] = queue.PriorityQueue()
        self._serial = itertools.count()

    def submit(self, began: float, function: Callable[[T], R], argument: T) -> Future[R]:
        """began: when the simulation did, by `time.monotonic`."""
        now, context = time.monotonic(), contextvars.copy_context()
        due = now + min(now - began, _MAX_GIVE_WAY_SECONDS)
        future: Future[R] = Future()
        self._waiting.put((due, next(self._serial), future, lambda: context.run(function, argument)))
        self._threads.submit(self._run_most_due)
        return future

    def close(self) -> None:
        self._threads.shutdown()

    def _run_most_due(self) -> None:
        *_, future, work = self._waiting.get_nowait()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)
