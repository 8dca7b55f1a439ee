"""A market snapshot."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from schemas.base import MAX_FORWARDS, MAX_POINTS, Number, Rate, Schema, Tenor, Time, Vol, refusal
from schemas.curves import Curve

VolType = Literal["lognormal", "normal", "shifted_lognormal"]

_RATE: TypeAdapter[float] = TypeAdapter(Rate)


def _check_strike(value: Any) -> Any:
    if isinstance(value, str) and value != "atm":
        raise refusal((), 'A strike is a number or "atm"', value)
    return value if value == "atm" else _RATE.validate_python(value)


Strike = Annotated[float | Literal["atm"], BeforeValidator(_check_strike)]


class Index(Schema):
    """The rate that the model's forwards project."""

    tenor: Tenor = Field(description="The length of each forward, and of cap periods.")
    kind: Literal["term"] = Field("term", description="A term rate is fixed at its period's start.")


class _Quoted(Schema):
    vol_type: VolType = Field(description="The formula that turns the vol into a price.")
    shift: Rate | None = Field(None, description="Of a shifted_lognormal vol.")
    weight: float = Field(1.0, gt=0, le=1e12, description="Its share in the fit, among quotes of one forward.")

    @model_validator(mode="after")
    def _shift_goes_with_its_type(self) -> Self:
        if (self.shift is None) == (self.vol_type == "shifted_lognormal"):
            raise refusal(("shift",), "Give a shift with the vol_type shifted_lognormal, and with no other", self.shift)
        return self


class CapletQuote(_Quoted):
    """One caplet's volatility."""

    start: Time = Field(description="The caplet's reset.")
    strike: Strike = Field("atm", description='A number, or "atm" for the forward.')
    vol: Vol = Field(description="As a decimal.")


class CapletGrid(_Quoted):
    """Caplet volatilities by start and strike."""

    starts: list[Time] = Field(min_length=1, max_length=MAX_FORWARDS, description="The caplets' resets.")
    strikes: list[Strike] = Field(["atm"], min_length=1, max_length=200, description='Numbers, or "atm".')
    vols: list[list[Vol | None]] = Field(description="vols[start][strike]; null marks a hole.")

    @model_validator(mode="after")
    def _is_rectangular(self) -> Self:
        if len(self.vols) != len(self.starts):
            raise refusal(
                ("vols",), f"There are {len(self.vols)} rows for {len(self.starts)} starts. Give one a start."
            )
        for k, row in enumerate(self.vols):
            if len(row) != len(self.strikes):
                msg = f"This row has {len(row)} vols for {len(self.strikes)} strikes. Mark a hole with null."
                raise refusal(("vols", k), msg)
        return self


def _quote_or_grid(value: Any) -> Any:
    """Picks the union's branch here, so that a mistake gets one error and not one a branch."""
    if isinstance(value, CapletQuote | CapletGrid):
        return value
    is_grid = isinstance(value, dict) and ("starts" in value or "vols" in value)
    return (CapletGrid if is_grid else CapletQuote).model_validate(value)


class ExponentialCorrelation(Schema):
    """long_term + (1 - long_term) exp(-beta |Ti - Tj|), between the forwards that reset at Ti and Tj."""

    type: Literal["exponential"] = Field(description="The correlation's form.")
    beta: float = Field(ge=0, le=1e6, description="The decay, a year.")
    long_term: float = Field(0.0, ge=0, le=1, description="The correlation of forwards far apart.")


class MatrixCorrelation(Schema):
    """A matrix on its own reset times, interpolated to the model's."""

    type: Literal["matrix"] = Field(description="The correlation's form.")
    times: list[Time] = Field(min_length=1, max_length=MAX_FORWARDS, description="Increasing reset times.")
    values: list[list[Annotated[Number, Field(ge=-1 - 1e-9, le=1 + 1e-9)]]] = Field(
        description="Symmetric, with ones on the diagonal."
    )


Correlation = Annotated[ExponentialCorrelation | MatrixCorrelation, Field(discriminator="type")]

DEFAULT_CORRELATION = ExponentialCorrelation(type="exponential", beta=0.1, long_term=0.4)


class Market(Schema):
    """A curve, volatility quotes and correlations. Rates and volatilities are decimals."""

    index: Index = Field(description="The floating rate.")
    curve: Curve = Field(description="Projects the index, and discounts.")
    caplets: list[Annotated[CapletQuote | CapletGrid, BeforeValidator(_quote_or_grid)]] = Field(
        [], max_length=MAX_POINTS, description="Single quotes or grids."
    )
    correlation: Correlation | None = Field(
        None, description="By default exponential, with beta 0.1 and long_term 0.4."
    )
