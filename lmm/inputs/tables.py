"""Reads one table that a request names or holds, with the options that stand beside it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from lmm.errors import Loc, Problem, RequestError, path_text
from lmm.inputs.files import File, read_file
from lmm.inputs.frames import lay_out
from lmm.inputs.python_values import as_reference, is_table
from service.inputs import sheets

_OPTIONS = sheets.Options.model_fields.keys() - {"type"}  # beside any file but a deal list, `type` is the API's field


class Table(NamedTuple):
    """A table, read as a part of a request."""

    name: str
    value: Any
    places: dict[Loc, str]
    """The cell that each path within the value came from."""
    notes: list[str]
    """What the reader chose or passed over."""
    added_fields: dict[str, Any]
    """The reference's fields that are the API's, such as `vol_type`. They go with what was read."""
    counterparty: str | None
    """That of all the deals, if the table names just one."""


def read_reference(kind: sheets.Kind, reference: Any, folder: Path, place: str, index: str | None) -> Table:
    """Reads the table of a reference that stands at `place`, such as `{file: curve.csv, units: percent}`.

    In Python, `data` may hold a DataFrame in place of `file`. With no options, the path or DataFrame may stand bare.
    `index` is the name of the market's index.
    """
    is_bare = not isinstance(reference, dict)
    reference = as_reference(reference)
    source = "file" if "file" in reference else "data"
    option_names = _OPTIONS | ({"type"} if kind == "deals" else set())
    given_options = {name: value for name, value in reference.items() if name in option_names}
    added_fields = {name: value for name, value in reference.items() if name not in {source, *option_names}}

    def where_it_goes(option: str) -> str:
        if is_bare:
            return f'To set it, give {place} as {{"{source}": ..., "{option}": ...}}.'
        return f"{option} goes beside {source}, in {place}."

    try:
        if source == "file":
            file = read_file(_path(reference["file"], folder, place))
            if kind == "deals" and (table := _as_fpml(file, reference, place)):
                return table
            options = checked_options(given_options, f"{place}.")
            sheet = sheets.open_sheet(file.content, file.name, options)
        else:  # Python's numbers are the API's, so they are decimals unless something says otherwise
            options = checked_options({"default_units": "decimal"} | given_options, f"{place}.")
            sheet = _in_memory(kind, reference, place)
        reading = sheets.read(kind, sheet, options, index)
    except sheets.SheetError as error:
        raise as_request_error(error, where_it_goes) from None
    return Table(sheet.name, reading.in_a_request(), reading.places, reading.notes, added_fields, reading.counterparty)


def checked_options(given: dict[str, Any], prefix: str) -> sheets.Options:
    """The options for reading a sheet. An error calls each by its name, after `prefix`."""
    try:
        return sheets.Options.model_validate(given)
    except ValidationError as error:
        problems = (
            Problem(prefix + path_text(fault["loc"]), f"{fault['msg']}, not {fault['input']!r:.60}.")
            for fault in error.errors()
        )
        raise RequestError(*problems) from None


def as_request_error(error: sheets.SheetError, where_it_goes: Callable[[str], str]) -> RequestError:
    """A problem for each fault in a file. One that an option would settle ends by saying where that option goes."""
    problems = (
        Problem(fault.place, f"{fault.msg} {where_it_goes(fault.option)}" if fault.option else fault.msg)
        for fault in error.faults
    )
    return RequestError(*problems)


def _path(given: Any, folder: Path, place: str) -> Path:
    if not isinstance(given, str) or given == "-":
        raise RequestError(Problem(f"{place}.file", f"{given!r:.60} is not a path. Name a file."))
    return Path(given) if given.startswith("~") else folder / given


def _as_fpml(file: File, reference: dict[str, Any], place: str) -> Table | None:
    """The trades of an FpML document, as the reference's `party` holds them. It is None for any other file."""
    from service.inputs import fpml  # late, since it is large and only deals need it

    if not fpml.is_fpml(file.content):
        return None
    if unused := sorted(reference.keys() & _OPTIONS):
        raise RequestError(Problem(f"{place}.{unused[0]}", f"This is for a sheet, and {file.name} is FpML. Remove it."))
    party = reference.get("party")
    trades = fpml.read_fpml(file.content, file.name, None if party is None else str(party))
    added_fields = {name: value for name, value in reference.items() if name not in ("file", "party")}
    return Table(file.name, trades.deals, trades.places, trades.notes, added_fields, trades.counterparty)


def _in_memory(kind: sheets.Kind, reference: dict[str, Any], place: str) -> sheets.Sheet:
    table = reference["data"]
    if not is_table(table):
        msg = f"This takes a DataFrame, a Series or an array, not a {type(table).__name__}. A path goes in file."
        raise RequestError(Problem(f"{place}.data", msg))
    layout = lay_out(reference, kind, place)
    return replace(sheets.from_rows(layout.rows, f"the {kind} table"), notes=layout.notes)
