"""What one process's requests share."""

import asyncio
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

from engine import Runtime
from schemas.service import Health
from schemas.version import VERSION
from service.admission.bodies import Bodies
from service.admission.keys import Keys
from service.admission.memory import MemoryBudget
from service.admission.queues import make_queues
from service.core.store import ModelStore
from service.core.tuning import lower_priority
from service.errors import unavailable
from service.jobs.cache import SingleFlightCache
from service.jobs.cluster import DaskCluster
from service.jobs.metrics import Metrics
from service.jobs.store import JobStore
from service.settings import Settings

_MOST_CACHE_BYTES = 256 << 20


class Service:
    """The stores, queues, threads and caches of one running service."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.started = False
        self.draining = False
        self.keys = Keys(settings.api_keys)
        self.bodies = Bodies(settings.max_body_bytes)
        self.queues = make_queues(settings.workers, settings.queue)
        self.memory = MemoryBudget(int(settings.max_memory_bytes))
        self.models = ModelStore(settings.model_dir, settings.cache_entries, settings.model_expiry_seconds)
        self.jobs = JobStore(settings.model_dir / "jobs", settings.job_expiry_seconds)
        self.background_tasks: set[asyncio.Task[None]] = set()
        cache_bytes = min(_MOST_CACHE_BYTES, settings.max_memory_bytes // 16)
        self.caches: dict[str, SingleFlightCache] = defaultdict(
            lambda: SingleFlightCache(settings.cache_entries, cache_bytes)
        )
        self.cluster = DaskCluster(settings.dask_scheduler) if settings.dask_scheduler else None
        self.runtime = Runtime(settings.threads, self.cluster, lower_priority)
        self.job_threads = ThreadPoolExecutor(sum(queue.places for queue in self.queues), "lmm-request")
        self.metrics = Metrics(self.queues, self.memory)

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
