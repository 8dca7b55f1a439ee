"""Arithmetic over simulated forwards, recorded as expressions that every back end can run."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from engine.payoffs.graph import Graph

UNTRACKED = -1  # the slot of an expression that reads nothing from the graph's tables
DETACHED = -2  # the slot of a copy through which no derivative passes


class Operation(IntEnum):
    """One instruction of a payoff, with operands a and b and constants c and e.

    `kernel/payoff.h` lists the same, in the same order.
    """

    CONSTANT = 0  # c
    STATE = 1  # the row numbered `index` in one block of the path's state
    AFFINE = 2  # c a + e
    LINEAR = 3  # c a + e b
    MULTIPLY = 4
    DIVIDE = 5
    MAXIMUM = 6
    MINIMUM = 7
    DISCOUNT = 8  # a / (1 + c b)
    STEP = 9  # whether a > e; or for c > 0, a ramp from -c to c
    CLAMP = 10  # a, held within c of b
    NORMAL_CALL = 11  # the mean of max(a + Z, 0) for a standard normal Z
    EXPONENTIAL = 12
    MOTION = 13  # the Brownian motion of the factor numbered `index`, from 0 where the simulation starts
    # The compiler alone makes these two.
    OUTPUT = 14  # hands a to the estimator
    BONDS = (
        15  # one curve's zero bonds in the registers from a to b, for the portfolios and options at that time to read
    )
    # These have any number of operands, and read a run of the tables from their slot on.
    SUM = 16  # e, plus each operand or zero bond times its weight
    OPTIONS = 17  # the sum of max(slope L + intercept, 0) x the bond to the end of L, over some forwards L
    QUADRATIC = 18  # see quadratics.py
    SPLINE = 19  # the sum of weight x max(min(a, cap) - knot, 0), from a table of the cap and those pairs
    HEDGE = 20  # see hedge_gains.py


class Block(IntEnum):
    """The parts of a path's state, in the order of their rows. A plan leaves out those that it does not need."""

    FORWARDS = 0
    ACCRUING = 1  # the overnight rate of the current period, part compounded and part expected
    VARIANCE = 2
    PENDING = 3  # under gaussian dynamics, each forward's exponent that is still to be applied
    JUMP_SUMS = 4  # under jumps, those of `JumpSum`
    VARIANCE_SUMS = 5  # under stochastic volatility, those of `VarianceSum`
    EXCHANGE = 6  # of a converted curve: the logarithm of M, the lognormal factor of its price in the base
    SHOCKS = 7  # of a converted curve: those of the current step
    # Each curve has the blocks above, and these follow all the curves'.
    CARRIED = 8  # what a program takes over from earlier paths
    REPLICATE = 9  # numbers that are the same on all the paths of one replicate


class VarianceSum(IntEnum):
    """The sums over the steps that a stochastic variance v keeps. A surprise is a step's v less its expected value."""

    CLOCK = 0  # of v dt
    SURPRISES = 1
    TIMED_SURPRISES = 2  # each times the time at its step's end
    DAMPED_SURPRISES = 3  # each over the root of 1 plus that expected value
    MOTIONS = 4  # of sqrt(v) dW for the first factor, which the others follow


class JumpSum(IntEnum):
    """The sums over the steps that jumps keep, in the measure of the simulation."""

    COUNT = 0
    SIZE = 1  # of the jumps' standard normals
    EXPECTED = 2  # the count's mean


class ActiveConstant(NamedTuple):
    """A number known today that is kept in the graph's tables, at `slot`, so that it can be followed or replaced."""

    value: float
    slot: int


Constant = float | ActiveConstant


def as_constants(numbers: list[Any], first_slot: int) -> list[Constant]:
    """Numbers whose slots run on from that one, as a payoff's constants."""
    if first_slot == UNTRACKED:
        return numbers
    return [ActiveConstant(number, slot) for slot, number in enumerate(numbers, first_slot)]


def later_slot(slot: int, count: int) -> int:
    """The slot that is so many further on in a run of constants, if they are tracked."""
    return UNTRACKED if slot == UNTRACKED else slot + count


@dataclass(eq=False, slots=True)
class Expression:
    """A number on each path, known from `time` on.

    serial: its place in the order of making, so its operands' are always lower.
    constants: the operation's c and e. slot: where c is in the graph's tables, or where its own table starts.
    index: a state's row, a motion's factor, or the period in which zero bonds are seen.
    details: a state's block; the grid dates of the zero bonds that it reads; or the shape of its table.
    curve: the `CurveKey.number` of the curve whose state, motion or bonds it reads.
    """

    graph: Graph
    serial: int
    time: float
    operation: Operation
    operands: tuple[Expression, ...]
    constants: tuple[float, float]
    index: int
    slot: int
    details: tuple[int, ...] = ()
    curve: int = 0

    @property
    def value(self) -> float | None:
        """The number itself, if this is a constant that the Greeks do not follow; otherwise None."""
        if self.time or self.operation is not Operation.CONSTANT or self.slot != UNTRACKED:
            return None
        return self.constants[0]

    def affine(self, slope: Constant, intercept: float = 0.0) -> Expression:
        """The linear function slope * self + intercept, in one instruction."""
        if slope == 1 and intercept == 0:
            return self
        return self.graph.apply(Operation.AFFINE, (self,), slope, intercept)

    def plus(self, weight: Constant, other: Expression) -> Expression:
        """The weighted sum self + weight * other, in one instruction."""
        if weight == 0 or other.value == 0:
            return self
        if self.value == 0:
            return other.affine(weight)
        return self.graph.apply(Operation.LINEAR, (other, self), weight, 1.0)

    def discounted(self, accrual: float, rate: Expression) -> Expression:
        """This amount one period earlier: self / (1 + accrual * rate)."""
        return self.graph.apply(Operation.DISCOUNT, (self, rate), accrual)

    def at_least(self, other: Expression | float) -> Expression:
        """The larger of the two, on each path."""
        return self.graph.apply(Operation.MAXIMUM, (self, self._as_expression(other)))

    def at_most(self, other: Expression | float) -> Expression:
        """The smaller of the two, on each path."""
        return self.graph.apply(Operation.MINIMUM, (self, self._as_expression(other)))

    def is_positive(self, *, smooth: bool = True, tie: float = 0.0) -> Expression:
        """An indicator: 1 where this is above `tie`, else 0. If `smooth`, the Greeks see a ramp for the jump."""
        width = self.graph.smoothing if smooth and self.value is None else 0.0
        return self.graph.apply(Operation.STEP, (self,), width, tie)

    def detached(self) -> Expression:
        """The same value, which the Greeks take as given."""
        return self if self.value is not None else self.graph.detached_copy(self)

    def normal_call(self) -> Expression:
        """The mean of max(self + Z, 0) over a standard normal Z that is independent of this."""
        return self.graph.apply(Operation.NORMAL_CALL, (self,))

    def exponential(self) -> Expression:
        """The exponential function of it."""
        return self.graph.apply(Operation.EXPONENTIAL, (self,))

    def __invert__(self) -> Expression:
        """The opposite of an indicator."""
        return self.affine(-1.0, 1.0)

    def __neg__(self) -> Expression:
        return self.affine(-1.0)

    def __add__(self, other: Expression | float) -> Expression:
        return self.plus(1.0, other) if isinstance(other, Expression) else self.affine(1.0, other)

    def __sub__(self, other: Expression | float) -> Expression:
        return self.plus(-1.0, other) if isinstance(other, Expression) else self.affine(1.0, -other)

    def __rsub__(self, other: float) -> Expression:
        return self.affine(-1.0, other)

    def __mul__(self, other: Expression | float) -> Expression:
        if not isinstance(other, Expression):
            return self.affine(other)
        for factor, other_factor in ((self, other), (other, self)):
            if factor.value in (0, 1):
                return other_factor if factor.value else factor
        return self.graph.apply(Operation.MULTIPLY, (self, other))

    def __truediv__(self, other: Expression | float) -> Expression:
        if not isinstance(other, Expression):
            return self.affine(1 / other)
        return self if other.value == 1 else self.graph.apply(Operation.DIVIDE, (self, other))

    def __rtruediv__(self, other: float) -> Expression:
        return self.graph.constant(other) / self

    __radd__ = __add__
    __rmul__ = __mul__

    def __abs__(self) -> Expression:
        return self.at_least(-self)

    def _as_expression(self, other: Expression | float) -> Expression:
        return other if isinstance(other, Expression) else self.graph.constant(other)
