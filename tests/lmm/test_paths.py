"""Paths in the command and in Python. Every route to them must give the same numbers."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import lmm as api
from lmm.inputs.keywords import build_request
from tests.lmm.stand_in import reply, replying
from tests.support.portfolios import CAP, document

REQUEST = {
    "model": document(),
    "dates": [1, 2],
    "bonds": ["1Y"],
    "zero_rates": ["6M"],
    "swap_rates": ["2Y"],
    "simulation": {"paths": 256},
}


@pytest.fixture(scope="module")
def paths():
    return api.paths(REQUEST)


def assert_same_paths(table, paths):
    pd.testing.assert_frame_equal(table, paths.to_frame().reset_index(), check_dtype=False, rtol=1e-14, atol=0)


def test_its_frames_and_plot(paths):
    frame = paths.to_frame()
    assert list(frame.columns) == ["deflator", "bond_1Y", "zero_rate_6M", "swap_rate_2Y"]
    assert frame.loc[(7, 2.0), "swap_rate_2Y"] == paths.swap_rates["2Y"][7][1]
    deflated_bond = (frame["deflator"] * frame["bond_1Y"]).xs(2.0, level="time").mean()
    assert paths.martingale_frame().query("time == 2 and tenor == '1Y'")["simulated"].item() == pytest.approx(
        deflated_bond
    )
    assert list(paths.swaption_frame()["model"]) == [row.model for row in paths.swaption_vols]
    _, swap_axes = paths.plot()
    assert list(swap_axes.lines[0].get_ydata()) == list(np.median(paths.swap_rates["2Y"], axis=0))
    assert len(repr(paths)) < 300


@pytest.mark.parametrize(("name", "read"), [("paths.csv", pd.read_csv), ("paths.parquet", pd.read_parquet)])
def test_a_file_holds_the_same_paths_from_this_process_or_a_service(lmm, paths, service_url, name, read):
    shown = lmm("paths", "-", "--output", name, send=REQUEST).stdout
    assert "The martingale test passed" in shown
    assert_same_paths(read(name), paths)
    reports = api.Client(service_url).paths(REQUEST, output=f"remote-{name}")
    assert_same_paths(read(f"remote-{name}"), paths)
    assert reports.martingale_test == paths.martingale_test
    with pytest.raises(ValueError, match="the reports alone"):
        reports.to_frame()


def test_the_command_writes_csv_or_json_and_passes_over_deals(lmm, paths):
    request = REQUEST | {"deals": [CAP], "greeks": ["delta"]}
    assert_same_paths(pd.read_csv(io.StringIO(lmm("paths", "-", "--csv", send=request).stdout)), paths)
    assert json.loads(lmm("paths", "-", "--json", send=request).stdout)["bonds"] == paths.to_dict()["bonds"]


def test_a_failure_leaves_the_earlier_file(lmm, paths, tmp_path):
    (tmp_path / "paths.csv").write_text("earlier")
    refused = lmm("paths", "-", "-o", "paths.csv", send=REQUEST | {"bonds": ["50Y"]})
    cut_short = reply(200, "path,time\n0,", Content_Type="text/csv", Content_Length="1000")
    with replying(reply(200, paths.to_dict()), cut_short) as (url, _):
        dropped = lmm("paths", "-", "-o", "paths.csv", "--url", url, send=REQUEST)
    assert (refused.exit_code, dropped.exit_code, "hung up" in dropped.stderr) == (3, 4, True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("paths.csv", "earlier")]
    assert "End it with .csv or .parquet" in lmm("paths", "-", "-o", "paths.xlsx", send=REQUEST).stderr
    assert "gone/paths.csv" in lmm("paths", "-", "-o", "gone/paths.csv", send=REQUEST).stderr


def test_the_keyword_swaptions_is_the_markets_quotes_or_the_reports_grid():
    axes = {"expiries": ["1Y"], "tenors": ["2Y"]}
    quotes = axes | {"vols": [[0.01]], "vol_type": "normal"}
    assert build_request("paths", None, {"swaptions": axes}).body == {"swaptions": axes}
    assert build_request("paths", None, {"swaptions": quotes}).body == {"market": {"swaptions": [quotes]}}


def test_matched_paths_show_their_means_from_before(lmm, paths):
    matched = api.paths(REQUEST, match_curve=True)
    frame = matched.martingale_frame()
    assert list(frame["simulated"]) == pytest.approx(list(frame["market"]), rel=1e-9)
    assert list(frame["unmatched"]) == pytest.approx(list(paths.martingale_frame()["simulated"]))
    deflator = frame[frame["tenor"].isna()]
    drawn = matched.plot()[-1].lines[0].get_ydata()
    assert list(drawn) == pytest.approx(list(100 * (deflator["unmatched"] / deflator["market"] - 1)))
    shown = lmm("paths", "-", send=REQUEST | {"match_curve": True}).stdout
    assert all(text in shown for text in ("passed after rescaling", "unmatched"))
