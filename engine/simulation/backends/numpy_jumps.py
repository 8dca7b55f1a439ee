"""The jumps of kernel/jumps.h, and their adjoint, in NumPy. Arrays are [path] unless they say otherwise."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from engine.arrays import Array
from engine.payoffs.expression import Block
from engine.simulation.backends.numpy_diffusion import growth, replicate_sums
from engine.simulation.columns import ForwardConstant, Front, JumpColumn, JumpNoise, JumpSweep, Stage, StepConstant
from engine.simulation.part import Part
from engine.simulation.types import Reals


class _Move(NamedTuple):
    """How the jumps move some rows of the state: log(1 + d L) by the table's rows times `multiples`, plus `drift`."""

    rows: slice
    forwards: slice
    multiples: Reals  # [JumpColumn, path]
    drift: float = 0.0


class JumpStep:
    """One step's jumps, by its `noises` [JumpNoise, path]. It moves the forwards at once, where the kernel waits."""

    def __init__(self, part: Part, step: int, noises: Reals) -> None:
        stage = part.stages[step + 1].tolist()
        front = Front(stage[Stage.FRONT])
        self._part = part
        self._table = part.smile_table[stage[Stage.INTERVAL]]
        self._constants = constants = part.step_constants[step]
        self._counts = part.count_thresholds[step].searchsorted(noises[JumpNoise.COUNT]).astype(noises.dtype)
        self._sizes = np.sqrt(self._counts) * noises[JumpNoise.SIZE]

        forwards = slice(stage[Stage.FIRST_ALIVE] - bool(front), stage[Stage.END_ALIVE])
        lengths = np.full_like(self._counts, constants[StepConstant.LENGTH])
        self._moves = [_Move(forwards, forwards, np.array([self._counts, self._sizes, lengths]))]
        if Front.ACCRUING in front:
            multiples = np.array([*self._overnight_shares(noises), 0 * lengths])
            own_forward = slice(forwards.start, forwards.start + 1)
            drift = constants[StepConstant.OVERNIGHT_DRIFT]
            self._moves.append(_Move(part.state_layout.rows(Block.ACCRUING), own_forward, multiples, drift))

    def apply(self, state: Reals) -> None:
        """Moves the rates in `state`, and adds to its `JumpSum`s."""
        for move in self._moves:
            state[move.rows] += (state[move.rows] + self._shifts(move)) * self._growths(move)
        expected = np.full_like(self._counts, self._constants[StepConstant.EXPECTED_JUMPS])
        state[self._part.state_layout.rows(Block.JUMP_SUMS)] += [self._counts, self._sizes, expected]

    def undo(self, state: Reals, state_bar: Reals, payoff: Reals, table_bar: Array, constants_bar: Array) -> None:
        """Winds back `state` and `state_bar`, given each path's whole `payoff`.

        It adds to table_bar [forward, JumpColumn, replicate], and sets constants_bar [JumpSweep, replicate].
        """
        replicates = constants_bar.shape[1]
        scores = self._counts - self._constants[StepConstant.EXPECTED_JUMPS]
        constants_bar[JumpSweep.SCORE] = replicate_sums(scores, replicates)
        constants_bar[JumpSweep.SCORED_PAYOFF] = replicate_sums(scores * payoff, replicates)
        for move in self._moves:
            grown = self._growths(move)
            shifted = state[move.rows] + self._shifts(move)
            exponents_bar = state_bar[move.rows] * shifted
            state_bar[move.rows] *= 1 + grown
            state[move.rows] -= shifted * grown / (1 + grown)
            for column in JumpColumn:
                table_bar[move.forwards, column] += replicate_sums(exponents_bar * move.multiples[column], replicates)
            if move is not self._moves[0]:
                constants_bar[JumpSweep.OVERNIGHT_DRIFT] = replicate_sums(exponents_bar[0], replicates)

    def _shifts(self, move: _Move) -> Reals:
        return self._part.forward_constants[move.forwards, ForwardConstant.SHIFT, None]

    def _growths(self, move: _Move) -> Reals:
        return growth(self._table[move.forwards] @ move.multiples + move.drift)

    def _overnight_shares(self, noises: Reals) -> tuple[Reals, Reals]:
        """The sums of w and of w x over the jumps, where w is the share of the period that is left at each."""
        numbers = np.arange(self._counts.max(), dtype=noises.dtype)[:, None]
        fractions = (ndtr(noises[JumpNoise.FIRST_TIME]) + numbers * ndtr(noises[JumpNoise.TIME_STRIDE])) % 1
        first, last = self._constants[StepConstant.FIRST_SHARE], self._constants[StepConstant.LAST_SHARE]
        has_come = numbers < self._counts
        shares = np.minimum(first + (last - first) * fractions, 1) * has_come
        mean_share = shares.sum(axis=0) / np.maximum(self._counts, 1)
        own_deviation = np.linalg.norm((shares - mean_share) * has_come, axis=0)
        return shares.sum(axis=0), mean_share * self._sizes + own_deviation * noises[JumpNoise.OWN_SIZE]
