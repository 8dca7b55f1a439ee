"""Takes noise out of estimates by regressing them on related values whose means are known."""

import numpy as np

from engine.arrays import Array
from engine.pricing import regression
from engine.pricing.monte_carlo.statistics import is_rare

MIN_PATHS_FOR_CONTROLS = 1024  # with fewer, the fitted coefficients add more noise than they remove

_RIDGE = 1e-6  # controls coincide deep in the money
_ROUNDING = 1e-12
_FAR = 3.0  # standard deviations of one replicate


def apply_controls(estimates: Array, controls: Array, known_means: Array) -> Array:
    """Each replicate's estimate, less beta . (its controls' estimates - their known means).

    Beta is regressed on the other replicates alone. That leaves the result unbiased and keeps a lucky fit out of the
    error. It also suits Sobol, whose best beta is not that of single paths.
    estimates and the result: [replicate, part]. controls: [replicate, part, control]. known_means: [part, control].
    """
    replicates, _, count = controls.shape
    deviations = controls.std(axis=0)
    moves = deviations > _ROUNDING * np.abs(controls).max(axis=0)
    # A control that is far from its known mean is showing rounding or bias, which regression would magnify.
    is_near_its_mean = np.abs(controls.mean(axis=0) - known_means) < _FAR * deviations
    scale = np.divide(1, deviations, out=np.zeros_like(deviations), where=moves & is_near_its_mean)
    x = (controls - controls.mean(axis=0)) * scale
    y = estimates - estimates.mean(axis=0)

    # Leaving replicate r out of a centred sum of products takes away its own term times this.
    leave_one_out = replicates / (replicates - 1)
    xx = x[..., :, None] * x[..., None, :]
    xy = x * y[..., None]
    gram = xx.sum(axis=0) - leave_one_out * xx + _RIDGE * replicates * np.eye(count)
    beta = regression.solve(gram, xy.sum(axis=0) - leave_one_out * xy, ridge=0.0)
    # A payoff that is rarely reached gets a wild beta. One that rarely differs from a control gets a false error of 0.
    beta[:, is_rare(estimates != 0) | is_rare(estimates[..., None] != controls).any(axis=1)] = 0
    return np.asarray(estimates - (beta * (controls - known_means) * scale).sum(axis=2))
