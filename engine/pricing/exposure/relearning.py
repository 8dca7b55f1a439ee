"""Finds a CVA again at another volatility and seed, with everything learnt again but nothing built again.

The programs of the two trainings and of the CVA are compiled once. Each revaluation binds its own loadings, strategies
and fits to them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import Expression
from engine.pricing.context import SimulationContext
from engine.pricing.exercise.strategy import replaced_tables
from engine.pricing.exercise.training import TRAINING_STREAM, TrainingSet, training_groups
from engine.pricing.exposure.draws import with_exposure_draws
from engine.pricing.exposure.netting import SetOnPaths
from engine.pricing.exposure.recording import VALUE_STREAM, ValueTraining, value_groups
from engine.pricing.exposure.sets import largest_size
from engine.pricing.exposure.training import TrainedSets
from engine.pricing.monte_carlo.diagnostics import check_finite
from engine.simulation.driver import simulate
from engine.simulation.plan import Plan
from engine.simulation.planning import plan_program
from engine.simulation.program import Program, compile_program
from schemas.pricing import Simulation


def cva_payoff(sets: Sequence[SetOnPaths]) -> Expression:
    """The amount on each path whose mean is the sets' CVA, as a multiple of the largest set's size."""
    unit = largest_size([each.netting_set for each in sets])
    terms: list[tuple[Expression, float]] = []
    for each in sets:
        netting_set = each.netting_set
        assert netting_set.weights.cva is not None
        weights = netting_set.weights.cva * netting_set.size / unit
        terms += zip(
            (node.positive for node in each.exposures(netting_set.schedule.nodes)), weights.tolist(), strict=True
        )
    terms.sort(key=lambda term: term[0].time)
    return sets[0].state.total([amount for amount, _ in terms], [weight for _, weight in terms])


class Relearner:
    """The compiled programs that give the sum of the sets' CVAs. Once it is made, any thread may use it."""

    def __init__(self, trained: TrainedSets, context: SimulationContext) -> None:
        self._trained = trained
        deals = trained.deals
        callables = [(terms.product, terms.strategy) for terms in deals.terms.values() if terms.strategy]
        self._exercise_trainings = []
        for group in training_groups([product for product, _ in callables], context):
            products, strategies = zip(*(callables[k] for k in group), strict=True)
            self._exercise_trainings.append((TrainingSet(products, deals.state, context, strategies), strategies))
        self._value_trainings = [ValueTraining(group, context) for group in value_groups(deals, context)]
        self._sets = trained.in_measure(context.numeraire_index)
        self._program = compile_program([cva_payoff(self._sets)])

    def cva(self, scale: float, seed: int, paths: int, context: SimulationContext) -> float:
        """The CVA on so many paths, with every currency's loadings multiplied by `scale`."""
        scaled = [own.with_volatility_arrays({"loadings": scale * own.loadings}) for own in context.model.currencies]
        model = context.model.with_currencies(scaled)
        tables: dict[int, Array] = {}  # by the `id` of each that the programs were written with

        def bound(state: CurveState, program: Program, settings: Simulation, stream: int) -> Plan:
            plan = plan_program(state, program, settings.model_copy(update={"seed": seed}), stream, model=model)
            inputs = [np.empty(0), *(tables.get(id(table), table) for table in program.tables)]
            return replace(plan, inputs=np.concatenate(inputs).astype(plan.inputs.dtype))

        for exercise, written in self._exercise_trainings:
            learnt = exercise.learn(
                bound(exercise.state, exercise.program, exercise.settings, TRAINING_STREAM), context
            )
            tables |= {key: table for key, [table] in replaced_tables(written, [learnt]).items()}
        for values in self._value_trainings:
            plan = bound(values.state, values.program, values.settings, VALUE_STREAM)
            for number, fits in values.learn(plan, context).items():
                for todays, own in zip(self._trained.fits[number], fits, strict=True):
                    for group, fit in todays.items():
                        tables |= {id(fit.quadratic): own[group].quadratic, id(fit.spline): own[group].spline}
        settings = context.settings.model_copy(update={"paths": paths})
        plan = with_exposure_draws(bound(self._sets[0].state, self._program, settings, 0), self._sets)
        [tally] = simulate(plan, context.backend, context.runtime, paths, in_rounds=False)
        check_finite(tally.sums, settings)
        return largest_size(self._trained.sets) * float(tally.sums.sum() / tally.counts.sum())
