"""Reads numbers, pairs, tenors and dates as people write them. Each function gives None for text of another kind."""

import re
from decimal import Decimal

from schemas.base import InputError, Loc

_FLAGS = re.ASCII | re.IGNORECASE

_RATE_POWERS = {"%": -2, "bp": -4, "bps": -4}
_AMOUNT_POWERS = {"k": 3, "mm": 6, "mn": 6, "mio": 6, "mln": 6, "million": 6, "bn": 9, "billion": 9}
_NUMBER = re.compile(r"([+-]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40}))(?:e([+-]?\d{1,3}))? ?(%|[a-z]*)", _FLAGS)
# Commas can only mark thousands where there are two of them, or a decimal point follows.
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}((,\d{3}){2,}(\.\d+)?|,\d{3}\.\d+)", _FLAGS)
_GROUPED = re.compile(r"[+-]?\d[\d.]*[,' ][\d.,' ]*\d ?(%|bps?)?", _FLAGS)
_FROM_THE_MONEY = re.compile(r"(atm|par)f?(?: ?([+-]) ?(\d+\.?\d*) ?(bps?|%))?", _FLAGS)
_PAIR = re.compile(r"([a-z]{3}) ?[-/._]? ?([a-z]{3})(?: curncy)?", _FLAGS)

_YEARS = r"(?:y|yrs?|years?)"
_MONTHS = r"(?:m|mos?|mths?|months?)"
_TENOR = re.compile(rf"(\d+) ?(d|days?|w|wks?|weeks?|{_MONTHS}|{_YEARS})", _FLAGS)
_YEARS_AND_MONTHS = re.compile(rf"(\d+\.?\d*) ?{_YEARS}(?: ?(\d+) ?{_MONTHS})?", _FLAGS)
_FREQUENCIES = {
    "1Y": ("a", "annual", "annually", "yearly"),
    "6M": ("s", "sa", "semi", "semiannual", "semiannually"),
    "3M": ("q", "quarterly"),
    "1M": ("monthly",),
    "1W": ("weekly",),
}

_MONTH_NAMES = "january february march april may june july august september october november december"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?", _FLAGS)
_COMPACT_DATE = re.compile(r"((?:19|20|21)\d\d)([01]\d)([0-3]\d)", _FLAGS)
_NAMED_MONTH = (
    re.compile(r"(?P<day>\d\d?)[- /]?(?P<month>[a-z]{3,9})[- /]?(?P<year>\d{4})", _FLAGS),
    re.compile(r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})", _FLAGS),
)
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})", _FLAGS)


def read_number(text: str, loc: Loc, may_be_rate: bool, may_be_amount: bool) -> float | None:
    """Reads "0.035", a rate such as "3.5%" or "350bp", or an amount such as "10mm" or "10,000,000"."""
    match = _NUMBER.fullmatch(text.replace(",", "") if _THOUSANDS.fullmatch(text) else text)
    if match is None:
        if _GROUPED.fullmatch(text):
            msg = (
                f"In {text!a} the separator could mark decimals or thousands. "
                "Write the number with a decimal point and no grouping, as in 1234.5."
            )
            raise InputError(loc, msg, "ambiguous_number")
        return None
    digits, exponent, unit = match.groups("")
    unit = unit.lower()
    if unit in _RATE_POWERS and not may_be_rate:
        raise InputError(loc, f"This field is not a rate, so {text!a} has no meaning here. Give a plain number.")
    if unit == "m" and may_be_amount:
        msg = f'In {text!a} the M could mean thousands or millions. Write "{digits}k" or "{digits}mm".'
        raise InputError(loc, msg, "ambiguous_number")
    powers = {"": 0} | _RATE_POWERS | (_AMOUNT_POWERS if may_be_amount else {})
    if unit not in powers:
        return None
    if not exponent and not unit and "." not in digits:
        return int(digits)
    # Moving the exponent gives the very float that the decimal would; dividing may not.
    return float(f"{digits}e{int(exponent or 0) + powers[unit]}")


def read_strike(text: str) -> str | None:
    """Reads a strike that is set from the money, such as "ATMF" or "ATM + 25 bps"."""
    match = _FROM_THE_MONEY.fullmatch(text)
    if match is None:
        return None
    base, sign, offset, unit = match.groups()
    if offset is None:
        return base.lower()
    return f"{base.lower()}{sign}{Decimal(offset).scaleb(2 if unit == '%' else 0):f}bp"


def read_pair(text: str) -> str | None:
    """Reads a pair of currencies, such as "EUR/USD" or "eurusd"."""
    return (match[1] + match[2]).upper() if (match := _PAIR.fullmatch(text)) else None


def read_tenor(text: str) -> str | None:
    """Reads "5y", "18 months", or a whole number of months given as "1y6m" or "1.5y"."""
    if match := _TENOR.fullmatch(text):
        return match[1] + match[2][0].upper()
    if match := _YEARS_AND_MONTHS.fullmatch(text):
        months = 12 * Decimal(match[1]) + int(match[2] or 0)
        if months == int(months):
            return f"{int(months)}M"
    return None


def read_frequency(word: str) -> str | None:
    """Reads a squashed word such as "quarterly" as a tenor."""
    return next((tenor for tenor, words in _FREQUENCIES.items() if word in words), None)


def read_month(word: str) -> int | None:
    """Reads a month's name in English, or the start of one, as its number from 1 to 12."""
    return next((month for month, name in enumerate(_MONTH_NAMES.split(), 1) if name.startswith(word.lower())), None)


def read_date(text: str, loc: Loc) -> str | None:
    """Reads a date whose year comes first or whose month is named, as YYYY-MM-DD."""
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT_DATE.fullmatch(text):
        return f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}"
    for pattern in _NAMED_MONTH:
        if (match := pattern.fullmatch(text)) and (month := read_month(match["month"])):
            return f"{match['year']}-{month:02}-{match['day']:0>2}"
    if _YEAR_LAST.fullmatch(text):
        msg = f"In {text!a} the day or the month could come first. Write the date as YYYY-MM-DD."
        raise InputError(loc, msg, "ambiguous_date")
    return None
