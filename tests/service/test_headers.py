import pytest
from starlette.datastructures import Headers

from service.api.headers import preferred_type

CSV, PARQUET, STREAM, JSON = "text/csv", "application/vnd.apache.parquet", "text/event-stream", "application/json"


@pytest.mark.parametrize(
    ("accept", "chosen"),
    [
        ("*/*", JSON),
        ("application/*", JSON),
        ("text/*", CSV),
        ("text/html, application/xml;q=0.9, */*;q=0.8", JSON),
        ("text/csv, */*", CSV),
        ("text/csv;q=0.1, */*", JSON),
        ("text/csv;q=0.5, application/*;q=0.6", JSON),
        ("application/json;q=0.2, text/*;q=0.9", CSV),
        ("text/*, text/csv;q=0", STREAM),
        ("application/*, application/json;q=0.5", PARQUET),
        ("*/*;q=0.9, text/*;q=0.9", CSV),
        ("application/json, TEXT/event-stream; charset=utf-8", STREAM),
        ("text/csv;q=often, application/json;q=0.1", JSON),
        ("*/*;q=0", None),
        ("image/png", None),
    ],
)
def test_accept_honours_wildcards_and_weights(accept, chosen):
    assert preferred_type(Headers({"accept": accept}), [CSV, PARQUET, STREAM, JSON]) == chosen
