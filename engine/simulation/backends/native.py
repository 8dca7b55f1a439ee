"""The kernel source on the CPU's SIMD vectors, through the libraries built from kernel/native.cpp."""

import ctypes
import importlib.util
from collections.abc import Sequence

import numpy as np

from engine.arrays import Array
from engine.simulation.backends.base import Chunk, Simulator, power_of_two_within
from engine.simulation.part import Part, PartResults, PartTables
from engine.simulation.plan import MarketTables, Plan

_FEWEST_PATHS = 128  # in a chunk, however many markets each is run in

# The fields of a part and of a job, in the order of kernel/native.cpp. Those in these groups have the plan's own names.
_PART_ARRAYS = (
    *("pseudo_roots", "root_lengths", "step_constants", "forward_constants", "smile_table", "count_thresholds"),
    *("couplings", "stages"),
)
_PART_COUNTS = (
    *("diffusion", "factors", "steps", "corrector", "forward_count", "table_width", "threshold_count", "first_row"),
    *("first_motion", "first_noise", "exchange_row", "volatility_width", "by_scales", "sweeps_couplings"),
)
_PLAN_ARRAYS = (
    *("starts", "bridge_weights", "reflections", "quantile", "constants", "inputs"),
    *("bridge_nodes", "code", "code_bounds", "lists", "directions", "keys"),
)
_PLAN_COUNTS = (
    *("motions", "noises", "steps", "state_count", "register_count", "output_count", "result_count", "per_path"),
    *("tape_rows", "tracked_count", "first_tracked_result", "shock_outputs", "market_count", "factors"),
)
_OTHER_COUNTS = (
    *("part_count", "reflection_count", "start_count", "sobol_dimensions"),
    *("first_replicate", "replicates", "first_point", "points"),
)


class _Part(ctypes.Structure):
    """Mirrors Part in kernel/native.cpp."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in _PART_ARRAYS),
        ("strides", ctypes.c_longlong * len(PartTables._fields)),
        *((name, ctypes.c_double) for name in ("ceiling", "power")),
        *((name, ctypes.c_int) for name in (*_PART_COUNTS, "sweeps_constants")),
        ("first_results", ctypes.c_int * len(PartResults._fields)),
    )


class _Job(ctypes.Structure):
    """Mirrors Job in kernel/native.cpp."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in (*_PLAN_ARRAYS, "parts", "results")),
        ("strides", ctypes.c_longlong * len(MarketTables._fields)),
        *((name, ctypes.c_int) for name in (*_PLAN_COUNTS, *_OTHER_COUNTS)),
    )


def _addresses(holder: Plan | Part, names: Sequence[str]) -> list[int]:
    """The addresses of the arrays of those names, in the markets in which the paths are run."""
    markets = holder.markets._asdict() if holder.markets else {}
    return [markets.get(name, getattr(holder, name)).__array_interface__["data"][0] for name in names]


def _native_part(part: Part, first_results: PartResults) -> _Part:
    return _Part(
        *_addresses(part, _PART_ARRAYS),
        part.market_strides,
        part.ceiling,
        part.power,
        *(getattr(part, name) for name in _PART_COUNTS),
        part.result_counts.step_constants > 0,
        tuple(first_results),
    )


def _library_path(instruction_set: str) -> str | None:
    spec = importlib.util.find_spec(f"engine.simulation._native_{instruction_set}")
    return spec.origin if spec else None


def instruction_sets() -> list[str]:
    """The builds that are installed and that this CPU can run, slowest first."""
    baseline = _library_path("baseline")
    if baseline is None:
        raise RuntimeError("the native kernel was not built: install g++ or clang++, then reinstall the package")
    supported = ["baseline", "avx2", "avx512"][: 1 + ctypes.CDLL(baseline).instruction_sets()]
    return [name for name in supported if _library_path(name)]


class NativeBackend:
    """Simulates in the C++ kernel: by default in the fastest build that this CPU can run."""

    name = "native"
    threaded = True

    def __init__(self, instruction_set: str | None = None) -> None:
        self.library = ctypes.CDLL(_library_path(instruction_set or instruction_sets()[-1]))

    def prepare(self, plan: Plan) -> "_NativeSimulator":
        """Makes the plan ready to run."""
        return _NativeSimulator(self.library, plan)


class _NativeSimulator(Simulator):
    def __init__(self, library: ctypes.CDLL, plan: Plan) -> None:
        self._simulate = getattr(library, f"simulate_{plan.starts.dtype.name}")
        self._plan = plan  # which also keeps alive the arrays that the job points to
        self._parts = (_Part * len(plan.parts))(*map(_native_part, plan.parts, plan.first_part_results))
        self._job = _Job(
            *_addresses(plan, _PLAN_ARRAYS),
            parts=ctypes.addressof(self._parts),
            strides=plan.market_strides,
            **{name: getattr(plan, name) for name in _PLAN_COUNTS},
            part_count=len(plan.parts),
            reflection_count=len(plan.reflections),
            start_count=len(plan.starts),
            sobol_dimensions=len(plan.directions),
        )
        runs = 512 if plan.per_path else 2048  # paths' own outputs should stay in the cache
        self.chunk_paths = max(power_of_two_within(runs // plan.market_count), _FEWEST_PATHS)

    def run(self, chunk: Chunk) -> Array:
        job = _Job.from_buffer_copy(self._job)
        job.first_replicate = chunk.replicates.start
        job.replicates = len(chunk.replicates)
        job.first_point = chunk.points.start
        job.points = len(chunk.points)
        if job.per_path:
            results = np.empty((self._plan.result_layout.outputs, job.replicates * job.points))
        else:
            results = np.zeros((job.replicates, job.result_count))
        job.results = results.ctypes.data
        if self._simulate(ctypes.byref(job)):
            raise MemoryError("the native kernel could not allocate its paths")
        return results
