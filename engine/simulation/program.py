"""Compiles expressions into register instructions, ordered by the time at which each can run."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from engine.arrays import Array
from engine.payoffs.expression import DETACHED, Block, Expression, Operation
from engine.payoffs.graph import Graph
from engine.simulation.assembler import Assembler, reads_bonds
from engine.simulation.columns import Instruction
from engine.simulation.types import Integers
from engine.tracing import is_traced
from engine.watch import checkpoint

_BATCH = 4096  # expressions between checkpoints
_UNTRACKED_SLOTS = 1 << 30  # where those slots are counted from, until the number of tracked ones is known


@dataclass(frozen=True)
class Program:
    """The payoffs of a simulation, as straight-line code for a register machine.

    The code depends on the deals and their dates alone. The numbers of a market and of a regression are its inputs,
    which are its `tables` one after another. A STATE's A is a row within a block, and its B is the block. Its
    row, like a motion and the first forward of BONDS, is one of its own curve's.
    """

    code: Integers  # [instruction, Instruction]
    constants: Array  # [instruction, 2]: each operation's c and e
    times: Array  # [instruction], sorted: when each can run
    curves: Integers  # [instruction]: the number of the curve that each reads, if it reads one, and otherwise 0
    lists: Integers  # for each operation on a table: its operands' registers, its details, and any spare registers
    tables: list[Array]
    tracked_tables: int  # how many of the first tables the adjoint finds the derivatives by
    front_times: list[float]  # at which the current period's forward is read, other than by a STATE
    register_count: int
    output_count: int
    carried: list[Expression]  # the rows of the block CARRIED: what was known before the program starts
    replicate_values: list[Array]  # those of the block REPLICATE, each [replicate]
    graphs: set[Graph]  # those that its expressions come from


class _Inputs:
    """Gathers the tables that a program reads. Those that the adjoint graph traces come first."""

    def __init__(self, adjoint_graph: Graph | None) -> None:
        self.tracked: list[Array] = []
        self.untracked: list[Array] = []
        self.tracked_count = 0
        self._untracked_end = _UNTRACKED_SLOTS
        self._adjoint_graph = adjoint_graph
        self._shifts: dict[tuple[Graph, int], int] = {}

    def place(self, expression: Expression, slot: int) -> int:
        """The slot among the inputs for that slot of the expression's graph."""
        graph = expression.graph
        number = bisect_right(graph.table_starts, slot) - 1
        shift = self._shifts.get((graph, number))
        if shift is None:
            table = graph.tables[number]
            if graph is self._adjoint_graph and is_traced(table):
                start = self.tracked_count
                self.tracked.append(table)
                self.tracked_count += len(table)
            else:
                start = self._untracked_end
                self.untracked.append(table)
                self._untracked_end += len(table)
            shift = self._shifts[graph, number] = start - graph.table_starts[number]
        return slot + shift


def compile_program(
    outputs: Sequence[Expression], since: float | None = None, *, adjoint_graph: Graph | None = None
) -> Program:
    """Orders the expressions so that each runs as soon as it is known, and gives each a register.

    With `since`, the program takes up paths that have already run to that time. The expressions of `adjoint_graph`
    are differentiated, and the adjoint skips those of any other graph.
    """
    needed, carried = _needed_by(outputs, since)
    needed.sort(key=attrgetter("serial"))
    needed.sort(key=attrgetter("time"))  # twice by a number is much faster than once by a pair
    output_numbers: dict[Expression, list[int]] = {}
    for number, expression in enumerate(outputs):
        output_numbers.setdefault(expression, []).append(number)
    with_details = [expression for expression in needed if expression.details]
    by_replicate = [
        each for each in with_details if each.operation is Operation.STATE and each.details[0] is Block.REPLICATE
    ]
    state_rows = {expression: (Block.REPLICATE, row) for row, expression in enumerate(by_replicate)}
    state_rows |= {expression: (Block.CARRIED, row) for row, expression in enumerate(carried)}
    bond_counts = {0: 0}  # the base's come first, since an option names its forward's row by its bond's register
    for each in filter(reads_bonds, with_details):
        bond_counts[each.curve] = max(bond_counts.get(each.curve, 0), each.details[-1] + 1)

    inputs = _Inputs(adjoint_graph)
    assembler = Assembler(
        _differentiated(outputs, adjoint_graph), output_numbers, state_rows, inputs.place, bond_counts
    )
    for end in range(len(needed), 0, -_BATCH):
        checkpoint()
        assembler.add(reversed(needed[max(end - _BATCH, 0) : end]))
    assembler.finish_time()
    code = np.fromiter(assembler.code, np.int32, len(assembler.code)).reshape(-1, len(Instruction))[::-1].copy()
    slots = code[:, Instruction.SLOT]
    slots[slots >= _UNTRACKED_SLOTS] += inputs.tracked_count - _UNTRACKED_SLOTS
    reals = np.fromiter(assembler.reals, float, len(assembler.reals)).reshape(-1, 3)[::-1]
    curves = np.zeros(len(code), np.int32)
    for place, curve in assembler.foreign:
        curves[-1 - place // len(Instruction)] = curve
    return Program(
        code=code,
        constants=reals[:, :2],
        times=reals[:, 2],
        curves=curves,
        lists=np.fromiter(assembler.lists, np.int32, len(assembler.lists)),
        tables=inputs.tracked + inputs.untracked,
        tracked_tables=len(inputs.tracked),
        front_times=assembler.front_times,
        register_count=assembler.register_count,
        output_count=len(outputs),
        carried=carried,
        replicate_values=[each.graph.replicate_values[each.index] for each in by_replicate],
        graphs=set(map(attrgetter("graph"), needed)),
    )


def _differentiated(outputs: Sequence[Expression], graph: Graph | None) -> set[Expression]:
    """The expressions that a derivative reaches from that graph's outputs.

    None passes a detachment or a sharp step, nor a hedge, whose mean is 0 in every market.
    """
    reached: set[Expression] = set()
    pending = [output for output in outputs if output.graph is graph]
    while pending:
        expression = pending.pop()
        if expression not in reached and expression.slot != DETACHED:
            reached.add(expression)
            operation = expression.operation
            if operation is not Operation.HEDGE and (operation is not Operation.STEP or expression.constants[0]):
                pending += expression.operands
    return reached


def _needed_by(outputs: Sequence[Expression], since: float | None) -> tuple[list[Expression], list[Expression]]:
    """Returns every expression that the outputs depend on, and those of them that are known by `since`."""
    needed: dict[Expression, None] = {}  # a set's order, and so that of two graphs' instructions, would vary by run
    carried = []
    pending = list(outputs)
    while pending:
        checkpoint()
        for _ in range(_BATCH):
            if (expression := pending.pop()) not in needed:
                needed[expression] = None
                if since is not None and expression.time <= since and _is_inherited(expression):
                    carried.append(expression)
                else:
                    pending += expression.operands
            if not pending:
                break
    return list(needed), carried


def _is_inherited(expression: Expression) -> bool:
    """A motion is not: it starts again from 0, and only its later increments are read."""
    return expression.value is None and expression.operation is not Operation.MOTION
