import numpy as np
import pytest

from engine.calibration.parameters.directions import frobenius_misfit
from engine.calibration.search import rounds
from schemas.calibration import BidAskError, PowerError
from tests.support.markets import calibrated
from tests.support.portfolios import DYNAMICS, document

ERRORS = [PowerError(type="power", exponent=exponent) for exponent in (2, 1, 3.5)] + [BidAskError(type="bid_ask")]
LOGNORMAL = {"vol_type": "lognormal", "vol": 0.25, "bid": 0.1, "ask": 0.4}
NORMAL = {"vol_type": "normal", "vol": 0.01, "bid": 0.0099, "ask": 0.0101, "weight": 3}
QUOTES = {
    "caplets": [{"start": 1} | LOGNORMAL, {"start": 4, "strike": 0.02} | NORMAL],
    "caps": [
        {"maturity": 3} | NORMAL,
        {"maturity": 5, "strike": 0.05} | LOGNORMAL | {"vol_type": "shifted_lognormal", "shift": 0.01},
    ],
    "swaptions": [
        {"expiry": 1, "tenor": 4, "fixed_frequency": "1Y"} | LOGNORMAL,
        {"expiry": 2, "tenor": 2, "strike": 0.06} | NORMAL,
    ],
    "swap_correlations": [
        {"expiry": 1, "tenors": [1, 3], "value": 0.8},
        {"expiry": 2, "tenors": [3, 0.5], "value": 0.7},
    ],
}


@pytest.fixture(autouse=True)
def no_search(monkeypatch):
    """These tests want a calibration's objective, and not its answer."""
    monkeypatch.setattr(rounds, "MAX_EVALUATIONS", 1)
    monkeypatch.setattr(rounds, "needs_simulation", lambda *_: False)


def differences(function, point):
    return np.array([function(point + step) - function(point - step) for step in 1e-6 * np.eye(len(point))]).T / 2e-6


@pytest.mark.parametrize("name", ["constant", "time_homogeneous", "abcd", "piecewise"])
@pytest.mark.parametrize(("dynamics", "error"), list(zip(DYNAMICS, ERRORS, strict=True)))
def test_the_objectives_jacobian_matches_differences(name, dynamics, error):
    market = {key: document()[key] for key in ("index", "curve")} | QUOTES
    objective = calibrated(market, dynamics=DYNAMICS[dynamics][0], volatility=name, error=error).solution.objective
    start = objective.vol_parameters.nearest(np.full(100, DYNAMICS[dynamics][1]))
    point = np.pad(start, (0, objective.perturbation.size))
    point += np.random.default_rng(0).normal(0, 0.1, len(point))
    np.testing.assert_allclose(objective.jacobian(point), differences(objective.residuals, point), rtol=1e-5, atol=1e-6)
    gradient = objective.jacobian(point).T @ objective.residuals(point)
    np.testing.assert_allclose(objective.gradient(point), gradient, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(("dynamics", "tolerance"), [("stochastic_vol", 1e-5), ("local_vol", 3e-3)])
def test_a_smile_surfaces_jacobian_matches_differences(dynamics, tolerance):
    cube = {"expiries": [0.1, 0.4, 2], "tenors": [2], "offsets": [-0.01, 0, 0.015], "vol_type": "normal"}
    cube["vols"] = [[[0.012, 0.01, 0.0125]]] * 3
    market = {key: document()[key] for key in ("index", "curve")} | QUOTES | {"swaptions": [cube]}
    solution = calibrated(market, dynamics={"type": dynamics}).solution
    objective, random = solution.objective, np.random.default_rng(0)
    point = solution.parameters + random.normal(0, 0.05, len(solution.parameters))
    jacobian = objective.jacobian(point)
    for part in objective.split(np.arange(len(point))):
        move = np.zeros_like(point)
        move[part] = random.normal(0, 1e-4, len(part))
        expected = (objective.residuals(point + move) - objective.residuals(point - move)) / 2
        assert np.abs(jacobian @ move - expected).max() < tolerance * np.abs(expected).max()


def test_the_spherical_gradient_matches_differences():
    point, target = np.random.default_rng(0).normal(size=18), 0.5 + 0.5 * np.eye(6)
    expected = differences(lambda x: frobenius_misfit(x, target)[0], point)
    np.testing.assert_allclose(frobenius_misfit(point, target)[1], expected, atol=1e-6)
