"""The first rows of an uploaded table, for the page to show with the field that each column is taken for."""

from pydantic import Field

from schemas.base import Schema
from service.inputs.parsing import encodable
from service.inputs.sheets import Sheet
from service.inputs.sheets.cells import Row, column_letters
from service.inputs.sheets.report import Layout

_ROWS = 6
_COLUMNS = 60
_CHARACTERS = 200


class PreviewColumn(Schema):
    """One column of the table."""

    letter: str
    header: str
    field: str | None = Field(None, description="What it is read as, if its header or the options say.")


class Preview(Schema):
    """The top of a table. A grid has no `fields` to choose among."""

    columns: list[PreviewColumn]
    rows: dict[int, list[str]] = Field(description="The cells under the header, by the sheet's row numbers.")
    more_rows: int
    fields: list[str]


def preview_of(sheet: Sheet, layout: Layout | None) -> Preview | None:
    """The table that the reader found, or else the sheet as it stands. None if it is empty."""
    if not sheet.rows:
        return None
    layout = layout or Layout([], sheet.rows, {})
    head, *body = layout.rows
    shown = body[:_ROWS]
    numbers = sorted({number for row in (head, *shown) for number in row})[:_COLUMNS]
    return Preview(
        columns=[
            PreviewColumn(letter=column_letters(number), header=_text(head, number), field=layout.taken.get(number))
            for number in numbers
        ],
        rows={next(iter(row.values())).row: [_text(row, number) for number in numbers] for row in shown},
        more_rows=len(body) - len(shown),
        fields=layout.fields,
    )


def _text(row: Row, column: int) -> str:
    return encodable(row[column].text[:_CHARACTERS]) if column in row else ""
