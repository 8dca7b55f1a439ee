"""The least-squares problem: residuals and their analytic Jacobian."""

import numpy as np

from engine.arrays import Array
from engine.calibration.directions import Bend
from engine.calibration.forms import Form
from engine.calibration.targets import Targets
from schemas.base import InputError
from schemas.calibration import BidAskError, FitError

_CORRELATION_PULL = 0.03  # left free, the swaptions drive correlations to 1
_TYPICAL_ERROR = 0.01  # of a vol: every power costs the same here, which keeps the penalty's meaning
_ROUNDED_CORNER = 0.05  # of that: a power below 2 has no derivative at 0
_SPREAD_USED = 0.8  # aiming inside the spread keeps the penalty from pulling a quote just out of it
_PULL_TO_MID = 0.03


class Objective:
    """Parameters are the form's, then the bend's. Residuals are the targets' errors, then the penalties.

    A vol's error is measured against the typical vol of its type, so that normal and lognormal quotes weigh alike.
    `offsets` [target] is added to the frozen-weight values, to stand for another formula.
    """

    def __init__(
        self, targets: Targets, form: Form, bend: Bend, error: FitError, smoothness: float, offsets: Array
    ) -> None:
        self.targets, self.form, self.bend, self.error = targets, form, bend, error
        self.offsets = offsets
        rows, self._split = form.roughness.shape
        self._penalty = np.zeros((rows + bend.size, self._split + bend.size))
        self._penalty[:rows, : self._split] = smoothness * form.roughness
        self._penalty[rows:, self._split :] = _CORRELATION_PULL * np.eye(bend.size)
        self.bounds = (
            np.pad(form.bounds[0], (0, bend.size), constant_values=-np.inf),
            np.pad(form.bounds[1], (0, bend.size), constant_values=np.inf),
        )

        quotes, vols = targets.instruments.quotes, targets.instruments.market_vols
        types = np.array([f"{quote.vol_type} {quote.shift}" for quote in quotes])
        self._levels = np.ones_like(targets.market)
        for each in set(types):
            self._levels[np.flatnonzero(types == each)] = max(vols[types == each].mean(), 1e-4)
        self._spreads = np.zeros((2, len(targets.market)))
        for k, quote in enumerate(quotes if isinstance(error, BidAskError) else []):
            if quote.spread is None:
                raise InputError(quote.loc, f"The error bid_ask needs a bid and an ask, which {quote.label} lacks.")
            self._spreads[:, k] = _SPREAD_USED * (np.array(quote.spread) - quote.vol) / self._levels[k]

    def state(self, parameters: Array) -> tuple[Array, Array]:
        """The table of vols, and the directions."""
        return self.form.vols(parameters[: self._split]), self.bend.directions(parameters[self._split :])

    def residuals(self, parameters: Array) -> Array:
        values = self.targets.values(self.targets.variances.values(*self.state(parameters)))
        return np.concatenate([self._losses(values)[0], self._penalty @ parameters])

    def jacobian(self, parameters: Array) -> Array:
        state, variances = self.state(parameters), self.targets.variances
        found = variances.values(*state)
        by_parameters = (variances.by_vols(*state) @ self.form.jacobian(parameters[: self._split])).toarray()
        if self.bend.size:
            by_bend = self.bend.chain(variances.by_directions(*state), parameters[self._split :])
            by_parameters = np.hstack([by_parameters, by_bend])
        values = self.targets.values(found)
        slopes = self._losses(values)[1][:, None] * (self.targets.slopes(found, values) @ by_parameters)
        return np.vstack([slopes, self._penalty])

    def _losses(self, values: Array) -> tuple[Array, Array]:
        """Residuals whose squares are the weighted errors, and their derivatives by the values."""
        errors = (values + self.offsets - self.targets.market) / self._levels
        if isinstance(self.error, BidAskError):
            inside = np.clip(errors, *self._spreads)
            losses, slopes = errors - (1 - _PULL_TO_MID) * inside, np.where(inside == errors, _PULL_TO_MID, 1.0)
        else:
            excess, squares = self.error.exponent / 2 - 1, np.square(errors / _TYPICAL_ERROR)
            size = squares + _ROUNDED_CORNER**2
            losses, slopes = errors * size ** (excess / 2), size ** (excess / 2) * (1 + excess * squares / size)
        roots = np.sqrt(self.targets.weights)
        return roots * losses, roots * slopes / self._levels
