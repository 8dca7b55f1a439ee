"""Smiles are fitted closely, and every vol that a fit reports is the one that simulation gives."""

import copy
import functools

import numpy as np
import pytest

import engine
from engine.calibration.search import rounds
from engine.calibration.targets.simulated import SimulatedVols
from engine.model.build import build_model
from schemas.base import InputError
from schemas.calibration import CalibrateRequest
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest
from tests.support.cubes import RATES, axes_of, cube_market
from tests.support.markets import calibrate, calibrated, implied

MARKET = cube_market()
SMILES = ["stochastic_vol", "local_vol"]


@functools.cache
def fitted(dynamics):
    return calibrate(MARKET, dynamics={"type": dynamics})


def assert_report_is_true(answer, market, tolerance=0.01):
    smiles = implied(answer.model, smiles=axes_of(market), method="monte_carlo", simulation={"paths": 32768}).smiles
    vols, errors = (np.array(table, float).ravel() for table in (smiles.vols, smiles.std_errors))
    reported = np.array([row.model for row in answer.fit.swaptions.quotes])
    is_reached = np.isfinite(vols)
    assert is_reached.mean() > 0.7
    assert (np.abs(reported - vols) <= tolerance * vols + 4 * errors)[is_reached].all()


def warning_types(answer):
    return [warning.type for warning in answer.warnings]


@pytest.mark.parametrize("dynamics", SMILES)
def test_a_cube_with_skews_of_both_signs_is_fitted_and_simulates_back(dynamics):
    answer = fitted(dynamics)
    assert answer.fit.converged
    assert answer.fit.swaptions.weighted_rms_error < 1.5e-4
    assert np.linalg.norm([row.error for row in answer.fit.swaptions.quotes[3::7]]) / np.sqrt(6) < 1e-4
    assert answer.fit.swaptions.max_error < 5e-4
    assert_report_is_true(answer, MARKET)


@pytest.mark.parametrize("dynamics", SMILES)
def test_a_fit_is_the_same_on_any_number_of_threads(dynamics):
    market = cube_market(expiries=[1], tenors=[2])
    request = {"market": market, "settings": {"dynamics": {"type": dynamics}}}
    ids = set()
    for threads in (1, 3):
        runtime = engine.Runtime(threads)
        ids.add(engine.calibrate(CalibrateRequest.model_validate(request), runtime=runtime).model_id)
        runtime.close()
    assert len(ids) == 1


def test_a_cube_made_from_a_known_skew_surface_is_recovered():
    centres = calibrate(MARKET, dynamics={"type": "stochastic_vol"}, horizon=6).model.dynamics.skew.centres
    skew = {"centres": centres, "times": [0, 2], "terms": [0, 4], "values": [[-2.5, 0.5], [1.0, 2.0]]}
    dynamics = {"type": "stochastic_vol", "shift": 0.1, "vol_of_vol": 1.2, "mean_reversion": 0.3, "skew": skew}
    known = RATES | {"horizon": 6, "dynamics": dynamics, "volatility": {"type": "constant", "value": 0.07}}
    axes = axes_of(cube_market(expiries=[0.5, 1, 2, 3], tenors=[0.5, 1, 2, 3]))
    market = RATES | {"swaptions": [axes | {"vols": implied(known, smiles=axes).smiles.vols}]}
    answer = calibrate(market, dynamics={"type": "stochastic_vol"}, smoothness=0.1)
    assert answer.fit.swaptions.max_error < 0.5e-4

    found, expected = (build_model(ModelDocument.model_validate(m), ()).model.stochastic for m in (answer.model, known))
    is_quoted = np.triu(np.ones(found.skews.shape, bool), 1)
    is_quoted[4:] = is_quoted[:, 8:] = False
    assert np.abs(found.skews - expected.skews)[is_quoted].mean() < 0.15
    assert found.vols_of_vol[:4] == pytest.approx(1.2, abs=0.15)
    unquoted = axes_of(cube_market(expiries=[1.5, 2.5], tenors=[1.5, 2.5]))
    vols = [implied(model, smiles=unquoted).smiles.vols for model in (answer.model, known)]
    np.testing.assert_allclose(*vols, atol=0.7e-4)


def test_caplets_off_the_grid_get_a_true_report_under_local_vol():
    axes = {"starts": ["1M", "3M"], "strikes": [0.02, 0.03, 0.04], "vol_type": "normal"}
    market = {"valuation_date": "2025-02-10", "index": "USD-SOFR", "curve": {"type": "flat", "rate": 0.03}}
    market["caplets"] = [axes | {"vols": [[0.016, 0.0112, 0.0117], [0.0147, 0.0113, 0.011]]}]
    answer = calibrate(market, dynamics={"type": "local_vol"})
    simulated = implied(answer.model, caplets=axes, method="monte_carlo", simulation={"paths": 32768}).caplets
    reported = np.array([row.model for row in answer.fit.caplets.quotes])
    assert (np.abs(reported - np.ravel(simulated.vols)) < 0.01 * reported + 4 * np.ravel(simulated.std_errors)).all()


def test_a_skew_fades_after_the_last_expiry():
    market = cube_market(expiries=[0.25, 0.5], tenors=[1])
    model = calibrated(market, dynamics={"type": "stochastic_vol"}, horizon=10).solution.model
    early, late = (model.stochastic.skews[model.grid.interval(t), model.grid.period(t) + 1] for t in (0.75, 8.25))
    assert early < 0
    assert late == pytest.approx(early * np.sqrt(0.75 / 8.25), rel=0.06)


def test_a_wild_lognormal_model_is_corrected_by_simulation():
    cube = {"expiries": [5, 10], "tenors": [10], "offsets": [0], "vol_type": "lognormal", "vols": [[[0.55]], [[0.5]]]}
    market = RATES | {"index": {"tenor": "1Y"}, "swaptions": [cube]}
    answer = calibrate(market)
    assert all(row.std_error > 0 for row in answer.fit.swaptions.quotes)
    assert answer.fit.swaptions.max_error < 0.004
    assert_report_is_true(answer, market, tolerance=0.005)


def test_the_best_round_is_kept(monkeypatch):
    """Each simulation here is further out than the one before."""
    honest, biases = rounds.simulated_vols, iter([1.03, 1.06, 0.8])

    def biased(*arguments):
        simulated = honest(*arguments)
        return simulated._replace(vols=simulated.vols * next(biases))

    monkeypatch.setattr(rounds, "simulated_vols", biased)
    rows = calibrate(cube_market(expiries=[1], tenors=[2]), dynamics={"type": "stochastic_vol"}).fit.swaptions.quotes
    assert [row.model / row.market for row in rows] == pytest.approx([1.03] * 7, abs=0.015)


def test_no_model_whose_paths_explode_is_returned(monkeypatch):
    monkeypatch.setattr(rounds, "simulated_vols", lambda *_: SimulatedVols(*np.empty((2, 0)), explodes=True))
    with pytest.raises(InputError, match="explode") as refusal:
        calibrate(cube_market(expiries=[1], tenors=[2]), dynamics={"type": "stochastic_vol"})
    assert refusal.value.type == "cannot_fit"


@pytest.mark.slow
def test_a_model_that_explodes_is_seen_to_and_implies_no_absurd_vol():
    market = cube_market(expiries=[10], tenors=[10], offsets=[-0.01, 0, 0.01])
    wild = {"centres": [0.04] * 40, "width": 0.01, "reach": 0.05, "values": [[60, 20, 1, 1, 1, 1]] * 40}
    model = RATES | {"horizon": 20, "dynamics": {"type": "local_vol", "surface": wild}}
    model["volatility"] = {"type": "constant", "value": 0.01}
    instruments = calibrated(market, dynamics={"type": "gaussian"}).solution.targets.instruments
    assert rounds.simulated_vols(build_model(ModelDocument.model_validate(model), ()).model, instruments, None).explodes
    answer = implied(model, smiles=axes_of(market), method="monte_carlo", simulation={"paths": 2048})
    assert answer.smiles.vols[0][0][0] is None
    assert any("explode" in warning.msg for warning in answer.warnings)


def test_with_no_smile_quoted_none_is_invented():
    answer = calibrate(cube_market(offsets=[0]), dynamics={"type": "local_vol"})
    assert warning_types(answer) == ["no_smile_quoted"]
    vols = np.array(implied(answer.model, smiles=axes_of(MARKET)).smiles.vols)
    np.testing.assert_allclose(vols / vols[..., [3]], 1, atol=0.01)


def test_with_no_smile_fitted_a_cube_is_fitted_at_the_money():
    answer, at_the_money = calibrate(MARKET), calibrate(cube_market(offsets=[0]))
    assert [row.fitted for row in answer.fit.swaptions.quotes[:7]] == [False] * 3 + [None] + [False] * 3
    expected = [row.model for row in at_the_money.fit.swaptions.quotes]
    assert [row.model for row in answer.fit.swaptions.quotes[3::7]] == pytest.approx(expected, abs=3e-5)
    assert (answer.fit.converged, warning_types(answer)) == (True, ["wings_not_fitted"])
    assert '{"type": "stochastic_vol"}' in answer.warnings[0].msg
    assert warning_types(calibrate(cube_market(weight=2))) == ["quotes_not_repriced"]


def test_strikes_on_each_side_of_the_money_stand_for_it():
    cube = {"expiries": [1], "tenors": [2], "strikes": [0.02, 0.035, 0.05, 0.07], "vol_type": "normal"}
    rows = calibrate(RATES | {"swaptions": [cube | {"vols": [[[0.014, 0.01, 0.01, 0.014]]]}]}).fit.swaptions.quotes
    assert [row.fitted for row in rows] == [False, None, None, False]


@pytest.mark.parametrize(
    ("settings", "advised", "in_use"),
    [
        ({}, ['"stochastic_vol"'], ["piecewise"]),
        ({"dynamics": {"type": "stochastic_vol"}, "volatility": "constant"}, ["piecewise"], ["smoothness"]),
        ({"dynamics": {"type": "stochastic_vol"}}, ["smoothness"], ["stochastic_vol", "skew surface", "piecewise"]),
        ({"dynamics": {"type": "stochastic_vol"}, "smoothness": 1e-3}, ["exponent"], ["smoothness"]),
        ({"dynamics": {"type": "stochastic_vol", "shift": 0.1, "mean_reversion": 1}}, ["skew surface"], []),
    ],
)
def test_advice_is_never_already_in_use(settings, advised, in_use):
    market = cube_market(expiries=[1], tenors=[2], offsets=[-0.01, -0.005, 0, 0.005, 0.01], weight=2)
    market["swaptions"][0]["vols"][0][0][1] *= 1.3
    [msg] = [warning.msg for warning in calibrate(market, **settings).warnings if warning.type == "quotes_not_repriced"]
    assert all(words in msg for words in advised)
    assert not any(words in msg for words in in_use)
    assert "the 1Y into 2Y swaption at -50 bp, at" in msg and " bp against " in msg and len(msg) < 230


def test_expiries_inside_the_first_period_are_fitted_and_priced():
    cube = {"expiries": ["1W", "1M", "3M", "6M", "1Y"], "tenors": [1, 5], "offsets": [0], "vol_type": "normal"}
    cube["vols"] = [[[vol], [1.1 * vol]] for vol in (0.016, 0.014, 0.011, 0.0095, 0.008)]
    market = RATES | {"swaptions": [cube]}
    answer = calibrate(market)
    assert answer.model.volatility.times == pytest.approx([7 / 365, 1 / 12, 0.25])
    assert answer.fit.swaptions.max_error < 0.5e-4
    assert_report_is_true(answer, market, tolerance=0.002)


@pytest.mark.parametrize("dynamics", [pytest.param(name, marks=pytest.mark.slow) for name in SMILES])
def test_quote_vegas_through_a_smile_match_a_new_fit(dynamics, monkeypatch):
    monkeypatch.setattr(rounds, "needs_simulation", lambda *_: False)
    deal = {"type": "swaption", "side": "payer", "expiry": 2, "tenor": 2, "strike": 0.048}
    request = {"settings": {"dynamics": {"type": dynamics}}, "deals": [deal], "method": "approximation"}

    def total(market, **more):
        return engine.price(PriceRequest.model_validate(request | {"market": market} | more)).total

    vegas = np.array([entry.value for entry in total(MARKET, greeks=["vega"]).greeks.vega.quotes])
    moves = np.random.default_rng(0).uniform(0, 0.5, (3, 2, 7))
    prices = []
    for way in (1, -1):
        market = copy.deepcopy(MARKET)
        market["swaptions"][0]["vols"] = (np.array(MARKET["swaptions"][0]["vols"]) + way * 1e-4 * moves).tolist()
        prices.append(total(market).price)
    assert vegas @ moves.ravel() == pytest.approx((prices[0] - prices[1]) / 2, rel=0.02)


@pytest.mark.parametrize("dynamics", ["stochastic_vol", pytest.param("local_vol", marks=pytest.mark.slow)])
def test_a_scenario_of_nothing_changes_no_price_and_a_small_one_is_the_vega(dynamics):
    deal = {"type": "swaption", "side": "payer", "expiry": 1, "tenor": 2, "strike": 0.05}
    scenarios = [{"recalibrate": True, "vol_shift": shift} for shift in (0, 1e-4)]
    request = {"market": cube_market(expiries=[0.25, 1], tenors=[2]), "settings": {"dynamics": {"type": dynamics}}}
    request |= {"deals": [deal], "method": "approximation", "scenarios": scenarios, "greeks": ["vega"]}
    answer = engine.price(PriceRequest.model_validate(request))
    vega = sum(entry.value for entry in answer.total.greeks.vega.quotes)
    assert [scenario.total.value for scenario in answer.scenarios] == pytest.approx([0, vega], rel=0.03, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4, 12))
def test_any_cube_gets_a_true_report(seed):
    """Random curves, indices, units and smiles, with noise and a bad quote."""
    random = np.random.default_rng(seed)
    market = cube_market(
        expiries=sorted(random.choice([1 / 52, 1 / 12, 0.25, 0.5, 1, 2, 5], 3, replace=False).tolist()),
        tenors=sorted(random.choice([1, 2, 5], 2, replace=False).tolist()),
        offsets=[-0.01, -0.0025, 0, 0.0025, 0.01],
    )
    cube = market["swaptions"][0]
    vols = np.array(cube["vols"]) * random.uniform(0.4, 1.6) * random.lognormal(0, 0.02, (3, 2, 5))
    vols[tuple(random.integers(vols.shape))] *= 1.3
    rate = random.uniform(-0.005, 0.08)
    if seed % 3 == 0:
        cube |= {"vol_type": "shifted_lognormal", "shift": 0.04}
        vols /= np.sqrt((rate + 0.04) * (rate + 0.04 + np.array(cube["offsets"])))
    cube["vols"] = vols.tolist()
    market["curve"] = {"type": "flat", "rate": rate}
    market |= {"valuation_date": "2025-02-10", "index": str(random.choice(["USD-SOFR", "EUR-EURIBOR-6M"]))}
    answer = calibrate(market, dynamics={"type": SMILES[seed % 2]}, factors=int(random.integers(1, 4)))
    assert answer.fit.swaptions.rms_error < 0.1 * vols.mean()
    assert_report_is_true(answer, market, tolerance=0.02)


@pytest.mark.slow
def test_a_cube_of_a_thousand_quotes_gets_a_true_report():
    offsets = np.linspace(-0.02, 0.02, 41).round(6).tolist()
    market = cube_market(expiries=[0.5, 1, 2, 3, 5], tenors=[1, 2, 3, 5, 10], offsets=offsets)
    assert_report_is_true(calibrate(market, dynamics={"type": "stochastic_vol"}), market, tolerance=0.02)


@pytest.mark.slow
def test_a_lasting_negative_skew_gets_a_true_report():
    """The spot measure would miss this model's paths of low rates."""
    sabr = {"expiries": [1, 10, 20], "tenors": [10], "atm_vols": [[0.009]] * 3, "beta": 0, "rho": -0.5}
    sabr |= {"nu": [[0.6], [0.3], [0.25]], "offsets": [-0.02, 0, 0.02], "vol_type": "normal"}
    market = {"index": {"tenor": "1Y"}, "curve": {"type": "flat", "rate": 0.03}, "swaptions": [sabr]}
    answer = calibrate(market, dynamics={"type": "stochastic_vol"})
    axes = {name: sabr[name] for name in ("expiries", "tenors", "offsets", "vol_type")}
    assert_report_is_true(answer, {"swaptions": [axes]})
