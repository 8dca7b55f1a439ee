"""The local volatilities of kernel/diffusion.h, in NumPy. Arrays are [forward, path] unless they say otherwise."""

from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import DiffusionKind
from engine.model.surface import SplineAxis, SplinePlaces, spline_at, spline_cells
from engine.simulation.columns import ForwardConstant, SkewColumn, SplineColumn
from engine.simulation.part import Part
from engine.simulation.types import Reals

_MAX_EXPONENT = 32  # as in kernel/series.h
_ABSORBED = 1e-12  # a CEV forward this near its floor has no volatility


def growth(exponent: Reals) -> Reals:
    """Overwrites y with exp(y) - 1, and returns it."""
    return np.expm1(np.clip(exponent, -_MAX_EXPONENT, _MAX_EXPONENT, out=exponent), out=exponent)


def replicate_sums(values: Reals, replicates: int) -> Array:
    """Sums [..., path] over each replicate's paths, which gives [..., replicate]."""
    return values.reshape(*values.shape[:-1], replicates, values.shape[-1] // replicates).sum(axis=-1, dtype=np.float64)


class LocalVol(NamedTuple):
    """The local volatility s(L) of some forwards, and its first two derivatives by L. A slope of None is 1."""

    value: Reals
    slope: Any = None
    curvature: Any = 0.0
    skew_arms: Reals | None = None  # L - centre, which is the derivative of s by the skew
    spline_places: SplinePlaces | None = None
    dcell_drate: Any = None

    def times_slope(self, x: Any) -> Any:
        """The product x s'(L)."""
        return x if self.slope is None else x * self.slope

    def relative_move(self, y: Reals) -> Reals:
        """The move (exp(slope y) - 1) / slope that the exponent y makes, in units of s. This may overwrite y."""
        if self.slope is None:
            return growth(y)
        exponent = self.slope * y + 1e-30
        return growth(exponent.copy()) / exponent * y

    def relative_move_by_slope(self, y: Reals, relative: Reals) -> Any:
        """The derivative of `relative_move` by the slope, given its value."""
        if self.slope is None:
            return 0.0
        x = self.slope * y
        series = np.polyval(np.array([1 / 840, 1 / 144, 1 / 30, 1 / 8, 1 / 3, 1 / 2], x.dtype), x)
        return np.where(x * x > 0.0025, (y + x * relative - relative) / self.slope, series * y * y)

    def rate_adjoint(self, value_bar: Reals, slope_bar: Any) -> Reals:
        """The derivative by L, given those by s and by its slope."""
        return value_bar if self.slope is None else value_bar * self.slope + slope_bar * self.curvature

    def smile_adjoint(self, value_bar: Reals, slope_bar: Any, width: int, replicates: int) -> Array:
        """The derivatives by the skew, or by the spline's coefficients, [forward, width, replicate]."""
        if self.skew_arms is not None:
            return replicate_sums(value_bar * self.skew_arms + slope_bar, replicates)[:, None]
        forwards, paths = value_bar.shape
        sums = np.zeros(forwards * width * replicates)
        if self.spline_places is not None:
            cells, parts, _ = self.spline_places
            bins = (np.arange(forwards)[:, None] * width + cells) * replicates + np.arange(paths) * replicates // paths
            weights = (1 - parts) ** 2 / 2, 0.5 + parts - parts**2, parts**2 / 2
            weight_slopes = parts - 1, 1 - 2 * parts, parts
            for k in range(3):
                values = value_bar * weights[k] + slope_bar * weight_slopes[k] * self.dcell_drate
                sums += np.bincount(bins.ravel() + k * replicates, values.ravel(), len(sums))
        return sums.reshape(forwards, width, replicates)


def local_vol(part: Part, interval: int, rows: slice, rates: Reals, out: Reals | None = None) -> LocalVol:
    """The local volatility of the forwards numbered `rows`, which stand at `rates`. It may be written to `out`."""
    table = part.smile_table[interval, rows]
    if part.diffusion is DiffusionKind.STOCHASTIC:
        skews = table[:, SkewColumn.SLOPE, None]
        value = table[:, SkewColumn.INTERCEPT, None] + skews * rates
        return LocalVol(value, skews, skew_arms=rates - table[:, SkewColumn.CENTRE, None])
    if part.diffusion is DiffusionKind.LOCAL and part.table_width:
        return _from_spline(table, rates)
    shifted = np.add(rates, part.forward_constants[rows, ForwardConstant.SHIFT, None], out=out)
    if part.diffusion is not DiffusionKind.LOCAL:
        return LocalVol(shifted)
    positive = np.maximum(shifted, _ABSORBED)
    value = positive**part.power * (shifted > _ABSORBED) if part.power else np.ones_like(positive)
    slope = part.power * value / positive
    return LocalVol(value, slope, (part.power - 1) * slope / positive)


def _from_spline(table: Reals, rates: Reals) -> LocalVol:
    shared = table[0]
    axis = SplineAxis(shared[SplineColumn.PER_WIDTH], shared[SplineColumn.REACH], shared[SplineColumn.CELLS_PER_UNIT])
    coefficients = table[:, len(SplineColumn) :]
    places = spline_cells(rates - table[:, SplineColumn.CENTRE, None], axis, coefficients.shape[1])
    spline = spline_at(coefficients, places.cells, places.parts)
    stretch = 1 + places.distances**2
    dcell_drate = axis.per_width * axis.cells_per_unit / np.sqrt(stretch)
    curvature = spline.curvatures * dcell_drate - spline.slopes * axis.per_width * places.distances / stretch
    curvature *= dcell_drate * (np.abs(places.distances) < axis.reach)
    return LocalVol(spline.values, spline.slopes * dcell_drate, curvature, None, places, dcell_drate)
