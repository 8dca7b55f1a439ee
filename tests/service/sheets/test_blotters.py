"""Deal lists in the words of a booking system."""

import pytest
from pydantic import TypeAdapter

from schemas.deals import Deal
from service.inputs.sheets import SheetError
from tests.support.spreadsheets import reading, value


def test_one_set_of_columns_serves_every_product():
    text = (
        "Trade #,Book,Counterparty,Product,Buy/Sell,Pay/Rec,Effective Date,Maturity,Rate (%),Notional (USD),"
        "Fixed Freq,Fixed DCC,Status,MTM\n"
        'T1,A,X,IRS,,Rec,17-Sep-25,17-Sep-30,4.1,"$7,500,000",Semi-Annual,Actual/365,Live,12\n'
        "T2,A,Y,Cap,Sell,-,17-Sep-25,17-Sep-27,5,10mm,,,Live,-3\n"
        "T3,B,Y,ZCB,,,,17-Sep-27,,1.5bn,,,Live,9\n"
        "Total,,,,,,,,,,,,,18"
    )
    result = reading("deals", text)
    assert [deal.pop("netting_set") for deal in result.value] == ["X", "Y", "Y"]
    assert result.value == [
        {
            "id": "T1",
            "type": "swap",
            "side": "receiver",
            "start": "2025-09-17",
            "end": "2030-09-17",
            "fixed_rate": 0.041,
            "notional": 7.5e6,
            "fixed_frequency": "6M",
            "fixed_day_count": "ACT/365F",
        },
        {"id": "T2", "type": "cap", "start": "2025-09-17", "end": "2027-09-17", "strike": 0.05, "notional": -1e7},
        {"id": "T3", "type": "zero_bond", "maturity": "2027-09-17", "notional": 1.5e9},
    ]
    assert result.notes[-1] == "Passed over the columns 'Book', 'Status', 'MTM'."
    assert result.places[1, "strike"] == "f, row 3, column I"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "Type,Side,Ccy,Float index,Start,Term,Maturity,Rate,Roll day\n"
            "OIS,P,USD,USD-SOFR,Spot,5Y,2030-03-20,Par + 5bps,IMM",
            {"type": "swap", "side": "payer", "currency": "USD", "index": "USD-SOFR", "start": "spot"}
            | {"end": "2030-03-20", "fixed_rate": "par+5bp", "roll_day": "imm"},
        ),
        (
            "Type,Buy/Sell,Start,Tenor,Rate\nFRA,Sell,3M,3M,4%",
            {"type": "fra", "side": "receiver", "start": "3M", "tenor": "3M", "fixed_rate": 0.04},
        ),
        (
            "Type,End,Cap strike (%),Floor strike (%)\nCollar,1Y,5 | 6,2",
            {"type": "collar", "end": "1Y", "cap_strike": [0.05, 0.06], "floor_strike": 0.02},
        ),
        (
            "Type,End,Fixed rate,Freq,calls.at,calls.price\nbond,2035-02-12,4.5%,Semi,2030-02-12|2032-02-12,101%|100%",
            {"type": "bond", "end": "2035-02-12", "coupon": 0.045, "frequency": "6M"}
            | {"calls": [{"at": "2030-02-12", "price": 1.01}, {"at": "2032-02-12", "price": 1}]},
        ),
        (
            "Type,legs.type,legs.side,legs.end,legs.rate,legs.gearing,right.to,right.fee\n"
            "legs,Fixed|Floating,Pay|Receive,5Y|5Y,3%|-,-|2,cancel,10k",
            {"type": "legs", "right": {"to": "cancel", "fee": 10_000}}
            | {
                "legs": [
                    {"type": "fixed", "side": "pay", "end": "5Y", "rate": 0.03},
                    {"type": "floating", "side": "receive", "end": "5Y", "gearing": 2},
                ]
            },
        ),
    ],
    ids=["swap", "fra", "collar", "bond", "legs"],
)
def test_every_kind_of_term_has_a_column(text, expected):
    assert value("deals", text) == [expected]
    TypeAdapter(Deal).validate_python(expected)


@pytest.mark.parametrize("name", ["# 2", "Note: ten years", "Total"])
def test_a_last_deal_whose_name_looks_like_a_note_is_kept(name):
    assert len(value("deals", f"Id,Type,End,Notional\nfirst,cap,5Y,1\n{name},cap,10Y,2")) == 2


def test_a_type_may_give_the_side_and_a_header_the_multiple():
    assert value("deals", "Type,Direction,Notional (mm)\nPayer swaption,Short,25\nFloor,Long,500k") == [
        {"type": "swaption", "side": "payer", "notional": -25e6},
        {"type": "floor", "notional": 5e5},
    ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Type,Buy/Sell,Notional\nswap,Buy,5", "does not settle who pays fixed"),
        ("Type,Buy/Sell,Notional\ncap,Buy,-5", "both say whether the deal is short"),
        ("Type,Side,Notional\nPayer swap,Rec,5", "both give side"),
        ("Type,Notional\ncap,$5\ncap,€5", "several currencies"),
        ("Type,Status\ncap,Live\ncap,Cancelled", "'Live', 'Cancelled'. Set where"),
        ("Type,Upfront fee\ncap,5", "'Upfront fee' is not a known column"),
    ],
)
def test_a_blotter_that_would_be_misread_is_refused(text, said):
    with pytest.raises(SheetError, match=said):
        value("deals", text)


def test_one_error_lists_every_fault_and_asks_each_question_once():
    with pytest.raises(SheetError) as caught:
        value("deals", "Type,Strke,Colour,End,Spread\ncap,1%,red,soon,5\ncap,2%,blue,later,6")
    faults = [(fault.place, fault.option) for fault in caught.value.faults]
    assert faults == [
        ("f, row 1, column B", "ignore"),
        ("f, row 1, column C", "ignore"),
        ("f, row 2, column D", None),
        ("f, row 2, column E", "units"),
        ("f, row 3, column D", None),
    ]
    assert str(caught.value).splitlines() == list(map(str, caught.value.faults))


def test_an_option_names_any_column():
    text = "Art,Betrag,Stand\ncap,5,offen\ncap,6,storniert"
    deals = value("deals", text, columns={"type": "Art", "notional": "B"}, where={"Stand": "offen"})
    assert deals == [{"type": "cap", "notional": 5}]
    with pytest.raises(SheetError, match="'notionl' is no field"):
        value("deals", text, columns={"type": "Art", "notionl": "B"})


def test_an_option_gives_the_type_of_a_list_that_has_none():
    text = "swap_id,Type,Term,Rate (%),pay_frequency\nS1,Payer,5Y,4,2"
    expected = {"id": "S1", "type": "swap", "side": "payer", "tenor": "5Y", "fixed_rate": 0.04, "fixed_frequency": "6M"}
    assert value("deals", text, type="IRS") == [expected]
    for options, said in [
        ({}, "no column for type"),
        ({"type": "receiver swap"}, "both give side"),
        ({"type": "x"}, "no kind"),
    ]:
        with pytest.raises(SheetError, match=said):
            value("deals", text, **options)
    with pytest.raises(SheetError, match="contradicts type"):
        value("deals", "Type,End\ncap,5Y", type="floor")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Option type,End\nFloor,5Y", {"type": "floor"}),
        ("Type,Pay fixed\nswap,FALSE", {"side": "receiver"}),
        ("Type,Position\nswap,Payer", {"side": "payer"}),
        ("Type,Frequency\nbond,12", {"frequency": "1M"}),
        ("Type,Frequency (months)\nbond,12", {"frequency": "12M"}),
        ("Type,Frequency\nbond,0.25", {"frequency": "3M"}),
        ("Type,Coupons per year\nbond,3", {"frequency": "4M"}),
        ("Type,Clean price\nbond,101.5", {"market_price": 1.015}),
        ("Type,Price\nbond,0.995", {"market_price": 0.995}),
        ("Type,Price\nbond,99-16+", {"market_price": 0.99515625}),
        ("Type,Price (%)\nbond,4.5", {"market_price": 0.045}),
        (
            "Type,Call date,Call price\nbond,5Y|6Y,102|100",
            {"calls": [{"at": "5Y", "price": 1.02}, {"at": "6Y", "price": 1}]},
        ),
        ("Type,Dated date,Issue date\nbond,2025-02-15,2025-02-18", {"start": "2025-02-15"}),
        ("Type,ISIN,Issuer,YTM,Day count\nbond,XS1,A,4.1,30/360 US", {"id": "XS1", "day_count": "30U/360"}),
    ],
)
@pytest.mark.parametrize("units", ["percent", "decimal"])
def test_a_list_as_people_keep_it_whatever_the_unit_of_its_rates(text, expected, units):
    [deal] = value("deals", text, units=units)
    assert {name: deal[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Type,Frequency\nbond,6", "Write a tenor"),
        ("Type,Frequency\nbond,1e99", "Write a tenor"),
        ("Type,Frequency\nbond,0.5\nbond,2", "Write a tenor"),
        ("Type,Price\nbond,99.5\nbond,0.98", "among prices that are per 100"),
        ("Type,Dirty price\nbond,99.5", "not a known column"),
    ],
)
def test_a_number_that_could_mean_two_things_is_refused(text, said):
    with pytest.raises(SheetError, match=said):
        value("deals", text, units="percent")


def test_a_bond_list_has_a_column_for_each_of_a_desk_s_terms():
    text = (
        "Dated date,First coupon date,Maturity,Coupon (%),Settlement days,Ex-dividend days,Redemption,First call date,"
        "Call price,Call frequency,First reset date,Margin (bp),Float freq,Analytics\n"
        "2025-01-20,2025-06-15,2035-06-15,4.5,T+1,7,100.5,2030-06-15,101,Semi-annual,2030-06-15,150,4,yes"
    )
    expected = {"type": "bond", "start": "2025-01-20", "first_regular_start": "2025-06-15", "end": "2035-06-15"}
    expected |= {"coupon": 0.045, "settlement_lag": 1, "ex_coupon": 7, "redemption": 1.005, "analytics": True}
    expected |= {"calls": [{"at": "2030-06-15", "price": 1.01, "every": "6M"}]}
    expected |= {"floating": {"start": "2030-06-15", "frequency": "3M", "coupon": "rate + 0.0150000000"}}
    assert value("deals", text, type="bond") == [expected]
    TypeAdapter(Deal).validate_python(expected)
    with pytest.raises(SheetError, match="nothing says when the others are"):
        value("deals", text, type="bond", ignore=["Call frequency"])


@pytest.mark.parametrize(
    ("header", "rows", "sets"),
    [
        ("Cpty", ["Bank A", "BANK  A", "Fund"], ["Bank A", "Bank A", "Fund"]),
        ("Counterparty", ["Bank A", "bank a"], [None, None]),
        ("Counterparty", ["Bank A", ""], ["Bank A", None]),
        ("Client name,Client LEI", ["Bank,L1", "Bank,L2"], ["L1", "L2"]),
        ("Counterparty,Netting set ID", ["A,N1", "A,N2"], ["N1", "N2"]),
        ("Counterparty,Netting set", ["A,ISDA", "B,ISDA"], ["A: ISDA", "B: ISDA"]),
    ],
)
def test_deals_with_different_counterparties_are_in_different_netting_sets(header, rows, sets):
    text = "\n".join([f"Type,{header}", *(f"cap,{row}" for row in rows)])
    assert [deal.get("netting_set") for deal in value("deals", text)] == sets
    assert value("deals", text, ignore=header.split(",")) == [{"type": "cap"}] * len(rows)
