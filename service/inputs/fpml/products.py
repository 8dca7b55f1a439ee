"""A trade as deals, and each of FpML's interest rate products as the terms of a `legs` deal."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from service.inputs.fpml import dates, fx, harmless, rights
from service.inputs.fpml.dates import SAME_DAY, Adjustment, Day
from service.inputs.fpml.document import Element
from service.inputs.fpml.floating import fixing_fields, own_conventions
from service.inputs.fpml.indices import rate_option
from service.inputs.fpml.notionals import with_exchanges_on_time
from service.inputs.fpml.payments import other_party_payments, read_payment, read_payments
from service.inputs.fpml.streams import SIDES, as_quanto_if_foreign, read_day_count, read_stream
from service.inputs.fpml.stubs import Leg
from service.inputs.fpml.trade import Terms, Trade
from service.inputs.sheets.cells import SheetError

_OLD_DEFINITIONS = {"ISDA1991", "ISDA2000"}
_NEW_DEFINITIONS = {"ISDA2006", "ISDA2021"}


def read_trade(element: Element, trade: Trade) -> list[dict[str, Any]]:
    """A trade as a deal, or as an FX product's deals and one of its payments.

    Each element that it leaves unread, and that could affect the value, is a fault.
    """
    product = element.get(*_PRODUCTS)
    if product is None:
        other = next(harmless.left_over(element), None) or element.need(*_PRODUCTS)
        raise other.error(f"is not supported. The products that are: {', '.join(_PRODUCTS)}.")
    definitions = {part.text for part in element.walk() if part.tag == "contractualDefinitions"}
    trade.has_old_definitions = bool(definitions & _OLD_DEFINITIONS) and not definitions & _NEW_DEFINITIONS
    terms = _PRODUCTS[product.tag](product, trade)
    terms["payments"] = [*terms.get("payments", []), *other_party_payments(element, trade)]
    for unread in harmless.left_over(element):
        trade.report.fault(unread.unsupported())
    harmless.check_within(element, trade)
    deals = terms.pop("fx_deals", {})
    if terms["payments"] or terms.get("legs"):
        deals["payments" if deals else ""] = _legs_deal(terms, trade)
    name = _trade_id(element, trade)
    return [({"id": f"{name} {part}".rstrip()[-256:]} if name else {}) | deal for part, deal in deals.items()]


def _legs_deal(terms: Terms, trade: Trade) -> dict[str, Any]:
    """In a trade of one currency, only the deal itself names it."""
    deal = {"type": "legs", "currency": trade.currencies[0]} | {name: value for name, value in terms.items() if value}
    if len(trade.currencies) == 1:
        for part in (*terms.get("legs", ()), *terms["payments"]):
            del part["currency"]
    return deal


def _trade_id(element: Element, trade: Trade) -> str | None:
    """The holder's own id for the trade, or else the first that anyone gave it."""
    identifiers = [part for part in element.walk() if part.tag == "partyTradeIdentifier"]
    holders = [
        identifier
        for identifier in identifiers
        if any(part.attributes.get("href") == trade.holder for part in identifier.children)
    ]
    ids = (part.text for identifier in (*holders, *identifiers) for part in identifier.walk() if part.tag == "tradeId")
    return next(ids, "")[:256] or None


def _legs(product: Element, tag: str, trade: Trade) -> list[Leg]:
    """The legs of every stream. A fault in one does not hide those in the others."""
    streams = product.all(tag) or [product.need(tag)]
    legs: list[tuple[Leg, Element]] = []
    for stream in streams:
        try:
            legs += [(leg, stream) for leg in read_stream(stream, trade)]
        except SheetError as error:
            trade.report.fault(error)
            stream.accept()  # what is left of it was never looked at
    if not legs:
        trade.report.raise_faults()
    rights.accept_breaks(product, trade)
    is_cross_currency = len({leg.get("pay_currency", leg["currency"]) for leg, _ in legs}) > 1
    return [with_exchanges_on_time(leg, stream, trade) if is_cross_currency else leg for leg, stream in legs]


def _swap(swap: Element, trade: Trade) -> Terms:
    legs = _legs(swap, "swapStream", trade)
    payments = read_payments(swap, trade, "additionalPayment")
    provision = swap.get("cancelableProvision", "extendibleProvision")
    if provision is None:
        return {"legs": legs, "payments": payments}
    rights.check_currencies(provision, legs)
    exercise = rights.read_exercise(provision, legs, trade)
    if provision.tag == "cancelableProvision":
        for element, payment in zip(swap.all("additionalPayment"), payments, strict=True):
            if payment["at"] > (exercise.first_effective + SAME_DAY).isoformat():
                raise element.unsupported("after a date on which the swap may be cancelled")
        right = rights.right_fields("cancel", provision, exercise, trade)
    else:
        # Here the relevantUnderlyingDate is the extended end, and the right takes effect at the present one.
        ends = {leg.get("end") for leg in legs}
        is_regular = len(ends) == 1 and None not in ends and not any("last_regular_end" in leg for leg in legs)
        if len(exercise.days) > 1 or len(exercise.effective) != 1 or exercise.effective[0].lag or not is_regular:
            raise provision.unsupported(
                "except as one extension, to a given date, of streams that end regularly together"
            )
        present_end = Day(datetime.date.fromisoformat(legs[0]["end"]), Adjustment())
        legs = [leg | {"end": exercise.effective[0].date.isoformat()} for leg in legs]
        right = rights.right_fields("extend", provision, replace(exercise, effective=[present_end]), trade)
    return {"legs": legs, "payments": payments + read_payments(provision, trade, "initialFee"), "right": right}


def _swaption(swaption: Element, trade: Trade) -> Terms:
    legs = _legs(swaption.need("swap"), "swapStream", trade)
    rights.check_currencies(swaption, legs)
    exercise = rights.read_exercise(swaption, legs, trade)
    start = datetime.date.fromisoformat(min(leg.get("start") or leg["dates"][0] for leg in legs))
    if len(exercise.days) == 1 and exercise.first_effective <= start + SAME_DAY and not exercise.days[0].lag:
        # The whole swap is entered. Naming its start spares counting notice on one calendar to a date on another.
        exercise = replace(exercise, effective=[Day(start, Adjustment())])
    elif exercise.effective and exercise.first_effective < start - SAME_DAY:
        trade.note(exercise.element, "an exercise before the swap's <effectiveDate> is taken to start it on that date.")
    right = rights.right_fields("enter", swaption, exercise, trade)
    right |= rights.settlement_fields(swaption, exercise, trade)
    return {"legs": legs, "payments": read_payments(swaption, trade, "premium"), "right": right}


def _cap_floor(cap: Element, trade: Trade) -> Terms:
    return {
        "legs": _legs(cap, "capFloorStream", trade),
        "payments": read_payments(cap, trade, "premium", "additionalPayment"),
    }


def _fra(fra: Element, trade: Trade) -> Terms:
    """One floating period, which its buyer receives less the fixed rate."""
    money = fra.need("notional")
    currency = trade.use_currency(money.need("currency"))
    start = fra.need("adjustedEffectiveDate").date()
    end = fra.need("adjustedTerminationDate").date()
    paid = dates.single(fra.need("paymentDate"), dates.days(fra.need("paymentDate")))
    day_count = read_day_count(fra.need("dayCountFraction"), trade)
    fixing = fixing_fields(fra.need("fixingDateOffset"))
    name = fra.need("floatingRateIndex")
    conventions = own_conventions(fixing, paid.adjustment, day_count)
    tenors = fra.all("indexTenor") or [fra.need("indexTenor")]
    options = [rate_option(name, tenor, trade, conventions) for tenor in tenors]
    if options[0].tenor is None:
        raise name.unsupported("in an FRA: only a term rate is")
    is_discounted = fra.need("fraDiscounting").choice({"ISDA": True, "NONE": False})
    leg: Leg = {
        "type": "floating",
        "side": SIDES[trade.sign(fra, gives="seller", takes="buyer")],
        "currency": currency,
        "notional": money.need("amount").number(),
        "dates": [start.isoformat(), end.isoformat()],
        "roll": "unadjusted",
        "day_count": day_count,
        "index": options[-1].index,
        **fixing,
        "spread": -fra.need("fixedRate").number(),
        "pay_at": "start" if is_discounted or paid.date < end else "end",
        "payment_dates": [paid.date.isoformat()],
        "payment_lag": 0,
        **paid.adjustment.fields("payment_"),
        "discounted": is_discounted,
    }
    if len(options) > 1 or abs(options[0].tenor.after(start) - end) > SAME_DAY:
        leg["first_period"] = {"indices": [option.index for option in options]}
    return {"legs": [as_quanto_if_foreign(leg, fra, trade)], "payments": read_payments(fra, trade, "additionalPayment")}


def _bullet_payment(bullet: Element, trade: Trade) -> Terms:
    return {"payments": [read_payment(bullet.need("payment"), trade)]}


_PRODUCTS: dict[str, Callable[[Element, Trade], Terms]] = {
    "swap": _swap,
    "swaption": _swaption,
    "capFloor": _cap_floor,
    "fra": _fra,
    "bulletPayment": _bullet_payment,
    "fxSingleLeg": fx.read_single_leg,
    "fxSwap": fx.read_fx_swap,
    "fxOption": fx.read_fx_option,
}
