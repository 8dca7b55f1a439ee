"""Premiums, fees and other known amounts, as a deal's `payments`."""

from typing import Any

from service.inputs.fpml import dates
from service.inputs.fpml.document import Element
from service.inputs.fpml.trade import Trade

Payment = dict[str, Any]


def read_payment(element: Element, trade: Trade) -> Payment:
    """One payment, which is positive if the holder receives it."""
    money = element.need("paymentAmount")
    currency = trade.use_currency(money.need("currency"))
    when = element.need("paymentDate", "adjustedPaymentDate")
    day = dates.single(when, dates.days(when))
    element.all("adjustedPaymentDate")
    if day.lag:
        adjusted = dates.already_adjusted(when.get("relativeDate") or when)
        if adjusted is None:
            raise when.unsupported("in business days from another date, unless it has an <adjustedDate>")
        day = adjusted
    amount = trade.sign(element) * money.need("amount").number()
    return {"at": day.date.isoformat(), "amount": amount, "currency": currency, **day.adjustment.fields()}


def read_payments(element: Element, trade: Trade, *tags: str) -> list[Payment]:
    """The payments of an element's children with those tags."""
    return [read_payment(payment, trade) for payment in element.all(*tags)]


def other_party_payments(element: Element, trade: Trade) -> list[Payment]:
    """A trade's brokerage and the like, which count if the holder pays or receives them."""
    payments = []
    for payment in element.all("otherPartyPayment"):
        sides = [payment.need(f"{role}PartyReference").attributes.get("href") for role in ("payer", "receiver")]
        if trade.holder in sides:
            payments.append(read_payment(payment, trade))
        else:
            payment.accept()
    return payments
