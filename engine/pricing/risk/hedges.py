"""Vega hedges: the portfolio of quoted options whose exposure to the model's volatilities is nearest a deal's.

A vega through the calibration is spread over many quotes, since a smooth fit answers one quote's move by moving its
neighbours too. Projection (after Joshi and Kwon) does not ask how the fit would move. With v the deal's derivatives by
the model's volatilities, and row k of A those of quote k's vol, the hedges w make |v - A'w| least:

    (A A' + r diag(A A')) w = A v.

The ridge r is tiny for the quote nearest the money on each rate. The other strikes on that rate nearly coincide with
it, and left as free, would be bought and sold in huge butterflies. With a larger ridge they hedge the smile alone.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from engine.arrays import Array, Mask
from engine.model.model import Model
from engine.watch import reserving, watched

_RIDGE = 1e-6
_WING_RIDGE = 3e-2
_COLUMNS_AT_ONCE = 2048
_SKEW_SPAN = 0.01  # a skew is measured by the share that it adds to the volatility when rates move by this


class Hedges(NamedTuple):
    """The hedges of one value, and what they leave."""

    amounts: Array  # w [replicate, quote], for a unit move of each quote's vol
    exposure: Array  # the mean of v, [1, volatility]
    unhedged: Array  # the mean of v - A'w


class HedgeProjection:
    """Projects exposures onto one market's quotes.

    quote_slopes: the derivatives [quote, entry] of the quotes' vols by "log_vols" [interval * forward], and by the
    smile's inputs.
    is_wing: [quote], whether another quote on the same rate is nearer the money.
    """

    def __init__(self, model: Model, quote_slopes: Mapping[str, sparse.csr_array], is_wing: Mask) -> None:
        self._model = model
        self._to_common_units = _common_units(model)
        blocks = [quote_slopes[name] @ units for name, units in self._to_common_units.items()]
        self._slopes = sparse.csr_array(sparse.hstack(blocks, format="csr"))
        quote_count, volatility_count = self._slopes.shape
        ridge = np.where(is_wing, _WING_RIDGE, _RIDGE)
        with reserving(8 * quote_count * (_COLUMNS_AT_ONCE + 3 * quote_count), ("market",), "Use fewer vol quotes."):
            gram = np.zeros((quote_count, quote_count))
            for first in watched(range(0, volatility_count, _COLUMNS_AT_ONCE)):
                block = self._slopes[:, first : first + _COLUMNS_AT_ONCE]
                [rows] = np.diff(block.indptr).nonzero()
                dense = block[rows].toarray()
                gram[np.ix_(rows, rows)] += dense @ dense.T
            squares = np.diag(gram)
            self._factored = cho_factor(gram + np.diag(np.where(squares > 0, ridge * squares, 1.0)))

    def hedges(self, volatility_bar: Mapping[str, Array], counts: Array) -> Hedges:
        """The hedges of a value with these derivatives [replicate, ...], from replicates of `counts` paths."""
        bars = dict(volatility_bar)
        bars["log_vols"] = np.einsum("rpif,pif->rpi", bars["loadings"], self._model.loadings)
        if (jumps := self._model.jumps) is not None:
            bars["jump_skews"] = (bars["jump_means"] * jumps.sizes).sum(axis=2)
            bars["jump_smiles"] = (bars["jump_deviations"] * jumps.jump_deviations).sum(axis=2)
        blocks = [bars[name].reshape(len(counts), -1) @ units for name, units in self._to_common_units.items()]
        exposures = np.hstack(blocks)
        amounts = cho_solve(self._factored, self._slopes @ exposures.T, check_finite=False).T
        shares = counts[None] / counts.sum()
        exposure = shares @ exposures
        return Hedges(amounts, exposure, exposure - shares @ amounts @ self._slopes)


def _common_units(model: Model) -> dict[str, sparse.csr_array]:
    """For each input, the map [entry, volatility] from derivatives by its entries to those by relative moves."""

    def scaled(units: Array) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(units.ravel()))

    maps = {"log_vols": _kept_loadings(model)}
    interval_count, forward_count, _ = model.loadings.shape
    if (terms := model.stochastic) is not None:
        maps["skews"] = scaled(np.tile((terms.centres + model.shifts) / _SKEW_SPAN, interval_count))
        # One vol of vol acts on all the forwards, and would outweigh them in a sum of squares.
        maps["vols_of_vol"] = scaled(terms.vols_of_vol / np.sqrt(forward_count))
    if model.jumps is not None:  # each of these, too, acts on all the forwards
        maps["jump_skews"] = maps["jump_smiles"] = scaled(np.full(interval_count, forward_count**-0.5))
    if model.surface is not None:
        maps["surface"] = scaled(model.surface.tables / np.sqrt(interval_count))
    return maps


def _kept_loadings(model: Model) -> sparse.csr_array:
    """Sums the entries [interval * forward] that are one volatility: after its reset, a forward keeps its last."""
    interval_count, forward_count, _ = model.loadings.shape
    forwards = np.arange(forward_count)
    sources = np.minimum(np.arange(interval_count)[:, None], model.grid.last_intervals) * forward_count + forwards
    volatilities, columns = np.unique(sources.ravel(), return_inverse=True)
    entries = np.ones(sources.size), (np.arange(sources.size), columns)
    return sparse.csr_array(entries, shape=(sources.size, len(volatilities)))
