"""The readable reference, and the fallback that needs no compiler."""

import numpy as np

from engine.arrays import Array
from engine.products.expression import ARITHMETIC, Operation
from engine.simulation.backends.base import Chunk, paths_within
from engine.simulation.backends.numpy_draws import brownian_motion
from engine.simulation.backends.numpy_step import Stepper
from engine.simulation.plan import Plan
from engine.simulation.types import Reals

_CHUNK_BYTES = 32 << 20
_LEAST_PATHS, _MOST_BYTES = 512, 128 << 20  # with fewer paths than this, the time is all Python's


class NumpyBackend:
    name = "numpy"
    threaded = True

    def prepare(self, plan: Plan) -> "_NumpySimulator":
        return _NumpySimulator(plan)


class _NumpySimulator:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._instructions = list(zip(plan.code.tolist(), plan.constants.tolist(), strict=True))
        self.chunk_paths = min(paths_within(_CHUNK_BYTES, plan, 4 * len(plan.accruals)), 4096)
        self.chunk_paths = max(self.chunk_paths, min(_LEAST_PATHS, paths_within(_MOST_BYTES, plan, 0)))

    def run(self, chunk: Chunk) -> Array:
        plan = self._plan
        motion, noises = brownian_motion(plan, chunk)
        starts = np.broadcast_to(plan.starts, (len(plan.keys), plan.starts.shape[1]))[chunk.replicates]
        state = np.repeat(starts.T, len(chunk.points), axis=1)
        stepper = Stepper(plan, state.shape[1])
        registers = np.empty((plan.register_count, state.shape[1]), state.dtype)
        results = np.empty((plan.output_count, state.shape[1] if plan.per_path else len(starts)))
        with np.errstate(all="ignore"):  # the estimator refuses a sum that is not finite
            for k, (begin, end) in enumerate(plan.stages[:, 3:5].tolist()):
                if k:
                    stepper.step(k - 1, state, (motion[k] - motion[k - 1]) * plan.paces[k - 1, 0], noises[k - 1])
                self._run_payoffs(begin, end, state, registers, results)
        return results if plan.per_path else results.T

    def _run_payoffs(self, begin: int, end: int, state: Reals, registers: Reals, results: Array) -> None:
        for (operation, target, a, b), (c, e) in self._instructions[begin:end]:
            if arithmetic := ARITHMETIC.get(operation):
                registers[target] = arithmetic(registers[a], registers[b], c, e)
            elif operation == Operation.OUTPUT:
                results[target] = registers[a].reshape(results.shape[1], -1).sum(axis=1, dtype=np.float64)
            else:
                registers[target] = c if operation == Operation.CONSTANT else state[a]
