"""An index with its conventions and its past fixings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from engine.arrays import Array, Mask
from engine.lazy import cached_property
from engine.market.calendars import day_of, joint_calendar
from engine.market.dates import DatedClock
from engine.market.exchange import Exchange
from engine.market.holidays import is_corrected
from engine.market.times import Clock
from schemas.base import InputError, Loc, Notice
from schemas.index import CORE_INDICES, DayCount, Index, IndexChoice, known_names_advice, named_conventions
from schemas.market import OtherIndex, RatesSnapshot

_USUAL = {"kind": "term", "spot_lag": 2, "payment_lag": 0, "roll": "modified_following", "end_of_month": True}
_NEEDED_FIELDS = ("tenor", "calendar", "day_count")
_DATELESS_FIELDS = ("name", "tenor", "kind", "currency")
_ONCE_ON_MONTH_ENDS = ("SEK-STIBOR-", "NOK-NIBOR-")
_NAMED_DATES = 10  # in a message


@dataclass(frozen=True)
class RateIndex:
    """A floating rate, and the conventions of the swaps on it.

    fixings: past rates by a swap's tenor, or None for the index itself, and then by time.
    holidays: the extra ones that the request gave, which a leg's own calendars take too.
    curve_number: which of `Curves` projects it: 0 for the market's own index, and from 1 for its `other_indices`.
    others: those further indices by name, on the market's own index.
    exchange: the market's currencies, if it has several.
    """

    clock: Clock
    tenor: str
    is_overnight: bool
    fixed_frequency: str
    day_count: DayCount | None = None
    fixed_day_count: DayCount | None = None
    fixings: Mapping[str | None, Mapping[float, float]] = field(default_factory=dict)
    name: str | None = None
    currency: str | None = None
    holidays: tuple[str, ...] = ()
    curve_number: int = 0
    others: Mapping[str, "RateIndex"] = field(default_factory=dict)
    exchange: Exchange | None = None

    def in_exchange(self, exchange: Exchange) -> "RateIndex":
        """This index and its others, as those of one of that market's currencies."""
        others = {
            name: replace(other, currency=self.currency, exchange=exchange) for name, other in self.others.items()
        }
        return replace(self, others=others, exchange=exchange)

    def has_index(self, name: str) -> bool:
        """Whether this index or one of its others has that name."""
        return name == self.name or name in self.others

    def named(self, name: str | None, loc: Loc) -> "RateIndex":
        """The market's index of that name; with no name, this one. `loc` is the path to the name."""
        if name is None or name == self.name:
            return self
        if name not in self.others:
            known = ", ".join(filter(None, [self.name, *self.others])) or "none with a name"
            raise InputError(loc, f"The market has no index {name}: it has {known}. Add it to `other_indices`.")
        return self.others[name]

    def past_rates(self, times: list[float], loc: Loc, swap_tenor: str | None = None) -> list[float]:
        """The index's fixings at those times, or the swap rate's of that tenor. `loc` is what needs them."""
        known = self.fixings.get(swap_tenor, {})
        missing = sorted(set(times) - known.keys())
        if not missing:
            return [known[time] for time in times]
        if not self.clock.is_dated:
            raise InputError(loc, "This needs a rate fixed before today. Start it later, or give a valuation_date.")
        dates = ", ".join(map(self.clock.shown, missing[:_NAMED_DATES]))
        if len(missing) > _NAMED_DATES:
            dates += f" and {len(missing) - _NAMED_DATES} more to {self.clock.shown(missing[-1])}"
        table = "`fixings`" if swap_tenor is None else f"`swap_fixings`, under {swap_tenor}"
        if self.curve_number:
            table += f" of {self.name} in `other_indices`"
        if self.exchange is not None and self.currency != self.exchange.currencies[0]:
            table += f" of {self.currency} in `other_currencies`"
        raise InputError(loc, f"Past fixings are missing: {dates}. Add them to {table}.", "missing_fixings")

    @cached_property
    def latest_fixing_time(self) -> float:
        """The time of the fixing that the market's curve still stands for, and which therefore need not be given.

        It is today's. On a weekend or a holiday it is a term index's last, provided that its period has not begun.
        """
        if self.is_overnight or not self.clock.is_dated:
            return 0.0
        latest = float(self.clock.fixing_days(np.zeros(1), 0)[0])
        return latest if self.clock.value_time(latest) >= 0 else 0.0

    def is_past(self, time: float, swap_tenor: str | None = None) -> bool:
        """Whether a fixing at that time is known. The latest is, if it was given."""
        latest = self.latest_fixing_time
        return time < latest or (time == latest and latest in self.fixings.get(swap_tenor, {}))

    def are_past(self, times: Array) -> Mask:
        """`is_past`, for the index's own fixings at each of the times."""
        latest = self.latest_fixing_time
        return times <= latest if self.is_past(latest) else times < latest


def resolve_index(choice: IndexChoice, valuation_date: str | None, loc: Loc) -> RateIndex:
    """An index with no fixings. `loc` is the path to the object that holds it."""
    index = Index(name=choice) if isinstance(choice, str) else choice
    if valuation_date is None:
        return _dateless_index(index, (*loc, "index"))
    terms = _conventions(index, (*loc, "index"))
    holidays = tuple(index.holidays or ())
    clock = DatedClock(
        today=day_of(valuation_date),
        calendar=joint_calendar(terms["calendar"], holidays),
        fixing_calendar=joint_calendar(terms.get("fixing_calendar", terms["calendar"]), holidays),
        roll=terms["roll"],
        end_of_month=terms["end_of_month"],
        spot_lag=terms["spot_lag"],
        payment_lag=terms["payment_lag"],
    )
    return RateIndex(
        clock=clock.with_spot((*loc, "valuation_date")),
        tenor=terms["tenor"],
        is_overnight=terms["kind"] == "overnight",
        fixed_frequency=terms.get("fixed_frequency", terms["tenor"]),
        day_count=terms["day_count"],
        fixed_day_count=terms.get("fixed_day_count", terms["day_count"]),
        name=index.name,
        currency=terms.get("currency"),
        holidays=holidays,
    )


def uncorrected_index(index: RateIndex, choice: IndexChoice) -> RateIndex | None:
    """The index on the dates that it had before its conventions were corrected; None if none were.

    A model that was stored then has an entry for each forward of the grid that those dates made.
    """
    if not isinstance(index.clock, DatedClock):
        return None
    given = Index(name=choice) if isinstance(choice, str) else choice
    terms = _conventions(given, ())
    kept_to_month_ends = given.end_of_month is None and (given.name or "").startswith(_ONCE_ON_MONTH_ENDS)
    names = [*terms["calendar"], *terms.get("fixing_calendar", ())]
    if not (kept_to_month_ends or any(map(is_corrected, names))):
        return None
    clock = replace(
        index.clock,
        calendar=joint_calendar(terms["calendar"], index.holidays, corrected=False),
        fixing_calendar=joint_calendar(terms.get("fixing_calendar", terms["calendar"]), index.holidays, False),
        end_of_month=terms["end_of_month"] or kept_to_month_ends,
    )
    return replace(index, clock=clock.with_spot(()))


def _dateless_index(index: Index, loc: Loc) -> RateIndex:
    dated_fields = [name for name, value in index if value is not None and name not in _DATELESS_FIELDS]
    # With its tenor it is described in full, and must not be refused when a later release learns its name.
    if index.name in CORE_INDICES or (index.tenor is None and named_conventions(index.name or "")):
        dated_fields.insert(0, "known name")
    if dated_fields:
        msg = f"An index with a {dated_fields[0]} needs a valuation_date. Give one, or just a tenor and a kind."
        raise InputError(loc, msg)
    if index.tenor is None:
        raise InputError((*loc, "tenor"), 'Give the length of the forwards, such as "6M".', "missing")
    is_overnight = index.kind == "overnight"
    return RateIndex(Clock(), index.tenor, is_overnight, index.tenor, name=index.name, currency=index.currency)


def _conventions(index: Index, loc: Loc) -> dict[str, Any]:
    """The fields that were given, over those that the name brings, over the usual ones."""
    given = index.model_dump(exclude_none=True)
    named = named_conventions(index.name or "") or {}
    if index.name not in CORE_INDICES and all(name in given for name in _NEEDED_FIELDS):
        # An index that is described in full is the user's own, and must not change when its name becomes known.
        named = {}
    if "calendar" in given:
        named.pop("fixing_calendar", None)
    terms = _USUAL | named | given
    if missing := [name for name in _NEEDED_FIELDS if name not in terms]:
        msg = f"An index of your own needs a {' and a '.join(missing)}, or a known name."
        raise InputError(loc, f"{msg} {known_names_advice(index.name or '')}")
    return terms


def market_index(snapshot: RatesSnapshot, loc: Loc) -> tuple[RateIndex, list[Notice]]:
    """The market's own index, with its fixings and its other indices; and the warnings about the fixings."""
    index, warnings = _with_fixings(resolve_index(snapshot.index, snapshot.valuation_date, loc), snapshot, loc)
    check_currency(snapshot.currency, index.currency, (*loc, "currency"))
    currency = index.currency or snapshot.currency
    others: dict[str, RateIndex] = {}
    for k, given in enumerate(snapshot.other_indices or []):
        here = (*loc, "other_indices", k)
        other, other_warnings = _with_fixings(resolve_index(given.index, snapshot.valuation_date, here), given, here)
        if other.name is None or other.name == index.name or other.name in others:
            problem = "has no name" if other.name is None else f"is a second {other.name}"
            raise InputError((*here, "index"), f"This index {problem}. Give it a `name` of its own, for deals to use.")
        check_currency(other.currency, currency, (*here, "index"))
        currency = currency or other.currency
        others[other.name] = replace(other, curve_number=k + 1)
        warnings += other_warnings
    return replace(index, currency=currency, others=others), warnings


def check_currency(given: str | None, expected: str | None, loc: Loc) -> None:
    """Refuses a currency that is not the market's, where both are known."""
    if given and expected and given != expected:
        msg = (
            f"This is in {given}, but the market's index is in {expected}. An index has one currency, so add {given} "
            "to `other_currencies`."
        )
        raise InputError(loc, msg, "currency_mismatch")


def _with_fixings(index: RateIndex, given: RatesSnapshot | OtherIndex, loc: Loc) -> tuple[RateIndex, list[Notice]]:
    tables: dict[str | None, dict[str, float]] = {None: given.fixings or {}}
    tables.update((given.swap_fixings or {}).items())
    fixings = {}
    warnings = []
    for tenor, table in tables.items():
        here = (*loc, "fixings") if tenor is None else (*loc, "swap_fixings", tenor)
        times = np.array([index.clock.from_today(date, (*here, date)) for date in table])
        is_holiday = index.clock.fixing_days(times, 0) != times
        for is_ignored, why in ((is_holiday, "on holidays"), (times > 0, "after the valuation date")):
            if dates := np.array(list(table))[is_ignored].tolist():
                msg = f"Fixings {why} are ignored ({len(dates)} of them): {', '.join(dates[:_NAMED_DATES])}."
                warnings.append(Notice(type="fixing_ignored", msg=msg, loc=[*here, dates[0]]))
        rows = zip(times.tolist(), table.values(), is_holiday, strict=True)
        fixings[tenor] = {time: rate for time, rate, holiday in rows if time <= 0 and not holiday}
    return replace(index, fixings=fixings), warnings
