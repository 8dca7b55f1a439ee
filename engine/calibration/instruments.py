"""Quotes as sums of options on swap rates: a caplet is a swaption on one period, and a cap a sum of those."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.formulas.black import bachelier, black, vega_density
from engine.formulas.swap_rate import SwapRate, swap_rate
from engine.market.quotes import Quote
from engine.market.times import years
from engine.model.dynamics import ShiftedForwards
from engine.model.grid import Grid
from engine.model.schedule import swap_nodes
from schemas.base import InputError

_LARGEST_VOL = 20.0
_TINY = 1e-300


class _Option(NamedTuple):
    quote: int
    swap: int
    strike: float


class Instruments:
    """swaps: the distinct swap rates that the options are on. strikes: [quote].

    Only time values are used: they lose no digits in the money, and give the same vols by put-call parity.
    """

    def __init__(self, quotes: Sequence[Quote], grid: Grid, today: ShiftedForwards) -> None:
        self.quotes = quotes
        self.swaps: list[SwapRate] = []
        self.strikes: list[float] = []
        numbers: dict[tuple[int, ...], int] = {}
        options = []
        for k, quote in enumerate(quotes):
            schedules = _schedules(quote, grid)
            for nodes in schedules:
                if numbers.setdefault(nodes, len(numbers)) == len(self.swaps):
                    self.swaps.append(swap_rate(grid, today, nodes))
            self.strikes.append(_strike(quote, [self.swaps[numbers[nodes]] for nodes in schedules]))
            options += [_Option(k, numbers[nodes], self.strikes[k]) for nodes in schedules]

        self._quote_of, self.swap_of, self._strikes = (np.array(column) for column in zip(*options, strict=True))
        terms = np.array([(swap.annuity, swap.rate, swap.shift, grid.times[swap.first]) for swap in self.swaps])
        self._annuities, self._rates, self._model_shifts, self._expiries = terms[self.swap_of].T
        self._sides = np.where(self._strikes >= self._rates, 1.0, -1.0)
        self._is_normal = np.array([quote.vol_type == "normal" for quote in quotes])[self._quote_of]
        self._quote_shifts = np.array([quote.shift for quote in quotes])[self._quote_of]
        self.market_vols = np.array([quote.vol for quote in quotes])

    def model_values(self, variances: Array) -> Array:
        """[quote]: time values, given each swap's variance of log(S + shift) [swap]."""
        shifts = self._model_shifts
        return self._total(black(self._rates + shifts, self._strikes + shifts, variances[self.swap_of], self._sides))

    def quoted_values(self, vols: Array) -> Array:
        """[quote]: time values by each quote's own formula, with one flat vol for all its options."""
        terms = self._quoted_terms(vols)
        return self._total(np.where(self._is_normal, bachelier(*terms, self._sides), black(*terms, self._sides)))

    def implied_vols(self, values: Array) -> Array:
        """[quote]: inverts `quoted_values`, by Newton's method on the logarithm within a shrinking bracket."""
        low, high = np.zeros_like(values), np.full_like(values, _LARGEST_VOL)
        vols = np.where(values > 0, np.maximum(self.market_vols, 1e-4), 0.0)
        for _ in range(200):
            found = self.quoted_values(vols)
            low, high = np.where(found <= values, vols, low), np.where(found >= values, vols, high)
            with np.errstate(all="ignore"):
                newton = vols + np.log(values / found) * found / self._vegas(vols)
            before, vols = vols, np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            if (np.abs(vols - before) <= 1e-11 * vols).all():
                break
        return vols

    def vol_slopes(self, variances: Array, vols: Array) -> sparse.csr_array:
        """[quote, swap]: d vol / d variance, where `vols` are those that `variances` imply."""
        shifts, own = self._model_shifts, np.maximum(variances[self.swap_of], _TINY)
        gains = (
            self._annuities
            * vega_density(self._rates + shifts, self._strikes + shifts, own, False)
            / (2 * np.sqrt(own))
        )
        vegas = self._vegas(vols)[self._quote_of]
        slopes = np.divide(
            gains, vegas, out=np.zeros_like(gains), where=(vegas > _TINY) & (vols[self._quote_of] < 0.99 * _LARGEST_VOL)
        )
        return sparse.csr_array((slopes, (self._quote_of, self.swap_of)), shape=(len(vols), len(variances)))

    def rough_model_vols(self, count: int) -> Array:
        """[forward]: the vol of log(L + shift) that moves it as much as the quotes on it do, the shortest first."""
        level = np.where(self._is_normal, 1.0, self._rates + self._quote_shifts)
        vols = self.market_vols[self._quote_of] * level / (self._rates + self._model_shifts)
        sums, weights = np.zeros((2, count))
        for number, vol in zip(self.swap_of.tolist(), vols.tolist(), strict=True):
            first, last = self.swaps[number].first, self.swaps[number].last
            sums[first:last] += vol / (last - first) ** 2
            weights[first:last] += 1 / (last - first) ** 2
        quoted = np.flatnonzero(weights)
        return np.asarray(np.interp(np.arange(count), quoted, sums[quoted] / weights[quoted]))

    def _quoted_terms(self, vols: Array) -> tuple[Array, Array, Array]:
        shifts = self._quote_shifts
        return self._rates + shifts, self._strikes + shifts, np.square(vols[self._quote_of]) * self._expiries

    def _vegas(self, vols: Array) -> Array:
        return self._total(vega_density(*self._quoted_terms(vols), self._is_normal) * np.sqrt(self._expiries))

    def _total(self, per_option: Array) -> Array:
        return np.asarray(np.bincount(self._quote_of, self._annuities * per_option), float)


def _schedules(quote: Quote, grid: Grid) -> list[tuple[int, ...]]:
    """The fixed dates of the swap under each of the quote's options."""
    time = years(quote.time)
    if quote.kind == "caps":
        last = swap_nodes(grid, 0.0, time, None, quote.time_loc)[-1]
        if last < 2:
            msg = f"A quoted cap leaves out its first period, so one of {quote.time} is empty. Drop it."
            raise InputError(quote.time_loc, msg)
        return [(i, i + 1) for i in range(1, last)]
    nodes = swap_nodes(grid, time, quote.end(grid.tenor), quote.fixed_frequency, quote.time_loc)
    if nodes[0] == 0:
        raise InputError(quote.time_loc, "An option that expires today has no volatility. Use a date after today.")
    return [tuple(nodes)]


def _strike(quote: Quote, swaps: Sequence[SwapRate]) -> float:
    rates = [swap.rate for swap in swaps]
    at_the_money = float(np.average(rates, weights=[swap.annuity for swap in swaps]))
    strike = at_the_money if quote.strike is None else quote.strike
    if quote.vol_type != "normal" and (lowest := min(strike, *rates)) + quote.shift <= 0:
        raise InputError(
            quote.loc,
            f"A {quote.vol_type} vol says nothing with a forward of {min(rates):.6g} and a strike of {strike:.6g}. "
            f"Quote a normal vol, or a shifted_lognormal one with a shift above {0 - lowest:.6g}.",
        )
    return strike
