"""A leg's first and last periods, where they take an agreed rate or other indices' in place of the leg's own."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.index import RateIndex
from engine.market.legs import Coupons, InterpolatedStub, fixed_at, tenor_periods
from engine.products.legs.schedule import Strip
from schemas.base import InputError, Loc
from schemas.legs import IndexLeg, RateLeg


class Stub(NamedTuple):
    """A leg's `first_period` or `last_period`, which is at `loc`. It has a `fixed_rate`, or else `indices`."""

    row: int
    fixed_rate: float | None
    indices: list[str] | None
    loc: Loc


def stubs_of(strip: Strip) -> list[Stub]:
    """The periods that have rates of their own: none, the first, the last, or both."""
    first = strip.terms.first_period
    last = strip.terms.last_period
    stubs = []
    if first is not None:
        stubs.append(Stub(0, first.fixed_rate, first.indices, strip.source.at("first_period")))
    if last is not None:
        loc = strip.source.at("last_period")
        last_row = len(strip.periods) - 1
        if last_row == 0 and (stubs or getattr(strip.terms, "first_rate", None) is not None):
            other = "first_period" if stubs else "first_rate"
            raise InputError(loc, f"The leg has one period, and `{other}` also sets its rate. Keep one.")
        stubs.append(Stub(last_row, last.fixed_rate, last.indices, loc))
    return stubs


def agreed_rates(strip: Strip, rows: slice, step: int = 0, owners: Indices | None = None) -> Array | None:
    """The rates [period] that stand in for the index's, and NaN elsewhere. None if there are none.

    step: -1 if each row stands for the period before it.
    owners: [reset], the place among the rows of each reset's period. With them, the rates are [reset].
    """
    terms = strip.terms
    assert isinstance(terms, IndexLeg)
    first_regular_rate = terms.first_regular_rate if isinstance(terms, RateLeg) else None
    if terms.first_rate is None and first_regular_rate is None and not (terms.first_period or terms.last_period):
        return None
    if terms.first_rate is not None and terms.first_period is not None:
        raise InputError(strip.source.at("first_rate"), "`first_period` also sets this period's rate. Keep one.")
    agreed = np.full(len(strip.periods), np.nan)
    for stub in stubs_of(strip):
        if stub.fixed_rate is not None:
            agreed[stub.row] = stub.fixed_rate
        elif strip.index.is_past(_stub_fixing(strip, stub.row)[0]):
            agreed[stub.row] = 0.0  # it needs no fixing of this index, and its rate is replaced by the others'
    if terms.first_rate is not None:
        agreed[0] = terms.first_rate
    first_fixings = agreed.copy()
    if first_regular_rate is not None:
        first_fixings[_first_regular_row(strip, terms)] = first_regular_rate
    if owners is None:
        return (np.append(np.nan, first_fixings[:-1]) if step < 0 else first_fixings)[rows]
    is_first_reset = np.diff(owners, prepend=-1) > 0
    return np.where(is_first_reset, first_fixings[rows][owners], agreed[rows][owners])


def _first_regular_row(strip: Strip, terms: IndexLeg) -> int:
    """The number of the period that `first_regular_rate` is for, once it is known that nothing else sets its rate."""
    loc = strip.source.at("first_regular_rate")
    start = terms.first_regular_start
    row = 0 if start is None else int(strip.dates.clock.from_spot(start, loc) > strip.dates.schedule.unrolled[0])
    if row == len(strip.periods):
        raise InputError(loc, "No period starts at `first_regular_start`. Remove this.")
    if row in [stub.row for stub in stubs_of(strip)] or (row == 0 and terms.first_rate is not None):
        raise InputError(loc, "`first_rate` or a stub also sets this period's rate. Keep one.")
    return row


def refuse_stub_indices(strip: Strip) -> None:
    """Refuses a stub on other indices, for a leg whose rate is not one term fixing in advance."""
    for stub in stubs_of(strip):
        if stub.indices:
            msg = "Only a term rate that is fixed once, in advance, has these. Give a `fixed_rate`."
            raise InputError((*stub.loc, "indices"), msg)


def interpolated_stubs(strip: Strip, market_index: RateIndex) -> tuple[InterpolatedStub, ...]:
    """The priced stubs that take other indices, which are interpolated linearly in the days to their ends."""
    if strip.index.is_overnight or getattr(strip.terms, "in_arrears", False):
        refuse_stub_indices(strip)
    interpolated = []
    for row, _, indices, stub_loc in stubs_of(strip):
        if not (indices and strip.rows.start <= row < strip.rows.stop):
            continue
        loc = (*stub_loc, "indices")
        span = strip.rate_spans[row : row + 1]
        parts: list[Coupons] = []
        for k, name in enumerate(indices):
            index = market_index.named(name, (*loc, k))
            if index.is_overnight:
                raise InputError((*loc, k), f"{name} is compounded, so has no rate of one tenor. Name a term index.")
            spans = tenor_periods(index, span.starts, index.tenor, strip.dates.end_loc)
            parts.append(fixed_at(index, spans, _stub_fixing(strip, row), (*loc, k)))
        ends = [float(part.periods.ends[0]) for part in parts]
        if len(set(ends)) < len(ends):
            raise InputError(loc, "These have the same tenor, so there is nothing to interpolate. Keep one.")
        share = 0.0 if len(ends) == 1 else (float(span.ends[0]) - ends[0]) / (ends[1] - ends[0])
        interpolated.append(InterpolatedStub(row - strip.rows.start, (1 - share, share)[: len(parts)], tuple(parts)))
    return tuple(interpolated)


def _stub_fixing(strip: Strip, row: int) -> Array:
    return strip.index.clock.fixing_times(strip.rate_spans.starts[row : row + 1])
