"""Answers a paths request, as one document or as a stream of rows."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array, one_blas_thread
from engine.payoffs.currencies import joint_curve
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
from engine.simulation.plan import Plan
from engine.simulation.planning import make_plan
from engine.simulation.runtime import Runtime, default_runtime
from engine.watch import reserving, stage, watched, watcher
from schemas.base import InputError, check_request_type
from schemas.model import ModelDocument
from schemas.paths import CurrencyPaths, PathsRequest, PathsResponse, SwaptionVol, TableFormat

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
    series_count = len(job.currencies) * (1 + sum(len(getattr(request, name)) for name in _BY_TENOR))
    values = request.simulation.paths * len(job.currencies[0].dates) * series_count
    if values > MAX_DOCUMENT_VALUES:
        msg = f"These paths are {values:,} numbers, and a document holds {MAX_DOCUMENT_VALUES:,}. {_STREAM_INSTEAD}"
        raise InputError(("simulation", "paths"), msg, "too_large")
    rows = request.simulation.paths * series_count
    watcher().reserve(_BYTES_A_LISTED_VALUE * (values + 2 * rows), ("simulation", "paths"), _STREAM_INSTEAD)

    table = job.table
    levels: dict[str, list[list[float]]] = {code: [] for code in table.layouts}
    lists: dict[str, dict[str, Any]] = {
        code: {name: {tenor: [] for tenor in getattr(request, name)} for name in _BY_TENOR} for code in table.layouts
    }

    def keep(blocks: dict[str, ScenarioBlock]) -> None:
        for code, block in blocks.items():
            levels[code] += block.level.tolist()
            for name in _BY_TENOR:
                for tenor, own in getattr(block, name).items():
                    lists[code][name][tenor] += own.tolist()

    reports = _simulate(job, _Sink(table.blocks, keep))
    others = {code: CurrencyPaths.model_construct(exchange_rate=levels[code], **lists[code]) for code in lists if code}
    return reports.model_copy(update={"deflator": levels[""], **lists[""], "other_currencies": others or None})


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


class _Currency(NamedTuple):
    """What is read of one currency, on its own conventions."""

    dates: list[ScenarioDate]
    swaptions: list[CheckedSwaption]


@dataclass(frozen=True)
class _Job:
    """A request with its model and its dates found. The book has no deals. `began` is by `time.perf_counter`."""

    request: PathsRequest
    book: Book
    currencies: list[_Currency]
    bonds: list[CheckedBond]
    began: float

    @property
    def table(self) -> Table:
        model = self.book.model
        times = [date.time for date in self.currencies[0].dates]
        clock = model.index.clock
        codes = ["", *(str(own.index.currency) for own in model.currencies[1:])]
        layouts = {code: Layout.of(self.request, own.dates) for code, own in zip(codes, self.currencies, strict=True)}
        return Table(layouts, times, [str(clock.label(time)) for time in times] if clock.is_dated else None)

    def curves(self, factors: Sequence[dict[BondTimes, float]] | None) -> list[PathCurve]:
        """Each currency's, on one graph."""
        base = curve_state(self.book.model, self.book.context.numeraire_index)
        return [PathCurve(joint_curve(base, k), factors[k] if factors else None) for k in range(len(self.currencies))]

    def checks(self, curves: Sequence[PathCurve]) -> list[Expression]:
        """The outputs whose means make the reports."""
        pairs = zip(self.currencies, curves, strict=True)
        swaptions = [swaption.deflated_value(curve) for own, curve in pairs for swaption in watched(own.swaptions)]
        return bond_checks(self.bonds, curves) + swaptions

    def series(self, curves: Sequence[PathCurve]) -> list[Expression]:
        """The outputs that are returned."""
        pairs = zip(self.currencies, curves, strict=True)
        return [output for own, curve in pairs for output in series(own.dates, curve, curves[0])]

    def evidence(self, tally: Tally) -> Evidence:
        return weigh(self.bonds, tally.sums[:, : 2 * len(self.bonds)] / tally.counts[:, None], tally.counts)

    def swaption_vols(self, tally: Tally) -> list[SwaptionVol]:
        model = self.book.model
        vols: list[SwaptionVol] = []
        for currency, own in enumerate(self.currencies):
            sums = tally.sums[:, 2 * len(self.bonds) + len(vols) :][:, : len(own.swaptions)]
            means = sums / (tally.counts[:, None] * model.exchange_rates[currency])
            found = swaption_vols(model.currencies[currency], own.swaptions, means, tally.counts)
            code = model.currencies[currency].index.currency if currency else None
            vols += [vol.model_copy(update={"currency": code}) for vol in found]
        return vols


def _open(request: PathsRequest, runtime: Runtime | None, stored: ModelDocument | None) -> _Job:
    began = time.perf_counter()
    runtime = runtime or default_runtime()
    snapshot = open_snapshot(request, runtime, stored)
    clock = snapshot.index.clock
    indices = [own.index for own in snapshot.currencies]

    def resolved(times: Array) -> list[list[ScenarioDate]]:
        return [[resolve_date(request, index, time) for index in indices] for time in watched(times.tolist())]

    every = request.every or _DEFAULT_INTERVAL
    first_time = np.array([clock.after(0.0, every, ("every",))])
    dates = resolved(listed_times(request.dates, clock) if request.dates else first_time)
    asked = [asked_swaptions(request.swaptions, index) if request.swaptions else [] for index in indices]
    ends = [
        (max(date.last_curve_time for date in each), ("dates", k) if request.dates else ("every",))
        for k, each in enumerate(dates)
    ]
    ends += [(swaption.last_curve_time, ("swaptions",)) for own in asked for swaption in own]
    book = open_products(
        request, runtime, stored, snapshot, [], also_reads=[Extent(end, end, loc) for end, loc in ends]
    )
    models = book.model.currencies
    if not request.dates:
        end = min(model.grid.last_curve_time for model in models)
        regular = resolved(regular_times(every, clock, end))
        dates = [each for each in regular if all(date.last_curve_time <= end for date in each)]
    times = np.array([each[0].time for each in dates])
    currencies = [
        _Currency([each[k] for each in dates], asked[k] or default_swaptions(request, model, times))
        for k, model in enumerate(models)
    ]
    bonds = [bond for k, own in enumerate(currencies) for bond in checked_bonds(own.dates, book.model, k)]
    return _Job(request, book, currencies, bonds, began)


def _simulate(job: _Job, sink: _Sink | None) -> PathsResponse:
    """Sends the paths to the sink, if there is one, and returns the reports on them all.

    To match the curve the same paths are drawn twice, first for their means alone, so that none need be kept.
    """
    request = job.request
    book = job.book
    context = book.context
    with stage("paths", total=context.settings.paths * (1 + request.match_curve)) as advance:
        factors, unmatched = _matching_factors(job, advance) if request.match_curve else (None, None)
        curves = job.curves(factors)
        checks = job.checks(curves)
        plan = make_plan(curves[0].state, checks + (job.series(curves) if sink else []), context.settings)
        tally = _stream(job, plan, len(checks), sink, advance) if sink else _sum(job, plan, advance)
    returned = job.evidence(tally)
    table = job.table
    warnings = [*book.warnings, *martingale_warnings(job.bonds, unmatched or returned, request, plan)]
    for model in book.model.currencies:
        doubts = heavy_tail_warnings(model, context.numeraire_index, float(plan.times[-1])) + absorption_warnings(model)
        warnings += [doubt for doubt in doubts if doubt not in warnings]
    return PathsResponse(
        times=table.times,
        dates=table.dates,
        martingale_test=martingale_test(job.bonds, returned, unmatched, request.martingale_tolerance),
        swaption_vols=job.swaption_vols(tally),
        run=book.run(job.began, context.settings.paths),
        fit=book.fit,
        warnings=warnings,
    )


def _matching_factors(job: _Job, advance: Callable[[int], None]) -> tuple[list[dict[BondTimes, float]], Evidence]:
    """For each currency, the factor of every bond that the answer reads; and the evidence of the paths as drawn."""
    curves = job.curves(None)
    checks = job.checks(curves)
    job.series(curves)  # for the bonds that it reads
    read = [(currency, times) for currency, curve in enumerate(curves) for times in curve.read]
    outputs = checks + [curves[currency].deflated_bond(*times) for currency, times in watched(read, 16)]
    tally = _sum(job, make_plan(curves[0].state, outputs, job.book.context.settings), advance)
    means = mean_and_error(tally.sums[:, len(checks) :] / tally.counts[:, None], tally.counts).mean
    maturities = [np.array([maturity for _, maturity in curve.read]) for curve in curves]
    with np.errstate(divide="ignore", over="ignore"):
        factors = np.concatenate([job.book.model.values_in_base(*pair) for pair in enumerate(maturities)]) / means
    if not (np.isfinite(factors) & (factors > 0)).all():
        msg = (
            "Some bond is worth nothing on every path, so no factor matches it. Use nearer dates or a lower volatility."
        )
        raise InputError(("match_curve",), msg)
    left = iter(factors.tolist())
    return [{times: next(left) for times in curve.read} for curve in curves], job.evidence(tally)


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
