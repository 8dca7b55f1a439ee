"""Value at risk in Python and in the command. Each form must show the numbers of the service's answer."""

import io

import pandas as pd
import pytest

import lmm as api
from tests.support.spreadsheets import SHEETS

MARKET = {"valuation_date": "2025-02-10", "index": "USD-SOFR", "curve": {"file": str(SHEETS / "curve.csv")}}
SWAP = {"type": "swap", "side": "payer", "tenor": "5Y", "fixed_rate": 0.04, "notional": 1e7}
REQUEST = {
    "market": MARKET,
    "deals": [SWAP | {"id": "long"}, SWAP | {"tenor": "2Y", "notional": -4e6}],
    "history": {"file": str(SHEETS / "curve-history.csv"), "days": 2, "last": 100},
    "value_at_risk": [0.9, 0.925],
    "ladders": "steepener",
}


@pytest.fixture(scope="module")
def prices():
    return api.price(REQUEST)


def test_its_frames_plot_and_summary(prices):
    losses = -prices.pnl()["value"][:100]
    assert prices.risk().loc[0.9, "var"] == losses.nlargest(10).iloc[-1]
    assert prices.risk(by_deal=True)["shortfall_92.5"].sum() == pytest.approx(losses.nlargest(8).mean())
    ladder, histogram = prices.plot()
    assert [bar.get_height() for bar in ladder.patches] == list(prices.pnl()["value"][100:])
    assert sum(bar.get_height() for bar in histogram.patches) == 100
    assert histogram.lines[0].get_xdata()[0] == -prices.value_at_risk[0].var.value
    assert f"At 90%, the value at risk is {losses.nlargest(10).iloc[-1]:,.2f}" in repr(prices)


def test_a_history_may_be_a_frame_or_go_to_a_service(prices, service_url):
    frame = pd.read_csv(SHEETS / "curve-history.csv", index_col=0, parse_dates=True)
    history = {"curve": frame, "days": 2, "last": 100}
    assert api.Client(service_url).price(REQUEST, history=history).value_at_risk == prices.value_at_risk


def test_a_table_alone_is_of_swaptions_if_its_labels_are():
    columns = pd.MultiIndex.from_tuples([("1Y", "5Y")])
    frame = pd.DataFrame([[0.01], [0.011]], pd.to_datetime(["2025-02-06", "2025-02-07"]), columns)
    with pytest.raises(api.RequestError, match=r"the history table \(history.swaptions\): There are no swaptions"):
        api.price(REQUEST, history=frame)


def test_the_command_shows_it_and_writes_it_with_or_without_each_deal_s_scenarios(prices, lmm):
    request = REQUEST | {"scenarios_for": "total"}
    shown = lmm("price", "-", send=request).stdout
    worst_day = prices.pnl()["value"][:100].idxmin()
    assert all(text in shown for text in ("Losses in 100 scenarios", worst_day, "steepener +25 bp"))
    sheet = pd.read_csv(io.StringIO(lmm("price", "-", "--csv", send=request).stdout))
    assert sheet["var_90"].iloc[-1] == pytest.approx(prices.risk().loc[0.9, "var"])
    assert list(sheet["shortfall_90"][:2]) == pytest.approx(list(prices.risk(by_deal=True)["shortfall_90"]))
    with pytest.raises(ValueError, match="Only the total"):
        api.price(request).pnl(by_deal=True)
