"""The jumps of `jump_diffusion`, as functions of a few parameters that vary with term and with time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from engine.arrays import Array, hats
from engine.calibration.quotes.instruments import Instruments
from engine.calibration.targets.formulas import JumpFormula, OptionSlopes
from engine.calibration.targets.targets import Targets
from engine.model.jumps import JumpTerms, time_scales
from engine.model.model import Model
from engine.model.stochastic import interval_weights
from schemas.base import Notice
from schemas.model import JumpDiffusion, MultiplierKnots

_TERMS = np.array([0.0, 1.0, 3.0, 8.0, 20.0])  # years to a forward's reset
_TIMES = np.array([0.0, 0.25, 1.0, 3.0, 10.0])

_USUAL_INTENSITIES = np.array([0.7, 0.6, 0.35, 0.25, 0.2])  # at those times
_USUAL_SIZES = np.array([0.3, 0.65, 1.0, 1.3, 1.0])
_INTENSITY_RANGE = 0.02, 20.0
_SIZE_RANGE = 0.1, 4.0  # of the multiplier, which is 1 at the last of the times

# Sizes are measured in a unit that the quotes' vegas hold still, so over the usual normal vols it must not follow them.
_USUAL_UNIT = 0.01
_USUAL_VOLS = 0.005, 0.016
_UNIT_RANGE = 1e-4, 0.015

# These are in that unit.
_FIRST_MEAN = 0.1
_LARGEST_MEAN = 3.0
_USUAL_DEVIATION = 1.1
_DEVIATION_RANGE = 0.02, 4.0

# Weights of the penalties: on the steps between a part's knots, and on its distance from the usual. The intensity's are
# the firmest, since a change in it redraws some paths' jumps, and its derivative is the noisiest.
_INTENSITY_PENALTIES = 2.0, 2.0
_SIZE_PENALTIES = 0.3, 0.2
_MEAN_PENALTIES = 0.08, 0.05
_DEVIATION_PENALTIES = 0.4, 0.25


class _Parts(NamedTuple):
    """The parameters. A part is empty if the settings give what it stands for."""

    log_intensities: Array  # [time]
    log_sizes: Array  # [time but the last]
    means: Array  # [term]
    log_deviations: Array  # [term]


class _Block(NamedTuple):
    """What the search needs to know of one of those parts. `penalty` is [row, parameter], and the rest [parameter]."""

    prior: Array
    low: Array
    high: Array
    penalty: Array


def _block(usual: Array, limits: Array, penalties: tuple[float, float], ends_usual: bool = False) -> _Block:
    """usual: [parameter]. ends_usual: whether one more knot follows, which is held at its usual value."""
    count = len(usual)
    steps = np.diff(np.eye(count + ends_usual), axis=0)[:, :count]
    penalty = np.vstack([penalties[0] * steps, penalties[1] * np.eye(count)])
    return _Block(usual, np.full(count, limits[0]), np.full(count, limits[1]), penalty)


class JumpParameters:
    """The `SmileParameters` of jumps.

    The means and the deviations are linear between a few terms to the reset, and the intensity and a multiplier on
    both sizes between a few times. Multipliers that the settings give are held.
    """

    def __init__(self, given: JumpDiffusion, instruments: Instruments, quoted_count: int, smoothness: float) -> None:
        """`instruments` are under any dynamics, and size the jumps."""
        self._given = given
        self._grid = grid = instruments.today.grid
        vol = np.median(instruments.normal_vols)
        self._unit = float(np.clip(_USUAL_UNIT * vol / np.clip(vol, *_USUAL_VOLS), *_UNIT_RANGE))
        self._times = _TIMES[: max(_TIMES.searchsorted(1.2 * instruments.underlyings.last_fixing.max()), 1)]
        self._to_intervals = interval_weights(self._times.tolist(), grid)
        terms = _TERMS[: max(_TERMS.searchsorted(grid.times[quoted_count - 1]), 1)]
        self._to_lags = hats(np.arange(len(grid.accruals) - 1, dtype=float), np.asarray(terms / grid.tenor, float))
        self._lags = np.maximum(np.arange(len(grid.accruals)) - grid.interval_periods[:, None] - 1, 0)

        intensity_count = (given.intensity is None) * (1 if given.intensity_scales else len(self._times))
        has_sizes = given.means is None and given.deviations is None and given.size_scales is None
        usual_sizes = _USUAL_SIZES[: has_sizes * (len(self._times) - 1)] / _USUAL_SIZES[len(self._times) - 1]
        blocks = [
            _block(np.log(_USUAL_INTENSITIES[:intensity_count]), np.log(_INTENSITY_RANGE), _INTENSITY_PENALTIES),
            _block(np.log(usual_sizes), np.log(_SIZE_RANGE), _SIZE_PENALTIES, ends_usual=True),
            _block(np.zeros((given.means is None) * len(terms)), _LARGEST_MEAN * np.array([-1, 1]), _MEAN_PENALTIES),
            _block(
                np.full((given.deviations is None) * len(terms), np.log(_USUAL_DEVIATION)),
                np.log(_DEVIATION_RANGE),
                _DEVIATION_PENALTIES,
            ),
        ]
        self._ends = np.cumsum([len(block.prior) for block in blocks[:-1]])
        self.prior = np.concatenate([block.prior for block in blocks])
        self.bounds = np.concatenate([block.low for block in blocks]), np.concatenate([block.high for block in blocks])
        self.regularisation = smoothness * block_diag(*(block.penalty for block in blocks))

        # With no deviation, means of 0 are a saddle. So they start a little to the side that the quotes lean to.
        moneyness = instruments.moneyness - instruments.moneyness.mean()
        self.start = self.prior.copy()
        self._split(self.start).means[:] = np.copysign(_FIRST_MEAN, moneyness @ instruments.normal_vols)

    def _split(self, parameters: Array) -> _Parts:
        return _Parts(*np.split(parameters, self._ends))

    def dynamics(self, parameters: Array) -> JumpDiffusion:
        """The given dynamics, with whatever they leave out."""
        parts = self._split(parameters)
        fitted: dict[str, object] = {}
        if len(parts.log_intensities):
            intensities = np.exp(parts.log_intensities)
            fitted["intensity"] = float(intensities.max())
            if len(intensities) > 1:
                fitted["intensity_scales"] = self._knots(intensities / intensities.max())
        if len(parts.log_sizes):
            fitted["size_scales"] = self._knots(np.append(np.exp(parts.log_sizes), 1.0))
        if len(parts.means):
            fitted["means"] = (self._unit * self._to_lags @ parts.means).tolist()
        if len(parts.log_deviations):
            fitted["deviations"] = (self._unit * self._to_lags @ np.exp(parts.log_deviations)).tolist()
        return self._given.model_copy(update=fitted)

    def _knots(self, values: Array) -> MultiplierKnots:
        return MultiplierKnots.model_construct(times=self._times.tolist(), values=values.tolist())

    def option_jacobian(self, targets: Targets, variances: Array, slopes: OptionSlopes, parameters: Array) -> Array:
        """The derivatives [option, parameter] of the options' values."""
        formula, by_jumps, jumps = targets.formula, slopes.jumps, targets.instruments.today.jumps
        if jumps is None:  # what is given leaves no jumps, whatever the parameters
            return np.zeros((len(slopes.values), len(parameters)))
        assert isinstance(formula, JumpFormula) and by_jumps is not None
        options = formula.options
        mean_moves, deviation_moves = self._moves(parameters)
        return self._chain(
            parameters,
            options.by_log_intensities(by_jumps),
            options.along_means(by_jumps, jumps.jump_means) + options.along_deviations(by_jumps, jumps.jump_deviations),
            [options.along_means(by_jumps, move).sum(axis=1) for move in mean_moves]
            + [options.along_deviations(by_jumps, move).sum(axis=1) for move in deviation_moves],
        )

    def adjoint(self, adjoints: Mapping[str, Array], model: Model, parameters: Array) -> Array:
        """Turns derivatives [row, ...] by the model's volatility arrays into derivatives [row, parameter]."""
        if model.jumps is None:
            return np.zeros((len(adjoints["loadings"]), len(parameters)))
        bars = JumpTerms(adjoints["intensities"], adjoints["jump_means"], adjoints["jump_deviations"])
        mean_moves, deviation_moves = self._moves(parameters)
        return self._chain(
            parameters,
            bars.intensities * model.jumps.intensities,
            (bars.jump_means * model.jumps.jump_means + bars.jump_deviations * model.jumps.jump_deviations).sum(axis=2),
            [np.tensordot(bars.jump_means, move) for move in mean_moves]
            + [np.tensordot(bars.jump_deviations, move) for move in deviation_moves],
        )

    def _moves(self, parameters: Array) -> tuple[list[Array], list[Array]]:
        """The derivatives [interval, forward] of `jump_means` and of `jump_deviations` by each of their parameters."""
        parts = self._split(parameters)
        units = (
            self._unit * time_scales(self.dynamics(parameters).size_scales, self._grid)[:, None] * self._grid.accruals
        )
        moves = [units * column[self._lags] for column in self._to_lags.T]
        deviations = np.exp(parts.log_deviations)
        return moves[: len(parts.means)], [move * size for move, size in zip(moves, deviations, strict=False)]

    def _chain(self, parameters: Array, by_log_intensities: Array, by_log_sizes: Array, by_terms: list[Array]) -> Array:
        """Joins the derivatives [row, interval] by two logarithms, and those [row] by each term's parameter."""

        def by_knots(slopes: Array, logs: Array) -> Array:
            if len(logs) <= 1:
                return slopes.sum(axis=1, keepdims=True)[:, : len(logs)]
            shares = self._to_intervals * np.exp(logs)
            return np.asarray(slopes @ (shares / shares.sum(axis=1, keepdims=True)))

        parts = self._split(parameters)
        by_sizes = by_knots(by_log_sizes, np.append(parts.log_sizes, 0.0))[:, :-1]
        return np.column_stack([by_knots(by_log_intensities, parts.log_intensities), by_sizes, *by_terms])

    def warnings(self, parameters: Array) -> list[Notice]:
        """There are no warnings, since jumps that are held at their bounds show in the quotes that they miss."""
        return []
