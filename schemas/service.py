"""The bodies of `/health` and of errors."""

from typing import Literal

from pydantic import Field

from schemas.base import Schema


class Health(Schema):
    """The service is up."""

    status: Literal["ok"] = Field(description="Always ok.")
    version: str = Field(description="Of lmm-pricer.")
    backend: str = Field(description="The back end that `auto` means here.")
    unavailable_backends: dict[str, str] = Field(description="Each back end that does not work here, and why.")
    threads: int = Field(description="The threads that step paths.")


class Problem(Schema):
    """One thing wrong with a request."""

    loc: list[str | int] = Field(description="The path to the field at fault.")
    msg: str = Field(description="What is wrong, and the cure.")
    type: str = Field(description="A stable name for the kind of error.")


class ErrorResponse(Schema):
    """Why there is no answer."""

    detail: list[Problem] = Field(description="At most 50 problems.")
