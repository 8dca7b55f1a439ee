"""A desk's daily jobs on the page, in real Chromium: each is set up in the form, and read off the screen."""

import math
import os
from datetime import date, timedelta
from pathlib import Path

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
    take_refusals,
    upload,
    visit,
)

pytestmark = pytest.mark.slow

RUNGS = "tbody .track + td"


def headline(page, name):
    """The number in one of the figures at the top of the results."""
    figure = page.locator(".figures:visible > div", has=page.get_by_text(name, exact=True)).locator("dd")
    text = figure.inner_text().split()[0].replace("\u2212", "-").replace(",", "")
    return pytest.approx(float(text), abs=0.5001 * 10 ** -len(text.partition(".")[2]))


def values(*entries):
    return [entry["value"] for entry in entries]


def add_field(holder, name):
    holder.get_by_label("More fields").last.select_option(name)


@pytest.fixture(autouse=True)
def screenshot(page, request):
    page.set_viewport_size({"width": 1500, "height": 1500})
    yield
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{request.node.name}.png"))


def test_a_history_of_curves_gives_value_at_risk(page):
    visit(page, "price-hedge")
    page.get_by_role("combobox", name="Hedge").select_option("")
    page.get_by_role("textbox", name="Paths").fill("512")
    days = [date(2026, 1, 1) + timedelta(count) for count in range(41)]
    rows = [f"{day},{3.5 + math.sin(k) / 20:.3f}%,{3.7 + math.sin(k * k) / 20:.3f}%" for k, day in enumerate(days)]
    upload(page, "history of curve", "history.csv", "\n".join(["Date,1Y,10Y", *rows]).encode())
    expect(page.get_by_text("Curve: 41 days, from 2026-01-01 to 2026-02-10")).to_be_visible()
    page.get_by_role("textbox", name="Value at risk").fill("0.95 | 0.9")
    page.get_by_role("checkbox", name="Steepener").check()
    press(page, "Price", "Priced")

    answer = saved_answer(page)
    high, low = answer["value_at_risk"]
    assert [high["var"]["value"], low["expected_shortfall"]["value"]] == [
        headline(page, "VaR 95%"),
        headline(page, "Shortfall 90%"),
    ]
    profits = values(*(scenario["total"] for scenario in answer["scenarios"]))
    assert numbers(card(page, "Scenarios").locator(RUNGS)) == profits[:40]
    assert numbers(card(page, "Ladders").locator(RUNGS)) == profits[40:]
    page.get_by_label("Level of the shortfall").select_option(label="90%")
    losses = [-profit for profit in sorted(profits[:40])[:4]]
    parts = sorted(values(*low["results"]), key=abs, reverse=True)
    assert numbers(card(page, "Expected shortfall").locator(RUNGS)) == [*parts, *losses]
    assert csv_rows(saved(page, "CSV")) == csv_rows(export.prices_csv(answer, ["swap", "bermudan_swaption"]))

    page.get_by_role("button", name="Clear the history of curve").click()
    assert request_shown(page).keys() == {"market", "deals", "simulation", "ladders"}


def test_scenarios_for_the_total_alone_can_be_shown_and_saved(page):
    visit(page, "price-scenarios")
    page.get_by_role("textbox", name="Paths").fill("512")
    add_field(page.locator(".part", has=page.get_by_role("heading", name="Scenarios")), "scenarios_for")
    page.get_by_label("Scenarios for").select_option("total")
    press(page, "Price", "Priced")
    assert csv_rows(saved(page, "CSV")) == csv_rows(export.prices_csv(saved_answer(page), ["momentum_cap"]))


def test_hedge_trades_can_be_added_and_take_the_risk_away(page):
    visit(page, "price-hedge")
    page.get_by_role("textbox", name="Paths").fill("2048")
    page.get_by_role("checkbox", name="Delta", exact=True).check()
    page.get_by_role("checkbox", name="Vega").check()
    press(page, "Price", "Priced")
    before = saved_answer(page)
    assert before["total"]["greeks"]["vega"]["parallel"]["value"] == headline(page, "Vega")
    expect(card(page, "Vega")).to_contain_text("A rise in every quote changes the price by")
    assert numbers(column(page, "Hedge trades", "Notional")) == [deal["notional"] for deal in before["hedge"]["deals"]]

    page.get_by_role("button", name="Add to the deals").click()
    expect(page.get_by_role("button", name="Add to the deals")).to_be_disabled()
    assert request_shown(page)["deals"][2:] == before["hedge"]["deals"]
    press(page, "Price", "Priced")
    gross_before, gross_after = (
        sum(map(abs, values(*answer["total"]["greeks"]["delta"]["quotes"]))) for answer in (before, saved_answer(page))
    )
    assert gross_after < 0.1 * gross_before


def test_a_solved_coupon_is_shown_in_per_cent_with_the_bonds_yields_and_duration(page):
    visit(page, "price-solve")
    page.get_by_role("textbox", name="Paths").fill("1024")
    bond = page.locator(".deal").last
    bond.locator("summary").click()
    add_field(bond, "analytics")
    bond.get_by_label("Analytics").select_option("true")
    press(page, "Price", "Priced")
    results = saved_answer(page)["results"]
    assert numbers(column(page, "Solved", "Value")) == [100 * result["solved"]["value"] for result in results]
    assert numbers(column(page, "Bonds", "Yield to worst")) == [100 * results[1]["yield_to_worst"]]
    expect(column(page, "Bonds", "Effective duration")).to_contain_text(f"{results[1]['effective_duration']:.3f} ±")


def test_a_horizon_and_then_a_later_market_are_explained(page, console_errors):
    visit(page, "explain-horizon")
    press(page, "Run", "Explained")
    total = saved_answer(page)["total"]
    parts = values(total["carry"], total["roll_down"], total["steps"]["curves"], total["steps"]["volatility"])
    assert numbers(card(page, "By revaluation").locator(RUNGS)) == parts
    expect(card(page, "By the Greeks")).to_have_count(0)

    page.get_by_role("button", name="Copy the first market").click()
    later_date = page.get_by_label("Valuation date").last
    later_date.fill("2026-03-12")
    press(page, "Run", "No result")
    expect(later_date).to_have_attribute("aria-invalid", "true")
    take_refusals(console_errors)
    later_date.fill("2026-03-13")
    page.get_by_label("Rate (%) 4").last.fill("3.65")
    request = request_shown(page)
    assert [request[day]["curve"]["quotes"][3]["rate"] for day in ("market", "later_market")] == [0.036, 0.0365]
    press(page, "Run", "Explained")

    answer = saved_answer(page)
    assert answer["total"]["pnl"]["value"] == headline(page, "P&L")
    assert numbers(column(page, "By deal", "Curves")) == [
        each["steps"]["curves"]["value"] for each in answer["results"]
    ]
    page.get_by_label("By the Greeks, of").select_option(label="swap")
    swap = answer["results"][0]
    assert numbers(card(page, "By the Greeks").locator(RUNGS)) == values(
        *swap["predicted"].values(), swap["unexplained"]
    )
    assert csv_rows(saved(page, "CSV")) == csv_rows(export.explanation_csv(answer))


def test_each_netting_set_has_its_adjustments_and_its_profile(page):
    visit(page, "exposure-netting-set")
    page.get_by_role("textbox", name="Paths").fill("512")
    for deal, name in zip(page.locator(".deal").all(), ["<b>bank</b>", "<b>bank</b>", "fund"], strict=True):
        deal.locator("summary").click()
        add_field(deal, "netting_set")
        page.keyboard.type(name)
    page.get_by_role("combobox", name="Funding").select_option("(own)")
    page.get_by_label("Borrowing spread (bp)").fill("80")
    page.get_by_label("Lending spread (bp)").fill("20")
    assert request_shown(page)["funding"] == {"borrowing_spread": 0.008, "lending_spread": 0.002}
    press(page, "Run", "Simulated")

    answer = saved_answer(page)
    assert values(answer["cva"], answer["fva"]) == [headline(page, "CVA"), headline(page, "FVA")]
    assert column(page, "Netting sets", "Netting set").all_inner_texts() == ["<b>bank</b>", "fund"]
    page.get_by_label("Netting set to show").select_option(label="<b>bank</b>")
    profile = answer["netting_sets"][0]["profile"]
    assert numbers(column(page, "Exposure by date", "Discounted EPE")) == [
        at["discounted_epe"]["value"] for at in profile
    ]
    assert card(page, "Shares of the CVA").locator("tbody th").all_inner_texts() == ["payer", "hedge"]
    assert csv_rows(saved(page, "CSV")) == csv_rows(export.profile_csv(answer))


def test_matched_paths_show_what_they_were_before(page):
    visit(page, "paths-scenarios")
    page.get_by_label("Match curve").select_option("true")
    press(page, "Run", "Simulated")
    rows = saved_answer(page)["martingale_test"]["rows"]
    assert numbers(column(page, "Martingale test by date", "Paths")) == [row["market"] for row in rows]
    assert numbers(column(page, "Martingale test by date", "Before matching")) == [row["unmatched"] for row in rows]
    dots = page.get_by_role("img", name="The misses of the deflator").locator(".series-1 .dot title")
    misses = [1e4 * (row["unmatched"] / row["market"] - 1) for row in rows if "tenor" not in row]
    drawn = [float(text.split(": ")[1].replace("\u2212", "-")) for text in dots.all_text_contents()]
    assert drawn == pytest.approx(misses, abs=0.01)
