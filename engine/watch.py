"""How a caller limits, follows and stops the engine's work, without an argument through every function."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, TypeVar

from schemas.base import Loc, Notice

T = TypeVar("T")

Size = Literal["forwards", "factors", "steps", "periods", "operations", "sensitivities"]


class Watcher:
    """Allows everything and remembers nothing. A subclass may raise from any method to end the work."""

    def checkpoint(self) -> None:
        """Called several times a second. It may block, so never call it under a lock."""

    def limit(self, size: Size, value: int, loc: Loc) -> None:
        """Something of this size is about to be built, for the field at `loc`."""

    def expect(self, paths: int, steps: int, factors: int, outputs: int) -> None:
        """A simulation of about this size will be prepared."""

    def spend(self, paths: int, steps: int, factors: int, outputs: int) -> None:
        """These paths are about to be drawn."""

    def warn(self, notice: Notice) -> None:
        """For a warning about the machines, where the code that meets it has no response to put it in."""

    def wants_progress(self) -> bool:
        """Whether a running price is worth working out now."""
        return False

    def progress(self, paths_done: int, paths: int, price: float, std_error: float) -> None:
        """The total so far."""

    def once(self, kind: str, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, or its result from an earlier call with an equal key. Do not change the result."""
        return compute()


_NOBODY = Watcher()
_current: ContextVar[Watcher] = ContextVar("watcher")


def watcher() -> Watcher:
    return _current.get(_NOBODY)


def checkpoint() -> None:
    """Call this in any loop that can run for more than a tenth of a second."""
    watcher().checkpoint()


def watched(items: Iterable[T], every: int = 1) -> Iterator[T]:
    """The items, with a checkpoint before each `every` of them."""
    for count, item in enumerate(items):
        if not count % every:
            checkpoint()
        yield item


@contextmanager
def watching(new: Watcher) -> Iterator[None]:
    token = _current.set(new)
    try:
        yield
    finally:
        _current.reset(token)
