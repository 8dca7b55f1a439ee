"""Where each block of a curve's state lies among its rows. `StepTerms` in kernel/terms.h finds the same rows."""

from itertools import accumulate
from typing import NamedTuple, Self

from engine.model.dynamics import DiffusionKind
from engine.payoffs.expression import Block, JumpSum, VarianceSum


class StateLayout(NamedTuple):
    """The number of rows in each `Block` that one curve has."""

    forwards: int
    accruing: int
    variance: int
    pending: int
    jump_sums: int
    variance_sums: int
    exchange: int
    shocks: int

    @classmethod
    def of(cls, diffusion: DiffusionKind, forward_count: int, factors: int, is_converted: bool) -> Self:
        """The layout of a curve with so many forwards."""
        return cls(
            forwards=forward_count,
            accruing=1,
            variance=1,
            pending=forward_count * diffusion.has_exact_steps,
            jump_sums=len(JumpSum) * (diffusion is DiffusionKind.JUMPS),
            variance_sums=(VarianceSum.MOTIONS + factors) * (diffusion is DiffusionKind.STOCHASTIC),
            exchange=int(is_converted),
            shocks=factors * is_converted,
        )

    @property
    def first_rows(self) -> list[int]:
        """Where each block starts."""
        return [0, *accumulate(self[:-1])]

    def rows(self, block: Block) -> slice:
        """The block's rows."""
        first = sum(self[:block])
        return slice(first, first + self[block])
