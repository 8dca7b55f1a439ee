"""What a model says of each quote and swap correlation, as a function of its rates' variances."""

from collections.abc import Collection, Sequence
from copy import copy
from typing import Self

import numpy as np
from scipy import sparse

from engine.arrays import Array, Indices
from engine.calibration.quotes.instruments import Instruments
from engine.calibration.quotes.swaps import SwapBatch
from engine.calibration.quotes.variances import RateWeights, Variances, rate_weights
from engine.calibration.targets.formulas import OptionSlopes, TotalVarianceFormula, search_formula, skew_shares_in
from engine.calibration.targets.jump_formula import jump_variances
from engine.calibration.targets.weights import Weights
from engine.formulas.swaptions import swaption_value
from engine.formulas.underlyings import grid_swap
from engine.lazy import cached_property
from engine.market.index import RateIndex
from engine.market.quotes import Kind, Quote, QuotedSwap, quoted_swap
from engine.model.dynamics import InitialState
from engine.model.model import Model
from engine.watch import watched
from schemas.market import SwapCorrelation


def correlated_swaps(correlations: Sequence[SwapCorrelation], index: RateIndex) -> list[list[QuotedSwap]]:
    """The two swaps of each swap correlation."""
    return [
        [
            quoted_swap(
                index, target.expiry, tenor, target.fixed_frequency, ("market", "swap_correlations", k, "expiry")
            )
            for tenor in target.tenors
        ]
        for k, target in enumerate(correlations)
    ]


class TargetSlopes:
    """The targets' `values` [target] by the search's formula, with their derivatives in whichever form is wanted."""

    def __init__(self, instruments: Instruments, options: OptionSlopes, pairs: Array) -> None:
        """pairs: as `Targets.pair_variances` gives them."""
        self._instruments = instruments
        self.options = options
        vols = instruments.implied_vols(options.values)
        self._vols_per_price = instruments.vols_per_price(vols)
        first, second, _ = pairs
        correlations = _correlations(pairs)
        half = 1 / (2 * np.sqrt(first * second))
        self._to_pairs = np.column_stack(
            [-half - correlations / (2 * first), -half - correlations / (2 * second), half]
        )
        self.values = np.append(vols, correlations)

    @cached_property
    def to_options(self) -> sparse.csr_array:
        """The derivatives [quote, option] by the options' values."""
        return sparse.csr_array(self._instruments.holdings.multiply(self._vols_per_price[:, None]))

    @cached_property
    def to_variances(self) -> sparse.csr_array:
        """The derivatives [target, rate * span]."""
        instruments, slopes = self._instruments, self.options.variances
        span_count = slopes.shape[1]
        columns = instruments.row_of[:, None] * span_count + np.arange(span_count)
        option_jacobian = sparse.csr_array(
            (slopes.ravel(), columns.ravel(), span_count * np.arange(len(columns) + 1)),
            shape=(len(columns), len(instruments.expiries) * span_count),
        )
        to_variances = self.to_options @ option_jacobian
        if not len(self._to_pairs):
            return to_variances
        blocks = [sparse.csr_array(np.repeat(row, span_count)[None]) for row in self._to_pairs]
        return sparse.csr_array(sparse.block_diag([to_variances, *blocks]))

    def adjoint(self, values_bar: Array) -> Array:
        """Turns derivatives [target] by the values into those [rate, span] by the variances."""
        instruments = self._instruments
        vols_bar, correlations_bar = values_bar[: len(instruments.quotes)], values_bar[len(instruments.quotes) :]
        options_bar: Array = np.asarray(instruments.holdings.T @ (vols_bar * self._vols_per_price))
        first_options = np.searchsorted(instruments.row_of, np.arange(len(instruments.expiries)))
        rates_bar = np.add.reduceat(options_bar[:, None] * self.options.variances, first_options)
        pairs_bar = (correlations_bar[:, None] * self._to_pairs).reshape(-1, 1) * np.ones(rates_bar.shape[1])
        return np.vstack([rates_bar, pairs_bar])


class Targets:
    """What a calibration aims at: the quotes' vols, then the swap correlations. `market` is [target].

    The rates of `variances` are the instruments' own, then for each correlation its two log rates and their sum.
    money_first: the kinds of quote that get a trader's weights.
    vol_types: for each type of vol, the numbers of its quotes that have any weight.
    """

    def __init__(
        self,
        quotes: Sequence[Quote],
        correlations: Sequence[SwapCorrelation],
        today: InitialState,
        approximation: str,
        money_first: Collection[Kind] = (),
    ) -> None:
        self.instruments = Instruments(quotes, today, approximation)
        self.correlations = correlations
        self.approximation = approximation
        self.market = np.array([*(quote.vol for quote in quotes), *(target.value for target in correlations)])
        given = np.array([*(quote.weight for quote in quotes), *(target.weight for target in correlations)])
        self.weights = Weights(given, quotes, money_first, self.instruments.formulas)
        numbers: dict[tuple[str, float], list[int]] = {}
        for k, quote in enumerate(quotes):
            if quote.weight:
                numbers.setdefault((quote.vol_type, quote.shift), []).append(k)
        self.vol_types: list[Indices] = [np.array(group) for group in numbers.values()]

        pairs = correlated_swaps(correlations, today.index)
        for k, pair in enumerate(pairs):
            today.check_curve_time(max(swap.legs.fixed.ends[-1] for swap in pair), ("market", "swap_correlations", k))
        self._pairs = SwapBatch([swap for pair in pairs for swap in pair]) if pairs else None
        self._skew_shares: sparse.csr_array | None = None
        self._resolve()

    def with_dynamics(self, today: InitialState) -> Self:
        """The same targets on the same curves, under other dynamics."""
        return self._of(self.instruments.with_dynamics(today))

    def moved(self, today: InitialState, vols: Array) -> Self:
        """The same targets in a moved market, where the quotes are `vols` [quote]."""
        moved = self._of(self.instruments.moved(today, vols))
        moved.market = np.append(vols, self.market[len(vols) :])
        moved.weights = self.weights.moved(moved.instruments.formulas)
        return moved

    def averaged_as_in(self, model: Model) -> Self:
        """The same targets, whose search formula averages stochastic volatility's skews as pricing does in `model`."""
        other = copy(self)
        other._skew_shares = skew_shares_in(model, self.instruments)
        other.formula = search_formula(self.instruments, other._skew_shares)
        return other

    def _of(self, instruments: Instruments) -> Self:
        other = copy(self)
        other.instruments = instruments
        if instruments.weights is not self.instruments.weights:
            other._resolve()
        return other

    def _resolve(self) -> None:
        today = self.instruments.today
        weights = self.instruments.weights
        if self._pairs is not None:
            pairs = rate_weights(self._pairs.rates(today, self.approximation), today)
            with_sums = sparse.kron(sparse.eye_array(len(self.correlations)), np.array([[1.0, 0], [0, 1], [1, 1]]))
            elasticities = sparse.csr_array(sparse.vstack([weights.elasticities, with_sums @ pairs.elasticities]))
            elasticities.eliminate_zeros()
            durations = np.vstack([weights.durations, np.repeat(pairs.durations[::2], 3, axis=0)])
            weights = RateWeights(elasticities, durations)
        self.formula = search_formula(self.instruments, self._skew_shares)
        self._rate_weights = weights
        self.variances = Variances(weights, self.formula.spans)

    def values(self, variances: Array) -> Array:
        """The targets [target] by the search's formula, given the variances [rate, span]."""
        option_values = self.formula.values(self.instruments, variances[: len(self.instruments.expiries)])
        return self._joined(self.instruments.prices(option_values), variances)

    def slopes(self, variances: Array) -> TargetSlopes:
        """The targets by the search's formula, with their derivatives."""
        options = self.formula.slopes(self.instruments, variances[: len(self.instruments.expiries)])
        return TargetSlopes(self.instruments, options, self.pair_variances(variances))

    def formula_values(self, model: Model, directions: Array) -> Array:
        """The targets [target] as pricing's own formulas give them, in a model with those directions."""
        instruments = self.instruments
        variances = self.variances.values((model.interval_vols() / model.scales).ravel(), directions)
        # A table of root mean squares is not exact within a period, and a smile's search formula is a rough one.
        is_table_exact = model.integrated_variance is None and isinstance(self.formula, TotalVarianceFormula)
        if is_table_exact and self.approximation != "bgm":
            return self.values(variances)
        values = instruments.prices(instruments.option_values(model))
        for k, quote in enumerate(watched(instruments.quotes if self.approximation == "bgm" else (), 16)):
            if isinstance(quote.underlying, QuotedSwap):
                option = instruments.holdings.indices[instruments.holdings.indptr[k]]
                swap = grid_swap(instruments.today, quote.underlying.legs, quote.underlying.expiry)
                values[k] = swaption_value(
                    model, swap, instruments.strikes[option], int(instruments.sides[option]), "bgm"
                )[0]
        return self._joined(values, variances)

    def _joined(self, prices: Array, variances: Array) -> Array:
        """The vols of the quotes at those prices, then the correlations."""
        return np.append(self.instruments.formulas.implied_vols(prices), self.correlation_values(variances))

    def correlation_values(self, variances: Array) -> Array:
        """The swap correlations [correlation], given the variances [rate, span]."""
        return _correlations(self.pair_variances(variances))

    def pair_variances(self, variances: Array) -> Array:
        """The variances [3, correlation] of each correlation's first rate, its second and their sum, with any jumps."""
        rows = slice(len(self.instruments.expiries), None)
        totals = variances[rows].sum(axis=1)
        if self.correlations:
            totals = totals + jump_variances(self.instruments.today, self._rate_weights, rows)
        return totals.reshape(-1, 3).T


def _correlations(pair_variances: Array) -> Array:
    first, second, both = pair_variances
    return np.asarray((both - first - second) / (2 * np.sqrt(first * second)))
