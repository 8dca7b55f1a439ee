"""A running service, which answers short work at once and turns long work into a job."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import quote

from lmm.errors import RequestError, UnavailableError
from lmm.pricers.base import Answer, OnProgress, PathsFormat, Route
from lmm.pricers.connection import Connection, NoAnswerError, error_details, refusal

_EVENT_STREAM = "text/event-stream"
# Work that takes longer than 2 s becomes a job. A service from before there were jobs ignores this header.
_PREFER_A_JOB = "respond-async, wait=2"
_MEDIA_TYPES = {"csv": "text/csv", "parquet": "application/vnd.apache.parquet"}
_BLOCK_BYTES = 1 << 20
_POLL_SECONDS = 0.25
_CALL_TIMEOUT_SECONDS = 30.0
_CANCEL_TIMEOUT_SECONDS = 2.0
_OUTAGE_SECONDS = 60.0  # how long a job is waited for while its service cannot be reached


class _Event(NamedTuple):
    name: str
    data: bytes


class RemotePricer:
    """A pricer that asks the service at `url`."""

    def __init__(self, url: str, api_key: str | None = None) -> None:
        self._connection = Connection(url, api_key)

    def ask(self, route: Route, body: dict[str, Any], on_progress: OnProgress | None = None) -> Answer:
        """Sends a request, and waits for its answer however the service chooses to give it."""
        return self._post(f"/{route}", body, on_progress)

    def implied(self, body: dict[str, Any], on_progress: OnProgress | None = None) -> Answer:
        """Asks about a model that the service has stored. A model that is given whole is named by its hash."""
        from lmm.pricers.implied_request import ImpliedModelRequest  # late, since other calls need no schemas
        from lmm.pricers.parsing import parse_request

        request = parse_request(ImpliedModelRequest, body)
        model_id = request.model.content_id() if request.model else str(request.model_id)
        parts = {name: value for name, value in body.items() if name not in ("model", "model_id")}
        return self._post(f"/models/{quote(model_id, safe='')}/implied", parts, on_progress)

    def _post(self, path: str, body: dict[str, Any], on_progress: OnProgress | None) -> Answer:
        headers = {"Prefer": _PREFER_A_JOB, "Accept": _EVENT_STREAM if on_progress else "application/json"}
        with self._connection.call("POST", path, body, headers) as reply:
            is_job = reply.status == HTTPStatus.ACCEPTED
            is_stream = reply.headers.get_content_type() == _EVENT_STREAM
            content = self._follow_stream(reply, on_progress) if is_stream else reply.read()
        if is_job:
            content = self._follow_job(self._connection.json_object(content, "job_id"), on_progress)
        return self._connection.json_object(content, "warnings")

    def write_paths(
        self,
        body: dict[str, Any],
        format: PathsFormat,
        write: Callable[[bytes], object],
        on_progress: OnProgress | None = None,
    ) -> Answer:
        """Hands the paths to `write` as they arrive, and returns the reports on them.

        A download has no room for reports or warnings, so a first call fetches those. Both calls draw the same paths.
        """
        reports = self.ask("paths", body | {"include_paths": False}, on_progress)
        for block in self._download("/paths", body, _MEDIA_TYPES[format]):
            write(block)
        return reports

    def _download(self, path: str, body: dict[str, Any], media_type: str) -> Iterator[bytes]:
        url = self._connection.url
        with self._connection.call("POST", path, body, {"Accept": media_type}) as reply:
            if reply.headers.get_content_type() != media_type:
                raise UnavailableError(f"{url} did not answer with {media_type}. Check the URL.")
            while block := reply.read(_BLOCK_BYTES):
                yield block
            if reply.length:  # reading by blocks does not notice that a stated length was not reached
                raise UnavailableError(f"{url} hung up before the last path. Try again.")

    def _follow_stream(self, lines: Iterable[bytes], on_progress: OnProgress | None) -> bytes:
        """Reports a stream's progress, and returns its result."""
        url = self._connection.url
        for event in _events(lines):
            if event.name == "result":
                return event.data
            if event.name == "error":
                faults = error_details(event.data)
                if any(fault["loc"][:1] == ["body"] for fault in faults):
                    raise refusal(faults)
                raise UnavailableError(f"{url} did not finish. {' '.join(fault['msg'] for fault in faults)}")
            if on_progress and event.name in ("stage", "progress"):
                on_progress(self._connection.json_object(event.data, "stage" if event.name == "stage" else "price"))
        raise UnavailableError(f"{url} hung up before the result. Try again.")

    def _follow_job(self, job: Answer, on_progress: OnProgress | None) -> bytes:
        """Reports a job's progress, and returns its result. An interrupt cancels the job."""
        # Not from the Location header, which a proxy may have pointed elsewhere.
        path = f"/jobs/{quote(str(job['job_id']), safe='')}"
        try:
            while job.get("status") in ("queued", "running"):
                if on_progress and job.get("progress"):
                    on_progress(job["progress"])
                time.sleep(_POLL_SECONDS)
                job = self._connection.json_object(self._get_through_outage(path), "status")
            result = self._get_through_outage(f"{path}/result")
        except NoAnswerError as error:  # the job is left, since it may yet finish
            raise UnavailableError(f"{error} Its answer may still come, at {path}/result.") from None
        except BaseException:
            self._delete(path)
            raise
        self._delete(path)
        return result

    def _get_through_outage(self, path: str) -> bytes:
        """Tries again for a while, since a job outlasts a dropped connection or a replica's restart."""
        give_up_at = time.monotonic() + _OUTAGE_SECONDS
        while True:
            try:
                with self._connection.call("GET", path, timeout=_CALL_TIMEOUT_SECONDS) as reply:
                    return reply.read()
            except NoAnswerError:
                if time.monotonic() >= give_up_at:
                    raise
            time.sleep(4 * _POLL_SECONDS)

    def _delete(self, path: str) -> None:
        """Cancels or forgets a job. If that fails, the job expires by itself."""
        deletion = self._connection.call("DELETE", path, timeout=_CANCEL_TIMEOUT_SECONDS)
        with suppress(UnavailableError, RequestError), deletion:
            pass


def _events(lines: Iterable[bytes]) -> Iterator[_Event]:
    """Splits a stream of server-sent events, passing over its heartbeats."""
    name = ""
    data: list[bytes] = []
    for line in lines:
        key, _, value = line.strip().partition(b":")
        if key == b"event":
            name = value.strip().decode(errors="replace")
        elif key == b"data":
            data.append(value)
        elif not line.strip() and data:
            yield _Event(name, b"\n".join(data))
            name = ""
            data = []
