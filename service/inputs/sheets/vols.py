"""Volatility quotes: tells a list, a cube and a grid apart, and reads a list, which has a quote in each row."""

import re
from dataclasses import replace
from typing import Any

from service.inputs.sheets import times
from service.inputs.sheets.cells import Cell, Reading, Sheet
from service.inputs.sheets.finding import TITLE_ROWS, Vocabulary, fields_named, find_header, find_table
from service.inputs.sheets.options import Options
from service.inputs.sheets.report import Report
from service.inputs.sheets.strikes import find_smile, is_strike_label
from service.inputs.sheets.table import Column, Record, Table, is_near, row_of
from service.inputs.sheets.values import is_value, mid
from service.inputs.sheets.vol_grids import read_cube, read_grid
from service.inputs.sheets.vol_tenors import with_swap_tenors

_QUOTE: Vocabulary = {
    "strike": ("strike", "strike_rate k"),
    "vol": (
        "vol volatility",
        "implied_vol implied_volatility iv market_vol mid_vol atm_vol flat_vol normal_vol normal_volatility nvol "
        "bp_vol bpvol bachelier_vol black_vol black_volatility lognormal_vol lognormal_volatility",
        "mid px_mid",
        "quote value",
        "last px_last",
    ),
    "bid": ("bid", "bid_vol px_bid"),
    "ask": ("ask", "ask_vol px_ask offer"),
    "weight": ("weight",),
    "vol_type": ("vol_type",),
    "shift": ("shift", "displacement"),
    "premium": ("premium",),
    "side": ("side",),
}
_VOCABULARIES: dict[str, Vocabulary] = {
    "swaptions": {
        "expiry": (
            "expiry",
            "option_expiry option_tenor option_term option_maturity expiration expiries time_to_expiry exp opt option",
            "expiry_date",
            "",
            "maturity",
        ),
        "tenor": (
            "tenor",
            "swap_tenor swap_term swap_length swap_maturity underlying_tenor tenors tail",
            "underlying term length swap",
            "",
            "maturity",
        ),
        "end": ("end", "final_maturity maturity_date end_date swap_end"),
        "offset": ("offset", "strike_offset strike_spread relative_strike"),
        "fixed_frequency": ("fixed_frequency",),
        **_QUOTE,
    },
    "caps": {"maturity": ("maturity", "cap_maturity maturity_date", "tenor term", "expiry"), **_QUOTE},
    "caplets": {"start": ("start", "start_date", "expiry fixing reset"), **_QUOTE},
}
_TIMES = {"swaptions": ("expiry", "tenor"), "caps": ("maturity",), "caplets": ("start",)}
_SETS = ("currency", "ccy", "date", "as_of", "as_of_date", "asof", "quote_date", "underlying_index", "model")
_COULD_MATTER = re.compile(r"(?<!atm_)strike|moneyness|offset|(?<!ask_)(?<!offer_)spread|shift|freq")


def read_vols(kind: str, sheet: Sheet, options: Options, report: Report) -> Reading:
    """Reads a list of quotes, or of one grid or cube. `vol_type` is left to the request, unless a column gives it."""
    vocabulary = _VOCABULARIES[kind]
    paired = _first_paired_row(sheet) if kind == "swaptions" else None
    top = paired - 1 if paired else find_header(sheet, options, vocabulary)
    head = sheet.rows[top] if top is not None else {}
    fields = fields_named(head, options, vocabulary) | ({"expiry", "tenor"} if paired else set())
    has_labels = any(times.tenor(cell.text) or is_strike_label(cell) for cell in head.values())
    has_quotes = bool(fields & {"vol", "premium"}) or {"bid", "ask"} <= fields
    is_list = _TIMES[kind][0] in fields and has_quotes and not any(map(is_value, head.values()))
    is_cube = (
        kind == "swaptions"
        and "expiry" in fields
        and bool(fields & {"tenor", "end", "offset", "strike"})
        and has_labels
    )
    if not is_list and not is_cube:
        return read_grid(kind, sheet, options, report)
    table = find_table(sheet, options, report, vocabulary, top)
    if paired:
        table = _with_pairs_split(table)
    if kind == "swaptions":
        table = with_swap_tenors(table)
    if is_list:
        return _read_list(kind, table)
    if "expiry" not in table.columns or not table.columns.keys() & {"tenor", "offset", "strike"}:
        return read_grid(kind, sheet, options, report)  # one header, such as Maturity, stood for both
    return read_cube(table, vocabulary)


def _pair(cell: Cell) -> tuple[str, str] | None:
    return times.expiry_and_tenor(cell.text)


def _first_paired_row(sheet: Sheet) -> int | None:
    """The position of the first row with such a label and something beside it."""
    rows = enumerate(sheet.rows[:TITLE_ROWS])
    return next((k for k, row in rows if len(row) > 1 and any(map(_pair, row.values()))), None)


def _with_pairs_split(table: Table) -> Table:
    """The table with `expiry` and `tenor` from its column of pairs, unless they have columns of their own."""
    columns = [column for column in (*table.columns.values(), *table.unknown, *table.unneeded) if column.mostly(_pair)]
    if not columns or {"expiry", "tenor"} <= table.columns.keys():
        return table
    table = table.taking("expiry", columns[0])
    parts: dict[str, dict[int, Cell]] = {"expiry": {}, "tenor": {}}
    for row, cell in columns[0].cells.items():
        if (pair := _pair(cell)) is None:
            raise cell.error("is not an expiry and a tenor. Write it as 1Y x 10Y.")
        for field, text in zip(parts, pair, strict=True):
            parts[field][row] = replace(cell, text=text)
    split = {field: Column(columns[0].header, columns[0].heading, cells) for field, cells in parts.items()}
    return replace(table, columns={**table.columns, **split})


def _read_list(kind: str, table: Table) -> Reading:
    quoted_by_vol = "vol" in table.columns or "bid" in table.columns
    table = table.without("premium", "side") if quoted_by_vol else table
    if "vol" not in table.columns and quoted_by_vol:
        table.report.note("Took each vol as the mid of its bid and ask.")
    missing = {"strike", "offset", "weight", "bid", "ask"} - table.columns.keys()
    table.pass_over(
        lambda column: bool(_COULD_MATTER.search(column.heading.name)) or is_near(column.heading.name, missing),
        _VOCABULARIES[kind],
    )
    table.check_one_set(_SETS, key_fields=(*_TIMES[kind], "strike", "offset"))
    values = table.values
    smiles = {
        field: find_smile(kind, column.filled, f"{field} {column.header.text}", table.options)
        for field, column in table.columns.items()
        if field in ("strike", "offset") and column.filled
    }

    def fields_of(field: str, cell: Cell) -> dict[str, Any]:
        if field in (*_TIMES[kind], "fixed_frequency"):
            return {field: values.time(cell, table.columns[field].heading.time_unit)}
        if field in smiles:
            return {smiles[field].axis.removesuffix("s"): smiles[field].value(values, cell)}
        if field in ("vol_type", "side"):
            return {field: values.word(cell)}
        if field == "weight":
            return {field: values.amount(cell)}
        if field == "shift":  # of the strike and the rate, so in their units
            return {field: values.rate(cell, table.units(field, "strike_units"), "strike_units")}
        return {field: values.rate(cell, table.units(field))}

    def quote(record: Record) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for field, cell in record.items():
            with table.report.gathering():
                fields |= {} if cell.is_hole else fields_of(field, cell)
        if "vol" not in table.columns and {"bid", "ask"} <= fields.keys():
            fields["vol"] = mid(fields["bid"], fields["ask"])
        return fields

    return _without_holes(table).objects(quote)


def _without_holes(table: Table) -> Table:
    """The table less the rows whose vol is marked as missing: as in a grid, a hole is no quote."""
    if "vol" not in table.columns:
        return table
    vols = table.columns["vol"]
    if not vols.filled:
        raise vols.header.error("has no vols under it. Fill them in.")
    rows = set(map(row_of, table.records()))
    if holes := sorted(rows - {cell.row for cell in vols.filled}):
        table.report.note(f"Passed over {len(holes)} row{'s' * (len(holes) > 1)} with no vol, from row {holes[0]}.")
    return table.with_rows(rows.difference(holes))
