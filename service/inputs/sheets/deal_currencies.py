"""The currencies of a deal list's notionals, as a sign in their cells or a code in their header gives them."""

import re
from dataclasses import replace
from typing import NamedTuple

from service.inputs.sheets.cells import Cell
from service.inputs.sheets.report import listed
from service.inputs.sheets.table import Column, Table

_SIGN = re.compile("([$€£¥]) ?")
_CODES_OF_SIGN = {
    "€": ("EUR",),
    "£": ("GBP",),
    "¥": ("JPY", "CNY", "CNH"),
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "BRL", "CLP", "COP", "ARS"),
}


class TableInCurrency(NamedTuple):
    """A deal list whose notionals are bare numbers, and their one currency if only a sign or a header gave it."""

    table: Table
    currency: str | None = None


def with_plain_notionals(table: Table) -> TableInCurrency:
    """Takes the signs off the notionals. What they or their header say may not contradict a column of currencies."""
    if "notional" not in table.columns:
        return TableInCurrency(table)
    notionals = table.columns["notional"]
    marks = {cell.row: mark for cell in notionals.filled if (mark := _mark(cell, notionals))}
    cells = {row: replace(cell, text=_SIGN.sub("", cell.text)) for row, cell in notionals.cells.items()}
    table = replace(table, columns={**table.columns, "notional": replace(notionals, cells=cells)})
    stated = {cell.row: cell for cell in table.columns["currency"].filled} if "currency" in table.columns else {}
    paid = {cell.row: cell for cell in table.columns["pay_currency"].filled} if "pay_currency" in table.columns else {}
    for row, cell in (stated | paid).items():
        if row in marks and cell.text.upper() not in _codes(marks[row]):
            table.report.fault(cell.error(f"is not the currency of its notional, {marks[row]}. Correct one of them."))
    marks = {row: mark for row, mark in marks.items() if row not in stated and row not in paid}
    distinct = sorted(set(marks.values()))
    if unclear := [mark for mark in distinct if len(_codes(mark)) > 1]:
        if len(distinct) > 1 or stated:
            raise notionals.header.error(
                f"may be in several currencies, and {listed(unclear)} names no one of them. Give each deal's currency."
            )
        table.report.note(f"Took {unclear[0]} for the market's own currency. For another, add a column Currency.")
        return TableInCurrency(table)
    if len(distinct) == 1 and len(marks) == len(notionals.filled):
        [code] = _codes(distinct[0])
        table.report.note(f"Took every deal to be in {code}, as its notional is.")
        return TableInCurrency(table, code)
    if not marks:
        return TableInCurrency(table)
    codes = stated | {row: replace(cells[row], text=_codes(mark)[0]) for row, mark in marks.items()}
    column = replace(table.columns.get("currency", table.columns["notional"]), cells=codes)
    plain = replace(column, heading=replace(column.heading, power_of_ten=0, time_unit=None))
    return TableInCurrency(replace(table, columns={**table.columns, "currency": plain}))


def _codes(mark: str) -> tuple[str, ...]:
    return _CODES_OF_SIGN.get(mark, (mark,))


def _mark(cell: Cell, column: Column) -> str | None:
    """The sign or the code that is said to be a notional's: the more exact of its own and its header's."""
    marks = sorted({*_SIGN.findall(cell.text), *filter(None, [column.heading.currency])}, key=lambda m: len(_codes(m)))
    if any(_codes(marks[0])[0] not in _codes(mark) for mark in marks):
        raise cell.error(f"is said to be in both {' and '.join(marks)}. Correct one of them.")
    return marks[0] if marks else None
