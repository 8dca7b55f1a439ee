"""The readable reference, and the fallback that needs no compiler."""

import numpy as np

from engine.arrays import Array
from engine.simulation.backends.base import Chunk, Simulator, paths_within
from engine.simulation.backends.numpy_diffusion import replicate_sums
from engine.simulation.backends.numpy_draws import brownian_motion
from engine.simulation.backends.numpy_part import PartPaths
from engine.simulation.backends.numpy_payoffs import Payoffs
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
        increments = np.diff(motion, axis=0)
        parts = [PartPaths(part, increments, noises) for part in plan.parts]
        starts = np.broadcast_to(plan.starts, (plan.replicates, plan.state_count))[chunk.replicates]
        state = np.repeat(starts.T, len(chunk.points), axis=1)
        paths = state.shape[1]
        registers = np.empty((plan.register_count, paths), state.dtype)
        results = np.zeros((plan.result_count, paths if plan.per_path else len(starts)))
        with np.errstate(all="ignore"):  # the estimator refuses a sum that is not finite
            for stage in watched(range(plan.steps + 1), 4):
                for each in parts:
                    if 0 < stage <= each.part.steps:
                        each.step(stage - 1, state)
                payoffs.run(stage, state, motion[stage], registers, results)
            if plan.tape_rows:
                self._run_adjoint(parts, payoffs, state, registers, results)
        return results[: plan.output_count] if plan.per_path else results

    def _run_adjoint(
        self, parts: list[PartPaths], payoffs: Payoffs, state: Reals, registers: Reals, results: Array
    ) -> None:
        """Fills in the runs of `results` [result, replicate] that follow the outputs."""
        plan = self._plan
        replicates = results.shape[1]
        tracked_bar = results[plan.first_tracked_result :][: plan.tracked_count]
        own_results = [plan.part_results(number, results) for number in range(len(parts))]
        state_bar = np.zeros_like(state)
        registers_bar = np.zeros_like(registers)
        for stage in watched(range(plan.steps, -1, -1), 4):
            payoffs.run_adjoint(stage, state, registers, registers_bar, state_bar, tracked_bar)
            for each, own in zip(parts, own_results, strict=True):
                if 0 < stage <= each.part.steps:
                    shocks_bar = each.step_adjoint(stage - 1, state, state_bar, payoffs.swept_output, own)
                    if plan.shock_outputs:
                        first = plan.output_count - plan.shock_outputs + (stage - 1) * plan.factors
                        results[first : first + plan.factors] = replicate_sums(shocks_bar, replicates)
        for part, (starts_bar, *_) in zip(plan.parts, own_results, strict=True):
            starts_bar[:] = replicate_sums(state_bar[part.rows][: part.forward_count], replicates)
