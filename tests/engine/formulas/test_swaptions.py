import numpy as np
import pytest

from schemas.base import InputError
from tests.support.markets import known_model
from tests.support.portfolios import DYNAMICS, SWAPTION, document, price

TOLERANCES = {"hull_white": 0.004, "rebonato": 0.03, "bgm": 0.015}  # the formulas' own errors, as shares of a price


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize(("tenor", "frequency"), [("6M", "6M"), ("6M", "1Y"), ("3M", "1Y")])
def test_approximations_are_near_simulation(dynamics, tenor, frequency):
    model = known_model(dynamics, index={"tenor": tenor})
    swaption = SWAPTION | {"fixed_frequency": frequency}
    amortising = {"fixed_frequency": "1Y", "notional": [3, 2, 1]}
    deals = [swaption, swaption | {"side": "receiver", "expiry": 5, "tenor": 5, "strike": 0.04}, swaption | amortising]
    simulated = price(deals, model=model, paths=65536).results
    for name, tolerance in TOLERANCES.items():
        found = price([deal | {"approximation": name} for deal in deals], model=model, method="approximation").results
        for ours, theirs in zip(found, simulated, strict=True):
            assert (ours.method, ours.std_error) == ("approximation", 0)
            assert abs(ours.price - theirs.price) < tolerance * theirs.price + 3 * theirs.std_error, name


def test_bgm_is_exact_for_one_gaussian_factor():
    deal, model = SWAPTION | {"fixed_frequency": "1Y"}, document("gaussian", factors=1)
    simulated = price([deal], model=model, paths=1 << 18).total
    found = price([deal | {"approximation": "bgm"}], model=model, method="approximation").total
    assert abs(found.price - simulated.price) < 4 * simulated.std_error < 1e-3 * found.price


@pytest.mark.parametrize("name", TOLERANCES)
@pytest.mark.parametrize("strike", [-0.2, 0, *np.random.default_rng(0).uniform(0.01, 0.08, 3).tolist(), 1])
def test_payer_less_receiver_is_the_swap(name, strike):
    payer = SWAPTION | {"strike": strike, "approximation": name, "fixed_frequency": "1Y"}
    swap = {"type": "swap", "side": "receiver", "start": 2, "end": 5, "fixed_rate": strike, "fixed_frequency": "1Y"}
    book = [payer, payer | {"side": "receiver", "notional": -1}, swap]
    assert price(book, method="approximation").total.price == pytest.approx(0, abs=1e-13)


def test_a_formula_that_would_not_be_used_is_refused():
    with pytest.raises(InputError) as refusal:
        price([SWAPTION | {"approximation": "bgm"}], method="auto")
    assert refusal.value.loc == ("deals", 0, "approximation")
