"""The bodies of the probes, of the list of models, of a stream's events and of errors."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from schemas.base import Schema

Stage = Literal[
    "calibration",
    "training",
    "simulation",
    "upper_bound",
    "greeks",
    "scenarios",
    "exposure",
    "paths",
    "solve",
    "hedge",
    "explain",
]


class Health(Schema):
    """What a running service computes with."""

    status: Literal["ok"] = Field(description="Always ok.")
    version: str = Field(description="The release of lmm-pricer.")
    backend: str = Field(description="The back end that `auto` means here; `starting` until that is known.")
    unavailable_backends: dict[str, str] = Field(description="Each back end that does not work here, and why.")
    threads: int = Field(description="The threads that step paths.")
    cluster_workers: int | None = Field(None, description="With a cluster, the workers that it has now.")
    cluster_other_releases: int | None = Field(
        None, description="The workers that are given no work because they have another release, if there are any."
    )


class Ready(Schema):
    """The answer of a service that takes work."""

    status: Literal["ready"] = Field(description="Always ready.")


class StoredModel(Schema):
    """One entry in the list of stored models."""

    model_id: str = Field(description="The id to price with.")
    size_bytes: int = Field(description="The size of its document.")
    stored_at: datetime = Field(description="When a calibration last gave this model.")
    expires_at: datetime | None = Field(None, description="When it will be removed, if this service's models expire.")


class ModelList(Schema):
    """A page of the stored models, in the order of their ids."""

    models: list[StoredModel] = Field(description="At most `limit` of them.")
    next: str | None = Field(None, description="Give this as `after` for the next page. The last page has none.")


class Progress(Schema):
    """The running price of a simulation: the data of a `progress` event."""

    paths_done: int = Field(description="The paths simulated so far.")
    paths: int = Field(description="The paths asked for; with a target error, the ceiling.")
    price: float = Field(description="The total of all the deals, from the paths so far.")
    std_error: float = Field(description="Its standard error.")


class StageProgress(Schema):
    """How far the work has come within its present stage: the data of a `stage` event."""

    stage: Stage = Field(description="What is being worked out.")
    done: int = Field(description="The stage's finished parts, such as iterations, deals, paths or scenarios.")
    total: int | None = Field(None, description="All of its parts, where their number is known beforehand.")


class Problem(Schema):
    """One thing wrong with a request."""

    loc: list[str | int] = Field(description="The path to the field at fault.")
    msg: str = Field(description="What is wrong, and the cure.")
    type: str = Field(description="A stable name for the kind of error.")


class ErrorResponse(Schema):
    """Why there is no answer."""

    detail: list[Problem] = Field(description="At most 50 problems.")
