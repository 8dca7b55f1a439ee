"""Runs a plan's paths and merges the results in a fixed order, so that no bit depends on the number of threads.

Path number p is point p // replicates of replicate p % replicates.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.simulation.backends.base import Backend, Chunk, Reduction
from engine.simulation.plan import Plan
from engine.simulation.reducers import Reducer
from engine.simulation.runtime import Runtime
from engine.simulation.scheduling import path_count, split_chunks
from engine.watch import reserving, watcher

_FIRST_ROUND_PATHS = 4096  # enough for a standard error that can be trusted to stop on
_FEWEST_REPLICATES_TO_REPORT = 16


@dataclass(frozen=True)
class Tally:
    """The running sums of a simulation: `sums` [replicate, result], over `counts` [replicate] paths each."""

    sums: Array
    counts: Array


# Gives the total price and its standard error.
RunningTotal = Callable[[Tally], tuple[float, float]]


def simulate(
    plan: Plan,
    backend: Backend,
    runtime: Runtime,
    paths: int,
    in_rounds: bool,
    running_total: RunningTotal | None = None,
    reducer: Reducer | None = None,
    advance: Callable[[int], None] | None = None,
    first_path: int = 0,
) -> Iterator[Tally]:
    """Yields the tally of all the paths, and if `in_rounds`, also one at each power of two on the way.

    A tally is valid until the next is asked for.
    running_total: what to report to a watcher that wants progress.
    reducer: what to sum in place of the outputs themselves. Only the chunks in flight are ever held.
    advance: is told the number of paths in each chunk as it is merged.
    first_path: where to begin, a multiple of the replicates. The earlier paths are left out of the tally.
    """
    watcher().expect(paths - first_path, plan.market_count * plan.steps, plan.factors, plan.output_count)
    replicates = len(plan.keys)
    result_count = reducer.result_count if reducer else plan.result_count
    if reducer:
        plan = replace(plan, per_path=True)
    with reserving(8 * replicates * result_count, ("simulation",), "Use fewer deals, dates or factors."):
        tally = Tally(np.zeros((replicates, result_count)), np.zeros(replicates))
        done = first_path
        while done < paths:
            goal = min(max(2 * done, _FIRST_ROUND_PATHS), paths) if in_rounds else paths
            for chunk, sums in runtime.run(backend, plan, partial(path_chunks, done, goal, replicates), reducer):
                rows = slice(chunk.replicates.start, chunk.replicates.stop)
                tally.sums[rows] += sums
                tally.counts[rows] += len(chunk.points)
                if advance:
                    advance(path_count(chunk))
                if running_total and watcher().wants_progress():
                    _report(tally, paths, running_total)
            done = goal
            yield tally


def _report(tally: Tally, paths: int, running_total: RunningTotal) -> None:
    """Reports from the replicates that have begun, so that being watched changes no chunk, and so no bit."""
    begun = tally.counts > 0
    if begun.sum() >= min(_FEWEST_REPLICATES_TO_REPORT, len(begun)) and (np.abs(tally.sums) < 1e100).all():
        so_far = Tally(tally.sums[begun], tally.counts[begun])
        watcher().progress(int(tally.counts.sum()), paths, *running_total(so_far))


def record(plan: Plan, backend: Backend, runtime: Runtime, points: int) -> Array:
    """Returns every path's own outputs, [output, replicate, point].

    This holds all the paths at once, so it is for a regression's training set. For any number of paths that a request
    may choose, use `simulate` with a reducer. The caller declares the result's memory.
    """
    replicates = len(plan.keys)
    outputs = np.empty((plan.result_layout.outputs, replicates, points))
    chunks = partial(path_chunks, 0, replicates * points, replicates)
    for chunk, values in runtime.run(backend, replace(plan, per_path=True), chunks):
        _store(outputs, chunk, values)
    return outputs


def reduce_together(plan: Plan, backend: Backend, runtime: Runtime, points: int, reduction: Reduction) -> Any:
    """Returns what the reduction makes of all the paths of `record` at once. On a GPU it runs there, if they fit."""
    whole = Chunk(range(plan.replicates), range(points))
    for result in runtime.reduce_on_gpu(backend, replace(plan, per_path=True), whole, reduction):
        return result
    recorded = record(plan, backend, runtime, points)
    with np.errstate(all="ignore"):  # the caller refuses a result that is not finite
        return reduction(recorded, np)


def _store(outputs: Array, chunk: Chunk, values: Array) -> None:
    """Writes a chunk's values [output, path] into outputs [output, replicate, point]."""
    rows = slice(chunk.replicates.start, chunk.replicates.stop)
    columns = slice(chunk.points.start, chunk.points.stop)
    outputs[:, rows, columns] = values.reshape(-1, len(chunk.replicates), len(chunk.points))


def path_chunks(done: int, goal: int, replicates: int, chunk_paths: int) -> Iterator[Chunk]:
    """Yields chunks that cover the paths done <= p < goal, where `done` is a multiple of `replicates`."""
    whole_points, left_over = divmod(goal, replicates)
    in_every_replicate = Chunk(range(replicates), range(done // replicates, whole_points))
    in_the_first_few = Chunk(range(left_over), range(whole_points, whole_points + 1))
    for rows, points in (in_every_replicate, in_the_first_few):
        for start in range(0, len(points), chunk_paths):
            yield from split_chunks([Chunk(rows, points[start : start + chunk_paths])], chunk_paths)
