"""Year fractions between days, as ISDA's definitions give them."""

import numpy as np

from engine.arrays import Array, Indices, Mask
from engine.market.calendars import day_in_month, day_of_month, month_of
from schemas.index import DayCount

_FEBRUARY = 1


def year_fractions(starts: Indices, ends: Indices, day_count: DayCount) -> Array:
    """The accrual from each start to its end."""
    if day_count == "ACT/360":
        return (ends - starts) / 360
    if day_count == "ACT/365F":
        return (ends - starts) / 365
    if day_count == "ACT/ACT":
        start_years, start_shares = _place_in_year(starts)
        end_years, end_shares = _place_in_year(ends)
        return end_years - start_years + (end_shares - start_shares)
    first = np.minimum(day_of_month(starts), 30)
    last = day_of_month(ends)
    if day_count == "30U/360":  # the US rule, in which a period from February's last day starts on its 30th
        starts_at_februarys_end = _is_februarys_last(starts)
        first = np.where(starts_at_februarys_end, 30, first)
        last = np.where(starts_at_februarys_end & _is_februarys_last(ends), 30, last)
    is_cut = (last == 31) & ((first == 30) | (day_count == "30E/360"))
    return _thirty_360(starts, ends, first, last - is_cut)


def thirty_e_360_isda(starts: Indices, ends: Indices, maturity: int) -> Array:
    """30E/360 (ISDA), in which a month's last day is its 30th, unless it is a maturity in February."""
    first = np.where(day_of_month(starts + 1) == 1, 30, day_of_month(starts))
    keeps_its_day = (ends == maturity) & (month_of(ends) % 12 == _FEBRUARY)
    last = np.where((day_of_month(ends + 1) == 1) & ~keeps_its_day, 30, day_of_month(ends))
    return _thirty_360(starts, ends, first, last)


def _is_februarys_last(days: Indices) -> Mask:
    return (month_of(days) % 12 == _FEBRUARY) & (day_of_month(days + 1) == 1)


def _thirty_360(starts: Indices, ends: Indices, first_days: Indices, last_days: Indices) -> Array:
    return (30 * (month_of(ends) - month_of(starts)) + last_days - first_days) / 360


def _place_in_year(days: Indices) -> tuple[Indices, Array]:
    """Each day's year, and the share of that year which comes before it."""
    years = month_of(days) // 12
    new_years = day_in_month(12 * years, 1)
    return years, (days - new_years) / (day_in_month(12 * years + 12, 1) - new_years)
