"""Any JSON as lists and tables, so that no field of a request or an answer is missing from the report."""

import json
from typing import Any
from xml.etree.ElementTree import Element

from lmm.html_report.markup import element, facts, folded, note, table
from lmm.reports.figures import TextTable, with_error
from lmm.reports.rows import Row, columns_of

_MOST_OPEN_ITEMS = 25  # of a list or an object that is shown unfolded
_MOST_IN_A_CELL = 8
_MOST_LISTED_OBJECTS = 200
_ESTIMATES = ({"value", "std_error"}, {"price", "std_error"})


def listing(value: Any) -> Element:
    """The value in full: objects as lists of their fields, and lists of flat objects or of numbers as tables."""
    if _fits_a_cell(value):
        return element("span", _cell(value))
    whole = _object(value) if isinstance(value, dict) else _list(value)
    return folded(f"{len(value):,} items", whole) if len(value) > _MOST_OPEN_ITEMS else whole


def _object(fields: dict[str, Any]) -> Element:
    if len(fields) > _MOST_OPEN_ITEMS and all(map(_is_record, fields.values())):  # such as a history, by its dates
        return _records(fields)
    return facts((name, listing(part)) for name, part in fields.items())


def _list(items: list[Any]) -> Element:
    if all(map(_is_scalar, items)):
        return element("span", _cell(items))
    if all(isinstance(item, list) and all(map(_fits_a_cell, item)) for item in items):
        width = max(map(len, items))
        rows = [[str(k), *map(_cell, item), *[""] * (width - len(item))] for k, item in enumerate(items)]
        return table(None, TextTable(["", *map(str, range(width))], rows))
    if all(map(_is_record, items)):
        return _records({str(k): item for k, item in enumerate(items)})
    if len(items) == 1:
        return listing(items[0])
    shown = [folded(_title(item, k), listing(item)) for k, item in enumerate(items[:_MOST_LISTED_OBJECTS])]
    if len(shown) < len(items):
        shown.append(note(f"{len(items) - len(shown):,} more are left out here. The attached JSON has them all."))
    return element("div", *shown)


def _records(records: dict[str, Row]) -> Element:
    names = columns_of(list(records.values()))
    words = [name for name in names if any(isinstance(record.get(name), str) for record in records.values())]
    names = words + [name for name in names if name not in words]
    rows = [[key, *(_cell(row[name]) if name in row else "" for name in names)] for key, row in records.items()]
    return table(None, TextTable(["", *names], rows, text_columns=1 + len(words)))


def _title(item: Any, place: int) -> str:
    names = [str(item[name]) for name in ("id", "type") if isinstance(item, dict) and name in item]
    return " ".join([f"[{place}]", *names])


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_record(value: Any) -> bool:
    return isinstance(value, dict) and all(map(_fits_a_cell, value.values()))


def _is_estimate(value: Any) -> bool:
    return isinstance(value, dict) and set(value) in _ESTIMATES


def _fits_a_cell(value: Any) -> bool:
    if isinstance(value, list):
        return len(value) <= _MOST_IN_A_CELL and all(map(_is_scalar, value))
    return _is_scalar(value) or _is_estimate(value) or not value


def _cell(value: Any) -> str:
    if _is_estimate(value):
        return with_error(value.get("value", value.get("price")), value["std_error"])
    if isinstance(value, list) and value:
        return ", ".join(map(_cell, value))
    if isinstance(value, float):
        return f"{value:z.12g}"
    return value if isinstance(value, str) else json.dumps(value)
