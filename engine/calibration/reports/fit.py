"""The account of a fit: its errors, and warnings about the quotes that it misses."""

from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.calibration.parameters.smile import fits_a_smile
from engine.calibration.quotes.listing import units_warnings
from engine.calibration.reports.model_checks import wild_forward_warnings
from engine.calibration.search.problem import Problem, Solution
from engine.calibration.search.smiles import fits_a_skew_surface, has_smile
from engine.market.quotes import Quote
from engine.market.times import years
from schemas.base import Notice
from schemas.calibration import MAX_SMOOTHNESS, MIN_SMOOTHNESS, CorrelationFit, Fit, PowerError, QuoteFit, QuotesFit
from schemas.model import LocalVol, StochasticVol

# As shares of a quote's vol.
_FAR = 0.05
_MISSED_WHERE_SMOOTHED = 0.03
_MISSED_OTHERWISE = 0.002

_FAR_CORRELATION = 0.05
_MISSED_CORRELATION = 0.01
_ROUNDING = 1e-6
_NAMED = 8

_TIME_FIELDS = {"caplets": "start", "caps": "maturity", "swaptions": "expiry"}


class _Miss(NamedTuple):
    quote: Quote
    model_vol: float

    @property
    def share(self) -> float:
        return abs(self.model_vol - self.quote.vol) / max(self.quote.vol, _ROUNDING)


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
        )
    for target, value in zip(solution.targets.correlations, values[len(strikes) :], strict=True):
        expiry = problem.snapshot.index.clock.expiry(target.expiry, ())
        add("swap_correlations", target.value, value, expiry=expiry, tenors=list(map(years, target.tenors)))

    is_far = any(miss.share > _FAR for miss in _misses(problem, solution))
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
    return QuotesFit(rms_error=float(np.sqrt(np.mean(errors**2))), max_error=float(np.abs(errors).max()), quotes=rows)


def _misses(problem: Problem, solution: Solution) -> list[_Miss]:
    """The fitted quotes whose model vols are outside their spreads, or far from them, with the worst first."""
    is_surface = solution.model.surface is not None or fits_a_skew_surface(problem.settings)
    is_smoothed = is_surface or problem.has_swaptions
    tolerance = _MISSED_WHERE_SMOOTHED if is_smoothed else _MISSED_OTHERWISE
    misses = []
    for quote, vol in zip(problem.quotes, solution.values.tolist(), strict=False):
        low, high = quote.spread or (quote.vol * (1 - tolerance), quote.vol * (1 + tolerance))
        if quote.weight and not low - _ROUNDING <= vol <= high + _ROUNDING:
            misses.append(_Miss(quote, vol))
    return sorted(misses, key=lambda miss: -miss.share)


def _missed_warning(problem: Problem, misses: list[_Miss]) -> Notice:
    named = "; ".join(f"{quote.label} is {vol:.5g} against {quote.vol:.5g}" for quote, vol in misses[:_NAMED])
    cures = "".join(f" {cure}." for cure in _cures(problem))
    msg = f"The nearest fit misses {len(misses)} of the quotes. The worst first: {named}. Check them.{cures}"
    return Notice(type="quotes_not_repriced", msg=msg, loc=list(misses[0].quote.loc))


def _cures(problem: Problem) -> list[str]:
    """The changes to the settings that would fit more closely, leaving out any that is in use already."""
    settings = problem.settings
    is_local = isinstance(settings.dynamics, LocalVol) and fits_a_smile(settings)
    cures = []
    if has_smile([quote for quote in problem.quotes if quote.weight]):
        if not (is_local or fits_a_skew_surface(settings)):
            cures.append(f"To fit the smile, {_smile_cure(problem)}")
        elif not (is_local or problem.has_swaptions):
            cures.append("The dynamics 'local_vol' fit a surface of caps more closely")
    if problem.form != "piecewise" and (problem.has_swaptions or problem.form != "constant"):
        cures.append("The volatility 'piecewise' is freer")
    if settings.smoothness > MIN_SMOOTHNESS and (problem.has_swaptions or is_local or fits_a_skew_surface(settings)):
        cures.append("A lower smoothness fits more closely")
    if isinstance(settings.error, PowerError) and settings.error.exponent > 1:
        cures.append("If some are bad, an error with the exponent 1 keeps them from spoiling the rest")
    return cures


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
        f"No skew or smile is being fitted, so the swaptions are fitted at the money, and {len(wings)} quotes in the "
        f"wings are only reported. The furthest off is {worst.quote.label}, at {worst.model_vol:.5g} against "
        f"{worst.quote.vol:.5g}. To fit the wings, {_smile_cure(problem)}."
    )
    return [Notice(type="wings_not_fitted", msg=msg, loc=["settings", "dynamics"])]
