"""Identities between prices."""

import math
from datetime import date, timedelta

from tests.properties.claims import Claim, Figure, figure, greek, identity, same
from tests.properties.draws import NOTIONAL, has_right, legs


@identity(quick=[0, 1], slow=range(2, 5), stream="formula")
def test_an_exact_formula_and_its_greeks_agree_with_simulation(draw):
    deals, names = [draw.deal() for _ in range(4)], ["delta", "vega", "theta"]
    for deal, found in zip(deals, draw.price(*deals, simulation={"paths": 64}), strict=True):
        if found["method"] != "monte_carlo":
            exact, simulated = (draw.price(deal, greeks=names, method=way)[0] for way in ("auto", "monte_carlo"))
            yield same("price", exact, simulated)
            yield from (same(name, greek(exact, name), greek(simulated, name), 0.02, 0.003) for name in names)


@identity(quick=range(3), slow=range(3, 10), stream="parts")
def test_a_deal_is_the_sum_of_its_parts(draw):
    """A deal is the sum of its legs, a cap less a floor is a swap, and a floored leg is the leg and a floor."""
    pair, terms = draw.swap_legs(), draw.leg_terms(draw.span()) | draw.rate_terms() | {"side": "receive"}
    strike = 0.036
    floating = terms | {"type": "floating"}
    deals = {
        "both": pair,
        "first": pair[:1],
        "second": pair[1:],
        "cap": [terms | {"type": "cap", "strike": strike}],
        "floor": [terms | {"type": "floor", "strike": strike}],
        "swap": [floating | {"spread": terms.get("spread", 0) - strike}],
        "floored": [floating | {"floor": strike}],
        "floating": [floating],
    }
    found = dict(zip(deals, draw.price(*map(legs, deals.values())), strict=True))
    for whole, *parts in [("both", "first", "second"), ("cap", "floor", "swap"), ("floored", "floating", "floor")]:
        yield Claim(whole, [figure(found[whole]), *(figure(found[part], -1) for part in parts)], 0.3)


@identity(quick=[0], slow=range(1, 4), stream="book")
def test_a_deal_has_the_same_price_and_greeks_alone_as_in_a_book(draw):
    deals, names = [draw.deal(), draw.deal()], ["delta", "vega"]
    bermudans = [{"type": "bermudan_swaption", "side": "payer", "strike": 0.04, "start": "1Y", "tenor": "1Y"}] * 3
    bonds = [{"type": "zero_bond", "maturity": draw.day(7 * week)} for week in range(1, 260)]
    few = draw.price(*deals, *bermudans, greeks=names, method="monte_carlo")
    many = draw.price(*deals, *bonds, method="monte_carlo")
    for deal, among_few, among_many in zip(deals, few, many, strict=False):
        [alone] = draw.price(deal, greeks=names, method="monte_carlo")
        yield same("price", alone, among_many)
        yield from (same(name, greek(alone, name), greek(among_few, name), 0.02, 0.003) for name in names)


@identity(quick=[0], slow=range(1, 4), stream="settings")
def test_a_price_depends_on_neither_the_measure_nor_the_back_end_nor_the_precision(draw):
    deals = [draw.deal() for _ in range(3)]
    usual = draw.price(*deals, method="monte_carlo")
    for name, value in {"measure": "terminal", "backend": "numpy", "precision": "float32"}.items():
        changed = draw.price(*deals, method="monte_carlo", simulation={name: value})
        yield from (same(name, one, other, 0.003, 0.3) for one, other in zip(usual, changed, strict=True))


@identity(quick=range(3), slow=range(3, 10), stream="flows")
def test_the_listed_cash_flows_sum_to_the_price_of_a_deal_with_no_right(draw):
    deals = [deal for deal in (draw.deal() for _ in range(4)) if not has_right(deal)]
    for found in draw.price(legs(draw.swap_legs()), *deals, cash_flows=True):
        values = [Figure(-flow["amount"] * flow["discount_factor"]) for flow in found["cash_flows"]]
        yield Claim("sum", [figure(found), *values], 0.2)


@identity(quick=[0, 1], slow=range(2, 8), stream="paths")
def test_an_option_on_a_swap_rate_has_the_same_price_on_exported_paths(draw):
    expiry, tenor, strike = draw.day(draw.pick([364, 728, 1092])), draw.pick(["2Y", "5Y"]), 0.035
    answer = draw.post("/paths", dates=[expiry], swap_rates=[tenor])
    paths = zip(answer["deflator"], answer["swap_rates"][tenor], strict=True)
    payoffs = [NOTIONAL * deflator * max(rate - strike, 0) for [deflator], [rate] in paths]
    groups = 32
    mean = sum(payoffs) / len(payoffs)
    means = [sum(payoffs[group::groups]) * groups / len(payoffs) for group in range(groups)]
    error = math.sqrt(sum((each - mean) ** 2 for each in means) / (groups - 1) / groups)

    start = date.fromisoformat(expiry) + timedelta(2 if draw.today.weekday() < 3 else 4)
    period = {"dates": [str(start), str(start + timedelta(365))], "end_roll": "unadjusted", "day_count": "ACT/365F"}
    caplet = {"type": "cap", "side": "receive", "strike": strike, "cms": tenor, "pay_at": "start"} | period
    yield Claim("option", [Figure(mean, error), figure(draw.price(legs([caplet]))[0], -1)], 0.005 * mean)


@identity(quick=[0, 1])
def test_a_payment_that_is_due_today_counts_as_made(draw):
    """So a deal is worth the same without it. A payment that is due on the next business day still counts."""
    dates = [draw.day(-182), draw.day(0), draw.day(364)]
    for leg in ({"type": "fixed", "rate": 0.035}, {"type": "floating"}, {"type": "cap", "strike": 0.02}):
        leg |= {"side": "receive", "payment_lag": 0}
        whole, rest = draw.price(legs([leg | {"dates": dates}]), legs([leg | {"dates": dates[1:]}]))
        yield same(leg["type"], whole, rest, 0, 1e-6)
    fee = {"type": "legs", "payments": [{"at": draw.day(0), "amount": 7}, {"at": draw.day(1), "amount": 100}]}
    bond = {"type": "zero_bond", "maturity": draw.day(0), "notional": NOTIONAL}
    yield Claim("known amounts", [*map(figure, draw.price(fee, bond)), Figure(-100)], 0.05)
