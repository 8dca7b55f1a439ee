"""How the currencies of one simulation share its draws.

A plan's Brownian motions are independent. Those of the base are its shocks as they stand. Any other currency's are
correlated along its level alone: with u the levels' unit vectors and B the lower root of the drivers' correlations,

    shocks = z + u (sum over the drivers k of B[own, k] u[k] . z[k]  -  u . z  -  c sqrt(dt))

where c is the covariance a year of its level with the logarithm of M, the lognormal factor of its price in the base.
That shift is an exact change of measure for the discrete step, under any dynamics: M times any of the currency's own
deflated values has the mean that the value has alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.formulas.exchange import driver_levels, exchange_vols, segment_bounds
from engine.market.times import SAME_TIME
from engine.model.currencies import lower_root, pair_driver, rates_driver
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.payoffs.curve_state import CurveKey


class Motions(NamedTuple):
    """Where each driver's motions are among a plan's.

    firsts: by driver. A currency's factors are followed by any variance's motion, and then by its pair's.
    coupled: the drivers that are correlated, in order. A currency that is simulated only in its own measure is not.
    """

    firsts: dict[int, int]
    coupled: tuple[int, ...]
    total: int


def motion_count(model: Model) -> int:
    """The Brownian motions of one currency: its factors', and then a stochastic variance's."""
    return model.factors + (model.diffusion is DiffusionKind.STOCHASTIC)


def lay_out_motions(model: Model, curves: Sequence[CurveKey]) -> Motions:
    """The motions of a plan that steps those curves."""
    stepped = {curve.currency for curve in curves}
    converted = [curve.currency for curve in curves if curve.is_converted]
    pairs = {pair for currency in converted for pair in np.flatnonzero(model.exchange.powers[currency]).tolist()}
    firsts = {}
    total = 0
    for currency, own in enumerate(model.currencies):
        if currency in stepped:
            firsts[rates_driver(currency)] = total
            total += motion_count(own)
        if currency - 1 in pairs:
            firsts[pair_driver(currency - 1)] = total
            total += 1
    coupled = {*map(rates_driver, (stepped & {0}).union(converted)), *map(pair_driver, pairs)}
    return Motions(firsts, tuple(sorted(coupled)), total)


def quoted_expiries(model: Model, motions: Motions) -> list[float]:
    """The times at which the volatility of a simulated exchange rate changes."""
    quoted = (quotes for pair, quotes in enumerate(model.joint.vol_quotes) if pair_driver(pair) in motions.firsts)
    return [time for quotes in quoted for time in quotes.expiries[:-1].tolist()]


def coupling_table(model: Model, currency: int, motions: Motions, times: Array) -> Array:
    """A converted currency's table [step, column], as kernel/exchange.h reads it. It is traced if the model is."""
    model.joint.need_correlations()
    drivers = motions.coupled
    correlations = model.joint.correlations[np.ix_(drivers, drivers)]
    segments = np.searchsorted(segment_bounds(model)[1:-1], times[1:] - SAME_TIME)
    lengths = np.diff(times)
    levels: Array = np.zeros((motions.total, len(lengths)))
    owners = np.zeros((motions.total, len(drivers)))  # 1 for the driver of each motion that is part of a level
    for k, driver in enumerate(drivers):
        level = driver_levels(model, driver)[segments].swapaxes(0, 1)
        placing = np.eye(motions.total, len(level), -motions.firsts[driver])
        levels = levels + placing @ level
        owners[:, k] = placing.sum(axis=1)
    vols: Array = np.zeros((len(drivers), len(lengths)))  # of log M, on each driver
    for pair, power in enumerate(model.exchange.powers[currency].tolist()):
        if power:
            is_pair = np.equal(drivers, pair_driver(pair))
            vols = vols + power * is_pair[:, None] * exchange_vols(model, pair)[segments]
    root = lower_root(correlations)
    own = drivers.index(rates_driver(currency))
    first = motions.firsts[rates_driver(currency)]
    roots_of_lengths = np.sqrt(lengths)
    covariances = correlations @ vols
    columns = [
        levels * ((owners @ root[own] - owners[:, own])[:, None] / roots_of_lengths),
        covariances[own : own + 1] * -roots_of_lengths,
        levels * ((owners @ root.T) @ vols),
        ((vols * covariances).sum(axis=0) * (-lengths / 2))[None],
        levels[first : first + model.currencies[currency].factors],
    ]
    return np.concatenate(columns).swapaxes(0, 1)
