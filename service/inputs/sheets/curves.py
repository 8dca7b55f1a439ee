"""A curve: quotes to bootstrap, zero rates, or discount factors."""

import re
from collections.abc import Callable
from dataclasses import replace

from service.inputs.sheets import numbers, times
from service.inputs.sheets.cells import Cell, Reading, Sheet, SheetError
from service.inputs.sheets.curve_quotes import QUOTE_FIELDS, read_quotes, with_quote_columns
from service.inputs.sheets.finding import Vocabulary, find_header, find_table
from service.inputs.sheets.history import find_series, has_tenors_across
from service.inputs.sheets.options import Options
from service.inputs.sheets.report import Report, listed
from service.inputs.sheets.series import is_forward_rate, is_zero_rate
from service.inputs.sheets.table import Column, Table, distinct, is_near
from service.inputs.sheets.values import is_value

_VOCABULARY: Vocabulary = {
    "type": ("type", "instrument_type inst_type", "rate_type quote_type", "instrument", "product"),
    "tenor": ("tenor", "term", "maturity", "time t ttm time_to_maturity", "years year_fraction", "period pillar mty"),
    "unit": ("unit units term_unit tenor_unit",),
    "date": ("payment_date pillar_date node_date", "maturity_date", "date dates", "maturity"),
    "start": ("start", "start_date", "effective_date"),
    "end": ("end", "end_date"),
    "rate": ("rate", "yield value"),
    "swap_rate": (
        "swap_rate",
        "swap_rates par_rate par_rates par_swap_rate ois_rate",
        "final_mid_rate",
        "market_rate market_quote",
        "mid mid_rate px_mid mid_price",
        "quote fixed_rate",
    ),
    "bid": ("final_bid_rate", "bid bid_rate px_bid bid_price"),
    "ask": ("final_ask_rate", "ask ask_rate px_ask ask_price offer offer_rate"),
    "last": ("last last_price px_last", "close"),
    "price": ("price", "futures_price future_price"),
    "convexity": ("convexity", "convexity_adjustment convexity_adj conv_adj cvx_adj"),
    "averaging": ("averaging",),
    "zero_rate": ("zero_rate", "zero zero_rates zero_coupon_rate zero_yield zc_rate", "spot_rate spot_rates"),
    "discount_factor": ("discount_factor", "df discount_factors disc_factor", "discount discounts"),
}
# A longer header, such as `USD SOFR swap rate`, is known by a word in it. The first that matches counts.
_DESCRIBED = {
    "discount_factor": re.compile(r"discount_factor|(^|_)df(_|$)"),
    "zero_rate": re.compile(r"(^|_)(zero|zc|spot)(_|$)"),
    "swap_rate": re.compile(r"(^|_)(swap|par|ois|mid)(_|$)"),
}
_NOT_A_SOURCE = re.compile(r"forward|fwd|spread|basis|ch(an)?ge?|prev|bid|ask")
_COUNTS = {"days": "D", "weeks": "W", "months": "M"}
_SETS = ("currency", "ccy", "curve", "curve_name", "curve_id", "as_of", "as_of_date", "asof", "curve_date")
_ADJUSTMENTS = re.compile(r"spread|shift(?!ed)|bump|convex|adj|start|compound")
_CONVENTIONS = re.compile(r"day_?count|dcc|freq|basis|calendar|convention|lag|roll")


def read_curve(sheet: Sheet, options: Options, report: Report) -> Reading:
    """Reads a table of market quotes, zero rates or discount factors as a curve."""
    if has_tenors_across(sheet):
        sheet, options = _with_tenors_down(sheet, options, report)
    top = find_header(sheet, options, {**_VOCABULARY, "count": list(_COUNTS)})
    table = _with_described_source(_with_times(find_table(sheet, options, report, _VOCABULARY, top)))
    source = _source(table)
    if source == "discount_factor":
        table = _as_points(table, source)
        reading = _read_points(table, source, "values", table.values.small)
        reading.value = {"type": "discount_factors", **reading.value}
    elif source == "zero_rate":
        table = _as_points(table, source)
        reading = _read_zero_rates(table)
    else:
        table = with_quote_columns(table.without("zero_rate", "discount_factor"))
        reading = read_quotes(table)
    table.pass_over(lambda column: _could_matter(table, column, source), _VOCABULARY)
    table.check_one_set(_SETS, key_fields=("type", "tenor", "start", "end"))
    conventions = [column for column in table.unknown if _CONVENTIONS.search(column.heading.name) and column.filled]
    if conventions and source != "discount_factor":
        taken = "Times are in years of 365 days" if source == "zero_rate" else "Quotes are on the index's conventions"
        report.note(f"{taken}. Check them against {listed(column.label for column in conventions)}.")
    return reading


def _with_tenors_down(sheet: Sheet, options: Options, report: Report) -> tuple[Sheet, Options]:
    """One day of a history as a table of tenors and rates, and the options that are still to be applied to it."""
    table, series = find_series(sheet, options, report)
    if len({cell.row for one in series for cell in one.levels.filled}) != 1:
        days = listed(cell.text for cell in series[0].dates.filled) if series and series[0].dates else "its rows"
        msg = f"This is a history, and a curve is one day of it. Set where to keep one of {days}."
        raise SheetError(table.header_place, msg, "where")
    is_zero = options.compounding or any(is_zero_rate(one.levels.header.text) for one in series)
    if not is_zero:
        report.note("Took the rates for par rates of swaps. For zero rates, set compounding.")
    texts = [("Tenor", "Zero rate" if is_zero else "Swap rate")]
    for label, levels, _ in series:
        if "x" in label or is_forward_rate(levels.header.text):
            raise levels.header.error("is not a rate from today. List it in ignore.", "ignore")
        units = {"percent": "%", "bp": "bp"}.get(table.taking("rate", levels).units("rate") or "", "")
        texts += [(label, cell.text + ("" if numbers.parse(cell).units else units)) for cell in levels.filled]
    name = f"{sheet.name} (transposed)"
    rows = [{j: Cell(name, i, j, text) for j, text in enumerate(row, 1)} for i, row in enumerate(texts, 1)]
    return replace(sheet, name=name, rows=rows), options.model_copy(update={"where": {}, "ignore": [], "columns": {}})


def _could_matter(table: Table, column: Column, source: str) -> bool:
    """A spread or a shift could, unless it is zero, or the rates already include it."""
    is_final = "bid" in table.columns and table.columns["bid"].heading.name == "final_bid_rate"
    if source == "discount_factor" or all(numbers.smallest(cell) == 0 for cell in column.filled):
        return False
    name = column.heading.name
    is_adjustment = bool(_ADJUSTMENTS.search(name)) and not is_final and not re.search("bid_(ask|offer)", name)
    if name == "compounding" and table.options.compounding:
        is_adjustment = False
    return is_adjustment or is_near(name, {"type", "start", "convexity"} - table.columns.keys())


def _with_times(table: Table) -> Table:
    """The table with each tenor whole in the column `tenor`, and `date` kept only if it gives each row's maturity."""
    if not table.columns.keys() & {"tenor", "date", "start", "end"}:
        unheaded = [column for column in table.unknown if not column.header.text]
        if unheaded and unheaded[0].mostly(lambda cell: is_value(cell) and not numbers.is_number(cell)):
            table = table.taking("tenor", unheaded[0])
        elif counts := next((column for column in table.unknown if column.heading.name in _COUNTS), None):
            said = replace(counts.heading, time_unit=_COUNTS[counts.heading.name])
            table = table.taking("tenor", counts)
            table = replace(table, columns={**table.columns, "tenor": replace(counts, heading=said)})
    if "unit" in table.columns and "tenor" in table.columns:
        table = _with_units_joined(table)
    if "date" in table.columns and table.columns.keys() & {"tenor", "start", "end"}:
        dates = table.columns["date"]
        is_per_row = len(distinct(dates.filled)) == len(dates.filled) > 1 or dates.heading.name not in ("date", "dates")
        if not (is_per_row and dates.mostly(lambda cell: times.dates(cell.text))):
            table = table.without("date")  # the day on which the curve was taken
    return table


def _with_units_joined(table: Table) -> Table:
    """Bloomberg writes 18M as `18` under Term and `MO` under Unit, and a date as `20250917` and `ACTDATE`."""
    terms = table.columns["tenor"]
    units = table.columns["unit"].cells
    cells = dict(terms.cells)
    for row, cell in terms.cells.items():
        if row in units and numbers.is_number(cell) and not times.dates(cell.text):
            cells[row] = replace(cell, text=f"{cell.text} {units[row].text}", stored_number=False)
    columns = {field: column for field, column in table.columns.items() if field != "unit"}
    return replace(table, columns=columns | {"tenor": replace(terms, cells=cells)})


def _with_described_source(table: Table) -> Table:
    """If no header is a known name for the curve's values, takes those that have a telling word in them."""
    if table.columns.keys() & {*QUOTE_FIELDS, *_DESCRIBED}:
        return table
    described: dict[str, list[Column]] = {}
    for column in table.unknown:
        name = column.heading.name
        field = next((field for field, pattern in _DESCRIBED.items() if pattern.search(name)), None)
        if field and column.mostly(numbers.is_number) and not _NOT_A_SOURCE.search(name):
            described.setdefault(field, []).append(column)
    if all(len(columns) == 1 for columns in described.values()):
        for field, (column,) in described.items():
            table = table.taking(field, column)
    return table


def _source(table: Table) -> str:
    """What gives the curve: `discount_factor`, `zero_rate`, or `quotes`."""
    sources = dict.fromkeys(QUOTE_FIELDS, "quotes") | {name: name for name in ("zero_rate", "discount_factor")}
    present = {field: source for field, source in sources.items() if field in table.columns}
    present = {field: source for field, source in present.items() if table.columns[field].filled} or present
    named = {source for field, source in present.items() if field in table.options.columns}
    choices = named or set(present.values())
    if not choices:
        spare = listed(column.label for column in table.unknown)
        cure = f"Set columns to name one of {spare} as one of those." if spare else "Add one."
        msg = f"There is no column for swap_rate, zero_rate or discount_factor. {cure}"
        raise SheetError(table.header_place, msg, "columns" if spare else None)
    if len(choices) == 1:
        return choices.pop()
    cure = "To choose, set columns to name one as swap_rate, zero_rate or discount_factor."
    dated = table.columns.get("date") or table.columns.get("end") or table.columns.get("tenor")
    if "discount_factor" in choices and dated and dated.mostly(lambda cell: times.dates(cell.text)):
        table.report.note(f"Took the discount factors, which need no conventions, and not the rates. {cure}")
        return "discount_factor"
    columns = [column for field, column in table.columns.items() if field in present]
    msg = f"{listed(column.label for column in columns)} each give a curve. {cure}"
    raise SheetError(columns[-1].header.place, msg, "columns")


def _as_points(table: Table, source: str) -> Table:
    """The table with just `tenor` and the source. A date is exact, so it stands in for a tenor where there is one."""
    if dates := table.columns.get("date") or table.columns.get("end"):
        table = table.taking("tenor", dates)
    table.need_column("tenor")
    return table.without(*table.columns.keys() - {"tenor", source})


def _read_zero_rates(table: Table) -> Reading:
    compounding = table.options.compounding
    if compounding is None:
        msg = "does not say how it compounds. Set compounding to continuous, annual, semiannual or quarterly."
        table.report.fault(table.columns["zero_rate"].header.error(msg, "compounding"))
    values = table.values
    units = table.units("zero_rate")
    reading = _read_points(table, "zero_rate", "rates", lambda cell: values.rate(cell, units))
    return replace(reading, value={"type": "zero_rates", "compounding": compounding, **reading.value})


def _read_points(table: Table, source: str, field: str, convert: Callable[[Cell], float]) -> Reading:
    values = table.values
    time_unit = table.columns["tenor"].heading.time_unit
    reading = Reading({"times": [], field: []})
    for k, record in enumerate(table.records()):
        with table.report.gathering():
            reading.value["times"].append(values.time(table.need(record, "tenor"), time_unit))
        with table.report.gathering():
            reading.value[field].append(convert(table.need(record, source)))
        reading.places |= {("times", k): table.place(record, "tenor"), (field, k): table.place(record, source)}
    return reading
