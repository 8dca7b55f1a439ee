"""Spot dates, the curves that points and basis swaps make, and the deals that need nothing else."""

import math
from datetime import date, timedelta

import pytest
import QuantLib as ql

from tests.support.currencies import FX, RATES, TODAY, dated_market, refusal, results, two_currencies

FORWARD = {"type": "fx_forward", "pair": "EURUSD", "side": "buy", "strike": 1.1, "at": "1Y"}
BASIS_SWAP = {"type": "cross_currency_swap", "pair": "EURUSD", "side": "receive", "notional": 1e8, "tenor": "3Y"}


def flat(index, rate):
    return {"index": index, "curve": {"type": "flat", "rate": rate}}


@pytest.mark.parametrize(
    ("index", "pair", "today", "spot"),
    [
        ("EUR-ESTR", "EURUSD", "2026-03-16", "2026-03-18"),
        ("EUR-ESTR", "EURUSD", "2026-01-16", "2026-01-20"),  # a US holiday on the first day does not count
        ("EUR-ESTR", "EURUSD", "2026-01-15", "2026-01-20"),  # but it cannot be the spot date
        ("EUR-ESTR", "USDEUR", "2026-04-30", "2026-05-05"),  # a euro holiday does count
        ("JPY-TONA", "USDJPY", "2026-02-10", "2026-02-13"),
        ("CAD-CORRA", "USDCAD", "2026-03-16", "2026-03-17"),
    ],
)
def test_the_spot_rate_is_for_the_spot_date(index, pair, today, spot):
    other = flat(index, 0.01) | {"fx": {"pair": pair, "spot": 1.25}}
    market = {"valuation_date": today, "other_currencies": [other]} | flat("USD-SOFR", 0.05)
    deals = [FORWARD | {"pair": pair, "at": at} for at in (spot, "0D")]
    by_date, by_tenor = results(deals, market=market, cash_flows=True)
    assert by_date.forward_rate == pytest.approx(1.25, rel=1e-13)
    assert {(flow.payment, flow.currency) for flow in by_tenor.cash_flows} == {(spot, "USD"), (spot, index[:3])}


@pytest.mark.parametrize("codes", [("USD", "EUR", "JPY"), ("EUR", "JPY", "USD"), ("JPY", "USD", "EUR")])
def test_every_quote_is_given_back_in_any_base(codes):
    market = dated_market(codes)
    for fx in FX.values():
        pair, pip = fx["pair"], 0.01 if "JPY" in fx["pair"] else 1e-4
        forwards = results([FORWARD | {"pair": pair, "at": tenor} for tenor in fx["forward_points"]], market=market)
        points = [(result.forward_rate - fx["spot"]) / pip for result in forwards]
        assert points == pytest.approx(list(fx["forward_points"].values()), abs=1e-7)
        deals = [
            BASIS_SWAP | {"pair": pair, "tenor": tenor, "spread": spread}
            for tenor, spread in fx["basis_spreads"].items()
        ]
        for result, spread in zip(results(deals, market=market), fx["basis_spreads"].values(), strict=True):
            assert (result.price, result.par_spread) == (pytest.approx(0, abs=1e-2), pytest.approx(spread, abs=1e-12))


def test_the_curve_is_quantlibs():
    today = ql.Date.from_date(date.fromisoformat(TODAY))
    ql.Settings.instance().evaluationDate = today
    dollars, euros = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.04, 0.02))
    calendar = ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.FederalReserve))
    roll = ql.ModifiedFollowing
    fx = FX["EUR"]

    def quote(value):
        return ql.QuoteHandle(ql.SimpleQuote(value))

    def index(currency, curve):
        return ql.IborIndex("quarterly", ql.Period("3M"), 0, currency, calendar, roll, True, ql.Actual360(), curve)

    helpers = [
        ql.FxSwapRateHelper(quote(points / 1e4), quote(1.09), ql.Period(tenor), 2, calendar, roll, True, False, dollars)
        for tenor, points in fx["forward_points"].items()
    ]
    indices = index(ql.EURCurrency(), euros), index(ql.USDCurrency(), dollars)
    helpers += [
        ql.MtMCrossCurrencyBasisSwapRateHelper(
            quote(spread),
            ql.Period(tenor),
            2,
            calendar,
            roll,
            True,
            *indices,
            dollars,
            False,
            True,
            False,
            ql.Quarterly,
            2,
        )
        for tenor, spread in fx["basis_spreads"].items()
    ]
    curve = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    spot, delivery = today + 2, ql.Date(18, 9, 2031)
    expected = (
        1.09 * curve.discount(delivery) / curve.discount(spot) * dollars.discount(spot) / dollars.discount(delivery)
    )
    market = {"valuation_date": TODAY, "other_currencies": [flat("EUR-ESTR", 0.02) | {"fx": fx}]} | flat(
        "USD-SOFR", 0.04
    )
    [result] = results([FORWARD | {"at": delivery.ISO()}], market=market)
    assert result.forward_rate == pytest.approx(expected, abs=1e-7)


def test_a_pair_may_be_quoted_and_traded_either_way_round():
    inverse = {"pair": "USDEUR", "spot": 1 / 1.1}
    deals = [
        FORWARD | {"at": 5, "strike": 1.25},
        FORWARD | {"pair": "USDEUR", "side": "sell", "at": 5, "strike": 0.8, "notional": 1.25},
    ]
    prices = [result.price for fx in (None, inverse) for result in results(deals, model=two_currencies(fx=fx))]
    assert prices == pytest.approx([1.1 * math.exp(-0.1) - 1.25 * math.exp(-0.2)] * 4, rel=1e-12)


def test_a_cross_rate_is_the_product_of_two():
    pairs = ("EURJPY", "EURUSD", "USDJPY")
    cross, euro, yen = results([FORWARD | {"pair": pair, "at": "2029-06-20"} for pair in pairs], market=dated_market())
    assert cross.forward_rate == pytest.approx(euro.forward_rate * yen.forward_rate, rel=1e-13)


def test_a_foreign_deal_is_its_own_price_at_todays_rate():
    bond = {"type": "bond", "start": "spot", "tenor": "5Y", "coupon": 0.03, "market_price": 0.99, "notional": 1e6}
    deals = [{"type": "swap", "side": "payer", "tenor": "5Y", "fixed_rate": 0.02}, bond]
    alone = results(deals, market={"valuation_date": TODAY} | RATES["EUR"])
    named = [deals[0] | {"index": "EUR-ESTR"}, bond | {"currency": "EUR"}]
    today = {"type": "zero_bond", "maturity": "2026-03-18"}
    swap, bond, euro = results([*named, today | {"currency": "EUR"}], market=dated_market(has_basis=False))
    rate = euro.price / results([today], market={"valuation_date": TODAY} | RATES["EUR"])[0].price
    assert euro.price == pytest.approx(1.09 * results([today], market=dated_market())[0].price, rel=1e-13)
    assert [swap.price, bond.price, bond.clean_price] == pytest.approx(
        [rate * alone[0].price, rate * alone[1].price, rate * alone[1].clean_price], rel=1e-12
    )
    assert (swap.par_rate, bond.oas, swap.currency) == (
        pytest.approx(alone[0].par_rate),
        pytest.approx(alone[1].oas),
        "USD",
    )


def seasoned_market(fx_fixings):
    days = [date(2025, 12, 1) + timedelta(k) for k in range(105)]
    market = dated_market(("USD", "EUR"), each=lambda code: {"fixings": {str(day): 0.0 for day in days}})
    market["other_currencies"][0]["fx"]["fixings"] = fx_fixings
    return market


def test_a_seasoned_swap_repays_the_notional_that_was_fixed():
    """In its last period, with past rates of 0, it is the exchange of its two notionals and a day's interest."""
    swap = BASIS_SWAP | {"start": "2025-03-17", "tenor": "1Y"}
    market = seasoned_market({"2025-12-15": 1.2, "2025-03-13": 1.05})
    resetting, constant, agreed, *forwards = results(
        [swap, swap | {"resetting": False}, swap | {"resetting": False, "initial_rate": 1.15}]
        + [FORWARD | {"at": "2026-03-17", "strike": strike, "notional": 1e8} for strike in (1.2, 1.05, 1.15)],
        market=market,
    )
    for result, forward in zip((resetting, constant, agreed), forwards, strict=True):
        assert result.price == pytest.approx(forward.price, abs=1e8 * 0.04 / 360)
    error = refusal([swap], market=seasoned_market({}))
    assert error.type == "missing_fixings" and "2025-12-15" in error.msg and "fx.fixings" in error.msg


@pytest.mark.parametrize("resetting", [True, False])
def test_a_basis_swap_is_its_legs(resetting):
    leg = {
        "type": "floating",
        "start": "2026-03-18",
        "end": "2029-03-18",
        "frequency": "3M",
        "calendar": ["TARGET", "US-FEDERAL-RESERVE"],
        "payment_lag": 2,
        "notional_exchange": "initial_and_final",
    }
    dollars = (
        {"notional_reset": {"pair": "EURUSD", "notional": 1e8}}
        if resetting
        else {"notional": 1.09e8, "repay_at": "end"}
    )
    legs = [
        leg | {"side": "receive", "currency": "EUR", "notional": 1e8, "spread": 0.002, "repay_at": "end"},
        leg | {"side": "pay"} | dollars,
    ]
    deals = [BASIS_SWAP | {"spread": 0.002, "resetting": resetting}, {"type": "legs", "legs": legs}]
    short, written = results(deals, market=dated_market(), cash_flows=True)
    assert written.price == pytest.approx(short.price, rel=1e-10)
    [euro] = results([{"type": "zero_bond", "currency": "EUR", "maturity": "2026-03-18"}], market=dated_market())
    rates = {"USD": 1.0, "EUR": euro.price / next(f.discount_factor for f in short.cash_flows if f.currency == "EUR")}
    listed = sum(flow.amount * flow.discount_factor * rates[flow.currency] for flow in short.cash_flows)
    assert listed == pytest.approx(short.price, rel=1e-8)


def with_euro_fx(**fields):
    market = dated_market(("USD", "EUR"))
    market["other_currencies"][0]["fx"] |= fields
    return market


@pytest.mark.parametrize(
    ("market", "deal", "loc"),
    [
        (with_euro_fx(pair="GBPUSD"), FORWARD, ("fx", "pair")),
        (with_euro_fx(forward_points={"1Y": 200, "12M": 201}), FORWARD, ("forward_points", "12M")),
        (with_euro_fx(forward_points={"1Y": -20_000}), FORWARD, ("forward_points", "1Y")),
        (with_euro_fx(forward_points={"1W": 5000}), FORWARD, ("forward_points", "1W")),
        (with_euro_fx(), FORWARD | {"pair": "GBPUSD"}, ("deals", 0, "pair")),
        (with_euro_fx(), FORWARD | {"currency": "USD"}, ("deals", 0, "currency")),
        (with_euro_fx(), {"type": "zero_bond", "maturity": 1, "currency": "CHF"}, ("deals", 0, "currency")),
        (with_euro_fx(), {"type": "cap", "end": 1, "strike": 0.02, "currency": "EUR"}, ("other_currencies", 0)),
        (
            with_euro_fx(),
            {"type": "fra", "side": "payer", "fixed_rate": 0.0, "index": "EUR-ESTR", "currency": "USD"},
            ("currency",),
        ),
        ({"valuation_date": TODAY} | RATES["USD"], FORWARD, ("deals", 0, "pair")),
        (
            {"valuation_date": TODAY} | RATES["USD"],
            {"type": "zero_bond", "maturity": 1, "pay_currency": "EUR"},
            ("pay_currency",),
        ),
    ],
)
def test_a_mistake_is_refused_by_name(market, deal, loc):
    assert refusal([deal], market=market).loc[-len(loc) :] == loc
