"""Approximations to a European swaption that expires at its swap's start."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from engine.formulas.black import black
from engine.formulas.swap_rate import SwapRate
from engine.model.model import Model

_SURE = 12.0  # standard deviations


def swaption_value(model: Model, swap: SwapRate, strike: float, sign: int, approximation: str) -> float:
    """Today's value; `sign` is 1 for a payer.

    hull_white and rebonato take S + shift as lognormal, with the variance e . C e of its elasticities e, where C is the
    covariance of the log shifted forwards to expiry.
    """
    if approximation == "bgm":
        return _bgm_value(model, swap, strike, sign)
    elasticities = swap.elasticities(model, approximation)
    variance = max(float(elasticities @ model.covariance(swap.first, swap.last) @ elasticities), 0.0)
    return swap.annuity * float(black(swap.rate + swap.shift, strike + swap.shift, variance, sign))


def _bgm_value(model: Model, swap: SwapRate, strike: float, sign: int) -> float:
    """Keeps C's leading component G alone, so that one normal z decides the exercise.

    With x = L + shift and m[j] the sum over i <= j of d[i] x[i] G[i] / (1 + d[i] L[i]), x[j] ends at
    x[j] exp(G[j] (z + m[j]) - G[j]^2 / 2), and z + m[j] is standard in the measure of T[j+1].
    """
    periods = slice(swap.first, swap.last)
    accruals, forwards, shifts = model.grid.accruals[periods], model.forwards[periods], model.shifts[periods]
    values, vectors = np.linalg.eigh(model.covariance(swap.first, swap.last))
    leading = vectors[:, -1] * np.sqrt(max(values[-1], 0.0))
    shifted = forwards + shifts
    if leading @ (swap.slopes * shifted) < 0:
        leading = -leading
    drifts = np.cumsum(accruals * shifted * leading / (1 + accruals * forwards))

    def payer_swap(z: float) -> float:
        ends = shifted * np.exp(np.clip(leading * (z + drifts) - leading**2 / 2, -30, 30))
        bonds = np.exp(-np.cumsum(np.log(1 - accruals * shifts + accruals * ends)).clip(-600))
        return float(bonds @ (swap.floating * (ends - shifts) - strike * swap.fixed))

    if payer_swap(-_SURE) >= 0:
        boundary = -np.inf
    elif payer_swap(_SURE) <= 0:
        boundary = np.inf
    else:
        boundary = brentq(payer_swap, -_SURE, _SURE, xtol=1e-13)
    received = swap.floating * shifted * ndtr(sign * (leading - drifts - boundary))
    paid = (swap.floating * shifts + strike * swap.fixed) * ndtr(sign * (-drifts - boundary))
    return max(sign * float(model.discounts[swap.first + 1 : swap.last + 1] @ (received - paid)), 0.0)
