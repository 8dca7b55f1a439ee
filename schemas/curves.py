"""The forms in which a curve is given."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import MAX_POINTS, Number, Rate, Schema, Tenor, Time, or_words, refusal
from schemas.index import IndexChoice

MAX_CURVE_QUOTES = 300
MAX_ALPHA = 5.0

Compounding = Annotated[
    Literal["continuous", "annual", "semiannual", "quarterly"], Field(description="How the rates compound.")
]


Interpolation = Annotated[
    Literal["log_linear", "linear_zero", "monotone_cubic"],
    Field(description="Linear in log discount factors, linear in zero rates, or cubic in the former."),
]


class _Curve(Schema):
    index: IndexChoice | None = Field(None, description="On a discount curve alone: the conventions of its quotes.")


class FlatCurve(_Curve):
    """One zero rate for all maturities."""

    type: Literal["flat"] = Field(description="The curve's form.")
    rate: Rate = Field(description="As a decimal.")
    compounding: Compounding = "continuous"


class SmithWilson(Schema):
    """The terms of Smith and Wilson's method. The curve's last point is its last liquid point."""

    ultimate_forward_rate: Rate = Field(description="Compounded annually, as EIOPA publishes it.")
    convergence_point: Time | None = Field(
        None, description="When the forward rate is within 1 bp of it. By default 40 years on, and at least 60."
    )
    alpha: float | None = Field(
        None, ge=0.01, le=MAX_ALPHA, description="The speed of convergence, in place of `convergence_point`."
    )

    @model_validator(mode="after")
    def _has_one_speed(self) -> Self:
        if self.alpha is not None and self.convergence_point is not None:
            raise refusal(("alpha",), "This and `convergence_point` both set the speed. Keep one", self.alpha)
        return self


class _Interpolated(_Curve):
    interpolation: Interpolation = "log_linear"
    smith_wilson: SmithWilson | None = Field(
        None, description="In place of `interpolation`: joins the points, and leads on to an ultimate forward rate."
    )

    @model_validator(mode="after")
    def _has_one_method(self) -> Self:
        if self.smith_wilson is not None and self.interpolation != "log_linear":
            msg = "Smith and Wilson's method joins the points itself. Remove this, or `smith_wilson`"
            raise refusal(("interpolation",), msg, self.interpolation)
        return self


class _Points(_Interpolated):
    times: list[Time] = Field(min_length=1, max_length=MAX_POINTS, description="Increasing.")

    @model_validator(mode="after")
    def _has_few_liquid_points(self) -> Self:
        if self.smith_wilson is not None and len(self.times) > MAX_CURVE_QUOTES:
            msg = f"Smith and Wilson's method takes {MAX_CURVE_QUOTES} points, not {len(self.times):,}. Give fewer"
            raise refusal(("times",), msg)
        return self


class ZeroRateCurve(_Points):
    """A curve through the zero rates at given times."""

    type: Literal["zero_rates"] = Field(description="The curve's form.")
    rates: list[Rate] = Field(max_length=MAX_POINTS, description="One for each time.")
    compounding: Compounding = "continuous"


class DiscountCurve(_Points):
    """A curve through the discount factors at given times."""

    type: Literal["discount_factors"] = Field(description="The curve's form.")
    values: list[Annotated[Number, Field(gt=0)]] = Field(max_length=MAX_POINTS, description="One for each time.")


class ForwardCurve(_Points):
    """Simple forward rates between times that start at 0."""

    type: Literal["forwards"] = Field(description="The curve's form.")
    rates: list[Rate] = Field(max_length=MAX_POINTS, description="One fewer than the times.")


class DepositQuote(Schema):
    """A simple rate from spot, or for one business day from today or tomorrow."""

    type: Literal["deposit"] = Field(description="The instrument.")
    tenor: Annotated[Tenor | Literal["ON", "TN"], or_words(Tenor, "ON", "TN")] = Field(
        description="Its length from spot; or ON for overnight, or TN for tomorrow-next."
    )
    rate: Rate = Field(description="As a decimal.")


class FraQuote(Schema):
    """The index's forward rate."""

    type: Literal["fra"] = Field(description="The instrument.")
    start: Time = Field(description="The start of its period; a tenor counts from spot.")
    rate: Rate = Field(description="As a decimal.")


class FutureQuote(Schema):
    """A forward rate of 1 - price / 100 - convexity."""

    type: Literal["future"] = Field(description="The instrument.")
    start: Time = Field(description="The start of its period.")
    end: Time | None = Field(
        None,
        description="By default one index tenor later. On an overnight index, an IMM date runs to the IMM date three "
        "months later, and an averaged future for a month.",
    )
    price: Number = Field(ge=50, le=150, description="As the exchange shows it, such as 95.5.")
    convexity: Rate = Field(0.0, description="The futures rate less the forward rate, as a decimal.")
    averaging: Literal["compounded", "arithmetic"] | None = Field(
        None, description="Overnight: a one-month future settles on the arithmetic mean. By default compounded."
    )


class SwapQuote(Schema):
    """The par rate of a swap; on an overnight index, of an OIS."""

    type: Literal["swap"] = Field(description="The instrument.")
    tenor: Tenor | None = Field(None, description="Its length.")
    rate: Rate = Field(description="As a decimal.")
    start: Time | None = Field(None, description="Such as a central bank's meeting; by default spot.")
    end: Time | None = Field(None, description="In place of `tenor`.")

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if (self.tenor is None) == (self.end is None):
            raise refusal(("tenor",), "Give either the swap's `tenor` or its `end`", self.tenor)
        return self


CurveQuote = Annotated[DepositQuote | FraQuote | FutureQuote | SwapQuote, Field(discriminator="type")]


class QuotedCurve(_Interpolated):
    """The curve that reprices every quote, with a node at each one's last payment."""

    type: Literal["quotes"] = Field(description="The curve's form.")
    quotes: list[CurveQuote] = Field(min_length=1, max_length=MAX_CURVE_QUOTES, description="In any order.")


Curve = Annotated[FlatCurve | ZeroRateCurve | DiscountCurve | ForwardCurve | QuotedCurve, Field(discriminator="type")]
