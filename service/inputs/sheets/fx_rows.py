"""The rows of a deal list that are FX deals, whose columns are shared with rates deals but mean other things."""

from dataclasses import replace

from service.inputs.sheets import blotter
from service.inputs.sheets.table import Record, Table
from service.inputs.sheets.values import word

FX_TYPES = ("fx_forward", "fx_option", "cross_currency_swap")

_OPTIONS = {"call": "call", "c": "call", "put": "put", "p": "put"}
_DELIVERY_HEADERS = ("value_date", "settlement_date", "settle_date")


def with_delivery_column(table: Table) -> Table:
    """In a list that has pairs, a settlement date is the delivery of an FX deal."""
    if "pair" in table.columns and "at" not in table.columns:
        for column in table.unknown:
            if column.heading.name in _DELIVERY_HEADERS:
                return table.taking("at", column)
    return table


def is_exchange_rate(deal_type: str, field: str) -> bool:
    """Whether a field holds an exchange rate, to which no unit of interest rates applies."""
    return field.endswith("initial_rate") or (deal_type in FX_TYPES and field == "strike")


def fx_fields(deal_type: str, record: Record, table: Table) -> dict[str, str]:
    """For each of a row's columns that means another field on this type of deal, that field."""
    meant: dict[str, str] = {}
    if deal_type in ("fx_forward", "fx_option"):
        meant |= dict.fromkeys(("end", "maturity"), "at")
        if "start" in record and table.columns["start"].heading.name in _DELIVERY_HEADERS:
            meant["start"] = "at"
    if deal_type == "fx_forward":
        meant |= {"position": "side", "expiry": "at"}
    if deal_type == "fx_option" and "side" in record and word(record["side"].text) in _OPTIONS:
        meant["side"] = "option"
    return meant


def with_fx_words(deal_type: str, record: Record, meant: dict[str, str]) -> Record:
    """The row with its side and its kind of option in the words of this type of deal."""
    sides = {
        "fx_forward": {text: "buy" if sign > 0 else "sell" for text, sign in blotter.POSITIONS.items()},
        "cross_currency_swap": {"p": "pay"} | dict.fromkeys(("r", "rec", "rcv"), "receive"),
    }
    words = {"side": sides.get(deal_type, {}), "option": _OPTIONS}
    return {
        name: replace(cell, text=words.get(meant.get(name, name), {}).get(word(cell.text), cell.text))
        for name, cell in record.items()
    }
