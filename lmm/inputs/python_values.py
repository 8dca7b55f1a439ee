"""Turns Python's objects into the JSON values of a request: arrays, dates, NumPy's numbers and our own schemas."""

import datetime
import decimal
import enum
import itertools
import math
import numbers
import os
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from lmm.errors import Loc, RequestError, field_problem

VOL_KINDS: tuple[Literal["caplets", "caps", "swaptions"], ...] = ("caplets", "caps", "swaptions")
"""The market's lists of vol quotes."""

_TABLE_FIELDS = ("curve", "discount_curve", "fixings", *VOL_KINDS, "deals", "history", "data")
_GRID_AXES = {"expiries", "maturities", "starts"}
_A_RATE = re.compile(r"[-+\u2212.,\d\s]+(e[-+]?\d+)?\s*(%|bps?)?\s*", re.IGNORECASE)  # "3%" is a flat curve
_DEEPEST = 32  # as the service's default, and a stop to a list that holds itself


def as_json_value(value: Any, loc: Loc = ()) -> Any:
    """A copy of `value` in JSON's types, in which a NaN in a list is None. `loc` is its place in the request.

    A DataFrame, Series or array that stands for a whole table is left as it is, to be read as a spreadsheet would be.
    """
    if len(loc) > _DEEPEST:
        raise RequestError(field_problem(loc[:4], "This is nested too deeply to be a request."))
    if value is None or type(value) in (str, int, bool):
        return value
    if is_hole(value):
        if loc and isinstance(loc[-1], int):
            return None
        # Not None, which would quietly give an optional field its default.
        raise RequestError(field_problem(loc, f"This is {value}. Give a value, or leave the field out."))
    if type(value) is float:
        return value
    if is_table(value) and _takes_a_table(loc):
        return value
    if is_pandas(value, "DataFrame") and loc[-1:] == ("correlation",):
        value = _correlation_matrix(value, loc)
    if is_pandas(value, "DataFrame") and loc[-1:] == ("currency_correlations",):
        value = _named_correlations(value, loc)
    if is_pandas(value, "DataFrame") and loc[-2:] == ("history", "fx"):
        value = {day: row.dropna().to_dict() for day, row in value.iterrows()}
    if (fields := _fields_of(value)) is not None:
        return _as_json_object(fields, loc)
    if (scalar := _as_scalar(value)) is not None:
        return scalar
    if is_pandas(value, "DataFrame"):
        value = value.to_numpy(dtype=object)
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [as_json_value(item, (*loc, k)) for k, item in enumerate(items)]
    msg = f"A request cannot hold a {type(value).__name__}. Give a number, a date, text, a list or a dict."
    raise RequestError(field_problem(loc, msg))


def is_pandas(value: Any, class_name: str) -> bool:
    """Whether the value is of that pandas class. It cannot be unless its maker has imported pandas."""
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], class_name))


def is_table(value: Any) -> bool:
    """Whether the value is a DataFrame, a Series, or a NumPy array with rows and columns."""
    if is_pandas(value, "DataFrame") or is_pandas(value, "Series"):
        return True
    return _is_numpy(value, "ndarray") and (value.ndim == 2 or (value.ndim == 1 and value.dtype.names is not None))


def as_reference(value: Any) -> Any:
    """A bare path as `{"file": path}`, and a bare table as `{"data": table}`. Anything else is left as it is."""
    if isinstance(value, str) and not _A_RATE.fullmatch(value):
        return {"file": value}
    return {"data": value} if is_table(value) else value


def is_hole(value: Any) -> bool:
    """Whether the value is one of the marks for a missing one: NaN, NaT, pandas' NA or a masked entry."""
    if isinstance(value, float | decimal.Decimal) or _is_numpy(value, "floating"):
        return math.isnan(value)
    if _is_numpy(value, "datetime64"):
        return str(value) == "NaT"
    return type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def as_cell(value: Any) -> Any:
    """A table's value as a spreadsheet could hold it: None for a hole, and a list with bars between its items."""
    if value is None or is_hole(value):
        return None
    if isinstance(value, list | tuple) or (_is_numpy(value, "ndarray") and value.ndim == 1):
        return " | ".join(str(as_cell(item)) for item in value)
    scalar = _as_scalar(value)
    return str(value) if scalar is None else scalar


def _is_numpy(value: Any, class_name: str) -> bool:
    return "numpy" in sys.modules and isinstance(value, getattr(sys.modules["numpy"], class_name))


def _takes_a_table(loc: Loc) -> bool:
    names = [key for key in loc if isinstance(key, str)]
    return bool(names) and names[-1] in _TABLE_FIELDS


def _correlation_matrix(frame: Any, loc: Loc) -> dict[str, Any]:
    """The correlation of a DataFrame that has the same times down its side and across its top."""
    times = [as_cell(label) for label in frame.index]
    if list(map(str, times)) != [str(as_cell(label)) for label in frame.columns] or times == list(range(len(times))):
        raise RequestError(field_problem(loc, "Label the rows and the columns with the same times, such as 1Y and 5Y."))
    return {"type": "matrix", "times": times, "values": frame}


def _named_correlations(frame: Any, loc: Loc) -> Any:
    """The pairs above the diagonal of a matrix that is labelled by currency and pair. Any other frame lists pairs."""
    names = list(frame.columns)
    if list(frame.index) != names or not all(isinstance(name, str) for name in names):
        return frame
    cells = frame.to_numpy(dtype=object)
    places = list(itertools.combinations(range(len(names)), 2))
    for i, j in places:
        if not (isinstance(cells[i, j], numbers.Real) and _is_same(cells[i, j], cells[j, i])):
            msg = f"{names[i]} with {names[j]} is {cells[i, j]}, and {cells[j, i]} the other way. Give one number."
            raise RequestError(field_problem(loc, msg))
    return [[names[i], names[j], cells[i, j]] for i, j in places]


def _is_same(number: Any, other: Any) -> bool:
    return isinstance(other, numbers.Real) and math.isclose(number, other, abs_tol=1e-12)


def _fields_of(value: Any) -> Mapping[Any, Any] | None:
    """The fields of anything that stands for a JSON object, or else None."""
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "model_fields_set"):  # a schema, whose unset fields are left to their defaults
        infos = type(value).model_fields
        given = [name for name in infos if name in value.model_fields_set or name == "type"]
        return {infos[name].alias or name: getattr(value, name) for name in given}
    if hasattr(type(value), "_request_fields"):  # one of our results, or a part of one
        return value._request_fields()
    return None


def _as_json_object(fields: Mapping[Any, Any], loc: Loc) -> dict[str, Any]:
    is_fixings = loc[-1:] == ("fixings",) or loc[-2:-1] == ("swap_fixings",)
    is_labelled_grid = is_pandas(fields.get("vols"), "DataFrame") and not {"data", *_GRID_AXES} & fields.keys()
    converted = {}
    for key, value in fields.items():
        name = "data" if key == "vols" and is_labelled_grid else str(as_cell(key))
        if name in converted:
            raise RequestError(field_problem((*loc, name), "This key is given twice, in two forms. Keep one."))
        if is_pandas(value, "Series") and loc[-1:] in (("swap_fixings",), ("fx",)):
            value = value.to_dict()
        if not (is_fixings and is_hole(value)):  # a day with no fixing is a holiday
            converted[name] = as_json_value(value, (*loc, name))
    return converted


def _as_scalar(value: Any) -> str | int | float | None:
    """One number, date or word in JSON's own type, or None if the value is not one."""
    if isinstance(value, enum.Enum):
        return _as_scalar(value.value)
    if isinstance(value, bool) or _is_numpy(value, "bool_"):
        return bool(value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if _is_numpy(value, "timedelta64"):  # it passes for an integer, of nanoseconds perhaps
        return None
    if isinstance(value, numbers.Integral):
        return int(value)
    if _is_numpy(value, "floating"):
        return float(str(value))  # so that float32's 0.04 does not become 0.03999999910593033
    if isinstance(value, numbers.Real | decimal.Decimal):
        return float(value)
    if _is_numpy(value, "ndarray") and value.ndim == 0:
        return _as_scalar(value[()])
    return _as_time(value)


def _as_time(value: Any) -> str | None:
    """A date of any library as year-month-day, without its time of day; or QuantLib's Period as a tenor."""
    if isinstance(value, datetime.date) or (is_pandas(value, "Period") and value.freqstr == "D"):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if _is_numpy(value, "datetime64"):
        return str(value.astype("datetime64[D]"))
    if type(value).__module__.startswith("QuantLib"):
        if type(value).__name__ == "Date":
            return value.ISO()
        if type(value).__name__ == "Period":
            return f"{value.length()}{'DWMY'[value.units()]}"
    return None
