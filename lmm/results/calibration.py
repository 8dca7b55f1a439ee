"""The result of `lmm.calibrate`."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from typing_extensions import override

from lmm.reports.figures import percent, time_text
from lmm.reports.fits import QuoteGroup, quote_groups, verdict
from lmm.reports.rows import Row, columns_of, quote_rows
from lmm.results.base import Result, Summary
from lmm.results.extras import add_legend, data_frame, new_axes

if TYPE_CHECKING:
    from pandas import DataFrame

    from schemas.calibration import Fit
    from schemas.model import ModelDocument

_FIGURES = ["market", "model", "error"]
_TIME_FIELDS = {"caplets": "start", "caps": "maturity", "swaptions": "expiry"}


class Calibration(Result):
    """A fitted model, with the fields `model_id`, `model` and `fit`. Pass it to `lmm.price` as `model`."""

    model_id: str
    model: "ModelDocument"
    fit: "Fit"
    version: str

    @property
    def converged(self) -> bool:
        """Whether the search ended at a best fit, with no quote far from the model."""
        return bool(self._fields["fit"]["converged"])

    def to_frame(self, kind: str | None = None) -> "DataFrame":
        """The fit, with a row for each quote, or for each of one kind, such as "swaptions".

        Times are in years, and `market`, `model` and `error` are decimals in the quote's own units. In a market of
        several currencies, each row has its `currency`.
        """
        quotes = quote_rows(self._fields)
        rows = [row for row in quotes if kind in (None, row["kind"])]
        if kind is not None and not rows:
            quoted = ", ".join(dict.fromkeys(row["kind"] for row in quotes))
            raise ValueError(f"The market has no quotes of the kind {kind!r}. It has {quoted or 'none'}.")
        coordinates = [name for name in columns_of(rows, ("kind",)) if name not in _FIGURES]
        return data_frame(rows, columns=coordinates + _FIGURES)

    def plot(self) -> list[Any]:
        """Draws the vol quotes as dots and the model's values as lines, and returns the axes: one for each kind."""
        groups = [group for group in quote_groups(self._fields) if group.kind in _TIME_FIELDS]
        if not groups:
            raise ValueError("The market has no vol quotes to plot.")
        panels = new_axes(len(groups))
        for axes, group in zip(panels, groups, strict=True):
            _draw_fit(axes, group)
        return panels

    @override
    def _summary(self) -> Summary:
        lines = [group.summary() for group in quote_groups(self._fields)]
        return Summary(verdict(self._fields), None, [*lines, f"model_id: {self._fields['model_id']}"])


def _draw_fit(axes: Any, group: QuoteGroup) -> None:
    """Draws smiles if any option is quoted at several strikes, and otherwise a term structure for each swap tenor."""
    time_field = _TIME_FIELDS[group.kind]
    options = {(quote[time_field], quote.get("tenor")) for quote in group.quotes}
    has_smiles = len(options) < len(group.quotes)
    across = "strike" if has_smiles else time_field
    lines: dict[str, list[Row]] = defaultdict(list)
    for quote in group.quotes:
        name = [time_text(quote[field]) for field in (time_field, "tenor") if field in quote and field != across]
        lines[" into ".join(name)].append(quote)
    for label, quotes in lines.items():
        quotes = sorted(quotes, key=lambda quote: quote[across])
        positions = [quote[across] for quote in quotes]
        [line] = axes.plot(positions, [quote["model"] * group.unit.scale for quote in quotes], "_-", label=label)
        axes.plot(positions, [quote["market"] * group.unit.scale for quote in quotes], ".", color=line.get_color())
    if has_smiles:
        axes.xaxis.set_major_formatter(lambda strike, _: percent(strike, decimals=2))
    axes.set(title=group.summary(), xlabel=across if has_smiles else f"{across}, in years")
    axes.set_ylabel("market (dots) and model (lines)")
    add_legend(axes)
