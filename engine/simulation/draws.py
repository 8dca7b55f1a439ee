"""The tables from which every back end makes the same draws."""

import functools
import math
from collections import deque

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri
from scipy.stats import qmc

from engine.arrays import Array
from engine.simulation.types import Bits, Integers

SOBOL_BITS = 32
MAX_SOBOL_DIMENSIONS = 21201  # all that Joe and Kuo's table has; later dimensions are pseudo-random


def replicate_keys(seed: int, replicates: int) -> Bits:
    """[replicate, 2]: the keys of independent randomisations."""
    return np.random.SeedSequence(seed).generate_state(2 * replicates).astype(np.uint32).reshape(replicates, 2)


def reverse_bits(bits: Bits) -> Bits:
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        bits = np.asarray(((bits >> width) & mask) | ((bits & mask) << width), np.uint32)
    return bits.byteswap()


def sobol_directions(dimensions: int) -> Bits:
    """[dimension, bit]: direction numbers with their bits reversed, which is how the scrambling hash wants them."""
    return _direction_table(min(1 << dimensions.bit_length(), MAX_SOBOL_DIMENSIONS))[:dimensions]


@functools.cache
def _direction_table(dimensions: int) -> Bits:
    # SciPy has no public way to these numbers. A test holds them to its public points.
    table = vars(qmc.Sobol(dimensions, scramble=False, bits=SOBOL_BITS))["_sv"]
    return reverse_bits(np.ascontiguousarray(table, dtype=np.uint32))


def brownian_bridge(steps: int) -> tuple[Integers, Array]:
    """Builds a motion with unit steps from its end, then its middle, and so on, so early draws matter most.

    Returns nodes [step, 3] of (left, right, middle) and weights [step, 3]:
    W[middle] = weights . (W[left], W[right], z).
    """
    nodes, weights = [(0, 0, steps)], [(0.0, 0.0, math.sqrt(steps))]
    gaps = deque([(0, steps)])
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            share = (middle - left) / (right - left)
            nodes.append((left, right, middle))
            weights.append((1 - share, share, math.sqrt(share * (right - middle))))
            gaps += [(left, middle), (middle, right)]
    return np.array(nodes, np.int32), np.array(weights)


@functools.cache
def quantile_table(precision: str) -> Array:
    """What `normal_from_bits` in kernel/draws.h reads: a slope, an intercept and a polynomial's coefficients.

    With w = -log(4u(1 - u)), the normal quantile over 2u - 1 is a smooth function of s = sqrt(4 + w). Interpolating it
    at Chebyshev points is good to 1e-11 with 28 terms, and to float32's rounding with 16.
    """

    def ratio(s: Array) -> Array:
        w = s * s - 4
        centred = np.sqrt(-np.expm1(-w))
        return np.asarray(-ndtri(np.exp(-w) / (2 * (1 + centred))) / centred)

    domain = [2.0, math.sqrt(4 + (SOBOL_BITS - 1) * math.log(2))]
    terms = 28 if precision == "float64" else 16
    fitted = Chebyshev.interpolate(ratio, terms - 1, domain).convert(domain, Polynomial, [-1.0, 1.0])
    intercept, slope = fitted.mapparms()
    return np.array([slope, intercept, *fitted.coef])
