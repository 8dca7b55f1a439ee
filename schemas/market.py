"""A market snapshot."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from schemas.base import MAX_POINTS, IsoDate, Length, Rate, Schema, Tenor, Time, refusal
from schemas.correlations import Correlation
from schemas.curves import Curve
from schemas.fx import MAX_CURRENCIES, CurrencyCorrelations, Fx
from schemas.index import Currency, IndexChoice
from schemas.quotes import Caplets, Caps, FixedFrequency, Swaptions, Weight

_Fixings = Annotated[dict[IsoDate, Rate], Field(max_length=MAX_POINTS)]
_SwapFixings = Annotated[
    dict[Tenor, _Fixings] | None,
    Field(max_length=100, description="Past swap rates by tenor and fixing date, for seasoned CMS deals."),
]


class OtherIndex(Schema):
    """A further index of the same currency, which moves with the model's own at the basis of today's curves."""

    index: IndexChoice = Field(description="A name, or an object with a `name`. A deal's `index` gives that name.")
    curve: Curve = Field(description="Projects this index. Quotes follow its conventions.")
    fixings: _Fixings | None = Field(None, description="Its past rates, by fixing date.")
    swap_fixings: _SwapFixings = None


class _Dated(Schema):
    valuation_date: IsoDate | None = Field(None, description="Without one there are no calendars, day counts or lags.")


class CurrencyRates(Schema):
    """One currency's indices, curves and fixings."""

    index: IndexChoice = Field(description="The floating rate: a name, or an object.")
    curve: Curve = Field(description="Projects the index.")
    discount_curve: Curve | None = Field(None, description="Discounts; by default `curve` does.")
    fixings: _Fixings | None = Field(None, description="The index's past rates, by fixing date.")
    swap_fixings: _SwapFixings = None
    other_indices: list[OtherIndex] | None = Field(None, max_length=20, description="For deals and legs to name.")
    currency: Currency | None = Field(None, description="Such as USD. It is checked against the indices.")


class RatesSnapshot(CurrencyRates, _Dated):
    """What a market and a model both say of today's rates in their own currency."""


def check_correlations_are_used(others: object, correlations: object) -> None:
    """Refuses correlations between currencies where there is just one."""
    if correlations and not others:
        raise refusal(
            ("currency_correlations",), "These are between currencies. Add `other_currencies`, or remove them"
        )


class SwapCorrelation(Schema):
    """A target for the correlation, from today to `expiry`, of two swap rates that start then."""

    expiry: Time = Field(description="When both rates are fixed.")
    tenors: tuple[Length, Length] = Field(description="The two swaps' lengths.")
    fixed_frequency: FixedFrequency = None
    value: float = Field(ge=-1, le=1, description="The correlation.")
    weight: Weight = 1.0


class _VolQuotes(Schema):
    caplets: list[Caplets] = Field([], max_length=MAX_POINTS, description="Single quotes or grids.")
    caps: list[Caps] = Field([], max_length=MAX_POINTS, description="Single quotes or grids.")
    swaptions: list[Swaptions] = Field([], max_length=MAX_POINTS, description="Single quotes or grids.")
    correlation: Correlation | None = Field(
        None, description="By default exponential, with beta 0.1 and long_term 0.4."
    )
    swap_correlations: list[SwapCorrelation] = Field(
        [], max_length=1000, description="Targets, as spread options need."
    )


class OtherMarket(_VolQuotes, CurrencyRates):
    """The market of a further currency, and the exchange rate that joins it to the rest."""

    fx: Fx = Field(description="Its exchange rate.")


class Market(_VolQuotes, RatesSnapshot):
    """Curves, volatility quotes and correlations. Rates and volatilities are decimals."""

    other_currencies: list[OtherMarket] | None = Field(
        None, max_length=MAX_CURRENCIES - 1, description="Prices and collateral stay in the market's own currency."
    )
    currency_correlations: CurrencyCorrelations = None

    @model_validator(mode="after")
    def _correlates_its_currencies(self) -> Self:
        check_correlations_are_used(self.other_currencies, self.currency_correlations)
        return self

    def each_alone(self) -> "list[Market]":
        """Each of its currencies as a market with no others, its own first."""
        shared = OtherMarket.model_fields.keys() - {"fx"}
        return [
            Market.model_construct(valuation_date=self.valuation_date, **{name: getattr(each, name) for name in shared})
            for each in (self, *(self.other_currencies or ()))
        ]
