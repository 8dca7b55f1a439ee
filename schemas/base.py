"""What all schemas share: strictness, errors and warnings, and the types of times and rates."""

import datetime
import difflib
import re
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    ValidationError,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

Loc = tuple[str | int, ...]

MAX_FORWARDS = 600
MAX_VOL = 5.0
MAX_YEARS = 200
MAX_POINTS = 20_000

_TENOR = re.compile(r"([0-9]{1,5})([DWMY])")
_ISO_DATE = re.compile(r"(19[5-9][0-9]|2[01][0-9][0-9])-[0-9]{2}-[0-9]{2}")
_UNITS_A_YEAR = {"D": 365.0, "W": 365 / 7, "M": 12.0, "Y": 1.0}


class InputError(ValueError):
    """A request that fits its schema but can't be answered. `loc` is the path to the field at fault."""

    def __init__(self, loc: Loc, msg: str, type: str = "invalid_value") -> None:
        super().__init__(f"{'.'.join(map(str, loc))}: {msg}")
        self.loc, self.msg, self.type = loc, msg, type


def _line(kind: str, msg: str, loc: Loc, value: Any) -> InitErrorDetails:
    return InitErrorDetails(type=PydanticCustomError(kind, "{msg}", {"msg": msg}), loc=loc, input=value)


def refusal(loc: Loc, msg: str, value: Any = None) -> ValidationError:
    """For a validator to raise, when the fault is at `loc` within the value that it checks."""
    return ValidationError.from_exception_data("input", [_line("invalid_value", msg, loc, value)])


class Schema(BaseModel):
    """Frozen, with finite numbers and no unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields, errors = cls.model_fields, []
        for name, value in data.items():
            if name not in fields:
                shown = str(name)[:80].encode(errors="backslashreplace").decode()
                near = difflib.get_close_matches(shown.lower(), fields, n=1)
                cure = f"Did you mean '{near[0]}'?" if near else f"The fields here are {', '.join(fields)}."
                errors.append(_line("extra_forbidden", f"Unknown field '{shown}'. {cure}", (shown,), None))
            elif isinstance(value, bool) and fields[name].annotation not in (bool, bool | None):
                errors.append(_line("invalid_value", "This field does not take true or false", (name,), value))
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors)
        return data


class Notice(Schema):
    """A reason to look twice at an answer."""

    type: str = Field(description="A stable name for the kind of warning.")
    msg: str = Field(description="What happened, and what to do about it.")
    loc: list[str | int] | None = Field(None, description="The path to the field that it concerns.")


def tenor_years(tenor: str) -> float | None:
    """None if the text is not a tenor."""
    match = _TENOR.fullmatch(tenor)
    return int(match[1]) / _UNITS_A_YEAR[match[2]] if match else None


def iso_date(value: object) -> datetime.date | None:
    """None if the value is not a date such as "2025-02-10", from 1950 to 2199."""
    try:
        return datetime.date.fromisoformat(value) if isinstance(value, str) and _ISO_DATE.fullmatch(value) else None
    except ValueError:
        return None


def _check_date(value: Any) -> Any:
    text = value.isoformat() if type(value) is datetime.date else value
    if iso_date(text) is None:
        raise PydanticCustomError("date", 'A date is year-month-day, such as "2025-02-10", from 1950 to 2199')
    return text


def _is_length(value: Any) -> bool:
    years = tenor_years(value) if isinstance(value, str) else value
    return not isinstance(years, bool) and isinstance(years, int | float) and 0 <= years <= MAX_YEARS


def _check_time(value: Any) -> Any:
    if type(value) is datetime.date or iso_date(value):
        return _check_date(value)
    if not _is_length(value):
        raise PydanticCustomError(
            "time",
            'A time is a number of years or a tenor such as "6M" or "5Y", from 0 to 200 years; '
            'or a date as year-month-day, such as "2025-02-10"',
        )
    return value


def _check_length(value: Any) -> Any:
    if not _is_length(value):
        raise PydanticCustomError("time", 'A length is a number of years or a tenor such as "5Y", up to 200 years')
    return value


def _check_tenor(value: str) -> str:
    if not 0 < (tenor_years(value) or 0) <= MAX_YEARS:
        raise PydanticCustomError("tenor", 'A tenor is a positive whole number and a unit, such as "3M" or "1Y"')
    return value


def units_advice(value: float, what: str) -> str:
    return f"{value:g} would be {value * 100:g}%. {what} are decimals: did you mean {value / 100:g}?"


def _check_rate(value: float) -> float:
    if not -0.5 <= value <= 1:
        raise refusal((), units_advice(value, "Rates"))
    return value


def _check_vol(value: float) -> float:
    if abs(value) > MAX_VOL:
        raise refusal((), units_advice(value, "Volatilities"))
    return value


Number = Annotated[float, Strict()]
Time = Annotated[float | str, BeforeValidator(_check_time)]
Length = Annotated[float | str, BeforeValidator(_check_length)]
IsoDate = Annotated[str, BeforeValidator(_check_date), Field(json_schema_extra={"format": "date"})]
Tenor = Annotated[str, AfterValidator(_check_tenor)]
Rate = Annotated[Number, AfterValidator(_check_rate)]
Loading = Annotated[Number, AfterValidator(_check_vol)]
Vol = Annotated[Number, Field(ge=0), AfterValidator(_check_vol)]
