"""The result of `lmm.explain`."""

from typing import TYPE_CHECKING, Any

from typing_extensions import override

from lmm.reports.explain import (
    PREDICTED,
    REVALUED,
    explanation_entries,
    explanation_rows,
    explanation_table,
    explanation_title,
)
from lmm.reports.prices import run_summary
from lmm.results.base import Result, Summary
from lmm.results.charts import draw_bars
from lmm.results.extras import data_frame, new_axes

if TYPE_CHECKING:
    from pandas import DataFrame

    from schemas.calibration import Fit
    from schemas.explain import Explanation as DealExplanation
    from schemas.pricing import Run


class Explanation(Result):
    """The profit and loss of some deals between two days, and its causes, with the fields `results` and `total`."""

    results: "list[DealExplanation]"
    total: "DealExplanation"
    currency: str
    valuation_date: str
    later_date: str
    run: "Run"
    later_model_id: str
    fit: "Fit"
    later_fit: "Fit"

    def to_frame(self) -> "DataFrame":
        """A row for each deal, with `before`, `after`, `paid` and `pnl`, the parts of that, and their errors.

        `time`, `curves` and `volatility` add up to `pnl`, and `carry` and `roll_down` to `time`. If there are Greeks,
        `theta`, `delta`, `gamma`, `vega` and `unexplained` add up to `pnl` too. Several currencies add `fx` to the
        first sum, and `fx_delta` to the last.
        """
        return data_frame(explanation_rows(self._fields), "id")

    def plot(self) -> list[Any]:
        """Draws the total's parts as bars, by revaluation and by any Greeks, and returns the axes: one for each."""
        entries = explanation_entries(self._fields["total"])
        charts: dict[str, tuple[str, ...]] = {"Profit and loss by revaluation": REVALUED}
        if "unexplained" in entries:
            charts["Profit and loss by the first day's Greeks"] = PREDICTED
        panels = new_axes(len(charts))
        for axes, (title, names) in zip(panels, charts.items(), strict=True):
            shown = [name for name in (*names, "pnl") if name in entries]
            draw_bars(axes, title, [{"label": name.replace("_", "-")} | entries[name] for name in shown])
        return panels

    @override
    def _summary(self) -> Summary:
        table = explanation_table(self._fields, (*REVALUED, "pnl"))
        return Summary(explanation_title(self._fields), table, [run_summary(self._fields["run"])])
