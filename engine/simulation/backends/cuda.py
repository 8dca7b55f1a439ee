"""The kernel source on a GPU: a thread a path, and one `cupy.ElementwiseKernel` launch a time step.

Draws, forwards and payoffs stay on the device. A chunk copies nothing in, and only its sums out.
"""

import functools
from importlib import resources
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.simulation.backends.base import Chunk, paths_within
from engine.simulation.plan import RATE_CEILING, Plan

_CHUNK_BYTES = 1 << 30
_MAX_CHUNK_PATHS = 1 << 20

# In these bodies `i` is the path, and rows of a [row, path] array are `paths` apart.
_DRAW = """
const unsigned* key = &keys[0] + 2 * (first_replicate + i / points);
const unsigned* table = &directions[0];
const unsigned point = first_point + i % points;
const auto bits_of = [&](int d) {
    if (d >= sobol_dimensions) return pseudo_bits(key, point, d);
    return scrambled_bits(sobol_reversed(table + d * SOBOL_BITS, point), scramble_for(key, d));
};
build_motion(&motion[0] + i, paths, steps, factors, noises, &bridge_nodes[0], &bridge_weights[0],
             &quantile[0], bits_of);
"""

_STAGE = """
const int* row = &stages[0] + 6 * stage;
T* own_state = &state[0] + i;
T* own_values = &values[0] + i;
if (stage == 0) {
    const T* start = &starts[0] + (start_count > 1 ? first_replicate + i / points : 0) * state_count;
    for (int k = 0; k < state_count; ++k) own_state[k * paths] = start[k];
} else {
    const Stepping<T> stepping = {&loadings[0], &accruals[0], &shifts[0], &paces[0], &stages[0], T(ceiling),
                                  forward_count, steps, noises, corrector};
    T scratch[3 * FACTORS];
    step(own_state, &motion[0] + i, paths, terms_at(stepping, stage, FACTORS), FACTORS, scratch);
}
const auto emit = [&](int output, T value) { own_values[output * paths] = value; };
run_payoffs(&code[0], &constants[0], row[3], row[4], own_state, &registers[0] + i, paths, emit);
"""


def _source(*headers: str) -> str:
    folder = resources.files("engine.simulation") / "kernel"
    return "\n".join((folder / name).read_text(encoding="utf-8") for name in ("gpu.h", *headers))


class CudaBackend:
    name = "cuda"
    threaded = False

    def __init__(self) -> None:
        try:
            import cupy
        except ModuleNotFoundError as error:
            raise RuntimeError("CuPy is not installed: install the package's `cuda` extra") from error
        self.cupy = cupy
        self.draw_kernel = cupy.ElementwiseKernel(
            "raw uint32 keys, raw uint32 directions, raw int32 bridge_nodes, raw T bridge_weights, raw T quantile, "
            "int32 sobol_dimensions, int32 steps, int32 factors, int32 noises, "
            "int32 first_replicate, int32 first_point, int32 points, int64 paths",
            "raw T motion",
            _DRAW,
            "lmm_draw",
            preamble=_source("draws.h"),
        )
        self.stage_kernel = functools.cache(self._make_stage_kernel)

    def _make_stage_kernel(self, factors: int) -> Any:
        """The factor count is a constant of the kernel, so that the running sums stay in registers."""
        return self.cupy.ElementwiseKernel(
            "raw T starts, raw T accruals, raw T shifts, raw T loadings, raw T paces, raw int32 stages, raw int32 "
            "code, "
            "raw T constants, raw T motion, float64 ceiling, bool corrector, int32 forward_count, int32 steps, "
            "int32 noises, int32 start_count, int32 state_count, int32 first_replicate, int32 points, int32 stage, "
            "int64 paths",
            "raw T state, raw T registers, raw T values",
            _STAGE,
            f"lmm_stage_{factors}",
            preamble=f"constexpr int FACTORS = {factors};\n" + _source("step.h", "payoff.h"),
        )

    def prepare(self, plan: Plan) -> "_CudaSimulator":
        return _CudaSimulator(self, plan)


class _CudaSimulator:
    def __init__(self, backend: CudaBackend, plan: Plan) -> None:
        self._backend = backend
        self._plan = plan
        tables = (plan.keys, plan.directions, plan.bridge_nodes, plan.bridge_weights, plan.quantile)
        self._draw_tables = [self._upload(table) for table in tables]
        terms = (
            plan.starts,
            plan.accruals,
            plan.shifts,
            plan.loadings,
            plan.paces,
            plan.stages,
            plan.code,
            plan.constants,
        )
        self._stage_tables = [self._upload(table) for table in terms]
        self.chunk_paths = min(paths_within(_CHUNK_BYTES, plan, plan.output_count), _MAX_CHUNK_PATHS)

    def _upload(self, table: Any) -> Any:
        """Flat and never empty: the kernels take `&table[0]`, which ignores strides."""
        return self._backend.cupy.asarray(table.ravel() if table.size else np.zeros(1, table.dtype))

    def run(self, chunk: Chunk) -> Array:
        plan, cupy = self._plan, self._backend.cupy
        replicates, points = len(chunk.replicates), len(chunk.points)
        paths = replicates * points
        motion, state, registers, values = (
            cupy.empty(rows * paths, plan.starts.dtype)
            for rows in (plan.draw_rows, plan.starts.shape[1], plan.register_count, plan.output_count)
        )
        shape = (len(plan.directions), plan.steps, plan.factors, plan.noises)
        place = (chunk.replicates.start, chunk.points.start, points, paths)
        self._backend.draw_kernel(*self._draw_tables, *shape, *place, motion, size=paths)

        kernel = self._backend.stage_kernel(plan.factors)
        inputs = (
            *self._stage_tables,
            motion,
            RATE_CEILING,
            plan.corrector,
            len(plan.accruals),
            plan.steps,
            plan.noises,
            *plan.starts.shape,
            chunk.replicates.start,
            points,
        )
        for stage in range(plan.steps + 1):
            kernel(*inputs, stage, paths, state, registers, values, size=paths)
        if plan.per_path:
            return np.asarray(cupy.asnumpy(values), float).reshape(plan.output_count, paths)
        sums = values.reshape(plan.output_count, replicates, points).sum(axis=2, dtype=np.float64)
        return np.asarray(cupy.asnumpy(sums).T)
