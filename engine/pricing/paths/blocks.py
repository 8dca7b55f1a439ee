"""Simulates paths a block at a time, in the order of their numbers. The reports' sums are made where the paths are."""

from collections.abc import Callable, Generator, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.pricing.context import SimulationContext
from engine.pricing.monte_carlo.diagnostics import check_finite
from engine.simulation.backends.base import Backend, power_of_two_within
from engine.simulation.driver import Tally, path_chunks
from engine.simulation.plan import Plan
from engine.simulation.runtime import Runtime
from engine.simulation.tasks import Staged
from engine.watch import paced, reserving, watcher
from schemas.pricing import Simulation

_USUAL_VALUES = 1 << 16  # in a block
_MOST_VALUES = 1 << 20  # in a block that is made larger to fill the native kernel's vectors
_VECTOR_POINTS = 64
_CARD_PATHS = 1 << 14  # 128 blocks of 128 threads
_MOST_CARD_VALUES = 1 << 26
_BYTES_A_VALUE_WRITTEN = 48  # as text or in a table, beside its path's number and date
_CURE = "Ask for fewer dates or tenors."


class Block(NamedTuple):
    """Some consecutive paths: the tally of their checks, and their other outputs as `Reader.encode` made them."""

    tally: Tally
    parts: Iterable[Any]


@dataclass(frozen=True)
class _SumsAndSeries:
    """A reducer whose row for a replicate is the sums of the first outputs, and then the others [output, point]."""

    check_count: int
    result_count: int

    def __call__(self, outputs: Any, xp: Any) -> Any:
        # Point by point, as the native kernel adds up a small set when only the reports are asked for.
        sums = xp.ascontiguousarray(outputs[: self.check_count].transpose(2, 1, 0)).sum(axis=0, dtype=np.float64)
        series = outputs[self.check_count :].transpose(1, 0, 2).reshape(len(sums), -1)
        return xp.concatenate([sums, series], axis=1)


@dataclass(frozen=True)
class Reader:
    """How to read a plan whose first `check_count` outputs are only summed. It is sent to a cluster's workers.

    encode: is given the other outputs [output, path] of some paths, and the number of the first.
    """

    plan: Plan
    check_count: int
    settings: Simulation
    encode: Callable[[Array, int], Any]

    def blocks(self, context: SimulationContext) -> Generator[Block, None, None]:
        """Yields the blocks of all the paths."""
        plan = self.plan
        paths = self.settings.paths
        watcher().spend(paths, plan.steps, plan.factors, plan.output_count)
        blocks = self._on_threads(context) if context.backend.threaded else self._on_a_card(context)
        return paced(blocks, paths, lambda block: block.tally.counts.sum())

    def _on_threads(self, context: SimulationContext) -> Generator[Block, None, None]:
        """A cluster's workers encode their own blocks, which for CSV is nearly all of the work."""
        size = self._small_block_paths
        firsts = range(0, self.settings.paths, size)
        in_flight = min(2 * context.runtime.threads + 1, len(firsts))
        with self._reserving(8 * in_flight + _BYTES_A_VALUE_WRITTEN, size):
            yield from context.runtime.pipeline(self._staged, firsts, context.backend)

    def _staged(self, first: int, runtime: Runtime, backend: Backend) -> Staged[Block]:
        return Staged(
            partial(self._simulate, first, self._small_block_paths, runtime, backend),
            lambda simulated: Block(simulated[0], [self.encode(simulated[1], first)]),
        )

    def _on_a_card(self, context: SimulationContext) -> Generator[Block, None, None]:
        """A block fills the card, and is encoded a little at a time."""
        small = self._small_block_paths
        size = max(min(_CARD_PATHS, power_of_two_within(_MOST_CARD_VALUES // self._series_count)), small)
        with self._reserving(8, size), self._reserving(_BYTES_A_VALUE_WRITTEN, small):
            for first in range(0, self.settings.paths, size):
                tally, series = self._simulate(first, size, context.runtime, context.backend)
                yield Block(tally, self._encoded_in_parts(series, first))
                del series  # before the next block is made

    def _encoded_in_parts(self, series: Array, first: int) -> Iterable[Any]:
        size = self._small_block_paths
        return (
            self.encode(series[:, start : start + size], first + start) for start in range(0, series.shape[1], size)
        )

    def _simulate(self, first: int, size: int, runtime: Runtime, backend: Backend) -> tuple[Tally, Array]:
        """The tally of so many paths from that number on, and their series [output, path]."""
        replicates = self.plan.replicates
        checks = self.check_count
        end = min(first + size, self.settings.paths)
        points = -(-(end - first) // replicates)
        tally = Tally(np.zeros((replicates, checks)), np.zeros(replicates))
        series = np.empty((self._series_count, points, replicates))
        reducer = _SumsAndSeries(checks, checks + self._series_count * points)
        chunks = partial(path_chunks, first, end, replicates)
        for chunk, results in runtime.run(backend, replace(self.plan, per_path=True), chunks, reducer, is_spent=True):
            check_finite(results, self.settings)
            rows = slice(chunk.replicates.start, chunk.replicates.stop)
            columns = slice(chunk.points.start - first // replicates, chunk.points.stop - first // replicates)
            tally.sums[rows] += results[:, :checks]
            tally.counts[rows] += len(chunk.points)
            series[:, columns, rows] = results[:, checks:].reshape(len(results), len(series), -1).transpose(1, 2, 0)
        return tally, series.reshape(len(series), -1)[:, : end - first]

    def _reserving(self, bytes_a_value: int, paths: int) -> AbstractContextManager[None]:
        return reserving(bytes_a_value * self._series_count * min(paths, self.settings.paths), ("dates",), _CURE)

    @property
    def _series_count(self) -> int:
        return self.plan.output_count - self.check_count

    @property
    def _small_block_paths(self) -> int:
        """A whole number of points of each replicate, and few, since a slow reader keeps them in memory."""
        a_point = self._series_count * self.plan.replicates
        usual, most = (power_of_two_within(values // a_point) for values in (_USUAL_VALUES, _MOST_VALUES))
        return self.plan.replicates * max(usual, min(most, _VECTOR_POINTS))
