"""Turns a parsed coupon formula into an expression, like those of the built-in products."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

from typing_extensions import override

from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.products.coupons.parser import DAILY, Node

# Gives the value of a name or a swap rate.
Observer = Callable[[Node], Expression]


class Day(NamedTuple):
    """One day that `share_of_days` counts: its share of the period, and what is observed on it."""

    share: float
    observe: Observer


class Evaluation:
    """The evaluation of one period's coupon. `fault` counts the divisions by zero that it has rested on so far.

    days: gives the period's days, which only a formula with `share_of_days` asks for.
    daily_tests: each day's share and test, for the first `share_of_days` that has been evaluated.
    """

    def __init__(self, state: CurveState, days: Callable[[], Iterable[Day]]) -> None:
        self._state = state
        self._days = days
        self.fault = state.zero
        self.daily_tests: list[tuple[float, Expression]] = []

    def value(self, node: Node, observe: Observer, is_used: Expression) -> Expression:
        """What that part of the formula comes to on each path.

        is_used: 0 on the paths where a `where` or the deal's end sets this value aside, so that it cannot be at fault.
        """
        state = self._state
        if node.kind == "number":
            return state.constant(float(node.text))
        if not node.parts:
            return observe(node)
        if node.kind == DAILY:
            days = list(self._days())
            tests = [self._test(node.parts[0], day.observe, is_used) for day in days]
            shares = [day.share for day in days]
            self.daily_tests = self.daily_tests or list(zip(shares, tests, strict=True))
            return state.total(tests, shares)
        if node.kind == "where":
            test, if_true, if_false = node.parts
            holds = self._test(test, observe, is_used)
            when_true = holds * self.value(if_true, observe, is_used * holds)
            return when_true + ~holds * self.value(if_false, observe, is_used * ~holds)
        values = [self.value(part, observe, is_used) for part in node.parts]
        result, *others = values
        match node.kind:
            case "negative":
                return -result
            case "abs":
                return result.at_least(-result)
            case "min" | "max":
                return reduce(Expression.at_most if node.kind == "min" else Expression.at_least, values)
            case "test":  # a < b < c means both
                return reduce(Expression.__mul__, map(self._compared, values, node.operators, others))
        for operator, other in zip(node.operators, others, strict=True):
            if operator == "/":
                is_zero = self._compared(other, "==", state.zero)
                self.fault += is_zero * is_used
                result /= other + is_zero
            elif operator == "*":
                result *= other
            else:
                result = result.plus(1.0 if operator == "+" else -1.0, other)
        return result

    def _test(self, node: Node, observe: Observer, is_used: Expression) -> Expression:
        """Tests that are added, for "or", may sum to more than 1."""
        value = self.value(node, observe, is_used)
        return value if node.kind == "test" else value.at_most(1.0)

    def _compared(self, left: Expression, operator: str, right: Expression) -> Expression:
        if operator in ("==", "!="):
            differs = (left - right).is_positive(smooth=False) + (right - left).is_positive(smooth=False)
            return differs if operator == "!=" else ~differs
        is_beyond = self._is_positive(left - right if operator in (">", "<=") else right - left)
        return is_beyond if operator in (">", "<") else ~is_beyond

    def _is_positive(self, difference: Expression) -> Expression:
        return difference.is_positive(smooth=True)


class Estimate(Evaluation):
    """An evaluation on rates that have yet to move by about `deviation`, so that a comparison gives a probability."""

    def __init__(self, state: CurveState, observe: Observer, deviation: float) -> None:
        super().__init__(state, lambda: [Day(1.0, observe)])
        self._deviation = deviation

    @override
    def _is_positive(self, difference: Expression) -> Expression:
        """A spread of Bachelier's calls, one deviation wide, is nearly the normal distribution function."""
        scale = 1 / self._deviation
        return difference.affine(scale, 0.5).normal_call() - difference.affine(scale, -0.5).normal_call()
