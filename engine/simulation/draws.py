"""The tables from which every back end makes the same draws."""

import functools
import heapq
import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import ndtri
from scipy.stats import qmc

from engine.arrays import Array
from engine.simulation.types import Bits, Integers

SOBOL_BITS = 32
MAX_SOBOL_DIMENSIONS = 21201  # all that Joe and Kuo's table has; later dimensions are pseudo-random


class Bridge(NamedTuple):
    """The order in which a Brownian motion is built. Row k sets W[middle] = weights[k] . (W[left], W[right], z[k])."""

    nodes: Integers  # [step, 3]: the numbers of the left, right and middle times
    weights: Array  # [step, 3]


@functools.lru_cache(16)  # each of a book's many plans asks for the same
def replicate_keys(seed: int, stream: int, replicates: int) -> Bits:
    """The keys of independent randomisations of the draws, [replicate, 2]. Do not change them."""
    sequence = np.random.SeedSequence(seed, spawn_key=[stream] if stream else [])
    return sequence.generate_state(2 * replicates).astype(np.uint32).reshape(replicates, 2)


def reverse_bits(bits: Bits) -> Bits:
    """Each 32-bit word, read from its other end."""
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        bits = np.asarray(((bits >> width) & mask) | ((bits & mask) << width), np.uint32)
    return bits.byteswap()


def sobol_directions(dimensions: int) -> Bits:
    """Joe and Kuo's direction numbers, [dimension, bit], with their bits reversed as the scrambling hash wants."""
    return _direction_table(min(1 << dimensions.bit_length(), MAX_SOBOL_DIMENSIONS))[:dimensions]


@functools.cache
def _direction_table(dimensions: int) -> Bits:
    # SciPy has no public way to these numbers. A test holds them to its public points.
    table = vars(qmc.Sobol(dimensions, scramble=False, bits=SOBOL_BITS))["_sv"]
    return reverse_bits(np.ascontiguousarray(table, dtype=np.uint32))


def brownian_bridge(times: Array) -> Bridge:
    """Builds a motion at its end, then in the middle of the longest gap, and so on, so that early draws matter most."""
    t = times.tolist()
    steps = len(t) - 1
    nodes = [0, 0, steps]
    gaps = [(0.0, 0, steps)] if steps > 1 else []  # a heap of those with a time inside, by minus their lengths
    while gaps:
        _, left, right = heapq.heappop(gaps)
        centre = (t[left] + t[right]) / 2
        middle = bisect_left(t, centre, left + 1, right - 1)
        if middle > left + 1 and centre - t[middle - 1] <= t[middle] - centre + 1e-9:
            middle -= 1
        nodes += left, right, middle
        for start, end in ((left, middle), (middle, right)):
            if end - start > 1:
                heapq.heappush(gaps, (round(t[start] - t[end], 9), start, end))

    rows = np.array(nodes, np.int32).reshape(-1, 3)
    left_times, right_times, middle_times = times[rows[1:]].T
    shares = (middle_times - left_times) / (right_times - left_times)
    weights = np.zeros(rows.shape)
    weights[0, 2] = math.sqrt(t[-1] - t[0])
    weights[1:] = np.transpose([1 - shares, shares, np.sqrt(shares * (right_times - middle_times))])
    return Bridge(rows[:steps], weights[:steps])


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
