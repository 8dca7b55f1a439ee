"""A stream's notional, which may step or be reset from another currency's, and the exchanges of it."""

from typing import Any

from service.inputs.fpml import dates
from service.inputs.fpml.document import Element
from service.inputs.fpml.schedules import Schedule, read_schedule
from service.inputs.fpml.steps import Steps, read_steps, steps_by_rule
from service.inputs.fpml.stubs import Leg
from service.inputs.fpml.trade import Trade


def notional_fields(stream: Element, calculation: Element, leg: Leg, schedule: Schedule, trade: Trade) -> Leg:
    """The currency, the notional and its exchanges, for a leg that already has its periods and payments."""
    element = calculation.need("notionalSchedule", "fxLinkedNotionalSchedule")
    if element.tag == "fxLinkedNotionalSchedule":
        return _resetting_fields(stream, element, leg, schedule, trade)
    currency, notional = _stated(element, schedule, trade)
    exchanges = _exchange_fields(stream, has_steps=len(set(notional.values)) > 1)
    return {"currency": currency, "notional": notional.field()} | exchanges


def check_settled_in(stream: Element, currency: str) -> None:
    """Accepts a settlementProvision that only names the stream's own currency."""
    if provision := stream.get("settlementProvision"):
        provision.refuse("nonDeliverableSettlement")
        if (settled := provision.need("settlementCurrency")).text != currency:
            raise settled.unsupported(f"on a stream in {currency}")


def with_exchanges_on_time(leg: Leg, stream: Element, trade: Trade) -> Leg:
    """A cross-currency swap's leg, whose notional is repaid as its periods end though its coupons are paid late.

    That is the market's rule. Listed cash flows may show that the notional goes with the last coupon.
    """
    if "notional_exchange" not in leg or "notional_reset" in leg or leg.get("payment_lag", 0) <= 0:
        return leg
    last_days = {part.tag: part.text for part in stream.walk()}
    if (repaid := last_days.get("adjustedPrincipalExchangeDate")) and repaid == last_days.get("adjustedPaymentDate"):
        return leg
    trade.note(stream.need("principalExchanges"), "notionals are exchanged on the periods' own dates, with no lag.")
    return leg | {"repay_at": "end"}


def _stated(element: Element, schedule: Schedule, trade: Trade) -> tuple[str, Steps]:
    """The currency and the amounts of a notionalSchedule."""
    amounts = element.need("notionalStepSchedule")
    currency = trade.use_currency(amounts.need("currency"))
    notional = read_steps(amounts)
    if notional.dates:
        element.accept("notionalStepParameters")  # the rule that the listed steps follow
    elif rule := element.get("notionalStepParameters"):
        notional = steps_by_rule(rule, notional.values[0], schedule.roll_day)
    return currency, notional


def _exchange_fields(stream: Element, has_steps: bool) -> dict[str, str]:
    exchanges = stream.get("principalExchanges")
    if exchanges is None:
        return {}
    initial, intermediate, final = (
        exchanges.need(f"{when}Exchange").flag() for when in ("initial", "intermediate", "final")
    )
    if (initial and not final) or (has_steps and intermediate != final):
        raise exchanges.unsupported("unless the whole notional is repaid, as it steps and at the end")
    return {"notional_exchange": "initial_and_final" if initial else "final"} if final else {}


def _resetting_fields(stream: Element, linked: Element, leg: Leg, schedule: Schedule, trade: Trade) -> Leg:
    if "payment_lag" not in leg or "payment_frequency" in leg:
        raise linked.unsupported("where cash flows override the terms, or several periods are paid together")
    varying = linked.need("varyingNotionalCurrency")
    currency = trade.use_currency(varying)
    other_currency, notional = _constant_notional(linked.need("constantNotionalScheduleReference"), stream, trade)
    if other_currency == currency:
        raise varying.error("is also the currency of the constant notional. Correct one.")
    reset: dict[str, Any] = {
        "pair": other_currency + currency,
        "notional": notional.field(),
        "fixing_lag": _fixing_lag(linked.need("varyingNotionalFixingDates"), stream, trade),
    }
    if initial := linked.get("initialValue"):
        constant = notional.at(schedule.start.estimate)
        if min(initial.number(), constant) <= 0:
            raise initial.error("and the constant notional must both be positive. Correct them.")
        reset["initial_rate"] = initial.number() / constant
    linked.accept("fxSpotRateSource")  # a screen and an hour
    exchanges = _exchange_fields(stream, has_steps=True)
    if not exchanges:
        linked.accept("varyingNotionalInterimExchangePaymentDates")
    elif paid := linked.get("varyingNotionalInterimExchangePaymentDates"):
        _check_exchanged_on_time(paid, stream, leg)
    return {"currency": currency, "notional_reset": reset} | exchanges


def _constant_notional(reference: Element, stream: Element, trade: Trade) -> tuple[str, Steps]:
    """The currency and the amounts of the other stream's notional that a resetting one follows."""
    target = reference.target()
    element = target.parent if target.tag == "notionalStepSchedule" else target
    for other in stream.parent.children if stream.parent else ():
        if element and element.tag == "notionalSchedule" and any(part is element for part in other.walk()):
            return _stated(element, read_schedule(other.need("calculationPeriodDates"), trade), trade)
    raise reference.error("does not point to the <notionalSchedule> of a stream of this swap. Correct it.")


def _fixing_lag(offset: Element, stream: Element, trade: Trade) -> int:
    """The business days from each fixing of the exchange rate to the start of its period."""
    anchor = _anchor(offset, stream, ("resetDates", "calculationPeriodDates"))
    terms = {part.tag: part.text for part in stream.walk()}
    if anchor.tag == "resetDates" and "indexTenor" in terms:  # an overnight rate's resets say nothing of its notional
        rule = stream.need("calculationPeriodDates").need("calculationPeriodFrequency")
        is_each_period = dates.frequency(anchor.need("resetFrequency")).is_same_as(dates.frequency(rule))
        if not is_each_period or terms.get("resetRelativeTo") == "CalculationPeriodEndDate":
            raise offset.unsupported("unless it counts from the start of each period")
    lag = -dates.business_days(offset)
    if lag < 0:
        raise offset.unsupported("after the period's start")
    dates.adjustment(offset)
    trade.note(offset, "these count back from each period's start, on the calendars of the two currencies.")
    return lag


def _check_exchanged_on_time(offset: Element, stream: Element, leg: Leg) -> None:
    anchor = _anchor(offset, stream, ("paymentDates", "resetDates", "calculationPeriodDates"))
    dates.adjustment(offset)
    if dates.business_days(offset) + (leg["payment_lag"] if anchor.tag == "paymentDates" else 0):
        raise offset.unsupported("unless these are the days on which the periods end")


def _anchor(offset: Element, stream: Element, tags: tuple[str, ...]) -> Element:
    """The dates of the stream's own that an offset counts from."""
    reference = offset.need("dateRelativeTo")
    anchor = reference.target()
    if anchor.parent is not stream or anchor.tag not in tags:
        raise reference.unsupported(f"unless it points to this stream's {' or '.join(f'<{tag}>' for tag in tags)}")
    return anchor
