"""A market snapshot."""

from typing import Literal

from pydantic import Field

from schemas.base import MAX_POINTS, Schema, Tenor, Time
from schemas.correlations import Correlation
from schemas.curves import Curve
from schemas.quotes import Caplets, Caps, FixedFrequency, Swaptions, Weight


class Index(Schema):
    """The rate that the model's forwards project."""

    tenor: Tenor = Field(description="The length of each forward, and of cap periods.")
    kind: Literal["term"] = Field("term", description="A term rate is fixed at its period's start.")


class SwapCorrelation(Schema):
    """A target for the correlation, from today to `expiry`, of two swap rates that start then."""

    expiry: Time = Field(description="When both rates are fixed.")
    tenors: tuple[Time, Time] = Field(description="The two swaps' lengths.")
    fixed_frequency: FixedFrequency = None
    value: float = Field(ge=-1, le=1, description="The correlation.")
    weight: Weight = 1.0


class Market(Schema):
    """A curve, volatility quotes and correlations. Rates and volatilities are decimals."""

    index: Index = Field(description="The floating rate.")
    curve: Curve = Field(description="Projects the index, and discounts.")
    caplets: list[Caplets] = Field([], max_length=MAX_POINTS, description="Single quotes or grids.")
    caps: list[Caps] = Field([], max_length=MAX_POINTS, description="Single quotes or grids.")
    swaptions: list[Swaptions] = Field([], max_length=MAX_POINTS, description="Single quotes or grids.")
    correlation: Correlation | None = Field(
        None, description="By default exponential, with beta 0.1 and long_term 0.4."
    )
    swap_correlations: list[SwapCorrelation] = Field(
        [], max_length=1000, description="Targets, as spread options need."
    )
