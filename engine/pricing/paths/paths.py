"""Answers a paths request, as one document or as a stream of rows."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array, one_blas_thread
from engine.payoffs.expression import Expression
from engine.payoffs.swap_market import curve_state
from engine.pricing.book import Book, open_products, open_snapshot
from engine.pricing.monte_carlo.diagnostics import absorption_warnings, check_finite, heavy_tail_warnings
from engine.pricing.monte_carlo.statistics import mean_and_error
from engine.pricing.paths.blocks import Reader
from engine.pricing.paths.dates import listed_times, regular_times
from engine.pricing.paths.martingale import (
    CheckedBond,
    Evidence,
    bond_checks,
    checked_bonds,
    martingale_test,
    martingale_warnings,
    weigh,
)
from engine.pricing.paths.matching import BondTimes, PathCurve
from engine.pricing.paths.scenarios import Layout, ScenarioBlock, ScenarioDate, resolve_date, series
from engine.pricing.paths.swaptions import CheckedSwaption, asked_swaptions, default_swaptions, swaption_vols
from engine.pricing.paths.tables import ROW_GROUP_BYTES, ParquetWriter, Table, Write
from engine.products.product import Extent
from engine.simulation.driver import Tally, simulate
from engine.simulation.plan import Plan, make_plan
from engine.simulation.runtime import Runtime, default_runtime
from engine.watch import reserving, stage, watched, watcher
from schemas.base import InputError, check_request_type
from schemas.model import ModelDocument
from schemas.paths import PathsRequest, PathsResponse, TableFormat

MAX_DOCUMENT_VALUES = 10_000_000

_DEFAULT_INTERVAL = "1Y"
_BY_TENOR = ("bonds", "zero_rates", "swap_rates")  # named alike in a request, a block and a response
_BYTES_A_LISTED_VALUE = 32
_STREAM_INSTEAD = "Ask for CSV or Parquet, which are streamed, or for fewer paths, dates or tenors."


class _Sink(NamedTuple):
    """Where the paths go. `encode` may run on a cluster's worker, and `receive` is given its results in order."""

    encode: Callable[[Array, int], Any]
    receive: Callable[[Any], object]


@one_blas_thread()
def paths(request: PathsRequest, runtime: Runtime | None = None, model: ModelDocument | None = None) -> PathsResponse:
    """Simulates the request's curves, and returns them with their reports. Raises `InputError` if it cannot.

    runtime: the threads and back ends to use; by default one shared by the process.
    model: the document that `request.model_id` or `settings.warm_start` names, since the engine has no store.
    """
    check_request_type(request, PathsRequest, "paths")
    job = _open(request, runtime, model)
    if not request.include_paths:
        return _simulate(job, None)
    series_count = 1 + sum(len(getattr(request, name)) for name in _BY_TENOR)
    values = request.simulation.paths * len(job.dates) * series_count
    if values > MAX_DOCUMENT_VALUES:
        msg = f"These paths are {values:,} numbers, and a document holds {MAX_DOCUMENT_VALUES:,}. {_STREAM_INSTEAD}"
        raise InputError(("simulation", "paths"), msg, "too_large")
    rows = request.simulation.paths * series_count
    watcher().reserve(_BYTES_A_LISTED_VALUE * (values + 2 * rows), ("simulation", "paths"), _STREAM_INSTEAD)

    tables: dict[str, Any] = {"deflator": []}
    for name in _BY_TENOR:
        tables[name] = {tenor: [] for tenor in getattr(request, name)}

    def keep(block: ScenarioBlock) -> None:
        tables["deflator"] += block.deflator.tolist()
        for name in _BY_TENOR:
            for tenor, table in getattr(block, name).items():
                tables[name][tenor] += table.tolist()

    return _simulate(job, _Sink(job.table.layout.read, keep)).model_copy(update=tables)


@one_blas_thread()
def write_paths(
    request: PathsRequest,
    write: Write,
    format: TableFormat,
    runtime: Runtime | None = None,
    model: ModelDocument | None = None,
) -> PathsResponse:
    """Streams the request's curves as "csv" or "parquet", and returns the reports alone.

    write: is given the file's bytes a block at a time, so memory does not grow with the paths. A fault in the request
    is raised before the first of them. `runtime` and `model` are as for `paths`.
    """
    if format not in ("csv", "parquet"):
        raise ValueError(f"The format is 'csv' or 'parquet', not {format!r}.")
    if not request.include_paths:
        raise InputError(("include_paths",), "A table holds nothing but the paths. Ask for JSON, or remove this.")
    if format == "csv":
        job = _open(request, runtime, model)
        return _simulate(job, _Sink(job.table.csv, lambda pieces: list(map(write, pieces))))
    writer = ParquetWriter(write)
    job = _open(request, runtime, model)
    with reserving(3 * ROW_GROUP_BYTES, (), "Ask for CSV."):
        response = _simulate(job, _Sink(job.table.columns, writer.add))
        writer.finish(response)
    return response


@dataclass(frozen=True)
class _Job:
    """A request with its model and its dates found. The book has no deals. `began` is by `time.perf_counter`."""

    request: PathsRequest
    book: Book
    dates: list[ScenarioDate]
    bonds: list[CheckedBond]
    swaptions: list[CheckedSwaption]
    began: float

    @property
    def table(self) -> Table:
        clock = self.book.model.index.clock
        labels = [str(clock.label(date.time)) for date in self.dates] if clock.is_dated else None
        return Table(Layout.of(self.request, self.dates), [date.time for date in self.dates], labels)

    def curve(self, factors: dict[BondTimes, float] | None) -> PathCurve:
        return PathCurve(curve_state(self.book.model, self.book.context.numeraire_index), factors)

    def checks(self, curve: PathCurve) -> list[Expression]:
        """The outputs whose means make the reports."""
        return bond_checks(self.bonds, curve) + [swaption.deflated_value(curve) for swaption in watched(self.swaptions)]

    def evidence(self, tally: Tally) -> Evidence:
        return weigh(self.bonds, tally.sums[:, : 2 * len(self.bonds)] / tally.counts[:, None], tally.counts)


def _open(request: PathsRequest, runtime: Runtime | None, stored: ModelDocument | None) -> _Job:
    began = time.perf_counter()
    runtime = runtime or default_runtime()
    snapshot = open_snapshot(request, runtime, stored)
    index = snapshot.index

    def resolved(times: Array) -> list[ScenarioDate]:
        return [resolve_date(request, index, time) for time in watched(times.tolist())]

    every = request.every or _DEFAULT_INTERVAL
    first_time = np.array([index.clock.after(0.0, every, ("every",))])
    dates = resolved(listed_times(request.dates, index.clock) if request.dates else first_time)
    swaptions = asked_swaptions(request.swaptions, index) if request.swaptions else []
    ends = [(date.last_curve_time, ("dates", k) if request.dates else ("every",)) for k, date in enumerate(dates)]
    ends += [(swaption.last_curve_time, ("swaptions",)) for swaption in swaptions]
    book = open_products(
        request, runtime, stored, snapshot, [], also_reads=[Extent(end, end, loc) for end, loc in ends]
    )
    model = book.model
    if not request.dates:
        end = model.grid.last_curve_time
        dates = [date for date in resolved(regular_times(every, index.clock, end)) if date.last_curve_time <= end]
    swaptions = swaptions or default_swaptions(request, model, np.array([date.time for date in dates]))
    return _Job(request, book, dates, checked_bonds(dates, model), swaptions, began)


def _simulate(job: _Job, sink: _Sink | None) -> PathsResponse:
    """Sends the paths to the sink, if there is one, and returns the reports on them all.

    To match the curve the same paths are drawn twice, first for their means alone, so that none need be kept.
    """
    request = job.request
    book = job.book
    context = book.context
    with stage("paths", total=context.settings.paths * (1 + request.match_curve)) as advance:
        factors, unmatched = _matching_factors(job, advance) if request.match_curve else (None, None)
        curve = job.curve(factors)
        checks = job.checks(curve)
        plan = make_plan(curve.state, checks + (series(job.dates, curve) if sink else []), context.settings)
        tally = _stream(job, plan, len(checks), sink, advance) if sink else _sum(job, plan, advance)
    returned = job.evidence(tally)
    swaption_means = tally.sums[:, 2 * len(job.bonds) :] / tally.counts[:, None]
    table = job.table
    return PathsResponse(
        times=table.times,
        dates=table.dates,
        martingale_test=martingale_test(job.bonds, returned, unmatched, request.martingale_tolerance),
        swaption_vols=swaption_vols(book.model, job.swaptions, swaption_means, tally.counts),
        run=book.run(job.began, context.settings.paths),
        fit=book.calibrated.response.fit.summary() if book.calibrated else None,
        warnings=[
            *book.warnings,
            *martingale_warnings(job.bonds, unmatched or returned, request, plan),
            *heavy_tail_warnings(book.model, context.numeraire_index, float(plan.times[-1])),
            *absorption_warnings(book.model),
        ],
    )


def _matching_factors(job: _Job, advance: Callable[[int], None]) -> tuple[dict[BondTimes, float], Evidence]:
    """The factor of every bond that the answer reads, and the evidence of the paths as they are drawn."""
    curve = job.curve(None)
    checks = job.checks(curve)
    series(job.dates, curve)  # for the bonds that it reads
    read = list(curve.read)
    outputs = checks + [curve.deflated_bond(*times) for times in watched(read, 16)]
    tally = _sum(job, make_plan(curve.state, outputs, job.book.context.settings), advance)
    means = mean_and_error(tally.sums[:, len(checks) :] / tally.counts[:, None], tally.counts).mean
    with np.errstate(divide="ignore", over="ignore"):
        factors = job.book.model.curves.discounts(np.array([maturity for _, maturity in read])) / means
    if not (np.isfinite(factors) & (factors > 0)).all():
        msg = (
            "Some bond is worth nothing on every path, so no factor matches it. Use nearer dates or a lower volatility."
        )
        raise InputError(("match_curve",), msg)
    return dict(zip(read, factors.tolist(), strict=True)), job.evidence(tally)


def _sum(job: _Job, plan: Plan, advance: Callable[[int], None]) -> Tally:
    context = job.book.context
    [tally] = simulate(plan, context.backend, context.runtime, context.settings.paths, False, advance=advance)
    check_finite(tally.sums, context.settings)
    return tally


def _stream(job: _Job, plan: Plan, check_count: int, sink: _Sink, advance: Callable[[int], None]) -> Tally:
    context = job.book.context
    sums = np.zeros((plan.replicates, check_count))
    counts = np.zeros(plan.replicates)
    with closing(Reader(plan, check_count, context.settings, sink.encode).blocks(context)) as blocks:
        for block in blocks:
            for part in block.parts:
                sink.receive(part)
            sums += block.tally.sums
            counts += block.tally.counts
            advance(int(block.tally.counts.sum()))
    return Tally(sums, counts)
