"""Asynchronous jobs as files, so that every replica on the folder can answer for them and a restart loses no result.

A job is a folder, named by its id, with the record `job.json` and in time the file `result`. The process that runs the
job writes those. Any process cancels or forgets a job by removing the folder: the runner's next write then fails.

A job ends once. Its last record is first put in the folder `end`, which only one writer can make: the runner, or a
reader that has found it silent for too long. So a runner that was merely frozen cannot undo what a client was told.
"""

import functools
import os
import re
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO, Literal

import psutil
from pydantic import Field, ValidationError

from schemas.base import Schema
from schemas.jobs import JobStatus
from service.core.files import (
    DRAFT_NAME,
    PRIVATE_FOLDER,
    age_seconds,
    draft_path,
    make_folder,
    make_private,
    open_private,
    sync_folder,
    write_atomically,
)
from service.core.store import StoreError, store_fault
from service.errors import RefusedError
from service.jobs.failure import Failure, failure_of

SILENT_SECONDS = 30  # an unfinished job whose record is this old has lost its process

_JOB_ID = re.compile(r"[0-9a-f]{32}")
_RECORD = "job.json"
_RESULT = "result"
_END = "end"


class UnknownJobError(RefusedError):
    """No stored job has the id: it was never accepted on this folder, or has been deleted or has expired."""

    def __init__(self, job_id: str) -> None:
        msg = f"No job has the id {job_id[:80]!a}. It may have been deleted or have expired: send the request again."
        super().__init__(404, "unknown_job", msg, ("path", "job_id"))


def lost() -> RefusedError:
    """Makes the error of a job whose process ended first."""
    return RefusedError(503, "job_lost", "The process that ran this job ended before the job did. Send it again.")


class TakenForLostError(RefusedError):
    """Tells a job's runner that a reader has ended the job, having heard nothing from it."""

    def __init__(self) -> None:
        super().__init__(503, "job_lost", lost().msg)


class Runner(Schema):
    """The process that runs a job."""

    host: str = Field(description="Equal for processes that see each other's ids.")
    pid: int

    def has_ended(self) -> bool:
        """Tells whether the process is known to be gone, which only its own host can know."""
        if self.host != this_process().host:
            return False
        try:
            return psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True
        except psutil.Error:  # it is another user's
            return False


def this_process() -> Runner:
    """Names this process, for the records of the jobs that it runs."""
    return Runner(host=_host(), pid=os.getpid())


@functools.cache
def _host() -> str:
    """Containers and cloned machines can share a name, so on Linux the boot and the namespace of ids are added."""
    name = socket.gethostname()
    with suppress(OSError):
        name += f" {Path('/proc/sys/kernel/random/boot_id').read_text().strip()}"
        name += f" {Path('/proc/self/ns/pid').readlink()}"
    return name


class Reply(Schema):
    """How a finished job's plain call would have been answered, less the body."""

    status: int
    headers: dict[str, str]
    size_bytes: int = Field(0, description="The size of the result's file. A failure has none.")


class JobRecord(Schema):
    """All that is stored of a job, less its result."""

    format: Literal[1] = 1
    job: JobStatus
    runner: Runner
    written_at: datetime
    reply: Reply | None = Field(None, description="None until the job has finished.")


class JobStore:
    """A folder of jobs, which several processes may share. A finished job is kept for `expiry_seconds`."""

    def __init__(self, folder: Path, expiry_seconds: float) -> None:
        self._folder = folder.expanduser()
        self._expiry = timedelta(seconds=expiry_seconds)

    def create(self, job: JobStatus) -> None:
        """Makes a job's folder and its first record."""
        try:
            make_folder(self._job_folder(job.job_id))
        except OSError as error:
            raise store_fault("The job could not be stored", error) from error
        try:
            self.update(job)
        except StoreError:
            shutil.rmtree(self._job_folder(job.job_id), ignore_errors=True)
            raise

    def update(self, job: JobStatus) -> None:
        """Rewrites an unfinished job's record, which also shows that its process lives."""
        if (self._job_folder(job.job_id) / _END).exists():
            raise TakenForLostError
        self._write(JobRecord(job=job, runner=this_process(), written_at=datetime.now(UTC)))

    def append_result(self, job_id: str, content: bytes) -> None:
        """Adds a part to the job's result. No reader opens that until the record says that the job is done."""
        with self._faults(job_id, "stored"), open_private(self._job_folder(job_id) / _RESULT, "ab") as file:
            file.write(content)

    def finish(self, job: JobStatus, media_type: str) -> None:
        """Marks a job as done, once the whole of its result is on the disk."""
        with self._faults(job.job_id, "stored"), (self._job_folder(job.job_id) / _RESULT).open("r+b") as file:
            os.fsync(file.fileno())
            size_bytes = os.fstat(file.fileno()).st_size
        reply = Reply(status=200, headers={"Content-Type": media_type}, size_bytes=size_bytes)
        self._end_as_runner(self._finished(job, reply, datetime.now(UTC)))

    def fail(self, job: JobStatus, failure: Failure) -> None:
        """Marks a job as failed, and removes whatever there is of its result."""
        with self._faults(job.job_id, "stored"):
            (self._job_folder(job.job_id) / _RESULT).unlink(missing_ok=True)
        self._end_as_runner(self._failed(job, failure, datetime.now(UTC)))

    def load(self, job_id: str) -> JobRecord:
        """Reads a job's record. An unfinished job whose process has died comes back as failed."""
        record = self._read(job_id)
        now = datetime.now(UTC)
        if record.reply is None:
            if record.runner.has_ended():
                record = self._read(job_id)  # it may have finished just before it ended
                if record.reply is None:
                    record = self._failed(record.job, failure_of(lost()), record.written_at)
            elif now - record.written_at > timedelta(seconds=SILENT_SECONDS):
                record = self._end(self._failed(record.job, failure_of(lost()), record.written_at))
        if record.job.expires_at is not None and record.job.expires_at <= now:
            raise UnknownJobError(job_id)
        return record

    def open_result(self, job_id: str, size_bytes: int) -> BinaryIO:
        """Opens the result of a job that is done, and checks that it still has the size in its record."""
        with self._faults(job_id, "read"):
            file = (self._job_folder(job_id) / _RESULT).open("rb")
        if os.fstat(file.fileno()).st_size != size_bytes:
            file.close()
            raise StoreError(f"The result of job {job_id} is damaged. Send the request again.")
        return file

    def delete(self, job_id: str) -> None:
        """Forgets a job. If it is still running, its process notices within a second and stops it."""
        discarded = draft_path(self._folder)
        with self._faults(job_id, "deleted"):
            self._job_folder(job_id).rename(discarded)
        shutil.rmtree(discarded, ignore_errors=True)

    def sweep(self) -> None:
        """Removes the expired jobs, and what killed processes left half made or half removed."""
        make_private(self._folder)  # earlier releases left it open
        with suppress(OSError):
            for folder in self._folder.iterdir():
                with suppress(OSError):
                    if self._is_waste(folder):
                        shutil.rmtree(folder)

    def _is_waste(self, folder: Path) -> bool:
        if not _JOB_ID.fullmatch(folder.name):
            return DRAFT_NAME.fullmatch(folder.name) is not None
        if not (folder / _RECORD).exists():  # a job that is being made lacks one for a moment
            return age_seconds(folder) > SILENT_SECONDS
        try:
            self.load(folder.name)
        except UnknownJobError:  # it has expired
            return True
        except StoreError:  # a later release may still answer for it
            return age_seconds(folder) > self._expiry.total_seconds() + SILENT_SECONDS
        return False

    def _failed(self, job: JobStatus, failure: Failure, at: datetime) -> JobRecord:
        reply = Reply(status=failure.status, headers=failure.headers)
        return self._finished(job.model_copy(update={"error": failure.problems}), reply, at)

    def _finished(self, job: JobStatus, reply: Reply, at: datetime) -> JobRecord:
        changes = {"status": "failed" if job.error else "done", "finished_at": at, "expires_at": at + self._expiry}
        return JobRecord(job=job.model_copy(update=changes), runner=this_process(), written_at=at, reply=reply)

    def _end_as_runner(self, record: JobRecord) -> None:
        if self._end(record) is not record:
            raise TakenForLostError

    def _end(self, record: JobRecord) -> JobRecord:
        """Makes this the job's last record, unless it has one already. Returns the one that stands."""
        job_id = record.job.job_id
        folder = self._job_folder(job_id)
        draft = draft_path(folder)
        with self._faults(job_id, "stored"):
            try:
                draft.mkdir(PRIVATE_FOLDER)
                write_atomically(draft / _RECORD, _content(record))
                draft.rename(folder / _END)  # which fails if that holds a file
            except OSError:
                shutil.rmtree(draft, ignore_errors=True)
                if not (folder / _END).exists():
                    raise
                record = self._read(job_id)
        with suppress(StoreError):  # for replicas of an earlier release, which read only this
            self._write(record)
        return record

    def _read(self, job_id: str) -> JobRecord:
        folder = self._job_folder(job_id)
        with self._faults(job_id, "read"):
            try:
                content = (folder / _END / _RECORD).read_bytes()
            except FileNotFoundError:
                content = (folder / _RECORD).read_bytes()
        try:
            return JobRecord.model_validate_json(content)
        except ValidationError as error:
            msg = f"The record of job {job_id} is damaged, or was stored by a later release. Send the request again."
            raise StoreError(msg) from error

    def _write(self, record: JobRecord) -> None:
        job_id = record.job.job_id
        is_final = record.reply is not None
        with self._faults(job_id, "stored"):
            write_atomically(self._job_folder(job_id) / _RECORD, _content(record), is_durable=is_final)
        if is_final:
            sync_folder(self._folder)

    def _job_folder(self, job_id: str) -> Path:
        if not _JOB_ID.fullmatch(job_id):
            raise UnknownJobError(job_id)
        return self._folder / job_id

    @contextmanager
    def _faults(self, job_id: str, verb: str) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise UnknownJobError(job_id) from None
        except OSError as error:
            raise store_fault(f"The job could not be {verb}", error) from error


def _content(record: JobRecord) -> bytes:
    return record.model_dump_json(exclude_none=True).encode()
