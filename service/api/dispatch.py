"""Carries a request that computes to its job, and chooses how the answer comes back."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack

from fastapi import Request, Response
from starlette.requests import ClientDisconnect

from service.admission.limits import check_stated_sizes
from service.api.headers import async_wait_seconds, preferred_type, timeout_seconds
from service.api.replies import EVENT_STREAM, AnswerReply, EventStreamReply, error_reply, json_reply, stop_at_hang_up
from service.core.store import StoreError
from service.errors import RefusedError
from service.inputs.decoding import decode
from service.inputs.error_limit import drop_surplus_mistakes
from service.inputs.lenient import tidy
from service.inputs.parsing import S, validate
from service.jobs.answers import JSON, Answer
from service.jobs.background import keep_in_background
from service.jobs.deadline import Deadline
from service.jobs.failure import Failure
from service.jobs.footprint import BYTES_PER_BODY_BYTE
from service.jobs.job import Job, Terms
from service.jobs.running import Part, RunningJob, hung_up
from service.jobs.state import Service, Space

# A stream's headers, or a job's 202, wait this long, so that a prompt refusal still has a status of its own.
_PROMPT_SECONDS = 0.25
_LARGE_BODY_BYTES = 100_000


def service_of(request: Request) -> Service:
    """Returns the state that the process's requests share."""
    service: Service = request.state.service
    return service


def space_of(request: Request) -> Space:
    """Returns the stored models and jobs of the request's key."""
    space: Space = request.state.space
    return space


async def answer(request: Request, schema: type[S], work: Callable[[S], Answer], is_download: bool = False) -> Response:
    """Parses the body as `schema` and does the work on it, all on a job's thread.

    By its headers the client gets the answer itself, a stream of events that ends in it, or a 202 and a stored job.
    """
    wait_seconds = async_wait_seconds(request.headers)
    is_async = wait_seconds is not None
    is_stream = not is_download and preferred_type(request.headers, [EVENT_STREAM, JSON]) == EVENT_STREAM
    running = await _start(request, schema, work, is_async, is_download, reports_progress=is_async or is_stream)
    with ExitStack() as unless_handed_over:
        unless_handed_over.callback(running.close)
        if wait_seconds is not None:
            reply = await _reply_async(request, running, wait_seconds)
        elif is_stream:
            reply = await _reply_stream(request, running)
        else:
            reply = await _reply_plain(request, running)
        if isinstance(reply, Failure):
            return error_reply(reply)
        unless_handed_over.pop_all()
        return reply


async def _start(
    request: Request,
    schema: type[S],
    work: Callable[[S], Answer],
    is_async: bool,
    is_download: bool,
    reports_progress: bool,
) -> RunningJob:
    service = service_of(request)
    service.check_ready()
    deadline = _deadline(request, is_async)
    body = await _read_body(request, deadline)
    content_type = request.headers.get("content-type", "")

    def parse(job: Job) -> S:
        job.reserve(BYTES_PER_BODY_BYTE * len(body), (), "Split the deals between requests.")
        data = tidy(schema, decode(body, content_type, service.settings.max_nesting, job.checkpoint), job.checkpoint)
        check_stated_sizes(service.settings, data)
        if len(body) > _LARGE_BODY_BYTES:
            drop_surplus_mistakes(schema, data, job.checkpoint)
        return validate(schema, data)

    terms = Terms(space_of(request).key, len(body), is_download, deadline)
    return RunningJob(service, lambda job: work(parse(job)), terms, reports_progress)


def _deadline(request: Request, is_async: bool) -> Deadline:
    settings = service_of(request).settings
    job_seconds = settings.job_timeout_seconds or settings.timeout_seconds
    if is_async:
        seconds = timeout_seconds(request.headers, job_seconds)
        return Deadline(time.monotonic() + seconds, seconds, "LMM_JOB_TIMEOUT_SECONDS", job_seconds=None)
    seconds = timeout_seconds(request.headers, settings.timeout_seconds)
    return Deadline(time.monotonic() + seconds, seconds, "LMM_TIMEOUT_SECONDS", job_seconds)


async def _read_body(request: Request, deadline: Deadline) -> bytes:
    try:
        async with asyncio.timeout(deadline.seconds_left()):
            length = request.headers.get("content-length", "")
            return await service_of(request).bodies.read(space_of(request).key, request.stream(), length)
    except TimeoutError:
        msg = f"The body did not arrive within {deadline.seconds:g} seconds."
        raise RefusedError(408, "timeout", msg, ("body",)) from None
    except ClientDisconnect:
        raise hung_up() from None


async def _reply_plain(request: Request, running: RunningJob) -> Response | Failure:
    first = await _first_output(request, running, None)
    assert first is not None  # the deadline ends the wait with a failure
    return first if isinstance(first, Failure) else AnswerReply(running, first)


async def _reply_stream(request: Request, running: RunningJob) -> Response | Failure:
    first = await _first_output(request, running, _PROMPT_SECONDS)
    return first if isinstance(first, Failure) else EventStreamReply(running)


async def _reply_async(request: Request, running: RunningJob, wait_seconds: float) -> Response | Failure:
    if wait_seconds:
        if await _first_output(request, running, wait_seconds) is not None:
            return await _reply_plain(request, running)
    else:
        # Only a service that has no room says so at once, so that a load balancer can try another.
        first = await running.first_output(_PROMPT_SECONDS)
        if isinstance(first, Failure) and first.problems[0].type == "busy":
            return first
    try:
        job = await keep_in_background(
            service_of(request), space_of(request).jobs, running, request.scope["route"].path
        )
    except StoreError:
        if not wait_seconds:
            raise
        return await _reply_plain(request, running)  # this client takes a plain answer too, which needs no disk
    location = f"{request.scope.get('root_path', '')}/jobs/{job.job_id}"
    return json_reply(job, 202, {"Location": location, "Preference-Applied": "respond-async"})


async def _first_output(request: Request, running: RunningJob, seconds: float | None) -> Part | Failure | None:
    listener = asyncio.create_task(stop_at_hang_up(running, request.receive))
    try:
        return await running.first_output(seconds)
    finally:
        listener.cancel()
