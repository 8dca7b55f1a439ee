"""The floating rate, and the conventions of its market."""

import difflib
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from schemas.base import MAX_POINTS, IsoDate, Schema, Tenor, refusal

IndexName = Literal[
    "USD-SOFR", "EUR-ESTR", "GBP-SONIA", "JPY-TONA", "CHF-SARON", "EUR-EURIBOR-3M", "EUR-EURIBOR-6M", "USD-LIBOR-3M"
]
CalendarName = Literal[
    "TARGET", "US-SOFR", "US-SETTLEMENT", "US-GOVERNMENT-BOND", "UK", "JAPAN", "SWITZERLAND", "AUSTRALIA", "CANADA",
    "CZECHIA", "DENMARK", "HONG-KONG", "MEXICO", "NEW-ZEALAND", "NORWAY", "POLAND", "SINGAPORE", "SOUTH-AFRICA",
    "SWEDEN", "WEEKENDS",
]  # fmt: skip
DayCount = Literal["ACT/360", "ACT/365F", "ACT/ACT", "30/360", "30E/360"]
Roll = Literal["modified_following", "following", "preceding", "modified_preceding", "unadjusted"]

_Calendars = Annotated[
    list[CalendarName],
    Field(min_length=1, max_length=8),
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]


class Index(Schema):
    """A named index with overrides, or one of your own. Without a valuation date, just `tenor` and `kind`."""

    name: str | None = Field(None, max_length=64, description="A known name brings the fields that are left out.")
    tenor: Tenor | None = Field(None, description="The length of each forward, and of cap periods.")
    kind: Literal["term", "overnight"] | None = Field(
        None, description="Fixed at its period's start (the default), or compounded over it and known at its end."
    )
    calendar: _Calendars | None = Field(None, description="Of schedules and payments; several are joined.")
    fixing_calendar: _Calendars | None = Field(None, description="Of fixings; by default `calendar`.")
    holidays: list[IsoDate] | None = Field(None, max_length=MAX_POINTS, description="Added to both calendars.")
    day_count: DayCount | None = Field(None, description="Of the index.")
    spot_lag: int | None = Field(None, ge=0, le=10, description="Business days from a trade or fixing to its start.")
    payment_lag: int | None = Field(None, ge=0, le=10, description="Business days from a period's end to its payment.")
    roll: Roll | None = Field(None, description="Where a date that is no business day moves to.")
    end_of_month: bool | None = Field(None, description="Whether a schedule from a month's end stays on month ends.")
    fixed_frequency: Tenor | None = Field(None, description="Of a swap's fixed leg.")
    fixed_day_count: DayCount | None = Field(None, description="Of a swap's fixed leg.")


def known_names_advice(name: str) -> str:
    near = difflib.get_close_matches(name.upper(), get_args(IndexName), n=1)
    return f"Did you mean '{near[0]}'?" if near else f"The known names are {', '.join(get_args(IndexName))}."


def _name_or_object(value: Any) -> Any:
    """Picks the union's branch, so that a mistake gets one error and not one a branch."""
    if not isinstance(value, str):
        return Index.model_validate(value)
    if value not in get_args(IndexName):
        raise refusal((), f"This is no known index. {known_names_advice(value[:64])}", value)
    return value


IndexChoice = Annotated[IndexName | Index, BeforeValidator(_name_or_object)]
