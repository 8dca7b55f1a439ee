"""The routes of asynchronous jobs. They read the job store alone, so any replica on its folder can answer."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Request, Response

from schemas.jobs import JobStatus
from service.api.dispatch import space_of
from service.api.openapi import failures
from service.api.replies import FileReply, error_reply, json_reply
from service.errors import RefusedError
from service.jobs.failure import Failure

_NOT_CACHED = {"Cache-Control": "no-store"}

JobId = Annotated[str, Path(description="The id in the 202 that accepted the job.")]

router = APIRouter()


@router.get("/jobs/{job_id}", response_model=JobStatus, responses=failures(404))
def get_job(request: Request, job_id: JobId) -> Response:
    """Tells whether a job is queued, running, done or failed, and how far it has come."""
    return json_reply(space_of(request).jobs.load(job_id).job, headers=_NOT_CACHED)


@router.get("/jobs/{job_id}/result", response_model=dict[str, Any], responses=failures(404, 409, 504))
def get_job_result(request: Request, job_id: JobId) -> Response:
    """Gives what the plain call would have: its answer, or its error with that error's status."""
    jobs = space_of(request).jobs
    record = jobs.load(job_id)
    if record.reply is None:
        msg = f"The job is still {record.job.status}. Ask again when /jobs/{job_id} says that it is done."
        raise RefusedError(409, "not_finished", msg, ("path", "job_id"), {"Retry-After": "1"})
    if record.job.error:
        return error_reply(Failure(record.reply.status, record.job.error, record.reply.headers))
    size_bytes = record.reply.size_bytes
    return FileReply(jobs.open_result(job_id, size_bytes), size_bytes, record.reply.headers["Content-Type"])


@router.delete("/jobs/{job_id}", status_code=204, responses=failures(404))
def delete_job(request: Request, job_id: JobId) -> None:
    """Cancels a job that has not finished, and forgets it and any result."""
    space_of(request).jobs.delete(job_id)
