"""Answers an exposure request. The order of the work is in `exposure`."""

import time
from dataclasses import replace

import numpy as np

from engine.arrays import Array, Indices, one_blas_thread, totals
from engine.pricing.book import Book, Method, open_products, open_snapshot, resolve_deals
from engine.pricing.exposure.credit import loss_weights
from engine.pricing.exposure.greeks import Cva, cva_greeks
from engine.pricing.exposure.netting_set import NettingSet, regression_errors
from engine.pricing.exposure.notices import deal_warnings, settings_warnings
from engine.pricing.exposure.schedule import Schedule, make_schedule
from engine.pricing.exposure.simulation import SimulatedExposure, simulate_exposure
from engine.pricing.exposure.training import train
from engine.pricing.monte_carlo.statistics import MeanAndError, mean_and_error
from engine.simulation.runtime import Runtime, default_runtime
from engine.watch import watcher
from schemas.base import Notice, check_request_type
from schemas.exposure import (
    Amount,
    DealExposure,
    ExposureAtDate,
    ExposureRequest,
    ExposureResponse,
    PotentialExposure,
)
from schemas.model import ModelDocument
from schemas.pricing import Run

_TAIL_LEVERAGE = 2.0  # a regression is about this much less sure at a high quantile than on average


@one_blas_thread()
def exposure(
    request: ExposureRequest, runtime: Runtime | None = None, model: ModelDocument | None = None
) -> ExposureResponse:
    """Finds the netting set's exposure profile, CVA and DVA. Raises `InputError` for a request that it cannot answer.

    runtime: the threads and back ends to use; by default one shared by the process.
    model: the document that `request.model_id` or `settings.warm_start` names, since the engine has no store.
    """
    check_request_type(request, ExposureRequest, "exposure")
    began = time.perf_counter()
    book, owners = _open_book(request, runtime or default_runtime(), model)
    context = book.context
    schedule = make_schedule(request, book.products, book.spot_state)
    cva_weights = _loss_weights(request, "counterparty", book, schedule)
    dva_weights = _loss_weights(request, "own", book, schedule)
    _declare_size(book, schedule)

    strategies, fits, deals = train(book, schedule)
    netting_set = NettingSet(deals, fits, schedule)
    times = schedule.times[schedule.dates].tolist()
    simulated = simulate_exposure(deals, netting_set, times, request.quantiles, cva_weights, context)

    counts = simulated.counts
    positive = _not_below_zero(simulated.positive, counts)
    negative = _not_below_zero(simulated.negative, counts)
    pfe = simulated.pfe
    if request.collateral is None:  # collateral follows the regressed value, which cancels most of its error
        fit_errors = _TAIL_LEVERAGE * deals.size * regression_errors(deals, fits, schedule)
        pfe = MeanAndError(pfe.mean, np.hypot(pfe.error, fit_errors[:, None] * (pfe.mean > 0)))
    cva = None if cva_weights is None else positive @ cva_weights
    shares = [None] * len(request.deals) if cva is None else _amounts(_deal_shares(simulated, cva, owners), counts)
    regressed = {int(owners[number]) for number, deal_fits in fits.items() if any(deal_fits)}
    greeks = None
    greek_warnings: list[Notice] = []
    if request.greeks and cva is not None and cva_weights is not None:
        settings = context.settings.model_copy(update={"paths": int(counts.sum()), "target_std_error": None})
        as_many_paths = replace(book, context=context._replace(settings=settings))
        definition = Cva(as_many_paths, schedule, cva_weights, strategies, fits)
        greeks, greek_warnings = cva_greeks(definition, float(np.average(cva, weights=counts)), deals.size, request)
    return ExposureResponse(
        profile=_profile(request, book, schedule, _amounts(positive, counts), _amounts(negative, counts), pfe),
        cva=None if cva is None else _amounts(cva[:, None], counts)[0],
        dva=None if dva_weights is None else _amounts(negative @ dva_weights[:, None], counts)[0],
        greeks=greeks,
        deals=[
            DealExposure(id=deal.id, method="regression" if k in regressed else "exact", cva_share=shares[k])
            for k, deal in enumerate(request.deals)
        ],
        run=Run(
            backend=context.backend.name,
            paths=int(counts.sum()),
            seed=request.simulation.seed,
            seconds=time.perf_counter() - began,
        ),
        fit=book.calibrated.response.fit.summary() if book.calibrated else None,
        warnings=[
            *book.warnings,
            *simulated.warnings,
            *greek_warnings,
            *deal_warnings(request, deals, owners),
            *settings_warnings(request, int(counts.sum())),
        ],
    )


def _open_book(request: ExposureRequest, runtime: Runtime, stored: ModelDocument | None) -> tuple[Book, Indices]:
    """A book of the deals' components, each with at most one right to exercise, and the number of each one's deal."""
    snapshot = open_snapshot(request, runtime, stored)
    book = open_products(request, runtime, stored, snapshot, resolve_deals(request.deals, snapshot))
    components = [(k, component) for k, product in enumerate(book.products) for component in product.components]
    methods: list[Method] = ["monte_carlo"] * len(components)
    book = replace(book, products=[component for _, component in components], methods=methods)
    return book, np.array([k for k, _ in components])


def _loss_weights(request: ExposureRequest, party: str, book: Book, schedule: Schedule) -> Array | None:
    """What a unit of exposure on each simulated date costs through that party's default, if its credit was given."""
    credit = getattr(request, party)
    if credit is None:
        return None
    weights = loss_weights(credit, schedule.profile_times, book.model.index.clock, book.model.curves, (party,))
    return weights[: len(schedule.dates)]


def _declare_size(book: Book, schedule: Schedule) -> None:
    """Tells the watcher how large the work is before the payoffs are built, which for a large set is slow."""
    settings = book.context.settings
    periods = book.model.grid.period(float(schedule.times[-1])) + 1
    steps = max(periods * (settings.steps_per_period or 1), len(schedule.times))
    watcher().expect(settings.paths, steps, book.model.factors, len(schedule.times))


def _not_below_zero(estimates: Array, counts: Array) -> Array:
    """Expected exposures [replicate, date], raised to a mean of 0 where the realised payments' noise took one below."""
    return estimates - np.minimum(mean_and_error(estimates, counts).mean, 0.0)


def _deal_shares(simulated: SimulatedExposure, cva: Array, owners: Indices) -> Array:
    """Shares [replicate, deal] that add up to the CVA [replicate], from those of the deals' components.

    What belongs to no deal, such as the effect of an independent amount, is spread in proportion to the shares' sizes.
    """
    if simulated.shares is None:
        return cva[:, None]
    shares = np.array([totals(owners, per_component, owners[-1] + 1) for per_component in simulated.shares])
    sizes = np.abs(shares.mean(axis=0))
    proportions = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
    return shares + np.outer(cva - shares.sum(axis=1), proportions)


def _amounts(estimates: Array, counts: Array) -> list[Amount]:
    """The mean and error of each column of the estimates [replicate, column]."""
    means, errors = mean_and_error(estimates, counts)
    return [Amount(value=mean, std_error=error) for mean, error in zip(means.tolist(), errors.tolist(), strict=True)]


def _profile(
    request: ExposureRequest, book: Book, schedule: Schedule, epe: list[Amount], ene: list[Amount], pfe: MeanAndError
) -> list[ExposureAtDate]:
    """One entry for each date, with no exposure on those after the set has ended."""
    clock = book.model.index.clock
    ended = len(schedule.profile_times) - len(epe)
    nothing = [Amount(value=0.0, std_error=0.0)] * ended
    values, errors = np.pad(np.array(pfe), ((0, 0), (0, ended), (0, 0))).tolist()
    rows = zip(schedule.profile_times.tolist(), epe + nothing, ene + nothing, values, errors, strict=True)
    return [
        ExposureAtDate(
            time=time,
            date=str(clock.label(time)) if clock.is_dated else None,
            discounted_epe=date_epe,
            discounted_ene=date_ene,
            pfe=[
                PotentialExposure(quantile=level, value=value, std_error=error)
                for level, value, error in zip(request.quantiles, date_values, date_errors, strict=True)
            ],
        )
        for time, date_epe, date_ene, date_values, date_errors in rows
    ]
