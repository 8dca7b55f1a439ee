"""EIOPA's figures are from its publication of 31 August 2022, for the euro with no volatility adjustment."""

import numpy as np
import pytest
from pydantic import ValidationError

from engine.market.snapshot import resolve_snapshot
from schemas.base import InputError
from schemas.market import RatesSnapshot
from schemas.model import ModelDocument
from tests.support.desks import TODAY, ask, dated_model

ULTIMATE = 0.0345
ALPHA = 0.123101
CALIBRATION_VECTOR = [
    *(16.6492808327834, -15.5532139436678, 6.35667251451134, -1.23854722782483, 0.365103848953126),
    *(-1.0571571437455, 1.33917386115124, -0.278129268962339, -2.90540200100003, 10.0852060296744),
    *(-13.5164497129641, 7.48340006599309, -0.0308604505306353, -0.0298312716584198, -2.20860220321924),
    *(0.0225053500810945, 0.0217548091649053, 0.0210292983711022, 0.0203279829590162, 0.888352798117858),
]
LIQUID_TENORS = [*range(1, 13), 15, 20]
YEARS = np.arange(1.0, 151)
METHOD = {"ultimate_forward_rate": ULTIMATE}


def published_discounts(times):
    """By the symmetric form of Wilson's function, which the engine does not use."""
    v, u = ALPHA * times[:, None], ALPHA * np.arange(1, 21)
    hearts = (v + u + np.exp(-v - u) - np.abs(v - u) - np.exp(-np.abs(v - u))) / 2
    return (1 + ULTIMATE) ** -times * (1 + hearts @ CALIBRATION_VECTOR)


def swap_curve(**method):
    discounts = published_discounts(YEARS)
    rates = (1 - discounts) / np.cumsum(discounts)
    quotes = [{"type": "swap", "tenor": f"{n}Y", "rate": round(rates[n - 1], 8)} for n in LIQUID_TENORS]
    return {"type": "quotes", "quotes": quotes, "smith_wilson": METHOD | method}


def curves_of(curve, **market):
    return resolve_snapshot(
        RatesSnapshot.model_validate({"index": {"tenor": "1Y"}, "curve": curve} | market), ()
    ).curves


@pytest.mark.parametrize("method", [{}, {"alpha": ALPHA}, {"convergence_point": 60}])
def test_eiopas_swap_rates_give_eiopas_curve(method):
    times = np.arange(0.25, 150, 0.25)
    rates = -np.log(curves_of(swap_curve(**method)).discounts(times)) / times
    np.testing.assert_allclose(rates, -np.log(published_discounts(times)) / times, atol=2e-8)


def test_zero_rates_give_it_too():
    rates = published_discounts(YEARS[:20]) ** (-1 / YEARS[:20]) - 1
    curve = {"type": "zero_rates", "times": YEARS[:20].tolist(), "rates": rates.tolist(), "compounding": "annual"}
    found = curves_of(curve | {"smith_wilson": METHOD}).discounts(YEARS)
    np.testing.assert_allclose(found, published_discounts(YEARS), rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_forward_rate_is_within_a_basis_point_at_the_convergence_point(seed):
    chance = np.random.default_rng(seed)
    times = np.sort(chance.choice(np.arange(1.0, 51), 6, replace=False))
    rates = chance.uniform(-0.01, 0.06) + np.cumsum(chance.normal(0, 0.001, 6))
    curves = curves_of({"type": "zero_rates", "times": times.tolist(), "rates": rates.tolist(), "smith_wilson": METHOD})
    np.testing.assert_allclose(curves.discounts(times), np.exp(-rates * times), rtol=1e-10)
    point = max(times[-1] + 40, 60)
    [forward] = -np.diff(curves.projected_logs(np.array([point - 0.01, point + 0.01]))) / 0.02
    assert abs(forward - np.log1p(ULTIMATE)) < 1.0001e-4


def test_quotes_a_day_apart_are_repriced():
    curve = swap_curve()
    curve["quotes"] += [{"type": "deposit", "tenor": t, "rate": 0.015} for t in ("ON", "TN", "1W", "2W", "1M")]
    market = RatesSnapshot.model_validate({"valuation_date": TODAY, "index": "EUR-ESTR", "curve": curve})
    assert max(abs(row.model - row.market) for row in resolve_snapshot(market, ()).repriced["curve"]) < 1e-10


@pytest.mark.parametrize("method", [{}, {"alpha": 0.1}])
def test_a_far_bonds_deltas_are_those_of_curves_built_again(method):
    def answer(number=0, move=0.0, **fields):
        curve = swap_curve(**method)
        curve["quotes"][number]["rate"] += move
        market = {"index": {"tenor": "1Y"}, "curve": curve}
        return ask(market=market, deals=[{"type": "zero_bond", "maturity": 50, "notional": 1e6}], **fields)

    today = answer(greeks=["delta"])
    assert not today.warnings
    for number in (12, 13):
        bumped = (answer(number, 1e-6).total.price - answer(number, -1e-6).total.price) * 50
        assert today.total.greeks.delta.quotes[number].value == pytest.approx(bumped, rel=2e-3)


def test_a_model_without_it_keeps_its_content():
    assert b"smith_wilson" not in ModelDocument.model_validate(dated_model()).canonical_json()


@pytest.mark.parametrize(
    ("rate", "method", "words"),
    [
        (0.03, {"convergence_point": 15}, "not after the curve's last point"),
        (0.06, {"convergence_point": 20.1}, "No alpha"),
        (0.1, {"alpha": 0.05}, "negative discount factors"),
    ],
)
def test_terms_that_give_no_curve_are_refused(rate, method, words):
    curve = {"type": "zero_rates", "times": [18, 19, 20], "rates": [rate] * 3, "smith_wilson": METHOD | method}
    with pytest.raises(InputError, match=words):
        curves_of(curve).discounts(YEARS)


def test_a_field_that_would_be_ignored_is_refused():
    for curve in (swap_curve(alpha=0.1, convergence_point=60), swap_curve() | {"interpolation": "linear_zero"}):
        with pytest.raises(ValidationError, match=r"Keep one|Remove"):
            curves_of(curve)
