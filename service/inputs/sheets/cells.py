"""A sheet as rows of cells that know their place, and what is read from it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from schemas.base import Loc

MAX_CELLS = 1_000_000

_LABELLED_NOTE = re.compile(r"\[\w\] |©|(sources?|notes?|disclaimer):", re.IGNORECASE)
_NOTE = re.compile(r"[#*] |(sources?|notes?|as of|generated|exported|downloaded|copyright)\b", re.IGNORECASE)
_MOST_NOTE_CELLS = 3  # into which its commas may have split a note; a longer row is data
_HOLES = {"-", "--", ".", "..", "\u2013", "\u2014", "n/a", "n.a.", "na", "nd", "#n/a", "#n/a n/a", "null", "nan"}


class SheetError(ValueError):
    """A fault at a place in a file. `option` names the option that would settle it, if one would.

    `faults` lists this fault and the `others` that were found with it. The error's text has a line for each.
    """

    def __init__(self, place: str, msg: str, option: str | None = None, others: Sequence["SheetError"] = ()) -> None:
        super().__init__("\n".join([f"{place}: {msg}", *map(str, others)]))
        self.place = place
        self.msg = msg
        self.option = option
        self._others = others

    @property
    def faults(self) -> list["SheetError"]:
        """Every fault, each as an error of its own."""
        return [SheetError(self.place, self.msg, self.option), *self._others]


@dataclass(frozen=True, slots=True)
class Cell:
    """A cell's text and position. Rows and columns count from 1, as a spreadsheet shows them."""

    sheet: str
    row: int
    column: int
    text: str
    stored_number: bool = False  # a workbook's own number, written here with a point whatever the locale

    @property
    def place(self) -> str:
        """Where the cell is, in words for a message."""
        return place(self.sheet, self.row, self.column)

    @property
    def is_hole(self) -> bool:
        """Whether the cell holds a mark for a missing value, such as a dash, `#N/A`, or FRED's full stop."""
        return self.text.lower() in _HOLES

    def error(self, msg: str, option: str | None = None) -> SheetError:
        """An error at this cell, in which `msg` follows the quoted text of the cell."""
        return SheetError(self.place, f"{self.text[:60]!r} {msg}", option)


Row = dict[int, Cell]  # by column, from the left, without the empty cells; never empty itself


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that are not empty. If the encoding is not known, only ASCII text can be trusted."""

    name: str
    rows: list[Row]
    encoding_known: bool = True
    notes: Sequence[str] = ()  # on how the file was opened


@dataclass
class Reading:
    """A part of a request, where in the sheet each path within it came from, and the choices made in reading it."""

    value: Any
    places: dict[Loc, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    counterparty: str | None = None  # of a deal list that has just one, and so names no netting sets
    currency: str | None = None  # of a deal list whose notionals are all marked as in one, and that has no such column

    def in_a_request(self) -> Any:
        """The value, with the list's one currency given to each deal, since the market's own may be another."""
        return [{"currency": self.currency} | deal for deal in self.value] if self.currency else self.value


def column_letters(column: int) -> str:
    """A column's name in a spreadsheet: 1 is A, and 27 is AA."""
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return letters


def place(sheet: str, row: int, column: int) -> str:
    """A position as a spreadsheet shows it, such as "curve.csv, row 4, column C"."""
    return f"{sheet}, row {row}, column {column_letters(column)}"


def first(row: Row) -> Cell:
    """The leftmost cell of a row."""
    return next(iter(row.values()))


def as_rows(cells: Iterable[Cell]) -> list[Row]:
    """Groups cells into rows, from the top down and from left to right. Refuses more than `MAX_CELLS`."""
    rows: dict[int, Row] = {}
    for count, cell in enumerate(cells, 1):
        if count > MAX_CELLS:
            raise SheetError(cell.sheet, f"There are over {MAX_CELLS:,} cells. Keep only the rows and columns needed.")
        rows.setdefault(cell.row, {})[cell.column] = cell
    return [dict(sorted(rows[number].items())) for number in sorted(rows)]


def without_footnotes(rows: list[Row]) -> list[Row]:
    """Drops the last rows that hold prose, such as a source."""
    end = len(rows)
    while end and _is_footnote(rows[end - 1]):
        end -= 1
    return rows[:end]


def _is_footnote(row: Row) -> bool:
    """Strict, since a row that lost its separators is one cell too, and must not be dropped."""
    text = first(row).text
    if _LABELLED_NOTE.match(text):
        return len(row) <= _MOST_NOTE_CELLS
    is_prose = " " in text and not any(char.isdigit() or char in ",;\t" for char in text)
    return len(row) == 1 and (is_prose or bool(_NOTE.match(text)))


def trimmed(text: str) -> str:
    """The text without the spaces, seen and unseen, that pasting leaves around a value."""
    return text.strip().strip("\ufeff\u200b\u200e\u200f\x1a").strip()
