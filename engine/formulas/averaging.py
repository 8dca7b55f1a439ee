"""Piterbarg's averaging: a rate on forwards with a skew surface, as one rate with one skew.

With the weights x[i] = dS / dL[i] frozen, S has the loading m = sum of x[i] s[i] g[i], where s[i] is forward i's local
volatility. When S has moved by 1, forward i has moved on average by r[i], its covariance with S over S's variance. So
S's volatility has risen by the share

    b(t) = sum of x[i] skew[i](t) r[i](t) g[i] . m / |m|^2.

The one skew that gives nearly the same options is the mean of b(t) with the weight |m|^2 E[v(t) X(t)], where X(t) is
the variance that S has realised by then (Piterbarg, 2003).
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.formulas.riccati import VarianceSpans
from engine.formulas.underlyings import Underlyings
from engine.model.model import Model

_FADING_SPANS = 16
_TINY = 1e-100


class AveragedRates(NamedTuple):
    """Rates in the form that Fourier's method takes."""

    spans: VarianceSpans
    skews: Array  # [rate]


class _Averaging(NamedTuple):
    """The variances and lengths are [interval, rate], and the rest [interval, rate, forward]."""

    variances: Array
    lengths: Array
    local_vols: Array
    shares: Array  # of each forward's skew in the rate's


def averaged_rates(model: Model, underlyings: Underlyings, since: float = 0.0) -> AveragedRates:
    """Each rate's normal variance in each span of time, and its one skew. The model may be traced.

    Only time after `since` counts, as it would if the curve and the variance were then as they are today.
    """
    assert model.stochastic is not None
    variances, lengths, local_vols, shares = _averaging(model, underlyings, since)
    numbers = underlyings.forwards
    # `Underlyings.shifts` gives the skew of shifted forwards, with the effect of compounding. This is the rest.
    excess_skews = (
        model.stochastic.skews[: len(shares), numbers] - local_vols / (model.forwards + model.shifts)[numbers]
    )
    excess = (shares * excess_skews).sum(axis=2).sum(axis=0)
    return AveragedRates(_spans(model, underlyings, variances, lengths), 1 / underlyings.shifted_rates + excess)


def skew_shares(model: Model, underlyings: Underlyings) -> Array:
    """The derivatives [interval, rate, forward] of each rate's one skew by its forwards' skews, with the vols held."""
    return _averaging(model, underlyings, 0.0).shares


def _averaging(model: Model, underlyings: Underlyings, since: float) -> _Averaging:
    terms = model.stochastic
    assert terms is not None
    roots = model.pseudo_roots(underlyings.forwards, underlyings.first_fixing, underlyings.last_fixing)
    count = len(roots)
    lengths = model.grid.durations(underlyings.first_fixing, underlyings.first_fixing).T[:count]
    if since:
        shares_left = np.clip((np.cumsum(lengths, axis=0) - since) / np.maximum(lengths, _TINY), 0, 1)
        roots = roots * np.sqrt(shares_left)[..., None, None]
        lengths = lengths * shares_left

    # These are [interval, rate, forward].
    numbers = underlyings.forwards
    skews = terms.skews[:count, numbers]
    local_vols = (terms.centres + model.shifts)[numbers] + skews * (model.forwards - terms.centres)[numbers]
    moves = (roots * (underlyings.slopes * local_vols)[..., None]).sum(axis=2)
    alignments = (roots * moves[:, :, None]).sum(axis=3)
    variances = np.square(moves).sum(axis=2)

    to_middles = np.tri(count) - np.eye(count) / 2
    covariances = (to_middles @ (local_vols * alignments).reshape(count, -1)).reshape(*skews.shape)
    variances_so_far = to_middles @ variances
    weights = variances_so_far + variance_memory(model, count) @ variances
    in_time = weights / (variances_so_far + _TINY) / ((weights * variances).sum(axis=0) + _TINY)
    return _Averaging(
        variances, lengths, local_vols, in_time[..., None] * (underlyings.slopes * covariances * alignments)
    )


def variance_memory(model: Model, count: int) -> Array:
    """The covariances [interval, earlier interval] of v at their middles. An interval's own is halved."""
    assert model.stochastic is not None
    kappa = model.stochastic.mean_reversion
    bounds = model.grid.interval_bounds[: count + 1]
    middles = (bounds[:-1] + bounds[1:]) / 2

    def since(times: Array) -> Array:
        return np.maximum(middles[:, None] - times, 0.0)

    # Var v(t) is the integral of eta(s)^2 exp(-2 kappa (t - s)) up to t.
    overlaps = since(bounds[:-1]) - since(bounds[1:])
    kernel = np.exp(-2 * kappa * since(bounds[1:])) * -np.expm1(-2 * kappa * overlaps) / (2 * kappa)
    variances = kernel @ np.square(model.stochastic.vols_of_vol[:count])
    return (np.tri(count) - np.eye(count) / 2) * np.exp(-kappa * since(middles)) * variances


def _spans(model: Model, underlyings: Underlyings, variances: Array, lengths: Array) -> VarianceSpans:
    """The intervals up to each first fixing, then fine cuts of the time in which an overnight rate's vol fades."""
    terms = model.stochastic
    assert terms is not None
    intervals = np.broadcast_to(np.arange(len(lengths))[:, None], lengths.shape)
    fading_times = underlyings.last_fixing - underlyings.first_fixing
    if fading_times.any():
        felt = model.grid.durations(underlyings.first_fixing, underlyings.last_fixing).T[: len(lengths)]
        steady = variances * np.divide(lengths, felt, out=np.ones_like(felt), where=felt > 0)
        edges = np.linspace(0, 1, _FADING_SPANS + 1)[:, None]
        variances = np.concatenate([steady, -np.diff((1 - edges) ** 3, axis=0) * (variances - steady).sum(axis=0)])
        lengths = np.vstack([lengths, np.diff(edges, axis=0) * fading_times])
        middles = underlyings.first_fixing + (edges[:-1] + edges[1:]) / 2 * fading_times
        intervals = np.vstack([intervals, model.grid.intervals(middles)])
    return VarianceSpans(variances, lengths, terms.vols_of_vol[intervals], terms.mean_reversion)
