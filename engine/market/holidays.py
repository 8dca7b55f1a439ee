"""The days on which each centre is closed: QuantLib's lists, with the corrections that other sources agree on.

Days are NumPy dates here. QuantLib's evaluation date is never read or set.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from schemas.index import CalendarName

DATE = np.dtype("datetime64[D]")
# Ten years more, each way, than a request may give.
TABLE_DATES = np.arange("1940-01-01", "2200-01-01", dtype=DATE)

_QUANTLIB_CALENDARS: dict[CalendarName, Callable[[], Any]] = {
    "TARGET": ql.TARGET,
    "US-SOFR": lambda: ql.UnitedStates(ql.UnitedStates.SOFR),
    "US-SETTLEMENT": lambda: ql.UnitedStates(ql.UnitedStates.Settlement),
    "US-GOVERNMENT-BOND": lambda: ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "US-FEDERAL-RESERVE": lambda: ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "US-NYSE": lambda: ql.UnitedStates(ql.UnitedStates.NYSE),
    "UK": lambda: ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
    "ARGENTINA": ql.Argentina,
    "AUCKLAND": lambda: ql.NewZealand(ql.NewZealand.Auckland),
    "AUSTRALIA": ql.Australia,
    "AUSTRIA": ql.Austria,
    "BOTSWANA": ql.Botswana,
    "BRAZIL": ql.Brazil,
    "CANADA": ql.Canada,
    "CHILE": ql.Chile,
    "CHINA": ql.China,
    "CROATIA": ql.Croatia,
    "CZECHIA": ql.CzechRepublic,
    "DENMARK": ql.Denmark,
    "FINLAND": ql.Finland,
    "FRANCE": ql.France,
    "GERMANY": lambda: ql.Germany(ql.Germany.Settlement),
    "HONG-KONG": ql.HongKong,
    "HUNGARY": ql.Hungary,
    "ICELAND": ql.Iceland,
    "INDIA": ql.India,
    "INDONESIA": ql.Indonesia,
    "ISRAEL": lambda: ql.Israel(ql.Israel.Telbor),
    "ITALY": ql.Italy,
    "JAPAN": ql.Japan,
    "MALAYSIA": ql.Malaysia,
    "MEXICO": ql.Mexico,
    "NEW-ZEALAND": ql.NewZealand,
    "NORWAY": ql.Norway,
    "PHILIPPINES": ql.Philippines,
    "POLAND": ql.Poland,
    "ROMANIA": lambda: ql.Romania(ql.Romania.Public),
    "RUSSIA": ql.Russia,
    "SAUDI-ARABIA": ql.SaudiArabia,
    "SERBIA": ql.Serbia,
    "SINGAPORE": ql.Singapore,
    "SLOVAKIA": ql.Slovakia,
    "SLOVENIA": ql.Slovenia,
    "SOUTH-AFRICA": ql.SouthAfrica,
    "SOUTH-KOREA": lambda: ql.SouthKorea(ql.SouthKorea.Settlement),
    "SWEDEN": ql.Sweden,
    "SWITZERLAND": ql.Switzerland,
    "TAIWAN": ql.Taiwan,
    "THAILAND": ql.Thailand,
    "TURKEY": ql.Turkey,
    "UKRAINE": ql.Ukraine,
    "UZBEKISTAN": ql.Uzbekistan,
    "WEEKENDS": ql.WeekendsOnly,
}
# Their lunar holidays are announced year by year, so QuantLib knows them only so far ahead.
_LUNAR_CALENDARS = (
    "CHINA", "HONG-KONG", "INDIA", "INDONESIA", "ISRAEL", "MALAYSIA", "PHILIPPINES", "SAUDI-ARABIA", "SINGAPORE",
    "SOUTH-KOREA", "TAIWAN", "THAILAND", "TURKEY", "UZBEKISTAN",
)  # fmt: skip
_YEAR_OF_RULES_ALONE = 2110
# Days after Easter Sunday.
_GOOD_FRIDAY, _EASTER_MONDAY, _ASCENSION, _WHIT_MONDAY = -2, 1, 39, 50


def _each_year(*month_days: str, since: int = 1940) -> Any:
    return np.array([f"{year}-{month_day}" for year in range(since, 2200) for month_day in month_days], DATE)


def _after_easter(*offsets: int) -> Any:
    """The days at these offsets from Easter, in each year.

    Easter Monday is found as the only Monday of March or April on which Norway is closed.
    """
    closed = _quantlib_holidays("NORWAY").tolist()
    mondays = np.array([date for date in closed if date.weekday() == 0 and date.month in (3, 4)], DATE)
    return np.concatenate([mondays + (offset - _EASTER_MONDAY) for offset in offsets])


def _paris() -> list[Any]:
    """Paris's holidays, as in Strata and ORE. QuantLib has 10 and 21 May for Ascension Day and Whit Monday."""
    return [
        _each_year("01-01", "05-01", "05-08", "07-14", "08-15", "11-01", "11-11", "12-25", "12-26"),
        _after_easter(_GOOD_FRIDAY, _EASTER_MONDAY, _ASCENSION, _WHIT_MONDAY),
    ]


def _brussels() -> list[Any]:
    """The holidays of Brussels, as in ORE. QuantLib has no such calendar."""
    return [
        _each_year("01-01", "05-01", "07-21", "08-15", "11-01", "11-11", "12-25"),
        _after_easter(_EASTER_MONDAY, _ASCENSION, _WHIT_MONDAY),
    ]


def _frankfurt() -> list[Any]:
    """Strata also has New Year's Eve, and the Reformation's anniversary."""
    return [_quantlib_holidays("GERMANY"), _each_year("12-31"), np.array(["2017-10-31"], DATE)]


def _warsaw() -> list[Any]:
    """Christmas Eve has been a public holiday since 2025."""
    return [_quantlib_holidays("POLAND"), _each_year("12-24", since=2025)]


_CORRECTED: dict[CalendarName, Callable[[], list[Any]]] = {
    "BELGIUM": _brussels,
    "FRANCE": _paris,
    "GERMANY": _frankfurt,
    "POLAND": _warsaw,
}


def is_corrected(name: CalendarName) -> bool:
    """Whether QuantLib has a calendar for the centre, and it is not the one that is used."""
    return name in _CORRECTED and name in _QUANTLIB_CALENDARS


@functools.cache
def open_days(name: CalendarName, corrected: bool = True) -> Any:
    """Whether the centre is open on each of `TABLE_DATES`. If not `corrected`, it is as QuantLib has it."""
    if name in _CORRECTED and (corrected or not is_corrected(name)):
        return np.is_busday(TABLE_DATES, holidays=np.concatenate(_CORRECTED[name]()))
    calendar = _QUANTLIB_CALENDARS[name]()
    week = (ql.Monday, ql.Tuesday, ql.Wednesday, ql.Thursday, ql.Friday, ql.Saturday, ql.Sunday)
    weekmask = [not calendar.isWeekend(day) for day in week]
    return np.is_busday(TABLE_DATES, weekmask=weekmask, holidays=_quantlib_holidays(name))


@functools.cache
def last_known_year(name: CalendarName) -> int | None:
    """The last year for which a centre's lunar holidays are listed. None if all its holidays follow rules.

    A holiday is taken as listed if its date is never one in the far future, where only the rules are left.
    """
    if name not in _LUNAR_CALENDARS:
        return None
    # Easter is left out, since it takes centuries to fall on each of its dates.
    dates = [date for date in _quantlib_holidays(name).tolist() if not (3, 19) <= (date.month, date.day) <= (4, 27)]
    by_rule = {(date.month, date.day) for date in dates if date.year >= _YEAR_OF_RULES_ALONE}
    return int(max(date.year for date in dates if (date.month, date.day) not in by_rule))


@functools.cache
def _quantlib_holidays(name: CalendarName) -> Any:
    """The days, other than its weekends, on which QuantLib has a centre closed."""
    listed = _QUANTLIB_CALENDARS[name]().holidayList(ql.Date(1, 1, 1940), ql.Date(30, 12, 2199))
    epoch = ql.Date(1, 1, 1970).serialNumber()
    return np.array([date.serialNumber() - epoch for date in listed], np.intp).astype(DATE)
