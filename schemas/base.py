"""What all schemas share: strictness, errors and warnings, and the types of times and rates."""

import datetime
import difflib
import functools
import re
from collections.abc import Callable, Iterable
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import InitErrorDetails, PydanticCustomError

Loc = tuple[str | int, ...]

MAX_FORWARDS = 600
MAX_VOL = 5.0
MAX_YEARS = 200
MAX_POINTS = 20_000
FIRST_YEAR = 1950
LAST_YEAR = 2190  # well within the calendars' range, so that lags and rolls stay in it

_TENOR = re.compile(r"([0-9]{1,5})([DWMY])")
_COMPOUND_TENOR = re.compile(r"([0-9]{1,3})Y([0-9]{1,3})M|([0-9]{1,3})W([0-9]{1,3})D")
_ISO_DATE = re.compile(r"(19[5-9][0-9]|2[01][0-9][0-9])-[0-9]{2}-[0-9]{2}")
_UNITS_A_YEAR = {"D": 365.0, "W": 365 / 7, "M": 12.0, "Y": 1.0}
_MAX_UNKNOWN_FIELDS = 20  # that one object's errors name
_LEAST_LIKENESS = 0.72  # of two names, for one to be suggested in place of the other
_LOWEST_RATE = -0.5
_HIGHEST_RATE = 1.0


class InputError(ValueError):
    """A request that fits its schema but can't be answered. `loc` is the path to the field at fault."""

    def __init__(self, loc: Loc, msg: str, type: str = "invalid_value") -> None:
        super().__init__(f"{'.'.join(map(str, loc))}: {msg}")
        self.loc, self.msg, self.type = loc, msg, type


def _error_line(kind: str, msg: str, loc: Loc, value: Any) -> InitErrorDetails:
    return InitErrorDetails(type=PydanticCustomError(kind, "{msg}", {"msg": msg}), loc=loc, input=value)


def refusal(loc: Loc, msg: str, value: Any = None, kind: str = "invalid_value") -> ValidationError:
    """An error for a validator to raise, when the fault is at `loc` within the value that it checks."""
    return ValidationError.from_exception_data("input", [_error_line(kind, msg, loc, value)])


@functools.lru_cache(maxsize=1024)
def _letters(name: str) -> frozenset[str]:
    return frozenset(name)


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is a misspelling of, or is a word short or long of. None if there is no such name."""
    known = list(known)
    letters = frozenset(name)
    # Comparing letters first is much quicker than difflib, which a request with many wrong names would keep busy.
    alike = [other for other in known if len(letters ^ _letters(other)) <= 3]
    if alike and (matches := difflib.get_close_matches(name, alike, n=1, cutoff=_LEAST_LIKENESS)):
        return matches[0]
    words = name.split("_")
    related = [other for other in known if other in words or (name in other and name in other.split("_"))]
    return related[0] if len(related) == 1 else None


class Schema(BaseModel):
    """The base of every request and answer: frozen, with finite numbers and no unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = _fields_of(cls)
        if data.keys() <= fields.keys() and bool not in map(type, data.values()):
            return data
        errors = []
        unknown_count = 0
        for name, value in data.items():
            if name not in fields:
                unknown_count += 1
                if unknown_count <= _MAX_UNKNOWN_FIELDS:
                    errors.append(_unknown_field(name, fields))
            elif isinstance(value, bool) and fields[name].annotation not in (bool, bool | None):
                errors.append(_error_line("invalid_value", "This field does not take true or false", (name,), value))
        if unknown_count > _MAX_UNKNOWN_FIELDS:
            msg = f"There are {unknown_count - _MAX_UNKNOWN_FIELDS:,} more unknown fields here."
            errors.append(_error_line("extra_forbidden", msg, (), None))
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors)
        return data


@functools.cache
def _fields_of(schema: type[BaseModel]) -> dict[str, FieldInfo]:
    """A schema's fields, which Pydantic is slow to hand out."""
    return schema.model_fields


def _unknown_field(name: object, fields: Iterable[str]) -> InitErrorDetails:
    shown = str(name)[:80].encode(errors="backslashreplace").decode()
    nearest = nearest_name(shown.lower(), fields)
    cure = f"Did you mean '{nearest}'?" if nearest else f"The fields here are {', '.join(fields)}."
    return _error_line("extra_forbidden", f"Unknown field '{shown}'. {cure}", (shown,), None)


class Notice(Schema):
    """A reason to look twice at an answer."""

    type: str = Field(description="A stable name for the kind of warning.")
    msg: str = Field(description="What happened, and what to do about it.")
    loc: list[str | int] | None = Field(None, description="The path to the field that it concerns.")


def simple_tenor(text: str) -> str:
    """A tenor in two units, such as "1Y6M", written in the smaller one: "18M". Any other text is returned as it is."""
    match = _COMPOUND_TENOR.fullmatch(text)
    if match is None:
        return text
    years, months, weeks, days = match.groups()
    return f"{12 * int(years) + int(months)}M" if years else f"{7 * int(weeks) + int(days)}D"


def tenor_years(tenor: str) -> float | None:
    """The length of a tenor in years of 12 months or 365 days. None if the text is not a tenor."""
    match = _TENOR.fullmatch(simple_tenor(tenor))
    return int(match[1]) / _UNITS_A_YEAR[match[2]] if match else None


def iso_date(value: object) -> datetime.date | None:
    """The date that a text such as "2025-02-10" stands for. None for any other value, or a year out of range."""
    try:
        return datetime.date.fromisoformat(value) if isinstance(value, str) and _ISO_DATE.fullmatch(value) else None
    except ValueError:
        return None


def _check_date(value: Any) -> Any:
    text = value.isoformat() if type(value) is datetime.date else value
    if iso_date(text) is None:
        msg = f'A date is year-month-day, such as "2025-02-10", from {FIRST_YEAR} to {LAST_YEAR}'
        raise PydanticCustomError("date", msg)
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
    return _check_length(value)


def _check_length(value: Any) -> Any:
    if not _is_length(value):
        raise PydanticCustomError("time", 'A length is a number of years or a tenor such as "5Y", up to 200 years')
    return simple_tenor(value) if isinstance(value, str) else value


def _check_tenor(value: str) -> str:
    if not 0 < (tenor_years(value) or 0) <= MAX_YEARS:
        raise PydanticCustomError("tenor", 'A tenor is a positive whole number and a unit, such as "3M" or "1Y"')
    return simple_tenor(value)


def units_advice(value: float, what: str, largest_percent: float = 100 * MAX_VOL) -> str:
    """A message for a number that is too large to be a decimal, with what it would be as a percentage or in bp.

    It suggests only what is plausible: a percentage up to `largest_percent`, and from 5 to 5,000 basis points.
    """
    readings = []
    if abs(value) <= largest_percent:
        readings.append(f"{value / 100:g} ({value:g}%)")
    if 5 <= abs(value) <= 5000:
        readings.append(f"{value / 10_000:g} ({value:g} bp)")
    cure = f"did you mean {' or '.join(readings)}?" if readings else "0.035 is 3.5%."
    return f"{value:g} would be {value * 100:g}%. {what} are decimals: {cure}"


def _check_rate(value: float) -> float:
    if not _LOWEST_RATE <= value <= _HIGHEST_RATE:
        raise refusal((), units_advice(value, "Rates", largest_percent=25))
    return value


def _check_vol(value: float) -> float:
    if abs(value) > MAX_VOL:
        raise refusal((), units_advice(value, "Volatilities"))
    return value


def by_shape(choose: Callable[[Any], Any]) -> BeforeValidator:
    """A validator for a union, which checks a value against the one type that `choose` picks for it.

    A mistake then gets that type's error at the field itself, and not one error for each branch of the union.
    """
    return BeforeValidator(lambda value: _adapter(choose(value)).validate_python(value))


def or_words(kind: Any, *words: str) -> BeforeValidator:
    """A validator for a field that takes one of those words, or else a value of that type."""
    return by_shape(lambda value: str if isinstance(value, str) and value in words else kind)


@functools.cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    is_model = isinstance(kind, type) and issubclass(kind, BaseModel)
    return TypeAdapter(kind, config=None if is_model else ConfigDict(allow_inf_nan=False))


Number = Annotated[float, Strict()]
Time = Annotated[float | str, BeforeValidator(_check_time)]
Length = Annotated[float | str, BeforeValidator(_check_length)]
IsoDate = Annotated[str, BeforeValidator(_check_date), Field(json_schema_extra={"format": "date"})]
Tenor = Annotated[str, AfterValidator(_check_tenor)]
Rate = Annotated[Number, AfterValidator(_check_rate)]
Loading = Annotated[Number, AfterValidator(_check_vol)]
Vol = Annotated[Number, Field(ge=0), AfterValidator(_check_vol)]


def check_request_type(request: object, kind: type[Schema], function: str) -> None:
    """Raises `TypeError` if the engine's function of that name was given something other than its request."""
    if not isinstance(request, kind):
        raise TypeError(
            f"engine.{function} takes a {kind.__module__}.{kind.__name__}, not a {type(request).__name__}. "
            f"Make one with {kind.__name__}.model_validate. "
            f"Or call lmm.{function}, which takes a dict, a path or keywords."
        )
