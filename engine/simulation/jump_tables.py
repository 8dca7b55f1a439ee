"""The numbers of each step's jumps, in the measure of the simulation's numeraire. They are traced if the model is."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, pdtrc

from engine.arrays import Array
from engine.model.model import Model
from engine.tracing import value_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NEVER = 10.0  # no normal draw is this far out


class ForwardJumps(NamedTuple):
    """How the jumps move each log(1 + d L), as `JumpColumn` defines them. Each is [interval, forward]."""

    means: Array
    deviations: Array
    drifts: Array


def forward_jumps(model: Model, numeraire_index: int, intervals: int, count: int) -> ForwardJumps:
    """Those of the first `count` forwards, in the first intervals.

    The drift undoes a forward's mean jump in the measure of its own end, and is the same in any measure.
    """
    assert model.jumps is not None
    cells = np.s_[:intervals, :count]
    means, deviations = model.jumps.jump_means[cells], model.jumps.jump_deviations[cells]
    intensities, tilts = model.jumps.in_bond_measures(model.grid)
    drifts = -intensities[cells] * np.expm1(means + deviations * (deviations / 2 - tilts[cells]))
    return ForwardJumps(means - deviations * tilts[:intervals, numeraire_index - 1, None], deviations, drifts)


def expected_counts(model: Model, times: Array, numeraire_index: int) -> Array:
    """The mean number of jumps in each step, [step]."""
    assert model.jumps is not None
    intensities, _ = model.jumps.in_bond_measures(model.grid)
    return intensities[model.grid.intervals(times[1:]), numeraire_index - 1] * np.diff(times)


def count_thresholds(model: Model, times: Array, numeraire_index: int) -> Array:
    """The values [step, count] above which a normal draw means more than that count of jumps. With no jumps, none."""
    if model.jumps is None:
        return np.empty((len(times) - 1, 0))
    expected = value_of(expected_counts(model, times, numeraire_index))
    most = expected.max(initial=0.0)
    counts = np.arange(int(most + 7 * np.sqrt(most)) + 8)
    return np.clip(-ndtri(pdtrc(counts, expected[:, None])), -_NEVER, _NEVER)


def widened(thresholds: Array, width: int) -> Array:
    """Those `count_thresholds` with that many columns, of which the new ones are never passed."""
    return np.pad(thresholds, ((0, 0), (0, width - thresholds.shape[1])), constant_values=_NEVER)


def overnight_shares(model: Model, times: Array) -> tuple[Array, Array]:
    """The share of its period that is left at each step's start and at its end. Before spot it is above 1."""
    periods = model.grid.locate(times[1:]).periods
    starts, ends = model.grid.times[periods], model.grid.times[periods + 1]
    return (ends - times[:-1]) / (ends - starts), (ends - times[1:]) / (ends - starts)


def overnight_drifts(model: Model, times: Array) -> Array:
    """What undoes the overnight rate's mean jump over each step, [step]. It takes the share of a jump that is left."""
    assert model.jumps is not None
    intervals = model.grid.intervals(times[1:])
    cells = intervals, model.grid.interval_periods[intervals]
    first, last = overnight_shares(model, times)
    high, low = np.minimum(first, 1.0)[:, None], np.minimum(last, 1.0)[:, None]
    fading = (high - low) / (first - last)[:, None]  # the part of the step that comes after spot
    shares = np.hstack([np.ones_like(high), low + (high - low) * (1 + _NODES) / 2])
    weights = np.hstack([1 - fading, fading * _WEIGHTS / 2]) * np.diff(times)[:, None]
    means, deviations = model.jumps.jump_means[cells][:, None], model.jumps.jump_deviations[cells][:, None]
    growths = np.expm1(shares * means + np.square(shares * deviations) / 2)
    return -model.jumps.intensities[intervals] * (growths * weights).sum(axis=1)
