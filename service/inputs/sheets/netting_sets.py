"""Which of a blotter's deals net against each other, by its column of netting sets or of counterparties."""

import re
from dataclasses import replace
from typing import NamedTuple

from service.inputs.sheets.table import Column, Table, row_of

_COUNTERPARTY = re.compile(r"(trading_)?(counter_?party|cpty|ctpty|cp|client|customer)(_(id|name|code|lei))?")


class NettedTable(NamedTuple):
    """A blotter with a column `netting_set` if it needs one; or else the counterparty of all its deals, if it says."""

    table: Table
    counterparty: str | None = None


def with_netting_sets(table: Table) -> NettedTable:
    """Deals with different counterparties never net, even in sets of one name."""
    columns = [column for column in table.unknown if _COUNTERPARTY.fullmatch(column.heading.name) and column.filled]
    counterparties = max(columns, key=lambda column: len(set(_names(column).values())), default=None)
    parties = _names(counterparties) if counterparties else {}
    sets = table.columns.get("netting_set")
    if sets and sets.filled:
        names = _names(sets)
        pairs = {(name, parties[row]) for row, name in names.items() if row in parties}
        if len(pairs) > len({name for name, _ in pairs}):
            table.report.note("Some counterparties' netting sets have one name, so each set is named for both.")
            names = {row: f"{parties[row]}: {name}" if row in parties else name for row, name in names.items()}
        return NettedTable(_with_names(table, sets, names))
    if counterparties is None:
        return NettedTable(table)
    if len(set(parties.values())) == 1 and parties.keys() >= set(map(row_of, table.records())):
        return NettedTable(table, next(iter(parties.values())))
    table.report.note(f"Put the deals of each {counterparties.label!r} in a netting set of their own.")
    return NettedTable(_with_names(table.taking("netting_set", counterparties), counterparties, parties))


def _names(column: Column) -> dict[int, str]:
    """The name in each row, in its first spelling, since capitals and spaces do not make another counterparty."""
    spellings: dict[str, str] = {}
    return {cell.row: spellings.setdefault(" ".join(cell.text.casefold().split()), cell.text) for cell in column.filled}


def _with_names(table: Table, column: Column, names: dict[int, str]) -> Table:
    cells = {row: replace(column.cells[row], text=name) for row, name in names.items()}
    return replace(table, columns={**table.columns, "netting_set": replace(column, cells=cells)})
