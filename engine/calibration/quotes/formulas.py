"""The market's own formulas, Black's and Bachelier's, which turn each quoted vol into a price and back."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from engine.arrays import Array, Indices
from engine.formulas.black import bachelier, black, vega_density
from engine.market.quotes import Quote
from engine.watch import checkpoint
from schemas.base import InputError

LARGEST_VOL = 20.0  # what stands for the vol of a price that no vol gives

_MAX_NEWTON_STEPS = 200


class QuoteFormulas:
    """Values each quote as a sum of terms: one for a swaption or a caplet, and one a caplet for a cap.

    Only time values are used. They lose no digits in the money, and give the same vols by put-call parity.
    `quote_of`, `annuities`, `rates` and `expiries` are [term], and `par_rates` and `strikes` are [quote].
    """

    def __init__(
        self, quotes: Sequence[Quote], quote_of: Indices, annuities: Array, rates: Array, expiries: Array
    ) -> None:
        self._quotes = quotes
        self.quote_of = quote_of
        self.expiries = expiries
        self._is_floating = np.array([quote.strike is None for quote in quotes])
        self._given_strikes = np.array([quote.offset if quote.strike is None else quote.strike for quote in quotes])
        self._shifts = np.array([quote.shift for quote in quotes])[quote_of]
        self._is_normal = np.array([quote.vol_type == "normal" for quote in quotes])[quote_of]
        self._set_market(annuities, rates, np.array([quote.vol for quote in quotes]))

    def moved(self, annuities: Array, rates: Array, vols: Array) -> Self:
        """The same quotes on other curves, and at other vols [quote]. A strike that is an offset follows its rate."""
        moved = copy(self)
        moved._set_market(annuities, rates, vols)
        return moved

    def _set_market(self, annuities: Array, rates: Array, vols: Array) -> None:
        self.annuities = annuities
        self.rates = rates
        self.market_vols = vols
        self.par_rates = self.mean(rates)
        self.strikes: Array = self._given_strikes + self._is_floating * self.par_rates
        self._shifted_rates = rates + self._shifts
        self._shifted_strikes = self.strikes[self.quote_of] + self._shifts
        self._sides = np.where(self.strikes[self.quote_of] >= rates, 1.0, -1.0)
        self._check_positive(self._quotes)

    def _check_positive(self, quotes: Sequence[Quote]) -> None:
        faults = np.flatnonzero(~self._is_normal & (np.minimum(self._shifted_rates, self._shifted_strikes) <= 0))
        if len(faults):
            number = self.quote_of[faults[0]]
            rate, strike = self.rates[faults[0]], self.strikes[number]
            raise InputError(
                quotes[number].loc,
                f"A {quotes[number].vol_type} vol says nothing with a forward of {rate:.6g} and a strike of "
                f"{strike:.6g}. Quote a normal vol, or a shifted_lognormal one with a shift above "
                f"{0 - min(rate, strike):.6g}.",
            )

    def total(self, per_term: Array) -> Array:
        """The sum [quote] over each quote's terms, on their annuities."""
        return np.asarray(np.bincount(self.quote_of, self.annuities * per_term), float)

    def mean(self, per_term: Array) -> Array:
        """The mean [quote] over each quote's terms, weighted by their annuities."""
        return self.total(per_term) / self.total(np.ones_like(per_term))

    def values(self, vols: Array) -> Array:
        """Today's time values [quote], with one flat vol for all of a quote's terms."""
        terms = self._shifted_rates, self._shifted_strikes, self._variances(vols), self._sides
        if self._is_normal.all():
            return self.total(bachelier(*terms))
        return self.total(np.where(self._is_normal, bachelier(*terms), black(*terms)))

    def intrinsic_values(self) -> Array:
        """What each quote [quote] is worth as a call with no volatility."""
        return self.total(np.maximum(self._shifted_rates - self._shifted_strikes, 0.0))

    def vegas(self, vols: Array) -> Array:
        """The derivatives [quote] of `values`."""
        densities = vega_density(self._shifted_rates, self._shifted_strikes, self._variances(vols), self._is_normal)
        return self.total(densities * np.sqrt(self.expiries))

    def implied_vols(self, values: Array) -> Array:
        """The inverse of `values`, by Newton's method on the logarithm within a shrinking bracket."""
        low = np.zeros_like(values)
        high = np.full_like(values, LARGEST_VOL)
        vols = np.where(values > 0, np.maximum(self.market_vols, 1e-4), 0.0)
        for _ in range(_MAX_NEWTON_STEPS):
            checkpoint()
            tried = self.values(vols)
            low = np.where(tried <= values, vols, low)
            high = np.where(tried >= values, vols, high)
            with np.errstate(all="ignore"):
                newton = vols + np.log(values / tried) * tried / self.vegas(vols)
            previous = vols
            vols = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            if (np.abs(vols - previous) <= 1e-11 * vols).all():
                break
        return vols

    def normal_vols(self, vols: Array | None = None) -> Array:
        """Roughly each term's vol [term] as a normal one, for the market's vols or for others [quote]."""
        midway_squared = np.where(self._is_normal, 1.0, self._shifted_rates * self._shifted_strikes)
        return (self.market_vols if vols is None else vols)[self.quote_of] * np.sqrt(midway_squared)

    def deviations_from_the_money(self, vols: Array | None = None) -> Array:
        """How many standard deviations each strike [quote] is above its par rate, at those vols or the market's."""
        deviations = np.maximum(self.mean(self.normal_vols(vols)), 1e-6) * np.sqrt(self.mean(self.expiries))
        return np.asarray((self.strikes - self.par_rates) / deviations)

    def _variances(self, vols: Array) -> Array:
        return np.square(vols)[self.quote_of] * self.expiries
