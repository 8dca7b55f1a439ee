"""Reads volatilities and correlations off a model."""

import math
from collections.abc import Sequence

import numpy as np

from engine.formulas.black import black
from engine.formulas.implied import implied_lognormal_vol, implied_normal_vol
from engine.formulas.swap_rate import SwapRate, swap_rate
from engine.market.times import SAME_TIME, years
from engine.model.build import build_model
from engine.model.model import Model
from engine.model.schedule import node_at, swap_nodes
from engine.pricing.correlations import implied_correlations
from engine.pricing.price import price
from engine.simulation.runtime import Runtime, default_runtime
from schemas.base import InputError, Loc, Notice
from schemas.deals import Approximation, Deal, Swaption
from schemas.implied import ImpliedRequest, ImpliedResponse, TermStructure, TermStructureAt, VolGrid
from schemas.model import ModelDocument
from schemas.pricing import MAX_DEALS, PriceRequest
from schemas.quotes import VolUnits

# Expiry, tenor, strike and the path to the expiry.
_Cell = tuple[float, float, float | str, Loc]


def implied(request: ImpliedRequest, model: ModelDocument, runtime: Runtime | None = None) -> ImpliedResponse:
    """What the model implies. Raises `InputError` for a request that cannot be answered."""
    if not (request.caplets or request.swaptions or request.term_structure or request.correlations):
        raise InputError((), "Ask for at least one of caplets, swaptions, term_structure and correlations.")
    built, warnings = build_model(model, ("model_id",))
    runtime = runtime or default_runtime()
    reader = _VolReader(request, model, built, runtime, warnings)
    caplets = swaptions = correlations = None
    if axes := request.caplets:
        cells: list[list[_Cell]] = [
            [(years(start), built.grid.tenor, strike, ("caplets", "starts", i)) for strike in axes.strikes]
            for i, start in enumerate(axes.starts)
        ]
        caplets = reader.grid(cells, axes, None, None)
    if swaps := request.swaptions:
        if swaps.approximation and request.method == "monte_carlo":
            raise InputError(("swaptions", "approximation"), "The method monte_carlo uses no formula. Remove this.")
        cells = [
            [(years(expiry), years(tenor), swaps.strike, ("swaptions", "expiries", i)) for tenor in swaps.tenors]
            for i, expiry in enumerate(swaps.expiries)
        ]
        swaptions = reader.grid(cells, swaps, swaps.fixed_frequency, swaps.approximation)
    if request.correlations:
        simulation = request.simulation if request.method == "monte_carlo" else None
        correlations = implied_correlations(built, years(request.correlations.at), simulation, runtime)
    return ImpliedResponse(
        caplets=caplets,
        swaptions=swaptions,
        term_structure=_term_structure(built, request.term_structure) if request.term_structure else None,
        correlations=correlations,
        warnings=warnings,
    )


def _vol(units: VolUnits, value: float, forward: float, strike: float, expiry: float) -> float | None:
    """From the undiscounted value of the option that is out of the money."""
    invert, shift = implied_normal_vol if units.vol_type == "normal" else implied_lognormal_vol, units.shift or 0.0
    return invert(value, forward + shift, strike + shift, expiry, 1 if strike >= forward else -1)


class _VolReader:
    """Prices each cell as a swaption; a caplet is one on a single period."""

    def __init__(
        self, request: ImpliedRequest, document: ModelDocument, model: Model, runtime: Runtime, warnings: list[Notice]
    ) -> None:
        self._request, self._document, self._model, self._runtime = request, document, model, runtime
        self._warnings = warnings

    def grid(
        self, cells: Sequence[Sequence[_Cell]], units: VolUnits, frequency: str | None, formula: Approximation | None
    ) -> VolGrid:
        grid, shape = self._model.grid, (len(cells), len(cells[0]))
        if math.prod(shape) > MAX_DEALS:
            raise InputError(
                cells[0][0][3][:1], f"The grid has {math.prod(shape):,} cells. Ask for at most {MAX_DEALS:,}."
            )
        places: list[tuple[int, int, SwapRate, float]] = []
        deals: list[Deal] = []
        for i, j in np.ndindex(shape):
            expiry, tenor, quoted, loc = cells[i][j]
            if expiry + tenor <= grid.times[-1] + SAME_TIME:
                swap = swap_rate(grid, self._model, swap_nodes(grid, expiry, expiry + tenor, frequency, loc))
                strike = swap.rate if isinstance(quoted, str) else quoted
                places.append((i, j, swap, strike))
                terms = {"expiry": expiry, "tenor": tenor, "fixed_frequency": frequency, "approximation": formula}
                side = "payer" if strike >= swap.rate else "receiver"
                deals.append(Swaption.model_construct(type="swaption", side=side, strike=strike, **terms))  # type: ignore[arg-type]

        vols, errors = np.full((2, *shape), None)
        if deals:
            method, simulation = self._request.method, self._request.simulation
            answer = price(
                PriceRequest(deals=deals, model=self._document, method=method, simulation=simulation), self._runtime
            )
            self._warnings += [each for each in answer.warnings if each.loc and each.loc[0] == "simulation"]
            rare = {each.loc[1] for each in answer.warnings if each.loc and each.type == "rare_payoff"}
            for k, ((i, j, swap, strike), result) in enumerate(zip(places, answer.results, strict=True)):
                if k in rare:
                    continue  # too few paths reached the strike to tell the vol
                vol, higher = (
                    _vol(units, value / swap.annuity, swap.rate, strike, float(grid.times[swap.first]))
                    for value in (result.price, result.price + result.std_error)
                )
                if vol is not None and higher is not None:
                    vols[i, j], errors[i, j] = vol, higher - vol
        return VolGrid(vols=vols.tolist(), std_errors=errors.tolist())


def _term_structure(model: Model, asked: TermStructureAt) -> TermStructure:
    node, times = node_at(model.grid, years(asked.at), ("term_structure", "at")), model.grid.times
    shifted, count = model.forwards + model.shifts, len(model.forwards)
    values = black(shifted, shifted, model.variances(count) - model.variances(node), 1)
    vols = [
        _vol(asked, values[i], model.forwards[i], model.forwards[i], times[i] - times[node])
        for i in range(node + 1, count)
    ]
    return TermStructure(starts=times[node + 1 : count].tolist(), vols=vols)
