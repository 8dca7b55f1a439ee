"""Schedules chunks and merges their sums in a fixed order, so the bits don't depend on the number of threads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engine.arrays import Array
from engine.simulation.backends.base import Backend, Chunk
from engine.simulation.plan import Plan
from engine.simulation.runtime import Runtime
from engine.watch import watcher

_FIRST_ROUND_PATHS = 4096  # enough for a standard error that can be trusted to stop on
_FEWEST_REPLICATES_TO_REPORT = 16


@dataclass(frozen=True)
class Tally:
    """sums: [replicate, output], over counts [replicate] paths each."""

    sums: Array
    counts: Array


def simulate(
    plan: Plan,
    backend: Backend,
    runtime: Runtime,
    paths: int,
    in_rounds: bool,
    running_total: Callable[[Tally], tuple[float, float]] | None = None,
) -> Iterator[Tally]:
    """Yields the tally of all the paths; `in_rounds`, also one at each power of two on the way.

    Path number p is point p // replicates of replicate p % replicates. A tally holds until the next is asked for.
    """
    watcher().expect(paths, plan.steps, plan.factors, plan.output_count)
    replicates = len(plan.keys)
    tally = Tally(np.zeros((replicates, plan.result_count)), np.zeros(replicates))
    done = 0
    while done < paths:
        goal = min(max(2 * done, _FIRST_ROUND_PATHS), paths) if in_rounds else paths
        for chunk, sums in runtime.run(backend, plan, partial(_chunks, done, goal, replicates)):
            rows = slice(chunk.replicates.start, chunk.replicates.stop)
            tally.sums[rows] += sums
            tally.counts[rows] += len(chunk.points)
            if running_total and watcher().wants_progress():
                _report(tally, paths, running_total)
        done = goal
        yield tally


def _report(tally: Tally, paths: int, running_total: Callable[[Tally], tuple[float, float]]) -> None:
    """From the replicates that have begun, so that being watched changes no chunk, and so no bit of the answer."""
    begun = tally.counts > 0
    if begun.sum() >= min(_FEWEST_REPLICATES_TO_REPORT, len(begun)) and (np.abs(tally.sums) < 1e100).all():
        so_far = Tally(tally.sums[begun], tally.counts[begun])
        watcher().progress(int(tally.counts.sum()), paths, *running_total(so_far))


def record(plan: Plan, backend: Backend, runtime: Runtime, points: int) -> Array:
    """[output, replicate, point]: every path's own outputs."""
    replicates = len(plan.keys)
    values = np.empty((plan.output_count, replicates, points))
    chunks = partial(_chunks, 0, replicates * points, replicates)
    for (rows, columns), found in runtime.run(backend, replace(plan, per_path=True), chunks):
        values[:, rows.start : rows.stop, columns.start : columns.stop] = found.reshape(-1, len(rows), len(columns))
    return values


def _chunks(done: int, goal: int, replicates: int, chunk_paths: int) -> Iterator[Chunk]:
    """Covers the paths done <= p < goal, where `done` is a multiple of `replicates`."""
    whole, left_over = divmod(goal, replicates)
    for rows, points in ((replicates, range(done // replicates, whole)), (left_over, range(whole, whole + 1))):
        for start in range(0, len(points), chunk_paths):
            run = points[start : start + chunk_paths]
            together = chunk_paths // len(run)
            for first in range(0, rows, together):
                yield Chunk(range(first, min(first + together, rows)), run)
