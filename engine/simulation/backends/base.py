"""The interface that every back end implements."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from engine.arrays import Array
from engine.simulation.plan import Plan

# A function of the paths' outputs [output, replicate, point] that runs where they are. It is also given their array
# module, NumPy or CuPy, which by custom is called `xp`. On a GPU the outputs are in the simulation's precision.
Reduction = Callable[[Any, Any], Any]


class Chunk(NamedTuple):
    """A batch of paths that a back end runs in one call: the same points of each of several replicates.

    A replicate is one independent randomisation of the draws, and a path is one point of one replicate.
    """

    replicates: range
    points: range


class Simulator(Protocol):
    """A plan that has been made ready to run on one back end.

    chunk_paths: the number of paths that a chunk should hold. It never depends on the number of threads.
    """

    chunk_paths: int

    def run(self, chunk: Chunk) -> Array:
        """Simulates the chunk's paths. Any thread may call this.

        The result is [replicate, result], summed over the chunk's points; or [output, path] for a `per_path` plan.
        """

    def reduce(self, chunk: Chunk, reduction: Reduction) -> Any:
        """Simulates a `per_path` plan's chunk, and returns the reduction's result: on the host, if it is an array."""
        outputs = self.run(chunk).reshape(-1, len(chunk.replicates), len(chunk.points))
        with np.errstate(all="ignore"):  # the caller refuses a sum that is not finite
            return reduction(outputs, np)


class Backend(Protocol):
    """A way to simulate paths: on a GPU, in the native kernel, or in NumPy.

    `threaded` is true where chunks run side by side on the CPU's threads, and false for a GPU.
    """

    name: str
    threaded: bool

    def prepare(self, plan: Plan) -> Simulator:
        """Does the work that all of the plan's chunks share, such as copying its tables to a device."""


def on_host(value: Any, xp: Any) -> Any:
    """Returns the value, copied from the device if it is an array there."""
    return xp.asnumpy(value) if xp is not np and isinstance(value, xp.ndarray) else value


def bytes_per_path(plan: Plan, extra_rows: int = 0) -> int:
    """Returns the memory that one path takes while it runs: its draws, state, registers, tape and `extra_rows`."""
    working_rows = plan.starts.shape[1] + plan.register_count
    adjoint_rows = plan.tape_rows + working_rows if plan.tape_rows else 0
    return int((plan.draw_rows + working_rows + adjoint_rows + extra_rows) * plan.starts.itemsize)


def power_of_two_within(count: int) -> int:
    """Returns the largest power of two that does not exceed `count`, or 1 if there is none."""
    return 1 << max(count.bit_length() - 1, 0)


def paths_within(budget: int, plan: Plan, extra_rows: int) -> int:
    """Returns the largest power of two of paths that fit in `budget` bytes, each with `extra_rows` more numbers."""
    return power_of_two_within(budget // bytes_per_path(plan, extra_rows))
