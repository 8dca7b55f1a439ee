"""Profit and loss in several currencies."""

import copy

import pytest

import engine
from schemas.base import InputError
from schemas.explain import ExplainRequest
from tests.support.currencies import TODAY, dated_market, results, swaptions

TOMORROW = "2026-03-17"
FORWARD = {"type": "fx_forward", "pair": "EURUSD", "side": "buy", "notional": 1e6, "strike": 1.08, "at": "2027-01-15"}
OPTION = {
    "type": "fx_option",
    "pair": "EURUSD",
    "option": "call",
    "notional": 1e6,
    "strike": 1.1,
    "expiry": "2028-01-14",
}
SWAP = {"type": "swap", "side": "payer", "start": "2026-04-15", "tenor": "5Y", "fixed_rate": 0.02, "notional": 1e6}
SWAPTION = {
    "type": "swaption",
    "side": "payer",
    "expiry": "2027-04-15",
    "tenor": "3Y",
    "strike": 0.025,
    "notional": 1e6,
}
BASIS = {
    "type": "cross_currency_swap",
    "pair": "EURUSD",
    "side": "pay",
    "notional": 1e6,
    "tenor": "3Y",
    "spread": 0.001,
}
SETTINGS = {"dynamics": {"type": "gaussian"}, "factors": 1}


def explained(deals, **request):
    return engine.explain(ExplainRequest.model_validate(request | {"deals": deals}))


def next_day(market, spot=0.004):
    later = copy.deepcopy(market) | {"valuation_date": TOMORROW}
    [euro] = later["other_currencies"]
    for part, move in ((later, 3e-4), (euro, -2e-4)):
        part["fixings"] = {TODAY: part["curve"]["quotes"][0]["rate"]}
        for quote in part["curve"]["quotes"]:
            quote["rate"] += move
        for grid in part.get("swaptions", ()):
            grid["vols"] = [[vol + abs(move) / 2 for vol in row] for row in grid["vols"]]
    fx = euro["fx"]
    fx["fixings"] = {TODAY: fx["spot"]}
    fx["spot"] *= 1 + spot
    if "forward_points" in fx:
        fx["forward_points"] = {tenor: 1.02 * points for tenor, points in fx["forward_points"].items()}
        fx["basis_spreads"] = {tenor: spread - 1e-4 for tenor, spread in fx["basis_spreads"].items()}
    fx["vols"] = {tenor: vol + 0.001 * k for k, (tenor, vol) in enumerate(reversed(fx["vols"].items()), 1)}
    return later


@pytest.mark.parametrize("has_basis", [False, True])
def test_the_steps_add_up_and_the_greeks_predict_each(has_basis):
    market = dated_market(("USD", "EUR"), each=swaptions, has_basis=has_basis)
    later = next_day(market)
    deals = [
        FORWARD,
        OPTION,
        SWAP | {"currency": "EUR"},
        SWAPTION | {"currency": "EUR"},
        BASIS | {"start": "2026-06-17"},
    ]
    request = {"settings": SETTINGS, "method": "approximation"}
    found = explained(deals, market=market, later_market=later, **request).results
    for terms, deal, after in zip(deals, found, results(deals, market=later, **request), strict=True):
        steps = [step.value for _, step in deal.steps]
        assert deal.after.value == pytest.approx(after.price)
        assert deal.pnl.value == pytest.approx(sum(steps))
        assert deal.predicted.delta.value == pytest.approx(deal.steps.curves.value, rel=0.02, abs=2)
        assert deal.predicted.fx_delta.value == pytest.approx(deal.steps.fx.value, rel=0.03, abs=6)
        assert deal.predicted.vega.value == pytest.approx(deal.steps.volatility.value, rel=0.02)
        if not has_basis and terms is not OPTION:  # the roll of the basis is not predicted, nor that of the vols
            assert deal.predicted.theta.value == pytest.approx(deal.steps.time.value, rel=0.05, abs=5)


def test_a_delivered_forward_is_paid_at_the_later_rate():
    market = dated_market(("USD", "EUR"), has_basis=False)
    later = copy.deepcopy(market) | {"valuation_date": TOMORROW}
    later["other_currencies"][0]["fx"] |= {"spot": 1.12}
    [deal] = explained([FORWARD | {"at": TOMORROW}], market=market, later_market=later).results
    assert deal.after.value == 0
    # The spot rate is for two days on, and the euros are here now.
    assert deal.paid.value == pytest.approx(1e6 * (1.12 / (1 + 0.02 * 2 / 360) - 1.08), abs=10)
    assert deal.steps.fx.value == pytest.approx(1e6 * 0.03, rel=1e-3)


def test_an_option_that_ran_out_is_paid():
    market = dated_market(("USD", "EUR"), has_basis=False)
    later = copy.deepcopy(market) | {"valuation_date": "2026-03-19"}
    later["other_currencies"][0]["fx"] |= {"spot": 1.12}
    answer = explained([OPTION | {"expiry": TOMORROW}], market=market, later_market=later)
    assert answer.total.paid.value == pytest.approx(1e6 * (1.12 - 1.1), rel=1e-3)
    assert [warning.type for warning in answer.warnings] == ["option_expired"]


def test_a_foreign_swaps_carry_is_its_own_at_the_exchange_rate():
    market = dated_market(("USD", "EUR"), has_basis=False)
    [euro] = market["other_currencies"]
    alone = {"valuation_date": TODAY, "index": euro["index"], "curve": euro["curve"]}
    own = explained([SWAP], market=alone, horizon="18M").total
    converted = explained([SWAP | {"currency": "EUR"}], market=market, horizon="18M").total
    for name in ("carry", "paid", "after"):
        assert getattr(converted, name).value == pytest.approx(1.09 * getattr(own, name).value, rel=5e-4)


def test_a_basis_swap_resets_at_the_unchanged_rate_until_the_horizon():
    [deal] = explained([BASIS], market=dated_market(("USD", "EUR")), horizon="1Y").results
    # The euros are borrowed at 2.2% and the dollars lent at 4.1%, and the forward points do not come true.
    assert deal.carry.value == pytest.approx(1.09e6 * (0.041 - 0.022), rel=0.08)
    assert deal.pnl.value == pytest.approx(deal.carry.value, rel=0.1)


def test_both_markets_have_the_same_pairs():
    with pytest.raises(InputError) as caught:
        explained([FORWARD], market=dated_market(("USD", "EUR")), later_market=dated_market())
    assert caught.value.loc == ("later_market", "other_currencies")
