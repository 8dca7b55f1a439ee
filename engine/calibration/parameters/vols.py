"""Each form of volatility as a smooth, positive function from parameters to the table vols[interval * forward].

The parameters depend on the quoted forwards alone. Later ones repeat the last, so a longer horizon only extends a fit.
"""

from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from engine.arrays import Array, Indices, hats
from engine.model.grid import Grid
from schemas.base import MAX_VOL
from schemas.model import AbcdVolatility, ConstantVolatility, HomogeneousVolatility, PiecewiseVolatility, Volatility

_LOWEST_LOG_VOL = -16.0
_HIGHEST_LOG_VOL = float(np.log(MAX_VOL))
_LOWEST_LOG_SCALE = -8.0
_KNOTS = 14  # at most, in time and in time to reset, besides those at the grid's cuts
_SCALE_PENALTY = 1.0  # on a forward's log scale, beside 1 on a step between neighbouring log vols
_STEP_AFTER_CUT = 0.3  # the weight of a step in time there: the shortest expiries can differ sharply
_SHAPE_PENALTY = 0.1  # which settles abcd's shape where few quotes leave it free
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class VolParameterisation(Protocol):
    """A family of volatility tables that a search moves through."""

    regularisation: Array  # [row, parameter]: its product with the parameters joins the errors that the fit minimises
    bounds: tuple[Array, Array]

    def vols(self, parameters: Array) -> Array:
        """The table [interval * forward]."""

    def jacobian(self, parameters: Array) -> sparse.csr_array:
        """The table's derivatives [interval * forward, parameter]."""

    def adjoint(self, vols_bar: Array, parameters: Array) -> Array:
        """Turns derivatives [interval * forward] by the table into derivatives [parameter]."""

    def nearest(self, vols: Array) -> Array:
        """Parameters to start from, given a positive table."""

    def document(self, parameters: Array) -> Volatility:
        """The volatility as a model document holds it."""


def spaced_knots(last: int, most: int) -> Array:
    """Whole numbers from 0 to `last`, closer together near 0, where markets quote most."""
    return np.unique(np.round(np.linspace(0, 1, most) ** 2 * last) if last >= most else np.arange(last + 1.0))


def vol_parameterisation(name: str, grid: Grid, quoted_count: int, with_scales: bool) -> VolParameterisation:
    """The named form, for quotes on the first `quoted_count` forwards.

    with_scales: whether a piecewise surface also gets a factor for each forward, as caplets and caps need.
    """
    cells = _Cells(grid, quoted_count)
    return _Abcd(cells) if name == "abcd" else _LogLinear(name, cells, with_scales)


def _steps(count: int) -> Array:
    """The matrix that takes the differences between neighbours."""
    return np.diff(np.eye(count), axis=0)


def _indicators(columns: Indices, width: int) -> sparse.csr_array:
    """The matrix with a 1 in each row, at that row's column."""
    return sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), width))


def _scaled_rows(matrix: sparse.csr_array, scales: Array) -> sparse.csr_array:
    entries = matrix.data * np.repeat(scales, np.diff(matrix.indptr))
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


class _Cells:
    """Whose volatility each cell [interval * forward] of the table holds.

    From its reset on a forward keeps its last vol, and forward 0 takes forward 1's.
    """

    def __init__(self, grid: Grid, quoted_count: int) -> None:
        self.grid = grid
        self.shape = len(grid.interval_periods), len(grid.accruals)
        self.live = quoted_count - 1  # the quoted forwards that have not reset
        intervals, numbers = np.indices(self.shape).reshape(2, -1)
        forwards = np.maximum(numbers, 1)
        self.intervals = np.minimum(intervals, grid.last_intervals[forwards])
        self.lags = forwards - grid.interval_periods[self.intervals] - 1  # whole periods left to the reset
        self.owners = np.minimum(forwards, self.live) - 1  # the quoted forward whose own parameter it takes
        self.quoted = np.flatnonzero((numbers < quoted_count) & (grid.interval_periods[intervals] <= numbers))


class _LogLinear:
    """log vol = basis . parameters: by forward, by periods to reset, or bilinear in time and periods to reset."""

    def __init__(self, name: str, cells: _Cells, with_scales: bool) -> None:
        self._name = name
        self._cells = cells
        self.regularisation = _steps(cells.live)
        if name == "constant":
            self._basis = _indicators(cells.owners, cells.live)
        elif name == "time_homogeneous":
            self._basis = _indicators(np.minimum(cells.lags, cells.live - 1), cells.live)
        else:
            self._basis, self.regularisation = _bilinear(cells)
        lowest = np.full(self._basis.shape[1], _LOWEST_LOG_VOL)
        if name == "piecewise" and with_scales:
            self._basis = sparse.csr_array(sparse.hstack([self._basis, _indicators(cells.owners, cells.live)]))
            self.regularisation = block_diag(self.regularisation, _SCALE_PENALTY * np.eye(cells.live))
            lowest = np.append(lowest, np.full(cells.live, _LOWEST_LOG_SCALE))
        self.bounds = lowest, np.full(len(lowest), _HIGHEST_LOG_VOL)

    def vols(self, parameters: Array) -> Array:
        return np.asarray(np.exp(self._basis @ parameters), float)

    def jacobian(self, parameters: Array) -> sparse.csr_array:
        return _scaled_rows(self._basis, self.vols(parameters))

    def adjoint(self, vols_bar: Array, parameters: Array) -> Array:
        return np.asarray(self._basis.T @ (vols_bar * self.vols(parameters)))

    def nearest(self, vols: Array) -> Array:
        basis = self._basis[self._cells.quoted]
        normal = (basis.T @ basis).toarray() + 1e-6 * self.regularisation.T @ self.regularisation
        return np.linalg.solve(normal, basis.T @ np.log(vols[self._cells.quoted]))

    def document(self, parameters: Array) -> Volatility:
        grid = self._cells.grid
        table = np.minimum(self.vols(parameters), MAX_VOL).reshape(self._cells.shape)
        if self._name == "constant":
            return ConstantVolatility(type="constant", values=table[0].tolist())
        if self._name == "time_homogeneous":
            return HomogeneousVolatility(type="time_homogeneous", values=table[0, 1:].tolist())
        rows = [row[period + 1 :].tolist() for period, row in zip(grid.interval_periods[:-1], table, strict=False)]
        return PiecewiseVolatility(type="piecewise", times=[*grid.cuts] or None, values=rows)


def _bilinear(cells: _Cells) -> tuple[sparse.csr_array, Array]:
    """The basis of a piecewise surface, and the steps between its neighbouring knots."""
    periods = cells.grid.interval_periods
    lag_knots = spaced_knots(cells.live - 1, _KNOTS)
    is_cut = np.bincount(periods)[periods] > 1
    time_knots = np.union1d(np.searchsorted(periods, lag_knots), np.flatnonzero(is_cut))
    in_time = sparse.csr_array(hats(np.arange(len(periods), dtype=float), time_knots.astype(float)))
    in_lag = sparse.csr_array(hats(np.arange(cells.live, dtype=float), lag_knots))
    places = cells.intervals * cells.live + np.minimum(cells.lags, cells.live - 1)
    basis = sparse.csr_array(sparse.kron(in_time, in_lag, format="csr")[places])
    step_weights = np.where(is_cut[time_knots[:-1]], _STEP_AFTER_CUT, 1.0)
    time_steps = np.kron(step_weights[:, None] * _steps(len(time_knots)), np.eye(len(lag_knots)))
    lag_steps = np.kron(np.eye(len(time_knots)), _steps(len(lag_knots)))
    return basis, np.vstack([time_steps, lag_steps])


class _Abcd:
    """The humped form, with a scale for each forward. A cell holds the root mean square over its interval.

    The parameters are log(a + d), b / d, log c and log d, then the log scales. b >= 0 keeps the vol positive.
    """

    def __init__(self, cells: _Cells) -> None:
        self._cells = cells
        bounds = cells.grid.interval_bounds
        times = bounds[:-1, None] + np.diff(bounds)[:, None] * (1 + _NODES) / 2
        self._to_reset = np.maximum(cells.grid.bounds[:-1, None] - times[:, None], 0).reshape(-1, len(_NODES))
        shape = _SHAPE_PENALTY * np.array([[1.0, 0, 0, -1], [0, 1, 0, 0], [0, 0, 1, 0]])
        self.regularisation = block_diag(shape, np.vstack([_SCALE_PENALTY * np.eye(cells.live), _steps(cells.live)]))
        highest = np.log(MAX_VOL / 3)
        self.bounds = (
            np.array([_LOWEST_LOG_VOL, 0, -5, _LOWEST_LOG_VOL, *[_LOWEST_LOG_SCALE] * cells.live]),
            np.array([highest, 20, 1.5, highest, *[4] * cells.live]),
        )

    def _hump(self, parameters: Array) -> tuple[Array, Array]:
        """The vol [cell, node] before its scale, and the decay exp(-c s) in it."""
        at_reset, c, d = np.exp(parameters[[0, 2, 3]])
        decay = np.exp(-c * self._to_reset)
        return (at_reset - d + parameters[1] * d * self._to_reset) * decay + d, decay

    def vols(self, parameters: Array) -> Array:
        hump, _ = self._hump(parameters)
        return np.asarray(np.sqrt(np.square(hump) @ _WEIGHTS / 2) * np.exp(parameters[4:])[self._cells.owners])

    def jacobian(self, parameters: Array) -> sparse.csr_array:
        at_reset, c, d = np.exp(parameters[[0, 2, 3]])
        hump, decay = self._hump(parameters)
        s = self._to_reset
        slopes = [at_reset * decay, d * s * decay, -c * s * (hump - d), d + d * (parameters[1] * s - 1) * decay]
        log_slopes = (
            np.column_stack([(slope * hump) @ _WEIGHTS for slope in slopes]) / (np.square(hump) @ _WEIGHTS)[:, None]
        )
        logs = sparse.hstack([sparse.csr_array(log_slopes), _indicators(self._cells.owners, self._cells.live)])
        return _scaled_rows(sparse.csr_array(logs), self.vols(parameters))

    def adjoint(self, vols_bar: Array, parameters: Array) -> Array:
        return np.asarray(self.jacobian(parameters).T @ vols_bar)

    def nearest(self, vols: Array) -> Array:
        logs = np.log(vols[self._cells.quoted])
        lags = self._cells.lags[self._cells.quoted]
        at_reset = logs[lags == 0].mean()
        far_from_reset = logs[lags >= lags.max() // 2].mean()
        return np.array([at_reset, 0.3, -0.3, far_from_reset, *np.zeros(self._cells.live)])

    def document(self, parameters: Array) -> Volatility:
        at_reset, c, d = np.exp(parameters[[0, 2, 3]]).tolist()
        b = min(float(parameters[1]) * d, MAX_VOL)
        scales = np.exp(parameters[4:])[self._cells.owners[: self._cells.shape[1]]]
        return AbcdVolatility(type="abcd", a=at_reset - d, b=b, c=c, d=d, scales=scales.tolist())
