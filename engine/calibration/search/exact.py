"""The fits that need no search: with one caplet quote a forward, two forms of volatility reprice them exactly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Indices
from engine.calibration.quotes.instruments import Instruments
from engine.formulas.implied import implied_lognormal_vol
from engine.market.quotes import Quote
from engine.model.dynamics import DiffusionKind
from schemas.base import MAX_VOL, InputError
from schemas.model import ConstantVolatility, HomogeneousVolatility


class _QuotedForward(NamedTuple):
    number: int
    vol: float  # its root mean square, in the document's units
    durations: Array  # [period]
    quote: Quote


def is_exact(form: str, instruments: Instruments) -> bool:
    """Whether an exact fit exists: each quote must be one option, by Black's formula, on a state of its own."""
    quotes = instruments.quotes
    states = set(_first_states(instruments).tolist())
    kind = {DiffusionKind.SHIFTED: "caplets", DiffusionKind.SWAP_RATES: "swaptions"}.get(instruments.today.diffusion)
    is_one_a_state = all(quote.kind == kind for quote in quotes) and len(states) == len(quotes)
    has_form = form == "constant" or (form == "time_homogeneous" and 0 not in states)
    return is_one_a_state and has_form and bool(instruments.underlyings.is_exact.all())


def _first_states(instruments: Instruments) -> Indices:
    """The first of the model's states [rate] that each rate depends on."""
    matrix = instruments.weights.elasticities
    return matrix.indices[matrix.indptr[:-1]].astype(np.intp)


def fit_exactly(form: str, instruments: Instruments) -> ConstantVolatility | HomogeneousVolatility:
    """The volatility of that form which gives back every quote."""
    return volatility_of(form, instruments, forward_vols(instruments, instruments.formulas.market_vols))


def forward_vols(instruments: Instruments, quoted: Array) -> Array:
    """The root mean square vols [quote], in the document's units, that give the vols `quoted`."""
    underlyings = instruments.underlyings
    values = instruments.formulas.values(quoted) / underlyings.annuities
    vols = []
    elasticities, durations = instruments.weights
    for k, quote in enumerate(instruments.quotes):
        rate, shift = underlyings.rates[k], underlyings.shifts[k]
        terms = rate + shift, instruments.strikes[k] + shift, durations[k].sum(), int(instruments.sides[k])
        vol = implied_lognormal_vol(values[k], *terms) if quoted[k] else 0.0
        if vol is None or (quote.vol and not vol):
            cure = "drop a quote so far from the money"
            if instruments.today.dynamics.type != "gaussian":
                cure = f"use a larger shift or gaussian dynamics, or {cure}"
            raise InputError(
                quote.loc,
                f"No volatility of these dynamics gives the price of {quote.label}, with a vol of {quote.vol:g} and "
                f"a forward of {rate:.6g}. {cure.capitalize()}.",
            )
        vols.append(vol / elasticities.data[elasticities.indptr[k]])
    return np.array(vols)


def volatility_of(form: str, instruments: Instruments, vols: Array) -> ConstantVolatility | HomogeneousVolatility:
    """The volatility of that form in which the quoted forwards have those root mean square vols [quote]."""
    weights = instruments.weights
    durations = [row[:life] for row, life in zip(weights.durations, weights.lives, strict=True)]
    forwards = list(
        map(_QuotedForward, _first_states(instruments).tolist(), vols.tolist(), durations, instruments.quotes)
    )
    forwards.sort(key=lambda forward: forward.number)
    return (_constant if form == "constant" else _time_homogeneous)(forwards, len(instruments.today.forwards))


def _constant(forwards: Sequence[_QuotedForward], count: int) -> ConstantVolatility:
    """Linear between the quoted forwards, which are in order, and flat outside them."""
    numbers = [forward.number for forward in forwards]
    values = np.interp(np.arange(count), numbers, [forward.vol for forward in forwards])
    return ConstantVolatility(type="constant", values=_checked(values, forwards))


def _time_homogeneous(forwards: Sequence[_QuotedForward], count: int) -> HomogeneousVolatility:
    """Each forward's variance settles the values that no earlier one uses. They are equal, and hold beyond."""
    squares = np.zeros(count - 1)
    settled = 0
    for forward in forwards:
        lags = np.maximum(forward.number - 1 - np.arange(len(forward.durations)), 0)
        is_new = lags >= settled
        variance = forward.vol**2 * forward.durations.sum()
        least = forward.durations[~is_new] @ squares[lags[~is_new]]
        if variance < least * (1 - 1e-12):
            raise InputError(
                forward.quote.loc,
                f"The earlier caplets leave {forward.quote.label} less variance than time_homogeneous can give: its "
                f"vol would have to be {np.sqrt(least / max(variance, 1e-300)):.4g} times as high. Use 'constant'.",
                "cannot_fit",
            )
        squares[settled:] = max(variance - least, 0.0) / forward.durations[is_new].sum()
        settled = forward.number
    return HomogeneousVolatility(type="time_homogeneous", values=_checked(np.sqrt(squares), forwards))


def _checked(values: Array, forwards: Sequence[_QuotedForward]) -> list[float]:
    if values.max() > MAX_VOL:
        msg = f"This quote needs a model volatility of {values.max():.0%}. Check its units, or use a larger shift."
        raise InputError(max(forwards, key=lambda forward: forward.vol).quote.loc, msg, "cannot_fit")
    return [float(value) for value in values]
