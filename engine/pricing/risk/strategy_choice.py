"""Chooses each callable deal's exercise strategy in each scenario: today's, a near scenario's, or its own.

A strategy is a function of the simulated curve, so it stays good while the paths stay where it was fitted and the
volatility that is left stays what it was. What it loses beyond that is of the second order in the distance. A few
paths in each market measure both, whatever the product and the dynamics.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices, Mask
from engine.model.model import Model
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.longstaff_schwartz import DateRows, RecordedDeal
from engine.pricing.exercise.retraining import Retrainer
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.watch import checkpoint

# A strategy serves a market whose regressors' means are within so many deviations of those that it was fitted to:
_MOST_SHIFT = 0.75  # each by itself,
_MOST_JOINT_SHIFT = 8.0  # and in the directions in which they hardly move apart, where a fit's slopes are wild.
_JOINT_RIDGE = 1e-6
# The volatility may differ by this share, which loses about 0.03% of a Bermudan's time value.
_MOST_VOLATILITY_CHANGE = 0.035
_TINY = 1e-12

_COLUMNS = DateRows(*range(len(DateRows._fields)))


class _Places(NamedTuple):
    """Where the markets lie for one deal, as points [market, group, coordinate].

    Two markets are near enough if their points are within 1 of each other in every group.
    """

    kinds: list[Array]

    def distances(self, market: int) -> Array:
        """How far each market is from that one, [market]."""
        squares = [np.square(points - points[market]).sum(axis=2).max(axis=1, initial=0.0) for points in self.kinds]
        distances = np.nan_to_num(np.sqrt(np.max(squares, axis=0)), nan=np.inf)
        distances[market] = 0.0
        return distances


def strategies_by_market(
    retrainer: Retrainer, strategies: Sequence[ExerciseStrategy], models: Sequence[Model], context: SimulationContext
) -> list[list[ExerciseStrategy]]:
    """The strategies [model][deal] of the retrainer's deals. The first model is today's, and those are its own."""
    pilot = retrainer.pilot(context)
    means, deviations = retrainer.pilot_moments(models, context)
    with np.errstate(all="ignore"):  # a market whose paths overflow is far from all others
        places = [_places(deal, pilot, means, deviations) for deal in retrainer.training.deals]
        from_today = np.array([deal.distances(0) for deal in places])
        is_far = from_today > 1
        teachers = _teachers(places, is_far, from_today.max(axis=0))
    markets = np.unique(teachers[teachers > 0]).tolist()
    wanted = [np.flatnonzero((teachers == market).any(axis=1)).tolist() for market in markets]
    learnt = dict(zip(markets, retrainer.learn([models[k] for k in markets], wanted, context), strict=True))
    return [
        [learnt[teacher][deal] if teacher else strategies[deal] for deal, teacher in enumerate(column)]
        for column in teachers.T.tolist()
    ]


def _teachers(places: Sequence[_Places], is_far: Mask, from_today: Array) -> Indices:
    """For each deal and market, the market whose strategy it takes. The deals share those, and so their paths."""
    teachers = np.zeros(is_far.shape, np.intp)
    nearest = np.where(is_far, np.inf, 0.0)
    while len(left := np.flatnonzero((nearest > 1).any(axis=0))):
        checkpoint()
        market = int(left[from_today[left].argsort(kind="stable")[len(left) // 2]])
        for deal in np.flatnonzero((nearest > 1).any(axis=1)).tolist():
            distances = places[deal].distances(market)
            if (distances[nearest[deal] > 1] <= 1).any():
                is_nearer = distances < np.minimum(nearest[deal], 1 + _TINY)
                teachers[deal, is_nearer] = market
                nearest[deal, is_nearer] = np.minimum(distances[is_nearer], 1)
    return teachers


def _places(deal: RecordedDeal, pilot: Array, means: Array, deviations: Array) -> _Places:
    """pilot: today's rows [row, path]. means and deviations: [market, row]."""
    rows = deal.rows[1:]
    regressors = rows[:, len(_COLUMNS) : len(_COLUMNS) + len(deal.regressor_numbers)]
    if not regressors.size:
        return _Places([np.zeros((len(means), 1, 1))])
    scales = np.maximum(deviations[0, regressors], _TINY)
    shifts = (means[:, regressors] - means[0, regressors]) / scales
    standardised = np.nan_to_num(
        (pilot[regressors] - pilot[regressors].mean(axis=2, keepdims=True)) / scales[..., None]
    )
    correlations = standardised @ standardised.swapaxes(1, 2) / pilot.shape[1]
    variances, directions = np.linalg.eigh(np.nan_to_num(correlations, posinf=0.0, neginf=0.0))
    joint = np.einsum("mdr,drk->mdk", shifts, directions) / np.sqrt(np.maximum(variances, 0) + _JOINT_RIDGE)

    # A boundary moves with the deviation of the swap's gains that are still to come. That costs most on a date by
    # which the swap has moved little, since more of the paths then lie between the two boundaries.
    gains = np.square(deviations[:, rows[:, _COLUMNS.swap_gain]])
    so_far = gains.cumsum(axis=1)
    to_come = np.sqrt(np.maximum(so_far[:, -1:] - so_far, 0.0))
    shares = to_come[0] + _TINY
    weights = shares / shares.sum() * np.maximum(to_come[0] / (np.sqrt(so_far[0]) + _TINY), 1.0)
    sizes = np.concatenate(
        [(to_come / means[:, rows[:, _COLUMNS.deflator]])[:, None], deviations[:, regressors].swapaxes(1, 2)], axis=1
    )
    changes = np.log(np.abs(sizes) + 1e3 * _TINY) * np.sqrt(weights)
    return _Places(
        [shifts.reshape(len(means), -1, 1) / _MOST_SHIFT, joint / _MOST_JOINT_SHIFT, changes / _MOST_VOLATILITY_CHANGE]
    )
