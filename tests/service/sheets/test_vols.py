"""Grids, cubes and lists of vols as screens and brokers lay them out, with made-up numbers."""

import pytest

from service.inputs.sheets import SheetError
from tests.support.spreadsheets import reading, value

GRID = [{"expiries": ["1Y", "2Y"], "tenors": ["5Y", "10Y"], "vols": [[0.0091, 0.0092], [0.0093, 0.0094]]}]
UPRIGHT = "{},5Y,10Y\n1Y,91,92\n2Y,93,94"
TRANSPOSED = "{},1Y,2Y\n5Y,91,93\n10Y,92,94"


@pytest.mark.parametrize(
    "text",
    [
        *map(UPRIGHT.format, ["", "Expiry", "Expiry \\ Tenor", "Tenor →", "Option tenor", "Opt/Swap", "2025-02-10"]),
        *map(TRANSPOSED.format, ["Tenor \\ Expiry", "Swap/Option", "Tail ↓ Expiry →", "Maturity \\ Option tenor"]),
        ",Swap tenor\n" + UPRIGHT.format(""),
        ",Option expiry\n" + TRANSPOSED.format("Swap length"),
        "Swaption vols by expiry\nShift,3%\n" + UPRIGHT.format(""),
        ",,1Y,2Y\nTenor,5Y,91,93\n,10Y,92,94",
        "Expiry,5Yr,10Yr\n1Yr,91,92\nStrike,4.1,4.2\n2Yr,93,94\nStrike,4.1,4.2",
        ",1Y Opt,2Y Opt\n5Y,91,93\n10Y,92,94",
        ",5Yr,10Yr,,\n1Y Opt,91,92,,checked\n2Y Opt,93,94",
    ],
)
def test_a_grid_is_read_the_way_round_that_it_says(text):
    assert value("swaptions", text, units="bp") == GRID


@pytest.mark.parametrize(
    "text",
    [
        TRANSPOSED.format("Tenor"),
        ",1M,1Y\n5Y,91,93\n10Y,92,94",
        "Expiry,1M,1Y\n5Y,91,93\n10Y,92,94",
        "Tenor \\ Expiry,1Y,2Y\n1M,91,93\n10Y,92,94",
        ",Expiry\nExpiry \\ Tenor,1Y,2Y\n5Y,91,93\n10Y,92,94",
    ],
)
def test_mixed_evidence_on_the_way_round_is_asked_about(text):
    with pytest.raises(SheetError, match="transposed"):
        value("swaptions", text, units="bp")
    assert value("swaptions", text, units="bp", rows="tenors")[0]["vols"] == GRID[0]["vols"]
    assert value("swaptions", text, units="bp", rows="expiries")[0]["vols"][0] == [0.0091, 0.0093]


def test_short_labels_settle_a_corner_that_says_only_tenor():
    assert value("swaptions", "Tenor,1Y,5Y\n1M,1%,2%")[0]["expiries"] == ["1M"]
    assert value("swaptions", "Tenor,1M,5Y\n2Y,1%,2%")[0]["expiries"] == ["1M", "5Y"]


CUBE = [
    {
        "expiries": ["1Y", "2Y"],
        "tenors": ["5Y", "10Y"],
        "offsets": [-0.005, 0.0, 0.005],
        "vols": [[[0.009, 0.0091, 0.0092], [0.008, 0.0081, 0.0082]], [[0.007, 0.0071, 0.0072], [None, None, None]]],
    }
]
ROWS = "\n1Y,5Y,90,91,92\n1Y,10Y,80,81,82\n2Y,5Y,70,71,72"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Expiry,Tenor,-50bps,ATM,+50bps" + ROWS, {}),
        ("Option tenor,Swap tenor,ATM-0.5%,ATMF,ATM + 0.5%" + ROWS, {}),
        ("Expiry,Tenor,-50,0,50" + ROWS, {"strike_units": "bp"}),
        (",,Strike (forward + basis points)\nExpiry,Tenor,-50,0,50" + ROWS, {}),
        ("Expiry,Tenor,-50bp,ATM,50bp\n1Y,5Y,90,91,92\n,10Y,80,81,82\n2Y,5Y,70,71,72", {}),
        ("Term x Tenor,-50bp,ATM,50bp\n1Y X 5Y,90,91,92\n1y10y,80,81,82\n2Yx5Y,70,71,72", {}),
        ("model,expiration,tenor,-50bp,0,50bp,Fwd\nN,1Y,5Y,90,91,92,4\nN,1Y,10Y,80,81,82,4\nN,2Y,5Y,70,71,72,4", {}),
        ("Expiry,Offset (bp),5Y,10Y\n1Y,-50,90,80\n1Y,0,91,81\n1Y,50,92,82\n2Y,-50,70,\n2Y,0,71,\n2Y,50,72,", {}),
    ],
)
def test_a_cube_by_offset(text, options):
    assert value("swaptions", text, units="bp", **options) == CUBE


def test_a_cube_by_strike_and_one_that_could_be_either():
    assert value("swaptions", "Expiry,Tenor,3%,ATM,5%" + ROWS, units="bp")[0]["strikes"] == [0.03, "atm", 0.05]
    text = "Expiry,Tenor,-0.5%,0%,1%" + ROWS
    with pytest.raises(SheetError, match="Set strike_axis"):
        value("swaptions", text, units="bp")
    for axis in ("strikes", "offsets"):
        assert value("swaptions", text, units="bp", strike_axis=axis)[0][axis] == [-0.005, 0, 0.01]


@pytest.mark.parametrize("vols", ["4,91,-2", "4,91,3", "4,0,3"])
def test_spreads_over_the_vol_at_the_money_are_not_taken_for_vols(vols):
    with pytest.raises(SheetError, match="spread over the vol at the money"):
        value("swaptions", f"Expiry,Tenor,-50bp,ATM,+50bp\n1Y,5Y,{vols}", units="bp")


@pytest.mark.parametrize("text", ["Expiry,2.50,3.00\n1Y,91,92", "Expiry,2.5%,3%\n1Y,91,92", ",1Y\n2.5%,91\n3%,92"])
def test_a_smile_with_no_tenor_asks_for_it(text):
    with pytest.raises(SheetError, match="looks like a strike"):
        value("swaptions", text, units="bp")
    assert value("swaptions", text, units="bp", strike_units="percent", swap_tenor="10y") == [
        {"expiries": ["1Y"], "tenors": ["10Y"], "strikes": [0.025, 0.03], "vols": [[[0.0091, 0.0092]]]}
    ]


@pytest.mark.parametrize(
    "text",
    [
        ",STK,ATM,-0.50,2.00\n1Y,4.1,91,92,93",
        "Tenor,ATM,ATM Vol,-0.5%,2%\n1Y,4.1,91,92,93",
        "Strike,1Y\nATM,91\n-0.5,92\n2,93",
    ],
)
def test_a_broker_s_caps(text):
    assert value("caps", text, units="bp", strike_units="percent") == [
        {"maturities": ["1Y"], "strikes": ["atm", -0.005, 0.02], "vols": [[0.0091, 0.0092, 0.0093]]}
    ]


@pytest.mark.parametrize(
    "text",
    [
        "quote_id,Option Tenor,Swap Tenor,Normal Vol (bp),ATM Strike\nQ1,1Y,5Y,91,4.1\nQ2,2Y,5Y,#N/A,4.2",
        "Maturity,Tenor,Vol\n1Y,5Y,91bp",
        "Id,Expiry,Tenor,Vol\n-,-,-,bp\nQ1,1Y,5Y,91\nTotal,1,5,91",
        "Expiry,Swap maturity,Vol\n1Y,5Y,91bp",
        "Expiry,Final maturity,Vol\n1Y,6Y,91bp",
        "Expiry,Maturity,Vol,Years left\n1Y,6Y,91bp,5",
        "Swaption,Vol (bp)\n1Yx5Y,91",
    ],
)
def test_a_list_under_other_headers(text):
    assert value("swaptions", text) == [{"expiry": "1Y", "tenor": "5Y", "vol": 0.0091}]


def test_a_list_of_premiums():
    quotes = value("swaptions", "Expiry,Tenor,Premium (bp),Side\n1Y,5Y,320,Straddle")
    assert quotes == [{"expiry": "1Y", "tenor": "5Y", "premium": 0.032, "side": "straddle"}]


def test_a_list_of_bids_and_asks_by_offset():
    result = reading("swaptions", "Expiry,Tenor,Strike,Bid,Ask\n1Y,5Y,ATM+25bp,90,92", units="bp")
    assert result.value == [
        {"expiry": "1Y", "tenor": "5Y", "offset": 0.0025, "bid": 0.009, "ask": 0.0092, "vol": 0.0091}
    ]
    assert result.notes == ["Took each vol as the mid of its bid and ask."]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Expiry,Tenor,Black vol,Normal vol\n1Y,5Y,20%,91bp", "second column for vol"),
        ("Expiry,Tenor,Strke,Vol\n1Y,5Y,3%,91bp", "Did you mean 'strike'"),
        ("Expiry,Tenor,Strike,Vol\n1Y,5Y,-1%,91bp\n1Y,5Y,1%,92bp", "Set strike_axis"),
        ("Expiry,Tenor,-1%,-0.25%,+1%\n1Y,5Y,9bp,1bp,12bp", "spread over the vol"),
        ("Expiry,Tenor,Moneyness,Vol\n1Y,5Y,1.1,91bp", "'Moneyness' .* could change"),
        ("Ccy,Expiry,Tenor,Vol\nUSD,1Y,5Y,91bp\nEUR,2Y,5Y,71bp", "'Ccy' has several values"),
        ("Expiry,Tenor,ATM,+5O\n1Y,5Y,91bp,92bp", "'\\+5O' .* could change"),
        ("Expiry,Tenor,ATM\n1Y,5Y,91bp\n1Y,5Y,92bp", "row 3, column C: .* comes twice"),
    ],
)
def test_vols_that_would_be_misread_are_refused(text, said):
    with pytest.raises(SheetError, match=said):
        value("swaptions", text)


def test_a_maturity_is_a_tenor_or_a_final_date_as_the_sheet_shows_and_is_otherwise_asked_about():
    def tenors(rows, **options):
        return [quote["tenor"] for quote in value("swaptions", f"Expiry,Maturity,Vol (bp)\n{rows}", **options)]

    assert tenors("1Y,5Y,91\n5Y,2Y,90") == ["5Y", "2Y"]
    assert tenors("2026-03-12,2031-03-17,91\n2026-03-12,2027-09-16,90") == ["5Y", "18M"]
    assert tenors("0.5,3,91", columns={"end": "Maturity"}) == [2.5]
    assert tenors("0.5,3,91", columns={"tenor": "Maturity"}) == [3]
    with pytest.raises(SheetError, match="tenor or their final maturity"):
        tenors("1Y,5Y,91\n2Y,7Y,90")
    [cube] = value("swaptions", "Expiry,Final maturity,-50bp,ATM\n1Y,6Y,91,90", units="bp")
    assert cube["tenors"] == ["5Y"]
