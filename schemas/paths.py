"""The request and response of `/paths`."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.base import Notice, Schema, Tenor, Time, refusal
from schemas.calibration import Fit
from schemas.pricing import ModelRequest, Run, Simulation

MAX_DATES = 2000
MAX_TENORS = 60
DEFAULT_PATHS = 1024

TableFormat = Literal["csv", "parquet"]
MEDIA_TYPES: dict[TableFormat, str] = {"csv": "text/csv", "parquet": "application/vnd.apache.parquet"}

Dates = Annotated[list[Time], Field(min_length=1, max_length=MAX_DATES)]
Tenors = Annotated[list[Tenor], Field(max_length=MAX_TENORS)]
PathTable = list[list[float]]


class ScheduledRequest(ModelRequest):
    """A request that reads the simulated paths on a list of dates, or at a regular interval."""

    dates: Dates | None = Field(None, description="Increasing times, counted from the valuation date.")
    every: Tenor | None = Field(None, description="In place of `dates`, the interval between them.")

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if self.dates and self.every:
            raise refusal(("every",), "This and `dates` both set the dates. Remove one of them", self.every)
        return self


class ReportedSwaptions(Schema):
    """At-the-money swaptions, one for each expiry and tenor."""

    expiries: list[Time] = Field(min_length=1, max_length=MAX_TENORS, description="Counted from the valuation date.")
    tenors: Tenors = Field(min_length=1, description="The lengths of the swaps.")


class PathsRequest(ScheduledRequest):
    """What to read off each simulated path, and one of `market`, `model` and `model_id` to simulate."""

    every: Tenor | None = Field(
        None, description="In place of `dates`: an interval, 1Y by default, for as long as every tenor fits the model."
    )
    bonds: Tenors = Field([], description="The tenors of zero bonds, whose prices are given.")
    zero_rates: Tenors = Field([], description="The tenors of continuously compounded zero rates.")
    swap_rates: Tenors = Field([], description="The tenors of par swap rates, on the index's conventions.")
    swaptions: ReportedSwaptions | None = Field(
        None, description="For `swaption_vols`. By default a few of the dates, into the tenors of `swap_rates`."
    )
    match_curve: bool = Field(
        False, description="Rescale the paths, so that the mean of each deflated bond is today's discount factor."
    )
    martingale_tolerance: float = Field(
        0.05, gt=0, le=1, description="The largest miss that passes the martingale test, as a share of the price."
    )
    include_paths: bool = Field(True, description="Set this to false for the two reports alone.")
    simulation: Simulation = Field(
        Simulation(paths=DEFAULT_PATHS), description="Monte Carlo settings. Here `paths` is 1,024 by default."
    )

    @field_validator("bonds", "zero_rates", "swap_rates")
    @classmethod
    def _no_repeats(cls, tenors: list[str]) -> list[str]:
        for k, tenor in enumerate(tenors):
            if tenor in tenors[:k]:
                raise refusal((k,), f"{tenor} is in this list twice. Remove one", tenor)
        return tenors

    @field_validator("simulation")
    @classmethod
    def _every_path_is_given(cls, simulation: Simulation) -> Simulation:
        if simulation.target_std_error is not None:
            msg = "Paths have no price for this to be the error of. Remove it, and set `paths`"
            raise refusal(("target_std_error",), msg, simulation.target_std_error)
        if "paths" in simulation.model_fields_set:
            return simulation
        return simulation.model_copy(update={"paths": DEFAULT_PATHS})


class MartingaleRow(Schema):
    """One zero bond's price today, from the curve and from the paths."""

    time: float = Field(description="The date at which the bond is read on each path, in years.")
    tenor: str | None = Field(None, description="The bond's tenor at that date. Absent for the deflator itself.")
    currency: str | None = Field(None, description="Only for a bond of another currency, which is valued in the base.")
    market: float = Field(description="Today's price of the bond: in the base currency, its discount factor.")
    simulated: float = Field(description="The mean of the deflator times the bond, on the paths as returned.")
    std_error: float = Field(description="The Monte Carlo standard error of that mean.")
    unmatched: float | None = Field(None, description="With `match_curve`: the mean before the paths were rescaled.")


class MartingaleTest(Schema):
    """Whether the paths give back today's curve."""

    passed: bool = Field(description="Whether every miss is both what noise explains and within the tolerance.")
    worst_errors: float = Field(description="The largest miss, in standard errors.")
    worst_miss: float | None = Field(None, description="The largest miss, as a share of its bond's price.")
    biased: bool | None = Field(
        None, description="Whether some miss, before any rescaling, is more than noise explains."
    )
    rows: list[MartingaleRow] = Field(description="For each date, the deflator and then each bond.")


class SwaptionVol(Schema):
    """The normal volatility of one at-the-money swaption, from the paths and from the model."""

    expiry: float = Field(description="In years.")
    tenor: str = Field(description="The length of the swap.")
    currency: str | None = Field(None, description="Only for a swaption of another currency.")
    strike: float = Field(description="Today's forward swap rate.")
    simulated: float = Field(description="Implied by the swaption's price on these very paths.")
    std_error: float = Field(description="The Monte Carlo standard error of that volatility.")
    model: float = Field(description="Implied by the model's swaption formula.")


class CurrencyPaths(Schema):
    """Another currency on the same paths. Each table is [path][date], and the bonds are priced in that currency."""

    exchange_rate: PathTable = Field(description="The price in the base of one unit, for delivery on the date.")
    bonds: dict[str, PathTable] = Field(description="By tenor, on its discount curve for collateral in the base.")
    zero_rates: dict[str, PathTable] = Field(description="By tenor, continuously compounded.")
    swap_rates: dict[str, PathTable] = Field(description="By tenor, on its own index.")


class PathsResponse(Schema):
    """Simulated curves, with the evidence that they are consistent with the market. Each table is [path][date]."""

    times: list[float] = Field(description="The dates, in years.")
    dates: list[str] | None = Field(None, description="With a valuation date.")
    deflator: PathTable | None = Field(None, description="The mean of this times a payment on the date is its price.")
    bonds: dict[str, PathTable] | None = Field(None, description="By tenor, the price on the date of 1 paid then.")
    zero_rates: dict[str, PathTable] | None = Field(None, description="By tenor, continuously compounded.")
    swap_rates: dict[str, PathTable] | None = Field(None, description="By tenor.")
    other_currencies: dict[str, CurrencyPaths] | None = Field(None, description="By code, if the model has any.")
    martingale_test: MartingaleTest = Field(description="The paths against today's curve.")
    swaption_vols: list[SwaptionVol] = Field(description="The paths against the model's volatilities.")
    run: Run = Field(description="The back end, the paths and the time taken.")
    fit: Fit | None = Field(None, description="With a `market`, a summary of its calibration.")
    warnings: list[Notice] = Field(description="Reasons to look twice at the answer.")
