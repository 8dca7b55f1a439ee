"""The compiled simulation of some netting sets: its outputs, their reducers, and where each result is found."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.payoffs.currencies import joint_curve
from engine.payoffs.expression import Expression
from engine.pricing.context import SimulationContext
from engine.pricing.exposure.draws import with_exposure_draws
from engine.pricing.exposure.netting import DateExposure, SetOnPaths
from engine.pricing.exposure.quantiles import Quantiles
from engine.pricing.exposure.schedule import TODAY
from engine.pricing.exposure.sets import largest_size
from engine.pricing.exposure.shares import linear_shares
from engine.pricing.exposure.training import TrainedSets
from engine.pricing.monte_carlo.diagnostics import check_finite, checked_bonds
from engine.simulation.driver import reduce_together, simulate
from engine.simulation.plan import Plan
from engine.simulation.planning import make_plan
from engine.simulation.reducers import Joined, Reducer, Sums
from engine.watch import reserving, watched

_PILOT_PATHS = 512
_MANY_OUTPUTS = 10_000  # beyond which the pilot is half as large


class Layout(NamedTuple):
    """Where each figure is among the `means` of the `Results`, and what else is known once the payoffs are written.

    exposures: for each set, and for today, its rows and its nodes, the columns of the positive and the negative.
    shares: by a product's number, the column of its share of the CVA. bonds: by grid date, that of a checked bond.
    quantiles: for each set's rows in turn, and if there are several, for the sum of their exposures.
    jumping: the numbers of the products under a margin period whose payoffs jump. end: the last step's time.
    """

    exposures: list[list[tuple[list[int], list[int]]]]
    shares: dict[int, int]
    bonds: dict[int, int]
    quantiles: Quantiles
    jumping: list[int]
    end: float


class Results(NamedTuple):
    """What some replicates gave: their counts of paths, means [replicate, column] and histograms."""

    counts: Array
    means: Array
    histograms: Array


class _Columns:
    """The outputs that are summed over the paths, each once."""

    def __init__(self) -> None:
        self.numbers: dict[Expression, int] = {}

    def add(self, expressions: Sequence[Expression]) -> list[int]:
        return [self.numbers.setdefault(expression, len(self.numbers)) for expression in expressions]

    def add_exposures(self, exposures: Sequence[DateExposure]) -> tuple[list[int], list[int]]:
        return self.add([each.positive for each in exposures]), self.add([each.negative for each in exposures])


class CompiledExposure:
    """The plans that simulate the sets. levels: those of the PFE.

    The PFE is defined in the spot measure. Under any other it has a run of its own, since weighting the paths back to
    the spot measure can leave all the weight on a few.
    """

    def __init__(self, trained: TrainedSets, levels: list[float], context: SimulationContext) -> None:
        sets = trained.in_measure(context.numeraire_index)
        state = sets[0].state
        columns = _Columns()
        exposures = []
        terms = []
        for each in watched(sets):
            schedule, loss_weights = each.netting_set.schedule, each.netting_set.weights.cva
            exposures.append(
                [columns.add_exposures(each.exposures(dates)) for dates in (TODAY, schedule.rows, schedule.nodes)]
            )
            if loss_weights is not None and len(each.netting_set.members) > 1:
                terms.append((each, each.share_terms(loss_weights)))
        shares = {number: columns.add([share])[0] for _, own in terms for number, share in own.deals.items()}
        faults = [fault for each in sets for deal in each.nonlinear.values() for fault in deal.faults]
        self._faults = [(columns.add([value])[0], product, part) for value, product, part in faults]
        bonds = checked_bonds(state, max(output.time for output in columns.numbers))
        bond_columns = dict(zip(bonds, columns.add(list(bonds.values())), strict=True))
        summed = len(columns.numbers)
        outputs = list(columns.numbers)
        parts: list[tuple[slice, Reducer]] = [(slice(summed), Sums(summed))]
        self._mean_count = summed
        weighted = [(each, own.value_weights) for each, own in terms]
        for currency in sorted({currency for each, _ in terms for currency in each.holdings}):
            factors, linear = linear_shares(joint_curve(state, currency), weighted)
            shares |= {number: self._mean_count + k for k, number in enumerate(linear.numbers.tolist())}
            parts.append((slice(len(outputs), len(outputs) + len(factors)), linear))
            outputs += factors
            self._mean_count += linear.result_count

        spot_sets = trained.in_measure(0) if levels and context.numeraire_index > 1 else sets
        binned = _net_values(spot_sets) if levels else []
        self._spot_plan = _plan(spot_sets, binned, context) if binned and spot_sets is not sets else None
        if self._spot_plan:
            self._plan = _plan(sets, outputs, context)
            quantiles = _placed_by_pilot(self._spot_plan, len(binned), levels, context)
            self._reducer = Joined(parts)
        else:
            self._plan = _plan(sets, outputs + binned, context)
            quantiles = _placed_by_pilot(self._plan, len(binned), levels, context)
            self._reducer = Joined([*parts, (slice(len(outputs), None), quantiles)])
        margined = [each for each in sets if each.netting_set.agreement.margin_period]
        jumping = [number for each in margined for number, deal in each.nonlinear.items() if deal.has_jump]
        self.layout = Layout(exposures, shares, bond_columns, quantiles, jumping, float(self._plan.times[-1]))

    def run(
        self,
        replicates: range,
        paths: int,
        context: SimulationContext,
        is_enough: Callable[[Results], bool] | None = None,
        advance: Callable[[int], None] | None = None,
    ) -> Results:
        """Simulates so many paths of those replicates, or stops at the first round whose results are enough."""
        machines = context.backend, context.runtime
        plan = self._plan.with_replicates(replicates)
        for tally in simulate(plan, *machines, paths, is_enough is not None, reducer=self._reducer, advance=advance):
            sums, histograms = np.hsplit(tally.sums, [self._mean_count])
            results = Results(tally.counts, sums / tally.counts[:, None], histograms)
            for column, product, part in self._faults:
                if (sums[:, column] > 0).any() and (refusal := product.fault(part)):
                    raise refusal
            check_finite(results.means, context.settings)
            if is_enough and is_enough(results):
                break
        if self._spot_plan is None:
            return results
        plan = self._spot_plan.with_replicates(replicates)
        [tally] = simulate(plan, *machines, int(results.counts.sum()), False, reducer=self.layout.quantiles)
        return results._replace(histograms=tally.sums)


def _plan(sets: Sequence[SetOnPaths], outputs: Sequence[Expression], context: SimulationContext) -> Plan:
    return with_exposure_draws(make_plan(sets[0].state, outputs, context.settings), sets)


def _net_values(sets: Sequence[SetOnPaths]) -> list[Expression]:
    """At the profile's rows, each set's value less its collateral; and for several, the sum of the positive ones."""
    values = [[row.net_value for row in each.exposures(each.netting_set.schedule.rows)] for each in sets]
    if len(sets) == 1:
        return values[0]
    unit = largest_size([each.netting_set for each in sets])
    totals = []
    for k in watched(range(max(map(len, values)))):
        live = [(own[k], each.netting_set.size / unit) for each, own in zip(sets, values, strict=True) if k < len(own)]
        totals.append(sets[0].state.fitted_sum([value.at_least(0.0) for value, _ in live], [size for _, size in live]))
    return [value for own in (*values, totals) for value in own]


def _placed_by_pilot(plan: Plan, count: int, levels: list[float], context: SimulationContext) -> Quantiles:
    """The histograms of the plan's last so many outputs, placed by its first few paths."""
    paths = _PILOT_PATHS // 2 if plan.output_count > _MANY_OUTPUTS else _PILOT_PATHS
    points = paths // plan.replicates
    if not count:
        return Quantiles(np.zeros((0, paths)), levels, context.settings.precision)
    with reserving(8 * (plan.output_count + 3 * count) * paths, ("deals",), "Use fewer dates or netting sets."):
        pilot = reduce_together(plan, context.backend, context.runtime, points, lambda outputs, _: outputs[-count:])
        return Quantiles(pilot.reshape(count, -1), levels, context.settings.precision)
