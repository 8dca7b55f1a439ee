"""Tells a cluster's sound workers from those that have stopped or have another release, by their heartbeats."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from engine.simulation.devices import GPU
from service.cluster_task import GPUS_METRIC, RELEASE_METRIC, STALL_METRIC

# A worker is silent once it has missed several heartbeats. Dask spaces them further apart in a large cluster.
_SILENT_SECONDS = 4.0
_SILENT_SECONDS_A_WORKER = 0.08

# A longer gap between two listings is the scheduler's pause or this process's, and no worker is blamed for it.
_LONGEST_COUNTED_GAP_SECONDS = 1.0

# A task is stuck after this long with no checkpoint. A GPU may take many seconds to compile a kernel.
_STUCK_SECONDS = 30.0


class _Worker(NamedTuple):
    """What is known of one worker.

    heartbeat: the scheduler's stamp on the latest one. silence: for how many seconds it has not changed.
    release: None if it names none, as the first releases did not.
    """

    heartbeat: float
    silence: float
    is_sound: bool
    threads: int
    gpus: int
    release: str | None


class Roster:
    """The workers that a scheduler lists. Dask itself goes on trusting a frozen worker for five minutes.

    release: the service's own. Only workers that have it are given work.
    """

    def __init__(self, release: str) -> None:
        self._release = release
        self._workers: dict[str, _Worker] = {}
        self._updated_at = 0.0

    def update(self, listed: Mapping[str, Mapping[str, Any]], now: float) -> None:
        """Takes in the scheduler's description of each worker, by its address."""
        patience = _SILENT_SECONDS + _SILENT_SECONDS_A_WORKER * min(len(listed), 200)
        elapsed = min(now - self._updated_at, _LONGEST_COUNTED_GAP_SECONDS)
        self._updated_at = now
        workers = {}
        for address, description in listed.items():
            before = self._workers.get(address)
            heartbeat = description["last_seen"]
            silence = before.silence + elapsed if before and before.heartbeat == heartbeat else 0.0
            metrics = description["metrics"]
            is_sound = (
                silence < patience
                and metrics.get(STALL_METRIC, 0.0) < _STUCK_SECONDS
                and description["status"] == "running"  # and not paused for lack of memory, or closing
            )
            workers[address] = _Worker(
                heartbeat,
                silence,
                is_sound,
                description["nthreads"],
                metrics.get(GPUS_METRIC, 0),
                metrics.get(RELEASE_METRIC),
            )
        self._workers = workers

    def slots(self, backend: str) -> dict[str, int]:
        """Returns how many tasks each sound worker can run at once with that back end, by its address."""
        counts = {
            address: worker.gpus if backend == GPU else worker.threads
            for address, worker in self._workers.items()
            if worker.is_sound and worker.release == self._release
        }
        return {address: count for address, count in counts.items() if count}

    def strangers(self) -> dict[str, str | None]:
        """Returns the release of each worker that does not have the service's, by its address."""
        return {address: worker.release for address, worker in self._workers.items() if worker.release != self._release}

    def why_no_slots(self) -> str:
        """Says why the cluster can take no work, where `slots` is empty."""
        if self.slots("auto"):
            return "no worker has a GPU"
        if strangers := self.strangers():
            releases = ", ".join(sorted({str(release or "unnamed")[:40] for release in strangers.values()}))
            return f"this service is release {self._release}, and its workers are {releases}"
        return "it has no workers"
