"""Greeks and scenarios."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import MAX_FORWARDS, Loading, Rate, Schema, refusal
from schemas.quotes import Times

GreekName = Literal["delta", "vega", "gamma", "theta", "recalibrated_delta"]


class Sensitivity(Schema):
    """A change in price, with its error and, in a list, what causes it."""

    value: float = Field(description="In the units of the price.")
    std_error: float = Field(description="The Monte Carlo standard error; 0 for a formula.")
    label: str | None = Field(None, description="What moves.")
    start: float | None = Field(None, description="When the forward that moves starts, in years.")
    end: float | None = Field(None, description="When the forward that moves ends, in years.")
    loc: list[str | int] | None = Field(None, description="The path to the quote that moves.")


class Delta(Schema):
    """The change in price for a rise of 1 bp in rates."""

    parallel: Sensitivity = Field(description="For a rise in all the forwards.")
    forwards: list[Sensitivity] | None = Field(None, description="For a rise in each forward, from forward 0.")
    quotes: list[Sensitivity] | None = Field(
        None, description="For a rise in each quote of `curve`, then of `discount_curve`, then of `other_indices`."
    )


class Vega(Schema):
    """The change in price for a rise in volatility. A quote rises by 1 bp if it is normal, and else by 1 point."""

    forwards: list[Sensitivity] = Field(description="For each forward's loadings scaled by 1.01, from forward 0.")
    proportional: Sensitivity | None = Field(
        None, description="For all the loadings scaled by 1.01: the sum of `forwards`."
    )
    hedges: list[Sensitivity] | None = Field(
        None,
        description="With a market: the vega in each quoted option of the portfolio of them that best matches the "
        "deal's sensitivities to the model's volatilities. Sell that portfolio to hedge.",
    )
    parallel: Sensitivity | None = Field(
        None,
        description="With a market: for a rise in every vol quote, with the model calibrated again. "
        "It is the sum of `quotes`.",
    )
    hedges_total: Sensitivity | None = Field(
        None, description="With a market: the total vega of the hedges, which is the sum of `hedges`."
    )
    unhedged_share: float | None = Field(
        None, description="With a market: the share, from 0 to 1, of those sensitivities that `hedges` leaves."
    )
    quotes: list[Sensitivity] | None = Field(
        None, description="With a market: for a rise in each vol quote, with the model calibrated again."
    )


class Gamma(Schema):
    """The change in delta for a rise of 1 bp in rates."""

    parallel: Sensitivity = Field(description="For a rise in all the forwards.")


class Greeks(Schema):
    """Derivatives of a price, scaled to the stated moves."""

    delta: Delta | None = Field(None, description="With the model's volatility parameters held.")
    recalibrated_delta: Delta | None = Field(None, description="With the market's vol quotes held.")
    vega: Vega | None = Field(None, description="With the curves held.")
    gamma: Gamma | None = Field(None, description="With the model's volatility parameters held.")
    theta: Sensitivity | None = Field(
        None, description="The change in value by the next business day, payments included, if the forwards come true."
    )


class RateShifts(Schema):
    """A shift for each forward, by its start: linear between the times, and flat outside them."""

    times: Times = Field(description="Increasing.")
    shifts: Annotated[list[Rate], Field(max_length=MAX_FORWARDS)] = Field(description="One for each time.")


class Scenario(Schema):
    """A moved market, in which the deals are priced again on the same draws."""

    id: str | None = Field(None, max_length=256, description="Your name for it, returned with its result.")
    rate_shift: Rate = Field(0.0, description="Added to every forward. The discount curve moves with them.")
    rate_shifts: RateShifts | None = Field(None, description="Added too.")
    vol_scale: float = Field(
        1.0, ge=0, le=10, description="Multiplies the loadings; with `recalibrate`, the vol quotes."
    )
    vol_shift: Loading = Field(0.0, description="With `recalibrate`: then added to every vol quote, in its own units.")
    recalibrate: bool = Field(False, description="Fit the model again to the moved market.")

    @model_validator(mode="after")
    def _a_shift_is_of_quotes(self) -> Self:
        if self.vol_shift and not self.recalibrate:
            raise refusal(
                ("vol_shift",),
                "This moves the quotes, so needs `recalibrate`. Set that, or use vol_scale",
                self.vol_shift,
            )
        return self


class ScenarioResult(Schema):
    """Profit and loss: the price in the scenario less the price today."""

    id: str | None = Field(None, description="The scenario's id, if it had one.")
    total: Sensitivity = Field(description="Of all the deals.")
    results: list[Sensitivity] = Field(description="In the deals' order.")
