"""Joins a formula's vols, which are smooth but biased, with a simulation's, which are true but noisy.

The logarithm of their ratio is taken as a Gaussian process over expiry, tenor and moneyness, and observed with each
simulated vol's standard error. Where the simulation is sharp, the estimate is its value. Where few paths reach a
strike, or a quote was not simulated, the estimate is the formula corrected as its neighbours are.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from engine.arrays import Array, Indices
from engine.calibration.quotes.instruments import Instruments
from engine.calibration.targets.simulated import SimulatedVols
from engine.watch import watched

_TOLERANCE = 0.01  # of a vol
_STANDARD_ERRORS = 4.0
_NOISE_MARGIN = 1.3  # a run that happens to miss the far paths understates its own error too
_LEAST_GAP = 0.005  # the least typical size of the logarithm
_OWN_SHARE = 0.1  # of a gap's variance, which its neighbours do not share
_DISTANCES = np.array([1.2, 1.2, 1.5, 1e-3])  # over which gaps are alike: log expiry, log tenor, deviations, kind
_QUOTES_A_BLOCK = 2000


class TrueVols(NamedTuple):
    """The best estimates [quote] of the vols that pricing gives, and their standard errors."""

    vols: Array
    std_errors: Array


def contradicts(simulated: SimulatedVols, formula_vols: Array) -> bool:
    """Whether the simulation shows the formula to be wrong, by more than matters, on any quote."""
    vols = formula_vols[simulated.quotes]
    allowed = np.maximum(_TOLERANCE * vols, _STANDARD_ERRORS * simulated.std_errors)
    return bool((np.abs(simulated.vols - vols) > allowed).any())


def true_vols(simulated: SimulatedVols, formula_vols: Array, instruments: Instruments) -> TrueVols:
    """Corrects the formula's vols [quote] by the simulation."""
    is_seen = np.isfinite(simulated.std_errors) & (simulated.vols > 0)
    if not is_seen.any():
        return TrueVols(formula_vols, np.zeros_like(formula_vols))
    seen = simulated.quotes[is_seen]
    vols = simulated.vols[is_seen]
    noises = np.square(_NOISE_MARGIN * simulated.std_errors[is_seen] / vols)
    # Where the formula is far out, it says nothing of the neighbours: the simulated vol simply takes its place.
    is_far_out = np.abs(formula_vols[seen] - vols) > vols / 2
    formula_vols = formula_vols.copy()
    formula_vols[seen[is_far_out]] = vols[is_far_out]
    gaps = np.log(vols / formula_vols[seen])
    places = _places(instruments) / _DISTANCES
    count = len(formula_vols)
    blocks = np.array_split(np.arange(count), -(-count // _QUOTES_A_BLOCK))

    def closeness(quotes: Indices) -> Array:
        return np.asarray(np.exp(-cdist(places[quotes], places[seen], "sqeuclidean") / 2))

    # The gaps are far larger in some corners than in others, so each quote's is sized by those around it and its own.
    excess = np.maximum(np.square(gaps) - noises, 0.0)
    variances = np.concatenate([(near := closeness(quotes)) @ excess / (near.sum(axis=1) + 1e-9) for quotes in blocks])
    variances[seen] = np.maximum(variances[seen], np.square(gaps) - 4 * noises)
    sizes = np.sqrt(np.maximum(variances, _LEAST_GAP**2))

    def covariances(quotes: Indices) -> Array:
        correlations = (1 - _OWN_SHARE) * closeness(quotes) + _OWN_SHARE * (quotes[:, None] == seen)
        return np.asarray(sizes[quotes, None] * correlations * sizes[seen])

    factors = cho_factor(covariances(seen) + np.diag(noises))
    estimates, uncertainties = np.empty((2, count))
    for quotes in watched(blocks):
        with_seen = covariances(quotes)
        weights = cho_solve(factors, with_seen.T).T
        estimates[quotes] = weights @ gaps
        uncertainties[quotes] = np.square(sizes[quotes]) - (weights * with_seen).sum(axis=1)
    # The noise of neighbouring quotes comes from the same paths, so averaging over them removes none of it.
    uncertainties[seen] = np.maximum(uncertainties[seen], np.minimum(noises, np.square(sizes[seen])))
    corrected = formula_vols * np.exp(estimates)
    return TrueVols(corrected, corrected * np.sqrt(np.maximum(uncertainties, 0)))


def _places(instruments: Instruments) -> Array:
    """Each quote's coordinates [quote, 4], in the order of `_DISTANCES`."""
    formulas = instruments.formulas
    expiries = formulas.mean(formulas.expiries)
    lengths = [quote.end - quote.start for quote in instruments.quotes]
    is_cap = [quote.kind == "caps" for quote in instruments.quotes]
    return np.column_stack([np.log(expiries), np.log(lengths), formulas.deviations_from_the_money(), is_cap])
