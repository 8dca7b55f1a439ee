"""The route that fits a model."""

from fastapi import APIRouter, Request, Response

import engine
from schemas.calibration import CalibrateRequest, CalibrateResponse
from service.api.dispatch import answer, service_of, space_of
from service.api.openapi import computing
from service.core.named_model import named_model

router = APIRouter()


@router.post("/calibrate", **computing(CalibrateRequest, CalibrateResponse, "calibrate"))
async def calibrate(request: Request) -> Response:
    """Fits a model to a market, and stores it."""
    runtime = service_of(request).runtime
    models = space_of(request).models

    def work(parsed: CalibrateRequest) -> CalibrateResponse:
        warm_start = named_model(models, parsed.settings)
        fitted = engine.calibrate(parsed, warm_start=warm_start, runtime=runtime)
        models.save(fitted.model)
        return fitted

    return await answer(request, CalibrateRequest, work)
