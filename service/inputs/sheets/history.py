"""A history of a curve or of vols: a row for each day and a column for each tenor, or a row for each of both."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from service.inputs.sheets import numbers, times
from service.inputs.sheets.cells import Cell, Reading, Row, Sheet, SheetError, as_rows, first
from service.inputs.sheets.finding import TITLE_ROWS, Vocabulary, fields_named, find_header, find_table
from service.inputs.sheets.fixings import rate_units
from service.inputs.sheets.options import Options, Units
from service.inputs.sheets.report import Report
from service.inputs.sheets.series import is_forward_rate, is_zero_rate, series_label
from service.inputs.sheets.table import Column, Table
from service.inputs.sheets.values import Values

_LONG: Vocabulary = {
    "date": ("date dates", "time_period observation_date as_of as_of_date asof quote_date curve_date"),
    "expiry": ("expiry", "option_expiry option_tenor"),
    "tenor": ("tenor", "swap_tenor term", "maturity", "data_type_fm", "key series_key", "ticker security series"),
    "rate": ("rate vol", "swap_rate par_rate yield volatility normal_vol", "value obs_value", "px_last last close mid"),
}
_SETS = ("currency", "ccy", "curve", "curve_name", "index", "strike", "offset")
_MOST_ROWS_UNDER_HEADER = 8  # of units, series codes and the like


class Series(NamedTuple):
    """The column of one tenor, and the column of its dates, if there is one."""

    label: str
    levels: Column
    dates: Column | None


class _Observation(NamedTuple):
    date: Cell
    label: str
    level: Cell
    units: Units | None


def read_history(sheet: Sheet, options: Options, report: Report) -> Reading:
    """Reads a history as a mapping from each ISO date, in order, to that day's level at each tenor."""
    top = find_header(sheet, options, _LONG)
    if top is not None and fields_named(sheet.rows[top], options, _LONG) >= {"date", "tenor", "rate"}:
        table = find_table(sheet, options, report, _LONG, top)
        observations = list(_in_rows(table))
    else:
        table, series = find_series(_with_dates_down(sheet), options, report)
        observations = list(_in_columns(table, series))
    evidence = {(cell.row, cell.column): cell for seen in observations for cell in (seen.date, seen.level)}
    values = Values(sheet, options, list(evidence.values()))
    iso_dates: dict[str, str] = {}
    history = Reading({})
    for date, label, level, units in observations:
        with report.gathering():
            if date.text not in iso_dates:
                iso_dates[date.text] = values.date(date, times.PAST_CENTURY)
            day = iso_dates[date.text]
            rate = values.rate(level, units)
            if history.value.setdefault(day, {}).setdefault(label, rate) != rate:
                raise level.error(f"is a second {label} for {day}. Keep one series, with where or ignore.", "where")
            history.places[day, label] = level.place
    if not observations:
        raise SheetError(table.header_place, "There are no rates or vols under this header. Fill them in.")
    return replace(history, value=dict(sorted(history.value.items())))


def has_tenors_across(sheet: Sheet) -> bool:
    """Whether some row names several tenors, and has numbers under them."""
    rows = sheet.rows[:TITLE_ROWS]
    for row, below in itertools.pairwise(rows):
        under = [below[column] for column, cell in row.items() if column in below and series_label(cell.text)]
        if len(under) > 1 and all(numbers.is_number(cell) or cell.is_hole for cell in under):
            return True
    return False


def find_series(sheet: Sheet, options: Options, report: Report) -> tuple[Table, list[Series]]:
    """The table whose headers name tenors, and its series. `columns` may give a header's tenor, as in 10Y=GT10."""
    named = {field: label for field in options.columns if (label := series_label(field))}
    vocabulary = dict.fromkeys(("date", *named), ("",))
    table = find_table(_from_header(sheet, options), options, report, vocabulary, 0)
    given = {column.header.column: named[field] for field, column in table.columns.items() if field in named}
    columns = sorted([*table.columns.values(), *table.unknown, *table.unneeded], key=lambda at: at.header.column)
    dated = [table.columns["date"]] if "date" in table.columns else list(filter(_holds_dates, columns))
    series: dict[str, Series] = {}
    passed = []
    for column in columns:
        if any(column is dates for dates in dated):
            continue
        # A terminal gives each series its own dates on its left, and may put the ticker over those.
        dates = next(
            (at for at in reversed(dated) if at.header.column < column.header.column), dated[0] if dated else None
        )
        header = column.header if column.header.text or dates is None else dates.header
        label = given.get(column.header.column) or _header_label(header)
        if not column.mostly(numbers.is_number) or column.label in options.where:
            passed.append(column.label)
        elif label is None:
            cure = "Name it in columns, as in 10Y=its header; or to leave it out, list it in ignore."
            report.fault(column.header.error(f"does not say which tenor it is for. {cure}", "columns"))
        elif series.setdefault(label, Series(label, column, dates)).levels is not column:
            report.fault(header.error(f"is a second column for {label}. List one in ignore.", "ignore"))
    report.note_passed_columns(passed)
    report.raise_faults()
    return table, list(series.values())


def _is_date(cell: Cell) -> bool:
    return bool(times.dates(cell.text))


def _holds_dates(column: Column) -> bool:
    return column.heading.name in ("date", "dates") or column.mostly(_is_date)


def _header_label(header: Cell) -> str | None:
    """A bare number in a header is of years."""
    years = numbers.smallest(header)
    return series_label(header.text) if years is None else times.tenor_of_years(float(years))


def _with_dates_down(sheet: Sheet) -> Sheet:
    """The sheet transposed, if its dates run across the top. Its cells keep their own places for messages."""
    top = next((k for k, row in enumerate(sheet.rows[:TITLE_ROWS]) if sum(map(_is_date, row.values())) > 1), None)
    if top is None or any(map(numbers.is_number, (cell for cell in sheet.rows[top].values() if not _is_date(cell)))):
        return sheet
    name = f"{sheet.name} (transposed)"
    cells = (
        replace(cell, sheet=name, row=cell.column, column=cell.row) for row in sheet.rows[top:] for cell in row.values()
    )
    return replace(sheet, name=name, rows=as_rows(cells))


def _from_header(sheet: Sheet, options: Options) -> Sheet:
    """The sheet from the row that names the most tenors, less any rows of words between that and the numbers."""
    rows = sheet.rows[:TITLE_ROWS]
    start = next((k for k, row in enumerate(rows) if k and _is_observation(row)), None)
    if start is None:
        start = next((k for k, row in enumerate(rows) if k and sum(map(numbers.is_number, row.values())) > 1), 0)
    named = {text.casefold() for text in options.columns.values()}

    def count(row: Row) -> int:
        return sum(bool(_header_label(cell)) or cell.text.casefold() in named for cell in row.values())

    head = max(reversed(rows[max(start - _MOST_ROWS_UNDER_HEADER, 0) : start]), key=count, default=None)
    if head is None:
        msg = "There is no history here. Give a row for each day, under a header of Date and tenors such as 1Y and 5Y."
        raise SheetError(sheet.name, msg)
    blanks = {column: replace(first(head), column=column, text="") for column in rows[start]}
    return replace(sheet, rows=[dict(sorted((blanks | head).items())), *sheet.rows[start:]])


def _is_observation(row: Row) -> bool:
    """Whether a row has a date and otherwise mostly numbers or holes, which `Start date, 2025-02-10` has not."""
    others = [cell for cell in row.values() if not _is_date(cell)]
    return (
        len(others) < len(row)
        and 2 * sum(numbers.is_number(cell) or cell.is_hole for cell in others) >= len(others) > 0
    )


def _in_columns(table: Table, series: list[Series]) -> Iterator[_Observation]:
    for label, levels, dates in series:
        if dates is None:
            raise SheetError(
                table.header_place, "There is no column of dates. Add one, or name it in columns.", "columns"
            )
        _check_kind_of_rate(levels.header, table.report)
        units = table.taking("rate", levels).units("rate")
        for level in levels.filled:
            if level.row not in dates.cells:
                raise level.error("has no date beside it. Fill it in, or delete the row.")
            yield _Observation(dates.cells[level.row], label, level, units)


def _in_rows(table: Table) -> Iterator[_Observation]:
    table.pass_over(lambda _: False, _LONG)
    table.check_one_set(_SETS, key_fields=("date", "expiry", "tenor"))
    units = rate_units(table)
    labels: dict[tuple[str, ...], str] = {}
    for record in table.records():
        if "rate" not in record or record["rate"].is_hole:
            continue
        with table.report.gathering():
            cells = [table.need(record, field) for field in ("expiry", "tenor") if field in table.columns]
            key = tuple(cell.text for cell in cells)
            if key not in labels:
                labels[key] = "x".join(_cell_label(cell, table.report) for cell in cells)
            yield _Observation(table.need(record, "date"), labels[key], record["rate"], units)


def _cell_label(cell: Cell, report: Report) -> str:
    if (label := _header_label(cell)) is None:
        raise cell.error("does not say which tenor it is for. Write one such as 10Y.")
    _check_kind_of_rate(cell, report)
    return label


def _check_kind_of_rate(name: Cell, report: Report) -> None:
    if is_forward_rate(name.text):
        raise name.error("is a forward rate, which moves unlike a quote of that tenor. Leave it out.", "ignore")
    if is_zero_rate(name.text):
        report.note("These are zero rates. Their changes stand in for those of the quotes of the same tenors.")
