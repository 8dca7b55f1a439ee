"""Lays a DataFrame, a Series or an array out as the rows of a spreadsheet, for the readers of spreadsheets."""

import re
from typing import Any, NamedTuple

from lmm.errors import Problem, RequestError
from lmm.inputs.python_values import VOL_KINDS, as_cell, is_pandas

Rows = list[list[Any]]

_INDEX_HEADERS = {
    "curve": "Tenor",
    "fixings": "Date",
    "history": "Date",
    "deals": "Id",
    "caplets": "Start",
    "caps": "Maturity",
    "swaptions": "Expiry",
}
_CURVE_HEADERS = {"zero_rates": "Zero rate", "discount_factors": "Discount factor", "quotes": "Swap rate"}
_NAMES_TENORS = re.compile(r"tenor|tail", re.IGNORECASE)
_NAMES_STRIKES = re.compile(r"strike|offset", re.IGNORECASE)
_NAMES_OPTION_TIMES = re.compile(r"expir|option|maturit|start", re.IGNORECASE)
_NAMES_A_FIGURE = re.compile(r"rate|vol|price|bid|ask|mid|last|zero|discount|^df$|premium", re.IGNORECASE)
_LABELS_A_GRID = re.compile(r"[-+.\d]|atm", re.IGNORECASE)


class Layout(NamedTuple):
    """A table's header and rows, and a note on any that were left out."""

    rows: Rows
    notes: list[str]


def lay_out(reference: dict[str, Any], kind: str, place: str) -> Layout:
    """The table's header and then its rows, with its index as the first column if that holds labels.

    The table is the reference's `data`. `kind` is what it holds, such as "curve", and `place` is for errors.
    """
    table = reference["data"]
    curve_type = reference.get("type")
    if is_pandas(table, "DataFrame") and kind in VOL_KINDS and "rows" not in reference:
        table = _with_times_down(table, kind, place)
    if is_pandas(table, "DataFrame") and kind == "history" and table.columns.nlevels == 2:
        table = table.set_axis([f"{expiry} x {tenor}" for expiry, tenor in table.columns], axis="columns")
    if is_pandas(table, "Series"):
        rows = _frame_rows(_series_as_frame(table, kind, curve_type), kind, place)
    elif is_pandas(table, "DataFrame"):
        rows = _frame_rows(table, kind, place)
    elif table.dtype.names:
        rows = [list(table.dtype.names), *map(list, table)]
    elif kind == "curve" and table.dtype.kind == "f" and table.shape[1] == 2:
        rows = [["Tenor", _curve_header(curve_type)], *map(list, table)]
    else:
        rows = list(map(list, table))
    if len(rows) < 2:
        raise RequestError(Problem(place, "This table is empty. Give it some rows, or leave it out."))
    cells = [[as_cell(value) for value in row] for row in rows]
    return Layout(cells, []) if kind in ("deals", "fixings", "history") else _without_holes(cells)


def _with_times_down(frame: Any, kind: str, place: str) -> Any:
    """A frame of vols, turned if the names of its axes say that the options' times run across it."""
    down = str(frame.index.name or "")
    across = str(frame.columns.name or "")
    if _NAMES_OPTION_TIMES.search(across) and not _NAMES_OPTION_TIMES.search(down):
        return _with_times_down(frame.T, kind, place)
    if kind != "swaptions" or frame.index.nlevels > 1:
        return frame
    if _NAMES_STRIKES.search(across):  # the reader must not take them for tenors
        return frame.rename_axis(f"{down or 'Expiry'} \\ {across}")
    if _NAMES_TENORS.search(down) and not _NAMES_OPTION_TIMES.search(down) and _is_grid(frame):
        # pandas gives that name to the expiries too, from a file whose corner cell labels the row across its top.
        msg = f'The index is named {down!r}. Say what it holds: {{"data": ..., "rows": "expiries"}}, or "tenors".'
        raise RequestError(Problem(place, msg))
    return frame


def _is_grid(frame: Any) -> bool:
    return all(_LABELS_A_GRID.match(str(label)) for label in frame.columns)


def _without_holes(rows: Rows) -> Layout:
    """Empties each row of quotes that has no figure. It stays, so that the others keep their numbers in errors."""
    header, *quotes = rows
    figures = [k for k, name in enumerate(header) if k > 0 and _NAMES_A_FIGURE.search(str(name))]
    holes = [bool(figures) and all(quote[k] is None for k in figures) for quote in quotes]
    kept = [[] if is_hole else quote for quote, is_hole in zip(quotes, holes, strict=True)]
    notes = [f"Passed over {sum(holes)} of its {len(quotes)} rows, which have no value."] if any(holes) else []
    return Layout([header, *kept], notes)


def _curve_header(curve_type: Any) -> str:
    return _CURVE_HEADERS.get(str(curve_type), "Rate")


def _series_as_frame(series: Any, kind: str, curve_type: Any) -> Any:
    """A Series is one column of values under its index. Its name is the header, where it has one."""
    if kind == "deals":  # one row of a DataFrame of deals
        return series.to_frame().T
    if isinstance(series.name, str):
        header = series.name
    elif kind == "curve":
        header = _curve_header(curve_type)
    else:
        header = "Rate" if kind == "fixings" else "Vol"
    if kind == "swaptions" and series.index.nlevels == 2 and not any(series.index.names):
        series = series.rename_axis(["Expiry", "Tenor"])
    return series.to_frame(header)


def _frame_rows(frame: Any, kind: str, place: str) -> Rows:
    if frame.columns.nlevels > 1:
        msg = "This DataFrame has several levels of column labels. Stack all but one of them into its index."
        raise RequestError(Problem(place, msg))
    rows = [list(frame.columns), *map(list, frame.itertuples(index=False, name=None))]
    if not _index_holds_labels(frame, kind, place):
        return rows
    index = frame.index
    headers = [name if isinstance(name, str) else _INDEX_HEADERS[kind] for name in index.names]
    labels = [headers, *(list(label) if index.nlevels > 1 else [label] for label in index)]
    return [label + row for label, row in zip(labels, rows, strict=True)]


def _index_holds_labels(frame: Any, kind: str, place: str) -> bool:
    """Whether the index is data. Unnamed whole numbers only count the rows, unless no column can hold the times."""
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        return True
    if kind == "curve":
        lacks_times = len(frame.columns) == 1
    elif kind in VOL_KINDS:
        lacks_times = len(frame.columns) == 1 or _is_grid(frame)
    else:
        lacks_times = False
    if lacks_times and len(index) > 0 and list(index) == list(range(len(index))):
        msg = "The index is 0, 1, 2 and so on, and no column holds the times. Make the times the index."
        raise RequestError(Problem(place, msg))
    return lacks_times
