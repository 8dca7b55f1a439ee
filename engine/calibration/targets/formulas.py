"""The option values that steer a search: quick to work out from the rates' variances, and with derivatives."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from typing_extensions import override

from engine.arrays import Array, Indices
from engine.calibration.quotes.instruments import Instruments
from engine.calibration.targets.jump_formula import JumpOptions, JumpSlopes
from engine.formulas.averaging import skew_shares
from engine.formulas.black import bachelier, vega_density
from engine.formulas.local_vol import LocalRates, LocalValues, rough_time_values
from engine.formulas.options import option_values
from engine.formulas.riccati import VarianceSpans
from engine.formulas.stochastic_vol import FourierValues, fourier_values
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.model.surface import spline_coefficients

_STEP = 1e-4
_TINY = 1e-300
_RATES_A_BLOCK = 32
_LEAST_SHARE_OF_A_WING = 0.005  # of its market value
_LEAST_VOL = 1e-4
_SPAN_GROWTH = 1.7  # the least ratio of one span's end to the end before
_AFFORDABLE_CELLS = 10_000  # options times stretches: with a quarter of these, each stretch has two parts
_MOST_PARTS = 6
_SHORTEST_SPAN = 0.02  # years


class OptionSlopes(NamedTuple):
    """Undiscounted option values [option], with their derivatives."""

    values: Array
    variances: Array  # [option, span], by the variances of its own rate
    fourier: FourierValues | None = None  # under stochastic volatility, by the skew and the variance's terms too
    surface: Array | None = None  # under local volatility, [option, slice, knot], by its rate's mean surface
    jumps: JumpSlopes | None = None  # under jumps


def span_ends(expiries: Array) -> Array:
    """The expiries that end the spans of time: the last, and going back, each that is well before the next."""
    ends = [expiries.max()]
    for expiry in np.unique(expiries)[::-1].tolist():
        if _SHORTEST_SPAN <= expiry <= ends[-1] / _SPAN_GROWTH:
            ends.append(expiry)
    return np.array(ends[::-1])


class TotalVarianceFormula:
    """The formula where only a rate's total variance matters, so that all time is one span."""

    def __init__(self, instruments: Instruments) -> None:
        self.spans: Indices = np.zeros(len(instruments.today.grid.interval_periods), np.intp)

    def values(self, instruments: Instruments, variances: Array) -> Array:
        """Undiscounted values [option], given the variances [rate, span]."""
        options = instruments.row_of, instruments.strikes, instruments.sides
        return option_values(instruments.today, instruments.underlyings, variances[:, 0], *options)

    def slopes(self, instruments: Instruments, variances: Array) -> OptionSlopes:
        """The options' undiscounted values, with their derivatives."""
        underlyings, rows = instruments.underlyings, instruments.row_of
        totals = np.maximum(variances[rows, 0], _TINY)
        if instruments.today.diffusion is DiffusionKind.LOCAL:
            up, down = (self.values(instruments, variances * (1 + step)) for step in (_STEP, -_STEP))
            slopes = (up - down) / (2 * _STEP * totals)
        else:
            shifted_strikes = instruments.strikes + underlyings.shifts[rows]
            densities = vega_density(underlyings.shifted_rates[rows], shifted_strikes, totals, is_normal=False)
            slopes = densities / (2 * np.sqrt(totals))
        return OptionSlopes(self.values(instruments, variances), slopes[:, None])


class JumpFormula(TotalVarianceFormula):
    """Pricing's own formula under jumps, in which the loadings too matter only through each rate's total variance."""

    def __init__(self, instruments: Instruments) -> None:
        super().__init__(instruments)
        self.options = JumpOptions(instruments)

    @override
    def values(self, instruments: Instruments, variances: Array) -> Array:
        return self.options.values(instruments, variances[:, 0], by_jumps=False).values

    @override
    def slopes(self, instruments: Instruments, variances: Array) -> OptionSlopes:
        values, by_variances, by_jumps = self.options.values(instruments, variances[:, 0], by_jumps=True)
        return OptionSlopes(values, by_variances[:, None], jumps=by_jumps)


class StochasticFormula:
    """Fourier's formula on a few spans of time, with each rate's skew a fixed linear function of the forwards' skews.

    Pricing's formula takes every interval on its own, and averages the skews with weights that depend on the
    volatilities. The search is repeated with the ratio between the two, and with the `shares` of a first fit.

    A rate cannot pass the point at which its local volatility vanishes, and the vol of a strike near there falls
    steeply to 0. That would give the cost a local minimum on each side. So a wing's value here includes a small share
    of the market's, beside which a far smaller value makes no difference.

    skew_weights: [rate, interval * forward], which give each rate's skew.
    span_weights: [span, interval], which give each span's mean.
    """

    def __init__(self, instruments: Instruments, shares: sparse.csr_array | None = None) -> None:
        today, underlyings = instruments.today, instruments.underlyings
        bounds = today.grid.interval_bounds
        middles = (bounds[:-1] + bounds[1:]) / 2
        # The vol of vol varies between expiries, so each stretch is cut again, as finely as its options can afford.
        ends = span_ends(underlyings.last_fixing)
        parts = int(np.clip(np.sqrt(_AFFORDABLE_CELLS / (len(instruments.row_of) * len(ends))), 1, _MOST_PARTS))
        cuts = np.interp(np.arange(1, parts * len(ends) + 1) / parts, np.arange(len(ends) + 1), np.append(0.0, ends))
        last_intervals = np.unique(today.grid.intervals(cuts))
        self.spans: Indices = np.searchsorted(last_intervals[:-1], np.arange(len(middles)))
        is_in_span = self.spans == np.arange(len(last_intervals))[:, None]
        durations = today.grid.durations(underlyings.first_fixing, underlyings.last_fixing)
        self._lengths = is_in_span @ durations.T
        self.span_weights = is_in_span * durations.max(axis=0)
        self.span_weights /= np.maximum(self.span_weights.sum(axis=1, keepdims=True), _TINY)

        shares = _flat_skew_shares(instruments, durations) if shares is None else shares
        weights = shares.data / today.local_vols[shares.indices % len(today.forwards)]
        self.skew_weights = sparse.csr_array((weights, shares.indices, shares.indptr), shares.shape)

    def values(self, instruments: Instruments, variances: Array) -> Array:
        """Undiscounted values [option], given the variances [rate, span] of log(S + shift)."""
        return self._fourier(instruments, variances, with_slopes=False).values

    def slopes(self, instruments: Instruments, variances: Array) -> OptionSlopes:
        """The options' undiscounted values, with their derivatives."""
        fourier = self._fourier(instruments, variances, with_slopes=True)
        slopes = fourier.variances * np.square(instruments.underlyings.shifted_rates)[instruments.row_of, None]
        return OptionSlopes(fourier.values, slopes, fourier)

    def _fourier(self, instruments: Instruments, variances: Array, with_slopes: bool) -> FourierValues:
        terms = instruments.today.stochastic
        assert terms is not None
        shifted_rates = instruments.underlyings.shifted_rates
        spans = VarianceSpans(
            variances=variances.T * np.square(shifted_rates),
            lengths=self._lengths,
            vols_of_vol=np.broadcast_to((self.span_weights @ terms.vols_of_vol)[:, None], self._lengths.shape),
            mean_reversion=terms.mean_reversion,
        )
        skews = 1 / shifted_rates + self.skew_weights @ (terms.skews.ravel() - 1)
        fourier = fourier_values(spans, skews, instruments.row_of, instruments.moneyness, with_slopes)
        return fourier._replace(values=fourier.values + _least_values(instruments))


def _flat_skew_shares(instruments: Instruments, durations: Array) -> sparse.csr_array:
    """The `skew_shares_in` a model of one factor and one volatility. durations: [rate, interval]."""
    # A skew matters in proportion to the variance that the rate has gathered so far.
    in_time = durations * (np.cumsum(durations, axis=1) - durations / 2)
    in_time /= in_time.sum(axis=1, keepdims=True)
    rates = instruments.underlyings
    in_space = rates.weights() / rates.sizes()[:, None]
    blocks = [slice(first, first + _RATES_A_BLOCK) for first in range(0, len(in_time), _RATES_A_BLOCK)]
    return _by_cell(instruments, ((block, in_time[block].T[..., None] * in_space[block]) for block in blocks))


def skew_shares_in(model: Model, instruments: Instruments) -> sparse.csr_array:
    """The weights [rate, interval * forward] by which pricing averages skew / (L + shift) into each rate's skew."""
    rates = instruments.underlyings
    blocks = instruments.rate_blocks(model)
    return _by_cell(
        instruments,
        ((block, skew_shares(model, rates[block]) * model.local_vols[rates.forwards[block]]) for block in blocks),
    )


def _by_cell(instruments: Instruments, blocks: Iterable[tuple[slice, Array]]) -> sparse.csr_array:
    """The matrix [rate, interval * forward] of the entries [interval, rate, its own forward] of runs of rates."""
    forward_count = len(instruments.today.forwards)
    cell_count = forward_count * len(instruments.today.grid.interval_periods)
    parts = []
    for block, entries in blocks:
        rates, intervals, places = np.nonzero(entries.swapaxes(0, 1))
        cells = intervals * forward_count + instruments.underlyings.forwards[block][rates, places]
        starts = np.searchsorted(rates, np.arange(entries.shape[1] + 1))
        parts.append(
            sparse.csr_array((entries[intervals, rates, places], cells, starts), (len(starts) - 1, cell_count))
        )
    return sparse.csr_array(sparse.vstack(parts))


def _least_values(instruments: Instruments) -> Array:
    """A small share of each option's market value [option] in the wings, which falls to nothing at the money."""
    variances = np.square(instruments.normal_vols) * instruments.expiries[instruments.row_of]
    squares = np.square(instruments.moneyness)
    market_values = bachelier(np.zeros_like(variances), instruments.moneyness, variances, instruments.sides)
    return np.asarray(_LEAST_SHARE_OF_A_WING * market_values * squares / (squares + 4 * variances + _TINY))


class LocalVolFormula:
    """Dupire's forward equation, with each rate on its forwards' mean surface. The spans are the surface's slices.

    It is solved on a coarser grid than pricing's. The search is repeated with the ratio between the two.
    """

    def __init__(self, instruments: Instruments) -> None:
        today, underlyings = instruments.today, instruments.underlyings
        assert today.surface is not None
        self.spans: Indices = today.surface.slices
        self._weights = underlyings.weight_matrix(len(today.forwards))
        self._sizes = underlyings.sizes()

    def values(self, instruments: Instruments, variances: Array) -> Array:
        """Undiscounted values [option], given the variances [rate, span] at a local volatility of 1."""
        return self._solve(instruments, self._rates(instruments, variances), with_slopes=False).values

    def slopes(self, instruments: Instruments, variances: Array) -> OptionSlopes:
        """The options' undiscounted values, with their derivatives."""
        rates = self._rates(instruments, variances)
        values, slopes = self._solve(instruments, rates, with_slopes=True)
        # Scaling a slice's surface is the same as scaling its variance by the square.
        per_log_variance = (slopes * rates.coefficients[instruments.row_of]).sum(axis=2) / 2
        to_knots = slopes[..., 1:-1].copy()
        to_knots[..., [0, -1]] += slopes[..., [0, -1]]  # the spline counts its end values twice
        return OptionSlopes(
            values, per_log_variance / np.maximum(variances[instruments.row_of], _TINY), surface=to_knots
        )

    def _rates(self, instruments: Instruments, variances: Array) -> LocalRates:
        today = instruments.today
        assert today.surface is not None
        tables = spline_coefficients(today.surface.tables[: variances.shape[1]])
        return LocalRates(
            coefficients=np.stack([self._weights @ table for table in tables], axis=1),
            offsets=self._weights @ (today.forwards - today.surface.centres),
            variances=variances / np.square(self._sizes)[:, None],
        )

    def _solve(self, instruments: Instruments, rates: LocalRates, with_slopes: bool) -> LocalValues:
        surface, rows = instruments.today.surface, instruments.row_of
        assert surface is not None
        sizes = self._sizes[rows]
        lowest_vols = np.minimum.reduceat(instruments.normal_vols, np.searchsorted(rows, np.arange(len(self._sizes))))
        deviations = np.maximum(lowest_vols, _LEAST_VOL) * np.sqrt(instruments.expiries)
        moneyness = instruments.moneyness / sizes
        values, slopes = rough_time_values(surface, rates, rows, moneyness, deviations, with_slopes)
        return LocalValues(sizes * values, sizes[:, None, None] * slopes)


SearchFormula = TotalVarianceFormula | StochasticFormula | LocalVolFormula


def search_formula(instruments: Instruments, shares: sparse.csr_array | None = None) -> SearchFormula:
    """The formula that suits the instruments' dynamics. shares: any `skew_shares_in` an earlier fit."""
    if instruments.today.stochastic is not None:
        return StochasticFormula(instruments, shares)
    if instruments.today.jumps is not None:
        return JumpFormula(instruments)
    return TotalVarianceFormula(instruments) if instruments.today.surface is None else LocalVolFormula(instruments)
