"""The route that gives a netting set's exposure."""

from fastapi import APIRouter, Request, Response

import engine
from schemas.exposure import ExposureRequest, ExposureResponse
from service.api.dispatch import answer, service_of, space_of
from service.api.openapi import computing
from service.core.named_model import named_model

router = APIRouter()


@router.post("/exposure", **computing(ExposureRequest, ExposureResponse, "exposure"))
async def exposure(request: Request) -> Response:
    """Gives a netting set's expected and potential future exposure through time, and its CVA and DVA."""
    runtime = service_of(request).runtime
    models = space_of(request).models

    def work(parsed: ExposureRequest) -> ExposureResponse:
        return engine.exposure(parsed, runtime, named_model(models, parsed.settings, parsed.model_id))

    return await answer(request, ExposureRequest, work)
