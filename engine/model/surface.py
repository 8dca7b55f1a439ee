"""A local volatility surface: for each forward, a bounded and smooth level as a function of its rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.market.times import check_length
from schemas.base import Loc
from schemas.model import LocalVolSurface


@dataclass(frozen=True)
class Surface:
    """centres: [n]. values: [n, knot]. The end values count twice, which makes the level flat there and beyond."""

    centres: Array
    width: float
    reach: float
    values: Array

    @property
    def coefficients(self) -> Array:
        """[n, knot + 2]: of the spline."""
        knots = self.values.shape[1]
        return self.values[:, np.clip(np.arange(-1, knots + 1), 0, knots - 1)]

    @property
    def head(self) -> tuple[float, float, float]:
        """1 / width; the reach in widths; and the spline's cells in a unit of its variable."""
        reach = self.reach / self.width
        return 1 / self.width, reach, self.values.shape[1] / (2 * np.arcsinh(reach))


def resolve_surface(form: LocalVolSurface, count: int, loc: Loc) -> Surface:
    for name in ("centres", "values"):
        check_length(getattr(form, name), count, "one a forward to the horizon, from forward 0", (*loc, name))
    for k, row in enumerate(form.values):
        check_length(row, len(form.values[0]), "as many as in the first row", (*loc, "values", k))
    return Surface(np.array(form.centres), form.width, form.reach, np.array(form.values))


def spline_cells(offsets: Any, head: Any, count: int) -> tuple[Any, Any, Any]:
    """For offsets from the centre, on `count` coefficients: each one's cell, its part of that, and it in widths."""
    scaled = np.clip(offsets * head[0], -head[1], head[1])
    place = np.arcsinh(scaled) * head[2] + (count - 2) / 2
    cells = np.clip(np.nan_to_num(np.floor(place)), 0, count - 3)
    return cells.astype(np.intp), place - cells, scaled


def spline_at(coefficients: Any, cells: Any, parts: Any) -> tuple[Any, Any, Any]:
    """[row, point]: the level, and its first and second derivatives by the part. coefficients: [row, count]."""
    left, middle, right = (np.take_along_axis(coefficients, cells + k, axis=1) for k in range(3))
    rise, curve = middle - left, right - 2 * middle + left
    steepness = rise + curve * parts
    return (left + middle + (rise + steepness) * parts) / 2, steepness, curve
