"""Reads the headers by which a client says how long it will wait, and in what form it wants the answer."""

import math
from collections.abc import Sequence

from starlette.datastructures import Headers

from service.errors import RefusedError


def timeout_seconds(headers: Headers, most: float) -> float:
    """Returns the seconds that `X-Timeout-Seconds` allows, within the service's own `most`."""
    given = headers.get("x-timeout-seconds")
    if given is None:
        return most
    seconds = _number(given)
    if not seconds > 0:
        msg = f"X-Timeout-Seconds is {given[:80]!a}. Give a positive number, such as 30."
        raise RefusedError(422, "invalid_value", msg, ("header", "x-timeout-seconds"))
    return min(seconds, most)


def async_wait_seconds(headers: Headers) -> float | None:
    """Returns None unless `Prefer` has `respond-async`, and otherwise its `wait`: 0 by default. See RFC 7240."""
    preferences: dict[str, str] = {}
    for item in _items(headers, "prefer"):
        for preference in item.split(";"):
            name, _, value = preference.partition("=")
            preferences.setdefault(name.strip(), value.strip().strip('"'))
    if "respond-async" not in preferences:
        return None
    given = preferences.get("wait", "0")
    seconds = _number(given)
    if not 0 <= seconds < math.inf:
        msg = f"The wait in Prefer is {given[:80]!a}. Give a number of seconds, as in Prefer: respond-async, wait=5."
        raise RefusedError(422, "invalid_value", msg, ("header", "prefer"))
    return seconds


def preferred_type(headers: Headers, offered: Sequence[str]) -> str | None:
    """Returns the offered media type that `Accept` gives the highest quality, if it accepts any. See RFC 9110.

    A type has the quality of the most specific range that covers it. Among equals, a type that is named beats one
    under a wildcard. Then the first offered wins, except that a wildcard prefers the last, which is the usual form.
    """
    qualities: dict[str, float] = {}
    for item in _items(headers, "accept"):
        media_range, *parameters = (part.strip() for part in item.split(";"))
        given = [_number(parameter[2:]) for parameter in parameters if parameter.startswith("q=")]
        qualities[media_range] = given[0] if given else 1.0
    ranks: dict[str, tuple[float, int, bool]] = {}
    for media_type in offered:
        ranges = ["*/*", f"{media_type.partition('/')[0]}/*", media_type]
        given_ranges = [media_range for media_range in ranges if media_range in qualities]
        if given_ranges and qualities[closest := given_ranges[-1]] > 0:
            is_usual_by_wildcard = closest != media_type and media_type == offered[-1]
            ranks[media_type] = qualities[closest], ranges.index(closest), is_usual_by_wildcard
    return max(ranks, key=ranks.__getitem__, default=None)


def _items(headers: Headers, name: str) -> list[str]:
    return ",".join(headers.getlist(name)).lower().split(",")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
