"""Learns exercise strategies in the native kernel, which gives the tables that `learn_strategies` does."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.payoffs.hedge_gains import HedgeShape
from engine.payoffs.quadratics import table_length
from engine.pricing.exercise.boundary import RUNS, ExerciseBoundary
from engine.pricing.exercise.hedge import LEAST_PATHS_FOR_CALLS, Hedge
from engine.pricing.exercise.longstaff_schwartz import RecordedDeal, finite_rows
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.watch import watched

_ARRAYS = ("recorded", "owners", "rows", "amount_lengths", "boundaries", "ramps", "influences", "hedges")
_COUNTS = ("paths", "dates", "regressors", "factors", "variance_terms", "instruments", "runs", "hedge_length")


class _Deal(ctypes.Structure):
    """Mirrors Deal in kernel/training.cpp."""

    _fields_ = (*((name, ctypes.c_void_p) for name in _ARRAYS), *((name, ctypes.c_int) for name in _COUNTS))


def learn_natively(
    library: ctypes.CDLL, deals: Sequence[RecordedDeal], recorded: Array, xp: Any
) -> list[ExerciseStrategy]:
    """The deals' strategies, from the rows [row, replicate, point] that were recorded on the CPU."""
    values = np.ascontiguousarray(finite_rows(recorded, xp))
    return [_learn(library, deal, values) for deal in watched(deals)]


def _learn(library: ctypes.CDLL, deal: RecordedDeal, values: Array) -> ExerciseStrategy:
    paths = values.shape[1]
    numbers = deal.regressor_numbers
    shape = HedgeShape(len(numbers), *deal.move_counts)
    runs = math.gcd(paths, RUNS)
    widths = (2 * table_length(len(numbers)) + 1, 1, runs, shape.table_length)
    boundaries, ramps, influences, hedges = (np.zeros((len(deal.rows) - 1, width)) for width in widths)
    lengths = np.array(shape.amount_lengths(with_calls=paths >= LEAST_PATHS_FOR_CALLS), np.int32)
    arrays = (values, deal.owners, deal.rows.astype(np.int32), lengths, boundaries, ramps, influences, hedges)
    counts = (paths, len(deal.rows), *shape, shape.instruments, runs, shape.table_length)
    if library.learn_strategy(ctypes.byref(_Deal(*(array.ctypes.data for array in arrays), *counts))):
        raise MemoryError("the native kernel could not allocate its regressions")
    fits = zip(boundaries, ramps[:, 0].tolist(), influences, strict=True)
    return ExerciseStrategy([ExerciseBoundary(numbers, *fit) for fit in fits], [Hedge(numbers, row) for row in hedges])
