"""What Greeks are found of: the sum of some formulas, or of some simulated payoffs.

A position holds no model and no machines, so it can be valued in any moved model, and sent to a cluster's worker.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, Protocol

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.payoffs.swap_market import curve_state
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.retraining import Retrainer
from engine.pricing.exercise.strategy import replaced_tables
from engine.pricing.exercise.training import training_groups
from engine.pricing.monte_carlo.diagnostics import check_finite, is_finite
from engine.pricing.monte_carlo.statistics import replicate_counts
from engine.pricing.risk.adjoint import Adjoints, ByVolatility, TracedModel, trace_model
from engine.pricing.risk.bumps import with_parallel_shift
from engine.pricing.risk.payoffs import DealPayoff, Payoff
from engine.pricing.risk.ramps import first_break_time, has_ramps, in_precision, with_fitted_ramps
from engine.pricing.risk.theta import with_first_day_scaled
from engine.products.product import Product
from engine.simulation.binding import Binder
from engine.simulation.driver import simulate
from engine.simulation.markets import in_markets
from engine.simulation.plan import Plan
from engine.simulation.planning import AdjointPlan, adjoint_plan, plan_program
from engine.simulation.program import compile_program
from engine.simulation.tasks import Staged
from engine.tracing import value_of
from engine.watch import watched

# Gamma's two moves of the curve. A formula's are on one side, since a rate that is fixed today may sit on its strike.
_FORMULA_GAMMA_MOVES = (1e-6, 2e-7)

# Paths that cross a strike make all of a simulated gamma, so its moves are as wide as its bias allows. That bias is
# about (move / deviation)^2 / 6, for the deviation of the rates by the time of the first strike.
_WIDEST_GAMMA_MOVE = 5e-4
_GAMMA_MOVE_IN_DEVIATIONS = 0.15
_LEAST_GAMMA_MOVE = 1e-6  # for a model with no volatility
_NUDGE = 0.02  # of gamma's move: the step by which the payoffs' inputs are differenced


class Position(Protocol):
    """A value that can be found, and differentiated, in the model of any context."""

    def value(self, context: SimulationContext) -> Array:
        """Each replicate's estimate of the value that `adjoints` differentiates."""

    def adjoints(self, context: SimulationContext, by_volatility: ByVolatility) -> Adjoints:
        """The value's derivatives by the curves, and if asked, by the volatility."""

    def gamma(self, context: SimulationContext) -> Array:
        """The value's second derivative [replicate] by a parallel move of the forwards."""

    def time_decay(self, context: SimulationContext) -> Array:
        """The change in today's value [replicate] when the volatility until the next business day is taken away."""


@dataclass(frozen=True)
class FormulaPosition:
    """The sum of some products' formulas."""

    products: Sequence[Product]

    def value(self, context: SimulationContext) -> Array:
        """The price, as one replicate."""
        return np.array([sum(product.formula_values(context.model).sum() for product in watched(self.products))])

    def adjoints(self, context: SimulationContext, by_volatility: ByVolatility) -> Adjoints:
        """Differentiates one formula at a time, so that memory does not grow with their number."""
        return reduce(Adjoints.plus, (_formula_adjoints(p, context, by_volatility) for p in watched(self.products)))

    def gamma(self, context: SimulationContext) -> Array:
        """Differences two deltas that are very near each other."""
        return differenced_gamma(self.adjoints, context)

    def time_decay(self, context: SimulationContext) -> Array:
        """The difference of two exact prices."""
        return _value_with_first_day(self, context, 0.0) - _value_with_first_day(self, context, 1.0)


def _formula_adjoints(product: Product, context: SimulationContext, by_volatility: ByVolatility) -> Adjoints:
    traced = trace_model(context.model, by_volatility)
    values = product.formula_values(traced.model)
    return traced.adjoints(value_of(values).sum(keepdims=True), [(values, np.ones((1, len(values))))])


class TracedCurve(NamedTuple):
    """A traced model, and its simulated curve."""

    traced: TracedModel
    state: CurveState


class AdjointTarget(NamedTuple):
    """A position's total on the graph of a traced model, from which an adjoint sweep starts. It is per unit of size."""

    traced: TracedModel
    total: Expression
    size: float

    def adjoints(self, swept: AdjointPlan, means: Array) -> Adjoints:
        """The total's derivatives, from the results [replicate, result] of a plan that swept back from it."""
        seeds = [(inputs, self.size * derivatives) for inputs, derivatives in swept.seeds(means)]
        return self.traced.adjoints(self.size * means[:, swept.plan.output_count - 1], seeds)


@dataclass(frozen=True)
class SimulatedPosition:
    """The sum of some payoffs, with their jumps smoothed.

    initial_states: today's, which keep a jump that is settled today on its side in any moved model.
    times: those to step to besides its own. Another simulation's steps give that simulation's draws.
    replicates: those that it simulates.
    may_round: whether a sweep may be in float32, which is quicker, and whose rounding is far below the paths' noise.
    """

    payoffs: Sequence[Payoff]
    smoothing: float
    initial_states: Array
    times: Array | None = None
    replicates: range | None = None
    may_round: bool = False

    def value(self, context: SimulationContext) -> Array:
        """Simulates the smoothed total, with no sweep back."""
        return self._size * self._means(self._plan_to_difference(context), context)[:, 0]

    def traced_curve(self, model: Model, numeraire_index: int, by_volatility: ByVolatility) -> TracedCurve:
        """An empty graph on a traced copy of the model, which serves any position with the same smoothing."""
        traced = trace_model(model, by_volatility)
        return TracedCurve(traced, curve_state(traced.model, numeraire_index, self.smoothing, self.initial_states))

    def target(self, context: SimulationContext, curve: TracedCurve) -> AdjointTarget:
        """The smoothed total on that curve."""
        return AdjointTarget(
            curve.traced, self._total(self._to_differentiate(curve.state, context), context), self._size
        )

    def adjoints(self, context: SimulationContext, by_volatility: ByVolatility) -> Adjoints:
        """Simulates the smoothed total, and sweeps back along each path."""
        return self.sweep(context, self.traced_curve(context.model, context.numeraire_index, by_volatility)).run()

    def sweep(self, context: SimulationContext, curve: TracedCurve) -> Staged[Adjoints]:
        """Sets up the simulation of `adjoints`, on that curve."""
        target = self.target(context, curve)
        rounds = self.may_round and not has_ramps(target.total)  # a daily rate's rounding is much of a narrow ramp
        settings = in_precision(context, "float32").settings if rounds else context.settings
        swept = adjoint_plan([target.total], settings, self.times)

        def adjoints(means: Array) -> Adjoints:
            if rounds and not is_finite(means):
                return replace(self, may_round=False).sweep(context, curve).run()
            check_finite(means, settings)
            return target.adjoints(swept, means)

        return Staged(partial(self._unchecked_means, swept.plan, context), adjoints)

    def gamma(self, context: SimulationContext) -> Array:
        """Differences the deltas on each side of today's curve, each under strategies that are learnt there."""
        model = context.model
        binder = Binder(model)
        values = self._to_differentiate(self._graph(binder.model, context), context)
        move = min(_WIDEST_GAMMA_MOVE, *(float((own.states - own.floors).min()) / 2 for own in model.currencies))
        if first_time := first_break_time(values):
            deviation = min(filter(None, (_rate_deviation(own, first_time) for own in model.currencies)), default=0.0)
            move = min(move, max(_GAMMA_MOVE_IN_DEVIATIONS * deviation, _LEAST_GAMMA_MOVE))
        swept = adjoint_plan([self._total(values, context)], context.settings, self.times)
        nudge = _NUDGE * move

        def moved_by(shift: float) -> Model:
            return with_parallel_shift(model, shift, ("greeks",))

        sides = [moved_by(move), moved_by(-move)]
        fits = self._retrained_tables(sides, context)
        plan = in_markets(swept.plan, sides, binder.inputs(swept.program, sides, fits))
        deltas = []
        for side, shift in enumerate((move, -move)):
            near = [moved_by(shift + nudge), moved_by(shift - nudge)]
            states = np.array([plan.todays_states(each) for each in near])
            up, down = np.hstack([states, binder.inputs(swept.program, near)[:, : plan.tracked_count]])
            bars = self._means(plan.in_market(side), context)[:, plan.output_count :][:, : len(up)]
            deltas.append(bars @ (up - down) / (2 * nudge))
        return self._size * (deltas[0] - deltas[1]) / (2 * move)

    def time_decay(self, context: SimulationContext) -> Array:
        """Runs the first day's move both ways, since its linear part would drown the value that the day adds."""
        models = [with_first_day_scaled(context.model, scale) for scale in (0.0, 1.0, -1.0)]
        plan = self._plan_to_difference(context._replace(model=models[1]))
        still, forth, back = self._means(in_markets(plan, models, np.array([plan.inputs] * 3, float)), context).T
        return self._size * (still - (forth + back) / 2)

    @property
    def _size(self) -> float:
        return max(payoff.size for payoff in self.payoffs) or 1.0

    def _graph(self, model: Model, context: SimulationContext) -> CurveState:
        return curve_state(model, context.numeraire_index, self.smoothing, self.initial_states)

    def _to_differentiate(self, state: CurveState, context: SimulationContext) -> list[Expression]:
        replicates = len(replicate_counts(context.settings))
        return [payoff.to_differentiate(state, replicates) for payoff in watched(self.payoffs)]

    def _total(self, values: Sequence[Expression], context: SimulationContext) -> Expression:
        state = values[0].graph.curve
        size = self._size
        return state.total(with_fitted_ramps(values, state, context), [payoff.size / size for payoff in self.payoffs])

    def _plan_to_difference(self, context: SimulationContext) -> Plan:
        state = self._graph(context.model, context)
        total = self._total([payoff.to_difference(state) for payoff in watched(self.payoffs)], context)
        return plan_program(state, compile_program([total]), context.settings, 0, times=self.times)

    def _retrained_tables(self, models: Sequence[Model], context: SimulationContext) -> dict[int, list[Array]]:
        """The callable deals' tables in those models, as `Binder.inputs` takes them.

        Each side learns on the same draws as the other, which is all that their difference needs.
        """
        deals = [each for each in self.payoffs if isinstance(each, DealPayoff) and each.strategy]
        fits: dict[int, list[Array]] = {}
        for group in training_groups([deal.product for deal in deals], context):
            todays = [strategy for k in group if (strategy := deals[k].strategy)]
            retrainer = Retrainer([deals[k].product for k in group], todays, context)
            learnt = retrainer.learn(models, [range(len(group))] * len(models), context)
            fits |= replaced_tables(todays, [list(strategies.values()) for strategies in learnt])
        return fits

    def _means(self, plan: Plan, context: SimulationContext) -> Array:
        """The plan's results [replicate, result]."""
        means = self._unchecked_means(plan, context)
        check_finite(means, context.settings)
        return means

    def _unchecked_means(self, plan: Plan, context: SimulationContext) -> Array:
        paths = context.settings.paths
        if self.replicates is not None and len(self.replicates) < plan.replicates:
            paths = int(replicate_counts(context.settings)[self.replicates].sum())
            plan = plan.with_replicates(self.replicates)
        [tally] = simulate(plan, context.backend, context.runtime, paths, in_rounds=False)
        return np.divide(tally.sums, tally.counts[:, None], out=tally.sums)


def differenced_gamma(
    adjoints: Callable[[SimulationContext, ByVolatility], Adjoints], context: SimulationContext
) -> Array:
    """The slope [replicate] of a formula's parallel delta, between two parallel moves of the forwards."""
    model = context.model

    def parallel_delta(move: float) -> Array:
        moved = with_parallel_shift(model, move, ("greeks",))
        return adjoints(context._replace(model=moved), ByVolatility.NONE).forwards_bar.sum(axis=1)

    up, down = _FORMULA_GAMMA_MOVES
    return (parallel_delta(up) - parallel_delta(down)) / (up - down)


def _value_with_first_day(position: Position, context: SimulationContext, scale: float) -> Array:
    return position.value(context._replace(model=with_first_day_scaled(context.model, scale)))


def _rate_deviation(model: Model, time: float) -> float:
    """The least standard deviation by that time among the forwards that are still to reset and that move at all."""
    count = len(model.forwards)
    forwards = np.arange(min(model.grid.period(time) + 1, count - 1), count)
    roots = model.pseudo_roots(forwards[None], np.array([time]), np.array([time]))[:, 0]
    deviations = np.sqrt(np.square(roots).sum(axis=(0, 2))) * model.local_vols[forwards]
    return float(deviations[deviations > 0].min()) if deviations.any() else 0.0
