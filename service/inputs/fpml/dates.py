"""FpML's dates, offsets and adjustments, as far as they can be worked out with no holidays."""

import calendar
import datetime
from dataclasses import dataclass, replace
from typing import Any

from schemas.index import BUSINESS_CENTRES, CalendarName, Roll
from service.inputs.fpml.document import Element

# Two dates that are this close may be one day, seen through different holidays.
SAME_DAY = datetime.timedelta(days=4)
MAX_PERIODS = 5000

_ROLLS: dict[str, Roll] = {
    "MODFOLLOWING": "modified_following",
    "FOLLOWING": "following",
    "PRECEDING": "preceding",
    "MODPRECEDING": "modified_preceding",
    "NONE": "unadjusted",
    "NotApplicable": "unadjusted",
}
_MOST = {"D": 3660, "W": 520, "M": 1200, "Y": 100, "T": 1}


@dataclass(frozen=True)
class Adjustment:
    """How a date moves off a holiday."""

    roll: Roll = "unadjusted"
    calendar: tuple[CalendarName, ...] = ()

    def fields(self, prefix: str = "") -> dict[str, Any]:
        """The `roll` and `calendar` of a deal, under a prefix such as `payment_`."""
        return {f"{prefix}roll": self.roll} | ({f"{prefix}calendar": list(self.calendar)} if self.calendar else {})


@dataclass(frozen=True)
class Period:
    """A frequency or an offset: so many days, weeks, months or years, or the whole term (T)."""

    count: int
    unit: str

    @property
    def tenor(self) -> str:
        """The period as a leg's tenor or frequency."""
        return "once" if self.unit == "T" else f"{self.count}{self.unit}"

    @property
    def months(self) -> int:
        """The length in months, or 0 if it is not counted in them."""
        return self.count * {"M": 1, "Y": 12}.get(self.unit, 0)

    def is_same_as(self, other: "Period") -> bool:
        """Whether two are equally long, as 12M and 1Y are."""
        return self == other or self.months == other.months != 0

    def after(self, date: datetime.date, times: int = 1, day: int | None = None) -> datetime.date:
        """The date so many periods later, on `day` of its month or as near to that as the month allows."""
        if not self.months:
            return date + datetime.timedelta(days=times * self.count * (7 if self.unit == "W" else 1))
        year, month = divmod(12 * date.year + date.month - 1 + times * self.months, 12)
        return datetime.date(year, month + 1, min(day or date.day, calendar.monthrange(year, month + 1)[1]))

    def rolled(self, date: datetime.date, times: int, roll_day: int | str | None) -> datetime.date:
        """The date so many periods later, on the roll day of its month."""
        later = self.after(date, times)
        return on_roll_day(later, roll_day) if self.months else later


def on_roll_day(date: datetime.date, roll_day: int | str | None) -> datetime.date:
    """The roll day of a date's month. Canada's IMM date is two London days before the third Wednesday."""
    if roll_day in ("imm", "imm_cad"):
        third_wednesday = 15 + (calendar.WEDNESDAY - date.replace(day=15).weekday()) % 7
        return date.replace(day=third_wednesday - 2 * (roll_day == "imm_cad"))
    day = 31 if roll_day == "eom" else int(roll_day or date.day)
    return date.replace(day=min(day, calendar.monthrange(date.year, date.month)[1]))


def nearest_roll(date: datetime.date, roll_day: int | str | None) -> datetime.date:
    """The roll day that a date stands for if it has been moved off a holiday, and otherwise the date itself."""
    rolls = (on_roll_day(date + shift, roll_day) for shift in (datetime.timedelta(0), -SAME_DAY, SAME_DAY))
    return next((roll for roll in rolls if abs(roll - date) <= SAME_DAY), date)


@dataclass(frozen=True)
class Day:
    """A date before adjustment, and the business days that are still to be counted from it."""

    date: datetime.date
    adjustment: Adjustment
    lag: int = 0

    @property
    def estimate(self) -> datetime.date:
        """The day itself to within `SAME_DAY`: weekends are counted, and holidays are not."""
        date = self.date
        for _ in range(abs(self.lag)):
            date += datetime.timedelta(days=1 if self.lag > 0 else -1)
            while date.weekday() >= calendar.SATURDAY:
                date += datetime.timedelta(days=1 if self.lag > 0 else -1)
        return date


def period(element: Element) -> Period:
    """The periodMultiplier and period within an element."""
    unit = element.need("period").choice({unit: unit for unit in _MOST})
    multiplier = element.need("periodMultiplier")
    if abs(multiplier.integer()) > _MOST[unit]:
        raise multiplier.error(f"is too many for the period {unit}. Write at most {_MOST[unit]}.")
    return Period(multiplier.integer(), unit)


def frequency(element: Element) -> Period:
    """A period that must be positive."""
    if (length := period(element)).count <= 0:
        raise element.error("is not positive. Give a periodMultiplier of 1 or more.")
    return length


def business_days(offset: Element) -> int:
    """An offset that must be zero or in business days."""
    length = period(offset)
    day_type = offset.get("dayType")
    if length.count and (length.unit != "D" or day_type is None or day_type.text != "Business"):
        raise offset.unsupported(f"as {length.tenor}: only as a number of business days")
    return length.count


def centres(element: Element) -> tuple[CalendarName, ...]:
    """The calendars that an element lists or points to."""
    reference = element.get("businessCentersReference")
    listing = reference.target() if reference else element.get("businessCenters")
    codes = listing.all("businessCenter") if listing else []
    return tuple(sorted({code.choice(BUSINESS_CENTRES) for code in codes}))


def adjustment(element: Element) -> Adjustment:
    """The businessDayConvention and business centres within an element."""
    roll = element.need("businessDayConvention").choice(_ROLLS)
    return Adjustment(roll, centres(element))


def adjustable(element: Element) -> list[Day]:
    """The dates of an element that lists them unadjusted, with their adjustment, or else adjusted."""
    adjusted = element.all("adjustedDate")
    if not (unadjusted := element.all("unadjustedDate")):
        return [Day(date.date(), Adjustment()) for date in adjusted or [element.need("unadjustedDate")]]
    reference = element.get("dateAdjustmentsReference")
    stated = reference.target() if reference else element.get("dateAdjustments")
    return [Day(date.date(), adjustment(stated) if stated else Adjustment()) for date in unadjusted]


def single(element: Element, days: list[Day]) -> Day:
    """The one date of an element that may not have several."""
    if len(days) != 1:
        raise element.error(f"gives {len(days)} dates. Give one.")
    return days[0]


def already_adjusted(element: Element) -> Day | None:
    """The adjustedDate that a document may give beside a rule, for where the rule cannot be followed."""
    return Day(date.date(), Adjustment()) if (date := element.get("adjustedDate")) else None


def offset_from(anchor: Day, offset: Element) -> Day:
    """The day that a relative date stands for, given the day that it counts from."""
    length = period(offset)
    day_type = offset.get("dayType")
    stated = adjustment(offset)
    if further := offset.get("relativeDateAdjustments"):
        stated = replace(adjustment(further), calendar=stated.calendar or centres(further))
    offset.all("adjustedDate")
    if not length.count:
        return anchor if stated.roll == "unadjusted" else replace(anchor, adjustment=stated)
    if day_type and day_type.text == "Business":
        roll = anchor.adjustment.roll if anchor.adjustment.roll != "unadjusted" else stated.roll
        return Day(anchor.date, Adjustment(roll, stated.calendar), anchor.lag + business_days(offset))
    if anchor.lag or (day_type and day_type.text != "Calendar") or length.unit == "T":
        raise offset.unsupported("in this form: give the date itself")
    return Day(length.after(anchor.date), stated)


def days(element: Element, depth: int = 0) -> list[Day]:
    """The dates that an element gives in any of FpML's forms: itself, adjustable, or relative to another."""
    if depth > 8:
        raise element.error("is relative to itself, through other dates. Give one of them outright.")
    if element.text:
        return [Day(element.date(), Adjustment())]
    inner = element.get("adjustableDate", "adjustableDates", "relativeDate", "relativeDates")
    if inner is not None:
        return days(inner, depth + 1)
    if not element.has("dateRelativeTo"):
        return adjustable(element)
    anchor = element.need("dateRelativeTo").target()
    dated = anchor.get("expirationDate", "bermudaExerciseDates") if anchor.tag.endswith("Exercise") else None
    return [offset_from(day, element) for day in days(dated or anchor, depth + 1)]
