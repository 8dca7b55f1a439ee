"""One request's work, on a thread of its own: its place in a queue, its limits, and the means to stop it."""

import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from engine.watch import Pace, Size, Watcher, watching
from schemas.base import Loc, Notice
from schemas.service import Progress, Stage, StageProgress
from service.admission.limits import CURES, check_size, check_work
from service.admission.queues import SizeQueue
from service.core.tuning import allow_full_collections, defer_full_collections
from service.errors import RefusedError
from service.jobs.cache import Entry
from service.jobs.deadline import Deadline, Forecast
from service.jobs.footprint import Footprint
from service.jobs.state import Service

T = TypeVar("T")

Report = Callable[[Progress | StageProgress], None]

_POLL_SECONDS = 0.1
_SECONDS_BETWEEN_REPORTS = 0.2
_SECONDS_BETWEEN_READINGS = 0.01
_MANY_OBJECTS = 20_000
# What one core does in a second, roughly. These only choose a queue.
_BODY_BYTES_PER_SECOND = 2e6
_WORK_PER_SECOND = 2e9


class Terms(NamedTuple):
    """What is known of a request before its body is parsed. `key` is the name of the key that sent it."""

    key: str
    body_bytes: int
    is_download: bool
    deadline: Deadline


class _CpuClock(threading.local):
    """Each thread's processor time. Wall time would make a small request look large on a busy machine."""

    _last_seconds = 0.0
    _next_reading_at = 0.0

    def lap(self) -> float:
        """Returns the seconds since the last reading, or 0 just after one, since each is a slow system call."""
        now = time.monotonic()
        if now < self._next_reading_at:
            return 0.0
        self._next_reading_at = now + _SECONDS_BETWEEN_READINGS
        before = self._last_seconds
        self._last_seconds = time.thread_time()
        return self._last_seconds - before


class Job(Watcher):
    """The engine's watcher for one request.

    It starts in the queue that its body's size suggests, and moves to a slower one as its cost shows. Making one takes
    a place in a queue, which `run` gives back. `report` is called with the work's progress.

    Three kinds of thread call it: its own; those that the engine starts for this request alone, which may be made to
    wait; and the shared pool's, which only pass checkpoints and must never wait.
    """

    def __init__(self, service: Service, terms: Terms, report: Report | None) -> None:
        self.warnings: list[Notice] = []
        self._service = service
        self._terms = terms
        self._report = report
        self._stop_reason: RefusedError | None = None
        self._thread_id: int | None = None
        self._lock = threading.RLock()  # held through every wait, so that all of the request's threads stand still
        self._cpu_clock = _CpuClock()
        self._cpu_seconds = 0.0
        self._work = 0.0
        self._footprint = Footprint()
        self._defers_collections = False
        self._next_price_at = 0.0
        self._next_stage_report_at: dict[Stage, float] = {}
        self._forecasts: WeakKeyDictionary[Pace, Forecast] = WeakKeyDictionary()
        self._queue = self._queue_for(terms.body_bytes / _BODY_BYTES_PER_SECOND)
        self._turn = self._queue.join(terms.key, terms.is_download)
        self._memory = service.memory.open(0, terms.key, terms.is_download)

    @property
    def is_waiting(self) -> bool:
        """Whether the work stands still, for want of a worker, of memory or of another request's result."""
        return not self._turn.is_set()

    def run(self, work: Callable[[], T]) -> T:
        """Waits for a worker, and then does the work under this watcher. Call it once, on the job's own thread."""
        self._thread_id = threading.get_ident()
        self._cpu_clock.lap()
        try:
            self._wait(self._turn)
            with watching(self):
                return work()
        finally:
            self._service.memory.close(self._memory)
            self._queue.leave(self._turn)
            if self._defers_collections:
                allow_full_collections()

    def stop(self, reason: RefusedError) -> None:
        """Makes the work raise `reason` at its next checkpoint. Any thread may call this."""
        self._stop_reason = reason

    def wait_aside(self, event: threading.Event) -> None:
        """Waits for the event, and meanwhile lets another request have the worker."""
        if not event.is_set():
            with self._aside():
                self._wait(event)

    def checkpoint(self) -> None:
        """Ends work that is no longer wanted, and moves work that has grown to the queue of its size."""
        if self._is_own_thread():
            self._move_if_outgrown()
        else:
            self._raise_if_stopped()

    def limit(self, size: Size, value: int, loc: Loc) -> None:
        """Refuses a size that is over its setting, and reserves the memory that it implies."""
        check_size(self._service.settings, size, value, loc)
        with self._lock:
            extra_bytes = self._footprint.grow(size, value)
        if extra_bytes:
            self.reserve(extra_bytes, loc, CURES[size])
        if size in ("periods", "operations", "sensitivities") and value > _MANY_OBJECTS:
            self._defers_collections = True
            defer_full_collections()
        self._move_if_outgrown()

    def expect(self, paths: int, steps: int, factors: int, outputs: int) -> None:
        """Refuses a simulation that would pass the limit on work."""
        check_work(self._service.settings, paths, self._work_per_path(steps, factors, outputs), self._work)

    def spend(self, paths: int, steps: int, factors: int, outputs: int) -> None:
        """Counts a simulation's work against the limit, and towards the choice of a queue."""
        with self._lock:
            self.expect(paths, steps, factors, outputs)
            self._work += paths * self._work_per_path(steps, factors, outputs)
        self._move_if_outgrown()

    def reserve(self, size_bytes: int, loc: Loc, cure: str) -> None:
        """Takes memory from the service's budget, and waits for it if other requests hold it."""
        budget = self._service.memory
        with self._lock:
            if budget.try_to_take(self._memory, size_bytes, loc, cure):
                return
            with self._aside():
                while not budget.try_to_take(self._memory, size_bytes, loc, cure):
                    time.sleep(_POLL_SECONDS)
                    self._raise_if_stopped()

    def release(self, size_bytes: int) -> None:
        """Returns memory to the service's budget."""
        self._service.memory.give_back(self._memory, size_bytes)

    def warn(self, notice: Notice) -> None:
        """Keeps the first warning of each type, to add to the answer."""
        if all(warning.type != notice.type for warning in self.warnings):
            self.warnings.append(notice)

    def wants_progress(self) -> bool:
        """Asks for a running price five times a second, if anybody follows the work."""
        return self._report is not None and time.monotonic() >= self._next_price_at

    def progress(self, paths_done: int, paths: int, price: float, std_error: float) -> None:
        """Passes on the running price."""
        if self._report is not None:
            self._next_price_at = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            self._report(Progress(paths_done=paths_done, paths=paths, price=price, std_error=std_error))

    def advance(self, stage: Stage, done: int, total: int | None) -> None:
        """Passes on a stage's beginning, and then its progress at most five times a second."""
        if self._report is not None and time.monotonic() >= self._next_stage_report_at.get(stage, 0.0):
            self._next_stage_report_at[stage] = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            self._report(StageProgress(stage=stage, done=done, total=total))

    def keep_pace(self, pace: Pace) -> None:
        """Refuses the work as soon as its pace shows that it cannot end by its deadline."""
        forecast = self._forecasts.get(pace) or self._forecasts.setdefault(pace, Forecast())
        forecast.look(pace, self._service.cores())
        parts_left = (pace.total - pace.done) * pace.times
        deadline = self._terms.deadline
        if forecast.rules_out(parts_left, max(deadline.seconds_left(), 0.0)):
            raise deadline.early_refusal(forecast.seconds_for(parts_left))

    def once(self, kind: str, key: Hashable, compute: Callable[[], T]) -> T:
        """Shares the result between one key's requests, through the service's cache for its kind."""

        def compute_entry() -> Entry:
            result = compute()
            # A request that reuses a model never hears of its forwards, which it needs in order to count work.
            return Entry((result, self._footprint.forwards), self._footprint.model_bytes())

        # One of the request's other threads could be waiting for its own sibling, which the wait would hold still.
        wait = self._wait_for_another_request if self._is_own_thread() else None
        lookup = self._service.caches[kind].get((self._terms.key, key), compute_entry, wait)
        self._service.metrics.cache.labels(kind, "hit" if lookup.was_reused else "miss").inc()
        result, self._footprint.forwards = lookup.value
        return result

    def _is_own_thread(self) -> bool:
        return threading.get_ident() == self._thread_id

    def _work_per_path(self, steps: int, factors: int, outputs: int) -> int:
        return max(steps * self._footprint.forwards * factors + outputs, 1)

    def _queue_for(self, core_seconds: float) -> SizeQueue:
        return next(queue for queue in self._service.queues if core_seconds <= queue.size.core_seconds)

    def _move_if_outgrown(self) -> None:
        with self._lock:
            self._raise_if_stopped()
            self._cpu_seconds += self._cpu_clock.lap()
            core_seconds = self._cpu_seconds + self._work / _WORK_PER_SECOND
            if core_seconds > self._queue.size.core_seconds:
                queue = self._queue_for(core_seconds)
                turn = queue.join(self._terms.key, self._terms.is_download)
                self._queue.leave(self._turn)
                self._queue = queue
                self._turn = turn
                self._wait(turn)

    def _wait_for_another_request(self, ended: threading.Event) -> None:
        self._memory.waits_for_another = True
        try:
            self.wait_aside(ended)
        finally:
            self._memory.waits_for_another = False

    @contextmanager
    def _aside(self) -> Iterator[None]:
        """Lends out the worker during a wait, since what this job waits for may itself need one."""
        with self._lock:
            with self._queue.aside(self._turn):
                yield
            self._wait(self._turn)

    def _wait(self, event: threading.Event) -> None:
        while not event.wait(_POLL_SECONDS):
            self._raise_if_stopped()
        self._raise_if_stopped()

    def _raise_if_stopped(self) -> None:
        if reason := self._stop_reason:
            # A new one each time: a traceback kept on the job would keep all of its arrays.
            raise RefusedError(reason.status, reason.type, reason.msg)
