"""Greeks and scenarios as a request gets them, against bumping that request."""

import copy
from functools import reduce

import numpy as np
import pytest

import engine
from schemas.base import InputError
from schemas.pricing import PriceRequest
from tests.support.desks import TODAY, ask, quoted_curve
from tests.support.portfolios import FORWARDS, TIMES, document
from tests.support.products import BERMUDAN, CAP, CONTINUOUS, JUMPING, SWAPTION

PLAIN = {"paths": 4096, "control_variates": False}
CAPS = [{"maturities": ["2Y", "4Y"], "strikes": [0.035], "vols": [[0.0088], [0.0095]], "vol_type": "normal"}]
SWAPTIONS = [
    {
        "expiries": ["1Y", "2Y"],
        "tenors": ["1Y", "3Y"],
        "vols": [[0.0092, 0.0096], [0.0099, 0.0094]],
        "vol_type": "normal",
    }
]
SMILES = [
    {
        "starts": ["1Y", "2Y"],
        "strikes": [0.025, 0.035, 0.05],
        "vols": [[0.0098, 0.0094, 0.0108], [0.0097, 0.0096, 0.0107]],
        "vol_type": "normal",
    }
]
MARKET = {
    "valuation_date": TODAY,
    "index": "EUR-EURIBOR-6M",
    "curve": quoted_curve({"1Y": 0.031, "3Y": 0.034, "6Y": 0.036}),
    "discount_curve": quoted_curve({"2Y": 0.03, "6Y": 0.033}, index="EUR-ESTR"),
}
FITS = {
    "piecewise": ({"caps": CAPS, "swaptions": SWAPTIONS}, {}),
    "abcd": ({"caps": CAPS, "swaptions": SWAPTIONS}, {"volatility": "abcd", "dynamics": {"type": "lognormal"}}),
    "correlation": ({"swaptions": SWAPTIONS}, {"volatility": "time_homogeneous", "correlation_method": "fit"}),
    "bgm": ({"swaptions": SWAPTIONS}, {"approximation": "bgm", "error": {"type": "power", "exponent": 3}}),
    "exact": (
        {"caplets": [{"starts": ["1Y", "2Y"], "vols": [[0.28], [0.27]], "vol_type": "lognormal"}]},
        {"volatility": "time_homogeneous"},
    ),
    "shift": ({"caplets": SMILES}, {"fit_shift": True}),
    "cev": ({"caplets": SMILES}, {"dynamics": {"type": "cev"}}),
    "stochastic_vol": ({"caplets": SMILES}, {"dynamics": {"type": "stochastic_vol", "mean_reversion": 0.3}}),
    "local_vol": ({"caplets": SMILES}, {"dynamics": {"type": "local_vol"}}),
    "swap_market": ({"swaptions": SWAPTIONS}, {"dynamics": {"type": "swap_market"}}),
}


def bumped(request, loc, step):
    request = copy.deepcopy(request)
    reduce(lambda part, key: part[key], loc[:-1], request)[loc[-1]] += step
    return ask(**request).total.price


def central(request, loc, step):
    return (bumped(request, loc, step) - bumped(request, loc, -step)) / (2 * step)


def values(entries):
    return np.array([entry.value for entry in entries])


@pytest.mark.parametrize("method", ["approximation", "monte_carlo"])
def test_forward_greeks_are_those_of_bumping_the_document(method):
    model = document(volatility={"type": "constant", "values": [0.25] * 10})
    request = {
        "model": model,
        "deals": [CONTINUOUS["momentum"], SWAPTION | {"expiry": 1, "notional": -3}],
        "method": method,
        "simulation": PLAIN,
    }
    greeks = ask(**request, greeks=["delta", "vega"]).total.greeks
    deltas = [1e-4 * central(request, ["model", "curve", "rates", i], 1e-8) for i in range(10)]
    vegas = [0.0025 * central(request, ["model", "volatility", "values", i], 1e-7) for i in range(10)]
    assert values(greeks.delta.forwards) == pytest.approx(deltas, rel=1e-6, abs=1e-11)
    assert values(greeks.vega.forwards) == pytest.approx(vegas, rel=1e-6, abs=1e-11)
    assert greeks.delta.parallel.value == pytest.approx(sum(deltas))
    assert (greeks.delta.forwards[2].start, greeks.delta.forwards[2].label) == (1, "1 to 1.5 years")
    assert greeks.delta.quotes is greeks.vega.quotes is greeks.gamma is None


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.slow
def test_quote_greeks_are_those_of_a_full_bump_and_recalibration(fit):
    quotes, settings = FITS[fit]
    simulation = PLAIN | {"paths": 2048, "steps_per_period": 2}
    deals = [CONTINUOUS["sticky"], SWAPTION | {"notional": 2}]
    request = {"market": MARKET | quotes, "settings": settings, "deals": deals, "simulation": simulation}
    greeks = ask(**request, greeks=["vega", "recalibrated_delta"], greeks_for="total").total.greeks
    unit = 1e-2 if fit == "exact" else 1e-4
    vegas = np.array([unit * central(request, entry.loc, unit / 10) for entry in greeks.vega.quotes[::2]])
    deltas = np.array(
        [1e-4 * central(request, [*entry.loc, "rate"], 2e-5) for entry in greeks.recalibrated_delta.quotes[1::2]]
    )
    # The derivative by the vol of vol has a heavy tail, so on few paths it differs from a finite bump by some noise.
    noise = max(entry.std_error for entry in greeks.vega.quotes) * (fit == "stochastic_vol")
    assert np.abs(values(greeks.vega.quotes[::2]) - vegas).max() < 0.02 * np.abs(vegas).max() + 3 * noise
    assert np.abs(values(greeks.recalibrated_delta.quotes[1::2]) - deltas).max() < 0.03 * np.abs(deltas).max()
    assert [entry.label for entry in greeks.recalibrated_delta.quotes[2:4]] == ["swap 6Y", "discount swap 2Y"]


@pytest.mark.parametrize("deal", [CAP, JUMPING["digital"]], ids=["cap", "digital"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_simulated_greeks_match_the_formulas(runtime, backend_name, deal, precision):
    request = {"model": document(), "deals": [deal], "greeks": ["delta", "vega", "gamma"]}
    simulation = PLAIN | {"backend": backend_name, "precision": precision, "paths": 8192}
    simulated = engine.price(
        PriceRequest.model_validate(request | {"method": "monte_carlo", "simulation": simulation}), runtime
    )
    found, exact = simulated.total.greeks, ask(**request).total.greeks

    def entries(greeks):
        return [greeks.gamma.parallel, greeks.delta.parallel, *greeks.delta.forwards, *greeks.vega.forwards]

    for ours, theirs in zip(entries(found), entries(exact), strict=True):
        assert abs(ours.value - theirs.value) <= 4.5 * ours.std_error + 5e-3 * abs(theirs.value) + 1e-10
        assert theirs.std_error == 0
    assert simulated.warnings == []


def test_the_totals_greeks_alone_are_the_sum_of_the_deals():
    request = {
        "model": document(),
        "deals": [CAP, SWAPTION, BERMUDAN | {"notional": -2}],
        "greeks": ["delta", "vega"],
        "simulation": PLAIN,
    }
    each, total = ask(**request), ask(**request, greeks_for="total")
    assert [result.greeks for result in total.results] == [None] * 3
    assert values(total.total.greeks.vega.forwards) == pytest.approx(
        sum(values(result.greeks.vega.forwards) for result in each.results)
    )
    assert total.total.greeks.delta.parallel.std_error == pytest.approx(each.total.greeks.delta.parallel.std_error)


def test_a_scenario_is_the_moved_request():
    request = {
        "model": document(),
        "deals": [CAP, SWAPTION, BERMUDAN],
        "simulation": {"paths": 4096, "steps_per_period": 1},
    }
    twist = {
        "id": "twist",
        "rate_shift": 0.001,
        "rate_shifts": {"times": [1, 3], "shifts": [0, 0.004]},
        "vol_scale": 1.2,
    }
    answer = ask(**request, scenarios=[twist, {}])
    rates = FORWARDS + 0.001 + np.interp(TIMES[:-1], [1, 3], [0, 0.004])
    moved = ask(
        **request
        | {"model": document(vol=0.3, curve={"type": "forwards", "times": TIMES.tolist(), "rates": rates.tolist()})}
    )
    twisted, still = answer.scenarios
    for found, after, before in zip(twisted.results, moved.results, answer.results, strict=True):
        error = np.linalg.norm([found.std_error, after.std_error, before.std_error])
        assert found.value == pytest.approx(after.price - before.price, abs=4 * error + 1e-12)
        assert error < 3e-5
    assert (twisted.id, twisted.results[0].std_error, still.total.value) == ("twist", 0, pytest.approx(0, abs=1e-12))


def test_a_recalibrated_scenario_moves_the_quotes():
    request = {
        "market": MARKET | {"caps": CAPS},
        "deals": [CAP],
        "greeks": ["recalibrated_delta"],
        "settings": {"dynamics": {"type": "lognormal"}},
    }
    answer = ask(
        **request, scenarios=[{"vol_shift": 0.001, "recalibrate": True}, {"rate_shift": 1e-5, "recalibrate": True}]
    )
    higher = ask(**request | {"market": MARKET | {"caps": [CAPS[0] | {"vols": [[0.0098], [0.0105]]}]}})
    assert answer.scenarios[0].total.value == pytest.approx(higher.total.price - answer.total.price)
    assert 10 * answer.scenarios[1].total.value == pytest.approx(
        answer.total.greeks.recalibrated_delta.parallel.value, rel=2e-3
    )


@pytest.mark.parametrize(
    ("changes", "loc"),
    [
        ({"greeks": ["vega", "recalibrated_delta"]}, ("greeks", 1)),
        ({"scenarios": [{}, {"recalibrate": True}]}, ("scenarios", 1, "recalibrate")),
        ({"scenarios": [{"rate_shift": -0.04}]}, ("scenarios", 0)),
        ({"scenarios": [{"rate_shifts": {"times": [1, 2], "shifts": [0]}}]}, ("scenarios", 0, "rate_shifts", "shifts")),
    ],
)
def test_what_cannot_be_moved_is_refused_at_its_field(changes, loc):
    with pytest.raises(InputError) as refusal:
        ask(model=document(), deals=[CAP], **changes)
    assert refusal.value.loc == loc


def test_a_bermudans_gamma_is_the_curvature_of_its_price():
    scenarios = [{"rate_shift": shift} for shift in (0.002, -0.002)]
    answer = ask(
        model=document(), deals=[BERMUDAN | {"end": 5, "strike": 0.043}], greeks=["gamma"], scenarios=scenarios
    )
    assert answer.total.greeks.gamma.parallel.value == pytest.approx(
        sum(each.total.value for each in answer.scenarios) / 400, rel=0.1
    )


@pytest.mark.parametrize("strike", [0.03, 0.0302])
@pytest.mark.parametrize("digital", [False, True])
def test_a_rate_fixed_today_on_or_near_its_strike_adds_no_gamma_and_no_ramp(strike, digital):
    deals = [CAP | {"start": start, "strike": strike, "digital": digital} for start in (0, 0.5)]
    for method in ("analytic", "monte_carlo"):
        whole, later = (
            each.greeks
            for each in ask(
                model=document(), deals=deals, greeks=["delta", "gamma"], method=method, simulation=PLAIN
            ).results
        )
        assert whole.gamma.parallel.value == pytest.approx(later.gamma.parallel.value, rel=0.02)
        assert abs(whole.delta.parallel.value - later.delta.parallel.value) < 1e-4
