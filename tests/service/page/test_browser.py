"""The page in real Chromium, against a real server."""

import json
import os
import re
import subprocess

import pytest
from playwright.sync_api import expect

from lmm.cli import export
from tests.service.page.driving import (
    card,
    column,
    csv_rows,
    numbers,
    press,
    reload,
    request_shown,
    saved,
    saved_answer,
    take_refusals,
    upload,
    visit,
)
from tests.support.spreadsheets import NUMBER, SHEETS, as_text, rewritten, rows_of

pytestmark = pytest.mark.slow

DEALS = [
    ["Id", "Type", "Side", "Expiry", "Tenor", "Start", "End", "Strike", "Notional"],
    ["<b>x</b>", "swaption", "payer", "2Y", "5Y", "", "", "3.75%", "10,000,000"],
    ["=callable", "bermudan swaption", "receiver", "", "", "1Y", "5Y", "3.5%", "5,000,000"],
]


def test_from_a_pasted_matrix_to_greeks(page):
    visit(page, "price-sofr-book")
    german = rewritten(rows_of("swaptions.csv"), NUMBER, lambda cell: cell.replace(".", ","))
    page.get_by_role("button", name="Import curve").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("textbox", name="Cells").fill(as_text(rows_of("curve.csv"), "\t"))
    dialog.get_by_role("button", name="Use these").click()
    expect(page.get_by_label("Tenor 8")).to_have_value("15Y")
    page.evaluate("text => navigator.clipboard.writeText(text)", as_text([["Our vols"], *german], "\t"))
    page.get_by_label("1Y by 5Y, in bp").press("Control+V")
    dialog.get_by_label("Vol type").select_option("normal")
    dialog.get_by_role("button", name="Use these").click()
    expect(page.get_by_label("3Y by 7Y, in bp")).to_have_value("91.8")

    press(page, "Calibrate", "Calibrated")
    quotes = saved_answer(page)["fit"]["swaptions"]["quotes"]
    assert (len(quotes), quotes[0]["market"]) == (29, 0.01003)
    assert numbers(card(page, "Fit errors: swaptions").locator("td[title]")) == [each["error"] * 1e4 for each in quotes]
    for name in ("Curve", "Vol surface", "Smile", "Correlations"):
        expect(card(page, name).get_by_role("img")).to_be_visible()

    page.get_by_role("button", name="Import deals").click()
    dialog.get_by_role("textbox", name="Cells").fill(as_text(DEALS, "\t"))
    dialog.get_by_role("button", name="Use these").click()
    page.get_by_role("checkbox", name="Gamma").check()
    page.get_by_role("textbox", name="Paths").fill("4096")
    press(page, "Price", "Priced")

    answer = saved_answer(page)
    results, greeks = answer["results"], answer["total"]["greeks"]
    prices = card(page, "Prices").locator("tbody")
    expect(prices.locator("td").first).to_have_text("<b>x</b>")
    expect(page.locator(".deal summary").first).to_contain_text("<b>x</b>")
    assert page.locator("b").count() == 0
    assert numbers(prices.locator("td:nth-child(4)")) == [result["price"] for result in results]

    assert set(greeks) == {"delta", "vega", "gamma"}
    rungs = "tbody .track + td"
    assert numbers(card(page, "Delta").locator(rungs)) == [each["value"] for each in greeks["delta"]["quotes"]]
    assert numbers(card(page, "Vega").locator("td[title]")) == [each["value"] for each in greeks["vega"]["hedges"]]
    expect(card(page, "Delta").locator("tbody th").last).to_contain_text("15Y")
    page.get_by_label("Delta of").select_option(label="<b>x</b>")
    own = results[0]["greeks"]["delta"]["quotes"]
    assert numbers(card(page, "Delta").locator(rungs)) == [each["value"] for each in own]
    chances = [100 * each for each in results[1]["exercise_probabilities"]]
    assert numbers(card(page, "Exercise: =callable").locator(rungs)) == chances
    expect(card(page, "Error band").get_by_role("img")).to_be_visible()

    per_notional = [results[0]["price"] / 1e7, results[1]["price"] / 5e6]
    assert numbers(column(page, "Prices", "Price (bp)")) == [1e4 * share for share in per_notional]
    assert csv_rows(saved(page, "CSV")) == csv_rows(export.prices_csv(answer, ["swaption", "bermudan_swaption"]))


def test_the_form_shows_every_example_and_changes_none(page, client):
    visit(page, "price-book")
    for name in client.get("/examples").json():
        if name.startswith(("price-", "calibrate-", "explain-", "exposure-", "paths-")):
            page.get_by_label("Example").select_option(name)
            expect(page.get_by_role("status")).to_contain_text("Ready")
            # As if each field were typed again just as it is shown.
            page.eval_on_selector_all(
                "#form [data-loc]", "all => all.forEach(e => e.dispatchEvent(new Event('input')))"
            )
            page.locator("#input-tabs [aria-controls=source]").dispatch_event("click")
            assert json.loads(page.locator("#json").input_value()) == client.get(f"/examples/{name}").json(), name


def test_errors_show_at_their_field_and_old_results_say_so(page, console_errors):
    visit(page, "price-swaption")
    press(page, "Price", "Priced")
    strike, vol = page.locator(".deal").get_by_label("Strike (%)"), page.get_by_label("2Y by atm, in bp")
    strike.fill("4,5")
    expect(page.locator("#prices")).to_have_class(re.compile("stale"))
    page.keyboard.press("Control+Enter")
    expect(strike).to_have_accessible_description(re.compile("“4,5” is not a number"))
    strike.fill("450bp")
    vol.fill("-5")
    page.keyboard.press("Control+Enter")
    expect(vol).to_have_accessible_description(re.compile("-0.0005"))
    expect(vol).to_be_focused()
    assert request_shown(page)["deals"][0]["strike"] == 0.045
    take_refusals(console_errors)


def test_a_paste_by_keyboard_is_asked_for_its_units(page, console_errors):
    visit(page, "price-swaption")
    page.get_by_role("button", name="Import caps").press("Enter")
    page.keyboard.insert_text("Maturity\t4\n5Y\t95")
    for key in ("Tab", "n", "Tab", "b", "Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_label("Strike units")).to_be_focused()
    expect(page.get_by_label("Strike units")).to_have_accessible_description(re.compile("row 1, column B: '4' has no"))
    for key in ("p", "Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect(page.get_by_role("button", name="Import caps")).to_be_focused()
    expected = {"maturities": ["5Y"], "strikes": [0.04], "vols": [[0.0095]], "vol_type": "normal"}
    assert request_shown(page)["market"]["caps"] == [expected]
    take_refusals(console_errors)


def test_a_key_is_asked_for_and_the_copied_curl_gives_the_same_price(page, console_errors):
    def gate(route):
        if route.request.headers.get("authorization") == "Bearer s3cret":
            return route.continue_()
        return route.fulfill(status=401, json={"detail": [{"loc": [], "msg": "No key.", "type": "unauthorized"}]})

    visit(page, "price-swaption")
    page.route("**/price", gate)
    page.get_by_label("Id", exact=True).fill("it's $(exit 1)")
    page.get_by_role("button", name="Price", exact=True).click()
    page.get_by_role("dialog").get_by_label("Key").fill("s3cret")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text("Priced")
    press(page, "Copy as curl", "Copied the request to /price")
    command = page.evaluate("navigator.clipboard.readText()")
    assert "$LMM_API_KEY" in command and "s3cret" not in command
    by_curl = json.loads(subprocess.check_output(["sh", "-c", command], env=os.environ | {"no_proxy": "*"}))
    assert by_curl["results"] == saved_answer(page)["results"]
    take_refusals(console_errors)


def test_the_band_follows_a_stream_and_stopping_leaves_no_price(page):
    visit(page, "price-swaption")
    page.evaluate(
        """() => { window.fetch = async (path, { signal }) => new Response(
            new ReadableStream({ start(stream) {
                window.send = (text) => stream.enqueue(new TextEncoder().encode(text));
                signal.onabort = () => stream.error(signal.reason);
            } }),
            { headers: { "Content-Type": "text/event-stream" } }); }"""
    )
    page.get_by_role("button", name="Price", exact=True).click()
    for done, error in ((1024, 80), (4096, 20)):
        progress = {"paths_done": done, "paths": 8192, "price": 1500, "std_error": error}
        frame = f"event: progress\ndata: {json.dumps(progress)}\n\n"
        page.evaluate("parts => parts.forEach(send)", [frame[:30], frame[30:]])
        expect(page.locator("#prices .figure").first).to_have_text(f"1,500 ± {error}")
    corners = card(page, "Error band").locator(".band").get_attribute("points").split()
    low_first, low_last, high_last, high_first = (float(corner.split(",")[1]) for corner in corners)
    assert low_first - high_first == pytest.approx(4 * (low_last - high_last), rel=0.02)
    press(page, "Stop", "Stopped")
    expect(page.locator("#prices .figure")).to_have_count(0)


def test_a_run_too_quick_to_report_gets_its_band_from_runs_on_fewer_paths(page):
    def answer_at_once(route):
        answer = route.fetch(headers=route.request.headers | {"accept": "application/json"}).json()
        route.fulfill(json=answer | {"run": answer["run"] | {"seconds": 0.01}})

    visit(page, "price-swaption")
    page.route("**/price", answer_at_once)
    page.get_by_role("textbox", name="Paths").fill("8192")
    press(page, "Price", "Priced")
    expect(card(page, "Error band").locator(".dot")).to_have_count(3)  # at 512, 2,048 and 8,192 paths


def test_edits_outlast_a_reload_until_they_are_reset(page):
    visit(page, "price-swaption")
    original = request_shown(page)
    page.locator(".deal").get_by_label("Strike (%)").fill("atm+25bp")
    reload(page)
    assert request_shown(page)["deals"] == [original["deals"][0] | {"strike": "atm+25bp"}]
    page.get_by_role("tab", name="JSON").click()
    page.locator("#json").fill('{"half": ')
    reload(page)
    expect(page.locator("#json")).to_have_value('{"half": ')
    press(page, "Reset", re.compile("Ready. The examples"))
    assert request_shown(page) == original


def test_rows_columns_and_strikes_can_be_added_and_removed(page):
    visit(page, "calibrate-cube")
    curve, vols = (page.locator(".part", has=page.get_by_role("heading", name=name)) for name in ("Curve", "Swaption"))

    def type_across(*texts):
        for text in texts:
            page.keyboard.type(text)
            page.keyboard.press("Tab")

    curve.get_by_role("button", name="Add a row").click()
    type_across("10Y", "4")
    curve.get_by_role("button", name="Remove row 2").click()
    vols.get_by_role("button", name="Add a row").click()
    type_across("4Y", "70", "71")
    vols.get_by_role("button", name="Remove row 1").click()
    vols.get_by_role("button", name="Remove column 1").click()
    vols.get_by_role("button", name="Add a column").click()
    type_across("3Y")
    vols.get_by_role("button", name="Remove this offset").click()
    vols.get_by_role("button", name="Add an offset").click()
    type_across("200")
    market = request_shown(page)["market"]
    assert (market["curve"]["times"], market["curve"]["rates"]) == (["1Y", "10Y"], [0.03, 0.04])
    assert market["swaptions"] == [
        {
            "expiries": ["3Y", "4Y"],
            "tenors": ["5Y", "3Y"],
            "offsets": [-0.015, 0.015, 0.02],
            "vol_type": "normal",
            "vols": [[[0.0079, 0.0089, None], [None] * 3], [[None] * 3] * 2],
        }
    ]

    page.get_by_label("Example").select_option("price-sofr-swaption.json")
    expect(page.get_by_role("status")).to_contain_text("Ready")
    curve.get_by_role("button", name="Remove row 1", exact=True).click()
    curve.get_by_role("button", name="Add a row").click()
    type_across("15Y", "4.1")
    quotes = request_shown(page)["market"]["curve"]["quotes"]
    assert (quotes[0]["tenor"], quotes[-1]) == ("2Y", {"type": "swap", "tenor": "15Y", "rate": 0.041})


def test_files_are_uploaded_and_fpml_asks_for_its_party(page):
    visit(page, "price-sofr-swaption")
    upload(page, "fixings", "rates.csv", (SHEETS / "published-rates.csv").read_bytes())
    expect(page.locator("#notes")).to_contain_text("SOFR")
    dialog = upload(page, "deals", "trade.xml", (SHEETS.parent / "fpml/callable-swap.xml").read_bytes())
    dialog.get_by_label("Party").select_option("bank")
    dialog.get_by_label("Keep the deals").check()
    dialog.get_by_role("button", name="Use these").click()
    expect(page.locator("#notes")).to_contain_text("The market needs EUR-EURIBOR-6M")
    request = request_shown(page)
    assert [deal["type"] for deal in request["deals"]] == ["swaption", "legs"]
    assert request["market"]["fixings"]

    page.locator("#request-file").set_input_files(SHEETS.parent / "paths-scenarios.json")
    expect(page.get_by_label("Task")).to_have_value("paths")
    assert request_shown(page) == json.loads((SHEETS.parent / "paths-scenarios.json").read_text())


def test_a_bond_is_built_in_the_form_and_shows_its_clean_price_and_oas(page):
    visit(page, "price-sofr-swaption")
    page.get_by_role("button", name="Remove this deal").click()
    page.get_by_label("Type of the deal to add").select_option("bond")
    page.get_by_role("button", name="Add the deal").click()
    bond = page.locator(".deal")
    for label, text in {"Notional": "1m", "Start": "2025-12-16", "End": "2029-12-16", "Coupon": "4%"}.items():
        bond.get_by_label(label, exact=True).fill(text)
    bond.get_by_label("More fields").select_option("market_price")
    page.keyboard.type("0.99")
    bond.get_by_label("More fields").select_option("calls")
    page.keyboard.press("Enter")
    page.keyboard.type("2027-12-16")
    page.get_by_role("textbox", name="Paths").fill("512")
    press(page, "Price", "Priced")
    [result] = saved_answer(page)["results"]
    assert result["exercise_times"] == ["2027-12-16"]
    assert numbers(column(page, "Prices", "Clean price")) == [result["clean_price"]]
    expect(column(page, "Prices", "OAS")).to_have_text(f"{result['oas'] * 1e4:.1f} bp")


def test_a_cubes_smiles_are_drawn_against_its_quotes(page):
    visit(page, "calibrate-cube")
    press(page, "Calibrate", "Calibrated")
    page.get_by_label("Expiry of the smiles").select_option("3Y")
    smile = page.get_by_role("img", name="The smile of the 3Y into 5Y swaption")
    dots = smile.locator(".dot title").all_text_contents()
    assert [float(dot.split(": ")[1]) for dot in dots] == [79, 81, 89]
    answer = saved_answer(page)
    assert csv_rows(saved(page, "CSV")) == csv_rows(export.calibration_csv(answer))


def test_one_book_goes_from_exposure_to_paths_and_back(page):
    visit(page, "exposure-netting-set")
    page.get_by_role("textbox", name="Paths").fill("512")
    original = request_shown(page)
    press(page, "Run", "Simulated")
    answer = saved_answer(page)
    assert numbers(column(page, "Exposure by date", "PFE 99%")) == [at["pfe"][1]["value"] for at in answer["profile"]]
    expect(card(page, "Profile").locator(".line")).to_have_count(4)
    assert csv_rows(saved(page, "CSV")) == csv_rows(export.profile_csv(answer))

    page.get_by_label("Task").select_option("paths")
    press(page, "Run", "Simulated")
    rates = saved_answer(page)["zero_rates"]["1Y"]
    assert [row["zero_rate_1Y"] for row in csv_rows(saved(page, "CSV"))] == [rate for path in rates for rate in path]
    outer, inner = (band.bounding_box() for band in card(page, "1Y zero rate").locator(".band").all())
    assert outer["height"] / inner["height"] == pytest.approx(1.645 / 0.674, rel=0.15)  # the model is Gaussian

    page.get_by_label("Task").select_option("exposure")
    assert request_shown(page) == original
    expect(card(page, "Profile")).to_be_visible()
    expect(page.locator("#exposure")).not_to_have_class(re.compile("stale"))


def test_on_a_phone_pricing_brings_the_results_into_view_and_then_the_model(page):
    page.set_viewport_size({"width": 390, "height": 800})
    visit(page, "price-swaption")
    press(page, "Price", "Priced")
    expect(page.locator("#prices .figure").first).to_be_in_viewport()
    page.get_by_role("tab", name="Model").click()
    expect(page.get_by_role("status")).to_have_text("Calibrated")
    expect(card(page, "Curve").get_by_role("img")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.get_by_role("button", name="Request").click()
    expect(page.get_by_role("heading", name="Deals")).to_be_in_viewport()


def test_the_docs_list_every_route_and_can_try_one(page, client):
    described = client.get("/openapi.json").json()
    page.goto("/docs")
    expect(page.locator(".opblock")).to_have_count(sum(map(len, described["paths"].values())))
    page.locator("#operations-default-price .opblock-summary-control").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"std_error"')


def test_a_sabr_cubes_errors_are_laid_out_by_swaption_and_strike(page):
    visit(page, "calibrate-sabr")
    press(page, "Calibrate", "Calibrated")
    errors = card(page, "Fit errors: swaptions")
    assert errors.locator("thead th").all_inner_texts() == ["Swaption", *(f"Strike {k}" for k in range(1, 8))]
    quotes = saved_answer(page)["fit"]["swaptions"]["quotes"]
    assert numbers(errors.locator("td[title]")) == [quote["error"] * 1e4 for quote in quotes]
