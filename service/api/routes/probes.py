"""The routes that an orchestrator and a monitor poll. None of them waits for a worker."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from schemas.service import ErrorResponse, Health, Ready
from service.api.dispatch import service_of, space_of
from service.api.replies import json_reply
from service.jobs.metrics import CONTENT_TYPE

router = APIRouter()


@router.get("/health", response_model=Health)
@router.head("/health", include_in_schema=False)
async def health(request: Request) -> Response:
    """Says that the service is up, and what it computes with, however busy its workers are."""
    return json_reply(service_of(request).health())


@router.get("/ready", response_model=Ready, responses={503: {"model": ErrorResponse}})
@router.head("/ready", include_in_schema=False)
async def ready(request: Request) -> Response:
    """Says that the service takes work, or answers 503 while it is starting or draining."""
    service_of(request).check_ready()
    return json_reply(Ready(status="ready"))


@router.get("/metrics", response_class=PlainTextResponse, responses={401: {"description": "A key is needed."}})
async def metrics(request: Request) -> Response:
    """Gives the service's counters and gauges in Prometheus's text format."""
    service = service_of(request)
    return Response(service.metrics.render(service.health(), space_of(request).key), media_type=CONTENT_TYPE)
