"""`lmm.implied`, in this process and on a service."""

import numpy as np
import pytest

import lmm as api

MARKET = {
    "index": "6M",
    "curve": 0.04,
    "caplets": {"starts": [1, 2, 3], "vols": [[0.2], [0.25], [0.22]], "vol_type": "lognormal"},
}
CAPLETS = {"starts": [1, 2, 3]}


@pytest.fixture
def fitted():
    return api.calibrate(market=MARKET)


def test_a_model_in_any_form_gives_back_its_quotes(fitted):
    fitted.to_json("model.json")
    for model in (fitted, fitted.model, fitted.model_id, "model.json"):
        frame = api.implied(model=model, caplets=CAPLETS, vol_type="lognormal").to_frame()
        assert list(frame.index) == [(1, "atm"), (2, "atm"), (3, "atm")]
        assert list(frame["vol"]) == pytest.approx([0.2, 0.25, 0.22])


def test_each_part_has_a_frame_whose_labels_go_with_its_cells(fitted):
    smiles = {"expiries": [1, 2], "tenors": "1Y", "offsets": ["-50bp", 0, "50bp"]}
    parts = {"smiles": smiles, "term_structure": {"at": 1}, "correlations": {"at": 1}}
    implied = api.implied(fitted, **parts, swaptions={"expiries": [1, 30], "tenors": [1]}, vol_type="normal")
    assert implied.to_frame("smiles")["vol"][2, "1Y", "-50bp"] == implied.smiles.vols[1][0][0]
    assert list(np.isnan(implied.to_frame("swaptions")["vol"])) == [False, True]
    assert list(implied.to_frame("term_structure")["vol"]) == implied.term_structure.vols
    assert implied.to_frame("correlations")["terminal"].unstack().to_numpy().tolist() == implied.correlations.terminal
    assert "smiles" in repr(implied)
    with pytest.raises(ValueError, match="Name one of the parts"):
        implied.to_frame()


def test_a_service_gives_the_same_answer_for_a_model_that_it_has_stored(service_url):
    client = api.Client(service_url)
    request = {"caplets": CAPLETS, "vol_type": "lognormal", "method": "monte_carlo", "paths": 1024}
    stored = client.calibrate(market=MARKET)
    answer = client.implied(model=stored, **request)
    assert answer == api.implied(model=stored, **request)
    assert answer.to_frame()["std_error"].min() > 0
    with pytest.raises(api.RequestError, match="No model has the id"):
        client.implied(model=api.calibrate(market=MARKET | {"curve": 0.0123}), **request)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"caplets": CAPLETS}, "Give one model"),
        ({"model": "0" * 64, "caplets": CAPLETS, "vol_type": "normal"}, "No model has the id"),
        ({"model": "0" * 64, "caplet": CAPLETS}, "Did you mean 'caplets'"),
        ({"model": "0" * 64, "correlations": {"at": 1}, "vol_type": "normal"}, "Leave it out"),
    ],
)
def test_a_wrong_request_is_told_its_cure(fields, message):
    with pytest.raises(api.RequestError, match=message):
        api.implied(**fields)
