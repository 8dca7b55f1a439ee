"""The kernel source on a GPU: a thread a path, and one `cupy.ElementwiseKernel` launch a time step and a currency.

Draws, forwards and payoffs stay on the device. A chunk copies nothing in, and its sums or its reducer's results out.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import DiffusionKind
from engine.simulation.backends.base import Chunk, Reduction, on_host, power_of_two_within
from engine.simulation.columns import Stage
from engine.simulation.draws import quantile_table
from engine.simulation.part import Part, PartTables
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
const MarketStrides strides = {forward_constants_stride, step_constants_stride,   pseudo_roots_stride,
                               smile_table_stride,       count_thresholds_stride, couplings_stride};
const PartTerms<T> first_market = {&pseudo_roots[0], &root_lengths[0], &step_constants[0], &forward_constants[0],
                                   &smile_table[0], &count_thresholds[0], &couplings[0], &stages[0], T(ceiling),
                                   T(power), forward_count, steps, motions, table_width, threshold_count, first_motion,
                                   first_noise, IS_CONVERTED ? exchange_row : 0, corrector};
const PartTerms<T> part = in_market(first_market, strides, market);
const Program<T> whole = {&code[0], &lists[0], &constants[0], &inputs[0] + market * inputs_stride, tracked_count};
const Instructions<T> program = {whole, code_begin, code_end};
"""

_STAGE = """
const long long start_row = start_count > 1 ? first_replicate + path / points : 0;
const T* start = &starts[0] + market * starts_stride + start_row * state_count;
run_stage(part, program, stage, start, state_count, first_row, paths, market_count * paths, &draws[0] + path,
          &state[0] + i, is_taped ? &tape[0] + i : nullptr, &registers[0] + i,
          &outputs[0] + market * paths * output_count + path);
"""

_STAGE_ADJOINT = """
T* shocks_bar = shock_outputs ? &outputs[0] + i + (output_count - shock_outputs) * paths : nullptr;
const T payoff = (&outputs[0])[i + (output_count - shock_outputs - 1) * paths];
run_stage_adjoint(part, program, stage, first_row, volatility_width, by_scales, sweeps_couplings, paths, payoff,
                  &draws[0] + i, &state[0] + i, &tape[0] + i, &registers[0] + i, shocks_bar, &state_bar[0] + i,
                  &registers_bar[0] + i, &tracked_bar[0] + i, &constants_bar[0] + i, &volatility_bar[0] + i,
                  &couplings_bar[0] + i);
"""

# What a stage's kernel takes from a part and from its plan, by their own names.
_PART_TABLES = dict.fromkeys((*PartTables._fields, "root_lengths"), "T") | {"stages": "int32"}
_PART_SCALARS = {
    "ceiling": "float64",
    "power": "float64",
    "corrector": "bool",
    "forward_count": "int32",
    "table_width": "int32",
    "threshold_count": "int32",
    "first_row": "int32",
    "first_motion": "int32",
    "first_noise": "int32",
    "exchange_row": "int32",
    "volatility_width": "int32",
    "by_scales": "bool",
    "sweeps_couplings": "bool",
}
_PLAN_TABLES = {"starts": "T", "inputs": "T", "constants": "T", "code": "int32", "lists": "int32"}
_PLAN_SCALARS = dict.fromkeys(
    ("state_count", "steps", "motions", "output_count", "shock_outputs", "tracked_count", "market_count"), "int32"
)


def _parameters(tables: dict[str, str], scalars: dict[str, str], by_market: Sequence[str]) -> list[str]:
    return [
        *(f"raw {kind} {name}" for name, kind in tables.items()),
        *(f"{kind} {name}" for name, kind in scalars.items()),
        *(f"int64 {name}_stride" for name in by_market),
    ]


_STAGE_INPUTS = ", ".join(
    [
        *_parameters(_PART_TABLES, _PART_SCALARS, PartTables._fields),
        *_parameters(_PLAN_TABLES, _PLAN_SCALARS, MarketTables._fields),
        "bool is_taped, int32 start_count, int32 first_replicate, int32 points, int64 paths",
        "int32 stage, int32 code_begin, int32 code_end",
    ]
)
_STAGE_HEADERS = (
    *("series.h", "terms.h", "fitted.h", "payoff.h", "diffusion.h", "variance.h"),
    *("step.h", "step_adjoint.h", "jumps.h", "swap_step.h", "exchange.h", "gpu_stage.h"),
)


class _PathRows(NamedTuple):
    """The arrays [row, path] that every stage works on, or the number of rows in each."""

    draws: Any
    state: Any
    tape: Any
    registers: Any
    outputs: Any


class _AdjointRows(NamedTuple):
    """The rows that the adjoint adds."""

    state_bar: Any
    registers_bar: Any
    tracked_bar: Any


class _PartRows(NamedTuple):
    """The rows that it adds for each part. `volatility_bar` holds one interval's derivatives at a time."""

    constants_bar: Any
    volatility_bar: Any
    couplings_bar: Any


def device_bytes_per_path(plan: Plan) -> int:
    """The memory that one path of the plan takes on the card."""
    rows = sum(_path_rows(plan))
    if plan.tape_rows:
        rows += sum(_adjoint_rows(plan)) + sum(sum(_part_rows(part)) for part in plan.parts)
    return int(rows * plan.starts.itemsize)


def launch_shape(threads: int) -> dict[str, int]:
    """The size of a launch and of its blocks. A small one has smaller blocks, so that every processor gets some."""
    return {"size": threads, "block_size": min(max(power_of_two_within(threads // _PROCESSORS), 32), THREADS_A_BLOCK)}


def _path_rows(plan: Plan) -> _PathRows:
    in_each_market = (plan.state_count, plan.tape_rows, plan.register_count, plan.output_count)
    return _PathRows(plan.draw_rows, *(plan.market_count * rows for rows in in_each_market))


def _adjoint_rows(plan: Plan) -> _AdjointRows:
    return _AdjointRows(plan.state_count, plan.register_count, plan.result_layout.tracked)


def _part_rows(part: Part) -> _PartRows:
    counts = part.result_counts
    return _PartRows(counts.step_constants, part.forward_count * part.volatility_width, counts.couplings)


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

    def _make_stage_kernel(self, diffusion: DiffusionKind, factors: int, is_converted: bool, is_adjoint: bool) -> Any:
        """The diffusion and the factor count are constants, so that the running sums can stay in registers."""
        name = f"{diffusion.name.lower()}_{factors}{'_converted' * is_converted}"
        written = _PathRows._fields + (_AdjointRows._fields + _PartRows._fields if is_adjoint else ())
        constants = f"#define FACTORS {factors}\nconstexpr int KIND = {diffusion.value};\n"
        constants += f"constexpr bool IS_CONVERTED = {int(is_converted)};\n"
        return self.cupy.ElementwiseKernel(
            _STAGE_INPUTS,
            ", ".join(f"raw T {array}" for array in written),
            _PROLOGUE + (_STAGE_ADJOINT if is_adjoint else _STAGE),
            f"lmm_{'adjoint' if is_adjoint else 'stage'}_{name}",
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
        self._part_inputs = [self._inputs(part, _PART_TABLES, _PART_SCALARS) for part in plan.parts]
        self._plan_inputs = self._inputs(plan, _PLAN_TABLES, _PLAN_SCALARS)
        self._path_rows = _path_rows(plan)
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

        place = (chunk.replicates.start, len(chunk.points), paths)
        shared = (*self._plan_inputs, plan.tape_rows > 0, len(plan.starts), *place)
        inputs = [(*own, *shared) for own in self._part_inputs]
        kernels = self._kernels(is_adjoint=False)
        shape = launch_shape(plan.market_count * paths)
        for stage in range(plan.steps + 1):
            for number, *instructions in reversed(list(self._launches(stage))):
                kernels[number](*inputs[number], stage, *instructions, *rows, **shape)
        return rows.outputs, self._run_adjoint(chunk, inputs, rows) if plan.tape_rows else []

    def _launches(self, stage: int) -> Iterator[tuple[int, int, int]]:
        """The number of each part that a stage launches, and the bounds of its instructions. The first has them all."""
        plan = self._plan
        first, *others = (number for number, part in enumerate(plan.parts) if stage <= part.steps)
        yield first, *plan.code_bounds[stage : stage + 2].tolist()
        yield from ((number, 0, 0) for number in others if stage)

    def _kernels(self, is_adjoint: bool) -> list[Any]:
        kernel = self._backend.stage_kernel
        return [kernel(part.diffusion, part.factors, part.curve.is_converted, is_adjoint) for part in self._plan.parts]

    def _inputs(self, holder: Plan | Part, tables: Iterable[str], scalars: Iterable[str]) -> tuple[Any, ...]:
        markets = holder.market_tables._asdict()
        uploaded = (self._upload(markets.get(name, getattr(holder, name))) for name in tables)
        return *uploaded, *(getattr(holder, name) for name in scalars), *holder.market_strides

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

    def _run_adjoint(self, chunk: Chunk, inputs: Sequence[tuple[Any, ...]], rows: _PathRows) -> list[Any]:
        """Returns the sums that follow the outputs in the results.

        The derivatives by one interval's volatility are summed over the paths before the next interval's are begun.
        """
        plan = self._plan
        parts = plan.parts
        paths = len(chunk.replicates) * len(chunk.points)

        def zeros(counts: Iterable[int]) -> Iterator[Any]:
            return (self._allocate(self._backend.cupy.zeros, count * paths) for count in counts)

        bars = _AdjointRows(*zeros(_adjoint_rows(plan)))
        counts = list(map(_part_rows, parts))
        part_bars = [_PartRows(*zeros(own)) for own in counts]
        kernels = self._kernels(is_adjoint=True)
        interval_sums: list[list[Any]] = [[] for _ in parts]
        for stage in reversed(range(plan.steps + 1)):
            for number, *instructions in self._launches(stage):
                own = part_bars[number]
                kernels[number](*inputs[number], stage, *instructions, *rows, *bars, *own, **launch_shape(paths))
            for part, own, own_counts, sums in zip(parts, part_bars, counts, interval_sums, strict=True):
                if part.volatility_width and _opens_interval(part, stage):
                    sums.insert(0, _replicate_sums(own.volatility_bar, own_counts.volatility_bar, chunk))
                    own.volatility_bar.fill(0)
        both = list(zip(part_bars, counts, strict=True))
        return [
            *(_replicate_sums(bars.state_bar[part.first_row * paths :], part.forward_count, chunk) for part in parts),
            _replicate_sums(bars.tracked_bar, plan.result_layout.tracked, chunk),
            *(_replicate_sums(own.constants_bar, count.constants_bar, chunk) for own, count in both),
            *(table for sums in interval_sums for table in sums),
            *(
                _replicate_sums(own.couplings_bar, count.couplings_bar, chunk)
                for own, count in both
                if count.couplings_bar
            ),
        ]

    def _upload(self, table: Any) -> Any:
        """The copy is flat and never empty: the kernels take `&table[0]`, which ignores strides."""
        return self._backend.cupy.asarray(table.ravel() if table.size else np.zeros(1, table.dtype))

    def _allocate(self, make: Any, size: int) -> Any:
        return make(max(size, 1), self._plan.starts.dtype)


def _opens_interval(part: Part, stage: int) -> bool:
    """Whether a sweep that is past that stage has finished one run of the part's derivatives by the volatility."""
    if stage == 0 or stage > part.steps or part.by_scales:
        return stage == 0
    return bool(part.stages[stage - 1, Stage.INTERVAL] < part.stages[stage, Stage.INTERVAL])


def _replicate_sums(array: Any, rows: int, chunk: Chunk) -> Any:
    """Sums the first rows of a device array [row, path] over each replicate's paths."""
    shape = rows, len(chunk.replicates), len(chunk.points)
    return array[: shape[0] * shape[1] * shape[2]].reshape(*shape).sum(axis=2, dtype=np.float64)


def _rounded_chunk(paths: int) -> int:
    """Rounds down to three significant bits, which gives whole blocks and wastes under a fifth of the room."""
    dropped_bits = max(paths.bit_length() - 3, 0)
    return max(paths >> dropped_bits << dropped_bits, 1)
