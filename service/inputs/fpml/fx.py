"""FpML's FX forwards, FX swaps and European FX options.

The two amounts are what is exchanged, so they set the strike. The stated rate is only checked against them.
"""

from typing import Any, NamedTuple

from service.inputs.fpml.document import Element
from service.inputs.fpml.payments import read_payments
from service.inputs.fpml.trade import Terms, Trade

_RATE_ROUNDING = 1e-4  # of a rate, as a share of it
_AMOUNT_ROUNDING = 1.0  # since some currencies have no cents


class _Money(NamedTuple):
    currency: str
    amount: float


def read_single_leg(leg: Element, trade: Trade) -> Terms:
    """A spot or forward exchange: an `fx_forward`, or two payments if each currency has its own date."""
    leg.refuse("nonDeliverableSettlement")
    leg.accept("dealtCurrency", "tenorName", "tenorPeriod", "tradeIdentifierReference")
    exchanged = [leg.need("exchangedCurrency1"), leg.need("exchangedCurrency2")]
    sums = [_money(payment.need("paymentAmount"), trade) for payment in exchanged]
    signs = [trade.sign(payment) for payment in exchanged]
    if signs[0] == signs[1]:
        raise exchanged[1].error("has the same payer as <exchangedCurrency1>. Correct one.")
    first = _priced_currency(leg.need("exchangeRate"), sums)
    is_split = leg.has("currency1ValueDate")
    days = [
        leg.need(tag).date() for tag in (("currency1ValueDate", "currency2ValueDate") if is_split else ("valueDate",))
    ]
    if len(set(days)) > 1:
        return {
            "payments": [
                {"at": day.isoformat(), "amount": sign * money.amount, "currency": money.currency, "roll": "unadjusted"}
                for day, sign, money in zip(days, signs, sums, strict=True)
            ]
        }
    side = "buy" if signs[first] > 0 else "sell"
    terms = _pair_fields(sums[first], sums[1 - first])
    return {"fx_deals": {"": {"type": "fx_forward", "side": side, **terms, "at": days[0].isoformat()}}}


def read_fx_swap(swap: Element, trade: Trade) -> Terms:
    """An exchange and its reversal, as a forward each."""
    legs = {name: read_single_leg(swap.need(f"{name}Leg"), trade) for name in ("near", "far")}
    return {
        "fx_deals": {name: terms["fx_deals"][""] for name, terms in legs.items() if "fx_deals" in terms},
        "payments": [payment for terms in legs.values() for payment in terms.get("payments", ())],
    }


def read_fx_option(option: Element, trade: Trade) -> Terms:
    """A deliverable European option, with its premiums."""
    option.refuse("americanExercise", "features", "cashSettlement")
    # A later effective date changes nothing of a European option whose strike is known.
    option.accept("effectiveDate", "tenorPeriod", "soldAs", "spotRate")
    exercise = option.need("europeanExercise")
    exercise.accept("expiryTime", "cutName")
    put, call = (_money(option.need(f"{kind}CurrencyAmount"), trade) for kind in ("put", "call"))
    strike = option.need("strike")
    is_call = strike.need("strikeQuoteBasis").choice(
        {"PutCurrencyPerCallCurrency": True, "CallCurrencyPerPutCurrency": False}
    )
    _check_rate(strike.need("rate"), put, call)
    deal = {"type": "fx_option", "option": "call" if is_call else "put"}
    deal |= _pair_fields(call, put) if is_call else _pair_fields(put, call)
    deal["notional"] *= trade.sign(option, gives="seller", takes="buyer")
    deal["expiry"] = exercise.need("expiryDate").date().isoformat()
    if delivery := exercise.get("valueDate"):
        deal["at"] = delivery.date().isoformat()
    for premium in option.all("premium"):
        premium.accept("quote")  # the amount again, in other units
    return {"fx_deals": {"": deal}, "payments": read_payments(option, trade, "premium")}


def _money(element: Element, trade: Trade) -> _Money:
    currency = trade.use_currency(element.need("currency"))
    amount = element.need("amount")
    if amount.number() <= 0:
        raise amount.error("is not positive. Correct it.")
    return _Money(currency, amount.number())


def _pair_fields(first: _Money, second: _Money) -> dict[str, Any]:
    return {"pair": first.currency + second.currency, "notional": first.amount, "strike": second.amount / first.amount}


def _priced_currency(rate: Element, sums: list[_Money]) -> int:
    """Which of the two sums is in the currency whose price an exchangeRate gives."""
    rate.accept("spotRate", "forwardPoints", "pointValue", "crossRate")  # how the rate was arrived at
    _check_rate(rate.need("rate"), *sums)
    pair = rate.need("quotedCurrencyPair")
    quoted = [pair.need("currency1").text, pair.need("currency2").text]
    exchanged = [money.currency for money in sums]
    if sorted(quoted) != sorted(exchanged):
        raise pair.error(f"is not of the currencies that are exchanged, {' and '.join(exchanged)}. Correct it.")
    priced = pair.need("quoteBasis").choice({"Currency2PerCurrency1": 0, "Currency1PerCurrency2": 1})
    return exchanged.index(quoted[priced])


def _check_rate(rate: Element, one: _Money, other: _Money) -> None:
    """Refuses a rate that converts neither sum into the other, since one of the three numbers is then a slip."""
    if one.currency == other.currency:
        raise rate.error(f"is between two amounts of {one.currency}. Correct one's currency.")
    if not any(
        abs(first.amount * rate.number() - second.amount) <= _RATE_ROUNDING * second.amount + _AMOUNT_ROUNDING
        for first, second in ((one, other), (other, one))
    ):
        implied = f"{other.amount / one.amount:.8g} {other.currency} per {one.currency}"
        raise rate.error(f"does not agree with the two amounts, which give {implied}. Correct one of them.")
