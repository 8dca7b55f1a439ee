"""Simulates netting sets on shared paths, and turns the sums and histograms into estimates."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.pricing.context import SimulationContext
from engine.pricing.exposure.compiled import CompiledExposure, Layout, Results
from engine.pricing.exposure.draws import MOST_REPLICATES
from engine.pricing.exposure.sets import NettingSet, largest_size
from engine.pricing.exposure.training import TrainedSets
from engine.pricing.monte_carlo.diagnostics import absorption_warnings, heavy_tail_warnings, martingale_warnings
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.pricing.tasks import delegated, side_by_side
from engine.watch import stage
from schemas.base import Notice

_TAIL_LEVERAGE = 2.0  # a regression is about this much less sure at a high quantile than on average
_TASKS_A_THREAD = 4  # of a cluster's, so that they end together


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
    jumping: the numbers of the products under a margin period whose payoffs jump.
    """

    sets: list[SimulatedSet]
    counts: Array
    shares: Array
    pfe: list[MeanAndError]
    jumping: list[int]
    warnings: list[Notice]


def simulate_exposure(trained: TrainedSets, levels: list[float], context: SimulationContext) -> SimulatedExposure:
    """Simulates until the paths run out or the target error is met. levels: those of the PFE."""
    layout, results = _run(trained, levels, context)
    counts, means, histograms = results
    shares = np.zeros((len(counts), len(trained.products)))
    shares[:, list(layout.shares)] = means[:, list(layout.shares.values())]
    for each in trained.sets:
        shares[:, each.members] *= each.size
    pfe = _potential_exposures(trained, layout.quantiles.estimates(histograms, counts)) if levels else []
    bond_means = means[:, list(layout.bonds.values())]
    warnings = martingale_warnings(context.model, list(layout.bonds), bond_means, counts, context.numeraire_index)
    warnings = warnings or heavy_tail_warnings(context.model, context.numeraire_index, layout.end)
    warnings += absorption_warnings(context.model)
    return SimulatedExposure(_read_sets(trained.sets, layout, means), counts, shares, pfe, layout.jumping, warnings)


def _run(trained: TrainedSets, levels: list[float], context: SimulationContext) -> tuple[Layout, Results]:
    """A cluster's worker compiles the sets. The workers then run whole replicates, whose sums are small to send.

    The paths go out in chunks instead for a target, which needs every replicate in each round; for a GPU, which needs
    them all in one launch; and for replicates of unequal lengths, whose last bits would change.
    """
    settings = context.settings
    target = settings.target_std_error
    replicates = range(min(MOST_REPLICATES, settings.paths))
    can_split = context.backend.threaded and target is None and not settings.paths % len(replicates)
    threads = context.runtime.cluster_capacity(context.backend) if can_split else 0
    with stage("exposure", total=settings.paths) as advance:
        compiled = delegated(partial(CompiledExposure, trained), levels, context)
        if not threads:
            is_enough = None if target is None else partial(_meets_target, trained.sets, compiled.layout, target)
            return compiled.layout, compiled.run(replicates, settings.paths, context, is_enough, advance)
        size = -(-len(replicates) // (_TASKS_A_THREAD * threads))
        work = partial(_run_replicates, compiled, settings.paths // len(replicates))
        parts = []
        for part in side_by_side(work, [replicates[first : first + size] for first in replicates[::size]], context):
            parts.append(part)
            advance(int(part.counts.sum()))
    return compiled.layout, Results(*map(np.concatenate, zip(*parts, strict=True)))


def _run_replicates(compiled: CompiledExposure, points: int, replicates: range, context: SimulationContext) -> Results:
    return compiled.run(replicates, points * len(replicates), context)


def _read_sets(sets: Sequence[NettingSet], layout: Layout, means: Array) -> list[SimulatedSet]:
    return [
        SimulatedSet(*(Expected(*(each.size * means[:, columns] for columns in pair)) for pair in pairs))
        for each, pairs in zip(sets, layout.exposures, strict=True)
    ]


def _meets_target(sets: Sequence[NettingSet], layout: Layout, target: float, results: Results) -> bool:
    """By the standard error of the whole CVA; or with none, that of each row's EPE, summed over the sets."""
    simulated = _read_sets(sets, layout, results.means)
    weights = [each.weights.cva for each in sets]
    cvas = [own.nodes.positive @ loss for own, loss in zip(simulated, weights, strict=True) if loss is not None]
    targeted = np.sum(cvas, axis=0) if cvas else _padded_sum([own.rows.positive for own in simulated])
    return bool(np.all(mean_and_error(targeted, results.counts).error <= target))


def _padded_sum(parts: Sequence[Array]) -> Array:
    """The sum of arrays [..., row] of which some end before the others."""
    total = np.zeros((*parts[0].shape[:-1], max(part.shape[-1] for part in parts)))
    for part in parts:
        total[..., : part.shape[-1]] += part
    return total


def _potential_exposures(trained: TrainedSets, quantiles: MeanAndError) -> list[MeanAndError]:
    """The quantiles of each set, and of their sum, in money and with the regressions' noise in their errors."""
    sizes = [each.size for each in trained.sets]
    fit_errors = [_regression_errors(trained, each) for each in trained.sets]
    if len(sizes) > 1:
        sizes.append(largest_size(trained.sets))
        fit_errors.append(_padded_sum(fit_errors))
    parts = np.split(np.array(quantiles), np.cumsum([len(errors) for errors in fit_errors])[:-1], axis=1)
    return [
        MeanAndError(size * values, np.hypot(size * errors, _TAIL_LEVERAGE * fit_error[:, None] * (values > 0)))
        for size, (values, errors), fit_error in zip(sizes, parts, fit_errors, strict=True)
    ]


def _regression_errors(trained: TrainedSets, netting_set: NettingSet) -> Array:
    """For each row, the typical error of the set's value from its regressions' noise, as if they all agreed.

    Collateral follows the regressed value, which cancels most of that error.
    """
    rows = netting_set.schedule.rows.numbers
    errors = np.zeros(len(rows))
    for number in () if netting_set.agreement.has_calls else netting_set.members:
        if fits := trained.fits.get(number):
            errors += [trained.products[number].size * sum(fit.error for fit in fits[k].values()) for k in rows]
    return errors
