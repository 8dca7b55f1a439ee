"""Scenarios in several currencies, against separate requests in the moved markets."""

import copy

import numpy as np
import pytest

from tests.support.currencies import answer, dated_market, dated_model, refusal, swaptions, two_currencies

SETTINGS = {"dynamics": {"type": "gaussian"}, "factors": 2}
EURO_SWAP = {"type": "swap", "side": "payer", "tenor": "5Y", "fixed_rate": 0.02, "notional": 1e6, "currency": "EUR"}
FORWARD = {"type": "fx_forward", "pair": "EURUSD", "side": "buy", "notional": 1e6, "strike": 1.08, "at": "9M"}
OPTION = {"type": "fx_option", "pair": "USDJPY", "option": "put", "notional": 1e6, "strike": 140, "expiry": "2Y"}
BASIS = {
    "type": "cross_currency_swap",
    "pair": "USDJPY",
    "side": "pay",
    "notional": 1e8,
    "tenor": "5Y",
    "spread": -0.002,
}
EURO_CAP = {"type": "cap", "tenor": "4Y", "strike": 0.025, "notional": 1e6, "currency": "EUR"}
SWAPTION = {"type": "swaption", "side": "payer", "expiry": "2Y", "tenor": "3Y", "strike": 0.025, "notional": 1e6}
BY_FORMULA = [EURO_SWAP, FORWARD, OPTION, BASIS, EURO_CAP, EURO_CAP | {"pay_currency": "USD"}]
BY_FORMULA += [EURO_SWAP | {"currency": "USD"}, BASIS | {"resetting": False, "initial_rate": 150}]
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "start": "1Y", "end": "5Y", "strike": 0.024, "notional": 1e6}
SIMULATED = [
    SWAPTION | {"currency": "EUR"},
    BERMUDAN | {"currency": "EUR"},
    BERMUDAN | {"currency": "EUR", "pay_currency": "USD"},
    OPTION,
    BASIS,
]


def parts_of(market):
    return [market, *market["other_currencies"]]


def prices(deals, **request):
    return np.array([(result.price, result.std_error) for result in answer(deals, **request).results]).T


def changes(deals, scenario, **request):
    [found] = answer(deals, scenarios=[scenario], **request).scenarios
    return np.array([(each.value, each.std_error) for each in found.results]).T


def with_everything_moved(market, size):
    """A scenario, and the market that it should give."""
    rng = np.random.default_rng(3)
    moved = copy.deepcopy(market)
    scenario = {"curve_quotes": [], "fx": {}}
    for part in parts_of(moved):
        for quote in part["curve"]["quotes"]:
            scenario["curve_quotes"].append(size * rng.uniform(0.5, 1))
            quote["rate"] += scenario["curve_quotes"][-1]
        for grid in part.get("swaptions", ()):
            moves = size * rng.uniform(0.05, 0.1) * np.ones((2, 2))
            scenario["vol_quotes"] = scenario.get("vol_quotes", []) + moves.ravel().tolist()
            grid["vols"] = (grid["vols"] + moves).tolist()
    for part, spot in zip(moved["other_currencies"], (20 * size, -15 * size), strict=True):
        fx = part["fx"]
        for tenor in fx["basis_spreads"]:
            scenario["curve_quotes"].append(-size / 10)
            fx["basis_spreads"][tenor] -= size / 10
        tenor = next(iter(fx["forward_points"]))
        scenario["fx"][fx["pair"]] = {"spot": spot, "forward_points": {tenor: 7}, "vol_shift": 0.01}
        fx["spot"] *= 1 + spot
        fx["forward_points"][tenor] += 7
        fx["vols"] = {expiry: vol + 0.01 for expiry, vol in fx["vols"].items()}
    return scenario, moved


@pytest.mark.parametrize("size", [1e-4, 0.005, 0.02])
def test_moved_quotes_give_the_linear_prices_of_the_moved_market(size):
    market = dated_market()
    deals = [deal for deal in BY_FORMULA if deal["type"] not in ("cap", "fx_option")]
    scenario, moved = with_everything_moved(market, size)
    expected = prices(deals, market=moved)[0] - prices(deals, market=market)[0]
    assert changes(deals, scenario, market=market)[0] == pytest.approx(expected, abs=1e-4)


def test_each_currency_is_fitted_again():
    market = dated_market(each=swaptions)
    scenario, moved = with_everything_moved(market, 0.004)
    request = {"settings": SETTINGS, "method": "approximation"}
    expected = prices(BY_FORMULA, market=moved, **request)[0] - prices(BY_FORMULA, market=market, **request)[0]
    assert changes(BY_FORMULA, scenario, market=market, **request)[0] == pytest.approx(expected, rel=0.01)
    assert changes(BY_FORMULA, {"recalibrate": True}, market=market, **request)[0] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_simulated_deals_follow_the_spot_rates_and_the_vols(backend):
    model = dated_model()
    moved = copy.deepcopy(model)
    moved["other_currencies"][0]["volatility"]["value"] *= 1.2
    fx = {"EURUSD": {"spot": 0.1}, "USDJPY": {"spot": -0.08, "vol_shift": 0.02}}
    for part in moved["other_currencies"]:
        move = fx[part["fx"]["pair"]]
        part["fx"]["spot"] *= 1 + move["spot"]
        part["fx"]["vols"] = {expiry: vol + move.get("vol_shift", 0) for expiry, vol in part["fx"]["vols"].items()}
    request = {"method": "monte_carlo", "simulation": {"paths": 8192, "backend": backend}}
    found, errors = changes(SIMULATED, {"fx": fx, "by_currency": {"EUR": {"vol_scale": 1.2}}}, model=model, **request)
    (after, after_errors), (before, before_errors) = (
        prices(SIMULATED, model=each, **request) for each in (moved, model)
    )
    assert (np.abs(found - (after - before)) <= 4 * np.linalg.norm([errors, after_errors, before_errors], axis=0)).all()
    assert (np.abs(found) > 20 * errors)[:4].all()


def test_many_scenarios_of_a_simulated_option_agree_with_its_formula():
    rng = np.random.default_rng(1)
    scenarios = [
        {"rate_shift": rate, "by_currency": {"JPY": {"rate_shift": yen}}, "fx": {"USDJPY": {"spot": spot}}}
        for rate, yen, spot in rng.normal(0, [0.002, 0.001, 0.02], (60, 3)).tolist()
    ]
    request = {"model": dated_model(), "scenarios": scenarios, "simulation": {"paths": 16384}}
    exact, simulated = (answer([OPTION], method=method, **request).scenarios for method in ("auto", "monte_carlo"))
    for own, other in zip(simulated, exact, strict=True):
        assert own.total.value == pytest.approx(other.total.value, abs=5 * own.total.std_error + 2)


def test_a_shift_is_of_every_currency_unless_one_has_its_own():
    model = two_currencies()
    swap = {"type": "swap", "side": "payer", "end": 4, "fixed_rate": 0.03}
    deals = [swap | {"currency": code} for code in ("USD", "EUR")]
    both, _ = changes(deals, {"rate_shift": 0.01}, model=model)
    euro, _ = changes(deals, {"by_currency": {"EUR": {"rate_shift": 0.01}}}, model=model)
    dollar, _ = changes(deals, {"rate_shift": 0.01, "by_currency": {"EUR": {"rate_shift": 0}}}, model=model)
    assert both == pytest.approx([0.036, 0.042], rel=0.1)
    assert (*euro, *dollar) == pytest.approx((0, both[1], both[0], 0), abs=1e-12)
    [rung] = answer(deals, model=model, ladders=[{"name": "parallel", "sizes": [0.01]}]).scenarios
    assert rung.total.value == pytest.approx(both.sum())


def test_points_at_parity_leave_the_forward_rate_to_the_two_curves():
    market = dated_market(("USD", "EUR"))
    at_the_forward = FORWARD | {"at": "1Y", "strike": 1.09 + 0.0221}
    scenario = {"curve_quotes": [0.01] * 3 + [0] * 5}
    [held], _ = changes([at_the_forward], scenario, market=market)
    [followed], _ = changes(
        [at_the_forward], scenario | {"fx": {"EURUSD": {"forward_points": "parity"}}}, market=market
    )
    growth = 365 / 360
    assert held == pytest.approx(0, abs=1e-4)
    assert followed == pytest.approx(1.1121e6 * 0.01 * growth / (1 + 0.041 * growth) / (1 + 0.051 * growth), rel=2e-3)


DAYS = ["2026-03-11", "2026-03-12", "2026-03-13"]


def test_a_history_moves_each_currency_and_each_spot_rate():
    market = dated_market(("USD", "EUR"))
    history = {
        "curve": dict(zip(DAYS, [{"1Y": rate, "8Y": rate} for rate in (0.04, 0.041, 0.041)], strict=True)),
        "other_currencies": {
            "EUR": {"curve": dict(zip(DAYS, [{"1Y": rate, "8Y": rate} for rate in (0.02, 0.02, 0.018)], strict=True))}
        },
        "fx": dict(zip(DAYS, [{"USDEUR": rate} for rate in (1.0, 0.8, 1.0)], strict=True)),
    }
    scenarios = [
        {
            "curve_quotes": [dollar] * 3 + [euro] * 3 + [0, 0],
            "fx": {"EURUSD": {"spot": spot, "forward_points": "parity"}},
        }
        for dollar, euro, spot in ((0.001, 0, 0.25), (0, -0.002, -0.2))
    ]
    found = answer([EURO_SWAP, FORWARD], market=market, history=history)
    expected = answer([EURO_SWAP, FORWARD], market=market, scenarios=scenarios)
    assert [each.total.value for each in found.scenarios] == pytest.approx([e.total.value for e in expected.scenarios])
    assert not found.warnings

    partial = answer([EURO_SWAP], market=market, history={"curve": history["curve"]})
    assert [warning.loc for warning in partial.warnings if warning.type == "history_incomplete"] == [
        ["history", "other_currencies", "EUR", "curve"],
        ["history", "fx"],
    ]
    of_a_model = answer([EURO_SWAP, FORWARD], model=dated_model(("USD", "EUR")), history=history)
    assert of_a_model.scenarios[1].total.value == pytest.approx(found.scenarios[1].total.value, rel=0.01)


@pytest.mark.parametrize(
    ("scenario", "path"),
    [
        ({"fx": {"USDEUR": {"spot": 0.1}}}, ("fx", "USDEUR")),
        ({"fx": {"EURUSD": {"forward_points": {"2Y": 1}}}}, ("fx", "EURUSD", "forward_points", "2Y")),
        ({"fx": {"EURUSD": {"vol_shift": -0.5}}}, ("fx", "EURUSD", "vol_shift")),
        ({"by_currency": {"GBP": {"rate_shift": 0.01}}}, ("by_currency", "GBP")),
        ({"curve_quotes": [0.0] * 3}, ("curve_quotes",)),
    ],
)
def test_a_move_of_what_the_market_lacks_is_refused(scenario, path):
    assert refusal([FORWARD], market=dated_market(("USD", "EUR")), scenarios=[scenario]).loc == ("scenarios", 0, *path)


@pytest.mark.parametrize("field", [{"fx": {"EURUSD": {"spot": 0.1}}}, {"by_currency": {"USD": {"rate_shift": 0.01}}}])
def test_one_currency_has_no_such_moves(field):
    market = {name: value for name, value in dated_market(("USD",)).items() if "currenc" not in name}
    assert refusal([EURO_SWAP | {"currency": "USD"}], market=market, scenarios=[field]).type == "currency_mismatch"
