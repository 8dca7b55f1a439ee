"""The readable reference, and the fallback that needs no compiler."""

import numpy as np

from engine.arrays import Array
from engine.products.expression import Operation
from engine.simulation.backends.base import Chunk, paths_within
from engine.simulation.backends.numpy_draws import brownian_motion
from engine.simulation.plan import RATE_CEILING, Plan
from engine.simulation.types import Reals

_CHUNK_BYTES = 32 << 20
_MAX_EXPONENT = 32  # as in kernel/step.h


class NumpyBackend:
    name = "numpy"
    threaded = True

    def prepare(self, plan: Plan) -> "_NumpySimulator":
        return _NumpySimulator(plan)


class _NumpySimulator:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._instructions = list(zip(plan.code.tolist(), plan.constants.tolist(), strict=True))
        self.chunk_paths = min(paths_within(_CHUNK_BYTES, plan, 5 * len(plan.forwards)), 4096)

    def run(self, chunk: Chunk) -> Array:
        plan = self._plan
        motion = brownian_motion(plan, chunk)
        rates = np.repeat(plan.forwards[:, None], motion.shape[2], axis=1)
        work = np.empty((4, *rates.shape), rates.dtype)
        registers = np.empty((plan.register_count, rates.shape[1]), rates.dtype)
        sums = np.empty((len(chunk.replicates), plan.output_count))
        with np.errstate(all="ignore"):  # the estimator refuses a sum that is not finite
            for k, (first, pivot, count, begin, end) in enumerate(plan.stages.tolist()):
                if count > first:
                    live = slice(first, count)
                    self._step(k - 1, live, pivot - first, rates[live], motion[k] - motion[k - 1], work[:, live])
                self._run_payoffs(begin, end, rates, registers, sums)
        return sums

    def _step(self, step: int, live: slice, below: int, rates: Reals, z: Reals, work: Reals) -> None:
        """Moves x = L + shift to x exp(drift - |g|^2 / 2 + g . z), in place.

        drift[i] is the sum of (g[i] . g[j]) d[j] x[j] / (1 + d[j] L[j]) over the j from the numeraire's maturity to i;
        for the first `below` forwards, which end before it, minus the sum over the j after i up to that maturity.
        rates: [forward, path]; z: [factor, path]; work: [4, forward, path], so that nothing large is allocated.
        """
        plan = self._plan
        g, convexity = plan.loadings[step, live, :-1], plan.loadings[step, live, -1:]
        shifts, reciprocal_accruals = plan.shifts[live, None], 1 / plan.accruals[live, None]
        signs = np.tri(len(g), dtype=g.dtype)
        signs[:, :below] -= 1
        coupling = signs * (g @ g.T)
        shifted, weights, drift, exponent = work

        def drift_into(out: Reals) -> None:
            np.add(rates, shifts, out=shifted)
            np.divide(shifted, np.add(rates, reciprocal_accruals, out=weights), out=weights)
            np.matmul(coupling, weights, out=out)

        def grow() -> None:
            np.expm1(np.clip(exponent, -_MAX_EXPONENT, _MAX_EXPONENT, out=exponent), out=exponent)
            np.add(rates, np.multiply(exponent, shifted, out=exponent), out=rates)

        drift_into(drift)
        np.matmul(g, z, out=exponent)
        exponent += convexity
        exponent += drift
        grow()
        if plan.corrector:
            drift_into(exponent)
            exponent -= drift
            exponent *= 0.5
            grow()
        np.minimum(rates, RATE_CEILING, out=rates)

    def _run_payoffs(self, begin: int, end: int, rates: Reals, registers: Reals, sums: Array) -> None:
        for (operation, target, a, b), (c, e) in self._instructions[begin:end]:
            match operation:
                case Operation.CONSTANT:
                    registers[target] = c
                case Operation.FORWARD:
                    registers[target] = rates[a]
                case Operation.AFFINE:
                    registers[target] = c * registers[a] + e
                case Operation.LINEAR:
                    registers[target] = c * registers[a] + e * registers[b]
                case Operation.MULTIPLY:
                    registers[target] = registers[a] * registers[b]
                case Operation.DIVIDE:
                    registers[target] = registers[a] / registers[b]
                case Operation.MAXIMUM:
                    registers[target] = np.maximum(registers[a], registers[b])
                case Operation.DISCOUNT:
                    registers[target] = registers[a] / (1 + c * registers[b])
                case Operation.OUTPUT:
                    sums[:, target] = registers[a].reshape(len(sums), -1).sum(axis=1, dtype=np.float64)
