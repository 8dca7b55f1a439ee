"""Compiles expressions into register instructions, ordered by the time at which each can run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.products.expression import UNTRACKED, Expression, Graph, Operation
from engine.simulation.types import Integers
from engine.watch import checkpoint, watched

PASSIVE = -2  # as a slot
OTHER_STATES = 2  # the parts of a path's state that are no forward, which `Rates` numbers from -1 down


@dataclass(frozen=True)
class Program:
    """code: [instruction, 5] of (operation, target, a, b, slot). constants: [instruction, 2]. times: [instruction],
    sorted.

    Target and operands are registers, except STATE's `a` (a state's index) and OUTPUT's target (an output).
    carried: what was known before the program starts, and is read from the states after the model's own.
    """

    code: Integers
    constants: Array
    times: Array
    register_count: int
    output_count: int
    carried: list[Expression]


def compile_program(
    outputs: Sequence[Expression], since: float | None = None, *, reversed_graph: Graph | None = None
) -> Program:
    """Runs each expression as early as it is known, and reuses a register after its last reader.

    With `since`, the program takes up paths that have already run to that time. The expressions of `reversed_graph`
    keep their registers, for the pass back, which skips those of any other.
    """
    needed, carried = _needed_by(outputs, since)
    loads = {expression: -1 - OTHER_STATES - k for k, expression in enumerate(carried)}
    ordered = sorted(needed, key=lambda expression: (expression.time, expression.serial))
    last_reader = {operand: each for each in watched(ordered, 1024) if each not in loads for operand in each.operands}
    output_numbers: dict[Expression, list[int]] = {}
    for number, expression in enumerate(outputs):
        output_numbers.setdefault(expression, []).append(number)

    registers: dict[Expression, int] = {}
    free: list[int] = []
    register_count = 0
    code: list[tuple[int, int, int, int, int]] = []
    sources = []
    for expression in watched(ordered, 1024):
        operation, a, b = expression.operation, expression.index, 0
        is_kept = expression.graph is reversed_graph
        if expression in loads:
            operation, a = Operation.STATE, loads[expression]
        elif operands := expression.operands:
            a, b = registers[operands[0]], registers[operands[-1]]
            if not is_kept and last_reader[operands[0]] is expression:
                free.append(a)
            if not is_kept and b != a and last_reader[operands[-1]] is expression:
                free.append(b)
        if is_kept or not free:
            free.append(register_count)
            register_count += 1
        target = registers[expression] = free.pop()
        code.append((operation, target, a, b, expression.slot if is_kept else PASSIVE))
        sources.append(expression)
        for number in output_numbers.get(expression, ()):
            code.append((Operation.OUTPUT, number, target, target, UNTRACKED if is_kept else PASSIVE))
            sources.append(expression)
        if not is_kept and expression not in last_reader:
            free.append(target)
    constants, times = np.array([each.constants for each in sources]), np.array([each.time for each in sources])
    return Program(np.array(code, np.int32), constants, times, register_count, len(outputs), carried)


def _needed_by(outputs: Sequence[Expression], since: float | None) -> tuple[set[Expression], list[Expression]]:
    needed: set[Expression] = set()
    carried = []
    pending = list(outputs)
    while pending:
        if (expression := pending.pop()) not in needed:
            needed.add(expression)
            if not len(needed) % 1024:
                checkpoint()
            if since is not None and expression.time <= since and expression.value is None:
                carried.append(expression)
            else:
                pending += expression.operands
    return needed, carried
