"""The readable reference, and the fallback that needs no compiler."""

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import DiffusionKind
from engine.simulation.backends.base import Chunk, Simulator, paths_within
from engine.simulation.backends.numpy_diffusion import replicate_sums
from engine.simulation.backends.numpy_draws import brownian_motion
from engine.simulation.backends.numpy_payoffs import Payoffs
from engine.simulation.backends.numpy_step import StepDraws, Stepper
from engine.simulation.backends.numpy_swap_step import SwapStepper
from engine.simulation.columns import Stage, StepConstant
from engine.simulation.plan import SWEPT_CONSTANTS, Plan
from engine.simulation.types import Reals
from engine.watch import watched

_CHUNK_BYTES = 32 << 20
_MOST_PATHS = 4096
_FEW_PATHS = 512  # with fewer paths than this the time is all Python's, so a chunk may then take more memory
_MOST_BYTES = 128 << 20
_WORKING_ROWS = 4  # for each forward


class NumpyBackend:
    """Simulates in whole-array NumPy operations, written independently of the kernel so as to check it."""

    name = "numpy"
    threaded = True

    def prepare(self, plan: Plan) -> "_NumpySimulator":
        """Makes the plan ready to run."""
        return _NumpySimulator(plan)


class _NumpySimulator(Simulator):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._stages = plan.stages.tolist()
        usual_paths = min(paths_within(_CHUNK_BYTES, plan, _WORKING_ROWS * plan.forward_count), _MOST_PATHS)
        self.chunk_paths = max(usual_paths, min(paths_within(_MOST_BYTES, plan, 0), _FEW_PATHS))

    def run(self, chunk: Chunk) -> Array:
        plan = self._plan
        motion, noises = brownian_motion(plan, chunk)
        results = [self._run_in(plan.in_market(k), chunk, motion, noises) for k in range(plan.market_count)]
        joined = np.concatenate(results) if plan.markets else results[0]
        return joined if plan.per_path else joined.T

    def _run_in(self, plan: Plan, chunk: Chunk, motion: Reals, noises: Reals) -> Array:
        """The results in one market: [result, replicate], or the outputs [output, path]."""
        payoffs = Payoffs(plan)
        shocks = np.diff(motion, axis=0) * plan.step_constants[:, StepConstant.PER_ROOT_LENGTH, None, None]
        draws = [StepDraws.of(plan, *pair) for pair in zip(shocks, noises, strict=True)]
        starts = np.broadcast_to(plan.starts, (plan.replicates, plan.state_count))[chunk.replicates]
        state = np.repeat(starts.T, len(chunk.points), axis=1)
        paths = state.shape[1]
        stepper = SwapStepper(plan) if plan.diffusion is DiffusionKind.SWAP_RATES else Stepper(plan, paths)
        registers = np.empty((plan.register_count, paths), state.dtype)
        results = np.zeros((plan.result_count, paths if plan.per_path else len(starts)))
        with np.errstate(all="ignore"):  # the estimator refuses a sum that is not finite
            for stage in watched(range(plan.steps + 1), 4):
                if stage:
                    stepper.step(stage - 1, state, draws[stage - 1])
                payoffs.run(stage, state, motion[stage], registers, results)
            if plan.tape_rows:
                self._run_adjoint(stepper, payoffs, state, registers, draws, results)
        return results[: plan.output_count] if plan.per_path else results

    def _run_adjoint(
        self,
        stepper: Stepper | SwapStepper,
        payoffs: Payoffs,
        state: Reals,
        registers: Reals,
        draws: list[StepDraws],
        results: Array,
    ) -> None:
        """Fills in the parts of `results` [result, replicate] that follow the outputs."""
        plan = self._plan
        replicates = results.shape[1]
        parts = np.split(results, np.cumsum(plan.result_layout)[:-1])
        outputs, starts_bar, tracked_bar, constants_bar, volatility_bar = parts
        constants_bar = constants_bar.reshape(-1, SWEPT_CONSTANTS, replicates)
        if not plan.by_scales:
            volatility_bar = volatility_bar.reshape(
                plan.intervals, plan.forward_count, plan.volatility_width, replicates
            )
        state_bar = np.zeros_like(state)
        registers_bar = np.zeros_like(registers)
        for stage in watched(range(plan.steps, 0, -1), 4):
            payoffs.run_adjoint(stage, state, registers, registers_bar, state_bar, tracked_bar)
            step = stage - 1
            step_bar = stepper.step_adjoint(step, state, state_bar, draws[step], payoffs.swept_output, replicates)
            if plan.by_scales:
                volatility_bar += np.einsum("ifr,if->ir", step_bar.pseudo_roots, plan.pseudo_roots[step, :, :-1])
            elif plan.volatility_width:
                interval_bar = volatility_bar[self._stages[stage][Stage.INTERVAL]]
                interval_bar[:, : plan.factors] += step_bar.pseudo_roots * plan.root_lengths[step, :, None, None]
                interval_bar[:, plan.factors :] += step_bar.smile
            if plan.shock_outputs:
                first = plan.output_count - plan.shock_outputs + step * plan.factors
                outputs[first : first + plan.factors] = replicate_sums(step_bar.shocks, replicates)
            if len(constants_bar):
                constants_bar[step] = step_bar.constants
        payoffs.run_adjoint(0, state, registers, registers_bar, state_bar, tracked_bar)
        starts_bar[:] = replicate_sums(state_bar[: plan.forward_count], replicates)
