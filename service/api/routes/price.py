"""The route that prices deals."""

from fastapi import APIRouter, Request, Response

from engine.pricing.answer import PricesToWrite
from engine.pricing.price import price_to_write
from schemas.pricing import PriceRequest, PriceResponse
from service.api.dispatch import answer, service_of, space_of
from service.api.openapi import computing
from service.core.named_model import named_model

router = APIRouter()


@router.post("/price", **computing(PriceRequest, PriceResponse, "price"))
async def price(request: Request) -> Response:
    """Prices deals in a market, a model, or a stored model.

    With `Accept: text/event-stream` the reply is `stage` and `progress` events, then one `result` or `error`.
    """
    runtime = service_of(request).runtime
    models = space_of(request).models

    def work(parsed: PriceRequest) -> PricesToWrite:
        return price_to_write(parsed, runtime, named_model(models, parsed.settings, parsed.model_id))

    return await answer(request, PriceRequest, work)
