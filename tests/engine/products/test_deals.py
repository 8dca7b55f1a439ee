import numpy as np
import pytest
import QuantLib as ql
from pydantic import ValidationError
from scipy.optimize import brentq

import engine
from schemas.base import InputError
from schemas.pricing import PriceRequest
from tests.support.portfolios import CAP, DISCOUNTS, DYNAMICS, FORWARDS, SWAPTION, TIMES, document, price

SWAP = {"type": "swap", "side": "payer", "start": 2, "end": 5, "fixed_rate": 0.045}


def exact(deal, model=None):
    return price([deal], model=model, method="analytic").results[0]


@pytest.mark.parametrize(("kind", "option"), [("cap", ql.Option.Call), ("floor", ql.Option.Put)])
def test_displaced_caplets_are_quantlibs(kind, option):
    notionals = np.arange(1.0, 11).tolist()
    result = exact(CAP | {"type": kind, "start": 0, "notional": notionals}, document("displaced"))
    for i, period in enumerate(result.periods):
        black = ql.blackFormula(option, 0.04, FORWARDS[i], 0.14 * np.sqrt(TIMES[i]), DISCOUNTS[i + 1], 0.03)
        assert (period.start, period.end) == (TIMES[i], TIMES[i + 1])
        assert period.price == pytest.approx(notionals[i] * 0.5 * black, abs=1e-14)


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize("strike", [-0.01, 0, 0.04])
def test_cap_less_floor_is_the_swap(dynamics, strike):
    cap, floor = (exact(CAP | {"type": kind, "strike": strike}, document(dynamics)) for kind in ("cap", "floor"))
    swap = exact(SWAP | {"start": 0.5, "fixed_rate": strike})
    assert cap.price - floor.price == pytest.approx(swap.price, abs=1e-13)


def test_an_annual_swap_by_hand():
    result = exact(SWAP | {"fixed_frequency": "1Y", "side": "receiver", "spread": 0.001})
    floating = DISCOUNTS[4] - DISCOUNTS[10] + 0.001 * 0.5 * DISCOUNTS[5:].sum()
    annuity = DISCOUNTS[[6, 8, 10]].sum()
    assert (result.price, result.par_rate) == pytest.approx((0.045 * annuity - floating, floating / annuity))
    assert [period.end for period in result.periods] == [3, 4, 5]


@pytest.mark.parametrize("seed", range(8))
def test_random_swaps_and_swaption_parity(runtime, backend_name, seed):
    random = np.random.default_rng(seed)
    start, years = int(random.integers(1, 3)), int(random.integers(1, 4))
    terms = {"fixed_frequency": "1Y", "notional": random.uniform(0.5, 2, years).tolist()}
    strike = random.uniform(0.02, 0.06)
    swap = SWAP | terms | {"start": start, "end": start + years, "fixed_rate": strike}
    payer = SWAPTION | terms | {"expiry": start, "tenor": f"{years}Y", "strike": strike}
    short_receiver = payer | {"side": "receiver", "notional": [-n for n in terms["notional"]]}
    expected = exact(swap)
    assert exact(swap | {"fixed_rate": expected.par_rate}).price == pytest.approx(0, abs=1e-15)
    for deals in ([swap], [payer, short_receiver]):
        answer = price(deals, runtime, backend=backend_name, measure=["spot", "terminal"][seed % 2], paths=4096)
        assert abs(answer.total.price - expected.price) < 4.5 * answer.total.std_error
    assert answer.results[0].forward_rate == pytest.approx(expected.par_rate)


@pytest.mark.parametrize("controls", [False, True])
def test_a_ho_lee_swaption_matches_jamshidians_formula(runtime, backend_name, controls):
    # With one factor and a constant gaussian volatility, log P(2, T) is normal with deviation 0.01 (T - 2) sqrt(2).
    deviations = 0.01 * np.array([1, 2, 3]) * np.sqrt(2)
    bonds, coupons = DISCOUNTS[[6, 8, 10]] / DISCOUNTS[4], np.array([0.045, 0.045, 1.045])
    z = brentq(lambda z: coupons @ (bonds * np.exp(deviations * z - deviations**2 / 2)) - 1, -9, 9)
    strikes = bonds * np.exp(deviations * z - deviations**2 / 2)
    puts = [
        ql.blackFormula(ql.Option.Put, *terms, DISCOUNTS[4]) for terms in zip(strikes, bonds, deviations, strict=True)
    ]

    deal, model = SWAPTION | {"fixed_frequency": "1Y"}, document("gaussian", factors=1)
    result = price([deal], runtime, model, backend=backend_name, control_variates=controls).results[0]
    assert abs(result.price - coupons @ puts) < 4 * result.std_error < 0.01 * result.price


def test_implied_vols_give_back_the_price():
    result = price([SWAPTION | {"notional": -1e6}]).results[0]
    terms = ql.Option.Call, 0.045, result.forward_rate
    for formula, vol in (
        (ql.blackFormula, result.implied_vol.lognormal),
        (ql.bachelierBlackFormula, result.implied_vol.normal),
    ):
        assert -1e6 * formula(*terms, vol * np.sqrt(2), result.annuity) == pytest.approx(result.price)


def test_a_vol_that_does_not_exist_is_null():
    result = price([SWAPTION | {"strike": -0.001, "side": "receiver"}], model=document("gaussian", vol=0.02)).results[0]
    assert result.model_dump(exclude_none=True)["implied_vol"] == {
        "normal": result.implied_vol.normal,
        "lognormal": None,
    }


def test_auto_simulates_only_what_has_no_formula():
    deals = [
        CAP | {"id": "a"},
        SWAPTION | {"id": "b"},
        SWAPTION | {"tenor": "6M"},
        SWAPTION | {"expiry": 0, "strike": 0},
    ]
    answer = price(deals, method="auto")
    assert [result.method for result in answer.results] == ["analytic", "monte_carlo", "analytic", "analytic"]
    assert [result.id for result in answer.results] == ["a", "b", None, None]
    assert answer.results[2].implied_vol.lognormal == pytest.approx(0.25)
    assert answer.results[3].price == pytest.approx(1 - DISCOUNTS[6])
    assert answer.total.std_error == pytest.approx(answer.results[1].std_error)
    assert answer.total.price == pytest.approx(sum(result.price for result in answer.results))


@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_deals_known_today_simulate_with_no_steps(runtime, backend_name, measure):
    deals = [CAP | {"start": 0, "end": 0.5, "strike": 0}, {"type": "zero_bond", "maturity": 0}]
    answer = price(deals, runtime, backend=backend_name, measure=measure, control_variates=True)
    assert [result.price for result in answer.results] == pytest.approx([1 - DISCOUNTS[1], 1])


@pytest.mark.parametrize(
    ("deal", "field", "words"),
    [
        (CAP | {"end": 6}, "end", "horizon of 5"),
        (SWAPTION | {"tenor": "4Y"}, "tenor", "horizon of 5"),
        (SWAPTION | {"tenor": 0}, "tenor", "after the start"),
        (CAP | {"start": "2025-01-02"}, "start", "valuation_date"),
        (CAP | {"lookback": 2}, "lookback", "overnight"),
        (CAP | {"start": 3, "end": 2}, "end", "after the start"),
        (CAP | {"notional": [1, 2]}, "notional", "9 periods"),
        (SWAP | {"fixed_day_count": "30/360"}, "fixed_day_count", "valuation_date"),
        (SWAPTION | {"fixed_frequency": "1Y", "notional": [1, -1, 1]}, "notional", "one sign"),
    ],
)
def test_a_bad_deal_is_refused_at_its_field(deal, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        price([CAP, deal])
    assert refusal.value.loc == ("deals", 1, field)


def test_analytic_refuses_a_deal_with_no_formula():
    with pytest.raises(InputError, match="no exact formula"):
        exact(SWAPTION)


@pytest.mark.parametrize(
    ("changes", "loc"),
    [
        ({"model_id": "a"}, ()),
        ({"model": None}, ()),
        ({"settings": {"factors": 2}}, ()),
        ({"simulation": {"paths": 10**13}}, ("simulation", "paths")),
        ({"simulation": {"measure": "risk-neutral"}}, ("simulation", "measure")),
        ({"simulation": {"measure": {"forward": -1}}}, ("simulation", "measure", "forward")),
        ({"deals": [CAP | {"notional": "many"}]}, ("deals", 0, "cap", "notional")),
        ({"deals": [CAP | {"strike": 4}]}, ("deals", 0, "cap", "strike")),
    ],
)
def test_a_bad_request_gets_one_error(changes, loc):
    with pytest.raises(ValidationError) as refusal:
        PriceRequest.model_validate({"model": document(), "deals": [CAP]} | changes)
    assert [error["loc"] for error in refusal.value.errors()] == [loc]


def test_a_market_is_calibrated_as_far_as_the_deals_reach():
    market = {key: document()[key] for key in ("index", "curve")}
    market["caplets"] = [{"start": 1, "vol": 0.25, "vol_type": "lognormal"}]
    answer = engine.price(PriceRequest.model_validate({"market": market, "deals": [CAP]}))
    assert answer.total.price == pytest.approx(exact(CAP).price, rel=1e-9)
