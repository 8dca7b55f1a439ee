"""The ASGI application, and the function that makes one."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI
from starlette.types import Receive, Scope, Send
from typing_extensions import override

from schemas.calibration import CalibrateRequest
from schemas.explain import ExplainRequest
from schemas.exposure import ExposureRequest
from schemas.implied import ImpliedRequest
from schemas.paths import PathsRequest
from schemas.pricing import PriceRequest
from schemas.service import Progress, StageProgress
from schemas.version import VERSION
from service.api.error_handlers import add_error_handlers
from service.api.middleware import Observe, RequireKey
from service.api.openapi import complete_document
from service.api.page import routes as page
from service.api.routes import calibrate, docs, explain, exposure, jobs, models, paths, price, probes
from service.api.transfers import EndStalledReplies, note_transport
from service.core.logs import adopt_server_logs
from service.lifecycle import running
from service.settings import Settings


class _App(FastAPI):
    @override
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        note_transport(scope, receive)
        await super().__call__(scope, receive, send)


def create_app(settings: Settings | None = None) -> FastAPI:
    """Makes the service. Without `settings`, it reads them from the environment when it starts."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[dict[str, Any]]:
        async with running(settings or Settings()) as service:
            yield {"service": service}

    adopt_server_logs()
    app = _App(
        title="lmm-pricer",
        version=VERSION,
        summary="Interest-rate derivatives in the LIBOR market model. Rates and volatilities are decimals.",
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    for resource in (calibrate, price, explain, exposure, paths, models, jobs, probes, docs, page):
        app.include_router(resource.router)
    app.add_middleware(RequireKey)
    app.add_middleware(EndStalledReplies)
    app.add_middleware(Observe)
    add_error_handlers(app)
    complete_document(
        app,
        CalibrateRequest,
        PriceRequest,
        ExplainRequest,
        ExposureRequest,
        PathsRequest,
        ImpliedRequest,
        Progress,
        StageProgress,
    )
    return app


app = create_app()
