"""The deals that `/price` takes."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, WrapValidator
from pydantic_core import PydanticCustomError
from pydantic_core.core_schema import ValidatorFunctionWrapHandler

from schemas.base import Length, Rate, Schema, Tenor, Time
from schemas.index import DayCount
from schemas.quotes import FixedFrequency

MAX_PERIODS = 5000

_Amount = Annotated[float, Field(ge=-1e18, le=1e18)]


def _one_error(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return handler(value)
    except ValidationError:
        raise PydanticCustomError(
            "notional", "A notional is a number of size at most 1e18, or a list of such numbers, one a period"
        ) from None


Notional = Annotated[
    _Amount | Annotated[list[_Amount], Field(min_length=1, max_length=MAX_PERIODS)], WrapValidator(_one_error)
]
Side = Annotated[Literal["payer", "receiver"], Field(description="A payer pays the fixed rate.")]
Approximation = Literal["hull_white", "rebonato", "bgm"]


class BaseDeal(Schema):
    id: str | None = Field(None, max_length=256, description="Your name for the deal, returned with its result.")
    notional: Notional = Field(
        1.0, description="Negative is short. A list gives one a period; on a swap or swaption, one a fixed period."
    )


class FloatingDeal(BaseDeal):
    """A deal with a schedule of index periods."""

    stub: Literal["short_front", "long_front", "short_back", "long_back"] = Field(
        "short_front", description="Where the odd period goes, and whether it joins its neighbour."
    )
    lookback: int = Field(
        0, ge=0, le=30, description="Overnight: each day takes the rate of so many business days before."
    )
    lockout: int = Field(
        0, ge=0, le=30, description="Overnight: a period's last so many fixings repeat the one before."
    )


class PeriodicDeal(FloatingDeal):
    start: Time = Field(description="The start of the first period, which counts too. A tenor counts from spot.")
    end: Time = Field(description="The end of the last period.")


class SwapDeal(FloatingDeal):
    """A deal on a swap."""

    side: Side
    fixed_frequency: FixedFrequency = None
    fixed_day_count: DayCount | None = Field(None, description="By default the index's own.")
    float_frequency: Tenor | None = Field(
        None, description="By default the index tenor; on a dated overnight index, the fixed frequency."
    )


class ZeroBond(BaseDeal):
    """Pays its notional at maturity."""

    type: Literal["zero_bond"] = Field(description="The kind of deal.")
    maturity: Time = Field(description="When it pays.")


class Swap(PeriodicDeal, SwapDeal):
    """Exchanges the index, plus a spread, for a fixed rate."""

    type: Literal["swap"] = Field(description="The kind of deal.")
    fixed_rate: Rate = Field(description="The fixed leg's rate, as a decimal.")
    spread: Rate = Field(0.0, description="Added to the index on the floating leg.")


class CapFloor(PeriodicDeal):
    """Each period a cap pays (rate - strike)+, and a floor (strike - rate)+, times accrual and notional."""

    type: Literal["cap", "floor"] = Field(description="The kind of deal.")
    strike: Rate = Field(description="The strike, as a decimal.")


class Swaption(SwapDeal):
    """The right to enter, at expiry, a swap that starts a spot lag later."""

    type: Literal["swaption"] = Field(description="The kind of deal.")
    expiry: Time = Field(description="When it may be exercised. A tenor counts from the valuation date.")
    tenor: Length = Field(description="The swap's length.")
    strike: Rate = Field(description="The swap's fixed rate, as a decimal.")
    settlement: Literal["physical", "cash"] = Field(
        "physical", description="In cash, it pays at the swap's start, with the annuity at the swap rate's own yield."
    )
    approximation: Approximation | None = Field(
        None, description="Under the method approximation; hull_white by default."
    )


Deal = Annotated[ZeroBond | Swap | CapFloor | Swaption, Field(discriminator="type")]
