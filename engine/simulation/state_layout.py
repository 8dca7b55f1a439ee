"""Where each block of a path's state lies among its rows. `StepTerms` in kernel/terms.h finds the same rows."""

from itertools import accumulate
from typing import NamedTuple, Self

from engine.model.dynamics import DiffusionKind
from engine.payoffs.expression import Block, JumpSum, VarianceSum
from engine.simulation.program import Program


class StateLayout(NamedTuple):
    """The number of rows in each `Block`."""

    forwards: int
    accruing: int
    variance: int
    pending: int
    jump_sums: int
    variance_sums: int
    carried: int
    replicate: int

    @classmethod
    def of(cls, program: Program, diffusion: DiffusionKind, forward_count: int, factors: int) -> Self:
        """That of a simulation of the program."""
        return cls(
            forwards=forward_count,
            accruing=1,
            variance=1,
            pending=forward_count * diffusion.has_exact_steps,
            jump_sums=len(JumpSum) * (diffusion is DiffusionKind.JUMPS),
            variance_sums=(VarianceSum.MOTIONS + factors) * (diffusion is DiffusionKind.STOCHASTIC),
            carried=len(program.carried),
            replicate=len(program.replicate_values),
        )

    @property
    def first_rows(self) -> list[int]:
        """Where each block starts."""
        return [0, *accumulate(self[:-1])]

    def rows(self, block: Block) -> slice:
        """The block's rows."""
        first = sum(self[:block])
        return slice(first, first + self[block])
