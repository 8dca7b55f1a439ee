"""The cost of missing a target: a power of the error, or the distance outside a spread."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.calibration.targets.targets import Targets
from schemas.base import InputError
from schemas.calibration import BidAskError, FitError

_TYPICAL_ERROR = 0.01  # of a vol: every power costs the same here, which keeps the penalty's meaning
_ROUNDED_CORNER = 0.05  # of that: a power below 2 has no derivative at 0
_SPREAD_USED = 0.8  # aiming inside the spread keeps the penalty from pulling a quote just out of it
_WEIGHT_INSIDE_SPREAD = 0.03
_LEAST_VOL_SCALE = 1e-4
_DIRTY_WING = 0.05  # of a vol: past a miss of about this, a wing pulls on the fit no harder


class Residuals(NamedTuple):
    """Numbers [target] whose squares are the targets' costs, and their derivatives by the targets' values."""

    residuals: Array
    slopes: Array


class Loss:
    """Measures a vol's error against the mean quote of its type, so that normal and lognormal quotes weigh alike.

    Under squares, a wing with a trader's weight has Huber's smooth loss, so that a dirty smile cannot move the money.
    """

    def __init__(self, targets: Targets, error: FitError) -> None:
        self._error = error
        self._market = targets.market
        self._weights = targets.weights
        self._vol_types = targets.vol_types
        self._scales = self.vol_scales(targets.market)
        self._spreads = _spreads(targets) if isinstance(error, BidAskError) else np.empty(0)

    def vol_scales(self, market: Array) -> Array:
        """What each target's error [target] is measured against. For a correlation it is 1."""
        scales = np.ones_like(market)
        for group in self._vol_types:
            scales[group] = max(market[group].mean(), _LEAST_VOL_SCALE)
        return scales

    def of(self, values: Array) -> Residuals:
        """The residuals of the targets, if the model gives them those values."""
        return self._of_errors(values - self._market, self._scales, self._weights.values)

    def cost_slopes(self, values: Array, market: Array, vol_scales: Array) -> Array:
        """Half the derivative [target] of each cost by its value, with other quotes, and any scales."""
        weights = self._weights.at(market[: self._weights.quote_count])
        residuals, slopes = self._of_errors(values - market, vol_scales, weights)
        return residuals * slopes

    def _of_errors(self, errors: Array, vol_scales: Array, weights: Array) -> Residuals:
        errors = errors / vol_scales
        if isinstance(self._error, BidAskError):
            inside = np.clip(errors, *(self._spreads / vol_scales))
            residuals = errors - (1 - _WEIGHT_INSIDE_SPREAD) * inside
            slopes = np.where(inside == errors, _WEIGHT_INSIDE_SPREAD, 1.0)
        elif self._error.exponent == 2:
            stretches = np.hypot(1, errors * self._weights.wing_shares / _DIRTY_WING)
            shrinkages = np.sqrt(2 / (1 + stretches))
            residuals = errors * shrinkages
            slopes = 1 / (stretches * shrinkages)
        else:
            excess = self._error.exponent / 2 - 1
            squares = np.square(errors / _TYPICAL_ERROR)
            sizes = squares + _ROUNDED_CORNER**2
            residuals = errors * sizes ** (excess / 2)
            slopes = sizes ** (excess / 2) * (1 + excess * squares / sizes)
        roots = np.sqrt(weights)
        return Residuals(roots * residuals, roots * slopes / vol_scales)


def _spreads(targets: Targets) -> Array:
    """The errors [2, target] below and above each quote that cost almost nothing."""
    spreads = np.zeros((2, len(targets.market)))
    for k, quote in enumerate(targets.instruments.quotes):
        if quote.spread is None:
            raise InputError(quote.loc, f"The error bid_ask needs a bid and an ask, which {quote.label} lacks.")
        spreads[:, k] = _SPREAD_USED * (np.array(quote.spread) - quote.vol)
    return spreads
