"""The kernel source on the CPU's SIMD vectors, through the libraries built from kernel/native.cpp."""

import ctypes
import importlib.util

import numpy as np

from engine.arrays import Array
from engine.simulation.backends.base import Chunk
from engine.simulation.plan import RATE_CEILING, Plan

_PLAN_ARRAYS = (
    *("forwards", "accruals", "shifts", "loadings", "bridge_weights", "quantile", "constants"),
    *("stages", "bridge_nodes", "code", "directions"),
)
_COUNTS = (
    *("forward_count", "factors", "steps", "corrector", "sobol_dimensions", "register_count", "output_count"),
    *("replicates", "first_point", "points"),
)


class _Job(ctypes.Structure):
    """Mirrors Job in kernel/native.cpp."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in (*_PLAN_ARRAYS, "keys", "sums")),
        ("ceiling", ctypes.c_double),
        *((name, ctypes.c_int) for name in _COUNTS),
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
    name = "native"
    threaded = True

    def __init__(self, instruction_set: str | None = None) -> None:
        self._library = ctypes.CDLL(_library_path(instruction_set or instruction_sets()[-1]))

    def prepare(self, plan: Plan) -> "_NativeSimulator":
        return _NativeSimulator(self._library, plan)


class _NativeSimulator:
    chunk_paths = 4096

    def __init__(self, library: ctypes.CDLL, plan: Plan) -> None:
        self._simulate = getattr(library, f"simulate_{plan.forwards.dtype}")
        self._plan = plan

    def run(self, chunk: Chunk) -> Array:
        plan = self._plan
        sums = np.zeros((len(chunk.replicates), plan.output_count))
        job = _Job(
            **{name: getattr(plan, name).ctypes.data for name in _PLAN_ARRAYS},
            keys=plan.keys[chunk.replicates.start :].ctypes.data,
            sums=sums.ctypes.data,
            ceiling=RATE_CEILING,
            forward_count=len(plan.forwards),
            factors=plan.factors,
            steps=plan.steps,
            corrector=plan.corrector,
            sobol_dimensions=len(plan.directions),
            register_count=plan.register_count,
            output_count=plan.output_count,
            replicates=len(chunk.replicates),
            first_point=chunk.points.start,
            points=len(chunk.points),
        )
        if self._simulate(ctypes.byref(job)):
            raise MemoryError("the native kernel could not allocate its paths")
        return sums
