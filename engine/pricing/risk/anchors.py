"""Values many scenarios on few paths each, and takes most of those paths' noise out by a few that have them all.

On the same draws, the noise in a change of price is a smooth function of the market's move. A few anchor scenarios are
run on all the paths, which shows their noise on the first few. Any other scenario's is interpolated from theirs:

    change[s] = few[s] + the sum over the anchors a of w[s, a] (all[a] - few[a])

That has the right mean for any weights, and it holds replicate by replicate, so the replicates' spread is still its
honest error. A scenario whose error stays large is given more paths, up to all of them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.model.model import Model
from engine.model.volatility import squared_vols
from engine.pricing.monte_carlo.statistics import mean_and_error, replicate_shares
from engine.products.product import Product

_FEWEST_POINTS = 32  # of each replicate
_LEAST_SHARE_OF_PATHS = 32  # a scenario has at least 1 in so many of the paths
_FIRST_GROWTH = 4  # of a scenario's paths, when they are too few. After that they double
_ANCHORS = (4, 24)  # within these bounds, they grow as the root of the number of scenarios

# A scenario has enough paths once its error is within any of these.
_SHARE_OF_CHANGE = 0.003
_SHARE_OF_TYPICAL_CHANGE = 0.012  # of the root mean square over the scenarios, and less for a smaller move
_TIMES_ERROR_ON_ALL_PATHS = 2.0

# The moves over which the noise changes entirely: of the forwards, and of the logarithms of their deviations.
_RATE_SCALE = 0.01
_VOLATILITY_SCALE = 1.0
_EXCHANGE_SCALE = 0.15  # of the logarithm of an exchange rate
_ROUGHNESS = 0.003  # the share of a scenario's noise that no other's explains
_TINY = 1e-200

# Gives the outputs' sums [market, replicate, output] in the markets of some numbers, over some paths. Today's is 0.
Sums = Callable[[Sequence[int], range], Array]


class MarketEstimates(NamedTuple):
    """Each replicate's estimates [market, replicate, output] of the changes since today, and of today's [1, ...]."""

    changes: Array
    today: Array


def fewest_full_runs(scenarios: int) -> int:
    """How many simulations of all the paths so many scenarios cost at the least."""
    return min(scenarios, _ANCHORS[0] + scenarios // _LEAST_SHARE_OF_PATHS)


def coordinates(models: Sequence[Model], products: Sequence[Product]) -> Array:
    """Where each model lies [model, coordinate] from the first, as those products see it."""
    ends: dict[int, float] = {}
    for product in products:
        for currency in product.currencies:
            ends[currency] = max(ends.get(currency, 0.0), product.extent.last_curve_time)
    parts = [_rate_coordinates([model.currencies[k] for model in models], end) for k, end in ends.items()]
    if abroad := sorted(ends.keys() - {0}):
        rates = np.log([[model.exchange_rates[currency][0] for currency in abroad] for model in models])
        vols = np.log([[quotes.vols.sum() + 1e-30 for quotes in model.joint.vol_quotes] for model in models])
        parts += [(rates - rates[0]) / _EXCHANGE_SCALE, (vols - vols[0]) / _VOLATILITY_SCALE]
    return np.hstack(parts)


def _rate_coordinates(models: Sequence[Model], last_time: float) -> Array:
    today = models[0]
    count = today.grid.period(last_time) + 1
    lengths = np.diff(today.grid.interval_bounds)[:, None]

    def log_deviations(model: Model) -> Array:
        variances = squared_vols(model.with_jumps_as_factors.loadings[: today.grid.interval(last_time) + 1, :count])
        variances *= lengths[: len(variances)]
        return np.log(np.concatenate([variances.sum(axis=0), variances.sum(axis=1)]) + 1e-30) / 2

    rates = np.array([model.forwards[:count] for model in models]) - today.forwards[:count]
    todays = log_deviations(today)
    vols = (
        np.array([todays if model.loadings is today.loadings else log_deviations(model) for model in models]) - todays
    )
    return np.hstack([rates / (_RATE_SCALE * count**0.5), vols / (_VOLATILITY_SCALE * len(todays) ** 0.5)])


def estimate_changes(sums: Sums, points: Array, counts: Array, judged: Callable[[Array], Array]) -> MarketEstimates:
    """The estimates in the markets at those `coordinates`, as if each replicate had its count of paths.

    judged: takes outputs [..., output] to the values [..., value] whose errors matter.
    """
    paths = int(counts.sum())
    replicates = len(counts)
    first_points = max(_FEWEST_POINTS, 1 << (paths // (_LEAST_SHARE_OF_PATHS * replicates)).bit_length() >> 1)
    levels = [replicates * first_points]
    more = _FIRST_GROWTH * levels[0]
    while 2 * more <= paths:
        levels.append(more)
        more *= 2
    anchor_count = int(np.clip(0.75 * len(points) ** 0.5, *_ANCHORS))
    if 2 * levels[0] >= paths or len(points) <= 2 * anchor_count:
        means = sums(range(len(points)), range(paths)) / counts[:, None]
        return MarketEstimates(means - means[:1], means[:1])

    anchors, weights = _anchors(points, anchor_count)
    spans = [range(start, end) for start, end in zip([0, *levels], [*levels, paths], strict=True)]
    sizes = [*(np.full(replicates, level / replicates) for level in levels), counts]
    anchor_sums = np.cumsum([sums([0, *anchors.tolist()], span) for span in spans], axis=0)
    anchor_means = anchor_sums / np.array(sizes)[:, None, :, None]
    anchor_changes = anchor_means[:, 1:] - anchor_means[:, :1]
    changes = np.zeros((len(points), *anchor_sums.shape[2:]))
    changes[anchors] = anchor_changes[-1]

    def errors(values: Array) -> Array:
        return mean_and_error(judged(values).swapaxes(0, 1), counts).error

    pending = np.setdiff1d(np.arange(1, len(points)), anchors)
    totals = np.zeros((len(pending), *changes.shape[1:]))
    move_sizes = np.ones_like(judged(changes[:, 0]))
    for level, (span, size) in enumerate(zip(spans, sizes, strict=True)):
        totals += sums(pending.tolist(), span)
        few = totals / size[:, None] - anchor_means[level, 0]
        changes[pending] = few + np.tensordot(weights[pending], anchor_changes[-1] - anchor_changes[level], 1)
        few_errors = errors(few)
        anchor_errors = _root_mean_square(errors(anchor_changes[level]), 0) + _TINY
        errors_on_all_paths = few_errors * _root_mean_square(errors(anchor_changes[-1]), 0) / anchor_errors
        amounts = np.abs(replicate_shares(counts) @ judged(changes))
        if not level:
            move_sizes[pending] = np.minimum(few_errors / (_root_mean_square(few_errors, 0) + _TINY), 1.0)
        allowed = np.maximum.reduce(
            [
                _SHARE_OF_CHANGE * amounts[pending],
                _SHARE_OF_TYPICAL_CHANGE * _root_mean_square(amounts, 0) * move_sizes[pending],
                _TIMES_ERROR_ON_ALL_PATHS * errors_on_all_paths,
            ]
        )
        needs_more = _root_mean_square(np.minimum(errors(changes[pending]) / (allowed + _TINY), 1e3), 1) > 1
        if not needs_more.any():
            break
        pending, totals = pending[needs_more], totals[needs_more]
    return MarketEstimates(changes, anchor_means[-1, :1])


def _anchors(points: Array, count: int) -> tuple[Indices, Array]:
    """Up to that many markets that best explain the others' noise, and the weights [market, anchor] by which they do.

    The noise is taken as a Gaussian process in the coordinates that is 0 today. The anchors are the pivots of its
    covariance's Cholesky factor, each the market that explains most of what is left.
    """
    products = points @ points.T
    squares = products.diagonal()
    from_today = np.expm1(-squares / 2)
    covariance = np.expm1(products - (squares + squares[:, None]) / 2) - from_today - from_today[:, None]
    covariance[np.diag_indices(len(points))] *= 1 + _ROUGHNESS
    left = covariance.copy()
    anchors: list[int] = []
    for _ in range(count):
        variances = left.diagonal()
        is_open = variances > 1e-9 * covariance.diagonal()
        if not is_open.any():
            break
        pivot = int((np.einsum("ij,ij->i", left, left) * is_open / np.where(is_open, variances, 1.0)).argmax())
        anchors.append(pivot)
        left -= np.outer(left[pivot], left[pivot] / variances[pivot])
    if not anchors:  # the markets differ in nothing that the coordinates see
        return np.ones(1, np.intp), np.zeros((len(points), 1))
    return np.array(anchors), np.linalg.solve(covariance[np.ix_(anchors, anchors)], covariance[anchors]).T


def _root_mean_square(values: Array, axis: int) -> Array:
    return np.asarray(np.sqrt(np.square(values).mean(axis=axis)))
