"""Cuts chunks to size, runs work side by side in a fixed order, and shares threads between requests."""

import contextvars
import itertools
import queue
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any, Generic, TypeVar

from engine.simulation.backends.base import Chunk, power_of_two_within
from engine.simulation.plan import Plan
from engine.watch import charged, checkpoint

T = TypeVar("T")
R = TypeVar("R")

# Yields items with their results, in the items' order.
Results = Generator[tuple[T, R], None, None]

# Yields items with their results, and returns the items that it could not run.
Attempt = Generator[tuple[T, R], None, Iterator[T]]

_POLL_SECONDS = 0.1
_MAX_GIVE_WAY_SECONDS = 1.0
_BRIEF_READS = 1 << 29  # about a fifth of a second of the native kernel
_FEWEST_BRIEF_PATHS = 128


def path_count(chunk: Chunk) -> int:
    """Returns the number of paths in a chunk."""
    return len(chunk.replicates) * len(chunk.points)


def brief_paths(plan: Plan) -> int:
    """Returns a power of two of paths that one core runs in a fraction of a second.

    A path reads each of the plan's tables about once, so their size measures its cost.
    """
    return max(power_of_two_within(_BRIEF_READS // (plan.market_count * plan.table_size)), _FEWEST_BRIEF_PATHS)


def split_chunks(chunks: Iterable[Chunk], most_paths: int) -> Iterator[Chunk]:
    """Yields the same paths, in chunks of at most `most_paths`."""
    for chunk in chunks:
        together = max(most_paths // len(chunk.points), 1)
        for row in range(0, len(chunk.replicates), together):
            for point in range(0, len(chunk.points), most_paths):
                yield Chunk(chunk.replicates[row : row + together], chunk.points[point : point + most_paths])


class Window(Generic[T, R]):
    """Runs items side by side and gives their results in order.

    `start` begins one item. At most `width` are begun and not yet given, which bounds the memory.
    """

    def __init__(self, items: Iterable[T], start: Callable[[T], Future[R]], width: int) -> None:
        self._items = iter(items)
        self._start = start
        self._width = width
        self._begun: deque[T] = deque()

    def results(self, while_waiting: Callable[[], None] = checkpoint) -> Results[T, R]:
        """Yields each item with its result, and raises the first item's error that it comes to."""
        futures: deque[Future[R]] = deque()
        try:
            while True:
                for item in itertools.islice(self._items, self._width - len(futures)):
                    self._begun.append(item)
                    futures.append(self._start(item))
                if not futures:
                    return
                while_waiting()
                if wait([futures[0]], _POLL_SECONDS).done:
                    result = futures.popleft().result()
                    yield self._begun.popleft(), result
        finally:
            for future in futures:
                future.cancel()

    def unfinished(self) -> Iterator[T]:
        """Returns the items whose results were not given, for use after a failure."""
        return itertools.chain(self._begun, self._items)


def dealt_out(
    items: Iterable[T],
    runners: tuple[Callable[[Iterator[T]], Results[T, R]], Callable[[Iterator[T]], Results[T, R]]],
    shares: tuple[int, int],
    size: Callable[[T], int] = lambda item: 1,
) -> Results[T, R]:
    """Deals the items to two runners in turn, so many to each, and yields all their results in the items' order.

    Who runs an item depends on its position alone, so an answer repeats even if the two round differently.
    A runner may give an item back in parts, whose sizes add up to the item's.
    """
    turns = itertools.cycle([0] * shares[0] + [1] * shares[1])
    in_order, for_first, for_second = itertools.tee(zip(turns, items, strict=False), 3)
    with (
        closing(runners[0](item for turn, item in for_first if turn == 0)) as first,
        closing(runners[1](item for turn, item in for_second if turn == 1)) as second,
    ):
        for turn, item in in_order:
            missing = size(item)
            while missing:
                part, result = next(second if turn else first)
                missing -= size(part)
                yield part, result


class FairPool:
    """Threads on which a long simulation gives way to a young one, though never for long."""

    def __init__(self, threads: int, prepare_thread: Callable[[], None] | None = None) -> None:
        self._threads = ThreadPoolExecutor(threads, "lmm-paths", prepare_thread)
        self._waiting: queue.PriorityQueue[tuple[float, int, Future[Any], Callable[[], Any]]] = queue.PriorityQueue()
        self._serial = itertools.count()

    def submit(self, began: float, function: Callable[[T], R], argument: T) -> Future[R]:
        """Queues `function(argument)` for a simulation that began at the time `began`, by `time.monotonic`."""
        now = time.monotonic()
        due = now + min(now - began, _MAX_GIVE_WAY_SECONDS)
        context = contextvars.copy_context()
        future: Future[R] = Future()
        self._waiting.put((due, next(self._serial), future, lambda: context.run(charged, function, argument)))
        self._threads.submit(self._run_most_due)
        return future

    def close(self) -> None:
        """Waits for the queued work, and ends the threads."""
        self._threads.shutdown()

    def _run_most_due(self) -> None:
        *_, future, work = self._waiting.get_nowait()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)
