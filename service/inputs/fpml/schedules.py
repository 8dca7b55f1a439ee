"""A stream's periods and payments, as the fields of a leg."""

import datetime
from dataclasses import dataclass
from typing import Any

from service.inputs.fpml import dates
from service.inputs.fpml.dates import SAME_DAY, Adjustment, Day, Period
from service.inputs.fpml.document import Element
from service.inputs.fpml.trade import Trade

_ROLL_DAYS: dict[str, int | str | None] = {
    "NONE": None,
    "EOM": "eom",
    "IMM": "imm",
    "IMMCAD": "imm_cad",
    **{str(day): day for day in range(1, 32)},
}
_IMM = ("imm", "imm_cad")
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_STUBS = {
    "ShortInitial": "short_front",
    "LongInitial": "long_front",
    "ShortFinal": "short_back",
    "LongFinal": "long_back",
}


@dataclass(frozen=True)
class Schedule:
    """A stream's calculationPeriodDates."""

    element: Element
    start: Day
    end: Day
    frequency: Period
    roll_day: int | str | None
    first_regular_start: datetime.date | None
    last_regular_end: datetime.date | None
    stub: str | None
    adjustment: Adjustment
    term: Period | None = None  # if the end counts from a start that only the engine can find, so `end` is an estimate

    def regular_dates(self) -> list[datetime.date]:
        """The unadjusted dates of the regular periods, for the terms that need them before the engine has them.

        They are good to within a holiday.
        """
        first = self.first_regular_start or self.start.estimate
        last = self.last_regular_end or self.end.date
        if self.frequency.unit == "T" or last <= first:
            return sorted({first, last})
        is_backward = not self.first_regular_start and bool(self.last_regular_end or "front" in (self.stub or ""))
        if self._are_whole_imm_periods(first, last):
            count = _months_apart(first, last) // self.frequency.months
            return [first, *(self.frequency.rolled(first, k, self.roll_day) for k in range(1, count)), last]
        anchor, edge = (last, first) if is_backward else (first, last)
        if self._is_on_roll_day(edge) and not self._is_on_roll_day(anchor):
            anchor, edge = edge, anchor  # the stub goes at the end that misses the roll day
        step = 1 if edge > anchor else -1
        anchor_roll = dates.nearest_roll(anchor, self.roll_day) if self.frequency.months else anchor
        slack = min(SAME_DAY, (self.frequency.after(anchor) - anchor) / 2)
        regular = [anchor]
        for count in range(1, dates.MAX_PERIODS + 1):
            date = self.frequency.rolled(anchor_roll, step * count, self.roll_day)
            if abs(date - edge) <= slack:
                return sorted([*regular, edge])
            if step * (date - edge).days > 0:
                break
            regular.append(date)
        is_long = (self.stub or "").startswith("long") and len(regular) > 1
        return sorted(regular[:-1] if is_long else regular)

    @property
    def bounds(self) -> list[datetime.date]:
        """The unadjusted start of every period, stubs included, and the last one's end."""
        return sorted({self.start.estimate, *self.regular_dates(), self.end.date})

    @property
    def has_front_stub(self) -> bool:
        """Whether the first period is an odd one."""
        return self.regular_dates()[0] > self.start.estimate

    @property
    def has_back_stub(self) -> bool:
        """Whether the last period is an odd one."""
        return self.regular_dates()[-1] < self.end.date

    @property
    def first_regular_after_stub(self) -> datetime.date | None:
        """The end of a front stub that has periods after it. A regular period that merely starts early is no stub."""
        is_named = self.element.has("firstRegularPeriodStartDate") or "front" in (self.stub or "")
        starts_early = self.element.has("firstPeriodStartDate") and not is_named
        first_regular = self.first_regular_start or self.regular_dates()[0]
        is_stub = first_regular > self.start.estimate and first_regular != self.end.date and not starts_early
        return first_regular if is_stub else None

    @property
    def has_ends_off_imm_dates(self) -> bool:
        """Whether the periods roll on IMM dates from a start or to an end that is none, with no dates given between."""
        if self.roll_day not in _IMM or self.first_regular_start or self.last_regular_end or self.start.lag:
            return False
        return any(dates.on_roll_day(day.date, self.roll_day) != day.date for day in (self.start, self.end))

    def _is_on_roll_day(self, date: datetime.date) -> bool:
        roll = dates.nearest_roll(date, self.roll_day)
        return dates.on_roll_day(roll, self.roll_day) == roll

    def _are_whole_imm_periods(self, first: datetime.date, last: datetime.date) -> bool:
        """Whether the ends are whole periods apart, and so bound IMM periods whatever their days of the month."""
        if self.roll_day not in _IMM or self.stub or self._is_on_roll_day(first) or self._is_on_roll_day(last):
            return False
        return first.day == last.day and _months_apart(first, last) % self.frequency.months == 0

    def fields(self) -> dict[str, Any]:
        """The leg's fields for these periods."""
        leg: dict[str, Any] = {
            "start": self.start.date.isoformat(),
            "start_lag": self.start.lag or None,
            "end": None if self.term else self.end.date.isoformat(),
            "tenor": self.term and self.term.tenor,
            "frequency": self.frequency.tenor,
            "roll_day": self.roll_day,
            "first_regular_start": self.first_regular_start and self.first_regular_start.isoformat(),
            "last_regular_end": self.last_regular_end and self.last_regular_end.isoformat(),
            **self.adjustment.fields(),
        }
        if self.has_ends_off_imm_dates:  # the engine would put a stub at each, where FpML names none or one
            inner = self.bounds[1:-1] or [self.end.date]
            leg |= {"first_regular_start": inner[0].isoformat(), "last_regular_end": inner[-1].isoformat()}
        elif self.frequency.unit != "T" and not (self.first_regular_start or self.last_regular_end):
            leg["stub"] = self.stub or "short_back"  # FpML's periods run forward from the start
        for name, day in (("start_roll", self.start), ("end_roll", self.end)):
            leg[name] = day.adjustment.roll if day.adjustment.roll != self.adjustment.roll else None
        return {name: value for name, value in leg.items() if value is not None}


def read_schedule(element: Element, trade: Trade) -> Schedule:
    """Reads a calculationPeriodDates."""
    rule = element.need("calculationPeriodFrequency")
    frequency = dates.frequency(rule)
    effective = element.need("effectiveDate", "relativeEffectiveDate")
    start = dates.single(effective, dates.days(effective))
    termination = element.need("terminationDate", "relativeTerminationDate")
    is_counted = (
        start.lag and termination.has("dateRelativeTo") and termination.need("dateRelativeTo").target() is effective
    )
    term = dates.frequency(termination) if is_counted else None
    end = _end(termination, start, term)
    stub = kind.choice(_STUBS) if (kind := element.get("stubPeriodType")) else None
    first_regular_start = date.date() if (date := element.get("firstRegularPeriodStartDate")) else None
    last_regular_end = date.date() if (date := element.get("lastRegularPeriodEndDate")) else None
    if earlier := element.get("firstPeriodStartDate"):  # interest accrues from before the trade takes effect
        first_regular_start = first_regular_start or _first_roll(start, frequency, end, stub)
        effective = earlier
        start = dates.single(earlier, dates.adjustable(earlier))
    if end.date <= start.date:
        raise termination.error("is not after the start. Correct one of them.")

    stated = dates.adjustment(element.need("calculationPeriodDatesAdjustments"))
    calendar = stated.calendar if stated.roll != "unadjusted" else _calendar_needed(end) or _calendar_needed(start)
    schedule = Schedule(
        element=element,
        start=_on_calendar(start, calendar, effective),
        end=_on_calendar(end, calendar, termination),
        frequency=frequency,
        roll_day=_roll_day(rule, frequency, first_regular_start or (None if start.lag else start.date)),
        first_regular_start=first_regular_start,
        last_regular_end=last_regular_end,
        stub=None if first_regular_start or last_regular_end else stub,
        adjustment=Adjustment(stated.roll, calendar),
        term=term,
    )
    if schedule.has_back_stub and not (schedule.stub or last_regular_end):
        trade.note(element, "the periods do not fit the term and no stub is named, so a short one is put at the end.")
    return schedule


def payment_fields(element: Element, schedule: Schedule) -> dict[str, Any]:
    """Reads a paymentDates as the leg's fields for its payments."""
    frequency = dates.frequency(element.need("paymentFrequency"))
    pay_at = element.need("payRelativeTo").choice(
        {"CalculationPeriodEndDate": "end", "CalculationPeriodStartDate": "start"}
    )
    offset = element.get("paymentDaysOffset")
    leg: dict[str, Any] = {
        "payment_lag": dates.business_days(offset) if offset else 0,
        **dates.adjustment(element.need("paymentDatesAdjustments")).fields("payment_"),
    }
    if pay_at == "start":
        leg["pay_at"] = pay_at
    is_grouped = not frequency.is_same_as(schedule.frequency) and schedule.frequency.unit != "T"
    if first := element.get("firstPaymentDate"):
        if pay_at == "start" and (is_grouped or abs(first.date() - schedule.start.estimate) > SAME_DAY):
            raise first.unsupported("with payments at the start of their periods")
        if pay_at == "end" and (is_grouped or abs(first.date() - schedule.bounds[1]) > SAME_DAY):
            leg |= {"payment_frequency": frequency.tenor, "first_payment": first.date().isoformat()}
    if is_grouped:
        leg["payment_frequency"] = frequency.tenor
        if schedule.has_ends_off_imm_dates and frequency.months and pay_at == "end" and not first:
            later_bounds = schedule.bounds[frequency.months // schedule.frequency.months :] or [schedule.end.date]
            leg["first_payment"] = later_bounds[0].isoformat()
    if last := element.get("lastRegularPaymentDate"):
        stub_start = schedule.last_regular_end or schedule.end.date
        is_last_period = abs(last.date() - stub_start) <= SAME_DAY
        if not is_last_period and frequency.after(last.date()) + SAME_DAY < schedule.end.date:
            raise last.unsupported("where it joins several periods into one last payment")
    return leg


def _end(termination: Element, start: Day, term: Period | None) -> Day:
    """A term such as 2Y may count from a start that is itself some business days after the trade."""
    if term and term.unit in "WMY":
        termination.all("dayType", "adjustedDate")
        return Day(term.after(start.estimate), dates.adjustment(termination))
    end = dates.single(termination, dates.days(termination))
    if end.lag:
        raise termination.unsupported("in business days")
    return end


def _first_roll(effective: Day, frequency: Period, end: Day, stub: str | None) -> datetime.date | None:
    """The end of the first period, if the regular ones count from the effective date."""
    if frequency.unit == "T" or stub in ("short_front", "long_front"):
        return None
    return date if (date := frequency.after(effective.date)) < end.date else None


def _months_apart(first: datetime.date, last: datetime.date) -> int:
    return 12 * (last.year - first.year) + last.month - first.month


def _calendar_needed(day: Day) -> tuple[Any, ...]:
    return day.adjustment.calendar if day.lag or day.adjustment.roll != "unadjusted" else ()


def _on_calendar(day: Day, calendar: tuple[Any, ...], element: Element) -> Day:
    """A leg has one calendar. A first or last date on another must come already adjusted."""
    if _calendar_needed(day) in ((), calendar):
        return day
    if adjusted := dates.already_adjusted(element):
        return adjusted
    raise element.unsupported("on other business centres than the periods', unless it has an <adjustedDate>")


def _roll_day(rule: Element, frequency: Period, first_regular: datetime.date | None) -> int | str | None:
    convention = rule.need("rollConvention")
    if first_regular and convention.text == _WEEKDAYS[first_regular.weekday()] and frequency.unit == "W":
        return None
    roll_day = convention.choice(_ROLL_DAYS)
    if not frequency.months:
        return None
    # With no roll day named, the index's own rule for month ends must not come into play.
    return roll_day or (first_regular.day if first_regular else None)
