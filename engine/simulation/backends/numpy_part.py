"""One part of a plan, in NumPy: its draws, its exchange rate and its steps. Arrays are [row, path]."""

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import DiffusionKind
from engine.simulation.backends.numpy_diffusion import replicate_sums
from engine.simulation.backends.numpy_step import StepDraws, Stepper
from engine.simulation.backends.numpy_swap_step import SwapStepper
from engine.simulation.columns import Stage, StepConstant
from engine.simulation.part import SWEPT_CONSTANTS, Part
from engine.simulation.types import Reals


class PartPaths:
    """Steps a part's rows of the state. increments: [step, motion, path], the plan's. noises: [step, noise, path]."""

    def __init__(self, part: Part, increments: Reals, noises: Reals) -> None:
        self.part = part
        self._increments = increments
        self._noises = noises[:, part.noises]
        is_swap_model = part.diffusion is DiffusionKind.SWAP_RATES
        self._stepper = SwapStepper(part) if is_swap_model else Stepper(part, increments.shape[2])

    def step(self, step: int, state: Reals) -> None:
        """Takes that step of the whole `state`."""
        part = self.part
        own = state[part.rows]
        if part.exchange_row:
            _, log_move = self._coupled_moves(step)
            own[part.exchange_row] += log_move
        self._stepper.step(step, own, self._draws(step))

    def step_adjoint(self, step: int, state: Reals, state_bar: Reals, payoff: Reals, results: list[Array]) -> Array:
        """Undoes it, adds to its `PartResults` [result, replicate], and returns the derivatives by its shocks."""
        part = self.part
        _, constants_bar, volatility_bar, couplings_bar = results
        replicates = constants_bar.shape[1]
        own_bar = state_bar[part.rows]
        step_bar = self._stepper.step_adjoint(step, state[part.rows], own_bar, self._draws(step), payoff, replicates)
        if part.by_scales:
            volatility_bar += np.einsum("ifr,if->ir", step_bar.pseudo_roots, part.pseudo_roots[step, :, :-1])
        elif part.volatility_width:
            by_interval = volatility_bar.reshape(part.intervals, part.forward_count, part.volatility_width, replicates)
            interval_bar = by_interval[part.stages[step + 1, Stage.INTERVAL]]
            interval_bar[:, : part.factors] += step_bar.pseudo_roots * part.root_lengths[step, :, None, None]
            interval_bar[:, part.factors :] += step_bar.smile
        if len(constants_bar):
            constants_bar.reshape(-1, SWEPT_CONSTANTS, replicates)[step] = step_bar.constants
        if len(couplings_bar):
            level, _ = self._coupled_moves(step)
            level_bar = part.couplings[step, -part.factors :] @ step_bar.shocks
            terms = np.vstack([self._increments[step], np.ones_like(level)])
            row_bar = np.vstack([terms * level_bar, terms * own_bar[part.exchange_row], step_bar.shocks * level])
            couplings_bar.reshape(part.steps, -1, replicates)[step] = replicate_sums(row_bar, replicates)
        return step_bar.shocks

    def _coupled_moves(self, step: int) -> Reals:
        """What the step adds to the shocks along the currency's level, and to the logarithm of M."""
        weights = self.part.couplings[step, : -self.part.factors].reshape(2, -1)
        return weights[:, :-1] @ self._increments[step] + weights[:, -1:]

    def _draws(self, step: int) -> StepDraws:
        part = self.part
        shocks = self._increments[step, part.motions] * part.step_constants[step, StepConstant.PER_ROOT_LENGTH]
        if part.exchange_row:
            level, _ = self._coupled_moves(step)
            shocks[: part.factors] += np.outer(part.couplings[step, -part.factors :], level)
        return StepDraws.of(part, shocks, self._noises[step])
