"""Respells what people and spreadsheets write ("5y", "Pay", "3.5%", one deal for a list) as the schemas take it.

Field names and free text are left alone, and so is anything not recognised, for the schema to refuse.
"""

import re
from collections.abc import Callable
from typing import Any, get_args

from pydantic import BaseModel

from schemas.base import InputError, Loc
from schemas.index import Index, IndexName
from service.inputs.decoding import Pacer
from service.inputs.desk_words import check_ois, expand_dates, expand_type, squashed
from service.inputs.shapes import MappingShape, Shape, field_shapes, type_shape
from service.inputs.spellings import read_date, read_frequency, read_number, read_pair, read_strike, read_tenor

_LONGEST = 100  # a longer string is no spelling of anything
_INDEX = Shape(words=set(get_args(IndexName)), models=(Index,))
_FIRST = frozenset(("index", "market", "model"))
_RATE = Shape(kinds={"float"})
_NO_RATES = frozenset(("notional", "pip", "forward_points", "initial_rate"))
_TEXT_THAT_MAY_BE_A_NUMBER = {"id", "coupon", "valuation_date"}
# Where a number stands for an object: that object's type, and the number's field in it.
_CONSTANT_FORMS = {"curve": ("flat", "rate"), "discount_curve": ("flat", "rate"), "volatility": ("constant", "value")}
# Objects whose type may be left out if their fields show it. A deal's never may: a slip would price another product.
_SELF_EVIDENT = {"curve", "discount_curve", "volatility", "correlation"}


def tidy(schema: type[BaseModel], data: Any, checkpoint: Callable[[], None] | None = None) -> Any:
    """Returns JSON values respelt for the schema. Raises `InputError` for a spelling that could mean two things.

    `checkpoint` is called now and then, and may raise to end the work.
    """
    return _Tidier(checkpoint).value(Shape(models=(schema,)), data, ())


class _Tidier:
    """Walks a request. It takes an object's indices first, since they decide what some of its other words mean."""

    def __init__(self, checkpoint: Callable[[], None] | None) -> None:
        self._pacer = Pacer(checkpoint)
        self._indices: dict[str, Any] = {}  # those that the request describes, by name
        self._index: Any = None  # of the curve or deal that is being read, or else of the market
        self._of_currency: dict[str, Any] = {}  # the index of each of the market's other currencies
        # A book repeats itself: the texts, and for floats the type, that a field has been seen to take as they are.
        self._unchanged: set[tuple[int, object]] = set()

    def value(self, shape: Shape, value: Any, loc: Loc) -> Any:
        self._pacer.step()
        if isinstance(value, str):
            return _respelt(shape, value, loc)
        if isinstance(value, list) and shape.item:
            return [
                item if type(item) is float else self.value(shape.item, item, (*loc, position))
                for position, item in enumerate(value)
            ]
        if isinstance(value, dict) and shape.models:
            return self._object(shape, value, loc)
        if isinstance(value, dict) and shape.mapping:
            return self._mapping(shape.mapping, value, loc)
        return value

    def _object(self, shape: Shape, given: dict[str, Any], loc: Loc) -> dict[str, Any]:
        given = _expanded(shape, given, loc)
        type_word = _type_word(shape, given)
        fields = field_shapes(shape.models, type_word)
        outer_index = self._index
        tidied = dict(given)
        if type_word in ("fx_forward", "fx_option") and isinstance(given.get("strike"), str):
            read_number(given["strike"][:_LONGEST].strip(), (*loc, "strike"), may_be_rate=False, may_be_amount=False)
        names = list(filter(fields.__contains__, given))
        if not _FIRST.isdisjoint(names):
            names.sort(key=lambda name: name not in _FIRST)
        for name in names:
            value = given[name]
            shape_and_value = (id(fields[name]), value if type(value) is str else type(value))
            if shape_and_value in self._unchanged:
                continue
            value = _in_full(fields[name], name, value, (*loc, name))
            tidied[name] = self.value(fields[name], value, (*loc, name))
            if (
                type(value) in (str, float)
                and tidied[name] == given[name]
                and name != "index"
                and "notional" not in loc
            ):
                self._unchanged.add(shape_and_value)
            if name == "index" and value is not None:
                tidied[name] = self._enter_index(tidied[name], is_reference=not fields[name].models)
        if loc[-2:-1] == ("other_currencies",):
            self._of_currency[_currency_of(self._index)] = self._index
        if type_word == "swap":
            currency = None if given.get("index") else tidied.get("currency")
            check_ois(given["type"], self._of_currency.get(str(currency), self._index), (*loc, "type"))
        if loc not in (("market",), ("model",)):  # a market's index holds for the deals too
            self._index = outer_index
        return _with_known_name(tidied) if Index in shape.models else tidied

    def _enter_index(self, index: Any, is_reference: bool) -> Any:
        """Notes the index that holds from here on. A deal only refers to one by name, which this respells."""
        if is_reference and isinstance(index, str):
            known_name = _INDEX.word_for(index[:_LONGEST])
            if index not in self._indices and known_name in self._indices:
                index = known_name
            self._index = self._indices.get(index, index)
            return index
        name = index.get("name") if isinstance(index, dict) else index
        if isinstance(name, str):
            self._indices[name] = index
        self._index = index
        return index

    def _mapping(self, shape: MappingShape, given: dict[str, Any], loc: Loc) -> dict[Any, Any]:
        tidied = {}
        for key, value in given.items():
            clean_key = self.value(shape.key, key, (*loc, key))
            if clean_key in tidied:
                msg = f"The key {clean_key!a} is given twice, in two spellings. Keep one."
                raise InputError((*loc, key), msg, "duplicate_key")
            tidied[clean_key] = self.value(shape.value, value, (*loc, key))
        return tidied


def _currency_of(index: Any) -> str:
    described = index if isinstance(index, dict) else {"name": index}
    return str(described.get("currency") or described.get("name"))[:3]


def _type_word(shape: Shape, given: dict[str, Any]) -> str | None:
    text = given.get("type")
    return type_shape(shape.models).word_for(text) if isinstance(text, str) and len(text) <= _LONGEST else None


def _expanded(shape: Shape, given: dict[str, Any], loc: Loc) -> dict[str, Any]:
    """Spells out the shorthand that spans several of an object's fields."""
    if "type" not in given and loc and loc[-1] in _SELF_EVIDENT:
        return _with_evident_type(shape, given)
    if loc[:1] in (("market",), ("later_market",)) and "swaptions" in loc:
        return expand_dates(given, "swaption", loc)
    if "swaption" in type_shape(shape.models).words and isinstance(given.get("type"), str):  # it is a deal
        deal = expand_type(given)
        return expand_dates(deal, _type_word(shape, deal) or "", loc)
    return given


def _with_evident_type(shape: Shape, given: dict[str, Any]) -> dict[str, Any]:
    """Adds the `type` of the one model that has all of these fields, and needs no others."""
    candidates: list[str] = []
    for model in shape.models:
        required = {name for name, info in model.model_fields.items() if info.is_required()} - {"type"}
        if given and required <= given.keys() <= model.model_fields.keys():
            candidates += type_shape((model,)).words
    return {"type": candidates[0]} | given if len(candidates) == 1 else given


def _with_known_name(index: dict[str, Any]) -> dict[str, Any]:
    """Respells the `name` of an index that extends a known one.

    An index with a `tenor` may be the caller's own, whatever it is called. So only the known name's own words count.
    """
    name = index.get("name")
    known_name = _INDEX.word_for(name[:_LONGEST]) if isinstance(name, str) else None
    if known_name is None:
        return index
    is_spelt_out = re.split(r"[\s_-]+", str(name).strip().upper()) == known_name.split("-")
    return index | {"name": known_name} if is_spelt_out or "tenor" not in index else index


def _in_full(shape: Shape, name: str, value: Any, loc: Loc) -> Any:
    """Builds the list or the object that a field's bare value stands for."""
    if isinstance(value, list):
        if name == "vols" and not any(isinstance(row, list) for row in value):
            return [[vol] for vol in value]  # a grid of one column; any other is refused for its shape
        if name in ("curve", "discount_curve") and value and isinstance(value[0], dict) and "tenor" in value[0]:
            return {"type": "quotes", "quotes": value}
        return value
    if isinstance(value, dict | BaseModel):
        return [value] if shape.item and not (shape.models or shape.mapping) else value
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return value
    if name in _TEXT_THAT_MAY_BE_A_NUMBER and not shape.takes_numbers:
        return str(value)
    if name == "index" and shape.models and isinstance(value, str) and read_tenor(value[:_LONGEST].strip()):
        return {"tenor": value}
    if shape.kinds or shape.words:
        return value
    if shape.item:
        return value.split(",") if shape.item.words and isinstance(value, str) else [value]
    if name == "callable" and isinstance(value, str):
        return {"by": value}
    if _type_word(shape, {"type": value}) is not None:
        return {"type": value}
    if name in _CONSTANT_FORMS and not isinstance(_respelt(_RATE, str(value), loc), str):
        type_word, number_field = _CONSTANT_FORMS[name]
        return {"type": type_word, number_field: value}
    return value


def _respelt(shape: Shape, given: str, loc: Loc) -> Any:
    if len(given) > _LONGEST:
        return given
    if (word := shape.word_for(given)) is not None:
        return word
    text = " ".join(given.replace("\u2212", "-").split())
    name = next((key for key in reversed(loc) if isinstance(key, str)), "")
    if name in ("currency", "pay_currency") or loc[-2:-1] in (("by_currency",), ("other_currencies",)):
        return text.upper()
    names_a_pair = name in ("pair", "currency_correlations") or "fx" in loc[-3:-1]  # the last as a key
    if names_a_pair and "str" in shape.kinds and text[:1].isalpha():
        return read_pair(text) or text.upper()
    if "tenor" in shape.kinds:
        is_frequency = name.endswith("frequency") or name == "every"
        if tenor := read_tenor(text) or (is_frequency and read_frequency(squashed(text))):
            return tenor
    if "date" in shape.kinds and (date := read_date(text, loc)):
        return date
    return _respelt_number(shape, text, name, loc, given) if shape.takes_numbers else given


def _respelt_number(shape: Shape, text: str, name: str, loc: Loc, given: str) -> Any:
    if "float" in shape.kinds and (strike := read_strike(text)):
        return strike
    if name in ("strike", "strikes") and text.startswith("+") and text.lower().endswith(("bp", "bps")):
        msg = f"{text!a} could be the strike itself, or its distance from the money. Remove the plus for the first"
        raise InputError(loc, f'{msg}. For the second, a deal takes "atm{text}", and a quote an offset.')
    may_be_rate = "float" in shape.kinds and not _is_no_rate(name, loc)
    number = read_number(text, loc, may_be_rate, may_be_amount="time" not in shape.kinds)
    return given if number is None else number


def _is_no_rate(name: str, loc: Loc) -> bool:
    """Whether a number may not be written in per cent or basis points."""
    is_exchange_rate = loc[-2:] == ("fx", "spot") or loc[-3:-1] == ("fx", "fixings") or loc[:2] == ("history", "fx")
    is_future = name == "price" and "quotes" in loc  # its price of "96.5%" is not 0.965, though a bond's is
    return is_exchange_rate or is_future or not _NO_RATES.isdisjoint(loc)
