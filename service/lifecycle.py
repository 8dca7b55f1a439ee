"""Starting, sweeping the stores, and draining on SIGTERM."""

import asyncio
import logging
import signal
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from types import FrameType

from service.admission.keys import is_loopback, listening_addresses
from service.core.logs import start_logging
from service.core.tuning import tune_interpreter
from service.jobs.state import Service
from service.settings import Settings

_START_WAIT_SECONDS = 2  # after this the port opens anyway, so that a slow start is not taken for a dead process
_POLL_SECONDS = 0.05
_MOST_SECONDS_BETWEEN_SWEEPS = 600

_log = logging.getLogger("lmm.service")


@asynccontextmanager
async def running(settings: Settings) -> AsyncIterator[Service]:
    """Starts a service, and closes it at the end of the block. Jobs that are unfinished by then are marked as lost."""
    tune_interpreter()
    with closing(Service(settings)) as service:
        start_logging(settings.log_level)  # after dask's import, which sets up logging of its own
        starting = asyncio.create_task(asyncio.to_thread(service.start))
        await asyncio.wait([starting], timeout=_START_WAIT_SECONDS)
        tasks = [asyncio.create_task(_drain_on_sigterm(service)), asyncio.create_task(_keep_sweeping(service))]
        if not service.keys.are_needed:
            tasks.append(asyncio.create_task(_warn_if_exposed()))
        try:
            yield service
        finally:
            tasks += service.background_tasks
            for task in tasks:
                task.cancel()
            await asyncio.gather(starting, *tasks, return_exceptions=True)


async def _drain_on_sigterm(service: Service) -> None:
    """The server's own handler closes the port at once. It is called last, so the probes answer to the end."""
    stop_server: Callable[[int, FrameType | None], object] | int | None = signal.getsignal(signal.SIGTERM)
    if threading.current_thread() is not threading.main_thread() or not callable(stop_server):
        return
    loop = asyncio.get_running_loop()
    asked_to_stop = asyncio.Event()
    signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(asked_to_stop.set))
    try:
        await asked_to_stop.wait()
        service.draining = True
        _log.info("Draining: new work is refused, and accepted work will finish")
        await asyncio.sleep(service.settings.drain_seconds)
        while not service.is_idle():
            await asyncio.sleep(_POLL_SECONDS)
        # The server waits for every reply to be read, and a client that reads slowly enough is never idle.
        settings = service.settings
        service.transfers_end_at = time.monotonic() + max(settings.timeout_seconds, settings.transfer_idle_seconds)
        stop_server(signal.SIGTERM, None)
    finally:
        signal.signal(signal.SIGTERM, stop_server)


async def _keep_sweeping(service: Service) -> None:
    """Frees the disk of what has expired. The stores refuse that from the moment it expires, swept or not."""
    expiries = (service.settings.job_expiry_seconds, service.settings.model_expiry_seconds)
    seconds_between = min(seconds for seconds in (*expiries, _MOST_SECONDS_BETWEEN_SWEEPS) if seconds is not None)
    while True:
        for space in service.spaces.values():
            await asyncio.to_thread(space.models.sweep)
            await asyncio.to_thread(space.jobs.sweep)
        await asyncio.sleep(max(seconds_between, 1))


async def _warn_if_exposed() -> None:
    for attempt in range(8):  # the server binds its port just after start-up
        await asyncio.sleep(_POLL_SECONDS * 2**attempt)
        if addresses := await asyncio.to_thread(listening_addresses):
            if exposed := [address for address in addresses if not is_loopback(address)]:
                msg = "Listening on %s with no key: whoever can connect can price and delete models. Set LMM_API_KEYS"
                _log.warning(msg, ", ".join(exposed))
            return
