"""The deals that `/price` takes."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, WrapValidator
from pydantic_core import PydanticCustomError
from pydantic_core.core_schema import ValidatorFunctionWrapHandler

from schemas.base import Rate, Schema, Time
from schemas.quotes import FixedFrequency

_Amount = Annotated[float, Field(ge=-1e18, le=1e18)]


def _one_error(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return handler(value)
    except ValidationError:
        raise PydanticCustomError(
            "notional", "A notional is a number of size at most 1e18, or a list of such numbers, one a period"
        ) from None


Notional = Annotated[
    _Amount | Annotated[list[_Amount], Field(min_length=1, max_length=1000)], WrapValidator(_one_error)
]
Side = Annotated[Literal["payer", "receiver"], Field(description="A payer pays the fixed rate.")]
Approximation = Literal["hull_white", "rebonato", "bgm"]


class _Deal(Schema):
    id: str | None = Field(None, max_length=256, description="Your name for the deal, returned with its result.")
    notional: Notional = Field(
        1.0, description="Negative is short. A list gives one a period; on a swap or swaption, one a fixed period."
    )


class _Periods(_Deal):
    start: Time = Field(description="The start of the first period, which counts too.")
    end: Time = Field(description="The end of the last period.")


class ZeroBond(_Deal):
    """Pays its notional at maturity."""

    type: Literal["zero_bond"] = Field(description="The kind of deal.")
    maturity: Time = Field(description="When it pays.")


class Swap(_Periods):
    """Exchanges the index, plus a spread, for a fixed rate."""

    type: Literal["swap"] = Field(description="The kind of deal.")
    side: Side
    fixed_rate: Rate = Field(description="The fixed leg's rate, as a decimal.")
    fixed_frequency: FixedFrequency = None
    spread: Rate = Field(0.0, description="Added to the index on the floating leg.")


class CapFloor(_Periods):
    """Each period a cap pays (rate - strike)+, and a floor (strike - rate)+, times accrual and notional."""

    type: Literal["cap", "floor"] = Field(description="The kind of deal.")
    strike: Rate = Field(description="The strike, as a decimal.")


class Swaption(_Deal):
    """The right to enter, at expiry, a swap that starts then."""

    type: Literal["swaption"] = Field(description="The kind of deal.")
    side: Side
    expiry: Time = Field(description="When it may be exercised.")
    tenor: Time = Field(description="The swap's length.")
    strike: Rate = Field(description="The swap's fixed rate, as a decimal.")
    fixed_frequency: FixedFrequency = None
    approximation: Approximation | None = Field(
        None, description="Under the method approximation; hull_white by default."
    )


Deal = Annotated[ZeroBond | Swap | CapFloor | Swaption, Field(discriminator="type")]
