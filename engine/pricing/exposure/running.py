"""Regressors for a coupon that is part way through its fixings, such as an average or a compounded overnight rate.

The curve does not tell what has been fixed so far. That is read from the coupon's own expression, so it is found for
every product alike.
"""

from collections.abc import Sequence
from typing import NamedTuple

from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Block, Expression, Operation
from engine.pricing.exercise.rewriting import rewritten
from engine.products.cash_flows import DeflatedCashFlow

_MOST_PROJECTED_FIXINGS = 40  # with more still to come, a copy of the coupon at each date would be too large
_KNOWN_PARTS = 3
_LEAD = 0.1  # years before its accrual that a coupon may begin to fix
_KINKS = (Operation.MAXIMUM, Operation.MINIMUM, Operation.STEP)


class RunningCoupons(NamedTuple):
    """Regressors for the coupons that are running, the most telling first; and whether there are no other payments."""

    regressors: list[Expression]
    are_all: bool


class _Split(NamedTuple):
    """A coupon's expressions at some time: those still to come, from the coupon down, and the known ones they read."""

    later: list[Expression]
    known: list[Expression]


def running_coupons(state: CurveState, flows: Sequence[DeflatedCashFlow], unit: float, time: float) -> RunningCoupons:
    """What the running ones among those unfixed payments would be if the forwards at that time came true.

    The rate that an option is on comes first, since the option's payoff alone says nothing out of the money.
    """
    now = state.snap_time(time)
    projected = state.zero
    underlyings: list[Expression] = []
    known_parts = []
    count = 0
    for flow in flows if now else ():
        coupon = flow.coupon
        if coupon is None or coupon.settlement_time - coupon.accrual * 1.05 > now + _LEAD:
            continue
        later, known = _split(coupon.rate, now)
        reads = [node for node in later if not node.operands]
        if not (known or any(_is_accruing(node) and not _periods_ahead(node, now) for node in reads)):
            continue
        count += 1
        is_small = len({node.time for node in reads}) <= _MOST_PROJECTED_FIXINGS
        if not is_small or any(node.operation is not Operation.STATE for node in reads):
            latest = sorted((node for node in known if node.operands), key=lambda node: -node.time)
            known_parts += [*latest, *[state.zero] * _KNOWN_PARTS][:_KNOWN_PARTS]
            continue
        changes = {node: _forward_of(node, now) for node in reads}
        in_order = sorted(later, key=lambda node: node.serial)
        projected = projected.plus(flow.notional * coupon.accrual / unit, rewritten(coupon.rate, in_order, changes))
        kinks = [node for node in later if node.operation in _KINKS]
        if kinks and not underlyings:
            underlying = max(kinks[0].operands, key=lambda node: node.time)
            underlyings.append(rewritten(underlying, in_order, changes))
    if not count:
        return RunningCoupons([], False)
    return RunningCoupons(
        [*underlyings, projected, *known_parts[:_KNOWN_PARTS]], count == len(flows) and not known_parts
    )


def _split(rate: Expression, now: float) -> _Split:
    """The order follows the coupon's structure alone, so that it is the same on the graph for the Greeks."""
    later = [rate]
    known: list[Expression] = []
    seen = {rate}
    for node in later:
        for operand in node.operands:
            if operand.time and operand not in seen:
                seen.add(operand)
                (later if operand.time > now else known).append(operand)
    return _Split(later, known)


def _forward_of(reading: Expression, now: float) -> Expression:
    """What stands now for a later reading of the path's state."""
    curve = reading.graph.curves[reading.curve]
    if _is_accruing(reading) and _periods_ahead(reading, now):
        return curve.forward(now, curve.model.grid.period(reading.time))
    return curve.row(now, reading.index, Block(*reading.details))


def _periods_ahead(reading: Expression, now: float) -> int:
    grid = reading.graph.curves[reading.curve].model.grid
    return grid.period(reading.time) - grid.period(now)


def _is_accruing(reading: Expression) -> bool:
    return reading.operation is Operation.STATE and reading.details[0] is Block.ACCRUING
