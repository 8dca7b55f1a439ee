"""Runs a request's independent tasks on threads of their own."""

import contextvars
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from engine.simulation.scheduling import Results, Window
from engine.watch import Watcher, charged, watched, watcher, watching

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Staged(Generic[R]):
    """A task whose set-up is done. `simulate` runs its paths, on any thread, and `finish` makes its result of that."""

    simulate: Callable[[], Any]
    finish: Callable[[Any], R]

    def run(self) -> R:
        """Does the rest of the task at once."""
        return self.finish(self.simulate())

    def then(self, function: Callable[[R], T]) -> "Staged[T]":
        """The same task, with that function applied to its result."""
        return Staged(self.simulate, lambda simulated: function(self.finish(simulated)))


class _TaskWatcher:
    """One task's watcher: the caller's, except that its checkpoints also end a task that is no longer wanted."""

    def __init__(self, caller: Watcher, abandoned: threading.Event) -> None:
        self._caller = caller
        self._abandoned = abandoned

    def checkpoint(self) -> None:
        if self._abandoned.is_set():
            raise CancelledError
        self._caller.checkpoint()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._caller, name)


def is_within_task() -> bool:
    """Tells whether this code is one of the tasks of `on_threads`."""
    return isinstance(watcher(), _TaskWatcher)


def on_threads(function: Callable[[T], R], items: Iterable[T], threads: int) -> Results[T, R]:
    """Calls the function on each item, on threads that last for this call, and yields the results in order.

    The threads are not the pool's, because a task waits for chunks that need the pool. With fewer than two,
    the calls are made on the caller's own thread.
    """
    if threads < 2:
        yield from ((item, function(item)) for item in watched(items))
        return
    abandoned = threading.Event()
    task_watcher = cast(Watcher, _TaskWatcher(watcher(), abandoned))

    def run(item: T) -> R:
        with watching(task_watcher):
            return charged(function, item)

    with ThreadPoolExecutor(threads, "lmm-task") as executor:

        def start(item: T) -> Future[R]:
            return executor.submit(contextvars.copy_context().run, run, item)

        try:
            yield from Window(items, start, 2 * threads).results()
        finally:
            abandoned.set()
