"""Discount factors at any time, from a curve's nodes."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from engine.arrays import Array, hats
from engine.lazy import cached_property
from engine.market.smith_wilson import WilsonCurve, WilsonMethod
from engine.tracing import derived, is_traced, value_of
from engine.watch import checkpoint

_NUDGE = 1e-7  # of a node's log discount factor
_FAR = 1024.0  # years; past any time that a deal can read


@dataclass(frozen=True)
class Curve:
    """A discount curve, interpolated between its nodes.

    knots: [knot], the nodes' times, from 0. logs: [..., knot], the logarithms of the discount factors there.
    jacobian_to_quotes: [knot, quote], the logs' derivatives by the rates of all the market's curve quotes.
    """

    knots: Array
    logs: Array
    interpolation: str | WilsonMethod
    jacobian_to_quotes: Array | None = None

    def log_discounts(self, times: Array) -> Array:
        """The logarithms [..., time] of the discount factors.

        Past the last knot the forward rate there holds, unless Smith and Wilson's method leads it on.
        """
        if is_traced(self.logs):
            return self._traced_log_discounts(times)
        knots = self.knots
        logs = self.logs
        if self.interpolation == "log_linear" and logs.ndim == 1:  # as below, but a book asks this thousands of times
            return np.interp(times, *self._extended)
        if isinstance(self.interpolation, WilsonMethod):
            rows = [curve.log_discounts(times) for curve in self._wilson_curves]
            return np.reshape(rows, (*logs.shape[:-1], *np.shape(times)))
        inside = np.minimum(times, knots[-1])
        if self.interpolation == "monotone_cubic":
            values = self._cubic(inside)
            last_slope = self._cubic(knots[-1:], 1)
        elif self.interpolation == "linear_zero":
            # These are minus the zero rates. The first holds back to today.
            zeros = (logs[..., 1:] / knots[1:])[..., np.maximum(np.arange(len(knots)) - 1, 0)]
            values = inside * self._linear(zeros, inside)
            last_slope = zeros[..., -1:] + knots[-1] * self._last_slope(zeros)
        else:
            values = self._linear(logs, inside)
            last_slope = self._last_slope(logs)
        return np.asarray(values + last_slope * (times - inside))

    def _traced_log_discounts(self, times: Array) -> Array:
        values = self._untraced.log_discounts(times)
        if isinstance(self.interpolation, WilsonMethod):
            [curve] = self._untraced._wilson_curves
            jacobian = np.pad(curve.jacobian_to_nodes(times), ((0, 0), (1, 0)))  # today's node never moves
            return derived(values, (self.logs, lambda adjoint: adjoint @ jacobian))
        if self.interpolation != "monotone_cubic":  # the others are linear in the nodes
            return derived(values, (self.logs, lambda adjoint: adjoint @ self._unit_nodes.log_discounts(times).T))
        checkpoint()
        up, down = np.split(self._nudged.log_discounts(times), 2)
        return derived(values, (self.logs, lambda adjoint: adjoint @ (up - down).T / (2 * _NUDGE)))

    def _linear(self, values: Array, times: Array) -> Array:
        slopes = np.diff(values) / np.diff(self.knots)
        left = np.searchsorted(self.knots[1:-1], times)
        return values[..., left] + slopes[..., left] * (times - self.knots[left])

    def _last_slope(self, values: Array) -> Array:
        return (values[..., -1:] - values[..., -2:-1]) / (self.knots[-1] - self.knots[-2])

    @cached_property
    def _extended(self) -> tuple[Array, Array]:
        """The knots and logs, with one more far beyond them on the last forward rate."""
        far_log = self.logs[-1:] + _FAR * self._last_slope(self.logs)
        return np.append(self.knots, self.knots[-1] + _FAR), np.append(self.logs, far_log)

    @cached_property
    def _untraced(self) -> "Curve":
        return replace(self, logs=value_of(self.logs))

    @cached_property
    def _unit_nodes(self) -> "Curve":
        """A curve for each node, on which that node's log is 1 and the others are 0."""
        return replace(self, logs=np.eye(len(self.knots)))

    @cached_property
    def _wilson_curves(self) -> list[WilsonCurve]:
        """One for each row of the logs."""
        assert isinstance(self.interpolation, WilsonMethod)
        rows = self.logs.reshape(-1, len(self.knots))
        return [WilsonCurve(self.interpolation, self.knots[1:], row[1:]) for row in rows]

    @cached_property
    def _cubic(self) -> Any:
        return PchipInterpolator(self.knots, self.logs, axis=-1)

    @cached_property
    def _nudged(self) -> "Curve":
        """A curve for each node moved up, then for each moved down: the monotone cubic has no simpler derivative."""
        moves = _NUDGE * np.eye(len(self.knots))
        return replace(self, logs=value_of(self.logs) + np.vstack([moves, -moves]))


def moved_to_first_order(curve: Curve, quote_moves: Array) -> Curve:
    """The curve after moves [quote] in the market's curve quotes, by its Jacobian. They may be traced."""
    jacobian = curve.jacobian_to_quotes
    return curve if jacobian is None else replace(curve, logs=curve.logs + jacobian @ quote_moves)


class Spot(NamedTuple):
    """A pair's spot rate [1] as it is quoted, and its place among the market's quotes, where its move is relative."""

    rate: Array
    column: int


@dataclass(frozen=True)
class Curves:
    """The curve that projects the index, and the one that discounts. They may be the same.

    move: times, and what is added there to every curve's log discount factors; linear between them, flat outside.
    others: the curves that project the market's `other_indices`.
    abroad: those of its `other_currencies`, each with the `quoted_spot` of its exchange rate.
    """

    projection: Curve
    discount: Curve
    move: tuple[Array, Array] | None = None
    others: tuple[Curve, ...] = ()
    abroad: tuple["Curves", ...] = ()
    quoted_spot: Spot | None = None

    def in_currency(self, currency: int) -> "Curves":
        """The curves of the market's currency of that number, where 0 is its own."""
        return self.abroad[currency - 1] if currency else self

    def spot(self) -> Array:
        """The spot rate [1] of the pair that joins these curves' currency to its market."""
        assert self.quoted_spot is not None
        return self.quoted_spot.rate

    def with_moved_quotes(self, moves: Array) -> "Curves":
        """Every curve and spot rate after moves [quote] in the market's quotes, to first order. They may be traced."""
        spot = self.quoted_spot
        return replace(
            self,
            projection=moved_to_first_order(self.projection, moves),
            discount=moved_to_first_order(self.discount, moves),
            others=tuple(moved_to_first_order(curve, moves) for curve in self.others),
            abroad=tuple(curves.with_moved_quotes(moves) for curves in self.abroad),
            quoted_spot=spot and spot._replace(rate=spot.rate * (1 + moves[spot.column : spot.column + 1])),
        )

    def projected_logs(self, times: Array, curve_number: int = 0) -> Array:
        """The log discount factors of the curve that projects an index, given that index's `curve_number`."""
        curve = self.others[curve_number - 1] if curve_number else self.projection
        return self._moved(curve.log_discounts(times), times)

    def discounts(self, times: Array) -> Array:
        """Today's value of 1 paid at each time."""
        return np.exp(self._moved(self.discount.log_discounts(times), times))

    def _moved(self, logs: Array, times: Array) -> Array:
        if self.move is None:
            return logs
        knots, moves = self.move
        moved = value_of(logs) + np.interp(times, knots, value_of(moves))
        return derived(moved, (logs, lambda adjoint: adjoint), (moves, lambda adjoint: adjoint @ hats(times, knots)))
