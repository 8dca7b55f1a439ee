"""Stochastic volatility's skew surface and its vol of vol through time, as functions of a few parameters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from engine.arrays import Array
from engine.calibration.parameters.smile import SurfaceParameters, shifted_centres_adjoint
from engine.calibration.quotes.instruments import Instruments
from engine.calibration.targets.formulas import OptionSlopes, StochasticFormula, span_ends
from engine.calibration.targets.targets import Targets
from engine.model.model import Model
from engine.model.stochastic import interval_weights, skew_weights
from schemas.base import MAX_VOL, MAX_YEARS
from schemas.model import MultiplierKnots, SkewSurface, StochasticVol

_SHIFT = 0.1  # any will do, since the skew makes up for it; this one leaves room for every curve and scenario
_TERMS = (0.0, 0.5, 1.5, 4.0, 10.0, 20.0)  # years to a forward's reset
_FADING_MULTIPLES = np.array([1, 2, 4, 16, 64])  # of the last expiry: the times of the skew's later knots
_SKEW_UNIT = 25.0  # of a parameter: the share by which the volatility rises, for each 1 that the rate does

# The skew times a rate's standard deviation. Beyond these a forward has a lognormal tail heavy enough to explode.
_LOWEST_SCALED_SKEW = -0.45
_HIGHEST_SCALED_SKEW = 1.0
_STEEPEST_SKEW = 150.0

_VOL_OF_VOL_RANGE = 0.01, 12.0
_HIGHEST_LATE_VOL_OF_VOL = 2.0  # from a year on: the most that four time steps a year allow
_MEAN_REVERSION_RANGE = 0.05, 3.0
_USUAL_MEAN_REVERSION = 0.3

# Weights of the penalties.
_SKEW_STEPS_IN_TIME = 0.05
_SKEW_STEPS_IN_TERM = 0.08
_SKEW_SIZE = 0.003
_VOL_OF_VOL_STEPS = 0.06
_UNUSUAL_VOL_OF_VOL = 0.003
_UNUSUAL_MEAN_REVERSION = 0.02


class _Parts(NamedTuple):
    skews: Array  # [time * term], in `_SKEW_UNIT`
    log_vols_of_vol: Array  # [time], or empty if the vol of vol is given
    log_mean_reversion: Array  # [1], or empty if it is given


class _Block(NamedTuple):
    """What the search needs to know of one of those parts. `penalty` is [row, parameter], and the rest [parameter]."""

    prior: Array
    low: Array
    high: Array
    penalty: Array


_NO_BLOCK = _Block(np.empty(0), np.empty(0), np.empty(0), np.empty((0, 0)))


def _skew_block(expiries: Array, term_count: int, normal_vol: float) -> _Block:
    """The skews [time * term], where each knot in time governs the stretch up to one of the expiries."""
    deviations = np.repeat(normal_vol * np.sqrt(expiries), term_count)
    low = np.maximum(_LOWEST_SCALED_SKEW / deviations, -_STEEPEST_SKEW) / _SKEW_UNIT
    high = np.minimum(_HIGHEST_SCALED_SKEW / deviations, _STEEPEST_SKEW) / _SKEW_UNIT
    # A skew bends a smile more at a long expiry, so there it is held more firmly.
    in_time = np.diag(np.clip(np.sqrt(expiries), 0.5, 2.0))
    in_term = np.eye(term_count)
    penalties = [
        _SKEW_STEPS_IN_TIME * np.kron(in_time[1:, 1:] @ np.diff(np.eye(len(expiries)), axis=0), in_term),
        _SKEW_STEPS_IN_TERM * np.kron(in_time, np.diff(in_term, axis=0)),
        _SKEW_SIZE * np.kron(in_time, in_term),
    ]
    return _Block(np.zeros_like(low), low, high, np.vstack(penalties))


def _vol_of_vol_block(times: Array) -> _Block:
    """The logarithms of the vol of vol at those times. Short expiries need, and can stand, far more of it."""
    lowest, highest = _VOL_OF_VOL_RANGE
    usual = np.maximum(times**-0.3, 0.7)
    high = np.clip(_HIGHEST_LATE_VOL_OF_VOL / np.sqrt(times), _HIGHEST_LATE_VOL_OF_VOL, highest)
    identity = np.eye(len(times))
    penalty = np.vstack([_VOL_OF_VOL_STEPS * np.diff(identity, axis=0), _UNUSUAL_VOL_OF_VOL * identity])
    return _Block(np.log(usual), np.full(len(times), np.log(lowest)), np.log(high), penalty)


def _mean_reversion_block() -> _Block:
    """The logarithm of the mean reversion."""
    lowest, highest = _MEAN_REVERSION_RANGE
    return _Block(
        np.log([_USUAL_MEAN_REVERSION]), np.log([lowest]), np.log([highest]), _UNUSUAL_MEAN_REVERSION * np.eye(1)
    )


class SkewParameters(SurfaceParameters):
    """The `SmileParameters` of stochastic volatility with no shift given.

    The knots in time lie midway between the quoted expiries, so that each governs one stretch of the cube. After the
    last expiry the skew fades as one over the root of the time, as its bounds do, which keeps long tails in check.
    """

    def __init__(self, given: StochasticVol, instruments: Instruments, quoted_count: int, smoothness: float) -> None:
        """`instruments` are under any dynamics, and size the surface."""
        today = instruments.today
        self._given = given
        self.centres = today.forwards
        self._shift = min(_SHIFT - min(today.forwards.min(), 0.0), 1 / today.grid.accruals.max(), 1.0)
        skew_scale = _SKEW_UNIT * (today.forwards[:quoted_count].mean() + self._shift)
        ends = span_ends(instruments.underlyings.last_fixing)
        self._times = (np.append(0.0, ends[:-1]) + ends) / 2
        self._terms = np.array([term for term in _TERMS if term < today.grid.times[quoted_count - 1]])
        later_times = np.unique(np.minimum(ends[-1] * _FADING_MULTIPLES, MAX_YEARS))
        self._skew_times = np.append(self._times, later_times)
        fading = np.sqrt(ends[-1] / later_times)[:, None] * np.eye(len(ends))[-1]
        self._to_values = skew_scale * np.kron(np.vstack([np.eye(len(ends)), fading]), np.eye(len(self._terms)))
        to_table = skew_weights(self._skew_times.tolist(), self._terms.tolist(), today.grid)
        self._to_skews = to_table @ sparse.csr_array(self._to_values)
        self._to_intervals = interval_weights(self._times.tolist(), today.grid)

        usual_vol = max(float(np.median(instruments.normal_vols)), 1e-4)
        blocks = [
            _skew_block(ends, len(self._terms), usual_vol),
            _vol_of_vol_block(self._times) if given.vol_of_vol is None else _NO_BLOCK,
            _mean_reversion_block() if given.mean_reversion is None else _NO_BLOCK,
        ]
        self._sizes = np.cumsum([len(block.prior) for block in blocks[:-1]])
        self.start = self.prior = np.concatenate([block.prior for block in blocks])
        self.bounds = np.concatenate([block.low for block in blocks]), np.concatenate([block.high for block in blocks])
        self.regularisation = smoothness * block_diag(*(block.penalty for block in blocks))

    def _split(self, parameters: Array) -> _Parts:
        return _Parts(*np.split(parameters, self._sizes))

    def dynamics(self, parameters: Array) -> StochasticVol:
        """The given dynamics, with a skew surface and whatever else they leave out."""
        parts = self._split(parameters)
        skew = SkewSurface.model_construct(
            centres=self.centres.tolist(),
            times=self._skew_times.tolist(),
            terms=self._terms.tolist(),
            values=(self._to_values @ parts.skews).reshape(len(self._skew_times), -1).tolist(),
        )
        fitted: dict[str, object] = {"shift": float(self._shift), "skew": skew}
        if len(parts.log_vols_of_vol):
            vols_of_vol = np.exp(parts.log_vols_of_vol)
            largest = min(float(vols_of_vol.max()), MAX_VOL)
            scales = MultiplierKnots(times=self._times.tolist(), values=(vols_of_vol / largest).tolist())
            fitted |= {"vol_of_vol": largest, "vol_of_vol_scales": scales}
        if len(parts.log_mean_reversion):
            fitted["mean_reversion"] = float(np.exp(parts.log_mean_reversion[0]))
        return self._given.model_copy(update=fitted)

    def option_jacobian(self, targets: Targets, variances: Array, slopes: OptionSlopes, parameters: Array) -> Array:
        """The derivatives [option, parameter] of the options' values."""
        formula, fourier = targets.formula, slopes.fourier
        assert isinstance(formula, StochasticFormula) and fourier is not None
        rate_skews = (formula.skew_weights @ self._to_skews).toarray()
        return self._chain(
            fourier.skews[:, None] * rate_skews[targets.instruments.row_of],
            fourier.vols_of_vol @ (formula.span_weights @ self._to_intervals),
            fourier.mean_reversion[:, None],
            parameters,
        )

    def adjoint(self, adjoints: Mapping[str, Array], model: Model, parameters: Array) -> Array:
        """Turns derivatives [row, ...] by the model's volatility arrays into derivatives [row, parameter]."""
        skews_bar = adjoints["skews"].reshape(len(adjoints["skews"]), -1) @ self._to_skews
        return self._chain(
            skews_bar, adjoints["vols_of_vol"] @ self._to_intervals, adjoints["mean_reversion"], parameters
        )

    def _chain(self, skews_bar: Array, vols_of_vol_bar: Array, mean_reversion_bar: Array, parameters: Array) -> Array:
        """Joins derivatives [row, ...] by the skew's parameters, the knots' vols of vol and the mean reversion."""
        parts = self._split(parameters)
        return np.hstack(
            [
                skews_bar,
                vols_of_vol_bar[:, : len(parts.log_vols_of_vol)] * np.exp(parts.log_vols_of_vol),
                mean_reversion_bar[:, : len(parts.log_mean_reversion)] * np.exp(parts.log_mean_reversion),
            ]
        )

    def centres_adjoint(self, adjoints: Mapping[str, Array], model: Model) -> Array:
        """The derivatives [row, forward] by the centres, each of which enters as c (1 - skew)."""
        assert model.stochastic is not None
        return (shifted_centres_adjoint(adjoints, model) * (1 - model.stochastic.skews)).sum(axis=1)
