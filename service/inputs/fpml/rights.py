"""Options: a swaption's exercise and settlement, and a swap's rights to cancel, extend or break."""

import datetime
from dataclasses import dataclass
from typing import Any

from service.inputs.fpml import dates
from service.inputs.fpml.dates import SAME_DAY, Adjustment, Day
from service.inputs.fpml.document import Element
from service.inputs.fpml.schedules import read_schedule
from service.inputs.fpml.steps import Steps, read_steps
from service.inputs.fpml.trade import Trade

_STYLES = ("europeanExercise", "bermudaExercise", "americanExercise")
_AT_MARKET_VALUE = (
    "cashPriceMethod",
    "cashPriceAlternateMethod",
    "collateralizedCashPriceMethod",
    "zeroCouponYieldAdjustedMethod",
    "midMarketValuation",
    "replacementValue",
)
_AT_PAR_YIELD = {"parYieldCurveAdjustedMethod": "cash", "parYieldCurveUnadjustedMethod": "cash_unadjusted"}
_LONGEST_SETTLEMENT = datetime.timedelta(days=10)  # a market value that is paid later has lost interest


@dataclass(frozen=True)
class Exercise:
    """When a right may be used, and when each use takes effect."""

    element: Element
    days: list[Day]  # of an American right, the first and the last
    effective: list[Day]  # one for each, one for all, or none if the document does not say

    @property
    def first_effective(self) -> datetime.date:
        """The first day on which the right can change the payments, to within a holiday."""
        return (self.effective or self.days)[0].estimate


def read_exercise(option: Element, legs: list[dict[str, Any]], trade: Trade) -> Exercise:
    """Reads the europeanExercise, bermudaExercise or americanExercise within an option over some legs."""
    element = option.need(*_STYLES)
    if parts := element.get("partialExercise", "multipleExercise"):
        _check_whole_may_be_exercised(parts, legs)
    underlying = element.get("relevantUnderlyingDate")
    if element.tag == "americanExercise":
        ends = [element.need("commencementDate"), element.need("expirationDate")]
        days = [dates.single(end, dates.days(end)) for end in ends]
    else:
        days = _days(element.need("expirationDate", "bermudaExerciseDates"), trade)
    if underlying is None:
        effective = [Day(day.date, day.adjustment) for day in days] if days[0].lag < 0 else []
    elif (offset := underlying.get("relativeDates")) and _counts_from(offset, element):
        effective = [dates.offset_from(day, offset) for day in days]
    else:
        effective = _days(underlying, trade)
    if len(effective) not in (0, 1, len(days)):
        raise (underlying or element).error(f"has {len(effective)} dates for {len(days)} exercises. Give one for each.")
    return Exercise(element, days, effective)


def check_currencies(option: Element, legs: list[dict[str, Any]]) -> None:
    """Refuses the terms of an option that cannot be priced over legs in several currencies, or in another than its."""
    if any("notional_reset" in leg for leg in legs):
        raise option.unsupported("over a stream whose notional resets")
    paid = legs[0].get("pay_currency", legs[0]["currency"])
    is_mixed = len({(leg["currency"], leg.get("pay_currency")) for leg in legs}) > 1
    for part in option.walk(stop_at=("swap", "premium", "initialFee", "earlyTerminationProvision")):
        is_straddle = part.tag == "swaptionStraddle" and part.flag()
        if is_mixed and (is_straddle or part.tag in ("exerciseFee", "exerciseFeeSchedule", "cashSettlement")):
            raise part.unsupported("over streams in several currencies")
        if part.tag in ("currency", "cashSettlementCurrency") and part.text != paid:
            raise part.unsupported(f"over streams in {paid}")


def right_fields(to: str, option: Element, exercise: Exercise, trade: Trade) -> dict[str, Any]:
    """The deal's `right`, but for its settlement."""
    is_bought = trade.sign(option, gives="seller", takes="buyer") > 0
    right: dict[str, Any] = {"to": to, "by": "holder" if is_bought else "counterparty"}
    days = exercise.days
    effective = exercise.effective
    adjustment = days[0].adjustment
    is_american = exercise.element.tag == "americanExercise"
    is_paired = [day.date for day in days] == [day.date for day in effective]
    if is_paired and not is_american and days[0].lag < 0 and not effective[0].lag:
        right |= {"effective": _listed(effective), "notice": -days[0].lag}  # notice counts back from each date
    elif any(day.lag for day in days) and not is_american:
        raise exercise.element.unsupported("with dates relative to any but the <relevantUnderlyingDate>")
    else:
        # An American right is priced on sampled dates, so a holiday at either end of its span is of no account.
        span = {"start": days[0].estimate.isoformat(), "end": days[-1].estimate.isoformat()}
        right |= {"american": span} if is_american else {"exercise": _listed(days)}
        if is_paired or not effective:
            right["notice"] = effective[0].lag - days[0].lag if effective else 0
            counted_on = effective[0].adjustment.calendar if effective else ()
            adjustment = Adjustment(adjustment.roll, counted_on or adjustment.calendar)
        elif any(day.lag for day in effective) or (is_american and len(effective) > 1):
            raise exercise.element.need("relevantUnderlyingDate").unsupported("in this form: give the dates themselves")
        else:
            right["effective"] = _listed(effective)
    return right | adjustment.fields() | _fee(exercise, 1 if is_bought else -1, trade)


def settlement_fields(swaption: Element, exercise: Exercise, trade: Trade) -> dict[str, Any]:
    """How a swaption is settled, and whether it is a straddle."""
    right: dict[str, Any] = {}
    if (straddle := swaption.get("swaptionStraddle")) and straddle.flag():
        right["straddle"] = True
    if physical := swaption.get("physicalSettlement"):
        physical.accept("agreedDiscountRate", "quotationRateType")  # for a fallback to cash, which has the same value
    cash = swaption.get("cashSettlement")
    if cash is None:
        return right
    cash.refuse("crossCurrencyMethod")
    method = cash.need(*_AT_PAR_YIELD, *_AT_MARKET_VALUE)
    _check_at_mid(method, trade)
    if agreed_rate := next((part for part in method.walk() if part.tag == "agreedDiscountRate"), None):
        trade.note(agreed_rate, "the settlement is discounted on the market's discount curve, so give this rate's.")
    paid = cash.get("cashSettlementPaymentDate")
    paid_on = _first_settlement_day(paid, exercise) if paid else None
    if valued := cash.get("cashSettlementValuationDate"):
        _check_valued_on_exercise(valued, paid_on, exercise)
    if method.tag not in _AT_PAR_YIELD:
        if paid and paid_on and abs(paid_on.estimate - exercise.days[0].estimate) > _LONGEST_SETTLEMENT:
            raise paid.unsupported(f"over {_LONGEST_SETTLEMENT.days} days from the exercise")
        return right | {"settlement": "collateralized_cash"}
    if paid and (paid_on is None or abs(paid_on.estimate - exercise.first_effective) > SAME_DAY):
        raise paid.unsupported("unless it is the swap's start")
    return right | {"settlement": _AT_PAR_YIELD[method.tag]}


def accept_breaks(product: Element, trade: Trade) -> None:
    """Accepts an earlyTerminationProvision that is settled at the trade's market value, and so is worth nothing."""
    provision = product.get("earlyTerminationProvision")
    if provision is None:
        return
    for clause in provision.all("mandatoryEarlyTermination", "optionalEarlyTermination"):
        cash = clause.get("cashSettlement")
        if cash is None:
            raise clause.unsupported("with no <cashSettlement> at market value")
        cash.refuse(*_AT_PAR_YIELD)
        _check_at_mid(cash.need(*_AT_MARKET_VALUE, "crossCurrencyMethod"), trade)
        if fee := next((part for part in clause.walk() if part.tag in ("exerciseFee", "exerciseFeeSchedule")), None):
            raise fee.unsupported("in an early termination")
    provision.accept()
    trade.note(provision, "a break at market value does not change the price, and is left out. Exposure runs past it.")


def _check_whole_may_be_exercised(parts: Element, legs: list[dict[str, Any]]) -> None:
    """Exercising a part is never better than all or nothing, so a least amount is harmless, and a greatest is not."""
    parts.accept("notionalReference", "integralMultipleAmount", "minimumNotionalAmount", "minimumNumberOfOptions")
    most = parts.get("maximumNotionalAmount")
    if most and most.number() < max(_largest(leg.get("notional", 0.0)) for leg in legs):
        raise most.unsupported("unless the whole notional may be exercised on one date")


def _largest(notional: Any) -> float:
    if isinstance(notional, dict):
        return float(max(notional["initial"], *(step["value"] for step in notional["steps"])))
    return float(max(notional) if isinstance(notional, list) else notional)


def _first_settlement_day(paid: Element, exercise: Exercise) -> Day | None:
    """When the first exercise is paid in cash. None for a range of days, of which the exercise picks one."""
    if paid.has("businessDateRange"):
        paid.accept()
        return None
    offset = paid.get("relativeDate")
    if offset and _counts_from(offset, exercise.element):
        return dates.offset_from(exercise.days[0], offset)
    return dates.days(paid)[0]


def _check_valued_on_exercise(valued: Element, paid_on: Day | None, exercise: Exercise) -> None:
    """The seller pays only what the swap is worth when it is valued, so a later valuation makes a longer option."""
    anchor = valued.need("dateRelativeTo").target()
    if anchor.tag == "cashSettlementPaymentDate" and paid_on is None:
        valued.accept()
        return
    if _counts_from(valued, exercise.element):
        counted_from = exercise.days[0]
    else:
        counted_from = paid_on if paid_on and anchor.tag == "cashSettlementPaymentDate" else dates.days(anchor)[0]
    if abs(dates.offset_from(counted_from, valued).estimate - exercise.days[0].estimate) > SAME_DAY:
        raise valued.unsupported("unless it is the day of exercise")


def _listed(days: list[Day]) -> list[str]:
    return [day.date.isoformat() for day in days]


def _counts_from(offset: Element, exercise: Element) -> bool:
    """Whether a relative date counts from the day of exercise."""
    anchor = offset.need("dateRelativeTo").target()
    return anchor is exercise or (anchor.parent is exercise and anchor.tag != "relevantUnderlyingDate")


def _days(element: Element, trade: Trade) -> list[Day]:
    """The dates of an element, which may count from each of a stream's period or payment dates."""
    offset = element.get("relativeDates")
    anchor = offset.need("dateRelativeTo").target() if offset else None
    if offset is None or anchor is None:
        return dates.days(element)
    if anchor.tag in ("calculationPeriodDates", "paymentDates") and anchor.parent:
        anchors = _stream_days(anchor, anchor.parent, trade)
    elif anchor.tag == "relevantUnderlyingDate" and element.tag != anchor.tag:
        anchors = _days(anchor, trade)
    else:
        anchors = dates.days(anchor)
    if bounds := offset.get("scheduleBounds"):
        first = bounds.need("unadjustedFirstDate").date()
        last = bounds.need("unadjustedLastDate").date()
        anchors = [day for day in anchors if first <= day.date <= last]
    if skip := offset.get("periodSkip"):
        anchors = anchors[:: max(skip.integer(), 1)]
    if not anchors:
        raise offset.error("leaves no dates. Correct its bounds.")
    return [dates.offset_from(day, offset) for day in anchors]


def _stream_days(anchor: Element, stream: Element, trade: Trade) -> list[Day]:
    """The starts of a stream's periods; or its payment dates, without the last, after which nothing is left."""
    schedule = read_schedule(stream.need("calculationPeriodDates"), trade)
    if schedule.start.lag or schedule.roll_day == "imm_cad":
        raise schedule.element.unsupported("with dates that depend on holidays, when other dates count from it")
    starts = schedule.bounds[:-1]
    if anchor.tag == "paymentDates":
        offset = anchor.get("paymentDaysOffset")
        is_each_period = dates.frequency(anchor.need("paymentFrequency")).is_same_as(schedule.frequency)
        if not is_each_period or (offset and dates.business_days(offset)):
            raise anchor.unsupported("as the anchor of exercise dates, unless each period is paid at its end")
        starts = starts[1:]
    return [Day(date, schedule.adjustment) for date in starts]


def _fee(exercise: Exercise, buyer_sign: int, trade: Trade) -> dict[str, Any]:
    """What the party that exercises pays. `buyer_sign` is +1 if that is the trade's holder."""
    fee = exercise.element.get("exerciseFee", "exerciseFeeSchedule")
    if fee is None:
        return {}
    sign = -trade.sign(fee) * buyer_sign
    stated = fee.need("feeAmount", "feeRate", "feeAmountSchedule", "feeRateSchedule")
    stated.all("currency")  # which `check_currencies` has found to be the legs'
    steps = read_steps(stated) if stated.tag.endswith("Schedule") else Steps((), (stated.number(),))
    if steps.dates and exercise.element.tag == "americanExercise":
        raise stated.unsupported("with steps, in an American right")
    # A step is dated at an exercise or at the day on which it takes effect, so the later of the two finds it.
    latest = exercise.effective if len(exercise.effective) == len(exercise.days) else exercise.days
    amounts = [sign * steps.at(day.estimate + SAME_DAY) for day in latest]
    offset = fee.need("feePaymentDate")
    from_exercise = _counts_from(offset, exercise.element)
    anchor = exercise.days[0] if from_exercise else dates.days(offset.need("dateRelativeTo").target())[0]
    paid = dates.offset_from(anchor, offset).estimate
    gaps = {"effective": abs(paid - exercise.first_effective), "exercise": abs(paid - exercise.days[0].estimate)}
    if min(gaps.values()) > SAME_DAY:
        raise offset.unsupported("unless it is the day of exercise, or the day on which that takes effect")
    name = "fee" if stated.tag.startswith("feeAmount") else "fee_rate"
    return {name: amounts if len(set(amounts)) > 1 else amounts[0], "fee_at": min(gaps, key=gaps.__getitem__)}


def _check_at_mid(method: Element, trade: Trade) -> None:
    """A model has no bid or offer, and discounts on the market's discount curve."""
    for part in method.walk():
        if part.tag == "quotationRateType" and part.text != "Mid":
            trade.note(part, "the settlement is taken at mid.")
    method.accept()
