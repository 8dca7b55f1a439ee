"""Deal lists in several currencies, and with FX deals."""

import pytest

from schemas.pricing import PriceRequest
from service.inputs.lenient import tidy
from service.inputs.sheets import SheetError
from tests.support.currencies import answer, dated_model
from tests.support.spreadsheets import reading, value

MIXED = (
    "Product,Ccy,Ccy Pair,Buy/Sell,Pay/Rec,Call/Put,Expiry,Maturity,Rate (%),Spread (bp),Notional\n"
    "IRS,eur,,,Rec,,,5Y,2.4,,10mm\n"
    "FX Fwd,EUR,EUR/USD,Sell,,,,2027-03-18,1.1125,,5mm\n"
    "FX Option,,USDJPY,Sell,,P,1Y,,145.5,,2mm\n"
    "XCCY,JPY,USD/JPY,,Rec,,,5Y,,-35,1bn\n"
)


def test_an_exchange_rate_in_a_column_of_per_cent_is_left_as_it_is():
    deals = tidy(PriceRequest, {"deals": value("deals", MIXED)})["deals"]
    assert deals == [
        {"type": "swap", "currency": "EUR", "side": "receiver", "end": "5Y", "fixed_rate": 0.024, "notional": 1e7},
        {"type": "fx_forward", "currency": "EUR", "pair": "EURUSD", "side": "sell", "at": "2027-03-18"}
        | {"strike": 1.1125, "notional": 5e6},
        {"type": "fx_option", "pair": "USDJPY", "option": "put", "expiry": "1Y", "strike": 145.5, "notional": -2e6},
        {"type": "cross_currency_swap", "currency": "JPY", "pair": "USDJPY", "side": "receive", "end": "5Y"}
        | {"spread": -0.0035, "notional": 1e9},
    ]
    deals[0]["start"] = "0M"
    assert len(answer(deals, model=dated_model()).results) == 4


@pytest.mark.parametrize("header", ["Value Date", "Settlement date", "Delivery"])
def test_a_forwards_delivery_has_several_names(header):
    [deal] = value("deals", f"Type,Pair,Direction,{header},Strike\nOutright,EURUSD,B,2027-03-18,1.1")
    assert deal == {"type": "fx_forward", "pair": "EURUSD", "side": "buy", "at": "2027-03-18", "strike": 1.1}


def test_a_start_date_is_not_taken_for_a_forwards_delivery():
    assert "at" not in value("deals", "Type,Pair,Start date\nFX forward,EURUSD,2027-03-18")[0]


@pytest.mark.parametrize(
    ("text", "of_each", "of_all"),
    [
        ("Type,Notional (EUR)\ncap,5\ncap,6", [None, None], "EUR"),
        ("Type,Notional (USD)\ncap,$5\ncap,6", [None, None], "USD"),
        ("Type,Notional\ncap,£5\ncap,£6", [None, None], "GBP"),
        ("Type,Notional (mm)\ncap,£5\ncap,€6\ncap,7", ["GBP", "EUR", None], None),
        ("Type,Ccy,Notional\ncap,CAD,$5\ncap,,€6", ["CAD", "EUR"], None),
        ("Type,Notional\ncap,$5\ncap,6", [None, None], None),
    ],
)
def test_a_notionals_sign_or_header_gives_its_currency(text, of_each, of_all):
    result = reading("deals", text)
    assert ([deal.get("currency") for deal in result.value], result.currency) == (of_each, of_all)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Type,Ccy,Notional (USD)\ncap,EUR,5", "is not the currency of its notional, USD"),
        ("Type,Ccy,Notional\ncap,EUR,$5", "is not the currency of its notional"),
        ("Type,Notional (USD)\ncap,€5", "is said to be in both"),
        ("Type,Pair,Strike\nFX forward,EURUSD,1.1%", "has a unit, but is not a rate"),
        ("Type,Pair,Strike\nFX forward,USDKRW,1.385", "Set decimal_mark"),
        ("Type,Pair,Buy/Sell\nXCCY,EURUSD,Buy", "who pays which leg"),
        ("Type,Pair,Buy/Sell,Side\nFX forward,EURUSD,Buy,Sell", "both give side"),
    ],
)
def test_a_list_whose_currencies_would_be_misread_is_refused(text, said):
    with pytest.raises(SheetError, match=said):
        value("deals", text)
