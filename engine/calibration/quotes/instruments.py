"""Quotes as portfolios of options on rates: a swaption or a caplet is one option, and a cap several."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from scipy import sparse

from engine.arrays import Array, Indices, Mask
from engine.calibration.quotes.formulas import LARGEST_VOL, QuoteFormulas
from engine.calibration.quotes.variances import rate_weights
from engine.formulas.options import model_option_values
from engine.formulas.underlyings import GridSwap, Underlyings, coupon_rates, grid_swap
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

    underlyings, rows, expiries: [rate]. The rates of `caplets` come first, then those of `swaps`.
    row_of, strikes, sides, moneyness, normal_vols: [option]. Each option is the one that is out of the money.
    holdings: [quote, option], the annuity on which each quote holds each option.
    """

    def __init__(self, quotes: Sequence[Quote], today: InitialState, approximation: str) -> None:
        self.quotes = quotes
        self._approximation = approximation
        self.swaps: dict[QuotedSwap, GridSwap] = {}
        rows_of_quotes = self._find_rates(today)
        self._resolve(today)
        self._check_volatility_left(rows_of_quotes)

        sizes = [len(rows) for rows in rows_of_quotes]
        _reserve_terms(sum(sizes))
        rows = np.concatenate(rows_of_quotes)
        quote_of = np.repeat(np.arange(len(quotes)), sizes)
        annuities, rates = self.underlyings.annuities[rows], self.underlyings.rates[rows]
        self.formulas = QuoteFormulas(quotes, quote_of, annuities, rates, self.expiries[rows])

        # Options are told apart by the strikes as given, so that a move of the curve cannot merge or split any.
        names: dict[object, int] = {}
        strike_numbers = np.array([names.setdefault(_strike_name(quote), len(names)) for quote in quotes])
        keys = rows * len(names) + strike_numbers[quote_of]
        _, first_terms, option_of = np.unique(keys, return_index=True, return_inverse=True)
        self.row_of: Indices = rows[first_terms]
        self.strikes: Array = self.formulas.strikes[quote_of[first_terms]]
        self.moneyness: Array = self.strikes - rates[first_terms]
        self.sides = np.where(self.moneyness >= 0, 1.0, -1.0)
        self.normal_vols: Array = self.formulas.normal_vols()[first_terms]
        self.holdings = sparse.csr_array((annuities, (quote_of, option_of)), shape=(len(quotes), len(first_terms)))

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
                self.swaps[underlying] = grid_swap(today, underlying.legs, underlying.expiry)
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
        parts += [swap.rate(today, self._approximation) for swap in watched(self.swaps.values(), 64)]
        self.underlyings = Underlyings.joined(parts)
        self.rows = rate_weights(self.underlyings, today)

    def _check_volatility_left(self, rows_of_quotes: Sequence[Indices]) -> None:
        is_still = np.array([not (len(row.forwards) and len(row.durations)) for row in self.rows])
        for quote, rows in zip(self.quotes, rows_of_quotes if is_still.any() else (), strict=False):
            if is_still[rows].any():
                raise InputError(quote.time_loc, "This has a rate with no volatility left. Use a later date.")

    def with_dynamics(self, today: InitialState) -> Self:
        """The same quotes on the same curves, under other dynamics. It shares `rows` if they still hold."""
        moved = copy(self)
        moved.today = today
        is_same_kind = today.diffusion is self.today.diffusion and today.power == self.today.power
        is_same_kind &= (today.surface is None) == (self.today.surface is None)
        if not (is_same_kind and (today.shifts == self.today.shifts).all()):
            moved._resolve(today)
        return moved

    def is_mixed(self) -> Mask:
        """Whether each rate [rate] is a mix of forwards: a swap rate, or a caplet's that is well off the grid."""
        return np.asarray(self.underlyings.weights().max(axis=1) < _ONE_FORWARD)

    def option_values(self, model: Model) -> Array:
        """Undiscounted values [option] by the formulas that pricing uses."""
        values = np.empty(len(self.row_of))
        underlyings = self.underlyings
        size = max(_LOADINGS_A_BLOCK // (len(model.loadings) * underlyings.forwards.shape[1] * model.factors), 1)
        for first in watched(range(0, len(underlyings.rates), size)):
            options = slice(*np.searchsorted(self.row_of, [first, first + size]))
            values[options] = model_option_values(
                model,
                underlyings[first : first + size],
                self.row_of[options] - first,
                self.strikes[options],
                self.sides[options],
            )
        return values

    def prices(self, option_values: Array) -> Array:
        """Today's value [quote] of each quote's options, given their undiscounted values."""
        return np.asarray(self.holdings @ option_values)

    def implied_vols(self, option_values: Array) -> Array:
        """Each quote's vol [quote], in its own units, given its options' undiscounted values."""
        return self.formulas.implied_vols(self.prices(option_values))

    def vol_jacobian(self, vols: Array) -> sparse.csr_array:
        """The derivatives [quote, option] of `implied_vols`, where it gives `vols`."""
        vegas = self.formulas.vegas(vols)
        is_open = (vegas > _TINY) & (vols < 0.99 * LARGEST_VOL)
        per_value = np.divide(1, vegas, out=np.zeros_like(vegas), where=is_open)
        return sparse.csr_array(self.holdings.multiply(per_value[:, None]))

    def rough_model_vols(self) -> Array:
        """The size of g [forward] that moves each forward as much as its quotes do, the shortest counting most."""
        underlyings = self.underlyings
        is_fitted = np.array([float(quote.weight > 0) for quote in self.quotes])
        counts = np.asarray(is_fitted @ self.holdings.astype(bool))
        row_counts = np.bincount(self.row_of, counts)
        row_sums = np.bincount(self.row_of, counts * self.normal_vols) / underlyings.shifted_rates**self.today.power
        sums, weights = np.zeros((2, len(self.today.forwards)))
        for row, count, total in zip(self.rows, row_counts.tolist(), row_sums.tolist(), strict=True):
            sums[row.forwards] += total / len(row.forwards) ** 2
            weights[row.forwards] += count / len(row.forwards) ** 2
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
