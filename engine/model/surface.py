"""A local volatility surface: for each forward, a bounded and smooth function of its rate.

Each function is a quadratic B-spline whose knots are evenly spaced in asinh((L - centre) / width).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.market.times import check_length
from engine.model.grid import Grid
from schemas.base import Loc
from schemas.model import LocalVolSurface


class SplineAxis(NamedTuple):
    """The map from a rate's distance from its centre to its place among the spline's cells."""

    per_width: float
    reach: float  # in widths
    cells_per_unit: float  # of asinh(distance / width)


class SplinePlaces(NamedTuple):
    """Where some rates fall on the spline."""

    cells: Any
    parts: Any  # how far through its cell each is, from 0 to 1
    distances: Any  # from the centre, in widths, and no more than the reach


class SplineValues(NamedTuple):
    """The spline's values, and its first and second derivatives by the part of the cell."""

    values: Any
    slopes: Any
    curvatures: Any


class SecondDifference(NamedTuple):
    """The weights [knot] of a second derivative: lower (left value - value) + upper (right value - value)."""

    lower: Array
    upper: Array

    def of(self, values: Array) -> Array:
        """The second derivatives of values [..., knot]."""
        coefficients = spline_coefficients(values)
        return self.lower * (coefficients[..., :-2] - values) + self.upper * (coefficients[..., 2:] - values)


@dataclass(frozen=True)
class Surface:
    """The local volatility of every forward through time, as the document's `LocalVolSurface` gives it."""

    centres: Array  # [forward]
    width: float
    reach: float
    tables: Array  # [slice, forward, knot]: the document's `values`, and then its `later_values`
    slices: Indices  # [interval]: the table that holds in each

    @property
    def axis(self) -> SplineAxis:
        """The axis that every forward's spline shares."""
        reach = self.reach / self.width
        return SplineAxis(1 / self.width, reach, self.tables.shape[2] / (2 * np.arcsinh(reach)))

    @property
    def knot_offsets(self) -> Array:
        """The distance from the centre at which each coefficient weighs most, [knot + 2]."""
        count = self.tables.shape[2] + 2
        return self.width * np.sinh((np.arange(count) - (count - 1) / 2) / self.axis.cells_per_unit)

    @property
    def second_difference(self) -> SecondDifference:
        """The weights that give the spline's second derivative by the rate, near each knot."""
        gaps = np.diff(self.knot_offsets)
        spans = (gaps[:-1] + gaps[1:]) / 2
        lower = np.append(0.0, 1 / (gaps[1:-1] * spans[1:]))
        upper = np.append(1 / (gaps[1:-1] * spans[:-1]), 0.0)
        return SecondDifference(lower, upper)

    @property
    def cell_means(self) -> Array:
        """The spline's mean over the cell around each knot, [slice, forward, knot]."""
        coefficients = spline_coefficients(self.tables)
        return (coefficients[..., :-2] + 4 * coefficients[..., 1:-1] + coefficients[..., 2:]) / 6


def resolve_surface(form: LocalVolSurface, grid: Grid, loc: Loc) -> Surface:
    """Checks a document's surface against the model's grid, and turns it into arrays."""
    grid.check_one_a_forward(form.centres, (*loc, "centres"))
    tables = [form.values, *(form.later_values or ())]
    for number, table in enumerate(tables):
        table_loc = (*loc, "later_values", number - 1) if number else (*loc, "values")
        grid.check_one_a_forward(table, table_loc)
        if set(map(len, table)) == {len(form.values[0])}:
            continue
        for k, row in enumerate(table):
            check_length(row, len(form.values[0]), "as many as in the first row of `values`", (*table_loc, k))
    slices = np.searchsorted(form.times or [], grid.interval_middles, side="right")
    return Surface(np.array(form.centres), form.width, form.reach, np.array(tables), slices)


def spline_coefficients(values: Array) -> Array:
    """Turns values [..., knot] into coefficients [..., knot + 2]. The end values count twice, so the ends are flat."""
    knots = values.shape[-1]
    return values[..., np.clip(np.arange(-1, knots + 1), 0, knots - 1)]


def spline_cells(offsets: Any, axis: SplineAxis, count: int) -> SplinePlaces:
    """Locates rates, given as `offsets` from their centres, on a spline of `count` coefficients."""
    distances = np.clip(offsets * axis.per_width, -axis.reach, axis.reach)
    places = np.arcsinh(distances) * axis.cells_per_unit + (count - 2) / 2
    cells = np.clip(np.nan_to_num(np.floor(places)), 0, count - 3)
    return SplinePlaces(cells.astype(np.intp), places - cells, distances)


def spline_at(coefficients: Any, cells: Any, parts: Any) -> SplineValues:
    """Evaluates each row's spline at that row's places. `coefficients` is [row, count], and the rest [row, point]."""
    left, middle, right = (np.take_along_axis(coefficients, cells + k, axis=1) for k in range(3))
    rise = middle - left
    curvatures = right - 2 * middle + left
    slopes = rise + curvatures * parts
    return SplineValues((left + middle + (rise + slopes) * parts) / 2, slopes, curvatures)
