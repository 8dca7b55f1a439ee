"""The deals on an exchange rate."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import Length, Rate, Time, or_words, refusal
from schemas.fx import ExchangeRate, PairName
from schemas.terms import Amount, BaseDeal, Start, check_one_end

_Strike = Annotated[
    float | Literal["atm", "par"],
    or_words(ExchangeRate, "atm", "par"),
    Field(description='In the units of the pair; or "atm" or "par" for the forward rate.'),
]


class FxDeal(BaseDeal):
    """A deal that exchanges two currencies. Its `currency`, if it has one, must be that of its notional."""

    pair: PairName = Field(description="Any two of the market's currencies, either way round, such as EURUSD.")
    notional: Amount = Field(1.0, description="Of the pair's first currency. Negative is short.")

    @model_validator(mode="after")
    def _pays_its_own_currencies(self) -> Self:
        if self.pay_currency is not None:
            msg = "This deal pays the two currencies of its `pair`. Remove this, or write the deal as `legs`"
            raise refusal(("pay_currency",), msg, self.pay_currency)
        return self


class FxForward(FxDeal):
    """Exchanges two currencies on one date, at an agreed rate."""

    type: Literal["fx_forward"] = Field("fx_forward", description="The kind of deal.")
    side: Literal["buy", "sell"] = Field(description="What you do with the pair's first currency.")
    strike: _Strike
    at: Time = Field(description="The delivery. A tenor counts from the pair's spot date.")


class FxOption(FxDeal):
    """The right, at expiry, to buy or sell the pair's first currency at the strike."""

    type: Literal["fx_option"] = Field("fx_option", description="The kind of deal.")
    option: Literal["call", "put"] = Field(description="On the pair's first currency.")
    strike: _Strike
    expiry: Time = Field(description="When it may be exercised. A tenor counts from the valuation date.")
    at: Time | None = Field(None, description="The delivery; by default the spot date of the expiry.")


class CrossCurrencySwap(FxDeal):
    """The market's basis swap: two quarterly floating legs, whose notionals are exchanged.

    The spread is on the leg that is not in dollars. If neither is, it is on the one that is not in the market's own
    currency, and failing that, on the pair's first.
    """

    type: Literal["cross_currency_swap"] = Field("cross_currency_swap", description="The kind of deal.")
    side: Literal["receive", "pay"] = Field(description="What you do with the coupons of the leg that has the spread.")
    notional: Amount = Field(1.0, description="Of the leg that has the spread, in its currency.")
    start: Start | None = Field(None, description="A tenor counts from the pair's spot date, the default.")
    end: Time | None = Field(None, description="The end of the last period.")
    tenor: Length | None = Field(None, description="The length from the start, in place of `end`.")
    spread: Rate = Field(0.0, description="As a decimal.")
    resetting: bool = Field(True, description="Whether the other leg's notional is set again for each period.")
    initial_rate: ExchangeRate | None = Field(
        None,
        description="The exchange rate that set the other leg's first notional. By default it is the fixing for the "
        "start; or for a constant notional that is yet to be set, today's forward rate.",
    )

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        check_one_end(self.end, self.tenor)
        return self
