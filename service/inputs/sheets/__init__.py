"""Vol grids, curves, fixings, histories and deal lists from spreadsheets, as parts of a request.

Nothing here imports the engine, so that `lmm read` starts at once.
"""

from dataclasses import replace
from typing import Literal

from service.inputs.sheets.cells import Reading, Sheet, SheetError
from service.inputs.sheets.curves import read_curve
from service.inputs.sheets.deals import read_deals
from service.inputs.sheets.delimited import from_text
from service.inputs.sheets.files import open_sheet
from service.inputs.sheets.fixings import read_fixings
from service.inputs.sheets.history import read_history
from service.inputs.sheets.memory import from_rows
from service.inputs.sheets.options import Options
from service.inputs.sheets.report import Report
from service.inputs.sheets.vols import read_vols

__all__ = ["Kind", "Options", "Reading", "Sheet", "SheetError", "from_rows", "from_text", "open_sheet", "read"]

Kind = Literal["swaptions", "caps", "caplets", "curve", "fixings", "deals", "history"]

_KINDS_OF_OPTION = {
    "rows": ["swaptions"],
    "swap_tenor": ["swaptions"],
    "strike_axis": ["swaptions", "caps", "caplets"],
    "type": ["deals"],
}


def read(kind: Kind, sheet: Sheet, options: Options, index: str | None = None, report: Report | None = None) -> Reading:
    """Reads a sheet as the value of the request's field `kind`.

    `index` is the name of the request's index, which picks its own fixings from a file of several rates.
    A caller that gives a new `report` finds the table's layout in it afterwards.
    Raises a `SheetError` that lists every fault.
    """
    for option, kinds in _KINDS_OF_OPTION.items():
        if getattr(options, option) is not None and kind not in kinds:
            raise SheetError(sheet.name, f"{option} is for {' or '.join(kinds)}, not {kind}. Leave it out.", option)
    report = report or Report()
    with report.gathering():
        if kind == "curve":
            reading = read_curve(sheet, options, report)
        elif kind == "fixings":
            reading = read_fixings(sheet, options, report, index)
        elif kind == "deals":
            reading = read_deals(sheet, options, report)
        elif kind == "history":
            reading = read_history(sheet, options, report)
        else:
            reading = read_vols(kind, sheet, options, report)
    report.raise_faults()
    return replace(reading, notes=[*sheet.notes, *report.notes])
