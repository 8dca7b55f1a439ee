"""Least-squares regression of a value on what is known at an earlier time. It knows nothing of products.

A `RegressionBasis` is chosen from recorded paths. It can then be evaluated on recorded paths, to fit coefficients with
`least_squares`, or as expressions, to use the fit in another simulation.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg.lapack import dposv

from engine.arrays import Array
from engine.payoffs.expression import Expression
from engine.payoffs.graph import Graph

# A product of regressors, by their numbers. Without its last factor it is an earlier monomial of the same basis.
Monomial = tuple[int, ...]

CLIP_DEVIATIONS = 4.0  # a polynomial is not trusted beyond its data
PATHS_PER_MONOMIAL = 12  # the fewest on which a fit is trusted

_RIDGE = 1e-9


class RegressionBasis(NamedTuple):
    """Products of regressors that are centred, scaled and clipped. centres and scales: [regressor]."""

    centres: Array
    scales: Array
    monomials: Sequence[Monomial]

    @classmethod
    def quadratic(cls, regressors: Array, most_monomials: int) -> Self:
        """A constant, the regressors [regressor, path] that move, their squares and products, and the first's cube.

        They are taken in that order, up to `most_monomials`.
        """
        if most_monomials <= 1:
            return cls(np.empty(0), np.empty(0), [()])
        paths = regressors.shape[1]
        centres = regressors.sum(axis=1) / paths
        centred = regressors - centres[:, None]
        deviations = np.sqrt(np.einsum("rp,rp->r", centred, centred) / paths)
        moving = np.flatnonzero(deviations > 1e-6 * np.abs(centres) + 1e-12).tolist()
        monomials: list[Monomial] = [
            (),
            *((k,) for k in moving),
            *combinations_with_replacement(moving, 2),
            *((k, k, k) for k in moving[:1]),
        ]
        return cls(centres, 1 / np.maximum(deviations, 1e-12), monomials[:most_monomials])

    @property
    def linear_count(self) -> int:
        """How many of the monomials, which come first, are the constant and the regressors themselves."""
        return sum(len(monomial) <= 1 for monomial in self.monomials)

    def on_paths(self, regressors: Array) -> Array:
        """The basis functions' values [monomial, path], from recorded regressors [regressor, path]."""
        scaled = regressors[: len(self.centres)] - self.centres[:, None]
        scaled *= self.scales[:, None]
        scaled.clip(-CLIP_DEVIATIONS, CLIP_DEVIATIONS, out=scaled)
        values = np.empty((len(self.monomials), scaled.shape[1]))
        values[0] = 1.0
        rows = {monomial: k for k, monomial in enumerate(self.monomials)}
        for k, monomial in enumerate(self.monomials[1:], 1):
            np.multiply(values[rows[monomial[:-1]]], scaled[monomial[-1]], out=values[k])
        return values

    def in_payoff(self, graph: Graph, regressors: Sequence[Expression]) -> list[Expression]:
        """The basis functions as expressions of the regressors."""
        scaled = {
            k: regressors[k].affine(scale, -centre * scale).at_least(-CLIP_DEVIATIONS).at_most(CLIP_DEVIATIONS)
            for k, (centre, scale) in enumerate(zip(self.centres.tolist(), self.scales.tolist(), strict=True))
            if (k,) in self.monomials
        }
        values: dict[Monomial, Expression] = {(): graph.one}
        for monomial in self.monomials[1:]:
            values[monomial] = values[monomial[:-1]] * scaled[monomial[-1]]
        return list(values.values())


def least_squares(basis_values: Array, target: Array, ridge: float = _RIDGE) -> Array:
    """The coefficients [function] that best give `target` [path] from `basis_values` [function, path].

    The ridge, a share of each function's own square, settles regressors that coincide, as they do with one factor.
    """
    gram = basis_values @ basis_values.T
    gram.flat[:: len(gram) + 1] = (1 + ridge) * gram.diagonal() + 1e-300
    moments = basis_values @ target
    _, coefficients, has_failed = dposv(gram, moments)  # Cholesky's, with none of the checks that cost more than it
    return np.asarray(np.linalg.solve(gram, moments) if has_failed else coefficients, float)
