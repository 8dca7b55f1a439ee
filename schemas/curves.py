"""The forms in which a curve is given."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import MAX_POINTS, Number, Rate, Schema, Time

Compounding = Annotated[
    Literal["continuous", "annual", "semiannual", "quarterly"], Field(description="How the rates compound.")
]


class FlatCurve(Schema):
    """One zero rate for all maturities."""

    type: Literal["flat"] = Field(description="The curve's form.")
    rate: Rate = Field(description="As a decimal.")
    compounding: Compounding = "continuous"


class _Points(Schema):
    times: list[Time] = Field(min_length=1, max_length=MAX_POINTS, description="Increasing.")
    interpolation: Literal["log_linear", "linear_zero", "monotone_cubic"] = Field(
        "log_linear", description="Linear in log discount factors, linear in zero rates, or cubic in the former."
    )


class ZeroRateCurve(_Points):
    """Zero rates."""

    type: Literal["zero_rates"] = Field(description="The curve's form.")
    rates: list[Rate] = Field(max_length=MAX_POINTS, description="One for each time.")
    compounding: Compounding = "continuous"


class DiscountCurve(_Points):
    """Discount factors."""

    type: Literal["discount_factors"] = Field(description="The curve's form.")
    values: list[Annotated[Number, Field(gt=0)]] = Field(max_length=MAX_POINTS, description="One for each time.")


class ForwardCurve(_Points):
    """Simple forward rates between times that start at 0."""

    type: Literal["forwards"] = Field(description="The curve's form.")
    rates: list[Rate] = Field(max_length=MAX_POINTS, description="One fewer than the times.")


Curve = Annotated[FlatCurve | ZeroRateCurve | DiscountCurve | ForwardCurve, Field(discriminator="type")]
