"""What every back end does."""

from typing import NamedTuple, Protocol

from engine.arrays import Array
from engine.simulation.plan import Plan


class Chunk(NamedTuple):
    """The same points of each of several replicates. A path is one point of one replicate."""

    replicates: range
    points: range


class Simulator(Protocol):
    """A plan, made ready on one back end."""

    @property
    def chunk_paths(self) -> int:
        """The paths that a chunk should hold. It depends on the plan alone, never on the number of threads."""

    def run(self, chunk: Chunk) -> Array:
        """[replicate, result]: each summed over the chunk's points; or for a plan `per_path`, [output, path].

        Any thread may call this.
        """


class Backend(Protocol):
    name: str
    threaded: bool  # whether chunks should run side by side

    def prepare(self, plan: Plan) -> Simulator: ...


def paths_within(budget: int, plan: Plan, extra_rows: int) -> int:
    """The largest power of two of paths whose draws, states, registers and `extra_rows` fit in `budget` bytes."""
    rows = plan.draw_rows + plan.starts.shape[1] + plan.register_count + extra_rows
    rows += plan.tape_rows + (plan.register_count + plan.starts.shape[1]) * bool(plan.tape_rows)
    return 1 << max((budget // (rows * plan.starts.itemsize)).bit_length() - 1, 0)
