"""The routes. Parsing, computing and serialising all happen on worker threads, so `/health` always answers."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from importlib import metadata
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Path, Request, Response
from threadpoolctl import threadpool_limits

import engine
from schemas.base import InputError, Loc, Schema
from schemas.calibration import CalibrateRequest, CalibrateResponse, CalibrationSettings
from schemas.implied import ImpliedRequest, ImpliedResponse
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest, PriceResponse
from schemas.service import ErrorResponse, Health
from service.errors import handle_errors
from service.openapi import add_schemas, request_body
from service.page.routes import router as page
from service.parsing import S, parse
from service.settings import Settings
from service.store import ModelStore, UnknownModelError

REQUEST_WORKERS = 8  # they mostly wait for the threads that step paths
_VERSION = metadata.version("lmm-pricer")

ModelId = Annotated[str, Path(description="As `/calibrate` returned it.")]

router = APIRouter()


def _failures(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": ErrorResponse} for status in (*statuses, 422, 503)}


def _json(answer: Schema) -> Response:
    return Response(answer.model_dump_json(exclude_none=True), media_type="application/json")


def _named_in_body(request: Request, model_id: str, loc: Loc) -> ModelDocument:
    store: ModelStore = request.state.store
    try:
        return store.load(model_id)
    except UnknownModelError as error:
        raise InputError(loc, str(error), "unknown_model") from None


def _warm_start(request: Request, settings: CalibrationSettings | None) -> ModelDocument | None:
    if settings is None or settings.warm_start is None:
        return None
    return _named_in_body(request, settings.warm_start, ("settings", "warm_start"))


async def _on_worker(request: Request, schema: type[S], work: Callable[[S], Schema]) -> Response:
    body, content_type = await request.body(), request.headers.get("content-type", "")
    return await asyncio.wrap_future(
        request.state.workers.submit(lambda: _json(work(parse(schema, body, content_type))))
    )


@router.post(
    "/calibrate",
    response_model=CalibrateResponse,
    responses=_failures(),
    openapi_extra=request_body(CalibrateRequest, "calibrate"),
)
async def calibrate(request: Request) -> Response:
    """Fits a model to a market, and stores it."""

    def work(parsed: CalibrateRequest) -> CalibrateResponse:
        answer = engine.calibrate(parsed, warm_start=_warm_start(request, parsed.settings))
        request.state.store.save(answer.model)
        return answer

    return await _on_worker(request, CalibrateRequest, work)


@router.post(
    "/price", response_model=PriceResponse, responses=_failures(), openapi_extra=request_body(PriceRequest, "price")
)
async def price(request: Request) -> Response:
    """Prices deals in a market, a model, or a stored model."""

    def work(parsed: PriceRequest) -> PriceResponse:
        stored = _warm_start(request, parsed.settings)
        if parsed.model_id is not None:
            stored = _named_in_body(request, parsed.model_id, ("model_id",))
        return engine.price(parsed, request.state.runtime, stored)

    return await _on_worker(request, PriceRequest, work)


@router.get("/health", response_model=Health)
async def health(request: Request) -> Response:
    """Answers however busy the workers are."""
    return _json(request.state.health)


@router.get("/models/{model_id}", response_model=ModelDocument, responses=_failures(404))
def get_model(request: Request, model_id: ModelId) -> Response:
    """A stored model."""
    return _json(request.state.store.load(model_id))


@router.post(
    "/models/{model_id}/implied",
    response_model=ImpliedResponse,
    responses=_failures(404),
    openapi_extra=request_body(ImpliedRequest, "implied"),
)
async def implied(request: Request, model_id: ModelId) -> Response:
    """The volatilities and correlations that a stored model implies."""

    def work(parsed: ImpliedRequest) -> ImpliedResponse:
        return engine.implied(parsed, request.state.store.load(model_id), request.state.runtime)

    return await _on_worker(request, ImpliedRequest, work)


@router.delete("/models/{model_id}", status_code=204, responses=_failures(404))
def delete_model(request: Request, model_id: ModelId) -> None:
    """Deletes a stored model."""
    request.state.store.delete(model_id)


def create_app(settings: Settings | None = None) -> FastAPI:
    """By default the settings are read from the environment at start-up."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Any]]:
        chosen = settings or Settings()
        threadpool_limits(1, "blas")  # chunks already run on every core
        with (
            closing(engine.Runtime(chosen.threads)) as runtime,
            ThreadPoolExecutor(REQUEST_WORKERS, "lmm-request") as workers,
        ):
            report = await asyncio.to_thread(runtime.backends)
            status = Health(
                status="ok",
                version=_VERSION,
                backend=report.selected,
                unavailable_backends=report.unavailable,
                threads=runtime.threads,
            )
            yield {"runtime": runtime, "workers": workers, "store": ModelStore(chosen.model_dir), "health": status}

    summary = "Interest-rate derivatives in the LIBOR market model. Rates and volatilities are decimals."
    app = FastAPI(
        title="lmm-pricer", version=_VERSION, summary=summary, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.include_router(router)
    app.include_router(page)
    handle_errors(app)
    add_schemas(app, CalibrateRequest, PriceRequest, ImpliedRequest)
    return app


app = create_app()
