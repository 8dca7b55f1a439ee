"""Exported paths in several currencies."""

import io

import numpy as np
import pandas as pd
import pytest

import engine
import lmm
from schemas.base import InputError
from schemas.paths import PathsRequest
from tests.support.currencies import dated_market, dated_model, results, swaptions, two_currencies

TENORS = {"bonds": ["2Y"], "zero_rates": ["1Y"], "swap_rates": ["2Y"]}


def request(**fields):
    return PathsRequest.model_validate(TENORS | {"model": dated_model(), "dates": ["1Y", "3Y"]} | fields)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_paths_price_an_fx_option_and_a_foreign_bond(backend):
    model = two_currencies()
    found = engine.paths(request(model=model, dates=[3], simulation={"paths": 8192, "backend": backend}))
    euro = found.other_currencies["EUR"]
    deflator, rate, bond = (np.array(table)[:, 0] for table in (found.deflator, euro.exchange_rate, euro.bonds["2Y"]))
    option = {"type": "fx_option", "pair": "EURUSD", "option": "call", "notional": 1, "strike": 1.2, "expiry": 3}
    [call] = results([option], model=model)
    for values, expected in (
        (deflator * np.maximum(rate - 1.2, 0), call.price),
        (deflator * rate * bond, 1.1 * np.exp(-0.1)),
    ):
        means = values.reshape(-1, 32).mean(axis=0)
        assert means.mean() == pytest.approx(expected, abs=4 * means.std() / 31**0.5)


def test_both_reports_cover_each_currency():
    market = dated_market(each=swaptions)
    settings = {"dynamics": {"type": "gaussian"}, "factors": 1}
    found = engine.paths(request(model=None, market=market, settings=settings, dates=None, simulation={"paths": 4096}))
    test = found.martingale_test
    assert test.passed
    assert {row.currency for row in test.rows} == {vol.currency for vol in found.swaption_vols} == {None, "EUR", "JPY"}
    yen = next(row for row in test.rows if row.currency == "JPY")
    assert yen.market == pytest.approx(1 / 148, rel=0.02)
    for vol in found.swaption_vols:
        assert vol.simulated == pytest.approx(vol.model, abs=4 * vol.std_error + 0.002 * vol.model)


def test_matching_gives_back_the_converted_bonds():
    found = engine.paths(request(match_curve=True, simulation={"paths": 64}))
    yen = found.other_currencies["JPY"]
    means = (np.array(found.deflator) * yen.exchange_rate * yen.bonds["2Y"]).mean(axis=0)
    rows = [row for row in found.martingale_test.rows if (row.currency, row.tenor) == ("JPY", "2Y")]
    assert means == pytest.approx([row.market for row in rows], rel=1e-12)
    assert all(abs(row.unmatched / row.market - 1) > 1e-6 for row in rows)


def test_a_table_has_the_documents_numbers():
    fields = TENORS | {"model": dated_model(), "dates": ["1Y", "3Y"], "simulation": {"paths": 64}}
    text = io.BytesIO()
    engine.write_paths(PathsRequest.model_validate(fields), text.write, "csv")
    table = pd.read_csv(io.BytesIO(text.getvalue())).drop(columns=["path", "time", "date"])
    frame = lmm.paths(fields).to_frame().drop(columns="date")
    assert {"EUR_exchange_rate", "JPY_swap_rate_2Y"} < set(table)
    assert list(frame) == list(table)
    np.testing.assert_allclose(frame, table, rtol=1e-12)


@pytest.mark.parametrize(
    ("fields", "loc"),
    [
        ({"simulation": {"measure": "terminal"}}, ("simulation", "measure")),
        ({"model": two_currencies(correlations=None)}, ("model", "currency_correlations")),
        ({"model": two_currencies(euro={"horizon": 4}, fx={"vols": {"1Y": 0.08}})}, ("dates", 1)),
    ],
)
def test_what_cannot_be_simulated_is_refused(fields, loc):
    with pytest.raises(InputError) as caught:
        engine.paths(request(**fields))
    assert caught.value.loc == loc
