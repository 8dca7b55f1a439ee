"""What a model says of each quote and swap correlation, as a function of its rates' variances."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.calibration.quotes.instruments import Instruments
from engine.calibration.quotes.variances import RateWeights, Variances, rate_weights
from engine.calibration.targets.formulas import OptionSlopes, search_formula
from engine.formulas.swaptions import swaption_value
from engine.formulas.underlyings import grid_swap
from engine.market.index import RateIndex
from engine.market.quotes import Quote, QuotedSwap, quoted_swap
from engine.model.dynamics import DiffusionKind, InitialState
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


class TargetSlopes(NamedTuple):
    """The targets' values [target], with their derivatives."""

    values: Array
    to_variances: sparse.csr_array  # [target, rate * span]
    to_options: sparse.csr_array  # [quote, option], by the options' values
    options: OptionSlopes


class Targets:
    """What a calibration aims at: the quotes' vols, then the swap correlations. `market` and `weights` are [target].

    The rates of `variances` are the instruments' own, then for each correlation its two log rates and their sum.
    """

    def __init__(
        self, quotes: Sequence[Quote], correlations: Sequence[SwapCorrelation], today: InitialState, approximation: str
    ) -> None:
        self.instruments = Instruments(quotes, today, approximation)
        self.correlations = correlations
        self.approximation = approximation
        self.market = np.array([*(quote.vol for quote in quotes), *(target.value for target in correlations)])
        self.weights = np.array([*(quote.weight for quote in quotes), *(target.weight for target in correlations)])

        self._pairs = []
        for k, pair in enumerate(correlated_swaps(correlations, today.index)):
            today.check_curve_time(max(swap.legs.fixed.ends[-1] for swap in pair), ("market", "swap_correlations", k))
            self._pairs.append([grid_swap(today, swap.legs, swap.expiry) for swap in pair])
        self._resolve()

    def with_dynamics(self, today: InitialState) -> Self:
        """The same targets on the same curves, under other dynamics."""
        moved = copy(self)
        moved.instruments = self.instruments.with_dynamics(today)
        if moved.instruments.rows is not self.instruments.rows:
            moved._resolve()
        return moved

    def _resolve(self) -> None:
        today = self.instruments.today
        rows = list(self.instruments.rows)
        for pair in self._pairs:
            [one], [other] = (rate_weights(swap.rate(today, self.approximation), today) for swap in pair)
            forwards = np.append(one.forwards, other.forwards)
            rows += [one, other, RateWeights(forwards, np.append(one.elasticities, other.elasticities), one.durations)]
        self.formula = search_formula(self.instruments)
        self.variances = Variances(len(today.forwards), rows, self.formula.spans)

    def values(self, variances: Array) -> Array:
        """The targets [target] by the search's formula, given the variances [rate, span]."""
        option_values = self.formula.values(self.instruments, variances[: len(self.instruments.rows)])
        return np.append(self.instruments.implied_vols(option_values), self._correlations(variances))

    def slopes(self, variances: Array) -> TargetSlopes:
        """The same values, with their derivatives."""
        instruments = self.instruments
        rate_count = len(instruments.rows)
        span_count = variances.shape[1]
        options = self.formula.slopes(instruments, variances[:rate_count])
        vols = instruments.implied_vols(options.values)
        to_options = instruments.vol_jacobian(vols)
        columns = instruments.row_of[:, None] * span_count + np.arange(span_count)
        option_jacobian = sparse.csr_array(
            (options.variances.ravel(), columns.ravel(), span_count * np.arange(len(columns) + 1)),
            shape=(len(columns), rate_count * span_count),
        )
        to_variances = to_options @ option_jacobian

        correlations = self._correlations(variances)
        if len(correlations):
            first, second, _ = self._pair_variances(variances)
            half = 1 / (2 * np.sqrt(first * second))
            rows = np.column_stack([-half - correlations / (2 * first), -half - correlations / (2 * second), half])
            blocks = [sparse.csr_array(np.repeat(row, span_count)[None]) for row in rows]
            to_variances = sparse.csr_array(sparse.block_diag([to_variances, *blocks]))
        return TargetSlopes(np.append(vols, correlations), to_variances, to_options, options)

    def formula_values(self, model: Model, directions: Array) -> Array:
        """The targets [target] as pricing's own formulas give them, in a model with those directions."""
        instruments = self.instruments
        variances = self.variances.values((model.interval_vols() / model.scales).ravel(), directions)
        # A table of root mean squares is not exact within a period, and a few spans are not exact in their timing.
        is_table_exact = model.integrated_variance is None and model.diffusion is not DiffusionKind.STOCHASTIC
        if is_table_exact and self.approximation != "bgm":
            return self.values(variances)
        values = instruments.prices(instruments.option_values(model))
        for k, quote in enumerate(watched(instruments.quotes if self.approximation == "bgm" else (), 16)):
            if isinstance(quote.underlying, QuotedSwap):
                option = instruments.holdings.indices[instruments.holdings.indptr[k]]
                swap = instruments.swaps[quote.underlying]
                values[k] = swaption_value(
                    model, swap, instruments.strikes[option], int(instruments.sides[option]), "bgm"
                )[0]
        return np.append(instruments.formulas.implied_vols(values), self._correlations(variances))

    def _pair_variances(self, variances: Array) -> Array:
        """The variances [3, correlation] of each correlation's first rate, its second, and their sum."""
        return variances[len(self.instruments.rows) :].sum(axis=1).reshape(-1, 3).T

    def _correlations(self, variances: Array) -> Array:
        first, second, both = self._pair_variances(variances)
        return np.asarray((both - first - second) / (2 * np.sqrt(first * second)))
