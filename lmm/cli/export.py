"""Answers as CSV, in the service's own units and with all their digits."""

import csv
import io
from typing import Any

from lmm.errors import Problem, RequestError
from lmm.pricers.base import Answer
from lmm.reports.explain import explanation_rows
from lmm.reports.exposure import profile_rows
from lmm.reports.ladders import ladders
from lmm.reports.rows import Row, columns_of, greek_row, quote_rows, result_row

# These columns are always written, in this order. Any others follow them.
_PRICE_COLUMNS = (
    *("id", "type", "method", "price", "std_error", "par_rate", "forward_rate", "annuity"),
    *("implied_vol.normal", "implied_vol.lognormal"),
    *("lower_bound.price", "lower_bound.std_error", "upper_bound.price", "upper_bound.std_error"),
)
_FIT_COLUMNS = (
    *("kind", "type", "start", "maturity", "expiry", "tenor", "tenors", "strike", "vol_type"),
    *("market", "model", "error"),
)
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def calibration_csv(answer: Answer) -> str:
    """A calibration's fit, with a row for each quote."""
    rows = quote_rows(answer)
    return _csv(columns_of(rows, _FIT_COLUMNS), rows)


def prices_csv(answer: Answer, deal_types: list[str]) -> str:
    """A row for each deal and then the total, with a column for each Greek, level of risk and scenario."""
    results = [*answer["results"], answer["total"]]
    rows = [result_row(result) | {"type": kind} for result, kind in zip(results, [*deal_types, "total"], strict=True)]
    result_columns = columns_of(rows, _PRICE_COLUMNS)
    for row, result in zip(rows, results, strict=True):
        row |= _greek_cells(result.get("greeks"))
    for measure in answer.get("value_at_risk", ()):
        level = f"{100 * measure['level']:.10g}"
        rows[-1][f"var_{level}"] = measure["var"]["value"]
        for row, part in zip(rows, [*measure["results"], measure["expected_shortfall"]], strict=True):
            row[f"shortfall_{level}"] = part["value"]
    for k, scenario in enumerate(answer.get("scenarios", ())):
        column = f"scenarios[{k}] {scenario.get('id', '')}".rstrip()
        for row, profit in zip(rows[::-1], [scenario["total"], *scenario.get("results", [])[::-1]], strict=False):
            row[column] = profit["value"]
    return _csv(columns_of(rows[::-1], tuple(result_columns)), rows)  # the total's row has every Greek


def hedge_csv(hedge: Answer) -> str:
    """A deal list with a row for each trade of a hedge, which can be read back with the units decimal."""
    if with_legs := next((trade["id"] for trade in hedge["deals"] if "legs" in trade), None):
        raise RequestError(
            Problem("--csv", f"The trade {with_legs!r} has legs, which a sheet cannot hold. Use --json.")
        )
    return _csv(columns_of(hedge["deals"], ("id", "type", "side", "notional")), hedge["deals"])


def explanation_csv(answer: Answer) -> str:
    """A row for each deal and then the total, with each part of its profit and loss."""
    rows = explanation_rows(answer, with_total=True)
    return _csv(columns_of(rows), rows)


def profile_csv(answer: Answer) -> str:
    """An exposure profile, with a row for each date; or for each netting set and date, if there are sets."""
    sets = answer.get("netting_sets", ())
    rows = [{"netting_set": one["id"]} | row for one in sets for row in profile_rows(one)] or profile_rows(answer)
    return _csv(columns_of(rows), rows)


def _greek_cells(greeks: Answer | None) -> Row:
    cells = greek_row(greeks)
    for name, entries in ladders(greeks).items():
        cells |= {f"{name}[{k}] {entry['label']}": entry["value"] for k, entry in enumerate(entries)}
    return cells


def _csv(columns: list[str], rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    content = text.getvalue()
    return content if content.isascii() else f"\ufeff{content}"  # without the mark Excel assumes a code page


def _inert(value: Any) -> Any:
    """A cell that Excel will not take for a formula, even in a locale where it would split the cell."""
    if isinstance(value, list):
        return "|".join(map(str, value))
    if not isinstance(value, str):
        return value
    kept = []
    may_start_a_cell = True
    for char in value:
        if may_start_a_cell and char in _STARTS_A_FORMULA:
            kept.append("'")
        kept.append(char)
        is_padding = char.isspace() or char == '"' or not char.isprintable()
        may_start_a_cell = char in ",;\t\r\n" or (may_start_a_cell and is_padding)
    return "".join(kept)
