"""Turns simulated exposures into the figures of an answer: profiles, adjustments and the deals' shares."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array, Indices, totals
from engine.market.times import DAYS_A_YEAR, SAME_TIME
from engine.model.model import Model
from engine.pricing.exposure.sets import NettingSet
from engine.pricing.exposure.simulation import Expected, SimulatedExposure, SimulatedSet
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.watch import watched
from schemas.exposure import Amount, ExposureAtDate, PotentialExposure

_A_YEAR = 1 + 1 / DAYS_A_YEAR + SAME_TIME  # with a leap day


class Figure(NamedTuple):
    """One figure's estimates [replicate], and the standard error of its integral over time, which they all share."""

    estimates: Array
    sampling_error: float = 0.0

    def amount(self, counts: Array) -> Amount:
        """The figure's mean, with the errors of both the paths and the integral over time."""
        mean, error = mean_and_error(self.estimates, counts)
        return Amount(value=float(mean), std_error=float(np.hypot(error, self.sampling_error)))


class SetFigures(NamedTuple):
    """The figures of one set, or their sums over several.

    rows: [replicate, row] for all of the profile. adjustments: by their names in the answer, those that there are.
    """

    rows: Expected
    adjustments: dict[str, Figure]


def set_figures(
    netting_set: NettingSet, simulated: SimulatedSet, counts: Array, row_count: int, model: Model
) -> SetFigures:
    """One set's figures, with no exposure on the rows after it has ended."""
    today, rows, nodes = (Expected(*(_not_below_zero(side, counts) for side in each)) for each in simulated)
    intervals = netting_set.schedule.intervals
    weights = netting_set.weights
    adjustments = {}

    def integral(exposures: Array, interval_weights: Array) -> Figure:
        error = intervals.sampling_error(np.average(exposures, 0, counts), interval_weights)
        return Figure(exposures @ interval_weights, error)

    for (name, own_weights), exposures in zip(weights._asdict().items(), (*nodes, *nodes), strict=True):
        if own_weights is not None:
            adjustments[name] = integral(exposures, own_weights)
    if weights.funding_cost is not None:
        cost, benefit = adjustments["funding_cost"], adjustments["funding_benefit"]
        adjustments["fva"] = _sum([cost, benefit._replace(estimates=-benefit.estimates)])

    first_year = intervals.until(_A_YEAR)
    if count := len(first_year.nodes):
        expected = np.hstack([today.positive, nodes.positive[:, :count] / model.curves.discounts(first_year.nodes)])
        lengths = np.diff(first_year.bounds) if first_year.bounds[-1] else np.ones(1)
        adjustments["effective_epe"] = Figure(_highest_so_far(expected, counts)[:, 1:] @ lengths / lengths.sum())
    elif not netting_set.schedule.end:
        adjustments["effective_epe"] = Figure(np.zeros(len(counts)))
    padding = (0, 0), (0, row_count - rows.positive.shape[1])
    return SetFigures(Expected(*(np.pad(side, padding) for side in rows)), adjustments)


def total_figures(all_figures: Sequence[SetFigures]) -> SetFigures:
    """The sums over the sets, which do not net against each other. A set with no counterparty adds no CVA."""
    adjustments = {}
    for name in dict.fromkeys(name for figures in all_figures for name in figures.adjustments):
        parts = [figures.adjustments[name] for figures in all_figures if name in figures.adjustments]
        if name == "cva" or len(parts) == len(all_figures):
            adjustments[name] = _sum(parts)
    return SetFigures(Expected(*np.sum([figures.rows for figures in all_figures], axis=0)), adjustments)


def _sum(parts: Sequence[Figure]) -> Figure:
    error = float(np.linalg.norm([part.sampling_error for part in parts]))
    return Figure(np.sum([part.estimates for part in parts], axis=0), error)


def _not_below_zero(estimates: Array, counts: Array) -> Array:
    """Expected exposures [replicate, date], raised to a mean of 0 where the realised payments' noise took one below."""
    return estimates - np.minimum(mean_and_error(estimates, counts).mean, 0.0)


def _highest_so_far(estimates: Array, counts: Array) -> Array:
    """For each date, the estimates [replicate, date] of the date so far whose mean is the highest."""
    means = np.average(estimates, 0, counts)
    records = np.arange(len(means)) * (means == np.maximum.accumulate(means))
    return estimates[:, np.maximum.accumulate(records)]


class FigureWriter:
    """Writes figures as the fields of an `ExposureFigures`. times: the profile's. levels: those of the PFE."""

    def __init__(self, model: Model, times: Array, levels: list[float], counts: Array) -> None:
        clock = model.index.clock
        self._times = times.tolist()
        self._dates = [str(clock.label(time)) if clock.is_dated else None for time in self._times]
        self._levels = levels
        self._counts = counts

    def fields(self, figures: SetFigures, pfe: MeanAndError | None) -> dict[str, Any]:
        """pfe: [row, quantile] until the exposure has ended; None if no quantile was asked for."""
        quantiles = np.zeros((len(self._times), len(self._levels), 2))
        if pfe is not None:
            quantiles[: len(pfe.mean)] = np.stack(pfe, axis=2)
        epe, ene = (amounts(side, self._counts) for side in figures.rows)
        rows = zip(self._times, self._dates, epe, ene, quantiles.tolist(), strict=True)
        profile = [
            ExposureAtDate(
                time=time,
                date=date,
                discounted_epe=date_epe,
                discounted_ene=date_ene,
                pfe=[
                    PotentialExposure(quantile=level, value=value, std_error=error)
                    for level, (value, error) in zip(self._levels, date_quantiles, strict=True)
                ],
            )
            for time, date, date_epe, date_ene, date_quantiles in watched(rows, 256)
        ]
        return {"profile": profile} | {name: each.amount(self._counts) for name, each in figures.adjustments.items()}


def amounts(estimates: Array, counts: Array) -> list[Amount]:
    """The mean and error of each column of the estimates [replicate, column]."""
    means, errors = mean_and_error(estimates, counts)
    return [Amount(value=mean, std_error=error) for mean, error in zip(means.tolist(), errors.tolist(), strict=True)]


def deal_shares(
    sets: Sequence[NettingSet], all_figures: Sequence[SetFigures], simulated: SimulatedExposure, owners: Indices
) -> dict[int, Amount]:
    """By their numbers, the deals' shares of their sets' CVA. owners: the number of each product's deal.

    What belongs to no deal, such as the effect of an independent amount, is spread in proportion to the shares' sizes.
    """
    found: dict[int, Amount] = {}
    for netting_set, figures in zip(sets, all_figures, strict=True):
        if "cva" not in figures.adjustments or not netting_set.members:
            continue
        deals, numbers = np.unique(owners[netting_set.members], return_inverse=True)
        shares = np.array([totals(numbers, row, len(deals)) for row in simulated.shares[:, netting_set.members]])
        sizes = np.abs(shares.mean(axis=0))
        proportions = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
        shares += np.outer(figures.adjustments["cva"].estimates - shares.sum(axis=1), proportions)
        found |= zip(deals.tolist(), amounts(shares, simulated.counts), strict=True)
    return found
