"""Volatility quotes, single or in grids, as one flat list."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from engine.market.times import check_length, years
from schemas.base import InputError, Loc, Time
from schemas.market import Market
from schemas.quotes import QuoteGrid, SingleQuote, VolType

Kind = Literal["caplets", "caps", "swaptions"]

MAX_NORMAL_VOL = 0.1
MAX_QUOTES = 5000

# For each kind, the field of a single quote that a grid's rows vary, and then its columns, with the grid's names.
_AXES: dict[Kind, tuple[tuple[str, str], tuple[str, str]]] = {
    "caplets": (("start", "starts"), ("strike", "strikes")),
    "caps": (("maturity", "maturities"), ("strike", "strikes")),
    "swaptions": (("expiry", "expiries"), ("tenor", "tenors")),
}


@dataclass(frozen=True)
class Quote:
    """`time` is a caplet's start, a cap's maturity or a swaption's expiry, as written. `strike` is None at the money.

    `loc` is the path to the vol, and `time_loc` to the time.
    """

    kind: Kind
    time: Time
    tenor: Time | None
    fixed_frequency: str | None
    strike: float | None
    vol: float
    spread: tuple[float, float] | None
    vol_type: VolType
    shift: float
    weight: float
    loc: Loc
    time_loc: Loc

    @property
    def label(self) -> str:
        times = " into ".join(t if isinstance(t, str) else f"{t:g}Y" for t in (self.time, self.tenor) if t is not None)
        return f"the {times} {self.kind[:-1]}" + ("" if self.strike is None else f" at {self.strike:g}")

    def end(self, index_tenor: float) -> float:
        """Its last payment, in years."""
        return years(self.time) + (index_tenor if self.kind == "caplets" else years(self.tenor or 0))


def vol_quotes(market: Market) -> list[Quote]:
    """Caplets, caps, then swaptions, in request order: a grid is read row by row, and a hole is no quote."""
    quotes = [
        _resolve(kind, fields, loc, time_loc)
        for kind in _AXES
        for k, item in enumerate(getattr(market, kind))
        for fields, loc, time_loc in _cells(kind, item, ("market", kind, k))
    ]
    if not 0 < len(quotes) <= MAX_QUOTES:
        msg = f"There are {len(quotes)} volatility quotes. Give from 1 to {MAX_QUOTES} caplets, caps or swaptions."
        raise InputError(("market",), msg)
    return quotes


def _cells(kind: Kind, item: SingleQuote | QuoteGrid, loc: Loc) -> Iterator[tuple[dict[str, Any], Loc, Loc]]:
    """Each quote's fields as a single quote has them, with the paths to its vol and its time."""
    (row_field, rows_field), (column_field, columns_field) = _AXES[kind]
    fields = dict(item)
    if isinstance(item, SingleQuote):
        yield fields, (*loc, "vol"), (*loc, row_field)
        return
    rows, columns = fields[rows_field], fields[columns_field]
    tables = {name: fields[name] for name in ("vols", "bid", "ask") if fields[name] is not None}
    for name, table in tables.items():
        check_length(table, len(rows), f"a row for each of the {rows_field}", (*loc, name))
        for i, row in enumerate(table):
            check_length(row, len(columns), f"one for each of the {columns_field}, or null", (*loc, name, i))
    for i, time in enumerate(rows):
        for j, column in enumerate(columns):
            cell = {name: table[i][j] for name, table in tables.items()}
            if cell["vols"] is not None:
                cell |= {row_field: time, column_field: column, "vol": cell["vols"]}
                yield fields | cell, (*loc, "vols", i, j), (*loc, rows_field, i)


def _resolve(kind: Kind, fields: dict[str, Any], loc: Loc, time_loc: Loc) -> Quote:
    vol, bid, ask = fields["vol"], fields["bid"], fields["ask"]
    if fields["vol_type"] == "normal" and vol > MAX_NORMAL_VOL:
        raise InputError(
            loc,
            f"A normal vol of {vol:g} would be {vol * 1e4:g} bp a year. Volatilities are decimals: "
            f"did you mean {vol / 100:g}, or the vol_type lognormal?",
        )
    if (bid is None) != (ask is None) or (bid is not None and not bid <= vol <= ask):
        raise InputError(loc, f"The vol {vol:g} has a bid of {bid} and an ask of {ask}. Give both, one on each side.")
    return Quote(
        kind=kind,
        time=fields[_AXES[kind][0][0]],
        tenor=fields.get("tenor"),
        fixed_frequency=fields.get("fixed_frequency"),
        strike=None if fields["strike"] == "atm" else fields["strike"],
        vol=vol,
        spread=None if bid is None else (bid, ask),
        vol_type=fields["vol_type"],
        shift=fields["shift"] or 0.0,
        weight=fields["weight"],
        loc=loc,
        time_loc=time_loc,
    )
