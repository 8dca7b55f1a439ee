"""What a reader has to tell the user: every fault in the sheet, and what it chose or passed over."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from service.inputs.sheets.cells import Row, SheetError

_MOST_FAULTS = 30
_MOST_NAMED = 25
_ASKED_ONCE = ("units", "strike_units", "decimal_mark", "date_order", "encoding")  # one answer settles every cell


class Layout(NamedTuple):
    """A table as the reader found it, whether or not it could then be read."""

    fields: list[str]  # that a column may hold
    rows: list[Row]  # from the header down
    taken: dict[int, str]  # the field of each column that has one, by its number


class Report:
    """Gathers the faults and notes of one reading, so that a single error can list all that is wrong."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.layout: Layout | None = None
        self._faults: dict[str, SheetError] = {}

    def note(self, sentence: str) -> None:
        """Tells the user of a choice that the reader made."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def note_passed_columns(self, headers: Sequence[str]) -> None:
        """Tells the user which columns were left out, if any were."""
        if headers:
            self.note(f"Passed over the column{'s' if len(headers) > 1 else ''} {listed(headers)}.")

    def fault(self, error: SheetError) -> None:
        """Records a fault and lets the reading go on. Only the first few dozen are kept."""
        for fault in error.faults:
            if len(self._faults) < _MOST_FAULTS:
                self._faults.setdefault(fault.option if fault.option in _ASKED_ONCE else str(fault), fault)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Records a `SheetError` that the block raises, and goes on after the block."""
        try:
            yield
        except SheetError as error:
            self.fault(error)

    def raise_faults(self) -> None:
        """Raises one `SheetError` with every fault recorded so far, if there is any."""
        if self._faults:
            first, *others = self._faults.values()
            raise SheetError(first.place, first.msg, first.option, others) from None


def listed(texts: Iterable[str]) -> str:
    """The distinct texts in quotation marks, with commas between them, cut short if they are many or long."""
    distinct = list(dict.fromkeys(" ".join(text.split()) for text in texts))
    more = f" and {len(distinct) - _MOST_NAMED} more" if len(distinct) > _MOST_NAMED else ""
    return ", ".join(repr(text[:120]) for text in distinct[:_MOST_NAMED]) + more
