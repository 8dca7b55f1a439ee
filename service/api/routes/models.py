"""The routes of stored models."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

import engine
from schemas.implied import ImpliedRequest, ImpliedResponse
from schemas.model import ModelDocument
from schemas.service import ModelList
from service.api.dispatch import answer, service_of, space_of
from service.api.openapi import computing, failures
from service.api.replies import json_reply

ModelId = Annotated[str, Path(description="The id that `/calibrate` returned.")]

router = APIRouter()


@router.get("/models", response_model=ModelList, responses=failures())
def list_models(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most models on the page.")] = 100,
    after: Annotated[str, Query(pattern="^[0-9a-f]{0,64}$", description="The `next` of the page before.")] = "",
) -> Response:
    """Lists the stored models in the order of their ids, a page at a time."""
    return json_reply(space_of(request).models.page(limit, after))


@router.get("/models/{model_id}", response_model=ModelDocument, responses=failures(404))
def get_model(request: Request, model_id: ModelId) -> Response:
    """Returns a stored model's document, which `/price` takes as `model` on any service."""
    return json_reply(space_of(request).models.load(model_id))


@router.delete("/models/{model_id}", status_code=204, responses=failures(404))
def delete_model(request: Request, model_id: ModelId) -> None:
    """Removes a stored model, for every replica that shares its folder."""
    space_of(request).models.delete(model_id)


@router.post("/models/{model_id}/implied", **computing(ImpliedRequest, ImpliedResponse, "implied", 404))
async def implied(request: Request, model_id: ModelId) -> Response:
    """Gives the volatilities and correlations that a stored model implies."""
    runtime = service_of(request).runtime
    models = space_of(request).models

    def work(parsed: ImpliedRequest) -> ImpliedResponse:
        return engine.implied(parsed, models.load(model_id), runtime)

    return await answer(request, ImpliedRequest, work)
