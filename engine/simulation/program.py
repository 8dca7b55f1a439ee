"""Compiles expressions into register instructions, ordered by the grid date at which each can run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.products.expression import Expression, Operation
from engine.simulation.types import Integers


@dataclass(frozen=True)
class Program:
    """code: [instruction, 4] of (operation, target, a, b). constants: [instruction, 2]. nodes: [instruction], sorted.

    Target and operands are registers, except FORWARD's `a` (a forward) and OUTPUT's target (an output).
    """

    code: Integers
    constants: Array
    nodes: Integers
    register_count: int
    output_count: int


def compile_program(outputs: Sequence[Expression]) -> Program:
    """Runs each expression as early as it is known, and reuses a register after its last reader."""
    ordered = sorted(_needed_by(outputs), key=lambda expression: (expression.node, expression.serial))
    last_reader = {operand: expression for expression in ordered for operand in expression.operands}
    output_numbers: dict[Expression, list[int]] = {}
    for number, expression in enumerate(outputs):
        output_numbers.setdefault(expression, []).append(number)

    registers: dict[Expression, int] = {}
    free: list[int] = []
    register_count = 0
    code, constants, nodes = [], [], []
    for expression in ordered:
        a = b = expression.index
        if operands := expression.operands:
            a, b = registers[operands[0]], registers[operands[-1]]
            free += [
                registers.pop(operand) for operand in dict.fromkeys(operands) if last_reader[operand] is expression
            ]
        if not free:
            free.append(register_count)
            register_count += 1
        target = registers[expression] = free.pop()
        lines = [(expression.operation, target, a, b)]
        lines += [(Operation.OUTPUT, number, target, target) for number in output_numbers.get(expression, ())]
        code += lines
        constants += [expression.constants] * len(lines)
        nodes += [expression.node] * len(lines)
        if expression not in last_reader:
            free.append(registers.pop(expression))
    return Program(
        np.array(code, np.int32), np.array(constants), np.array(nodes, np.int32), register_count, len(outputs)
    )


def _needed_by(outputs: Sequence[Expression]) -> set[Expression]:
    needed: set[Expression] = set()
    pending = list(outputs)
    while pending:
        if (expression := pending.pop()) not in needed:
            needed.add(expression)
            pending += expression.operands
    return needed
