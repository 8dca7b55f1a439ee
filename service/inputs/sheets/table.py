"""A table whose columns stand for fields, and what readers do with one."""

import difflib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from schemas.base import Loc
from service.inputs.sheets.cells import (
    Cell,
    Reading,
    Sheet,
    SheetError,
    column_letters,
    place,
)
from service.inputs.sheets.headers import Heading
from service.inputs.sheets.options import Options, Units
from service.inputs.sheets.report import Report, listed
from service.inputs.sheets.values import Values, items

Record = dict[str, Cell]  # one row's cells by field, without the empty ones


@dataclass(frozen=True)
class Column:
    """A header, what it says, and the cells under it. A column with no header has one with no text."""

    header: Cell
    heading: Heading
    cells: Mapping[int, Cell]  # by row

    @property
    def label(self) -> str:
        """What a message calls the column, and what an option may call it."""
        return self.header.text or column_letters(self.header.column)

    @property
    def filled(self) -> list[Cell]:
        """The cells that are not holes."""
        return [cell for cell in self.cells.values() if not cell.is_hole]

    def mostly(self, test: Callable[[Cell], object]) -> bool:
        """Whether most of the first filled cells pass a test. A few may fail, so that a slip is reported as one."""
        sample = self.filled[:50]
        return 2 * sum(1 for cell in sample if test(cell)) > len(sample)


@dataclass(frozen=True)
class Table:
    """A table's columns, by the field that each holds, and the means to read their cells."""

    sheet: Sheet
    options: Options
    report: Report
    header_row: int
    columns: Mapping[str, Column]
    unknown: Sequence[Column]  # whose headers stand for no field
    unneeded: Sequence[Column]  # understood, but outranked by another or of no use to the reader

    @property
    def values(self) -> Values:
        """A reader of cells that takes its conventions from the columns in use. Make one for each reading."""
        used = (column for field, column in self.columns.items() if field not in ("id", "netting_set"))
        evidence = [item for column in used for cell in column.cells.values() for item in items(cell)]
        return Values(self.sheet, self.options, evidence)

    def records(self) -> list[Record]:
        """The rows that give any field."""
        rows: dict[int, Record] = {}
        for field, column in self.columns.items():
            for row, cell in column.cells.items():
                rows.setdefault(row, {})[field] = cell
        return [rows[row] for row in sorted(rows)]

    def without(self, *fields: str) -> "Table":
        """The table with the columns of those fields, if it has them, put aside as unneeded."""
        columns = {field: column for field, column in self.columns.items() if field not in fields}
        aside = [column for field, column in self.columns.items() if field in fields]
        return replace(self, columns=columns, unneeded=[*self.unneeded, *aside])

    def taking(self, field: str, column: Column) -> "Table":
        """The table with one of its columns taken as `field`."""
        table = self.without(field)
        return replace(
            table,
            columns={name: other for name, other in table.columns.items() if other is not column} | {field: column},
            unknown=[other for other in table.unknown if other is not column],
            unneeded=[other for other in table.unneeded if other is not column],
        )

    def with_rows(self, rows: Collection[int]) -> "Table":
        """The table with only those rows."""

        def shortened(column: Column) -> Column:
            return replace(column, cells={row: cell for row, cell in column.cells.items() if row in rows})

        return replace(
            self,
            columns={field: shortened(column) for field, column in self.columns.items()},
            unknown=list(map(shortened, self.unknown)),
            unneeded=list(map(shortened, self.unneeded)),
        )

    def units(self, field: str, option: str = "units") -> Units | None:
        """The unit that a field's header states. It may not contradict the option."""
        column = self.columns[field]
        check_same_units(column.header, column.heading.units, self.options, option)
        return column.heading.units

    def place(self, record: Record, field: str) -> str:
        """Where the cell of a record is, empty or not."""
        return place(self.sheet.name, row_of(record), self.columns[field].header.column)

    def need(self, record: Record, field: str) -> Cell:
        """The cell of a field that may not be left empty."""
        self.need_column(field)
        if field not in record:
            raise SheetError(self.place(record, field), f"There is no {field}. Fill it in, or delete the row.")
        return record[field]

    def need_column(self, field: str) -> Column:
        """The column of a field that the table must have."""
        if field not in self.columns:
            spare = listed(column.label for column in (*self.unknown, *self.unneeded))
            cure = f"Add one, or set columns to name one of {spare}." if spare else "Add one."
            raise SheetError(self.header_place, f"There is no column for {field}. {cure}", "columns" if spare else None)
        return self.columns[field]

    @property
    def header_place(self) -> str:
        """Where the header is."""
        return f"{self.sheet.name}, row {self.header_row}"

    def objects(self, convert: Callable[[Record], dict[str, Any]]) -> Reading:
        """A list with an object for each row. A row that cannot be converted is a fault in the report."""
        objects: list[dict[str, Any]] = []
        places: dict[Loc, str] = {}
        for k, record in enumerate(self.records()):
            places[(k,)] = f"{self.sheet.name}, row {row_of(record)}"
            places |= {(k, *field.split(".")): self.place(record, field) for field in self.columns}
            with self.report.gathering():
                objects.append(convert(record))
        return Reading(objects, places)

    def pass_over(self, could_matter: Callable[[Column], bool], fields: Collection[str]) -> None:
        """Notes the columns that are left out, and refuses the unknown ones that could change the result."""
        passed = list(self.unneeded)
        for column in self.unknown:
            if column.filled and could_matter(column):
                near = difflib.get_close_matches(column.heading.name, fields, n=1, cutoff=0.75)
                guess = f" Did you mean {near[0]!r}?" if near else ""
                cure = "To leave it out, list it in ignore; to read it as a field, name it in columns."
                msg = f"{column.label[:60]!r} is not a known column, and could change the result.{guess} {cure}"
                self.report.fault(SheetError(column.header.place, msg, "ignore"))
            else:
                passed.append(column)
        passed.sort(key=lambda column: column.header.column)
        self.report.note_passed_columns([column.label for column in passed])

    def check_one_set(self, names: Collection[str], key_fields: Collection[str] = ()) -> None:
        """Refuses rows that belong to several sets, such as two currencies or two days' quotes.

        They do if a column that is left out has one of `names` and several values, or tells apart two rows that agree
        in all of `key_fields`.
        """
        spare = [*self.unknown, *self.unneeded]
        telling = [column for column in spare if column.heading.name in names and len(distinct(column.filled)) > 1]
        if not telling and key_fields and (rows := self._repeated_rows(key_fields)):
            telling = [column for column in spare if len({_text_at(column, row) for row in rows}) > 1]
        if telling:
            column = min(telling, key=lambda column: len(distinct(column.filled)))
            values = listed(cell.text for cell in column.filled)
            cure = "Set where to keep the rows of one; or if they belong together, list the column in ignore."
            raise SheetError(
                column.header.place, f"{column.label[:60]!r} has several values: {values}. {cure}", "where"
            )

    def _repeated_rows(self, key_fields: Collection[str]) -> list[int]:
        """The first two rows that agree in those fields, or none."""
        seen: dict[tuple[str, ...], int] = {}
        for record in self.records():
            key = tuple(record[field].text.casefold() if field in record else "" for field in key_fields)
            row = row_of(record)
            if any(key) and seen.setdefault(key, row) != row:
                return [seen[key], row]
        return []


def row_of(record: Record) -> int:
    """The number of a record's row in the sheet."""
    return next(iter(record.values())).row


def distinct(cells: Iterable[Cell]) -> set[str]:
    """The different texts of some cells, whatever their case."""
    return {cell.text.casefold() for cell in cells}


def is_near(name: str, fields: Collection[str]) -> bool:
    """Whether a header looks like a misspelling of a field, which would then be left at its default."""
    alike = [field for field in fields if field[0] == name[:1]]  # `id` is no misspelling of `bid`
    return bool(difflib.get_close_matches(name, alike, n=1, cutoff=0.8))


def check_same_units(header: Cell, units: Units | None, options: Options, option: str = "units") -> None:
    """Refuses a header whose unit contradicts the option."""
    stated = getattr(options, option)
    if stated and units not in (None, stated):
        raise header.error(f"contradicts {option}, which is {stated}. Correct one of them.", option)


def _text_at(column: Column, row: int) -> str:
    return column.cells[row].text if row in column.cells else ""
