"""What happens around every request: the check of its key, its id, its line in the log and its count in the metrics."""

import ipaddress
import logging
import re
import time
import uuid
from http import HTTPMethod

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.replies import error_reply
from service.core.logs import key_name, request_id
from service.jobs.failure import failure_of

_REQUEST_ID = re.compile(r"[A-Za-z0-9._:=-]{1,128}")
_OPEN_PATH = re.compile(r"/|/health|/ready|/docs(/.*)?|/openapi\.json|/static/.*|/examples(/.*)?")
_POLLED_ROUTES = {"/health", "/ready", "/metrics"}

_log = logging.getLogger("lmm.access")


class RequireKey:
    """Asks for a key on every path that is not listed as open, so that a new route needs one from its first day."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Raises a 401, or passes the request on with its key's space, which is its only way to anything stored."""
        if scope["type"] == "http" and not _is_open(scope):
            service = scope["state"]["service"]
            key = service.keys.name_of(Headers(scope=scope).get("authorization", ""))
            scope["state"]["space"] = service.spaces[key]
            if service.keys.are_needed:
                key_name.set(key)
        await self._app(scope, receive, send)


def _is_open(scope: Scope) -> bool:
    path = scope["path"].removeprefix(scope.get("root_path", ""))
    return scope["method"] in ("GET", "HEAD") and _OPEN_PATH.fullmatch(path) is not None


class Observe:
    """Gives each request an id, a line in the log, a count in the metrics, and a reply whatever it raises."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Passes the request on, and records how it ended."""
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began = time.perf_counter()
        status = 0
        given_id = Headers(scope=scope).get("x-request-id", "")
        chosen_id = given_id if _REQUEST_ID.fullmatch(given_id) else uuid.uuid4().hex
        id_token = request_id.set(chosen_id)
        key_token = key_name.set(None)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", chosen_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except Exception as error:
            if status:
                raise
            await error_reply(failure_of(error))(scope, receive, send_with_id)
        finally:
            # A reply that fails after its 200 leaves the status that it would have had.
            _record(scope, scope["state"].get("late_status", status), time.perf_counter() - began)
            key_name.reset(key_token)
            request_id.reset(id_token)


def _record(scope: Scope, status: int, seconds: float) -> None:
    """Uses only names of our own: a client's text could leak into the log, or make labels without end."""
    route = getattr(scope.get("route"), "path", "other")
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
    metrics = scope["state"]["service"].metrics
    metrics.requests.labels(method, route, status).inc()
    if space := scope["state"].get("space"):
        metrics.key_requests.labels(space.key, route, status).inc()
    metrics.seconds.labels(route).observe(seconds)
    client = _client_address(scope)
    fields = {"method": method, "route": route, "status": status, "seconds": round(seconds, 4), "client": client}
    _log.log(logging.DEBUG if route in _POLLED_ROUTES else logging.INFO, "request", extra={"fields": fields})


def _client_address(scope: Scope) -> str | None:
    """The server puts whatever a trusted proxy's `X-Forwarded-For` says here, so only an IP address is believed."""
    host = scope["client"][0] if scope.get("client") else ""
    try:
        return str(ipaddress.ip_address(host.partition("%")[0]))  # an IPv6 zone may be any text
    except ValueError:
        return None
