"""What the model says of each quote and swap correlation, as a function of its volatilities and directions."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.calibration.instruments import Instruments
from engine.calibration.variances import Row, Variances, rows_of
from engine.formulas.swaptions import swaption_value
from engine.formulas.underlyings import grid_swap
from engine.market.index import RateIndex
from engine.market.quotes import Quote, QuotedSwap, quoted_swap
from engine.model.dynamics import Today
from engine.model.model import Model
from schemas.market import SwapCorrelation


def correlated_swaps(correlations: Sequence[SwapCorrelation], index: RateIndex) -> list[list[QuotedSwap]]:
    """Each target's two swaps."""
    return [
        [
            quoted_swap(
                index, target.expiry, tenor, target.fixed_frequency, ("market", "swap_correlations", k, "expiry")
            )
            for tenor in target.tenors
        ]
        for k, target in enumerate(correlations)
    ]


class Targets:
    """The quotes, then the swap correlations. market, weights: [target].

    The variances' rows are the instruments' own, then for each correlation its two log rates and their sum.
    """

    def __init__(
        self, quotes: Sequence[Quote], correlations: Sequence[SwapCorrelation], today: Today, approximation: str
    ) -> None:
        self.instruments = Instruments(quotes, today, approximation)
        self.correlations = correlations
        self.approximation = approximation
        self.market = np.array([*self.instruments.market_vols, *(target.value for target in correlations)])
        self.weights = np.array([*(quote.weight for quote in quotes), *(target.weight for target in correlations)])

        rows = list(self.instruments.rows)
        for k, pair in enumerate(correlated_swaps(correlations, today.index)):
            today.check_reach(max(swap.legs.fixed.ends[-1] for swap in pair), ("market", "swap_correlations", k))
            [one], [other] = (
                rows_of(grid_swap(today, swap.legs, swap.expiry).rate(today, approximation), today) for swap in pair
            )
            rows += [
                one,
                other,
                Row(
                    np.append(one.forwards, other.forwards),
                    np.append(one.elasticities, other.elasticities),
                    one.durations,
                ),
            ]
        self.variances = Variances(len(today.forwards), rows)

    def values(self, variances: Array) -> Array:
        """[target], by the frozen-weight formula."""
        own, first, second, both = self._split(variances)
        vols = self.instruments.implied_vols(self.instruments.model_values(own))
        return np.concatenate([vols, (both - first - second) / (2 * np.sqrt(first * second))])

    def slopes(self, variances: Array, values: Array) -> sparse.csr_array:
        """[target, row]: the derivatives of `values` by the variances."""
        own, first, second, _ = self._split(variances)
        vols, correlations = np.split(values, [len(self.instruments.quotes)])
        half = 1 / (2 * np.sqrt(first * second))
        rows = np.column_stack([-half - correlations / (2 * first), -half - correlations / (2 * second), half])
        blocks = [self.instruments.vol_slopes(own, vols), *(sparse.csr_array(row[None]) for row in rows)]
        return sparse.csr_array(sparse.block_diag(blocks))

    def of_model(self, model: Model, vols: Array, directions: Array) -> Array:
        """[target], by the chosen formula, for a model and its own table and directions."""
        instruments, variances = self.instruments, self.variances.values(vols, directions)
        if model.pace is not None:  # the table's root mean squares are not exact within a period
            variances[: len(instruments.rows)] = np.concatenate(
                [rates.variances(model) for rates in instruments.underlyings]
            )
        found = self.values(variances)
        if self.approximation == "bgm":
            values = instruments.model_values(self._split(variances)[0])
            for k, quote in enumerate(reversed(instruments.quotes), 1):  # swaptions come last, and have one option each
                if isinstance(quote.underlying, QuotedSwap):
                    swap, side = instruments.swaps[quote.underlying], int(instruments.sides[-k])
                    values[-k] = swaption_value(model, swap, instruments.strikes[-k], side, "bgm")[0]
            found[: len(values)] = instruments.implied_vols(values)
        return found

    def _split(self, variances: Array) -> tuple[Array, Array, Array, Array]:
        own, rest = np.split(variances, [len(self.instruments.rows)])
        return own, rest[0::3], rest[1::3], rest[2::3]
