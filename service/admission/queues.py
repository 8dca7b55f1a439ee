"""Bounded queues, one for each size of request, so that a request waits only behind its like."""

import math
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from service.admission.shares import has_room
from service.errors import unavailable


class RequestSize(NamedTuple):
    """A class of requests by cost. One that passes `core_seconds` belongs to the next class."""

    name: str
    core_seconds: float
    retry_seconds: int


_SIZES = (
    RequestSize("small", core_seconds=0.05, retry_seconds=1),
    RequestSize("medium", core_seconds=2.0, retry_seconds=2),
    RequestSize("large", core_seconds=math.inf, retry_seconds=10),
)


class Turn(threading.Event):
    """A request's place in a queue. It is set while the request has a worker, and so may run."""

    def __init__(self, key: str, is_download: bool) -> None:
        super().__init__()
        self.key = key
        self.is_download = is_download


class SizeQueue:
    """The requests of one size. Each key's are first come, first served, and the keys share the workers equally.

    A key with no request running gets a worker even if all are taken, since another key's requests may keep theirs for
    minutes. Downloads have as many places again, of their own: one lasts as long as its reader likes.
    """

    def __init__(self, size: RequestSize, workers: int, waiting_places: int, key_count: int = 1) -> None:
        self.size = size
        self._places = workers + waiting_places
        self._workers = workers
        self._key_count = key_count
        self._lock = threading.Lock()
        self._running: list[Turn] = []
        self._in_line: list[Turn] = []
        self._aside: list[Turn] = []

    def __len__(self) -> int:
        with self._lock:
            return len(self._running) + len(self._in_line) + len(self._aside)

    @property
    def most_requests(self) -> int:
        """The most that can have a place at once, downloads included."""
        return 2 * max(self._places, self._key_count)

    def running(self, key: str | None = None) -> int:
        """Counts the requests that have a worker: one key's, or all."""
        with self._lock:
            return sum(key in (None, turn.key) for turn in self._running)

    def waiting(self, key: str | None = None) -> int:
        """Counts the requests that have a place but no worker: one key's, or all."""
        with self._lock:
            return sum(key in (None, turn.key) for turn in (*self._in_line, *self._aside))

    def join(self, key: str, is_download: bool = False) -> Turn:
        """Takes the last place and returns its turn, or raises a 503 if the queue has none for this key."""
        with self._lock:
            turns = (*self._running, *self._in_line, *self._aside)
            held = Counter(turn.key for turn in turns if turn.is_download == is_download)
            if not has_room(key, 1, held, self._places, self._key_count, least=1):
                kind = "downloads" if is_download else "requests"
                msg = f"The queue for {self.size.name} {kind} is full. Try again shortly, or on another replica."
                raise unavailable("busy", msg, self.size.retry_seconds)
            turn = Turn(key, is_download)
            self._in_line.append(turn)
            self._call_next()
        return turn

    def leave(self, turn: Turn) -> None:
        """Gives up the place, and lets the next request run."""
        with self._lock:
            self._remove(turn)

    @contextmanager
    def aside(self, turn: Turn) -> Iterator[None]:
        """Gives up the worker, but not the place. Afterwards the request is next in line for its turn."""
        with self._lock:
            self._remove(turn)
            turn.clear()
            self._aside.append(turn)
        try:
            yield
        finally:
            with self._lock:
                self._aside.remove(turn)
                self._in_line.insert(0, turn)
                self._call_next()

    def _remove(self, turn: Turn) -> None:
        (self._running if turn.is_set() else self._in_line).remove(turn)
        self._call_next()

    def _call_next(self) -> None:
        running = Counter(turn.key for turn in self._running)
        while self._in_line:
            turn = min(self._in_line, key=lambda turn: running[turn.key])
            if running[turn.key] and len(self._running) >= self._workers:
                return
            self._in_line.remove(turn)
            self._running.append(turn)
            running[turn.key] += 1
            turn.set()


def make_queues(workers: int, waiting_places: int, key_count: int) -> list[SizeQueue]:
    """Makes a queue for each size, smallest first."""
    return [SizeQueue(size, workers, waiting_places, key_count) for size in _SIZES]
