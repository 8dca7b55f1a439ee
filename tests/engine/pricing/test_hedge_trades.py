import copy

import pytest
from pydantic import ValidationError

from schemas.base import InputError
from tests.support.desks import SMALL_MARKET, SWAP_RATES, TODAY, ask, dated_model, quoted_curve

SWAP = {"type": "swap", "side": "receiver", "start": "2M", "tenor": "50M", "fixed_rate": 0.045, "notional": 1e9}
OPTION = {"type": "swaption", "side": "receiver", "expiry": "2Y", "tenor": "2Y", "strike": "atm", "notional": 1e7}
SHORT_END = [
    {"type": "deposit", "tenor": "ON", "rate": 0.029},
    {"type": "deposit", "tenor": "1M", "rate": 0.0295},
    {"type": "future", "start": "2025-03-19", "price": 97.0},
    {"type": "fra", "start": "5M", "rate": 0.0305},
]


def with_short_end(**changes):
    curve = quoted_curve(**changes)
    return curve | {"quotes": SHORT_END + curve["quotes"]}


def curve_moves(market):
    """The market with each curve quote in turn 1 bp higher."""
    for number in range(len(curves_of(market))):
        for k in range(len(curves_of(market)[number]["quotes"])):
            moved = copy.deepcopy(market)
            quote = curves_of(moved)[number]["quotes"][k]
            quote.update({"price": quote["price"] - 0.01} if "price" in quote else {"rate": quote["rate"] + 1e-4})
            yield moved


def curves_of(market):
    others = [other["curve"] for other in market.get("other_indices", [])]
    return [market[name] for name in ("curve", "discount_curve") if name in market] + others


def gross_change(market, moved_markets, deals):
    def price(market):
        return ask(market=market, deals=deals, method="approximation").total.price

    today = price(market)
    return sum(abs(price(moved) - today) for moved in moved_markets)


LOWER_RATES = {tenor: rate - 0.002 for tenor, rate in SWAP_RATES.items()}
CURVE_MARKETS = {
    "overnight": {"valuation_date": TODAY, "index": "USD-SOFR", "curve": with_short_end()},
    "no dates": {"index": {"tenor": "6M"}, "curve": quoted_curve(interpolation="monotone_cubic")},
    "three curves": {
        "valuation_date": TODAY,
        "index": "EUR-EURIBOR-3M",
        "curve": with_short_end(),
        "discount_curve": quoted_curve(LOWER_RATES, index="EUR-ESTR"),
        "other_indices": [{"index": "EUR-EURIBOR-6M", "curve": quoted_curve()}],
    },
}


@pytest.mark.parametrize("name", ["overnight", "no dates", pytest.param("three curves", marks=pytest.mark.slow)])
def test_hedged_swaps_stay_put_when_any_curve_quote_moves(name):
    market = CURVE_MARKETS[name]
    deals = [SWAP, *(SWAP | {"index": other["index"], "tenor": "30M"} for other in market.get("other_indices", []))]
    answer = ask(market=market, deals=deals, hedge=True)
    assert not answer.warnings
    assert answer.results[0].greeks is None
    assert all(deal["notional"] > 0 for deal in answer.hedge.deals)
    before, after = (gross_change(market, curve_moves(market), book) for book in (deals, deals + answer.hedge.deals))
    assert after < 0.003 * before
    assert answer.hedge.delta_left < 0.002


def test_a_quoted_swap_is_hedged_by_its_opposite():
    deal = {"type": "swap", "side": "payer", "tenor": "5Y", "fixed_rate": SWAP_RATES["5Y"], "notional": 2.5e7}
    assert ask(market=SMALL_MARKET, deals=[deal], hedge=True).hedge.deals == [
        deal | {"id": "hedge swap 5Y", "side": "receiver"}
    ]


@pytest.mark.slow
def test_a_quoted_receiver_is_hedged_by_the_payer_and_the_swap_between_them(runtime, backend_name):
    """Noise puts small vegas on every other quote, and none of those is traded."""
    simulation = {"paths": 4096, "backend": backend_name}
    hedge = ask(runtime, market=SMALL_MARKET, deals=[OPTION], hedge=True, simulation=simulation).hedge
    [option] = [deal for deal in hedge.deals if deal["type"] == "swaption"]
    assert (option["id"], option["side"]) == ("hedge 2Y into 2Y swaption", "payer")
    assert option["notional"] == pytest.approx(-1e7, rel=0.03)
    hedged = [OPTION | {"strike": option["strike"]}, *hedge.deals]
    before, after = (gross_change(SMALL_MARKET, curve_moves(SMALL_MARKET), deals) for deals in (hedged[:1], hedged))
    assert after < 0.03 * before


@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-EURIBOR-6M"])
@pytest.mark.parametrize(("kind", "axis"), [("caps", "maturities"), ("caplets", "starts")])
def test_caps_and_caplets_hedge_a_floor(index, kind, axis):
    def market(rise):
        times = ["1Y", "2Y", "3Y"] if kind == "caps" else [f"{months}M" for months in range(6, 36, 6)]
        grid = {axis: times, "strikes": [0.03], "vols": [[0.009 + rise]] * len(times), "vol_type": "normal"}
        return {"valuation_date": TODAY, "index": index, "curve": quoted_curve(), kind: [grid]}

    deals = [{"type": "floor", "start": "1Y", "end": "3Y", "strike": 0.03, "notional": 1e8}]
    answer = ask(market=market(0), deals=deals, hedge=True)
    trades = answer.hedge.deals
    before, after = (gross_change(market(0), [market(1e-4)], book) for book in (deals, deals + trades))
    if (index, kind) == ("USD-SOFR", "caplets"):  # only every other quarter is quoted
        [warning] = answer.warnings
        assert float(warning.msg.split(": ")[1].split()[0].replace(",", "")) == pytest.approx(after, rel=0.02)
    else:
        assert after < 0.03 * before
        assert not answer.warnings


def test_a_curve_with_no_instruments_is_said_to_be_unhedged():
    flat = {"curve": {"type": "flat", "rate": 0.03}}
    answer = ask(market=SMALL_MARKET | flat, deals=[OPTION], hedge=True, method="approximation")
    assert [deal["type"] for deal in answer.hedge.deals] == ["swaption"]
    assert [warning.type for warning in answer.warnings] == ["hedge_incomplete"]
    with pytest.raises(InputError, match="no instruments"):
        ask(market=CURVE_MARKETS["overnight"] | flat, deals=[SWAP], hedge=True)
    with pytest.raises(ValidationError, match="Give the `market`"):
        ask(model=dated_model(), deals=[SWAP], hedge=True)
