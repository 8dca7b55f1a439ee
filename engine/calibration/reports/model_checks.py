"""Warnings about a model's correlation: too few factors for a spread, and a swap market model's wild forwards."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.formulas.black import bachelier
from engine.formulas.underlyings import grid_forwards
from engine.lazy import cached_property
from engine.model.build import leading_forwards
from engine.model.correlation import correlation_matrix, principal_directions
from engine.model.dynamics import DiffusionKind
from engine.model.model import Model
from engine.products.product import RateSpread
from engine.watch import watched
from schemas.base import Loc, Notice
from schemas.correlations import DEFAULT_CORRELATION, Correlation
from schemas.model import LoadingsVolatility, ModelDocument, PiecewiseVolatility

_TOLERANCE = 0.02  # of a spread option's price
_WORTHLESS = 1e-4  # of the spread's standard deviation
_MOST_SPREADS = 8  # of a deal's, evenly spaced, which stand for them all
_MORE_FACTORS = (*range(2, 13), 14, 16, 20, 25, 30, 40, 60, 100)
_WILD = 2.0  # a forward's volatility over that of the swap rates


class _SpreadWeights(NamedTuple):
    """The weights of each correlation [forward, forward] in two rates' variances and in their covariance."""

    forwards: Indices
    matrices: Array  # [3, forward, forward]
    convexities: Array  # [2]: what each rate's mean adds to the spread's, for each unit of its variance
    moneyness: float
    sign: int

    def moments(self, correlation: Array) -> Array:
        """The long rate's variance, the short rate's, and their covariance."""
        return np.tensordot(self.matrices, correlation[np.ix_(self.forwards, self.forwards)])


class FactorCheck:
    """Measures how far the reduction of a correlation to a few factors moves the price of options on spreads.

    The spread is taken as normal. A piecewise volatility is as a rule fitted to swaptions, which would keep each rate's
    variance whatever the factors, so there only the correlation of the two rates moves.

    given: the correlation before its reduction, if the document no longer holds that.
    """

    def __init__(self, model: Model, document: ModelDocument, given: Correlation | None = None) -> None:
        self._model = model
        self._document = document
        self._given = given or document.correlation or DEFAULT_CORRELATION
        self._correlations: dict[int | None, Array] = {}

    def warnings(self, spreads: Sequence[RateSpread], loc: Loc) -> list[Notice]:
        """A warning at `loc` if the sum of those options is moved by over 2%, with the factors that would do."""
        if isinstance(self._document.volatility, LoadingsVolatility) or not spreads:
            return []
        stride = math.ceil(len(spreads) / _MOST_SPREADS)
        options = [self._weights(spread) for spread in spreads[::stride]]
        reduced = self._model_correlation

        def value(correlation: Array) -> float:
            return sum(self._value(weights, correlation, reduced) for weights in options)

        whole = value(self._correlation(None))
        deviations = sum(np.sqrt(weights.moments(reduced)[:2].sum()) for weights in options)
        if whole <= _WORTHLESS * deviations:
            return []
        miss = value(reduced) / whole - 1
        if abs(miss) <= _TOLERANCE:
            return []
        enough = next(
            (count for count in self._more_factors() if abs(value(self._correlation(count)) / whole - 1) <= _TOLERANCE),
            len(self._model.forwards) - 1,
        )
        msg = (
            f"This deal depends on how two rates move apart. With {self._model.factors} factors, an option on their "
            f"spread is about {abs(miss):.0%} {'dearer' if miss > 0 else 'cheaper'} than under the given correlation. "
            f"Use {enough} factors, which bring that within {_TOLERANCE:.0%}."
        )
        return [Notice(type="too_few_factors", msg=msg, loc=list(loc))]

    @cached_property
    def _normal_vols(self) -> Array:
        return self._model.interval_vols() * self._model.local_vols

    @cached_property
    def _model_correlation(self) -> Array:
        """The model's correlation [forward, forward]. A forward that does not move shows no direction of its own."""
        lengths = np.linalg.norm(self._model.loadings[0], axis=1, keepdims=True)
        if not lengths.all():
            return self._correlation(self._model.factors)
        directions = self._model.loadings[0] / lengths
        return np.asarray(directions @ directions.T)

    def _more_factors(self) -> Iterator[int]:
        return watched(count for count in _MORE_FACTORS if self._model.factors < count < len(self._model.forwards))

    def _correlation(self, factors: int | None) -> Array:
        """The given correlation [forward, forward], reduced to that many factors or else whole."""
        if factors not in self._correlations:
            grid = self._model.grid
            clock = self._model.index.clock
            leading = leading_forwards(self._document.correlation_horizon, grid, clock, ())
            matrix, _ = correlation_matrix(self._given, grid.times[1:-1], clock, (), leading)
            if factors is not None:
                directions = principal_directions(matrix, factors, leading)
                matrix = directions @ directions.T
            self._correlations[factors] = np.pad(matrix, (1, 0), "edge")  # forward 0 moves as forward 1 does
        return self._correlations[factors]

    def _weights(self, spread: RateSpread) -> _SpreadWeights:
        model = self._model
        forwards = np.union1d(spread.long.forwards, spread.short.forwards)
        normal_vols = self._normal_vols[:, forwards]
        loadings, durations = [], []
        for rate in (spread.long, spread.short):
            slopes = np.bincount(np.searchsorted(forwards, rate.forwards[0]), rate.slopes[0], len(forwards))
            loadings.append(normal_vols * slopes)
            durations.append(model.grid.durations(rate.first_fixing, rate.last_fixing)[0])
        matrices = [
            (loadings[a].T * np.minimum(durations[a], durations[b])) @ loadings[b] for a, b in ((0, 0), (1, 1), (0, 1))
        ]
        forward_spread = float(spread.long.rates[0] - spread.short.rates[0])
        # A swap rate that is paid once has a mean above its forward by about its variance times half its tenor.
        tenors = model.grid.tenor * np.array([np.count_nonzero(rate.slopes) for rate in (spread.long, spread.short)])
        convexities = tenors / 2 * [1, -1]
        moneyness = 0.0 if spread.strike is None else spread.strike - forward_spread
        return _SpreadWeights(forwards, np.array(matrices), convexities, moneyness, spread.sign)

    def _value(self, weights: _SpreadWeights, correlation: Array, reduced: Array) -> float:
        """The option's undiscounted value under that correlation. `reduced` is the model's."""
        long, short, covariance = weights.moments(correlation)
        if isinstance(self._document.volatility, PiecewiseVolatility) and long * short > 0:
            rates_correlation = covariance / np.sqrt(long * short)
            long, short, _ = weights.moments(reduced)
            covariance = rates_correlation * np.sqrt(long * short)
        mean = weights.convexities @ [long, short]
        return float(bachelier(mean, weights.moneyness, max(long + short - 2 * covariance, 0.0), weights.sign))


def wild_forward_warnings(model: Model, loc: Loc) -> list[Notice]:
    """A warning if a swap market model's correlation makes its forwards move far more than its swap rates.

    A forward is a large multiple of the difference between two swap rates, so the least decorrelation shakes it.
    """
    if model.diffusion is not DiffusionKind.SWAP_RATES or len(model.forwards) < 3:
        return []
    forwards = grid_forwards(model, np.arange(1, len(model.forwards)), 0.0)
    loadings = (model.loadings[0] * model.local_vols[:, None])[forwards.forwards[0]]
    swap_vols = np.linalg.norm(loadings, axis=1)
    vols = np.linalg.norm(forwards.slopes @ loadings, axis=1)
    in_step = np.maximum(np.abs(forwards.slopes @ swap_vols), swap_vols.max())
    worst = int(np.argmax(vols - _WILD * in_step))
    if vols[worst] <= _WILD * in_step[worst]:
        return []
    msg = (
        f"Under swap_market the correlation is that of the swap rates, and this one moves the forward from "
        f"{model.index.clock.shown(model.grid.times[worst + 1])} by {vols[worst] * 1e4:,.0f} bp a year, against "
        f"{swap_vols[worst] * 1e4:,.0f} bp for its swap rate. Caps and other deals on forwards will be far too dear. "
        "Give a correlation nearer 1, or use one factor."
    )
    return [Notice(type="wild_forwards", msg=msg, loc=list(loc))]
