"""The request and response of `/calibrate`."""

from typing import Annotated, Literal, Self

from pydantic import Field

from schemas.base import MAX_FORWARDS, Notice, Schema, Time
from schemas.deals import Approximation
from schemas.fx import MAX_CURRENCIES
from schemas.index import Currency
from schemas.market import Market
from schemas.model import Dynamics, ModelDocument
from schemas.quotes import VolType

MIN_SMOOTHNESS = 1e-3
MAX_SMOOTHNESS = 1e3


class PowerError(Schema):
    """The weighted sum of |model - market| to a power."""

    type: Literal["power"] = Field(description="The sense of error.")
    exponent: float = Field(2.0, ge=0.1, le=20, description="Below 2 forgives outliers; above, evens the errors out.")


class BidAskError(Schema):
    """The weighted squared distance outside each quote's spread."""

    type: Literal["bid_ask"] = Field(description="The sense of error.")


FitError = Annotated[PowerError | BidAskError, Field(discriminator="type")]


class CurrencySettings(Schema):
    """The shape of one currency's model, and how to fit it."""

    factors: int | None = Field(None, ge=1, le=MAX_FORWARDS, description="3 by default.")
    horizon: Time | None = Field(None, description="By default the latest time that a quote or deal needs.")
    dynamics: Dynamics | None = Field(None, description="By default what suits the quotes' vol_type.")
    fit_shift: bool = Field(False, description="Fit the shift of displaced dynamics, or the alpha of mixed ones.")
    volatility: Literal["constant", "time_homogeneous", "abcd", "piecewise"] | None = Field(
        None, description="By default piecewise if there are swaptions, and otherwise constant."
    )
    smoothness: float = Field(
        1.0, ge=MIN_SMOOTHNESS, le=MAX_SMOOTHNESS, description="Multiplies the penalty on a rough volatility."
    )
    correlation_method: Literal["pca", "spherical", "fit"] | None = Field(
        None, description="By default fit if there are swap_correlations, and otherwise pca."
    )
    approximation: Approximation = Field("hull_white", description="The formula for the swaption quotes.")
    error: FitError = Field(
        default_factory=lambda: PowerError(type="power"), description="What the fit minimises; by default squares."
    )


class CalibrationSettings(CurrencySettings):
    """The shape of the model, and how to fit it."""

    warm_start: str | None = Field(None, max_length=256, description="The model_id of an earlier model to start from.")
    by_currency: dict[Currency, CurrencySettings] | None = Field(
        None, max_length=MAX_CURRENCIES, description="For some of `other_currencies`: settings in place of all these."
    )


class CalibrateRequest(Schema):
    """A market, and how to fit it."""

    market: Market = Field(description="The snapshot.")
    settings: CalibrationSettings | None = Field(None, description="All optional.")


class QuoteFit(Schema):
    """One quote against the model, in the quote's own units. Times are in years."""

    type: str | None = Field(None, description="Of a curve quote, whose `market` and `model` are rates.")
    start: float | None = Field(None, description="Of a caplet.")
    maturity: float | None = Field(None, description="Of a cap or a curve quote.")
    expiry: float | None = Field(None, description="Of a swaption or a swap correlation.")
    tenor: float | None = Field(None, description="Of a swaption.")
    tenors: list[float] | None = Field(None, description="Of a swap correlation.")
    strike: float | None = Field(None, description="As a number, for a quote at the money too.")
    vol_type: VolType | None = Field(None, description="The quote's.")
    market: float = Field(description="The quote.")
    model: float = Field(description="The calibrated model's value.")
    error: float = Field(description="model - market")
    std_error: float | None = Field(None, description="Of `model`, where simulation has corrected the formula.")
    fitted: bool | None = Field(None, description="False for a quote in a cube's wings that the fit leaves out.")
    weight: float | None = Field(None, description="How much the quote counted, if the fit chose its weight.")


class QuotesFit(Schema):
    """One kind of quote against the model."""

    rms_error: float = Field(description="The root mean square error, unweighted.")
    weighted_rms_error: float | None = Field(
        None, description="The same by the quotes' weights, if the fit chose them."
    )
    max_error: float = Field(description="The largest absolute error.")
    quotes: list[QuoteFit] | None = Field(None, description="In request order. `/price` leaves them out.", repr=False)


class CorrelationFit(Schema):
    """The model's correlation against the given one, today, over the forwards that have not reset."""

    frobenius_error: float = Field(description="The norm of the difference.")
    max_error: float = Field(description="Its largest absolute entry.")


class CurrencyFit(Schema):
    """How well one currency's model gives back its market."""

    converged: bool = Field(
        description="Whether the search ended at a best fit, with no quote far from the model but a smile's wings."
    )
    iterations: int = Field(description="The search's steps; 0 where the fit is exact and needs none.")
    curve: QuotesFit | None = Field(None, description="If it was given as quotes.")
    discount_curve: QuotesFit | None = Field(None, description="If it was given as quotes.")
    caplets: QuotesFit | None = Field(None, description="If any were quoted.")
    caps: QuotesFit | None = Field(None, description="If any were quoted.")
    swaptions: QuotesFit | None = Field(None, description="If any were quoted.")
    swap_correlations: QuotesFit | None = Field(None, description="If any were given.")
    correlation: CorrelationFit = Field(description="The cost of having few factors, or the move that `fit` made.")

    def summary(self) -> Self:
        """The same fit without its rows, as `/price` reports it."""
        brief = {name: part.model_copy(update={"quotes": None}) for name, part in self if isinstance(part, QuotesFit)}
        return self.model_copy(update=brief)


class Fit(CurrencyFit):
    """How well the model gives back its market. It has `converged` only if every currency's fit has."""

    other_currencies: dict[str, CurrencyFit] | None = Field(None, description="Each one's own fit, by its code.")

    def summary(self) -> Self:
        """The same fit without its rows in any currency."""
        others = self.other_currencies and {code: fit.summary() for code, fit in self.other_currencies.items()}
        return super().summary().model_copy(update={"other_currencies": others})


class CalibrateResponse(Schema):
    """A model, and an account of its fit."""

    model_id: str = Field(description="The SHA-256 hash of the model's content.")
    model: ModelDocument = Field(description="What `/price` takes, unchanged, on any replica.", repr=False)
    fit: Fit = Field(description="How well it fits.")
    version: str | None = Field(None, description="The release of lmm-pricer that gave the answer.")
    warnings: list[Notice] = Field(description="Reasons to look twice at the model.")
