"""Arithmetic over simulated forwards, recorded as a graph that every back end can run."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum


class Operation(IntEnum):
    """With operands a and b and constants c and e. `kernel/payoff.h` lists the same, in the same order."""

    CONSTANT = 0  # c
    FORWARD = 1  # the forward numbered `index`
    AFFINE = 2  # c a + e
    LINEAR = 3  # c a + e b
    MULTIPLY = 4
    DIVIDE = 5
    MAXIMUM = 6
    DISCOUNT = 7  # a / (1 + c b)
    OUTPUT = 8  # hands a to the estimator; made by the compiler alone


@dataclass(eq=False, slots=True)
class Expression:
    """A number on each path, known from grid date `node` on. Operands always have a lower `serial`."""

    graph: Graph
    serial: int
    node: int
    operation: Operation
    operands: tuple[Expression, ...]
    constants: tuple[float, float]
    index: int

    def affine(self, slope: float, intercept: float) -> Expression:
        if slope == 1 and intercept == 0:
            return self
        return self.graph.apply(Operation.AFFINE, (self,), (slope, intercept))

    def plus(self, weight: float, other: Expression) -> Expression:
        """self + weight * other, in one instruction."""
        return self.graph.apply(Operation.LINEAR, (self, other), (1.0, weight))

    def discounted(self, accrual: float, rate: Expression) -> Expression:
        return self.graph.apply(Operation.DISCOUNT, (self, rate), (accrual, 0.0))

    def positive_part(self) -> Expression:
        return self.graph.apply(Operation.MAXIMUM, (self, self.graph.constant(0.0)))

    def __mul__(self, other: Expression) -> Expression:
        return self.graph.apply(Operation.MULTIPLY, (self, other))

    def __truediv__(self, other: Expression) -> Expression:
        return self.graph.apply(Operation.DIVIDE, (self, other))


class Graph:
    """Makes each distinct expression once, so that a portfolio's deals share their bonds and annuities."""

    def __init__(self) -> None:
        self._made: dict[tuple[object, ...], Expression] = {}

    def constant(self, value: float) -> Expression:
        return self._intern(0, Operation.CONSTANT, (), (value, 0.0), 0)

    def forward(self, node: int, index: int) -> Expression:
        """L[index] at grid date `node`, for node <= index."""
        return self._intern(node, Operation.FORWARD, (), (0.0, 0.0), index)

    def apply(
        self, operation: Operation, operands: tuple[Expression, ...], constants: tuple[float, float] = (0.0, 0.0)
    ) -> Expression:
        return self._intern(max(operands[0].node, operands[-1].node), operation, operands, constants, 0)

    def _intern(
        self,
        node: int,
        operation: Operation,
        operands: tuple[Expression, ...],
        constants: tuple[float, float],
        index: int,
    ) -> Expression:
        key = (node, operation, operands, constants, index)
        if (found := self._made.get(key)) is None:
            found = self._made[key] = Expression(self, len(self._made), *key)
        return found
