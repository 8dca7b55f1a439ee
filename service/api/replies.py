"""The forms in which an answer or a failure goes to a client: JSON, a download, or server-sent events."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Mapping
from contextlib import closing, suppress
from typing import BinaryIO

from fastapi import Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from schemas.base import Schema
from schemas.service import Progress, StageProgress
from service.jobs.answers import JSON
from service.jobs.failure import Failure
from service.jobs.running import Part, RunningJob, hung_up

EVENT_STREAM = "text/event-stream"

_HEARTBEAT_SECONDS = 2  # proxies close a silent stream
_SLICE_BYTES = 1 << 18  # the server copies what it is given, and only between sends waits for a slow client
_UNBUFFERED = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}


def json_reply(body: Schema, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    """Sends a small body whole."""
    return Response(body.model_dump_json(exclude_none=True), status, headers, JSON)


def error_reply(failure: Failure) -> Response:
    """Sends a failure with its own status."""
    return Response(failure.body(), failure.status, failure.headers, JSON)


async def stop_at_hang_up(running: RunningJob, receive: Receive) -> None:
    """Waits until the client closes the connection, and then stops its job."""
    while (await receive())["type"] != "http.disconnect":
        pass
    running.stop(hung_up())


class FileReply(StreamingResponse):
    """An open file, which is closed as soon as the reply ends, however it ends."""

    def __init__(self, file: BinaryIO, size_bytes: int, media_type: str) -> None:
        slices = iter(lambda: file.read(_SLICE_BYTES), b"")
        super().__init__(slices, headers={"Content-Length": str(size_bytes)}, media_type=media_type)
        self._file = file

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Sends the file, a slice at a time."""
        with self._file:
            await super().__call__(scope, receive, send)


class _JobReply(Response, ABC):
    """A 200 whose body comes from a running job, which it closes at the end."""

    def __init__(self, running: RunningJob, media_type: str, headers: Mapping[str, str]) -> None:
        self.status_code = 200
        self.media_type = media_type
        self.background = None
        self.init_headers(headers)
        self._running = running
        self._failure: Failure | None = None
        self._is_whole = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        listener = asyncio.create_task(stop_at_hang_up(self._running, receive))
        # A client that reads slowly keeps the answer in memory, so it gets as long again as the work was allowed.
        deadline = self._running.deadline
        try:
            with closing(self._running), suppress(TimeoutError):
                async with asyncio.timeout(deadline.seconds_left() + max(deadline.seconds, 60)):
                    await self._send(send)
        finally:
            listener.cancel()
        if self._failure is not None:
            scope["state"].setdefault("late_status", self._failure.status)

    async def _send(self, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        async for content in self._contents():
            for start in range(0, len(content), _SLICE_BYTES):
                body = content[start : start + _SLICE_BYTES]
                await send({"type": "http.response.body", "body": body, "more_body": True})
        # Without this last message the server breaks the connection, so no client takes a part for the whole.
        if self._is_whole:
            await send({"type": "http.response.body"})

    @abstractmethod
    def _contents(self) -> AsyncIterator[bytes]:
        """The body, a piece at a time."""


class AnswerReply(_JobReply):
    """The answer itself, once its first part has come: a JSON document, or a download."""

    def __init__(self, running: RunningJob, first: Part) -> None:
        headers = {"Content-Length": str(len(first.content))} if first.is_last else _UNBUFFERED
        super().__init__(running, first.media_type, headers)

    async def _contents(self) -> AsyncIterator[bytes]:
        async for event in self._running.events():
            if isinstance(event, Failure):
                self._failure = event
            elif isinstance(event, Part):
                yield event.content
                self._is_whole = event.is_last


class EventStreamReply(_JobReply):
    """Events named `stage` and `progress`, a comment whenever it is quiet, and then one `result` or `error`."""

    def __init__(self, running: RunningJob) -> None:
        super().__init__(running, EVENT_STREAM, _UNBUFFERED)

    async def _contents(self) -> AsyncIterator[bytes]:
        heartbeat = b": working\n\n"
        yield heartbeat  # some proxies hold the headers back until the body begins
        async for event in self._running.events(_HEARTBEAT_SECONDS):
            match event:
                case None:
                    yield heartbeat
                case Progress():
                    yield _frame(b"progress", event.model_dump_json().encode())
                case StageProgress():
                    yield _frame(b"stage", event.model_dump_json(exclude_none=True).encode())
                case Part():
                    for piece in (b"event: result\ndata: ", event.content, b"\n\n"):  # a frame would be a second copy
                        yield piece
                case Failure():
                    self._failure = event
                    yield _frame(b"error", event.body())
        self._is_whole = True


def _frame(name: bytes, data: bytes) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name, data)
