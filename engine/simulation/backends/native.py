"""The kernel source on the CPU's SIMD vectors, through the libraries built from kernel/native.cpp."""

import ctypes
import importlib.util

import numpy as np

from engine.arrays import Array
from engine.simulation.backends.base import Chunk, Simulator, power_of_two_within
from engine.simulation.plan import MarketTables, Plan

_FEWEST_PATHS = 128  # in a chunk, however many markets each is run in

# The fields of a job, in the order of `Job` in kernel/native.cpp. The first two groups have the plan's own names.
_PLAN_ARRAYS = (
    *("starts", "pseudo_roots", "root_lengths", "step_constants", "forward_constants", "smile_table"),
    *("count_thresholds", "bridge_weights", "reflections", "quantile", "constants", "inputs"),
    *("stages", "bridge_nodes", "code", "lists", "directions", "keys"),
)
_PLAN_COUNTS = (
    *("diffusion", "factors", "motions", "noises", "steps", "corrector", "forward_count", "state_count"),
    *("table_width", "register_count", "output_count", "result_count", "per_path", "tape_rows", "tracked_count"),
    *("volatility_width", "by_scales", "shock_outputs", "market_count", "threshold_count"),
)
_OTHER_COUNTS = (
    *("constants_bar_count", "reflection_count", "start_count", "sobol_dimensions"),
    *("first_replicate", "replicates", "first_point", "points"),
)


class _Job(ctypes.Structure):
    """Mirrors Job in kernel/native.cpp."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in (*_PLAN_ARRAYS, "results")),
        ("strides", ctypes.c_longlong * len(MarketTables._fields)),
        *((name, ctypes.c_double) for name in ("ceiling", "power")),
        *((name, ctypes.c_int) for name in (*_PLAN_COUNTS, *_OTHER_COUNTS)),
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
        self._library = ctypes.CDLL(_library_path(instruction_set or instruction_sets()[-1]))

    def prepare(self, plan: Plan) -> "_NativeSimulator":
        """Makes the plan ready to run."""
        return _NativeSimulator(self._library, plan)


class _NativeSimulator(Simulator):
    def __init__(self, library: ctypes.CDLL, plan: Plan) -> None:
        self._simulate = getattr(library, f"simulate_{plan.starts.dtype.name}")
        self._plan = plan  # which also keeps alive the arrays that the job points to
        markets = plan.markets._asdict() if plan.markets else {}
        self._job = _Job(
            **{name: markets.get(name, getattr(plan, name)).__array_interface__["data"][0] for name in _PLAN_ARRAYS},
            strides=plan.market_strides,
            **{name: getattr(plan, name) for name in _PLAN_COUNTS},
            ceiling=plan.ceiling,
            power=plan.power,
            constants_bar_count=plan.result_layout.step_constants,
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
