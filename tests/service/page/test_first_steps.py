"""What a newcomer meets on the page, in real Chromium: the first screen, imports, SABR cubes and currencies."""

import json

import pytest
from playwright.sync_api import expect

from lmm.cli import export
from tests.service.page.driving import (
    card,
    column,
    csv_rows,
    numbers,
    press,
    request_shown,
    saved,
    saved_answer,
    upload,
    visit,
)
from tests.support.server import ROOT

pytestmark = pytest.mark.slow


def paste_deals(page, text):
    page.get_by_role("button", name="Import deals").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("textbox", name="Cells").fill(text)
    return dialog


def test_the_first_screen_has_deals_and_prices_and_exposure_has_a_cva(page):
    page.set_viewport_size({"width": 1440, "height": 900})
    page.goto("/")
    expect(page.get_by_role("status")).to_have_text("Priced")
    expect(page.locator(".deal").last).to_be_in_viewport()
    expect(card(page, "Delta")).to_be_in_viewport()
    page.get_by_label("Task").select_option("exposure")
    page.get_by_role("textbox", name="Paths").fill("256")
    page.get_by_role("button", name="Show the exposure").click()
    expect(page.get_by_role("status")).to_have_text("Simulated")
    assert saved_answer(page)["cva"]["value"] > 0
    expect(page.locator("#exposure")).to_contain_text("sample counterparty")


def test_columns_are_picked_in_the_preview_and_two_counterparties_are_not_netted(page):
    visit(page, "price-swaption")
    dialog = paste_deals(page, "Type,Maturity,Betrag,Farbe,Counterparty\nZCB,2Y,5mm,<b>rot</b>,Bank A")
    expect(dialog.locator("th.faulty")).to_have_count(2)
    expect(dialog.get_by_role("cell", name="<b>rot</b>")).to_be_visible()
    dialog.get_by_label("Read column C as").select_option("notional")
    dialog.get_by_label("Read column D as").select_option(label="Leave out")
    expect(dialog.get_by_role("cell", name="5,000,000")).to_be_visible()
    dialog.get_by_role("button", name="Use these").click()
    for name in ("Fund B", "BANK  a"):
        dialog = paste_deals(page, f"Type,Maturity,Notional,Counterparty\nZCB,2Y,-1,{name}")
        dialog.get_by_label("Keep the deals").check()
        dialog.get_by_role("button", name="Use these").click()
        expect(dialog).to_have_count(0)
    deals = request_shown(page)["deals"]
    assert [(deal["notional"], deal["netting_set"]) for deal in deals] == [
        (5e6, "Bank A"),
        (-1, "Fund B"),
        (-1, "Bank A"),
    ]


def test_a_sabr_cube_is_edited_as_grids_and_jumps_in_basis_points(page):
    visit(page, "calibrate-sabr")
    page.get_by_label("At-the-money vols: 1Y by 5Y, in bp").fill("86")
    page.get_by_label("Rho: 3M by 2Y").fill("-0.3")
    page.get_by_role("button", name="Give one for each smile").click()
    page.keyboard.insert_text(".5")
    page.locator(".fold", has_text="Nu").last.get_by_role("button", name="Remove row 3").click()
    dynamics = page.get_by_role("group", name="Dynamics")
    dynamics.get_by_label("Type").select_option("jump_diffusion")
    dynamics.get_by_label("More fields").select_option("deviations")
    page.keyboard.type("50 | 40")
    request = request_shown(page)
    assert request["market"]["swaptions"] == [
        {"expiries": ["3M", "1Y"], "tenors": ["2Y", "5Y"], "vol_type": "normal"}
        | {"atm_vols": [[0.009, 0.0088], [0.0087, 0.0086]], "beta": [[0.5, 0], [0, 0]]}
        | {"rho": [[-0.3, -0.1], [0, 0.1]], "nu": [[0.8, 0.8], [0.55, 0.55]]}
    ]
    assert request["settings"]["dynamics"] == {"type": "jump_diffusion", "deviations": [0.005, 0.004]}


def test_several_currencies_are_edited_priced_and_fitted(page):
    visit(page, "price-currencies")
    page.get_by_label("Forward points (pips) 2").fill("200")
    tenor = page.get_by_label("FX vols (%): tenor 2")
    tenor.fill("1y")
    page.keyboard.press("Control+Enter")
    expect(tenor).to_have_accessible_description("This tenor is given twice.")
    tenor.fill("2y")
    page.get_by_label("Index of the currency to add").select_option("GBP-SONIA")
    page.get_by_role("button", name="Add the currency").click()
    page.keyboard.type("4")
    page.get_by_label("Spot", exact=True).last.fill("1.3")
    _, pound = request_shown(page)["market"]["other_currencies"]
    assert (pound["curve"]["quotes"][0]["rate"], pound["fx"]) == (0.04, {"pair": "GBPUSD", "spot": 1.3})
    page.get_by_role("button", name="Remove GBP", exact=True).click()
    upload(page, "history of EUR curve", "euro.csv", b"Date,1Y\n2026-01-05,2%\n2026-01-06,2.1%")
    clear = page.get_by_role("button", name="Clear the history of EUR curve")
    expect(clear).to_be_visible()
    days = {"2026-01-05": {"1Y": 0.02}, "2026-01-06": {"1Y": 0.021}}
    assert request_shown(page)["history"] == {"other_currencies": {"EUR": {"curve": days}}}
    clear.click()
    expected = json.loads((ROOT / "examples/price-currencies.json").read_text())
    fx = expected["market"]["other_currencies"][0]["fx"]
    fx |= {"forward_points": {"3M": 48.5, "1Y": 200}, "vols": {"1Y": 0.075, "2Y": 0.08, "5Y": 0.085}}
    assert request_shown(page) == expected

    page.get_by_role("checkbox", name="Delta", exact=True).check()
    page.get_by_role("checkbox", name="Vega").check()
    press(page, "Price", "Priced")
    greeks = saved_answer(page)["total"]["greeks"]
    assert card(page, "Delta").locator("h3").all_inner_texts() == ["USD", "EUR"]
    for name, entries in {"Delta": greeks["delta"]["quotes"], "FX vega": greeks["vega"]["fx"]}.items():
        assert numbers(card(page, name).locator("tbody .track + td")) == [entry["value"] for entry in entries]
    assert column(page, "Prices", "FX forward").all_inner_texts()[:2] == ["", "1.17000"]
    expect(card(page, "Prices")).not_to_contain_text("Price (bp)")  # of euros, a price in dollars is no share
    press(page, "Calibrate", "Calibrated")
    answer = saved_answer(page)
    quotes = answer["fit"]["other_currencies"]["EUR"]["swaptions"]["quotes"]
    assert numbers(card(page, "Fit errors: EUR swaptions").locator("td[title]")) == [1e4 * q["error"] for q in quotes]
    assert csv_rows(saved(page, "CSV")) == csv_rows(export.calibration_csv(answer))
