"""Every failure in one shape: {"detail": [{"loc", "msg", "type"}]}."""

from collections.abc import Mapping

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from schemas.base import InputError, Loc
from schemas.service import ErrorResponse, Problem
from service.parsing import InvalidBodyError
from service.store import StoreError, UnknownModelError


def _respond(status: int, problems: list[Problem], headers: Mapping[str, str] | None = None) -> Response:
    return Response(ErrorResponse(detail=problems).model_dump_json(), status, headers, "application/json")


def _one(loc: Loc, msg: str, kind: str) -> list[Problem]:
    return [Problem(loc=list(loc), msg=msg, type=kind)]


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(InvalidBodyError)
    async def invalid_body(request: Request, error: InvalidBodyError) -> Response:
        return _respond(422, error.problems)

    @app.exception_handler(InputError)
    async def invalid_input(request: Request, error: InputError) -> Response:
        return _respond(422, _one(("body", *error.loc), error.msg, error.type))

    @app.exception_handler(UnknownModelError)
    async def unknown_model(request: Request, error: UnknownModelError) -> Response:
        return _respond(404, _one(("path", "model_id"), str(error), "unknown_model"))

    @app.exception_handler(StoreError)
    async def store_failed(request: Request, error: StoreError) -> Response:
        return _respond(503, _one((), str(error), "model_store"))

    @app.exception_handler(HTTPException)
    async def no_such_route(request: Request, error: HTTPException) -> Response:
        return _respond(error.status_code, _one(("path",), f"{error.detail}. See /docs.", "http"), error.headers)
