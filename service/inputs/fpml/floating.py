"""How a floating stream finds its rate: its index, its resets, and the averaging or compounding of them."""

from typing import Any, NamedTuple

from service.inputs.fpml import dates
from service.inputs.fpml.document import Element
from service.inputs.fpml.indices import RateOption, rate_option
from service.inputs.fpml.schedules import Schedule
from service.inputs.fpml.trade import Trade

_WEEKDAYS = {"MON": "monday", "TUE": "tuesday", "WED": "wednesday", "THU": "thursday", "FRI": "friday"}
_AVERAGING_METHODS = {"Weighted": "arithmetic", "Unweighted": "unweighted"}
_CALCULATION_METHODS = {"Compounding": "compounded", "CompoundedIndex": "compounded", "Averaging": "arithmetic"}
_RESET_ANCHORS = ("resetDates", "calculationPeriodDates", "effectiveDate", "adjustedEffectiveDate")
_ISDA_OFFSET_DAYS = 5  # of a lookback, an observation shift or a lockout that names no number
_COARSEST_ROUNDING = {"Nearest": 5, "Up": 7, "Down": 7}  # decimal places


class FloatingRate(NamedTuple):
    """A stream's floating rate option, and the leg's fields that say how it is fixed."""

    option: RateOption
    fields: dict[str, Any]
    cut_off: Element | None


def read_floating_rate(
    stream: Element, rate: Element, schedule: Schedule, day_count: str, trade: Trade
) -> FloatingRate:
    """Reads the index of a floatingRateCalculation, and the stream's resetDates."""
    resets = stream.get("resetDates")
    fixing = fixing_fields(resets.need("fixingDates")) if resets else {}
    conventions = own_conventions(fixing, schedule.adjustment, day_count)
    option = rate_option(rate.need("floatingRateIndex"), rate.get("indexTenor"), trade, conventions)
    leg: dict[str, Any] = {"index": option.index}
    if rounding := rate.get("finalRateRounding"):
        _check_rounding(rounding, trade)
    if option.is_overnight:
        if resets and fixing["fixing_lag"]:
            raise resets.need("fixingDates").unsupported("on an overnight rate, unless it is zero: give a <lookback>")
        leg |= _overnight_fields(rate, resets, option, schedule, trade)
    else:
        leg |= fixing | _term_fields(rate, stream.need("resetDates"), option, schedule)
    cut_off = resets.get("rateCutOffDaysOffset") if resets else None
    if cut_off:
        leg |= _cut_off_fields(cut_off, leg, option)
    if resets:
        adjustments = resets.need("resetDatesAdjustments")
        if dates.adjustment(adjustments) != schedule.adjustment:
            trade.note(adjustments, "these differ from the periods' own, from whose dates the fixings are counted.")
    return FloatingRate(option, leg, cut_off)


def fixing_fields(offset: Element) -> dict[str, Any]:
    """Reads the offset from a reset to its fixing."""
    lag = -dates.business_days(offset)
    if lag < 0:
        raise offset.unsupported("after the reset")
    reference = offset.need("dateRelativeTo")
    anchor = offset.document.by_id.get(reference.attributes.get("href", ""))
    if anchor and anchor.tag not in _RESET_ANCHORS:
        raise reference.unsupported(f"when it points to <{anchor.tag[:80]}>: a fixing counts from its reset")
    calendar = dates.adjustment(offset).calendar
    return {"fixing_lag": lag} | ({"fixing_calendar": list(calendar)} if calendar else {})


def own_conventions(fixing: dict[str, Any], adjustment: dates.Adjustment, day_count: str) -> dict[str, Any]:
    """The conventions that a leg implies for an index that has no name here."""
    calendar = fixing.get("fixing_calendar") or list(adjustment.calendar)
    conventions = {"day_count": day_count, "spot_lag": fixing.get("fixing_lag", 0)}
    return conventions | {"calendar": calendar} if calendar else conventions


def daily_fields(parameters: Element, trade: Trade, is_fallback: bool = False) -> dict[str, Any]:
    """Reads the calculationParameters with which ISDA's 2021 definitions make a rate from overnight fixings."""
    leg: dict[str, Any] = {"averaging": parameters.need("calculationMethod").choice(_CALCULATION_METHODS)}
    applicable = parameters.get("applicableBusinessDays")
    calendars = set(dates.centres(applicable)) if applicable else set()
    if len(calendars) > 1:
        trade.note(applicable or parameters, "the rate is taken to fix on each of its own business days.")
    if offset := parameters.get("lookback", "observationShift", "lockout"):
        days = stated.integer() if (stated := offset.get("offsetDays")) else _ISDA_OFFSET_DAYS
        leg |= _lockout(days) if offset.tag == "lockout" else {"lookback": days}
        if offset.tag == "observationShift" and days:
            leg["observation_shift"] = True
        if basis := offset.get("observationPeriodDates"):
            basis.choice(dict.fromkeys(("Standard", "FixingDate") if is_fallback else ("Standard",)))
        if (further := offset.get("additionalBusinessDays")) and not set(dates.centres(further)) <= calendars:
            trade.note(
                further, "the shift counts the rate's own business days, so it may be a day short over a holiday."
            )
    for tag, name in (("observationCapRate", "daily_cap"), ("observationFloorRate", "daily_floor")):
        if limit := parameters.get(tag):
            leg[name] = limit.number()
    return leg


def _lockout(days: int) -> dict[str, int]:
    """ISDA counts the day whose fixing is repeated, and a leg's `lockout` only the repeats."""
    return {"lockout": days - 1} if days > 1 else {}


def _cut_off_fields(cut_off: Element, leg: dict[str, Any], option: RateOption) -> dict[str, int]:
    """A rate cut-off counts business days, however often the rate resets. A single fixing has nothing to cut off."""
    days = -dates.business_days(cut_off)
    if days < 0:
        raise cut_off.error("is after the period's end. Give a negative number of days.")
    if not option.is_overnight:
        return {"cut_off": days} if days and "reset_frequency" in leg else {}
    if "lockout" in leg and _lockout(days) != {"lockout": leg["lockout"]}:
        raise cut_off.error("differs from the <lockout>. Keep one.")
    return _lockout(days)


def _overnight_fields(
    rate: Element, resets: Element | None, option: RateOption, schedule: Schedule, trade: Trade
) -> dict[str, Any]:
    reset_frequency = dates.frequency(resets.need("resetFrequency")) if resets else schedule.frequency
    is_daily = reset_frequency.tenor == "1D"
    if resets:
        resets.all("resetRelativeTo")  # whatever it says, the rate is that of the period's own days
        if not (is_daily or reset_frequency.is_same_as(schedule.frequency)):
            raise resets.need("resetFrequency").unsupported("on an overnight rate, unless it is daily or the periods'")
    if is_daily and not option.averaging and (first_day := rate.get("initialRate")):
        raise first_day.unsupported("for one day of an overnight rate: give that day's fixing in the market")
    if parameters := rate.get("calculationParameters"):
        return daily_fields(parameters, trade)
    if option.averaging:
        return {"averaging": option.averaging}
    if not is_daily:
        msg = "is a daily rate, but nothing says how its days make a period's. Add <calculationParameters>."
        raise rate.need("floatingRateIndex").error(msg)
    return {"averaging": _averaging(rate)}


def _averaging(rate: Element) -> str:
    """ISDA's average is unweighted unless the confirmation says otherwise."""
    return method.choice(_AVERAGING_METHODS) if (method := rate.get("averagingMethod")) else "unweighted"


def _term_fields(rate: Element, resets: Element, option: RateOption, schedule: Schedule) -> dict[str, Any]:
    leg: dict[str, Any] = {"cms": option.cms} if option.cms else {}
    relative_to = resets.get("resetRelativeTo")
    if relative_to and relative_to.choice({"CalculationPeriodStartDate": False, "CalculationPeriodEndDate": True}):
        leg["in_arrears"] = True
    first_fixing = resets.get("initialFixingDate")
    if first_fixing and rate.has("initialRate") and not schedule.first_regular_after_stub:
        resets.accept("initialFixingDate")
    elif first_fixing and fixing_fields(first_fixing) != fixing_fields(resets.need("fixingDates")):
        raise first_fixing.unsupported("unless <initialRate> gives that fixing")
    rule = resets.need("resetFrequency")
    frequency = dates.frequency(rule)
    if frequency.is_same_as(schedule.frequency):
        rate.all("averagingMethod")  # of a single fixing
        if option.tenor and not option.tenor.is_same_as(frequency):
            leg["rate_tenor"] = option.tenor.tenor
        return leg
    first_reset_end = frequency.after(schedule.start.date)
    if frequency.unit == "T" or (
        schedule.frequency.unit != "T" and first_reset_end > schedule.frequency.after(schedule.start.date)
    ):
        raise rule.unsupported("when one reset serves several periods")
    leg |= {"reset_frequency": frequency.tenor, "averaging": _averaging(rate)}
    if weekday := rule.get("weeklyRollConvention"):
        leg["reset_weekday"] = weekday.choice(_WEEKDAYS)
    return leg


def _check_rounding(rounding: Element, trade: Trade) -> None:
    coarsest = rounding.need("roundingDirection").choice(_COARSEST_ROUNDING)
    if rounding.need("precision").integer() < coarsest:
        raise rounding.unsupported(f"to fewer than {coarsest} decimal places")
    trade.note(rounding, "rates are not rounded.")
