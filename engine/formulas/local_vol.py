"""Options under a local volatility s, by Dupire's forward equation dC / dV = s(K)^2 / 2 d2C / dK2.

Within a slice of time s does not change, so the loadings matter only through the variance V that they give it. Each
rate has a grid of strikes of its own, as fine at the money as both its surface and its standard deviation need.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from engine.arrays import Array, Indices
from engine.model.surface import Surface, spline_at, spline_cells
from engine.watch import watched

# Of the coarser of two solutions. Only the first slice has the payoff's kink to deal with.
_CELLS = 100
_FIRST_STEPS = 10
_LATER_STEPS = 3

# A grid's range is the sum of these many deviations and reaches, since the wings may be far more volatile.
_DEVIATIONS = 30.0
_REACHES = 3.0

_STAGE = 1 - np.sqrt(0.5)  # of a two-stage step that is of second order and damps the kink
_TWICE = 1 / _STAGE - 1  # the weight in a step of its second stage. The first has the rest
_LEAST_VALUE = 1e-60
_LEAST_VARIANCE = 1e-30
_RATES_A_BLOCK = 200
_OPTIONS_A_BLOCK = 300


class LocalRates(NamedTuple):
    """Rates that each move on a local volatility of their own."""

    coefficients: Array  # [rate, slice, coefficient], of its spline
    offsets: Array  # [rate], from the spline's centre
    variances: Array  # [rate, slice]


class LocalValues(NamedTuple):
    """Time values [option], and their derivatives [option, slice, coefficient] if those were asked for."""

    values: Array
    slopes: Array


def local_vol_time_values(surface: Surface, rates: LocalRates, rows: Indices, moneyness: Array) -> Array:
    """The time values of options. rows: [option], its rate. moneyness: [option], its strike less its rate."""
    values = np.zeros(len(rows))
    for block in _blocks(rates, rows):
        at_the_money = _local_vols(surface, block, np.zeros((len(block.numbers), 1)))
        variances = np.zeros(len(block.numbers))
        for number, own in enumerate(at_the_money):
            variances[: len(own)] += block.rates.variances[: len(own), number] * np.square(own[:, 0])
        grid = _grid(surface, np.sqrt(variances))
        strikes = grid.strikes(2 * _CELLS)
        vols = _local_vols(surface, block, strikes)
        fine = _solve(strikes, vols, block.rates.variances, refinement=2)[:, ::2]
        coarse = _solve(strikes[:, ::2], [part[:, ::2] for part in vols], block.rates.variances, refinement=1)
        # Richardson's extrapolation, in logarithms, which holds up in the tails.
        extrapolated = fine * np.clip(fine / coarse, 0.1, 10) ** (1 / 3)
        values[block.options] = _interpolated(extrapolated, grid, block.rows, moneyness[block.options]).values
    return values


def rough_time_values(
    surface: Surface, rates: LocalRates, rows: Indices, moneyness: Array, deviations: Array, with_slopes: bool
) -> LocalValues:
    """Time values on the coarser grid alone: several times as quick, and good enough to steer a search.

    The grids are sized by the standard `deviations` [rate] and not by the surface, so the derivatives are exact.
    """
    _, slice_count, coefficient_count = rates.coefficients.shape
    result = LocalValues(np.zeros(len(rows)), np.zeros((len(rows), slice_count, coefficient_count * with_slopes)))
    for block in _blocks(rates, rows):
        grid = _grid(surface, deviations[block.numbers])
        strikes = grid.strikes(_CELLS)
        vols = _local_vols(surface, block, strikes)
        tape: list[_Slice] = []
        solution = _solve(strikes, vols, block.rates.variances, 1, tape if with_slopes else None)
        found = _interpolated(solution, grid, block.rows, moneyness[block.options])
        result.values[block.options] = found.values
        if not with_slopes:
            continue
        basis = _basis(surface, block.rates.offsets[:, None] + strikes[:, 1:-1], coefficient_count)
        for first in watched(range(0, len(block.rows), _OPTIONS_A_BLOCK)):
            part = slice(first, first + _OPTIONS_A_BLOCK)
            vols_bar = _vols_adjoint(tape, vols, block.rows[part], found.nodes[part], found.slopes[part])
            result.slopes[block.options[part], : len(tape)] = vols_bar @ basis[block.rows[part]]
    return result


class _Block(NamedTuple):
    """Some of the rates, from the longest lived to the shortest, and their options in the same order."""

    numbers: Indices  # [rate]
    rates: LocalRates
    lives: Indices  # [rate], in slices
    options: Indices
    rows: Indices  # [option], its rate within the block


def _blocks(rates: LocalRates, rows: Indices) -> Iterator[_Block]:
    """The rates that have any variance, in groups of bounded memory."""
    lives = ((rates.variances > 0) * np.arange(1, rates.variances.shape[1] + 1)).max(axis=1)
    order = np.argsort(-lives, kind="stable")
    ranks = np.argsort(order)[rows]
    live_count = np.count_nonzero(lives)
    for first in watched(range(0, live_count, _RATES_A_BLOCK)):
        numbers = order[first : min(first + _RATES_A_BLOCK, live_count)]
        options = np.flatnonzero((ranks >= first) & (ranks < first + len(numbers)))
        options = options[np.argsort(ranks[options], kind="stable")]
        variances = np.maximum(rates.variances[numbers], _LEAST_VARIANCE)
        chosen = LocalRates(rates.coefficients[numbers], rates.offsets[numbers], variances)
        yield _Block(numbers, chosen, lives[numbers], options, ranks[options] - first)


def _local_vols(surface: Surface, block: _Block, moves: Array) -> list[Array]:
    """For each slice, the local vols [rate, point] at those moves from each rate that still lives in it."""
    coefficients = block.rates.coefficients
    cells, parts, _ = spline_cells(block.rates.offsets[:, None] + moves, surface.axis, coefficients.shape[2])
    counts = [np.count_nonzero(block.lives > number) for number in range(block.lives[0])]
    return [spline_at(coefficients[:n, number], cells[:n], parts[:n]).values for number, n in enumerate(counts)]


def _basis(surface: Surface, offsets: Array, count: int) -> Array:
    """The weight [rate, point, coefficient] of each of the spline's coefficients at those offsets from its centre."""
    cells, parts, _ = spline_cells(offsets, surface.axis, count)
    weights = np.stack([np.square(1 - parts) / 2, 0.5 + parts * (1 - parts), np.square(parts) / 2], axis=2)
    basis = np.zeros((*offsets.shape, count))
    np.put_along_axis(basis, cells[..., None] + np.arange(3), weights, axis=2)
    return basis


class _Grid(NamedTuple):
    """Each rate's strikes, from the money, are `cores` times the sinh of points evenly spaced within `ranges`."""

    cores: Array
    ranges: Array

    def strikes(self, cells: int) -> Array:
        """The strikes [rate, cells + 1]."""
        return np.asarray(self.cores[:, None] * np.sinh(self.ranges[:, None] * np.linspace(-1, 1, cells + 1)))


def _grid(surface: Surface, deviations: Array) -> _Grid:
    cores = 1 / np.hypot(1 / surface.width, 0.5 / deviations)
    return _Grid(cores, np.arcsinh((_DEVIATIONS * deviations + _REACHES * surface.reach) / cores))


class _Interpolated(NamedTuple):
    """Time values [option], the four nodes that each comes from, and its derivatives by the values at those."""

    values: Array
    nodes: Indices
    slopes: Array


def _interpolated(solution: Array, grid: _Grid, rows: Indices, moneyness: Array) -> _Interpolated:
    """The options' time values, by a cubic through the logarithms of the `solution` [rate, strike]."""
    places = (np.arcsinh(moneyness / grid.cores[rows]) / grid.ranges[rows] + 1) * _CELLS / 2
    places = np.clip(places, 1, _CELLS - 1 - 1e-9)
    nodes = places.astype(int)[:, None] + np.arange(-1, 3)
    t = places % 1
    cubics = [-t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)]
    weights = np.column_stack(cubics) / 6
    # The option that is out of the money is smooth through the money, where its time value is not.
    intrinsic = np.maximum(np.where(moneyness < 0, 1, -1)[:, None] * grid.strikes(_CELLS)[rows[:, None], nodes], 0)
    at_nodes = solution[rows[:, None], nodes] + intrinsic
    logs = np.log(at_nodes)
    values = np.exp(np.clip((weights * logs).sum(axis=1), logs[:, 1:3].min(axis=1), logs[:, 1:3].max(axis=1)))
    return _Interpolated(values, nodes, values[:, None] * weights / at_nodes)


class _System(NamedTuple):
    """One slice's equations, factored. All rates make one symmetric tridiagonal system. Each is [rate, node]."""

    diagonal: Array
    off_diagonal: Array
    mass: Array

    def solve(self, right: Array) -> Array:
        """(mass + stiffness)^-1 `right`, which is overwritten."""
        solved, _ = dpttrs(self.diagonal.ravel(), self.off_diagonal.ravel()[:-1], right.ravel(), overwrite_b=True)
        return np.asarray(solved).reshape(right.shape)

    def stage(self, values: Array) -> Array:
        """One implicit stage: (mass + stiffness) u' = mass u + 1 at the money."""
        right = self.mass * values
        right[:, right.shape[1] // 2] += 1
        return self.solve(right)


class _Slice(NamedTuple):
    """What the adjoint needs of one slice: its system, and each step's two changes [rate, node] in the values."""

    system: _System
    changes: list[tuple[Array, Array]]


def _solve(
    strikes: Array, vols: list[Array], variances: Array, refinement: int, tape: list[_Slice] | None = None
) -> Array:
    """The time values [rate, strike], given each slice's local `vols` and the `variances` [rate, slice]."""
    gaps = np.diff(strikes)
    spans = gaps[:, 1:] + gaps[:, :-1]
    stiffness = 1 / gaps[:, 1:] + 1 / gaps[:, :-1]
    coupling = -1 / gaps[:, 1:]
    coupling[:, -1] = 0
    # Starting above 0 keeps the tails from subnormal numbers, which are slow.
    solution = np.full(strikes.shape, _LEAST_VALUE)
    for number, slice_vols in enumerate(vols):
        live = slice(len(slice_vols))
        steps = refinement * (_LATER_STEPS if number else _FIRST_STEPS)
        mass = spans[live] * steps / (_STAGE * np.square(slice_vols[:, 1:-1]) * variances[live, number, None])
        diagonal, off_diagonal, _ = dpttrf((mass + stiffness[live]).ravel(), coupling[live].ravel()[:-1])
        system = _System(diagonal.reshape(mass.shape), np.append(off_diagonal, 0).reshape(mass.shape), mass)
        values, changes = solution[live, 1:-1], []
        for _ in range(steps):
            once = system.stage(values)
            further = system.stage(once) - once
            if tape is not None:
                changes.append((once - values, further))
            values = once + _TWICE * further
        solution[live, 1:-1] = values
        if tape is not None:
            tape.append(_Slice(system, changes))
    return np.maximum(solution, _LEAST_VALUE)


def _vols_adjoint(tape: list[_Slice], vols: list[Array], rows: Indices, nodes: Indices, nodes_bar: Array) -> Array:
    """Each option's derivatives [option, slice, inner node] by its rate's local vols, by a sweep back of its own."""
    solution_bar = np.full((len(rows), _CELLS + 1), _LEAST_VALUE**2)
    np.put_along_axis(solution_bar, nodes, nodes_bar + _LEAST_VALUE**2, axis=1)
    vols_bar = np.zeros((len(rows), len(tape), _CELLS - 1))
    for number, (rates_system, changes) in reversed(list(enumerate(tape))):
        live = rows[rows < len(rates_system.mass)]
        if not len(live):
            continue
        system = _System(*(part[live] for part in rates_system))
        values_bar = solution_bar[: len(live), 1:-1]
        log_variances_bar = np.zeros_like(system.mass)
        for first_change, second_change in reversed(changes):
            once_bar = system.mass * system.solve(_TWICE * values_bar)
            values_bar = system.mass * system.solve(once_bar + (1 - _TWICE) * values_bar)
            log_variances_bar += once_bar * second_change[live] + values_bar * first_change[live]
        solution_bar[: len(live), 1:-1] = values_bar
        vols_bar[: len(live), number] = 2 * log_variances_bar / vols[number][live, 1:-1]
    return vols_bar
