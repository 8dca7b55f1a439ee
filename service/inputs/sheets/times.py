"""Dates and tenors as people write them."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction

from service.inputs.sheets.cells import Cell
from service.inputs.sheets.options import DateOrder
from service.inputs.spellings import read_month

# A year of two digits lies in the hundred years from one of these.
PAST_CENTURY = 1950  # for fixings: published series go back to the 1950s
DEALS_CENTURY = 1990  # for other dates: a live deal may have started in the 1990s, or end in the 2080s

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_MIDNIGHT = re.compile(r"[ t](0?0:00(:00(\.0+)?)?(z| ?utc|[-+][0-9:]{2,5})?|12:00(:00)? ?am)$")
_YEAR_FIRST = re.compile(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})|((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})")
_YEAR_LAST = re.compile(r"([0-9]{1,2})[-/.] ?([0-9]{1,2})[-/.] ?([0-9]{4}|[0-9]{2})")
_DAY = "(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_MONTH = "(?P<month>[a-z]{3,9})"
_YEAR = "(?P<year>[0-9]{4}|[0-9]{2})"
_NAMED_MONTH = [
    re.compile(f"{_DAY}[-/. ]*{_MONTH}[-/., ]*{_YEAR}"),
    re.compile(f"{_MONTH}[-/. ]+{_DAY}[-/, ]+{_YEAR}"),
    re.compile(f"(?P<year>[0-9]{{4}})[-/. ]*{_MONTH}[-/. ]*{_DAY}"),
]
_UNIT = "d|dys?|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?"
_TENOR = re.compile(rf"([0-9]{{1,5}}(?:[.,][0-9]{{1,2}})?)-?({_UNIT})")
_YEARS_AND_MONTHS = re.compile(r"([0-9]{1,3})y([0-9]{1,2})m")
_AXIS_WORD = re.compile(r"(opt|option|expiry|exp|swap|tail|cap)\.?$")  # brokers label an expiry `1M Opt`
_EXPIRY_BY_TENOR = re.compile(r"([0-9.]+ ?[dwmy][a-z]{0,5}?) ?(?:[-x\u00d7*/_]|into)? ?([0-9.]+ ?[my][a-z]{0,5})")
_ROUNDED_YEARS = 0.004  # 0.08 and 0.0833 are both a month, and 0.02 is a week


def tenor(text: str) -> str | None:
    """A tenor in the API's spelling: `5 yr` is 5Y, and `1.5y` and `1Y6M` are 18M. None if the text is no tenor."""
    text = _AXIS_WORD.sub("", "".join(text[:40].lower().split()))
    if match := _YEARS_AND_MONTHS.fullmatch(text):
        return f"{12 * int(match[1]) + int(match[2])}M"
    if not (match := _TENOR.fullmatch(text)):
        return None
    count = Fraction(match[1].replace(",", "."))
    unit = match[2][0].upper()
    if count.denominator != 1 and unit == "Y":
        count *= 12
        unit = "M"
    return f"{count}{unit}" if count.denominator == 1 else None


def expiry_and_tenor(text: str) -> tuple[str, str] | None:
    """The two parts of a label such as `1Y x 10Y` or `3m5y`. `1Y6M` is a tenor, and no pair."""
    match = _EXPIRY_BY_TENOR.fullmatch(text[:40].lower())
    if match is None or tenor(text):
        return None
    expiry, length = map(tenor, match.groups())
    return (expiry, length) if expiry and length else None


def tenor_of_years(years: float) -> str | None:
    """The tenor that a rounded number of years stands for, in whole years, months or weeks. None if there is none."""
    for unit, a_year in (("Y", 1), ("M", 12), ("W", 365 / 7)):
        count = round(years * a_year)
        if count > 0 and abs(count / a_year - years) < _ROUNDED_YEARS and (unit != "W" or count < 4):
            return f"{count}{unit}"
    return None


def dates(text: str, century: int = DEALS_CENTURY) -> dict[DateOrder, datetime.date]:
    """The date under each order of day and month that could have written it. Empty if the text is no date."""
    text = _WEEKDAY.sub("", _MIDNIGHT.sub("", " ".join(text[:80].lower().split())))
    parts: dict[DateOrder, tuple[str, ...]] = {}  # year, month, day
    if match := _YEAR_FIRST.fullmatch(text):
        parts["dmy"] = parts["mdy"] = tuple(filter(None, match.groups()))
    elif match := _YEAR_LAST.fullmatch(text):
        parts = {"dmy": (match[3], match[2], match[1]), "mdy": (match[3], match[1], match[2])}
    elif match := next(filter(None, (form.fullmatch(text) for form in _NAMED_MONTH)), None):
        number = read_month(match["month"]) or 0
        parts["dmy"] = parts["mdy"] = (match["year"], str(number), match["day"])
    readings = {}
    for order, (year, month, day) in parts.items():
        full_year = century + (int(year) - century) % 100 if len(year) == 2 else int(year)
        with suppress(ValueError):
            readings[order] = datetime.date(full_year, int(month), int(day))
    return readings


def hides_its_year(text: str) -> bool:
    """Whether the year could be at either end, as in 25/02/10."""
    match = _YEAR_LAST.match(text)
    return match is not None and len(match[3]) == 2


def orders_shown(cells: Iterable[Cell]) -> set[DateOrder]:
    """The orders of the dates that can be read in only one way."""
    return {order for cell in cells if len(readings := dates(cell.text)) == 1 for order in readings}
