"""What one process's requests share."""

import asyncio
import math
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from engine import Runtime
from schemas.service import Health
from schemas.version import VERSION
from service.admission.bodies import Bodies
from service.admission.keys import Keys
from service.admission.memory import MemoryBudget
from service.admission.queues import make_queues
from service.core.machine import usable_cores
from service.core.store import ModelStore
from service.core.tuning import lower_priority
from service.errors import unavailable
from service.jobs.cache import SingleFlightCache
from service.jobs.cluster import DaskCluster
from service.jobs.metrics import Metrics
from service.jobs.store import JobStore
from service.settings import SHARED, Settings

_MOST_CACHE_BYTES = 256 << 20


@dataclass(frozen=True)
class Space:
    """The models and jobs that belong to one name of a key."""

    key: str
    models: ModelStore
    jobs: JobStore


def _space(settings: Settings, key: str) -> Space:
    folder = settings.model_dir if key == SHARED else settings.model_dir / "keys" / key
    models = ModelStore(folder, settings.cache_entries, settings.model_expiry_seconds)
    return Space(key, models, JobStore(folder / "jobs", settings.job_expiry_seconds))


class Service:
    """The queues, threads and caches of one running service. Its stores are in `spaces`, by the name of their key."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.started = False
        self.draining = False
        self.transfers_end_at = math.inf  # by `time.monotonic`; set once the service has drained
        self.keys = Keys(settings)
        key_count = len(self.keys.names)
        self.bodies = Bodies(settings.max_body_bytes, settings.transfer_idle_seconds, key_count)
        self.queues = make_queues(settings.workers, settings.queue, key_count)
        self.memory = MemoryBudget(int(settings.max_memory_bytes), key_count)
        self.spaces = {key: _space(settings, key) for key in (SHARED, *self.keys.names)}
        self.background_tasks: set[asyncio.Task[None]] = set()
        cache_bytes = min(_MOST_CACHE_BYTES, settings.max_memory_bytes // 16)
        self.caches: dict[str, SingleFlightCache] = defaultdict(
            lambda: SingleFlightCache(settings.cache_entries, cache_bytes)
        )
        self.cluster = DaskCluster(settings.dask_scheduler) if settings.dask_scheduler else None
        self.runtime = Runtime(settings.threads, self.cluster, lower_priority)
        self.job_threads = ThreadPoolExecutor(sum(queue.most_requests for queue in self.queues), "lmm-request")
        self.metrics = Metrics(self.queues, self.memory, self.keys.names)
        self._own_cores = min(settings.threads, usable_cores())

    def start(self) -> None:
        """Does the slow part of starting: a GPU compiles its kernels, and the cluster is tried once."""
        self.runtime.backends()
        if self.cluster:
            self.cluster.tried.wait()
        self.started = True

    def close(self) -> None:
        """Waits for the requests' threads, and then ends the others."""
        self.job_threads.shutdown()
        self.runtime.close()
        if self.cluster:
            self.cluster.close()

    def cores(self) -> int:
        """Counts the cores that one request's paths could have, here and on the cluster."""
        return self._own_cores + (self.cluster.capacity("auto") if self.cluster else 0)

    def is_idle(self) -> bool:
        """Tells whether all accepted work has ended, and every asynchronous job's outcome is stored."""
        return not self.background_tasks and not any(map(len, self.queues))

    def health(self) -> Health:
        """Says what the service computes with. It never waits."""
        report = self.runtime.backends() if self.started else None
        return Health(
            status="ok",
            version=VERSION,
            backend=report.selected if report else "starting",
            unavailable_backends=report.unavailable if report else {},
            threads=self.runtime.threads,
            cluster_workers=self.cluster.workers if self.cluster else None,
            cluster_other_releases=(self.cluster.strangers or None) if self.cluster else None,
        )

    def check_ready(self) -> None:
        """Raises a 503 while the service is starting or draining."""
        if self.draining:
            raise unavailable("draining", "The service is shutting down. Try again on another replica.")
        if not self.started:
            raise unavailable("starting", "The service is starting. Try again shortly.")
