"""The step of kernel/step.h, and its adjoint, in NumPy. The drift is a matrix product here, not running sums.

Arrays are [forward, path] unless they say otherwise, and x_bar is the payoff's derivative by x.
"""

from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.model.dynamics import DiffusionKind
from engine.payoffs.expression import Block
from engine.simulation.backends.numpy_diffusion import LocalVol, local_vol, replicate_sums
from engine.simulation.backends.numpy_jumps import JumpStep
from engine.simulation.backends.numpy_variance import VarianceStep
from engine.simulation.columns import ForwardConstant, Front, JumpNoise, Stage, StepConstant
from engine.simulation.part import SWEPT_CONSTANTS, Part
from engine.simulation.types import Reals


class StepDraws(NamedTuple):
    """One step's standard normal draws."""

    shocks: Reals  # [factor, path]
    variance_shocks: Reals  # [1, path] under stochastic volatility, and otherwise empty
    noises: Reals  # [1, path] if an overnight rate accrues, and otherwise empty
    jump_noises: Reals  # [JumpNoise, path] under jumps, and otherwise empty

    @staticmethod
    def of(part: Part, shocks: Reals, noises: Reals) -> "StepDraws":
        """Sorts a step's shocks [motion, path] and its noises [noise, path]."""
        if part.diffusion is DiffusionKind.JUMPS:
            return StepDraws(shocks, shocks[:0], noises[JumpNoise.DIFFUSION :][:1], noises)
        return StepDraws(shocks[: part.factors], shocks[part.factors :], noises, noises[:0])


class StepAdjoint(NamedTuple):
    """The derivatives by one step's inputs. All but the first are summed over each replicate's paths."""

    shocks: Array  # [factor, path]
    pseudo_roots: Array  # [forward, factor, replicate]
    smile: Array  # [forward, Part.smile_width, replicate]
    constants: Array  # [SWEPT_CONSTANTS, replicate]

    @staticmethod
    def zeros(part: Part, paths: int, replicates: int) -> "StepAdjoint":
        """The adjoints of a step that moves nothing."""
        return StepAdjoint(
            np.zeros((part.factors, paths)),
            np.zeros((part.forward_count, part.factors, replicates)),
            np.zeros((part.forward_count, part.smile_width, replicates)),
            np.zeros((SWEPT_CONSTANTS, replicates)),
        )


class _StepTerms:
    """The forwards that one step moves, and their constants. The current period's is the first, if it moves.

    Forward i's drift is the sum over j of coupling[i, j] w[j], where coupling[i, j] = signs[i, j] g[i] . g[j].
    """

    def __init__(self, part: Part, step: int) -> None:
        stage = part.stages[step + 1].tolist()
        self.front = Front(stage[Stage.FRONT])
        self.interval = stage[Stage.INTERVAL]
        self.rows = slice(stage[Stage.FIRST_ALIVE] - bool(self.front), stage[Stage.END_ALIVE])
        self.front_row = slice(self.rows.start, self.rows.start + 1)
        self.g = part.pseudo_roots[step, self.rows, :-1]
        self.convexity = part.pseudo_roots[step, self.rows, -1:]
        self.per_accrual = part.forward_constants[self.rows, ForwardConstant.PER_ACCRUAL, None]
        self.floors = part.forward_constants[self.rows, ForwardConstant.FLOOR, None]
        self.signs = np.tri(len(self.g), dtype=self.g.dtype)
        self.signs[:, : stage[Stage.NUMERAIRE] - self.rows.start] -= 1
        self.coupling = self.signs * (self.g @ self.g.T)
        self.overnight_mean = part.step_constants[step, StepConstant.OVERNIGHT_MEAN]
        self.overnight_deviation = part.step_constants[step, StepConstant.OVERNIGHT_DEVIATION]
        self.overnight_square = self.overnight_mean**2 + self.overnight_deviation**2


class _Taped(NamedTuple):
    rates: Reals
    accruing: Reals
    variance: VarianceStep | None
    jumps: JumpStep | None


class _MoveAdjoint(NamedTuple):
    """The derivatives by what makes one move: its exponent, and the local volatility's value and slope."""

    y: Reals
    value: Reals
    slope: Any


class Stepper:
    """Steps the forwards of one chunk's paths, with room to work in so that little is allocated."""

    def __init__(self, part: Part, paths: int) -> None:
        self._part = part
        self._has_variance = part.diffusion is DiffusionKind.STOCHASTIC
        self._has_floor = self._has_variance or part.diffusion is DiffusionKind.LOCAL
        self._accruing_row = part.state_layout.rows(Block.ACCRUING)
        self._variance_row = part.state_layout.rows(Block.VARIANCE).start
        self._work = np.empty((4, part.forward_count, paths), part.pseudo_roots.dtype)
        self._tape: list[_Taped] = []

    def step(self, step: int, state: Reals, draws: StepDraws) -> None:
        """Moves each L in `state` by s (exp(slope y) - 1) / slope, where y = drift + g . z - slope |g|^2 / 2."""
        part = self._part
        terms = _StepTerms(part, step)
        shocks, variance_shocks, noises, jump_noises = draws
        convexity = terms.convexity
        variance = None
        if self._has_variance:
            variance = VarianceStep(state[self._variance_row].copy(), variance_shocks[0], part.step_constants[step])
            state[self._variance_row] = variance.after
            shocks = shocks * np.sqrt(variance.step_mean)
            state[part.state_layout.rows(Block.VARIANCE_SUMS)] += variance.terms_of_sums(shocks)
            noises = noises * np.sqrt(variance.step_mean)
            convexity = convexity * variance.step_mean
        if Front.OPENING in terms.front:
            state[self._accruing_row] = state[terms.front_row]
        jumps = JumpStep(part, step, jump_noises) if len(jump_noises) else None
        if jumps is not None:
            jumps.apply(state)
        if part.tape_rows:
            self._tape.append(_Taped(state[terms.rows].copy(), state[self._accruing_row].copy(), variance, jumps))
        if not len(terms.g):
            return

        rates = state[terms.rows]
        room_for_vols, weights, drift, y = self._work[:, terms.rows]
        vol = local_vol(part, terms.interval, terms.rows, rates, room_for_vols)
        vols = vol.value

        def find_drift(out: Reals) -> None:
            np.add(rates if variance is None else np.maximum(rates, terms.floors), terms.per_accrual, out=weights)
            np.divide(vols, weights, out=weights)
            np.matmul(terms.coupling, weights if variance is None else weights * variance.step_mean, out=out)

        find_drift(drift)
        np.matmul(terms.g, shocks, out=y)
        y += drift
        front_common = y[:1].copy()  # the shock and drift that the overnight rate shares
        y += vol.times_slope(convexity)
        move = np.multiply(vol.relative_move(y), vols, out=y)
        rates += move
        if part.corrector:
            vols += vol.times_slope(move)
            find_drift(y)
            y -= drift
            y *= 0.5
            front_common += y[:1]
            rates += np.multiply(vol.relative_move(y), vols, out=y)
        self._hold_within_bounds(rates, terms.floors)

        if Front.ACCRUING in terms.front:
            rate = state[self._accruing_row]
            vol = local_vol(part, terms.interval, terms.front_row, rate)
            rate += vol.value * vol.relative_move(_overnight_exponent(terms, vol, front_common, noises, convexity))
            self._hold_within_bounds(rate, terms.floors[:1])

    def step_adjoint(
        self, step: int, state: Reals, state_bar: Reals, draws: StepDraws, payoff: Reals, replicates: int
    ) -> StepAdjoint:
        """Undoes the step in `state` and in `state_bar`, and returns the derivatives by its other inputs.

        payoff: [path], the value that is being differentiated.
        """
        terms = _StepTerms(self._part, step)
        taped = self._tape.pop()
        result = StepAdjoint.zeros(self._part, state.shape[1], replicates)
        log_variance_bar = np.zeros_like(state[0])
        if len(terms.g):
            log_variance_bar = self._undo_moves(terms, taped, state, state_bar, draws, result)
        if taped.variance is not None:
            step_mean_bar = log_variance_bar / np.maximum(taped.variance.step_mean, 1e-30)
            before_bar, constants_bar = taped.variance.adjoint(state_bar[self._variance_row], step_mean_bar)
            state_bar[self._variance_row] = before_bar
            result.constants[:] = replicate_sums(constants_bar, replicates)
        if taped.jumps is not None:
            taped.jumps.undo(state, state_bar, payoff, result.smile, result.constants)
        if Front.OPENING in terms.front:
            state_bar[terms.front_row] += state_bar[self._accruing_row]
            state_bar[self._accruing_row] = 0
        return result

    def _undo_moves(
        self, terms: _StepTerms, taped: _Taped, state: Reals, state_bar: Reals, draws: StepDraws, result: StepAdjoint
    ) -> Reals:
        """Fills in `result` but for its constants, and returns the derivative by the log of the step's variance."""
        part = self._part
        replicates = result.constants.shape[1]
        variance = 1.0 if taped.variance is None else taped.variance.step_mean
        shocks = draws.shocks * variance**0.5
        convexity = terms.convexity * variance

        # The step again, keeping its parts.
        vol = local_vol(part, terms.interval, terms.rows, taped.rates)
        denominators = taped.rates + terms.per_accrual
        weights = variance * vol.value / denominators
        drift = terms.coupling @ weights
        diffusion = terms.g @ shocks
        y = drift + diffusion + vol.times_slope(convexity)
        correction: Any = 0.0
        if part.corrector:
            relative = vol.relative_move(y.copy())
            move = vol.value * relative
            next_vols = vol.value + vol.times_slope(move)
            is_above_floor = (taped.rates + move > terms.floors) | (not self._has_variance)
            next_denominators = np.where(is_above_floor, taped.rates + move, terms.floors) + terms.per_accrual
            next_weights = variance * next_vols / next_denominators
            next_drift = terms.coupling @ next_weights
            correction = (next_drift - drift) / 2

        # The predictor's move and the corrector's make one, whose exponent is y + correction.
        y_bar, value_bar, slope_bar = self._undo_move(
            state[terms.rows], state_bar[terms.rows], taped.rates, terms.floors, vol, y + correction
        )
        common_bar = y_bar.copy()  # by drift + diffusion + correction, which the overnight rate shares
        log_variance_bar = np.zeros_like(state[0])
        if Front.ACCRUING in terms.front:
            front_common = (drift + diffusion + correction)[:1]
            front_bar, log_variance_bar = self._undo_overnight(
                terms, taped, state, state_bar, front_common, draws.noises * variance**0.5, result
            )
            common_bar[:1] += front_bar

        drift_bar = common_bar
        coupling_bar: Any = 0.0
        if part.corrector:
            next_drift_bar = common_bar / 2
            next_vols_bar = terms.coupling.T @ next_drift_bar * variance / next_denominators
            predicted_bar = -next_vols_bar * next_vols / next_denominators * is_above_floor
            move_bar = predicted_bar + vol.times_slope(next_vols_bar)
            state_bar[terms.rows] += predicted_bar
            value_bar += next_vols_bar + move_bar * relative
            slope_bar += next_vols_bar * move + move_bar * vol.value * vol.relative_move_by_slope(y, relative)
            y_bar = y_bar + move_bar * next_vols
            common_bar = common_bar + move_bar * next_vols
            drift_bar = common_bar - next_drift_bar
            coupling_bar = _paired_sums(next_drift_bar, next_weights, replicates)
            log_variance_bar += (next_drift_bar * next_drift).sum(axis=0)

        numerators_bar = terms.coupling.T @ drift_bar / denominators
        value_bar += numerators_bar * variance
        slope_bar += y_bar * convexity
        state_bar[terms.rows] += vol.rate_adjoint(value_bar, slope_bar) - numerators_bar * weights
        result.smile[terms.rows] += vol.smile_adjoint(value_bar, slope_bar, part.smile_width, replicates)

        products_bar = terms.signs * (coupling_bar + _paired_sums(drift_bar, weights, replicates))
        g_bar = (products_bar + products_bar.swapaxes(1, 2)) @ terms.g + _paired_sums(common_bar, shocks, replicates)
        convexity_bar = replicate_sums(vol.times_slope(y_bar * variance), replicates)
        result.pseudo_roots[terms.rows] += np.moveaxis(g_bar, 0, 2) - terms.g[:, :, None] * convexity_bar[:, None]
        result.shocks[:] = terms.g.T @ common_bar * variance**0.5
        scaled_terms = drift_bar * drift + common_bar * diffusion / 2 + y_bar * vol.times_slope(convexity)
        return log_variance_bar + scaled_terms.sum(axis=0)

    def _undo_overnight(
        self,
        terms: _StepTerms,
        taped: _Taped,
        state: Reals,
        state_bar: Reals,
        common: Reals,
        noises: Reals,
        result: StepAdjoint,
    ) -> tuple[Reals, Reals]:
        """Returns the derivatives by `common` and, through the rate's own terms, by the log of the variance."""
        replicates = result.constants.shape[1]
        variance = 1.0 if taped.variance is None else taped.variance.step_mean
        convexity = terms.convexity[:1] * variance
        vol = local_vol(self._part, terms.interval, terms.front_row, taped.accruing)
        y = _overnight_exponent(terms, vol, common, noises, convexity)
        y_bar, value_bar, slope_bar = self._undo_move(
            state[self._accruing_row], state_bar[self._accruing_row], taped.accruing, terms.floors[:1], vol, y
        )
        slope_bar = slope_bar + y_bar * terms.overnight_square * convexity
        state_bar[self._accruing_row] += vol.rate_adjoint(value_bar, slope_bar)
        result.smile[terms.front_row] += vol.smile_adjoint(value_bar, slope_bar, self._part.smile_width, replicates)

        length = np.linalg.norm(terms.g[0])
        own_shock = terms.overnight_deviation * noises[0]
        along_g = y_bar * (own_shock / max(length, 1e-30) - vol.times_slope(terms.overnight_square * variance))
        result.pseudo_roots[terms.front_row] += terms.g[:1, :, None] * replicate_sums(along_g, replicates)[:, None]
        log_variance_bar = y_bar * (own_shock * length / 2 + vol.times_slope(terms.overnight_square * convexity))
        return terms.overnight_mean * y_bar, log_variance_bar[0]

    def _undo_move(
        self, rates: Reals, rates_bar: Reals, before: Reals, floors: Reals, vol: LocalVol, y: Reals
    ) -> _MoveAdjoint:
        """Winds `rates` back to `before`, and clears `rates_bar` where a rate was held at a bound."""
        rates_bar *= (rates < self._part.ceiling) & ((rates > floors) | (not self._has_floor))
        rates[:] = before
        relative = vol.relative_move(y.copy())
        relative_bar = rates_bar * vol.value
        return _MoveAdjoint(
            y=relative_bar * (1 + vol.times_slope(relative)),
            value=rates_bar * relative,
            slope=relative_bar * vol.relative_move_by_slope(y, relative),
        )

    def _hold_within_bounds(self, rates: Reals, floors: Reals) -> None:
        np.clip(rates, floors if self._has_floor else None, self._part.ceiling, out=rates)


def _overnight_exponent(terms: _StepTerms, vol: LocalVol, common: Reals, noises: Reals, convexity: Reals) -> Reals:
    """The overnight rate's y. Its share of the loading falls within the step, so part of its shock is its own."""
    own_shock = terms.overnight_deviation * np.linalg.norm(terms.g[0]) * noises[0]
    return terms.overnight_mean * common + own_shock + vol.times_slope(terms.overnight_square * convexity[:1])


def _paired_sums(left: Reals, right: Reals, replicates: int) -> Any:
    """The products of every two rows, summed over each replicate's paths, [replicate, left row, right row]."""
    left, right = (rows.reshape(len(rows), replicates, -1).swapaxes(0, 1) for rows in (left, right))
    return left @ right.swapaxes(1, 2)
