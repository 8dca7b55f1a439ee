"""Curves in the layouts of screens and desks' own sheets, with made-up numbers."""

import pytest
from pydantic import TypeAdapter

from schemas.curves import Curve
from service.inputs.sheets import SheetError
from tests.support.spreadsheets import reading, value

SWAPS = [{"type": "swap", "tenor": "6M", "rate": 0.041}, {"type": "swap", "tenor": "2Y", "rate": 0.039}]
LAYOUTS = {
    "bid and ask": "Term,Bid,Ask\n6 MO,4.09,4.11\n2 YR,3.88,3.92",
    "a mid beside them": "Tenor,Bid,Mid,Ask,Chg\n6M,4,4.1,5,0.01\n2Y,3,3.9,5,0.02",
    "term and unit": "Term,Unit,Ticker,Bid,Ask,Spread,Bid Spr Val,Final Bid Rate,Final Ask Rate,Rate Type,Daycount\n"
    "6,MO,A,4,4,,0,4.09,4.11,Swap Rates,ACT/360\n2,YR,B,4,4,,0,3.88,3.92,Swap Rates,ACT/360",
    "last price": "Tenor,Ticker,PX_LAST,Time\n6M,USOSFRF,4.1,16:00\n2Y,USOSFR2,3.9,16:01",
    "rounded years": "Maturity (years),Par rate\n0.5,4.1\n2.0,3.9",
    "an as-of date": "Date,Tenor,Swap rate\n2025-02-10,6M,4.1\n2025-02-10,2Y,3.9",
    "dates beside tenors": "Instrument,Tenor,Start date,End date,Quote\n"
    "USD SOFR OIS,6M,2025-02-12,2025-08-12,4.1\nUSD SOFR OIS,2Y,2025-02-12,2027-02-12,3.9",
    "side notes": "Term,Market Rate,,,\n6 MO,4.1,,Day count,ACT/360\n2 YR,3.9,,,\n,,,Frequency,Annual",
    "a longer header": "Tenor,USD SOFR Swap Rate (%),Swap spread\n6M,4.1,0\n2Y,3.9,0",
    "a frame's index": ",swap_rate\n6M,4.1\n2Y,3.9",
    "a shift of zero": "Term,Market Rate,Shift (bp),Shifted Rate\n6M,4.1,0,4.1\n2Y,3.9,0.00,3.9",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_par_quotes_are_read_as_they_are_laid_out(layout):
    assert value("curve", LAYOUTS[layout], units="percent") == {"type": "quotes", "quotes": SWAPS}


def test_headings_give_the_instruments_and_one_column_holds_rates_and_prices():
    text = (
        "Tenor,Start,Quote\nDeposits\nO/N,,4.3\n0.0833,,4.31\nFRAs\n3x6,,4.2\n"
        "Futures\nU5,2025-09-17,95.95\nSwaps\n1Y6M,,4"
    )
    curve = value("curve", text, units="percent")
    assert curve["quotes"] == [
        {"type": "deposit", "tenor": "ON", "rate": 0.043},
        {"type": "deposit", "tenor": "1M", "rate": 0.0431},
        {"type": "fra", "start": "3M", "rate": 0.042},
        {"type": "future", "start": "2025-09-17", "price": 95.95},
        {"type": "swap", "tenor": "18M", "rate": 0.04},
    ]
    TypeAdapter(Curve).validate_python(curve)


def test_a_one_month_future_says_that_it_is_averaged():
    (quote,) = value("curve", "Type,Start,Price,Averaging\nFuture,2025-03-01,95.7,Arithmetic")["quotes"]
    assert quote == {"type": "future", "start": "2025-03-01", "price": 95.7, "averaging": "arithmetic"}


def test_swaps_between_meetings_keep_their_dates():
    text = "Type,Tenor,Start,End,Rate\nOIS,6W,2025-03-20,2025-05-08,4.3%\nOIS,6W,2025-05-08,2025-06-19,4.2%"
    assert value("curve", text)["quotes"][1] == {
        "type": "swap",
        "start": "2025-05-08",
        "end": "2025-06-19",
        "rate": 0.042,
    }


def test_a_stripped_curve_gives_its_discount_factors_unless_another_column_is_named():
    text = "Maturity Date,Market Rate,Zero Rate,Discount\n2026-02-12,4.1,4.07,0.96\n2027-02-12,3.9,3.88,0.925"
    result = reading("curve", text)
    assert result.value == {"type": "discount_factors", "times": ["2026-02-12", "2027-02-12"], "values": [0.96, 0.925]}
    assert result.notes[-1] == "Passed over the columns 'Market Rate', 'Zero Rate'."
    zeros = value("curve", text, columns={"zero_rate": "Zero Rate"}, units="percent", compounding="annual")
    assert zeros["rates"] == [0.0407, 0.0388]
    quotes = value("curve", text, columns={"swap_rate": "Market Rate"}, units="percent")["quotes"]
    assert quotes[0] == {"type": "swap", "end": "2026-02-12", "rate": 0.041}


def test_a_header_gives_bare_times_their_unit():
    assert value("curve", "Term (days),DF\n91,0.99\n1820,0.8")["times"] == ["91D", "1820D"]
    assert value("curve", "Tenor (M),DF\n3,0.99")["times"] == ["3M"]
    assert value("curve", "Months,Discount factor (mid)\n3,0.99")["times"] == ["3M"]


@pytest.mark.parametrize(
    ("text", "said", "answer"),
    [
        ("Tenor,Rate\n6M,4.1\n2Y,3.9", "swap rates or zero rates", {"columns": {"swap_rate": "Rate"}}),
        ("Tenor,SOFR\n6M,4.1\n2Y,3.9", "no column for swap_rate, zero", {"columns": {"swap_rate": "SOFR"}}),
        ("Tenor,Mid,Spread\n6M,4.1,2\n2Y,3.9,2", "'Spread' .* could change the result", {"ignore": ["Spread"]}),
        ("Ccy,Tenor,Mid\nUSD,6M,4.1\nEUR,1Y,2\nUSD,2Y,3.9", "'USD', 'EUR'", {"where": {"Ccy": "USD"}}),
        (
            "Date,Tenor,Mid\n2025-02-07,6M,4\n2025-02-10,6M,4.1\n2025-02-10,2Y,3.9",
            "'Date' has several values",
            {"where": {"Date": "2025-02-10"}},
        ),
    ],
)
def test_what_is_open_is_asked_and_the_advice_works(text, said, answer):
    with pytest.raises(SheetError, match=said) as caught:
        value("curve", text, units="percent")
    assert caught.value.option in answer
    assert value("curve", text, units="percent", **answer)["quotes"] == SWAPS


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Tenor,Bid\n1Y,4%", "no column for ask"),
        ("Tenor,Bid,Ask\n1Y,4%,\n2Y,4%,4%", "row 2, column C: There is no ask"),
        ("Type,Tenor,Rate\nBasis swap,1Y,4%", "is not a kind of quote"),
        ("Type,Start,Rate\nFuture,2025-09-17,4.05", "is not a future's price"),
        ("Tenor,Swap rate\n0.3,4%", "no whole number of weeks"),
        ("Type,Start,Price,Convexty\nFuture,2025-09-17,96,1bp", "Did you mean 'convexity'"),
    ],
)
def test_a_curve_that_would_be_misread_is_refused(text, said):
    with pytest.raises(SheetError, match=said):
        value("curve", text)


def quotes(text, **options):
    return value("curve", text, units="percent", **options)["quotes"]


def test_any_column_that_says_a_quote_is_no_swap_is_believed():
    assert [quote["type"] for quote in quotes("Term,Mid,Source\n3M,4.3,CASH\n2Y,3.9,SWAP")] == ["deposit", "swap"]
    with pytest.raises(SheetError, match="'FUTURE' is a forward rate, and nothing says when it starts"):
        quotes("Maturity Date,Mid,Source\n2025-09-17,4.1,FUTURE\n2027-03-15,3.9,SWAP")
    with pytest.raises(SheetError, match="'Sep future' is not a swap"):
        quotes("Term,Mid,Comment\n6M,4.1,Sep future\n2Y,3.9,stale\n5Y,3.8,firm")


def test_a_swap_ends_at_its_maturity_and_a_discount_factor_is_for_its_payment():
    text = "Payment Date,Maturity Date,Market Rate,Discount\n2026-03-18,2026-03-16,4.06,0.96"
    assert quotes(text, columns={"swap_rate": "Market Rate"})[0]["end"] == "2026-03-16"
    assert value("curve", text)["times"] == ["2026-03-18"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Term,Mid\nSFRU25,3.95", {"start": "2025-09-17"}),
        ("Term,Mid\nERM26 Comdty,96.05", {"start": "2026-06-17"}),
        ("Term,Mid\nFFN25,96.05", {"start": "2025-07-01", "averaging": "arithmetic"}),
        ("Term,Maturity Date,Mid\nSR3Z9,2030-03-20,96.05", {"start": "2029-12-19"}),
        ("Ticker,Type,Term,Mid\nSFRH27,Future,2Y,96.05", {"start": "2027-03-17"}),
    ],
)
def test_a_future_may_be_named_by_its_code_and_quoted_by_its_rate(text, expected):
    assert quotes(text) == [{"type": "future", "price": 96.05, **expected}]


def test_a_code_with_no_decade_is_refused():
    with pytest.raises(SheetError, match="does not say its decade"):
        quotes("Term,Mid\nSFRU5,96.05")


def test_a_curve_may_be_one_day_of_a_history():
    text = 'Date,"6 Mo","5 Yr",30 Yr\n09/16/2025,4.21,3.88,\n09/15/2025,4.23,3.9,4'
    expected = [{"type": "swap", "tenor": "6M", "rate": 0.0421}, {"type": "swap", "tenor": "5Y", "rate": 0.0388}]
    assert quotes(text, where={"Date": "09/16/2025"}) == quotes(text, where={"Date": "2025-09-16"}) == expected
    assert quotes("6M,5Y\n4.21,3.88") == expected
    assert value("curve", "6M (%),5Y (%)\n4.21,3.88", compounding="annual")["rates"] == [0.0421, 0.0388]
    with pytest.raises(SheetError, match="Set where to keep one of '09/16/2025', '09/15/2025'"):
        quotes(text)
