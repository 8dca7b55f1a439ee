"""A smile is fitted money first, to a minimum that moves smoothly with the quotes."""

import copy

import numpy as np
import pytest

from engine.calibration.moves.linearised import linearise
from engine.calibration.search import rounds
from tests.support.cubes import RATES, cube_market
from tests.support.markets import calibrate, calibrated

STOCHASTIC = {"type": "stochastic_vol"}
SMILES = ["stochastic_vol", "local_vol"]
WIDE = [-0.04, -0.02, -0.005, 0, 0.005, 0.02, 0.04]


@pytest.fixture(autouse=True)
def by_formula(monkeypatch):
    """These tests are of the search, and test_cubes.py has those of the simulation."""
    monkeypatch.setattr(rounds, "needs_simulation", lambda *_: False)


def table(answer, field):
    return np.array([getattr(row, field) for row in answer.fit.swaptions.quotes]).reshape(-1, 7)


def test_weights_fall_with_the_distance_from_the_money():
    answer = calibrate(cube_market(expiries=[1 / 12, 2], tenors=[2], offsets=WIDE), dynamics=STOCHASTIC)
    deviations = np.abs(WIDE) / (table(answer, "market") * np.sqrt([[1 / 12], [2]]))
    expected = np.where(deviations == 0, 1, 1 / 6) / (1 + (deviations / 3) ** 4)
    np.testing.assert_allclose(table(answer, "weight"), expected, rtol=1e-6)


def test_the_strikes_around_the_money_share_its_weight():
    cube = {"expiries": [5], "tenors": [2], "strikes": [0.02, 0.035, 0.045], "vol_type": "normal"}
    market = RATES | {"swaptions": [cube | {"vols": [[[0.009, 0.01, 0.0105]]]}]}
    fit = calibrated(market, fit_shift=True)
    above = (fit.solution.targets.instruments.formulas.par_rates[0] - 0.035) / 0.01
    assert 0 < above < 1
    weights = [row.weight for row in fit.response.fit.swaptions.quotes]
    assert weights == pytest.approx([0.5, 1 - above / 2, 0.5 + above / 2], abs=0.01)


@pytest.mark.parametrize("dynamics", SMILES)
def test_worthless_and_dirty_wings_leave_the_money_where_it_is(dynamics):
    market = cube_market(expiries=[1 / 12, 1, 3], tenors=[2], offsets=WIDE)
    vols = np.array(market["swaptions"][0]["vols"])
    vols[0, 0, [0, 6]] = 0.012, 0.04
    vols[2, 0, 4] *= 1.5
    market["swaptions"][0]["vols"] = vols.tolist()
    answer = calibrate(market, dynamics={"type": dynamics})
    assert answer.fit.converged
    assert np.abs(table(answer, "error")[:, 3]).max() < 2e-4
    [msg] = [warning.msg for warning in answer.warnings if warning.type == "quotes_not_repriced"]
    assert "all in the wings. Check the 3Y into 2Y swaption at +50 bp" in msg

    market["swaptions"][0]["weight"] = 2
    own = calibrate(market, dynamics={"type": dynamics})
    assert own.fit.swaptions.weighted_rms_error is None and not own.fit.converged
    assert np.abs(table(own, "error")[:, 3]).max() > 5e-4


def test_a_fit_that_misses_the_money_has_not_converged():
    market = cube_market(expiries=[1], tenors=[2])
    market["swaptions"].append({"expiry": 1, "tenor": 2, "vol": 0.016, "vol_type": "normal"})
    assert not calibrate(market, dynamics=STOCHASTIC).fit.converged


@pytest.mark.parametrize("dynamics", SMILES)
def test_a_noisy_cubes_fit_is_a_minimum_that_moves_as_its_derivatives_say(dynamics):
    random = np.random.default_rng(0)
    market = cube_market(expiries=[0.25, 2], tenors=[1, 3])
    vols = np.array(market["swaptions"][0]["vols"]) * random.lognormal(0, 0.03, (2, 2, 7))
    moves = 1e-4 * (1 + random.normal(0, 0.2, vols.shape))

    def fitted(vols):
        moved = copy.deepcopy(market)
        moved["swaptions"][0]["vols"] = vols.tolist()
        return calibrated(moved, dynamics={"type": dynamics})

    today = fitted(vols)
    objective, point = today.solution.objective, today.solution.parameters
    linear = linearise(today.problem, today.solution)
    is_free = (objective.bounds[0] < point) & (point < objective.bounds[1])
    jacobian = objective.jacobian(point)[:, is_free]
    step = np.linalg.lstsq(jacobian, objective.residuals(point), rcond=None)[0]
    assert np.linalg.norm(jacobian @ step) < 3e-3 * np.linalg.norm(objective.residuals(point))

    # The sum of the loadings stands for a price.
    arrays = today.solution.model.volatility_arrays
    adjoints = {name: np.full((1, *array.shape), name == "loadings", float) for name, array in arrays.items()}
    predicted = linear.parameter_weights(adjoints, None) @ linear.jacobian_to_quotes @ moves.ravel()
    up, down = (fitted(vols + way * moves).solution.model.loadings.sum() for way in (1, -1))
    assert predicted == pytest.approx((up - down) / 2, rel=0.03)
