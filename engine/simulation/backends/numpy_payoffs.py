"""The payoff program of kernel/payoff.h, and its adjoint, in NumPy. Arrays are [row, path]."""

from itertools import pairwise

import numpy as np

from engine.arrays import Array
from engine.payoffs.arithmetic import ARITHMETIC, SLOPES
from engine.payoffs.expression import Operation
from engine.payoffs.hedge_gains import HedgeShape, hedge_gain
from engine.payoffs.quadratics import quadratic, quadratic_slopes
from engine.simulation.backends.numpy_diffusion import replicate_sums
from engine.simulation.columns import Instruction
from engine.simulation.plan import Plan
from engine.simulation.types import Reals


class Payoffs:
    """Runs the instructions of a plan that has one market."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        constants = plan.constants.copy()
        slots = plan.code[:, Instruction.SLOT]
        constants[slots >= 0, 0] = plan.inputs[slots[slots >= 0]]
        lines = list(zip(plan.code.tolist(), constants.tolist(), strict=True))
        self._stages = [lines[begin:end] for begin, end in pairwise(plan.code_bounds.tolist())]
        self.swept_output: Reals = np.empty(0)  # each path's value of the output that an adjoint differentiates

    def run(self, stage: int, state: Reals, motion: Reals, registers: Reals, results: Array) -> None:
        """Runs one stage's, and writes its outputs in `results`."""
        for (operation, target, a, b, slot, _), (c, e) in self._stages[stage]:
            if arithmetic := ARITHMETIC.get(operation):
                registers[target] = arithmetic(registers[a], registers[b], c, e)
            elif operation >= Operation.SUM:
                registers[target] = self._on_table(operation, a, b, slot, state, registers) + e
            elif operation == Operation.BONDS:
                self._make_bonds(target, a, b, slot, state, registers)
            elif operation == Operation.OUTPUT:
                results[target] = replicate_sums(registers[a], results.shape[1])
                if self._plan.tape_rows and target == self._plan.output_count - self._plan.shock_outputs - 1:
                    self.swept_output = registers[a].copy()
            elif operation == Operation.MOTION:
                registers[target] = motion[a]
            else:
                registers[target] = c if operation == Operation.CONSTANT else state[a]

    def run_adjoint(
        self, stage: int, state: Reals, registers: Reals, registers_bar: Reals, state_bar: Reals, tracked_bar: Array
    ) -> None:
        """Sweeps back through one stage's, and adds to the derivatives by the state and by the tracked inputs."""
        replicates = tracked_bar.shape[1]
        lines = [(line, constants) for line, constants in self._stages[stage] if line[Instruction.IS_ACTIVE]]
        for (operation, target, a, b, slot, _), _ in lines:
            if operation != Operation.BONDS:
                break
            self._make_bonds(target, a, b, slot, state, registers)
        for (operation, target, a, b, slot, _), (c, e) in reversed(lines):
            if operation == Operation.OUTPUT:
                registers_bar[a] += 1
                continue
            if operation == Operation.BONDS:
                accruals = self._plan.inputs[slot : slot + b - a, None]
                rows = slice(target, target + b - a)
                later = (registers_bar[b:a:-1] * registers[b:a:-1]).cumsum(axis=0)[::-1]
                state_bar[rows] -= later * accruals / (1 + accruals * state[rows])
                registers_bar[a : b + 1] = 0
                continue
            result_bar = registers_bar[target].copy()
            registers_bar[target] = 0  # ready for whatever the register held before
            if 0 <= slot < len(tracked_bar):
                terms = self._plan.lists[a : a + b].tolist() if operation == Operation.SUM else [a]
                for place, term in enumerate(terms, slot):
                    factor = 1 if operation == Operation.CONSTANT else registers[term]
                    tracked_bar[place] += replicate_sums(result_bar * factor, replicates)
            if operation == Operation.STATE:
                state_bar[a] += result_bar
            elif operation in SLOPES:
                slopes = SLOPES[operation](registers[a], registers[b], c, e, registers[target])
                for operand, slope in zip((a, b), slopes, strict=False):
                    registers_bar[operand] += result_bar * slope
            elif Operation.SUM <= operation < Operation.HEDGE:
                operands = self._plan.lists[a : a + b].tolist()
                for operand, slope in zip(operands, self._table_slopes(operation, a, b, slot, registers), strict=True):
                    registers_bar[operand] += result_bar * slope

    def _make_bonds(self, row: int, first: int, last: int, slot: int, state: Reals, registers: Reals) -> None:
        registers[first] = 1
        for i, accrual in enumerate(self._plan.inputs[slot : slot + last - first].tolist()):
            np.divide(registers[first + i], 1 + accrual * state[row + i], out=registers[first + i + 1])

    def _on_table(self, operation: int, a: int, b: int, slot: int, state: Reals, registers: Reals) -> Reals:
        table = self._plan.inputs[slot:]
        rows = self._plan.lists[a : a + b]
        details = self._plan.lists[a + b :]
        operands = registers[rows]
        match operation:
            case Operation.SUM:
                return table[:b] @ operands
            case Operation.OPTIONS:
                return (np.maximum(table[:b, None] * state[rows - 1] + table[b : 2 * b, None], 0) * operands).sum(
                    axis=0
                )
            case Operation.QUADRATIC:
                return quadratic(table, operands)
            case Operation.SPLINE:
                knots, weights = table[1 : 1 + 2 * details[0]].reshape(-1, 2).T
                return weights @ np.maximum(np.minimum(operands, table[0]) - knots[:, None], 0)
        return hedge_gain(HedgeShape(*details[:3].tolist()), table, operands)

    def _table_slopes(self, operation: int, a: int, b: int, slot: int, registers: Reals) -> Reals:
        """The derivatives by the operands, [operand] or [operand, path]."""
        table = self._plan.inputs[slot:]
        if operation == Operation.SUM:
            return table[:b]
        operands = registers[self._plan.lists[a : a + b]]
        if operation == Operation.QUADRATIC:
            return quadratic_slopes(table, operands)
        knots, weights = table[1 : 1 + 2 * self._plan.lists[a + b]].reshape(-1, 2).T
        return weights @ (operands > knots[:, None]) * (operands < table[0])
