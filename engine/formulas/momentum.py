"""Karasinski's approximation to a momentum caplet."""

import numpy as np

from engine.arrays import Array
from engine.formulas.black import black
from engine.formulas.underlyings import Underlyings
from engine.model.model import Model

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(96)


def momentum_caplets(
    model: Model, earlier: Underlyings, later: Underlyings, accruals: Array, spread: float, is_paid_at_reset: bool
) -> Array:
    """[period]: the mean of (later - earlier - spread)+ in the measure of its payment.

    With drifts frozen the two shifted rates are jointly lognormal. Given the earlier, the payoff is Black's.
    With w = d x / (1 + d L) of the later rate, the measure of its end lowers the earlier's logarithm by w times their
    covariance, and that of its start raises its own by w times its variance.
    """
    before, after = earlier.rates + earlier.shifts, later.rates + later.shifts
    first, second, covariance = earlier.variances(model), later.variances(model), earlier.covariances(model, later)
    weight = accruals * after / (1 + accruals * later.rates)
    if is_paid_at_reset:
        after = after * np.exp(weight * second)
    else:
        before = before * np.exp(-weight * covariance)
    own = np.sqrt(first)
    shared = covariance / np.maximum(own, 1e-150)

    def given_z(level: Array, deviation: Array) -> Array:
        return level[:, None] * np.exp(deviation[:, None] * (_NODES - deviation[:, None] / 2))

    strikes = given_z(before, own) + (later.shifts - earlier.shifts + spread)[:, None]
    rest = np.maximum(second - np.square(shared), 0.0)[:, None]
    return black(given_z(after, shared), strikes, rest, 1) @ (_WEIGHTS / _WEIGHTS.sum())
