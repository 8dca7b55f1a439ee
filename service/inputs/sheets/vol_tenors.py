"""A swaption's `Maturity`, which is the swap's length on some desks and its final maturity on others."""

import datetime
import math
from dataclasses import replace

from schemas.base import tenor_years
from service.inputs.sheets import numbers, times
from service.inputs.sheets.cells import Cell
from service.inputs.sheets.table import Column, Table

_DAYS_A_YEAR = 365.25
_ROLLED_DAYS = 10  # a spot lag and a roll, by which a swap's end may miss a whole number of months from its expiry


def with_swap_tenors(table: Table) -> Table:
    """The table with the swaps' lengths in `tenor`, worked out from their final maturities if it gives those."""
    if "tenor" in table.columns and "end" in table.columns and table.columns["tenor"].heading.name != "maturity":
        return table.without("end")
    if "expiry" not in table.columns:
        return table
    tenors = table.columns.get("tenor")
    is_open = tenors and tenors.heading.name.endswith("maturity") and "tenor" not in table.options.columns
    if "end" not in table.columns and tenors and is_open and _are_final(table, tenors):
        table = table.taking("end", tenors)
    if "end" not in table.columns:
        return table
    ends = table.columns["end"]
    cells = {}
    for row, length in _lengths(table, ends).items():
        cell = ends.cells[row]
        if length is None or length <= 0:
            raise cell.error("is not a final maturity after the expiry, in whole months. Give the swap's tenor.")
        text = (
            f"{length:.10g}" if numbers.is_number(cell) and not ends.heading.time_unit else times.tenor_of_years(length)
        )
        cells[row] = replace(cell, text=text or f"{length:.10g}", stored_number=True)
    table.report.note(f"Took {ends.label!r} for the swaps' final maturities, so each tenor is that less the expiry.")
    lengths = Column(ends.header, replace(ends.heading, time_unit=None), cells)
    table = table.without("tenor")
    return replace(
        table,
        columns={
            ("tenor" if at is ends else field): (lengths if at is ends else at) for field, at in table.columns.items()
        },
    )


def _are_final(table: Table, maturities: Column) -> bool:
    """Dates are, and so are times of which another column is the excess over the expiry. Times before it are not."""
    if maturities.mostly(lambda cell: times.dates(cell.text)):
        return True
    lengths = _lengths(table, maturities)
    if any(length is None or length <= 0 for length in lengths.values()):
        return False
    for column in (*table.unknown, *table.unneeded):
        stated = {row: _years(column, column.cells[row]) for row in lengths if row in column.cells}
        if all(math.isclose(stated.get(row) or 0, length or 0, abs_tol=0.01) for row, length in lengths.items()):
            return True
    if maturities.heading.name == "swap_maturity":
        table.report.note(f"Took {maturities.label!r} for the swaps' lengths. If it counts from today, name it as end.")
        return False
    cure = "Set columns to name it as tenor, or as end if it counts from today."
    raise maturities.header.error(f"could be the swaps' tenor or their final maturity. {cure}", "columns")


def _lengths(table: Table, ends: Column) -> dict[int, float | None]:
    """The years from each row's expiry to its end. None where they are not both dates or both lengths of time."""
    expiries = table.columns["expiry"]
    values = table.values
    lengths: dict[int, float | None] = {}
    for end in ends.filled:
        expiry = expiries.cells.get(end.row)
        if expiry and times.dates(expiry.text) and times.dates(end.text):
            first, last = (datetime.date.fromisoformat(values.date(cell)) for cell in (expiry, end))
            years = round(12 * (last - first).days / _DAYS_A_YEAR) / 12
            lengths[end.row] = years if abs(years * _DAYS_A_YEAR - (last - first).days) <= _ROLLED_DAYS else None
        else:
            start, finish = _years(expiries, expiry) if expiry else None, _years(ends, end)
            lengths[end.row] = None if start is None or finish is None else finish - start
    return lengths


def _years(column: Column, cell: Cell) -> float | None:
    tenor = times.tenor(cell.text) or times.tenor(f"{cell.text}{column.heading.time_unit or ''}")
    if tenor:
        return tenor_years(tenor)
    number = numbers.smallest(cell)
    return None if number is None or times.dates(cell.text) else float(number)
