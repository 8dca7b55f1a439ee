"""Trades in FpML 5, as deals.

The reader marks each element that it takes in. One that is left over, and is not known to leave the value alone, is
refused by name. It knows no holidays: dates go into the deal unadjusted, with their calendars, for the engine to roll.
"""

from dataclasses import dataclass
from typing import Any

from schemas.base import Loc
from service.inputs.fpml import life
from service.inputs.fpml.document import Element, is_fpml, parse
from service.inputs.fpml.products import read_trade
from service.inputs.fpml.trade import Trade, grid_order
from service.inputs.sheets.cells import SheetError
from service.inputs.sheets.report import Report, listed

__all__ = ["Trades", "is_fpml", "parties", "read_fpml"]

_SIDES = ("payerPartyReference", "receiverPartyReference", "buyerPartyReference", "sellerPartyReference")


@dataclass(frozen=True)
class Trades:
    """A document's trades as one party holds them, and the indices and currencies that a market needs to price them."""

    indices: list[Any]  # each as a market's `index` takes it; of a currency's, the first suits the model's grid best
    currencies: list[str]
    deals: list[dict[str, Any]]
    notes: list[str]
    places: dict[Loc, str]  # where in the document each deal came from
    counterparty: str | None = None  # if there is just one. With several, each deal names its own as its netting set


def read_fpml(content: bytes, name: str, party: str | None) -> Trades:
    """Reads the trades of `party`, which is a party element's id, or its partyId or partyName.

    `name` is the file's, for messages. Raises a `SheetError` that lists the faults of every trade.
    """
    root = parse(content, name)
    elements = _trades(root)
    holder = _party_id(root, party)
    report = Report()
    deals: list[dict[str, Any]] = []
    indices: dict[str, Any] = {}
    currencies: list[str] = []
    places: dict[Loc, str] = {}
    names = _names_of_parties(root)
    counterparties: list[str] = []
    for element in elements:
        if holder not in _sides(element):
            report.note(f"Passed over the trade at line {element.line}, to which {holder} is no party.")
            continue
        trade = Trade(holder, report)
        with report.gathering():
            life.check_live(element)
            first = len(deals)
            deals += read_trade(element, trade)
            indices |= trade.indices
            currencies += [code for code in trade.currencies if code not in currencies]
            other_side = next(side for side in _sides(element) if side != holder)
            counterparty = names[other_side][:2][-1][:256] or "unnamed"  # an id holds only within its document
            for k in range(first, len(deals)):
                places[(k,)] = element.place
                counterparties.append(counterparty)
    report.raise_faults()
    in_order = [
        indices[name] for name in sorted(indices, key=lambda name: (currencies.index(name[:3]), grid_order(name)))
    ]
    if len(set(counterparties)) == 1:
        return Trades(in_order, currencies, deals, report.notes, places, counterparties[0])
    report.note("Put the trades with each counterparty in a netting set of their own.")
    deals = [deal | {"netting_set": name} for deal, name in zip(deals, counterparties, strict=True)]
    return Trades(in_order, currencies, deals, report.notes, places)


def parties(content: bytes, name: str) -> dict[str, str]:
    """The parties that pay, receive, buy or sell in a document: a name to show for each, by its id."""
    return {party_id: names[-1] for party_id, names in _names_of_parties(parse(content, name)).items()}


def _trades(root: Element) -> list[Element]:
    life.check_message(root)
    trades = [element for element in root.walk(stop_at=("trade",)) if element.tag == "trade"]
    if not trades:
        raise root.error("holds no <trade>. Give a document or a message that has one.")
    return trades


def _sides(element: Element) -> list[str]:
    return [part.attributes.get("href", "") for part in element.walk() if part.tag in _SIDES]


def _names_of_parties(root: Element) -> dict[str, list[str]]:
    names = {party_id: [party_id] for trade in _trades(root) for party_id in _sides(trade)}
    for party_id, known in names.items():
        if party := root.document.by_id.get(party_id):
            known += [part.text for part in party.children if part.tag in ("partyId", "partyName") and part.text]
    return names


def _party_id(root: Element, party: str | None) -> str:
    names = _names_of_parties(root)
    if party in names:
        return str(party)
    matching = [party_id for party_id, known in names.items() if party and party.casefold() in map(str.casefold, known)]
    if len(matching) == 1:
        return matching[0]
    fault = "A trade's value depends on who holds it" if party is None else f"{party[:60]!r} is not one side of a trade"
    choices = listed(name for known in names.values() for name in (known[0], known[-1]))
    raise SheetError(root.document.name, f"{fault}. Set party to one of {choices}.", "party")
