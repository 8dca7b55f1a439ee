"""Greeks and scenarios."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from schemas.base import MAX_FORWARDS, Loading, Loc, Number, Rate, Schema, Tenor, by_shape, or_words, refusal
from schemas.fx import MAX_CURRENCIES, MAX_FX_QUOTES, PairName
from schemas.index import Currency
from schemas.quotes import Times

GreekName = Literal["delta", "vega", "gamma", "theta", "recalibrated_delta"]
LadderName = Literal["parallel", "steepener", "flattener"]

_MAX_MOVED_QUOTES = 100_000
_PARALLEL_RUNGS = (-0.02, -0.01, -0.005, -0.0025, 0.0025, 0.005, 0.01, 0.02)
_TWIST_RUNGS = (0.001, 0.0025, 0.005)


class Sensitivity(Schema):
    """A change in price, with its error and, in a list, what causes it."""

    value: float = Field(description="In the units of the price.")
    std_error: float = Field(description="The Monte Carlo standard error; 0 for a formula.")
    label: str | None = Field(None, description="What moves.")
    currency: str | None = Field(None, description="With several currencies: the one whose forward or quote moves.")
    start: float | None = Field(None, description="When the forward that moves starts, in years.")
    end: float | None = Field(None, description="When the forward that moves ends, in years.")
    loc: list[str | int] | None = Field(None, description="The path to the quote that moves.")


class Delta(Schema):
    """The change in price for a rise of 1 bp in rates.

    With several currencies, a list has each one's entries in turn, and `quotes` ends with the basis spreads.
    """

    parallel: Sensitivity = Field(description="For a rise in all the forwards.")
    forwards: list[Sensitivity] | None = Field(None, description="For a rise in each forward, from forward 0.")
    quotes: list[Sensitivity] | None = Field(
        None, description="For a rise in each quote of `curve`, then of `discount_curve`, then of `other_indices`."
    )
    fx: list[Sensitivity] | None = Field(
        None, description="With several currencies: for a pip on each forward point, then for 1% on each spot rate."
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
    fx: list[Sensitivity] | None = Field(
        None, description="With several currencies: for a rise of 1 point in each vol quote of an exchange rate."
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


class CurrencyMove(Schema):
    """One currency's moves. Each that is given takes the place of the scenario's own, for that currency."""

    rate_shift: Rate | None = Field(None, description="Added to its forwards.")
    rate_shifts: RateShifts | None = Field(None, description="Added too.")
    vol_scale: float | None = Field(None, ge=0, le=10, description="Multiplies its loadings, or its vol quotes.")
    vol_shift: Loading | None = Field(None, description="If the model is fitted again: then added to its vol quotes.")


_Pips = Annotated[dict[Tenor, Number], Field(max_length=MAX_FX_QUOTES)]


class FxMove(Schema):
    """The moves in the quotes of one exchange rate."""

    spot: Number = Field(0.0, gt=-1, le=10, description="The spot rate's relative move, so 0.05 raises it by 5%.")
    forward_points: Annotated[_Pips | Literal["parity"], or_words(_Pips, "parity")] | None = Field(
        None,
        description="The pips that are added to some of the points, by tenor. With `parity`, the forward rates follow "
        "the spot rate and the two currencies' curves. By default the points stay as they are.",
    )
    vol_shift: Loading = Field(0.0, description="Added to each of its vol quotes, after the scenario's `vol_scale`.")


class Scenario(Schema):
    """A moved market, in which the deals are priced again on the same draws."""

    id: str | None = Field(None, max_length=256, description="Your name for it, returned with its result.")
    rate_shift: Rate = Field(0.0, description="Added to every forward. The discount curve moves with them.")
    rate_shifts: RateShifts | None = Field(None, description="Added too.")
    curve_quotes: list[Rate] | None = Field(
        None,
        max_length=_MAX_MOVED_QUOTES,
        description="With a market: added to each curve quote's rate, in the order of `delta.quotes`. "
        "The curves are bootstrapped again before any shift, and the model is fitted again.",
    )
    vol_scale: float = Field(
        1.0, ge=0, le=10, description="Multiplies the loadings; or if the model is fitted again, the vol quotes."
    )
    vol_shift: Loading = Field(
        0.0, description="If the model is fitted again: then added to every vol quote, in its own units."
    )
    vol_quotes: list[Loading] | None = Field(
        None,
        max_length=_MAX_MOVED_QUOTES,
        description="With a market: then added to each vol quote, in the order of `vega.quotes`. "
        "The model is fitted again.",
    )
    recalibrate: bool = Field(
        False, description="Fit the model again to the moved market. `curve_quotes` and `vol_quotes` imply it."
    )
    by_currency: dict[Currency, CurrencyMove] | None = Field(
        None, max_length=MAX_CURRENCIES, description="With several currencies: other shifts and scales for some."
    )
    fx: dict[PairName, FxMove] | None = Field(
        None, max_length=MAX_CURRENCIES, description="With several currencies: moves of the pairs, as they are quoted."
    )

    @property
    def moves_the_market(self) -> bool:
        """Whether the model is that of the moved market, and not today's on moved curves."""
        return self.recalibrate or self.curve_quotes is not None or self.vol_quotes is not None

    @model_validator(mode="before")
    @classmethod
    def _a_name_is_a_ladder(cls, data: object) -> object:
        if isinstance(data, str) and data in get_args(LadderName):
            raise refusal((), f'This is the name of a ladder of scenarios. Give it as "ladders": ["{data}"]', data)
        return data

    @model_validator(mode="after")
    def _a_shift_is_of_quotes(self) -> Self:
        shifts: dict[Loc, float | None] = {(): self.vol_shift}
        shifts |= {("by_currency", code): move.vol_shift for code, move in (self.by_currency or {}).items()}
        for loc, shift in shifts.items():
            if shift and not self.moves_the_market:
                msg = "This moves the quotes, so needs `recalibrate`. Set that, or use vol_scale"
                raise refusal((*loc, "vol_shift"), msg, shift)
        return self


class ScenarioLadder(Schema):
    """A standard move of the curves in several sizes, each of which is a scenario."""

    name: LadderName = Field(
        description="`parallel` adds the size to every forward. A `steepener` lowers the zero rates to 2 years by half "
        "the size, raises those from 10 years by half, and is linear between. A `flattener` is its opposite."
    )
    sizes: list[Rate] | None = Field(
        None,
        min_length=1,
        max_length=100,
        description="By default 25, 50, 100 and 200 bp each way for `parallel`, and 10, 25 and 50 bp for the others.",
    )
    recalibrate: bool = Field(False, description="Fit the model again on each moved curve, with the vol quotes held.")

    @classmethod
    def of(cls, given: "LadderName | ScenarioLadder") -> "ScenarioLadder":
        """The ladder that an item of a request's `ladders` stands for."""
        return cls(name=given) if isinstance(given, str) else given

    @property
    def rungs(self) -> Sequence[float]:
        """The sizes, given or standard."""
        return self.sizes or (_PARALLEL_RUNGS if self.name == "parallel" else _TWIST_RUNGS)


def _check_level(level: float) -> float:
    if not 0 < level < 1:
        cure = f"did you mean {level / 100:g}?" if 1 < level < 100 else "0.99 is 99%."
        raise refusal((), f"A level is a decimal between 0 and 1, and not {level:g}: {cure}", level)
    return level


NamedLadder = Annotated[
    LadderName | ScenarioLadder, by_shape(lambda value: LadderName if isinstance(value, str) else ScenarioLadder)
]
Level = Annotated[Number, AfterValidator(_check_level)]


class ScenarioResult(Schema):
    """Profit and loss: the price in the scenario less the price today."""

    id: str | None = Field(None, description="The scenario's id, if it had one.")
    total: Sensitivity = Field(description="Of all the deals.")
    results: list[Sensitivity] | None = Field(
        None, description="In the deals' order. It is left out if `scenarios_for` is `total`."
    )


class ValueAtRisk(Schema):
    """The tail of the losses in n equally likely scenarios: the k largest, where k is n (1 - level) rounded up."""

    level: float = Field(description="As it was asked for.")
    var: Sensitivity = Field(description="The value at risk: the k-th largest loss. It is positive for a loss.")
    expected_shortfall: Sensitivity = Field(description="The mean of the k largest losses.")
    scenarios: list[int] = Field(description="Those scenarios' places in the request, from 0, the worst first.")
    results: list[Sensitivity] = Field(
        description="Each deal's mean loss in those scenarios. They add up to the expected shortfall."
    )
