"""Shows what a file stands for in a request."""

from pathlib import Path
from typing import Any

from lmm.cli.terminal import tell, write_json
from lmm.inputs.files import read_file
from lmm.inputs.tables import as_request_error, checked_options
from service.inputs import sheets


def show_sheet(kind: sheets.Kind, path: Path, given_options: dict[str, Any], index: str | None) -> None:
    """Writes a spreadsheet as JSON, and on standard error what was chosen or passed over in it."""
    options = checked_options(given_options, "--")
    file = read_file(path)
    try:
        reading = sheets.read(kind, sheets.open_sheet(file.content, file.name, options), options, index)
    except sheets.SheetError as error:
        raise as_request_error(error, _name_the_flag) from None
    _show(reading.value, file.name, reading.notes)


def show_fpml(path: Path, party: str | None) -> None:
    """Writes the trades of an FpML document as JSON, as `party` holds them, with what a market needs for them."""
    from service.inputs import fpml  # late, since a sheet does not need it

    file = read_file(path)
    try:
        trades = fpml.read_fpml(file.content, file.name, party)
    except sheets.SheetError as error:
        raise as_request_error(error, _name_the_flag) from None
    currencies = {"currencies": trades.currencies} if len(trades.currencies) > 1 else {}
    _show({"indices": trades.indices, **currencies, "deals": trades.deals}, file.name, trades.notes)


def _name_the_flag(option: str) -> str:
    flag = "column" if option == "columns" else option.replace("_", "-")
    return f"The flag is --{flag}."


def _show(value: Any, file_name: str, notes: list[str]) -> None:
    for note in notes:
        tell("note", f"{file_name}: {note}", "bold")
    write_json(value)
