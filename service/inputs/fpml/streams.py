"""A swapStream or a capFloorStream, as one or more legs."""

import datetime
from typing import Any

from service.inputs.fpml import dates
from service.inputs.fpml.cash_flows import listed_spread, overrides, with_cash_flows
from service.inputs.fpml.document import Element
from service.inputs.fpml.floating import daily_fields, read_floating_rate
from service.inputs.fpml.indices import rate_option
from service.inputs.fpml.notionals import check_settled_in, notional_fields
from service.inputs.fpml.schedules import Schedule, payment_fields, read_schedule
from service.inputs.fpml.steps import ZERO, Steps, read_steps
from service.inputs.fpml.stubs import Leg, initial_rate_fields, plain_stub_fields, stated_stubs
from service.inputs.fpml.trade import Trade

_DAY_COUNTS = {
    "ACT/360": "ACT/360",
    "ACT/365.FIXED": "ACT/365F",
    "ACT/ACT.ISDA": "ACT/ACT",
    "ACT/365.ISDA": "ACT/ACT",
    "ACT/ACT.ICMA": "ACT/ACT-ICMA",
    "ACT/ACT.ISMA": "ACT/ACT-ICMA",
    "30/360": "30/360",
    "30E/360": "30E/360",
    "30E/360.ISDA": "30E/360-ISDA",
}
SIDES = {1: "receive", -1: "pay"}

_COMPOUNDING = {"None": "none", "Flat": "flat", "Straight": "straight", "SpreadExclusive": "spread_exclusive"}
_LIMITS = {"capRateSchedule": "cap", "floorRateSchedule": "floor"}
# What each of ISDA's methods for negative rates floors at zero: nothing, the whole rate, or the index alone.
_FLOORED_AT_ZERO = {
    "NegativeInterestRateMethod": None,
    "ZeroInterestRateMethod": "floor",
    "ZeroInterestRateMethodExcludingSpread": "index_floor",
}
_TERM_ONLY = ("fixing_lag", "fixing_calendar", "rate_tenor", "first_rate")


def read_stream(stream: Element, trade: Trade) -> list[Leg]:
    """The legs of a stream, as the trade's holder pays or receives them, each with its currency."""
    legs = _stream_legs(stream, trade)
    check_settled_in(stream, legs[0]["currency"])
    return [as_quanto_if_foreign(leg, stream, trade) for leg in legs]


def as_quanto_if_foreign(leg: Leg, element: Element, trade: Trade) -> Leg:
    """A leg whose index is of another currency than its notional is a quanto."""
    own = str(leg.get("index", leg["currency"]))[:3]
    if own == leg["currency"]:
        return leg
    if "notional_reset" in leg:
        raise element.unsupported("with both a notional that resets and another currency's index")
    trade.note(element, f"a rate of {own} is paid on a notional in {leg['currency']}, so it is priced as a quanto.")
    return leg | {"currency": own, "pay_currency": leg["currency"]}


def _stream_legs(stream: Element, trade: Trade) -> list[Leg]:
    sign = trade.sign(stream)
    cash_flows = overrides(stream)
    if cash_flows:
        schedule = _frequency_alone(stream)
        leg: Leg = {}
    else:
        schedule = read_schedule(stream.need("calculationPeriodDates"), trade)
        leg = schedule.fields() | payment_fields(stream.need("paymentDates"), schedule)

    amounts = stream.need("calculationPeriodAmount").need("calculation", "knownAmountSchedule")
    if amounts.tag == "knownAmountSchedule":
        currency = trade.use_currency(amounts.need("currency"))
        leg = {"type": "fixed", "side": SIDES[sign], "currency": currency, "amount": read_steps(amounts).field()} | leg
        return [with_cash_flows(leg, cash_flows, trade) if cash_flows else leg]

    amounts.refuse("inflationRateCalculation")
    leg = {"type": "fixed", "side": SIDES[sign]} | notional_fields(stream, amounts, leg, schedule, trade) | leg
    leg["day_count"] = read_day_count(amounts.need("dayCountFraction"), trade)
    method = amounts.get("compoundingMethod")
    if method and (compounding := method.choice(_COMPOUNDING)) != "none" and (cash_flows or "payment_frequency" in leg):
        leg["compounding"] = compounding

    rate = amounts.need("fixedRateSchedule", "floatingRateCalculation")
    if rate.tag == "fixedRateSchedule":
        leg |= {"rate": read_steps(rate).field()} | stated_stubs(stream, None, ZERO, trade)
        return [with_cash_flows(leg, cash_flows, trade) if cash_flows else leg]

    floating = read_floating_rate(stream, rate, schedule, leg["day_count"], trade)
    spread = read_steps(spreads) if (spreads := rate.get("spreadSchedule")) else ZERO
    leg |= {"type": "floating"} | floating.fields | stated_stubs(stream, floating.option, spread, trade)
    if multiplier := rate.get("floatingRateMultiplierSchedule"):
        leg["gearing"] = read_steps(multiplier).field()
    if cash_flows:
        leg = with_cash_flows(leg, cash_flows, trade)
        spread = listed_spread(leg) or spread
    if leg.get("gearing", 1) != 1 and (limit := rate.get(*_LIMITS)):
        raise limit.unsupported("with a multiplier, since FpML does not say which comes first")
    leg |= initial_rate_fields(rate, leg, schedule)
    if "lockout" in leg and "payment_frequency" in leg and (cut_off := floating.cut_off):
        raise cut_off.unsupported("on an overnight rate whose periods are paid together")
    if stream.tag == "capFloorStream":
        return _option_legs(leg | plain_stub_fields(leg, floating.option, schedule), rate, sign, spread, trade)
    if spread != ZERO:
        leg.setdefault("spread", spread.field())
    leg |= _limits(rate, spread)
    if (fallback := rate.get("fallbackRate")) and (legs := _split_at_fallback(leg, fallback, schedule, spread, trade)):
        return legs
    return [leg | plain_stub_fields(leg, floating.option, schedule)]


def _frequency_alone(stream: Element) -> Schedule:
    """Where the cash flows give every date, the terms give only the frequency, and whether there is a front stub."""
    element = stream.need("calculationPeriodDates")
    frequency = dates.frequency(element.need("calculationPeriodFrequency"))
    adjustment = dates.adjustment(element.need("calculationPeriodDatesAdjustments"))
    kind = element.get("stubPeriodType")
    has_front_stub = element.has("firstRegularPeriodStartDate") or (kind is not None and "Initial" in kind.text)
    stream.accept("calculationPeriodDates", "paymentDates")
    any_day = dates.Day(datetime.date(2000, 1, 1), adjustment)
    first_regular = frequency.after(any_day.date) if has_front_stub else None
    return Schedule(element, any_day, any_day, frequency, None, first_regular, None, None, adjustment)


def read_day_count(element: Element, trade: Trade) -> str:
    """What the 2000 definitions call 30E/360, later ones call 30E/360.ISDA."""
    day_count = element.choice(_DAY_COUNTS)
    return "30E/360-ISDA" if day_count == "30E/360" and trade.has_old_definitions else day_count


def _option_legs(leg: Leg, rate: Element, sign: int, spread: Steps, trade: Trade) -> list[Leg]:
    """A leg of caplets or floorlets for each strike. The stream's receiver is their buyer, unless it says otherwise."""
    limits = rate.all(*_LIMITS) or [rate.need(*_LIMITS)]
    if treatment := rate.get("negativeInterestRateTreatment"):
        treatment.choice({"NegativeInterestRateMethod": None})
    if spread != ZERO:
        stated = rate.get("spreadSchedule") or rate
        trade.note(stated, "FpML's strikes are on the index alone, so the spread changes nothing.")
    leg = {name: value for name, value in leg.items() if name != "spread"}  # which listed cash flows may have given
    legs = []
    for limit in limits:
        buyer = _buyer(limit) or ("Receiver" if len(limits) == 1 else limit.need("buyer").text)
        side = SIDES[sign if buyer == "Receiver" else -sign]
        legs.append(leg | {"type": _LIMITS[limit.tag], "side": side, "strike": read_steps(limit).field()})
    return legs


def _buyer(limit: Element) -> str | None:
    """Which side of the stream has bought a cap or a floor, if it says."""
    buyer = limit.get("buyer")
    seller = limit.get("seller")
    says = {buyer.choice({"Payer": "Payer", "Receiver": "Receiver"})} if buyer else set()
    says |= {seller.choice({"Payer": "Receiver", "Receiver": "Payer"})} if seller else set()
    if len(says) > 1:
        raise limit.error("has one side as both its buyer and its seller. Correct one.")
    return next(iter(says), None)


def _limits(rate: Element, spread: Steps) -> dict[str, Any]:
    """A swap's cap and floor. FpML's are on the index alone, and a leg's are on its whole rate."""
    limits: dict[str, Steps] = {}
    for tag, usual_buyer in (("capRateSchedule", "Payer"), ("floorRateSchedule", "Receiver")):
        if limit := rate.get(tag):
            if _buyer(limit) not in (None, usual_buyer):
                raise limit.unsupported(f"in a swap, unless its buyer is the stream's {usual_buyer}")
            limits[_LIMITS[tag]] = read_steps(limit).plus(spread)
    treatment = rate.get("negativeInterestRateTreatment")
    if treatment and (floored := treatment.choice(_FLOORED_AT_ZERO)):
        limits[floored] = limits.get(floored, ZERO).at_least(0.0)
    return {name: steps.field() for name, steps in limits.items()}


def _split_at_fallback(leg: Leg, fallback: Element, schedule: Schedule, spread: Steps, trade: Trade) -> list[Leg]:
    """The periods that fix before the fallback takes effect, and as a second leg, those on the fallback rate.

    There are no legs if every period fixes before it.
    """
    odd_terms = {"dates", "first_regular_start", "last_regular_end", "payment_frequency", "reset_frequency", "gearing"}
    odd_terms |= {
        "cap",
        "floor",
        "index_floor",
        "cms",
        "in_arrears",
        "rate_tenor",
        "notional_exchange",
        "notional_reset",
        "first_period",
        "last_period",
    }
    if "fixing_lag" not in leg or odd_terms & leg.keys() or schedule.has_front_stub:
        raise fallback.unsupported("except on a plain term rate with regular periods")
    effective = fallback.need("effectiveDate").date()
    starts = schedule.bounds[:-1]
    later = [date for date in starts if dates.Day(date, schedule.adjustment, -leg["fixing_lag"]).estimate >= effective]
    if not later:
        fallback.accept()
        return []
    option = rate_option(fallback.need("floatingRateIndex"), fallback.get("indexTenor"), trade, {})
    if not option.is_overnight:
        raise fallback.need("floatingRateIndex").unsupported("as a fallback: only an overnight rate is")
    adjustment = Steps((), (added.number(),)) if (added := fallback.get("spreadAdjustment")) else ZERO
    replaced = {name: value for name, value in leg.items() if name not in _TERM_ONLY}
    replaced |= {"index": option.index, "spread": spread.plus(adjustment).field()}
    replaced |= daily_fields(fallback.need("calculationParameters"), trade, is_fallback=True)
    if schedule.start.lag or schedule.roll_day == "imm_cad":
        raise fallback.unsupported("on periods whose dates depend on holidays")
    if later[0] == starts[0]:
        return [replaced]
    boundary = later[0].isoformat()
    roll = leg["roll"]
    return [leg | {"end": boundary, "end_roll": roll}, replaced | {"start": boundary, "start_roll": roll}]
