"""Finds exercise strategies by Longstaff and Schwartz's regression, for many deals and markets at once.

Working back from the last date, the continuation value is first hedged, which takes most of its noise away and
leaves its mean. The advantage of exercise over continuation is then regressed on what is known at the date.

This is array code for NumPy or CuPy. The native back end has a twin of it, `kernel/training.cpp`.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.pricing.exercise.boundary import ExerciseBoundary, fit_boundaries
from engine.pricing.exercise.hedge import Hedge, Span, driver_on_paths, fit_hedges
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.watch import watched

_PATHS_IN_CACHE = 1 << 14  # over all the members of a batch on a CPU. A card takes them all at once


class DateRows(NamedTuple):
    """What training records of one date, in the order of a deal's rows. The regressors and the moves follow.

    cash_flow: the payments until the next date. swap_gain: the hedging swap's since the last. Values are deflated.
    """

    cash_flow: Any
    exercise_value: Any
    is_candidate: Any
    swap_gain: Any
    deflator: Any


class RecordedDeal(NamedTuple):
    """Where a deal's values are among the recorded rows. Its first date is today, on which nothing is exercised.

    rows: [date, column]: those of `DateRows`, the regressors, and the `Moves` since the date before.
    owners: [date], the sign of the change in our price that is sought. move_counts: the shocks and the variance terms.
    """

    rows: Indices
    owners: Array
    regressor_numbers: tuple[int, ...]
    move_counts: tuple[int, int]

    @property
    def shape(self) -> tuple[int, ...]:
        """What deals that are fitted in one batch must share."""
        return len(self.regressor_numbers), *self.move_counts

    def moved_by(self, rows: int) -> "RecordedDeal":
        """The same deal among rows that are so much further on, such as another market's."""
        return self._replace(rows=self.rows + rows)


def learn_strategies(deals: Sequence[RecordedDeal], recorded: Any, xp: Any) -> list[ExerciseStrategy]:
    """The strategy that is best for the owner of each opportunity, as far as the regressions can tell.

    recorded: [row, replicate, point], in the array module `xp`.
    """
    values = finite_rows(recorded, xp)
    size = max(_PATHS_IN_CACHE // values.shape[1], 1) if xp is np else len(deals)
    order = sorted(range(len(deals)), key=lambda k: (deals[k].shape, -len(deals[k].rows)))
    strategies: dict[int, ExerciseStrategy] = {}
    for _, alike in groupby(order, lambda k: deals[k].shape):
        numbers = list(alike)
        for first in range(0, len(numbers), size):
            batch = numbers[first : first + size]
            strategies.update(zip(batch, _work_backwards([deals[k] for k in batch], values, xp), strict=True))
    return [strategies[k] for k in range(len(deals))]


def finite_rows(recorded: Any, xp: Any) -> Any:
    """The recorded rows as [row, path], with 0 for what is no number. Pricing reports what is wrong with such paths."""
    values = recorded.reshape(len(recorded), -1)
    return values if xp.isfinite(values.sum()) else xp.where(xp.isfinite(values), values, 0.0)


def _work_backwards(deals: Sequence[RecordedDeal], values: Any, xp: Any) -> list[ExerciseStrategy]:
    """The deals have one `shape`, and come with the most dates first. Their last dates go together."""
    factors, _ = deals[0].move_counts
    first_regressor = len(DateRows._fields)
    first_shock = first_regressor + len(deals[0].regressor_numbers)
    strategies = [ExerciseStrategy([], []) for _ in deals]
    continuation = xp.zeros((len(deals), values.shape[1]))  # deflated, on each path
    later = None
    for back in watched(range(1, len(deals[0].rows) + 1)):
        deals = [deal for deal in deals if len(deal.rows) >= back]
        block = xp.asarray(values[np.array([deal.rows[-back] for deal in deals])], dtype=np.float64)
        date = DateRows(*(block[:, column] for column in range(first_regressor)))
        regressors = block[:, first_regressor:first_shock]
        undeflate = 1 / xp.maximum(date.deflator, 1e-100)
        continuation = continuation[: len(deals)] + date.cash_flow
        if later is not None:
            span = Span(*(array[: len(deals)] for array in later))
            span = span._replace(swap_gains=span.swap_gains * undeflate)
            tables, gains = fit_hedges(regressors, continuation * undeflate, span, xp)
            continuation -= gains * date.deflator
            for deal, strategy, table in zip(deals, strategies, tables, strict=False):
                strategy.hedges.insert(0, Hedge(deal.regressor_numbers, table))

        deals = [deal for deal in deals if len(deal.rows) > back]  # the others have come to today
        if not deals:
            break
        left = slice(len(deals))
        date = DateRows(*(array[left] for array in date))
        owners = xp.asarray(np.array([[deal.owners[-back]] for deal in deals]))
        advantages = (date.exercise_value - continuation[left]) * (owners * undeflate[left])
        fits = fit_boundaries(regressors[left], advantages, (date.is_candidate != 0) * 1.0, xp)
        continuation = xp.where(fits.exercises, date.exercise_value, continuation[left])
        for k, deal in enumerate(deals):
            boundary = ExerciseBoundary(
                deal.regressor_numbers, fits.tables[k], float(fits.ramps[k]), fits.influences[k]
            )
            strategies[k].boundaries.insert(0, boundary)
        moves = block[left, first_shock:]
        driver = driver_on_paths(fits.drivers, regressors[left], date.swap_gain, xp)
        later = Span(date.swap_gain, moves[:, :factors], moves[:, factors:], driver)
    return strategies
