"""Joins a formula's vols, which are smooth but biased, with a simulation's, which are true but noisy.

The logarithm of their ratio is taken as a Gaussian process over expiry, tenor and moneyness, and observed with each
simulated vol's standard error. Where the simulation is sharp, the estimate is its value. Where few paths reach a
strike, the estimate is the formula corrected as its neighbours are.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from engine.arrays import Array
from engine.calibration.quotes.instruments import Instruments
from engine.calibration.targets.simulated import SimulatedVols
from engine.watch import watched

_TOLERANCE = 0.01  # of a vol
_TOLERANCE_UNDER_JUMPS = 0.03  # whose far wings are noisy, and are missed by more than this anyway
_STANDARD_ERRORS = 4.0
_NOISE_MARGIN = 1.3  # a run that happens to miss the far paths understates its own error too
_LEAST_GAP = 0.005  # the least typical size of the logarithm
_OWN_SHARE = 0.1  # of a gap's variance, which its neighbours do not share
_DISTANCES = np.array([1.2, 1.2, 1.5, 1e-3])  # over which gaps are alike: log expiry, log tenor, deviations, kind
_FARTHEST = 50.0  # of an exponent: beyond it, subnormal numbers would slow the solver
_QUOTES_A_BLOCK = 400
_NEIGHBOURS = 100  # the quotes on each side of a block that are read with it


class TrueVols(NamedTuple):
    """The best estimates [quote] of the vols that pricing gives, and their standard errors."""

    vols: Array
    std_errors: Array


def doubt(simulated: SimulatedVols, formula_vols: Array, has_jumps: bool = False) -> float:
    """How surely the simulation shows the formula to be wrong, by more than matters, on any quote.

    It is 0 within the tolerance, and rises steadily to 1 at twice that, so that a fit which acts on it has no jump.
    """
    vols = formula_vols[: len(simulated.vols)]
    allowed = np.maximum(
        (_TOLERANCE_UNDER_JUMPS if has_jumps else _TOLERANCE) * vols, _STANDARD_ERRORS * simulated.std_errors
    )
    return float(np.clip((np.abs(simulated.vols - vols) / np.maximum(allowed, 1e-300)).max() - 1, 0, 1))


def true_vols(simulated: SimulatedVols, formula_vols: Array, instruments: Instruments) -> TrueVols:
    """Corrects the formula's vols [quote] by the simulation."""
    is_seen = np.isfinite(simulated.std_errors) & (simulated.vols > 0)
    # Where the formula is far out, it says nothing of the neighbours: the simulated vol simply takes its place.
    is_far_out = is_seen & (np.abs(formula_vols - simulated.vols) > simulated.vols / 2)
    formula_vols = np.where(is_far_out, simulated.vols, formula_vols)
    gaps, noises = np.zeros_like(formula_vols), np.full_like(formula_vols, np.inf)
    gaps[is_seen] = np.log(simulated.vols[is_seen] / formula_vols[is_seen])
    noises[is_seen] = np.square(_NOISE_MARGIN * simulated.std_errors[is_seen] / simulated.vols[is_seen])

    places = _places(instruments) / _DISTANCES
    order = np.lexsort((instruments.formulas.strikes, places[:, 1], places[:, 0], places[:, 3]))
    estimates, uncertainties = np.empty((2, len(order)))
    for first in watched(range(0, len(order), _QUOTES_A_BLOCK)):
        start = max(first - _NEIGHBOURS, 0)
        read = order[start : first + _QUOTES_A_BLOCK + _NEIGHBOURS]
        own = slice(first - start, first - start + _QUOTES_A_BLOCK)
        found = _smoothed(gaps[read], noises[read], places[read])
        estimates[read[own]], uncertainties[read[own]] = found[0][own], found[1][own]
    corrected = formula_vols * np.exp(estimates)
    return TrueVols(corrected, corrected * np.sqrt(np.maximum(uncertainties, 0)))


def _smoothed(gaps: Array, noises: Array, places: Array) -> tuple[Array, Array]:
    """The estimates [quote] of the true gaps, and their variances. A gap that was not seen has an infinite noise."""
    seen = np.flatnonzero(np.isfinite(noises))
    if not len(seen):
        return np.zeros_like(gaps), np.zeros_like(gaps)
    gaps, noises = gaps[seen], noises[seen]
    closeness = np.exp(-np.minimum(cdist(places, places[seen], "sqeuclidean") / 2, _FARTHEST))
    # The gaps are far larger in some corners than in others, so each quote's is sized by those around it and its own.
    variances = closeness @ np.maximum(np.square(gaps) - noises, 0.0) / (closeness.sum(axis=1) + 1e-9)
    variances[seen] = np.maximum(variances[seen], np.square(gaps) - 4 * noises)
    sizes = np.sqrt(np.maximum(variances, _LEAST_GAP**2))
    correlations = (1 - _OWN_SHARE) * closeness + _OWN_SHARE * (np.arange(len(places))[:, None] == seen)
    covariances = sizes[:, None] * correlations * sizes[seen]

    weights = cho_solve(cho_factor(covariances[seen] + np.diag(noises)), covariances.T).T
    uncertainties = np.square(sizes) - (weights * covariances).sum(axis=1)
    # The noise of neighbouring quotes comes from the same paths, so averaging over them removes none of it.
    uncertainties[seen] = np.maximum(uncertainties[seen], np.minimum(noises, np.square(sizes[seen])))
    return weights @ gaps, uncertainties


def _places(instruments: Instruments) -> Array:
    """Each quote's coordinates [quote, 4], in the order of `_DISTANCES`."""
    formulas = instruments.formulas
    expiries = formulas.mean(formulas.expiries)
    lengths = [quote.end - quote.start for quote in instruments.quotes]
    is_cap = [quote.kind == "caps" for quote in instruments.quotes]
    return np.column_stack([np.log(expiries), np.log(lengths), formulas.deviations_from_the_money(), is_cap])
