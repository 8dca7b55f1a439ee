"""Stochastic volatility with a skew that varies with time and maturity (Piterbarg, 2003).

    dL_i = (c_i + shift + skew_i(t) (L_i - c_i)) sqrt(v) g_i . dW
    dv   = mean_reversion (1 - v) dt + vol_of_vol(t) sqrt(v) dZ,        v(0) = 1,  Z independent of W

With a skew of 1 the centres c_i drop out, which leaves Andersen and Brotherton-Ratcliffe's shifted model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from engine.arrays import Array, hats
from engine.model.grid import Grid
from schemas.base import InputError, Loc
from schemas.model import MAX_VOL_OF_VOL, SkewSurface, StochasticVol

_LEAST_MEAN_REVERSION = 1e-8  # the variance's formulas divide by it


@dataclass(frozen=True)
class StochasticTerms:
    """The skew and the variance's parameters, tabulated on the volatility's intervals. Greeks may trace the tables."""

    centres: Array  # [forward]
    skews: Array  # [interval, forward]
    vols_of_vol: Array  # [interval]
    mean_reversion: Array  # [1], never quite 0

    def local_vols(self, rates: Array, shifts: Array) -> Array:
        """The local volatility c + shift + skew (L - c) of forwards that stand at `rates`, [interval, forward]."""
        return self.centres + shifts + self.skews * (rates - self.centres)


def resolve_stochastic(form: StochasticVol, grid: Grid, forwards: Array, loc: Loc) -> StochasticTerms:
    """Tabulates a document's stochastic volatility. With no skew given, today's `forwards` serve as the centres."""
    shape = len(grid.interval_periods), len(forwards)
    centres = forwards
    skews = np.ones(shape)
    if form.skew is not None:
        centres = _checked_centres(form.skew, grid, form.shift or 0.0, (*loc, "skew", "centres"))
        by_term = interval_weights(form.skew.times, grid) @ form.skew.values
        terms = np.array(form.skew.terms)
        skews = np.array([np.interp(left, terms, row) for left, row in zip(_terms_left(grid), by_term, strict=True)])

    vols_of_vol = np.full(shape[0], form.vol_of_vol or 0.0)
    if (scales := form.vol_of_vol_scales) is not None:
        vols_of_vol *= interval_weights(scales.times, grid) @ scales.values
        if vols_of_vol.max() > MAX_VOL_OF_VOL * (1 + 1e-9):
            msg = f"These scale the vol of vol up to {vols_of_vol.max():.4g}. Keep it at most {MAX_VOL_OF_VOL:g}."
            raise InputError((*loc, "vol_of_vol_scales", "values"), msg)
    mean_reversion = np.array([max(form.mean_reversion or 0.0, _LEAST_MEAN_REVERSION)])
    return StochasticTerms(centres, skews, vols_of_vol, mean_reversion)


def interval_weights(times: Sequence[float], grid: Grid) -> Array:
    """The linear map from values at `times` to those in the middle of each interval, [interval, time]."""
    return hats(grid.interval_middles, np.asarray(times))


def skew_weights(times: Sequence[float], terms: Sequence[float], grid: Grid) -> sparse.csr_array:
    """The linear map from a skew surface's values to the table of skews, [interval * forward, time * term].

    The surface is bilinear in the time and in the term left to a forward's reset, and flat outside its knots.
    """
    middles = grid.interval_middles[:, None]
    terms_left = _terms_left(grid)
    cells = np.arange(terms_left.size)
    time_places = np.broadcast_to(np.interp(middles, times, np.arange(len(times))), terms_left.shape).ravel()
    term_places = np.interp(terms_left, terms, np.arange(len(terms))).ravel()

    weights, columns = [], []
    for time_knots in (np.floor(time_places), np.floor(time_places) + 1):
        for term_knots in (np.floor(term_places), np.floor(term_places) + 1):
            weights.append((1 - np.abs(time_places - time_knots)) * (1 - np.abs(term_places - term_knots)))
            # A knot past the last one has no weight.
            columns.append(np.minimum(time_knots, len(times) - 1) * len(terms) + np.minimum(term_knots, len(terms) - 1))
    places = np.tile(cells, 4), np.concatenate(columns).astype(np.intp)
    return sparse.csr_array((np.concatenate(weights), places), shape=(len(cells), len(times) * len(terms)))


def _terms_left(grid: Grid) -> Array:
    """The time from the middle of each interval to each forward's reset, [interval, forward]."""
    return np.maximum(grid.bounds[:-1] - grid.interval_middles[:, None], 0.0)


def _checked_centres(form: SkewSurface, grid: Grid, shift: float, loc: Loc) -> Array:
    grid.check_one_a_forward(form.centres, loc)
    centres = np.array(form.centres)
    lowest = int(centres.argmin())
    if centres[lowest] + shift <= 0:
        msg = f"A centre of {centres[lowest]:g} leaves no volatility. Use a shift above {0 - centres[lowest]:g}."
        raise InputError((*loc, lowest), msg)
    return centres
