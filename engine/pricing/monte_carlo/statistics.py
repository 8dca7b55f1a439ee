"""Prices and standard errors from independent replicates.

Each replicate gives its own unbiased estimate, so their spread is an honest error for Sobol and pseudo-random paths
alike. Estimates add, so periods sum to their deal and deals to the total, with all correlations in the error.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Mask
from engine.simulation.planning import REPLICATES
from schemas.pricing import Simulation


class MeanAndError(NamedTuple):
    """Estimates and their standard errors, of one shape."""

    mean: Array
    error: Array


def mean_and_error(estimates: Array, counts: Array) -> MeanAndError:
    """The mean over the replicates, and its standard error.

    estimates: [replicate, ...], each the mean of counts [replicate] paths. Both results are [...].
    """
    if len(estimates) == 1:  # a formula
        return MeanAndError(estimates[0], np.zeros(estimates.shape[1:]))
    shares = replicate_shares(counts)
    # Measuring from the first replicate makes a constant exact, with an error of 0.
    offsets = estimates - estimates[0]
    mean_offset = np.einsum("r,r...->...", shares, offsets)
    variance = np.einsum("r,r...->...", shares, np.square(offsets - mean_offset)) / (len(counts) - 1)
    return MeanAndError(estimates[0] + mean_offset, np.sqrt(variance))


def replicate_shares(counts: Array) -> Array:
    """Each replicate's weight in a mean."""
    return np.asarray(counts / counts.sum())


def replicate_counts(settings: Simulation) -> Array:
    """The number of paths in each replicate of a simulation that runs all of its paths."""
    replicates = min(REPLICATES[settings.generator], settings.paths)
    points, left_over = divmod(settings.paths, replicates)
    return np.asarray(points + (np.arange(replicates) < left_over), float)


def is_rare(seen: Mask) -> Mask:
    """Whether too few replicates saw an event for their spread to measure it: [replicate, ...] to [...]."""
    return np.asarray(seen.mean(axis=0) < 0.5)
