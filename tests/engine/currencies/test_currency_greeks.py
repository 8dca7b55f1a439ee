"""Greeks in several currencies, against prices in moved markets."""

import copy
from functools import reduce
from operator import getitem

import pytest

from tests.support.currencies import answer, dated_market, dated_model, swaptions, two_currencies

CODES = ("USD", "EUR")
SPAN = {"start": "1Y", "end": "4Y"}
CALL = {"type": "fx_option", "pair": "EURUSD", "option": "call", "strike": 1.15, "expiry": "4Y"}
QUANTO_CAP = {"type": "cap", "strike": 0.025, "currency": "EUR", "pay_currency": "USD", "notional": 10} | SPAN
BASIS_SWAP = {"type": "cross_currency_swap", "pair": "EURUSD", "side": "pay", "spread": 0.002, "tenor": "5Y"}
FORWARD = {"type": "fx_forward", "pair": "EURUSD", "side": "buy", "strike": 1.0, "at": "9M"}
DUAL = {"type": "structured", "coupon": "max(0.3 * fx('EURUSD') - 0.3, 0)"} | SPAN
SWAP = {"type": "swap", "side": "payer", "fixed_rate": 0.03} | SPAN
FEW = {"paths": 2048, "control_variates": False, "precision": "float64"}


def difference(deals, request, entry, unit, share=0.01):
    """The change in price for `unit` more on the quote of that entry."""
    prices = []
    for way in (1, -1):
        moved = copy.deepcopy(request)
        *path, last = entry.loc
        owner = reduce(getitem, path, moved)
        if isinstance(owner[last], dict):
            owner, last = owner[last], "rate"
        owner[last] += way * share * unit
        prices.append(answer(deals, **moved).total.price)
    return (prices[0] - prices[1]) / (2 * share)


def largest_of_each_kind(entries):
    ranked = sorted(entries, key=lambda entry: abs(entry.value))
    return {(entry.currency, "basis_spreads" in entry.loc, "spot" in entry.loc): entry for entry in ranked}.values()


@pytest.mark.parametrize("base", ["USD", pytest.param("EUR", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("deals", "terms", "tolerance"),
    [
        ([CALL, QUANTO_CAP, BASIS_SWAP, FORWARD, SWAP], {"method": "approximation"}, 1e-5),
        (
            [DUAL | {"currency": "USD"}, QUANTO_CAP, BASIS_SWAP, FORWARD],
            {"method": "monte_carlo", "simulation": FEW},
            3e-3,
        ),
    ],
    ids=["formulas", "paths"],
)
def test_deltas_and_fx_vegas_are_the_changes_when_a_quote_moves(deals, terms, tolerance, base):
    request = {"model": dated_model(CODES if base == "USD" else CODES[::-1], factors=1)} | terms
    greeks = answer(deals, **request, greeks=["delta", "vega"]).total.greeks
    checks = [(entry, 1e-4) for entry in largest_of_each_kind(greeks.delta.quotes)]
    checks += [(entry, 0.0109 if "spot" in entry.loc else 1.0) for entry in largest_of_each_kind(greeks.delta.fx)]
    checks += [(entry, 0.01) for entry in largest_of_each_kind(greeks.vega.fx)]
    assert len(checks) == 6
    for entry, unit in checks:
        assert entry.value == pytest.approx(difference(deals, request, entry, unit), rel=tolerance), entry.label


@pytest.mark.slow
def test_vegas_and_recalibrated_deltas_are_the_changes_when_every_currency_is_fitted_again():
    market = dated_market(CODES, each=swaptions)
    request = {"market": market, "method": "approximation", "settings": {"dynamics": {"type": "gaussian"}}}
    deals = [CALL, QUANTO_CAP]
    greeks = answer(deals, **request, greeks=["vega", "recalibrated_delta"]).total.greeks
    assert [entry.currency for entry in greeks.vega.hedges] == ["USD"] * 4 + ["EUR"] * 4
    for entry in [*largest_of_each_kind(greeks.vega.quotes), *largest_of_each_kind(greeks.recalibrated_delta.quotes)]:
        assert entry.value == pytest.approx(difference(deals, request, entry, 1e-4, 0.3), rel=0.02), entry.label


def test_a_currency_with_no_vol_quotes_has_deltas_and_no_vegas_to_quotes():
    market = dated_market(each=lambda code: swaptions(code) if code == "EUR" else {})
    deals = [{"type": "cap", "strike": 0.025, "currency": "EUR"} | SPAN, FORWARD | {"pair": "USDJPY", "strike": 140}]
    greeks = answer(deals, market=market, greeks=["delta", "vega", "recalibrated_delta", "theta"]).total.greeks
    assert {entry.currency for entry in greeks.vega.quotes} == {"EUR"} and greeks.vega.parallel.value > 0
    for held, refitted in zip(greeks.delta.quotes, greeks.recalibrated_delta.quotes, strict=True):
        assert held.currency == "EUR" or held.value == refitted.value
    assert [entry.label for entry in greeks.delta.fx[-2:]] == ["EURUSD spot", "USDJPY spot"]


def test_the_paths_give_the_greeks_of_the_formulas():
    deals = [
        CALL | {"expiry": "1Y", "strike": 1.12},
        QUANTO_CAP,
        {"type": "cap", "strike": 0.02, "currency": "EUR"} | SPAN,
    ]
    request = {"model": two_currencies(), "greeks": ["delta", "vega", "gamma", "theta"]}
    exact = answer(deals, **request, method="approximation").results
    simulated = answer(deals, **request, method="monte_carlo", simulation={"paths": 1 << 15}).results
    for formula, paths in zip(exact, simulated, strict=True):
        for pick in (
            lambda greeks: greeks.delta.parallel,
            lambda greeks: greeks.delta.fx[-1],
            lambda greeks: greeks.vega.proportional,
            lambda greeks: greeks.vega.fx[0],
            lambda greeks: greeks.gamma.parallel,
            lambda greeks: greeks.theta,
        ):
            expected, found = pick(formula.greeks), pick(paths.greeks)
            assert found.value == pytest.approx(expected.value, rel=0.01, abs=4 * found.std_error + 1e-9)


def test_a_day_takes_a_days_variance_from_an_fx_option():
    """With no interest, Black's price falls as the root of the time left."""
    still = {"curve": {"type": "flat", "rate": 0.0}, "volatility": {"type": "constant", "value": 1e-6}}
    [call] = answer(
        [CALL | {"expiry": "1Y", "strike": "atm"}], model=two_currencies(still, still), greeks=["theta"]
    ).results
    assert call.greeks.theta.value == pytest.approx(-call.price / 730, rel=2e-3)


def test_an_fx_option_at_a_quoted_expiry_has_all_its_vega_in_that_quote():
    request = {"market": dated_market(CODES, each=swaptions), "method": "approximation", "greeks": ["vega"]}
    vega = answer([CALL | {"expiry": "3Y"}], **request).total.greeks.vega
    assert [abs(entry.value) > 1e-12 for entry in (*vega.fx, vega.parallel)] == [False, True, False, False]
    assert vega.unhedged_share == 0


def test_a_fixed_bond_paid_in_dollars_has_the_theta_of_a_dollar_bond():
    bond = {"type": "bond", "start": 0, "end": 5, "coupon": 0.04, "frequency": "1Y", "credit_spread": 0.03}
    deals = [bond | {"currency": "EUR", "pay_currency": "USD"}, bond]
    priced = answer(deals, model=two_currencies(), greeks=["theta"])
    quanto, plain = (each.greeks.theta.value for each in priced.results)
    assert quanto == pytest.approx(plain, rel=1e-9)
