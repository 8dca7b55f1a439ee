"""The step of kernel/swap_step.h, and its adjoint, in NumPy. The recursions are cumulative sums here.

With Q[i] the product of 1 + d[j-1] S[j] over j <= i, annuity A[i] Q[i] is the sum of d[k] Q[k] over k >= i, and its
volatility a[i] Q[i] is the sum of d[k-1] Q[k-1] S[k] A[k] g[k] over k > i.
"""

import numpy as np

from engine.simulation.backends.numpy_diffusion import growth, replicate_sums
from engine.simulation.backends.numpy_step import StepAdjoint, StepDraws
from engine.simulation.columns import ForwardConstant, Stage
from engine.simulation.part import Part
from engine.simulation.types import Reals


def _sums_from(values: Reals) -> Reals:
    return np.cumsum(values[::-1], axis=0)[::-1]


def _sums_after(values: Reals) -> Reals:
    return np.concatenate([_sums_from(values[1:]), np.zeros_like(values[:1])])


def _sums_before(values: Reals) -> Reals:
    return _sums_after(values[::-1])[::-1]


class _Drifts:
    """The drifts of the log swap rates [swap, path], given their pseudo-roots g [swap, factor, 1].

    The numeraire is the bond that matures at the start of the swap numbered `numeraire`.
    """

    def __init__(self, rates: Reals, g: Reals, accruals: Reals, numeraire: int) -> None:
        self.rates = rates
        self.g = g
        self.numeraire = numeraire
        earlier_accruals = np.concatenate([np.zeros_like(accruals[:1]), accruals[:-1]])
        growths = 1 + earlier_accruals * rates
        self.products = np.cumprod(growths, axis=0)
        self.annuities = _sums_from(accruals * self.products) / self.products
        self.weights = earlier_accruals * self.products / growths
        self.annuity_vols = _sums_after((self.weights * rates * self.annuities)[:, None] * g) / self.products[:, None]
        self.numeraire_vol = np.zeros_like(self.annuity_vols[0])
        if numeraire < len(rates):
            leg_vol = self.annuity_vols[numeraire] + self.annuities[numeraire] * g[numeraire]
            self.numeraire_vol = rates[numeraire] * leg_vol / (1 + rates[numeraire] * self.annuities[numeraire])
        self.relative_vols = self.numeraire_vol - self.annuity_vols / self.annuities[:, None]
        self.values = (g * self.relative_vols).sum(axis=1)

    def adjoint(self, drifts_bar: Reals) -> tuple[Reals, Reals]:
        """Returns the derivatives by the rates, and by g [swap, factor, path]."""
        rates = self.rates
        annuities = self.annuities
        g = self.g
        relative_vols_bar = drifts_bar[:, None] * g
        g_bar = drifts_bar[:, None] * self.relative_vols
        rates_bar = np.zeros_like(rates)
        annuity_vols_bar = -relative_vols_bar / annuities[:, None]
        annuities_bar = -(annuity_vols_bar * self.annuity_vols).sum(axis=1) / annuities
        if (m := self.numeraire) < len(rates):
            bond_vol_bar = relative_vols_bar.sum(axis=0) / (1 + rates[m] * annuities[m])
            bond_bar = -(bond_vol_bar * self.numeraire_vol).sum(axis=0)
            leg_vol = self.annuity_vols[m] + annuities[m] * g[m]
            rates_bar[m] += (bond_vol_bar * leg_vol).sum(axis=0) + bond_bar * annuities[m]
            annuity_vols_bar[m] += bond_vol_bar * rates[m]
            annuities_bar[m] += ((bond_vol_bar * g[m]).sum(axis=0) + bond_bar) * rates[m]
            g_bar[m] += bond_vol_bar * rates[m] * annuities[m]
        # a[i-1] = growth[i] a[i] + d[i-1] S[i] A[i] g[i], and A[i-1] = growth[i] A[i] + d[i-1].
        longer_vols_bar = _sums_before(annuity_vols_bar / self.products[:, None]) * self.weights[:, None]
        along_g = (longer_vols_bar * g).sum(axis=1)
        g_bar += longer_vols_bar * (rates * annuities)[:, None]
        longer_annuities_bar = _sums_before((annuities_bar + along_g * rates) / self.products) * self.weights
        rates_bar += (longer_vols_bar * self.annuity_vols).sum(axis=1) + (along_g + longer_annuities_bar) * annuities
        return rates_bar, g_bar


class SwapStepper:
    """Steps the co-terminal swap rates of one chunk's paths, as `numpy_step.Stepper` does forwards."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._drift_share = 0.5 if part.corrector else 1.0
        self._tape: list[Reals] = []

    def step(self, step: int, state: Reals, draws: StepDraws) -> None:
        """Moves the swap rates in `state`: once, or with the corrector twice, each time by half of the drift."""
        part = self._part
        rows = self._live_rows(step)
        rates = state[rows]
        for move in range(1 + part.corrector):
            if part.tape_rows:
                self._tape.append(rates.copy())
            y = self._drift_share * self._drifts(step, rates).values
            if move == 0:
                y += part.pseudo_roots[step, rows, :-1] @ draws.shocks + part.pseudo_roots[step, rows, -1:]
            np.minimum(rates + rates * growth(y), part.ceiling, out=rates)

    def step_adjoint(
        self, step: int, state: Reals, state_bar: Reals, draws: StepDraws, payoff: Reals, replicates: int
    ) -> StepAdjoint:
        """Undoes the step in `state` and in `state_bar`, and returns the derivatives by its other inputs."""
        part = self._part
        rows = self._live_rows(step)
        result = StepAdjoint.zeros(part, state.shape[1], replicates)
        for move in reversed(range(1 + part.corrector)):
            rates = self._tape.pop()
            drifts = self._drifts(step, rates)
            y_bar = state_bar[rows] * state[rows] * (state[rows] < part.ceiling)
            rates_bar, g_bar = drifts.adjoint(self._drift_share * y_bar)
            if move == 0:
                g_bar += y_bar[:, None] * (draws.shocks - drifts.g)
                result.shocks[:] = part.pseudo_roots[step, rows, :-1].T @ y_bar
            result.pseudo_roots[rows] += replicate_sums(g_bar, replicates)
            state[rows] = rates
            state_bar[rows] = rates_bar + y_bar / np.maximum(rates, 1e-30)
        return result

    def _live_rows(self, step: int) -> slice:
        return slice(self._part.stages[step + 1, Stage.FIRST_ALIVE] - 1, self._part.forward_count)

    def _drifts(self, step: int, rates: Reals) -> _Drifts:
        part = self._part
        rows = self._live_rows(step)
        return _Drifts(
            rates,
            part.pseudo_roots[step, rows, :-1, None],
            part.forward_constants[rows, ForwardConstant.ACCRUAL, None],
            part.stages[step + 1, Stage.NUMERAIRE] - rows.start,
        )
