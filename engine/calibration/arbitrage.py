"""Finds the quotes that no model free of arbitrage can meet together."""

import numpy as np

from engine.calibration.instruments import Instruments
from engine.market.quotes import Quote
from schemas.base import Notice

_ROUNDING = 1e-10
_NAMED = 8


def arbitrage_warnings(instruments: Instruments) -> list[Notice]:
    """A call's value is positive, falls with its strike and is convex in it. So is that of the caplets by which one
    cap is longer than another.
    """
    intrinsic = instruments.total(np.maximum(instruments.rates - instruments.option_strikes, 0.0))
    values = instruments.quoted_values(instruments.market_vols) + intrinsic
    smiles: dict[tuple[str, float, float], dict[float, tuple[float, Quote]]] = {}
    for quote, strike, value in zip(instruments.quotes, instruments.strikes.tolist(), values.tolist(), strict=True):
        smiles.setdefault((quote.kind, quote.start, quote.end), {})[strike] = value, quote

    faults: dict[Quote, float] = {}
    shorter: dict[float, tuple[float, Quote]] = {}
    for key, smile in sorted(smiles.items()):
        for taken in ({}, shorter) if key[0] == "caps" and shorter else ({},):
            strikes = np.array(sorted(smile.keys() & (taken or smile).keys()))
            calls = np.array([smile[strike][0] - taken.get(strike, (0.0,))[0] for strike in strikes])
            excess = np.maximum(-calls, np.diff(calls, prepend=np.inf))
            shares = (strikes[2:] - strikes[1:-1]) / (strikes[2:] - strikes[:-2])
            excess[1:-1] = np.maximum(excess[1:-1], calls[1:-1] - shares * calls[:-2] - (1 - shares) * calls[2:])
            faults |= {smile[strike][1]: size for strike, size in zip(strikes, excess, strict=True) if size > _ROUNDING}
        shorter = smile if key[0] == "caps" else {}
    if not faults:
        return []
    worst = sorted(faults, key=lambda quote: -faults[quote])
    named = "; ".join(f"{quote.label}, by {faults[quote] * 1e4:.2g} bp" for quote in worst[:_NAMED])
    msg = (
        f"{len(worst)} quotes are an arbitrage against their neighbours, so no model can meet them all. The worst, in "
        f"price: {named}. Rounding alone can cause this; the fit passes smoothly between them."
    )
    return [Notice(type="arbitrage_in_quotes", msg=msg, loc=list(worst[0].loc))]
