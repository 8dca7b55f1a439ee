"""The step of kernel/step.h in NumPy. The drift is a matrix product here, where the kernel keeps running sums."""

import numpy as np

from engine.simulation.plan import RATE_CEILING, Plan
from engine.simulation.timeline import Front
from engine.simulation.types import Reals

_MAX_EXPONENT = 32  # as in kernel/step.h


def _growth(exponent: Reals) -> Reals:
    return np.expm1(np.clip(exponent, -_MAX_EXPONENT, _MAX_EXPONENT, out=exponent), out=exponent)


class Stepper:
    """Steps one chunk's paths, with room to work in so that nothing large is allocated."""

    def __init__(self, plan: Plan, paths: int) -> None:
        self._plan = plan
        self._work = np.empty((4, len(plan.accruals), paths), plan.starts.dtype)

    def step(self, step: int, state: Reals, z: Reals, noise: Reals) -> None:
        """Moves x = L + shift to x exp(drift - |g|^2 / 2 + g . z), in place.

        drift[i] is the sum of (g[i] . g[j]) d[j] x[j] / (1 + d[j] L[j]) over the j from the numeraire's maturity to i;
        for a forward that ends before it, minus the sum over the j after i up to that maturity.
        state: [state, path]; z: [factor, path]; noise: [noise, path].
        """
        plan = self._plan
        first, pivot, count, _, _, front = plan.stages[step + 1].tolist()
        live, accruing = slice(first - bool(front), count), len(plan.accruals)
        if live.start == count:
            return
        if front & Front.OPENING:
            state[accruing] = state[live.start]
        rates, g, convexity = state[live], plan.loadings[step, live, :-1], plan.loadings[step, live, -1:]
        shifts, reciprocal_accruals = plan.shifts[live, None], 1 / plan.accruals[live, None]
        signs = np.tri(len(g), dtype=g.dtype)
        signs[:, : pivot - live.start] -= 1
        coupling = signs * (g @ g.T)
        shifted, weights, drift, exponent = self._work[:, live]

        def drift_into(out: Reals) -> None:
            np.add(rates, shifts, out=shifted)
            np.divide(shifted, np.add(rates, reciprocal_accruals, out=weights), out=weights)
            np.matmul(coupling, weights, out=out)

        def grow() -> None:
            np.add(rates, np.multiply(_growth(exponent), shifted, out=exponent), out=rates)

        drift_into(drift)
        np.matmul(g, z, out=exponent)
        exponent += drift
        move = exponent[0].copy()
        exponent += convexity
        grow()
        if plan.corrector:
            drift_into(exponent)
            exponent -= drift
            exponent *= 0.5
            move += exponent[0]
            grow()
        if front & Front.ACCRUING:
            _, mean, deviation = plan.paces[step]
            move = mean * move + deviation * np.linalg.norm(g[0]) * noise[0] + (mean**2 + deviation**2) * convexity[0]
            state[accruing] = np.minimum(state[accruing] + (state[accruing] + shifts[0]) * _growth(move), RATE_CEILING)
        np.minimum(rates, RATE_CEILING, out=rates)
