"""Finds the table in a sheet, under any title, and decides which column holds which field."""

import datetime
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from service.inputs.sheets import numbers, times
from service.inputs.sheets.cells import (
    MAX_CELLS,
    Cell,
    Row,
    Sheet,
    SheetError,
    column_letters,
    first,
    without_footnotes,
)
from service.inputs.sheets.headers import heading
from service.inputs.sheets.options import Options, Units
from service.inputs.sheets.report import Layout, Report, listed
from service.inputs.sheets.table import Column, Table
from service.inputs.sheets.values import is_value

MAX_COLUMNS = 500
TITLE_ROWS = 100  # the most that may stand above a header

_TOTALS = ("total", "totals", "grand total", "sum", "average")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "source")

# For each field, the headers that may stand for it, in ranks from the likeliest down. A rank is a string of names with
# spaces between them. Of two columns in different ranks the likelier is taken; two in one rank are a question.
Vocabulary = Mapping[str, Sequence[str]]


def is_ignored(header: Cell, options: Options) -> bool:
    """Whether the user asked to leave a column out."""
    return any(_is_called(header, text) for text in options.ignore)


def is_remark(header: Cell) -> bool:
    """Whether a column holds free text about its rows."""
    return header.text.lower() in _REMARKS


def without_side_notes(head: Row, body: list[Row], report: Report) -> list[Row]:
    """The rows less their cells to the right of the table, if an empty column sets those apart from it."""
    edge = max(head) + 1
    if any(edge in row for row in body):
        return body
    if aside := [cell.text for row in body for column, cell in row.items() if column > edge]:
        report.note(f"Passed over the cells beside the table: {listed(aside)}.")
    rows = ({column: cell for column, cell in row.items() if column < edge} for row in body)
    return without_footnotes([row for row in rows if row])


def check_under_header(row: Row, columns: Collection[int]) -> None:
    """Refuses a cell that stands in none of the columns."""
    for column, cell in row.items():
        if column not in columns:
            raise cell.error("has no header above it. Name the column; or if a comma split a number, put it in quotes.")


def fields_named(row: Row, options: Options, vocabulary: Vocabulary) -> set[str]:
    """The fields that a row would give if it were the header."""
    if len(row) > MAX_COLUMNS:
        raise SheetError(first(row).sheet, f"There are over {MAX_COLUMNS} columns. Keep only those needed.")
    names = {heading(cell.text).name for cell in row.values()}
    fields = {field for field, ranks in vocabulary.items() if names.intersection(" ".join(ranks).split())}
    named = options.columns.items()
    return fields | {field for field, text in named if any(_is_called(cell, text) for cell in row.values())}


def find_header(sheet: Sheet, options: Options, vocabulary: Vocabulary) -> int | None:
    """The position among the sheet's rows of the first that names the most fields. None if no row names any.

    A row of names alone beats one such as `Date, 2025-02-10`, which is part of a title.
    """
    scores = []
    for row in sheet.rows[:TITLE_ROWS]:
        count = len(fields_named(row, options, vocabulary))
        scores.append((count, count > 0 and len(row) > 1 and not any(map(is_value, row.values()))))
    return scores.index(max(scores)) if scores and max(scores)[0] else None


def find_table(sheet: Sheet, options: Options, report: Report, vocabulary: Vocabulary, top: int | None = None) -> Table:
    """The table whose header is the sheet's row `top`, or else the row that `find_header` picks."""
    top = find_header(sheet, options, vocabulary) if top is None else top
    widths = [len(row) for row in sheet.rows[:TITLE_ROWS]]
    widest = widths.index(max(widths)) if widths else 0  # the likeliest header, if none has a known name
    layout = report.layout = Layout(list(vocabulary), sheet.rows[widest if top is None else top :], {})
    if top is None:
        names = ", ".join(field for field in vocabulary if "." not in field)
        raise SheetError(sheet.name, f"There is no header. Put a row above the data with names from: {names}.")
    head = sheet.rows[top]
    body = without_side_notes(head, without_footnotes(sheet.rows[top + 1 :]), report)
    header_texts = [cell.text for cell in head.values()]
    body = [row for row in body if [cell.text for cell in row.values()] != header_texts]  # downloads joined end to end
    body = _without_total(body, report)
    units = _units_under_header(body[0]) if body else None
    body = body if units is None else body[1:]
    if not body:
        raise SheetError(f"{sheet.name}, row {first(head).row}", "There are no rows under this header. Add some.")
    if len(body) * len(head) > MAX_CELLS:
        raise SheetError(
            sheet.name, f"The table spans over {MAX_CELLS:,} cells. Keep only the rows and columns needed."
        )
    for row in sheet.rows[:top]:
        if len(row) > 2 and any(map(is_value, row.values())) and _pattern(row) == _pattern(body[0]):
            raise first(row).error("starts a full row above the header. Move it below the header, or delete it.")
    columns = _columns(head, units or {}, body, report)
    rows = _rows_wanted(columns, options)
    table = _assigned(Table(sheet, options, report, first(head).row, {}, columns, []), vocabulary)
    layout.taken.update({column.header.column: field for field, column in table.columns.items()})
    return table if rows is None else table.with_rows(rows)


def _without_total(body: list[Row], report: Report) -> list[Row]:
    """The rows less a last one that holds the word Total and numbers."""
    if not body:
        return body
    label, *sums = body[-1].values()
    if label.text.lower().rstrip(":") not in _TOTALS or not all(map(numbers.is_number, sums)):
        return body
    report.note(f"Passed over row {label.row}, {label.text!r}.")
    return body[:-1]


def _units_under_header(row: Row) -> dict[int, Units] | None:
    """The unit of each column, if the row holds nothing but units and dashes."""
    headings = {column: heading(cell.text) for column, cell in row.items() if not cell.is_hole}
    if any(said.name or not said.units for said in headings.values()):
        return None
    return {column: said.units for column, said in headings.items() if said.units}


def _pattern(row: Row) -> dict[int, tuple[bool, bool]]:
    return {column: (is_value(cell), bool(times.dates(cell.text))) for column, cell in row.items()}


def _columns(head: Row, units: dict[int, Units], body: list[Row], report: Report) -> list[Column]:
    """A column left of the first header may lack one: pandas writes a frame's index so."""
    if min(head) > 1 and all(min(head) - 1 in row for row in body):
        head = {min(head) - 1: replace(first(head), column=min(head) - 1, text=""), **head}
    cells: dict[int, dict[int, Cell]] = {column: {} for column in head}
    for row in body:
        with report.gathering():
            check_under_header(row, head)
            for column, cell in row.items():
                cells[column][cell.row] = cell
    report.raise_faults()
    columns = []
    for column, header in head.items():
        said = heading(header.text)
        columns.append(Column(header, replace(said, units=said.units or units.get(column)), cells[column]))
    return columns


def _rows_wanted(columns: list[Column], options: Options) -> set[int] | None:
    """The rows that the option `where` keeps, or None if it is not set."""
    rows: set[int] | None = None
    for text, wanted in options.where.items():
        column = _column_called(columns, text, "where")
        matching = {row for row, cell in column.cells.items() if _is_same_value(cell, wanted)}
        matching = matching or _rows_on_date(column, wanted, options)
        rows = matching if rows is None else rows & matching
        if not rows:
            values = listed(cell.text for cell in column.cells.values())
            raise column.header.error(f"is {wanted[:60]!r} in no row that is left. Its values are {values}.", "where")
    return rows


def _rows_on_date(column: Column, wanted: str, options: Options) -> set[int]:
    """The rows that have a date, however they write it, provided that neither it nor they could be another."""
    orders = {options.date_order} if options.date_order else times.orders_shown(column.filled) or {"dmy", "mdy"}

    def meanings(text: str) -> set[datetime.date]:
        return {date for order, date in times.dates(text).items() if order in orders}

    date = meanings(wanted)
    return {cell.row for cell in column.filled if meanings(cell.text) == date} if len(date) == 1 else set()


def _is_same_value(cell: Cell, wanted: str) -> bool:
    if numbers.is_number(cell):
        return numbers.parse(cell) == numbers.parse(replace(cell, text=wanted.strip()))
    return cell.text.casefold() == wanted.strip().casefold()


def _assigned(table: Table, vocabulary: Vocabulary) -> Table:
    """Gives each field its column: the one that the user named, or else the likeliest by its header."""
    options = table.options
    for field, text in options.columns.items():
        if field not in vocabulary:
            msg = f"In columns, {field[:60]!r} is no field of this kind of sheet. They are {', '.join(vocabulary)}."
            raise SheetError(table.sheet.name, msg, "columns")
        table = table.taking(field, _column_called(table.unknown, text, "columns"))
    table = replace(table, unknown=[column for column in table.unknown if not is_ignored(column.header, options)])
    for rank in range(max(map(len, vocabulary.values()))):
        for field, ranks in vocabulary.items():
            if field not in table.columns and rank < len(ranks):
                table = _with_column_among(table, field, ranks[rank].split())
    known = {name for ranks in vocabulary.values() for name in " ".join(ranks).split()}

    def is_understood(column: Column) -> bool:
        is_filter = any(_is_called(column.header, text) for text in options.where)
        return column.heading.name in known or is_filter or is_remark(column.header)

    return replace(
        table,
        columns=dict(sorted(table.columns.items(), key=lambda item: item[1].header.column)),
        unknown=[column for column in table.unknown if not is_understood(column)],
        unneeded=list(filter(is_understood, table.unknown)),
    )


def _with_column_among(table: Table, field: str, names: list[str]) -> Table:
    candidates = [column for column in table.unknown if column.heading.name in names]
    candidates = [column for column in candidates if column.filled] or candidates[:1]
    if len(candidates) > 1:
        cure = f"Set columns to name the one that holds {field}, by its header or its letter."
        msg = f"is a second column for {field}, after {candidates[0].label!r}. {cure}"
        table.report.fault(candidates[1].header.error(msg, "columns"))
    return table.taking(field, candidates[0]) if candidates else table


def _column_called(columns: Sequence[Column], text: str, option: str) -> Column:
    """The column with that header, or else with that letter, or else with the only header that contains the text."""
    wanted = _folded(text)
    matching = (
        [column for column in columns if _is_called(column.header, text)]
        or [column for column in columns if column_letters(column.header.column).lower() == wanted]
        or [column for column in columns if len(wanted) > 3 and wanted in _folded(column.header.text)]
    )
    if len(matching) == 1:
        return matching[0]
    labels = listed(column.label for column in columns)
    msg = f"In {option}, {text[:60]!r} names {len(matching) or 'no'} columns. Give a letter, or one of {labels}."
    raise SheetError(columns[0].header.sheet if columns else option, msg, option)


def _is_called(header: Cell, text: str) -> bool:
    if not header.text:
        return column_letters(header.column).lower() == _folded(text)
    return _folded(header.text) == _folded(text)


def _folded(text: str) -> str:
    return " ".join(text.casefold().split())
