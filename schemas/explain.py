"""The request and response of `/explain`."""

from typing import Self

from pydantic import Field, model_validator

from schemas.base import Notice, Schema, Time, refusal
from schemas.calibration import CalibrationSettings, Fit
from schemas.deals import Deal
from schemas.market import Market
from schemas.pricing import DEFAULT_SMOOTHING, MAX_DEALS, PricingMethod, Run, Simulation, Smoothing
from schemas.risk import Sensitivity


class ExplainRequest(Schema):
    """Deals, the market in which they were last priced, and either a later market or a horizon."""

    deals: list[Deal] = Field(
        min_length=1, max_length=MAX_DEALS, description='Tenors and strikes such as "atm" are fixed on the first day.'
    )
    market: Market = Field(description="The first day's.")
    later_market: Market | None = Field(None, description="Of the same day or a later one, with any new fixings.")
    horizon: Time | None = Field(
        None, description="In place of `later_market`: a date or a tenor, at which the market is taken as unchanged."
    )
    settings: CalibrationSettings | None = Field(None, description="How to calibrate to each market.")
    simulation: Simulation = Field(Simulation(), description="Monte Carlo settings, for each of the valuations.")
    method: PricingMethod = "auto"
    smoothing: Smoothing = DEFAULT_SMOOTHING

    @model_validator(mode="after")
    def _has_one_later_day(self) -> Self:
        if self.later_market is None and self.horizon is None:
            msg = "Give the `later_market`, or a `horizon` for carry and roll-down"
            raise refusal(("later_market",), msg, kind="missing")
        if self.later_market is not None and self.horizon is not None:
            raise refusal(("horizon",), "This and `later_market` both set the later day. Keep one", self.horizon)
        first = self.market.valuation_date
        if self.later_market is None:
            if first is None:
                raise refusal(("horizon",), "A horizon needs the market's valuation_date. Give one", self.horizon)
            if "smoothing" in self.model_fields_set:
                raise refusal(("smoothing",), "A horizon needs no Greeks. Remove this", self.smoothing)
            return self
        later = self.later_market.valuation_date
        loc = ("later_market", "valuation_date")
        if (first is None) != (later is None):
            raise refusal(loc, "Only one of the two markets has a valuation_date. Give both one, or neither", later)
        if first and later and later < first:
            raise refusal(loc, f"This is before the first market's {first}. Swap the two markets", later)
        return self


class Steps(Schema):
    """Full revaluations, one after another, which add up to the profit and loss."""

    time: Sensitivity = Field(description="The later date and its fixings, with the first day's quotes.")
    curves: Sensitivity = Field(description="Then the later curves, with the first day's vol quotes.")
    fx: Sensitivity | None = Field(None, description="With several currencies: then the later spot rates.")
    volatility: Sensitivity = Field(description="Then the later vol quotes and correlations.")


class Predicted(Schema):
    """What the first day's Greeks give for the time that has passed and the moves in the quotes."""

    theta: Sensitivity = Field(description="For the days in between, with the roll down an unchanged curve.")
    delta: Sensitivity = Field(description="For the curve quotes' moves, with the vol quotes held.")
    fx_delta: Sensitivity | None = Field(None, description="With several currencies: for the spot rates' moves.")
    gamma: Sensitivity = Field(description="Half the parallel gamma, times the square of the deal's mean rate move.")
    vega: Sensitivity = Field(description="For the vol quotes' moves.")


class Explanation(Schema):
    """The change in value of one deal, or of them all."""

    id: str | None = Field(None, description="The deal's id, if it had one.")
    before: Sensitivity = Field(description="The price on the first day.")
    after: Sensitivity = Field(description="The price on the later day.")
    paid: Sensitivity = Field(description="Payments in between, and the value of an option that expired then.")
    pnl: Sensitivity = Field(description="after + paid - before")
    steps: Steps = Field(description="By revaluation.")
    carry: Sensitivity = Field(description="The part of `steps.time` that is interest, paid or accrued.")
    roll_down: Sensitivity = Field(description="The rest of `steps.time`, which includes an option's time decay.")
    predicted: Predicted | None = Field(None, description="By the Greeks, if the markets quote the same instruments.")
    unexplained: Sensitivity | None = Field(None, description="`pnl` less the sum of `predicted`.")


class ExplainResponse(Schema):
    """Profit and loss, and where it came from."""

    results: list[Explanation] = Field(description="In the deals' order.")
    total: Explanation = Field(description="Of all the deals. Its errors allow for their correlation.")
    currency: str | None = Field(None, description="That of the index, if it has one.")
    valuation_date: str | None = Field(None, description="The first day.")
    later_date: str | None = Field(None, description="The later market's day, or the horizon.")
    run: Run = Field(description="The back end, the paths of each valuation, the time taken and the first day's model.")
    later_model_id: str | None = Field(None, description="The SHA-256 hash of the later day's model.")
    fit: Fit | None = Field(None, description="With vol quotes, a summary of the first day's calibration.")
    later_fit: Fit | None = Field(None, description="The same for the later day.")
    warnings: list[Notice] = Field(description="Reasons to look twice at the answer.")
