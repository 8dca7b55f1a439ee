"""Turns whatever a request raised into the status and problems that its client is told."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

from engine.simulation.gpus import BackendError
from schemas.base import InputError, Loc
from schemas.service import ErrorResponse, Problem
from service.core.store import StoreError, UnknownModelError
from service.errors import RefusedError
from service.inputs.parsing import InvalidBodyError, encodable

_log = logging.getLogger("lmm.service")


@dataclass(frozen=True)
class Failure:
    """An error reply. Unlike an exception it has no traceback, which would keep the work's arrays alive."""

    status: int
    problems: list[Problem]
    headers: dict[str, str] = field(default_factory=dict)

    def body(self) -> bytes:
        """Writes the JSON that every error has: {"detail": [{"loc", "msg", "type"}]}."""
        return ErrorResponse(detail=self.problems).model_dump_json().encode()


def failure_of(error: Exception) -> Failure:
    """Chooses the reply for an exception, and logs those that are not the request's fault."""
    match error:
        case InvalidBodyError():
            return Failure(422, error.problems)
        case InputError():
            return _one_problem(422, error.type, error.msg, ("body", *error.loc))
        case RefusedError():
            return _one_problem(error.status, error.type, error.msg, error.loc, error.headers)
        case UnknownModelError():
            return _one_problem(404, "unknown_model", str(error), ("path", "model_id"))
        case StoreError():
            _log.error("%s", error)
            return _one_problem(503, "model_store", str(error))
        case BackendError():
            return _one_problem(503, "backend_failed", str(error), ("body", "simulation", "backend"))
        case MemoryError():
            _log.error("A request ran out of memory", exc_info=error)
            msg = "The service ran out of memory. Try again, or split the request."
            return _one_problem(503, "out_of_memory", msg)
    _log.error("A request failed unexpectedly", exc_info=error)
    return _one_problem(500, "internal", "The service failed. Its log has the place, under this reply's X-Request-ID.")


def _one_problem(status: int, type: str, msg: str, loc: Loc = (), headers: Mapping[str, str] | None = None) -> Failure:
    path = [encodable(key[:80]) if isinstance(key, str) else key for key in loc]
    return Failure(status, [Problem(loc=path, msg=encodable(msg), type=type)], dict(headers or {}))
