"""What `/metrics` tells Prometheus."""

from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from schemas.service import Health
from service.admission.memory import MemoryBudget
from service.admission.queues import SizeQueue

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_BUCKETS = (0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10, 60, 600)


class Metrics:
    """One service's counters and gauges, in a registry of their own."""

    def __init__(self, queues: Sequence[SizeQueue], memory: MemoryBudget) -> None:
        registry = CollectorRegistry()
        self._registry = registry
        ProcessCollector(registry=registry)
        self.requests = Counter("lmm_requests", "Requests answered.", ["method", "route", "status"], registry=registry)
        self.seconds = Histogram(
            "lmm_request_seconds", "Time to answer.", ["route"], buckets=_BUCKETS, registry=registry
        )
        self.async_jobs = Counter("lmm_async_jobs", "Asynchronous jobs ended.", ["route", "status"], registry=registry)
        self.cache = Counter("lmm_cache", "Look-ups of earlier work.", ["kind", "result"], registry=registry)
        self._backend = Gauge("lmm_backend", "1 for the back end that auto means.", ["name"], registry=registry)
        self._workers = Gauge("lmm_cluster_workers", "The cluster's workers.", registry=registry)
        self._strangers = Gauge("lmm_cluster_other_releases", "Workers of another release.", registry=registry)
        jobs = Gauge("lmm_jobs", "Requests in each queue.", ["lane", "state"], registry=registry)
        for queue in queues:
            jobs.labels(queue.size.name, "running").set_function(queue.running)
            jobs.labels(queue.size.name, "waiting").set_function(queue.waiting)
        memory_bytes = Gauge("lmm_memory_bytes", "Memory for requests, as estimated.", ["state"], registry=registry)
        memory_bytes.labels("reserved").set_function(lambda: memory.held_bytes)
        memory_bytes.labels("limit").set(memory.limit_bytes)

    def render(self, health: Health) -> bytes:
        """Writes every metric in Prometheus's text format."""
        self._backend.clear()
        self._backend.labels(health.backend).set(1)
        self._workers.set(health.cluster_workers or 0)
        self._strangers.set(health.cluster_other_releases or 0)
        return generate_latest(self._registry)
