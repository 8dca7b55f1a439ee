"""Reads a payoff's graph, and writes it again with some of its expressions changed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter

from engine.payoffs.expression import Expression, Operation
from engine.watch import watched

# What takes an expression's place, given its operands as they have been rewritten.
Rewrite = Callable[[tuple[Expression, ...]], Expression]


def ancestors(values: Iterable[Expression], since: float = 0.0) -> list[Expression]:
    """The values and all that they are made of from that time on, each after its operands."""
    seen = set(values)
    pending = list(seen)
    while pending:
        for operand in pending.pop().operands:
            if operand not in seen and operand.time >= since:
                seen.add(operand)
                pending.append(operand)
    return sorted(seen, key=attrgetter("serial"))


def is_ramp(expression: Expression) -> bool:
    """Whether it is a jump with the graph's usual ramp. Any other ramp was given its width on purpose."""
    return expression.operation is Operation.STEP and expression.constants[0] == expression.graph.smoothing > 0


def rewritten(
    value: Expression, nodes: Sequence[Expression], changes: Mapping[Expression, Expression | Rewrite]
) -> Expression:
    """The value with those changes made to what it is made of. `nodes` are its `ancestors`."""
    replaced: dict[Expression, Expression] = {}
    for node in watched(nodes if changes else (), 4096):
        if node in changes or not replaced.keys().isdisjoint(node.operands):
            operands = tuple(replaced.get(operand, operand) for operand in node.operands)
            change = changes.get(node) or node.graph.with_operands(node, operands)
            replacement = change if isinstance(change, Expression) else change(operands)
            if replacement is not node:
                replaced[node] = replacement
    return replaced.get(value, value)
