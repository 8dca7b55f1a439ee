"""Several currencies in Python and in the command's tables."""

import json

import pandas as pd
import pytest

import lmm
from lmm.cli import export, tables
from lmm.inputs.keywords import build_request
from tests.support.server import ROOT

EXAMPLE = json.loads((ROOT / "examples/price-currencies.json").read_text())
MARKET = EXAMPLE["market"]
[EURO] = MARKET["other_currencies"]


@pytest.fixture(scope="module")
def calibration():
    return lmm.calibrate(market=MARKET)


def test_each_currency_may_come_from_files_and_frames(tmp_path, calibration):
    (tmp_path / "euro.csv").write_text("Tenor,Swap rate\n1Y,2%\n3Y,2.2%\n7Y,2.5%")
    names = ["USD", "EUR", "EUR/USD"]
    euro = {
        "index": "ester",
        "curve": tmp_path / "euro.csv",
        "swaptions": pd.DataFrame(EURO["swaptions"][0]["vols"], index=["1Y", "3Y"], columns=["1Y", "3Y"]),
        "fx": EURO["fx"] | {name: pd.Series(EURO["fx"][name]) for name in ("forward_points", "vols")},
    }
    correlations = pd.DataFrame([[1, 0.6, -0.2], [0.6, 1, 0.2], [-0.2, 0.2, 1]], index=names, columns=names)
    again = lmm.calibrate(market=MARKET, other_currencies=euro, currency_correlations=correlations, vol_type="normal")
    assert again.model_id == calibration.model_id


def test_a_matrix_of_correlations_must_be_symmetric():
    lopsided = pd.DataFrame([[1, 0.6], [0.5, 1]], index=["USD", "EUR"], columns=["USD", "EUR"])
    with pytest.raises(lmm.RequestError, match=r"USD with EUR is 0\.6, and 0\.5"):
        lmm.calibrate(market=MARKET, currency_correlations=lopsided)


def test_a_history_of_spot_rates_may_be_a_frame():
    spots = pd.DataFrame({"EURUSD": [1.1, 1.2], "USDJPY": [150, None]}, pd.to_datetime(["2026-01-05", "2026-01-06"]))
    history = build_request("price", None, {"history": {"fx": spots}}).body["history"]
    assert history == {"fx": {"2026-01-05": {"EURUSD": 1.1, "USDJPY": 150}, "2026-01-06": {"EURUSD": 1.2}}}


def test_a_list_whose_header_names_a_currency_is_priced_in_it(tmp_path):
    (tmp_path / "deals.csv").write_text("Type,Maturity,Notional (EUR)\nZCB,1Y,100")
    request = build_request("price", None, {"market": MARKET, "deals": tmp_path / "deals.csv"})
    assert request.body["deals"] == [{"currency": "EUR", "type": "zero_bond", "maturity": "1Y", "notional": 100}]


def test_the_fit_has_each_currencys_quotes(calibration):
    vols = calibration.to_frame("swaptions").groupby("currency")["market"].agg(list)
    assert vols.to_dict() == {"USD": [0.0086, 0.00875, 0.009, 0.00882], "EUR": [0.006, 0.0064, 0.0069, 0.0068]}
    assert "EUR swaptions, in bp: 4 quotes" in str(calibration)
    assert export.calibration_csv(calibration.to_dict()).count('"EUR"') == 7


def test_the_table_shows_exchange_rates_as_they_are_quoted(calibration, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "250")
    deals = [*EXAMPLE["deals"], lmm.FxForward(pair="eur/usd", side="buy", strike="atm", at="1Y")]
    prices = lmm.price(model=calibration, deals=deals, cash_flows=True)
    tables.show_prices(prices.to_dict(), list(prices.to_frame()["type"]))
    rows = {line.split()[0]: line.split() for line in reversed(capsys.readouterr().out.splitlines()) if line.strip()}
    assert "1.16870" in rows["forward"]  # spot and a year's points
    assert "7.50%" in rows["call"]
    assert rows["deals[4]"].count("1.16870") == 2
    assert f"{prices.results[3].par_spread * 1e4:.2f}" in rows["basis"]
    assert "currency" in rows["leg"]


def test_a_ladder_says_whose_each_quote_is(capsys):
    prices = lmm.price(market=MARKET, deals=EXAMPLE["deals"][1], greeks=["delta", "vega"])
    quotes = prices.ladder("delta")
    assert quotes.index.names == ["currency", "quote"]
    assert list(quotes.loc["USD"].index) == ["USD swap 1Y", "USD swap 3Y", "USD swap 7Y"]
    # Five million euros were sold, a year forward: 1% on spot costs about 1% of their value.
    spot_delta = prices.hedges().loc[("delta", "EUR", "EURUSD spot"), "value"]
    assert spot_delta == pytest.approx(-0.01 * 5e6 * 1.15 / (1 + 0.036 * 367 / 360), rel=1e-3)
    tables.show_prices(prices.to_dict(), ["fx_forward"])
    assert "EURUSD spot" in capsys.readouterr().out
