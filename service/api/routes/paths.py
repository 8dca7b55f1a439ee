"""The route that gives the simulated paths themselves."""

from fastapi import APIRouter, Request, Response

import engine
from schemas.paths import MEDIA_TYPES, PathsRequest, PathsResponse
from service.api.dispatch import answer, service_of, space_of
from service.api.headers import preferred_type
from service.api.openapi import computing
from service.api.replies import EVENT_STREAM
from service.core.named_model import named_model
from service.jobs.answers import JSON, Download

_TABLE_FORMATS = {media_type: table_format for table_format, media_type in MEDIA_TYPES.items()}

router = APIRouter()


@router.post("/paths", **computing(PathsRequest, PathsResponse, "paths", downloads=tuple(_TABLE_FORMATS)))
async def paths(request: Request) -> Response:
    """Gives deflators, bonds and rates on each simulated path, with a martingale test and swaption volatilities.

    With `Accept: text/csv` or `application/vnd.apache.parquet`, a row for each path and date is streamed instead.
    """
    runtime = service_of(request).runtime
    models = space_of(request).models
    media_type = preferred_type(request.headers, [*_TABLE_FORMATS, EVENT_STREAM, JSON]) or JSON
    table_format = _TABLE_FORMATS.get(media_type)

    def work(parsed: PathsRequest) -> PathsResponse | Download:
        model = named_model(models, parsed.settings, parsed.model_id)
        if table_format is None:
            return engine.paths(parsed, runtime, model)
        return Download(media_type, lambda write: engine.write_paths(parsed, write, table_format, runtime, model))

    return await answer(request, PathsRequest, work, is_download=table_format is not None)
