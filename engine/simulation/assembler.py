"""Writes a program's instructions and gives out its registers, working from the last expression to the first.

Going backward, a value takes a free register at its last use and gives it up where it is made. A value that the adjoint
reads takes a new one, so that nothing later overwrites it. The first registers hold the zero bonds of the current time,
by their curves and grid dates, and the adjoint makes those again.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import accumulate

from engine.payoffs.expression import DETACHED, UNTRACKED, Expression, Operation

# The values that each operation's adjoint reads, in `kernel/payoff.h` and in the NumPy back end alike.
_READS_OPERANDS = {
    *(Operation.MULTIPLY, Operation.MAXIMUM, Operation.MINIMUM),
    *(Operation.CLAMP, Operation.NORMAL_CALL, Operation.QUADRATIC, Operation.SPLINE),
}
_READS_B_AND_RESULT = {Operation.DIVIDE, Operation.DISCOUNT}
_READS_RESULT = {Operation.STEP, Operation.EXPONENTIAL}

# These work on their standardised regressors, in registers that their lists name after the operands.
_NEEDS_ROOM = {Operation.QUADRATIC, Operation.HEDGE}


def reads_bonds(expression: Expression) -> bool:
    """Whether it is a portfolio of zero bonds, or of options that pay them."""
    return expression.operation >= Operation.SUM and not expression.operands


class Assembler:
    """The instructions written so far, last first.

    active: the expressions that the adjoint differentiates. output_numbers: those of each expression that is an output.
    state_rows: the block and row of each expression that is read from a place of the program's own choosing.
    place: gives the slot among the program's inputs for a slot of an expression's graph.
    bond_counts: by a curve's number, how many registers to keep for its zero bonds.

    code: for each instruction in turn, the columns of `Instruction`, with a state's block as its B.
    reals: for each, its c, its e and its time. lists: as `Program.lists`.
    front_times: those at which an option reads the forward of the current period.
    foreign: the place in `code` of each instruction that reads a foreign curve, and that curve's number.
    """

    def __init__(
        self,
        active: set[Expression],
        output_numbers: Mapping[Expression, list[int]],
        state_rows: Mapping[Expression, tuple[int, int]],
        place: Callable[[Expression, int], int],
        bond_counts: Mapping[int, int],
    ) -> None:
        self.code: list[int] = []
        self.reals: list[float] = []
        self.lists: list[int] = []
        self.front_times: list[float] = []
        self.foreign: list[tuple[int, int]] = []
        self.register_count = sum(bond_counts.values())
        self._first_bonds = dict(zip(bond_counts, accumulate(bond_counts.values(), initial=0), strict=False))
        self._active = active
        self._output_numbers = output_numbers
        self._state_rows = state_rows
        self._place = place
        self._needs_new_register = _read_by_adjoint(active)
        self._registers: dict[Expression, int] = {}
        self._free: list[int] = []
        self._time = 0.0
        self._bond_readers: list[Expression] = []

    def add(self, expressions: Iterable[Expression]) -> None:
        """Writes those expressions, which come latest first, and each after all that read it."""
        code = self.code
        reals = self.reals
        registers = self._registers
        allocate = self._allocate
        for expression in expressions:
            time = expression.time
            if time != self._time:
                self.finish_time()
                self._time = time
            is_active = expression in self._active
            target = registers[expression] if expression in registers else allocate(expression)
            for number in self._output_numbers.get(expression, ()):
                code += Operation.OUTPUT, number, target, target, UNTRACKED, is_active
                reals += 0.0, 0.0, time
            operation = expression.operation
            operands = expression.operands
            slot = expression.slot
            if slot != DETACHED:  # no instruction clears the adjoint that a detached value's readers leave
                self._free.append(target)
            if expression in self._state_rows:
                operation, slot = Operation.STATE, UNTRACKED
                b, a = self._state_rows[expression]
            elif operation >= Operation.SUM:
                a, b = self._add_list(expression)
            elif operands:
                first, last = operands[0], operands[-1]
                b = registers[last] if last in registers else allocate(last)
                a = registers[first] if first in registers else allocate(first)
            else:
                a = expression.index
                b = expression.details[0] if expression.details else 0
                if expression.curve:
                    self.foreign.append((len(code), expression.curve))
            code += operation, target, a, b, self._place(expression, slot) if slot >= 0 else UNTRACKED, is_active
            reals += *expression.constants, time

    def finish_time(self) -> None:
        """Writes the bonds that the current time's portfolios read, which must run before all else at that time."""
        if not self._bond_readers:
            return
        for curve, first_bond in self._first_bonds.items():
            if readers := [each for each in self._bond_readers if each.curve == curve]:
                self._add_bonds(readers, first_bond)
        self._bond_readers.clear()

    def _add_bonds(self, readers: list[Expression], first_bond: int) -> None:
        reader = readers[0]
        assert all(each.index == reader.index for each in readers), "one time lies in one period"
        forward = reader.index + 1
        slot = self._place(reader, reader.graph.curves[reader.curve].accruals_slot) + forward
        last_node = max(each.details[-1] for each in readers)
        if reader.curve:
            self.foreign.append((len(self.code), reader.curve))
        is_active = not self._active.isdisjoint(readers)
        self.code += Operation.BONDS, forward, first_bond + forward, first_bond + last_node, slot, is_active
        self.reals += 0.0, 0.0, self._time

    def _add_list(self, expression: Expression) -> tuple[int, int]:
        """Returns where the expression's list starts, and how many operands it names."""
        start = len(self.lists)
        operands = expression.operands
        if not operands:
            self._bond_readers.append(expression)
            first = self._first_bonds[expression.curve]
            self.lists += [first + node for node in expression.details] if first else expression.details
            if expression.operation is Operation.OPTIONS:
                assert expression not in self._active, "options on forwards are controls, never differentiated"
                if expression.details[0] == expression.index + 1:
                    self.front_times.append(expression.time)
            return start, len(expression.details)
        registers = self._registers
        self.lists += [registers[operand] if operand in registers else self._allocate(operand) for operand in operands]
        self.lists += expression.details
        if expression.operation in _NEEDS_ROOM:
            self.lists += self._spare_registers(expression.details[0] if expression.details else len(operands))
        return start, len(operands)

    def _allocate(self, expression: Expression) -> int:
        if self._free and expression.slot != DETACHED and expression not in self._needs_new_register:
            register = self._free.pop()
        else:
            register = self.register_count
            self.register_count += 1
        self._registers[expression] = register
        return register

    def _spare_registers(self, count: int) -> list[int]:
        """Registers that hold nothing while the current instruction runs, and so stay free."""
        while len(self._free) < count:
            self._free.append(self.register_count)
            self.register_count += 1
        return self._free[len(self._free) - count :]


def _read_by_adjoint(active: Iterable[Expression]) -> set[Expression]:
    """The values that the adjoint needs. A sum with fixed weights needs none."""
    values: set[Expression] = set()
    for expression in active:
        if operands := expression.operands:
            operation = expression.operation
            if operation in _READS_OPERANDS:
                values.update(operands)
            elif operation in _READS_B_AND_RESULT:
                values.update((operands[-1], expression))
            elif operation in _READS_RESULT:
                values.add(expression)
            elif expression.slot >= 0 and operation < Operation.SUM:
                values.add(operands[0])
    return values
