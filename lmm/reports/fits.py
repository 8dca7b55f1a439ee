"""A calibration's quotes, grouped so that the errors within a group are in one unit."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

from lmm.pricers.base import Answer
from lmm.reports.figures import TextTable, fixed, percent, time_text
from lmm.reports.rows import Row, quote_rows


class Unit(NamedTuple):
    """The unit in which people read a kind of quote."""

    name: str
    scale: float
    """Multiplies the service's decimal."""
    decimals: int


_QUOTE_COORDINATES = ("start", "maturity", "expiry", "tenor", "tenors", "strike")
_CURVE_UNIT = Unit("bp", 1e4, 4)
_NORMAL_VOL_UNIT = Unit("bp", 1e4, 2)
_LOGNORMAL_VOL_UNIT = Unit("%", 100.0, 2)
_CORRELATION_UNIT = Unit("", 1.0, 4)


@dataclass(frozen=True)
class QuoteGroup:
    """The quotes of one kind, such as swaptions, that are in one unit, and that the fit aimed at or did not."""

    kind: str
    unit: Unit
    is_fitted: bool
    currency: str | None
    """Given only if the market has several."""
    quotes: list[Row]

    @property
    def is_curve(self) -> bool:
        """Whether these are a curve's quotes, which the bootstrap gives back exactly."""
        return self.kind.endswith("curve")

    @property
    def title(self) -> str:
        """The kind and the unit, as in "Swaptions, in bp"."""
        kind = self.kind.replace("_", " ")
        kind = f"{self.currency} {kind}" if self.currency else kind.capitalize()
        if not self.is_fitted:
            kind += " that the fit leaves out"
        return f"{kind}, in {self.unit.name}" if self.unit.name else kind

    def text(self, value: float) -> str:
        """A quote or an error, in the group's unit."""
        return fixed(value * self.unit.scale, self.unit.decimals)

    def summary(self) -> str:
        """One line on how well the model gives these quotes back."""
        errors = [abs(quote["error"]) for quote in self.quotes]
        rms_error = math.hypot(*errors) / math.sqrt(len(errors))
        count = f"{len(errors):,} quote{'s' if len(errors) > 1 else ''}"
        return f"{self.title}: {count}, rms error {self.text(rms_error)}, largest {self.text(max(errors))}"


def quote_groups(calibration: Answer) -> list[QuoteGroup]:
    """Splits a calibration's quotes by currency, kind and unit, and sets apart a cube's wings that were not fitted."""
    groups: dict[tuple[str, Unit, bool, str | None], list[Row]] = defaultdict(list)
    for quote in quote_rows(calibration):
        groups[quote["kind"], _unit(quote), quote.get("fitted", True), quote.get("currency")].append(quote)
    return [QuoteGroup(*key, quotes) for key, quotes in groups.items()]


def quote_table(group: QuoteGroup) -> TextTable:
    """Each quote of a group beside the model's value for it, in the group's unit."""
    coordinates = [name for name in _QUOTE_COORDINATES if name in group.quotes[0]]
    figures = ["market", "model", "error"]
    rows = [
        [_coordinate_text(name, quote[name]) for name in coordinates] + [group.text(quote[name]) for name in figures]
        for quote in group.quotes
    ]
    return TextTable(coordinates + figures, rows, text_columns=0)


def convergence_warning(answer: Answer) -> str | None:
    """The warning for an answer whose calibration did not converge. It is None for any other answer."""
    if all(answer.get(name, {}).get("converged", True) for name in ("fit", "later_fit")):
        return None
    return "The calibration did not converge. Check its errors before using the answer."


def verdict(answer: Answer) -> str:
    """A sentence that says whether a calibration converged, and to what kind of model."""
    model = answer["model"]
    outcome = "Converged" if answer["fit"]["converged"] else "Did not converge"
    others = zip(answer["fit"].get("other_currencies", {}).items(), model.get("other_currencies", ()), strict=True)
    of_others = [
        f" {code}: {_kind_of(other)}{'' if fit['converged'] else ', which did not converge'}."
        for (code, fit), other in others
    ]
    return f"{outcome}: {_kind_of(model)}.{''.join(of_others)}"


def _kind_of(model: Answer) -> str:
    return f"{model['dynamics']['type']} dynamics, {model['volatility']['type']} volatility"


def _coordinate_text(name: str, value: Any) -> str:
    if name == "strike":
        return percent(value)
    return "/".join(map(time_text, value)) if isinstance(value, list) else time_text(value)


def _unit(quote: Row) -> Unit:
    if quote["kind"].endswith("curve"):
        return _CURVE_UNIT
    if "vol_type" not in quote:
        return _CORRELATION_UNIT
    return _NORMAL_VOL_UNIT if quote["vol_type"] == "normal" else _LOGNORMAL_VOL_UNIT
