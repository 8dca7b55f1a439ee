"""The account of a fit: its errors, and warnings about the quotes that it misses."""

from typing import Any

import numpy as np

from engine.arrays import Array
from engine.calibration.search import Solution
from engine.market.quotes import Quote
from engine.market.snapshot import Snapshot
from engine.market.times import years
from schemas.base import Notice
from schemas.calibration import CorrelationFit, Fit, QuoteFit, QuotesFit

# As shares of a quote's vol.
_FAR = 0.05
_MISSED_WITH_SWAPTIONS, _MISSED_WITHOUT = 0.03, 0.002
_FAR_CORRELATION, _MISSED_CORRELATION = 0.05, 0.01
_ROUNDING = 1e-6
_NAMED = 8

_TIME_FIELDS = {"caplets": "start", "caps": "maturity", "swaptions": "expiry"}


def report(solution: Solution, snapshot: Snapshot, correlation_misfit: Array) -> tuple[Fit, list[Notice]]:
    instruments, correlations = solution.targets.instruments, solution.targets.correlations
    quotes, values = instruments.quotes, solution.values.tolist()
    rows: dict[str, list[QuoteFit]] = {}

    def add(kind: str, market: float, model: float, **terms: Any) -> None:
        rows.setdefault(kind, []).append(QuoteFit(market=market, model=model, error=model - market, **terms))

    for name, repriced in snapshot.repriced.items():
        for each in repriced:
            add(name, each.market, each.model, type=each.quote.type, maturity=each.maturity)
    for quote, strike, vol in zip(quotes, instruments.strikes.tolist(), values, strict=False):
        times = {
            _TIME_FIELDS[quote.kind]: quote.end if quote.kind == "caps" else quote.start,
            "tenor": quote.tenor and years(quote.tenor),
        }
        add(quote.kind, quote.vol, vol, strike=strike, vol_type=quote.vol_type, **times)
    for target, value in zip(correlations, values[len(quotes) :], strict=True):
        add(
            "swap_correlations",
            target.value,
            value,
            expiry=snapshot.index.clock.expiry(target.expiry, ()),
            tenors=list(map(years, target.tenors)),
        )

    with_swaptions = "swaptions" in rows or solution.model.surface is not None  # either way, smoothness costs some fit
    priced = list(zip(quotes, values, strict=False))
    tolerance = _MISSED_WITH_SWAPTIONS if with_swaptions else _MISSED_WITHOUT
    missed = [(quote, vol) for quote, vol in priced if _is_missed(quote, vol, tolerance)]
    warnings = [_missed_warning(missed, with_swaptions)] if missed else []
    far = any(abs(vol - quote.vol) > _FAR * quote.vol for quote, vol in missed)
    for k, row in enumerate(rows.get("swap_correlations", [])):
        far |= abs(row.error) > _FAR_CORRELATION
        if abs(row.error) > _MISSED_CORRELATION:
            msg = f"The model's correlation is {row.model:.4f}, not {row.market:g}. Raise its weight, or the factors."
            warnings.append(Notice(type="correlation_not_met", msg=msg, loc=["market", "swap_correlations", k]))
    if not solution.converged:
        msg = f"The search was stopped after {solution.iterations} steps. Raise the smoothness, or check the quotes."
        warnings.append(Notice(type="not_converged", msg=msg, loc=["settings"]))

    correlation = CorrelationFit(
        frobenius_error=float(np.linalg.norm(correlation_misfit)), max_error=float(np.abs(correlation_misfit).max())
    )
    outcome = {
        "converged": solution.converged and not far,
        "iterations": solution.iterations,
        "correlation": correlation,
    }
    return Fit.model_validate(outcome | {kind: _summed(found) for kind, found in rows.items()}), warnings


def _summed(rows: list[QuoteFit]) -> QuotesFit:
    errors = np.array([row.error for row in rows])
    return QuotesFit(rms_error=float(np.sqrt(np.mean(errors**2))), max_error=float(np.abs(errors).max()), quotes=rows)


def _is_missed(quote: Quote, vol: float, tolerance: float) -> bool:
    low, high = quote.spread or (quote.vol * (1 - tolerance), quote.vol * (1 + tolerance))
    return not low - _ROUNDING <= vol <= high + _ROUNDING


def _missed_warning(missed: list[tuple[Quote, float]], with_swaptions: bool) -> Notice:
    missed = sorted(missed, key=lambda pair: -abs(pair[1] - pair[0].vol) / max(pair[0].vol, _ROUNDING))
    named = "; ".join(f"{quote.label} is {vol:.5g} against {quote.vol:.5g}" for quote, vol in missed[:_NAMED])
    cure = (
        "Check them, raise their weights, lower the smoothness, or use the volatility 'piecewise'."
        if with_swaptions
        else "No positive caplet vols of this form meet them all: check them, or for a skew try fit_shift."
    )
    msg = f"The nearest fit misses {len(missed)} of the quotes. The worst first: {named}. {cure}"
    return Notice(type="quotes_not_repriced", msg=msg, loc=list(missed[0][0].loc))
