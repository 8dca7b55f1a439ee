"""Finds the tables that a request names, such as `curve: {file: curve.csv}`, and reads them into it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lmm.errors import Loc, Problem, RequestError
from lmm.inputs.files import as_document, read_file
from lmm.inputs.python_values import VOL_KINDS, as_reference
from lmm.inputs.request import Request, innermost
from lmm.inputs.routes import fields_for
from lmm.pricers.base import Route

if TYPE_CHECKING:
    from lmm.inputs.tables import Table
    from service.inputs.sheets import Kind

_OBJECT_KINDS: "dict[str, Kind]" = {"curve": "curve", "discount_curve": "curve", "fixings": "fixings"}
_HISTORY_TABLES = ("curve", "discount_curve", *VOL_KINDS)


class Origin(NamedTuple):
    """Where a part of a request was written."""

    document: str
    """The name of its JSON or YAML file. It is empty for a part that was made in Python."""
    folder: Path
    """The folder from which its paths start."""


def load_request(path: Path, route: Route) -> Request:
    """Reads a request's file, and the files that it names. Their paths start from its folder."""
    file = read_file(path)
    return expand_request(fields_for(route, as_document(file)), {(): Origin(file.name, path.parent)})


def expand_request(fields: dict[str, Any], origins: dict[Loc, Origin]) -> Request:
    """The request of these fields, with every table read. `origins` has the empty path, and any part from elsewhere."""
    reader = _TableReader(origins)
    body = reader.expand(fields)
    return replace(reader.request, body=body)


class _TableReader:
    """Replaces references with the tables that they name, and records each value's place in `request`."""

    def __init__(self, origins: dict[Loc, Origin]) -> None:
        self.request = Request(documents={loc: origin.document for loc, origin in origins.items()})
        self._origins = origins
        self._counterparties: dict[int, str] = {}  # of each deal whose table has just one, by its place in the list

    def expand(self, fields: dict[str, Any]) -> dict[str, Any]:
        """A copy of a request's top-level fields, with all their tables read."""
        expanded = dict(fields)
        for name in ("market", "later_market", "model"):
            if isinstance(fields.get(name), dict):
                expanded[name] = self._expand_market(fields[name], (name,))
        if "deals" in fields:
            expanded["deals"] = self._expand_list("deals", fields["deals"], ("deals",))
            self._keep_counterparties_apart(expanded["deals"], lists_sets=bool(fields.get("netting_sets")))
        if "history" in fields:
            expanded["history"] = self._expand_history(fields["history"], ("history",))
        return expanded

    def _keep_counterparties_apart(self, deals: list[Any], lists_sets: bool) -> None:
        """A table with one counterparty names no netting set, but must once the request has any other."""
        spellings: dict[str, str] = {}
        names = {k: spellings.setdefault(name.casefold(), name) for k, name in self._counterparties.items()}
        if names and (
            lists_sets or len(spellings) > 1 or any("netting_set" in deal for deal in deals if isinstance(deal, dict))
        ):
            for k, name in names.items():
                deals[k].setdefault("netting_set", name)

    def _expand_history(self, history: Any, loc: Loc) -> Any:
        """A table alone is the curve's, or the swaptions' if its series are, and may have `days` beside it."""
        if _is_reference(history):
            table = self._read("history", history, loc)
            is_of_swaptions = all("x" in label for day in table.value.values() for label in day)
            name = "swaptions" if is_of_swaptions else "curve"
            self._remember(table, (*loc, name))
            return self._joined({name: table.value}, table.added_fields, loc)
        if not isinstance(history, dict):
            return history  # for the schema to refuse
        if isinstance(others := history.get("other_currencies"), dict):
            by_code = {
                code: self._expand_history(own, (*loc, "other_currencies", code)) for code, own in others.items()
            }
            history = history | {"other_currencies": by_code}
        return history | {
            name: self._read_object("history", history[name], (*loc, name), None)
            for name in _HISTORY_TABLES
            if _is_reference(history.get(name))
        }

    def _expand_market(self, market: dict[str, Any], loc: Loc) -> dict[str, Any]:
        """Serves a model and each other index or currency too, since they give their curves in the same fields."""
        expanded = dict(market)
        for name, kind in _OBJECT_KINDS.items():
            if _is_reference(market.get(name)):
                expanded[name] = self._read_object(kind, market[name], (*loc, name), _index_name(market))
        for kind in VOL_KINDS:
            if kind in market:
                expanded[kind] = self._expand_list(kind, market[kind], (*loc, kind))
        for name in ("other_indices", "other_currencies"):
            others = [market[name]] if isinstance(market.get(name), dict) else market.get(name)
            if isinstance(others, list):
                expanded[name] = [
                    self._expand_market(other, (*loc, name, k)) if isinstance(other, dict) else other
                    for k, other in enumerate(others)
                ]
        return expanded

    def _expand_list(self, kind: "Kind", given: Any, loc: Loc) -> Any:
        """The items of a list, with each table's rows in its place. One item may stand for a list of one."""
        if isinstance(given, dict) or _is_reference(given):
            items = {loc: given}
        elif isinstance(given, list):
            items = {(*loc, k): item for k, item in enumerate(given)}
        else:
            return given  # for the schema to refuse
        expanded: list[Any] = []
        for given_at, item in items.items():
            if _is_reference(item):
                expanded += self._read_items(kind, item, given_at, loc, first=len(expanded))
            else:
                expanded.append(item)
        return expanded

    def _read_object(self, kind: "Kind", reference: Any, loc: Loc, index: str | None) -> dict[str, Any]:
        table = self._read(kind, reference, loc, index)
        self._remember(table, loc)
        return self._joined(table.value, table.added_fields, loc)

    def _remember(self, table: "Table", loc: Loc) -> None:
        """Records the places of a table that will stand at `loc`."""
        self.request.places[loc] = table.name
        self.request.places |= {(*loc, *within): place for within, place in table.places.items()}

    def _read_items(self, kind: "Kind", reference: Any, given_at: Loc, loc: Loc, first: int) -> list[dict[str, Any]]:
        """The items of one table, which will stand from the position `first` in the list at `loc`."""
        table = self._read(kind, reference, given_at)
        self.request.places |= {(*loc, first + k): table.name for k in range(len(table.value))}
        if table.counterparty:
            self._counterparties |= dict.fromkeys(range(first, first + len(table.value)), table.counterparty)
        for (position, *within), place in table.places.items():
            self.request.places[*loc, first + int(position), *within] = place
        return [self._joined(item, table.added_fields, (*loc, first + k)) for k, item in enumerate(table.value)]

    def _read(self, kind: "Kind", reference: Any, loc: Loc, index: str | None = None) -> "Table":
        from lmm.inputs.tables import read_reference  # late, since most requests name no table

        folder = innermost(self._origins, loc).folder
        table = read_reference(kind, reference, folder, self.request.place(loc), index)
        self.request.notes += [Problem(table.name, note, "note") for note in table.notes]
        return table

    def _joined(self, from_table: dict[str, Any], added: dict[str, Any], loc: Loc) -> dict[str, Any]:
        """What a table gave, with the fields that stood beside its reference. They may not disagree."""
        document = innermost(self._origins, loc).document
        for name, value in added.items():
            if name not in from_table:
                self.request.places[*loc, name] = document
            elif from_table[name] != value:
                author = document or "the request"
                msg = f"The sheet gives {from_table[name]!r:.60}, and {author} gives {value!r:.60}. Keep one."
                raise RequestError(Problem(self.request.place((*loc, name)), msg))
        return from_table | added


def _is_reference(value: Any) -> bool:
    """Whether the value is a table or a file's path, bare or as the `data` or `file` of an object of options."""
    value = as_reference(value)
    return isinstance(value, dict) and ("file" in value or "data" in value)


def _index_name(market: dict[str, Any]) -> str | None:
    """The name of a market's index, which picks its fixings out of a file of several rates."""
    index = market.get("index")
    name = index.get("name") if isinstance(index, dict) else index
    return name if isinstance(name, str) else None
