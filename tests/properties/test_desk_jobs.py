"""Identities of explained profit and loss, solved terms, hedge trades and matched paths."""

import math
from datetime import date

import numpy as np

from tests.properties.claims import Claim, Figure, figure, identity, same
from tests.properties.draws import NOTIONAL, has_right, legs

FEW = {"paths": 1024, "training_paths": 1024}


def days_later(draw, days):
    """The draw's market on a later day, with the fixings until then."""
    market = draw.market()
    new = {draw.day(day): round(0.033 + 0.003 * math.sin(day / 9), 5) for day in range(1, days + 1)}
    rates = market["fixings"] | new
    history = {"fixings": rates, "swap_fixings": {"2Y": rates, "5Y": rates}}
    others = [other | history for other in market["other_indices"]]
    return market | history | {"valuation_date": draw.day(days), "other_indices": others}


@identity(quick=[0], slow=range(1, 3))
def test_what_is_paid_is_what_was_listed_on_the_eve(draw):
    deal = draw.deal()
    if has_right(deal):
        return

    def priced(market):
        request = {"market": market, "deals": [deal], "cash_flows": True, "simulation": FEW}
        return draw.send("/price", request)["results"][0]

    first = priced(draw.market())
    due = min(flow["payment"] for flow in first["cash_flows"])
    days = (date.fromisoformat(due) - draw.today).days
    if days > 380:  # the curve's first date would be past
        return
    later = days_later(draw, days)
    request = {"market": draw.market(), "later_market": later, "deals": [deal], "simulation": FEW}
    [found] = draw.send("/explain", request)["results"]
    listed = sum(flow["amount"] for flow in priced(days_later(draw, days - 1))["cash_flows"] if flow["payment"] == due)
    yield Claim("paid", [figure(found["paid"]), Figure(-listed)], 0.01)
    yield same("before", found["before"], first, 0, 1e-9)
    yield same("after", found["after"], priced(later), 0, 1e-9)


@identity(quick=[], slow=range(2))
def test_the_greeks_explain_a_small_move(draw):
    rise = draw.pick([-8e-4, 8e-4])
    first = draw.market()
    later = dict(first)
    for name in ("curve", "discount_curve"):
        later[name] = raised(first[name], rise, draw)
    later["other_indices"] = [other | {"curve": raised(other["curve"], rise, draw)} for other in first["other_indices"]]
    later["swaptions"] = [grid | {"vols": (1.02 * np.array(grid["vols"])).tolist()} for grid in first["swaptions"]]
    request = {"market": first, "later_market": later, "deals": [draw.deal()], "simulation": {"paths": 4096}}
    [found] = draw.send("/explain", request)["results"]
    size = sum(abs(entry["value"]) for entry in found["predicted"].values())
    yield Claim("unexplained", [figure(found["unexplained"])], 0.04 * size + 0.2)


def raised(curve, rise, draw):
    years = np.array([(date.fromisoformat(day) - draw.today).days / 365 for day in curve["times"]])
    return curve | {"values": (curve["values"] * np.exp(-rise * years)).tolist()}


@identity(quick=[], slow=range(2))
def test_solving_for_a_deals_own_price_gives_back_its_rate(draw):
    pair = draw.swap_legs()
    if pair[0]["type"] != "fixed":
        return
    right = draw.some(0.5, draw.right() | {"to": "cancel"})
    [priced] = draw.price(legs(pair, right), simulation=FEW)
    guessed = legs([pair[0] | {"rate": draw.pick([0.0, 0.06])}, pair[1]], right)
    [found] = draw.price(guessed | {"solve": {"for": "legs.0.rate", "price": priced["price"]}}, simulation=FEW)
    yield Claim("rate", [figure(found["solved"], NOTIONAL), Figure(-0.035 * NOTIONAL)], 1e-6)


@identity(quick=[], slow=range(2))
def test_a_hedged_deal_has_little_delta_by_quote(draw):
    def quoted(level):
        tenors = ["1Y", "2Y", "3Y", "5Y", "7Y", "12Y"]
        quotes = [{"type": "swap", "tenor": tenor, "rate": level + 3e-4 * k} for k, tenor in enumerate(tenors)]
        return {"type": "quotes", "quotes": quotes}

    market = draw.market()
    others = [other | {"curve": quoted(0.031)} for other in market["other_indices"]]
    market |= {"curve": quoted(0.033), "discount_curve": quoted(0.03), "other_indices": others}
    request = {"market": market, "deals": [draw.deal()], "greeks": ["delta"], "simulation": {"paths": 4096}}
    answer = draw.send("/price", request | {"hedge": True})
    hedged = draw.send("/price", request | {"deals": request["deals"] + answer["hedge"]["deals"]})
    before, after = (each["total"]["greeks"]["delta"]["quotes"] for each in (answer, hedged))
    gross = sum(abs(entry["value"]) for entry in before)
    for unhedged, left in zip(before, after, strict=True):
        yield Claim(left["label"], [figure(left), Figure(0, unhedged["std_error"])], 0.02 * gross)


@identity(quick=[0], slow=range(1, 3))
def test_matched_paths_price_a_bond_as_the_curve_does(draw):
    start = draw.random.randint(30, 1500)
    fields = {"dates": [draw.day(start)], "bonds": ["52W"], "swap_rates": ["2Y"], "match_curve": True}
    answer = draw.post("/paths", **fields, simulation={"paths": 100})
    curve = draw.model["discount_curve"]
    days = [0, *((date.fromisoformat(day) - draw.today).days for day in curve["times"])]
    today = np.exp(np.interp(start + 364, days, np.log([1, *curve["values"]])))
    yield Claim(
        "bond", [Figure(np.mean(np.multiply(answer["deflator"], answer["bonds"]["52W"]))), Figure(-today)], 1e-12
    )
