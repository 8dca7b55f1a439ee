"""What the parts of one trade share while it is read: its holder, its currencies and its indices."""

from dataclasses import dataclass, field
from typing import Any

from schemas.base import tenor_years
from schemas.index import named_conventions
from service.inputs.fpml.document import Element
from service.inputs.sheets.report import Report

# A product's `legs`, `payments` and `right`; and its `fx_deals`, each under the word that tells it from the others.
Terms = dict[str, Any]

_USUAL_GRID = 0.25  # years


@dataclass
class Trade:
    """The state of one trade's reading. `currencies` and `indices` fill in as its parts name them."""

    holder: str  # the id of the party whose side is priced
    report: Report
    has_old_definitions: bool = False  # whether it is under ISDA's definitions of 2000 or earlier
    currencies: list[str] = field(default_factory=list)  # the first is the deal's own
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

    def use_currency(self, element: Element, code: str | None = None) -> str:
        """Records and returns the currency that an element names, or `code`."""
        code = code or element.text
        if not (len(code) == 3 and code.isascii() and code.isalpha() and code.isupper()):
            raise element.error("is not a currency. Write its code, such as USD.")
        if code not in self.currencies:
            self.currencies.append(code)
        return code


def grid_order(index_name: str) -> float:
    """Sorts first the index whose tenor is nearest to three months, and from above, since it sets the model's grid."""
    conventions = named_conventions(index_name) or {"tenor": index_name.rpartition("-")[2]}
    ratio = (tenor_years(conventions["tenor"]) or _USUAL_GRID) / _USUAL_GRID
    return ratio if ratio >= 1 else 2 / ratio
