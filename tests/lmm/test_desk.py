"""Explaining, hedging and solving in Python and in the command. Each form must show the service's numbers."""

import io
import json

import pandas as pd
import pytest

import lmm as api
from tests.support.spreadsheets import SHEETS

VOLS = pd.DataFrame(0.01, ["1Y", "2Y"], ["1Y", "2Y"])
MARKET = {"valuation_date": "2025-02-10", "index": "USD-SOFR", "curve": {"file": str(SHEETS / "curve.csv")}}
SWAP = {
    "id": "swap",
    "type": "swap",
    "side": "payer",
    "start": "1M",
    "tenor": "4Y",
    "fixed_rate": 0.04,
    "notional": 1e7,
}
SWAPTION = {"type": "swaption", "side": "payer", "expiry": "1Y", "tenor": "2Y", "strike": 0.04, "notional": 1e7}


def test_an_explanation_reads_both_markets_tables_and_its_parts_add_up(service_url):
    later = MARKET | {"valuation_date": "2025-02-11", "swaptions": VOLS + 0.0002}
    arguments = {"market": MARKET | {"swaptions": VOLS}, "later_market": later, "deals": [SWAP, SWAPTION]}
    arguments |= {"vol_type": "normal", "method": "approximation"}
    explained = api.explain(**arguments)
    frame = explained.to_frame()
    for parts in (["carry", "roll_down", "curves", "volatility"], ["theta", "delta", "gamma", "vega", "unexplained"]):
        assert list(frame[parts].sum(axis=1)) == pytest.approx(list(frame["pnl"]))
    assert frame.loc["deals[1]", "volatility"] == explained.results[1].steps.volatility.value > 1000
    revalued, predicted = explained.plot()
    assert revalued.patches[-1].get_height() == predicted.patches[-1].get_height() == explained.total.pnl.value
    assert repr(explained).startswith("Profit and loss from 2025-02-10 to 2025-02-11, in USD")
    assert api.Client(service_url).explain(**arguments).total == explained.total


def test_the_command_explains_a_horizon(lmm):
    request = {"market": MARKET, "horizon": "2W", "deals": [SWAP]}
    total = json.loads(lmm("explain", "-", "--json", send=request).stdout)["total"]
    sheet = pd.read_csv(io.StringIO(lmm("explain", "-", "--csv", send=request).stdout), index_col="id")
    assert sheet.loc["total", "roll_down"] == pytest.approx(total["roll_down"]["value"])
    assert f"{total['pnl']['value']:,.2f}" in lmm("explain", "-", send=request).stdout
    assert len(api.explain(request).plot()) == 1


def test_hedge_trades_can_be_given_back_as_records_a_frame_or_the_command_s_sheet(lmm, tmp_path):
    grid = {"vol_type": "normal", "expiries": ["1Y", "2Y"], "tenors": ["1Y", "2Y"], "vols": VOLS.to_numpy().tolist()}
    request = {"market": MARKET | {"swaptions": grid}, "deals": [SWAP, SWAPTION], "method": "approximation"}
    prices = api.price(request, hedge=True, greeks="delta")
    (tmp_path / "hedge.csv").write_text(lmm("hedge", "-", "--csv", send=request).stdout)
    for trades in (prices.hedge.deals, [prices.hedge_trades()], [{"file": "hedge.csv", "units": "decimal"}]):
        hedged = api.price(request, deals=[SWAP, SWAPTION, *trades], greeks="delta")
        assert hedged.ladder("delta")["value"].abs().sum() < 0.01 * prices.ladder("delta")["value"].abs().sum()
    assert len(prices.plot()[-1].patches) == len(prices.hedge.deals)
    assert f"The hedge has {len(prices.hedge.deals)} trades" in repr(prices)
    assert "sell payer" in lmm("hedge", "-", send=request).stdout


def test_a_solved_term_is_in_the_frame_and_the_table(lmm):
    deals = pd.DataFrame([SWAP | {"solve.for": "fixed_rate", "solve.price": 0}])
    row = api.price(market=MARKET, deals=deals).to_frame().loc["swap"]
    assert row["solved.value"] == pytest.approx(row["par_rate"])
    request = {"market": MARKET, "deals": [api.Swap(**SWAP, solve={"for": "fixed_rate", "price": 0}).model_dump()]}
    assert f"{row['solved.value']:.8g}" in lmm("price", "-", send=request).stdout


def test_a_hedge_that_is_written_as_legs_is_shown_and_is_no_sheet(lmm):
    quotes = [{"type": "deposit", "tenor": "6M", "rate": 0.04}, {"type": "swap", "tenor": "5Y", "rate": 0.04}]
    deals = [{"type": "zero_bond", "maturity": "6M", "notional": 1e7}]
    request = {"market": MARKET | {"curve": {"type": "quotes", "quotes": quotes}}, "deals": deals}
    assert "deposit 6M   payer   4.0000%" in lmm("hedge", "-", send=request).stdout
    refused = lmm("hedge", "-", "--csv", send=request)
    assert (refused.exit_code, "Use --json" in refused.stderr) == (3, True)


def test_a_bond_s_analytics_are_in_the_frame_the_plot_and_the_table():
    bonds = pd.DataFrame([{"Tenor": "5Y", "Coupon": 0.04, "Price": 99.5, "Analytics": True}])
    prices = api.price(market=MARKET, deals={"data": bonds, "type": "bond"})
    row = prices.to_frame().iloc[0]
    [axes] = prices.plot()
    assert axes.patches[0].get_height() == row["effective_duration"] == pytest.approx(4.6, abs=0.1)
    assert f"{100 * row['yield_to_maturity']:.4f}%" in repr(prices)
