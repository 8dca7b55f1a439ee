"""The option values that steer a search under jumps. They are pricing's own, with their derivatives by the jumps."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from engine.arrays import Array, Indices, totals
from engine.calibration.quotes.instruments import Instruments
from engine.calibration.quotes.variances import RateWeights
from engine.formulas.black import black
from engine.formulas.jumps import corrections, follow_jumps, jump_spans, jump_weights
from engine.model.dynamics import InitialState


class JumpSlopes(NamedTuple):
    """Options' derivatives [span, option] by the jumps of their rates and annuities, in the spot measure."""

    log_intensities: Array
    means: Array
    deviations: Array
    annuity_means: Array
    annuity_deviations: Array


class JumpValues(NamedTuple):
    """Undiscounted values [option], and their derivatives by their rates' variances and, if asked for, by the jumps."""

    values: Array
    by_variances: Array
    by_jumps: JumpSlopes | None


class JumpOptions:
    """The instruments' options under any jumps. It keeps what depends only on the curves."""

    def __init__(self, instruments: Instruments) -> None:
        today, underlyings = instruments.today, instruments.underlyings
        self._rows = instruments.row_of
        self._spans = jump_spans(today.grid, underlyings)
        self._weights = jump_weights(today, underlyings)
        self._is_before_reset = today.grid.is_before_reset

    def values(self, instruments: Instruments, variances: Array, by_jumps: bool) -> JumpValues:
        """Their values, given the variances [rate] that the loadings make."""
        rows, underlyings = self._rows, instruments.underlyings
        taken = follow_jumps(instruments.today, self._spans, self._weights)
        jumps = taken.in_annuity_measures()
        rates, strikes = underlyings.shifted_rates[rows], instruments.strikes + underlyings.shifts[rows]
        found = corrections(variances, jumps, rows, np.log(np.maximum(strikes / rates, 1e-300)), by_jumps)
        values = black(rates, strikes, (variances + jumps.variances)[rows], instruments.sides) + rates * found.values
        slopes = None
        if by_jumps:
            by_counts, by_means, by_deviations = rates * found.by_jumps
            by_logs = by_counts * jumps.counts[:, rows]
            tilts = taken.annuity_deviations[:, rows]
            by_tilts = by_logs * tilts - by_means * jumps.deviations[:, rows]
            slopes = JumpSlopes(by_logs, by_means, by_deviations - by_means * tilts, -by_logs, by_tilts)
        return JumpValues(np.maximum(values, 0.0), rates * found.by_variances, slopes)

    def by_log_intensities(self, slopes: JumpSlopes) -> Array:
        """The derivatives [option, interval] by the logarithm of each interval's intensity."""
        return self._by_intervals(slopes.log_intensities)

    def along_means(self, slopes: JumpSlopes, move: Array) -> Array:
        """The derivatives [option, interval] along each row of a move [interval, forward] of `jump_means`."""
        return self._along(move, slopes.means, slopes.annuity_means)

    def along_deviations(self, slopes: JumpSlopes, move: Array) -> Array:
        """The same for a move of `jump_deviations`."""
        return self._along(move, slopes.deviations, slopes.annuity_deviations)

    def _along(self, move: Array, by_rates: Array, by_annuities: Array) -> Array:
        spans, weights = self._spans, self._weights
        rates = spans.of(move @ weights.elasticities) * spans.shares
        annuities = spans.of((move * self._is_before_reset) @ weights.annuity_shares)
        return self._by_intervals(by_rates * rates[:, self._rows] + by_annuities * annuities[:, self._rows])

    def _by_intervals(self, slopes: Array) -> Array:
        count, options = len(self._is_before_reset), len(self._rows)
        cells: Indices = self._spans.intervals[:, self._rows] + count * np.arange(options)
        sums: Array = totals(cells.ravel(), slopes.ravel(), options * count)
        return sums.reshape(options, count)


def jump_variances(today: InitialState, weights: RateWeights, rows: slice) -> Array:
    """What any jumps add to the variances [rate] of some of those rates, in the spot measure."""
    elasticities = sparse.csr_array(weights.elasticities[rows].multiply(1 / today.scales))  # by log(1 + d L)
    if today.jumps is None:
        return np.zeros(elasticities.shape[0])
    squares = sum(np.square(elasticities @ table.T) for table in (today.jumps.jump_means, today.jumps.jump_deviations))
    return np.asarray((squares * weights.durations[rows]) @ today.jumps.intensities)
