"""The expressions of one simulation, and the tables of numbers that they read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.arrays import Array
from engine.payoffs.arithmetic import ARITHMETIC
from engine.payoffs.expression import (
    DETACHED,
    UNTRACKED,
    ActiveConstant,
    Block,
    Constant,
    Expression,
    Operation,
    as_constants,
)
from engine.tracing import is_traced, value_of
from engine.watch import watcher
from schemas.base import InputError

if TYPE_CHECKING:
    from engine.payoffs.curve_state import CurveState

MAX_EXPRESSIONS = 10_000_000
_REPORT_EVERY = 256  # operations
_NO_CONSTANTS = (0.0, 0.0)


class Graph:
    """The expressions of one simulation. Each distinct one is made once, so deals share their bonds and fixings.

    What an expression takes from the curves or from a regression is kept apart from it, in a table. So a compiled
    program serves any market and any fit whose tables have the same shapes.

    curve: the base currency's simulated curve. curves: all whose state its expressions read, by their numbers.
    smoothing: how far each side of a jump its ramp reaches; 0 for prices.
    initial_states: for Greeks, today's forwards. A jump or kink that is settled today stays on the side where they
    put it, even when the curve is moved.
    has_ramps: whether any jump has been written as a ramp. operation_count: a measure of the graph's size.
    tables: arrays, traced or not, whose entries have consecutive slots. table_starts: each one's first slot.
    """

    def __init__(self, curve: CurveState, smoothing: float = 0.0, initial_states: Array | None = None) -> None:
        self.curve = curve
        self.curves = {0: curve}
        self.smoothing = smoothing
        self.tables: list[Array] = []
        self.table_starts: list[int] = []
        self.replicate_values: list[Array] = []
        self.has_ramps = False
        self._slot_count = 0
        self._slots_of_tables: dict[int | bytes, int] = {}
        self._initial_states = initial_states
        self._initial_values: dict[Expression, float] = {}
        self._made: dict[tuple[object, ...], Expression] = {}
        self.operation_count = 0
        self._next_count_to_report = _REPORT_EVERY
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def register_inputs(self, values: Array) -> list[Constant]:
        """Numbers from today's curves, as constants of the payoff. If they are traced, they can be followed."""
        return as_constants(value_of(values).tolist(), self.track(values))

    def track(self, values: Array) -> int:
        """Keeps traced values as a table, and returns its first slot. For any others it is UNTRACKED."""
        return self.keep(values) if is_traced(values) else UNTRACKED

    def keep(self, table: Array) -> int:
        """The first slot of that very array, which a program may later be given other numbers for."""
        return self._first_slot(id(table), table)

    def keep_numbers(self, numbers: Sequence[float] | Array) -> int:
        """The first slot of a table of those numbers, which never change, and which equal runs share."""
        table = np.asarray(numbers, float)
        return self._first_slot(table.tobytes(), table)

    def constant(self, value: Constant) -> Expression:
        """The same number on every path."""
        number, slot = value if isinstance(value, ActiveConstant) else (float(value), UNTRACKED)
        return self._intern(0.0, Operation.CONSTANT, (), (number, 0.0), 0, slot)

    def state(self, time: float, index: int, block: Block = Block.FORWARDS, curve: int = 0) -> Expression:
        """One row of a block of a curve's state, at that time."""
        return self._intern(time, Operation.STATE, (), _NO_CONSTANTS, index, UNTRACKED, (block,), curve)

    def motion(self, time: float, factor: int, curve: int = 0) -> Expression:
        """One factor's Brownian motion at that time."""
        return self._intern(time, Operation.MOTION, (), _NO_CONSTANTS, factor, UNTRACKED, (), curve)

    def per_replicate(self, time: float, values: Array) -> Expression:
        """A number that is the same on all the paths of one replicate, read at a time after today.

        values: [replicate].
        """
        self.replicate_values.append(values)
        return self.state(time, len(self.replicate_values) - 1, Block.REPLICATE)

    def detached_copy(self, expression: Expression) -> Expression:
        """The expression's value, through which no derivative passes."""
        return self._intern(expression.time, Operation.AFFINE, (expression,), (1.0, 0.0), 0, DETACHED)

    def on_bonds(
        self, operation: Operation, time: float, period: int, nodes: tuple[int, ...], slot: int, curve: int = 0
    ) -> Expression:
        """A SUM of the zero bonds to those increasing grid dates, or OPTIONS that pay them, at a time in that period.

        Its value is in units of the bond to T[period + 1].
        """
        return self._intern(time, operation, (), _NO_CONSTANTS, period, slot, nodes, curve)

    def on_table(
        self,
        operation: Operation,
        operands: tuple[Expression, ...],
        slot: int,
        shape: tuple[int, ...] = (),
        e: float = 0.0,
    ) -> Expression:
        """An operation on any number of operands, of which some is not known today, and on the table at that slot."""
        time = max(operand.time for operand in operands)
        return self._intern(time, operation, operands, (0.0, e), 0, slot, shape)

    def with_operands(self, expression: Expression, operands: tuple[Expression, ...]) -> Expression:
        """The expression's operation on other operands, which are known no later than its own."""
        c, e = expression.constants
        operation = expression.operation
        slot = expression.slot
        if slot == DETACHED:
            return operands[0].detached()
        if operation >= Operation.SUM:
            return self._intern(expression.time, operation, operands, (c, e), 0, slot, expression.details)
        return self.apply(operation, operands, c if slot == UNTRACKED else ActiveConstant(c, slot), e)

    def total(self, values: Sequence[Expression], weights: Sequence[Constant] | None = None) -> Expression:
        """The sum of the values, each times its weight if there are any."""
        total = self.zero
        for k, value in enumerate(values):
            total = total.plus(1.0 if weights is None else weights[k], value)
        return total

    def fitted_sum(self, values: Sequence[Expression], weights: Sequence[float], intercept: float = 0.0) -> Expression:
        """The intercept plus the weighted values, such as a regression's terms.

        As one instruction it is built and run faster than a `total`, but it holds all its terms to the end.
        """
        terms = []
        term_weights = []
        for value, weight in zip(values, weights, strict=True):
            if not value.time and value.value is not None:
                intercept += weight * value.value
            elif weight:
                terms.append(value)
                term_weights.append(weight)
        if not any(term.time for term in terms):
            return self.total(terms, term_weights) + intercept
        return self.on_table(Operation.SUM, tuple(terms), self.keep_numbers(term_weights), e=intercept)

    def apply(
        self, operation: Operation, operands: tuple[Expression, ...], c: Constant = 0.0, e: float = 0.0
    ) -> Expression:
        """The result of an operation on one or two operands. Where all of them are constants, it is one too."""
        a, b = operands[0], operands[-1]
        number, slot = c if isinstance(c, ActiveConstant) else (c, UNTRACKED)
        time = a.time if a.time > b.time else b.time
        if number and operation is Operation.STEP:
            self.has_ramps = True
        if time > 0:
            return self._intern(time, operation, operands, (number, e), 0, slot)
        if slot == UNTRACKED and a.value is not None and b.value is not None:
            return self.constant(_evaluate(operation, a.value, b.value, number, e))
        if self._initial_states is None:
            return self._intern(time, operation, operands, (number, e), 0, slot)
        a_today = self._initial_value(a)
        b_today = self._initial_value(b)
        if operation is Operation.MAXIMUM:
            return a if a_today > b_today else b
        if operation is Operation.MINIMUM:
            return a if a_today < b_today else b
        if operation is Operation.STEP:
            return self.constant(a_today > e)
        result = self._intern(time, operation, operands, (number, e), 0, slot)
        self._initial_values[result] = _evaluate(operation, a_today, b_today, number, e)
        return result

    def _initial_value(self, expression: Expression) -> float:
        if expression.operation is Operation.STATE and self._initial_states is not None:
            [block] = expression.details
            states = value_of(self.curves[expression.curve].model.states) if expression.curve else self._initial_states
            return float(states[expression.index] if block is Block.FORWARDS else block is Block.VARIANCE)
        if expression.slot == DETACHED:
            return self._initial_value(expression.operands[0])
        return self._initial_values.get(expression, expression.constants[0])

    def _first_slot(self, key: int | bytes, table: Array) -> int:
        slot = self._slots_of_tables.get(key)
        if slot is None:
            slot = self._slots_of_tables[key] = self._slot_count
            self.tables.append(table)
            self.table_starts.append(slot)
            self._slot_count += len(table)
            self.operation_count += len(table)
        return slot

    def _intern(self, *key: Any) -> Expression:
        expression = self._made.get(key)
        if expression is not None:
            return expression
        expression = self._made[key] = Expression(self, len(self._made), *key)
        self.operation_count += 1
        if self.operation_count >= self._next_count_to_report:
            self._report_size()
        return expression

    def _report_size(self) -> None:
        self._next_count_to_report = self.operation_count + _REPORT_EVERY
        if self.operation_count > MAX_EXPRESSIONS:
            msg = (
                f"These payoffs take over {MAX_EXPRESSIONS:,} operations a path. "
                "Split the book, or shorten its formulas."
            )
            raise InputError(("deals",), msg, "too_large")
        watcher().limit("operations", self.operation_count, ("deals",))


def _evaluate(operation: Operation, a: float, b: float, c: float, e: float) -> float:
    """A division by zero gives an infinity, which pricing reports with the period that it is in."""
    with np.errstate(all="ignore"):
        return ARITHMETIC[operation](np.float64(a), np.float64(b), c, e)
