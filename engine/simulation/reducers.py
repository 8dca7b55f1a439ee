"""Reduces each chunk's paths to sums where they are, so that neither memory nor copying grows with the paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from engine.arrays import Array
from engine.simulation.backends.base import Chunk, Simulator


class Reducer(Protocol):
    """A function of the paths' outputs that adds up over paths, such as a histogram. A cluster needs it to pickle."""

    @property
    def result_count(self) -> int:
        """The number of sums that it gives for each replicate."""

    def __call__(self, outputs: Any, xp: Any) -> Any:
        """Turns outputs [output, replicate, point] into sums [replicate, result], both of the array module `xp`."""


@dataclass(frozen=True)
class Sums:
    """The `Reducer` that simply adds up each of its outputs."""

    result_count: int

    def __call__(self, outputs: Any, xp: Any) -> Any:
        """The sums are float64 in any precision."""
        return outputs.sum(axis=2, dtype=np.float64).T


@dataclass(frozen=True)
class Joined:
    """A `Reducer` made of several, each of which reads its own rows of the outputs. Their results follow in order."""

    parts: Sequence[tuple[slice, Reducer]]

    @property
    def result_count(self) -> int:
        """The number of results of all the parts together."""
        return sum(reducer.result_count for _, reducer in self.parts)

    def __call__(self, outputs: Any, xp: Any) -> Any:
        """Each part's sums, side by side."""
        sums = [reducer(outputs[rows], xp) for rows, reducer in self.parts if reducer.result_count]
        return xp.concatenate(sums, axis=1)

    def split(self, results: Array) -> list[Array]:
        """Each part's columns of the results [replicate, result]."""
        return np.split(results, np.cumsum([reducer.result_count for _, reducer in self.parts])[:-1], axis=1)


class ReducingSimulator(Simulator):
    """A simulator of a `per_path` plan that gives a reducer's sums in place of the paths."""

    def __init__(self, simulator: Simulator, reducer: Reducer) -> None:
        self._simulator = simulator
        self._reducer = reducer
        self.chunk_paths = simulator.chunk_paths

    def run(self, chunk: Chunk) -> Array:
        """Simulates the chunk's paths, and returns their sums [replicate, result]."""
        sums: Array = self._simulator.reduce(chunk, self._reducer)
        return sums
