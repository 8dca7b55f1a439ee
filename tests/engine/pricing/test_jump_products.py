"""Products, Greeks and routes under jumps, each against another way to the same number."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import poisson

import engine
from schemas.base import InputError
from schemas.implied import ImpliedRequest
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest
from tests.support.exposures import column, exposure
from tests.support.portfolios import CAP, FORWARDS, JUMPS, SWAPTION, document, price

MODEL = document("jump_diffusion")
ONLY_JUMPS = document("jump_diffusion", 0.0)
LARGE = MODEL | {"dynamics": JUMPS | {"means": -0.01, "deviations": 0.015}}
BERMUDAN = {"type": "bermudan_swaption", "side": "receiver", "start": 1, "end": 5, "strike": 0.04}
FLOATING = {"type": "floating", "side": "receive", "start": 0.5, "end": 4.5}


def legs(*terms):
    return {"type": "legs", "legs": list(terms)}


def greeks(model, deal, method, names, **simulation):
    request = {"model": model, "deals": [deal], "method": method, "greeks": names, "simulation": simulation}
    return engine.price(PriceRequest.model_validate(request)).results[0].greeks


@pytest.mark.parametrize("model", [LARGE, ONLY_JUMPS], ids=["large", "only_jumps"])
@pytest.mark.parametrize("kind", ["term", "overnight"])
def test_whatever_is_exact_by_default_is_what_simulation_gives(model, kind):
    model = model | {"index": {"tenor": "6M", "kind": kind}}
    deals = [CAP, CAP | {"digital": True}, SWAPTION, SWAPTION | {"tenor": "6M", "fixed_frequency": "6M"}]
    deals.append(legs(FLOATING | ({"averaging": "arithmetic"} if kind == "overnight" else {"in_arrears": True})))
    exact = price(deals, model=model, method="auto", paths=256).results
    simulated = price(deals, model=model, paths=32768).results
    assert [result.method == "monte_carlo" for result in exact[:4]] == [False, False, True, False]
    for formula, result in zip(exact, simulated, strict=True):
        if formula.method != "monte_carlo":
            assert formula.price == pytest.approx(result.price, abs=4 * result.std_error)


def test_control_variates_move_no_price():
    """A control whose mean were a gaussian formula's would."""
    deals = [SWAPTION, CAP | {"digital": True}, {"type": "momentum_cap", "start": 1, "end": 5, "spread": 0.001}]
    plain, controlled = (price(deals, model=LARGE, paths=32768, control_variates=on).results for on in (False, True))
    for one, other in zip(plain, controlled, strict=True):
        assert other.price == pytest.approx(one.price, abs=4 * one.std_error)


@pytest.mark.slow
def test_the_approximations_count_the_jumps():
    deals = [
        legs(FLOATING | {"in_arrears": True}),
        SWAPTION | {"settlement": "cash"},
        CAP | {"start": 0.7, "end": 4.7},
    ]
    formulas = price(deals, model=LARGE, method="approximation").results
    simulated = price(deals, model=LARGE, paths=65536, control_variates=True).results
    for formula, result, bias in zip(formulas, simulated, (2e-4, 0.01, 0.003), strict=True):
        assert formula.price == pytest.approx(result.price, abs=4 * result.std_error + bias * result.price)


@pytest.mark.parametrize(
    "deal", [SWAPTION | {"approximation": "bgm"}, {"type": "momentum_cap", "start": 1, "end": 5, "spread": 0.001}]
)
def test_a_gaussian_formula_is_refused(deal):
    with pytest.raises(InputError):
        price([deal], model=MODEL, method="approximation")


@pytest.mark.slow
def test_a_formulas_greeks_are_its_differences_and_the_simulations():
    exact, simulated = (greeks(LARGE, CAP, way, ["delta", "gamma", "vega"]) for way in ("analytic", "monte_carlo"))

    def moved(shift=0.0, vol=0.007):
        curve = LARGE["curve"] | {"rates": (FORWARDS + shift).tolist()}
        model = LARGE | {"curve": curve, "volatility": {"type": "constant", "value": vol}}
        return price([CAP], model=model, method="analytic").total.price

    assert exact.delta.parallel.value == pytest.approx((moved(1e-4) - moved(-1e-4)) / 2, rel=1e-4)
    assert exact.gamma.parallel.value == pytest.approx(moved(1e-4) + moved(-1e-4) - 2 * moved(), rel=1e-2)
    assert exact.vega.proportional.value == pytest.approx((moved(vol=0.00707) - moved(vol=0.00693)) / 2, rel=1e-4)
    for pick in (lambda g: g.delta.parallel, lambda g: g.gamma.parallel, lambda g: g.vega.proportional):
        assert pick(simulated).value == pytest.approx(pick(exact).value, abs=4 * pick(simulated).std_error, rel=0.005)


@pytest.mark.slow
def test_theta_is_the_first_days_jumps():
    still = document("gaussian", 0.0)
    without, exact = (greeks(model, CAP, "analytic", ["theta"]).theta.value for model in (still, ONLY_JUMPS))
    simulated = greeks(ONLY_JUMPS, CAP, "monte_carlo", ["theta"], paths=1 << 18).theta
    assert simulated.value == pytest.approx(exact, abs=4 * simulated.std_error)
    assert exact < without - 4 * simulated.std_error


@pytest.mark.parametrize("model", [MODEL, ONLY_JUMPS], ids=["both", "only_jumps"])
@pytest.mark.slow
def test_a_bermudan_is_close_under_its_dual_bound(model):
    settings = {"paths": 16384, "control_variates": True, "dual_paths": 256, "dual_inner_paths": 64}
    [result] = price([BERMUDAN | {"upper_bound": True}], model=model, **settings).results
    [first] = price([SWAPTION | {"side": "receiver", "expiry": 1, "tenor": "4Y", "strike": 0.04}], model=model).results
    assert first.price < result.price <= result.upper_bound.price < 1.03 * result.price


def test_implied_correlations_count_the_jumps():
    def terminal(**fields):
        request = ImpliedRequest.model_validate({"correlations": {"at": 2}} | fields)
        return engine.implied(request, ModelDocument.model_validate(LARGE)).correlations

    simulated = terminal(method="monte_carlo", simulation={"paths": 16384})
    np.testing.assert_allclose(terminal().terminal, simulated.terminal, atol=4 * simulated.terminal_std_error)


def test_a_later_term_structure_has_the_later_jumps():
    """With only today's jumps, nothing is left of them after a year."""
    dynamics = JUMPS | {"intensity_scales": {"times": [0.8, 1.2], "values": [1, 0]}}
    request = ImpliedRequest.model_validate({"term_structure": {"at": 1, "vol_type": "normal"}})
    found, expected = (
        engine.implied(request, ModelDocument.model_validate(model)).term_structure.vols
        for model in (MODEL | {"dynamics": dynamics}, document("gaussian", 0.007))
    )
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_margin_period_has_the_tail_of_mertons_mixture():
    """Over two weeks, a bond's move is a Poisson mixture of normals, whose far quantile a normal's is well short of."""
    vol, intensity, deviation, length = 0.005, 2.0, 0.008, 14 / 365
    dynamics = {"type": "jump_diffusion", "intensity": intensity, "means": 0, "deviations": deviation}
    model = document("gaussian", vol, factors=1) | {"dynamics": dynamics}
    bond = {"type": "zero_bond", "maturity": 5}
    fields = {"dates": [0.5], "quantiles": [0.995], "collateral": {"margin_period": length}}
    [pfe] = column(exposure([bond], model=model, simulation={"paths": 1 << 16}, **fields), "pfe")
    n = np.arange(6)
    deviations = np.sqrt(vol**2 * length + n * deviation**2)
    move = brentq(lambda x: poisson.pmf(n, intensity * length) @ ndtr(x / deviations) - 0.995, 0, 1)
    value = np.prod(1 / (1 + 0.5 * FORWARDS[1:]))
    assert pfe == pytest.approx(value * (np.expm1(4.5 * move) + FORWARDS[0] * length), rel=0.06)
    assert move > 1.8 * 2.58 * np.sqrt(length * (vol**2 + intensity * deviation**2))


def test_an_options_discounted_exposure_is_its_price():
    option = SWAPTION | {"settlement": "cash", "strike": 0.04}
    answer = exposure([option], model=LARGE, simulation={"paths": 16384}, dates=[0.1, 0.6, 1.2, 1.9])
    expected = price([option], model=LARGE, paths=65536, control_variates=True).total.price
    np.testing.assert_allclose(column(answer, "epe"), expected, rtol=0.02)
