"""An index with its conventions and its past fixings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from engine.market.calendars import DatedClock, joint_calendar
from engine.market.times import Clock
from schemas.base import InputError, Loc, Notice
from schemas.index import DayCount, Index, IndexChoice, known_names_advice
from schemas.market import RatesSnapshot

_USUAL = {"kind": "term", "spot_lag": 2, "payment_lag": 0, "roll": "modified_following", "end_of_month": True}
_OIS = {"kind": "overnight", "tenor": "3M", "day_count": "ACT/360", "payment_lag": 2, "fixed_frequency": "1Y"}
_EURIBOR = {"calendar": ["TARGET"], "day_count": "ACT/360", "fixed_frequency": "1Y", "fixed_day_count": "30/360"}
_NAMED: dict[str | None, Mapping[str, Any]] = {
    "USD-SOFR": _OIS | {"calendar": ["US-SOFR"]},
    "EUR-ESTR": _OIS | {"calendar": ["TARGET"], "payment_lag": 1},
    "GBP-SONIA": _OIS | {"calendar": ["UK"], "day_count": "ACT/365F", "spot_lag": 0, "payment_lag": 0},
    "JPY-TONA": _OIS | {"calendar": ["JAPAN"], "day_count": "ACT/365F"},
    "CHF-SARON": _OIS | {"calendar": ["SWITZERLAND"]},
    "EUR-EURIBOR-3M": _EURIBOR | {"tenor": "3M"},
    "EUR-EURIBOR-6M": _EURIBOR | {"tenor": "6M"},
    "USD-LIBOR-3M": _EURIBOR
    | {"tenor": "3M", "calendar": ["UK", "US-SETTLEMENT"], "fixing_calendar": ["UK"], "fixed_frequency": "6M"},
}
_DATELESS_FIELDS = ("tenor", "kind")
_NAMED_DATES = 10


@dataclass(frozen=True)
class RateIndex:
    """fixings: by a swap's tenor, or None for the index itself, then by time."""

    clock: Clock
    tenor: str
    is_overnight: bool
    fixed_frequency: str
    day_count: DayCount | None = None
    fixed_day_count: DayCount | None = None
    fixings: Mapping[str | None, Mapping[float, float]] = field(default_factory=dict)

    def past_rates(self, times: list[float], loc: Loc, swap_tenor: str | None = None) -> list[float]:
        known = self.fixings.get(swap_tenor, {})
        if missing := sorted(set(times) - known.keys()):
            if not self.clock.is_dated:
                raise InputError(loc, "This needs a rate fixed before today. Start it later, or give a valuation_date.")
            named = ", ".join(map(self.clock.shown, missing[:_NAMED_DATES]))
            more = f" and {len(missing) - _NAMED_DATES} more to {self.clock.shown(missing[-1])}" * (
                len(missing) > _NAMED_DATES
            )
            where = "`fixings`" if swap_tenor is None else f"`swap_fixings`, under {swap_tenor}"
            raise InputError(loc, f"Past fixings are missing: {named}{more}. Add them to {where}.", "missing_fixings")
        return [known[time] for time in times]

    def is_past(self, time: float, swap_tenor: str | None = None) -> bool:
        """Today's fixing counts as past if it was given."""
        return time < 0 or (time == 0 and 0.0 in self.fixings.get(swap_tenor, {}))


def resolve_index(choice: IndexChoice, valuation_date: str | None, loc: Loc) -> RateIndex:
    """`loc` is the path to the object that holds the index."""
    index = Index(name=choice) if isinstance(choice, str) else choice
    given, here = index.model_dump(exclude_none=True), (*loc, "index")
    if valuation_date is None:
        if dated := [name for name in given if name not in _DATELESS_FIELDS]:
            msg = f"An index with a {dated[0]} needs a valuation_date. Give one, or just a tenor and a kind."
            raise InputError(here, msg)
        if index.tenor is None:
            raise InputError((*here, "tenor"), 'Give the length of the forwards, such as "6M".', "missing")
        return RateIndex(Clock(), index.tenor, index.kind == "overnight", index.tenor)

    terms: dict[str, Any] = {**_USUAL, **_NAMED.get(index.name, {})}
    if "calendar" in given:
        terms.pop("fixing_calendar", None)
    terms |= given
    if missing := [name for name in ("tenor", "calendar", "day_count") if name not in terms]:
        msg = f"An index of your own needs a {' and a '.join(missing)}, or a known name."
        raise InputError(here, f"{msg} {known_names_advice(index.name or '')}")
    calendars = (
        joint_calendar(terms.get(name, terms["calendar"]), index.holidays or ())
        for name in ("calendar", "fixing_calendar")
    )
    lags = terms["spot_lag"], terms["payment_lag"]
    return RateIndex(
        clock=DatedClock(
            valuation_date,
            next(calendars),
            next(calendars),
            terms["roll"],
            terms["end_of_month"],
            lags,
            (*loc, "valuation_date"),
        ),
        tenor=terms["tenor"],
        is_overnight=terms["kind"] == "overnight",
        fixed_frequency=terms.get("fixed_frequency", terms["tenor"]),
        day_count=terms["day_count"],
        fixed_day_count=terms.get("fixed_day_count", terms["day_count"]),
    )


def index_with_fixings(snapshot: RatesSnapshot, loc: Loc) -> tuple[RateIndex, list[Notice]]:
    index = resolve_index(snapshot.index, snapshot.valuation_date, loc)
    tables: dict[str | None, dict[str, float]] = {None: snapshot.fixings or {}}
    tables.update((snapshot.swap_fixings or {}).items())
    fixings, warnings = {}, []
    for tenor, table in tables.items():
        here = (*loc, "fixings") if tenor is None else (*loc, "swap_fixings", tenor)
        times = np.array([index.clock.from_today(date, (*here, date)) for date in table])
        is_holiday = index.clock.fixing_days(times, 0) != times
        for ignored, why in ((is_holiday, "on holidays"), (times > 0, "after the valuation date")):
            if dates := np.array(list(table))[ignored].tolist():
                msg = f"Fixings {why} are ignored ({len(dates)} of them): {', '.join(dates[:_NAMED_DATES])}."
                warnings.append(Notice(type="fixing_ignored", msg=msg, loc=[*here, dates[0]]))
        kept = zip(times.tolist(), table.values(), is_holiday, strict=True)
        fixings[tenor] = {time: rate for time, rate, holiday in kept if time <= 0 and not holiday}
    return replace(index, fixings=fixings), warnings
