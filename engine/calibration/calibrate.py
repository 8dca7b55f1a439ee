"""Answers a calibration request."""

from collections.abc import Sequence
from typing import NamedTuple

from engine.arrays import one_blas_thread
from engine.calibration.directions import nearest_directions
from engine.calibration.report import report
from engine.calibration.search import Problem, Solution, solve
from engine.calibration.targets import correlated_swaps
from engine.market.index import RateIndex
from engine.market.quotes import Quote, vol_quotes
from engine.market.snapshot import Snapshot, resolve_snapshot
from engine.model.build import build_model, factor_count
from engine.model.correlation import correlation_matrix, reduced_directions
from engine.model.grid import Grid, make_grid
from engine.model.model import Model
from engine.watch import watcher
from schemas.base import InputError, Notice
from schemas.calibration import CalibrateRequest, CalibrateResponse, CalibrationSettings, Fit
from schemas.correlations import DEFAULT_CORRELATION, DirectionsCorrelation
from schemas.market import Market
from schemas.model import ModelDocument, SwapMarket

_MAX_FITTED_FACTORS = 20


class Calibrated(NamedTuple):
    """The answer, and what made it."""

    response: CalibrateResponse
    problem: Problem
    solution: Solution


def calibrate(request: CalibrateRequest, *, warm_start: ModelDocument | None = None) -> CalibrateResponse:
    """Fits a model to the market. Raises `InputError` for a market that cannot be fitted.

    warm_start: the document that `settings.warm_start` names, since the engine has no store.
    """
    return fit_market(request, resolve_snapshot(request.market, ("market",)), warm_start, 0.0).response


def fit_market(
    request: CalibrateRequest, snapshot: Snapshot, warm_start: ModelDocument | None, deal_horizon: float
) -> Calibrated:
    """The default horizon reaches at least to `deal_horizon`."""
    market, settings = request.market, request.settings or CalibrationSettings()
    quotes = vol_quotes(market, snapshot.index)
    grid = _grid(market, snapshot.index, settings, quotes, deal_horizon)
    key = request.model_dump_json(), len(grid.times)
    return watcher().once("calibration", key, lambda: _fit(market, settings, snapshot, quotes, grid, warm_start))


def _fit(
    market: Market,
    settings: CalibrationSettings,
    snapshot: Snapshot,
    quotes: list[Quote],
    grid: Grid,
    warm_start: ModelDocument | None,
) -> Calibrated:
    with_swaptions = quotes[-1].kind == "swaptions"
    method = _correlation_method(market, settings, with_swaptions)

    correlation = market.correlation or DEFAULT_CORRELATION
    factors = factor_count(settings.factors, correlation, grid, ("settings", "factors"))
    if method == "fit" and not 2 <= factors <= _MAX_FITTED_FACTORS:
        msg = f"The method fit needs 2 to {_MAX_FITTED_FACTORS} factors, not {factors}. Change them, or use 'pca'."
        raise InputError(("settings", "factors"), msg)
    given, repairs = correlation_matrix(correlation, grid.times[1:-1], snapshot.index.clock, ("market", "correlation"))
    directions = reduced_directions(correlation, given, factors)
    if method == "spherical":
        directions = nearest_directions(given, directions)
        correlation = DirectionsCorrelation(type="directions", values=directions.tolist())

    problem = Problem(
        market=market,
        snapshot=snapshot,
        settings=settings,
        quotes=quotes,
        grid=grid,
        form=settings.volatility
        or ("piecewise" if with_swaptions and not isinstance(settings.dynamics, SwapMarket) else "constant"),
        correlation=correlation,
        directions=directions,
        given_correlation=given,
        fit_correlation=method == "fit",
        earlier=_earlier_model(settings, warm_start),
    )
    solution, fit, misses = refit(problem)
    document, warnings = solution.document, solution.warnings + repairs + misses
    response = CalibrateResponse(model_id=document.content_id(), model=document, fit=fit, warnings=warnings)
    return Calibrated(response, problem, solution)


def refit(problem: Problem) -> tuple[Solution, Fit, list[Notice]]:
    """Also gives the warnings about what it misses."""
    with one_blas_thread():
        solution, given = solve(problem), problem.given_correlation
    directions = reduced_directions(
        solution.document.correlation or problem.correlation, given, problem.directions.shape[1]
    )
    return solution, *report(solution, problem.snapshot, directions @ directions.T - given)


def _grid(
    market: Market, index: RateIndex, settings: CalibrationSettings, quotes: Sequence[Quote], deal_horizon: float
) -> Grid:
    """At least two periods long, so that a quote that needs less is refused at its own field."""
    clock, loc = index.clock, ("settings", "horizon")
    least = clock.after(clock.spot, index.tenor, ("market", "index"), 2)
    if settings.horizon is not None:
        grid = make_grid(index, clock.from_spot(settings.horizon, loc), loc)
        if len(grid.accruals) < 2:
            msg = f"A horizon of {settings.horizon} leaves no forward to calibrate. Use at least {clock.shown(least)}."
            raise InputError(loc, msg)
        return grid
    ends = [quote.end for quote in quotes]
    ends += [swap.legs.last_payment for pair in correlated_swaps(market.swap_correlations, index) for swap in pair]
    return make_grid(index, max(deal_horizon, least, *ends), ("market", "index"))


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
    return None if document is None else build_model(document, loc)[0]
