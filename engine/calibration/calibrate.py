"""Answers a calibration request."""

from collections.abc import Sequence

from engine.calibration.directions import nearest_directions
from engine.calibration.report import report
from engine.calibration.search import Problem, solve
from engine.calibration.shift import solve_with_shift
from engine.market.quotes import Quote, vol_quotes
from engine.market.times import years
from engine.model.build import build_model, factor_count
from engine.model.correlation import correlation_matrix, reduced_directions
from engine.model.grid import Grid, make_grid
from engine.model.model import Model
from schemas.base import InputError
from schemas.calibration import CalibrateRequest, CalibrateResponse, CalibrationSettings
from schemas.correlations import DEFAULT_CORRELATION, DirectionsCorrelation
from schemas.market import Market
from schemas.model import Displaced, Dynamics, Gaussian, Lognormal, ModelDocument

_MAX_FITTED_FACTORS = 20


def calibrate(
    request: CalibrateRequest, *, warm_start: ModelDocument | None = None, deal_horizon: float = 0.0
) -> CalibrateResponse:
    """Fits a model to the market. Raises `InputError` for a market that cannot be fitted.

    warm_start: the document that `settings.warm_start` names, since the engine has no store.
    deal_horizon: in years; the default horizon reaches at least this far.
    """
    market, settings = request.market, request.settings or CalibrationSettings()
    quotes = vol_quotes(market)
    with_swaptions = quotes[-1].kind == "swaptions"
    grid = _grid(market, settings, quotes, deal_horizon)
    method = _correlation_method(market, settings, with_swaptions)

    correlation = market.correlation or DEFAULT_CORRELATION
    factors = factor_count(settings.factors, correlation, grid, ("settings", "factors"))
    if method == "fit" and not 2 <= factors <= _MAX_FITTED_FACTORS:
        msg = f"The method fit needs 2 to {_MAX_FITTED_FACTORS} factors, not {factors}. Change them, or use 'pca'."
        raise InputError(("settings", "factors"), msg)
    given, repairs = correlation_matrix(correlation, grid.times[1:-1], ("market", "correlation"))
    directions = reduced_directions(correlation, given, factors)
    if method == "spherical":
        directions = nearest_directions(given, directions)
        correlation = DirectionsCorrelation(type="directions", values=directions.tolist())

    problem = Problem(
        market=market,
        settings=settings,
        quotes=quotes,
        grid=grid,
        form=settings.volatility or ("piecewise" if with_swaptions else "constant"),
        correlation=correlation,
        directions=directions,
        fit_correlation=method == "fit",
        earlier=_earlier_model(settings, warm_start),
    )
    if settings.fit_shift:
        solution = solve_with_shift(problem)
    else:
        solution = solve(problem, settings.dynamics or _default_dynamics(quotes, grid.tenor))

    document = solution.document
    directions = reduced_directions(document.correlation or correlation, given, factors)
    fit, misses = report(solution, directions @ directions.T - given)
    return CalibrateResponse(
        model_id=document.content_id(), model=document, fit=fit, warnings=solution.warnings + repairs + misses
    )


def _grid(market: Market, settings: CalibrationSettings, quotes: Sequence[Quote], deal_horizon: float) -> Grid:
    """At least two periods long, so that a quote that needs less is refused at its own field."""
    tenor = years(market.index.tenor)
    if settings.horizon is not None:
        grid = make_grid(tenor, years(settings.horizon), ("settings", "horizon"))
        if len(grid.accruals) < 2:
            msg = f"A horizon of {settings.horizon} leaves no forward to calibrate. Use at least {2 * tenor:g} years."
            raise InputError(("settings", "horizon"), msg)
        return grid
    ends = [quote.end(tenor) for quote in quotes]
    ends += [years(target.expiry) + max(map(years, target.tenors)) for target in market.swap_correlations]
    return make_grid(tenor, max(deal_horizon, 2 * tenor, *ends), ("market", "index", "tenor"))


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


def _default_dynamics(quotes: Sequence[Quote], tenor: float) -> Dynamics:
    """The dynamics whose smile is flattest in the quotes' own units."""
    shift = max(quote.shift for quote in quotes)
    if shift * tenor > 1 or any(quote.vol_type == "normal" for quote in quotes):
        return Gaussian(type="gaussian")
    return Displaced(type="displaced", shift=shift) if shift else Lognormal(type="lognormal")
