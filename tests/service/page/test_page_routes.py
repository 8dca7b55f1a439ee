import base64

import pytest

from service.api.page.reading import MAX_BYTES
from tests.support.spreadsheets import saved, workbook


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_a_page_may_load_only_from_its_own_service(client, path):
    assert client.get(path).headers["content-security-policy"].startswith("default-src 'self';")


@pytest.mark.parametrize("path", ["/static/..%2Froutes.py", "/static/none.js", "/examples/..%2Fapp.py", "/redoc"])
def test_nothing_else_is_served(client, path):
    assert client.get(path).status_code == 404


@pytest.mark.parametrize(
    ("upload", "loc"),
    [
        ({"text": "\t5Y\n1Y\t95"}, ["options", "units"]),
        ({"text": "\t5Y\n1Y\tx"}, ["text"]),
        ({"text": "x" * (MAX_BYTES + 1)}, ["text"]),
        ({"content": "not base64"}, ["text"]),
        ({"content": ""}, ["text"]),
    ],
    ids=["no unit", "no number", "too large", "not base64", "empty"],
)
def test_a_refused_upload_points_at_what_would_cure_it(client, upload, loc):
    reply = client.post("/page/read", json={"kind": "swaptions"} | upload)
    assert (reply.status_code, reply.json()["detail"][0]["loc"]) == (422, ["body", *loc])


def test_an_uploaded_workbook_keeps_its_holes(client):
    content = saved(workbook(vols=[["Expiry (bp)", "5Y", "10Y"], ["1Y", "95", "-"]]))
    reply = client.post("/page/read", json={"kind": "swaptions", "content": base64.b64encode(content).decode()})
    assert reply.json()["value"] == [{"expiries": ["1Y"], "tenors": ["5Y", "10Y"], "vols": [[0.0095, None]]}]


def test_a_preview_offers_the_columns_of_a_table_that_cannot_yet_be_read(client):
    upload = {"kind": "deals", "text": "Unsere Liste\nArt\tBetrag\ncap\t5", "preview": True}
    unread = client.post("/page/read", json=upload).json()
    assert "no header" in unread["problems"][0]["msg"] and "notional" in unread["preview"]["fields"]
    assert [column["header"] for column in unread["preview"]["columns"]] == ["Art", "Betrag"]
    read = client.post("/page/read", json=upload | {"options": {"columns": {"type": "Art", "notional": "B"}}}).json()
    assert [column["field"] for column in read["preview"]["columns"]] == ["type", "notional"]
    assert (read["preview"]["rows"], read["value"]) == ({"3": ["cap", "5"]}, [{"type": "cap", "notional": 5}])
