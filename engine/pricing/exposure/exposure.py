"""Answers an exposure request. The order of the work is in `exposure`."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Indices, one_blas_thread
from engine.pricing.book import Book, Method, open_products, open_snapshot, resolve_deals
from engine.pricing.exposure import notices
from engine.pricing.exposure.answer import FigureWriter, deal_shares, set_figures, total_figures
from engine.pricing.exposure.currencies import on_joint_paths
from engine.pricing.exposure.greeks import cva_greeks
from engine.pricing.exposure.sets import NettingSet, netting_sets
from engine.pricing.exposure.simulation import simulate_exposure
from engine.pricing.exposure.training import train
from engine.pricing.monte_carlo.statistics import MeanAndError
from engine.simulation.runtime import Runtime, default_runtime
from engine.watch import watcher
from schemas.base import Notice, check_request_type
from schemas.exposure import DealExposure, ExposureRequest, ExposureResponse, NettingSetExposure
from schemas.model import ModelDocument

_BYTES_A_ROW = 2500  # of one set's profile in the answer, with one quantile
_BYTES_A_QUANTILE = 600


@one_blas_thread()
def exposure(
    request: ExposureRequest, runtime: Runtime | None = None, model: ModelDocument | None = None
) -> ExposureResponse:
    """Finds each netting set's exposure and adjustments. Raises `InputError` for a request that it cannot answer.

    runtime: the threads and back ends to use; by default one shared by the process.
    model: the document that `request.model_id` or `settings.warm_start` names, since the engine has no store.
    """
    check_request_type(request, ExposureRequest, "exposure")
    began = time.perf_counter()
    book, owners = _open_book(request, runtime or default_runtime(), model)
    context = book.context
    sets, times = netting_sets(request, book, owners)
    _declare_size(book, sets, len(times), len(request.quantiles))

    trained = train(book, sets)
    simulated = simulate_exposure(trained, request.quantiles, context)
    counts = simulated.counts
    figures = [set_figures(*each, counts, len(times), book.model) for each in zip(sets, simulated.sets, strict=True)]
    total = total_figures(figures)

    greeks = None
    greek_warnings: list[Notice] = []
    if request.greeks:
        settings = context.settings.model_copy(update={"paths": int(counts.sum()), "target_std_error": None})
        as_many_paths = replace(book, context=context._replace(settings=settings))
        with_cva = trained.chosen([each for each in sets if each.weights.cva is not None])
        greeks, greek_warnings = cva_greeks(
            as_many_paths, with_cva, total.adjustments["cva"].amount(counts).value, request
        )

    writer = FigureWriter(book.model, times, request.quantiles, counts)
    pfe: Sequence[MeanAndError | None] = simulated.pfe or [None for _ in sets]
    shares = deal_shares(sets, figures, simulated, owners)
    regressed = {int(owners[number]) for number, deal_fits in trained.fits.items() if any(deal_fits)}
    named = [
        NettingSetExposure(id=each.id, **writer.fields(own, own_pfe))
        for each, own, own_pfe in zip(sets, figures, pfe, strict=False)
        if each.id is not None
    ]
    answer = ExposureResponse(
        **writer.fields(total, pfe[-1]),
        netting_sets=named or None,
        greeks=greeks,
        deals=[
            DealExposure(
                id=deal.id,
                netting_set=deal.netting_set,
                method="regression" if k in regressed else "exact",
                cva_share=shares.get(k),
            )
            for k, deal in enumerate(request.deals)
        ],
        run=book.run(began, int(counts.sum())),
        fit=book.fit,
        warnings=[],
    )
    warnings = [
        *book.warnings,
        *simulated.warnings,
        *greek_warnings,
        *notices.deal_warnings(request, owners[simulated.jumping].tolist()),
        *notices.set_warnings(request, sets),
        *notices.dates_warnings(request, sets, float(times[-1]), book.model.index.clock),
        *notices.accuracy_warnings(request, answer),
        *notices.unused_field_warnings(request),
    ]
    return answer.model_copy(update={"warnings": warnings})


def _open_book(request: ExposureRequest, runtime: Runtime, stored: ModelDocument | None) -> tuple[Book, Indices]:
    """A book of the deals' components, each with at most one right to exercise, and the number of each one's deal."""
    snapshot = open_snapshot(request, runtime, stored)
    book = open_products(request, runtime, stored, snapshot, resolve_deals(request.deals, snapshot))
    for product in book.products:  # an exposure is in the base currency, whichever the deals read
        book.model.check_curve_time(product.extent.last_curve_time, product.extent.loc)
    components = [
        (k, on_joint_paths(component)) for k, product in enumerate(book.products) for component in product.components
    ]
    methods: list[Method] = ["monte_carlo"] * len(components)
    book = replace(book, products=[component for _, component in components], methods=methods)
    return book, np.array([k for k, _ in components])


def _declare_size(book: Book, sets: Sequence[NettingSet], rows: int, quantiles: int) -> None:
    """Tells the watcher how large the work is before the payoffs are built, which for a large set is slow."""
    settings = book.context.settings
    times = np.concatenate([each.schedule.times for each in sets])
    periods = book.model.grid.period(float(times.max())) + 1
    steps = max(periods * (settings.steps_per_period or 1), len(np.unique(times)))
    watcher().expect(settings.paths, steps, book.model.factors, len(times))
    size_bytes = (len(sets) + 1) * rows * (_BYTES_A_ROW + _BYTES_A_QUANTILE * quantiles)
    watcher().reserve(size_bytes, ("dates",), "Use fewer dates, quantiles or netting sets.")
