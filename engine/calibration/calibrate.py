"""Fits the model of one currency to its market."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, one_blas_thread
from engine.calibration.parameters.directions import nearest_directions
from engine.calibration.quotes.listing import vol_quotes
from engine.calibration.reports.fit import fit_report, fit_warnings
from engine.calibration.search.problem import Problem, Solution
from engine.calibration.search.smiles import has_one_skew, money_first_kinds, without_wings
from engine.calibration.search.solve import solve
from engine.calibration.targets.targets import correlated_swaps
from engine.market.index import RateIndex
from engine.market.quotes import Quote
from engine.market.snapshot import Snapshot
from engine.market.times import SAME_TIME
from engine.model.build import build_model, factor_count
from engine.model.correlation import correlation_matrix, reduced_directions
from engine.model.grid import Grid, make_grid
from engine.model.model import Model
from engine.model.volatility import check_loadings_size
from engine.simulation.runtime import Runtime
from engine.watch import stage, watcher
from schemas.base import InputError, Notice
from schemas.calibration import CalibrateRequest, CalibrateResponse, CalibrationSettings, Fit
from schemas.correlations import DEFAULT_CORRELATION, DirectionsCorrelation, SchoenmakersCoffeyCorrelation
from schemas.market import Market
from schemas.model import ModelDocument, SwapMarket
from schemas.version import VERSION

_MAX_FITTED_FACTORS = 20
_MAX_CUTS = 8
_CLOSE_EXPIRIES = 0.1  # as a share of the earlier: two expiries this close share a volatility


class Calibrated(NamedTuple):
    """The answer to a calibration, and what made it."""

    response: CalibrateResponse
    problem: Problem
    solution: Solution


class Fitted(NamedTuple):
    """A problem's solution, the account of its fit, and the warnings about what it misses."""

    solution: Solution
    fit: Fit
    warnings: list[Notice]


def fit_market(
    request: CalibrateRequest,
    snapshot: Snapshot,
    warm_start: ModelDocument | None,
    deal_horizon: float,
    runtime: Runtime | None = None,
) -> Calibrated:
    """Calibrates on curves that are already resolved. The default horizon reaches at least to `deal_horizon`."""
    market = request.market
    settings = request.settings or CalibrationSettings()
    quotes = vol_quotes(market, snapshot)
    quoted_end = _quoted_end(market, snapshot.index, quotes)
    grid = _grid(snapshot.index, settings, max(quoted_end, deal_horizon))

    def fit() -> Calibrated:
        with stage("calibration"):
            problem, repairs = _problem(market, settings, snapshot, quotes, grid, quoted_end)
            problem = replace(problem, warm_start=_earlier_model(settings, warm_start), runtime=runtime)
            fitted = refit(problem)
            if has_one_skew(problem, fitted.solution):
                problem, fitted = _simpler_if_as_good(problem, fitted)
        solution, report, misses = fitted
        document = solution.document
        warnings = solution.warnings + repairs + misses
        response = CalibrateResponse(
            model_id=document.content_id(), model=document, fit=report, version=VERSION, warnings=warnings
        )
        return Calibrated(response, problem, solution)

    return watcher().once("calibration", (request.model_dump_json(), len(grid.times)), fit)


def refit(problem: Problem) -> Fitted:
    """Solves a problem, which may be an earlier one with its market moved."""
    with one_blas_thread():
        solution = solve(problem)
    directions = problem.directions
    if isinstance(solution.document.correlation, DirectionsCorrelation) and problem.fit_correlation:
        directions = np.array(solution.document.correlation.values)
    fit = fit_report(problem, solution, directions @ directions.T - problem.given_correlation)
    return Fitted(solution, fit, fit_warnings(problem, solution))


def _simpler_if_as_good(problem: Problem, fitted: Fitted) -> tuple[Problem, Fitted]:
    """Stochastic volatility with one shift and one vol of vol, unless the skew surface fits better."""
    simpler = replace(problem, settings=problem.settings.model_copy(update={"fit_shift": True}))
    try:
        simpler_fit = refit(simpler)
    except InputError:
        return problem, fitted
    miss, simpler_miss = (
        np.linalg.norm(fit.solution.values - fit.solution.targets.market) for fit in (fitted, simpler_fit)
    )
    return (simpler, simpler_fit) if simpler_miss <= miss else (problem, fitted)


def _problem(
    market: Market,
    settings: CalibrationSettings,
    snapshot: Snapshot,
    quotes: list[Quote],
    grid: Grid,
    quoted_end: float,
) -> tuple[Problem, list[Notice]]:
    """The problem, and the warnings about the correlation that it was given."""
    clock = snapshot.index.clock
    with_swaptions = quotes[-1].kind == "swaptions"
    is_swap_market = isinstance(settings.dynamics, SwapMarket)
    method = _correlation_method(market, settings, with_swaptions)
    form = settings.volatility or ("piecewise" if with_swaptions and not is_swap_market else "constant")
    correlation = market.correlation or DEFAULT_CORRELATION
    factors = factor_count(settings.factors, correlation, grid, ("settings", "factors"))
    grid = grid.cut_at(_cuts(quotes, grid)) if form == "piecewise" else grid
    check_loadings_size(grid, factors, ("settings", "factors"))
    if method == "fit" and not 2 <= factors <= _MAX_FITTED_FACTORS:
        msg = f"The method fit needs 2 to {_MAX_FITTED_FACTORS} factors, not {factors}. Change them, or use 'pca'."
        raise InputError(("settings", "factors"), msg)

    # The swap market model's rates all run to the horizon, so no part of it is a mere extension.
    end = grid.times[-1] if is_swap_market else clock.rolled(quoted_end)
    least = 5 if isinstance(correlation, SchoenmakersCoffeyCorrelation) else 2
    quoted_count = min(max(int(np.searchsorted(grid.times, end - SAME_TIME)), least), len(grid.accruals))
    leading = quoted_count - 1
    given, repairs = correlation_matrix(correlation, grid.times[1:-1], clock, ("market", "correlation"), leading)
    directions = reduced_directions(correlation, given, factors, leading)
    if method == "spherical":
        directions = nearest_directions(given, directions, leading)
        correlation = DirectionsCorrelation(type="directions", values=directions.tolist())

    problem = Problem(
        market=market,
        snapshot=snapshot,
        settings=settings,
        quotes=without_wings(quotes, settings, snapshot.curves),
        grid=grid,
        quoted_count=quoted_count,
        form=form,
        correlation=correlation,
        directions=directions,
        given_correlation=given,
        fit_correlation=method == "fit",
        warm_start=None,
        runtime=None,
        money_first=money_first_kinds(quotes, settings),
    )
    return problem, repairs


def _quoted_end(market: Market, index: RateIndex, quotes: Sequence[Quote]) -> float:
    """The last time that a quote needs. It is at least two periods, so that one which needs less is refused by name."""
    ends = [quote.end for quote in quotes]
    ends += [swap.legs.last_payment for pair in correlated_swaps(market.swap_correlations, index) for swap in pair]
    return max(_two_periods(index), *ends)


def _two_periods(index: RateIndex) -> float:
    return index.clock.after(index.clock.spot, index.tenor, ("market", "index"), 2)


def _grid(index: RateIndex, settings: CalibrationSettings, default_horizon: float) -> Grid:
    if settings.horizon is None:
        return make_grid(index, default_horizon, ("market", "index"))
    loc = ("settings", "horizon")
    grid = make_grid(index, index.clock.from_spot(settings.horizon, loc), loc)
    if len(grid.accruals) < 2:
        least = index.clock.shown(_two_periods(index))
        raise InputError(loc, f"A horizon of {settings.horizon} leaves no forward to calibrate. Use at least {least}.")
    return grid


def _cuts(quotes: Sequence[Quote], grid: Grid) -> Array:
    """The expiries at which the volatility must change: those that a later one follows in the same period."""
    expiries = np.unique([quote.start for quote in quotes if quote.kind != "caps"])
    periods = grid.locate(expiries).periods
    # An expiry a few days past a grid date, as a holiday leaves it, counts as on that date.
    periods -= (periods > 0) & (expiries - grid.bounds[periods] < _CLOSE_EXPIRIES * grid.tenor)
    is_followed = (periods[:-1] == periods[1:]) & (np.diff(expiries) > _CLOSE_EXPIRIES * expiries[:-1])
    return expiries[:-1][is_followed][:_MAX_CUTS]


def _correlation_method(market: Market, settings: CalibrationSettings, with_swaptions: bool) -> str:
    method = settings.correlation_method or ("fit" if market.swap_correlations else "pca")
    if method == "fit" and not (with_swaptions or market.swap_correlations):
        msg = "Caplets and caps say nothing of correlation. Quote swaptions or swap_correlations, or use 'pca'."
        raise InputError(("settings", "correlation_method"), msg)
    return method


def _earlier_model(settings: CalibrationSettings, document: ModelDocument | None) -> Model | None:
    loc = ("settings", "warm_start")
    if document is None and settings.warm_start is not None:
        raise InputError(loc, "The engine stores no models. Pass the document itself as `warm_start`.")
    return None if document is None else build_model(document, loc).model
