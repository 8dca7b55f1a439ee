"""The request and response of `/calibrate`."""

from typing import Literal

from pydantic import Field

from schemas.base import MAX_FORWARDS, Notice, Schema, Time
from schemas.market import Market, VolType
from schemas.model import Dynamics, ModelDocument


class CalibrationSettings(Schema):
    """The shape of the model to fit."""

    factors: int | None = Field(None, ge=1, le=MAX_FORWARDS, description="3 by default.")
    horizon: Time | None = Field(None, description="By default the latest time that a quote or deal needs.")
    dynamics: Dynamics | None = Field(None, description="By default what suits the quotes' vol_type.")
    volatility: Literal["constant", "time_homogeneous"] | None = Field(None, description="By default constant.")
    correlation_method: Literal["pca"] = Field("pca", description="How the correlation is reduced to the factors.")


class CalibrateRequest(Schema):
    """A market, and how to fit it."""

    market: Market = Field(description="The snapshot.")
    settings: CalibrationSettings | None = Field(None, description="All optional.")


class CapletFit(Schema):
    """One quote against the model, in the quote's own vol units."""

    start: float = Field(description="In years.")
    strike: float = Field(description="The forward, for a quote at the money.")
    vol_type: VolType = Field(description="The quote's.")
    market: float = Field(description="The quoted vol.")
    model: float = Field(description="The calibrated model's vol.")
    error: float = Field(description="model - market")


class CapletsFit(Schema):
    """The caplets against the model, unweighted."""

    rms_error: float = Field(description="The root mean square error.")
    max_error: float = Field(description="The largest absolute error.")
    quotes: list[CapletFit] = Field(description="In request order.")


class CorrelationFit(Schema):
    """The model's correlation against the given one, today, over the forwards that have not reset."""

    frobenius_error: float = Field(description="The norm of the difference.")
    max_error: float = Field(description="Its largest absolute entry.")


class Fit(Schema):
    """How well the model gives back its market."""

    converged: bool = Field(description="Whether the search ended at a best fit.")
    caplets: CapletsFit | None = Field(None, description="If any were quoted.")
    correlation: CorrelationFit = Field(description="The cost of having few factors.")


class CalibrateResponse(Schema):
    """A model, and an account of its fit."""

    model_id: str = Field(description="The SHA-256 hash of the model's content.")
    model: ModelDocument = Field(description="What `/price` takes, unchanged, on any replica.")
    fit: Fit = Field(description="How well it fits.")
    warnings: list[Notice] = Field(description="Reasons to look twice at the model.")
