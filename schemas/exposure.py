"""The request and response of `/exposure`."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.base import Length, Notice, Number, Rate, Schema, Tenor, Time, nearest_name, refusal, tenor_years
from schemas.calibration import Fit
from schemas.deals import Deal
from schemas.paths import ScheduledRequest
from schemas.pricing import MAX_DEALS, Run
from schemas.risk import Greeks

MAX_QUANTILES = 20
MAX_CREDIT_POINTS = 200
MAX_NETTING_SETS = 1000
_MAX_AMOUNT = 1e18

Intensity = Annotated[Rate, Field(ge=0)]
Threshold = Annotated[Number, Field(ge=0, le=_MAX_AMOUNT)]
CreditTimes = Annotated[
    list[Time], Field(min_length=1, max_length=MAX_CREDIT_POINTS, description="Increasing, from the valuation date.")
]


class Collateral(Schema):
    """A margin agreement in cash. Amounts are in the units of the notionals."""

    posted_by: Literal["both", "counterparty", "us"] = Field("both", description="Who must post collateral.")
    threshold: Threshold = Field(0.0, description="A side posts the part of its debt that exceeds this.")
    counterparty_threshold: Threshold | None = Field(None, description="The other side's, in place of `threshold`.")
    own_threshold: Threshold | None = Field(None, description="Ours, in place of `threshold`.")
    minimum_transfer: Number = Field(0.0, ge=0, le=_MAX_AMOUNT, description="A smaller margin call is not made.")
    margin_period: Length = Field(
        0.0, description='The margin period of risk, such as "2W": how long before a default the last call was met.'
    )
    independent_amount: Number = Field(
        0.0, ge=-_MAX_AMOUNT, le=_MAX_AMOUNT, description="Held by us throughout; negative if we post it."
    )

    @field_validator("margin_period")
    @classmethod
    def _at_most_a_year(cls, period: float | str) -> float | str:
        if ((tenor_years(period) or 0.0) if isinstance(period, str) else period) > 1:
            raise refusal((), f'{period} is over a year. A number is in years: write ten days as "10D"', period)
        return period

    @model_validator(mode="after")
    def _every_threshold_is_used(self) -> Self:
        for name, other_side in (("counterparty_threshold", "us"), ("own_threshold", "counterparty")):
            if getattr(self, name) is not None and self.posted_by == other_side:
                msg = f"With posted_by '{other_side}' this side never posts, so it has no threshold. Remove one of them"
                raise refusal((name,), msg, getattr(self, name))
        own_thresholds = (self.counterparty_threshold is not None) + (self.own_threshold is not None)
        if self.threshold and own_thresholds == (2 if self.posted_by == "both" else 1):
            msg = "Each side that posts has a threshold of its own, so this one would not be used. Remove it"
            raise refusal(("threshold",), msg, self.threshold)
        return self


class HazardRates(Schema):
    """A piecewise constant hazard rate."""

    times: CreditTimes
    rates: list[Intensity] = Field(
        max_length=MAX_CREDIT_POINTS, description="Each holds up to its time, and the last one holds on."
    )


class CdsSpreads(Schema):
    """Par spreads of credit default swaps, from which hazard rates are bootstrapped."""

    times: CreditTimes
    spreads: list[Intensity] = Field(max_length=MAX_CREDIT_POINTS, description="One for each maturity, as a decimal.")


class Credit(Schema):
    """A party's risk of default: its recovery, and one of `hazard_rate`, `hazard_rates` and `cds_spreads`."""

    recovery: Number = Field(ge=0, le=1, description="The share of a claim that is recovered, such as 0.4.")
    hazard_rate: Intensity | None = Field(None, description="A constant intensity of default, a year.")
    hazard_rates: HazardRates | None = Field(None, description="A curve of them.")
    cds_spreads: CdsSpreads | None = Field(None, description="A curve of spreads.")

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        given = [name for name in ("hazard_rate", "hazard_rates", "cds_spreads") if getattr(self, name) is not None]
        if len(given) != 1:
            shown = " and ".join(given) or "none"
            raise refusal((), f"Give exactly one of hazard_rate, hazard_rates and cds_spreads; this has {shown}")
        if self.cds_spreads and self.recovery == 1:
            raise refusal(("recovery",), "With full recovery no hazard rate explains a spread. Use less than 1", 1)
        return self


class FundingSpreads(Schema):
    """What our own money costs and earns, as continuous spreads over the discount curve."""

    borrowing_spread: Rate = Field(description="What we pay to fund a positive exposure.")
    lending_spread: Rate = Field(description="What we earn on the cash that a negative exposure leaves with us.")


class NettingSet(Schema):
    """The terms of the deals that name it in their `netting_set`, and that net against each other in a default."""

    id: str = Field(min_length=1, max_length=256, description="The name by which its deals refer to it.")
    collateral: Collateral | None = Field(None, description="Its margin agreement; by default the request's.")
    counterparty: Credit | None = Field(None, description="The other side's credit; by default the request's.")


class ExposureRequest(ScheduledRequest):
    """The deals of one or more netting sets, and one of `market`, `model` and `model_id` to simulate them in."""

    deals: list[Deal] = Field(
        min_length=1, max_length=MAX_DEALS, description="Those with the same `netting_set`, or with none, are netted."
    )
    netting_sets: list[NettingSet] | None = Field(
        None,
        min_length=1,
        max_length=MAX_NETTING_SETS,
        description="The terms of each set. By default the sets that the deals name, all on the request's terms.",
    )
    every: Tenor | None = Field(
        None, description="In place of `dates`: the interval between the profile's rows, 3M by default."
    )
    quantiles: list[Annotated[Number, Field(gt=0, lt=1)]] = Field(
        [0.95], max_length=MAX_QUANTILES, description="The confidence levels of the PFE, as decimals."
    )
    collateral: Collateral | None = Field(None, description="Without this, no collateral is held.")
    counterparty: Credit | None = Field(None, description="The other side's credit, for the CVA.")
    own: Credit | None = Field(None, description="Our credit, for the DVA.")
    funding: FundingSpreads | None = Field(None, description="Our spreads, for the FVA.")
    greeks: list[Literal["delta", "vega", "recalibrated_delta"]] = Field([], max_length=8, description="Of the CVA.")
    smoothing: float = Field(
        8e-4, ge=1e-6, le=0.02, description="For the Greeks only, a jump is a ramp this far in rate each side of it."
    )

    @model_validator(mode="after")
    def _greeks_are_the_cvas(self) -> Self:
        if self.greeks and not any(terms.counterparty for terms in (self, *(self.netting_sets or ()))):
            raise refusal(("greeks",), "These are the CVA's Greeks, so they need `counterparty`. Add it", self.greeks)
        if "recalibrated_delta" in self.greeks and self.market is None:
            msg = "A recalibrated_delta holds a market's vol quotes. Give the `market`, or ask for delta"
            raise refusal(("greeks", self.greeks.index("recalibrated_delta")), msg)
        if not self.greeks and self.smoothing != ExposureRequest.model_fields["smoothing"].default:
            msg = "This is about Greeks, and none are asked for. Add `greeks`, or remove it"
            raise refusal(("smoothing",), msg, self.smoothing)
        return self

    @model_validator(mode="after")
    def _every_deal_is_in_one_set(self) -> Self:
        listed: dict[str, None] = {}
        for j, netting_set in enumerate(self.netting_sets or ()):
            if netting_set.id in listed:
                raise refusal(("netting_sets", j, "id"), "An earlier set has this id. Rename one", netting_set.id)
            listed[netting_set.id] = None
        named = {deal.netting_set for deal in self.deals} - {None}
        if len(named) > MAX_NETTING_SETS:
            msg = f"These deals name {len(named):,} netting sets. Send at most {MAX_NETTING_SETS:,} in one request"
            raise refusal(("deals",), msg, kind="too_large")
        for k, deal in enumerate(self.deals if listed or named else ()):
            loc = ("deals", k, "netting_set")
            if deal.netting_set is None:
                raise refusal(loc, "The request has netting sets, so every deal must name its own", kind="missing")
            if listed and deal.netting_set not in listed:
                near = nearest_name(deal.netting_set, listed)
                cure = f"Did you mean '{near}'?" if near else "Add it there, or correct this"
                raise refusal(loc, f"'{deal.netting_set}' is not an id in `netting_sets`. {cure}", deal.netting_set)
        return self


class Amount(Schema):
    """An estimated sum of money."""

    value: float = Field(description="In the units of the notionals.")
    std_error: float = Field(description="The Monte Carlo standard error.")


class PotentialExposure(Amount):
    """A potential future exposure: a quantile of max(V, 0) in the spot measure, not discounted."""

    quantile: float = Field(description="The confidence level.")


class ExposureAtDate(Schema):
    """The exposure on one date. V is the value then of the later payments, less the collateral held."""

    time: float = Field(description="In years.")
    date: str | None = Field(None, description="With a valuation date.")
    discounted_epe: Amount = Field(description="Expected positive exposure: today's price of max(V, 0) paid then.")
    discounted_ene: Amount = Field(description="Expected negative exposure: today's price of max(-V, 0) paid then.")
    pfe: list[PotentialExposure] = Field(description="In the order of `quantiles`.")


class DealExposure(Schema):
    """One deal's part in its netting set."""

    id: str | None = Field(None, description="The deal's id, if it had one.")
    netting_set: str | None = Field(None, description="The id of its set, if it named one.")
    method: Literal["exact", "regression"] = Field(description="How it was valued on the paths.")
    cva_share: Amount | None = Field(None, description="The shares add up to their set's CVA. A hedge's is negative.")


class ExposureFigures(Schema):
    """An exposure through time, and the valuation adjustments that follow from it."""

    profile: list[ExposureAtDate] = Field(description="One entry for each date.")
    cva: Amount | None = Field(None, description="With `counterparty`: the expected loss from its default.")
    dva: Amount | None = Field(None, description="With `own`: the other side's expected loss from our default.")
    fva: Amount | None = Field(None, description="With `funding`: the funding cost less the funding benefit.")
    funding_cost: Amount | None = Field(None, description="What borrowing against the positive exposure costs.")
    funding_benefit: Amount | None = Field(None, description="What lending against the negative exposure earns.")
    effective_epe: Amount | None = Field(
        None, description="Basel's: the mean over the first year of the highest expected exposure so far."
    )


class NettingSetExposure(ExposureFigures):
    """The figures of one of several netting sets."""

    id: str = Field(description="The set's id.")


class ExposureResponse(ExposureFigures):
    """The figures of the request's one netting set, or the sums of those of its `netting_sets`."""

    netting_sets: list[NettingSetExposure] | None = Field(None, description="If the deals name their sets, each one's.")
    greeks: Greeks | None = Field(None, description="On request, those of the CVA.")
    deals: list[DealExposure] = Field(description="In the request's order.")
    run: Run = Field(description="The back end, the paths and the time taken.")
    fit: Fit | None = Field(None, description="With a `market`, a summary of its calibration.")
    warnings: list[Notice] = Field(description="Reasons to look twice at the answer.")
