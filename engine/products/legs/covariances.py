"""The covariances of pairs of rates, in little memory however many there are.

A leg with daily resets has thousands of rates. Their loadings [rate, interval, factor] are made a block of rates at a
time, and made again for the derivatives in place of being kept.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.formulas.underlyings import Underlyings
from engine.model.model import Model
from engine.tracing import derived, value_of
from engine.watch import watched

_RATES_AT_ONCE = 128


class _Block(NamedTuple):
    """Some rates, as mixes of a run of the model's forwards.

    columns: [rate, forward], the place in that run of each forward that a rate depends on. weights: [rate, run].
    table: [run, interval x factor], the forwards' loadings. loadings: [rate, interval x factor], the rates' own.
    """

    run: slice
    columns: Indices
    weights: Array
    table: Array
    loadings: Array


def _block(table: Array, forwards: Indices, elasticities: Array) -> _Block:
    """table: [interval, forward, factor]. forwards, elasticities: [rate, forward]."""
    run = slice(int(forwards.min()), int(forwards.max()) + 1)
    columns = forwards - run.start
    weights = np.zeros((len(forwards), run.stop - run.start))
    np.add.at(weights, (np.arange(len(forwards))[:, None], columns), elasticities)
    own_table = table[:, run].swapaxes(0, 1).reshape(weights.shape[1], -1)
    return _Block(run, columns, weights, own_table, weights @ own_table)


def covariances(model: Model, rates: Underlyings, later: Underlyings, power: int = 1) -> Array:
    """Each rate's covariance [rate] with one whose volatility lasts at least as long. The model may be traced.

    power: of the share of its volatility that the first rate has left. It is 2 for a rate's covariance with itself.
    """
    elasticities = rates.elasticities(model), later.elasticities(model)
    table = value_of(model.loadings)
    count = len(rates.forwards)

    def blocks() -> Iterator[tuple[slice, Array, list[_Block]]]:
        """Each block's rows, its durations [rate, interval x factor], and its two sides."""
        for first in watched(range(0, count, _RATES_AT_ONCE)):
            rows = slice(first, first + _RATES_AT_ONCE)
            intervals = model.grid.interval(float(rates.last_fixing[rows].max())) + 1
            durations = model.grid.durations(rates.first_fixing[rows], rates.last_fixing[rows], power)[:, :intervals]
            sides = [
                _block(table[:intervals], side.forwards[rows], value_of(weights)[rows])
                for side, weights in zip((rates, later), elasticities, strict=True)
            ]
            yield rows, durations.repeat(model.factors, axis=1), sides

    def by_elasticities(side: int, adjoint: Array) -> Array:
        slopes = np.empty(elasticities[side].shape)
        for rows, durations, sides in blocks():
            by_weights = (sides[1 - side].loadings * durations) @ sides[side].table.T
            slopes[rows] = np.take_along_axis(by_weights, sides[side].columns, axis=1)
        return adjoint[..., None] * slopes

    def by_loadings(adjoint: Array) -> Array:
        total = np.zeros((len(adjoint), *table.shape))
        for rows, durations, sides in blocks():
            for own, other in (sides, sides[::-1]):
                by_table = (own.weights.T * adjoint[:, None, rows]) @ (other.loadings * durations)
                by_table = by_table.reshape(len(adjoint), len(own.table), -1, model.factors).swapaxes(1, 2)
                total[:, : by_table.shape[1], own.run] += by_table
        return total

    values = [(one.loadings * other.loadings * durations).sum(axis=1) for _, durations, (one, other) in blocks()]
    return derived(
        np.concatenate(values),
        (elasticities[0], lambda adjoint: by_elasticities(0, adjoint)),
        (elasticities[1], lambda adjoint: by_elasticities(1, adjoint)),
        (model.loadings, by_loadings),
    )
