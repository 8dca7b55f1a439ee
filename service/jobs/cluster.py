"""Runs tasks on dask.distributed workers, and hands back whatever they cannot finish.

The scheduler unpickles what it is asked to run. It is shown only bytes and functions of the standard library, so it
never imports the engine, and need not have it installed.
"""

import asyncio
import copy
import functools
import logging
import operator
import pickle
import threading
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing
from typing import Any, TypeVar

from engine.simulation.devices import first_line
from engine.simulation.runtime import Task
from engine.simulation.scheduling import Attempt, Results, Window
from engine.watch import checkpoint, watcher
from schemas.base import Notice
from service.cluster_task import Outcome, Parcel, introduce
from service.core.release import release
from service.jobs.cluster_workers import Roster

T = TypeVar("T")
R = TypeVar("R")

_LOOK_SECONDS = 0.5
_CONNECT_SECONDS = 3
_ANSWER_SECONDS = 15  # a scheduler that takes longer to list its workers is taken to be away
_MOST_LOSSES = 3  # of workers with no result between: any more, and the work itself may be what stops them
_MOST_DIRECT_BYTES = 256 << 10  # a larger parcel leaves the service once, and the workers pass it on

_log = logging.getLogger("lmm.cluster")


class _ClusterError(Exception):
    """The cluster cannot do the work, so the service must."""


class _WorkerLostError(_ClusterError):
    """A worker that may hold some of the work has died or stopped making progress, so the others must do it."""


class _Introduction:
    """Calls `introduce` where it is unpickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return introduce, ()


class DaskCluster:
    """A dask cluster, as the engine's `Runtime` uses it.

    It connects in the background, and again whenever the scheduler has been away. `tried` is set after the first try.
    """

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ModuleNotFoundError:
            raise RuntimeError("LMM_DASK_SCHEDULER is set, but dask is missing: install the `cluster` extra") from None
        warnings.filterwarnings("ignore", "Sending large graph")  # a parcel, which goes only once
        self._connect = functools.partial(distributed.Client, address, timeout=_CONNECT_SECONDS, set_as_default=False)
        self._client: Any = None
        self._roster = Roster(release())
        self._introductions: dict[str, Any] = {}  # the dask future that asks each unnamed worker for its release
        self._closing = threading.Event()
        self.tried = threading.Event()
        self._keeper = threading.Thread(target=self._keep_connected, name="lmm-cluster", daemon=True)
        self._keeper.start()

    @property
    def workers(self) -> int:
        """The number of workers that are responding and making progress."""
        return len(self._roster.slots("auto"))

    @property
    def strangers(self) -> int:
        """The number of workers that are given no work because they have another release."""
        return len(self._roster.strangers())

    def capacity(self, backend: str) -> int:
        """Returns how many tasks can run at once with that back end: a thread's each, or for `cuda` a GPU's each."""
        return sum(self._roster.slots(backend).values())

    def close(self) -> None:
        """Disconnects from the scheduler."""
        self._closing.set()
        self._keeper.join(2 * _CONNECT_SECONDS)

    def run(self, task: Task[T, R], items: Iterator[T], backend: str, used: set[str]) -> Attempt[T, R]:
        """Yields each item with its result, in order, and returns the items that the cluster could not run.

        The names of the back ends that simulated are added to `used`.
        """
        began = time.monotonic()
        parcel = pickle.dumps(Parcel(uuid.uuid4().hex, release(), backend, pickle.dumps(task)))
        losses = 0
        while True:
            submission = _Submission(self._client, self._roster, parcel, backend, began)
            window = Window(items, submission.start, 2 * self.capacity(backend) + 1)
            outcomes: Results[T, Outcome] = window.results(submission.check)
            try:
                with closing(outcomes), closing(submission):
                    for item, outcome in outcomes:
                        losses = 0
                        submission.collect(outcome)
                        used.update(outcome.backends)
                        yield item, outcome.replay(watcher())
                return iter(())
            except _ClusterError as error:  # a fault of the task's own will come again when the service runs it
                items = window.unfinished()
                losses += 1
                if isinstance(error, _WorkerLostError) and losses <= _MOST_LOSSES:
                    continue
                _log.warning("The cluster gave work back: %s", error)
                msg = f"The cluster could not do the work ({error}), so this service did it alone."
                watcher().warn(Notice(type="cluster_unavailable", msg=msg))
                return items

    def _keep_connected(self) -> None:
        while not self._closing.is_set():
            had = self.workers, self.strangers
            try:
                self._client = self._client or self._connect()
                client: Any = self._client
                # Not `scheduler_info`, which would wait for ever for a scheduler that is frozen.
                identity = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=_ANSWER_SECONDS)
                self._roster.update(identity["workers"], time.monotonic())
                self._ask_for_releases(client)
            except Exception:  # dask has many ways to say that the scheduler is away
                self._disconnect()
            if (self.workers, self.strangers) != had or not self.tried.is_set():
                self._log_workers()
            self.tried.set()
            self._closing.wait(_LOOK_SECONDS)
        self._disconnect()

    def _ask_for_releases(self, client: Any) -> None:
        """A worker that was started without the preload names its release once it has run `introduce`."""
        unnamed = [address for address, named in self._roster.strangers().items() if named is None]
        self._introductions = {
            address: self._introductions.get(address)
            or client.submit(pickle.loads, pickle.dumps(_Introduction()), pure=False, workers=[address])
            for address in unnamed
        }

    def _log_workers(self) -> None:
        level = logging.INFO if self.workers and not self.strangers else logging.WARNING
        others = f", and {self.strangers} that do not have release {release()}" if self.strangers else ""
        _log.log(level, "The cluster has %d workers%s", self.workers, others)

    def _disconnect(self) -> None:
        client = self._client
        self._introductions = {}
        self._client = None
        self._roster.update({}, time.monotonic())
        try:
            if client is not None:
                client.close(timeout=_CONNECT_SECONDS)
        except Exception as error:
            _log.warning("The connection to the cluster did not close cleanly: %s", type(error).__name__)


class _Submission:
    """One try at running a task's items, on the workers that are sound as each item starts."""

    def __init__(self, client: Any, roster: Roster, parcel: bytes, backend: str, began: float) -> None:
        self._client = client
        self._roster = roster
        self._backend = backend
        self._began = began
        self._parcel = parcel
        self._copies: dict[str, Any] = {}  # the dask future of each worker's own copy of the parcel
        self._started: dict[str, list[Future[Outcome]]] = defaultdict(list)  # by the worker that each was meant for
        self._trusted: set[str] = set()  # the workers that may have been given some of it
        self._watcher = watcher()
        self._uncollected = 0
        self._reserved_bytes = 0

    def check(self) -> None:
        """Raises if the request has ended, or if waiting any longer would be in vain."""
        checkpoint()
        if self._client is None or self._client.status != "running":
            raise _ClusterError("the scheduler cannot be reached")
        sound = self._roster.slots(self._backend).keys()
        if not sound:
            raise _ClusterError(self._roster.why_no_slots())
        if not self._trusted <= sound:
            raise _WorkerLostError("its workers keep stopping")

    def start(self, item: object) -> Future[Outcome]:
        """Submits one item."""
        self.check()
        slots = self._roster.slots(self._backend)
        self._trusted.update(slots)
        priority = -min(int(4 * (time.monotonic() - self._began)), 4)  # young work goes first
        submit = functools.partial(self._client.submit, pure=False, priority=priority)
        pickled_item = pickle.dumps(item)
        try:
            worker = min(slots, key=lambda address: self._unfinished(address) / slots[address])
            # Dask runs an item where its inputs are, so with one copy a single worker would get them all.
            if worker not in self._copies:
                if self._copies and len(self._parcel) > _MOST_DIRECT_BYTES:
                    self._copies[worker] = submit(copy.copy, next(iter(self._copies.values())), workers=[worker])
                else:
                    self._copies[worker] = submit(pickle.loads, self._parcel, workers=[worker])
            remote = submit(operator.call, self._copies[worker], pickled_item, workers=list(slots))
            # Dask's own callbacks share one thread, which a fetch from a frozen worker would block for everyone.
            local = asyncio.run_coroutine_threadsafe(self._fetch(remote), self._client.loop.asyncio_loop)
        except Exception as error:  # the connection has just closed
            raise _ClusterError(first_line(error)[:200]) from error
        local.add_done_callback(lambda _: remote.release())
        self._started[worker].append(local)
        self._uncollected += 1
        return local

    def collect(self, outcome: Outcome) -> None:
        """Reserves memory for this result and the others under way, which pile up here if their reader is slow."""
        more_bytes = self._uncollected * len(outcome.pickled_result) - self._reserved_bytes
        self._uncollected -= 1
        if more_bytes > 0:
            self._watcher.reserve(more_bytes, (), "Ask for less in one request.")
            self._reserved_bytes += more_bytes

    def close(self) -> None:
        """Frees the memory that was reserved for results."""
        self._watcher.release(self._reserved_bytes)

    def _unfinished(self, worker: str) -> int:
        self._started[worker] = [future for future in self._started[worker] if not future.done()]
        return len(self._started[worker])

    async def _fetch(self, remote: Any) -> Outcome:
        from distributed import wait

        try:
            with self._client.as_current():
                await wait([remote])  # type: ignore[no-untyped-call]
            if remote.status == "error":
                raise await remote.exception()
            # Not `Client.gather`, which fetches several results together, so would let one frozen worker hold up all.
            reply = await self._client.scheduler.gather(keys=[remote.key])
        except Exception as error:  # a worker may raise anything
            raise _ClusterError(first_line(error)[:200]) from error
        if reply["status"] != "OK":
            raise _WorkerLostError("its workers keep losing their results")
        outcome: Outcome = reply["data"][remote.key]
        return outcome
