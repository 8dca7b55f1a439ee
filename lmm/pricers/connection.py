"""HTTP calls to a service, with a message for each way in which one can fail."""

import http.client
import ipaddress
import json
import os
import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from lmm.errors import Problem, RequestError, UnavailableError, field_problem


class NoAnswerError(UnavailableError):
    """The call did not reach the service, or its answer did not come back. A later call may get through."""


class Connection:
    """The address of a service, and the key to send to it: by default the one in LMM_API_KEY."""

    def __init__(self, url: str, api_key: str | None = None) -> None:
        check_url(url)
        self.url = url.rstrip("/")
        self._key_name = "LMM_API_KEY" if api_key is None else "api_key"
        self._key = (os.environ.get("LMM_API_KEY", "") if api_key is None else api_key).strip()
        if not (self._key.isascii() and self._key.isprintable()):
            raise RequestError(Problem(self._key_name, "This holds a character that no key has. Copy the key again."))
        # An empty table turns off the environment's proxy, which could not reach this machine's loopback.
        proxies: dict[str, str] | None = {} if _is_loopback(urlsplit(url).hostname or "") else None
        self._opener = urllib.request.build_opener(_NoRedirects, urllib.request.ProxyHandler(proxies))

    @contextmanager
    def call(
        self,
        method: str,
        path: str,
        body: dict[str, Any] | None = None,
        headers: dict[str, str] | None = None,
        timeout: float | None = None,
    ) -> Iterator[http.client.HTTPResponse]:
        """Makes one call, and gives its successful reply to read within the block."""
        request = urllib.request.Request(self.url + path, headers=headers or {}, method=method)
        if body is not None:
            request.data = json.dumps(body).encode()
            request.add_header("Content-Type", "application/json")
        if self._key:
            request.add_header("Authorization", f"Bearer {self._key}")
        try:
            try:
                with self._opener.open(request, timeout=timeout) as reply:
                    yield reply
            except urllib.error.HTTPError as error:
                with error:
                    raise self._failure(path, error) from None
        except (OSError, http.client.HTTPException) as error:
            reason = getattr(error, "reason", error)
            msg = f"{self.url} gave no answer ({reason}). Check the URL, or start it with lmm serve."
            raise NoAnswerError(msg) from None

    def json_object(self, content: bytes, field: str) -> dict[str, Any]:
        """Decodes a reply, which must be a JSON object that has this field."""
        try:
            data = json.loads(content)
        except ValueError:
            data = None
        if not isinstance(data, dict) or field not in data:
            raise UnavailableError(f"{self.url} answered, but not as lmm-pricer does. Check the URL.")
        return data

    def _failure(self, path: str, reply: urllib.error.HTTPError) -> Exception:
        faults = error_details(reply.read())
        if reply.code in (413, 422) and faults:
            return refusal(faults)
        if reply.code in (401, 403) and self._key:
            return UnavailableError(f"{self.url} does not accept the key in {self._key_name}. Check it.")
        if reply.code in (401, 403):
            return UnavailableError(f"{self.url} needs a key. Set {self._key_name}.")
        if reply.code == 404 and faults and faults[0]["type"] == "unknown_model":
            return RequestError(field_problem(("model_id",), faults[0]["msg"], "unknown_model"))
        if reply.code in (404, 405) and not any(fault["type"] == "unknown_job" for fault in faults):
            return UnavailableError(f"{self.url} has no route {path}. Check the URL, or upgrade the service.")
        said = " ".join(fault["msg"] for fault in faults) or "Check the URL."
        wait = f" Try again in {seconds} s." if (seconds := reply.headers.get("Retry-After")) else ""
        is_from_a_proxy = reply.code in (502, 503, 504) and not faults
        kind = NoAnswerError if is_from_a_proxy else UnavailableError
        return kind(f"{self.url} answered with the status {reply.code}. {said}{wait}")


def check_url(url: str) -> None:
    """Raises `RequestError` unless this is an HTTP address with no password in it."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and parts.username is None:
            return
    except ValueError:
        pass
    raise RequestError(Problem("", "Give an address such as http://127.0.0.1:8000, and any key in LMM_API_KEY."))


def error_details(content: bytes) -> list[dict[str, Any]]:
    """The `detail` of one of the service's errors. It is empty if the content is anything else."""
    try:
        return [
            {"loc": list(fault["loc"]), "msg": str(fault["msg"]), "type": str(fault["type"])}
            for fault in json.loads(content)["detail"]
        ]
    except (ValueError, LookupError, TypeError):
        return []


def refusal(faults: list[dict[str, Any]]) -> RequestError:
    """The error for a request that the service found these faults in."""
    return RequestError(*(field_problem(fault["loc"], fault["msg"], fault["type"]) for fault in faults))


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would take the key to another host, and turn the POST into a GET."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
