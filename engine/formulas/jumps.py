"""Options under jumps, by Lewis's Fourier integral (2001) with Black's formula as its control.

In the measure of its annuity, Y = log(S + shift) less today's is a normal plus independent compound Poisson sums, one
for each span of time, and exp(Y) has the mean 1. With w = 1/2 + i u, the variance v, and each span's mean count c of
jumps that are normal with the mean m and the deviation s,

    log E exp(w Y) = -(u^2 + 1/4) v / 2 + the sum of c (exp(w m + w^2 s^2 / 2) - 1 - w (exp(m + s^2 / 2) - 1))

That is exact for one of the model's forwards. Any other rate takes its forwards' jumps with today's weights, as it does
their loadings, and its annuity jumps as a zero bond of the same durations would.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from engine.arrays import Array, Indices, totals
from engine.formulas.black import black
from engine.formulas.underlyings import Underlyings
from engine.model.dynamics import InitialState
from engine.model.grid import Grid
from engine.model.jumps import running_sums
from engine.tracing import VJP, derived, is_traced, value_of
from engine.watch import checkpoint

_FADING_NODES, _FADING_WEIGHTS = np.polynomial.legendre.leggauss(12)
_NORMAL_REACH = 7.0  # standard deviations, of the normal part and of its transform
_FEWEST_NODES = 8
_MOST_NODES = 8192  # too few only where the normal part is under a thousandth of the jumps
_BLOCK_CELLS = 1 << 16


class RateJumps(NamedTuple):
    """The jumps of log(S + shift) in the measure of each rate's annuity. Each is [span, rate], and may be traced."""

    counts: Array
    means: Array
    deviations: Array

    @property
    def variances(self) -> Array:
        """The variance [rate] that they add."""
        return (self.counts * (np.square(self.means) + np.square(self.deviations))).sum(axis=0)


class Spans(NamedTuple):
    """The spans of time in which some rates jump, each [span, rate].

    intervals: the volatility's, in which each lies. shares: of its forwards' jumps, that the rate then takes.
    """

    intervals: Indices
    lengths: Array
    shares: Array

    def of(self, table: Array) -> Array:
        """Each span's entry of a table [interval, rate]."""
        return table[self.intervals, np.arange(self.intervals.shape[1])]


class JumpWeights(NamedTuple):
    """How some rates follow the jumps of each of the model's forwards. Each is [forward, rate].

    elasticities: those of S + shift. annuity_shares: the share of the annuity that the forward discounts.
    """

    elasticities: Array
    annuity_shares: Array


def jump_spans(grid: Grid, underlyings: Underlyings, since: float = 0.0) -> Spans:
    """The intervals from `since` to each rate's first fixing, and then Gauss-Legendre nodes over which it fades."""
    first, last = underlyings.first_fixing, underlyings.last_fixing
    bounds = np.maximum(grid.interval_bounds, since)
    count = grid.interval(float(first.max())) + 1
    lengths = np.diff(np.minimum(bounds[: count + 1, None], first), axis=0)
    whole = Spans(np.broadcast_to(np.arange(count)[:, None], lengths.shape), lengths, np.ones(lengths.shape))
    if not (last > first).any():
        return whole
    opening = np.clip(grid.interval_bounds.searchsorted(first, "right") - 1, 0, len(bounds) - 2)
    pieces = opening + np.arange(max((grid.intervals(last) - opening).max(), 0) + 1)[:, None, None]
    starts, ends = (np.clip(bounds[np.minimum(pieces + k, len(bounds) - 1)], first, last) for k in (0, 1))
    times = starts + (ends - starts) * (1 + _FADING_NODES[:, None]) / 2
    fading = (
        np.broadcast_to(np.minimum(pieces, len(bounds) - 2), times.shape),
        (ends - starts) * _FADING_WEIGHTS[:, None] / 2,
        (last - times) / np.maximum(last - first, 1e-300),
    )
    return Spans(*(np.vstack([a, b.reshape(-1, len(first))]) for a, b in zip(whole, fading, strict=True)))


def jump_weights(today: InitialState, underlyings: Underlyings) -> JumpWeights:
    """The rates' weights. A forward's share of a rate's move is taken as that of its period in the annuity."""
    rates, count = len(underlyings.rates), len(today.forwards)
    cells = (np.arange(rates)[:, None] * count + underlyings.forwards).ravel()
    elasticities, weights = (
        totals(cells, table.reshape(-1), rates * count).reshape(rates, count)
        for table in (underlyings.elasticities(today), underlyings.weights())
    )
    return JumpWeights(elasticities.swapaxes(0, 1), (1 - running_sums(weights) + weights).swapaxes(0, 1))


class TakenJumps(NamedTuple):
    """The jumps of log(S + shift), and of minus the log of its annuity, in the spot measure. Each is [span, rate]."""

    counts: Array
    means: Array
    deviations: Array
    annuity_means: Array
    annuity_deviations: Array

    def in_annuity_measures(self) -> RateJumps:
        """The rates' jumps as the measure of each one's annuity sees them."""
        tilts = self.annuity_deviations
        counts = self.counts * np.exp(np.square(tilts) / 2 - self.annuity_means)
        return RateJumps(counts, self.means - self.deviations * tilts, self.deviations)


def follow_jumps(today: InitialState, spans: Spans, weights: JumpWeights) -> TakenJumps:
    """The jumps that rates with those weights take over those spans."""
    jumps = today.jumps
    assert jumps is not None
    used = slice(int(spans.intervals.max()) + 1)
    tables = jumps.jump_means[used], jumps.jump_deviations[used]
    return TakenJumps(
        jumps.intensities[spans.intervals] * spans.lengths,
        *(spans.of(table @ weights.elasticities) * spans.shares for table in tables),
        *(spans.of((table * today.grid.is_before_reset[used]) @ weights.annuity_shares) for table in tables),
    )


def rate_jumps(today: InitialState, underlyings: Underlyings, since: float = 0.0) -> RateJumps:
    """The jumps that the rates take from `since` on."""
    spans = jump_spans(today.grid, underlyings, since)
    return follow_jumps(today, spans, jump_weights(today, underlyings)).in_annuity_measures()


class Corrections(NamedTuple):
    """What jumps add to Black's value of options on exp(Y), at the same total variance, and its derivatives.

    The derivatives by the variance and the jumps are those of the whole value, with Black's held.
    """

    values: Array  # [option]
    by_log_strikes: Array  # [option]
    by_variances: Array  # [option]
    by_jumps: Array  # [3, span, option], in the order of `RateJumps`; with no spans unless they are asked for


def jump_values(
    underlyings: Underlyings, variances: Array, jumps: RateJumps, rows: Indices, strikes: Array, signs: Array
) -> Array:
    """Undiscounted values [option]. variances: [rate], of the normal part. rows: [option], its rate."""
    shifted_rates = underlyings.shifted_rates[rows]
    shifted_strikes = strikes + underlyings.shifts[rows]
    log_strikes = np.log(np.maximum(shifted_strikes / shifted_rates, 1e-300))
    plain_jumps = RateJumps(*map(value_of, jumps))
    found = corrections(value_of(variances), plain_jumps, rows, value_of(log_strikes), any(map(is_traced, jumps)))

    def by_rates(slopes: Array) -> VJP:
        def vjp(adjoint: Array) -> Array:
            owners = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(variances), len(rows)))
            terms = (adjoint[:, None] * slopes.reshape(-1, len(rows))).reshape(-1, len(rows))
            by_owner: Array = np.asarray(owners @ terms.T)
            return by_owner.T.reshape(len(adjoint), *slopes.shape[:-1], -1)

        return vjp

    added = derived(
        found.values,
        (log_strikes, lambda adjoint: adjoint * found.by_log_strikes),
        (variances, by_rates(found.by_variances)),
        *zip(jumps, map(by_rates, found.by_jumps), strict=True),
    )
    control = black(shifted_rates, shifted_strikes, (value_of(variances) + plain_jumps.variances)[rows], signs)
    return np.maximum(control + shifted_rates * added, np.maximum(signs * (shifted_rates - shifted_strikes), 0.0))


def corrections(variances: Array, jumps: RateJumps, rows: Indices, log_strikes: Array, by_jumps: bool) -> Corrections:
    """Integrates by the midpoint rule, whose only error is to repeat the correction at a distance of 2 pi / spacing.

    The correction is nil beyond a reach from the money, so the spacing keeps every strike that far from the repeats.
    """
    total_variances = variances + jumps.variances
    largest_jumps = ((5 * np.abs(jumps.means) + 9 * np.abs(jumps.deviations)) * (jumps.counts > 0)).max(axis=0)
    reaches = _NORMAL_REACH * np.sqrt(total_variances) + total_variances / 2 + largest_jumps
    [options] = np.nonzero((np.abs(log_strikes) < reaches[rows]) & (total_variances[rows] > 1e-30))
    farthest = np.zeros(len(variances))
    np.maximum.at(farthest, rows[options], np.abs(log_strikes[options]))
    spacings = 2 * np.pi / np.maximum(reaches + farthest, 1e-30)
    needed = _NORMAL_REACH / np.sqrt(np.maximum(variances, 1e-100)) / spacings

    slopes = np.zeros((3, len(jumps.counts) * by_jumps, len(rows)))
    found = Corrections(np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows)), slopes)
    for block in _blocks(options, rows, needed, len(jumps.counts)):
        checkpoint()
        rates = block.rates
        [spans] = np.nonzero((jumps.counts[:, rates] > 0).any(axis=1))
        counts, means, deviations = (table[spans][:, rates].T[..., None] for table in jumps)  # [rate, span, 1]
        places = np.arange(block.nodes) + 0.5
        u = spacings[rates, None, None] * places  # [rate, 1, node]
        w, squares = 0.5 + 1j * u, u * u + 0.25
        moments = np.exp(w * means + w * w * (deviations * deviations / 2))
        growths = np.expm1(means + deviations * deviations / 2)
        excesses = moments - 1 - w * growths
        transforms = np.exp(counts.swapaxes(1, 2) @ excesses - squares * variances[rates, None, None] / 2)
        gaps = np.exp(-squares * total_variances[rates, None, None] / 2) - transforms

        # An integral that is cut short would ring, so it is faded out.
        fading = np.exp(-30 * (places / block.nodes) ** 8 * (needed[rates, None, None] > block.nodes))
        strikes = np.zeros((len(rates), block.slots.max() + 1, 1))
        strikes[block.places, block.slots, 0] = log_strikes[block.options]
        waves = np.exp(strikes * (1 - w)) * (fading * spacings[rates, None, None] / np.pi / squares)

        integrands = [gaps, gaps * (1 - w), transforms * squares / 2]
        if by_jumps:
            scaled = -transforms * w * counts
            by_deviations = scaled * deviations * (w * moments - 1 - growths)
            integrands += [-transforms * excesses, scaled * (moments - 1 - growths), by_deviations]
        integrals = (waves @ np.concatenate(integrands, axis=1).swapaxes(1, 2)).real[block.places, block.slots].T
        for table, integral in zip(found[:3], integrals, strict=False):
            table[block.options] = integral
        if by_jumps:
            slopes[:, spans[:, None], block.options] = integrals[3:].reshape(3, len(spans), len(block.options))
    return found


class _Block(NamedTuple):
    """Rates that take equally many nodes, and their options, each with its rate's place and its own among those."""

    nodes: int
    rates: Indices
    options: Indices
    places: Indices
    slots: Indices


def _blocks(options: Indices, rows: Indices, needed: Array, span_count: int) -> Iterator[_Block]:
    """Groups the options by their rates' `needed` nodes [rate], rounded up to a power of the root of 2."""
    nodes = np.ceil(2 ** (np.ceil(2 * np.log2(np.clip(needed, _FEWEST_NODES, _MOST_NODES))) / 2)).astype(np.intp)
    options = options[np.argsort(rows[options], kind="stable")]
    for count in np.unique(nodes[rows[options]]).tolist():
        alike = options[nodes[rows[options]] == count]
        rates, firsts, places, sizes = np.unique(rows[alike], True, True, True)
        slots = np.arange(len(alike)) - firsts[places]
        size = max(_BLOCK_CELLS // (count * (span_count + int(sizes.max()))), 1)
        for first in range(0, len(rates), size):
            run = slice(*places.searchsorted([first, first + size]))
            yield _Block(count, rates[first : first + size], alike[run], places[run] - first, slots[run])
