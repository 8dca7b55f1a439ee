"""The terms that several kinds of deal share, so that each is written once."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, ValidationError, WrapValidator, create_model
from pydantic_core import PydanticCustomError
from pydantic_core.core_schema import ValidatorFunctionWrapHandler

from schemas.base import Rate, Schema, Time, by_shape, or_words, refusal
from schemas.index import Currency

MAX_PERIODS = 5000
MAX_FORMULA_LENGTH = 2000

Amount = Annotated[float, Field(ge=-1e18, le=1e18)]


def one_error(kind: str, msg: str) -> WrapValidator:
    """A validator that reports one error for a union, in place of one for each of its branches."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise PydanticCustomError(kind, msg) from None

    return WrapValidator(validate)


Notional = Annotated[
    Amount | Annotated[list[Amount], Field(min_length=1, max_length=MAX_PERIODS)],
    one_error("notional", "A notional is a number of size at most 1e18, or a list of such numbers, one a period"),
]
_Rates = Annotated[list[Rate], Field(min_length=1, max_length=MAX_PERIODS)]
_FROM_THE_MONEY = re.compile(r"(?:atm|par)(?:([+-][0-9]{1,4}(?:\.[0-9]{1,6})?)bp)?")


def offset_from_par(text: str) -> float:
    """What a strike such as "atm+25bp" adds to the par rate, as a decimal."""
    match = _FROM_THE_MONEY.fullmatch(text)
    if match is None:
        raise refusal(
            (), 'A rate is a decimal such as 0.035; or "atm" or "par", with any offset as in "atm+25bp"', text
        )
    return float(match[1] or 0) / 10_000


def is_from_par(value: object) -> bool:
    """Whether a field's value is a strike such as "par" or "atm+25bp"."""
    return isinstance(value, str) and _FROM_THE_MONEY.fullmatch(value) is not None


def _check_from_par(text: str) -> str:
    offset_from_par(text)
    return text


FromPar = Annotated[str, AfterValidator(_check_from_par)]


def rate_shape(value: Any) -> Any:
    """The type against which to check a rate: a list of rates, or one."""
    return _Rates if isinstance(value, list | tuple) else Rate


Rates = Annotated[float | list[float], by_shape(rate_shape)]
Strike = Annotated[
    float | list[float] | str, by_shape(lambda value: FromPar if isinstance(value, str) else rate_shape(value))
]
Start = Annotated[Time | Literal["spot"], or_words(Time, "spot")]
Stub = Annotated[
    Literal["short_front", "long_front", "short_back", "long_back"],
    Field(description="Where the odd period goes, and whether it joins its neighbour."),
]
RollDay = Annotated[
    Annotated[int, Field(ge=1, le=31)] | Literal["eom", "imm", "imm_cad"] | None,
    one_error("roll_day", 'A roll day is a day of the month from 1 to 31, "eom", "imm" or "imm_cad"'),
    Field(description="The day of the month on which periods end: `eom` is its last, `imm` its third Wednesday."),
]
Lookback = Annotated[
    int, Field(ge=0, le=30, description="Overnight: each day takes the rate of so many business days before.")
]
Lockout = Annotated[
    int, Field(ge=0, le=30, description="Overnight: a period's last so many fixings repeat the one before.")
]
ObservationShift = Annotated[bool, Field(description="With `lookback`: the days' weights move too.")]
FirstRate = Annotated[Rate | None, Field(description="The index's agreed rate for the first period, such as a stub's.")]
IndexReference = Annotated[
    str | None, Field(max_length=64, description="The name of one of `other_indices`; by default the market's index.")
]
ExerciseDates = Annotated[
    list[Time] | None,
    Field(min_length=1, max_length=MAX_PERIODS, description="Increasing. By default a spot lag before each period."),
]
UpperBound = Annotated[bool, Field(description="Also find the dual bound, which shows how good the exercise rule is.")]
Settlement = Annotated[
    Literal["physical", "cash", "cash_unadjusted", "collateralized_cash"],
    Field(
        description="Cash is paid at the swap's start. `cash` takes the annuity at the swap rate's own yield, "
        "`cash_unadjusted` the same on unrolled dates, and `collateralized_cash` the swap's value."
    ),
]


def check_one_end(end: object, tenor: object) -> None:
    """Refuses a deal or a leg that has both an `end` and a `tenor`, or neither."""
    if end is None and tenor is None:
        raise refusal(("end",), "Give an `end`, or a `tenor` that counts from the start", kind="missing")
    if end is not None and tenor is not None:
        raise refusal(("tenor",), "This has both an `end` and a `tenor`. Keep one", tenor)


def require_type(schema: dict[str, Any]) -> None:
    """Marks `type` as required in a JSON schema. A Python class implies its own, but JSON is told apart by it."""
    schema["required"] = list(dict.fromkeys(["type", *schema.get("required", [])]))


# No class statement can have a field called `for`, and an alias would have to be asked for in every dump.
_FOR: dict[str, Any] = {
    "for": (str, Field(min_length=1, max_length=100, description='Such as "coupon", or a path such as "legs.0.rate".'))
}
_NamesAField: Any = create_model("_NamesAField", __base__=Schema, **_FOR)


class Solve(_NamesAField):
    """Asks for the value of one of a deal's numbers that gives it a price. The number as given is the first guess."""

    price: Amount = Field(description="In the units of the result's `price`, which for a bond includes its accrued.")

    @property
    def path(self) -> str:
        """The field `for`."""
        return str(getattr(self, "for"))


class BaseDeal(Schema):
    """What every deal has."""

    model_config = ConfigDict(json_schema_extra=require_type)

    id: str | None = Field(None, max_length=256, description="Your name for the deal, returned with its result.")
    currency: Currency | None = Field(None, description="Such as USD; by default that of its index, or the market's.")
    pay_currency: Currency | None = Field(None, description="A quanto pays its amounts as the same numbers of this.")
    netting_set: str | None = Field(
        None,
        min_length=1,
        max_length=256,
        description="For `/exposure`: the set that it is in. No price depends on it.",
    )
    notional: Notional = Field(
        1.0,
        description="Negative is short. A list has an entry a period; a swap or swaption counts its fixed leg's.",
    )
    solve: Solve | None = Field(None, description="On `/price`: finds the coupon, strike, spread or fee for a price.")
