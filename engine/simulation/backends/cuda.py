"""The kernel source on a GPU: a thread a path, and one `cupy.ElementwiseKernel` launch a time step.

Draws, forwards and payoffs stay on the device. A chunk copies nothing in, and only its sums out.
"""

import functools
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import DiffusionKind
from engine.simulation.backends.base import Chunk, Reduction, on_host, power_of_two_within
from engine.simulation.columns import Stage
from engine.simulation.draws import quantile_table
from engine.simulation.plan import MarketTables, Plan

THREADS_A_BLOCK = 128  # what CuPy launches with

_MEMORY_SHARE = 0.75  # of the card's, for one chunk; the rest is for the tables, the sums and CUDA itself
_MAX_CHUNK_PATHS = 1 << 20
_PROCESSORS = 108  # an A100's

# Here `i` counts the pairs of a replicate and a Sobol dimension.
_SCRAMBLE = """
const Scramble scramble = scramble_for(&keys[0] + 2 * (first_replicate + i / sobol_dimensions), i % sobol_dimensions);
scrambles[2 * i] = scramble.offset;
scrambles[2 * i + 1] = scramble.multiplier;
"""

# From here on `i` is the path. The quantile's coefficients are compiled in, so that no draw has to load them.
_DRAW = """
const T quantile[] = {QUANTILE};
const long long replicate = i / points;
const unsigned point = first_point + i % points;
const unsigned *key = &keys[0] + 2 * (first_replicate + replicate), *sobol_table = &directions[0];
const unsigned* scramble_table = &scrambles[0] + 2 * replicate * sobol_dimensions;
const auto bits_of = [&](int d) {
    if (d >= sobol_dimensions) return pseudo_bits(key, point, d);
    const Scramble scramble = {scramble_table[2 * d], scramble_table[2 * d + 1]};
    return scrambled_bits(sobol_reversed(sobol_table + d * SOBOL_BITS, point), scramble);
};
const MotionTerms<T> terms = {&bridge_nodes[0], &bridge_weights[0], &reflections[0], reflection_count, steps, motions,
                              noises};
build_motion(&draws[0] + i, paths, terms, quantile, bits_of);
"""

# In a stage `i` counts the paths of each market in turn.
_PROLOGUE = """
const int market = i / paths;
const long long path = i - market * paths;
const MarketStrides strides = {starts_stride,       inputs_stride,      forward_constants_stride, step_constants_stride,
                               pseudo_roots_stride, smile_table_stride, count_thresholds_stride};
const PlanTerms<T> first_market = {&pseudo_roots[0], &root_lengths[0], &step_constants[0], &forward_constants[0],
                                   &smile_table[0], &count_thresholds[0], &stages[0], T(ceiling), T(power),
                                   forward_count, steps, motions, table_width, threshold_count, corrector};
const PlanTerms<T> plan = in_market(first_market, strides, market);
const Program<T> whole = {&code[0], &lists[0], &constants[0], &inputs[0] + market * strides.inputs, tracked_count};
const Instructions<T> program = instructions_at(whole, &stages[0], stage);
"""

_STAGE = """
const long long start_row = start_count > 1 ? first_replicate + path / points : 0;
const T* start = &starts[0] + market * strides.starts + start_row * state_count;
run_stage(plan, program, stage, start, state_count, paths, market_count * paths, &draws[0] + path, &state[0] + i,
          is_taped ? &tape[0] + i : nullptr, &registers[0] + i, &outputs[0] + market * paths * output_count + path);
"""

_STAGE_ADJOINT = """
T* shocks_bar = shock_outputs ? &outputs[0] + i + (output_count - shock_outputs) * paths : nullptr;
const T payoff = (&outputs[0])[i + (output_count - shock_outputs - 1) * paths];
run_stage_adjoint(plan, program, stage, volatility_width, by_scales, paths, payoff, &draws[0] + i, &state[0] + i,
                  &tape[0] + i, &registers[0] + i, shocks_bar, &state_bar[0] + i, &registers_bar[0] + i,
                  &tracked_bar[0] + i, &constants_bar[0] + i, &volatility_bar[0] + i);
"""

# What a stage's kernel takes from the plan, by the plan's own names.
_STAGE_TABLES = {
    "starts": "T",
    "pseudo_roots": "T",
    "root_lengths": "T",
    "step_constants": "T",
    "forward_constants": "T",
    "smile_table": "T",
    "count_thresholds": "T",
    "constants": "T",
    "inputs": "T",
    "stages": "int32",
    "code": "int32",
    "lists": "int32",
}
_STAGE_SCALARS = {
    "ceiling": "float64",
    "power": "float64",
    "corrector": "bool",
    "forward_count": "int32",
    "state_count": "int32",
    "steps": "int32",
    "motions": "int32",
    "table_width": "int32",
    "threshold_count": "int32",
    "volatility_width": "int32",
    "by_scales": "bool",
    "output_count": "int32",
    "shock_outputs": "int32",
    "tracked_count": "int32",
    "market_count": "int32",
}
_STAGE_INPUTS = ", ".join(
    [
        *(f"raw {kind} {name}" for name, kind in _STAGE_TABLES.items()),
        *(f"{kind} {name}" for name, kind in _STAGE_SCALARS.items()),
        *(f"int64 {name}_stride" for name in MarketTables._fields),
        "bool is_taped, int32 start_count, int32 first_replicate, int32 points, int64 paths, int32 stage",
    ]
)
_STAGE_HEADERS = (
    *("series.h", "terms.h", "fitted.h", "payoff.h", "diffusion.h", "variance.h"),
    *("step.h", "step_adjoint.h", "jumps.h", "swap_step.h", "gpu_stage.h"),
)


class _PathRows(NamedTuple):
    """The arrays [row, path] that every stage works on, or the number of rows in each."""

    draws: Any
    state: Any
    tape: Any
    registers: Any
    outputs: Any


class _AdjointRows(NamedTuple):
    """The same for those that the adjoint adds. `volatility_bar` holds one interval's derivatives at a time."""

    state_bar: Any
    registers_bar: Any
    tracked_bar: Any
    constants_bar: Any
    volatility_bar: Any


def device_bytes_per_path(plan: Plan) -> int:
    """The memory that one path of the plan takes on the card."""
    rows = sum(_path_rows(plan)) + (sum(_adjoint_rows(plan)) if plan.tape_rows else 0)
    return int(rows * plan.starts.itemsize)


def launch_shape(threads: int) -> dict[str, int]:
    """The size of a launch and of its blocks. A small one has smaller blocks, so that every processor gets some."""
    return {"size": threads, "block_size": min(max(power_of_two_within(threads // _PROCESSORS), 32), THREADS_A_BLOCK)}


def _path_rows(plan: Plan) -> _PathRows:
    in_each_market = (plan.state_count, plan.tape_rows, plan.register_count, plan.output_count)
    return _PathRows(plan.draw_rows, *(plan.market_count * rows for rows in in_each_market))


def _adjoint_rows(plan: Plan) -> _AdjointRows:
    layout = plan.result_layout
    interval_rows = plan.forward_count * plan.volatility_width
    return _AdjointRows(plan.state_count, plan.register_count, layout.tracked, layout.step_constants, interval_rows)


def _source(*headers: str) -> str:
    folder = resources.files("engine.simulation") / "kernel"
    return "\n".join((folder / name).read_text(encoding="utf-8") for name in ("gpu.h", *headers))


class CudaBackend:
    """Simulates on the GPU numbered `device`, which is one of the `device_count` that are visible."""

    name = "cuda"
    threaded = False

    def __init__(self, device: int = 0) -> None:
        try:
            import cupy
        except ModuleNotFoundError as error:
            raise RuntimeError("CuPy is not installed: install the package's `cuda` extra") from error
        self.cupy = cupy
        self.device = device
        self.device_count: int = cupy.cuda.runtime.getDeviceCount()
        # The total, and not what is free, so that a seed's chunks and hence its bits are the same on every run.
        _, self.memory_bytes = cupy.cuda.Device(device).mem_info
        self.scramble_kernel = cupy.ElementwiseKernel(
            "raw uint32 keys, int32 sobol_dimensions, int32 first_replicate",
            "raw uint32 scrambles",
            _SCRAMBLE,
            "lmm_scramble",
            preamble=_source("draws.h"),
        )
        self.draw_kernel = functools.cache(self._make_draw_kernel)
        self.stage_kernel = functools.cache(self._make_stage_kernel)

    def prepare(self, plan: Plan) -> "_CudaSimulator":
        """Copies the plan's tables to the device."""
        with self.cupy.cuda.Device(self.device):
            return _CudaSimulator(self, plan)

    def _make_draw_kernel(self, precision: str) -> Any:
        coefficients = ", ".join(f"T({value!r})" for value in quantile_table(precision).tolist())
        return self.cupy.ElementwiseKernel(
            "raw uint32 keys, raw uint32 directions, raw int32 bridge_nodes, raw T bridge_weights, "
            "raw T reflections, raw uint32 scrambles, int32 sobol_dimensions, int32 reflection_count, int32 steps, "
            "int32 motions, int32 noises, int32 first_replicate, int32 first_point, int32 points, int64 paths",
            "raw T draws",
            _DRAW.replace("QUANTILE", coefficients),
            "lmm_draw",
            preamble=_source("draws.h"),
        )

    def _make_stage_kernel(self, diffusion: DiffusionKind, factors: int, is_adjoint: bool) -> Any:
        """The diffusion and the factor count are constants, so that the running sums can stay in registers."""
        written = _PathRows._fields + (_AdjointRows._fields if is_adjoint else ())
        constants = f"#define FACTORS {factors}\nconstexpr int KIND = {diffusion.value};\n"
        return self.cupy.ElementwiseKernel(
            _STAGE_INPUTS,
            ", ".join(f"raw T {name}" for name in written),
            _PROLOGUE + (_STAGE_ADJOINT if is_adjoint else _STAGE),
            f"lmm_{'adjoint' if is_adjoint else 'stage'}_{diffusion.name.lower()}_{factors}",
            preamble=constants + _source(*_STAGE_HEADERS),
        )


class _CudaSimulator:
    def __init__(self, backend: CudaBackend, plan: Plan) -> None:
        self._backend = backend
        self._plan = plan
        self._keys = self._upload(plan.keys)
        self._draw_tables = [
            self._upload(table) for table in (plan.directions, plan.bridge_nodes, plan.bridge_weights, plan.reflections)
        ]
        markets = plan.market_tables._asdict()
        self._stage_tables = [self._upload(markets.get(name, getattr(plan, name))) for name in _STAGE_TABLES]
        self._path_rows = _path_rows(plan)
        self._adjoint_rows = _adjoint_rows(plan)
        fitting = int(_MEMORY_SHARE * backend.memory_bytes) // device_bytes_per_path(plan)
        self.chunk_paths = _rounded_chunk(min(fitting, _MAX_CHUNK_PATHS // plan.market_count))

    def run(self, chunk: Chunk) -> Array:
        cupy = self._backend.cupy
        plan = self._plan
        with cupy.cuda.Device(self._backend.device):
            outputs, derivatives = self._run(chunk)
            if plan.per_path:
                return np.asarray(cupy.asnumpy(outputs), float).reshape(plan.result_layout.outputs, -1)
            sums = _replicate_sums(outputs, plan.result_layout.outputs, chunk)
            if derivatives:
                sums = cupy.concatenate([sums, *derivatives])
            return np.asarray(cupy.asnumpy(sums).T)

    def reduce(self, chunk: Chunk, reduction: Reduction) -> Any:
        cupy = self._backend.cupy
        with cupy.cuda.Device(self._backend.device), np.errstate(all="ignore"):
            outputs, _ = self._run(chunk)
            return on_host(reduction(outputs.reshape(-1, len(chunk.replicates), len(chunk.points)), cupy), cupy)

    def _run(self, chunk: Chunk) -> tuple[Any, list[Any]]:
        """Returns the paths' outputs, and the sums of any derivatives, all still on the device."""
        plan = self._plan
        cupy = self._backend.cupy
        paths = len(chunk.replicates) * len(chunk.points)
        rows = _PathRows(*(self._allocate(cupy.empty, count * paths) for count in self._path_rows))
        self._draw(chunk, rows.draws)

        scalars = (getattr(plan, name) for name in _STAGE_SCALARS)
        place = (chunk.replicates.start, len(chunk.points), paths)
        inputs = (*self._stage_tables, *scalars, *plan.market_strides, plan.tape_rows > 0, len(plan.starts), *place)
        kernel = self._backend.stage_kernel(plan.diffusion, plan.factors, False)
        for stage in range(plan.steps + 1):
            kernel(*inputs, stage, *rows, **launch_shape(plan.market_count * paths))
        return rows.outputs, self._run_adjoint(chunk, inputs, rows) if plan.tape_rows else []

    def _draw(self, chunk: Chunk, draws: Any) -> None:
        """Each replicate's scrambles are found once, for all of its paths."""
        plan = self._plan
        backend = self._backend
        dimensions = len(plan.directions)
        scramble_count = len(chunk.replicates) * dimensions
        scrambles = backend.cupy.empty(max(2 * scramble_count, 1), np.uint32)
        if scramble_count:
            backend.scramble_kernel(self._keys, dimensions, chunk.replicates.start, scrambles, size=scramble_count)
        paths = len(chunk.replicates) * len(chunk.points)
        shape = (dimensions, len(plan.reflections), plan.steps, plan.motions, plan.noises)
        place = (chunk.replicates.start, chunk.points.start, len(chunk.points), paths)
        kernel = backend.draw_kernel(plan.starts.dtype.name)
        kernel(self._keys, *self._draw_tables, scrambles, *shape, *place, draws, **launch_shape(paths))

    def _run_adjoint(self, chunk: Chunk, inputs: tuple[Any, ...], rows: _PathRows) -> list[Any]:
        """Returns the sums that follow the outputs in the results.

        The derivatives by one interval's volatility are summed over the paths before the next interval's are begun.
        """
        plan = self._plan
        paths = len(chunk.replicates) * len(chunk.points)
        counts = self._adjoint_rows
        bars = _AdjointRows(*(self._allocate(self._backend.cupy.zeros, count * paths) for count in counts))
        kernel = self._backend.stage_kernel(plan.diffusion, plan.factors, True)
        intervals = plan.stages[:, Stage.INTERVAL].tolist()
        interval_sums = []
        for stage in reversed(range(plan.steps + 1)):
            kernel(*inputs, stage, *rows, *bars, **launch_shape(paths))
            opens_interval = not plan.by_scales and intervals[stage - 1] < intervals[stage]
            if plan.volatility_width and (stage == 0 or opens_interval):
                interval_sums.append(_replicate_sums(bars.volatility_bar, counts.volatility_bar, chunk))
                bars.volatility_bar.fill(0)
        return [
            _replicate_sums(bars.state_bar, plan.forward_count, chunk),
            _replicate_sums(bars.tracked_bar, counts.tracked_bar, chunk),
            _replicate_sums(bars.constants_bar, counts.constants_bar, chunk),
            *reversed(interval_sums),
        ]

    def _upload(self, table: Any) -> Any:
        """The copy is flat and never empty: the kernels take `&table[0]`, which ignores strides."""
        return self._backend.cupy.asarray(table.ravel() if table.size else np.zeros(1, table.dtype))

    def _allocate(self, make: Any, size: int) -> Any:
        return make(max(size, 1), self._plan.starts.dtype)


def _replicate_sums(array: Any, rows: int, chunk: Chunk) -> Any:
    """Sums the first rows of a device array [row, path] over each replicate's paths."""
    shape = rows, len(chunk.replicates), len(chunk.points)
    return array[: shape[0] * shape[1] * shape[2]].reshape(*shape).sum(axis=2, dtype=np.float64)


def _rounded_chunk(paths: int) -> int:
    """Rounds down to three significant bits, which gives whole blocks and wastes under a fifth of the room."""
    dropped_bits = max(paths.bit_length() - 3, 0)
    return max(paths >> dropped_bits << dropped_bits, 1)
