"""The report for a validator, read back as a browser would read it."""

import base64
import hashlib
import json
import re
from html.parser import HTMLParser
from pathlib import Path
from typing import get_args
from xml.etree.ElementTree import TreeBuilder, tostring

import pytest

import lmm as api
from lmm.html_report.charts import Line, bar_chart, line_chart
from lmm.html_report.listing import listing
from lmm.html_report.markup import MOST_ROWS, table
from lmm.pricers.base import Route
from lmm.reports.figures import TextTable
from schemas.version import VERSION
from tests.support.desks import SMALL_MARKET, dated_model
from tests.support.server import ROOT

EXAMPLES = ROOT / "examples"
QUICK = ("calibrate-caplets", "exposure-netting-set", "paths-scenarios", "price-scenarios")
SWAPTION = {"type": "swaption", "side": "payer", "expiry": "1Y", "tenor": "2Y", "strike": 0.035, "notional": 1e6}
PRICE = {"market": SMALL_MARKET, "deals": [SWAPTION], "simulation": {"paths": 512}}
MARKUP = '</title></td><script>alert(1)</script><img src="x">&amp;'


class Report(HTMLParser):
    def __init__(self, path="report.html"):
        super().__init__()
        self._tree = TreeBuilder()
        self.feed(Path(path).read_text(encoding="utf-8").partition("\n")[2].strip())
        self.root = self._tree.close()

    def handle_starttag(self, tag, attributes):
        self._tree.start(tag, dict(attributes))
        if tag == "meta":
            self._tree.end(tag)

    def handle_endtag(self, tag):
        self._tree.end(tag)

    def handle_data(self, text):
        self._tree.data(text)

    def section(self, name):
        return self.root.find(f".//section[@id='{name}']")

    def text(self, name):
        return " ".join(self.section(name).itertext())

    def fact(self, name):
        parts = list(self.section("run").find("dl"))
        return next(value.text for term, value in zip(parts[::2], parts[1::2], strict=True) if term.text == name)

    def attached(self, name):
        return base64.b64decode(self.root.find(f".//a[@download='{name}']").get("href").partition(",")[2])

    def rows(self, name, place=0):
        """The rows of one of a section's tables, by their headers."""
        found = self.section(name).findall(".//table")[place]
        headers, *rows = ([cell.text for cell in row] for row in found.iter("tr"))
        return [dict(zip(headers, row, strict=True)) for row in rows]


def number(text):
    return pytest.approx(float(text.replace(",", "")), abs=0.5001 * 10 ** -len(text.partition(".")[2]))


def test_a_report_has_the_prices_the_fit_the_release_and_the_model(lmm, client):
    request = PRICE | {"greeks": ["delta", "vega"]}
    result = lmm("report", "-", send=request)
    assert (result.exit_code, result.stdout) == (0, "The report is in report.html.\n")
    report, answer = Report(), client.post("/price", json=request).json()
    calibration = client.post("/calibrate", json={"market": SMALL_MARKET}).json()

    total = report.rows("results")[-1]
    assert answer["total"]["price"] == number(total["price"])
    assert answer["total"]["std_error"] == number(total["std error"])
    assert answer["total"]["greeks"]["vega"]["parallel"]["value"] == number(total["vega"])
    assert (report.fact("Release"), report.fact("Model id")) == (VERSION, calibration["model_id"])
    assert len(report.section("fit").findall(".//circle")) == len(calibration["fit"]["swaptions"]["quotes"]) == 4
    assert "another id" not in report.text("fit")
    assert "gaussian" in report.text("model")
    assert "There are none" in report.text("warnings")


def test_the_attached_request_repeats_the_run_without_its_files(lmm):
    assert lmm("report", EXAMPLES / "sheets/book.yaml", "-o", "book.html").exit_code == 0
    report = Report("book.html")
    request = report.attached("request.json")
    assert report.fact("Its SHA-256") == hashlib.sha256(request).hexdigest()
    again = json.loads(lmm("price", "-", "--json", send=request.decode()).stdout)
    assert again["results"] == json.loads(report.attached("answer.json"))["results"]


def test_a_fit_that_is_not_of_the_runs_own_model_says_so():
    request = PRICE | {"deals": [SWAPTION | {"tenor": "5Y"}]}
    with_its_own = Report(api.report(request, horizon="7Y"))
    with_another = Report(api.report(request))
    assert "another id" in with_another.text("fit")
    assert "another id" not in with_its_own.text("fit")


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[] if path.stem in QUICK else [pytest.mark.slow])
        for path in sorted(EXAMPLES.glob("*.json"))
        if path.stem.partition("-")[0] in get_args(Route)
    ],
)
def test_every_example_is_known_by_its_fields_and_makes_a_file_that_needs_no_other(path):
    kind = path.stem.partition("-")[0]
    report = Report(api.report(path, paths=None if kind == "calibrate" else 256))
    assert f"lmm {kind} request.json" in report.text("run")
    assert report.fact("Release") == VERSION
    assert re.fullmatch("[0-9a-f]{64}", report.fact("Model id"))
    for node in report.root.iter():
        assert node.tag not in ("script", "link", "img", "iframe")
        assert node.get("href", "#").startswith(("#", "data:application/json"))
        assert not re.search(r"\b(nan|inf)\b", " ".join(node.attrib.values()) if node.tag != "a" else "")
    for name in json.loads(path.read_text()):
        assert name in [heading.text for heading in report.section("inputs").iter("h3")]


def test_value_at_risk_and_a_hedge_lead_the_results():
    scenarios = [{"rate_shift": shift / 1e4} for shift in range(-10, 10)]
    report = Report(api.report(PRICE, scenarios=scenarios, value_at_risk=[0.9], ladders=["steepener"], hedge=True))
    answer = json.loads(report.attached("answer.json"))
    [risk] = report.rows("results", 1)
    assert answer["value_at_risk"][0]["var"]["value"] == number(risk["value at risk"])
    assert "The 20 scenarios" in report.text("results")
    assert f"The hedge has {len(answer['hedge']['deals'])} trades" in report.text("results")


def test_an_explanation_names_both_models():
    report = Report(api.report(EXAMPLES / "explain-weekend.json", paths=256))
    answer = json.loads(report.attached("answer.json"))
    assert answer["total"]["pnl"]["value"] == number(report.rows("results")[-1]["pnl"])
    assert report.fact("Later model id") == answer["later_model_id"] != report.fact("Model id")


def test_each_netting_set_has_a_row_and_a_chart():
    deals = [SWAPTION | {"netting_set": name, "notional": size} for name, size in [(MARKUP, 1e6), ("fund", 3e6)]]
    report = Report(api.report(PRICE, deals=deals, counterparty={"recovery": 0.4, "hazard_rate": 0.02}))
    sets = json.loads(report.attached("answer.json"))["netting_sets"]
    rows = [(row["netting set"], number(row["CVA"])) for row in report.rows("results", 1)]
    assert [(one["id"], one["cva"]["value"]) for one in sets] == rows
    assert report.text("results").count("with the ENE below zero") == 3


def test_matched_paths_are_drawn_as_they_were_before():
    report = Report(api.report(EXAMPLES / "paths-scenarios.json", match_curve=True, paths=256))
    assert "before matching" in report.text("results")


def test_a_users_text_stays_text():
    deals = [SWAPTION | {"id": MARKUP}, SWAPTION | {"id": "\x1b[2J\u202e"}]
    report = Report(api.report(PRICE, deals=deals, scenarios=[{"id": MARKUP, "rate_shift": 0.01}]))
    assert {"script", "img"}.isdisjoint(node.tag for node in report.root.iter())
    assert [row["deal"] for row in report.rows("results")] == [MARKUP, "\\x1b[2J\\u202e", "total"]
    assert MARKUP in report.text("inputs")


def test_warnings_are_listed_with_their_places(lmm):
    request = {"model": dated_model(), "deals": [{"type": "zero_bond", "maturity": "2024-01-10"}]}
    assert "warning" in lmm("report", "-", send=request).stderr
    [row] = Report().rows("warnings")
    assert row["type"] == "deal_matured"
    assert "deals[0]" in row["where"]


def test_a_kind_may_be_named(lmm):
    assert lmm("report", "-", "--kind", "calibrate", send=PRICE).exit_code == 0
    assert Report().section("results") is None
    with pytest.raises(api.RequestError, match="no kind of request"):
        api.report(PRICE, kind="prices")


def test_a_wrong_name_or_request_overwrites_nothing(lmm):
    for name in ("book.json", "report.html"):
        Path(name).write_text("mine")
    assert lmm("report", "-", "-o", "book.json", send=PRICE).exit_code == 3
    assert lmm("report", "-", send=PRICE | {"deals": [{"type": "swap"}]}).exit_code == 3
    assert lmm("report", "-", "-o", "missing/report.html", send=PRICE).exit_code == 4
    assert [path.read_text() for path in Path().iterdir() if path.is_file()] == ["mine", "mine"]


def test_a_service_gives_the_same_report(service_url):
    here, there = (Report(client.report(PRICE)) for client in (api.Client(), api.Client(service_url)))
    assert (there.rows("results"), there.fact("Model id")) == (here.rows("results"), here.fact("Model id"))


def test_a_listing_leaves_out_no_value():
    value = {"a": [[1, None], [2.5]], "b": [{"c": [{"d": "e"}]}, 7], "f": {"value": 3.0, "std_error": 0.25}, "g": []}
    words = " ".join(listing(value).itertext())
    assert all(word in words for word in ("null", "2.5", " e", "7", "3.00 +/- 0.25", "[]"))


def test_a_long_table_keeps_its_total_and_says_what_it_leaves_out():
    rows = [[str(k)] for k in range(MOST_ROWS + 5)]
    html = tostring(table(None, TextTable(["n"], rows)), "unicode")
    assert f">{MOST_ROWS + 4}<" in html
    assert "5 rows before the last are left out" in html


@pytest.mark.parametrize("size", [1e-9, 1, 1e12])
def test_a_chart_puts_each_value_at_its_tick(size):
    bars = bar_chart("", ["up", "down"], [{"value": 4 * size, "std_error": 0}, {"value": -2 * size, "std_error": 0}])
    texts = [text for text in bars.iter("text") if text.get("text-anchor") == "middle"]
    pixels = {round(float(text.text.replace(",", "")) / size): float(text.get("x")) for text in texts}
    up, down = ([float(bar.get(name)) for name in ("x", "width")] for bar in bars.iter("rect"))
    assert [up[0], sum(up), down[0]] == pytest.approx([pixels[0], pixels[4], pixels[-2]], abs=0.2)
    assert line_chart("", "", [Line("one point", [0], [size])]).find(".//polyline") is not None
