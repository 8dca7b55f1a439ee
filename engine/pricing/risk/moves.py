"""Resolves a request's scenarios, and the standard ladders that it names, into moves of its market."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.market.times import check_length
from engine.model.model import Model
from engine.pricing.book import Book
from engine.pricing.risk.bumps import BASIS_POINT, curve_quote_count
from engine.watch import watched, watcher
from schemas.base import MAX_VOL, InputError, Loc
from schemas.pricing import PriceRequest
from schemas.quotes import MAX_NORMAL_VOL
from schemas.risk import LadderName, Scenario, ScenarioLadder

_SHORT_YEARS = 2.0
_LONG_YEARS = 10.0

# What is kept of each scenario: its move, its curves, its fit and its total, for each forward and each quote.
_BYTES_A_SCENARIO = 3000
_BYTES_A_RATE = 48


class Move(NamedTuple):
    """One scenario, as arrays. `loc` is the path to it.

    curve_quotes: [quote], added to the curves' quotes, if they move. forward_shifts: [forward], then added too.
    vols: [quote], the vol quotes that the model is fitted to again. If it is None, the model's volatility is held,
    and `loadings_scale` multiplies it.
    """

    id: str | None
    loc: Loc
    curve_quotes: Array | None
    forward_shifts: Array
    vols: Array | None
    loadings_scale: float


def resolve_moves(book: Book, request: PriceRequest) -> list[Move]:
    """The request's `scenarios`, and then the rungs of its `ladders`."""
    if request.value_at_risk and not request.scenarios:
        msg = "Value at risk is measured over `scenarios`, and there are none. Add some, or remove this."
        raise InputError(("value_at_risk",), msg)
    if request.scenarios_for != "deals" and not (request.scenarios or request.ladders):
        raise InputError(("scenarios_for",), "This is about scenarios, and there are none. Add some, or remove this.")
    resolver = _Resolver(book, has_market=request.market is not None)
    ladders = list(map(ScenarioLadder.of, request.ladders))
    if count := len(request.scenarios) + sum(len(ladder.rungs) for ladder in ladders):
        quote_count = curve_quote_count(book.model) + (len(book.calibrated.problem.quotes) if book.calibrated else 0)
        size_bytes = _BYTES_A_SCENARIO + _BYTES_A_RATE * (len(book.model.forwards) + quote_count)
        watcher().reserve(count * size_bytes, ("scenarios",), "Split the scenarios between requests.")
    moves = []
    for number, scenario in enumerate(watched(request.scenarios, 64)):
        loc = ("scenarios", number)
        moves.append(resolver.move(scenario, _forward_shifts(book.model, scenario, loc), loc))
    for number, ladder in enumerate(ladders):
        shape = _ladder_shape(book.model, ladder.name)
        for size in ladder.rungs:
            scenario = Scenario(id=f"{ladder.name} {size / BASIS_POINT:+g} bp", recalibrate=ladder.recalibrate)
            moves.append(resolver.move(scenario, size * shape, ("ladders", number)))
    return moves


def _forward_shifts(model: Model, scenario: Scenario, loc: Loc) -> Array:
    shifts = np.full(len(model.forwards), scenario.rate_shift)
    if curve := scenario.rate_shifts:
        times = model.index.clock.increasing(curve.times, (*loc, "rate_shifts", "times"))
        check_length(curve.shifts, len(times), "one for each time", (*loc, "rate_shifts", "shifts"))
        shifts += np.interp(model.grid.times[:-1], times, curve.shifts)
    return shifts


def _ladder_shape(model: Model, name: LadderName) -> Array:
    """The forwards' shifts for a rung of size 1. A twist moves the zero rates, by 1 more at one end than the other."""
    times = model.grid.times
    if name == "parallel":
        return np.ones(len(times) - 1)
    zero_rates = np.interp(times, [_SHORT_YEARS, _LONG_YEARS], [-0.5, 0.5])
    steepener: Array = np.diff(times * zero_rates) / np.diff(times)
    return steepener if name == "steepener" else -steepener


class _Resolver:
    """Checks scenarios against one book's market."""

    def __init__(self, book: Book, has_market: bool) -> None:
        self._has_market = has_market
        self._curve_quote_count = curve_quote_count(book.model)
        self._quotes = book.calibrated.problem.quotes if book.calibrated else []
        self._vols = np.array([quote.vol for quote in self._quotes])
        self._highest_vols = np.array([MAX_NORMAL_VOL if q.vol_type == "normal" else MAX_VOL for q in self._quotes])

    def move(self, scenario: Scenario, forward_shifts: Array, loc: Loc) -> Move:
        vols = self._moved_vols(scenario, loc)
        scale = scenario.vol_scale if vols is None else 1.0
        return Move(scenario.id, loc, self._curve_quotes(scenario, loc), forward_shifts, vols, scale)

    def _curve_quotes(self, scenario: Scenario, loc: Loc) -> Array | None:
        if scenario.curve_quotes is None:
            return None
        loc = (*loc, "curve_quotes")
        if not self._has_market:
            raise InputError(
                loc, "This moves a market's quotes. Give `market` in place of the model, or use rate_shifts."
            )
        if not self._curve_quote_count:
            raise InputError(
                loc, "None of the market's curves is built from quotes. Give one that is, or use rate_shifts."
            )
        order = "one for each quote of curve, then of discount_curve, then of other_indices"
        check_length(scenario.curve_quotes, self._curve_quote_count, order, loc)
        return np.array(scenario.curve_quotes)

    def _moved_vols(self, scenario: Scenario, loc: Loc) -> Array | None:
        if not self._quotes:
            self._refuse_a_fit(scenario, loc)
            return None
        if not scenario.moves_the_market:
            return None
        if scenario.vol_shift and len(set(self._highest_vols)) > 1:
            msg = (
                "The quotes are both normal and lognormal, so one shift cannot suit them. Use vol_scale or vol_quotes."
            )
            raise InputError((*loc, "vol_shift"), msg)
        vols = scenario.vol_scale * self._vols + scenario.vol_shift
        if scenario.vol_quotes is not None:
            order = "one for each vol quote: the caplets, then the caps, then the swaptions"
            check_length(scenario.vol_quotes, len(vols), order, (*loc, "vol_quotes"))
            vols += scenario.vol_quotes
        is_wrong = (vols < 0) | (vols > self._highest_vols)
        if is_wrong.any():
            k = int(is_wrong.argmax())
            raise InputError(
                loc if scenario.vol_quotes is None else (*loc, "vol_quotes", k),
                f"This takes the vol of {self._quotes[k].label} from {self._vols[k]:g} to {vols[k]:g}. "
                "Shifts are decimals, in the quotes' units.",
            )
        return vols

    def _refuse_a_fit(self, scenario: Scenario, loc: Loc) -> None:
        """With no vol quotes, refuses the fields that need some."""
        asked = {
            "recalibrate": scenario.recalibrate,
            "vol_quotes": scenario.vol_quotes is not None,
            "vol_shift": bool(scenario.vol_shift) and self._has_market,
        }
        msg = "There is no market to fit. Give `market` in place of the model, or remove this."
        if self._has_market:
            msg = "The market has no volatility quotes to fit. Add some, or remove this."
        for field, is_asked in asked.items():
            if is_asked:
                raise InputError((*loc, field), msg)
