"""A formula that simulation shows to be over 2% out says so, and one that is well within that does not."""

import pytest

import engine
from schemas.pricing import PriceRequest
from tests.support.markets import implied

RATES = {"index": {"tenor": "1Y"}, "curve": {"type": "flat", "rate": 0.03}, "horizon": 30, "factors": 2}
SMILE = {"centres": [0.03] * 30, "width": 0.01, "reach": 0.08, "values": [[4, 2.2, 1.1, 0.8, 1.3, 2.8, 5]] * 30}
MODELS = {
    "gaussian": ({"type": "gaussian"}, 0.012),
    "lognormal": ({"type": "lognormal"}, 0.4),
    "cev": ({"type": "cev", "beta": 0.5, "shift": 0.01}, 0.05),
    "stochastic_vol": ({"type": "stochastic_vol", "shift": 0.02, "vol_of_vol": 1.8, "mean_reversion": 0.2}, 0.22),
    "local_vol": ({"type": "local_vol", "surface": SMILE}, 0.008),
}


def model_of(name):
    dynamics, vol = MODELS[name]
    return RATES | {"dynamics": dynamics, "volatility": {"type": "constant", "value": vol}}


def priced(model, deals, method):
    request = {"model": model, "deals": deals, "method": method, "simulation": {"paths": 8192}}
    return engine.price(PriceRequest.model_validate(request))


def warned(answer):
    return {warning.loc[1] for warning in answer.warnings if warning.type == "formula_inexact"}


def swaption(expiry, tenor, strike, **more):
    side = "payer" if strike >= 0.03 else "receiver"
    return {"type": "swaption", "side": side, "expiry": expiry, "tenor": tenor, "strike": strike} | more


@pytest.mark.parametrize("name", MODELS)
def test_every_swaption_that_is_over_two_percent_out_is_warned_of(name):
    deals = [swaption(1, 2, 0.03)]
    deals += [swaption(e, t, k) for e in (3, 10) for t in (2, 10, 20) for k in (0.015, 0.03, 0.05)]
    formula, simulated = (priced(model_of(name), deals, method) for method in ("approximation", "monte_carlo"))
    pairs = enumerate(zip(formula.results, simulated.results, strict=True))
    out = {k for k, (found, true) in pairs if abs(found.price - true.price) > 0.02 * true.price + 3 * true.std_error}
    assert out
    assert out <= warned(formula)
    assert 0 not in warned(formula)
    assert not warned(simulated)


def test_a_cruder_formula_is_warned_of_where_the_default_is_not():
    model = model_of("gaussian") | {"index": {"tenor": "3M"}, "horizon": 4}
    deals = [swaption(1, 3, 0.045, fixed_frequency="1Y", approximation=name) for name in ("hull_white", "rebonato")]
    assert warned(priced(model, deals, "approximation")) == {1}


def test_an_exact_cap_is_not_warned_of_and_a_grid_is_warned_of_once():
    cap = {"type": "cap", "start": 1, "end": 20, "strike": 0.06}
    assert not warned(priced(model_of("local_vol"), [cap], "approximation"))
    axes = {"expiries": [1, 10], "tenors": [10, 20], "vol_type": "normal"}
    warnings = implied(model_of("stochastic_vol"), swaptions=axes).warnings
    assert [(warning.type, warning.loc) for warning in warnings] == [("formula_inexact", ["swaptions"])]
