"""The quotes of an exchange rate, and the correlations between currencies."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from schemas.base import MAX_POINTS, IsoDate, Number, Rate, Schema, Tenor, Vol, refusal

MAX_CURRENCIES = 8
MAX_FX_QUOTES = 100

_HIGHEST_VOL = 2.0


def is_pair(name: str) -> bool:
    """Whether the text is the codes of two different currencies."""
    return len(name) == 6 and name.isascii() and name.isalpha() and name.isupper() and name[:3] != name[3:]


def _check_pair(name: str) -> str:
    if not is_pair(name):
        msg = 'A pair is the codes of two different currencies with nothing between, such as "EURUSD"'
        raise refusal((), msg, name)
    return name


PairName = Annotated[str, AfterValidator(_check_pair)]
ExchangeRate = Annotated[Number, Field(ge=1e-9, le=1e9)]


class Fx(Schema):
    """The market of the exchange rate that joins a currency to the market's own, or to another of its currencies."""

    pair: PairName = Field(description="Such as EURUSD: the price of the first currency in the second.")
    spot: ExchangeRate = Field(description="For delivery on the spot date; with no valuation date, today.")
    spot_lag: int | None = Field(
        None, ge=0, le=10, description="Business days to the spot date; by default the pair's."
    )
    forward_points: dict[Tenor, Number] | None = Field(
        None, max_length=MAX_FX_QUOTES, description="The forward rate less spot, in pips, by tenor from the spot date."
    )
    pip: float | None = Field(None, gt=0, le=1e4, description="By default 0.0001, or 0.01 for a price in yen.")
    basis_spreads: dict[Tenor, Rate] | None = Field(
        None,
        max_length=MAX_FX_QUOTES,
        description="Of resetting basis swaps, by tenor, on the leg that is not in dollars.",
    )
    vols: dict[Tenor, Vol] | None = Field(
        None, max_length=MAX_FX_QUOTES, description="Black vols at the money forward, by expiry."
    )
    fixings: dict[IsoDate, ExchangeRate] | None = Field(
        None, max_length=MAX_POINTS, description="Past spot rates, by fixing date."
    )

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        if self.pip is not None and not self.forward_points:
            raise refusal(("pip",), "This is the unit of `forward_points`. Give some, or remove this", self.pip)
        for expiry, vol in (self.vols or {}).items():
            if vol > _HIGHEST_VOL:
                msg = f"{vol:g} would be {vol:.0%}. Volatilities are decimals: did you mean {vol / 100:g}?"
                raise refusal(("vols", expiry), msg, vol)
        return self


_Name = Annotated[str, Field(max_length=16)]
CurrencyCorrelations = Annotated[
    list[tuple[_Name, _Name, Annotated[Number, Field(ge=-1, le=1)]]] | None,
    Field(
        max_length=(2 * MAX_CURRENCIES) ** 2,
        description='Such as ["USD", "EURUSD", -0.2]. A currency stands for the level of its rates. Any that are not '
        "named are 0, so an empty list says that all are.",
    ),
]
