"""The route that gives the reasons for a change in price."""

from fastapi import APIRouter, Request, Response

import engine
from schemas.explain import ExplainRequest, ExplainResponse
from service.api.dispatch import answer, service_of, space_of
from service.api.openapi import computing
from service.core.named_model import named_model

router = APIRouter()


@router.post("/explain", **computing(ExplainRequest, ExplainResponse, "explain"))
async def explain(request: Request) -> Response:
    """Explains the profit and loss from one market to a later one, or gives a horizon's carry and roll-down."""
    runtime = service_of(request).runtime
    models = space_of(request).models

    def work(parsed: ExplainRequest) -> ExplainResponse:
        return engine.explain(parsed, runtime, named_model(models, parsed.settings))

    return await answer(request, ExplainRequest, work)
