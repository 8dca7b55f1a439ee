"""A leg's periods with their notionals: what every kind of leg, and every path-dependent cap, is built on."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from engine.arrays import Array
from engine.lazy import cached_property
from engine.market.calendars import joint_calendar
from engine.market.curve import Curves
from engine.market.dates import DatedClock
from engine.market.index import RateIndex
from engine.market.leg_dates import LegDates, refuse_without_dates, with_conventions
from engine.market.legs import Periods, checked_periods
from engine.market.times import SAME_TIME, check_increasing
from engine.products.coupons.parser import parse_formula
from schemas.base import InputError, Loc
from schemas.index import CouponDayCount
from schemas.legs import BaseLeg, FixedLeg, FormulaLeg, IndexLeg, RateSteps, Steps

Stepped = float | list[float] | Steps | RateSteps


class Source(NamedTuple):
    """Where a leg or a right stands in the request.

    aliases: pairs of its field and the path to that in a short form. number: a leg's place in a list of legs.
    shares_index_terms: whether its lookback and the like were written for another leg too, so need not apply to it.
    """

    loc: Loc
    aliases: tuple[tuple[str, Loc], ...] = ()
    number: int | None = None
    shares_index_terms: bool = False

    def at(self, field: str) -> Loc:
        """The path to what the user wrote for that field of the leg."""
        return (*self.loc, *dict(self.aliases).get(field, (field,)))


@dataclass(frozen=True, eq=False)
class Strip:
    """A leg's schedule.

    terms: the leg as it was written. index: the one that it follows, with the leg's own fixing lag and calendar.
    periods, notionals: all of them, past ones too. A notional is positive where we receive.
    rate_spans: [period], what each one's rate runs over, with accruals in the index's day count.
    rows: the periods that are priced, which are usually all those still to be paid.
    todays_curves: from which "atm" strikes are set, once.
    has_fresh_rate: whether it is a stub that an exercise starts, whose term rate is set for its own length.
    """

    terms: BaseLeg
    source: Source
    index: RateIndex
    dates: LegDates
    day_count: CouponDayCount | None
    periods: Periods
    notionals: Array
    rate_spans: Periods
    rows: slice
    todays_curves: Curves
    has_fresh_rate: bool = False

    @property
    def loc(self) -> Loc:
        """The path to the leg, or to the deal that it was made from."""
        return self.source.loc

    @cached_property
    def live(self) -> Periods:
        """The periods that are priced."""
        return self.periods[self.rows]

    @property
    def live_notionals(self) -> Array:
        """The notionals of the periods that are priced."""
        return self.notionals[self.rows]

    def stepped(self, value: Stepped, field: str) -> Array:
        """A field that may change from period to period, as one number for each of them, past ones too."""
        return stepped_values(value, self.dates, self.source, field)

    def with_terms(self, **changes: object) -> Self:
        """The same schedule, with some of the leg's other fields changed."""
        return replace(self, terms=self.terms.model_copy(update=changes))

    def opposite(self, terms: BaseLeg, source: Source) -> "Strip":
        """The strip of another leg on the same periods and notionals, the other way round."""
        shared = (self.index, self.dates, self.day_count, self.periods)
        return Strip(terms, source, *shared, -self.notionals, self.rate_spans, self.rows, self.todays_curves)

    def business_days(self, times: Array) -> Array:
        """The first of the leg's business days on or after each time."""
        clock = self.dates.clock
        return clock.business_days(times, 0) if isinstance(clock, DatedClock) else times

    @property
    def exercise_cutoffs(self) -> Array:
        """The last time [period] from which an exercise takes it: its start, or that of its compounding group."""
        groups = self.dates.groups
        if groups is None or self.terms.compounding == "none":
            return self.periods.starts
        return self.periods.starts[np.searchsorted(groups, groups)]

    def first_row_from(self, time: float) -> int:
        """The number of the first period that starts on or after that time. Periods that compound count as one."""
        return int(self.exercise_cutoffs.searchsorted(time - SAME_TIME))

    def starting_from(self, time: float) -> Self:
        """The strip with only those of its periods priced that start on or after that time."""
        first_row = self.first_row_from(time)
        return self if first_row <= self.rows.start else replace(self, rows=slice(first_row, self.rows.stop))

    def starting_before(self, time: float) -> Self:
        """The strip with only those of its periods priced that start before that time."""
        return replace(self, rows=slice(self.rows.start, min(self.rows.stop, self.first_row_from(time))))

    def row_running_at(self, time: float) -> int | None:
        """The number of the period that has started before that time and ends after it, if there is one."""
        row = int(np.searchsorted(self.periods.starts, time - SAME_TIME)) - 1
        return row if row >= 0 and self.periods.ends[row] > time + SAME_TIME else None

    def accrued_until(self, row: int, time: float, payment: float) -> Self:
        """The part of one period that has accrued by that time. A term rate stays that of the whole period."""
        return self._piece(row, self.periods.starts[row], time, payment, has_own_rate=self.index.is_overnight)

    def rest_from(self, row: int, time: float) -> Self:
        """The part of one period that is left at that time, as a stub with a rate of its own."""
        rest = self._piece(row, time, self.periods.ends[row], self.periods.payments[row], has_own_rate=True)
        return replace(rest, has_fresh_rate=True)

    def _piece(self, row: int, start: float, end: float, payment: float, has_own_rate: bool) -> Self:
        def with_piece(periods: Periods, day_count: CouponDayCount | None) -> Periods:
            starts, ends = np.array([start]), np.array([end])
            piece = Periods(starts, ends, self.dates.accruals(starts, ends, day_count), np.array([payment]))
            return Periods.joined([periods[:row], piece, periods[row + 1 :]])

        spans = with_piece(self.rate_spans, self.index.day_count) if has_own_rate else self.rate_spans
        periods = with_piece(self.periods, self.day_count)
        return replace(self, periods=periods, rate_spans=spans, rows=slice(row, row + 1))


def one_for_each(value: float | list[float], count: int, loc: Loc) -> Array:
    """A number or a list, as one number for each of that many periods."""
    if not isinstance(value, list):
        return np.full(count, float(value))
    if len(value) != count:
        raise InputError(
            loc,
            f"{len(value)} values were given for {count} periods. Give one number, or one a period, past ones too (on "
            "a swap or swaption, one a fixed period).",
        )
    return np.array(value, float)


def stepped_values(value: Stepped, dates: LegDates, source: Source, field: str) -> Array:
    """A number, a list or dated steps, as one number for each of a leg's periods."""
    if type(value) is float:  # as below, but a book asks this thousands of times
        values = np.empty(len(dates.payments))
        values.fill(value)
        return values
    if not isinstance(value, Steps | RateSteps):
        return one_for_each(value, len(dates.payments), source.at(field))
    loc = (*source.at(field), "steps")
    times = np.array([dates.clock.from_spot(step.at, (*loc, k, "at")) for k, step in enumerate(value.steps)])
    check_increasing(times, [step.at for step in value.steps], loc)
    latest_starts = np.maximum(dates.schedule.bounds, dates.schedule.unrolled)[:-1]
    values = np.array([value.initial, *(step.value for step in value.steps)])
    return values[np.searchsorted(times, latest_starts + SAME_TIME)]


def make_strip(
    terms: BaseLeg, source: Source, index: RateIndex, dates: LegDates, notionals: Array, curves: Curves
) -> Strip:
    """The leg's strip. notionals: [period], as they were written, which the leg's `side` gives their sign."""
    if terms.day_count and not index.clock.is_dated:
        raise InputError(source.at("day_count"), "A day count needs a valuation_date. Give one, or remove this.")
    day_count = terms.day_count or (index.fixed_day_count if isinstance(terms, FixedLeg) else index.day_count)
    starts, ends = dates.schedule.bounds[:-1], dates.schedule.bounds[1:]
    periods = checked_periods(
        Periods(starts, ends, dates.accruals(starts, ends, day_count), dates.payments), dates.end_loc
    )
    rate_spans = periods
    if isinstance(terms, IndexLeg):
        index = _with_fixing_conventions(index, terms, source.loc)
        rate_spans = _rate_spans(terms, index, periods, day_count, dates.end_loc)
    signed_notionals = notionals if terms.side == "receive" else -notionals
    rows = periods.unpaid(index.clock.settled)
    return Strip(terms, source, index, dates, day_count, periods, signed_notionals, rate_spans, rows, curves)


def _with_fixing_conventions(index: RateIndex, terms: IndexLeg, loc: Loc) -> RateIndex:
    clock = index.clock
    refuse_without_dates(terms, ("fixing_lag", "fixing_calendar"), clock, loc)
    if not isinstance(clock, DatedClock) or (terms.fixing_lag is None and terms.fixing_calendar is None):
        return index
    if index.is_overnight and not (getattr(terms, "cms", None) or _reads_exchange_rate(terms, loc)):
        name = "fixing_calendar" if terms.fixing_lag is None else "fixing_lag"
        raise InputError(
            (*loc, name), "An overnight rate fixes on each of its own days. Use `lookback`, or remove this."
        )
    if index.is_overnight and isinstance(terms, FormulaLeg):  # they are for its exchange rates alone
        return index
    if terms.fixing_calendar is not None:
        clock = replace(clock, fixing_calendar=joint_calendar(terms.fixing_calendar, index.holidays))
    if terms.fixing_lag is not None:
        clock = replace(clock, spot_lag=terms.fixing_lag)
    return replace(index, clock=clock)


def _reads_exchange_rate(terms: IndexLeg, loc: Loc) -> bool:
    return isinstance(terms, FormulaLeg) and parse_formula(terms.coupon, (*loc, "coupon")).uses("fx")


def _rate_spans(
    terms: IndexLeg, index: RateIndex, periods: Periods, day_count: CouponDayCount | None, loc: Loc
) -> Periods:
    """The periods in the index's day count. A term rate runs between business days, even if its period does not."""
    starts, ends = periods.starts, periods.ends
    if not index.is_overnight and "unadjusted" in (terms.roll, terms.start_roll, terms.end_roll):
        clock = with_conventions(index, terms.calendar, None)
        starts, ends = clock.all_rolled(starts), clock.all_rolled(ends)
    elif day_count == index.day_count:
        return periods
    accruals = index.clock.accruals(starts, ends, index.day_count)
    return checked_periods(Periods(starts, ends, accruals, periods.payments), loc)
