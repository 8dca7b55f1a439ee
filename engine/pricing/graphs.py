"""Lets the tasks of one request write their payoffs on one graph, and so share its fixings, bonds and deflators."""

import threading
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, Generic, TypeVar

from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.graph import Graph
from engine.payoffs.swap_market import curve_state

T = TypeVar("T")

_MOST_OPERATIONS = 200_000  # after so many a new graph is begun, which bounds the memory


class SharedGraph(Generic[T]):
    """What `make` returns, which has a graph, kept for the next task on the same thread. It is pickled without it."""

    def __init__(self, make: Callable[[], T], graph_of: Callable[[T], Graph]) -> None:
        self._make = make
        self._graph_of = graph_of
        self._kept = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedGraph, (self._make, self._graph_of)

    def current(self) -> T:
        """The one that this thread has, or a new one if that has grown large."""
        kept: T | None = getattr(self._kept, "value", None)
        if kept is None or self._graph_of(kept).operation_count > _MOST_OPERATIONS:
            kept = self._kept.value = self._make()
        return kept


def shared_curve(model: Model, numeraire_index: int = 0) -> SharedGraph[CurveState]:
    """The model's curve in that measure, for pricing and training."""
    return SharedGraph(partial(curve_state, model, numeraire_index), attrgetter("graph"))
