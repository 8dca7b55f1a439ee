"""Which fields each route takes, so that one file can serve them all."""

from typing import TYPE_CHECKING, Any

from lmm.pricers.base import Route

if TYPE_CHECKING:
    from schemas.base import Schema

_WITH_DEALS: tuple[Route, ...] = ("price", "explain", "exposure")


def request_schema(route: Route) -> "type[Schema]":
    """The class of a route's request. The schemas are imported here, since a remote call seldom needs them."""
    from schemas.calibration import CalibrateRequest
    from schemas.explain import ExplainRequest
    from schemas.exposure import ExposureRequest
    from schemas.paths import PathsRequest
    from schemas.pricing import PriceRequest

    schemas: dict[Route, type[Schema]] = {
        "calibrate": CalibrateRequest,
        "price": PriceRequest,
        "explain": ExplainRequest,
        "exposure": ExposureRequest,
        "paths": PathsRequest,
    }
    return schemas[route]


def fields_for(route: Route, document: dict[str, Any]) -> dict[str, Any]:
    """The fields of a request that go to this route. One that takes no deals passes over them, and all about them."""
    if route in _WITH_DEALS or "deals" not in document:
        return document
    of_other_routes = {name for other in _WITH_DEALS for name in request_schema(other).model_fields}
    passed_over = of_other_routes - request_schema(route).model_fields.keys() - {"model", "model_id"}
    return {name: value for name, value in document.items() if name not in passed_over}
