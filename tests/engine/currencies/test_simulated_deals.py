"""Deals in several currencies by simulation, against their formulas and against each other."""

import math

import pytest

from tests.support.currencies import (
    FX,
    RATES,
    TODAY,
    answer,
    constant,
    dated_market,
    dated_model,
    refusal,
    results,
    swaptions,
    two_currencies,
)

PLAIN = {"paths": 1 << 14, "control_variates": False}
CALL = {"type": "fx_option", "pair": "EURUSD", "option": "call", "strike": "atm"}
SPAN = {"start": "1Y", "end": "4Y"}
QUANTO = {"currency": "EUR", "pay_currency": "USD"}
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "strike": 0.022} | SPAN


def assert_agree(first, second, slack=0.0, errors=4):
    for one, other in zip(first, second, strict=True):
        assert abs(one.price - other.price) <= errors * math.hypot(one.std_error, other.std_error) + slack


def test_simulation_gives_back_the_formulas():
    basis_swap = {"type": "cross_currency_swap", "pair": "USDJPY", "side": "pay", "notional": 148, "tenor": "3Y"}
    deals = [
        *(CALL | {"pair": fx["pair"], "expiry": expiry} for fx in FX.values() for expiry in fx["vols"]),
        CALL | {"pair": "JPYEUR", "option": "put", "expiry": "4Y", "notional": 150},
        {"type": "fx_forward", "pair": "EURJPY", "side": "sell", "strike": 150, "at": "5Y"},
        basis_swap | {"spread": 0.01},
        basis_swap | {"start": "2Y", "resetting": False},
        {"type": "swap", "side": "payer", "fixed_rate": 0.02} | SPAN | QUANTO,
        {"type": "swap", "side": "payer", "fixed_rate": 0.04, "pay_currency": "JPY", "notional": 150} | SPAN,
        {"type": "floor", "strike": 0.01, "currency": "JPY", "pay_currency": "EUR"} | SPAN,
        {"type": "cap", "strike": 0.025, "currency": "EUR"} | SPAN,
    ]
    model = dated_model()
    simulated = answer(deals, model=model, method="monte_carlo", simulation=PLAIN)
    assert_agree(simulated.results, results(deals, model=model, method="approximation"), slack=3e-6)
    assert max(result.std_error for result in simulated.results) < 3e-4 and not simulated.warnings


def test_a_fitted_market_gives_back_its_swaptions_and_its_fx_options_on_the_joint_paths():
    """A coupon that reads the exchange rate and multiplies it by 0 puts its deal on those paths."""
    market = dated_market(("USD", "EUR"), each=swaptions, has_basis=False)
    options = results([CALL | {"expiry": expiry} for expiry in FX["EUR"]["vols"]], market=market, method="monte_carlo")
    assert [each.implied_vol.lognormal for each in options] == pytest.approx(
        list(FX["EUR"]["vols"].values()), rel=0.015
    )
    swaption = {"type": "swaption", "side": "payer", "expiry": "4Y", "tenor": "3Y", "strike": "atm", "currency": "EUR"}
    [alone] = results([swaption], market=market, simulation=PLAIN)
    assert alone.implied_vol.normal == pytest.approx(swaptions("EUR")["swaptions"][0]["vols"][1][1], rel=0.01)
    cms = {"type": "structured", "currency": "EUR", "coupon": "max(cms('3Y') - 0.025, 0)"} | SPAN
    joint = cms | {"coupon": cms["coupon"] + " + 0 * fx('EURUSD')"}
    own, on_joint_paths = results([cms, joint], market=market, simulation=PLAIN)
    assert_agree([own], [on_joint_paths])


def test_a_foreign_deal_is_simulated_as_it_is_at_home():
    model = dated_model(("USD", "EUR"), has_basis=False) | {"currency_correlations": None}
    euro = {name: value for name, value in model["other_currencies"][0].items() if name != "fx"}
    bond = {"type": "zero_bond", "maturity": "1Y"}
    deals = [BERMUDAN | {"upper_bound": True}, bond]
    simulation = {"paths": 8192, "dual_paths": 64, "dual_inner_paths": 16}
    home = results(deals, model=euro | {"valuation_date": TODAY}, simulation=simulation)
    abroad = results([deal | {"currency": "EUR"} for deal in deals], model=model, simulation=simulation)
    rate = abroad[1].price / home[1].price
    assert abroad[0].price == pytest.approx(rate * home[0].price, abs=4 * math.sqrt(2) * abroad[0].std_error)
    assert abroad[0].std_error < 2 * rate * home[0].std_error  # so it has the same hedge, and no exchange rate's noise
    assert 0 <= abroad[0].upper_bound.price - abroad[0].price < 1e-4


def power_reverse_dual(**right):
    span = {"currency": "USD", "start": 0, "end": 6, "frequency": "1Y"}
    coupon = {
        "type": "formula",
        "side": "pay",
        "coupon": "max(0.25 * fx('EURUSD') / 1.1 - 0.235, 0)",
        "in_arrears": True,
    }
    legs = [coupon | span, {"type": "floating", "side": "receive"} | span | {"frequency": "3M"}]
    return {"type": "legs", "legs": legs} | ({"right": {"to": "cancel"} | right} if right else {})


def test_a_power_reverse_duals_coupons_are_fx_options():
    calls = [CALL | {"expiry": year, "strike": 1.1 * 0.235 / 0.25, "notional": 0.25 / 1.1} for year in range(1, 7)]
    [note] = results([power_reverse_dual()], model=two_currencies(), simulation=PLAIN)
    expected = 1 - math.exp(-0.24) - answer(calls, model=two_currencies()).total.price
    assert note.price == pytest.approx(expected, abs=4 * note.std_error) and note.std_error < 1e-4


def test_a_callable_power_reverse_dual_is_near_its_dual_bound_in_either_base():
    simulation = {"paths": 1 << 15, "dual_paths": 256, "dual_inner_paths": 64}
    deals = [power_reverse_dual(exercise=[1, 2, 3, 4, 5], upper_bound=True), power_reverse_dual()]
    note, firm = results(deals, model=two_currencies(), simulation=simulation)
    assert note.price > firm.price + 0.02 and 0 <= note.upper_bound.price - note.price < 3e-4
    [in_euros] = results(deals[:1], model=two_currencies(base="EUR"), simulation=simulation)
    assert 1.1 * in_euros.price == pytest.approx(
        note.price, abs=4 * math.hypot(note.std_error, in_euros.std_error) + 1e-4
    )


def exchanged_legs(**right):
    leg = {"start": 2, "end": 5, "frequency": "1Y", "notional_exchange": "initial_and_final"}
    euros = leg | {"type": "fixed", "side": "receive", "rate": 0.02, "currency": "EUR"}
    dollars = leg | {"type": "fixed", "side": "pay", "rate": 0.04, "notional": 1.15}
    return {"type": "legs", "legs": [euros, dollars]} | ({"right": right} if right else {})


def test_cancelling_two_currencies_legs_is_entering_their_opposites():
    dates = {"exercise": [2, 3, 4]}
    opposite = exchanged_legs(to="enter", **dates)
    opposite["legs"] = [leg | {"side": "pay" if leg["side"] == "receive" else "receive"} for leg in opposite["legs"]]
    deals = [exchanged_legs(to="cancel", **dates), exchanged_legs(), opposite]
    cancellable, firm, option = results(deals, model=two_currencies(), simulation={"paths": 1 << 14})
    error = math.hypot(cancellable.std_error, option.std_error)
    assert option.price > 0.005 and cancellable.price == pytest.approx(firm.price + option.price, abs=4 * error + 2e-5)


def test_a_right_to_enter_an_exchange_of_notionals_is_an_fx_option():
    leg = {"type": "fixed", "start": 3, "end": 3.5, "frequency": "once"}
    legs = [leg | {"side": "receive", "amount": 1, "currency": "EUR"}, leg | {"side": "pay", "amount": 1.2}]
    deals = [{"type": "legs", "legs": legs, "right": {"to": "enter", "exercise": [3]}}]
    deals.append(CALL | {"expiry": 3, "at": 3.5, "strike": 1.2})
    right, option = results(deals, model=two_currencies(), simulation={"paths": 1 << 14})
    assert_agree([right], [option], slack=1e-5)


def test_a_quanto_is_the_plain_deal_where_the_exchange_rate_cannot_move():
    """The two currencies then have one curve and one factor."""
    twin = {"index": {"tenor": "3M", "currency": "EUR"}, "curve": {"type": "flat", "rate": 0.04}} | constant(0.01)
    model = two_currencies(euro=twin, fx={"spot": 1.0, "vols": {"6Y": 1e-7}}, correlations=[["USD", "EUR", 1]])
    swaption = {"type": "swaption", "side": "receiver", "expiry": 2, "tenor": 3, "strike": 0.04, "exercise_fee": 0.001}
    deals = [
        swaption,
        swaption | {"settlement": "cash", "side": "straddle"},
        BERMUDAN | {"strike": 0.04},
        {"type": "bond", "coupon": 0.045, "calls": [{"at": 2, "every": "1Y"}], "credit_spread": 0.005} | SPAN,
        {"type": "sticky_cap", "spread": 0.001} | SPAN,
        {"type": "fra", "side": "payer", "start": 2, "fixed_rate": 0.03},
    ]
    simulation = {"paths": 1 << 14}
    quantos = results([deal | QUANTO for deal in deals], model=model, simulation=simulation)
    assert_agree(quantos, results(deals, model=model, simulation=simulation), slack=3e-5)


def test_a_fixed_leg_that_resets_has_a_convexity():
    """Its notional is large where rates are low, if the dollar's rates fall as the euro rises."""
    reset = {"pair": "EURUSD", "notional": 1.0}
    leg = {"type": "fixed", "side": "receive", "rate": 0.04, "notional_reset": reset, "start": 4, "end": 6}
    deal = {"type": "legs", "legs": [leg | {"notional_exchange": "initial_and_final"}]}
    model = two_currencies(correlations=[["USD", "EUR", 0.5], ["USD", "EURUSD", -0.6]])
    [simulated] = results([deal], model=model, simulation=PLAIN)
    [at_forwards] = results([deal], model=model, method="approximation")
    assert simulated.method == "monte_carlo" and simulated.price > at_forwards.price + 10 * simulated.std_error


@pytest.mark.parametrize(
    ("request_fields", "deal", "loc"),
    [
        ({"model": two_currencies(correlations=None)}, power_reverse_dual(), ("currency_correlations",)),
        ({"model": two_currencies(), "simulation": {"measure": "terminal"}}, power_reverse_dual(), ("measure",)),
        ({"model": two_currencies(euro={"horizon": 6})}, CALL | {"expiry": 7}, ("expiry",)),
        ({"market": {"valuation_date": TODAY} | RATES["USD"]}, power_reverse_dual(), ("legs", 0, "coupon")),
        (
            {"model": two_currencies()},
            {"type": "structured", "coupon": "share_of_days(fx('EURUSD') > 1)"} | SPAN,
            ("coupon",),
        ),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(request_fields, deal, loc):
    assert refusal([deal], **request_fields).loc[-len(loc) :] == loc


@pytest.mark.parametrize("base", ["USD", "EUR"])
def test_cancelling_a_cross_currency_swap_is_calling_its_fixed_leg(base):
    """The floating leg is worth par on each date, so only the fixed leg's own rates matter, whatever the FX vol."""
    loan = {"start": 0, "end": 4, "notional_exchange": "final"}
    euros = loan | {"type": "fixed", "side": "pay", "currency": "EUR", "rate": 0.02, "frequency": "1Y"}
    dollars = loan | {"type": "floating", "side": "receive", "currency": "USD", "notional": 1.1}
    callable_deal = {"type": "legs", "right": {"to": "cancel", "exercise": [1, 2, 3]}}
    deals = [callable_deal | {"legs": legs} for legs in ([euros, dollars], [euros])]
    model = two_currencies(base=base, fx={"vols": {"1Y": 0.15}})
    swap, bond, floater = results(
        [*deals, {"type": "legs", "legs": [dollars]}], model=model, simulation={"paths": 8192}
    )
    assert swap.std_error < 3e-5
    assert swap.price == pytest.approx(bond.price + floater.price, abs=4 * swap.std_error + 3e-5)


def test_entering_a_floored_cross_currency_swap_is_entering_its_floored_leg():
    loan = {"type": "floating", "start": 2, "end": 7, "notional_exchange": "initial_and_final"}
    euros = loan | {"side": "receive", "currency": "EUR", "spread": -0.003, "floor": 0.015}
    dollars = loan | {"side": "pay", "currency": "USD", "notional": 1.1}
    option = {"type": "legs", "right": {"to": "enter", "exercise": [2, 4]}}
    deals = [option | {"legs": legs} for legs in ([euros, dollars], [euros])]
    swap, leg = results(deals, model=two_currencies(fx={"vols": {"1Y": 0.12}}), simulation={"paths": 1 << 14})
    assert swap.std_error < 0.01 * leg.price and swap.price == pytest.approx(leg.price, rel=0.03)


def test_a_right_that_is_never_used_leaves_foreign_legs_at_their_price():
    """Each payment is valued at the last decision that could cancel it, which must keep its mean."""
    euros = {"currency": "EUR", "side": "receive", "tenor": "4Y", "notional_exchange": "final"}
    legs = [
        euros | {"type": "floating", "day_count": "30/360", "spread": 0.01, "gearing": 1.5},
        euros | {"type": "fixed", "rate": 0.03, "payment_lag": 5},
        {"type": "fixed", "side": "pay", "currency": "JPY", "tenor": "4Y", "rate": 0.01, "notional": 160},
    ]
    right = {"to": "cancel", "exercise": ["1Y", "2Y"], "fee": 1e3}
    deal = {"type": "legs", "currency": "EUR", "legs": legs}
    with_right, firm = results([deal | {"right": right}, deal], model=dated_model(), simulation=PLAIN)
    assert firm.method == "analytic" and with_right.price == pytest.approx(firm.price, abs=4 * with_right.std_error)
    assert with_right.std_error < 1e-4


def test_a_long_spread_on_a_leg_that_resets_keeps_its_convexity():
    leg = {"type": "floating", "side": "receive", "start": 0, "end": 20, "frequency": "1Y", "spread": 0.01}
    leg |= {"notional_exchange": "initial_and_final", "notional_reset": {"pair": "EURUSD", "notional": 1.0}}
    deals = [{"type": "legs", "legs": [leg | terms]} for terms in ({}, {"end": 2})]
    years = {"horizon": 21}
    dollars = years | {"index": {"tenor": "1Y", "currency": "USD"}}
    model = two_currencies(dollars, years, {"vols": {"1Y": 0.1}}, correlations=[["USD", "EURUSD", 0.6]])
    long, short = results(deals, model=model, simulation={"paths": 1 << 14})
    [at_forwards] = results(deals[:1], model=model, method="approximation")
    assert short.method == "analytic" and long.price < at_forwards.price - 5e-4 - 4 * long.std_error
    on_curves = answer([{"type": "legs", "legs": [leg | {"start": "0M", "end": "8Y"}]}], market=dated_market())
    assert [warning.type for warning in on_curves.warnings] == ["convexity_ignored"]


@pytest.mark.parametrize("right", [{"calls": [{"at": 2}, {"at": 3}]}, {"puts": [{"at": 2}, {"at": 3.1}]}])
def test_a_quanto_bonds_exercise_gains_nothing_from_the_exchange_rate(right):
    """With the euro as the base its payments need no converting, so that price cannot have foreseen the rate."""
    bond = {"type": "bond", "currency": "USD", "pay_currency": "EUR", "end": 5, "coupon": 0.025} | right
    in_dollars, in_euros = (
        results([bond], model=two_currencies(base=base), simulation={"paths": 8192})[0] for base in ("USD", "EUR")
    )
    error = math.hypot(in_dollars.std_error, 1.1 * in_euros.std_error)
    assert error < 1e-4 and in_dollars.price == pytest.approx(1.1 * in_euros.price, abs=4 * error + 5e-5)
