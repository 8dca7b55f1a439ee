"""Undiscounted option values. Arguments broadcast; `sign` is 1 for a call and -1 for a put."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from engine.arrays import Array


def black(forward: Array | float, strike: Array | float, variance: Array | float, sign: Array | int) -> Array:
    """sign (F N(sign d) - K N(sign (d - v))), with v^2 the variance of log F and d = log(F / K) / v + v / 2."""
    intrinsic = np.maximum(sign * np.subtract(forward, strike), 0.0)
    with np.errstate(all="ignore"):
        v = np.sqrt(variance)
        d = np.log(np.divide(forward, strike)) / v + v / 2
        value = sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - v)))
    return np.asarray(np.where((v > 0) & np.greater(strike, 0), np.maximum(value, intrinsic), intrinsic))


def bachelier(forward: Array | float, strike: Array | float, variance: Array | float, sign: Array | int) -> Array:
    """m N(m / v) + v n(m / v), with v^2 the variance of F and m = sign (F - K)."""
    moneyness = sign * np.subtract(forward, strike)
    intrinsic = np.maximum(moneyness, 0.0)
    with np.errstate(all="ignore"):
        v = np.sqrt(variance)
        d = moneyness / v
        value = moneyness * ndtr(d) + v * np.exp(-d * d / 2) / np.sqrt(2 * np.pi)
    return np.asarray(np.where(v > 0, np.maximum(value, intrinsic), intrinsic))


def vega_density(forward: Array, strike: Array, variance: Array, is_normal: NDArray[np.bool_] | bool) -> Array:
    """d value / d v: n(m / v) for Bachelier's formula, and F n(d) for Black's. 0 where the value has no time value."""
    with np.errstate(all="ignore"):
        v = np.sqrt(variance)
        d = np.where(is_normal, (forward - strike) / v, np.log(forward / strike) / v + v / 2)
        return np.asarray(np.nan_to_num(np.where(is_normal, 1.0, forward) * np.exp(-d * d / 2) / np.sqrt(2 * np.pi)))
