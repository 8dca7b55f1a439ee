"""What the parts of one trade share while it is read: its holder, its currency and its indices."""

from dataclasses import dataclass, field
from typing import Any

from schemas.base import tenor_years
from schemas.index import named_conventions
from service.inputs.fpml.document import Element
from service.inputs.sheets.report import Report

_USUAL_GRID = 0.25  # years


@dataclass
class Trade:
    """The state of one trade's reading. `currency` and `indices` fill in as its parts name them."""

    holder: str  # the id of the party whose side is priced
    report: Report
    has_old_definitions: bool = False  # whether it is under ISDA's definitions of 2000 or earlier
    currency: str | None = None
    indices: dict[str, Any] = field(default_factory=dict)  # by name, each as a market's `index` takes it

    def note(self, element: Element, sentence: str) -> None:
        """Tells the user how an element was taken, where the deal is not quite the contract."""
        self.report.note(f"<{element.tag}>: {sentence}")

    def sign(self, element: Element, gives: str = "payer", takes: str = "receiver") -> int:
        """+1 if the holder is the one who takes, and -1 if it is the one who gives."""
        giver, taker = (element.need(f"{role}PartyReference").attributes.get("href") for role in (gives, takes))
        if (giver == self.holder) == (taker == self.holder):
            raise element.error(f"does not have {self.holder} as just one of its {gives} and {takes}. Check party.")
        return 1 if taker == self.holder else -1

    def use_currency(self, element: Element, code: str | None = None) -> None:
        """Records the currency that an element names, or `code`, and refuses a second."""
        code = code or element.text
        if not (len(code) == 3 and code.isascii() and code.isalpha() and code.isupper()):
            raise element.error("is not a currency. Write its code, such as USD.")
        self.currency = self.currency or code
        if code != self.currency:
            raise element.error(
                f"is in {code}, and the rest of the trade in {self.currency}. Take that part out, and value it apart."
            )


def grid_order(index_name: str) -> float:
    """Sorts first the index whose tenor is nearest to three months, and from above, since it sets the model's grid."""
    conventions = named_conventions(index_name) or {"tenor": index_name.rpartition("-")[2]}
    ratio = (tenor_years(conventions["tenor"]) or _USUAL_GRID) / _USUAL_GRID
    return ratio if ratio >= 1 else 2 / ratio
