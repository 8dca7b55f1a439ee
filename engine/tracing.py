"""Reverse-mode derivatives of plain NumPy code.

A `Traced` array stands in for an ndarray and records what is done to it. So a formula is written once, and costs
nothing extra when no derivative is asked for. An operation that is not listed here raises, and never drops a
derivative.

Every adjoint has a first axis of seeds, so that one pass gives the derivatives of several sums, such as one for each
replicate of a simulation.

The record can also be replayed forward, for other values of its inputs. A branch on a value stays as it was taken.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.special import ndtr

from engine.arrays import Array

# A vector-Jacobian product: from the adjoint of a result [seed, ...] to that of one argument [seed, ...].
VJP = Callable[[Any], Any]

# A rule that makes a result again, and its arguments. It is given each array among them with one more axis, the last,
# which is for the markets.
Recipe = tuple[Callable[..., Any], Sequence[Any]]

_serials = itertools.count()


class Traced(NDArrayOperatorsMixin):
    """An array that remembers how it was made.

    parents: the traced arguments of the operation that made it, each with its VJP.
    serial: its place in the order of making, so its parents' are always lower.
    recipe: for `replay`, a rule and its arguments. An input has none, nor has a result whose derivatives are by hand.
    """

    def __init__(self, value: Any, parents: Sequence[tuple[Any, VJP]], recipe: Recipe | None = None) -> None:
        self.recipe = recipe
        self.value = np.asarray(value, float)
        self.parents = [(parent, vjp) for parent, vjp in parents if isinstance(parent, Traced)]
        self.serial = next(_serials)
        self.shape = self.value.shape
        self.ndim = self.value.ndim
        self.size = self.value.size

    def __len__(self) -> int:
        return len(self.value)

    def __array__(self, *args: Any, **options: Any) -> Any:
        raise TypeError("a traced array would lose its derivatives here")

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc is np.matmul:
            return _with_recipe(_matmul(*args), _replayed_matmul, args)
        values = [value_of(arg) for arg in args]
        result = ufunc(*values)
        if result.dtype == bool:
            return result
        slopes = _SLOPES[ufunc](result, *values)
        parents = [(arg, _broadcast_vjp(arg, slope)) for arg, slope in zip(args, slopes, strict=True)]
        return Traced(result, parents, (ufunc, args))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _FUNCTIONS[function](*args, **options) if function in _FUNCTIONS else NotImplemented

    def __getitem__(self, key: Any) -> Traced:
        parts = key if isinstance(key, tuple) else (key,)
        is_view = all(part is None or part is ... or isinstance(part, slice | int) for part in parts)

        def place_view(adjoint: Any) -> Any:
            whole = np.zeros((len(adjoint), *self.shape))
            whole[:, *parts] = adjoint
            return whole

        def add_up_entries(adjoint: Any) -> Any:
            seeds = len(adjoint)
            places = np.arange(self.size).reshape(self.shape)[key].ravel() + self.size * np.arange(seeds)[:, None]
            return np.bincount(places.ravel(), adjoint.ravel(), seeds * self.size).reshape(seeds, *self.shape)

        recipe = (lambda array: array[*parts, :], (self,))
        return Traced(self.value[key], [(self, place_view if is_view else add_up_entries)], recipe)

    def sum(self, axis: int | None = None) -> Traced:
        """The sum along one axis, or of all the entries."""
        summed_axes = tuple(range(1, self.ndim + 1)) if axis is None else (axis % self.ndim + 1,)

        def spread(adjoint: Any) -> Any:
            return np.broadcast_to(np.expand_dims(adjoint, summed_axes), (len(adjoint), *self.shape))

        recipe = (lambda array: array.sum(tuple(summed - 1 for summed in summed_axes)), (self,))
        return Traced(self.value.sum(axis), [(self, spread)], recipe)

    def reshape(self, *shape: int) -> Traced:
        """The same entries in another shape."""
        reshaped = self.value.reshape(*shape)
        recipe = (lambda array: array.reshape(*reshaped.shape, array.shape[-1]), (self,))
        return Traced(reshaped, [(self, lambda adjoint: adjoint.reshape(len(adjoint), *self.shape))], recipe)

    def swapaxes(self, first: int, second: int) -> Traced:
        """The same entries with two axes exchanged. Neither axis may be negative."""
        swapped = self.value.swapaxes(first, second)
        recipe = (lambda array: array.swapaxes(first, second), (self,))
        return Traced(swapped, [(self, lambda adjoint: adjoint.swapaxes(first + 1, second + 1))], recipe)


def leaf(value: Array) -> Array:
    """An input to differentiate by. It is typed as the array that it stands in for."""
    return cast(Array, Traced(value, ()))


def is_traced(array: object) -> bool:
    """Whether the array carries derivatives."""
    return isinstance(array, Traced)


def value_of(array: Any) -> Array:
    """The array's numbers, without any derivatives."""
    return cast(Array, array.value if isinstance(array, Traced) else array)


def derived(value: Any, *parents: tuple[Any, VJP]) -> Array:
    """A result whose derivatives are given by hand, as a VJP for each argument."""
    for parent, _ in parents:
        if isinstance(parent, Traced):
            return cast(Array, Traced(value, parents))
    return cast(Array, value)


def pointwise(value: Any, args: Sequence[Any], slopes: Callable[[], Sequence[Any]]) -> Array:
    """A result of broadcast arguments, given its slope by each. The slopes are computed only if one is traced."""
    if not any(map(is_traced, args)):
        return cast(Array, value)
    return derived(value, *((arg, _broadcast_vjp(arg, slope)) for arg, slope in zip(args, slopes(), strict=True)))


def _broadcast_vjp(argument: Any, slope: Any) -> VJP:
    """Multiplies by the slope, and sums over the axes along which the argument was broadcast."""

    def vjp(adjoint: Any) -> Any:
        product = adjoint * slope
        if product.shape[1:] == argument.shape:
            return product
        added_axes = tuple(range(1, product.ndim - argument.ndim))
        stretched_axes = tuple(axis + 1 for axis, size in enumerate(argument.shape) if size == 1)
        return product.sum(axis=added_axes).sum(axis=stretched_axes, keepdims=True)

    return vjp


def gradients(seeds: Sequence[tuple[Array, Any]], leaves: Sequence[Array]) -> list[Array]:
    """The derivatives by each leaf, [seed, *its shape], of the sum of result . weights over `seeds`.

    Each of `seeds` is a result and its weights [seed, *the result's shape].
    """
    adjoints: dict[int, Any] = {}
    latest_first: list[tuple[int, Traced]] = []

    def add(node: Traced, adjoint: Any) -> None:
        if node.serial in adjoints:
            adjoints[node.serial] = adjoints[node.serial] + adjoint
            return
        adjoints[node.serial] = adjoint
        if node.parents:
            heapq.heappush(latest_first, (-node.serial, node))

    for result, weights in seeds:
        if isinstance(result, Traced):
            add(result, weights)
    while latest_first:
        _, node = heapq.heappop(latest_first)
        adjoint = adjoints.pop(node.serial)
        for parent, vjp in node.parents:
            add(parent, vjp(adjoint))
    _, some_weights = seeds[0]
    return [
        adjoints[array.serial] if array.serial in adjoints else np.zeros((some_weights.shape[0], *array.shape))
        for array in cast(Sequence[Traced], leaves)
    ]


def replay(results: Sequence[Array], inputs: Sequence[tuple[Array, Array]]) -> list[Array]:
    """What those traced results would be [*shape, market], given each input with its other values [*shape, market]."""
    values: dict[int, Any] = {cast(Traced, array).serial: other_values for array, other_values in inputs}
    needed: dict[int, Traced] = {}
    pending = list(cast(Sequence[Traced], results))
    while pending:
        node = pending.pop()
        if node.serial not in needed and node.serial not in values:
            needed[node.serial] = node
            pending += [parent for parent, _ in node.parents]
    for serial in sorted(needed):
        recipe = needed[serial].recipe
        if recipe is None:
            raise TypeError("this result cannot be made again in another market")
        rule, args = recipe
        values[serial] = rule(*(values[x.serial] if isinstance(x, Traced) else np.asarray(x)[..., None] for x in args))
    return [values[result.serial] for result in cast(Sequence[Traced], results)]


def _with_recipe(result: Any, rule: Callable[..., Any], args: Sequence[Any]) -> Any:
    if isinstance(result, Traced):
        result.recipe = rule, args
    return result


def _inverse_or_zero(x: Any) -> Any:
    return np.divide(1, x, out=np.zeros_like(x), where=x != 0)


# The slopes of a result y by each of its arguments a and b.
_SLOPES: dict[Any, Callable[..., Sequence[Any]]] = {
    np.add: lambda y, a, b: (1.0, 1.0),
    np.subtract: lambda y, a, b: (1.0, -1.0),
    np.negative: lambda y, a: (-1.0,),
    np.multiply: lambda y, a, b: (b, a),
    np.divide: lambda y, a, b: (1 / b, -y / b),
    np.exp: lambda y, a: (y,),
    np.expm1: lambda y, a: (y + 1,),
    np.log: lambda y, a: (1 / a,),
    np.log1p: lambda y, a: (1 / (1 + a),),
    np.square: lambda y, a: (2 * a,),
    np.sqrt: lambda y, a: (_inverse_or_zero(2 * np.asarray(y)),),  # a variance of 0 stays there under any move
    np.power: lambda y, a, b: (b * y / a, y * np.log(a)),
    np.cos: lambda y, a: (-np.sin(a),),
    np.maximum: lambda y, a, b: (a > b, a <= b),
    ndtr: lambda y, a: (np.exp(-a * a / 2) / np.sqrt(2 * np.pi),),
}


def _matmul(a: Any, b: Any) -> Any:
    """The product of two vectors or matrices."""
    left = np.atleast_2d(value_of(a))
    right = value_of(b).reshape(len(b), -1)
    shape = (-1, len(left), right.shape[1])

    def b_bar(adjoint: Any) -> Any:
        if b.ndim == 1:  # one product for all the seeds
            return adjoint.reshape(shape[:2]) @ left
        return left.T @ adjoint.reshape(shape)

    return derived(
        value_of(a) @ value_of(b),
        (a, lambda adjoint: (adjoint.reshape(shape) @ right.T).reshape(-1, *a.shape)),
        (b, b_bar),
    )


def _replayed_matmul(a: Any, b: Any) -> Any:
    rows, columns = "i" * (a.ndim - 2), "k" * (b.ndim - 2)
    return np.einsum(f"{rows}j...,j{columns}...->{rows}{columns}...", a, b)


def _replayed_concatenate(*parts: Any) -> Any:
    markets = max(part.shape[-1] for part in parts)
    return np.concatenate([np.broadcast_to(part, (*part.shape[:-1], markets)) for part in parts])


def _concatenate(parts: Sequence[Any]) -> Any:
    def rows(end: int, size: int) -> VJP:
        return lambda adjoint: adjoint[:, end - size : end]

    ends = itertools.accumulate(map(len, parts))
    parents = [(part, rows(end, len(part))) for part, end in zip(parts, ends, strict=True)]
    return Traced(np.concatenate([value_of(part) for part in parts]), parents, (_replayed_concatenate, parts))


def _where(test: Any, a: Any, b: Any) -> Any:
    chosen = pointwise(np.where(test, value_of(a), value_of(b)), (a, b), lambda: (test, ~test))
    return _with_recipe(chosen, np.where, (test, a, b))


def _cumsum(a: Traced) -> Any:
    parents = [(a, lambda adjoint: np.cumsum(adjoint[:, ::-1], axis=1)[:, ::-1])]
    return Traced(np.cumsum(a.value), parents, (lambda array: array.cumsum(axis=0), (a,)))


def _bincount(bins: Any, weights: Traced, size: int) -> Any:
    def replayed(array: Any) -> Any:
        markets = array.shape[-1]
        places = bins[:, None] * markets + np.arange(markets)
        return np.bincount(places.ravel(), array.ravel(), size * markets).reshape(-1, markets)

    parents = [(weights, lambda adjoint: adjoint[:, bins])]
    return Traced(np.bincount(bins, weights.value, size), parents, (replayed, (weights,)))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.concatenate: _concatenate,
    np.where: _where,
    np.cumsum: _cumsum,
    np.diff: lambda a: a[1:] - a[:-1],
    np.bincount: _bincount,
}
