"""Each sample sheet, however it is saved, gives the clean file's result."""

import csv
import datetime
import re

import pytest

from tests.support.spreadsheets import DATE, NUMBER, SHEETS, as_text, reading, rewritten, rows_of, saved, workbook

KINDS = {
    "caps.csv": "caps",
    "curve.csv": "curve",
    "curve-history.csv": "history",
    "deals.csv": "deals",
    "fixings.csv": "fixings",
    "swaptions.csv": "swaptions",
    "zero-rates.csv": "curve",
}


def value(name, content, **options):
    return reading(KINDS[name], content, compounding="annual", **options).value


def grouped(cell):
    return f"{int(cell):,}" if re.fullmatch(r"-?\d{4,}", cell) else cell


def german(rows):
    return rewritten(rows, NUMBER, lambda cell: grouped(cell).translate(str.maketrans(",.", ".,")))


def french(rows):
    change = str.maketrans({",": "\u202f", ".": ",", "%": "\xa0%", "-": "\u2212"})
    return rewritten(rows, NUMBER, lambda cell: grouped(cell).translate(change))


def dated(rows, form):
    return rewritten(rows, DATE, lambda cell: datetime.date.fromisoformat(cell).strftime(form))


def titled(rows):
    return [["Rates desk; close of business, London"], ["As of", "2025-02-10"], [], *rows, [], ["Source: our own"]]


def spaced(rows):
    blank = [""] * (len(rows[0]) + 3)
    return [each for row in rows for each in (blank, ["", row[0], "", *row[1:], ""])]


WAYS = {
    "byte-order mark": lambda rows: as_text(rows).encode("utf-8-sig"),
    "Unicode text": lambda rows: as_text(rows, "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: as_text(rows).encode("utf-16-be"),
    "old Mac line ends": lambda rows: as_text(rows, ending="\r").encode(),
    "all quoted": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL).encode(),
    "title and source": lambda rows: as_text(titled(rows)).encode(),
    "empty rows and columns": lambda rows: as_text(spaced(rows)).encode(),
    "padded": lambda rows: as_text([[f" {cell}\xa0" for cell in row] for row in rows]).encode(),
    "upper-case header": lambda rows: as_text([[cell.upper() for cell in rows[0]], *rows[1:]]).encode(),
    "notes": lambda rows: as_text([[*rows[0], "Notes"], *([*row, "checked; 1,5"] for row in rows[1:])]).encode(),
    "declared separator": lambda rows: ("sep=;\r\n" + as_text(rows, ";")).encode(),
    "German": lambda rows: as_text(titled(dated(german(rows), "%d.%m.%Y")), ";").encode(),
    "French": lambda rows: as_text(dated(french(rows), "%d/%m/%Y"), ";").encode(),
    "quoted decimal commas": lambda rows: as_text(german(rows)).encode(),
    "American": lambda rows: as_text(dated(rewritten(rows, NUMBER, grouped), "%m/%d/%Y")).encode(),
    "named months": lambda rows: as_text(dated(rows, "%d-%b-%y")).encode(),
    "xlsx": lambda rows: saved(workbook(Data=rows)),
    "xlsx with a title and gaps": lambda rows: saved(workbook(Empty=[], Data=titled(spaced(rows)))),
}


def test_every_sample_is_covered():
    assert {path.name for path in SHEETS.glob("*.csv")} == {*KINDS, "published-rates.csv", "vol-history.csv"}
    content = (SHEETS / "published-rates.csv").read_bytes()
    assert reading("fixings", content, "USD-SOFR").value == {"2025-01-31": 0.0422, "2025-02-07": 0.0422}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("way", WAYS)
def test_a_sample_saved_another_way_reads_the_same(name, way):
    assert value(name, WAYS[way](rows_of(name))) == value(name, (SHEETS / name).read_bytes())


@pytest.mark.parametrize("name", KINDS)
def test_a_code_page_reads_the_same_once_named(name):
    content = as_text([["Marché à terme"], *rows_of(name)]).encode("cp1252")
    clean = value(name, (SHEETS / name).read_bytes())
    assert value(name, content, encoding="cp1252") == clean
    if name == "deals.csv":  # the only one with an accent in its data
        with pytest.raises(ValueError, match=r"row 3, column A: .* set encoding"):
            value(name, content)
    else:
        assert value(name, content) == clean


def test_the_clean_samples_hold_what_they_show():
    found = {name: value(name, (SHEETS / name).read_bytes()) for name in KINDS}
    (swaptions,), (caps,) = found["swaptions.csv"], found["caps.csv"]
    assert (swaptions["expiries"][2], swaptions["tenors"][3], swaptions["vols"][2][3]) == ("2Y", "5Y", 0.00977)
    assert swaptions["vols"][-1][-1] is None
    assert (caps["strikes"], caps["vols"][0]) == ([0.03, "atm", 0.05], [0.249, 0.236, 0.224])
    assert found["curve.csv"]["quotes"][4] == {"type": "swap", "tenor": "5Y", "rate": 0.03825}
    assert found["zero-rates.csv"] == {
        "type": "zero_rates",
        "compounding": "annual",
        "times": ["1Y", "2Y", "5Y", "10Y"],
        "rates": [0.031, 0.033, 0.03625, 0.038],
    }
    assert (len(found["fixings.csv"]), found["fixings.csv"]["2025-02-04"]) == (10, 0.0423)
    assert found["deals.csv"][2] == {
        "id": "floor 5Y",
        "type": "floor",
        "start": "2025-05-12",
        "end": "2030-05-12",
        "strike": 0.0275,
        "notional": -1e7,
    }
