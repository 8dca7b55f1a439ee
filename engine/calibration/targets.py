"""What the model says of each quote and swap correlation, as a function of its volatilities and directions."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.calibration.instruments import Instruments
from engine.calibration.variances import Variances
from engine.formulas.swap_rate import SwapRate, swap_rate
from engine.formulas.swaptions import swaption_value
from engine.market.quotes import Quote
from engine.market.times import years
from engine.model.dynamics import ShiftedForwards
from engine.model.grid import Grid
from engine.model.model import Model
from engine.model.schedule import swap_nodes
from schemas.base import InputError
from schemas.market import SwapCorrelation


class Targets:
    """The quotes, then the swap correlations. market, weights: [target].

    The variances' rows are the instruments' swaps, then for each correlation its two log rates and their sum.
    """

    def __init__(
        self,
        quotes: Sequence[Quote],
        correlations: Sequence[SwapCorrelation],
        grid: Grid,
        today: ShiftedForwards,
        approximation: str,
    ) -> None:
        self.instruments = Instruments(quotes, grid, today)
        self.correlations = correlations
        self.approximation = approximation
        self.market = np.array([*self.instruments.market_vols, *(target.value for target in correlations)])
        self.weights = np.array([*(quote.weight for quote in quotes), *(target.weight for target in correlations)])

        def row(swap: SwapRate) -> tuple[int, Array]:
            return swap.first, swap.elasticities(today, approximation) * today.scales[swap.first : swap.last]

        rows = [row(swap) for swap in self.instruments.swaps]
        for k, target in enumerate(correlations):
            loc, start = ("market", "swap_correlations", k), years(target.expiry)
            schedules = [swap_nodes(grid, start, start + years(t), target.fixed_frequency, loc) for t in target.tenors]
            if schedules[0][0] == 0:
                raise InputError((*loc, "expiry"), "Rates fixed today have no correlation. Use a date after today.")
            short, long = (row(swap_rate(grid, today, nodes)) for nodes in sorted(schedules, key=len))
            rows += [short, long, (short[0], long[1] + np.pad(short[1], (0, len(long[1]) - len(short[1]))))]
        self.variances = Variances(grid, rows)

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
        variances = self.variances.values(vols, directions)
        found = self.values(variances)
        if self.approximation == "bgm":
            instruments = self.instruments
            values = instruments.model_values(self._split(variances)[0])
            for k, quote in enumerate(reversed(instruments.quotes), 1):  # swaptions come last, and have one option each
                if quote.kind == "swaptions":
                    swap, strike = instruments.swaps[instruments.swap_of[-k]], instruments.strikes[-k]
                    values[-k] = swaption_value(model, swap, strike, 1 if strike >= swap.rate else -1, "bgm")
            found[: len(values)] = instruments.implied_vols(values)
        return found

    def _split(self, variances: Array) -> tuple[Array, Array, Array, Array]:
        own, rest = np.split(variances, [len(self.instruments.swaps)])
        return own, rest[0::3], rest[1::3], rest[2::3]
