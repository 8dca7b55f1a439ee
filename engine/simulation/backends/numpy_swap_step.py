"""The step of kernel/swap_step.h, and its reverse, in NumPy. The recursions are cumulative sums here.

With Q[i] the product of 1 + d[j-1] S[j] over j <= i, annuity A[i] Q[i] is the sum of d[k] Q[k] over k >= i, and its
volatility a[i] Q[i] the sum of d[k-1] Q[k-1] S[k] A[k] g[k] over k > i.
"""

import numpy as np

from engine.arrays import Array
from engine.simulation.backends.numpy_laws import by_replicate, growth
from engine.simulation.plan import Plan
from engine.simulation.types import Reals


def _sums_from(values: Reals) -> Reals:
    return np.cumsum(values[::-1], axis=0)[::-1]


def _sums_after(values: Reals) -> Reals:
    return np.concatenate([_sums_from(values[1:]), np.zeros_like(values[:1])])


class _Drifts:
    """Of the swap rates [swap, path], with loadings g [swap, factor, 1], in the measure of `pivot`'s start."""

    def __init__(self, rates: Reals, g: Reals, accruals: Reals, pivot: int) -> None:
        self.rates, self.g, self.pivot = rates, g, pivot
        self.earlier_accruals = np.concatenate([np.zeros_like(accruals[:1]), accruals[:-1]])
        self.growths = 1 + self.earlier_accruals * rates
        self.products = np.cumprod(self.growths, axis=0)
        self.annuities = _sums_from(accruals * self.products) / self.products
        self.weights = self.earlier_accruals * self.products / self.growths
        self.volatilities = _sums_after((self.weights * rates * self.annuities)[:, None] * g) / self.products[:, None]
        self.numeraire = np.zeros_like(self.volatilities[0])
        if pivot < len(rates):
            rate, annuity = rates[pivot], self.annuities[pivot]
            self.numeraire = rate * (self.volatilities[pivot] + annuity * g[pivot]) / (1 + rate * annuity)
        self.relative = self.numeraire - self.volatilities / self.annuities[:, None]
        self.values = (g * self.relative).sum(axis=1)

    def back(self, by_drifts: Reals) -> tuple[Reals, Reals]:
        """The derivatives by the rates, and by g [swap, factor, path]."""
        rates, g, annuities, pivot = self.rates, self.g, self.annuities, self.pivot
        by_relative, by_g, by_rates = by_drifts[:, None] * g, by_drifts[:, None] * self.relative, np.zeros_like(rates)
        by_volatilities = -by_relative / annuities[:, None]
        by_annuities = -(by_volatilities * self.volatilities).sum(axis=1) / annuities
        if pivot < len(rates):
            rate, annuity = rates[pivot], annuities[pivot]
            by_top = by_relative.sum(axis=0) / (1 + rate * annuity)
            by_bond = -(by_top * self.numeraire).sum(axis=0)
            by_rates[pivot] += (by_top * (self.volatilities[pivot] + annuity * g[pivot])).sum(
                axis=0
            ) + by_bond * annuity
            by_volatilities[pivot] += by_top * rate
            by_annuities[pivot] += ((by_top * g[pivot]).sum(axis=0) + by_bond) * rate
            by_g[pivot] += by_top * rate * annuity
        # a[i-1] = growth[i] a[i] + d[i-1] S[i] A[i] g[i], and A[i-1] = growth[i] A[i] + d[i-1].
        shorter = self.products[:, None]
        by_longer = _sums_after((by_volatilities / shorter)[::-1])[::-1] * self.weights[:, None]
        along_g = (by_longer * g).sum(axis=1)
        by_g += by_longer * (rates * annuities)[:, None]
        by_longer_annuity = _sums_after(((by_annuities + along_g * rates) / self.products)[::-1])[::-1] * self.weights
        by_rates += (by_longer * self.volatilities).sum(axis=1) + (along_g + by_longer_annuity) * annuities
        return by_rates, by_g


class SwapStepper:
    """As `numpy_step.Stepper`."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._share = plan, 0.5 if plan.corrector else 1.0
        self._tape: list[Reals] = []

    def _live(self, step: int) -> slice:
        return slice(self._plan.stages[step + 1, 0] - 1, len(self._plan.accruals))

    def _drifts(self, step: int, rates: Reals) -> _Drifts:
        plan, live = self._plan, self._live(step)
        return _Drifts(
            rates,
            plan.loadings[step, live, :-1, None],
            plan.accruals[live, None],
            plan.stages[step + 1, 1] - live.start,
        )

    def step(self, step: int, state: Reals, z: Reals, noise: Reals) -> None:
        plan, live = self._plan, self._live(step)
        rates = state[live]
        for move in range(1 + plan.corrector):
            if plan.tape_rows:
                self._tape.append(rates.copy())
            y = self._share * self._drifts(step, rates).values
            if move == 0:
                y += plan.loadings[step, live, :-1] @ z + plan.loadings[step, live, -1:]
            np.minimum(rates + rates * growth(y), plan.ceiling, out=rates)

    def step_back(self, step: int, state: Reals, by_state: Reals, z: Reals, noise: Reals, by_table: Array) -> Array:
        plan, live, replicates = self._plan, self._live(step), by_table.shape[2]
        found = np.zeros((len(plan.accruals), plan.factors, replicates))
        for move in reversed(range(1 + plan.corrector)):
            rates = self._tape.pop()
            by_y, drifts = by_state[live] * state[live] * (state[live] < plan.ceiling), self._drifts(step, rates)
            by_rates, by_g = drifts.back(self._share * by_y)
            found[live] += by_replicate(by_g + by_y[:, None] * (z - drifts.g) if move == 0 else by_g, replicates)
            state[live], by_state[live] = rates, by_rates + by_y / np.maximum(rates, 1e-30)
        return found
