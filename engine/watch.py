"""How a caller limits, follows and stops the engine's work, without an argument through every function."""

import time
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Literal, TypeVar

from schemas.base import Loc, Notice
from schemas.service import Stage

T = TypeVar("T")
R = TypeVar("R")

Size = Literal["forwards", "factors", "steps", "periods", "operations", "sensitivities"]


@dataclass(eq=False)
class Pace:
    """How far a run of equally costly parts has come, such as the paths of one simulation.

    times: how many times as much work as this run is sure to be done, the run itself included.
    helper_seconds: the processor time that other threads, and a cluster's workers, have spent on it so far.
    """

    total: float
    times: float = 1.0
    done: float = 0
    helper_seconds: float = 0.0


class Watcher:
    """The engine's observer. This base class allows everything and remembers nothing.

    A subclass overrides the methods that it cares about, and may raise from any of them to end the work.
    """

    def checkpoint(self) -> None:
        """Gives the caller a chance to stop or pause the work, several times a second.

        It may block, so never call it under a lock.
        """

    def limit(self, size: Size, value: int, loc: Loc) -> None:
        """Announces that something of this size is about to be built, for the request's field at `loc`."""

    def expect(self, paths: int, steps: int, factors: int, outputs: int) -> None:
        """Announces that a simulation of about this size will be prepared."""

    def spend(self, paths: int, steps: int, factors: int, outputs: int) -> None:
        """Announces that these paths are about to be drawn."""

    def reserve(self, size_bytes: int, loc: Loc, cure: str) -> None:
        """Announces that this much memory is about to be taken. It may block until the memory is free.

        `loc` is the request's field that makes it large, and `cure` is a sentence that says how to need less.
        """

    def release(self, size_bytes: int) -> None:
        """Announces that memory which was reserved is free again."""

    def warn(self, notice: Notice) -> None:
        """Receives a warning about the machines, from code that has no response to put it in."""

    def wants_progress(self) -> bool:
        """Tells whether a running price is worth working out now."""
        return False

    def progress(self, paths_done: int, paths: int, price: float, std_error: float) -> None:
        """Receives the total price of the deals, from the paths simulated so far."""

    def advance(self, stage: Stage, done: int, total: int | None) -> None:
        """Hears that `done` of a stage's `total` parts are finished. `total` is None where it is not known.

        A stage begins with `done` at 0. This is called for every part, so it should be quick.
        """

    def keep_pace(self, pace: Pace) -> None:
        """Hears, on the thread that collects them, that more of a run's parts are done. It should be quick."""

    def once(self, kind: str, key: Hashable, compute: Callable[[], T]) -> T:
        """Returns `compute()`, or its result from an earlier call with an equal key. Do not change the result."""
        return compute()


_NOBODY = Watcher()
_current: ContextVar[Watcher] = ContextVar("watcher")
_is_in_stage: ContextVar[bool] = ContextVar("is_in_stage", default=False)
_paces: ContextVar[tuple[Pace, ...]] = ContextVar("paces", default=())  # the runs that this work is a part of
_times: ContextVar[float] = ContextVar("times", default=1.0)


def watcher() -> Watcher:
    """Returns the watcher of the work that this thread is doing."""
    return _current.get(_NOBODY)


@contextmanager
def watching(new: Watcher) -> Iterator[None]:
    """Makes `new` the watcher of the work inside the block."""
    token = _current.set(new)
    try:
        yield
    finally:
        _current.reset(token)


def checkpoint() -> None:
    """Lets the watcher stop the work. Call it in any loop that can run for more than a tenth of a second."""
    watcher().checkpoint()


def watched(items: Iterable[T], every: int = 1) -> Iterator[T]:
    """Yields the items, with a checkpoint before the first and after each `every` of them."""
    for count, item in enumerate(items):
        if not count % every:
            checkpoint()
        yield item


@contextmanager
def reserving(size_bytes: float, loc: Loc, cure: str) -> Iterator[None]:
    """Declares the memory that the block takes at its peak, so that the watcher can refuse it beforehand.

    For memory that is kept until the answer is made, call `watcher().reserve` and never release it.
    """
    observer = watcher()
    observer.reserve(int(size_bytes), loc, cure)
    try:
        yield
    finally:
        observer.release(int(size_bytes))


def paced(parts: Generator[T, None, None], total: float, size: Callable[[T], float]) -> Generator[T, None, None]:
    """Yields the parts, and tells the watcher their pace, so that it can refuse work that will not end in time.

    The parts' sizes add up to `total`, and each part must cost about as much as any other of its size. Work that may
    stop early, or whose later parts may be far cheaper than the first, must not be paced.
    """
    pace = Pace(total, _times.get())
    context = copy_context()  # or the caller's own work between two parts would belong to the run
    context.run(_paces.set, (*_paces.get(), pace))
    try:
        while True:
            try:
                part = context.run(next, parts)
            except StopIteration:
                return
            pace.done += size(part)
            watcher().keep_pace(pace)
            yield part
    finally:
        context.run(parts.close)


@contextmanager
def repeating(times: float) -> Iterator[None]:
    """Says that the block's work, or work as costly, is sure to be done at least so many times, counting this one."""
    token = _times.set(_times.get() * max(times, 1.0))
    try:
        yield
    finally:
        _times.reset(token)


def charged(function: Callable[[T], R], argument: T) -> R:
    """Calls the function on a helping thread, and counts its processor time towards the runs that it is a part of."""
    began = time.thread_time()
    result = function(argument)
    charge(time.thread_time() - began)
    return result


def charge(seconds: float) -> None:
    """Counts processor time that was spent elsewhere towards the runs that this work is a part of."""
    for pace in _paces.get():
        pace.helper_seconds += seconds


@contextmanager
def stage(name: Stage, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Marks the block as a stage of `total` parts, and gives the function `advance(parts=1)` to call as parts end.

    `advance` is also a checkpoint. Only the outermost stage is reported, so that the calibration and training inside
    a scenario count as that scenario. Do not yield from a generator inside the block: its caller would be in the stage.
    """
    observer = watcher()
    is_reported = not _is_in_stage.get()
    done = 0

    def advance(parts: int = 1) -> None:
        nonlocal done
        done += parts
        if is_reported:
            observer.advance(name, done, total)
        observer.checkpoint()

    token = _is_in_stage.set(True)
    try:
        advance(0)
        yield advance
    finally:
        _is_in_stage.reset(token)
