"""Caplet quotes, single or in grids, as one flat list."""

from collections.abc import Iterator
from dataclasses import dataclass

from engine.market.times import years
from schemas.base import InputError, Loc
from schemas.market import CapletGrid, CapletQuote, Market, VolType

MAX_NORMAL_VOL = 0.1


@dataclass(frozen=True)
class Caplet:
    """`strike` is None at the money. `loc` is the path to the vol, and `start_loc` to the start."""

    start: float
    strike: float | None
    vol: float
    vol_type: VolType
    shift: float
    weight: float
    loc: Loc
    start_loc: Loc


def caplet_quotes(market: Market) -> list[Caplet]:
    """In request order: a grid is read row by row, and a hole is no quote."""
    quotes = [quote for k, item in enumerate(market.caplets) for quote in _flatten(item, ("market", "caplets", k))]
    if not quotes:
        raise InputError(
            ("market", "caplets"), "There is no volatility quote to calibrate to. Give at least one caplet."
        )
    for quote in quotes:
        if quote.vol_type == "normal" and quote.vol > MAX_NORMAL_VOL:
            raise InputError(
                quote.loc,
                f"A normal vol of {quote.vol:g} would be {quote.vol * 1e4:g} bp a year. Volatilities are decimals: "
                f"did you mean {quote.vol / 100:g}, or the vol_type lognormal?",
            )
    return quotes


def _flatten(item: CapletQuote | CapletGrid, loc: Loc) -> Iterator[Caplet]:
    cells: list[tuple[float | str, float | str, float | None, Loc, Loc]]
    if isinstance(item, CapletQuote):
        cells = [(item.start, item.strike, item.vol, (*loc, "vol"), (*loc, "start"))]
    else:
        cells = [
            (start, strike, item.vols[i][j], (*loc, "vols", i, j), (*loc, "starts", i))
            for i, start in enumerate(item.starts)
            for j, strike in enumerate(item.strikes)
        ]
    for start, strike, vol, vol_loc, start_loc in cells:
        if vol is not None:
            level = None if isinstance(strike, str) else strike
            yield Caplet(years(start), level, vol, item.vol_type, item.shift or 0.0, item.weight, vol_loc, start_loc)
