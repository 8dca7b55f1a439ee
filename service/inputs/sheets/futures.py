"""Interest rate futures that are named by their contract codes, such as SFRU25."""

import calendar
import datetime
import re
from typing import Any

from service.inputs.sheets.cells import Cell

_MONTHS = "fghjkmnquvxz"
# Bloomberg's and the exchanges' codes for SOFR, Eurodollar, Euribor, ESTR, SONIA and SARON. Each runs from an IMM date.
_THREE_MONTHS = ("sfr", "sr3", "sra", "ed", "ge", "er", "fei", "feu3", "tky", "er3", "sfi", "so3", "ssy", "sa3")
_MONTHLY_AVERAGES = ("ser", "sr1", "ff", "zq")  # of SOFR and of federal funds, over the calendar month
_CODE = re.compile(
    rf"(?P<root>{'|'.join((*_THREE_MONTHS, *_MONTHLY_AVERAGES))}) ?(?P<month>[{_MONTHS}])(?P<year>[0-9]{{1,2}})"
    r"(?: comdty)?"
)


def is_contract(cell: Cell) -> bool:
    """Whether a cell holds a future's contract code."""
    return bool(_CODE.fullmatch(cell.text[:40].lower()))


def contract_fields(cell: Cell, near: datetime.date | None) -> dict[str, Any]:
    """The fields of the quote for a contract code. `near` is a date in its row, which gives a lone digit its decade."""
    code = _CODE.fullmatch(cell.text.lower())
    assert code is not None
    if len(code["year"]) == 2:
        year = 2000 + int(code["year"])
    elif near is not None:
        year = near.year - 5 + (int(code["year"]) - near.year + 5) % 10
    else:
        raise cell.error(
            "does not say its decade. Write two digits of the year, as in SFRU25, or add a column 'Start'."
        )
    first_day = datetime.date(year, _MONTHS.index(code["month"]) + 1, 1)
    if code["root"] in _MONTHLY_AVERAGES:
        return {"start": first_day.isoformat(), "averaging": "arithmetic"}
    third_wednesday = 15 + (calendar.WEDNESDAY - first_day.weekday()) % 7
    return {"start": first_day.replace(day=third_wednesday).isoformat()}
