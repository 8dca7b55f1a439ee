"""Simulates netting sets on shared paths, and turns the sums and histograms into estimates."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.payoffs.expression import Expression
from engine.pricing.context import SimulationContext
from engine.pricing.exposure.draws import exposure_plan
from engine.pricing.exposure.netting import DateExposure, SetOnPaths
from engine.pricing.exposure.quantiles import Quantiles
from engine.pricing.exposure.schedule import TODAY
from engine.pricing.exposure.sets import largest_size
from engine.pricing.exposure.shares import linear_shares
from engine.pricing.exposure.training import Training
from engine.pricing.monte_carlo.diagnostics import (
    absorption_warnings,
    check_finite,
    checked_bonds,
    heavy_tail_warnings,
    martingale_warnings,
)
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.simulation.driver import Tally, record, simulate
from engine.simulation.plan import Plan
from engine.simulation.reducers import Joined, Reducer, Sums
from engine.watch import reserving, stage, watched
from schemas.base import Notice

_PILOT_PATHS = 512
_TAIL_LEVERAGE = 2.0  # a regression is about this much less sure at a high quantile than on average


class Expected(NamedTuple):
    """Discounted expected exposures, [replicate, date]."""

    positive: Array
    negative: Array


class SimulatedSet(NamedTuple):
    """One set's expected exposures: today, at the profile's rows until it ends, and at the nodes of its integrals."""

    today: Expected
    rows: Expected
    nodes: Expected


class SimulatedExposure(NamedTuple):
    """What the paths gave, in the units of the notionals.

    counts: the paths of each replicate. shares: [replicate, product], of the CVA of each set with several products.
    pfe: [row, quantile] for each set; and after those, if there are several, for the sum of their exposures.
    """

    sets: list[SimulatedSet]
    counts: Array
    shares: Array
    pfe: list[MeanAndError]
    warnings: list[Notice]


class _Sums:
    """The outputs that are summed over the paths, each once."""

    def __init__(self) -> None:
        self.numbers: dict[Expression, int] = {}

    def add(self, expressions: Sequence[Expression]) -> list[int]:
        return [self.numbers.setdefault(expression, len(self.numbers)) for expression in expressions]

    def add_exposures(self, exposures: Sequence[DateExposure]) -> tuple[list[int], list[int]]:
        return self.add([each.positive for each in exposures]), self.add([each.negative for each in exposures])


def simulate_exposure(training: Training, levels: list[float], context: SimulationContext) -> SimulatedExposure:
    """Simulates until the paths run out or the target error is met. levels: those of the PFE.

    The PFE is defined in the spot measure. Under any other it has a run of its own, since weighting the paths back to
    the spot measure can leave all the weight on a few.
    """
    sets = training.sets
    state = sets[0].deals.state
    settings = context.settings
    sums = _Sums()
    columns = [
        [sums.add_exposures(each.exposures(dates)) for dates in (TODAY, schedule.rows, schedule.nodes)]
        for each in watched(sets)
        for schedule in [each.netting_set.schedule]
    ]
    shared = [(each, each.netting_set.weights.cva) for each in sets if len(each.netting_set.members) > 1]
    terms = [(each.deals, each.share_terms(weights)) for each, weights in shared if weights is not None]
    deal_shares = {number: share for _, own in terms for number, share in own.deals.items()}
    share_columns = sums.add(list(deal_shares.values()))
    products, shares = linear_shares(state, [(deals, own.value_weights) for deals, own in terms])
    faults = [fault for each in sets for deal in each.deals.nonlinear.values() for fault in deal.faults]
    fault_columns = sums.add([expression for expression, _, _ in faults])
    bonds = checked_bonds(state, max(output.time for output in sums.numbers))
    bond_columns = sums.add(list(bonds.values()))

    is_spot = sets is training.spot_sets
    net_values = _net_values(training.spot_sets) if levels else []
    binned = [value for values in net_values for value in values]
    summed = len(sums.numbers)
    outputs = [*sums.numbers, *products, *(binned if is_spot else [])]
    plan = exposure_plan(sets, outputs, settings)
    binned_rows = slice(summed + len(products), len(outputs))
    with stage("exposure", total=settings.paths * (1 if is_spot or not binned else 2)) as advance:
        histograms = _pilot_histograms(plan, binned_rows, levels, context)
        parts = [(slice(summed), Sums(summed)), (slice(summed, binned_rows.start), shares), (binned_rows, histograms)]
        reducer = Joined(parts)
        target = settings.target_std_error
        for tally in _tallies(plan, reducer, settings.paths, target is not None, context, advance):
            means, share_means, _ = reducer.split(tally.sums[:, : summed + shares.result_count] / tally.counts[:, None])
            for (_, product, part), fault_means in zip(faults, means[:, fault_columns].T, strict=True):
                if (fault_means > 0).any() and (refusal := product.fault(part)):
                    raise refusal
            check_finite(means, settings)
            simulated = [
                SimulatedSet(*(Expected(*(each.netting_set.size * means[:, own] for own in pair)) for pair in pairs))
                for each, pairs in zip(sets, columns, strict=True)
            ]
            if target is not None and _targeted_error(sets, simulated, tally.counts) <= target:
                break
        counts = tally.counts
        binned_sums = reducer.split(tally.sums)[2]
        if binned and not is_spot:
            spot_plan = exposure_plan(training.spot_sets, binned, settings)
            histograms = _pilot_histograms(spot_plan, slice(None), levels, context)
            [spot_tally] = _tallies(spot_plan, histograms, int(counts.sum()), False, context, advance)
            binned_sums = spot_tally.sums

    all_shares = np.zeros((len(counts), len(training.learnt.strategies)))
    all_shares[:, shares.numbers] = share_means
    all_shares[:, list(deal_shares)] = means[:, share_columns]
    for each in sets:
        all_shares[:, each.netting_set.members] *= each.netting_set.size
    warnings = martingale_warnings(context.model, list(bonds), means[:, bond_columns], counts, context.numeraire_index)
    warnings = warnings or heavy_tail_warnings(context.model, context.numeraire_index, float(plan.times[-1]))
    warnings += absorption_warnings(context.model)
    pfe = _potential_exposures(sets, histograms.estimates(binned_sums, counts)) if levels else []
    return SimulatedExposure(simulated, counts, all_shares, pfe, warnings)


def _tallies(
    plan: Plan,
    reducer: Reducer,
    paths: int,
    in_rounds: bool,
    context: SimulationContext,
    advance: Callable[..., None],
) -> Iterator[Tally]:
    return simulate(plan, context.backend, context.runtime, paths, in_rounds, reducer=reducer, advance=advance)


def _net_values(sets: Sequence[SetOnPaths]) -> list[list[Expression]]:
    """At the profile's rows, each set's value less its collateral; and for several, the sum of the positive ones."""
    values = [[row.net_value for row in each.exposures(each.netting_set.schedule.rows)] for each in sets]
    if len(sets) == 1:
        return values
    state = sets[0].deals.state
    unit = largest_size([each.netting_set for each in sets])
    totals = []
    for k in watched(range(max(map(len, values)))):
        live = [(own[k], each.netting_set.size / unit) for each, own in zip(sets, values, strict=True) if k < len(own)]
        totals.append(state.fitted_sum([value.at_least(0.0) for value, _ in live], [size for _, size in live]))
    return [*values, totals]


def _potential_exposures(sets: Sequence[SetOnPaths], quantiles: MeanAndError) -> list[MeanAndError]:
    """The quantiles of the `_net_values` in money, with the regressions' noise in their errors."""
    sizes = [each.netting_set.size for each in sets]
    fit_errors = [
        # Collateral follows the regressed value, which cancels most of its error.
        size * each.regression_errors(each.netting_set.schedule.rows) * (not each.netting_set.agreement.has_calls)
        for size, each in zip(sizes, sets, strict=True)
    ]
    if len(sets) > 1:
        rows = max(map(len, fit_errors))
        sizes.append(largest_size([each.netting_set for each in sets]))
        fit_errors.append(np.sum([np.pad(errors, (0, rows - len(errors))) for errors in fit_errors], axis=0))
    parts = np.split(np.array(quantiles), np.cumsum([len(errors) for errors in fit_errors])[:-1], axis=1)
    return [
        MeanAndError(size * values, np.hypot(size * errors, _TAIL_LEVERAGE * fit_error[:, None] * (values > 0)))
        for size, (values, errors), fit_error in zip(sizes, parts, fit_errors, strict=True)
    ]


def _targeted_error(sets: Sequence[SetOnPaths], simulated: Sequence[SimulatedSet], counts: Array) -> float:
    """The standard error of the whole CVA; or with none, the largest of any row's EPE, summed over the sets."""
    weights = [each.netting_set.weights.cva for each in sets]
    cvas = [own.nodes.positive @ loss for own, loss in zip(simulated, weights, strict=True) if loss is not None]
    rows = np.zeros((len(counts), max(own.rows.positive.shape[1] for own in simulated)))
    for own in simulated:
        rows[:, : own.rows.positive.shape[1]] += own.rows.positive
    return float(np.max(mean_and_error(np.sum(cvas, axis=0) if cvas else rows, counts).error, initial=0.0))


def _pilot_histograms(plan: Plan, rows: slice, levels: list[float], context: SimulationContext) -> Quantiles:
    """A histogram for each of those outputs, placed by the first few paths."""
    points = _PILOT_PATHS // plan.replicates
    pilot = np.zeros((0, plan.replicates, points))
    if range(plan.output_count)[rows]:
        size_bytes = 8 * plan.output_count * _PILOT_PATHS
        with reserving(size_bytes, ("deals",), "Use fewer dates or netting sets."):
            pilot = record(plan, context.backend, context.runtime, points)[rows].copy()
    return Quantiles(pilot.reshape(-1, plan.replicates * points), levels, context.settings.precision)
