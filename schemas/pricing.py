"""The request and response of `/price`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator
from pydantic_core import PydanticCustomError

from schemas.base import Notice, Schema, Time, refusal
from schemas.calibration import CalibrationSettings, Fit
from schemas.deals import Deal
from schemas.history import History
from schemas.market import Market
from schemas.model import ModelDocument
from schemas.risk import GreekName, Greeks, Level, NamedLadder, Scenario, ScenarioResult, ValueAtRisk

MAX_PATHS = 1 << 27
MAX_DEALS = 20_000
DEFAULT_SMOOTHING = 8e-4
MAX_SCENARIOS = 10_000

BackendName = Literal["auto", "cuda", "native", "numpy"]
PricingMethod = Annotated[
    Literal["auto", "analytic", "approximation", "monte_carlo"],
    Field(description="Where there is no exact formula, `auto` simulates and `approximation` approximates."),
]
Smoothing = Annotated[
    float,
    Field(ge=1e-6, le=0.02, description="For the Greeks only, a jump in a payoff is a ramp this far each side of it."),
]
ListedLegName = Literal["fixed", "floating", "coupon", "principal", "payment", "fee"]


class ForwardMeasure(Schema):
    """The measure of one zero bond."""

    forward: Time = Field(
        description="The bond's maturity, rounded up to the grid. After it, the bond rolls into the spot account."
    )


class Simulation(Schema):
    """The Monte Carlo settings, which apply to the deals that are simulated."""

    paths: int = Field(
        65536, ge=2, le=MAX_PATHS, description="With a target error, the ceiling. Sobol likes powers of 2."
    )
    seed: int = Field(0, ge=0, lt=1 << 64, description="The same seed gives the same answer on any number of threads.")
    target_std_error: float | None = Field(
        None, gt=0, description="Stop once the total's standard error is this small, in the units of the price."
    )
    generator: Literal["sobol", "pseudo"] = Field(
        "sobol", description="Randomised Sobol points, or pseudo-random ones."
    )
    scheme: Literal["predictor_corrector", "euler"] = Field(
        "predictor_corrector", description="Whether a step averages its drift over both ends, or takes it at the start."
    )
    steps_per_period: int | None = Field(
        None, ge=1, le=4096, description="Time steps in each index period. By default chosen from the volatility."
    )
    measure: Literal["spot", "terminal"] | ForwardMeasure = Field(
        "spot", description="The numeraire: the rolled deposit, the bond at the model's horizon, or any other bond."
    )
    control_variates: bool = Field(True, description="Reduce the error with related payoffs of known value.")
    precision: Literal["float64", "float32"] = Field("float64", description="Of the paths. Sums are always float64.")
    training_paths: int | None = Field(
        None,
        ge=32,
        le=1 << 20,
        description="For exercise rules. By default an eighth of `paths`, from 4,096 to 32,768.",
    )
    dual_paths: int = Field(1024, ge=64, le=8192, description="The outer paths of a dual bound.")
    dual_inner_paths: int = Field(128, ge=16, le=8192, description="Its inner paths, from each outer one at each date.")
    backend: BackendName = Field("auto", description="A named back end that is missing is an error, never a switch.")

    @field_validator("measure", mode="before")
    @classmethod
    def _one_measure_error(cls, value: Any) -> Any:
        """Picks the union's branch here, so that a mistake gets one error and not one a branch."""
        if isinstance(value, dict):
            return ForwardMeasure.model_validate(value)
        if isinstance(value, ForwardMeasure) or value in ("spot", "terminal"):
            return value
        raise PydanticCustomError("measure", 'The measure is "spot", "terminal", or an object like {"forward": "5Y"}')


class ModelRequest(Schema):
    """What every request that computes in a model gives: one of `market`, `model` and `model_id`."""

    market: Market | None = Field(None, description="A market to calibrate to first.")
    settings: CalibrationSettings | None = Field(None, description="How to calibrate to `market`.")
    model: ModelDocument | None = Field(None, description="A model from `/calibrate`, or written by hand.")
    model_id: str | None = Field(None, max_length=256, description="The id of a model that `/calibrate` has stored.")
    simulation: Simulation = Field(Simulation(), description="Monte Carlo settings.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in ("market", "model", "model_id") if getattr(self, name) is not None]
        if len(given) != 1:
            raise PydanticCustomError(
                "model_source",
                "Give exactly one of market, model and model_id; this request has {given}",
                {"given": " and ".join(given) or "none"},
            )
        if self.settings is not None and self.market is None:
            raise PydanticCustomError(
                "settings_unused", "settings say how to calibrate, so they go with a market. Remove them, or give one"
            )
        return self


class PriceRequest(ModelRequest):
    """Deals, and one of `market`, `model` and `model_id` to price them in."""

    deals: list[Deal] = Field(min_length=1, max_length=MAX_DEALS, description="Simulated ones share one set of paths.")
    method: PricingMethod = "auto"
    greeks: list[GreekName] = Field([], max_length=8, description="Which to add to each result and to the total.")
    greeks_for: Literal["deals", "total"] = Field("deals", description="The total's alone cost one pass back.")
    smoothing: Smoothing = DEFAULT_SMOOTHING
    scenarios: list[Scenario] = Field([], max_length=MAX_SCENARIOS, description="Moved markets to price in too.")
    history: History | None = Field(None, description="In place of `scenarios`: past levels, whose changes make them.")
    ladders: list[NamedLadder] = Field(
        [], max_length=10, description="Standard ladders of scenarios, whose results follow those of `scenarios`."
    )
    scenarios_for: Literal["deals", "total"] = Field(
        "deals", description="Whether each scenario lists every deal's profit and loss, or the total's alone."
    )
    value_at_risk: list[Level] = Field(
        [], max_length=10, description="Levels, such as 0.99, at which to measure the losses in `scenarios`."
    )
    sample_days: bool = Field(
        True, description="Let a range accrual on a swap rate observe a sample of its days. False observes every day."
    )
    cash_flows: bool = Field(False, description="List each deal's payments to come.")
    hedge: bool = Field(False, description="With a `market`: list the trades in its instruments that hedge the book.")

    @model_validator(mode="after")
    def _scenarios_have_one_source(self) -> Self:
        if self.history and self.scenarios:
            raise refusal(("history",), "This and `scenarios` both give the scenarios. Keep one")
        return self

    @model_validator(mode="after")
    def _a_hedge_needs_quotes(self) -> Self:
        if self.hedge and self.market is None:
            raise refusal(("hedge",), "A hedge is made of quoted instruments. Give the `market` in place of the model")
        return self

    @model_validator(mode="after")
    def _greek_settings_need_greeks(self) -> Self:
        for name in ("greeks_for", "smoothing"):
            is_used = self.greeks or (self.hedge and name == "smoothing")
            if not is_used and getattr(self, name) != PriceRequest.model_fields[name].default:
                raise refusal(
                    (name,),
                    "This is about Greeks, and none are asked for. Add `greeks`, or remove it",
                    getattr(self, name),
                )
        return self


class Estimate(Schema):
    """A present value."""

    price: float = Field(description="The present value, in the units of the notional.")
    std_error: float = Field(description="The Monte Carlo standard error; 0 for a formula.")


class Period(Estimate):
    """One period's part of a deal's price."""

    start: float = Field(description="In years.")
    end: float = Field(description="In years.")
    start_date: str | None = Field(None, description="With a valuation date.")
    end_date: str | None = Field(None, description="With a valuation date.")


class CashFlow(Schema):
    """One payment to come. Its times are dates, or with no valuation date, years."""

    leg: ListedLegName = Field(description="Which part of the deal pays it.")
    leg_number: int | None = Field(None, description="The place of its leg in the deal's `legs`, from 0.")
    currency: str | None = Field(None, description="Of its notional and amount, if the market has several.")
    start: float | str = Field(description="Of its period.")
    end: float | str = Field(description="Of its period.")
    payment: float | str = Field(description="When it is paid.")
    accrual: float = Field(description="The period's year fraction.")
    notional: float = Field(description="Negative where you pay.")
    rate: float = Field(description="The rate paid; where that is not yet known, its expected value.")
    amount: float = Field(description="notional x accrual x rate")
    discount_factor: float = Field(description="To the payment, from the discount curve.")


class ImpliedVol(Schema):
    """The volatilities that give a swaption's price. Each is null where none exists."""

    normal: float | None = Field(description="By Bachelier's formula.")
    lognormal: float | None = Field(description="By Black's formula.")

    @model_serializer(mode="wrap")
    def _keep_nulls(self, handler: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """A return type here would replace the fields in the OpenAPI schema."""
        return {"normal": None, "lognormal": None} | handler(self)


class Solved(Schema):
    """The number that a deal's `solve` asked for."""

    value: float = Field(description="In the field's own units.")
    std_error: float = Field(description="The price's standard error over its slope by the field; 0 for a formula.")


class Hedge(Schema):
    """The trades that hedge a book, and what they leave."""

    deals: list[dict[str, Any]] = Field(
        description="Options and then curve instruments, to add to a request's `deals`."
    )
    delta_left: float | None = Field(None, description="The share of the gross `delta.quotes` that is left.")
    vega_left: float | None = Field(None, description="The share of the gross `vega.hedges` that is left.")


class Total(Estimate):
    """The price of one or more deals."""

    currency: str | None = Field(None, description="That of the index, if it has one.")
    greeks: Greeks | None = Field(None, description="On request.")


class Result(Total):
    """One deal's price."""

    id: str | None = Field(None, description="The deal's id, if it had one.")
    method: Literal["analytic", "approximation", "monte_carlo"] = Field(description="How the price was found.")
    solved: Solved | None = Field(None, description="For a deal with `solve`. All else here is at that value.")
    periods: list[Period] | None = Field(None, description="Those yet to be paid; of a swap, the fixed leg's.")
    par_rate: float | None = Field(None, description="The fixed rate at which a swap is worth nothing, from the curve.")
    par_spread: float | None = Field(None, description="The spread at which a cross-currency swap is worth nothing.")
    strike: float | None = Field(None, description='The number that a strike or rate such as "atm" or "par" came to.')
    settlement_date: str | None = Field(None, description="Of a bond with a `settlement_lag`.")
    clean_price: float | None = Field(None, description="A bond's price at settlement, less its accrued interest.")
    accrued: float | None = Field(None, description="A bond's accrued interest, in the units of the price.")
    oas: float | None = Field(None, description="The credit spread at which a bond is worth its `market_price`.")
    yield_to_maturity: float | None = Field(
        None, description="Of a fixed-rate bond: at its `market_price` if it has one, and compounded as its coupon is."
    )
    yield_to_worst: float | None = Field(None, description="The lowest of that and the yields to each call.")
    effective_duration: float | None = Field(
        None, description="With `analytics`: -P'/P of the dirty price, for a parallel move of continuous zero rates."
    )
    effective_duration_std_error: float | None = Field(None, description="Its Monte Carlo standard error.")
    effective_convexity: float | None = Field(None, description="With `analytics`: P''/P, for the same move.")
    effective_convexity_std_error: float | None = Field(None, description="Its Monte Carlo standard error.")
    forward_rate: float | None = Field(None, description="Of a swaption's swap, or of an FX deal's delivery.")
    annuity: float | None = Field(
        None, description="A swaption's fixed leg at a rate of 1, per unit of largest notional."
    )
    implied_vol: ImpliedVol | None = Field(None, description="Of a swaption or an FX option.")
    exercise_times: list[float | str] | None = Field(None, description="Of a callable deal: dates, or years.")
    exercise_probabilities: list[float] | None = Field(
        None, description="At each of those, in the simulation's measure."
    )
    upper_bound: Estimate | None = Field(None, description="On request: what the best exercise could be worth at most.")
    lower_bound: Estimate | None = Field(
        None, description="The dual bound where the right is the other side's; `upper_bound` is then the price."
    )
    cash_flows: list[CashFlow] | None = Field(None, description="On request. Of an option on a swap, the swap's.")


class Run(Schema):
    """How the request was run."""

    backend: str = Field(description="The back end that simulated, or that would have.")
    paths: int = Field(description="The paths simulated; 0 when every deal had a formula.")
    seed: int = Field(description="The seed.")
    steps_per_period: int | None = Field(None, description="The time steps taken in each index period.")
    seconds: float = Field(description="The time spent in the engine.")
    version: str | None = Field(None, description="The release of lmm-pricer that gave the answer.")
    model_id: str | None = Field(None, description="The SHA-256 hash of the model that gave it, stored or not.")


class PriceResponse(Schema):
    """Prices with their errors."""

    results: list[Result] = Field(description="In the deals' order.")
    total: Total = Field(description="Of all the deals. Its error allows for their correlation.")
    run: Run = Field(description="The back end, the paths and the time taken.")
    scenarios: list[ScenarioResult] | None = Field(
        None, description="In the request's order, and then the rungs of its `ladders`."
    )
    value_at_risk: list[ValueAtRisk] | None = Field(None, description="At each level that was asked for.")
    hedge: Hedge | None = Field(None, description="On request.")
    fit: Fit | None = Field(None, description="With a `market`, a summary of its calibration.")
    warnings: list[Notice] = Field(description="Reasons to look twice at the answer.")
