"""The floating rate, and the conventions of its market."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from schemas.base import MAX_POINTS, IsoDate, Schema, Tenor, nearest_name, refusal

# The indices whose conventions fill in any object that bears their name.
CORE_INDICES = (
    "USD-SOFR", "EUR-ESTR", "GBP-SONIA", "JPY-TONA", "CHF-SARON", "EUR-EURIBOR-3M", "EUR-EURIBOR-6M", "USD-LIBOR-3M"
)  # fmt: skip
# The usual names. A term index of any other tenor is known too: see `is_known_index`.
IndexName = Literal[
    "USD-SOFR", "EUR-ESTR", "GBP-SONIA", "JPY-TONA", "CHF-SARON", "EUR-EURIBOR-3M", "EUR-EURIBOR-6M", "USD-LIBOR-3M",
    "USD-FEDFUNDS", "EUR-EONIA", "CAD-CORRA", "AUD-AONIA", "EUR-EURIBOR-1M", "EUR-EURIBOR-12M", "USD-LIBOR-1M",
    "USD-LIBOR-6M", "EUR-LIBOR-3M", "EUR-LIBOR-6M", "GBP-LIBOR-3M", "GBP-LIBOR-6M", "CHF-LIBOR-3M", "CHF-LIBOR-6M",
    "JPY-LIBOR-3M", "JPY-LIBOR-6M", "JPY-TIBOR-3M", "JPY-TIBOR-6M", "CAD-CDOR-3M", "SEK-STIBOR-3M", "NOK-NIBOR-3M",
    "NOK-NIBOR-6M", "AUD-BBSW-3M", "AUD-BBSW-6M", "MXN-TIIE-28D", "USD-CP-1M", "USD-SIFMA-1W",
    "SEK-SWESTR", "NOK-NOWA", "DKK-DESTR", "NZD-NZIONA", "HKD-HONIA", "SGD-SORA", "USD-TERM-SOFR-1M",
    "USD-TERM-SOFR-3M", "USD-TERM-SOFR-6M", "GBP-TERM-SONIA-3M", "GBP-TERM-SONIA-6M", "NZD-BKBM-3M", "HKD-HIBOR-3M",
    "DKK-CIBOR-3M", "DKK-CIBOR-6M", "SGD-SOR-6M", "SGD-SIBOR-3M", "CZK-PRIBOR-6M", "PLN-WIBOR-6M", "HUF-BUBOR-6M",
]  # fmt: skip
CalendarName = Literal[
    "TARGET", "US-SOFR", "US-SETTLEMENT", "US-GOVERNMENT-BOND", "US-FEDERAL-RESERVE", "UK", "JAPAN", "SWITZERLAND",
    "AUSTRALIA", "CANADA", "CZECHIA", "DENMARK", "FRANCE", "GERMANY", "HONG-KONG", "ITALY", "MEXICO", "NEW-ZEALAND",
    "NORWAY", "POLAND", "SINGAPORE", "SOUTH-AFRICA", "SWEDEN", "WEEKENDS", "ARGENTINA", "AUCKLAND", "AUSTRIA",
    "BELGIUM", "BOTSWANA", "BRAZIL", "CHILE", "CHINA", "CROATIA", "FINLAND", "HUNGARY", "ICELAND", "INDIA", "INDONESIA",
    "ISRAEL", "MALAYSIA", "PHILIPPINES", "ROMANIA", "RUSSIA", "SAUDI-ARABIA", "SERBIA", "SLOVAKIA", "SLOVENIA",
    "SOUTH-KOREA", "TAIWAN", "THAILAND", "TURKEY", "UKRAINE", "US-NYSE", "UZBEKISTAN",
]  # fmt: skip
# FpML's codes, which may stand for the calendars' names.
BUSINESS_CENTRES: Mapping[str, CalendarName] = {
    "ARBA": "ARGENTINA", "ATVI": "AUSTRIA", "AUSY": "AUSTRALIA", "BEBR": "BELGIUM", "BRBD": "BRAZIL",
    "BWGA": "BOTSWANA", "CATO": "CANADA", "CHZU": "SWITZERLAND", "CLSA": "CHILE", "CNBE": "CHINA", "CZPR": "CZECHIA",
    "DEFR": "GERMANY", "DKCO": "DENMARK", "EUTA": "TARGET", "FIHE": "FINLAND", "FRPA": "FRANCE", "GBLO": "UK",
    "HKHK": "HONG-KONG", "HRZA": "CROATIA", "HUBU": "HUNGARY", "IDJA": "INDONESIA", "ILTA": "ISRAEL", "INMU": "INDIA",
    "ISRE": "ICELAND", "ITMI": "ITALY", "ITRO": "ITALY", "JPTO": "JAPAN", "KRSE": "SOUTH-KOREA", "MXMC": "MEXICO",
    "MYKL": "MALAYSIA", "NOOS": "NORWAY", "NYFD": "US-FEDERAL-RESERVE", "NYSE": "US-NYSE", "NZAU": "AUCKLAND",
    "NZWE": "NEW-ZEALAND", "PHMA": "PHILIPPINES", "PLWA": "POLAND", "ROBU": "ROMANIA", "RSBE": "SERBIA",
    "RUMO": "RUSSIA", "SARI": "SAUDI-ARABIA", "SEST": "SWEDEN", "SGSI": "SINGAPORE", "SILJ": "SLOVENIA",
    "SKBR": "SLOVAKIA", "THBA": "THAILAND", "TRIS": "TURKEY", "TWTA": "TAIWAN", "UAKI": "UKRAINE",
    "USGS": "US-GOVERNMENT-BOND", "USNY": "US-FEDERAL-RESERVE", "UZTA": "UZBEKISTAN", "ZAJO": "SOUTH-AFRICA",
}  # fmt: skip
DayCount = Literal["ACT/360", "ACT/365F", "ACT/ACT", "30/360", "30E/360", "30U/360"]
# These two more depend on a coupon's schedule, so no index has them.
CouponDayCount = Literal[DayCount, "ACT/ACT-ICMA", "30E/360-ISDA"]
Roll = Literal["modified_following", "following", "preceding", "modified_preceding", "unadjusted"]
Currency = Annotated[str, Field(pattern="^[A-Z]{3}$")]


def _calendar_names(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list):
        return names
    return [BUSINESS_CENTRES.get(name, name) if isinstance(name, str) else name for name in names]


Calendars = Annotated[list[CalendarName], Field(min_length=1, max_length=8), BeforeValidator(_calendar_names)]


def _overnight(
    calendars: list[CalendarName], day_count: DayCount, spot_lag: int, payment_lag: int, fixed: str = "1Y"
) -> dict[str, Any]:
    return {
        "kind": "overnight",
        "tenor": "3M",
        "calendar": calendars,
        "day_count": day_count,
        "spot_lag": spot_lag,
        "payment_lag": payment_lag,
        "fixed_frequency": fixed,
    }


def _term(
    calendars: list[CalendarName], day_count: DayCount, spot_lag: int, fixed: str, fixed_day_count: DayCount
) -> dict[str, Any]:
    """The conventions of a family of term indices. It fixes on the first of its calendars."""
    return {
        "calendar": calendars,
        "fixing_calendar": calendars[:1],
        "day_count": day_count,
        "spot_lag": spot_lag,
        "fixed_frequency": fixed,
        "fixed_day_count": fixed_day_count,
    }


_NO_MONTH_ENDS = {"end_of_month": False}
_NEW_ZEALAND: list[CalendarName] = ["NEW-ZEALAND", "AUCKLAND"]
_OVERNIGHT_INDICES = {
    "USD-SOFR": _overnight(["US-SOFR"], "ACT/360", 2, 2),
    "USD-FEDFUNDS": _overnight(["US-FEDERAL-RESERVE"], "ACT/360", 2, 2),
    "EUR-ESTR": _overnight(["TARGET"], "ACT/360", 2, 1),
    "EUR-EONIA": _overnight(["TARGET"], "ACT/360", 2, 1),
    "GBP-SONIA": _overnight(["UK"], "ACT/365F", 0, 0),
    "JPY-TONA": _overnight(["JAPAN"], "ACT/365F", 2, 2),
    "CHF-SARON": _overnight(["SWITZERLAND"], "ACT/360", 2, 2),
    "CAD-CORRA": _overnight(["CANADA"], "ACT/365F", 1, 1),
    "AUD-AONIA": _overnight(["AUSTRALIA"], "ACT/365F", 1, 2),
    "SEK-SWESTR": _overnight(["SWEDEN"], "ACT/360", 2, 1) | _NO_MONTH_ENDS,
    "NOK-NOWA": _overnight(["NORWAY"], "ACT/365F", 2, 2) | _NO_MONTH_ENDS,
    "DKK-DESTR": _overnight(["DENMARK"], "ACT/360", 2, 1) | _NO_MONTH_ENDS,
    "NZD-NZIONA": _overnight(_NEW_ZEALAND, "ACT/365F", 2, 2),
    "HKD-HONIA": _overnight(["HONG-KONG"], "ACT/365F", 0, 2, "3M") | _NO_MONTH_ENDS,
    "SGD-SORA": _overnight(["SINGAPORE"], "ACT/365F", 2, 2, "6M") | _NO_MONTH_ENDS,
}
_TERM_FAMILIES = {
    "EUR-EURIBOR": _term(["TARGET"], "ACT/360", 2, "1Y", "30/360"),
    "EUR-LIBOR": _term(["TARGET"], "ACT/360", 2, "1Y", "30/360"),
    "USD-LIBOR": _term(["UK", "US-SETTLEMENT"], "ACT/360", 2, "6M", "30/360"),
    "GBP-LIBOR": _term(["UK"], "ACT/365F", 0, "6M", "ACT/365F"),
    "CHF-LIBOR": _term(["UK", "SWITZERLAND"], "ACT/360", 2, "1Y", "30/360"),
    "JPY-LIBOR": _term(["UK", "JAPAN"], "ACT/360", 2, "6M", "ACT/365F"),
    "JPY-TIBOR": _term(["JAPAN"], "ACT/365F", 2, "6M", "ACT/365F") | _NO_MONTH_ENDS,
    "CAD-CDOR": _term(["CANADA"], "ACT/365F", 0, "6M", "ACT/365F") | _NO_MONTH_ENDS,
    "SEK-STIBOR": _term(["SWEDEN"], "ACT/360", 2, "1Y", "30/360") | _NO_MONTH_ENDS,
    "NOK-NIBOR": _term(["NORWAY"], "ACT/360", 2, "1Y", "30/360") | _NO_MONTH_ENDS,
    "AUD-BBSW": _term(["AUSTRALIA"], "ACT/365F", 0, "6M", "ACT/365F"),
    "MXN-TIIE": _term(["MEXICO"], "ACT/360", 1, "28D", "ACT/360") | {"roll": "following"},
    "USD-CP": _term(["US-FEDERAL-RESERVE"], "ACT/360", 0, "6M", "30/360"),
    "USD-SIFMA": _term(["US-GOVERNMENT-BOND"], "ACT/ACT", 1, "3M", "ACT/ACT"),
    "USD-TERM-SOFR": _term(["US-SOFR"], "ACT/360", 2, "1Y", "ACT/360") | _NO_MONTH_ENDS,
    "GBP-TERM-SONIA": _term(["UK"], "ACT/365F", 0, "1Y", "ACT/365F"),
    "NZD-BKBM": _term(_NEW_ZEALAND, "ACT/365F", 0, "6M", "ACT/365F") | {"fixing_calendar": _NEW_ZEALAND},
    "HKD-HIBOR": _term(["HONG-KONG"], "ACT/365F", 0, "3M", "ACT/365F") | _NO_MONTH_ENDS,
    "SGD-SOR": _term(["SINGAPORE"], "ACT/365F", 2, "6M", "ACT/365F") | _NO_MONTH_ENDS,
    "SGD-SIBOR": _term(["SINGAPORE"], "ACT/365F", 2, "6M", "ACT/365F") | _NO_MONTH_ENDS,
    "DKK-CIBOR": _term(["DENMARK"], "ACT/360", 2, "1Y", "30/360") | _NO_MONTH_ENDS,
    "CZK-PRIBOR": _term(["CZECHIA"], "ACT/360", 2, "1Y", "ACT/360") | _NO_MONTH_ENDS,
    "PLN-WIBOR": _term(["POLAND"], "ACT/365F", 2, "1Y", "ACT/ACT") | _NO_MONTH_ENDS,
    "HUF-BUBOR": _term(["HUNGARY"], "ACT/360", 2, "1Y", "ACT/365F") | _NO_MONTH_ENDS,
}
# The tenors whose swaps have another fixed leg than the rest of their family's.
_FIXED_FREQUENCIES = {"AUD-BBSW-3M": "3M", "GBP-LIBOR-3M": "1Y", "USD-LIBOR-1M": "1Y"}
_TERM_NAME = re.compile(r"(.+)-([1-9][0-9]?[DWM]|1Y)")


def named_conventions(name: str) -> dict[str, Any] | None:
    """The fields of `Index` that a known name stands for. None if the name is not known."""
    if name in _OVERNIGHT_INDICES:
        return _OVERNIGHT_INDICES[name] | {"currency": name[:3]}
    match = _TERM_NAME.fullmatch(name)
    if match and match[1] in _TERM_FAMILIES:
        family = _TERM_FAMILIES[match[1]]
        fixed_frequency = _FIXED_FREQUENCIES.get(name, family["fixed_frequency"])
        return family | {"tenor": match[2], "currency": name[:3], "fixed_frequency": fixed_frequency}
    return None


def settlement_calendars(currency: str | None) -> list[CalendarName] | None:
    """The calendars on which a currency is delivered, if it is one of the usual ones."""
    if currency == "USD":
        return ["US-FEDERAL-RESERVE"]
    return next((terms["calendar"] for name, terms in _OVERNIGHT_INDICES.items() if name[:3] == currency), None)


def is_known_index(name: str) -> bool:
    """Whether the name is that of an overnight index, or of a family of term indices with any tenor."""
    return named_conventions(name) is not None


class Index(Schema):
    """A named index with overrides, or one of your own. Without a valuation date, just `tenor` and `kind`."""

    name: str | None = Field(None, max_length=64, description="A known name brings the fields that are left out.")
    tenor: Tenor | None = Field(None, description="The length of each forward, and of cap periods.")
    kind: Literal["term", "overnight"] | None = Field(
        None, description="Fixed at its period's start (the default), or compounded over it and known at its end."
    )
    calendar: Calendars | None = Field(None, description="Of schedules and payments; several are joined.")
    fixing_calendar: Calendars | None = Field(None, description="Of fixings; by default `calendar`.")
    holidays: list[IsoDate] | None = Field(None, max_length=MAX_POINTS, description="Added to both calendars.")
    day_count: DayCount | None = Field(None, description="Of the index.")
    spot_lag: int | None = Field(None, ge=0, le=10, description="Business days from a trade or fixing to its start.")
    payment_lag: int | None = Field(None, ge=0, le=10, description="Business days from a period's end to its payment.")
    roll: Roll | None = Field(None, description="Where a date that is no business day moves to.")
    end_of_month: bool | None = Field(None, description="Whether a schedule from a month's end stays on month ends.")
    fixed_frequency: Tenor | None = Field(None, description="Of a swap's fixed leg.")
    fixed_day_count: DayCount | None = Field(None, description="Of a swap's fixed leg.")
    currency: Currency | None = Field(None, description="Such as USD.")


def known_names_advice(name: str) -> str:
    """A sentence that gives the known name nearest to this one, or else lists them."""
    written = name.upper()
    ending_alike = [known for known in get_args(IndexName) if known.endswith(f"-{written}")]
    nearest = ending_alike[0] if len(ending_alike) == 1 else nearest_name(written, get_args(IndexName))
    if nearest:
        return f"Did you mean '{nearest}'?"
    return (
        f"The known names are {', '.join(_OVERNIGHT_INDICES)}; and, with a tenor as in EUR-EURIBOR-6M, "
        f"{', '.join(_TERM_FAMILIES)}."
    )


def _name_or_object(value: Any) -> Any:
    """Picks the union's branch, so that a mistake gets one error and not one a branch."""
    if not isinstance(value, str):
        return Index.model_validate(value)
    if not is_known_index(value):
        raise refusal((), f"This is no known index. {known_names_advice(value[:64])}", value)
    return value if value in get_args(IndexName) else Index(name=value)


IndexChoice = Annotated[IndexName | Index, BeforeValidator(_name_or_object)]
