"""All the quoted swaps at once, so that their rates on other curves cost a few operations on arrays."""

import statistics
from collections.abc import Sequence

import numpy as np

from engine.arrays import Array, Indices
from engine.formulas.underlyings import Underlyings, grid_swap
from engine.market.legs import Bonds, Coupons, Periods
from engine.market.quotes import QuotedSwap
from engine.market.swaps import SwapLegs
from engine.model.dynamics import DiffusionKind, GridHoldings, InitialState
from engine.watch import checkpoint, watched


class SwapBatch:
    """Swaps whose legs are laid end to end. It gives each the rate that `GridSwap.rate` would."""

    def __init__(self, swaps: Sequence[QuotedSwap]) -> None:
        self._swaps = swaps
        legs = [swap.legs for swap in swaps]
        fixed_counts = [len(leg.fixed) for leg in legs]
        floating_counts = [len(leg.owners) for leg in legs]
        self._fixed_owners = np.repeat(np.arange(len(legs)), fixed_counts)
        self._floating_owners = np.tile(np.repeat(np.arange(len(legs)), floating_counts), 2)  # two bonds a coupon
        first_periods = np.repeat(np.cumsum([0, *fixed_counts[:-1]]), floating_counts)
        self._legs = SwapLegs(
            Periods.joined([leg.fixed for leg in legs]),
            Coupons.joined([leg.floating for leg in legs]),
            np.concatenate([leg.owners for leg in legs]) + first_periods,
            np.concatenate([leg.weights for leg in legs]),
        )
        self._expiries = np.array([swap.expiry for swap in swaps])
        self._fixed_lengths = np.array(
            [statistics.median((leg.fixed.ends - leg.fixed.starts).tolist()) for leg in legs]
        )

    def rates(self, today: InitialState, approximation: str) -> Underlyings:
        """The swap rates, with their slopes by the model's states."""
        if today.diffusion is DiffusionKind.SWAP_RATES:  # where a co-terminal swap is a case of its own
            swaps = (grid_swap(today, swap.legs, swap.expiry) for swap in watched(self._swaps, 64))
            return Underlyings.joined([swap.rate(today, approximation) for swap in swaps])

        floating = self._on_grid(today, self._legs.floating_leg(today.curves), self._floating_owners)
        fixed = self._on_grid(today, self._legs.annuity(today.curves), self._fixed_owners)
        is_held = floating.is_held | fixed.is_held
        lasts = np.maximum(is_held.shape[1] - 1 - is_held[:, ::-1].argmax(axis=1), 1)
        firsts = np.minimum(is_held.argmax(axis=1), lasts - 1)
        annuities = fixed.holdings @ today.bonds
        rates = floating.holdings @ today.bonds / annuities

        # These are [swap, forward], from each swap's own first forward, and filled out with forward 0.
        forwards = firsts[:, None] + np.arange((lasts - firsts).max())
        is_inside = forwards < lasts[:, None]
        forwards *= is_inside
        cells = forwards + is_held.shape[1] * np.arange(len(rates))[:, None]
        floating_holdings, fixed_holdings = floating.holdings.take(cells), fixed.holdings.take(cells)
        per_annuity = is_inside / annuities[:, None]
        accruals = today.grid.accruals
        weights = np.cumsum(floating_holdings, axis=1) * (accruals * today.bonds[1:])[forwards] * per_annuity
        earlier = np.cumsum((floating_holdings - rates[:, None] * fixed_holdings) * today.bonds[forwards], axis=1)
        slopes = (accruals / (1 + accruals * today.forwards))[forwards] * earlier * per_annuity

        shifts = (weights * today.shifts[forwards]).sum(axis=1)
        compounding = np.maximum(shifts, 0.0) * np.maximum(self._fixed_lengths - today.grid.tenor, 0.0)
        shifts -= (rates + shifts) * compounding / (1 + compounding)
        is_single = lasts - firsts == 1
        shifts = np.where(is_single, slopes[:, 0] * (today.forwards + today.shifts)[firsts] - rates, shifts)
        if approximation == "rebonato":
            slopes = np.where(is_single[:, None], slopes, weights)
        is_exact = is_single & (fixed_holdings[:, 0] == 0)
        expiries = self._expiries
        return Underlyings(rates, annuities, shifts, forwards, slopes, expiries, expiries, is_exact).in_states(today)

    def _on_grid(self, today: InitialState, bonds: Bonds, owners: Indices) -> GridHoldings:
        """The bonds as each swap's holdings of the grid's. A payment before its expiry counts as made then."""
        checkpoint()
        times: Array = np.maximum(bonds.times, self._expiries[owners])
        return today.on_grid(Bonds(times, bonds.values), owners, len(self._expiries))
