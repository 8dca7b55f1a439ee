"""Linear legs as holdings of the model's grid bonds and of its overnight account. This is arrays alone, with no paths.

A fixed payment is a zero bond. A floating coupon is the bond to its rate's start, less the bond to its end. At its
fixing, the first of these is rolled over: sold, and the money put in the second, or in the overnight account.

A rollover reads the paths, and so costs them a step. A large book's fixings are therefore pooled: each rollover is made
partly at the anchor time before it and partly at the one after. That is still self-financing, so no mean changes.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from engine.arrays import Array, Indices, Mask, totals
from engine.market.times import SAME_TIME
from engine.model.model import Model
from engine.products.cash_flows import LinearLeg
from engine.tracing import value_of
from engine.watch import checkpoint, reserving, watched

# An asset is the number of a grid bond, or one of these.
CASH = -1  # the bond that matures at that very time
OVERNIGHT_ACCOUNT = -2

NO_ROLLOVER = -1

# Pooling loses a share of a term fixing's variance that is a sixth of its anchors' gap over its time. These keep that
# near 1%. An overnight account is far smoother, so after a year it needs only the times that the paths step to anyway.
_FIRST_YEAR_ANCHORS = np.append(np.arange(1, 26), np.arange(26, 53, 2)) / 52
_LATER_ANCHOR_GAP = 4 / 52
_BYTES_A_PERIOD = 2000  # at the peak, while the holdings are sorted


class Positions(NamedTuple):
    """Things that can be held, each [position].

    A position is one unit of its asset; or, if it has an anchor, as many units as one `source` bought of its `target`
    at that anchor's time. The asset is then the target, or cash once the target has matured.
    """

    anchors: Indices
    sources: Indices
    targets: Indices
    assets: Indices


class Holdings(NamedTuple):
    """So much of each position, over the valuation times first <= k < end. All but `anchor_times` are [holding].

    tags: that of the period which each stands for.
    """

    positions: Positions
    first: Indices
    end: Indices
    tags: Indices
    sizes: Array
    anchor_times: Array

    def chosen(self, is_chosen: Mask) -> "Holdings":
        """The holdings that are chosen, and are held at some time."""
        kept = np.flatnonzero(is_chosen & (self.first < self.end))
        positions = Positions(*(column[kept] for column in self.positions))
        return Holdings(
            positions, self.first[kept], self.end[kept], self.tags[kept], self.sizes[kept], self.anchor_times
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The holdings of all the parts, which must have the same anchors."""
        positions = Positions(*map(np.concatenate, zip(*(part.positions for part in parts), strict=True)))
        first, end, tags, sizes = map(np.concatenate, zip(*(part[1:5] for part in parts), strict=True))
        return cls(positions, first, end, tags, sizes, parts[0].anchor_times)


class TaggedLeg(NamedTuple):
    """A leg, with a whole number for each period [period] or for all, by which its holdings can be told apart."""

    leg: LinearLeg
    tags: Indices | int


class _Periods(NamedTuple):
    """The periods of many legs, each [period].

    amounts: what is paid besides the index's rate. notionals: that on which the index's rate is paid.
    growths: what that rate makes of 1 on today's curve. starts, ends: the span of the curve that it depends on.
    fixings: when it is fixed; or if it is compounded, when it ends.
    """

    amounts: Array
    notionals: Array
    growths: Array
    starts: Array
    ends: Array
    fixings: Array
    payments: Array
    tags: Indices


def replicating_holdings(
    model: Model, legs: Sequence[TaggedLeg], times: Array, unit: float, pools_fixings: bool
) -> Holdings:
    """The holdings that are worth what the legs' later payments are at each of the valuation `times`.

    Their sizes are for each `unit` of notional, and are traced if the model's curves are.
    """
    if not legs:
        none = np.zeros(0, np.intp)
        return Holdings(Positions(none, none, none, none), none, none, none, np.zeros(0), np.zeros(0))
    size_bytes = _BYTES_A_PERIOD * sum(len(tagged.leg.periods) for tagged in legs)
    with reserving(size_bytes, ("deals",), "Net fewer deals in one request."):
        rows = [_leg_periods(tagged, model) for tagged in watched(legs, 16)]
        periods = _Periods(*map(np.concatenate, zip(*rows, strict=True)))
        return _Replication(model, periods, times, unit, pools_fixings).holdings()


def _leg_periods(tagged: TaggedLeg, model: Model) -> _Periods:
    periods, notionals, rates, coupons, gearings = tagged.leg
    amounts = notionals * periods.accruals * rates
    tags = np.zeros(len(periods), np.intp) + tagged.tags
    if coupons is None:
        zeros = np.zeros(len(periods))
        return _Periods(amounts, zeros, zeros, periods.ends, periods.ends, zeros, periods.payments, tags)
    spans = coupons.rate_start, coupons.rate_end, coupons.last_fixing
    return _Periods(amounts, notionals * gearings, coupons.growths(model.curves), *spans, periods.payments, tags)


class _Replication:
    """Turns periods into holdings. Each method takes `rows`, the numbers of some periods, and their values today."""

    def __init__(self, model: Model, periods: _Periods, times: Array, unit: float, pools_fixings: bool) -> None:
        self._model = model
        self._times = times
        self._periods = periods._replace(starts=np.maximum(periods.starts, 0.0), ends=np.maximum(periods.ends, 0.0))
        self._unit = unit
        self._unpaid = np.searchsorted(times, periods.payments - SAME_TIME)
        is_open = (periods.notionals != 0) & (self._periods.ends > self._periods.starts)
        self._is_term = is_open & (periods.fixings <= periods.starts)
        self._is_compounded = is_open & ~self._is_term
        if pools_fixings:
            later = np.arange(1.0, periods.fixings[self._is_term].max(initial=0.0), _LATER_ANCHOR_GAP)
            self._anchors = np.unique(np.concatenate([times, model.grid.bounds, _FIRST_YEAR_ANCHORS, later]))
        else:
            spans = self._periods.starts[self._is_compounded], self._periods.ends[self._is_compounded]
            self._anchors = np.unique(np.concatenate([[0.0], periods.fixings[self._is_term], *spans]))

    def holdings(self) -> Holdings:
        periods = self._periods
        payment_times, payment_numbers = np.unique(periods.payments, return_inverse=True)
        discounts = (self._model.curves.discounts(payment_times) / self._unit)[payment_numbers]
        grown = periods.notionals * periods.growths * discounts
        lent = periods.notionals * discounts
        is_open = self._is_term | self._is_compounded
        paid = periods.amounts * discounts + grown * ~is_open - lent * ~self._is_compounded
        term = np.flatnonzero(self._is_term)
        compounded = np.flatnonzero(self._is_compounded)
        parts = [
            *self._payments(np.arange(len(is_open)), paid),
            *self._term_rollovers(term, grown[term]),
            *self._deposits(compounded, grown[compounded], periods.starts[compounded]),
            *self._deposits(compounded, -lent[compounded], periods.ends[compounded]),
        ]
        return Holdings.joined(parts)

    def _payments(self, rows: Indices, values: Array) -> list[Holdings]:
        """A payment that lags keeps the value that today's curve gives it, as in `CurveState.portfolio_value`."""
        due = self._periods.ends[rows]
        matured = self._count_to(due, rows)
        return [*self._bonds(rows, values, due, matured), self._held(rows, values, CASH, matured, self._unpaid[rows])]

    def _deposits(self, rows: Indices, values: Array, due: Array) -> list[Holdings]:
        """Amounts that are put in the overnight account when they are due, and kept there until they are paid."""
        deposited = self._count_to(due, rows)
        parts = self._bonds(rows, values, due, deposited)
        for anchors, weights in self._around(due):
            rollover = anchors, CASH, OVERNIGHT_ACCOUNT
            parts.append(self._held(rows, values * weights, OVERNIGHT_ACCOUNT, deposited, self._unpaid[rows], rollover))
        return parts

    def _term_rollovers(self, rows: Indices, values: Array) -> list[Holdings]:
        """The bond to each rate's start, which at its fixing buys the bond to its end."""
        periods = self._periods
        bonds = self._model.bonds
        fixed = self._count_to(periods.fixings[rows], rows)
        matured = self._count_to(periods.ends[rows], rows)
        parts = self._bonds(rows, values, periods.starts[rows], fixed)
        for anchors, weights in self._around(periods.fixings[rows]):
            for sources, source_units in self._grid_mix(periods.starts[rows]):
                for targets, target_units in self._grid_mix(periods.ends[rows]):
                    sizes = values * weights * source_units * target_units * bonds[targets]
                    rollover = anchors, sources, targets
                    parts.append(self._held(rows, sizes, targets, fixed, matured, rollover))
                    parts.append(self._held(rows, sizes * bonds[targets], CASH, matured, self._unpaid[rows], rollover))
        return parts

    def _bonds(self, rows: Indices, values: Array, due: Array, end: Indices) -> list[Holdings]:
        return [self._held(rows, values * units, nodes, 0 * end, end) for nodes, units in self._grid_mix(due)]

    def _grid_mix(self, due: Array) -> list[tuple[Indices, Array]]:
        """A bond between grid dates is a mix of two: each one's number, and how many are in a mix that is worth 1."""
        periods, shares, values = self._model.mixed_bonds(due)
        return [(periods, shares / values), (periods + 1, (1 - shares) / values)]

    def _around(self, times: Array) -> list[tuple[Indices, Array]]:
        """The anchors on each side of those times, and the share of a rollover that is made at each."""
        anchors = self._anchors
        later = np.searchsorted(anchors, times - SAME_TIME).clip(max=len(anchors) - 1)
        earlier = np.maximum(later - 1, 0)
        early = anchors[later] - times
        shares = np.where(early > SAME_TIME, early, 0.0) / np.maximum(anchors[later] - anchors[earlier], SAME_TIME)
        return [(earlier, shares), (later, 1 - shares)] if shares.any() else [(later, 1 - shares)]

    def _count_to(self, times: Array, rows: Indices) -> Indices:
        """How many valuation times come by each of those times, while its period is unpaid."""
        return np.minimum(np.searchsorted(self._times, times + SAME_TIME), self._unpaid[rows])

    def _held(
        self,
        rows: Indices,
        sizes: Array,
        assets: Indices | int,
        first: Indices,
        end: Indices,
        rollover: tuple[Indices | int, Indices | int, Indices | int] = (NO_ROLLOVER, 0, 0),
    ) -> Holdings:
        checkpoint()
        positions = Positions(*(column + np.zeros_like(rows) for column in (*rollover, assets)))
        holdings = Holdings(positions, first, end, self._periods.tags[rows], sizes, self._anchors)
        return holdings.chosen(value_of(sizes) != 0)


def distinct_rows(columns: Sequence[Indices]) -> tuple[Indices, Indices]:
    """An example of each distinct row of those columns, in their order; and each row's number among the examples."""
    keys = np.zeros_like(columns[0])
    for column in columns if len(keys) else ():
        keys = keys * (np.ptp(column) + 1) + column - column.min()
    _, examples, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return examples, numbers


class Cells(NamedTuple):
    """Each distinct position of some holdings, at each valuation time from its first holding to its last.

    One position's cells are side by side, so a holding covers the run starts <= cell < stops, both [holding].
    examples, times: [cell], a holding of its position, and the number of its valuation time.
    """

    examples: Indices
    times: Indices
    starts: Indices
    stops: Indices

    @classmethod
    def of(cls, holdings: Holdings, groups: Indices) -> Self:
        """The holdings' cells. Those of different groups [holding] are kept apart."""
        examples, numbers = distinct_rows([groups, *holdings.positions])
        first = holdings.first[examples]
        end = holdings.end[examples]
        np.minimum.at(first, numbers, holdings.first)
        np.maximum.at(end, numbers, holdings.end)
        counts = end - first
        offsets = np.cumsum(counts) - end
        times = np.arange(counts.sum()) - offsets.repeat(counts)
        return cls(examples.repeat(counts), times, offsets[numbers] + holdings.first, offsets[numbers] + holdings.end)

    def netted(self, sizes: Array) -> Array:
        """How much is held in each cell, given each holding's size."""
        count = len(self.times) + 1
        return np.cumsum(totals(self.starts, sizes, count) - totals(self.stops, sizes, count))[:-1]
