"""Quotes as portfolios of options on rates: a swaption or a caplet is one option, and a cap several."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Self

import numpy as np
from scipy import sparse

from engine.arrays import Array, Indices, Mask
from engine.calibration.quotes.formulas import LARGEST_VOL, QuoteFormulas
from engine.calibration.quotes.swaps import SwapBatch
from engine.calibration.quotes.variances import rate_weights
from engine.formulas.options import model_option_values
from engine.formulas.underlyings import Underlyings, coupon_rates
from engine.market.legs import Periods, coupons_over
from engine.market.quotes import Quote, QuotedSwap, quoted_expiries
from engine.model.dynamics import InitialState
from engine.model.model import Model
from engine.watch import watched, watcher
from schemas.base import InputError

_MAX_TERMS = 3_000_000
_BYTES_A_TERM = 200
_ONE_FORWARD = 0.95  # of a rate's weight
_TINY = 1e-300
_LOADINGS_A_BLOCK = 2_000_000


class Instruments:
    """The distinct options that make up the quotes, and the distinct rates that those are on.

    underlyings, weights, expiries: [rate]. The rates of `caplets` come first, then those of `swaps`.
    row_of, strikes, sides, moneyness, normal_vols: [option]. Each option is the one that is out of the money.
    holdings: [quote, option], the annuity on which each quote holds each option.
    """

    def __init__(self, quotes: Sequence[Quote], today: InitialState, approximation: str) -> None:
        self.quotes = quotes
        self._approximation = approximation
        self.swaps: list[QuotedSwap] = []
        rows_of_quotes = self._find_rates(today)
        self._batch = SwapBatch(self.swaps) if self.swaps else None
        self._resolve(today)
        self._check_volatility_left(rows_of_quotes)

        sizes = [len(rows) for rows in rows_of_quotes]
        _reserve_terms(sum(sizes))
        self._term_rows = rows = np.concatenate(rows_of_quotes)
        quote_of = np.repeat(np.arange(len(quotes)), sizes)
        annuities, rates = self.underlyings.annuities[rows], self.underlyings.rates[rows]
        self.formulas = QuoteFormulas(quotes, quote_of, annuities, rates, self.expiries[rows])

        # Options are told apart by the strikes as given, so that a move of the curve cannot merge or split any.
        names: dict[object, int] = {}
        strike_numbers = np.array([names.setdefault(_strike_name(quote), len(names)) for quote in quotes])
        keys = rows * len(names) + strike_numbers[quote_of]
        _, self._first_terms, self._option_of = np.unique(keys, return_index=True, return_inverse=True)
        self.row_of: Indices = rows[self._first_terms]
        self._list_options()

    def _list_options(self) -> None:
        formulas, firsts = self.formulas, self._first_terms
        self.strikes: Array = formulas.strikes[formulas.quote_of[firsts]]
        self.moneyness: Array = self.strikes - formulas.rates[firsts]
        self.sides = np.where(self.moneyness >= 0, 1.0, -1.0)
        self.normal_vols: Array = formulas.normal_vols()[firsts]
        entries = formulas.annuities, (formulas.quote_of, self._option_of)
        self.holdings = sparse.csr_array(entries, shape=(len(self.quotes), len(firsts)))

    def _find_rates(self, today: InitialState) -> list[Indices]:
        """Sets `caplets`, `swaps` and `expiries`, and gives the numbers of each quote's rates."""
        numbers: dict[tuple[float, float], int] = {}
        periods: list[Periods] = []
        rows: dict[int, Indices] = {}  # by the identity of an underlying, which all its strikes share
        for quote in watched(self.quotes, 16):
            underlying = quote.underlying
            if id(underlying) in rows:
                continue
            if isinstance(underlying, QuotedSwap):
                today.check_curve_time(underlying.legs.fixed.ends[-1], quote.time_loc)
                rows[id(underlying)] = np.array([len(numbers) + len(self.swaps)])  # swaptions come after every caplet
                self.swaps.append(underlying)
                continue
            today.check_curve_time(underlying.ends[-1], quote.time_loc)
            spans = list(zip(underlying.starts.tolist(), underlying.ends.tolist(), strict=True))
            periods.append(underlying[np.array([span not in numbers for span in spans])])
            rows[id(underlying)] = np.array([numbers.setdefault(span, len(numbers)) for span in spans])

        self.expiries = np.array([swap.expiry for swap in self.swaps])
        self.caplets = coupons_over(today.index, Periods.joined(periods), ("market", "caplets")) if periods else None
        if self.caplets is not None:
            self.expiries = np.append(quoted_expiries(today.index, self.caplets), self.expiries)
        return [rows[id(quote.underlying)] for quote in self.quotes]

    def _resolve(self, today: InitialState) -> None:
        self.today = today
        parts = [coupon_rates(today, self.caplets)] if self.caplets else []
        parts += [self._batch.rates(today, self._approximation)] if self._batch else []
        self.underlyings = Underlyings.joined(parts)
        self.weights = rate_weights(self.underlyings, today)

    def _check_volatility_left(self, rows_of_quotes: Sequence[Indices]) -> None:
        is_still = self.weights.widths * self.weights.lives == 0
        for quote, rows in zip(self.quotes, rows_of_quotes if is_still.any() else (), strict=False):
            if is_still[rows].any():
                raise InputError(quote.time_loc, "This has a rate with no volatility left. Use a later date.")

    def with_dynamics(self, today: InitialState) -> Self:
        """The same quotes on the same curves, under other dynamics. It shares `weights` if they still hold."""
        moved = copy(self)
        moved.today = today
        is_same_kind = today.diffusion is self.today.diffusion and today.power == self.today.power
        is_same_kind &= (today.surface is None) == (self.today.surface is None)
        if not (is_same_kind and (today.shifts == self.today.shifts).all()):
            moved._resolve(today)
        return moved

    def moved(self, today: InitialState, vols: Array) -> Self:
        """The same options in a moved market, where they are quoted at `vols` [quote]. `quotes` stay today's."""
        if today.curves is self.today.curves:
            moved = self.with_dynamics(today)
        else:
            moved = copy(self)
            moved._resolve(today)
        underlyings, rows = moved.underlyings, self._term_rows
        moved.formulas = self.formulas.moved(underlyings.annuities[rows], underlyings.rates[rows], vols)
        moved._list_options()
        return moved

    def is_mixed(self) -> Mask:
        """Whether each rate [rate] is a mix of forwards: a swap rate, or a caplet's that is well off the grid."""
        return np.asarray(self.underlyings.weights().max(axis=1) < _ONE_FORWARD)

    def option_values(self, model: Model) -> Array:
        """Undiscounted values [option] by the formulas that pricing uses."""
        values = np.empty(len(self.row_of))
        for rates in self.rate_blocks(model):
            options = slice(*np.searchsorted(self.row_of, [rates.start, rates.stop]))
            rows = self.row_of[options] - rates.start
            terms = self.strikes[options], self.sides[options]
            values[options] = model_option_values(model, self.underlyings[rates], rows, *terms)
        return values

    def rate_blocks(self, model: Model) -> Iterator[slice]:
        """The rates, in runs whose loadings in that model take a bounded memory."""
        width = self.underlyings.forwards.shape[1]
        size = max(_LOADINGS_A_BLOCK // (len(model.loadings) * width * model.factors), 1)
        return watched(slice(first, first + size) for first in range(0, len(self.expiries), size))

    def prices(self, option_values: Array) -> Array:
        """Today's value [quote] of each quote's options, given their undiscounted values."""
        return np.asarray(self.holdings @ option_values)

    def implied_vols(self, option_values: Array) -> Array:
        """Each quote's vol [quote], in its own units, given its options' undiscounted values."""
        return self.formulas.implied_vols(self.prices(option_values))

    def vols_per_price(self, vols: Array) -> Array:
        """The derivative [quote] of each implied vol by its price, where that vol is `vols`."""
        vegas = self.formulas.vegas(vols)
        is_open = (vegas > _TINY) & (vols < 0.99 * LARGEST_VOL)
        return np.asarray(np.divide(1, vegas, out=np.zeros_like(vegas), where=is_open))

    def rough_model_vols(self) -> Array:
        """The size of g [forward] that moves each forward as much as its quotes do, the shortest counting most."""
        underlyings = self.underlyings
        is_fitted = np.array([float(quote.weight > 0) for quote in self.quotes])
        counts = np.asarray(is_fitted @ self.holdings.astype(bool))
        row_counts = np.bincount(self.row_of, counts)
        row_sums = np.bincount(self.row_of, counts * self.normal_vols) / underlyings.shifted_rates**self.today.power
        is_felt, squared_widths = self.weights.elasticities.astype(bool), np.square(self.weights.widths)
        sums, weights = (row_sums / squared_widths) @ is_felt, (row_counts / squared_widths) @ is_felt
        quoted = np.flatnonzero(weights)
        return np.asarray(np.interp(np.arange(len(sums)), quoted, sums[quoted] / weights[quoted]))


def _strike_name(quote: Quote) -> object:
    """What quotes with the same strike have in common. A cap at the money has a strike of its own."""
    return (id(quote.underlying), quote.offset) if quote.strike is None else quote.strike


def _reserve_terms(count: int) -> None:
    cure = "Quote fewer caps, or shorter ones."
    if count > _MAX_TERMS:
        msg = f"The caps have {count:,} caplets between them, and at most {_MAX_TERMS:,} can be fitted. {cure}"
        raise InputError(("market", "caps"), msg, "too_large")
    watcher().reserve(_BYTES_A_TERM * count, ("market", "caps"), cure)
