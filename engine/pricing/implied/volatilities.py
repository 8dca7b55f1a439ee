"""Answers a request for the volatilities and correlations that a model implies."""

import math
from dataclasses import replace

import numpy as np

from engine.calibration.reports.model_checks import wild_forward_warnings
from engine.formulas.options import forward_start_values
from engine.formulas.underlyings import grid_forwards
from engine.market.times import SAME_TIME
from engine.model.build import build_model
from engine.model.model import Model
from engine.pricing.implied.cells import caplet_cells, swaption_cells
from engine.pricing.implied.correlations import implied_correlations
from engine.pricing.implied.reader import VolReader, vol_in_units
from engine.simulation.runtime import Runtime, default_runtime
from engine.watch import watched, watcher
from schemas.base import InputError, Loc, check_request_type
from schemas.implied import (
    ImpliedRequest,
    ImpliedResponse,
    TermStructure,
    TermStructureAt,
    VolCube,
)
from schemas.model import ModelDocument
from schemas.pricing import MAX_DEALS
from schemas.quotes import SmileAxes
from schemas.version import VERSION


def implied(request: ImpliedRequest, model: ModelDocument, runtime: Runtime | None = None) -> ImpliedResponse:
    """Reads the parts that were asked for off a model. Raises `InputError` for a request that cannot be answered."""
    check_request_type(request, ImpliedRequest, "implied")
    if not (request.caplets or request.swaptions or request.smiles or request.term_structure or request.correlations):
        raise InputError((), "Ask for at least one of caplets, swaptions, smiles, term_structure and correlations.")
    built, warnings = build_model(model, ("model_id",))
    runtime = runtime or default_runtime()
    reader = VolReader(request, model, built, runtime)
    caplets = swaptions = smiles = correlations = None
    if axes := request.caplets:
        _check_size(len(axes.starts) * len(axes.strikes), ("caplets",))
        caplets = reader.grid([caplet_cells(built, axes, i) for i in watched(range(len(axes.starts)))], axes, "caplets")
    if swaps := request.swaptions:
        if swaps.approximation and request.method == "monte_carlo":
            raise InputError(("swaptions", "approximation"), "The method monte_carlo uses no formula. Remove this.")
        _check_size(len(swaps.expiries) * len(swaps.tenors), ("swaptions",))
        cells = [
            [
                swaption_cells(built, swaps, expiry, tenor, [(swaps.strike, 0.0)], ("swaptions", "expiries", i))[0]
                for tenor in watched(swaps.tenors, 16)
            ]
            for i, expiry in enumerate(swaps.expiries)
        ]
        swaptions = reader.grid(cells, swaps, "swaptions")
    if request.smiles:
        smiles = _smiles(built, request.smiles, reader)
    if request.correlations:
        simulation = request.simulation if request.method == "monte_carlo" else None
        correlations = implied_correlations(built, request.correlations.at, simulation, runtime)
    return ImpliedResponse(
        caplets=caplets,
        swaptions=swaptions,
        smiles=smiles,
        term_structure=_term_structure(built, request.term_structure) if request.term_structure else None,
        correlations=correlations,
        version=VERSION,
        model_id=model.content_id(),
        warnings=warnings + wild_forward_warnings(built, ("model_id",)) + reader.warnings,
    )


def _check_size(cells: int, loc: Loc) -> None:
    """Refuses a grid that is too large, and declares the rest to the watcher before any cell is built."""
    if cells > MAX_DEALS:
        raise InputError(loc, f"The grid has {cells:,} cells. Ask for at most {MAX_DEALS:,}.", "too_large")
    watcher().limit("periods", cells, loc)


def _smiles(model: Model, axes: SmileAxes, reader: VolReader) -> VolCube:
    strikes: list[tuple[float | str, float]] = [(strike, 0.0) for strike in axes.strikes or ()]
    strikes += [("atm", offset) for offset in axes.offsets or ()]
    shape = len(axes.expiries), len(axes.tenors), len(strikes)
    _check_size(math.prod(shape), ("smiles",))
    rows = [
        swaption_cells(model, axes, expiry, tenor, strikes, ("smiles", "expiries", i))
        for i, expiry in enumerate(axes.expiries)
        for tenor in watched(axes.tenors, 16)
    ]
    return VolCube(
        **{name: np.array(values, object).reshape(shape).tolist() for name, values in reader.grid(rows, axes, "smiles")}
    )


def _term_structure(model: Model, asked: TermStructureAt) -> TermStructure:
    grid = model.grid
    loc = ("term_structure", "at")
    time = model.index.clock.from_today(asked.at, loc)
    model.check_curve_time(time, loc)
    if time < 0:
        raise InputError(loc, f"{asked.at} is before the valuation date. Use a later one.")
    numbers = np.flatnonzero(grid.bounds[:-1] > time + SAME_TIME)
    if not len(numbers):
        return TermStructure(starts=[], vols=[])
    resets = grid.times[numbers]
    forwards = model.forwards[numbers]
    caplets = replace(grid_forwards(model, numbers, time), first_fixing=resets, last_fixing=resets)
    values = forward_start_values(model, caplets, time)
    vols = [vol_in_units(asked, *terms) for terms in zip(values, forwards, forwards, resets - time, strict=True)]
    return TermStructure(starts=resets.tolist(), vols=vols)
