"""The curve that discounts another currency's payments, from forward points and basis swaps.

Collateral is held in the base currency. The curve makes each quoted forward and each quoted swap worth nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, totals
from engine.market.curve import Curve, Curves
from engine.market.exchange import Pair
from engine.market.index import RateIndex
from engine.market.leg_dates import LegDates
from engine.market.spans import WrittenSpan, resolve_span
from engine.market.times import SAME_TIME, years
from engine.tracing import gradients, leaf, value_of
from engine.watch import watched
from schemas.base import InputError, Loc
from schemas.fx import Fx

BASIS_FREQUENCY = "3M"
POINTS_A_MOVE = 1e4  # so that a move of a basis point in a market's quotes is one of a pip in its forward points

_STEPS = 40
_TOLERANCE = 1e-13
_LARGEST_STEP = 0.5  # in a log discount factor
_WORST_CONDITION = 1e12


def basis_index(index: RateIndex, loc: Loc) -> RateIndex:
    """The index of a currency's leg in a basis swap: its overnight rate, or failing that, its three-month rate."""
    candidates = [index, *index.others.values()]
    suitable = [each for each in candidates if each.is_overnight]
    suitable += [each for each in candidates if years(each.tenor) == years(BASIS_FREQUENCY) or not index.clock.is_dated]
    if not suitable:
        msg = f"A basis swap pays the overnight rate of {index.currency}. Add that to the currency's `other_indices`."
        raise InputError(loc, msg)
    return suitable[0]


def basis_swap_dates(pair: Pair, written: WrittenSpan, loc: Loc) -> LegDates:
    """The dates of both legs of the market's basis swap."""
    clock = pair.clock
    span = resolve_span(clock, written, [BASIS_FREQUENCY], loc)
    schedule = clock.schedule(span.start, span.end, BASIS_FREQUENCY, "short_front", span.end_loc, span.roll_day)
    payments = clock.payment_times(schedule.bounds[1:])
    return LegDates(clock, BASIS_FREQUENCY, span.roll_day, schedule, payments, None, span.end_loc)


class QuoteColumns(NamedTuple):
    """Where an exchange rate's quotes start among all of a market's, and how many the market has."""

    spreads: int
    points: int
    spot: int
    total: int


class _Quotes:
    """A pair's forwards and basis swaps. nodes: [quote], each one's last payment, with the forwards first."""

    def __init__(self, fx: Fx, pair: Pair, indices: Sequence[RateIndex], columns: QuoteColumns, loc: Loc) -> None:
        clock = pair.clock
        points = fx.forward_points or {}
        spreads = fx.basis_spreads or {}
        self.locs = [(*loc, "forward_points", tenor) for tenor in points]
        self.locs += [(*loc, "basis_spreads", tenor) for tenor in spreads]
        self._pair = pair
        self.columns = columns
        self._spot = fx.spot
        self._pip = fx.pip or (0.01 if fx.pair.endswith("JPY") else 1e-4)
        self._points = np.array(list(points.values()), float)
        self._spreads = np.array(list(spreads.values()), float)
        for here, point in zip(self.locs, points.values(), strict=False):
            if fx.spot + self._pip * point <= 0:
                raise InputError(here, f"{point:g} pips of {self._pip:g} leave no forward rate. Check the units.")
        ends = [clock.rolled(clock.from_spot(tenor, here)) for tenor, here in zip(points, self.locs, strict=False)]
        self._deliveries = np.array([clock.spot, *ends])
        swaps = [_quoted_swap(pair, tenor, (*loc, "basis_spreads", tenor)) for tenor in watched(list(spreads))]
        self.nodes = np.array([*ends, *(swap.payments[-1] for swap in swaps)])
        if swaps:
            self._indices = [basis_index(indices[each], (*loc, "basis_spreads")) for each in pair.basis_currencies]
            self._starts = np.concatenate([swap.schedule.bounds[:-1] for swap in swaps])
            self._ends = np.concatenate([swap.schedule.bounds[1:] for swap in swaps])
            self._payments = np.concatenate([swap.payments for swap in swaps])
            self._owners = np.repeat(np.arange(len(swaps)), [len(swap.payments) for swap in swaps])

    def misses(self, curves: dict[int, Curves], moves: Array) -> Array:
        """How far the two currencies' curves are from each quote, once the market's quotes have made those moves."""
        parts = [self._forward_misses(curves, moves)] if len(self._points) else []
        if count := len(self._spreads):
            parts.append(self._par_spreads(curves) - self._spreads - moves[self.columns.spreads :][:count])
        return np.concatenate(parts)

    def points_at_parity(self, today: dict[int, Curves], moved: dict[int, Curves], spot_move: float) -> Array:
        """The moves [point] by which the forward rates follow the spot rate, and the two currencies' own curves."""

        def log_premiums(curves: dict[int, Curves]) -> Array:
            first, second = (curves[each].discounts(self._deliveries) for each in (self._pair.first, self._pair.second))
            logs = np.log(first / second)
            return np.asarray(logs[1:] - logs[0])

        forwards = (self._spot + self._pip * self._points) * np.exp(log_premiums(moved) - log_premiums(today))
        return ((1 + spot_move) * (forwards - self._spot) / self._pip - self._points) / POINTS_A_MOVE

    def _forward_misses(self, curves: dict[int, Curves], moves: Array) -> Array:
        first, second = (curves[each].discounts(self._deliveries) for each in (self._pair.first, self._pair.second))
        logs = np.log(first / second)
        points = self._points + POINTS_A_MOVE * moves[self.columns.points :][: len(self._points)]
        spot = self._spot * (1 + moves[self.columns.spot :][:1])
        return logs[1:] - logs[:1] - np.log1p(self._pip * points / spot)

    def _par_spreads(self, curves: dict[int, Curves]) -> Array:
        """Each period of a leg is a loan. The resetting leg's is of as much as the other's is worth at its start."""
        spread_curves, flat_curves = (curves[each] for each in self._pair.basis_currencies)
        spread_index, flat_index = self._indices
        resets = spread_curves.discounts(self._starts) / flat_curves.discounts(self._starts)
        gaps = resets * self._loans(flat_curves, flat_index) - self._loans(spread_curves, spread_index)
        accruals = spread_index.clock.accruals(self._starts, self._ends, spread_index.day_count)
        annuities = accruals * spread_curves.discounts(self._payments)
        count = len(self._spreads)
        return totals(self._owners, gaps, count) / totals(self._owners, annuities, count)

    def _loans(self, curves: Curves, index: RateIndex) -> Array:
        """The value [period] of lending 1 over each period at the index's rate."""
        start_logs, end_logs = (
            curves.projected_logs(times, index.curve_number) for times in (self._starts, self._ends)
        )
        interest = np.expm1(start_logs - end_logs) * curves.discounts(self._payments)
        return curves.discounts(self._ends) - curves.discounts(self._starts) + interest


def _quoted_swap(pair: Pair, tenor: str, loc: Loc) -> LegDates:
    try:
        return basis_swap_dates(pair, WrittenSpan(None, None, tenor), loc)
    except InputError as error:  # it names a deal's field
        raise InputError(loc, error.msg, error.type) from None


class CollateralCurve(NamedTuple):
    """A discount curve, and the path to the quote that set each knot after the first.

    inverse: [knot, quote], the change in its logs that raises each of the quotes' misses by 1.
    """

    curve: Curve
    locs: list[Loc]
    quotes: _Quotes
    inverse: Array

    def moved(self, currency: int, curves: dict[int, Curves], moves: Array) -> Curve:
        """That currency's curve on its pair's moved curves, after moves in the market's quotes, by Broyden's method."""

        def misses_at(logs: Array) -> Array:
            trial = Curve(self.curve.knots, logs, "log_linear")
            return self.quotes.misses(curves | {currency: replace(curves[currency], discount=trial)}, moves)

        logs, inverse = self.curve.logs, self.inverse
        with np.errstate(all="ignore"):
            misses = misses_at(logs)
            for _ in range(_STEPS):
                if np.abs(misses).max() <= _TOLERANCE:
                    return Curve(self.curve.knots, logs, "log_linear")
                step = -inverse @ misses
                logs = logs + step
                earlier_misses, misses = misses, misses_at(logs)
                foreseen = inverse @ (misses - earlier_misses)
                inverse = inverse + np.outer(step - foreseen, step @ inverse) / (step @ foreseen)
        raise _unmet(self.quotes, misses)


def collateral_curve(
    fx: Fx,
    pair: Pair,
    currency: int,
    indices: Sequence[RateIndex],
    curves: Sequence[Curves],
    columns: QuoteColumns,
    loc: Loc,
) -> CollateralCurve:
    """The log-linear discount curve of that currency, given that of the other in its pair. `loc` is the path to `fx`.

    indices, curves: every currency's. The curves' Jacobians, like this one's, are by all the market's quotes.
    """
    quotes = _Quotes(fx, pair, indices, columns, loc)
    order = np.argsort(quotes.nodes, kind="stable")
    knots = np.append(0.0, quotes.nodes[order])
    locs = [quotes.locs[k] for k in order]
    is_repeated = np.diff(np.append(pair.clock.spot, knots[1:])) < SAME_TIME
    if is_repeated.any():
        k = int(is_repeated.argmax())
        other = f"the quote for {locs[k - 1][-1]}" if k else "spot"
        raise InputError(locs[k], f"This ends on {pair.clock.shown(knots[k + 1])}, as {other} does. Drop one of them.")

    moves = leaf(np.zeros(columns.total))
    moved = {each: curves[each].with_moved_quotes(moves) for each in (pair.first, pair.second)}
    logs = curves[currency].discount.log_discounts(knots)
    for _ in watched(range(_STEPS)):
        trial = Curve(knots, leaf(logs), "log_linear")
        with np.errstate(all="ignore"):
            traced = quotes.misses(moved | {currency: replace(moved[currency], discount=trial)}, moves)
            to_nodes, to_quotes = gradients([(traced, np.eye(len(traced)))], [trial.logs, moves])
        misses = value_of(traced)
        if not np.isfinite(to_nodes).all() or np.linalg.cond(to_nodes[:, 1:]) > _WORST_CONDITION:
            break
        inverse = np.vstack([np.zeros_like(misses), np.linalg.inv(to_nodes[:, 1:])])  # today's node stays at 0
        if np.abs(misses).max() <= _TOLERANCE:
            return CollateralCurve(Curve(knots, logs, "log_linear", -inverse @ to_quotes), locs, quotes, inverse)
        step = -inverse @ misses
        logs = logs + step * min(1.0, _LARGEST_STEP / np.abs(step).max())
    raise _unmet(quotes, misses)


def _unmet(quotes: _Quotes, misses: Array) -> InputError:
    worst = int(np.nan_to_num(np.abs(misses), nan=np.inf).argmax())
    msg = "No curve gives this quote together with the others. Check it, its units and its neighbours."
    return InputError(quotes.locs[worst], msg, "cannot_fit")
