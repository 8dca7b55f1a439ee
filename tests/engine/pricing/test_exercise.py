from unittest import mock

import numpy as np
import pytest

from engine.pricing.exercise.boundary import fit_boundaries
from engine.pricing.exercise.training import TrainingSet
from tests.engine.products.test_exotics import EACH_MODEL, agree
from tests.support.desks import ask, dated_model
from tests.support.portfolios import document, price
from tests.support.products import BERMUDAN, CALLABLE, structured
from validation.references.hull_white import HullWhite

SMALL_DUAL = {"dual_paths": 256, "dual_inner_paths": 64}


@EACH_MODEL
def test_one_date_is_the_european_and_more_are_worth_more(runtime, backend_name, model):
    expiry = "2026-02-10" if "valuation_date" in model else 1
    european = {"type": "swaption", "side": "payer", "expiry": expiry, "tenor": "2Y", "strike": 0.038}
    deals = [european, BERMUDAN | {"exercise": [expiry]}, BERMUDAN]
    european, one, more = price(deals, runtime, model, backend=backend_name, paths=4096).results
    assert one.price == pytest.approx(european.price, rel=1e-12)
    assert more.price > european.price + 5 * more.std_error
    assert one.exercise_probabilities[0] > more.exercise_probabilities[0] > 0
    assert one.exercise_probabilities[0] < sum(more.exercise_probabilities) < 1


@EACH_MODEL
@pytest.mark.parametrize(("by", "side", "sign"), [("holder", "payer", 1), ("issuer", "receiver", -1)])
@pytest.mark.slow
def test_a_cancellable_swap_is_a_swap_and_a_bermudan(model, by, side, sign):
    like_the_index = {"fixed_frequency": "3M" if model["index"] == "USD-SOFR" else "6M", "end": "5Y"}
    like_the_index |= {"fixed_day_count": "ACT/360"} if "valuation_date" in model else {}
    swap = {"type": "swap", "side": "receiver", "start": "1Y", "fixed_rate": 0.038} | like_the_index
    deals = [
        structured("0.038", end="5Y", funding={}, callable={"by": by}),
        swap,
        BERMUDAN | like_the_index | {"side": side},
    ]
    whole, swap, bermudan = price(deals, model=model, method="auto", paths=1 << 15).results
    assert (
        abs(whole.price - swap.price - sign * bermudan.price)
        < 4 * np.hypot(whole.std_error, bermudan.std_error) + 2e-3 * bermudan.price
    )


def test_hull_whites_pde_lies_between_the_bounds(runtime, backend_name):
    hull_white = HullWhite(rate=0.04, reversion=0.05, vol=0.01)
    model, expected = hull_white.market_model(6), hull_white.payer_bermudan(6, 0.042, points=300)
    deal = BERMUDAN | {"end": 6, "strike": 0.042, "upper_bound": True}
    [found] = price([deal], runtime, model, backend=backend_name, paths=1 << 15, **SMALL_DUAL).results
    assert found.price - 4 * found.std_error < expected < found.upper_bound.price + 4 * found.upper_bound.std_error
    assert found.price <= found.upper_bound.price < 1.005 * found.price


@EACH_MODEL
@pytest.mark.slow
def test_the_dual_bound_of_a_coupon_deal_is_tight_and_on_the_right_side(runtime, backend_name, model):
    deals = [CALLABLE[name] | {"upper_bound": True} for name in ("callable_snowball", "callable_tarn")]
    issuers, holders = price(deals, runtime, model, backend=backend_name, paths=2048, **SMALL_DUAL).results
    assert issuers.upper_bound.price == issuers.price
    assert 0 <= issuers.price - issuers.lower_bound.price < 5e-4
    assert 0 <= holders.upper_bound.price - holders.price < 5e-4


@EACH_MODEL
@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_the_hedge_takes_away_noise_and_nothing_else(model, measure):
    settings = {"model": model, "paths": 1 << 16, "generator": "pseudo", "measure": measure}
    plain, hedged = (price([BERMUDAN], control_variates=on, **settings).results[0] for on in (False, True))
    assert abs(hedged.price - plain.price) < 4 * plain.std_error
    assert hedged.std_error < plain.std_error / 2


def test_a_hedge_on_many_factors_spends_its_terms_on_the_leading_ones():
    """The terminal measure shows it most. More factors make a swap rate calmer, so the error should fall."""

    def error(factors):
        curve = {"type": "flat", "rate": 0.037}
        model = document("gaussian", 0.009, horizon=10, factors=factors, curve=curve, correlation=None)
        deal = BERMUDAN | {"side": "receiver", "start": 1, "end": 10}
        return price([deal], model=model, control_variates=True, measure="terminal", generator="pseudo").total.std_error

    assert error(15) < 0.9 * error(3)  # about 0.7, and 1.2 with axes in no particular order


def test_a_hedge_on_one_factor_does_not_magnify_the_steps_error():
    model = document(vol=0.3, index={"tenor": "1Y"}, horizon=10, factors=1, curve={"type": "flat", "rate": 0.04})
    settings = {"model": model, "paths": 1 << 18, "scheme": "euler"}
    deal = BERMUDAN | {"end": 10}
    plain, hedged = (price([deal], control_variates=on, **settings).results[0] for on in (False, True))
    assert abs(hedged.price - plain.price) < 3 * plain.std_error


def test_a_callable_tarns_delta_is_that_of_its_price():
    deal = structured("max(0.11 - 2 * rate, 0)", target=0.045, funding={"spread": -0.01}, callable={"by": "holder"})
    shifts = [{"rate_shift": 2e-4}, {"rate_shift": -2e-4}]
    answer = ask(model=document(), deals=[deal], greeks=["delta"], scenarios=shifts, simulation={"paths": 1 << 18})
    up, down = (scenario.total.value for scenario in answer.scenarios)
    assert answer.total.greeks.delta.parallel.value == pytest.approx((up - down) / 4, rel=0.05)


def test_the_dual_bound_shows_a_poor_rule_and_still_holds():
    deal = BERMUDAN | {"end": 5, "upper_bound": True}
    good, poor = (price([deal], paths=1 << 15, training_paths=paths).results[0] for paths in (8192, 32))
    assert poor.upper_bound.price - poor.price > 5 * (good.upper_bound.price - good.price)
    assert poor.price < good.price < poor.upper_bound.price + 4 * poor.upper_bound.std_error


@pytest.mark.parametrize("paths", [2, 300])
def test_no_paths_in_the_money_or_no_volatility_is_no_trouble(runtime, backend_name, paths):
    deals = [BERMUDAN | {"strike": 0.5, "upper_bound": True}, BERMUDAN | {"start": 0, "upper_bound": True}]
    remote, certain = price(deals, runtime, document(vol=0), backend=backend_name, paths=paths, **SMALL_DUAL).results
    swaps = [{"type": "swap", "side": "payer", "start": k / 2, "end": 3, "fixed_rate": 0.038} for k in range(6)]
    values = [result.price for result in price(swaps, method="analytic").results]
    assert (remote.price, remote.upper_bound.price, sum(remote.exercise_probabilities)) == (0, 0, 0)
    assert (certain.price, certain.upper_bound.price) == pytest.approx((max(values), max(values)))
    assert certain.exercise_probabilities == np.eye(6)[np.argmax(values)].tolist()


def test_a_seasoned_bermudan_is_the_one_on_the_dates_left():
    deals = [BERMUDAN | {"start": start, "end": "2029-06-14", "notional": -2} for start in ("2023-06-14", "2025-06-14")]
    seasoned, fresh = price(deals, model=dated_model()).results
    assert agree(seasoned, fresh, 0.1)
    assert seasoned.exercise_times[:3] == ["2023-06-12", "2024-06-12", "2025-06-12"]
    assert seasoned.exercise_probabilities == [0, 0, *fresh.exercise_probabilities]


def test_a_deal_past_its_last_call_is_the_plain_one():
    deal = structured("0.03", start="2024-11-15", end="2025-05-15")
    called, plain = price(
        [deal | {"callable": {"by": "issuer"}, "upper_bound": True}, deal], model=dated_model("EUR-EURIBOR-6M")
    ).results
    assert (called.price, called.lower_bound.price, called.exercise_probabilities) == (plain.price, plain.price, [0])


@pytest.mark.parametrize(
    ("exercise", "words"), [("2026-02-13", "misses that period"), ("2026-06-01", "floating one from 2026-08-12")]
)
def test_an_exercise_out_of_step_with_the_periods_is_said(exercise, words):
    answer = ask(model=dated_model("EUR-EURIBOR-6M"), deals=[BERMUDAN | {"exercise": [exercise]}], cash_flows=True)
    assert words in answer.warnings[0].msg
    assert [flow.start for flow in answer.results[0].cash_flows if flow.leg == "fixed"] == ["2027-02-12"]


def test_a_strategy_cannot_foresee_the_paths_that_price_it():
    """Fitted to the very 512 paths that price it, a strategy would beat one that was trained well."""
    deal = BERMUDAN | {"start": 0.5, "end": 5}
    settings = {"paths": 512, "generator": "pseudo"}
    gains = [
        price([deal], seed=seed, training_paths=512, **settings).total.price
        - price([deal], seed=seed, training_paths=8192, **settings).total.price
        for seed in range(24)
    ]
    assert np.mean(gains) < 0


def test_the_second_fit_finds_a_boundary_that_one_polynomial_misses():
    rate = np.random.default_rng(0).normal(size=(1, 8192))
    advantage = 0.2 - np.exp(-2 * rate[0]).clip(max=3)
    [exercises] = fit_boundaries(rate[None], advantage[None], np.ones((1, 8192)), np).exercises
    assert np.mean(exercises != (advantage > 0)) < 0.01


def test_a_books_callables_share_their_training_paths():
    deals = [BERMUDAN | {"start": 0.5 + 0.01 * k, "end": 4, "strike": 0.03 + 0.002 * k} for k in range(8)]
    with mock.patch.object(TrainingSet, "learn", autospec=True, side_effect=TrainingSet.learn) as learn:
        together = price(deals, control_variates=True).results
    assert learn.call_count == 1
    for deal, found in zip(deals[::7], together[::7], strict=True):
        [alone] = price([deal], control_variates=True).results
        assert found.price == pytest.approx(alone.price, abs=4 * np.hypot(found.std_error, alone.std_error))


@pytest.mark.slow
def test_the_hedge_holds_the_variances_surprises():
    """A real cube's variance is this wild. The rates' shocks alone leave an error of 0.6 bp."""
    dynamics = {"type": "stochastic_vol", "shift": 0.1, "vol_of_vol": 2.6, "mean_reversion": 1.5}
    terms = {"curve": {"type": "flat", "rate": 0.04}, "correlation": {"type": "exponential", "beta": 0.05}}
    model = document("stochastic_vol", 0.075, horizon=10, **terms) | {"dynamics": dynamics}
    deal = BERMUDAN | {"end": "10Y", "strike": 0.04, "fixed_frequency": "1Y"}
    runs = [price([deal], model=model, control_variates=True, paths=65536, seed=seed).total for seed in range(8)]
    error = np.sqrt(np.mean([run.std_error**2 for run in runs]))
    assert error < 0.25e-4
    assert np.std([run.price for run in runs], ddof=1) < 1.8 * error
    plain = price([deal], model=model, paths=1 << 18).total
    assert runs[0].price == pytest.approx(plain.price, abs=4 * plain.std_error)
