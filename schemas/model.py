"""The model document: all that pricing needs."""

import hashlib
import json
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import MAX_FORWARDS, MAX_VOL, Loading, Number, Rate, Schema, Time, Vol, refusal
from schemas.correlations import Correlation
from schemas.market import RatesSnapshot

MIN_BETA = 0.01


class Lognormal(Schema):
    """dL = L g . dW"""

    type: Literal["lognormal"] = Field(description="The dynamics.")


class Displaced(Schema):
    """dL = (L + shift) g . dW"""

    type: Literal["displaced"] = Field(description="The dynamics.")
    shift: Rate = Field(description="Forwards stay above minus this.")


class Mixed(Schema):
    """dL = (alpha + d L) g . dW, with d the accrual."""

    type: Literal["mixed"] = Field(description="The dynamics.")
    alpha: float = Field(ge=0, le=1, description="From 0, which is lognormal, to 1, which is gaussian.")


class Gaussian(Schema):
    """dL = (1 + d L) g . dW, with d the accrual: the normal HJM model."""

    type: Literal["gaussian"] = Field(description="The dynamics.")


class Normal(Schema):
    """dL = g . dW"""

    type: Literal["normal"] = Field(description="The dynamics.")


class Cev(Schema):
    """dL = (L + shift)^beta g . dW, absorbed at minus the shift."""

    type: Literal["cev"] = Field(description="The dynamics.")
    beta: float | None = Field(
        None, ge=MIN_BETA, le=1, description="Left out of a calibration's settings, it is fitted."
    )
    shift: Rate = Field(0.0, description="Forwards stay at or above minus this.")


class StochasticVol(Schema):
    """dL = (L + shift) sqrt(v) g . dW, and dv = mean_reversion (1 - v) dt + vol_of_vol sqrt(v) dZ from v = 1.

    Z is independent of W. A calibration fits whichever of the three its settings leave out.
    """

    type: Literal["stochastic_vol"] = Field(description="The dynamics.")
    shift: Rate | None = Field(None, description="Sets the skew.")
    vol_of_vol: float | None = Field(None, ge=0, le=MAX_VOL, description="Sets the smile.")
    mean_reversion: float | None = Field(None, ge=0, le=10, description="How fast the smile fades with expiry, a year.")


class LocalVolSurface(Schema):
    """Forward i's level is a quadratic B-spline in asinh((L - centres[i]) / width), flat beyond `reach` each side."""

    centres: list[Rate] = Field(max_length=MAX_FORWARDS, description="One a forward.")
    width: float = Field(ge=1e-5, le=1, description="Within this of the centre, the knots are evenly spaced in L.")
    reach: float = Field(ge=1e-4, le=2, description="How far the knots run each side of the centre.")
    values: list[Annotated[list[Annotated[Number, Field(gt=0, le=1e3)]], Field(min_length=2, max_length=100)]] = Field(
        max_length=MAX_FORWARDS, description="values[forward][knot], evenly spaced in the spline's variable."
    )


class LocalVol(Schema):
    """dL = level(L) g . dW"""

    type: Literal["local_vol"] = Field(description="The dynamics.")
    surface: LocalVolSurface | None = Field(None, description="Made by `/calibrate`.")


class SwapMarket(Schema):
    """dS = S g . dW, for the swap rates from each grid date to the horizon, whose vols and correlation are given."""

    type: Literal["swap_market"] = Field(description="The dynamics.")


Dynamics = Annotated[
    Lognormal | Displaced | Mixed | Gaussian | Normal | Cev | StochasticVol | LocalVol | SwapMarket,
    Field(discriminator="type"),
]


class ConstantVolatility(Schema):
    """Each forward keeps one volatility until it resets."""

    type: Literal["constant"] = Field(description="The volatility's form.")
    value: Vol | None = Field(None, description="For all forwards.")
    values: list[Vol] | None = Field(None, max_length=MAX_FORWARDS, description="One a forward, from forward 0.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.value is None) == (self.values is None):
            raise refusal(("value",), "Give either value, for all forwards, or values, one a forward")
        return self


class HomogeneousVolatility(Schema):
    """The volatility depends only on the number of periods to a forward's reset."""

    type: Literal["time_homogeneous"] = Field(description="The volatility's form.")
    values: list[Vol] = Field(max_length=MAX_FORWARDS, description="The first holds in the last period before a reset.")


class PiecewiseVolatility(Schema):
    """A volatility for each forward in each period."""

    type: Literal["piecewise"] = Field(description="The volatility's form.")
    values: list[list[Vol]] = Field(
        max_length=MAX_FORWARDS, description="Row p holds from T[p] to T[p+1], and lists the forwards from p + 1 on."
    )


class AbcdVolatility(Schema):
    """(a + b s) exp(-c s) + d at the time s to a forward's reset."""

    type: Literal["abcd"] = Field(description="The volatility's form.")
    a: Loading = Field(description="a + d is the volatility at reset.")
    b: Loading = Field(description="The hump's slope.")
    c: float = Field(ge=0, le=20, description="The decay, a year.")
    d: Loading = Field(description="The volatility far from reset.")
    scales: list[Annotated[Number, Field(ge=0, le=100)]] | None = Field(
        None, max_length=MAX_FORWARDS, description="A multiplier for each forward, from forward 0."
    )


class LoadingsVolatility(Schema):
    """The factor loadings themselves, which need no correlation."""

    type: Literal["loadings"] = Field(description="The volatility's form.")
    by: Literal["forward", "periods_to_reset"] = Field(
        description="Row i is forward i's at all times; or row 0 holds in the last period before a reset, and so on."
    )
    values: list[Annotated[list[Loading], Field(min_length=1, max_length=MAX_FORWARDS)]] = Field(
        min_length=1, max_length=MAX_FORWARDS, description="values[row][factor]"
    )


Volatility = Annotated[
    ConstantVolatility | HomogeneousVolatility | PiecewiseVolatility | AbcdVolatility | LoadingsVolatility,
    Field(discriminator="type"),
]


class ModelDocument(RatesSnapshot):
    """A self-contained model. Forward i runs from T[i] to T[i+1], with T[0] the spot date."""

    format: Literal[1] = Field(1, description="The document's version.")
    horizon: Time = Field(description="The end of the last forward, rounded up to the grid.")
    dynamics: Dynamics = Field(description="How a forward's level scales its moves.")
    factors: int | None = Field(None, ge=1, le=MAX_FORWARDS, description="The correlation's rank; 3 by default.")
    volatility: Volatility = Field(description="The size of the loadings g.")
    correlation: Correlation | None = Field(
        None, description="By default exponential, with beta 0.1 and long_term 0.4."
    )

    def canonical_json(self) -> bytes:
        """Absent fields are left out, so that a later optional field changes no id."""
        return json.dumps(
            self.model_dump(mode="json", exclude_none=True), sort_keys=True, separators=(",", ":")
        ).encode()

    def content_id(self) -> str:
        return hashlib.sha256(self.canonical_json()).hexdigest()
