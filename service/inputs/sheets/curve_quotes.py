"""The quotes of a curve: deposits, FRAs, futures and swaps, one in each row."""

import datetime
import re
from dataclasses import replace
from typing import Any

from service.inputs.sheets import futures, numbers, times
from service.inputs.sheets.cells import Cell, Reading
from service.inputs.sheets.table import Column, Record, Table, distinct
from service.inputs.sheets.values import Values, mid

# The columns that can give a quote, the likeliest first. `bid` stands for the mid of bid and ask.
QUOTE_FIELDS = ("swap_rate", "rate", "bid", "ask", "last", "price")

_TYPES = {
    "fra": re.compile(r"\bfras?\b"),
    "future": re.compile(r"\b(fut|futures?)\b"),
    "deposit": re.compile(r"\b(depos?|dep|deposits?|cash|mm|money market)\b"),
    "swap": re.compile(r"\b(swaps?|ois|irs)\b"),
}
_OTHER_SWAPS = re.compile(r"basis|xccy|cross|\bfx\b|inflation|asset|spread")
_OVERNIGHT = {"on": "ON", "o/n": "ON", "overnight": "ON", "tn": "TN", "t/n": "TN"}
_FRA_SPAN = re.compile(r"([0-9]{1,2}) ?m? ?[x\u00d7] ?([0-9]{1,2}) ?m?")
_LOWEST_PRICE = 50  # of a future; no rate in per cent comes near


def with_quote_columns(table: Table) -> Table:
    """The table with only the columns that give the quotes, and with `rate` for the one that gives a rate."""
    table = _with_one_rate(_with_contracts(_with_stated_types(_with_types(table))))
    if "date" not in table.columns:
        return table
    if table.columns.keys() & {"tenor", "end"}:
        return table if "contract" in table.columns else table.without("date")
    dates = table.columns["date"]
    if dates.heading.name == "payment_date" and "date" not in table.options.columns:
        # A swap ends at its maturity, and may be paid some days later.
        maturities = [column for column in table.unneeded if column.heading.name == "maturity_date"]
        if maturities:
            return table.without("date").taking("end", maturities[0])
        table.report.note(f"Took {dates.label!r} for the quotes' ends. If they are paid late, give their maturities.")
    return table.taking("end", dates)


def read_quotes(table: Table) -> Reading:
    """Reads a table from `with_quote_columns` as a curve to bootstrap."""
    values = table.values
    starts = {record["start"].text for record in table.records() if "start" in record and _type_named(record) == "swap"}
    quotes = table.objects(lambda record: _quote(table, values, record, starts_differ=len(starts) > 1))
    places = {
        ("quotes", *loc[:1], *("rate" if key == "bid" else key for key in loc[1:])): at
        for loc, at in quotes.places.items()
    }
    return Reading({"type": "quotes", "quotes": quotes.value}, places)


def _instrument(text: str) -> str | None:
    text = text[:80].lower().replace("_", " ")
    if _OTHER_SWAPS.search(text):
        return None
    return next((name for name, pattern in _TYPES.items() if pattern.search(text)), None)


def _type_named(record: Record) -> str | None:
    return _instrument(record["type"].text) if "type" in record else "swap"


def _with_types(table: Table) -> Table:
    """Turns headings such as `Deposits`, alone in their rows, into a column `type`; and drops one of mere names."""
    if "type" in table.columns:
        column = table.columns["type"]
        is_names = column.heading.name == "instrument" and len(distinct(column.filled)) == len(column.filled) > 1
        if is_names and not any(_instrument(cell.text) for cell in column.filled) and "tenor" in table.columns:
            return table.without("type")
        return table
    types: dict[int, Cell] = {}
    section: Cell | None = None
    rows = set()
    for record in table.records():
        cell = next(iter(record.values()))
        if len(record) == 1 and _instrument(cell.text) and not times.tenor(cell.text):
            section = cell
            continue
        rows.add(cell.row)
        if section:
            types[cell.row] = replace(section, row=cell.row)
    if section is None:
        return table
    template = next(iter(table.columns.values()))
    return table.with_rows(rows).taking("type", Column(template.header, template.heading, types))


def _with_stated_types(table: Table) -> Table:
    """With no column of types, any other that says some quotes are not swaps is one, as a screen's `Source` is."""
    if "type" in table.columns:
        return table
    for column in (*table.unknown, *table.unneeded):
        kinds = {_instrument(cell.text) for cell in column.filled}
        if column.mostly(lambda cell: _instrument(cell.text)) and kinds - {"swap"}:
            table.report.note(f"Took the kinds of quote from {column.label!r}.")
            return table.taking("type", column)
        for cell in column.filled:
            if _instrument(cell.text) in ("future", "fra") and not _names_its_own_kind(table, cell.row):
                raise cell.error("is not a swap, as the other quotes are taken to be. Add a column 'Type'.")
    return table


def _names_its_own_kind(table: Table, row: int) -> bool:
    label = table.columns["tenor"].cells.get(row) if "tenor" in table.columns else None
    return label is not None and bool(futures.is_contract(label) or _FRA_SPAN.fullmatch(label.text.lower()))


def _with_contracts(table: Table) -> Table:
    """The table with a column `contract` of the futures' codes, which stand among the tenors or as tickers."""
    for column in (*table.columns.values(), *table.unknown, *table.unneeded):
        if codes := {cell.row: cell for cell in column.filled if futures.is_contract(cell)}:
            return replace(table, columns={**table.columns, "contract": replace(column, cells=codes)})
    return table


def _with_one_rate(table: Table) -> Table:
    filled = [field for field in QUOTE_FIELDS if field in table.columns and table.columns[field].filled]
    named = [field for field in filled if field in table.options.columns and field != "price"]
    source = next(iter(named or filled or [field for field in QUOTE_FIELDS if field in table.columns]))
    column = table.columns[source]
    if "type" not in table.columns:
        if source == "rate":
            msg = "could be swap rates or zero rates. Set columns to name it as swap_rate or zero_rate"
            raise column.header.error(f"{msg}, or add a column 'Type'.", "columns")
        if source == "price":
            table.need_column("type")
        if column.heading.name != "swap_rate":
            table.report.note("Took the quotes for par rates of swaps. If some are not, add a column 'Type'.")
    if source in ("bid", "ask"):
        labels = f"{table.need_column('bid').label!r} and {table.need_column('ask').label!r}"
        table.report.note(f"Took the mid of {labels}.")
        return table.without("swap_rate", "rate", "last")
    if source != "price":
        table = table.taking("rate", column)
    return table.without("swap_rate", "bid", "ask", "last")


def _quote(table: Table, values: Values, record: Record, starts_differ: bool) -> dict[str, Any]:
    record = {field: cell for field, cell in record.items() if not cell.is_hole} or record
    label = record["tenor"].text.lower() if "tenor" in record else ""
    kind = _kind(table, record, label)
    quote: dict[str, Any] = {"type": "deposit" if label in _OVERNIGHT else kind}
    with table.report.gathering():
        quote |= _span(table, values, record, kind, starts_differ)
    quote |= _future_price(table, values, record) if kind == "future" else {"rate": _rate(table, values, record)}
    if "convexity" in record and (kind == "future" or numbers.smallest(record["convexity"]) != 0):
        quote["convexity"] = values.rate(record["convexity"], table.columns["convexity"].heading.units)
    if "averaging" in record:
        quote["averaging"] = values.word(record["averaging"])
    return quote


def _kind(table: Table, record: Record, label: str) -> str:
    if "contract" in record:
        return "future"
    if "type" not in table.columns:
        return "deposit" if label in _OVERNIGHT else "fra" if _FRA_SPAN.fullmatch(label) else "swap"
    if kind := _instrument(table.need(record, "type").text):
        return kind
    raise record["type"].error("is not a kind of quote. Write deposit, fra, future or swap.")


def _span(table: Table, values: Values, record: Record, kind: str, starts_differ: bool) -> dict[str, Any]:
    """The fields that say when the instrument runs."""
    span: dict[str, Any] = {
        field: values.time(record[field], table.columns[field].heading.time_unit)
        for field in ("start", "end")
        if field in record
    }
    label = record["tenor"].text.lower() if "tenor" in record else ""
    if label in _OVERNIGHT:
        return {"tenor": _OVERNIGHT[label]}
    if kind in ("fra", "future"):
        if kind == "fra" and "start" not in span and (months := _FRA_SPAN.fullmatch(label)):
            table.report.note("An FRA such as 3x9 is taken to run for the index's tenor from its start.")
            return {"start": f"{int(months[1])}M"}
        if "start" not in span and "contract" in record:
            dated = record.get("end") or record.get("date")
            near = datetime.date.fromisoformat(values.date(dated)) if dated and times.dates(dated.text) else None
            return futures.contract_fields(record["contract"], near)
        if "start" not in table.columns:
            cure = "Add a column 'Start', or name each future by its code, such as SFRU25."
            raise record["type"].error(f"is a forward rate, and nothing says when it starts. {cure}")
        table.need(record, "start")
        return span if kind == "future" else {"start": span["start"]}
    if not label and "end" in span:
        return span
    tenor = _tenor(values, table.need(record, "tenor"), table.columns["tenor"].heading.time_unit)
    if times.dates(tenor):
        return span | {"end": tenor}
    # Screens show each swap's dates beside its tenor. They matter only if the swaps do not all start at spot.
    is_forward = "start" in span and (starts_differ or not times.dates(record["start"].text))
    if kind == "swap" and is_forward:
        return span if "end" in span else span | {"tenor": tenor}
    if span:
        table.report.note("Took each deposit and swap to run for its tenor from spot, whatever its dates.")
    return {"tenor": tenor}


def _tenor(values: Values, cell: Cell, unit: str | None) -> str:
    """A tenor or a date. A quote takes no number of years, so that becomes the tenor that it stands for."""
    time = "1W" if cell.text.lower() in ("sw", "s/w") else values.time(cell, unit)  # the money market's spot week
    if isinstance(time, str):
        return time
    if (tenor := times.tenor_of_years(time)) is None:
        raise cell.error("years is no whole number of weeks, months or years. Write a tenor, such as 6M.")
    return tenor


def _rate(table: Table, values: Values, record: Record) -> float:
    if "bid" in table.columns:
        return mid(*(values.rate(table.need(record, side), table.units(side)) for side in ("bid", "ask")))
    field = "rate" if "rate" in table.columns else "price"
    return values.rate(table.need(record, field), table.units(field))


def _future_price(table: Table, values: Values, record: Record) -> dict[str, float]:
    """A screen has one column for all quotes, in which a future's is its price, or beside its code, its rate."""
    if "price" in record:
        return {"price": values.small(record["price"])}
    cells = [table.need(record, side) for side in ("bid", "ask")] if "bid" in table.columns else []
    cells = cells or [table.need(record, "rate" if "rate" in record else "price")]
    are_rates = [(numbers.smallest(cell) or 0) < _LOWEST_PRICE for cell in cells]
    if all(are_rates) and "contract" in record:
        table.report.note("Took each future's price as 100 less its rate, with no convexity but what the sheet gives.")
        return {"price": round(100 - 100 * _rate(table, values, record), 10)}
    if any(are_rates):
        raise cells[0].error("is not a future's price. Write it as the exchange shows it, such as 95.5.")
    return {"price": mid(values.small(cells[0]), values.small(cells[-1]))}
