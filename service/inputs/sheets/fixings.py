"""An index's past fixings: a date and a rate in each row, as central banks and data vendors publish them."""

import re
from dataclasses import replace

from service.inputs.sheets import benchmarks, numbers, times
from service.inputs.sheets.cells import Cell, Reading, Row, Sheet, SheetError, first
from service.inputs.sheets.finding import TITLE_ROWS, Vocabulary, find_header, find_table
from service.inputs.sheets.options import Options, Units
from service.inputs.sheets.report import Report, listed
from service.inputs.sheets.table import Column, Table, distinct
from service.inputs.sheets.values import is_value

_VOCABULARY: Vocabulary = {
    "date": ("fixing_date", "effective_date reference_date observation_date", "date dates", "time_period"),
    "rate": ("rate fixing fixing_rate percent_rate", "value obs_value", "px_last last_price last close mid"),
}
# Columns that say which rate a row is of.
_SERIES = "rate_type type key series series_key series_id series_code index index_name benchmark name ticker tenor"
_UNIT_COLUMNS = ("unit", "units", "unit_measure")
# A fixing is filed under the day that it is for. SOFR is published the day after, and Euribor has value two days after.
_OTHER_DATES = re.compile(r"publi|releas|value|settle|maturity|end|updat|revis")


def read_fixings(sheet: Sheet, options: Options, report: Report, index: str | None) -> Reading:
    """Reads a table of dates and rates as a mapping from each ISO date to its rate."""
    table = _with_rates(_with_dates(_find(sheet, options, report)), index)
    table = _with_known_date_order(_of_one_series(table, index))
    table.pass_over(lambda _: False, _VOCABULARY)  # given a date and a rate, no other column can change a fixing
    units = rate_units(table)
    values = table.values
    fixings = Reading({})
    for record in table.records():
        date = None
        with report.gathering():
            date = values.date(table.need(record, "date"), times.PAST_CENTURY)
        cell = record.get("rate")
        if cell is None or cell.is_hole:
            continue  # a holiday; pricing names any fixing that it lacks
        with report.gathering():
            rate = values.rate(cell, units)
            if date is not None and fixings.value.setdefault(date, rate) != rate:
                table.check_one_set((), key_fields=["date"])
                raise cell.error(f"is a second fixing for {date}, and differs from the first. Keep one.")
            fixings.places[(date or "",)] = cell.place
    if not table.columns["rate"].filled:
        raise table.columns["rate"].header.error("has no rates under it. Fill them in.")
    return fixings


def _is_date(cell: Cell) -> bool:
    return bool(times.dates(cell.text))


def _is_observation(row: Row) -> bool:
    others = [cell for cell in row.values() if not _is_date(cell)]
    return len(others) < len(row) and any(numbers.is_number(cell) or cell.is_hole for cell in others)


def _find(sheet: Sheet, options: Options, report: Report) -> Table:
    """With no known name in it, the header is the row above the first date and number; a bare pair needs none."""
    if find_header(sheet, options, _VOCABULARY) is not None:
        return find_table(sheet, options, report, _VOCABULARY)
    start = next((k for k, row in enumerate(sheet.rows[:TITLE_ROWS]) if _is_observation(row)), None)
    if start is None:
        raise SheetError(sheet.name, "There are no fixings here. Give a date and a rate in each row.")
    observation = sheet.rows[start]
    if start and max(observation) in sheet.rows[start - 1] and not is_value(first(sheet.rows[start - 1])):
        return find_table(sheet, options, report, _VOCABULARY, start - 1)
    blank_header = {column: replace(cell, text="") for column, cell in observation.items()}
    return find_table(replace(sheet, rows=[blank_header, *sheet.rows[start:]]), options, report, _VOCABULARY, 0)


def _with_dates(table: Table) -> Table:
    """With no known header for them, the dates are in the only column that holds dates."""
    candidates = [column for column in table.unknown if column.mostly(_is_date)]
    if "date" not in table.columns and len(candidates) == 1 and not _OTHER_DATES.search(candidates[0].heading.name):
        table = table.taking("date", candidates[0])
    table.need_column("date")
    return table


def _with_rates(table: Table, index: str | None) -> Table:
    """With no known header for them, the rates are in the column named for the index, or the only one of numbers."""
    if "rate" in table.columns:
        return table
    numeric = [column for column in table.unknown if column.mostly(numbers.is_number)]
    headed = [column for column in numeric if column.header.text] or numeric
    candidates = [column for column in headed if not benchmarks.is_derived(column.label)]
    if not candidates:
        table.need_column("rate")
    labels = [column.label for column in candidates]
    chosen = _choice(labels, index) if len(set(labels)) == len(labels) else None
    if chosen is None:
        msg = f"{_why_no_choice(labels, index)} Set columns to name the one that holds the rate."
        raise SheetError(table.header_place, msg, "columns")
    return table.taking("rate", candidates[labels.index(chosen)])


def _of_one_series(table: Table, index: str | None) -> Table:
    """The table with only the rows of the index, if a column says which rate each row is of."""
    rated_rows = {cell.row for cell in table.columns["rate"].filled}
    for column in table.unknown:
        if column.heading.name not in _SERIES.split() or column.mostly(numbers.is_number):
            continue
        names = list({cell.text.casefold(): cell.text for cell in column.filled if cell.row in rated_rows}.values())
        if not names:
            continue
        chosen = _choice([name for name in names if not benchmarks.is_derived(name)], index)
        if chosen is None:
            raise column.header.error(
                f"names the rates. {_why_no_choice(names, index)} Set where to pick one.", "where"
            )
        if len(distinct(column.filled)) > 1:
            rows = {row for row, cell in column.cells.items() if cell.text.casefold() == chosen.casefold()}
            rated_rows &= rows
            table = table.with_rows(rows)
            table.report.note(f"Took the rows whose {column.label!r} is {chosen!r}.")
    return table


def _with_known_date_order(table: Table) -> Table:
    """The New York Fed writes the month first, which a download of a month's first days would not show."""
    dates = table.columns["date"]
    names = {column.heading.name for column in (dates, *table.unknown, *table.unneeded)}
    is_open = table.options.date_order is None and not times.orders_shown(dates.filled)
    if not ({"effective_date", "rate_type"} <= names and is_open and "/" in "".join(distinct(dates.filled))):
        return table
    table.report.note("Took the month to come first in dates, as it does in the New York Fed's downloads.")
    return replace(table, options=table.options.model_copy(update={"date_order": "mdy"}))


def _choice(names: list[str], index: str | None) -> str | None:
    """The name that is the index's, or the only name unless it is that of another rate."""
    verdicts = {name: benchmarks.agrees(name, index) if index else None for name in names}
    agreeing = [name for name in names if verdicts[name]]
    if len(agreeing) == 1:
        return agreeing[0]
    return names[0] if len(names) == 1 and verdicts[names[0]] is None else None


def _why_no_choice(names: list[str], index: str | None) -> str:
    if len(names) == 1:
        return f"{listed(names)} does not look like the fixings{f' of {index}' if index else ''}."
    return f"There are several series: {listed(names)}."


def rate_units(table: Table) -> Units | None:
    """The header's unit, or that of a column of units, in which the ECB writes per cent as PC or PCPA."""

    def is_per_cent(column: Column) -> bool:
        return bool(column.filled) and distinct(column.filled) <= {"pc", "pcpa", "%", "percent", "per cent"}

    by_column = [column for column in table.unknown if column.heading.name in _UNIT_COLUMNS and is_per_cent(column)]
    rates = table.columns["rate"]
    if rates.heading.name == "percent_rate" or by_column:
        if table.options.units not in (None, "percent"):
            header = (by_column[0] if by_column else rates).header
            raise header.error(f"says per cent, but units is {table.options.units}. Correct one of them.", "units")
        return "percent"
    return table.units("rate")
