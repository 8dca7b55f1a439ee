import json
import re
from contextlib import ExitStack

import pytest

from service.settings import Settings
from tests.support.portfolios import CAP, SWAPTION, document
from tests.support.requests import FORMULA, market, simulated
from tests.support.server import ROOT, Server, problem, until

BODY = 100_000
LIMITS = {
    "nesting": 8,
    "deals": 5,
    "periods": 36,
    "operations": 255,
    "sensitivities": 20,
    "quotes": 4,
    "forwards": 10,
    "factors": 3,
    "steps": 40,
    "paths": 1 << 17,
}
BOND = {"type": "zero_bond", "maturity": 1}
RISK = {"greeks": ["delta", "vega"]}
CUBE = {
    "expiries": [1],
    "tenors": [1],
    "offsets": [-0.02, -0.01, 0, 0.01, 0.02],
    "vols": [[[0.01] * 5]],
    "vol_type": "normal",
}
INTRICATE = {"type": "structured", "start": 1, "end": 3, "coupon": "+".join(f"max(rate, {k}e-4)" for k in range(50))}


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    settings = {f"max_{name}": value for name, value in LIMITS.items()}
    with Server(tmp_path_factory.mktemp("limits"), max_body_bytes=BODY, max_work=2e7, **settings) as server:
        yield server


def quoted(*caplets):
    return {"market": market(0.01)["market"] | {"caplets": list(caplets)}, "deals": [BOND]}


@pytest.mark.parametrize(
    ("setting", "within", "beyond", "loc"),
    [
        ("DEALS", FORMULA | {"deals": [BOND] * 5}, FORMULA | {"deals": [BOND] * 6}, ["deals"]),
        ("PERIODS", FORMULA | {"deals": [CAP] * 4}, FORMULA | {"deals": [CAP] * 4 + [BOND]}, ["deals"]),
        ("OPERATIONS", simulated(1024), FORMULA | {"deals": [INTRICATE], "simulation": {"paths": 64}}, ["deals"]),
        ("SENSITIVITIES", FORMULA | RISK, FORMULA | RISK | {"scenarios": [{"rate_shift": 0.01}]}, ["greeks"]),
        ("QUOTES", quoted(), {"market": market(0.01)["market"] | {"swaptions": [CUBE]}, "deals": [BOND]}, ["market"]),
        ("QUOTES", quoted(), quoted({"start": 1, "vol": 0.01, "vol_type": "normal"}), ["market"]),
        ("FORWARDS", FORMULA, FORMULA | {"model": document(horizon=5.5)}, ["model", "horizon"]),
        ("FORWARDS", quoted(), quoted() | {"settings": {"horizon": 6}}, ["settings", "horizon"]),
        ("FACTORS", FORMULA, FORMULA | {"model": document(factors=4)}, ["model", "factors"]),
        ("FACTORS", quoted(), quoted() | {"settings": {"factors": 4}}, ["settings", "factors"]),
        (
            "STEPS",
            simulated(64, steps_per_period=10),
            simulated(64, steps_per_period=11),
            ["simulation", "steps_per_period"],
        ),
        (
            "PATHS",
            simulated(1 << 17, steps_per_period=1) | {"method": "approximation"},
            simulated((1 << 17) + 1),
            ["simulation", "paths"],
        ),
        (
            "WORK",
            simulated(1 << 12, steps_per_period=10),
            simulated(1 << 17, steps_per_period=10, target_std_error=1),
            ["simulation", "paths"],
        ),
    ],
)
def test_each_limit_admits_what_is_within_it_and_names_itself(limited, setting, within, beyond, loc):
    assert limited.http.post("/price", json=within).status_code == 200
    reply = limited.http.post("/price", json=beyond)
    assert problem(reply) == (422, "too_large")
    assert reply.json()["detail"][0]["loc"] == ["body", *loc]
    assert f"LMM_MAX_{setting}" in reply.text


@pytest.mark.parametrize(
    ("setting", "changes"),
    [
        ("DEALS", {"deals": [BOND] * 20_001}),
        ("PATHS", {"simulation": {"paths": (1 << 27) + 1}}),
        ("PATHS", {"simulation": {"paths": 1e12}}),
        ("FORWARDS", {"model": document(index={"tenor": "1M"}, horizon=51)}),
        ("FORWARDS", {"model": document(index={"tenor": "1D"}, horizon=51)}),
        ("FACTORS", {"model": document(factors=601)}),
    ],
)
def test_the_default_limits_are_named_as_the_lower_ones_are(client, setting, changes):
    reply = client.post("/price", json=FORMULA | changes)
    assert problem(reply) == (422, "too_large")
    assert f"LMM_MAX_{setting}" in reply.text


def test_the_advice_on_work_can_be_followed(limited):
    advice = limited.http.post("/price", json=simulated(1 << 17, steps_per_period=10)).text
    paths = int(re.search(r"at most ([\d,]+) paths", advice)[1].replace(",", ""))
    assert limited.http.post("/price", json=simulated(paths, steps_per_period=10)).status_code == 200


@pytest.mark.parametrize("depth", [9, 40_000])
def test_deep_nesting_is_refused(limited, depth):
    reply = limited.http.post("/price", content="[" * depth + "]" * depth, headers={"Content-Type": "application/json"})
    assert problem(reply) == (422, "too_large")
    assert "LMM_MAX_NESTING" in reply.text


def test_a_large_body_is_refused_before_it_has_all_been_sent(limited):
    with limited.begin(FORMULA) as connection:
        assert connection.recv(12) == b"HTTP/1.1 200"
    with limited.send({"Content-Length": BODY}, json.dumps(FORMULA).encode().ljust(BODY)) as connection:
        assert connection.recv(12) == b"HTTP/1.1 200"
    with limited.send({"Content-Length": BODY + 1}) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"
    with limited.send({"Transfer-Encoding": "chunked"}, b"%x\r\n%s\r\n" % (BODY + 1, b" " * (BODY + 1))) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_unfinished_uploads_are_bounded_and_shut_out_no_small_request(limited):
    def large():
        body = json.dumps(FORMULA).ljust(BODY)
        return limited.http.post("/price", content=body, headers={"Content-Type": "application/json"}).status_code

    with ExitStack() as uploads:
        for _ in range(12):
            uploads.enter_context(limited.send({"Content-Length": BODY}, b" " * 60_000))
        until(lambda: large() == 503)
        assert limited.http.post("/price", json=FORMULA).status_code == 200
    until(lambda: large() == 200)


def test_the_defaults_admit_ten_thousand_deals_on_four_hundred_forwards(server):
    model = document(index={"tenor": "3M"}, curve={"type": "flat", "rate": 0.03}, horizon=100, vol=0.1)
    deals = [BOND | {"id": str(k), "maturity": 1 + k % 100} for k in range(9_999)] + [SWAPTION | {"id": "9999"}]
    reply = server.http.post("/price", json={"model": model, "deals": deals, "simulation": {"paths": 1024}}).json()
    assert [result["id"] for result in reply["results"]] == [str(k) for k in range(10_000)]
    assert reply["total"]["price"] == pytest.approx(sum(result["price"] for result in reply["results"]))


def test_every_setting_is_documented_and_reaches_the_container():
    for name in ("docs/operations.md", "docker-compose.yml"):
        found = set(re.findall(r"LMM_([A-Z_]+)", (ROOT / name).read_text()))
        assert {setting.upper() for setting in Settings.model_fields} - found <= {"MODEL_DIR"}, name


def test_the_quotes_of_a_later_market_are_limited_too(limited):
    later = quoted({"start": 1, "vol": 0.01, "vol_type": "normal"})["market"]
    reply = limited.http.post("/explain", json=quoted() | {"later_market": later})
    assert (*problem(reply), reply.json()["detail"][0]["loc"]) == (422, "too_large", ["body", "later_market"])
