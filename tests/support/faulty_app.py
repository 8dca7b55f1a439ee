"""The real app, with faults that are on while a file of their name is in the folder $FAULTS."""

import errno
import os
import signal
import time
from pathlib import Path

from engine.calibration.search.objective import Objective
from engine.simulation import runtime
from engine.simulation.backends.base import Simulator
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.scheduling import path_count
from engine.watch import checkpoint
from service import lifecycle
from service.api.routes import price
from service.app import app
from service.jobs import job

__all__ = ["app"]


def on(name):
    return (Path(os.environ["FAULTS"]) / name).exists()


def before(owner, name):
    """Runs the decorated function before each call of the real one."""

    def install(fault):
        real = getattr(owner, name)
        setattr(owner, name, lambda *args, **named: fault() or real(*args, **named))

    return install


@before(os, "fsync")
def disk():
    if on("full_disk"):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if on("kill_in_write"):
        os.kill(os.getpid(), signal.SIGKILL)


@before(price, "price_to_write")
def pricing():
    if on("bug"):
        raise KeyError("a deal's secret")
    while on("hold_pricing"):
        time.sleep(0.02)
        checkpoint()


@before(Objective, "residuals")
def fitting():
    while on("hold_fit"):
        time.sleep(0.02)
        checkpoint()


@before(lifecycle, "listening_addresses")
def addresses():
    return ["0.0.0.0"] if on("seem_exposed") else None


class StoppableClock(job._CpuClock):
    """While it is stopped, a request's size alone decides its queue, and the machine's speed does not."""

    def lap(self):
        seconds = super().lap()
        return 0.0 if on("stopped_clock") else seconds


job._CpuClock = StoppableClock


class PretendGpu:
    """NumPy's paths, scheduled as a GPU's are."""

    name, threaded = "cuda", False

    def __init__(self):
        while on("slow_start"):
            time.sleep(0.02)
        if not on("gpu"):
            raise RuntimeError("there is none")

    def prepare(self, plan):
        if on("gpu_full"):
            raise MemoryError("out of memory")
        return PretendSimulator(NumpyBackend().prepare(plan))


class PretendSimulator(Simulator):
    chunk_paths = 8192

    def __init__(self, real):
        self._real, self._chunks = real, 0

    def run(self, chunk):
        self._chunks += 1
        if self._chunks > 1 and on("gpu_breaks"):
            raise RuntimeError("an illegal memory access")
        if self._chunks > 1 and (on("gpu_fills") or (on("gpu_tight") and path_count(chunk) > 300)):
            raise MemoryError("out of memory")
        return self._real.run(chunk)


runtime._FASTEST_FIRST["cuda"] = PretendGpu
