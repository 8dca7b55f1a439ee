"""Identities in two currencies. The drawn model's deals are sent abroad, under a base with dynamics of its own."""

from tests.properties.claims import Claim, figure, identity, same
from tests.properties.draws import DYNAMICS, NOTIONAL

PATHS = {"paths": 8192}


def in_two_currencies(draw):
    """The drawn currency's code, and its model with sterling: first with sterling as the base, and then abroad."""
    code = draw.index[:3]
    dynamics, vol = draw.pick([each for each in DYNAMICS if each[0]["type"] != "local_vol"])
    sterling = {"index": "GBP-SONIA", "horizon": "12Y", "curve": draw.curve(0.045), "dynamics": dynamics, "factors": 1}
    sterling["volatility"] = {"type": "constant", "value": vol}
    drawn = {name: value for name, value in draw.model.items() if name != "valuation_date"}
    pair = draw.pick([code + "GBP", "GBP" + code])
    fx = {"pair": pair, "spot": draw.random.uniform(0.7, 1.4), "vols": {"1Y": 0.1, "3Y": 0.11}}
    correlations = [[*names, draw.random.uniform(-0.4, 0.4)] for names in ((code, "GBP"), (code, pair), ("GBP", pair))]
    shared = {"valuation_date": str(draw.today), "currency_correlations": correlations}
    ways = (sterling, drawn), (drawn, sterling)
    return code, *(base | shared | {"other_currencies": [other | {"fx": fx}]} for base, other in ways)


def todays_rate(draw, code, model):
    """The price of that currency in the model's base, from a bond that is priced both abroad and at home."""
    bond = {"type": "zero_bond", "maturity": "1Y"}
    [abroad], [home] = draw.price(bond | {"currency": code}, model=model), draw.price(bond)
    return abroad["price"] / home["price"]


@identity(quick=[0], slow=range(1, 5))
def test_a_deal_abroad_is_worth_its_price_at_home_at_todays_rate(draw):
    code, abroad, _ = in_two_currencies(draw)
    deal = draw.deal()
    [home], [converted] = draw.price(deal), draw.price(deal | {"currency": code}, model=abroad)
    rate = todays_rate(draw, code, abroad)
    yield Claim("price", [figure(home, rate), figure(converted, -1)], 0.1 + 0.003 * abs(converted["price"]))


@identity(quick=[0], slow=range(1, 5))
def test_a_price_is_the_same_in_either_base(draw):
    code, abroad, home = in_two_currencies(draw)
    span = {"start": draw.day(draw.random.randint(10, 400)), "end": draw.day(1500)}
    exchanged = {"type": "fixed", "side": "pay", "rate": 0.04, "currency": "GBP", "notional_exchange": "final"} | span
    coupon = {"type": "formula", "side": "receive", "coupon": f"max(rate * fx('{code}GBP') - 0.02, 0)"} | span
    deals = [
        {"type": "cap", "strike": 0.035, "currency": code, "pay_currency": "GBP"} | span,
        {"type": "fx_option", "pair": code + "GBP", "option": "put", "strike": 1, "expiry": span["start"]},
        {"type": "legs", "currency": code, "legs": [exchanged, coupon]},
    ]
    deals = [deal | {"notional": NOTIONAL} for deal in deals]
    rate = todays_rate(draw, code, abroad)
    prices = (draw.price(*deals, model=model, method="monte_carlo", simulation=PATHS) for model in (home, abroad))
    for deal, one, other in zip(deals, *prices, strict=True):
        yield Claim(deal["type"], [figure(one, rate), figure(other, -1)], 0.1 + 0.001 * abs(other["price"]))


@identity(quick=[0], slow=range(1, 4))
def test_a_call_less_a_put_is_a_forward_and_a_call_is_a_put_on_the_inverse(draw):
    code, *models = in_two_currencies(draw)
    strike, expiry = draw.random.uniform(0.7, 1.4), draw.random.randint(30, 1500)
    terms = {"pair": code + "GBP", "strike": strike, "at": draw.day(expiry + 10), "notional": NOTIONAL}
    option = terms | {"type": "fx_option", "expiry": draw.day(expiry)}
    inverse = option | {"pair": "GBP" + code, "option": "put", "strike": 1 / strike, "notional": NOTIONAL * strike}
    model = draw.pick(models)
    call, put, inverse_put = draw.price(option | {"option": "call"}, option | {"option": "put"}, inverse, model=model)
    [forward] = draw.price(terms | {"type": "fx_forward", "side": "buy"}, model=model)
    yield Claim("parity", [figure(call), figure(put, -1), figure(forward, -1)], 0.1)
    yield same("inverse", call, inverse_put)
