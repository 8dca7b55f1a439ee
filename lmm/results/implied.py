"""The result of `lmm.implied`."""

from itertools import product
from typing import TYPE_CHECKING, Any

from typing_extensions import override

from lmm.inputs.request import Request
from lmm.pricers.base import Answer
from lmm.results.base import Result, Summary
from lmm.results.extras import data_frame

if TYPE_CHECKING:
    from pandas import DataFrame

    from schemas.implied import Correlations, TermStructure, VolCube, VolGrid

_PARTS = ("caplets", "swaptions", "smiles", "term_structure", "correlations")
# The fields of a part's request that can be its axes, in the order of its tables, with the name of one entry.
_AXES = {"starts": "start", "expiries": "expiry", "tenors": "tenor", "strikes": "strike", "offsets": "offset"}


class Implied(Result):
    """The volatilities and correlations that a model implies. It has the parts that were asked for."""

    caplets: "VolGrid"
    swaptions: "VolGrid"
    smiles: "VolCube"
    term_structure: "TermStructure"
    correlations: "Correlations"
    model_id: str
    version: str

    def __init__(self, answer: Answer, request: Request) -> None:
        super().__init__(answer, request)
        self._asked = request.body

    def to_frame(self, part: str | None = None) -> "DataFrame":
        """One part, such as "smiles", as a table. If only one was asked for, it need not be named.

        Vols have a row for each option, with its `vol` and `std_error`, which are NaN where there is no vol.
        Correlations have a row for each pair of forwards, with the `instantaneous` and the `terminal` one.
        """
        import numpy as np

        if part is None and len(self._parts) == 1:
            [part] = self._parts
        if part not in self._parts:
            raise ValueError(f"Name one of the parts that were asked for: {', '.join(self._parts)}.")
        found = self._fields[part]
        axes: dict[str, list[Any]]
        if part == "correlations":
            axes = {"start": found["starts"], "other_start": found["starts"]}
            tables = {name: found[name] for name in ("instantaneous", "terminal")}
        elif part == "term_structure":
            axes = {"start": found["starts"]}
            tables = {"vol": found["vols"]}
        else:
            axes = self._axes(part)
            tables = {"vol": found["vols"], "std_error": found["std_errors"]}
        frame = data_frame(list(product(*axes.values())), columns=list(axes))
        columns = {name: np.array(table, dtype=float).ravel() for name, table in tables.items()}
        return frame.assign(**columns).set_index(list(axes))

    @property
    def _parts(self) -> list[str]:
        return [part for part in _PARTS if part in self._fields]

    def _axes(self, part: str) -> dict[str, list[Any]]:
        """The labels of a table of vols, as the request wrote them."""
        asked = {field: labels for field, labels in self._asked[part].items() if labels is not None}
        if part == "caplets":
            asked.setdefault("strikes", "atm")
        return {
            name: asked[field] if isinstance(asked[field], list) else [asked[field]]
            for field, name in _AXES.items()
            if field in asked
        }

    @override
    def _summary(self) -> Summary:
        return Summary(f"Implied by the model: {', '.join(self._parts)}", None, ["to_frame(part) lists each."])
