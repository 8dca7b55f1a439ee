"""Reads what is pasted or uploaded into the page, with the readers that `lmm` uses."""

import base64
from typing import Any

from pydantic import Field

from engine.watch import reserving
from schemas.base import InputError, Schema
from schemas.service import Problem
from service.api.page.preview import Preview, preview_of
from service.inputs import fpml, sheets
from service.inputs.parsing import InvalidBodyError, encodable
from service.inputs.sheets.report import Report

MAX_BYTES = 4 << 20

_MEMORY_PER_BYTE = 150  # a cell of two characters becomes an object of about 300 bytes


class Upload(Schema):
    """Cells copied from a spreadsheet, or a file, with the kind of table that it holds and how to read it."""

    kind: sheets.Kind
    text: str = Field("", description="The pasted cells, if there is no file.")
    content: str | None = Field(None, description="A file's bytes, in base64.")
    name: str = Field("Pasted cells", max_length=256, description="What messages call it.")
    options: sheets.Options = Field(default_factory=sheets.Options)
    index: str | None = Field(None, max_length=64, description="The market's index, which picks its own fixings.")
    party: str | None = Field(None, max_length=256, description="Whose side of an FpML trade to take.")
    preview: bool = Field(False, description="Answers with the table's first rows, and with any faults beside them.")


class UploadReading(Schema):
    """What an upload stands for in a request. FpML with no party has no value yet, but `parties` to choose from."""

    value: Any = None
    notes: list[str] = Field(default_factory=list)
    parties: dict[str, str] | None = None
    counterparty: str | None = Field(None, description="That of all the deals, if they have just one.")
    preview: Preview | None = None
    problems: list[Problem] | None = None


def read_upload(upload: Upload) -> UploadReading:
    """Reads an upload. Each of its faults points at the option that would settle it, or else at the cells."""
    content = _content(upload)
    name = encodable(upload.name)
    sheet = None
    report = Report()
    try:
        with reserving(_MEMORY_PER_BYTE * len(content), ("text",), "Keep only the rows and columns that are needed."):
            if upload.kind == "deals" and fpml.is_fpml(content):
                return _read_fpml(content, name, upload.party)
            if upload.content is None:
                sheet = sheets.from_text(upload.text, name)
            else:
                sheet = sheets.open_sheet(content, name, upload.options)
            reading = sheets.read(upload.kind, sheet, upload.options, upload.index, report)
    except sheets.SheetError as error:
        problems = [_problem(fault) for fault in error.faults]
        if not upload.preview:
            raise InvalidBodyError(problems) from None
        return UploadReading(preview=preview_of(sheet, report.layout) if sheet else None, problems=problems)
    return UploadReading(
        value=reading.in_a_request(),
        notes=reading.notes,
        counterparty=reading.counterparty,
        preview=preview_of(sheet, report.layout) if upload.preview else None,
    )


def _content(upload: Upload) -> bytes:
    try:
        content = upload.text.encode() if upload.content is None else base64.b64decode(upload.content, validate=True)
    except ValueError:
        raise InputError(("text",), "This is neither Unicode text nor a file in base64. Send it again.") from None
    if len(content) > MAX_BYTES:
        raise InputError(("text",), f"This is over {MAX_BYTES >> 20} MB. Read it with the lmm command.", "too_large")
    return content


def _read_fpml(content: bytes, name: str, party: str | None) -> UploadReading:
    if party is None and (parties := fpml.parties(content, name)):
        return UploadReading(parties=parties)
    trades = fpml.read_fpml(content, name, party)
    indices = [index if isinstance(index, str) else index["name"] for index in trades.indices]
    wanted = [*indices, *(code for code in trades.currencies if not any(name.startswith(code) for name in indices))]
    needs = f"The market needs {' and '.join(wanted)} to price these trades."
    return UploadReading(value=trades.deals, notes=[needs, *trades.notes], counterparty=trades.counterparty)


def _problem(fault: sheets.SheetError) -> Problem:
    loc: list[str | int] = ["body", "options", fault.option] if fault.option else ["body", "text"]
    return Problem(loc=loc, msg=encodable(str(fault)), type="sheet")
