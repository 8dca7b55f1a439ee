"""A market's volatility quotes, in any of their forms, as one flat list of vols."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from engine.calibration.quotes.conversions import premium_vol, sabr_smile
from engine.formulas.sabr import Sabr
from engine.market.legs import Periods
from engine.market.quotes import Kind, Quote, QuotedSwap, quoted_caplets, quoted_swap
from engine.market.snapshot import Snapshot
from engine.market.times import check_length
from engine.watch import watched
from schemas.base import MAX_POINTS, InputError, Length, Loc, Notice, Time
from schemas.market import Market
from schemas.quotes import MAX_NORMAL_VOL, QuoteGrid, SabrCube, SingleQuote, SwaptionCube, vol_advice

MAX_QUOTES = MAX_POINTS

_LEAST_LOGNORMAL_VOL = 0.02  # a vol below this is probably a normal one, unless its shift is large
_LARGE_SHIFT = 0.1

# For each kind, the field of a single quote that a grid's rows vary, and then its columns, with the grid's names.
_AXES: dict[Kind, tuple[tuple[str, str], tuple[str, str]]] = {
    "caplets": (("start", "starts"), ("strike", "strikes")),
    "caps": (("maturity", "maturities"), ("strike", "strikes")),
    "swaptions": (("expiry", "expiries"), ("tenor", "tenors")),
}


def vol_quotes(market: Market, snapshot: Snapshot) -> list[Quote]:
    """The caplets, caps and swaptions, in request order. A grid is read row by row, and a hole is no quote."""
    reader = _Reader(snapshot)
    quotes: list[Quote] = []
    for kind in _AXES:
        for k, item in enumerate(getattr(market, kind)):
            for quote in watched(reader.quotes(kind, item, ("market", kind, k)), 32):
                if len(quotes) == MAX_QUOTES:
                    msg = f"There are more than {MAX_QUOTES:,} volatility quotes. Give at most that many."
                    raise InputError(("market",), msg, "too_large")
                quotes.append(quote)
    if not quotes:
        raise InputError(("market",), "There are no volatility quotes to fit. Give some caplets, caps or swaptions.")
    return quotes


def units_warnings(quotes: Sequence[Quote]) -> list[Notice]:
    """A warning if some lognormal vols are so small that they are probably normal ones."""
    doubtful = [
        quote
        for quote in quotes
        if quote.vol_type != "normal" and 0 < quote.vol < _LEAST_LOGNORMAL_VOL and quote.shift < _LARGE_SHIFT
    ]
    if not doubtful:
        return []
    first = doubtful[0]
    cure = "the vol_type normal" + (", with no shift" if first.vol_type == "shifted_lognormal" else "")
    msg = (
        f"{len(doubtful)} of the {first.vol_type} vols are under {_LEAST_LOGNORMAL_VOL:.0%}, such as {first.vol:g} for "
        f"{first.label}. Rates would then hardly move. If that is {first.vol * 1e4:g} bp a year, give {cure}."
    )
    return [Notice(type="vol_type_doubtful", msg=msg, loc=[*first.loc[:3], "vol_type"])]


class _Reader:
    """Reads a market's items. All the strikes of one option share its underlying, which is resolved once."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._underlyings: dict[tuple[Kind, Time, Length, str | None], Periods | QuotedSwap] = {}

    def quotes(self, kind: Kind, item: SingleQuote | QuoteGrid | SwaptionCube | SabrCube, loc: Loc) -> Iterator[Quote]:
        if isinstance(item, SabrCube):
            return self._sabr_quotes(item, loc)
        if isinstance(item, SingleQuote):
            return iter([self._single_quote(kind, item, loc)])
        return self._grid_quotes(kind, item, loc)

    def _single_quote(self, kind: Kind, item: SingleQuote, loc: Loc) -> Quote:
        time_loc = (*loc, _AXES[kind][0][0])
        if item.premium is None:
            return _checked(self._quote(kind, dict(item), (*loc, "vol"), time_loc))
        fields = dict(item) | {"vol": item.premium, "vol_type": item.vol_type or "normal"}
        in_premiums = self._quote(kind, fields, (*loc, "premium"), time_loc)

        def vol(premium: float) -> float:
            assert item.side is not None
            return premium_vol(in_premiums, premium, item.side, self._snapshot)

        spread = in_premiums.spread
        return replace(in_premiums, vol=vol(item.premium), spread=spread and (vol(spread[0]), vol(spread[1])))

    def _grid_quotes(self, kind: Kind, item: QuoteGrid | SwaptionCube, loc: Loc) -> Iterator[Quote]:
        fields = {"strike": "atm"} | dict(item)
        axes = list(_AXES[kind])
        if isinstance(item, SwaptionCube):
            axes.append(("strike", "strikes") if item.strikes else ("offset", "offsets"))
        tables = {"vol": "vols", "bid": "bid", "ask": "ask"}
        tables = {single: name for single, name in tables.items() if fields[name] is not None}
        for name in tables.values():
            _check_shape(fields[name], [(plural, len(fields[plural])) for _, plural in axes], (*loc, name))
        for place in product(*(range(len(fields[plural])) for _, plural in axes)):
            if _entry(item.vols, place) is not None:
                cell = {single: fields[plural][k] for (single, plural), k in zip(axes, place, strict=True)}
                cell |= {single: _entry(fields[name], place) for single, name in tables.items()}
                yield _checked(self._quote(kind, fields | cell, (*loc, "vols", *place), (*loc, axes[0][1], place[0])))

    def _sabr_quotes(self, item: SabrCube, loc: Loc) -> Iterator[Quote]:
        level = "alpha" if item.atm_vols is None else "atm_vols"
        tables = {name: getattr(item, name) for name in (level, "beta", "rho", "nu")}
        for name, table in tables.items():
            if isinstance(table, list):
                _check_shape(table, [("expiries", len(item.expiries)), ("tenors", len(item.tenors))], (*loc, name))
        for i, j in watched(product(range(len(item.expiries)), range(len(item.tenors))), 1024):
            values = [table[i][j] if isinstance(table, list) else table for table in tables.values()]
            if None in values:
                continue
            cell = {"expiry": item.expiries[i], "tenor": item.tenors[j], "strike": "atm", "vol": values[0]}
            cell |= {"bid": None, "ask": None, "shift": None if item.vol_type == "normal" else item.shift}
            here = (*loc, level, i, j) if isinstance(tables[level], list) else (*loc, level)
            at_the_money = self._quote("swaptions", dict(item) | cell, here, (*loc, "expiries", i))
            if item.atm_vols is not None:
                _checked(at_the_money)
            yield from sabr_smile(item, Sabr(*values), at_the_money, self._snapshot)

    def _quote(self, kind: Kind, fields: dict[str, Any], loc: Loc, time_loc: Loc) -> Quote:
        """The quote with the fields that a single quote of that kind has."""
        time = fields[_AXES[kind][0][0]]
        vol, bid, ask = fields["vol"], fields["bid"], fields["ask"]
        if (bid is None) != (ask is None) or (bid is not None and not bid <= vol <= ask):
            raise InputError(loc, f"The quote {vol:g} has a bid of {bid} and an ask of {ask}. Give one on each side.")
        if fields.get("offset") is not None and fields["strike"] != "atm":
            msg = f"This has a strike of {fields['strike']} and an offset of {fields['offset']}. Keep one."
            raise InputError(loc, msg)
        return Quote(
            kind=kind,
            time=time,
            tenor=fields.get("tenor"),
            underlying=self._underlying(kind, time, fields.get("tenor", 0), fields.get("fixed_frequency"), time_loc),
            strike=None if fields["strike"] == "atm" else fields["strike"],
            offset=fields.get("offset") or 0.0,
            vol=vol,
            spread=None if bid is None else (bid, ask),
            vol_type=fields["vol_type"],
            shift=fields["shift"] or 0.0,
            weight=fields["weight"],
            loc=loc,
            time_loc=time_loc,
        )

    def _underlying(
        self, kind: Kind, time: Time, tenor: Length, frequency: str | None, loc: Loc
    ) -> Periods | QuotedSwap:
        index = self._snapshot.index
        key = kind, time, tenor, frequency
        if key not in self._underlyings:
            self._underlyings[key] = (
                quoted_swap(index, time, tenor, frequency, loc)
                if kind == "swaptions"
                else quoted_caplets(index, kind, time, loc)
            )
        return self._underlyings[key]


def _checked(quote: Quote) -> Quote:
    if quote.vol_type == "normal" and quote.vol > MAX_NORMAL_VOL:
        raise InputError(quote.loc, vol_advice(quote.vol, "normal"))
    return quote


def _entry(table: Any, place: tuple[int, ...]) -> Any:
    for k in place:
        table = table[k]
    return table


def _check_shape(table: Any, axes: Sequence[tuple[str, int]], loc: Loc) -> None:
    """axes: the name and the length of each of the table's axes."""
    (name, length), *inner = axes
    check_length(table, length, f"one for each of the {name}" + ("" if inner else ", or null"), loc)
    for k, row in enumerate(table if inner else ()):
        _check_shape(row, inner, (*loc, k))
