"""The simulated yield curve, as a product sees it: forwards, bonds, swap rates and the deflator at any time."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from engine.arrays import Array, Indices
from engine.market.legs import Bonds
from engine.market.swaps import SwapLegs
from engine.market.times import SAME_TIME
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.payoffs.expression import (
    UNTRACKED,
    Block,
    Expression,
    JumpSum,
    Operation,
    VarianceSum,
    as_constants,
    later_slot,
)
from engine.payoffs.graph import Graph
from engine.payoffs.hedge_gains import JUMP_TERMS, VARIANCE_TERMS
from engine.tracing import is_traced, value_of

T = TypeVar("T")

ROUNDING = 1e-14
_LEAST_ANNUITY = 1e-30  # bonds underflow on a path that explodes


class CurveKey(NamedTuple):
    """Which simulated curve: a currency's, by its number, and in which measure.

    is_converted: whether a foreign curve moves with the base and the exchange rates, in the base's spot measure. If
    not, it moves alone in its own spot measure, which prices any payoff that reads nothing else, with less noise.
    """

    currency: int = 0
    is_converted: bool = False

    @property
    def number(self) -> int:
        """A number that no other curve has. The base's is 0."""
        return 2 * self.currency - self.is_converted

    @classmethod
    def numbered(cls, number: int) -> CurveKey:
        """The curve of that `number`."""
        return cls((number + 1) // 2, bool(number % 2))


BASE = CurveKey()


class Moves(NamedTuple):
    """What moved the forwards between two times.

    shocks: [factor], the integrals of sqrt(v) dW over the root of the time. They are normal, given the variance's path.
    variance_terms: what makes the moves' variance differ between paths. Under stochastic volatility, the shocks'
    variance and three values whose means are 0. Under jumps, the change in each `JumpSum`. Otherwise there are none.
    """

    shocks: list[Expression]
    variance_terms: list[Expression]


class View(Protocol):
    """What a callable deal's regressions and hedges take from the curves that it reads. A `CurveState` is one."""

    def snap_time(self, time: float) -> float:
        """The time at which the paths are read for that time."""

    def deflator(self, time: float) -> Expression:
        """What turns a value at that time, in the units of the regressions, into one whose mean is its price."""

    @property
    def move_counts(self) -> tuple[int, int]:
        """How many shocks and how many variance terms the `moves` have."""

    def moves(self, start: float, end: float) -> Moves:
        """What moved the curves between those times."""


class CurveState:
    """The yield curve on every path and at every time, as expressions on its `graph`.

    The numeraire is the bond that matures at grid date T[numeraire_index], which then rolls into the spot account.
    An index of 0 or 1 gives the spot measure.

    At a time in period p, bonds and portfolios are valued in units of the bond that matures at T[p+1], and
    `deflator` turns such a value into one whose mean is a price. Forward p moves on through its own period, as the
    rate for what is left of it.

    Another currency's curve is made `beside` the base's, on its graph. Its values are in its own currency, and its
    deflator also converts them, so that every deflated value is in the base.
    """

    def __init__(
        self,
        model: Model,
        numeraire_index: int = 0,
        smoothing: float = 0.0,
        initial_states: Array | None = None,
        *,
        beside: CurveState | None = None,
        key: CurveKey = BASE,
    ) -> None:
        self.graph: Graph = Graph(self, smoothing, initial_states) if beside is None else beside.graph
        self.key = key
        self._number = key.number
        graph = self.graph
        graph.curves[key.number] = self
        # What products use of the graph.
        self.zero = graph.zero
        self.one = graph.one
        self.constant = graph.constant
        self.register_inputs = graph.register_inputs
        self.total = graph.total
        self.fitted_sum = graph.fitted_sum

        self.model = model
        self.numeraire_index = max(numeraire_index, 1)
        self.accruals: list[float] = model.grid.accruals.tolist()
        self.accruals_slot = graph.keep_numbers(model.grid.accruals)
        self._bounds: list[float] = model.grid.bounds.tolist()
        self._snapped_times: dict[float, float] = {}
        self._bond_chains: dict[float, list[Expression]] = {}
        self._shared: dict[Hashable, Any] = {}
        self._joint_dates: list[float] = beside._joint_dates if beside else _joint_dates(model)
        # Today's price [1] of its currency in the base, or just 1.
        self.conversion: Array | float = beside.model.exchange_rates[key.currency] if beside else 1.0
        [initial_numeraire] = self.register_inputs(model.bonds[[self.numeraire_index]] * self.conversion)
        self._rolled_deflators = [self.constant(initial_numeraire)]

    def shared(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """The result of `make(self, *arguments)`, built once however many callers want it."""
        key = (make, *arguments)
        if key not in self._shared:
            self._shared[key] = make(self, *arguments)
        return self._shared[key]

    def snap_time(self, time: float) -> float:
        """The time at which the paths are read for that time. Times too close to tell apart become one."""
        if time not in self._snapped_times:
            self._snapped_times[time] = self._nearest_reading_time(time)
        return self._snapped_times[time]

    def _nearest_reading_time(self, time: float) -> float:
        period_end = self._bounds[self.model.grid.period(time) + 1]
        if dates := self._joint_dates:
            # Every curve reads at the same times, even one whose grid has ended.
            time = min(time, period_end) if time <= self.model.grid.last_curve_time else time
            date = dates[min(bisect_left(dates, time - SAME_TIME), len(dates) - 1)]
            if abs(date - time) <= SAME_TIME:
                return date
        elif time >= period_end - SAME_TIME:
            return period_end
        return round(time / SAME_TIME) * SAME_TIME if time > SAME_TIME else 0.0

    def row(self, time: float, index: int, block: Block = Block.FORWARDS) -> Expression:
        """One row of a block of this curve's state, at that time."""
        return self.graph.state(self.snap_time(time), index, block, self._number)

    def forward(self, time: float, number: int) -> Expression:
        """The rate L[number] at that time."""
        return self.graph.state(self.snap_time(time), number, Block.FORWARDS, self._number)

    def accruing(self, time: float) -> Expression:
        """The overnight rate over the whole of the current period: compounded so far, and expected for the rest."""
        return self.row(time, 0, Block.ACCRUING if time > SAME_TIME else Block.FORWARDS)

    def variance(self, time: float) -> Expression:
        """The stochastic variance v, which is 1 under any other dynamics."""
        if self.model.diffusion is not DiffusionKind.STOCHASTIC:
            return self.one
        return self.row(time, 0, Block.VARIANCE)

    def shocks(self, start: float, end: float, motions: Sequence[int] | None = None) -> list[Expression]:
        """The increments of its factors' motions, or of those, as independent standard normals. None if no time passes.

        On a converted curve they are the draws before they are correlated and shifted.
        """
        start = self.snap_time(start)
        end = self.snap_time(end)
        if end <= start:
            return []
        motion = partial(self.graph.motion, curve=self._number)
        scale = (end - start) ** -0.5
        return [_change(motion(start, k), motion(end, k), scale) for k in motions or range(self.model.factors)]

    @property
    def variance_term_count(self) -> int:
        """How many variance terms the `moves` over any length of time have."""
        return {DiffusionKind.STOCHASTIC: VARIANCE_TERMS, DiffusionKind.JUMPS: JUMP_TERMS}.get(self.model.diffusion, 0)

    @property
    def move_counts(self) -> tuple[int, int]:
        """How many shocks and how many variance terms the `moves` over any length of time have."""
        return self.model.factors, self.variance_term_count

    def moves(self, start: float, end: float) -> Moves:
        """What moved the forwards between those times. It has no shocks if no time passes."""
        return self.shared(CurveState._moves, start, end)

    def _moves(self, start: float, end: float) -> Moves:
        assert not self.key.is_converted, "its variance's sums would hold the shift of its shocks"
        start = self.snap_time(start)
        end = self.snap_time(end)
        if end <= start or not self.variance_term_count:
            return Moves(self.shocks(start, end), [])

        def change(row: int, scale: float = 1.0, block: Block = Block.VARIANCE_SUMS) -> Expression:
            before, after = (self.row(time, row, block) for time in (start, end))
            return _change(before, after, scale)

        if self.model.diffusion is DiffusionKind.JUMPS:
            return Moves(self.shocks(start, end), [change(row, block=Block.JUMP_SUMS) for row in JumpSum])
        length = end - start
        surprises = change(VarianceSum.SURPRISES)
        early_surprises = change(VarianceSum.TIMED_SURPRISES, -1.0).plus(end, surprises)
        return Moves(
            [change(VarianceSum.MOTIONS + factor, length**-0.5) for factor in range(self.model.factors)],
            [change(VarianceSum.CLOCK, 1 / length), surprises, early_surprises, change(VarianceSum.DAMPED_SURPRISES)],
        )

    def bond(self, time: float, node: int) -> Expression:
        """The zero bond to grid date `node`: P(time, T[node]) / P(time, T[p+1]), for a time in period p <= node."""
        period = self.model.grid.period(time)
        time = self.snap_time(time)
        if node == period:
            return self.forward(time, period).affine(self.accruals[period], 1.0)
        if node > period + 1 and self._compiles_portfolios(time):
            return self.graph.on_bonds(
                Operation.SUM, time, period, (node,), self.graph.keep_numbers([1.0]), self._number
            )
        chain = self._bond_chains.setdefault(time, [self.one])
        for i in range(period + len(chain), node):
            chain.append(chain[-1].discounted(self.accruals[i], self.forward(time, i)))
        return chain[node - period - 1]

    def deflator(self, time: float) -> Expression:
        """What turns a value at that time into one whose mean is its price: N(0) P(time, T[p+1]) / N(time)."""
        node = self.model.grid.period(time) + 1
        rolled = self._rolled_deflators
        if node < self.numeraire_index:
            return rolled[0] / self.bond(time, self.numeraire_index)
        for i in range(self.numeraire_index + len(rolled) - 1, node):
            rolled.append(rolled[-1].discounted(self.accruals[i], self.forward(self._bounds[i], i)))
        if self.key.is_converted and self.snap_time(time):
            return rolled[node - self.numeraire_index] * self.row(time, 0, Block.EXCHANGE).exponential()
        return rolled[node - self.numeraire_index]

    def portfolio_value(self, time: float, bonds: Bonds) -> Expression:
        """The value of those zero bonds at that time, not yet deflated.

        A bond that matured a few days before keeps the value that today's curve gives it.
        """
        [value] = self.portfolio_values(np.array([time]), bonds, np.zeros(len(bonds.times), np.intp))
        return value

    def portfolio_values(self, times: Array, bonds: Bonds, owners: Indices) -> list[Expression]:
        """The `portfolio_value` of many portfolios, each at its own time. owners: [bond], the one that holds each."""
        if not len(owners):
            return [self.zero] * len(times)
        unexpired = Bonds(np.maximum(bonds.times, times[owners]), bonds.values)
        table, is_held = self.model.on_grid(unexpired, owners, len(times))
        if not is_traced(table):  # a floating leg telescopes
            sizes = np.abs(table)
            is_held = sizes > ROUNDING * sizes.max(axis=1, keepdims=True)
        portfolios, nodes = is_held.nonzero()
        holdings = table[portfolios, nodes]
        first_slot = self.graph.track(holdings)
        node_list = nodes.tolist()
        holding_list = value_of(holdings).tolist()
        spans = pairwise(portfolios.searchsorted(np.arange(len(times) + 1)).tolist())
        return [
            self._grid_bonds_value(time, node_list[start:end], holding_list[start:end], later_slot(first_slot, start))
            for time, (start, end) in zip(times.tolist(), spans, strict=True)
        ]

    def grid_bonds_value(self, time: float, nodes: Indices, holdings: Array) -> Expression:
        """The value of so many of the bonds to each of those increasing grid dates, not yet deflated."""
        return self._grid_bonds_value(time, nodes.tolist(), value_of(holdings).tolist(), self.graph.track(holdings))

    def _grid_bonds_value(self, time: float, nodes: list[int], holdings: list[float], first_slot: int) -> Expression:
        period = self.model.grid.period(time)
        time = self.snap_time(time)
        if not nodes or nodes[-1] <= period + 1 or not self._compiles_portfolios(time):
            return self.total([self.bond(time, node) for node in nodes], as_constants(holdings, first_slot))
        skipped = int(nodes[0] == period)  # the bond to the period's start is no part of the chain
        slot = self.graph.keep_numbers(holdings) if first_slot == UNTRACKED else first_slot
        value = self.graph.on_bonds(Operation.SUM, time, period, tuple(nodes[skipped:]), slot + skipped, self._number)
        return value.plus(as_constants(holdings[:1], first_slot)[0], self.bond(time, period)) if skipped else value

    def forward_options_value(
        self, time: float, numbers: Indices, amounts: Array, strikes: Array, sign: int
    ) -> Expression:
        """The value of options that expire at that time on the forwards of those increasing numbers, not yet deflated.

        Each pays its amount times (sign (L - strike))+ at its forward's end. The Greeks do not follow the amounts.
        """
        period = self.model.grid.period(time)
        time = self.snap_time(time)
        if not self._number and self._compiles_portfolios(time) and numbers[0] >= period and amounts.min() >= 0:
            slopes = sign * amounts
            slot = self.graph.keep_numbers(np.concatenate([slopes, -slopes * strikes]))
            return self.graph.on_bonds(Operation.OPTIONS, time, period, tuple((numbers + 1).tolist()), slot)
        options = [
            self.forward(time, i).affine(sign, -sign * strike).at_least(0.0) * self.bond(time, i + 1)
            for i, strike in zip(numbers.tolist(), strikes.tolist(), strict=True)
        ]
        return self.total(options, amounts.tolist())

    def _compiles_portfolios(self, time: float) -> bool:
        """Whether a portfolio is one instruction: not today, when the graph must see its terms, nor on swap rates."""
        return time > 0 and self.model.diffusion is not DiffusionKind.SWAP_RATES

    def swap_rate(self, time: float, legs: SwapLegs) -> Expression:
        """The swap's par rate at that time: its floating leg over its annuity."""
        curves = self.model.curves
        floating_leg = self.portfolio_value(time, legs.floating_leg(curves))
        annuity = self.portfolio_value(time, legs.annuity(curves))
        return floating_leg / annuity.at_least(_LEAST_ANNUITY)

    def deflated_payments(self, amounts: Sequence[Expression], times: Array, values: Array) -> list[Expression]:
        """Each amount, paid at its time and deflated. `values` are what an amount of 1 is worth today.

        The bond to the payment is read as soon as the amount is known, but no earlier than the payment's own period,
        which spares stepping other forwards. A converted curve's is read at the payment, since an exercise that comes
        after an earlier reading would know more of the exchange rate than the payment's value did.
        """
        known_times = [amount.time for amount in amounts]
        times = np.maximum(times, known_times)
        periods, shares, initial_bonds = self.model.mixed_bonds(times)
        earliest = times.tolist() if self.key.is_converted else known_times
        weights = self.register_inputs(values / initial_bonds)
        payments = []
        rows = zip(amounts, earliest, periods.tolist(), shares.tolist(), weights, strict=True)
        for amount, known, period, share, weight in rows:
            time = max(known, self._bounds[period])
            accrual = self.accruals[period]
            rate = self.forward(time, period)
            deflator = self.deflator(time)
            if self.model.grid.period(time) < period:
                deflator = deflator.discounted(accrual, rate)
            if share:
                deflator = deflator * rate.affine(share * accrual, 1.0)
            payments.append((amount * deflator).affine(weight))
        return payments

    def growth_to_period_end(self, time: float, period: int, share: float) -> Expression:
        """What 1 grows to over the last `share` of a period, at the forward rate seen at `time`."""
        return self.forward(time, period).affine(share * self.accruals[period], 1.0) if share else self.one

    def compounded_growth(self, time: float, period: int, share: float) -> Expression:
        """What overnight deposits have made of 1 since the period's start, by the time when `share` of it is left."""
        whole_period = self.accruing(time).affine(self.accruals[period], 1.0)
        return whole_period / self.growth_to_period_end(time, period, share)


def _joint_dates(model: Model) -> list[float]:
    """The dates of all the currencies' grids, of which those too close to tell apart are one; none for one currency."""
    if model.others is None:
        return []
    dates = np.unique(np.concatenate([each.grid.bounds for each in model.currencies]))
    return list(map(float, dates[np.diff(dates, prepend=-1.0) > SAME_TIME / 2]))


def _change(before: Expression, after: Expression, scale: float) -> Expression:
    return after.graph.apply(Operation.LINEAR, (after, before), scale, -scale)
