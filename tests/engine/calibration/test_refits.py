"""The quick model of a moved market, against a separate calibration of that market."""

import copy
import pickle

import numpy as np
import pytest

from engine.calibration.moves import refits
from engine.calibration.moves.refits import MovedFits
from engine.calibration.quotes.swaps import SwapBatch
from engine.formulas.underlyings import Underlyings, grid_swap
from engine.market.quotes import quoted_swap
from tests.support.cubes import cube_market
from tests.support.markets import calibrated

AXES = {"expiries": [0.5, 1, 2, 4], "tenors": [1, 2, 5], "vol_type": "normal"}
VOLS = 0.009 + 0.002 * np.exp(-np.add.outer(AXES["expiries"], np.array(AXES["tenors"]) / 2) / 2)
CURVE = {"type": "flat", "rate": 0.04}
MATRIX = {"index": {"tenor": "6M"}, "curve": CURVE, "swaptions": [AXES | {"vols": VOLS.tolist()}]}
CAPLETS = {"starts": [0.5, 1, 2, 3], "strikes": [0.04], "vol_type": "normal", "vols": [[0.01]] * 4}
CAPS = {"maturities": [1, 3, 6], "strikes": [0.04], "vol_type": "normal", "vols": [[0.009], [0.011], [0.01]]}
CUBE = cube_market(expiries=[0.5, 2], tenors=[2], offsets=[-0.01, -0.005, 0, 0.005, 0.01]) | {"curve": CURVE}
CORRELATED = MATRIX | {"swap_correlations": [{"expiry": 1, "tenors": [1, 5], "value": 0.9}]}
CASES = {
    "gaussian": (MATRIX, {}),
    "lognormal": (MATRIX, {"dynamics": {"type": "lognormal"}}),
    "abcd": (MATRIX, {"volatility": "abcd"}),
    "cev": (MATRIX, {"dynamics": {"type": "cev", "beta": 0.5}}),
    "correlation": (CORRELATED, {}),
    "exact": ({"index": {"tenor": "6M"}, "curve": CURVE, "caplets": [CAPLETS]}, {}),
    "caps": ({"index": {"tenor": "3M"}, "curve": CURVE, "caps": [CAPS]}, {"dynamics": {"type": "lognormal"}}),
    "shift": (CUBE, {"fit_shift": True}),
    "stochastic_vol": (CUBE, {"dynamics": {"type": "stochastic_vol"}}),
    "local_vol": (CUBE, {"dynamics": {"type": "local_vol"}}),
}
SLOW = {"shift", "stochastic_vol", "local_vol"}


def moved(market, rate_move, vol_scale):
    market = copy.deepcopy(market)
    market["curve"]["rate"] += rate_move
    [grid] = market.get("swaptions") or market.get("caps") or market["caplets"]
    vols = np.array(grid["vols"])
    grid["vols"] = (vols * vol_scale ** np.linspace(1.2, 0.8, vols.size).reshape(vols.shape)).tolist()
    return market


def option_prices(today, model):
    """Those of today's quoted options, with their strikes held."""
    instruments = today.solution.targets.instruments
    there = instruments.moved(model, instruments.formulas.market_vols)
    return there.prices(there.option_values(model))


@pytest.mark.parametrize(("rate_move", "vol_scale"), [(0.001, 1.03), (-0.015, 0.6)])
@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES])
def test_a_moved_fit_changes_prices_as_a_separate_calibration_does(name, rate_move, vol_scale):
    market, settings = CASES[name]
    today, separate = calibrated(market, **settings), calibrated(moved(market, rate_move, vol_scale), **settings)
    fits = pickle.loads(pickle.dumps(MovedFits(today.problem, today.solution)))
    curves = separate.solution.model.curves
    fit = fits.fit(curves, np.array([quote.vol for quote in separate.problem.quotes]))
    model = fits.model(pickle.loads(pickle.dumps(fit)), curves)
    before = option_prices(today, today.solution.model)
    found, expected = (option_prices(today, each) - before for each in (model, separate.solution.model))
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)
    assert (model.steps == today.solution.model.steps).all()


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES])
def test_no_move_gives_todays_model(name):
    today = calibrated(CASES[name][0], **CASES[name][1])
    fits = MovedFits(today.problem, today.solution)
    assert fits.model(fits.fit()).has_same_paths(today.solution.model)


def test_a_small_move_needs_no_search_and_a_clashing_one_is_warned_of(monkeypatch):
    today = calibrated(MATRIX, volatility="time_homogeneous")
    fits = MovedFits(today.problem, today.solution)
    clashing = fits.vols * np.where(np.arange(len(fits.vols)) == 4, 1.6, 1.0)
    assert "quotes_not_repriced" in [warning.type for warning in fits.fit(vols=clashing).warnings]
    monkeypatch.delattr(refits, "solve")
    monkeypatch.delattr(refits, "least_squares")
    assert fits.fit(vols=1.05 * fits.vols).warnings == []


@pytest.mark.parametrize("approximation", ["hull_white", "rebonato"])
@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-EURIBOR-6M"])
def test_a_batch_gives_each_swap_its_own_rate(index, approximation):
    market = MATRIX | {"valuation_date": "2025-02-10", "index": index, "discount_curve": CURVE | {"rate": 0.03}}
    today = calibrated(market, dynamics={"type": "displaced", "shift": 0.05}).solution.model
    terms = [("1W", "1M"), ("3M", "3M"), ("6M", "6M"), ("7M", "2Y"), ("2Y", "5Y")]
    swaps = [quoted_swap(today.index, expiry, tenor, None, ()) for expiry, tenor in terms]
    expected = Underlyings.joined([grid_swap(today, s.legs, s.expiry).rate(today, approximation) for s in swaps])
    for name, array in vars(SwapBatch(swaps).rates(today, approximation)).items():
        np.testing.assert_allclose(array, getattr(expected, name), rtol=1e-10, atol=1e-14, err_msg=name)
