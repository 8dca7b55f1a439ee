import copy

import numpy as np
import pytest
import QuantLib as ql

import engine
from engine.calibration.search import rounds
from engine.model.build import build_model
from schemas.base import InputError
from schemas.pricing import PriceRequest
from tests.support.markets import CAPLETS, SWAPTIONS, calibrate, implied, known_model, market_of, quoted
from tests.support.portfolios import CAP, DISCOUNTS, DYNAMICS, FORWARDS, document, price

MARKET = market_of(known_model())
LOGNORMAL = {"dynamics": {"type": "lognormal"}}
BARE = {"index": {"tenor": "6M"}, "curve": document()["curve"]}


def with_swaption_moved(move, row=2, column=1):
    market = copy.deepcopy(MARKET)
    market["swaptions"][0]["vols"][row][column] += move
    return market


def errors(fit):
    return np.array([row.error for row in fit.quotes])


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize("volatility", [None, "time_homogeneous", "abcd"])
def test_quotes_from_a_known_model_are_recovered(dynamics, volatility):
    model = known_model(dynamics)
    answer = calibrate(market_of(model), dynamics=model["dynamics"], volatility=volatility)
    assert (answer.fit.converged, answer.warnings) == (True, [])
    assert answer.fit.swaptions.max_error < 1e-3
    assert answer.fit.caplets.max_error < 3e-5
    unquoted = {"expiries": [1.5, 4, 6], "tenors": [2, 4]}
    found, expected = (quoted(each, "swaptions", unquoted)["vols"] for each in (answer.model, model))
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_less_smoothing_recovers_the_quotes_more_closely():
    assert calibrate(MARKET, smoothness=0.01, **LOGNORMAL).fit.swaptions.max_error < 1e-6


def test_abcd_parameters_are_recovered():
    found = calibrate(MARKET, volatility="abcd", smoothness=0.1, **LOGNORMAL).model.volatility
    assert (found.a, found.b, found.c, found.d) == pytest.approx((0.02, 0.12, 0.7, 0.15), abs=2e-3)


@pytest.mark.parametrize("dynamics", ["lognormal", "gaussian"])
def test_simulation_gives_back_the_swaption_quotes(runtime, backend_name, dynamics):
    model = calibrate(MARKET, dynamics={"type": dynamics}).model
    simulation = {"paths": 32768, "control_variates": False, "backend": backend_name}
    found = implied(
        model, runtime, swaptions=SWAPTIONS | {"vol_type": "lognormal"}, method="monte_carlo", simulation=simulation
    )
    misses = np.array(found.swaptions.vols, float) - np.array(MARKET["swaptions"][0]["vols"], float)
    assert np.isfinite(misses).sum() == 19
    assert np.nanmax(np.abs(misses)) < 0.0015


@pytest.mark.parametrize("approximation", ["hull_white", "rebonato", "bgm"])
def test_the_fit_reports_the_formula_that_prices(approximation):
    answer = calibrate(MARKET, approximation=approximation, **LOGNORMAL)
    priced = np.array(quoted(answer.model, "swaptions", SWAPTIONS | {"approximation": approximation})["vols"], float)
    assert [row.model for row in answer.fit.swaptions.quotes] == pytest.approx(priced[np.isfinite(priced)], abs=1e-10)
    assert answer.fit.swaptions.rms_error < 5e-4


def test_a_small_move_in_any_one_quote_moves_no_volatility_much():
    def vols(market):
        return np.concatenate(calibrate(market, **LOGNORMAL).model.volatility.values)

    base = vols(MARKET)
    for row, column in list(np.ndindex(5, 4))[:-1]:
        assert 0 < np.abs(vols(with_swaption_moved(1e-4, row, column)) - base).max() < 1e-3


def test_caps_are_stripped_to_quantlibs_prices():
    flat = {2: 0.22, 3: 0.25, 5: 0.23}
    caps = [{"maturity": t, "strike": 0.04, "vol": vol, "vol_type": "lognormal"} for t, vol in flat.items()]
    answer = calibrate(BARE | {"caps": caps})
    assert answer.warnings == []
    for t, vol in flat.items():
        caplets = [
            ql.blackFormula(1, 0.04, FORWARDS[i], vol * np.sqrt(i / 2), DISCOUNTS[i + 1] / 2) for i in range(1, 2 * t)
        ]
        found = price([CAP | {"end": t}], model=answer.model, method="analytic").total.price
        assert found == pytest.approx(sum(caplets), rel=1e-4)


def test_a_cap_at_the_money_is_struck_at_its_swap_rate():
    [row] = calibrate(BARE | {"caps": [{"maturity": 3, "vol": 0.01, "vol_type": "normal"}]}).fit.caps.quotes
    assert row.strike == pytest.approx((DISCOUNTS[1] - DISCOUNTS[6]) / (0.5 * DISCOUNTS[2:7].sum()))


def test_caps_that_cannot_be_stripped_are_named_under_price_too():
    caps = [{"maturities": ["2Y", "30M"], "vols": [[0.4], [0.05]], "vol_type": "lognormal"}]
    answer = engine.price(PriceRequest.model_validate({"market": BARE | {"caps": caps}, "deals": [CAP]}))
    assert not answer.fit.converged
    assert "the 30M cap" in answer.warnings[0].msg


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(rounds, "MAX_EVALUATIONS", 2)
    answer = calibrate(MARKET)
    assert not answer.fit.converged
    assert "not_converged" in [warning.type for warning in answer.warnings]


def test_the_power_and_the_weights_decide_between_quotes_that_conflict():
    def fitted(weight=1, **error):
        vols = zip([0.2, 0.21, 0.3], [1, 1, weight], strict=True)
        quotes = [{"expiry": 1, "tenor": 2, "vol": vol, "vol_type": "lognormal", "weight": w} for vol, w in vols]
        return calibrate(BARE | {"swaptions": quotes}, error={"type": "power"} | error).fit.swaptions.quotes[0].model

    assert fitted() == pytest.approx(0.71 / 3, abs=1e-5)  # the mean
    assert fitted(weight=8) == pytest.approx(0.281, abs=1e-5)
    assert fitted(exponent=1) == pytest.approx(0.21, abs=1e-4)  # the median
    assert fitted(exponent=12) == pytest.approx(0.25, abs=1e-3)  # nearly the midrange


@pytest.mark.parametrize("exponent", [0.1, 0.5, 1])
def test_a_low_power_keeps_quotes_that_can_be_met(exponent):
    quotes = [{"expiries": [1, 2, 3], "tenors": [2], "vols": [[0.2], [0.25], [0.18]], "vol_type": "lognormal"}]
    assert calibrate(BARE | {"swaptions": quotes}, error={"type": "power", "exponent": exponent}).warnings == []


def test_the_search_reaches_a_remote_quote_unlike_the_rest():
    calm = {"starts": [3, 4], "vols": [[0.002], [0.002]], "vol_type": "normal"}
    remote = {"start": 0.5, "strike": 0.09, "vol": 0.01, "vol_type": "normal"}
    assert calibrate(BARE | {"caplets": [remote, calm]}, smoothness=0.9).fit.caplets.max_error < 1e-6


def test_spreads_give_room_where_an_exact_fit_has_none():
    spreads = {"vols": [[0.3], [0.24]], "bid": [[0.25], [0.2]], "ask": [[0.35], [0.3]], "vol_type": "lognormal"}
    market = BARE | {"caplets": [{"starts": [1, 1.5]} | spreads]}
    assert calibrate(market, volatility="time_homogeneous", error={"type": "bid_ask"}).warnings == []


def test_bid_ask_finds_where_the_spreads_overlap():
    terms = {"expiry": 1, "tenor": 2, "vol_type": "lognormal"}
    market = BARE | {
        "swaptions": [terms | {"vol": 0.2, "bid": 0.198, "ask": 0.202}, terms | {"vol": 0.22, "bid": 0.19, "ask": 0.25}]
    }
    answer = calibrate(market, error={"type": "bid_ask"})
    assert 0.198 <= answer.fit.swaptions.quotes[0].model <= 0.202
    assert answer.warnings == []
    assert [warning.type for warning in calibrate(market).warnings] == ["quotes_not_repriced"]


@pytest.mark.parametrize(("dynamics", "field", "start"), [("displaced", "shift", 0.5), ("mixed", "alpha", 0.9)])
def test_a_shift_is_recovered_from_a_skew(dynamics, field, start):
    model = known_model(dynamics)
    caplets = quoted(model, "caplets", CAPLETS | {"strikes": [0.025, "atm", 0.06]})
    market = market_of(model, caplets=[caplets], swaptions=[])
    answer = calibrate(market, dynamics={"type": dynamics, field: start}, fit_shift=True)
    assert getattr(answer.model.dynamics, field) == pytest.approx(model["dynamics"][field], rel=2e-3)
    assert answer.warnings == []


def test_a_skew_that_no_shift_gives_is_said():
    caplets = [{"starts": [2], "strikes": [0.02, 0.06], "vols": [[0.012, 0.008]], "vol_type": "normal"}]
    assert "shift_at_limit" in [
        warning.type for warning in calibrate(BARE | {"caplets": caplets}, fit_shift=True).warnings
    ]


def test_fit_moves_the_correlation_toward_the_swaptions():
    truth = known_model(correlation={"type": "exponential", "beta": 0.5})
    market = market_of(truth, correlation={"type": "exponential", "beta": 0.05})
    held, freed = (
        calibrate(market, volatility="time_homogeneous", correlation_method=m, **LOGNORMAL) for m in ("pca", "fit")
    )
    assert freed.fit.swaptions.rms_error < 0.2 * held.fit.swaptions.rms_error

    def far_correlation(model):
        return implied(model, correlations={"at": 1}).correlations.instantaneous[0][8]

    assert abs(far_correlation(freed.model) - far_correlation(truth)) < 0.5 * abs(
        far_correlation(held.model) - far_correlation(truth)
    )


@pytest.mark.parametrize("value", [0.6, 0.9])
def test_a_swap_correlation_is_met(value):
    answer = calibrate(MARKET | {"swap_correlations": [{"expiry": 2, "tenors": [5, 1], "value": value}]}, **LOGNORMAL)
    assert answer.fit.swap_correlations.max_error < 0.005
    assert answer.warnings == []

    # Independently: bump each forward for the swap rates' elasticities.
    model = build_model(answer.model, ()).model

    def log_rate(forwards, periods):
        bonds = np.cumprod(1 / (1 + 0.5 * forwards[:periods]))
        return np.log((1 - bonds[-1]) / (0.5 * bonds.sum()))

    live = model.forwards[4:14]
    slopes = np.array(
        [[log_rate(live * (1 + bump), n) - log_rate(live, n) for bump in 1e-7 * np.eye(10)] for n in (2, 10)]
    )
    covariance = slopes @ model.covariance(2, 4, 14) @ slopes.T
    assert covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]) == pytest.approx(value, abs=0.005)


def test_spherical_is_nearer_than_pca_and_keeps_the_caplets():
    market = MARKET | {"swaptions": []}
    pca, spherical = (calibrate(market, factors=2, correlation_method=method).fit for method in ("pca", "spherical"))
    assert spherical.correlation.frobenius_error < 0.9 * pca.correlation.frobenius_error
    assert spherical.caplets.max_error < 1e-12


@pytest.mark.parametrize("volatility", ["piecewise", "abcd", "time_homogeneous"])
def test_a_warm_start_reaches_the_same_fit_sooner(volatility):
    earlier, market = calibrate(MARKET, volatility=volatility).model, with_swaption_moved(1e-3)
    cold, warm = (calibrate(market, start, volatility=volatility).fit for start in (None, earlier))
    assert warm.iterations < cold.iterations + (volatility == "abcd")  # a table of vols only hints at its hump
    assert errors(warm.swaptions) == pytest.approx(errors(cold.swaptions), abs=1e-5)


@pytest.mark.parametrize("volatility", ["piecewise", "abcd", "constant", "time_homogeneous"])
@pytest.mark.parametrize("vol", [0, 0.01])
def test_the_smallest_market_fits(volatility, vol):
    answer = calibrate(
        BARE | {"swaptions": [{"expiry": 0.5, "tenor": 0.5, "vol": vol, "vol_type": "normal"}]}, volatility=volatility
    )
    assert answer.fit.swaptions.max_error < 1e-6


SWAPTION_QUOTE = {"expiry": 1, "tenor": 2, "vol": 0.2, "vol_type": "lognormal"}


@pytest.mark.parametrize(
    ("quotes", "settings", "loc"),
    [
        ({}, {}, ("market",)),
        ({"caps": [{"maturity": "6M", "vol": 0.2, "vol_type": "lognormal"}]}, {}, ("market", "caps", 0, "maturity")),
        ({"swaptions": [SWAPTION_QUOTE | {"bid": 0.21, "ask": 0.22}]}, {}, ("market", "swaptions", 0, "vol")),
        ({"swaptions": [SWAPTION_QUOTE]}, {"error": {"type": "bid_ask"}}, ("market", "swaptions", 0, "vol")),
        ({"swaptions": [SWAPTION_QUOTE]}, {"fit_shift": True}, ("settings", "fit_shift")),
        ({"swaptions": [SWAPTION_QUOTE]}, {"correlation_method": "fit", "factors": 1}, ("settings", "factors")),
        ({"caplets": MARKET["caplets"]}, {"correlation_method": "fit"}, ("settings", "correlation_method")),
        ({"swaptions": [MARKET["swaptions"][0] | {"tenors": [1]}]}, {}, ("market", "swaptions", 0, "vols", 0)),
    ],
)
def test_what_makes_no_sense_is_refused_at_its_field(quotes, settings, loc):
    with pytest.raises(InputError) as refusal:
        calibrate(BARE | quotes, **settings)
    assert refusal.value.loc == loc
