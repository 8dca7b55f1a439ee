"""How many paths a chunk of a simulation holds, and how much memory its chunks take."""

from typing import NamedTuple

from engine.simulation.backends.base import Backend, Simulator, bytes_per_path, power_of_two_within
from engine.simulation.backends.native import NativeBackend
from engine.simulation.devices import GPU
from engine.simulation.plan import Plan
from engine.simulation.reducers import Reducer, ReducingSimulator
from engine.simulation.scheduling import brief_paths

_MAX_OUTPUT_BYTES = 64 << 20  # of the paths' own outputs, in one chunk
_FEWEST_FILLING_GPU_PATHS = 1 << 14  # 128 blocks, which is more than a large card has processors
ROOM_TO_REDUCE = 4  # a reducer's working arrays on a card may take a few times the room of the outputs
_TASK_CHUNKS_IN_BRIEF = 4  # so a task's chunk takes a few hundredths of a second
_NATIVE_PATHS_AT_ONCE = 64  # the widest vector that the native kernel steps
_NATIVE_BYTES_A_SUM = 64


class Work(NamedTuple):
    """What is done to each chunk of a simulation."""

    plan: Plan
    reducer: Reducer | None

    def prepare(self, backend: Backend) -> Simulator:
        """Makes it ready to run on that back end."""
        simulator = backend.prepare(self.plan)
        return ReducingSimulator(simulator, self.reducer) if self.reducer else simulator


class Prepared(NamedTuple):
    """A simulation that is ready to run on one back end, in chunks of `chunk_paths`."""

    backend: Backend
    simulator: Simulator
    chunk_paths: int


def chunk_paths(work: Work, backend: Backend, size: int) -> int:
    """Returns the paths in a chunk of the work, given the number that the back end would choose for its plan."""
    if backend.name == NativeBackend.name:  # nothing can stop a native chunk once it has begun
        size = min(size, brief_paths(work.plan))
    if work.plan.per_path:
        fitting = power_of_two_within(_MAX_OUTPUT_BYTES // (8 * work.plan.result_layout.outputs))
        if backend.threaded:
            size = min(size, fitting)
        elif work.reducer:
            size = max(size // ROOM_TO_REDUCE, 1)
        else:
            size = min(size, max(fitting, _FEWEST_FILLING_GPU_PATHS))
    return size


def bytes_in_flight(work: Work, prepared: Prepared, paths: int, threads: int) -> int:
    """Estimates the bytes that the chunks in flight take on this machine, outside its GPUs."""
    plan = work.plan
    size = min(prepared.chunk_paths, paths)
    chunk_count = -(-paths // max(size, 1))
    replicates = min(-(-size * len(plan.keys) // max(paths, 1)), len(plan.keys))
    stays_on_card = work.reducer is not None and not prepared.backend.threaded
    outputs = 8 * plan.result_layout.outputs * size if plan.per_path and not stays_on_card else 0
    sums = 8 * replicates * (work.reducer.result_count if work.reducer else plan.result_count)
    paths_at_once = {NativeBackend.name: _NATIVE_PATHS_AT_ONCE, GPU: 0}.get(prepared.backend.name, size)
    one_chunk = paths_at_once * bytes_per_path(plan) + _NATIVE_BYTES_A_SUM * plan.result_count + outputs
    running = min(max(threads, 1), chunk_count) * one_chunk
    waiting = min(2 * threads + 1, chunk_count) * (outputs if plan.per_path and not work.reducer else sums)
    return running + waiting


def task_chunk_paths(plan: Plan, prepared: Prepared, paths: int) -> int:
    """A task's native chunks are larger: each must wait for the interpreter, and other tasks fill the other threads.

    They only take more replicates at once. Those must be whole already, or the last bits of their sums would change.
    """
    has_whole_replicates = paths <= prepared.chunk_paths * plan.replicates
    if prepared.backend.name != NativeBackend.name or plan.per_path or not has_whole_replicates:
        return prepared.chunk_paths
    return max(prepared.chunk_paths, brief_paths(plan) // _TASK_CHUNKS_IN_BRIEF)
