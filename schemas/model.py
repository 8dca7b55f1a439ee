"""The model document: all that pricing needs."""

import hashlib
import json
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from schemas.base import MAX_FORWARDS, MAX_VOL, MAX_YEARS, Loading, Number, Rate, Schema, Time, Vol, refusal
from schemas.correlations import Correlation
from schemas.fx import MAX_CURRENCIES, CurrencyCorrelations, Fx
from schemas.market import CurrencyRates, RatesSnapshot, check_correlations_are_used

MIN_BETA = 0.01
MAX_SKEW = 1000.0
MAX_VOL_OF_VOL = 50.0  # after its scales
MAX_INTENSITY = 50.0
MAX_JUMP = 0.2
MAX_VOLATILITY_TIMES = 200
MAX_SURFACE_SLICES = 30


def _check_increasing(knots: list[float]) -> list[float]:
    for k, (earlier, later) in enumerate(pairwise(knots), 1):
        if later <= earlier:
            raise refusal((k,), f"{later:g} does not come after {earlier:g}. Sort these, with no repeats.")
    return knots


_Knots = Annotated[
    list[Annotated[Number, Field(ge=0, le=MAX_YEARS)]],
    Field(min_length=1, max_length=MAX_FORWARDS),
    AfterValidator(_check_increasing),
]


class Lognormal(Schema):
    """Lognormal forwards: dL = L g . dW."""

    type: Literal["lognormal"] = Field(description="The dynamics.")


class Displaced(Schema):
    """Displaced lognormal forwards: dL = (L + shift) g . dW."""

    type: Literal["displaced"] = Field(description="The dynamics.")
    shift: Rate = Field(description="Forwards stay above minus this.")


class Mixed(Schema):
    """Forwards between lognormal and gaussian: dL = (alpha + d L) g . dW, with d the accrual."""

    type: Literal["mixed"] = Field(description="The dynamics.")
    alpha: float = Field(ge=0, le=1, description="From 0, which is lognormal, to 1, which is gaussian.")


class Gaussian(Schema):
    """The normal HJM model: dL = (1 + d L) g . dW, with d the accrual."""

    type: Literal["gaussian"] = Field(description="The dynamics.")


class Normal(Schema):
    """Normal forwards: dL = g . dW."""

    type: Literal["normal"] = Field(description="The dynamics.")


class Cev(Schema):
    """Constant elasticity of variance: dL = (L + shift)^beta g . dW, absorbed at minus the shift."""

    type: Literal["cev"] = Field(description="The dynamics.")
    beta: float | None = Field(
        None, ge=MIN_BETA, le=1, description="Left out of a calibration's settings, it is fitted."
    )
    shift: Rate = Field(0.0, description="Forwards stay at or above minus this.")


class SkewSurface(Schema):
    """The slope of each forward's local volatility, by time and by the term left to its reset.

    It is bilinear between its knots and flat outside them, and is read in the middle of each period, or of each
    interval where a piecewise volatility has `times`.
    """

    centres: list[Rate] = Field(
        max_length=MAX_FORWARDS, description="One a forward: the rate at which the skew leaves its volatility alone."
    )
    times: _Knots = Field(description="Increasing, in years from today.")
    terms: _Knots = Field(description="Increasing, in years left to a forward's reset.")
    values: list[list[Annotated[Number, Field(ge=-MAX_SKEW, le=MAX_SKEW)]]] = Field(
        description="values[time][term]. 1 is shifted lognormal, 0 is normal, and below 0 vols fall as rates rise."
    )

    @model_validator(mode="after")
    def _one_value_a_knot(self) -> Self:
        if len(self.values) != len(self.times):
            raise refusal(("values",), f"There are {len(self.values)} rows. Give {len(self.times)}, one for each time.")
        for k, row in enumerate(self.values):
            if len(row) != len(self.terms):
                raise refusal(
                    ("values", k), f"There are {len(row)} entries. Give {len(self.terms)}, one for each term."
                )
        return self


class MultiplierKnots(Schema):
    """A multiplier that is linear in time between its knots and flat outside them. It is read as a skew is."""

    times: _Knots = Field(description="Increasing, in years from today.")
    values: list[Annotated[Number, Field(ge=0, le=100)]] = Field(description="One for each time.")

    @model_validator(mode="after")
    def _one_value_a_time(self) -> Self:
        if len(self.values) != len(self.times):
            raise refusal(("values",), f"There are {len(self.values)} values. Give {len(self.times)}, one a time.")
        return self


class StochasticVol(Schema):
    """Stochastic volatility: dL = (c + shift + skew (L - c)) sqrt(v) g . dW, with c the skew's centre.

    The variance starts at 1 and follows dv = mean_reversion (1 - v) dt + vol_of_vol sqrt(v) dZ, with Z independent of
    W. With no skew given it is 1, and dL = (L + shift) sqrt(v) g . dW. A calibration fits what its settings leave out.
    """

    type: Literal["stochastic_vol"] = Field(description="The dynamics.")
    shift: Rate | None = Field(None, description="Sets the skew.")
    vol_of_vol: float | None = Field(None, ge=0, le=MAX_VOL, description="Sets the smile.")
    mean_reversion: float | None = Field(None, ge=0, le=10, description="How fast the smile fades with expiry, a year.")
    skew: SkewSurface | None = Field(None, description="Lets the skew vary with time and maturity, and be negative.")
    vol_of_vol_scales: MultiplierKnots | None = Field(None, description="Multiplies `vol_of_vol`, by time.")


_JumpMean = Annotated[Number, Field(ge=-MAX_JUMP, le=MAX_JUMP)]
_JumpDeviation = Annotated[Number, Field(ge=0, le=MAX_JUMP)]
_BY_TERM = Field(min_length=1, max_length=MAX_FORWARDS)


class JumpDiffusion(Schema):
    """Gaussian dynamics with the jumps of one Poisson process.

    At a jump, log(1 + d L) of each forward moves by d (mean + deviation x), with one standard normal x for all. A list
    goes by periods to the reset: entry 0 holds in the last period before it. A calibration fits what its settings
    leave out.
    """

    type: Literal["jump_diffusion"] = Field(description="The dynamics.")
    intensity: float | None = Field(None, ge=0, le=MAX_INTENSITY, description="The mean number of jumps a year.")
    means: _JumpMean | Annotated[list[_JumpMean], _BY_TERM] | None = Field(
        None, description="Of a forward's jump, as a rate: one for all, or by periods to the reset. They set the skew."
    )
    deviations: _JumpDeviation | Annotated[list[_JumpDeviation], _BY_TERM] | None = Field(
        None, description="Of a forward's jump, as a rate: one for all, or by periods to the reset. They set the smile."
    )
    intensity_scales: MultiplierKnots | None = Field(None, description="Multiplies `intensity`, by time.")
    size_scales: MultiplierKnots | None = Field(None, description="Multiplies `means` and `deviations`, by time.")


_SplineValues = Annotated[list[Annotated[Number, Field(gt=0, le=1e3)]], Field(min_length=2, max_length=100)]
_SurfaceSlice = Annotated[list[_SplineValues], Field(max_length=MAX_FORWARDS)]


class LocalVolSurface(Schema):
    """Each forward's local volatility s(L).

    Forward i's is a quadratic B-spline in asinh((L - centres[i]) / width), and is flat beyond `reach` on each side.
    """

    centres: list[Rate] = Field(max_length=MAX_FORWARDS, description="One a forward.")
    width: float = Field(ge=1e-5, le=1, description="Within this of the centre, the knots are evenly spaced in L.")
    reach: float = Field(ge=1e-4, le=2, description="How far the knots run each side of the centre.")
    values: _SurfaceSlice = Field(description="values[forward][knot], evenly spaced in the spline's variable.")
    times: _Knots | None = Field(None, description="Increasing, in years from today: when `later_values` take over.")
    later_values: list[_SurfaceSlice] | None = Field(
        None,
        max_length=MAX_SURFACE_SLICES,
        description="A table like `values` for each of `times`. A period, or an interval of a piecewise volatility, "
        "takes the table that is in force at its middle.",
    )

    @model_validator(mode="after")
    def _one_table_a_time(self) -> Self:
        tables = len(self.later_values or ())
        times = len(self.times or ())
        if tables != times:
            raise refusal(("later_values",), f"There are {tables} tables for {times} times. Give one for each time.")
        return self


class LocalVol(Schema):
    """Local volatility: dL = s(L) g . dW, with s given by a surface."""

    type: Literal["local_vol"] = Field(description="The dynamics.")
    surface: LocalVolSurface | None = Field(None, description="Made by `/calibrate`.")


class SwapMarket(Schema):
    """The swap market model: dS = S g . dW, for the swap rate S from each grid date to the horizon.

    The volatility and the correlation are those of the swap rates.
    """

    type: Literal["swap_market"] = Field(description="The dynamics.")


Dynamics = Annotated[
    Lognormal | Displaced | Mixed | Gaussian | Normal | Cev | StochasticVol | JumpDiffusion | LocalVol | SwapMarket,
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
    """A volatility for each forward in each period, or in each interval between the grid dates and `times`."""

    type: Literal["piecewise"] = Field(description="The volatility's form.")
    times: list[Time] | None = Field(
        None, max_length=MAX_VOLATILITY_TIMES, description="Times inside periods at which the volatility also changes."
    )
    values: list[list[Vol]] = Field(
        max_length=MAX_FORWARDS + MAX_VOLATILITY_TIMES,
        description="A row for each period, or interval, to the last reset. In period p it lists the forwards from "
        "p + 1 on.",
    )


class AbcdVolatility(Schema):
    """The humped volatility (a + b s) exp(-c s) + d at the time s to a forward's reset."""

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


class _ModelTerms(Schema):
    format: Literal[1] = Field(1, description="The document's version.")
    horizon: Time = Field(description="The end of the last forward, rounded up to the grid.")
    dynamics: Dynamics = Field(description="How a forward's moves depend on where it stands.")
    factors: int | None = Field(None, ge=1, le=MAX_FORWARDS, description="The correlation's rank; 3 by default.")
    volatility: Volatility = Field(description="The size of the loadings g.")
    correlation: Correlation | None = Field(
        None, description="By default exponential, with beta 0.1 and long_term 0.4."
    )
    correlation_horizon: Time | None = Field(
        None,
        description="The factors are the principal components of the forwards up to this time, and later forwards are "
        "added one at a time, so a longer `horizon` changes no earlier forward. By default it is the `horizon`.",
    )


class OtherModel(_ModelTerms, CurrencyRates):
    """The model of a further currency, and the exchange rate that joins it to the rest."""

    fx: Fx = Field(description="Its exchange rate.")


class ModelDocument(_ModelTerms, RatesSnapshot):
    """A self-contained model. Forward i runs from T[i] to T[i+1], with T[0] the spot date."""

    other_currencies: list[OtherModel] | None = Field(
        None, max_length=MAX_CURRENCIES - 1, description="Prices and collateral stay in the model's own currency."
    )
    currency_correlations: CurrencyCorrelations = None

    @model_validator(mode="after")
    def _correlates_its_currencies(self) -> Self:
        check_correlations_are_used(self.other_currencies, self.currency_correlations)
        return self

    def each_alone(self) -> "list[ModelDocument]":
        """Each of its currencies as a model with no others, its own first."""
        shared = OtherModel.model_fields.keys() - {"fx"}
        return [
            ModelDocument.model_construct(
                valuation_date=self.valuation_date, **{name: getattr(each, name) for name in shared}
            )
            for each in (self, *(self.other_currencies or ()))
        ]

    def canonical_json(self) -> bytes:
        """The document as the bytes that are stored and hashed.

        Absent fields are left out, so that a later optional field changes no id.
        """
        return json.dumps(
            self.model_dump(mode="json", exclude_none=True), sort_keys=True, separators=(",", ":")
        ).encode()

    def content_id(self) -> str:
        """The model's id: the SHA-256 of its canonical JSON."""
        return hashlib.sha256(self.canonical_json()).hexdigest()
