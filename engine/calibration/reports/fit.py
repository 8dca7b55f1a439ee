"""The account of a fit: its errors, and warnings about the quotes that it misses."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.calibration.parameters.smile import fits_a_smile
from engine.calibration.quotes.listing import units_warnings
from engine.calibration.reports.model_checks import wild_forward_warnings
from engine.calibration.search.problem import Problem, Solution
from engine.calibration.search.smiles import fits_a_skew_surface, fits_jumps, has_smile
from engine.market.quotes import Quote
from engine.market.times import years
from schemas.base import Notice
from schemas.calibration import MAX_SMOOTHNESS, MIN_SMOOTHNESS, CorrelationFit, Fit, PowerError, QuoteFit, QuotesFit
from schemas.model import LocalVol, StochasticVol

# As shares of a quote's vol.
_FAR = 0.05
_FAR_IN_A_SMILE = 0.1  # the money gives way a little to its wings
_MISSED_WHERE_SMOOTHED = 0.03
_MISSED_OTHERWISE = 0.002

_FAR_CORRELATION = 0.05
_MISSED_CORRELATION = 0.01
_ROUNDING = 1e-6

_TIME_FIELDS = {"caplets": "start", "caps": "maturity", "swaptions": "expiry"}


class _Miss(NamedTuple):
    quote: Quote
    model_vol: float
    weight: float = 1.0  # the trader's, if it has one
    is_wing: bool = False

    @property
    def share(self) -> float:
        return abs(self.model_vol - self.quote.vol) / max(self.quote.vol, _ROUNDING)

    def __str__(self) -> str:
        vols = self.model_vol, self.quote.vol
        model, market = (f"{vol * 1e4:.1f} bp" if self.quote.vol_type == "normal" else f"{vol:.2%}" for vol in vols)
        return f"{self.quote.label}, at {model} against {market}"


def fit_report(problem: Problem, solution: Solution, correlation_misfit: Array) -> Fit:
    """Every curve quote, vol quote and swap correlation beside the model's own value."""
    rows: dict[str, list[QuoteFit]] = {}

    def add(kind: str, market: float, model: float, **terms: Any) -> None:
        rows.setdefault(kind, []).append(QuoteFit(market=market, model=model, error=model - market, **terms))

    for name, curve_rows in problem.snapshot.repriced.items():
        for row in curve_rows:
            add(name, row.market, row.model, type=row.quote.type, maturity=row.maturity)
    strikes = solution.targets.instruments.formulas.strikes.tolist()
    values = solution.values.tolist()
    weights = solution.targets.weights.values.tolist()
    for k, quote in enumerate(problem.quotes):
        add(
            quote.kind,
            quote.vol,
            values[k],
            **{_TIME_FIELDS[quote.kind]: quote.end if quote.kind == "caps" else quote.start},
            tenor=quote.tenor and years(quote.tenor),
            strike=strikes[k],
            vol_type=quote.vol_type,
            std_error=None if solution.std_errors is None else solution.std_errors[k],
            fitted=None if quote.weight else False,
            weight=weights[k] if quote.kind in problem.money_first else None,
        )
    for target, value in zip(solution.targets.correlations, values[len(strikes) :], strict=True):
        expiry = problem.snapshot.index.clock.expiry(target.expiry, ())
        add("swap_correlations", target.value, value, expiry=expiry, tenors=list(map(years, target.tenors)))

    is_far = any(_is_far(miss, problem) for miss in _misses(problem, solution))
    is_far |= any(abs(row.error) > _FAR_CORRELATION for row in rows.get("swap_correlations", []))
    correlation = CorrelationFit(
        frobenius_error=float(np.linalg.norm(correlation_misfit)), max_error=float(np.abs(correlation_misfit).max())
    )
    return Fit(
        converged=solution.converged and not is_far,
        iterations=solution.iterations,
        correlation=correlation,
        **{kind: _summed(kind_rows) for kind, kind_rows in rows.items()},
    )


def fit_warnings(problem: Problem, solution: Solution) -> list[Notice]:
    """The warnings about what the solution misses."""
    warnings = units_warnings(problem.quotes) + _wings_warnings(problem, solution)
    if misses := _misses(problem, solution):
        warnings.append(_missed_warning(problem, misses))
    correlations = zip(solution.targets.correlations, solution.values[len(problem.quotes) :], strict=True)
    cure = "Raise its weight, or the factors." if problem.fit_correlation else "Use the correlation_method 'fit'."
    for k, (target, value) in enumerate(correlations):
        if abs(value - target.value) > _MISSED_CORRELATION:
            msg = f"The model's correlation is {value:.4f}, not {target.value:g}. {cure}"
            warnings.append(Notice(type="correlation_not_met", msg=msg, loc=["market", "swap_correlations", k]))
    if not solution.converged:
        cure = "Check the quotes" + (
            ", or raise the smoothness" if problem.settings.smoothness < MAX_SMOOTHNESS else ""
        )
        msg = f"The search was stopped after {solution.iterations} steps. {cure}."
        warnings.append(Notice(type="not_converged", msg=msg, loc=["settings"]))
    return warnings + wild_forward_warnings(solution.model, ("market", "correlation"))


def _summed(rows: list[QuoteFit]) -> QuotesFit:
    errors = np.array([row.error for row in rows])
    weights = [row.weight for row in rows if row.weight is not None]
    return QuotesFit(
        rms_error=float(np.sqrt(np.mean(errors**2))),
        weighted_rms_error=float(np.sqrt(np.average(errors**2, weights=weights))) if weights else None,
        max_error=float(np.abs(errors).max()),
        quotes=rows,
    )


def _misses(problem: Problem, solution: Solution) -> list[_Miss]:
    """The fitted quotes whose model vols are outside their spreads, or far from them."""
    is_surface = solution.model.surface is not None or fits_a_skew_surface(problem.settings)
    is_smoothed = is_surface or fits_jumps(problem.settings) or problem.has_swaptions
    tolerance = _MISSED_WHERE_SMOOTHED if is_smoothed else _MISSED_OTHERWISE
    weights = solution.targets.weights
    misses = []
    for k, (quote, vol) in enumerate(zip(problem.quotes, solution.values.tolist(), strict=False)):
        low, high = quote.spread or (quote.vol * (1 - tolerance), quote.vol * (1 + tolerance))
        if quote.weight and not low - _ROUNDING <= vol <= high + _ROUNDING:
            weight = float(weights.values[k] / weights.given[k])
            misses.append(_Miss(quote, vol, weight, is_wing=weights.wing_shares[k] > 0.5 or weight < 0.5))
    return misses


def _is_far(miss: _Miss, problem: Problem) -> bool:
    """Whether a miss says that the fit has failed. No model meets all of a real cube's wings, so they do not."""
    return not miss.is_wing and miss.share > (_FAR_IN_A_SMILE if miss.quote.kind in problem.money_first else _FAR)


def _missed_warning(problem: Problem, misses: list[_Miss]) -> Notice:
    worst = max(misses, key=lambda miss: (_is_far(miss, problem), miss.weight * miss.share))
    where = ", all in the wings" if all(miss.is_wing for miss in misses) else ""
    msg = f"The fit misses {len(misses)} of {len(problem.quotes)} quotes{where}. Check {worst}."
    if cure := next(_cures(problem, are_wings=bool(where)), None):
        msg += f" {cure}."
    return Notice(type="quotes_not_repriced", msg=msg, loc=list(worst.quote.loc))


def _cures(problem: Problem, are_wings: bool) -> Iterator[str]:
    """The changes to the settings that would fit more closely, the best first, less any that is in use already."""
    settings = problem.settings
    is_local = isinstance(settings.dynamics, LocalVol) and fits_a_smile(settings)
    if has_smile([quote for quote in problem.quotes if quote.weight]):
        if not (is_local or fits_a_skew_surface(settings)):
            yield f"To fit the smile, {_smile_cure(problem)}"
        elif not (is_local or problem.has_swaptions):
            yield "The dynamics 'local_vol' fit a surface of caps more closely"
    if are_wings:
        return
    if problem.form != "piecewise" and (problem.has_swaptions or problem.form != "constant"):
        yield "The volatility 'piecewise' is freer"
    if settings.smoothness > MIN_SMOOTHNESS and (problem.has_swaptions or is_local or fits_a_skew_surface(settings)):
        yield "A lower smoothness fits more closely"
    if isinstance(settings.error, PowerError) and settings.error.exponent > 1:
        yield "An error with the exponent 1 passes bad quotes by"


def _smile_cure(problem: Problem) -> str:
    settings = problem.settings
    if isinstance(settings.dynamics, StochasticVol):
        return "leave out fit_shift and all of the dynamics but their type, so that a skew surface is fitted"
    name = "stochastic_vol" if problem.has_swaptions else "local_vol"
    clashes = {"fit_shift": settings.fit_shift, "the approximation bgm": settings.approximation == "bgm"}
    left_out = " and ".join(setting for setting, is_set in clashes.items() if is_set)
    return f'set the dynamics to {{"type": "{name}"}}' + (f", and leave out {left_out}" if left_out else "")


def _wings_warnings(problem: Problem, solution: Solution) -> list[Notice]:
    wings = [_Miss(*pair) for pair in zip(problem.quotes, solution.values.tolist(), strict=False) if not pair[0].weight]
    if not wings:
        return []
    worst = max(wings, key=lambda miss: miss.share)
    msg = (
        f"The swaptions are fitted at the money, and {len(wings)} quotes in the wings are only reported. The furthest "
        f"off is {worst}. To fit them, {_smile_cure(problem)}."
    )
    return [Notice(type="wings_not_fitted", msg=msg, loc=["settings", "dynamics"])]
