"""Binds a compiled program to other markets, which one plan then runs side by side on the same draws."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from engine.arrays import Array
from engine.model.model import Model
from engine.payoffs.curve_state import CurveState
from engine.simulation import jump_tables, tables
from engine.simulation.columns import Stage
from engine.simulation.part import Part, PartTables, diffusion_to_step
from engine.simulation.plan import MarketTables, Plan
from engine.simulation.planning import part_couplings, plan_program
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
        plan = plan_program(state, program, settings, stream, times=times, model=run[0])
        yield in_markets(plan, run, inputs[first : first + len(run)])
        first += len(run)


def in_markets(plan: Plan, models: Sequence[Model], inputs: Array) -> Plan:
    """The plan with those markets, whose models must differ from its own only in their numbers."""
    starts = np.repeat(plan.starts[None], len(models), axis=0)
    for part in plan.parts:
        count = part.forward_count
        states = np.array([model.currencies[part.curve.currency].states[:count] for model in models])
        starts[:, :, part.first_row : part.first_row + count] = states[:, None]
    parts = tuple(replace(part, markets=_part_tables(plan, part, models)) for part in plan.parts)
    return replace(plan, parts=parts, markets=MarketTables(starts, _reals(plan, inputs)))


def _reals(plan: Plan, values: Array | list[Array]) -> Reals:
    with np.errstate(over="ignore"):  # the estimator refuses a sum that is not finite
        return np.ascontiguousarray(values, plan.starts.dtype)


def _part_tables(plan: Plan, part: Part, joint_models: Sequence[Model]) -> PartTables:
    models = [model.currencies[part.curve.currency] for model in joint_models]
    times = plan.times[: part.steps + 1]
    count = part.forward_count
    intervals = part.stages[1:, Stage.INTERVAL].astype(np.intp)
    numeraire_index = part.numeraire_index
    reals = partial(_reals, plan)

    def stacked(table: Callable[[Model], Array], source: Callable[[Model], Hashable]) -> Reals:
        """One table serves all the markets if they have the same source for it."""
        is_shared = len(set(map(source, models))) == 1
        return reals([table(model) for model in watched(models[:1] if is_shared else models)])

    coupled = joint_models if part.curve.is_converted else joint_models[:1]
    jumping = models[:1] if len({id(model.jumps) for model in models}) == 1 else models
    thresholds = [jump_tables.count_thresholds(model, times, numeraire_index) for model in watched(jumping)]
    threshold_count = max(table.shape[1] for table in thresholds)
    return PartTables(
        forward_constants=stacked(lambda model: tables.forward_constants(model, count), lambda model: id(model.shifts)),
        step_constants=stacked(
            lambda model: tables.step_constants(model, times, numeraire_index, part.is_accruing),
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
        couplings=reals([part_couplings(model, part, plan.motion_layout, times) for model in watched(coupled)]),
    )


def _kind_of_step(model: Model) -> list[Hashable]:
    return [
        (diffusion_to_step(own), own.power, own.factors, own.surface and own.surface.tables.shape[-1])
        for own in model.currencies
    ]
