"""Calibration of jumps: to the smiles of a known model, and how the fit moves with its market."""

import numpy as np
import pytest

import engine
from engine.calibration.calibrate import fit_market
from engine.market.snapshot import resolve_snapshot
from schemas.base import InputError
from schemas.calibration import CalibrateRequest
from schemas.implied import ImpliedRequest
from schemas.pricing import PriceRequest
from tests.support.portfolios import SWAPTION, document, price

OPEN = {"type": "jump_diffusion"}
TRUE = OPEN | {"intensity": 1.5, "means": -0.003, "deviations": 0.006}
MODEL = document("gaussian", 0.006) | {"dynamics": TRUE}
CURVES = {name: MODEL[name] for name in ("index", "curve", "correlation")}
STRIKES = [0.02, 0.03, 0.04, 0.05, 0.06]
PAIRS = [(0.5, "2Y"), (1, "1Y"), (1, "4Y"), (3, "2Y")]


def normal_vols(deals):
    return [result.implied_vol.normal for result in price(deals, model=MODEL, method="approximation").results]


def cube(roughness=0.0):
    cells = [{"expiry": expiry, "tenor": tenor, "strike": strike} for expiry, tenor in PAIRS for strike in STRIKES]
    vols = normal_vols([SWAPTION | cell for cell in cells]) * np.random.default_rng(0).normal(1, roughness, len(cells))
    return CURVES | {
        "swaptions": [cell | {"vol": vol, "vol_type": "normal"} for cell, vol in zip(cells, vols, strict=True)]
    }


def caplets():
    cells = [(start, strike) for start in (0.5, 1, 2, 4) for strike in STRIKES]
    vols = normal_vols(
        [SWAPTION | {"expiry": start, "tenor": "6M", "strike": k, "fixed_frequency": "6M"} for start, k in cells]
    )
    quotes = [
        {"start": start, "strike": k, "vol": vol, "vol_type": "normal"}
        for (start, k), vol in zip(cells, vols, strict=True)
    ]
    return CURVES | {"caplets": quotes}


def fitted(market, dynamics=OPEN, **settings):
    request = CalibrateRequest.model_validate({"market": market, "settings": {"dynamics": dynamics} | settings})
    return fit_market(request, resolve_snapshot(request.market, ("market",)), None, 0.0)


@pytest.mark.parametrize("left_out", [("intensity", "means", "deviations"), ("intensity",), ("means",), ()])
def test_caplets_give_back_the_jumps_that_made_them(left_out):
    response = fitted(caplets(), {name: value for name, value in TRUE.items() if name not in left_out}).response
    assert response.fit.converged and not response.warnings
    assert response.fit.caplets.max_error < 0.5e-4
    found = response.model.dynamics
    assert all(getattr(found, name) == value for name, value in TRUE.items() if name not in left_out)
    if len(left_out) == 1:
        assert np.ravel(getattr(found, left_out[0]))[0] == pytest.approx(TRUE[left_out[0]], rel=0.05)


@pytest.mark.slow
def test_a_cubes_reported_vols_are_those_of_the_models_own_paths():
    market = cube()
    response = fitted(market).response
    assert response.fit.converged and response.fit.swaptions.rms_error < 0.5e-4
    deals = [SWAPTION | {name: quote[name] for name in ("expiry", "tenor", "strike")} for quote in market["swaptions"]]
    results = price(deals[10:], model=response.model.model_dump(), paths=65536, control_variates=True).results
    for row, result in zip(response.fit.swaptions.quotes[10:], results, strict=True):
        assert result.implied_vol.normal == pytest.approx(row.model, rel=0.02)


@pytest.mark.parametrize("kind", ["term", "overnight"])
@pytest.mark.slow
def test_the_jacobian_is_that_of_differences(kind):
    market = caplets() | {"swaptions": cube()["swaptions"], "index": {"tenor": "6M", "kind": kind}}
    market["swap_correlations"] = [{"expiry": 1, "tenors": ["1Y", "4Y"], "value": 0.9}]
    solution = fitted(market).solution
    objective, point = solution.objective, solution.parameters
    jacobian = objective.jacobian(point)
    for k in range(len(point) - len(objective.smile.start) - 2, len(point)):
        move = 1e-5 * np.eye(len(point))[k]
        expected = (objective.residuals(point + move) - objective.residuals(point - move)) / 2e-5
        np.testing.assert_allclose(jacobian[:, k], expected, atol=1e-5 * np.abs(expected).max() + 1e-9)


@pytest.mark.slow
def test_a_swap_correlation_counts_the_jumps():
    """With one jump for all the forwards, two rates move more closely together than their loadings alone would."""
    market = cube() | {
        "swap_correlations": [
            {"expiry": 1, "tenors": ["6M", "4Y"], "value": 0.9, "fixed_frequency": "6M", "weight": 1e-6}
        ]
    }
    response = fitted(market, TRUE, correlation_method="pca").response
    request = ImpliedRequest.model_validate({"correlations": {"at": 1}})
    [row] = response.fit.swap_correlations.quotes
    without = fitted(market, {"type": "gaussian"}, correlation_method="pca").response.fit.swap_correlations.quotes[0]
    assert row.model > without.model + 0.03
    terminal = np.array(engine.implied(request, response.model).correlations.terminal)
    assert row.model == pytest.approx(terminal[0].mean() / terminal.mean() ** 0.5, abs=0.01)


@pytest.mark.slow
def test_quote_vegas_and_scenarios_are_the_changes_after_a_new_calibration():
    market = cube(roughness=0.03)
    moves = np.random.default_rng(1).normal(1, 1, len(market["swaptions"]))

    def answer(size, **more):
        quotes = [
            quote | {"vol": quote["vol"] + 1e-4 * size * move}
            for quote, move in zip(market["swaptions"], moves, strict=True)
        ]
        request = {"market": market | {"swaptions": quotes}, "settings": {"dynamics": OPEN}, "method": "approximation"}
        deal = SWAPTION | {"strike": 0.055}
        return engine.price(PriceRequest.model_validate(request | {"deals": [deal]} | more))

    change = answer(0.5).total.price - answer(-0.5).total.price
    for method in ("approximation", "monte_carlo"):
        vegas = answer(0, greeks=["vega"], method=method).results[0].greeks.vega.quotes
        assert np.array([vega.value for vega in vegas]) @ moves == pytest.approx(change, rel=0.04)

    today = answer(0, scenarios=[{"vol_shift": 3e-4, "recalibrate": True}])
    moves[:] = 3
    assert today.scenarios[0].results[0].value == pytest.approx(answer(1).total.price - today.total.price, rel=0.01)


def test_a_quoted_swaption_is_its_own_vega_hedge():
    deal = SWAPTION | {"expiry": 1, "tenor": "4Y", "strike": 0.04}
    request = {"market": cube(), "settings": {"dynamics": OPEN}, "method": "approximation", "greeks": ["vega"]}
    vega = engine.price(PriceRequest.model_validate(request | {"deals": [deal]})).results[0].greeks.vega
    amounts = np.array([hedge.value for hedge in vega.hedges])
    assert np.abs(np.delete(amounts, 12)).sum() < 0.02 * amounts[12]


@pytest.mark.parametrize(
    ("settings", "loc"),
    [
        ({"fit_shift": True}, ("fit_shift",)),
        ({"approximation": "bgm"}, ("approximation",)),
        ({}, ("dynamics", "intensity")),
    ],
)
def test_what_cannot_be_fitted_is_refused(settings, loc):
    market = cube()
    with pytest.raises(InputError) as refusal:
        fitted(market if settings else market | {"swaptions": market["swaptions"][2::5]}, **settings)
    assert tuple(refusal.value.loc) == ("settings", *loc)
