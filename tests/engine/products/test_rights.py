"""Rights to enter, cancel and extend, and bonds, against a lattice and by parity."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr

import engine
from engine.products.coupons.days import _sample
from schemas.base import InputError
from schemas.exposure import ExposureRequest
from tests.support.desks import TODAY, ask, dated_model, evaluated_on
from tests.support.portfolios import document, price
from tests.support.products import LEGS, leg, legs
from validation.references.lattice import Lattice

RATE, VOL = 0.04, 0.01
HO_LEE = document("gaussian", factors=1, curve={"type": "flat", "rate": RATE})
PAYER = [leg("fixed", "pay", rate=0.04), leg("floating")]
RECEIVER = [leg("fixed", rate=0.04), leg("floating", "pay")]
LATTICE = Lattice(RATE, VOL, period=0.25)


def close(result, expected, bias=2e-5):
    return abs(result.price - expected) < 4 * result.std_error + bias


def payer_swap(time, start):
    ends = np.arange(1.5, 3.1, 0.5)
    return LATTICE.payer_swap(time, [start, *ends[ends > start + 1e-9]], 0.04)


def test_a_bermudan_with_notice_and_fees_is_the_lattices(runtime, backend_name):
    fees = {0.75: 0.003, 1.25: 0.002, 1.75: 0.001}
    right = {"to": "enter", "exercise": list(fees), "effective": [1, 1.5, 2], "fee": list(fees.values())}
    expected = LATTICE.price(
        list(fees), lambda t, later: np.maximum(later, payer_swap(t, t + 0.25) - fees[t] * LATTICE.bond(t, t + 0.25))
    )
    assert close(price([legs(*PAYER, right=right)], runtime, HO_LEE, backend=backend_name).total, expected)


def test_an_american_enters_the_rest_of_the_running_period():
    times = np.arange(1, 2.6, 0.25).tolist()
    expected = LATTICE.price(times, lambda time, later: np.maximum(later, payer_swap(time, time)))
    answer = price(
        [legs(*PAYER, right={"to": "enter", "american": {"start": 1, "end": 2.5, "every": "3M"}})], model=HO_LEE
    )
    assert answer.results[0].exercise_times == times
    assert [warning.type for warning in answer.warnings] == ["american_as_bermudan"]
    assert close(answer.total, expected, 5e-5)


@pytest.mark.parametrize("index", [{"tenor": "6M"}, {"tenor": "6M", "kind": "overnight"}])
def test_cancelling_is_entering_the_opposite_and_extending_is_entering_the_rest(index):
    dates = {"exercise": [1.5, 2, 2.5], "fee_rate": 0.001}
    if "kind" in index:  # only then is the rest of a running period a fresh stub
        dates = {"american": {"start": 1.5, "end": 2.5, "every": "3M"}}
    deals = [
        legs(*PAYER, right={"to": "cancel"} | dates),
        legs(*PAYER),
        legs(*RECEIVER, right={"to": "enter"} | dates),
        legs(*PAYER, right={"to": "extend", "exercise": [2]}),
        legs(*PAYER, right={"to": "cancel", "exercise": [2]}),
    ]
    cancellable, swap, option, extendible, once = price(deals, model=document(index=index), paths=1 << 15).results
    assert close(cancellable, swap.price + option.price, 6e-5)
    assert close(extendible, once.price, 6e-5)


def test_entering_legs_that_are_not_linear_takes_their_mean():
    never_capped = [PAYER[0], PAYER[1] | {"cap": 0.9}]
    by_regression, exact = price(
        [legs(*each, right={"to": "enter"}) for each in (never_capped, PAYER)], model=HO_LEE
    ).results
    assert close(by_regression, exact.price, 1e-4)


def test_a_straddle_is_both_sides_and_a_premium_is_paid_regardless():
    swaption = {"type": "swaption", "expiry": 1, "tenor": "2Y", "strike": 0.04}
    bought = legs(
        *PAYER, right={"to": "enter", "exercise": [1], "straddle": True}, payments=[{"at": 0.5, "amount": -0.01}]
    )
    deals = [*(swaption | {"side": side} for side in ("payer", "receiver", "straddle")), bought]
    payer, receiver, straddle, with_premium = price(deals, model=HO_LEE, method="approximation").results
    assert straddle.price == pytest.approx(payer.price + receiver.price)
    assert with_premium.price == pytest.approx(straddle.price - 0.01 * np.exp(-0.02))
    assert [each.implied_vol.normal for each in (straddle, with_premium)] == pytest.approx(
        [payer.implied_vol.normal] * 2
    )


@pytest.mark.parametrize(
    "terms",
    [
        {"spread": 0.004},
        {"strike": [0.03, 0.04, 0.05, 0.06]},
        {"exercise_fee": 0.005},
        {"start": 2, "settlement": "cash", "spread": 0.01},
    ],
)
@pytest.mark.parametrize("dynamics", ["lognormal", "gaussian"])
def test_a_swaptions_formula_takes_its_spread_steps_and_fee(terms, dynamics):
    deal = {"type": "swaption", "side": "receiver", "expiry": 1, "tenor": "2Y", "strike": 0.045} | terms
    formula, simulated = (
        price([deal], model=document(dynamics), method=how).total for how in ("approximation", "monte_carlo")
    )
    assert formula.price == pytest.approx(simulated.price, rel=0.012)


BOND = {"type": "bond", "start": 0, "end": 4, "coupon": 0.05, "frequency": "1Y", "credit_spread": 0.008}


def test_a_bond_with_calls_between_coupons_and_a_put_is_the_lattices(runtime, backend_name):
    calls, puts = {1: 1.01, 1.5: 1.005, 2.5: 1.0, 3: 1.0}, {2: 0.99, 3: 0.98}

    def decide(time, later):
        accrued = 0.05 * (time % 1)
        value = np.clip(later, puts.get(time, -np.inf) + accrued, calls.get(time, np.inf) + accrued)
        return value + 0.05 * (time % 1 == 0) + (time == 4)

    expected = LATTICE.price([1, 1.5, 2, 2.5, 3, 4], decide, 0.008)
    rights = {name: [{"at": at, "price": rows[at]} for at in rows] for name, rows in (("calls", calls), ("puts", puts))}
    assert close(price([BOND | rights], runtime, HO_LEE, backend=backend_name).total, expected, 5e-5)


@pytest.mark.parametrize("terms", [{}, {"calls": [{"at": 2}, {"at": 3}], "notional": -50}])
def test_the_oas_is_the_spread_that_gave_the_price(terms):
    given = price([BOND | terms], model=HO_LEE).total.price / terms.get("notional", 1)
    [result] = price([BOND | terms | {"credit_spread": 0.05, "market_price": given}], model=HO_LEE).results
    assert result.oas == pytest.approx(0.008, abs=2e-5 if terms else 1e-10)


def test_a_price_that_no_spread_gives_is_refused():
    with pytest.raises(InputError, match="No credit spread") as refusal:
        price([BOND | {"market_price": 0.01}], model=HO_LEE, method="auto")
    assert refusal.value.loc == ("deals", 0, "market_price")


def test_a_seasoned_bond_is_quantlibs():
    today, start, end = ql.DateParser.parseISO(TODAY), ql.Date(20, 7, 2024), ql.Date(15, 11, 2030)
    terms = {
        "start": start.ISO(),
        "end": end.ISO(),
        "frequency": "6M",
        "roll": "unadjusted",
        "day_count": "ACT/ACT-ICMA",
    }
    deal = BOND | terms | {"calendar": "EUTA", "payment_lag": 0, "notional": 100, "stub": "long_front"}
    [ours] = ask(model=dated_model(curve={"type": "flat", "rate": RATE}), deals=[deal]).results
    with evaluated_on(today):
        rule = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False, ql.Date(15, 5, 2025)
        schedule = ql.Schedule(start, end, ql.Period("6M"), ql.TARGET(), *rule)
        theirs = ql.FixedRateBond(0, 100, schedule, [0.05], ql.ActualActual(ql.ActualActual.ISMA), ql.ModifiedFollowing)
        curve = ql.FlatForward(today, RATE + 0.008, ql.Actual365Fixed())
        theirs.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
        expected = theirs.dirtyPrice(), theirs.cleanPrice(), theirs.accruedAmount()
    assert (ours.price, ours.clean_price, ours.accrued) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("coupon", "method"), [("(2 * rate + 0.02) / 2", "analytic"), ("max(rate, -1) + 0.01", "monte_carlo")]
)
def test_an_overnight_floater_accrues_its_fixings_so_far(coupon, method):
    fixings = {"2025-02-05": 0.04, "2025-02-06": 0.05, "2025-02-07": 0.06}
    deal = {"type": "bond", "start": "2025-02-05", "tenor": "1Y", "coupon": coupon}
    [result] = ask(model=dated_model(fixings=fixings), deals=[deal], simulation={"paths": 4096}).results
    assert result.accrued == pytest.approx((1 + 0.04 / 360) * (1 + 0.05 / 360) * (1 + 0.18 / 360) - 1 + 0.05 / 360)
    assert (result.method, result.clean_price) == (method, pytest.approx(1.01, abs=2e-4))


@pytest.mark.slow
@pytest.mark.parametrize("name", LEGS)
def test_the_first_exposure_is_the_price(name):
    request = {"model": dated_model("EUR-EURIBOR-6M"), "deals": [LEGS[name]], "simulation": {"paths": 4096}}
    first, last = engine.exposure(ExposureRequest.model_validate(request | {"dates": ["1M", "5Y"]})).profile
    assert first.discounted_epe.value - first.discounted_ene.value == pytest.approx(
        ask(**request).total.price, abs=3e-4
    )
    assert last.discounted_epe.value == last.discounted_ene.value == 0


@pytest.mark.parametrize("start", [0.0, 0.1, 0.25, 2.0])
@pytest.mark.parametrize("distance", [0.0005, 0.003, 0.01])
def test_sampled_days_give_the_mean_share_of_all_days(start, distance):
    days = np.arange(1, 92)
    times = start + days[days % 7 < 5] / 365
    shares = np.diff(times, append=times[-1] + 1 / 365) * 4

    def in_range(times):
        return ndtr((distance + 0.002 * times) / (0.008 * np.sqrt(times)))

    chosen, weights = _sample(times, shares)
    assert weights @ in_range(chosen) == pytest.approx(shares @ in_range(times), abs=1e-5)
    assert len(chosen) <= (6 if start > 0.2 else 40)


@pytest.mark.parametrize(("vol", "tolerance"), [(0.0, 1e-12), pytest.param(0.01, 4e-5, marks=pytest.mark.slow)])
def test_a_range_accrual_on_sampled_days_is_that_on_every_day(vol, tolerance):
    deal = {"type": "range_accrual", "start": "3M", "end": "1Y", "fixed_rate": 0.05, "upper": 0.0345, "cms": "2Y"}
    request = {"model": dated_model(volatility={"type": "constant", "value": vol}), "deals": [deal]}
    simulation = {"paths": 1 << 16 if vol else 64}
    sampled, every = (ask(**request, sample_days=each, simulation=simulation).total for each in (True, False))
    assert 0.005 < every.price < 0.034
    assert sampled.price == pytest.approx(every.price, abs=tolerance + 4 * every.std_error)


@pytest.mark.parametrize(
    ("terms", "right"),
    [
        ({}, {"to": "enter"}),
        ({}, {"to": "extend", "exercise": ["2Y"]}),
        ({"payment_frequency": "1Y", "compounding": "straight"}, None),
    ],
)
def test_a_steepener_is_warned_of_too_few_factors_however_it_is_wrapped(terms, right):
    steepener = leg("formula", coupon="max(cms('2Y') - cms('6M'), 0)", **terms)
    simulation = {"paths": 1024, "training_paths": 64}
    answer = ask(model=document(factors=1), deals=[legs(steepener, right=right)], simulation=simulation)
    assert "too_few_factors" in [warning.type for warning in answer.warnings]
