"""From cells to a request's values, under the conventions that the sheet shows or the user states."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from schemas.base import MAX_YEARS
from service.inputs.sheets import numbers, times
from service.inputs.sheets.cells import Cell, Sheet, trimmed
from service.inputs.sheets.options import DateOrder, DecimalMark, Options, Units

_FLAGS = {"true": True, "yes": True, "y": True, "1": True, "false": False, "no": False, "n": False, "0": False}
_MULTIPLIED = re.compile(rf"(.*[0-9]) ?({'|'.join(numbers.MULTIPLES).replace('|000s', '')})(\)?)", re.IGNORECASE)


def is_value(cell: Cell) -> bool:
    """Whether a cell holds a number, a tenor or a date, and so is data rather than a name."""
    return bool(numbers.is_number(cell) or times.tenor(cell.text) or times.dates(cell.text))


def items(cell: Cell) -> list[Cell]:
    """The items of a cell's list, which has | between them."""
    return [replace(cell, text=trimmed(text)) for text in cell.text.split("|")] if "|" in cell.text else [cell]


def word(text: str) -> str:
    """A text in lower case, with underscores between its words."""
    return "_".join(text.lower().replace("-", " ").split())


class Values:
    """Reads cells as numbers, rates, dates and words.

    Every method raises `SheetError` for a cell that is not of its kind, or that could be read in two ways.
    """

    def __init__(self, sheet: Sheet, options: Options, evidence: Sequence[Cell]) -> None:
        """`evidence` holds the cells whose numbers and dates show the sheet's conventions."""
        self._sheet = sheet
        self._options = options
        self._evidence = evidence
        # Each takes a pass over the evidence, and few sheets need it.
        self._marks: set[DecimalMark] | None = None
        self._orders: set[DateOrder] | None = None

    def amount(self, cell: Cell, power_of_ten: int = 0) -> float:
        """A number with no unit, which may run to thousands or end in a multiple, as `7MM` does.

        `power_of_ten` is the header's multiple, for a cell that has none of its own.
        """
        if match := _MULTIPLIED.fullmatch(cell.text[:80]):
            power_of_ten = numbers.MULTIPLES[match[2].lower()]
            cell = replace(cell, text=match[1] + match[3])
        return float(self._plain(cell, small=False).scaleb(power_of_ten))

    def small(self, cell: Cell) -> float:
        """A number with no unit, which is under a thousand."""
        return float(self._plain(cell, small=True))

    def whole(self, cell: Cell) -> int:
        """A count, such as a number of days."""
        number = self._plain(cell, small=False)
        if number != int(number):
            raise cell.error("is not a whole number. Write one such as 3.")
        return int(number)

    def rate(self, cell: Cell, header: Units | None = None, option: str = "units") -> float:
        """A rate or vol as a decimal. The cell's own unit comes first, then its header's, then the option's."""
        stated: Units | None = getattr(self._options, option)
        units = numbers.parse(cell).units or header or stated or self._options.default_units
        number = self._number(cell, small=units != "bp")
        if units is None and number:
            msg = (
                f"has no unit: it could be {number.scaleb(2):f}%, {number:f}% or {number:f} bp. "
                f"Set {option} to decimal, percent or bp, or write % or bp in the cells."
            )
            raise cell.error(msg, option)
        return float(number.scaleb(numbers.SCALES[units or "decimal"]))

    def date(self, cell: Cell, century: int = times.DEALS_CENTURY) -> str:
        """A calendar date, in ISO form. A year of two digits lies in the hundred years from `century`."""
        readings = times.dates(cell.text, century)
        if not readings:
            raise cell.error("is not a date. Write it as 2025-02-10, or give the cell a date format.")
        if order := self._options.date_order:
            if order not in readings:
                raise cell.error(f"is not a date in the order {order}. Correct it, or date_order.", "date_order")
            return readings[order].isoformat()
        # A middle number over 12, as in 9/18/25, rules out a year at the front too.
        if times.hides_its_year(cell.text) and self._orders_shown() != {"mdy"}:
            raise cell.error("has a year of two digits. Write all four, or set date_order to dmy or mdy.", "date_order")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values())).isoformat()
        if len(self._orders_shown()) != 1:
            msg = f"could be {readings['dmy']} or {readings['mdy']}. Set date_order to dmy or mdy."
            raise cell.error(msg, "date_order")
        return readings[next(iter(self._orders_shown()))].isoformat()

    def time(self, cell: Cell, unit: str | None = None) -> float | str:
        """A tenor, a date, or a number of years. `unit` is the header's D, W, M or Y, for a bare number."""
        if tenor := times.tenor(cell.text):
            return tenor
        if times.dates(cell.text):
            return self.date(cell)
        number = numbers.parse(cell)
        if not number.readings or number.units:
            raise cell.error("is not a time. Write a tenor (6M, 5Y), a date (2025-02-10) or a number of years.")
        if unit not in (None, "Y"):
            return f"{self.whole(cell)}{unit}"
        years = self.small(cell)
        if years > MAX_YEARS:
            raise cell.error("is too many years. Give it a unit, as in 360M; or if it is a date, a date format.")
        return years

    def flag(self, cell: Cell) -> bool:
        """True or false, which may be written as yes or no."""
        if cell.text.lower() not in _FLAGS:
            raise cell.error("is neither true nor false. Write one of those, or yes or no.")
        return _FLAGS[cell.text.lower()]

    def word(self, cell: Cell) -> str:
        """A word in the spelling of the API: `Bermudan swaption` is bermudan_swaption."""
        return word(self.text(cell))

    def text(self, cell: Cell) -> str:
        """The cell's own text, provided that its encoding can be trusted."""
        if not (self._sheet.encoding_known or cell.text.isascii()):
            msg = "may be misread: the file is not Unicode. Save it as CSV UTF-8, or set encoding, such as cp1252."
            raise cell.error(msg, "encoding")
        return cell.text

    def _orders_shown(self) -> set[DateOrder]:
        if self._orders is None:
            self._orders = times.orders_shown(self._evidence)
        return self._orders

    def _marks_shown(self) -> set[DecimalMark]:
        if self._marks is None:
            self._marks = numbers.marks_shown(self._evidence)
        return self._marks

    def _plain(self, cell: Cell, small: bool) -> Decimal:
        if numbers.parse(cell).units:
            raise cell.error("has a unit, but is not a rate. Write a plain number.")
        return self._number(cell, small)

    def _number(self, cell: Cell, small: bool) -> Decimal:
        readings = numbers.parse(cell).readings
        if not readings:
            raise cell.error("is not a number. Write digits, with no currency or words.")
        if mark := self._options.decimal_mark:
            if mark not in readings:
                raise cell.error(f"is not a number with a decimal {mark}. Correct it, or decimal_mark.", "decimal_mark")
            return readings[mark]
        if small or len(set(readings.values())) == 1:
            return min(readings.values(), key=abs)
        if len(self._marks_shown()) != 1:
            msg = f"could be {readings['point']:f} or {readings['comma']:f}. Set decimal_mark to point or comma."
            raise cell.error(msg, "decimal_mark")
        return readings[next(iter(self._marks_shown()))]


def mid(bid: float, ask: float) -> float:
    """The mean of two decimals, without the noise that binary arithmetic would leave in its last digits."""
    return float((Decimal(repr(bid)) + Decimal(repr(ask))) / 2)
