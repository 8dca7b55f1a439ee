"""Set-up that the tasks of one `Runtime.map` share."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from engine.watch import checkpoint

T = TypeVar("T")

_WAIT_SECONDS = 0.1


class BuiltOnce(Generic[T]):
    """A value that the first task to need it builds, and the others only read. Each worker has its own."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._built: list[T] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return BuiltOnce, ()

    def get(self, build: Callable[[], T]) -> T:
        """The value. A task that waits for it can still be stopped."""
        while not self._lock.acquire(timeout=_WAIT_SECONDS):
            checkpoint()
        try:
            if not self._built:
                self._built.append(build())
            return self._built[0]
        finally:
            self._lock.release()
