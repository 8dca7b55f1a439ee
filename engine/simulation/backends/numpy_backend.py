"""The readable reference, and the fallback that needs no compiler."""

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import DiffusionKind
from engine.payoffs.expression import ARITHMETIC, READS_STATE, SLOPES, UNTRACKED, Operation
from engine.simulation.assembler import PASSIVE
from engine.simulation.backends.base import Chunk, Simulator, paths_within
from engine.simulation.backends.numpy_diffusion import replicate_sums
from engine.simulation.backends.numpy_draws import brownian_motion
from engine.simulation.backends.numpy_step import StepDraws, Stepper
from engine.simulation.backends.numpy_swap_step import SwapStepper
from engine.simulation.columns import Stage, StepConstant
from engine.simulation.plan import Plan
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
        self._instructions = list(zip(plan.code.tolist(), plan.constants.tolist(), strict=True))
        usual_paths = min(paths_within(_CHUNK_BYTES, plan, _WORKING_ROWS * plan.forward_count), _MOST_PATHS)
        self.chunk_paths = max(usual_paths, min(paths_within(_MOST_BYTES, plan, 0), _FEW_PATHS))

    def run(self, chunk: Chunk) -> Array:
        plan = self._plan
        motion, noises = brownian_motion(plan, chunk)
        shocks = np.diff(motion, axis=0) * plan.step_constants[:, StepConstant.PER_ROOT_LENGTH, None, None]
        draws = list(map(StepDraws, shocks[:, : plan.factors], shocks[:, plan.factors :], noises))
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
                self._run_payoffs(stage, state, motion[stage], registers, results)
            if plan.tape_rows:
                self._run_adjoint(stepper, state, registers, draws, results)
        return results[: plan.output_count] if plan.per_path else results.T

    def _instructions_of(self, stage: int) -> list[tuple[list[int], list[float]]]:
        return self._instructions[self._stages[stage][Stage.CODE_BEGIN] : self._stages[stage][Stage.CODE_END]]

    def _run_payoffs(self, stage: int, state: Reals, motion: Reals, registers: Reals, results: Array) -> None:
        for (operation, target, a, b, _), (c, e) in self._instructions_of(stage):
            if arithmetic := ARITHMETIC.get(operation):
                first = state[a] if operation in READS_STATE else registers[a]
                registers[target] = arithmetic(first, registers[b], c, e)
            elif operation == Operation.OPTION:
                registers[target] += np.maximum(c * state[a] + e, 0) * registers[b]
            elif operation == Operation.OUTPUT:
                results[target] = replicate_sums(registers[a], results.shape[1])
            elif operation == Operation.MOTION:
                registers[target] = motion[a]
            else:
                registers[target] = c if operation == Operation.CONSTANT else state[a]

    def _run_adjoint(
        self, stepper: Stepper | SwapStepper, state: Reals, registers: Reals, draws: list[StepDraws], results: Array
    ) -> None:
        """Fills in the parts of `results` [result, replicate] that follow the outputs."""
        plan = self._plan
        replicates = results.shape[1]
        parts = np.split(results, np.cumsum(plan.result_layout)[:-1])
        outputs, starts_bar, tracked_bar, variance_bar, volatility_bar = parts
        variance_bar = variance_bar.reshape(-1, 3, replicates)
        if not plan.by_scales:
            volatility_bar = volatility_bar.reshape(
                plan.intervals, plan.forward_count, plan.volatility_width, replicates
            )
        state_bar = np.zeros_like(state)
        registers_bar = np.zeros_like(registers)
        for stage in watched(range(plan.steps, 0, -1), 4):
            self._run_payoffs_adjoint(stage, state, registers, registers_bar, state_bar, tracked_bar)
            step = stage - 1
            step_bar = stepper.step_adjoint(step, state, state_bar, draws[step], replicates)
            if plan.by_scales:
                volatility_bar += np.einsum("ifr,if->ir", step_bar.pseudo_roots, plan.pseudo_roots[step, :, :-1])
            elif plan.volatility_width:
                interval_bar = volatility_bar[self._stages[stage][Stage.INTERVAL]]
                interval_bar[:, : plan.factors] += step_bar.pseudo_roots * plan.root_lengths[step, :, None, None]
                interval_bar[:, plan.factors :] += step_bar.smile
            if plan.shock_outputs:
                first = plan.output_count - plan.shock_outputs + step * plan.factors
                outputs[first : first + plan.factors] = replicate_sums(step_bar.shocks, replicates)
            if len(variance_bar):
                variance_bar[step] = step_bar.variance
        self._run_payoffs_adjoint(0, state, registers, registers_bar, state_bar, tracked_bar)
        starts_bar[:] = replicate_sums(state_bar[: plan.forward_count], replicates)

    def _run_payoffs_adjoint(
        self, stage: int, state: Reals, registers: Reals, registers_bar: Reals, state_bar: Reals, tracked_bar: Array
    ) -> None:
        for (operation, target, a, b, slot), (c, e) in reversed(self._instructions_of(stage)):
            if slot == PASSIVE:
                continue
            if operation == Operation.OUTPUT:
                registers_bar[a] += 1
                continue
            result_bar = registers_bar[target].copy()
            registers_bar[target] = 0  # ready for whatever the register held before
            if slot != UNTRACKED:
                constant_bar = result_bar if operation == Operation.CONSTANT else result_bar * registers[a]
                tracked_bar[slot] += replicate_sums(constant_bar, tracked_bar.shape[1])
            if operation == Operation.STATE:
                state_bar[a] += result_bar
            elif operation in SLOPES:
                rows, rows_bar = (state, state_bar) if operation in READS_STATE else (registers, registers_bar)
                slopes = SLOPES[operation](rows[a], registers[b], c, e, registers[target])
                for operand_bar, slope in zip((rows_bar[a], registers_bar[b]), slopes, strict=False):
                    operand_bar += result_bar * slope
