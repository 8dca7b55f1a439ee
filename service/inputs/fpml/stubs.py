"""A stream's first and last periods: their own rates, the tenor of a plain stub, and an agreed first fixing."""

import datetime
import itertools
from typing import Any

from service.inputs.fpml.dates import SAME_DAY, Period
from service.inputs.fpml.document import Element
from service.inputs.fpml.indices import RateOption, rate_option
from service.inputs.fpml.schedules import Schedule
from service.inputs.fpml.steps import Steps, read_steps
from service.inputs.fpml.trade import Trade

Leg = dict[str, Any]

_HOLIDAYS_AT_BOTH_ENDS = 2 * SAME_DAY


def stated_stubs(stream: Element, option: RateOption | None, spread: Steps, trade: Trade) -> Leg:
    """The rates that a stubCalculationPeriodAmount gives. `option` is the stream's, or None if it is fixed."""
    stubs = stream.get("stubCalculationPeriodAmount")
    leg: Leg = {}
    ends = (("initialStub", "first_period", spread.values[0]), ("finalStub", "last_period", spread.values[-1]))
    for tag, name, stub_spread in ends:
        if stubs is None or (stub := stubs.get(tag)) is None:
            continue
        if fixed_rate := stub.get("stubRate"):
            leg[name] = {"fixed_rate": fixed_rate.number()}
            if stub_spread:
                trade.note(fixed_rate, "this is taken as the stub's whole rate, with no spread added.")
            continue
        stub.refuse("stubAmount")
        rates = stub.all("floatingRate") or [stub.need("stubRate", "floatingRate")]
        names = [_stub_index(rate, option, stub_spread, trade) for rate in rates]
        if option is None or names != [option.index]:
            leg[name] = {"indices": names}
    return leg


def plain_stub_fields(leg: Leg, option: RateOption, schedule: Schedule) -> Leg:
    """The fields by which an odd period with no rate of its own takes the stream's tenor, whatever its length.

    The engine sees to this only for a period that is too odd to be a whole one that holidays have moved.
    """
    if option.tenor is None or leg.keys() & {"rate_tenor", "reset_frequency"}:
        return {}  # each fixing already runs for the tenor, or the rate has none
    if "dates" in leg:
        are_odd = _listed_odd_periods(leg["dates"], option.tenor)
    elif len(schedule.bounds) == 2:
        are_odd = [schedule.has_front_stub or schedule.has_back_stub]
    else:
        are_odd = [schedule.has_front_stub, schedule.has_back_stub]
    if any(are_odd[1:-1]) or (any(are_odd) and leg.get("in_arrears")):
        return {"rate_tenor": option.tenor.tenor}
    own_index = {"indices": [option.index]}
    fields = {}
    is_first_given = leg.keys() & {"first_period", "first_rate"} or (len(are_odd) == 1 and "last_period" in leg)
    if are_odd[0] and not is_first_given:
        fields["first_period"] = own_index
    if are_odd[-1] and len(are_odd) > 1 and "last_period" not in leg:
        fields["last_period"] = own_index
    return fields


def initial_rate_fields(rate: Element, leg: Leg, schedule: Schedule) -> Leg:
    """The fields for an initialRate, which is the first fixing of the first regular period, and so not a stub's."""
    agreed = rate.get("initialRate")
    if agreed is None:
        return {}
    first_regular = schedule.first_regular_after_stub
    if first_regular is None:
        return {"first_regular_rate" if "reset_frequency" in leg else "first_rate": agreed.number()}
    if "dates" in leg:
        raise agreed.unsupported("after a stub, with <cashflows> that override the terms")
    if len(schedule.regular_dates()) < 2:
        raise agreed.error("is for the first regular period, and there is none. Give a <stubRate>.")
    if "payment_frequency" in leg and not leg.keys() & {"first_payment", "first_regular_start"}:
        raise agreed.unsupported("after a stub that is paid with other periods, unless there is a <firstPaymentDate>")
    return {"first_regular_rate": agreed.number(), "first_regular_start": first_regular.isoformat()}


def _listed_odd_periods(written: list[str], tenor: Period) -> list[bool]:
    """Whether each period between some dates differs from the tenor by more than holidays can explain."""
    bounds = map(datetime.date.fromisoformat, written)
    return [abs(tenor.after(start) - end) > _HOLIDAYS_AT_BOTH_ENDS for start, end in itertools.pairwise(bounds)]


def _stub_index(rate: Element, option: RateOption | None, spread: float, trade: Trade) -> str:
    """A stub that names no tenor has the stream's own index."""
    if (own_spread := rate.get("spreadSchedule")) and set(read_steps(own_spread).values) != {spread}:
        raise own_spread.unsupported("unless it is the stream's own")
    name = rate.need("floatingRateIndex")
    tenor = rate.get("indexTenor")
    if option and tenor is None and _is_streams_own(name):
        return option.index
    described = trade.indices.get(option.index) if option else None
    conventions = (
        {key: described[key] for key in ("calendar", "day_count", "spot_lag")} if isinstance(described, dict) else {}
    )
    stub_option = rate_option(name, tenor, trade, conventions)
    if stub_option.cms and stub_option != option:
        raise name.unsupported("for a stub")
    return stub_option.index


def _is_streams_own(name: Element) -> bool:
    stream = name
    while stream.parent and stream.tag not in ("swapStream", "capFloorStream"):
        stream = stream.parent
    return name.text == next(part.text for part in stream.walk() if part.tag == "floatingRateIndex")
