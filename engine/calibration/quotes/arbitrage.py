"""Finds the quotes that no model free of arbitrage can meet together."""

from typing import NamedTuple

import numpy as np

from engine.calibration.quotes.instruments import Instruments
from engine.market.quotes import Quote
from schemas.base import Notice

_ROUNDING = 1e-10
_NAMED = 8


class _Call(NamedTuple):
    value: float
    quote: Quote


_Smile = dict[float, _Call]  # by strike


def arbitrage_warnings(instruments: Instruments) -> list[Notice]:
    """A warning that names the quotes which are an arbitrage against their neighbours, if there are any.

    A call's value is positive, falls with its strike and is convex in it. So is the value of the caplets by which one
    cap is longer than another.
    """
    formulas = instruments.formulas
    values = formulas.values(formulas.market_vols) + formulas.intrinsic_values()
    smiles: dict[tuple[str, float, float], _Smile] = {}
    for quote, strike, value in zip(instruments.quotes, formulas.strikes.tolist(), values.tolist(), strict=True):
        smiles.setdefault((quote.kind, quote.start, quote.end), {})[strike] = _Call(value, quote)

    faults: dict[Quote, float] = {}
    shorter_cap: _Smile = {}
    for (kind, _, _), smile in sorted(smiles.items()):
        faults |= _faults(smile)
        if kind == "caps":
            faults |= _faults(_less(smile, shorter_cap))
            shorter_cap = smile
    if not faults:
        return []
    worst = sorted(faults, key=lambda quote: -faults[quote])
    named = "; ".join(f"{quote.label}, by {faults[quote] * 1e4:.2g} bp" for quote in worst[:_NAMED])
    msg = (
        f"{len(worst)} quotes are an arbitrage against their neighbours, so no model can meet them all. The worst, in "
        f"price: {named}. Rounding alone can cause this; the fit passes smoothly between them."
    )
    return [Notice(type="arbitrage_in_quotes", msg=msg, loc=list(worst[0].loc))]


def _less(longer: _Smile, shorter: _Smile) -> _Smile:
    """The caplets by which one cap is longer than another, at the strikes that both quote."""
    return {
        strike: _Call(call.value - shorter[strike].value, call.quote)
        for strike, call in longer.items()
        if strike in shorter
    }


def _faults(smile: _Smile) -> dict[Quote, float]:
    """The quotes that are negative, rise with the strike or lie above their neighbours' chord, and by how much."""
    strikes = np.array(sorted(smile))
    calls = np.array([smile[strike].value for strike in strikes])
    excess = np.maximum(-calls, np.diff(calls, prepend=np.inf))
    shares = (strikes[2:] - strikes[1:-1]) / (strikes[2:] - strikes[:-2])
    excess[1:-1] = np.maximum(excess[1:-1], calls[1:-1] - shares * calls[:-2] - (1 - shares) * calls[2:])
    return {smile[strike].quote: size for strike, size in zip(strikes, excess, strict=True) if size > _ROUNDING}
