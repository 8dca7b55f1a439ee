"""The payoffs whose Greeks are simulated, each in the forms that the Greeks need."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.exercise.smoothing import value_to_difference, value_to_differentiate
from engine.pricing.exercise.strategy import ExerciseStrategy
from engine.products.product import Product


class Payoff(Protocol):
    """A deflated value on each path, which can be written on any graph for each unit of its size."""

    @property
    def size(self) -> float:
        """The unit of its values."""

    def to_differentiate(self, state: CurveState, replicates: int) -> Expression:
        """The form whose pathwise derivatives are right, for a simulation of that many replicates."""

    def to_difference(self, state: CurveState) -> Expression:
        """The form whose value changes smoothly from one model to a near one."""


class DealPayoff(NamedTuple):
    """The `Payoff` of a deal that follows its exercise strategy."""

    product: Product
    strategy: ExerciseStrategy | None

    @property
    def size(self) -> float:
        """The deal's largest notional."""
        return self.product.size

    def to_differentiate(self, state: CurveState, replicates: int) -> Expression:
        """The deal's value with sharp decisions, but for those on a jump."""
        return value_to_differentiate(self.product, self.strategy, state, replicates)

    def to_difference(self, state: CurveState) -> Expression:
        """The deal's value with a ramp for each decision."""
        return value_to_difference(self.product, self.strategy, state)


class PlainPayoff(NamedTuple):
    """A `Payoff` that `build` writes in one form for every purpose."""

    build: Callable[[CurveState], Expression]
    size: float

    def to_differentiate(self, state: CurveState, replicates: int) -> Expression:
        """The payoff as it is, since it has no decisions to smooth."""
        return self.build(state)

    def to_difference(self, state: CurveState) -> Expression:
        """The payoff as it is, since it has no decisions to smooth."""
        return self.build(state)
