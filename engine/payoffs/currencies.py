"""The curves of a model's other currencies on one graph, and the exchange rates between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.exchange import ExchangeFixings
from engine.market.legs import Bonds
from engine.model.dynamics import DiffusionKind
from engine.payoffs.curve_state import CurveKey, CurveState, Moves
from engine.payoffs.expression import Expression
from engine.payoffs.swap_market import curve_kind

_LEAST_VALUE = 1e-30  # a deflator underflows on a path that explodes


def curve_of(state: CurveState, key: CurveKey) -> CurveState:
    """That curve, on the same graph as `state`."""
    base = state.graph.curve
    return base.shared(_foreign_curve, key) if key.currency else base


def _foreign_curve(base: CurveState, key: CurveKey) -> CurveState:
    model = base.model.currencies[key.currency]
    return curve_kind(model)(model, beside=base, key=key)


def joint_curve(state: CurveState, currency: int) -> CurveState:
    """A currency's curve on the paths that the base and the exchange rates have too."""
    return curve_of(state, CurveKey(currency, is_converted=currency > 0))


def deflated_bonds(curve: CurveState, times: Array, maturities: Array) -> list[Expression]:
    """The deflated value in the base, at each time, of one unit of the curve's currency paid at each maturity."""
    bonds = Bonds(maturities, curve.model.curves.discounts(maturities))
    values = curve.portfolio_values(times, bonds, np.arange(len(times)))
    return [value * curve.deflator(time) for value, time in zip(values, times.tolist(), strict=True)]


def forward_rates(state: CurveState, first: int, second: int, times: Array, deliveries: Array) -> list[Expression]:
    """The price of one currency in another at each time, for each delivery."""
    bought, sold = (deflated_bonds(joint_curve(state, each), times, deliveries) for each in (first, second))
    return [value / price.at_least(_LEAST_VALUE) for value, price in zip(bought, sold, strict=True)]


def exchange_fixings(state: CurveState, fixings: ExchangeFixings, seen: float = np.inf) -> list[Expression]:
    """Each of those readings as it fixes; or, at the earlier time `seen`, its forward rate then."""
    is_open = np.isnan(fixings.known)
    times = np.minimum(fixings.times[is_open], seen)
    rates = iter(forward_rates(state, fixings.first, fixings.second, times, fixings.deliveries[is_open]))
    return [next(rates) if np.isnan(known) else state.constant(known) for known in fixings.known.tolist()]


class JointView(NamedTuple):
    """Several curves as a callable deal's regressions see them: in the first's units, and moved by all their draws."""

    curves: Sequence[CurveState]

    def snap_time(self, time: float) -> float:
        """The time at which the first curve is read for that one."""
        return self.curves[0].snap_time(time)

    def deflator(self, time: float) -> Expression:
        """The first curve's deflator, which converts its currency into the base."""
        return self.curves[0].deflator(time)

    @property
    def move_counts(self) -> tuple[int, int]:
        """How many shocks `moves` gives. It gives no variance terms."""
        return sum(len(_motions(curve)) for curve in self.curves), 0

    def moves(self, start: float, end: float) -> Moves:
        """The increments of the independent motions behind each curve and its exchange rate."""
        return Moves([shock for curve in self.curves for shock in curve.shocks(start, end, _motions(curve))], [])


def _motions(curve: CurveState) -> list[int]:
    """A converted curve's pair has the motion after all its own, of which the last may be a variance's."""
    factors = curve.model.factors
    of_pair = factors + (curve.model.diffusion is DiffusionKind.STOCHASTIC)
    return [of_pair] * curve.key.is_converted + list(range(factors))
