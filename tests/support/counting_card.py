"""A pretend GPU that is quick enough for real requests, and counts what they would ask of a card."""

import contextlib
import sys
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

from engine import Runtime
from engine.simulation.backends.base import Chunk, on_host
from engine.simulation.backends.cuda import CudaBackend, launch_shape
from engine.simulation.backends.native import NativeBackend
from engine.simulation.scheduling import path_count
from tests.support.cupy_on_cpu import HostCupy


class CountedChunk(NamedTuple):
    plan: Any
    paths: int

    @property
    def launches(self):
        """Those of its stages, which leaves out the two that make its draws."""
        return (self.plan.steps + 1) * (2 if self.plan.tape_rows else 1)

    @property
    def blocks(self):
        shape = launch_shape(self.paths * self.plan.market_count)
        return -(-shape["size"] // shape["block_size"])


@contextlib.contextmanager
def counting_card(memory_bytes, *, is_rough=False):
    """Gives a runtime whose `cuda` back end cuts its chunks for a card of that size, and the card's chunks and meter.

    The native kernel runs the chunks, and the stand-in for CuPy any reductions.
    is_rough: whether a few points of each replicate stand for all, where only sums are wanted.
    """
    cupy = HostCupy(memory_bytes=memory_bytes)
    card = SimpleNamespace(chunks=[], meter=cupy.meter, is_rough=False)
    real_prepare = CudaBackend.prepare

    def prepare(backend, plan):
        on_cpu = NativeBackend().prepare(plan)

        def on_card(chunk):
            card.chunks.append(CountedChunk(plan, path_count(chunk)))
            if plan.per_path or not card.is_rough:
                return cupy.meter.run(lambda: on_cpu.run(chunk))
            few = Chunk(chunk.replicates, chunk.points[:16])
            return cupy.meter.run(lambda: on_cpu.run(few) * (path_count(chunk) / path_count(few)))

        def run(chunk):
            return on_card(chunk).get()

        def reduce(chunk, reduction):
            with cupy.cuda.Device(0):
                outputs = on_card(chunk).reshape(-1, len(chunk.replicates), len(chunk.points))
                return on_host(reduction(outputs, cupy), cupy)

        return SimpleNamespace(chunk_paths=real_prepare(backend, plan).chunk_paths, run=run, reduce=reduce)

    runtime = Runtime(1)
    with mock.patch.dict(sys.modules, cupy=cupy), mock.patch.object(CudaBackend, "prepare", prepare):
        runtime.backend("cuda")
        card.is_rough = is_rough  # only once the probe has passed
        card.chunks.clear()
        cupy.meter.clear()
        with contextlib.closing(runtime):
            yield runtime, card
