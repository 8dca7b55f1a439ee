"""The terms of a deal list that a whole column settles: frequencies written as numbers, and prices per 100."""

import re
from dataclasses import replace
from decimal import Decimal

from service.inputs.sheets import numbers
from service.inputs.sheets.cells import Cell
from service.inputs.sheets.report import Report
from service.inputs.sheets.table import Column, Table
from service.inputs.sheets.values import items

_PRICES = ("market_price", "redemption", "calls.price", "puts.price")
_HIGHEST_UNIT_PRICE = 5  # as the API has it
_NEAR_PAR = (Decimal("0.5"), Decimal(2))
_THIRTY_SECONDS = re.compile(r"([0-9]{1,3})[-'\u2019]([0-2][0-9]|3[01])([+0-7]?)")  # 99-16+ is 99 and 16.5/32
_BY_COUNT: dict[float, str] = {1: "1Y", 2: "6M", 3: "4M", 4: "3M", 6: "2M", 12: "1M", 13: "28D", 26: "2W", 52: "1W"}
_BY_YEARS = {1.0: "1Y", 0.5: "6M", 0.25: "3M"}
_COULD_BE_MONTHS = {3, 6}


def with_plain_terms(table: Table) -> Table:
    """The table with each frequency as a tenor, and with a per cent sign on each price that is per 100."""
    columns = dict(table.columns)
    for field, column in table.columns.items():
        with table.report.gathering():
            if field.endswith(("frequency", "every")) and not column.heading.time_unit:
                columns[field] = _with_tenors(column, table.report)
            elif field in _PRICES and not column.heading.units:
                columns[field] = _with_unit_prices(column, table.report)
    return replace(table, columns=columns)


def _numbers(column: Column) -> dict[str, tuple[Cell, Decimal]]:
    """Each bare number in a column, by its text, with a cell that has it."""
    cells = (item for cell in column.filled for item in items(cell) if not numbers.parse(item).units)
    return {cell.text: (cell, number) for cell in cells if (number := numbers.smallest(cell)) is not None}


def _rewritten(column: Column, texts: dict[str, str]) -> Column:
    def rewrite(cell: Cell) -> Cell:
        return replace(cell, text="|".join(texts.get(item.text, item.text) for item in items(cell)))

    return replace(column, cells={row: rewrite(cell) for row, cell in column.cells.items()}) if texts else column


def _with_tenors(column: Column, report: Report) -> Column:
    """A whole number counts the payments in a year. A column with fractions has the periods' lengths in years."""
    written = _numbers(column)
    is_in_years = any(0 < number < 1 for _, number in written.values())
    says_per_year = re.search(r"per_(year|annum)", column.heading.name)
    tenors = {}
    for text, (cell, number) in written.items():
        tenor = (_BY_YEARS if is_in_years else _BY_COUNT).get(float(number))
        if tenor is None or (number in _COULD_BE_MONTHS and not says_per_year):
            raise cell.error("is not plainly a number of payments a year. Write a tenor, such as 6M.")
        tenors[text] = tenor
    if tenors:
        meaning = "the length of a period in years" if is_in_years else "the number of payments a year"
        report.note(f"Took {column.label!r} for {meaning}.")
    return _rewritten(column, tenors)


def _with_unit_prices(column: Column, report: Report) -> Column:
    """The column in prices per unit. None of those is above 5, so size shows the unit, whatever the rates' is."""
    texts = (item.text for cell in column.filled for item in items(cell))
    per_hundred = {
        match[0]: _from_thirty_seconds(match) for text in texts if (match := _THIRTY_SECONDS.fullmatch(text))
    }
    written = _numbers(column)
    if per_hundred or any(number > _HIGHEST_UNIT_PRICE for _, number in written.values()):
        for text, (cell, number) in written.items():
            if number <= _HIGHEST_UNIT_PRICE:
                raise cell.error("is among prices that are per 100. Write it so, or with a % sign.")
            per_hundred[text] = f"{text}%"
        report.note(f"Took {column.label!r} for clean prices per 100.")
        return _rewritten(column, per_hundred)
    if written and all(_NEAR_PAR[0] <= number <= _NEAR_PAR[1] for _, number in written.values()):
        return replace(column, heading=replace(column.heading, units="decimal"))
    return column


def _from_thirty_seconds(match: re.Match[str]) -> str:
    eighths = 4 if match[3] == "+" else int(match[3] or 0)
    return f"{int(match[1]) + Decimal(8 * int(match[2]) + eighths) / 256}%"
