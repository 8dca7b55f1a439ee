"""A local volatility surface as a smooth function of a few parameters."""

from collections.abc import Mapping

import numpy as np

from engine.arrays import Array, hats
from engine.calibration.parameters.smile import SurfaceParameters
from engine.calibration.parameters.vols import spaced_knots
from engine.calibration.quotes.instruments import Instruments
from engine.calibration.targets.formulas import OptionSlopes, span_ends
from engine.calibration.targets.targets import Targets
from engine.model.model import Model
from engine.model.surface import Surface, spline_at, spline_cells, spline_coefficients
from schemas.model import LocalVol, LocalVolSurface

# The most knots across the forwards, and in strike.
_FORWARD_KNOTS = 10
_SLICED_FORWARD_KNOTS = 5
_STRIKE_KNOTS = 22
_SLICED_STRIKE_KNOTS = 10
_WIDEST_CORE = 0.005

# Of the logarithm of the local volatility, which is 0 at the money. Caps are quoted much further from there.
_CAP_BOUNDS = -3.0, 4.0
_SWAPTION_BOUNDS = -1.2, 1.8

# Weights of the penalties on that logarithm. The last keeps the loadings from trading against it.
_CURVATURE = 0.01
_SLOPE = 0.001
_STEPS_BETWEEN_FORWARDS = 0.01
_STEPS_BETWEEN_SLICES = 0.003
_AT_THE_MONEY = 0.3
_WITH_SWAPTIONS = 10.0  # multiplies all but the last: a swap rate feels only its forwards' mean, and hides their swings


class LocalVolParameters(SurfaceParameters):
    """The `SmileParameters` of local volatility: its logarithm at knots [slice, forward, strike].

    A caplet on the grid has a forward to itself, so caps need one slice of time. Swaptions of different expiries share
    their forwards but not their smiles, so they get a slice for each stretch between expiries. So do caplets that are
    off the grid.
    """

    def __init__(self, instruments: Instruments, quoted_count: int, smoothness: float) -> None:
        """`instruments` are under normal dynamics, and size the surface and guess its shape."""
        grid = instruments.today.grid
        self.centres = instruments.today.forwards
        expiries = _mixed_smile_expiries(instruments)
        is_mixed = len(expiries) > 0
        self._width = _width(instruments, is_mixed)
        self._reach = float(np.clip(1.25 * np.abs(instruments.moneyness).max(), 4 * self._width, 2.0))

        # The slices start and end at these of the volatility's interval bounds.
        ends = np.unique(grid.intervals(span_ends(expiries))) + 1 if is_mixed else np.zeros(1, int)
        starts = np.append(0, ends[:-1])
        self._times = grid.interval_bounds[starts[1:]]
        if len(starts) > 1:
            forward_knots = spaced_knots(quoted_count - 1, _SLICED_FORWARD_KNOTS)
            knot_expiries = np.repeat(grid.interval_bounds[ends], len(forward_knots))
            self._shape = len(starts), len(forward_knots), _SLICED_STRIKE_KNOTS
        else:
            forward_knots = spaced_knots(quoted_count - 1, _FORWARD_KNOTS)
            knot_expiries = grid.times[forward_knots.astype(int)]
            self._shape = 1, len(forward_knots), _STRIKE_KNOTS
        # In each slice the knots are counted from the first forward that still moves.
        numbers = np.minimum(np.arange(len(self.centres), dtype=float), quoted_count - 1)
        self._hats = np.array([hats(numbers - first, forward_knots) for first in grid.interval_periods[starts]])

        places = np.arcsinh(self._reach / self._width) * np.linspace(-1, 1, 2 * self._shape[2] + 1)[1::2]
        low, high = _SWAPTION_BOUNDS if is_mixed else _CAP_BOUNDS
        self.start = np.clip(self._guess(instruments, knot_expiries, places), low, high).ravel()
        self.prior = np.zeros_like(self.start)
        self.bounds = self.prior + low, self.prior + high
        self.regularisation = self._penalties(places, smoothness * (_WITH_SWAPTIONS if is_mixed else 1.0))

    def _guess(self, instruments: Instruments, times: Array, places: Array) -> Array:
        """The parameters [time, strike], from the quotes nearest each knot."""
        chosen = slice(None, None, len(instruments.row_of) // 2000 + 1)
        in_strike = np.append(places, 0)[:, None] - np.arcsinh(instruments.moneyness[chosen] / self._width)
        in_time = 3 * (np.log1p(times)[:, None, None] - np.log1p(instruments.expiries[instruments.row_of[chosen]]))
        nearness = (np.square(in_strike) + np.square(in_time) + 0.1) ** -3
        logs = nearness @ np.log(np.maximum(instruments.normal_vols[chosen], 1e-4)) / nearness.sum(axis=2)
        return 1.5 * (logs[:, :-1] - logs[:, -1:])  # a local volatility is steeper in strike than the implied one

    def _penalties(self, places: Array, smoothness: float) -> Array:
        """A square matrix whose product with the parameters has the size of all the penalties together."""
        slices, forwards, strikes = (np.eye(size) for size in self._shape)
        around_money = np.exp(-np.square(places) / 4)[None]
        # Fewer knots have larger differences between them, and fewer of those.
        spacing = _STRIKE_KNOTS / len(strikes)
        terms = [
            (smoothness * _CURVATURE * spacing**-1.5, slices, forwards, np.diff(strikes, 2, axis=0)),
            (smoothness * _SLOPE * spacing**-0.5, slices, forwards, np.diff(strikes, axis=0)),
            (smoothness * _STEPS_BETWEEN_FORWARDS, slices, np.diff(forwards, axis=0), strikes),
            (smoothness * _STEPS_BETWEEN_SLICES, np.diff(slices, axis=0), forwards, strikes),
            (_AT_THE_MONEY, slices, forwards, around_money / around_money.sum()),
        ]
        gram = sum(weight**2 * np.kron(np.kron(a.T @ a, b.T @ b), c.T @ c) for weight, a, b, c in terms)
        return np.linalg.cholesky(gram).T

    def _values(self, parameters: Array) -> Array:
        """The surface's values [slice, forward, strike]."""
        return np.exp(self._hats @ parameters.reshape(self._shape))

    def dynamics(self, parameters: Array) -> LocalVol:
        """Local volatility with that surface."""
        first, *later = self._values(parameters).tolist()
        surface = LocalVolSurface.model_construct(
            centres=self.centres.tolist(),
            width=self._width,
            reach=self._reach,
            values=first,
            times=self._times.tolist() or None,
            later_values=later or None,
        )
        return LocalVol(type="local_vol", surface=surface)

    def option_jacobian(self, targets: Targets, variances: Array, slopes: OptionSlopes, parameters: Array) -> Array:
        """The derivatives [option, parameter] of the options' values."""
        assert slopes.surface is not None
        instruments = targets.instruments
        weights = instruments.underlyings.weight_matrix(len(self.centres))
        per_forward = self._hats[..., None] * self._values(parameters)[:, :, None]
        mean_jacobian = (weights @ per_forward.swapaxes(0, 1).reshape(len(self.centres), -1)).reshape(-1, *self._shape)
        return (mean_jacobian[instruments.row_of] * slopes.surface[:, :, None]).reshape(len(instruments.row_of), -1)

    def adjoint(self, adjoints: Mapping[str, Array], model: Model, parameters: Array) -> Array:
        """Turns derivatives [row, ...] by the model's volatility arrays into derivatives [row, parameter]."""
        logs_bar = adjoints["surface"] * self._values(parameters)
        return (self._hats.swapaxes(1, 2) @ logs_bar).reshape(len(logs_bar), -1)

    def centres_adjoint(self, adjoints: Mapping[str, Array], model: Model) -> Array:
        """The derivatives [row, forward] by the centres. Moving one adds minus the spline's slope to its values."""
        assert model.surface is not None
        return -np.einsum("rsik,sik->ri", adjoints["surface"], model.surface.tables @ _differentiation(model.surface))


def _width(instruments: Instruments, is_mixed: bool) -> float:
    """The distance from the money within which the knots in strike are evenly spaced."""
    deviations = np.maximum(instruments.normal_vols, 1e-4) * np.sqrt(instruments.expiries[instruments.row_of])
    width = float(np.clip(np.sqrt(deviations.min() * np.median(deviations)) / 2, 5e-4, 0.05))
    if not is_mixed:
        return width
    # Knots closer together than a cube's strikes would let the surface wiggle between them.
    return max(width, min(float(np.quantile(np.abs(instruments.moneyness), 0.35)), _WIDEST_CORE))


def _differentiation(surface: Surface) -> Array:
    """The matrix [knot, knot] that turns a spline's values into those of the spline nearest its slope by the rate."""
    knots = surface.tables.shape[2]
    offsets = surface.width * np.sinh(np.arcsinh(surface.reach / surface.width) * np.linspace(-1, 1, 8 * knots))
    units = spline_coefficients(np.eye(knots))

    def basis(offsets: Array) -> Array:
        cells, parts, _ = spline_cells(np.tile(offsets, (knots, 1)), surface.axis, knots + 2)
        return np.asarray(spline_at(units, cells, parts).values)

    step = 1e-4 * surface.width
    slopes = (basis(offsets + step) - basis(offsets - step)) / (2 * step)
    return slopes @ np.linalg.pinv(basis(offsets))


def _mixed_smile_expiries(instruments: Instruments) -> Array:
    """The last fixings of the rates that are mixes of forwards, and are quoted at more than one strike."""
    has_smile = np.bincount(instruments.row_of) > 1
    return instruments.underlyings.last_fixing[has_smile & instruments.is_mixed()]
