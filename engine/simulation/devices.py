"""Which back ends work on this machine, and on which devices."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import TypeVar

from engine.simulation.backends.base import Backend, Chunk
from engine.simulation.backends.probe import check_against_numpy
from engine.simulation.scheduling import FairPool
from engine.watch import Watcher, watching

R = TypeVar("R")

GPU = "cuda"
REFERENCE = "numpy"

# A GPU that failed is probed again after this long. The wait doubles each time that it still fails.
FIRST_RETRY_SECONDS = 30.0
_LONGEST_RETRY_SECONDS = 600.0

_log = logging.getLogger("lmm.engine")


class Devices:
    """The working devices of one back end: each of the GPUs, or the one CPU.

    A GPU runs one chunk at a time, whichever request it belongs to, since a chunk may fill its memory.
    """

    def __init__(self, backends: Sequence[Backend]) -> None:
        self.backends = backends
        self._idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for backend in backends:
            self._idle.put(backend)
        self._pool = FairPool(len(backends))  # its threads start on first use, and end when it is dropped

    def submit(self, began: float, run: Callable[[Backend, Chunk], R], chunk: Chunk) -> Future[R]:
        """Queues `run(device, chunk)` for the next idle device. `began` is as in `FairPool.submit`."""

        def run_on_idle_device(chunk: Chunk) -> R:
            device = self._idle.get()
            try:
                return run(device, chunk)
            finally:
                self._idle.put(device)

        return self._pool.submit(began, run_on_idle_device, chunk)


@dataclass(frozen=True)
class Availability:
    """What is known of one back end: its working devices, or if there are none, the reason.

    retry_at: when to probe it again, by `time.monotonic`. retry_wait: how long before that it last failed.
    """

    devices: Devices | None
    reason: str = ""
    retry_at: float = math.inf
    retry_wait: float = 0.0


class BackendRegistry:
    """Probes each back end when it is first wanted, and a GPU that failed again from time to time.

    factories: by name, what makes each back end. The GPU's makes its first card, which may have a `device_count`,
    and takes the number of any other card.
    """

    def __init__(self, factories: Mapping[str, Callable[..., Backend]]) -> None:
        self._factories = factories
        self._lock = threading.Lock()
        self._known: dict[str, Availability] = {}

    def availability(self, name: str) -> Availability:
        """Returns what is known of the back end. Only its first probe is waited for: a retry runs in the background."""
        with self._lock:
            if name not in self._known:
                self._known[name] = self._probe(name, FIRST_RETRY_SECONDS)
            known = self._known[name]
            if time.monotonic() >= known.retry_at:
                self._known[name] = replace(known, retry_at=math.inf)
                wait = min(2 * known.retry_wait, _LONGEST_RETRY_SECONDS)
                threading.Thread(target=self._retry, args=(name, wait), name="lmm-probe", daemon=True).start()
            return known

    def working(self) -> Iterator[Backend]:
        """Yields the first device of each back end that works, in the factories' order."""
        for name in self._factories:
            if devices := self.availability(name).devices:
                yield devices.backends[0]

    def suspend(self, name: str, reason: str) -> None:
        """Takes a back end out of use until a later probe finds that it works."""
        with self._lock:
            self._known[name] = Availability(None, reason, time.monotonic() + FIRST_RETRY_SECONDS, FIRST_RETRY_SECONDS)

    def _retry(self, name: str, retry_wait: float) -> None:
        availability = self._probe(name, retry_wait)
        if availability.devices:
            _log.info("The %s back end works on %d devices", name, len(availability.devices.backends))
        with self._lock:
            self._known[name] = availability

    def _probe(self, name: str, retry_wait: float) -> Availability:
        working: list[Backend] = []
        errors: list[Exception] = []
        device = 0
        device_count = 1
        while device < device_count:
            try:
                with watching(Watcher()):  # a request's limits and deadline say nothing about a back end
                    backend = self._factories[name](device) if device else self._factories[name]()
                    device_count = getattr(backend, "device_count", 1)
                    if name != REFERENCE:
                        check_against_numpy(backend)
                working.append(backend)
            except Exception as error:  # a missing driver or library may raise anything
                errors.append(error)
            device += 1
        devices = Devices(working) if working else None
        if not errors:
            return Availability(devices)
        may_pass = name == GPU and not isinstance(errors[0].__cause__, ModuleNotFoundError)
        retry_at = time.monotonic() + retry_wait if may_pass else math.inf
        return Availability(devices, first_line(errors[0]), retry_at, retry_wait)


def is_out_of_memory(error: Exception) -> bool:
    """Tells whether a device was full. CuPy raises MemoryError for its own pool, and the driver's error outside it."""
    return isinstance(error, MemoryError) or "out of memory" in str(error).lower()


def first_line(error: BaseException) -> str:
    """Returns the first line of an error's message, or its type's name if it has none."""
    return str(error).strip().partition("\n")[0] or type(error).__name__
