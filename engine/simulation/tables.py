"""The model's numbers for each step of a simulation. `columns.py` names their columns."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.model.grid import fading_integral
from engine.model.model import Model
from engine.simulation import jump_tables
from engine.simulation.columns import ForwardConstant, SkewColumn, SplineColumn, StepConstant
from engine.simulation.splines import stepping_splines
from engine.tracing import value_of

_LEAST_SKEW = 1e-9  # the kernel divides by it


class VarianceConstants(NamedTuple):
    """The constants of the stochastic variance's steps, each [step], as `StepConstant` defines them."""

    decay: Array
    slope: Array
    intercept: Array


def root_lengths(model: Model, times: Array, count: int) -> Array:
    """What turns an interval's loadings into a step's pseudo-roots, [step, forward]: sqrt(dt) where g is constant."""
    if model.integrated_variance is None or len(times) == 1:
        return np.sqrt(np.diff(times))[:, None] * np.ones(count)
    grid = model.grid
    return np.sqrt([model.effective_lengths(grid.interval(end), start, end)[:count] for start, end in pairwise(times)])


def pseudo_roots(model: Model, intervals: Indices, roots: Array) -> Array:
    """Each step's g sqrt(dt), and after its factors -|g|^2 dt / 2, [step, forward, factor + 1].

    `intervals` is [step], and `roots` is the `root_lengths`.
    """
    table = np.empty((*roots.shape, model.factors + 1))
    scaled = value_of(model.loadings)[intervals, : roots.shape[1]] * roots[..., None]
    table[..., :-1] = scaled
    table[..., -1] = -0.5 * np.einsum("sif,sif->si", scaled, scaled)
    return table


def forward_constants(model: Model, count: int) -> Array:
    """What never changes about each of the first `count` forwards, [forward, ForwardConstant]."""
    table = np.empty((count, len(ForwardConstant)))
    table[:, ForwardConstant.ACCRUAL] = model.grid.accruals[:count]
    table[:, ForwardConstant.PER_ACCRUAL] = 1 / model.grid.accruals[:count]
    table[:, ForwardConstant.SHIFT] = model.shifts[:count]
    table[:, ForwardConstant.FLOOR] = model.floors[:count]
    return table


def step_constants(model: Model, times: Array, numeraire_index: int, is_accruing: bool) -> Array:
    """What every forward shares in each step, [step, StepConstant]. Columns that the plan does not read stay 0."""
    lengths = np.diff(times)
    table = np.zeros((len(lengths), len(StepConstant)))
    table[:, StepConstant.PER_ROOT_LENGTH] = lengths**-0.5
    table[:, StepConstant.LENGTH] = lengths
    table[:, StepConstant.END] = times[1:]
    if is_accruing:
        periods = model.grid.locate(times[1:]).periods
        window = model.grid.times[periods], model.grid.times[periods + 1]
        mean, mean_square = (
            (fading_integral(times[1:], *window, power) - fading_integral(times[:-1], *window, power)) / lengths
            for power in (1, 2)
        )
        table[:, StepConstant.OVERNIGHT_MEAN] = mean
        table[:, StepConstant.OVERNIGHT_DEVIATION] = np.sqrt(np.maximum(mean_square - mean**2, 0))
    if model.stochastic is not None:
        variance = variance_constants(model, times)
        table[:, StepConstant.VARIANCE_DECAY] = value_of(variance.decay)
        table[:, StepConstant.VARIANCE_SLOPE] = value_of(variance.slope)
        table[:, StepConstant.VARIANCE_INTERCEPT] = value_of(variance.intercept)
    if model.jumps is not None:
        table[:, StepConstant.EXPECTED_JUMPS] = value_of(jump_tables.expected_counts(model, times, numeraire_index))
    if model.jumps is not None and is_accruing:
        shares = jump_tables.overnight_shares(model, times)
        table[:, StepConstant.FIRST_SHARE], table[:, StepConstant.LAST_SHARE] = shares
        table[:, StepConstant.OVERNIGHT_DRIFT] = value_of(jump_tables.overnight_drifts(model, times))
    return table


def variance_constants(model: Model, times: Array) -> VarianceConstants:
    """The exact first two moments of the square-root variance over each step. They are traced if the model is."""
    assert model.stochastic is not None
    reversion = model.stochastic.mean_reversion
    squared_vols = np.square(model.stochastic.vols_of_vol[model.grid.intervals(times[1:])])
    pull = -np.expm1(-reversion * np.diff(times))
    spread = squared_vols * pull / reversion
    return VarianceConstants(decay=1 - pull, slope=spread * (1 - pull), intercept=spread * pull / 2)


def smile_table(model: Model, times: Array, numeraire_index: int, count: int) -> Array:
    """The skew's line, the surface's spline or the jumps, [interval, forward, column]. Others have no columns."""
    intervals = model.grid.interval(times[-1]) + 1
    if model.jumps is not None:
        return np.dstack(list(map(value_of, jump_tables.forward_jumps(model, numeraire_index, intervals, count))))
    if model.stochastic is not None:
        centres = model.stochastic.centres[:count]
        skews = value_of(model.stochastic.skews)[:intervals, :count]
        skews = np.where(np.abs(skews) < _LEAST_SKEW, _LEAST_SKEW, skews)
        table = np.empty((intervals, count, len(SkewColumn)))
        table[..., SkewColumn.INTERCEPT] = model.shifts[:count] + (1 - skews) * centres
        table[..., SkewColumn.SLOPE] = skews
        table[..., SkewColumn.PER_SLOPE] = 1 / skews
        table[..., SkewColumn.CENTRE] = centres
        return table
    if model.surface is None:
        return np.empty((intervals, count, 0))
    coefficients = value_of(stepping_splines(model, times, count))
    axis = model.surface.axis
    table = np.empty((intervals, count, len(SplineColumn) + coefficients.shape[2]))
    table[..., SplineColumn.CENTRE] = model.surface.centres[:count]
    table[..., SplineColumn.PER_WIDTH] = axis.per_width
    table[..., SplineColumn.REACH] = axis.reach
    table[..., SplineColumn.CELLS_PER_UNIT] = axis.cells_per_unit
    table[..., len(SplineColumn) :] = coefficients
    return table
