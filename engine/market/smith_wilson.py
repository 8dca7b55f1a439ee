"""Smith and Wilson's curve, as EIOPA prescribes it for Solvency II.

With w = log(1 + ultimate forward rate), and u the dates on which the curve's instruments pay,

    P(t) = exp(-w t) (1 + H(t, u) q),      H(t, u) = a min(t, u) - exp(-a max(t, u)) sinh(a min(t, u)).

The vector q is a sum of the instruments' cash flows, each discounted at w, with the weights that take the curve
through its nodes. The speed a is the least, from 0.05 up, that brings the forward intensity at the convergence point
within 1 bp of w.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from engine.arrays import Array
from engine.lazy import cached_property
from engine.market.times import Clock
from engine.watch import checkpoint
from schemas.base import InputError, Loc
from schemas.curves import MAX_ALPHA, SmithWilson

_TRIAL_ALPHAS = np.geomspace(0.05, MAX_ALPHA, 24)
_TOLERANCE = 1e-4
_CONVERGENCE_YEARS = 40.0
_EARLIEST_CONVERGENCE = 60.0
_ALPHA_NUDGE = 1e-5
_TIMES_AT_ONCE = 1024


class CashFlows(NamedTuple):
    """What the instruments of a curve pay. times: [date]. amounts: [date, instrument]."""

    times: Array
    amounts: Array


@dataclass(frozen=True, eq=False)
class WilsonMethod:
    """The terms of the method for one curve. `loc` is the path to them.

    flows: discounted at `intensity`. alpha: None if it follows from the convergence point.
    """

    intensity: float
    convergence_time: float
    alpha: float | None
    flows: CashFlows
    loc: Loc


def wilson_method(terms: SmithWilson, flows: CashFlows, clock: Clock, loc: Loc) -> WilsonMethod:
    """The method for the instruments that have those cash flows. Their last is the last liquid point."""
    last_liquid = float(flows.times.max())
    convergence = max(last_liquid + _CONVERGENCE_YEARS, _EARLIEST_CONVERGENCE)
    if terms.convergence_point is not None:
        convergence = clock.from_today(terms.convergence_point, (*loc, "convergence_point"))
    if convergence <= last_liquid:
        msg = f"{terms.convergence_point} is not after the curve's last point, {clock.shown(last_liquid)}. "
        raise InputError((*loc, "convergence_point"), msg + "Give a later one, or leave out the points not liquid.")
    intensity = float(np.log1p(terms.ultimate_forward_rate))
    discounted = flows._replace(amounts=flows.amounts * np.exp(-intensity * flows.times)[:, None])
    return WilsonMethod(intensity, convergence, terms.alpha, discounted, loc)


class _Fit:
    """The curve at one speed, as its ratio G(t) = P(t) exp(w t) to the curve of the ultimate forward rate."""

    def __init__(self, method: WilsonMethod, nodes: Array, node_ratios: Array, alpha: float) -> None:
        self.alpha = alpha
        self._method = method
        self._at_nodes = self._shapes(nodes)
        self._weights = np.linalg.solve(self._at_nodes, node_ratios - 1)

    def ratios(self, times: Array) -> Array:
        """G at each time."""
        return 1 + self._shapes(times) @ self._weights

    def by_node_ratios(self, times: Array) -> Array:
        """The derivatives [time, node] of G by its values at the nodes."""
        return np.asarray(np.linalg.solve(self._at_nodes.T, self._shapes(times).T).T, float)

    @property
    def far_ratio(self) -> float:
        """The limit of G, which it nears steadily from the last payment on."""
        flows = self._method.flows
        return float(1 + self.alpha * flows.times @ flows.amounts @ self._weights)

    @property
    def excess(self) -> float:
        """|G'| - G x 1 bp at the convergence point: at most 0 where the curve has converged, and free of poles."""
        [ratio] = self.ratios(np.array([self._method.convergence_time]))
        return float(abs(self._last_slopes @ self._weights) - _TOLERANCE * ratio)

    @property
    def excess_by_node_ratios(self) -> Array:
        """The derivatives [node] of `excess`."""
        [shapes] = self._shapes(np.array([self._method.convergence_time]))
        slopes = np.sign(self._last_slopes @ self._weights) * self._last_slopes
        return np.linalg.solve(self._at_nodes.T, slopes - _TOLERANCE * shapes)

    @property
    def _last_slopes(self) -> Array:
        flows = self._method.flows
        return self.alpha * self._damped_sinh(flows.times, self._method.convergence_time) @ flows.amounts

    def _shapes(self, times: Array) -> Array:
        """What a unit weight on each instrument adds to G, [time, instrument]."""
        dates, amounts = self._method.flows
        shapes = np.empty((len(times), amounts.shape[1]))
        for first in range(0, len(times), _TIMES_AT_ONCE):
            some = times[first : first + _TIMES_AT_ONCE, None]
            earlier = np.minimum(some, dates)
            hearts = self.alpha * earlier - self._damped_sinh(earlier, np.maximum(some, dates))
            shapes[first : first + _TIMES_AT_ONCE] = hearts @ amounts
        return shapes

    def _damped_sinh(self, earlier: Array, later: Array | float) -> Array:
        """exp(-a later) sinh(a earlier), in a form that cannot overflow."""
        return -0.5 * np.exp(self.alpha * (earlier - later)) * np.expm1(-2 * self.alpha * earlier)


class WilsonCurve:
    """The curve through nodes after today, at the times `nodes` and with the log discount factors `logs`."""

    def __init__(self, method: WilsonMethod, nodes: Array, logs: Array) -> None:
        self._method = method
        self._nodes = nodes
        self._node_ratios = np.exp(logs + method.intensity * nodes)
        self._fit = self._at(method.alpha or self._least_alpha())
        self._check_positive(np.array([self._fit.far_ratio]))

    @property
    def alpha(self) -> float:
        """The speed of convergence."""
        return self._fit.alpha

    def log_discounts(self, times: Array) -> Array:
        """The logarithms of the discount factors."""
        times = np.maximum(times, 0.0)
        ratios = self._fit.ratios(times.ravel()).reshape(times.shape)
        self._check_positive(ratios)
        return np.log(ratios) - self._method.intensity * times

    def jacobian_to_nodes(self, times: Array) -> Array:
        """The derivatives [time, node] of those logarithms by the nodes' own. A speed that was found moves too."""
        times = np.maximum(times, 0.0)
        slopes = self._fit.by_node_ratios(times)
        if self._method.alpha is None and self.alpha > _TRIAL_ALPHAS[0]:
            faster, slower = self._nudged
            by_excess = (faster.ratios(times) - slower.ratios(times)) / (faster.excess - slower.excess)
            slopes = slopes - np.outer(by_excess, self._fit.excess_by_node_ratios)
        return slopes * self._node_ratios / self._fit.ratios(times)[:, None]

    @cached_property
    def _nudged(self) -> tuple[_Fit, _Fit]:
        return self._at(self.alpha + _ALPHA_NUDGE), self._at(self.alpha - _ALPHA_NUDGE)

    def _at(self, alpha: float) -> _Fit:
        checkpoint()
        return _Fit(self._method, self._nodes, self._node_ratios, alpha)

    def _least_alpha(self) -> float:
        def excess(alpha: float) -> float:
            return self._at(alpha).excess

        if excess(_TRIAL_ALPHAS[0]) <= 0:
            return float(_TRIAL_ALPHAS[0])
        for low, high in pairwise(_TRIAL_ALPHAS.tolist()):
            if excess(high) <= 0:
                return float(brentq(excess, low, high, xtol=1e-14))
        msg = f"No alpha up to {MAX_ALPHA:g} brings the forward rate within 1 bp of the ultimate one by then. "
        raise InputError((*self._method.loc, "convergence_point"), msg + "Give a later point.")

    def _check_positive(self, ratios: Array) -> None:
        if not (ratios > 0).all():
            msg = f"With an alpha of {self.alpha:g}, these rates give negative discount factors. "
            raise InputError(self._method.loc, msg + "Check the last rates, or give a larger `alpha`.")
