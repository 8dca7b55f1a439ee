"""Binds a compiled program to other markets, which one plan then runs side by side on the same draws."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.simulation import jump_tables, tables
from engine.simulation.columns import Stage
from engine.simulation.plan import MarketTables, Plan, diffusion_to_step, plan_program
from engine.simulation.program import Program
from engine.simulation.types import Reals
from engine.watch import watched
from schemas.pricing import Simulation

MARKETS_AT_ONCE = 32  # enough to share the draws and to fill a card, and few enough for the tables to stay in a cache


def plans_in_markets(
    state: CurveState,
    program: Program,
    settings: Simulation,
    models: Sequence[Model],
    inputs: Array,
    stream: int = 0,
    times: Array | None = None,
) -> Iterator[Plan]:
    """Yields plans whose markets are those models, in order. Models that one kind of step serves share a plan.

    The models have the grid of the state's own, whose steps they take. inputs: the program's, [model, input].
    """
    first = 0
    for _, alike in groupby(models, _kind_of_step):
        run = list(alike)
        leader = replace(run[0], steps=state.model.steps)
        plan = plan_program(state, program, settings, stream, times=times, model=leader)
        yield in_markets(plan, run, inputs[first : first + len(run)])
        first += len(run)


def in_markets(plan: Plan, models: Sequence[Model], inputs: Array) -> Plan:
    """The plan with those markets, whose models must differ from its own only in their numbers."""
    times = plan.times
    count = plan.forward_count
    intervals = plan.stages[1:, Stage.INTERVAL].astype(np.intp)
    numeraire_index = int(plan.stages[0, Stage.NUMERAIRE])

    def reals(values: Array | list[Array]) -> Reals:
        with np.errstate(over="ignore"):  # the estimator refuses a sum that is not finite
            return np.ascontiguousarray(values, plan.starts.dtype)

    def stacked(table: Callable[[Model], Array], source: Callable[[Model], Hashable]) -> Reals:
        """One table serves all the markets if they have the same source for it."""
        is_shared = len(set(map(source, models))) == 1
        return reals([table(model) for model in watched(models[:1] if is_shared else models)])

    starts = np.repeat(plan.starts[None], len(models), axis=0)
    starts[:, :, :count] = np.array([model.states[:count] for model in models])[:, None]
    jumping = models[:1] if len({id(model.jumps) for model in models}) == 1 else models
    thresholds = [jump_tables.count_thresholds(model, times, numeraire_index) for model in watched(jumping)]
    threshold_count = max(table.shape[1] for table in thresholds)
    markets = MarketTables(
        starts=starts,
        inputs=reals(inputs),
        forward_constants=stacked(lambda model: tables.forward_constants(model, count), lambda model: id(model.shifts)),
        step_constants=stacked(
            lambda model: tables.step_constants(model, times, numeraire_index, plan.is_accruing),
            lambda model: (id(model.stochastic), id(model.jumps)),
        ),
        pseudo_roots=stacked(
            lambda model: tables.pseudo_roots(model, intervals, tables.root_lengths(model, times, count)),
            lambda model: (id(model.loadings), id(model.integrated_variance)),
        ),
        smile_table=stacked(
            lambda model: tables.smile_table(model, times, numeraire_index, count),
            lambda model: id(model) if model.surface else (id(model.stochastic), id(model.jumps), id(model.shifts)),
        ),
        count_thresholds=reals([jump_tables.widened(table, threshold_count) for table in thresholds]),
    )
    return replace(plan, markets=markets)


def _kind_of_step(model: Model) -> Hashable:
    surface = model.surface
    return diffusion_to_step(model), model.power, model.factors, surface and surface.tables.shape[-1]
