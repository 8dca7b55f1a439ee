"""Histories in the layouts of central banks and terminals, with made-up numbers."""

import pytest

from service.inputs.sheets import SheetError
from service.inputs.sheets.series import series_label
from tests.support.spreadsheets import reading, value

EXPECTED = {"2025-09-15": {"3M": 0.0423, "10Y": 0.0399}, "2025-09-16": {"3M": 0.0421}, "2025-09-17": {"10Y": 0.0397}}
ECB = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM"
LAYOUTS = {
    "treasury": 'Date,"3 Mo","10 Yr"\n09/17/2025,,3.97\n09/16/2025,4.21,N/A\n09/15/2025,4.23,3.99',
    "fred": "observation_date,DGS3MO,DGS10\n2025-09-15,4.23,3.99\n2025-09-16,4.21,.\n2025-09-17,.,3.97\n2025-09-18,.,.",
    "ecb portal": f'DATE,TIME PERIOD,"Par yield curve 3-month ({ECB}.PY_3M)","Par yield curve 10-year ({ECB}.PY_10Y)"\n'
    "2025-09-15,15 Sep 2025,4.23,3.99\n2025-09-16,16 Sep 2025,4.21,\n2025-09-17,17 Sep 2025,,3.97",
    "ecb api": f"KEY,FREQ,TIME_PERIOD,OBS_VALUE,UNIT\n{ECB}.PY_3M,B,2025-09-15,4.23,PCPA\n"
    f"{ECB}.PY_3M,B,2025-09-16,4.21,PCPA\n{ECB}.PY_10Y,B,2025-09-15,3.99,PCPA\n{ECB}.PY_10Y,B,2025-09-17,3.97,PCPA",
    "terminal": "Start Date,9/15/2025\nEnd Date,9/17/2025\n\n,USOSFRC Curncy,USOSFR10 BGN Curncy\n"
    "Dates,PX_LAST,PX_LAST\n9/15/2025,4.23,3.99\n9/16/2025,4.21,#N/A N/A\n9/17/2025,#N/A N/A,3.97",
    "a date for each": "USOSFRC Curncy,,USOSFR10 Curncy,\nDate,PX_LAST,Date,PX_LAST\n"
    "2025-09-15,4.23,2025-09-15,3.99\n2025-09-16,4.21,2025-09-17,3.97",
    "dates across": "Tenor,2025-09-15,2025-09-16,2025-09-17\n3M,4.23,4.21,\n10Y,3.99,,3.97",
    "years": "years:;0,25;10\n15.09.2025;4,23;3,99\n16.09.2025;4,21;\n17.09.2025;;3,97",
    "long": "Date,Tenor,Rate\n2025-09-15,3M,4.23\n2025-09-15,10Y,3.99\n2025-09-16,3M,4.21\n2025-09-17,10Y,3.97",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_history_in_order_of_date(layout):
    history = value("history", LAYOUTS[layout], units="percent")
    assert (history, list(history)) == (EXPECTED, list(EXPECTED))


@pytest.mark.parametrize(
    "text",
    [
        "Date,1Y x 5Y (bp),3m10y (bp)\n2025-09-15,91,88",
        "Date,Expiry,Tenor,Vol (bp)\n2025-09-15,1Y,5Y,91\n2025-09-15,3M,10Y,88",
    ],
)
def test_a_history_of_swaption_vols_is_by_expiry_and_tenor(text):
    assert value("history", text) == {"2025-09-15": {"1Yx5Y": 0.0091, "3Mx10Y": 0.0088}}


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("1.5 Month", "45D"),
        ("O/N", "ON"),
        ("USOSFR1Z Curncy", "1W"),
        ("USOSFR1F", "18M"),
        (f"{ECB}.SR_1Y6M", "18M"),
        ("Market yield at 10-year constant maturity", "10Y"),
        ("USD swap 1-year 6-month", "18M"),
        ("USD 1Yx10Y normal", "1Yx10Y"),
        ("10Y against 6M", None),
        ("Volume", None),
    ],
)
def test_a_series_is_known_by_its_name(name, label):
    assert series_label(name) == label


def test_options_name_a_series_or_leave_it_out():
    text = "Date,GT10,Volume,Desk\n2025-09-15,3.99%,5,A"
    read = reading("history", text, columns={"10Y": "GT10"}, ignore=["Volume"])
    assert (read.value, read.notes) == ({"2025-09-15": {"10Y": 0.0399}}, ["Passed over the column 'Desk'."])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Date,1Y,GT10\n2025-09-15,4%,4%", "does not say which tenor"),
        ("Date,1Y bid,1Y ask\n2025-09-15,4%,4%", "second column for 1Y"),
        ("Date,1Y\n2025-09-15,4%\n2025-09-15,5%", "second 1Y for 2025-09-15"),
        ("Date,Ccy,Tenor,Rate\n2025-09-15,USD,1Y,4%\n2025-09-16,EUR,1Y,2%", "'Ccy' has several values"),
        (f"Date,{ECB}.IF_1Y\n2025-09-15,4%", "is a forward rate"),
        ("Date,1Y\n2025-09-15,4.2", "has no unit"),
        ("Date,1Y\n03/04/2025,4%", "Set date_order"),
        ("Date,1Y\n2025-09-15,4%\nsoon,4%\n2025-09-17,4%", "'soon' is not a date"),
        ("Name,Colour\na,b", "There is no history here"),
    ],
)
def test_a_history_that_could_be_misread_is_refused(text, said):
    with pytest.raises(SheetError, match=said):
        value("history", text)
