"""Prices a grid's options and turns the prices into vols, leaving out any that the method cannot tell."""

from collections.abc import Sequence

import numpy as np

from engine.formulas.implied import implied_lognormal_vol, implied_normal_vol
from engine.model.model import Model
from engine.pricing.implied.cells import Cell
from engine.pricing.price import price
from engine.simulation.runtime import Runtime
from engine.watch import watched
from schemas.base import Notice
from schemas.implied import (
    ImpliedRequest,
    VolGrid,
)
from schemas.model import ModelDocument
from schemas.pricing import PriceRequest, Result
from schemas.quotes import MAX_NORMAL_VOL, VolUnits

_NORMAL = VolUnits(vol_type="normal")
_LARGEST_ERROR = 0.25  # of a simulated vol: beyond this, a few paths made it
_LARGEST_WILD_ERROR = 0.05  # the same, where the paths do not even give back today's curve
_ABSURD_NORMAL_VOL = 1.0
_LEAST_SURFACE_VALUE = 1e-50  # the forward equation resolves nothing smaller


def vol_in_units(units: VolUnits, value: float, forward: float, strike: float, expiry: float) -> float | None:
    """The vol that gives the undiscounted value of the option that is out of the money."""
    invert = implied_normal_vol if units.vol_type == "normal" else implied_lognormal_vol
    shift = units.shift or 0.0
    return invert(value, forward + shift, strike + shift, expiry, 1 if strike >= forward else -1)


class VolReader:
    """Prices a grid's cells as one book, and gathers the warnings of all the grids."""

    def __init__(self, request: ImpliedRequest, document: ModelDocument, model: Model, runtime: Runtime) -> None:
        self._request = request
        self._document = document
        self._model = model
        self._runtime = runtime
        self.warnings: list[Notice] = []

    def grid(self, cells: Sequence[Sequence[Cell | None]], units: VolUnits, part: str) -> VolGrid:
        """The cells' vols. One that the method cannot tell is null, with a warning at the request's `part`."""
        places = [(i, j, cell) for i, row in enumerate(cells) for j, cell in enumerate(row) if cell]
        vols, errors = np.full((2, len(cells), len(cells[0])), None)
        if not places:
            return VolGrid(vols=vols.tolist(), std_errors=errors.tolist())
        deals = [cell.deal for _, _, cell in places]
        request = PriceRequest(
            deals=deals, model=self._document, method=self._request.method, simulation=self._request.simulation
        )
        answer = price(request, self._runtime)
        self.warnings += [warning for warning in answer.warnings if warning.loc and warning.loc[0] == "simulation"]
        rare = {warning.loc[1] for warning in answer.warnings if warning.loc and warning.type == "rare_payoff"}
        misses_curve = any(warning.type == "martingale_check" for warning in answer.warnings)
        unresolved: dict[str, list[Cell]] = {}
        for k, ((i, j, cell), result) in enumerate(watched(zip(places, answer.results, strict=True), 256)):
            if reason := self._doubt(cell, result, k in rare, misses_curve):
                unresolved.setdefault(reason, []).append(cell)
                continue
            vol = vol_in_units(units, result.price / cell.annuity, cell.rate, cell.strike, cell.expiry)
            higher = vol_in_units(
                units, (result.price + result.std_error) / cell.annuity, cell.rate, cell.strike, cell.expiry
            )
            if vol is not None and higher is not None:
                vols[i, j] = vol
                errors[i, j] = higher - vol
        self.warnings += [_null_warning(reason, nulls, part) for reason, nulls in unresolved.items()]
        inexact = [places[int(w.loc[1])][2] for w in answer.warnings if w.loc and w.type == "formula_inexact"]
        if inexact:
            self.warnings.append(_inexact_warning(inexact, part))
        return VolGrid(vols=vols.tolist(), std_errors=errors.tolist())

    def _doubt(self, cell: Cell, result: Result, is_rare: bool, misses_curve: bool) -> str | None:
        """Why the price says nothing of the cell's vol, if it does not."""
        value, error = result.price / cell.annuity, result.std_error / cell.annuity
        normal_vol = vol_in_units(_NORMAL, value, cell.rate, cell.strike, cell.expiry) or 0.0
        higher = vol_in_units(_NORMAL, value + error, cell.rate, cell.strike, cell.expiry) or 0.0
        is_noisy = higher > (1 + _LARGEST_ERROR) * normal_vol and error > 1e-12
        is_wild = misses_curve and not is_rare and (value <= 0 or higher > (1 + _LARGEST_WILD_ERROR) * normal_vol)
        if is_wild or normal_vol > _ABSURD_NORMAL_VOL or (is_noisy and higher > MAX_NORMAL_VOL):
            return "the model's paths explode. Use another measure, more paths, or a tamer model"
        if is_rare or is_noisy:
            return "too few paths reach the strike. Use more paths, or the method approximation"
        least = 0.0 if self._model.surface is None else _LEAST_SURFACE_VALUE
        if value <= least and cell.strike != cell.rate and self._model.has_volatility:
            return "the rate all but never reaches the strike. Ask for strikes nearer the money"
        return None


def _inexact_warning(cells: Sequence[Cell], part: str) -> Notice:
    first = cells[0]
    msg = (
        f"The formula may miss the prices behind {len(cells)} of the vols by over 2%, the first at an expiry of "
        f"{first.expiry:.3g} years and a strike of {first.strike:.4g}. Use the method monte_carlo."
    )
    return Notice(type="formula_inexact", msg=msg, loc=[part])


def _null_warning(reason: str, cells: Sequence[Cell], part: str) -> Notice:
    first = cells[0]
    msg = (
        f"{len(cells)} of the vols are null, the first at an expiry of {first.expiry:.3g} years and a strike of "
        f"{first.strike:.4g}, because {reason}."
    )
    return Notice(type="vol_not_resolved", msg=msg, loc=[part])
