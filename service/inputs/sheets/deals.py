"""A deal list: a deal in each row, and its fields in the columns."""

import re
from dataclasses import replace
from typing import Any

from service.inputs.sheets import blotter, fx_rows, numbers, times
from service.inputs.sheets.cells import Cell, Reading, Sheet, SheetError
from service.inputs.sheets.deal_currencies import with_plain_notionals
from service.inputs.sheets.deal_fields import DealField, deal_fields
from service.inputs.sheets.deal_terms import with_plain_terms
from service.inputs.sheets.finding import Vocabulary, find_table
from service.inputs.sheets.netting_sets import with_netting_sets
from service.inputs.sheets.options import Options
from service.inputs.sheets.report import Report, listed
from service.inputs.sheets.table import Column, Record, Table, distinct
from service.inputs.sheets.values import Values, items, word

# Any other number is taken for a rate, so that its unit is asked for rather than assumed.
_AMOUNTS = {"notional", "accrual", "amount", "fee", "gearing"}
_AT_THE_MONEY = re.compile(r"(atm|par)([-+][0-9.]+(bp|%))?")


def read_deals(sheet: Sheet, options: Options, report: Report) -> Reading:
    """Reads a table with a deal in each row as a list of deals."""
    vocabulary = _vocabulary()
    table, currency = with_plain_notionals(find_table(sheet, options, report, vocabulary))
    table = fx_rows.with_delivery_column(_with_types_and_sides(table))
    table, counterparty = with_netting_sets(table)
    table.pass_over(_could_matter, vocabulary)
    _check_all_live(table)
    for name, column in table.columns.items():
        is_amount = name.rpartition(".")[2] in _AMOUNTS
        if column.heading.units and is_amount:
            report.fault(column.header.error("has a unit, but is not a rate. Give the amounts themselves."))
        is_time = column.heading.time_unit and "time" in deal_fields().of_any_type.get(name, DealField()).kinds
        if column.heading.power_of_ten and not is_amount and not is_time:
            report.fault(column.header.error("has a multiple, but is not an amount. Give the values themselves."))
    if "type" not in table.columns and options.type is None:
        msg = "There is no column for type. Set type to that of every deal, such as swap or bond; or add a column."
        raise SheetError(table.header_place, msg, "type")
    table = with_plain_terms(table)
    values = table.values
    reading = table.objects(lambda record: _deal(table, values, record))
    for (k, *path), place in list(reading.places.items()):
        for synonym in blotter.SYNONYMS.get(str(path[0]), ()) if path else ():
            reading.places.setdefault((k, synonym), place)
    return replace(reading, counterparty=counterparty, currency=currency)


def _vocabulary() -> Vocabulary:
    return {name: (name, *blotter.HEADERS.get(name, ())) for name in (*deal_fields().of_any_type, "position")}


def _could_matter(column: Column) -> bool:
    name = column.heading.name
    return not (blotter.BOOKKEEPING.fullmatch(name) or name in blotter.STATUS_HEADERS)


def _with_types_and_sides(table: Table) -> Table:
    """Some lists have `Payer` under Type or Position, and some `Cap` under Option type: the cells say what they are."""

    def is_side(cell: Cell) -> bool:
        return word(cell.text) in blotter.SIDES

    def is_type(cell: Cell) -> bool:
        return blotter.TYPES.get(word(cell.text), word(cell.text)) in deal_fields().by_type

    for field in ("type", "position"):
        if field in table.columns and "side" not in table.columns and table.columns[field].mostly(is_side):
            table = table.taking("side", table.columns[field])
    if "type" not in table.columns and "side" in table.columns and table.columns["side"].mostly(is_type):
        table = table.taking("type", table.columns["side"])
    return table


def _check_all_live(table: Table) -> None:
    """A cancelled trade would otherwise be priced with the rest."""
    for column in table.unknown:
        if column.heading.name in blotter.STATUS_HEADERS and not distinct(column.filled) <= blotter.LIVE:
            cure = "Set where to keep the live deals; or to price all, list the column in ignore."
            msg = f"has the values {listed(cell.text for cell in column.filled)}. {cure}"
            table.report.fault(column.header.error(msg, "where"))


def _deal(table: Table, values: Values, record: Record) -> dict[str, Any]:
    if "notional" in table.columns:
        table.need(record, "notional")  # the default of 1 would hide the deal in a book of millions
    record = {name: cell for name, cell in record.items() if name in ("id", "notional") or not cell.is_hole} or record
    deal: dict[str, Any] = _stated_type(table, values, record)
    fields = deal_fields().by_type.get(deal["type"], {})
    meant = fx_rows.fx_fields(deal["type"], record, table)
    if deal["type"] in fx_rows.FX_TYPES:
        record = fx_rows.with_fx_words(deal["type"], record, meant)
    position = None if "position" in meant else record.get("position")
    for name, cell in record.items():
        if name == "side" and position is None and "position" not in meant and values.word(cell) in blotter.POSITIONS:
            position = cell
        elif name == "side" and table.columns[name].heading.name in blotter.PAYS_FIXED:
            _put(deal, name, "payer" if values.flag(cell) else "receiver", cell)
        elif name in meant or name not in ("type", "position"):
            target = meant.get(name) or _field_meant(name, fields, record)
            shape = fields.get(target) or deal_fields().of_any_type[target]
            with table.report.gathering():
                cells = items(cell) if shape.takes_list else [cell]
                if fx_rows.is_exchange_rate(deal["type"], target):
                    parsed = [_exchange_rate(values, item) for item in cells]
                else:
                    parsed = [_value(values, table.columns[name], target, shape, item) for item in cells]
                _set(deal, target, shape, cell, parsed)
    if {"end", "tenor"} <= deal.keys() and times.dates(str(deal["end"])):
        table.report.note("Where a deal has both an end date and a tenor, took the date.")
        del deal["tenor"]
    if deal["type"] == "bond":
        _check_repeating_rights(record, table)
        _move_margin_to_coupon(deal)
    _note_doubts(deal, record, table)
    ordered = {"id": deal["id"]} | deal if "id" in deal else deal
    return ordered | _position(ordered, position, values) if position else ordered


def _check_repeating_rights(record: Record, table: Table) -> None:
    """A first call date implies later ones, without which the bond would be worth too much."""
    for right in ("call", "put"):
        first = record.get(f"{right}s.at")
        is_first = first and table.columns[f"{right}s.at"].heading.name.startswith(("first_", "next_"))
        if first and is_first and f"{right}s.every" not in record:
            cure = (
                f"Add a column '{right.title()} frequency'; or if it is the only one, call this '{right.title()} date'."
            )
            raise first.error(f"is a first {right}, and nothing says when the others are. {cure}")


def _move_margin_to_coupon(bond: dict[str, Any]) -> None:
    """A bond's margin is over the index: on its floating coupon if it turns floating, or else on its only one."""
    terms = bond.get("floating", bond)
    if isinstance(bond.get("spread"), float) and "coupon" not in terms:
        margin = bond.pop("spread")
        terms["coupon"] = f"rate {'-' if margin < 0 else '+'} {abs(margin):.10f}"


def _note_doubts(deal: dict[str, Any], record: Record, table: Table) -> None:
    """Says how the headings were taken that desks use in two ways."""
    if "frequency" in record and "fixed_frequency" in deal and "fixed_frequency" not in record:
        table.report.note(f"On a swap or a swaption, took {table.columns['frequency'].label!r} for the fixed leg's.")
    if deal["type"] == "swaption" and "maturity" in record and not times.dates(record["maturity"].text):
        table.report.note("Took a swaption's maturity to count from today. If it is the swap's length, call it Tenor.")
    if deal["type"] == "cross_currency_swap" and "resetting" not in deal:
        table.report.note("Took each cross-currency swap to reset its notional. If not, add a column Resetting.")
    if deal["type"] == "bond" and deal.get("day_count") == "ACT/ACT":
        table.report.note("ACT/ACT is ISDA's rule. For the one that most government bonds follow, write ACT/ACT-ICMA.")


def _stated_type(table: Table, values: Values, record: Record) -> dict[str, Any]:
    """The row's own type, or else the option's. They may not disagree."""
    option = table.options.type
    if option is None:
        return _type_and_side(values.text(table.need(record, "type")))
    stated = _type_and_side(option)
    if stated["type"] not in deal_fields().by_type:
        msg = f"In type, {option!r} is no kind of deal. The kinds are {', '.join(deal_fields().by_type)}."
        raise SheetError(table.sheet.name, msg, "type")
    own = _type_and_side(values.text(record["type"])) if "type" in record else {}
    if any(stated.get(field, value) != value for field, value in own.items()):
        raise record["type"].error(f"contradicts type, which is {option}. Correct one of them.", "type")
    return stated | own


def _type_and_side(text: str) -> dict[str, Any]:
    """`IRS` is a swap, and `Payer swaption` gives the side too."""
    name = word(text)
    side, _, product = name.partition("_")
    if side in ("payer", "receiver") and product:
        return {"type": blotter.TYPES.get(product, product), "side": side}
    name = blotter.TYPES.get(name, name)
    return {"type": name if name in deal_fields().by_type else text}


def _field_meant(name: str, fields: dict[str, DealField], record: Record) -> str:
    """The column's own field, or the one that this type of deal has in its place."""
    if name in fields:
        return name
    return next((other for other in blotter.SYNONYMS.get(name, ()) if other in fields and other not in record), name)


def _position(deal: dict[str, Any], cell: Cell, values: Values) -> dict[str, Any]:
    """The fields that change if the deal was bought or sold: what is sold has a negative notional."""
    sign = blotter.POSITIONS.get(values.word(cell))
    if sign is None:
        raise cell.error("is neither buy nor sell. Write one of those.")
    if deal["type"] == "cross_currency_swap":
        raise cell.error("does not settle who pays which leg. Write pay or receive alone, for the leg with the spread.")
    if deal["type"] in ("swap", "fra"):
        side = "payer" if sign > 0 else "receiver"  # as with an FRA, the buyer of a swap usually pays fixed
        if deal.get("side") == side or (deal["type"] == "fra" and "side" not in deal):
            return {"side": side}
        raise cell.error(f"does not settle who pays fixed on this {deal['type']}. Write pay or receive alone.")
    notional = deal.get("notional", 1.0)
    if min(notional if isinstance(notional, list) else [notional]) < 0:
        if sign > 0 or isinstance(notional, list):
            raise cell.error("and the negative notional both say whether the deal is short. Keep one.")
        return {}
    return {"notional": [sign * amount for amount in notional] if isinstance(notional, list) else sign * notional}


def _set(deal: dict[str, Any], name: str, shape: DealField, cell: Cell, parsed: list[Any]) -> None:
    """Puts a cell's values into the deal. A field of a list of objects has a value, or None, for each object."""
    if shape.list_of is None:
        _put(deal, name, parsed[0] if shape.takes_one and len(parsed) == 1 else parsed, cell)
        return
    *parents, key = shape.list_of.split(".")
    members = _within(deal, parents, cell).setdefault(key, [{} for _ in parsed])
    if len(members) != len(parsed):
        raise cell.error(f"has {len(parsed)} items for {len(members)} {key}. Give one for each, with - for none.")
    for member, value in zip(members, parsed, strict=True):
        if value is not None:
            _put(member, name.removeprefix(f"{shape.list_of}."), value, cell)


def _put(target: dict[str, Any], name: str, value: Any, cell: Cell) -> None:
    *parents, key = name.split(".")
    if _within(target, parents, cell).setdefault(key, value) != value:
        raise cell.error(f"and another column both give {name}. Keep one.")


def _within(target: dict[str, Any], path: list[str], cell: Cell) -> dict[str, Any]:
    for key in path:
        target = target.setdefault(key, {})
        if not isinstance(target, dict):
            raise cell.error(f"and the column {key} both give {key}. Keep one.")
    return target


def _value(values: Values, column: Column, name: str, shape: DealField, cell: Cell) -> Any:
    key = name.rpartition(".")[2]
    if name == "netting_set":
        return cell.text  # only its difference from the others counts, so it need not be in a known encoding
    if shape.list_of and (cell.is_hole or not cell.text):
        return None
    if shape.choices and (choice := _choice(shape, values.word(cell))):
        return choice
    if key == "coupon" and numbers.is_number(cell) and "float" not in shape.kinds:
        return f"{values.rate(cell, column.heading.units):.12f}"  # a formula, but a rate all the same
    if "time" in shape.kinds:
        frequency = blotter.FREQUENCIES.get(values.word(cell)) if key.endswith(("frequency", "every")) else None
        return frequency or values.time(cell, column.heading.time_unit)
    if "bool" in shape.kinds:
        return values.flag(cell)
    if "float" in shape.kinds:
        return _number(values, column, name, cell)
    if "int" in shape.kinds:
        return values.whole(replace(cell, text=cell.text.upper().removeprefix("T+")))  # a lag may be written T+1
    return values.text(cell).upper() if key.endswith("currency") else values.text(cell)


def _exchange_rate(values: Values, cell: Cell) -> float | str:
    return cell.text.lower()[:3] if cell.text.lower() in ("atm", "atmf", "par") else values.amount(cell)


def _choice(shape: DealField, word: str) -> str | None:
    """The choice that a word stands for, whatever its case and punctuation."""

    def letters(text: str) -> str:
        return re.sub("[^a-z0-9]", "", text.lower())

    meanings = {letters(word), blotter.SIDES.get(word), letters(blotter.DAY_COUNTS.get(letters(word), ""))}
    return next((choice for choice in shape.choices if letters(choice) in meanings), None)


def _number(values: Values, column: Column, name: str, cell: Cell) -> float | str:
    if _AMOUNTS.intersection(name.split(".")) or name == "solve.price":
        return values.amount(cell, column.heading.power_of_ten)
    if _AT_THE_MONEY.fullmatch(relative := "".join(cell.text.lower().split()).removesuffix("s")):
        return relative
    if name.endswith("coupon") and not numbers.is_number(cell):
        return values.text(cell)  # a formula
    return values.rate(cell, column.heading.units)
