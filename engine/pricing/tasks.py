"""Runs independent pieces of a request side by side, on threads or on a cluster's workers."""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import TypeVar

from engine.pricing.context import PortableContext, SimulationContext
from engine.simulation.backends.base import Backend
from engine.simulation.runtime import Runtime
from engine.simulation.tasks import Staged

T = TypeVar("T")
R = TypeVar("R")


def side_by_side(
    work: Callable[[T, SimulationContext], R], items: Sequence[T], context: SimulationContext
) -> Generator[R, None, None]:
    """Yields `work(item, context)` for each item, in order. The work, the items and the results must pickle."""
    yield from context.runtime.map(partial(_run, work, context.portable()), items, context.backend)


def pipelined(
    prepare: Callable[[T, SimulationContext], Staged[R]], items: Sequence[T], context: SimulationContext
) -> Generator[R, None, None]:
    """Yields each item's result in order, for work that is mostly Python, as `Runtime.pipeline` runs it."""
    yield from context.runtime.pipeline(partial(_run, prepare, context.portable()), items, context.backend)


def delegated(work: Callable[[T, SimulationContext], R], item: T, context: SimulationContext) -> R:
    """Returns `work(item, context)`, as `Runtime.delegate` runs it."""
    return context.runtime.delegate(partial(_run, work, context.portable()), item, context.backend)


def _run(
    work: Callable[[T, SimulationContext], R], portable: PortableContext, item: T, runtime: Runtime, backend: Backend
) -> R:
    return work(item, portable.on(runtime, backend))
