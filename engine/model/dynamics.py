"""Today's forwards, and each dynamics as the one shifted form d(L + shift) = (L + shift) scale g . dW."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.market.curve import log_discounts
from engine.model.grid import Grid
from schemas.base import InputError, Loc, Notice
from schemas.curves import Curve
from schemas.model import Displaced, Dynamics, Gaussian, Lognormal, Mixed


@dataclass(frozen=True)
class ShiftedForwards:
    """forwards, shifts and scales: [n]; discounts: [n + 1]."""

    forwards: Array
    discounts: Array
    shifts: Array
    scales: Array


def shifted_forwards(
    grid: Grid, curve: Curve, dynamics: Dynamics, curve_loc: Loc, dynamics_loc: Loc
) -> tuple[ShiftedForwards, list[Notice]]:
    logs, warnings = log_discounts(curve, grid.times, curve_loc)
    forwards = np.expm1(-np.diff(logs)) / grid.accruals
    ones = np.ones_like(forwards)
    match dynamics:
        case Lognormal():
            shifts, scales = np.zeros_like(forwards), ones
        case Displaced(shift=shift):
            if shift * grid.tenor > 1:
                msg = f"A shift of {shift:g} would let bonds turn negative. Use at most {1 / grid.tenor:g}."
                raise InputError((*dynamics_loc, "shift"), msg)
            shifts, scales = shift * ones, ones
        case Mixed(alpha=alpha):
            shifts, scales = alpha / grid.accruals, grid.accruals
        case Gaussian():
            shifts, scales = 1 / grid.accruals, grid.accruals
    lowest = int(np.argmin(forwards + shifts))
    if forwards[lowest] + shifts[lowest] <= 0:
        raise InputError(
            curve_loc,
            f"The forward from {grid.times[lowest]:g} to {grid.times[lowest + 1]:g} years is {forwards[lowest]:.6g}, "
            f"but these {dynamics.type} dynamics need it above {0 - shifts[lowest]:g}. Use displaced dynamics with a "
            f"shift above {0 - forwards[lowest]:.6g}, or gaussian dynamics, and normal or shifted_lognormal quotes.",
            "rate_not_positive",
        )
    return ShiftedForwards(forwards, np.exp(logs), shifts, scales), warnings
