"""FpML's schedules of notionals, rates and strikes: a first value, and steps on dates."""

import bisect
import datetime
from dataclasses import dataclass
from typing import Any

from service.inputs.fpml import dates
from service.inputs.fpml.document import Element

_LARGEST_NOTIONAL = 1e30


@dataclass(frozen=True)
class Steps:
    """A value that changes on dates: `values[0]` at first, and `values[k + 1]` from `dates[k]`."""

    dates: tuple[datetime.date, ...]
    values: tuple[float, ...]

    def at(self, date: datetime.date) -> float:
        """The value that holds on a date."""
        return self.values[bisect.bisect_right(self.dates, date)]

    def plus(self, other: "Steps") -> "Steps":
        """The sum of two, without the noise that binary arithmetic leaves in the last digits."""
        changes = tuple(sorted({*self.dates, *other.dates}))
        sums = (round(self.at(date) + other.at(date), 14) for date in (datetime.date.min, *changes))
        return Steps(changes, tuple(sums))

    def at_least(self, floor: float) -> "Steps":
        """The same steps, with no value under the floor."""
        return Steps(self.dates, tuple(max(value, floor) for value in self.values))

    def field(self) -> Any:
        """The steps as a leg's field: a number, or dated steps."""
        steps = [
            {"at": date.isoformat(), "value": value} for date, value in zip(self.dates, self.values[1:], strict=True)
        ]
        return {"initial": self.values[0], "steps": steps} if steps else self.values[0]


ZERO = Steps((), (0.0,))


def read_steps(schedule: Element) -> Steps:
    """The initialValue and the steps within an element, which FpML lets come in any order."""
    changes: dict[datetime.date, float] = {}
    for step in schedule.all("step"):
        value = step.need("stepValue").number()
        if changes.setdefault(step.need("stepDate").date(), value) != value:
            raise step.error("is a second step on its date. Keep one.")
    in_order = tuple(sorted(changes))
    return Steps(in_order, (schedule.need("initialValue").number(), *(changes[date] for date in in_order)))


def steps_by_rule(rule: Element, initial: float, roll_day: int | str | None) -> Steps:
    """The notionals of a notionalStepParameters. A step is added, so one that amortises is negative."""
    stated_frequency = rule.need("stepFrequency")
    frequency = dates.frequency(stated_frequency)
    first = rule.need("firstNotionalStepDate").date()
    stated_last = rule.need("lastNotionalStepDate")
    last = stated_last.date()
    if frequency.unit == "T" and last != first:
        raise stated_frequency.error("is the whole term, but there are several steps. Give their frequency.")
    # Either date may be given as adjusted, so the steps keep to the periods' roll day and not to the first's own day.
    anchor = dates.nearest_roll(first, roll_day) if frequency.months else first
    step_dates = [min(anchor, first)]
    while step_dates[-1] < last - dates.SAME_DAY and len(step_dates) < dates.MAX_PERIODS:
        step_dates.append(frequency.rolled(anchor, len(step_dates), roll_day))
    if abs(step_dates[-1] - last) > dates.SAME_DAY:
        raise stated_last.error("is not a whole number of steps after <firstNotionalStepDate>. Correct one of them.")
    step = rule.need("notionalStepAmount", "notionalStepRate")
    is_rate = step.tag == "notionalStepRate"
    is_on_previous = is_rate and rule.need("stepRelativeTo").choice({"Initial": False, "Previous": True})
    values = [initial]
    for _ in step_dates:
        base = values[-1] if is_on_previous else initial if is_rate else 1.0
        values.append(round(values[-1] + base * step.number(), 6))
        if not 0 <= values[-1] < _LARGEST_NOTIONAL:
            raise step.error(f"takes the notional to {values[-1]:g}. Correct it, or the dates of the steps.")
    return Steps(tuple(step_dates), tuple(values))
