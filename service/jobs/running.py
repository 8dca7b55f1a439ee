"""The event loop's side of a job: starts its thread, keeps its deadline, and receives what it reports.

Parsing, computing and serialising all happen on the job's thread, so `/health` always answers. A plain reply, an event
stream and an asynchronous job are three readers of the same events.
"""

import asyncio
import contextvars
import threading
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

from schemas.service import Progress, StageProgress
from service.admission.memory import Share
from service.errors import RefusedError
from service.jobs.answers import JSON, Answer, Download, render_json
from service.jobs.failure import Failure, failure_of
from service.jobs.job import Job, Terms
from service.jobs.state import Service

_PARTS_HELD = 3  # of a download: the first, the one that is being sent, and the next


@dataclass(frozen=True)
class Part:
    """A piece of the answer's body. A JSON answer is a single part."""

    media_type: str
    content: bytes
    is_last: bool


Event = Progress | StageProgress | Part | Failure


class RunningJob:
    """A job that has been accepted. Making one starts it, or raises a 503; whoever reads it last must `close` it.

    Its events are any progress, and then either the answer's parts or a failure. A download can fail after some parts.
    """

    def __init__(self, service: Service, work: Callable[[Job], Answer], terms: Terms, reports_progress: bool) -> None:
        self.deadline = terms.deadline
        self._terms = terms
        self._service = service
        self._loop = asyncio.get_running_loop()
        self._events: asyncio.Queue[Event] = asyncio.Queue()
        self._first_output: asyncio.Future[Part | Failure] = self._loop.create_future()
        self._has_ended = False
        self._part_was_read = threading.Event()
        self._parts_bytes = 0
        self._answer_memory: Share | None = None
        self._job = Job(service, terms, self._post if reports_progress else None)
        service.bodies.hold(terms.key, terms.body_bytes)
        self._timer = self._loop.call_later(self.deadline.seconds_left(), self.stop, self.deadline.refusal())
        service.job_threads.submit(contextvars.copy_context().run, self._run, work)

    @property
    def is_waiting(self) -> bool:
        """Whether the work stands in a queue."""
        return self._job.is_waiting

    async def first_output(self, seconds: float | None = None) -> Part | Failure | None:
        """Waits for the answer's first part, or a failure, or the seconds to pass. It leaves the events unread."""
        await asyncio.wait([self._first_output], timeout=seconds)
        return self._first_output.result() if self._first_output.done() else None

    async def events(self, quiet_seconds: float | None = None) -> AsyncIterator[Event | None]:
        """Yields the events to the last, and None whenever `quiet_seconds` pass without one."""
        while True:
            try:
                async with asyncio.timeout(quiet_seconds):
                    event = await self._events.get()
            except TimeoutError:
                event = None
            yield event
            if _is_final(event):
                return
            if isinstance(event, Part):
                self._part_was_read.set()

    def stop(self, reason: RefusedError) -> None:
        """Ends the events with this failure at once, and the work at its next checkpoint. An ended job is spared."""
        if not self._has_ended:
            self._job.stop(reason)
            self._receive(failure_of(reason))

    def close(self) -> None:
        """Stops work that nobody will read, and stops counting the answer's memory."""
        self.stop(hung_up())
        if self._answer_memory is not None:
            self._service.memory.close(self._answer_memory)
            self._answer_memory = None

    def _receive(self, event: Event) -> None:
        if self._has_ended:
            return
        self._events.put_nowait(event)
        if isinstance(event, Part | Failure) and not self._first_output.done():
            self._first_output.set_result(event)
        if _is_final(event):
            self._has_ended = True
            self._timer.cancel()
            if isinstance(event, Part):
                self._answer_memory = self._service.memory.open(self._parts_bytes + len(event.content), self._terms.key)

    # The rest runs on the job's thread.

    def _run(self, work: Callable[[Job], Answer]) -> None:
        outcome: Part | Failure
        try:
            outcome = self._job.run(lambda: self._write(work(self._job)))
        except Exception as error:
            outcome = failure_of(error)
        self._loop.call_soon_threadsafe(self._service.bodies.release, self._terms.key, self._terms.body_bytes)
        self._post(outcome)  # only now that its place is free, so that the client's next request can have it

    def _write(self, answer: Answer) -> Part:
        """Posts all parts but the last, which it returns. A download stays one part ahead of its reader."""
        if not isinstance(answer, Download):
            return Part(JSON, render_json(answer, self._job.warnings), is_last=True)

        def post_part(content: bytes) -> None:
            self._job.checkpoint()
            if (more_bytes := _PARTS_HELD * len(content) - self._parts_bytes) > 0:
                self._job.reserve(more_bytes, (), "Ask for fewer dates or tenors.")
                self._parts_bytes += more_bytes
            self._job.wait_aside(self._part_was_read)
            self._part_was_read.clear()
            self._post(Part(answer.media_type, content, is_last=False))

        self._part_was_read.set()
        answer.produce(post_part)
        return Part(answer.media_type, b"", is_last=True)

    def _post(self, event: Event) -> None:
        self._loop.call_soon_threadsafe(self._receive, event)


def hung_up() -> RefusedError:
    """Makes the reason for work whose client has gone. Nobody reads it, but the log and the metrics count it."""
    return RefusedError(499, "hung_up", "The client closed the connection.")


def _is_final(event: Event | None) -> bool:
    return isinstance(event, Failure) or (isinstance(event, Part) and event.is_last)
