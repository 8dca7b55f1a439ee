"""Exposure in the command and in Python. Each form must show the numbers of the service's answer."""

import io

import pandas as pd
import pytest

import lmm as api
from tests.support.portfolios import document

SWAP = {"type": "swap", "side": "payer", "start": 0, "end": 4, "fixed_rate": 0.04, "notional": 1e7}
REQUEST = {
    "model": document(),
    "deals": [SWAP | {"id": "long"}, SWAP | {"end": 2, "notional": -4e6}],
    "every": "1Y",
    "quantiles": [0.95, 0.975],
    "counterparty": {"recovery": 0.4, "hazard_rate": 0.02},
    "greeks": ["delta"],
    "simulation": {"paths": 512},
}


@pytest.fixture(scope="module")
def exposure():
    return api.exposure(REQUEST)


def test_it_is_the_services_answer(exposure, service_url):
    assert api.Client(service_url).exposure(REQUEST).to_dict() | {"run": None} == exposure.to_dict() | {"run": None}


def test_its_frames_and_plot(exposure):
    frame = exposure.to_frame()
    assert list(frame.index) == [point.time for point in exposure.profile]
    assert list(frame["pfe_97.5"]) == [point.pfe[1].value for point in exposure.profile]
    assert list(frame["discounted_ene.std_error"]) == [point.discounted_ene.std_error for point in exposure.profile]
    assert exposure.by_deal()["cva_share"].sum() == pytest.approx(exposure.cva.value)
    assert list(exposure.ladder("delta")["value"]) == [entry.value for entry in exposure.greeks.delta.forwards]
    [axes] = exposure.plot()
    assert list(axes.lines[1].get_ydata()) == list(-frame["discounted_ene"])
    assert f"CVA: {exposure.cva.value:,.2f}" in repr(exposure)


def test_the_command_writes_the_same_profile(lmm, exposure):
    written = lmm("exposure", "-", "--csv", send=REQUEST).stdout
    frame = pd.read_csv(io.StringIO(written), index_col="time")
    pd.testing.assert_frame_equal(frame, exposure.to_frame(), rtol=1e-12)
    shown = lmm("exposure", "-", send=REQUEST).stdout
    for text in ("PFE 97.5%", f"{frame['discounted_epe'].max():,.2f}", "Shares of the CVA", "Delta, for +1 bp"):
        assert text in shown


BLOTTER = pd.DataFrame([SWAP | {"Counterparty": "A"}, SWAP | {"Counterparty": "B", "side": "receiver"}])
FUNDING = {"borrowing_spread": 0.01, "lending_spread": 0.005}


@pytest.mark.parametrize("deals", [BLOTTER, [BLOTTER[:1], BLOTTER[1:]]], ids=["one table", "a table each"])
def test_opposite_deals_with_two_counterparties_are_not_netted(deals):
    found = api.exposure(REQUEST | {"greeks": []}, deals=deals, funding=FUNDING)
    sets = found.by_set()
    assert list(sets.index) == list(found.by_deal()["netting_set"]) == ["A", "B"]
    assert sets["cva"].min() > 1000
    assert [sets[name].sum() for name in ("cva", "fva")] == pytest.approx([found.cva.value, found.fva.value])
    assert sets.loc["B", "peak_pfe_95"] == found.to_frame("B")["pfe_95"].max()
    assert list(found.plot("B")[0].lines[0].get_ydata()) == list(found.to_frame("B")["discounted_epe"])
    assert "Exposure in 2 netting sets" in repr(found)
    with pytest.raises(ValueError, match="no netting set 'C'"):
        found.to_frame("C")


def test_the_command_shows_each_netting_set(lmm, tmp_path):
    BLOTTER[:1].to_csv(tmp_path / "deals.csv", index=False)
    request = REQUEST | {"greeks": [], "deals": {"file": "deals.csv", "units": "decimal"}, "funding": FUNDING}
    request["netting_sets"] = [{"id": "A", "collateral": {"posted_by": "us"}}]
    shown = lmm("exposure", "-", send=request).stdout
    assert all(text in shown for text in ("Netting sets", "FVA: ", "Effective EPE: "))
    assert set(pd.read_csv(io.StringIO(lmm("exposure", "-", "--csv", send=request).stdout))["netting_set"]) == {"A"}
