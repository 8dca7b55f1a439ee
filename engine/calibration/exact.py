"""With one caplet quote a forward, two volatility forms reprice them exactly and need no search."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.calibration.instruments import Instruments
from engine.formulas.implied import implied_lognormal_vol
from engine.model.dynamics import ShiftedForwards
from engine.model.grid import Grid
from schemas.base import MAX_VOL, InputError, Loc
from schemas.model import ConstantVolatility, HomogeneousVolatility


class ForwardVol(NamedTuple):
    """Forward `node`'s root mean square vol to its reset, in the document's units, from the quote at `loc`."""

    node: int
    vol: float
    loc: Loc


def is_exact(form: str, instruments: Instruments) -> bool:
    quotes = instruments.quotes
    one_a_forward = all(quote.kind == "caplets" for quote in quotes) and len(instruments.swaps) == len(quotes)
    return one_a_forward and form in ("constant", "time_homogeneous")


def fit_exactly(
    form: str, instruments: Instruments, grid: Grid, today: ShiftedForwards
) -> ConstantVolatility | HomogeneousVolatility:
    values, vols = instruments.quoted_values(instruments.market_vols), []
    for quote, swap, strike, value in zip(
        instruments.quotes, instruments.swaps, instruments.strikes, values, strict=True
    ):
        terms = swap.rate + swap.shift, strike + swap.shift, grid.times[swap.first], 1 if strike >= swap.rate else -1
        vol = implied_lognormal_vol(value / swap.annuity, *terms) if quote.vol else 0.0
        if vol is None or (quote.vol and not vol):
            raise InputError(
                quote.loc,
                f"No volatility of these dynamics gives the price of {quote.label}, with a vol of {quote.vol:g} and "
                f"a forward of {swap.rate:.6g}. Use a larger shift or gaussian dynamics, or drop the quote.",
            )
        vols.append(ForwardVol(swap.first, vol / today.scales[swap.first], quote.loc))
    return (_constant if form == "constant" else _time_homogeneous)(sorted(vols), grid)


def _constant(vols: Sequence[ForwardVol], grid: Grid) -> ConstantVolatility:
    """Linear between the quoted forwards, which are in order, and flat outside them."""
    values = np.interp(np.arange(len(grid.accruals)), [each.node for each in vols], [each.vol for each in vols])
    return ConstantVolatility(type="constant", values=_checked(values, vols))


def _time_homogeneous(vols: Sequence[ForwardVol], grid: Grid) -> HomogeneousVolatility:
    """Forward i's variance is d times the sum of the first i squared values, so the values are its increments.

    They are level between quoted forwards, and the last one holds beyond.
    """
    squares = np.zeros(len(grid.accruals) - 1)
    for before, after in pairwise([ForwardVol(0, 0.0, ()), *vols]):
        gain = after.vol**2 * after.node - before.vol**2 * before.node
        if gain < -1e-12 * before.vol**2 * before.node:
            raise InputError(
                after.loc,
                f"The caplet at {grid.times[after.node]:g} years has less variance than that at "
                f"{grid.times[before.node]:g}, which time_homogeneous cannot give: its vol would have to be "
                f"{np.sqrt(before.node / after.node):.4g} of the earlier or more. Use 'constant'.",
                "cannot_fit",
            )
        squares[before.node :] = max(gain, 0.0) / (after.node - before.node)
    return HomogeneousVolatility(type="time_homogeneous", values=_checked(np.sqrt(squares), vols))


def _checked(values: Array, vols: Sequence[ForwardVol]) -> list[float]:
    if values.max() > MAX_VOL:
        msg = f"This quote needs a model volatility of {values.max():.0%}. Check its units, or use a larger shift."
        raise InputError(max(vols, key=lambda each: each.vol).loc, msg, "cannot_fit")
    return [float(value) for value in values]
