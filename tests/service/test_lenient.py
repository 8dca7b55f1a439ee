import gzip
import json
from typing import Literal

import pytest

from schemas.base import InputError, IsoDate, Length, Rate, Schema, Tenor, Time
from schemas.calibration import CalibrateRequest
from schemas.explain import ExplainRequest
from schemas.exposure import ExposureRequest
from schemas.implied import ImpliedRequest
from schemas.index import IndexChoice
from schemas.paths import PathsRequest
from schemas.pricing import PriceRequest
from service.inputs.decoding import decode
from service.inputs.lenient import tidy
from service.inputs.parsing import InvalidBodyError, validate
from tests.support.portfolios import CAP
from tests.support.requests import FORMULA
from tests.support.server import ROOT

JSON = {"Content-Type": "application/json"}
EXAMPLES = sorted((ROOT / "examples").glob("*.json"))
SCHEMAS = {
    "calibrate": CalibrateRequest,
    "explain": ExplainRequest,
    "exposure": ExposureRequest,
    "implied": ImpliedRequest,
    "paths": PathsRequest,
    "price": PriceRequest,
}


class Named(Schema):
    type: Literal["named"]
    value: str


class Valued(Schema):
    type: Literal["valued"]
    value: Rate


class Fields(Schema):
    index: IndexChoice
    method: Literal["monte_carlo"]
    at: Time
    pair: tuple[Length, Length]
    tenor: Tenor | None
    rate: float | Literal["atm"]
    table: list[list[Rate | None]]
    count: int
    price: float
    fixings: dict[IsoDate, Rate]
    parts: list[Named | Valued]
    coupon: str


@pytest.mark.parametrize(
    ("field", "given", "clean"),
    [
        ("index", "usd-sofr", "USD-SOFR"),
        ("index", {"name": "usd-sofr", "calendar": "uk"}, {"name": "USD-SOFR", "calendar": ["UK"]}),
        ("index", {"name": "my index", "day_count": "act/360"}, {"name": "my index", "day_count": "ACT/360"}),
        ("method", " Monte Carlo", "monte_carlo"),
        ("at", "5y", "5Y"),
        ("at", "2.5", 2.5),
        ("at", "2025/3/4", "2025-03-04"),
        ("at", "2025-03-04T00:00:00", "2025-03-04"),
        ("at", "2025-03-04T17:30:00", "2025-03-04T17:30:00"),
        ("pair", ["18 months", "2"], ["18M", 2]),
        ("tenor", "6m ", "6M"),
        ("tenor", "6", "6"),
        ("rate", "ATM", "atm"),
        ("rate", "4.1%", 0.041),
        ("rate", "\u221285 bp", -0.0085),
        ("rate", "NaN", "NaN"),
        ("table", [["1e-2", None, 0.5]], [[0.01, None, 0.5]]),
        ("count", "18446744073709551615", 2**64 - 1),
        ("fixings", {"2025/02/07": "4.35%"}, {"2025-02-07": 0.0435}),
        (
            "parts",
            [{"type": "Valued", "value": "1%"}, {"type": "named", "value": "1%"}],
            [{"type": "valued", "value": 0.01}, {"type": "named", "value": "1%"}],
        ),
        ("coupon", " 0.04", " 0.04"),
        ("index", "SOFR", "USD-SOFR"),
        ("index", "6m Euribor", "EUR-EURIBOR-6M"),
        ("index", "Euribor", "Euribor"),
        ("index", "3m", {"tenor": "3M"}),
        ("index", {"fixed_frequency": "Semi-annual"}, {"fixed_frequency": "6M"}),
        ("index", {"day_count": "30e360"}, {"day_count": "30E/360"}),
        ("method", "MC", "monte_carlo"),
        ("at", "1y6m", "18M"),
        ("at", "2.25y", "27M"),
        ("at", "1.3y", "1.3y"),
        ("at", "4-Mar-2025", "2025-03-04"),
        ("at", "Sept 4, 2025", "2025-09-04"),
        ("at", "20250304", "2025-03-04"),
        ("rate", "ATM + 25 bps", "atm+25bp"),
        ("rate", "ATMF-0.5%", "atm-50bp"),
        ("index", {"name": "SOFR", "spot_lag": 0}, {"name": "USD-SOFR", "spot_lag": 0}),
        ("index", {"name": "SOFR", "tenor": "1M"}, {"name": "SOFR", "tenor": "1M"}),
        ("index", {"name": "usd sofr", "tenor": "1M"}, {"name": "USD-SOFR", "tenor": "1M"}),
        ("count", "64k", 64000),
        ("price", "-2.5mm", -2_500_000),
        ("price", "1.1 bn", 1_100_000_000),
        ("price", "10,000,000", 10_000_000),
        ("price", "10 apples", "10 apples"),
        ("parts", {"type": "valued", "value": "1%"}, [{"type": "valued", "value": 0.01}]),
    ],
)
def test_a_spelling_follows_from_the_annotation(field, given, clean):
    assert tidy(Fields, {field: given}) == {field: clean}


@pytest.mark.parametrize(
    ("field", "given", "words"),
    [
        ("at", "03/04/2025", "day or the month"),
        ("at", "5%", "not a rate"),
        ("rate", "3,5%", "decimals or thousands"),
        ("count", "65,536", "decimals or thousands"),
        ("price", "10M", "thousands or millions"),
        ("fixings", {"2025-02-07": 0.04, "2025/02/07": 0.05}, "twice"),
    ],
)
def test_what_could_mean_two_things_is_refused(field, given, words):
    with pytest.raises(InputError, match=words) as refusal:
        tidy(Fields, {field: given})
    assert refusal.value.loc[0] == field


SWAP = {"type": "swap", "side": "payer", "start": 1, "end": 5, "fixed_rate": 0.03}
SWAPTION = {"type": "swaption", "side": "receiver", "expiry": "6M", "tenor": "10Y", "strike": 0.03}
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "start": "1Y", "end": "10Y", "strike": 0.03}
OIS = {"type": "quotes", "quotes": [{"type": "OIS", "tenor": "1Y", "rate": 0.03}]}
FLAT = {"type": "flat", "rate": 0.03}
SOFR = {"valuation_date": "2025-02-10", "index": "USD-SOFR", "curve": FLAT}
EURIBOR = SOFR | {"index": "EUR-EURIBOR-6M"}
SWAPS = {"type": "quotes", "quotes": [{"type": "swap", "tenor": "1Y", "rate": 0.03}]}
QUOTE = {"expiry": 1, "tenor": 5, "vol": 0.01, "vol_type": "normal"}


def parse(schema, body):
    return validate(schema, tidy(schema, decode(body, "application/json", max_nesting=32)))


def read(changes):
    return parse(PriceRequest, json.dumps({"market": SOFR, "deals": [SWAP]} | changes).encode())


@pytest.mark.parametrize(
    ("guess", "meant"),
    [
        ({"deals": SWAP | {"side": "Pay", "notional": "10mm"}}, {"deals": [SWAP | {"notional": 1e7}]}),
        (
            {"deals": SWAP | {"type": "ois", "side": "rec", "id": 7}},
            {"deals": [SWAP | {"side": "receiver", "id": "7"}]},
        ),
        ({"deals": {"type": "Receiver swaption", "tenor": "6m10y", "strike": "3%"}}, {"deals": [SWAPTION]}),
        ({"deals": {"type": "berm", "side": "pay", "tenor": "10nc1", "strike": 0.03}}, {"deals": [BERMUDAN]}),
        ({"deals": {"type": "payer 10NC1", "strike": 0.03}}, {"deals": [BERMUDAN]}),
        ({"deals": BERMUDAN | {"exercise": "1y"}}, {"deals": [BERMUDAN | {"exercise": ["1Y"]}]}),
        ({"deals": {"type": "swaption", "side": "pay", "tenor": "10nc1", "strike": 0.03}}, {"deals": [BERMUDAN]}),
        (
            {"deals": SWAP | {"index": "Sofr", "currency": "usd"}},
            {"deals": [SWAP | {"index": "USD-SOFR", "currency": "USD"}]},
        ),
        (
            {"deals": {"type": "FRA", "side": "pay", "tenor": "3x6", "fixed_rate": 0.03}},
            {"deals": [SWAP | {"type": "fra", "start": "3M", "end": "6M"}]},
        ),
        ({"market": SOFR | {"curve": OIS["quotes"]}}, {"market": SOFR | {"curve": SWAPS}}),
        ({"greeks": "dv01"}, {"greeks": ["delta"]}),
        ({"greeks": "delta, Vega"}, {"greeks": ["delta", "vega"]}),
        ({"settings": {"dynamics": "bachelier"}}, {"settings": {"dynamics": {"type": "normal"}}}),
        ({"market": SOFR | {"index": "sofr", "curve": "3%"}}, {}),
        ({"market": SOFR | {"curve": {"rate": 0.03}}}, {}),
        ({"market": SOFR | {"curve": OIS}}, {"market": SOFR | {"curve": SWAPS}}),
        (
            {"market": EURIBOR | {"discount_curve": OIS | {"index": "\u20acSTR"}}},
            {"market": EURIBOR | {"discount_curve": SWAPS | {"index": "EUR-ESTR"}}},
        ),
        (
            {"market": SOFR | {"swaptions": QUOTE | {"vol_type": "Bachelier"}}},
            {"market": SOFR | {"swaptions": [QUOTE]}},
        ),
        (
            {"market": SOFR | {"caps": {"maturities": [2, 5], "vols": [0.2, 0.3], "vol_type": "black"}}},
            {"market": SOFR | {"caps": [{"maturities": [2, 5], "vols": [[0.2], [0.3]], "vol_type": "lognormal"}]}},
        ),
    ],
)
def test_a_desks_words_make_the_request_that_they_mean(guess, meant):
    assert read(guess) == PriceRequest.model_validate({"market": SOFR, "deals": [SWAP]} | meant)


@pytest.mark.parametrize(
    ("guess", "words"),
    [
        ({"market": EURIBOR | {"discount_curve": OIS}}, "overnight"),
        ({"market": EURIBOR, "deals": SWAP | {"type": "ois"}}, "overnight"),
        ({"deals": BERMUDAN | {"end": "10nc2"}}, "already means start 2Y and end 10Y"),
        ({"deals": SWAPTION | {"side": "call"}}, "payer"),
        (
            {"market": EURIBOR | {"discount_curve": OIS | {"index": "ESTR"}}, "deals": SWAP | {"type": "ois"}},
            "overnight",
        ),
        ({"market": SOFR | {"index": "MXN-TIIE-28D", "curve": OIS}}, "overnight"),
        ({"deals": SWAPTION | {"strike": "+25bp"}}, "distance from the money"),
        ({"deals": SWAPTION | {"type": "swapton"}}, "Did you mean 'swaption'"),
        ({"market": SOFR | {"curve": SWAPS | {"quotes": {"type": "future", "price": "96.5%"}}}}, "not a rate"),
        ({"deals": {"maturity": 5}}, "needs a type"),
        ({"market": SOFR | {"curve": {"times": [0, 1], "rates": [0.03]}}}, "needs a type"),
    ],
)
def test_a_desks_word_that_could_mislead_is_refused(guess, words):
    with pytest.raises((InputError, InvalidBodyError), match=words):
        read(guess)


def untidy(value, key=None):
    """Every number in quotes and every word in another case, but for free text."""
    if isinstance(value, dict):
        no_rates = ("strike",) if "pair" in value else ()  # an FX deal's is an exchange rate
        return {name: untidy(each, None if name in no_rates else name) for name, each in value.items()}
    if isinstance(value, list):
        return [untidy(each, key) for each in value]
    if value is None or isinstance(value, bool) or key in ("id", "coupon", "netting_set", "for"):
        return value
    if key in ("rate", "rates", "strike", "vols") and isinstance(value, float):
        return f"{value * 1e4:.10g}bp" if key == "vols" else f"{value * 100:.10g}%"
    return value.swapcase() if isinstance(value, str) else str(value)


def answer(client, route, body, headers=JSON):
    reply = client.post(route, content=body, headers=headers)
    assert reply.status_code == 200, reply.text
    return reply.json() | {"run": None}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_as_people_write_it_is_the_same_request(path):
    schema = SCHEMAS[path.name.split("-")[0]]
    request = json.loads(path.read_text())
    written = json.dumps(untidy(request), indent="\t").replace("\n", "\r\n").encode("utf-16")
    assert parse(schema, written) == schema.model_validate(request)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "windows-1252"])
def test_text_survives_its_encoding(client, encoding):
    body = json.dumps(FORMULA | {"deals": [CAP | {"id": "Z\xfcrich \u20ac"}]}, ensure_ascii=False).encode(encoding)
    headers = {"Content-Type": "application/json; charset=windows-1252"} if encoding == "windows-1252" else JSON
    assert answer(client, "/price", body, headers)["results"][0]["id"] == "Z\xfcrich \u20ac"


@pytest.mark.parametrize(
    ("body", "loc", "words"),
    [
        (b'{\n"id": "Z\xfcrich"}', [], "line 2 has the byte 0xFC"),
        (b'{"deals": [1,\n]}', [], "last item at line 1 column 13"),
        (b"{'deals': []}", [], "double quotation marks"),
        (b'{"strike": 3.5%}', [], "percentage in quotation marks"),
        (b'{"deals": [{"end": 1, "end": 2}]}', ["deals", 0, "end"], "twice"),
        (b'{"\\ud800": 1, "\\ud800": 2}', ["\\ud800"], "twice"),
        (b'{"deals": [{"type": "cap", "end": "03/04/2025"}]}', ["deals", 0, "end"], "YYYY-MM-DD"),
        (b"1" * 5000, [], "digits"),
        (gzip.compress(b"{}"), [], "gzip"),
        (b" ", [], "empty"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_names_its_cause(client, body, loc, words):
    reply = client.post("/price", content=body, headers=JSON)
    [problem] = reply.json()["detail"]
    assert (reply.status_code, problem["loc"]) == (422, ["body", *loc])
    assert words in problem["msg"]
