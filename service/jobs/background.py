"""Keeps a job going without its client, and writes its progress and its outcome to the job store."""

import asyncio
import logging
import secrets
import time
from contextlib import closing, suppress
from datetime import UTC, datetime

from schemas.jobs import JobProgress, JobStatus
from schemas.service import Progress, StageProgress
from service.core.store import StoreError
from service.errors import RefusedError
from service.jobs.failure import Failure, failure_of
from service.jobs.running import Part, RunningJob
from service.jobs.state import Service
from service.jobs.store import JobStore, TakenForLostError, UnknownJobError, lost

_SECONDS_BETWEEN_WRITES = 0.4  # each write also finds out whether the job has been deleted
_CANCELLED = 499

_log = logging.getLogger("lmm.jobs")


async def keep_in_background(service: Service, store: JobStore, running: RunningJob, route: str) -> JobStatus:
    """Stores a running job under a new id, and takes over the reading and closing of it."""
    keeper = _Keeper(service, store, running, route)
    status = keeper.status()
    await asyncio.to_thread(store.create, status)
    task = asyncio.create_task(keeper.keep())
    service.background_tasks.add(task)
    task.add_done_callback(service.background_tasks.discard)
    return status


class _Keeper:
    def __init__(self, service: Service, store: JobStore, running: RunningJob, route: str) -> None:
        self._service = service
        self._store = store
        self._running = running
        self._route = route
        self._job_id = secrets.token_hex(16)
        self._created_at = datetime.now(UTC)
        self._progress = JobProgress()
        self._result_bytes = 0

    def status(self) -> JobStatus:
        return JobStatus(
            job_id=self._job_id,
            route=self._route,
            status="queued" if self._running.is_waiting else "running",
            progress=self._progress,
            created_at=self._created_at,
        )

    async def keep(self) -> None:
        """Stores the job to its end. If it is cancelled, as at a stop without a drain, an unfinished job is lost."""
        # A cancelled write would go on in its thread, and could land on top of the final record.
        storing = asyncio.create_task(self._store_to_the_end())
        try:
            await asyncio.shield(storing)
        except asyncio.CancelledError:
            self._running.stop(lost())
            await storing
            raise

    async def _store_to_the_end(self) -> None:
        try:
            with closing(self._running):
                failure = await self._follow()
        except UnknownJobError:
            self._log_end(_CANCELLED)
            return
        except Exception as error:
            failure = failure_of(error)
        if failure is not None:
            await self._store_failure(failure)
        self._log_end(200 if failure is None else failure.status)

    async def _follow(self) -> Failure | None:
        """Stores the job's events until it is done, or returns its failure."""
        next_write_at = time.monotonic()
        async for event in self._running.events(_SECONDS_BETWEEN_WRITES):
            match event:
                case Failure():
                    return event
                case Progress() | StageProgress():
                    self._progress = self._progress.model_copy(update=event.model_dump())
                case Part():
                    await self._store_part(event)
                    if event.is_last:
                        await asyncio.to_thread(self._store.finish, self.status(), event.media_type)
                        break
            if event is None or time.monotonic() >= next_write_at:
                next_write_at = time.monotonic() + _SECONDS_BETWEEN_WRITES
                with suppress(StoreError):  # a disk that is full for a moment need not cost the work
                    await asyncio.to_thread(self._store.update, self.status())
        return None

    async def _store_part(self, part: Part) -> None:
        self._result_bytes += len(part.content)
        limit = self._service.settings.max_result_bytes
        if self._result_bytes > limit:
            msg = (
                f"The result is larger than this service's limit of {limit:,} bytes for a job (LMM_MAX_RESULT_BYTES). "
                "Ask for less, or send the request without the header Prefer."
            )
            raise RefusedError(422, "too_large", msg, ("body",))
        await asyncio.to_thread(self._store.append_result, self._job_id, part.content)

    async def _store_failure(self, failure: Failure) -> None:
        try:
            await asyncio.to_thread(self._store.fail, self.status(), failure)
        except UnknownJobError:
            pass  # it has just been deleted
        except TakenForLostError:
            pass  # that failure stands
        except StoreError as error:
            _log.error("%s", error)  # its record falls silent, so readers will take it for lost

    def _log_end(self, status: int) -> None:
        self._service.metrics.async_jobs.labels(self._route, status).inc()
        seconds = (datetime.now(UTC) - self._created_at).total_seconds()
        _log.info("job", extra={"fields": {"route": self._route, "status": status, "seconds": round(seconds, 4)}})
