"""What `/metrics` tells Prometheus."""

import copy
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Metric, ProcessCollector, generate_latest

from schemas.service import Health
from service.admission.memory import MemoryBudget
from service.admission.queues import SizeQueue
from service.settings import SHARED

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_BUCKETS = (0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10, 60, 600)


class Metrics:
    """One service's counters and gauges, in a registry of their own."""

    def __init__(self, queues: Sequence[SizeQueue], memory: MemoryBudget, keys: Sequence[str]) -> None:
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
        self.key_requests = Counter(
            "lmm_key_requests", "Requests answered, by key.", ["key", "route", "status"], registry=registry
        )
        key_jobs = Gauge(
            "lmm_key_jobs", "Each key's requests in each queue.", ["key", "lane", "state"], registry=registry
        )
        key_bytes = Gauge("lmm_key_memory_bytes", "Memory that each key has reserved.", ["key"], registry=registry)
        for key in keys:
            key_bytes.labels(key).set_function(functools.partial(memory.held_by_key.__getitem__, key))
            for queue in queues:
                key_jobs.labels(key, queue.size.name, "running").set_function(functools.partial(queue.running, key))
                key_jobs.labels(key, queue.size.name, "waiting").set_function(functools.partial(queue.waiting, key))

    def render(self, health: Health, key: str) -> bytes:
        """Writes the metrics in Prometheus's text format. A named key is not shown those of the other keys."""
        self._backend.clear()
        self._backend.labels(health.backend).set(1)
        self._workers.set(health.cluster_workers or 0)
        self._strangers.set(health.cluster_other_releases or 0)
        return generate_latest(self._registry if key == SHARED else _OneKeysView(self._registry, key))


@dataclass(frozen=True)
class _OneKeysView:
    registry: CollectorRegistry
    key: str

    def collect(self) -> Iterator[Metric]:
        for metric in map(copy.copy, self.registry.collect()):
            metric.samples = [sample for sample in metric.samples if sample.labels.get("key", self.key) == self.key]
            yield metric
