"""Today's forwards, and each type of dynamics as one of the few diffusions that the kernel steps."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from engine.arrays import Array, Indices, Mask, totals
from engine.lazy import cached_property
from engine.market.curve import Curves
from engine.market.index import RateIndex
from engine.market.legs import Bonds
from engine.market.snapshot import Snapshot
from engine.model.grid import Grid
from engine.model.jumps import JumpTerms, resolve_jumps
from engine.model.stochastic import StochasticTerms, resolve_stochastic
from engine.model.surface import Surface, resolve_surface
from engine.tracing import value_of
from schemas.base import InputError, Loc
from schemas.model import (
    Cev,
    Displaced,
    Dynamics,
    Gaussian,
    JumpDiffusion,
    LocalVol,
    Mixed,
    Normal,
    StochasticVol,
    SwapMarket,
)

# Dynamics that have no floor of their own get one where a period's deposit loses this share, so bonds stay positive.
_WORST_LOSS = 0.9

# The fields that a calibration's settings may leave out, to have them fitted, but that a model must have.
_FITTED_FIELDS = ("beta", "shift", "vol_of_vol", "mean_reversion", "surface")


class DiffusionKind(IntEnum):
    """The form of the local volatility s(x) in dx = s(x) g . dW. `kernel/terms.h` numbers these alike."""

    SHIFTED = 0  # L + shift
    STOCHASTIC = 1  # linear in L, times the root of a stochastic variance
    LOCAL = 2  # (L + shift)^power, or a surface
    SWAP_RATES = 3  # the state is the co-terminal swap rates, each of them lognormal
    GAUSSIAN = 4  # a plan's name for a shift of 1 / accrual, whose drift is constant and needs no corrector
    JUMPS = 5  # that, and jumps

    @property
    def has_exact_steps(self) -> bool:
        """Whether a step adds to each log(1 + d L) what does not depend on the forwards, and so is exact."""
        return self in (DiffusionKind.GAUSSIAN, DiffusionKind.JUMPS)


class MixedBonds(NamedTuple):
    """The portfolios of two neighbouring grid bonds that stand for bonds which mature between grid dates."""

    periods: Indices  # the period p in which each matures
    shares: Array  # the share s of that period which comes after its maturity
    values: Array  # today's: s P(0, T[p]) + (1 - s) P(0, T[p+1])


class GridHoldings(NamedTuple):
    """Portfolios of the bonds that mature on grid dates."""

    holdings: Array  # [portfolio, n + 1]
    is_held: Mask  # [portfolio, n + 1]: where they may hold any


@dataclass(frozen=True)
class InitialState:
    """Today's curve on the model's grid, with the dynamics that will move it: a model less its loadings.

    A state x moves by (x + shift)^power g . dW. A local volatility surface multiplies that, and stochastic volatility
    bends it as `engine.model.stochastic` describes. `engine.model.jumps` describes any jumps.

    The model moves the grid's bonds alone. Any other bond is a fixed portfolio of its two neighbours, so is free of
    arbitrage. It is scaled to its value today, which carries the discount curve's basis and any payment lag.
    """

    index: RateIndex
    curves: Curves
    grid: Grid
    dynamics: Dynamics
    forwards: Array  # [n]
    bonds: Array  # [n + 1], the projection curve's discount factors on the grid
    shifts: Array  # [n]
    scales: Array  # [n], which turn the document's volatilities into the loadings g
    diffusion: DiffusionKind
    power: float
    surface: Surface | None
    stochastic: StochasticTerms | None
    jumps: JumpTerms | None

    @cached_property
    def states(self) -> Array:
        """Today's values of what the model steps, [n]: the forwards, or the co-terminal swap rates."""
        if self.diffusion is not DiffusionKind.SWAP_RATES:
            return self.forwards
        annuities = np.cumsum((self.grid.accruals * self.bonds[1:])[::-1])[::-1]
        return (self.bonds[:-1] - self.bonds[-1]) / annuities

    @property
    def local_vols(self) -> Array:
        """Today's (x + shift)^power, [n]: a state's normal volatility for a loading of 1, before any smile."""
        return (self.states + self.shifts) ** self.power

    @property
    def floors(self) -> Array:
        """The value below which each state never goes, [n]. A skew lets a forward pass minus its shift."""
        if self.stochastic is None:
            return -self.shifts
        return -np.maximum(self.shifts, _WORST_LOSS / self.grid.accruals)

    def on_curves(self, curves: Curves, loc: Loc) -> Self:
        """The same dynamics and volatility, on other curves. `loc` is the path to what moved the curves."""
        forwards, bonds = _forwards_and_bonds(self.grid, curves)
        moved = replace(self, curves=curves, forwards=forwards, bonds=bonds)
        _check_above_floors(moved, loc)
        return moved

    def check_curve_time(self, time: float, loc: Loc) -> None:
        """Refuses a time past the model's horizon, blaming the field at `loc`."""
        if time > self.grid.last_curve_time:
            needed = self.index.clock.shown(time)
            horizon = self.index.clock.shown(self.grid.times[-1])
            msg = f"This reaches {needed}, past the model's horizon of {horizon}. Shorten it, or use a longer horizon."
            raise InputError(loc, msg, "past_horizon")

    def mixed_bonds(self, times: Array) -> MixedBonds:
        """The mix of two grid bonds that stands for the bond which matures at each time."""
        periods, shares = self.grid.locate(times)
        return MixedBonds(periods, shares, shares * self.bonds[periods] + (1 - shares) * self.bonds[periods + 1])

    def on_grid(self, bonds: Bonds, owners: Indices | int = 0, portfolio_count: int = 1) -> GridHoldings:
        """The portfolios of grid bonds that replicate `bonds`, and are worth what they are today.

        owners: [bond], the number of the portfolio that holds each.
        """
        periods, shares, mixed_values = self.mixed_bonds(bonds.times)
        units = bonds.values / mixed_values
        shape = portfolio_count, len(self.bonds)
        earlier = owners * shape[1] + periods
        cells = np.concatenate([earlier, earlier + 1])
        weights = np.concatenate([shares, 1 - shares])
        holdings = totals(cells, weights * np.concatenate([units, units]), shape[0] * shape[1])
        is_held = np.zeros(shape, bool)
        is_held.put(cells[weights != 0], True)
        return GridHoldings(holdings.reshape(*shape), is_held)


class _Diffusion(NamedTuple):
    kind: DiffusionKind
    shifts: Array
    scales: Array
    power: float = 1.0


def initial_state(snapshot: Snapshot, grid: Grid, dynamics: Dynamics, loc: Loc) -> InitialState:
    """Reads today's forwards off the curves, and resolves the dynamics, to which `loc` is the path."""
    for name, value in dynamics:
        if value is None and name in _FITTED_FIELDS:
            raise InputError((*loc, name), f"A model needs its {name}. Give it, or have /calibrate fit it.", "missing")
    forwards, bonds = _forwards_and_bonds(grid, snapshot.curves)
    diffusion = _diffusion_of(dynamics, grid.accruals, loc)
    surface = None
    if isinstance(dynamics, LocalVol) and dynamics.surface:
        surface = resolve_surface(dynamics.surface, grid, (*loc, "surface"))
    jumps = resolve_jumps(dynamics, grid, loc) if isinstance(dynamics, JumpDiffusion) else None
    today = InitialState(
        index=snapshot.index,
        curves=snapshot.curves,
        grid=grid,
        dynamics=dynamics,
        forwards=forwards,
        bonds=bonds,
        shifts=diffusion.shifts,
        scales=diffusion.scales,
        diffusion=DiffusionKind.JUMPS if jumps else diffusion.kind,
        power=diffusion.power,
        surface=surface,
        stochastic=resolve_stochastic(dynamics, grid, forwards, loc) if isinstance(dynamics, StochasticVol) else None,
        jumps=jumps,
    )
    _check_above_floors(today, (*snapshot.loc, "curve"))
    return today


def _diffusion_of(dynamics: Dynamics, accruals: Array, loc: Loc) -> _Diffusion:
    ones = np.ones_like(accruals)
    shift = (dynamics.shift or 0.0) if isinstance(dynamics, Displaced | Cev | StochasticVol) else 0.0
    if shift * accruals.max() > 1 + 1e-12:
        msg = f"A shift of {shift:g} would let bonds turn negative. Use at most {1 / accruals.max():g}."
        raise InputError((*loc, "shift"), msg)
    match dynamics:
        case Mixed(alpha=alpha):
            return _Diffusion(DiffusionKind.SHIFTED, alpha / accruals, scales=accruals)
        case Gaussian() | JumpDiffusion():
            return _Diffusion(DiffusionKind.SHIFTED, 1 / accruals, scales=accruals)
        case Cev(beta=beta) if beta is not None and beta < 1:
            return _Diffusion(DiffusionKind.LOCAL, shift * ones, ones, power=beta)
        case Normal() | LocalVol():
            return _Diffusion(DiffusionKind.LOCAL, _WORST_LOSS / accruals, ones, power=0.0)
        case StochasticVol():
            return _Diffusion(DiffusionKind.STOCHASTIC, shift * ones, ones)
        case SwapMarket():
            return _Diffusion(DiffusionKind.SWAP_RATES, shift * ones, ones)
    return _Diffusion(DiffusionKind.SHIFTED, shift * ones, ones)


def _forwards_and_bonds(grid: Grid, curves: Curves) -> tuple[Array, Array]:
    log_bonds = curves.projected_logs(grid.times)
    return np.expm1(-np.diff(log_bonds)) / grid.accruals, np.exp(log_bonds)


def _check_above_floors(today: InitialState, loc: Loc) -> None:
    states = value_of(today.states)
    lowest = int(np.argmin(states + today.shifts))
    if states[lowest] + today.shifts[lowest] > 0:
        return
    is_swap_rate = today.diffusion is DiffusionKind.SWAP_RATES
    start = today.index.clock.shown(today.grid.times[lowest])
    end = today.index.clock.shown(today.grid.times[-1 if is_swap_rate else lowest + 1])
    raise InputError(
        loc,
        f"The {'swap rate' if is_swap_rate else 'forward'} from {start} to {end} is {states[lowest]:.6g}, but these "
        f"{today.dynamics.type} dynamics need it above {0 - today.shifts[lowest]:g}. Use dynamics with a shift above "
        f"{0 - states[lowest]:.6g}, such as displaced, or gaussian ones, and normal or shifted_lognormal quotes.",
        "rate_not_positive",
    )
