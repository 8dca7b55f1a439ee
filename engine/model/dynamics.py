"""Today's forwards, and each dynamics as the one shifted form d(L + shift) = (L + shift) scale g . dW."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, Indices, totals
from engine.market.curve import Curves
from engine.market.index import RateIndex
from engine.market.legs import Bonds
from engine.market.snapshot import Snapshot
from engine.model.grid import Grid
from schemas.base import InputError, Loc
from schemas.model import Displaced, Dynamics, Gaussian, Lognormal, Mixed


@dataclass(frozen=True)
class Today:
    """forwards, shifts and scales: [n]. bonds: [n + 1], the projection curve's discount factors on the grid.

    The model moves those bonds alone. Any other is a fixed portfolio of its two neighbours, so is free of arbitrage,
    and is scaled to its value today, which carries the discount curve's basis and any payment lag.
    """

    index: RateIndex
    curves: Curves
    grid: Grid
    forwards: Array
    bonds: Array
    shifts: Array
    scales: Array

    def check_reach(self, time: float, loc: Loc) -> None:
        if time > self.grid.reach:
            needed, horizon = self.index.clock.shown(time), self.index.clock.shown(self.grid.times[-1])
            msg = f"This reaches {needed}, past the model's horizon of {horizon}. Shorten it, or use a longer horizon."
            raise InputError(loc, msg, "past_horizon")

    def mixed_bonds(self, times: Array) -> tuple[Indices, Array, Array]:
        """For each time: its period p, the share s of that after it, and s P(0, T[p]) + (1 - s) P(0, T[p+1])."""
        periods, shares = self.grid.locate(times)
        return periods, shares, shares * self.bonds[periods] + (1 - shares) * self.bonds[periods + 1]

    def on_grid(self, bonds: Bonds) -> tuple[Array, Indices]:
        """The holdings [n + 1] of grid bonds that make up those bonds, and the grid dates at which there are any."""
        periods, shares, mixed = self.mixed_bonds(bonds.times)
        units, size = bonds.values / mixed, len(self.bonds)
        nodes = np.union1d(periods[shares != 0], periods[shares != 1] + 1)
        return totals(periods, shares * units, size) + totals(periods + 1, (1 - shares) * units, size), nodes


def forwards_on(grid: Grid, curves: Curves) -> tuple[Array, Array]:
    """The forwards [n] and the bonds [n + 1]."""
    logs = curves.projected_logs(grid.times)
    return np.expm1(-np.diff(logs)) / grid.accruals, np.exp(logs)


def todays_forwards(snapshot: Snapshot, grid: Grid, dynamics: Dynamics, loc: Loc) -> Today:
    """`loc` is the path to the dynamics."""
    forwards, bonds = forwards_on(grid, snapshot.curves)
    ones = np.ones_like(forwards)
    match dynamics:
        case Lognormal():
            shifts, scales = np.zeros_like(forwards), ones
        case Displaced(shift=shift):
            if shift * grid.accruals.max() > 1 + 1e-12:
                msg = f"A shift of {shift:g} would let bonds turn negative. Use at most {1 / grid.accruals.max():g}."
                raise InputError((*loc, "shift"), msg)
            shifts, scales = shift * ones, ones
        case Mixed(alpha=alpha):
            shifts, scales = alpha / grid.accruals, grid.accruals
        case Gaussian():
            shifts, scales = 1 / grid.accruals, grid.accruals
    lowest, shown = int(np.argmin(forwards + shifts)), snapshot.index.clock.shown
    if forwards[lowest] + shifts[lowest] <= 0:
        raise InputError(
            (*snapshot.loc, "curve"),
            f"The forward from {shown(grid.times[lowest])} to {shown(grid.times[lowest + 1])} is "
            f"{forwards[lowest]:.6g}, "
            f"but these {dynamics.type} dynamics need it above {0 - shifts[lowest]:g}. Use displaced dynamics with a "
            f"shift above {0 - forwards[lowest]:.6g}, or gaussian dynamics, and normal or shifted_lognormal quotes.",
            "rate_not_positive",
        )
    return Today(snapshot.index, snapshot.curves, grid, forwards, bonds, shifts, scales)
