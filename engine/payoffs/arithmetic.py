"""The operations on one or two operands, and their derivatives, for numbers or NumPy's arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from engine.payoffs.expression import Operation


def _step(a: Any, b: Any, c: float, e: float) -> Any:
    """Whether a > e; or for c > 0, a ramp from -c to c. A tie, which may hold on many paths, is never smoothed."""
    if c == 0:
        return (a > e) * 1.0
    return np.clip(0.5 + a / (2 * c), 0, 1) * (np.abs(a) > e)


def normal_call(a: Any) -> Any:
    """Bachelier's value of a call that is `a` standard deviations in the money: a N(a) + n(a)."""
    return a * ndtr(a) + np.exp(-0.5 * a * a) * (2 * np.pi) ** -0.5


ARITHMETIC: dict[int, Callable[[Any, Any, float, float], Any]] = {
    Operation.AFFINE: lambda a, b, c, e: c * a + e,
    Operation.LINEAR: lambda a, b, c, e: c * a + e * b,
    Operation.MULTIPLY: lambda a, b, c, e: a * b,
    Operation.DIVIDE: lambda a, b, c, e: a / b,
    Operation.MAXIMUM: lambda a, b, c, e: np.maximum(a, b),
    Operation.MINIMUM: lambda a, b, c, e: np.minimum(a, b),
    Operation.DISCOUNT: lambda a, b, c, e: a / (1 + c * b),
    Operation.STEP: _step,
    Operation.CLAMP: lambda a, b, c, e: np.clip(a, b - c, b + c),
    Operation.NORMAL_CALL: lambda a, b, c, e: normal_call(a),
    Operation.EXPONENTIAL: lambda a, b, c, e: np.exp(a),
}

# The derivatives by a and b, given the result y too.
SLOPES: dict[int, Callable[[Any, Any, float, float, Any], tuple[Any, ...]]] = {
    Operation.AFFINE: lambda a, b, c, e, y: (c,),
    Operation.LINEAR: lambda a, b, c, e, y: (c, e),
    Operation.MULTIPLY: lambda a, b, c, e, y: (b, a),
    Operation.DIVIDE: lambda a, b, c, e, y: (1 / b, -y / b),
    Operation.MAXIMUM: lambda a, b, c, e, y: (a > b, a <= b),
    Operation.MINIMUM: lambda a, b, c, e, y: (a < b, a >= b),
    Operation.DISCOUNT: lambda a, b, c, e, y: (1 / (1 + c * b), -c * y / (1 + c * b)),
    Operation.STEP: lambda a, b, c, e, y: ((y > y * y) / (2 * c),) if c else (),
    Operation.CLAMP: lambda a, b, c, e, y: (np.abs(a - b) < c, np.abs(a - b) >= c),
    Operation.NORMAL_CALL: lambda a, b, c, e, y: (ndtr(a),),
    Operation.EXPONENTIAL: lambda a, b, c, e, y: (y,),
}
