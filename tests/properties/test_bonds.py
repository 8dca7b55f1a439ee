"""Identities of bonds with settlement days, stubs, repeated calls and floating coupons."""

from tests.properties.claims import Claim, Figure, figure, identity, same
from tests.properties.draws import FORMULAS, NOTIONAL


def bond(draw):
    start = draw.random.randint(-500, -5)
    terms = {"type": "bond", "notional": NOTIONAL, "start": draw.day(start), "end": draw.day(draw.pick([1100, 1500]))}
    terms |= {"coupon": draw.pick([0.03, 0.05]), "frequency": draw.pick(["3M", "6M", "1Y"]), "credit_spread": 0.01}
    terms |= draw.some(0.6, {"roll": "unadjusted", "day_count": draw.pick(["30U/360", "ACT/ACT-ICMA"])})
    terms |= draw.some(0.3, {"first_regular_start": draw.day(start + 50), "last_regular_end": draw.day(1000)})
    terms |= draw.some(0.7, {"settlement_lag": 2}, {"settlement_lag": 10, "ex_coupon": 30}, {"redemption": 1.05})
    terms |= draw.some(0.4, {"floating": {"start": draw.day(600), "coupon": draw.pick(FORMULAS[:4])}})
    dates = [{"at": draw.day(draw.random.randint(100, 700)), "every": "6M"}]
    return terms | draw.some(0.7, {"calls": dates}, {"puts": dates, "notice": 10})


@identity(quick=[0, 1], slow=range(2, 8))
def test_a_bond_at_its_own_clean_price_has_its_own_spread_and_its_deltas_duration(draw):
    deal = bond(draw)
    [found] = draw.price(deal, greeks=["delta"])
    market_price = found["clean_price"] / NOTIONAL
    [quoted] = draw.price(deal | {"credit_spread": 0.0, "market_price": market_price, "analytics": True})
    duration = quoted["effective_duration"]
    yield Claim(
        "oas", [Figure(quoted["oas"] * duration, found["std_error"] / NOTIONAL), Figure(-0.01 * duration)], 1e-6
    )
    if deal.get("settlement_lag") != 10:  # delta is of today's value, and duration of the buyer's
        dirty = found["clean_price"] + found["accrued"]
        by_duration = Figure(1e-4 * dirty * duration, 1e-4 * dirty * quoted["effective_duration_std_error"])
        yield Claim("duration", [figure(found["greeks"]["delta"]["parallel"]), by_duration], 0.04 * duration + 0.02)


@identity(quick=[0], slow=range(1, 6))
def test_the_terms_of_settlement_leave_a_bonds_value_and_a_short_position_negates_it(draw):
    deal = bond(draw)
    held, today, short = draw.price(deal, deal | {"settlement_lag": 0, "ex_coupon": 0}, deal | {"notional": -NOTIONAL})
    yield same("settlement", held, today, 0, 1e-6)
    for name in ("price", "clean_price", "accrued"):
        yield Claim(name, [Figure(held[name], held["std_error"]), Figure(short[name])], 1e-6)
    for name in {"yield_to_maturity", "yield_to_worst"} & set(held):
        yield Claim(name, [Figure(held[name], held["std_error"] / NOTIONAL), Figure(-short[name])], 1e-9)
