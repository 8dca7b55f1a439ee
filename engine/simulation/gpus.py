"""Runs chunks on this machine's GPUs, and recovers from their faults."""

import functools
import itertools
import logging
import time
from collections.abc import Iterator
from typing import Any

from engine.arrays import Array
from engine.simulation.auto import Auto, note_used
from engine.simulation.backends.base import Backend, Chunk, Reduction
from engine.simulation.chunk_sizes import ROOM_TO_REDUCE, Prepared, Work
from engine.simulation.devices import GPU, BackendRegistry, first_line, is_out_of_memory
from engine.simulation.plan import Plan
from engine.simulation.scheduling import Attempt, Window, path_count, split_chunks
from engine.watch import checkpoint, watcher
from schemas.base import Notice

_FEWEST_GPU_PATHS = 128  # a GPU that cannot hold this many is given up

_log = logging.getLogger("lmm.engine")


class BackendError(RuntimeError):
    """A back end that was asked for by name failed while it ran."""


class Gpus:
    """The GPUs of a registry of back ends."""

    def __init__(self, registry: BackendRegistry) -> None:
        self._registry = registry

    def run(self, backend: Backend, work: Work, prepared: Prepared, chunks: Iterator[Chunk]) -> Attempt[Chunk, Array]:
        """Halves the chunks while a GPU is short of memory, and returns those that are left if it fails."""
        availability = self._registry.availability(GPU)
        if availability.devices is None:  # it has failed for another request since this one began
            self._move_to_cpu(backend, availability.reason)
            return chunks
        simulators = {prepared.backend: prepared.simulator}

        def run(device: Backend, chunk: Chunk) -> Array | Exception:
            try:
                if device not in simulators:
                    simulators[device] = work.prepare(device)
                return simulators[device].run(chunk)
            except Exception as error:  # a driver may raise anything
                return error.with_traceback(None)  # whose frames would keep the chunk's memory

        start = functools.partial(availability.devices.submit, time.monotonic(), run)
        size = prepared.chunk_paths
        while True:
            window = Window(split_chunks(chunks, size), start, len(availability.devices.backends) + 1)
            for chunk, result in window.results():
                if isinstance(result, Exception):
                    break
                yield chunk, result
            else:
                note_used(backend, [GPU])
                return iter(())
            chunks = itertools.chain([chunk], window.unfinished())
            if not is_out_of_memory(result) or path_count(chunk) <= _FEWEST_GPU_PATHS:
                self.leave(backend, result)
                return chunks
            size = path_count(chunk) // 2

    def reduce(self, backend: Backend, plan: Plan, chunk: Chunk, reduction: Reduction) -> list[Any]:
        """Runs a chunk and its reduction on a card, for `Runtime.reduce_on_gpu`."""
        devices = self._registry.availability(GPU).devices
        if devices is None:
            return []

        def reduce(device: Backend, chunk: Chunk) -> list[Any]:
            try:
                simulator = device.prepare(plan)
                fits = path_count(chunk) <= simulator.chunk_paths // ROOM_TO_REDUCE
                return [simulator.reduce(chunk, reduction)] if fits else []
            except Exception as error:  # a driver may raise anything
                checkpoint()
                _log.warning("A reduction failed on the %s back end: %s", GPU, first_line(error))
                return []

        watcher().spend(path_count(chunk), plan.market_count * plan.steps, plan.factors, plan.output_count)
        [(_, results)] = Window([chunk], functools.partial(devices.submit, time.monotonic(), reduce), 1).results()
        note_used(backend, [GPU] * len(results))
        return results

    def leave(self, backend: Backend, error: Exception) -> None:
        """A full GPU is tried by the next request. After any other error it must first pass the probe again."""
        reason = first_line(error)
        if not is_out_of_memory(error):
            self._registry.suspend(GPU, f"it failed while running: {reason}")
        _log.warning("The %s back end failed: %s", GPU, reason)
        self._move_to_cpu(backend, reason)

    def _move_to_cpu(self, backend: Backend, reason: str) -> None:
        if not isinstance(backend, Auto):
            raise BackendError(f"The {GPU} back end failed ({reason}). Use the back end 'auto'.")
        backend.current = next(working for working in self._registry.working() if working.threaded)
        backend.threaded = True
        msg = f"The {GPU} back end failed ({reason}), so {backend.current.name} finished the work on the CPU."
        watcher().warn(Notice(type="gpu_failed", msg=msg, loc=["simulation", "backend"]))
