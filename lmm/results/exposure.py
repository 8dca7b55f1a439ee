"""The result of `lmm.exposure`."""

from typing import TYPE_CHECKING, Any

from typing_extensions import override

from lmm.pricers.base import Answer
from lmm.reports.exposure import (
    adjustment_lines,
    figure_title,
    netting_set_rows,
    netting_set_table,
    profile_figures,
    profile_rows,
    profile_table,
)
from lmm.reports.figures import printable
from lmm.reports.ladders import find_ladder
from lmm.reports.prices import run_summary
from lmm.reports.rows import deal_names
from lmm.results.base import Result, Summary
from lmm.results.extras import add_legend, data_frame, new_axes

if TYPE_CHECKING:
    from pandas import DataFrame

    from schemas.calibration import Fit
    from schemas.exposure import Amount, DealExposure, ExposureAtDate, NettingSetExposure
    from schemas.pricing import Run
    from schemas.risk import Greeks


class Exposure(Result):
    """An exposure through time, with the fields `profile`, `deals`, and on request `cva`, `dva` and `fva`.

    If the deals name their netting sets, those figures are sums, and `netting_sets` has each set's own.
    """

    profile: "list[ExposureAtDate]"
    cva: "Amount"
    dva: "Amount"
    fva: "Amount"
    funding_cost: "Amount"
    funding_benefit: "Amount"
    effective_epe: "Amount"
    netting_sets: "list[NettingSetExposure]"
    greeks: "Greeks"
    deals: "list[DealExposure]"
    run: "Run"
    fit: "Fit"

    def to_frame(self, netting_set: str | None = None) -> "DataFrame":
        """A row for each `time`, in years: the discounted EPE and ENE, each PFE, such as pfe_95, and their errors.

        They are of all the deals, or of the netting set with that id.
        """
        return data_frame(profile_rows(self._figures(netting_set)), "time")

    def by_set(self) -> "DataFrame":
        """A row for each netting set: its adjustments, its `effective_epe`, and peaks such as peak_pfe_95."""
        if "netting_sets" not in self._fields:
            raise ValueError("There is one netting set. For several, give each deal a netting_set or a counterparty.")
        return data_frame(netting_set_rows(self._fields), "netting_set")

    def by_deal(self) -> "DataFrame":
        """A row for each deal: any netting set, how it was valued, and with a counterparty its share of the CVA."""
        rows = []
        for name, deal in zip(deal_names(self._fields), self._fields["deals"], strict=True):
            row = {"id": name} | {field: deal[field] for field in ("netting_set", "method") if field in deal}
            if share := deal.get("cva_share"):
                row |= {"cva_share": share["value"], "std_error": share["std_error"]}
            rows.append(row)
        return data_frame(rows, "id")

    def ladder(self, greek: str) -> "DataFrame":
        """One of the CVA's Greeks by quote or by forward, named as for `Prices.ladder`."""
        ladder = find_ladder(self._fields.get("greeks"), greek)
        rows = [[entry["label"], entry["value"], entry["std_error"]] for entry in ladder.entries]
        return data_frame(rows, ladder.by, [ladder.by, "value", "std_error"])

    def plot(self, netting_set: str | None = None) -> list[Any]:
        """Draws a profile, with the ENE below zero and a band of two standard errors, and returns the one axes."""
        frame = self.to_frame(netting_set)
        [axes] = new_axes()
        for column in profile_figures(self._figures(netting_set)["profile"][0]):
            values = -frame[column] if column == "discounted_ene" else frame[column]
            margin = 2 * frame[f"{column}.std_error"]
            axes.plot(frame.index, values, label=figure_title(column))
            axes.fill_between(frame.index, values - margin, values + margin, alpha=0.25)
        axes.set_title(f"Exposure to {printable(netting_set)}" if netting_set else "Exposure", parse_math=False)
        axes.set_xlabel("years")
        add_legend(axes)
        return [axes]

    def _figures(self, netting_set: str | None) -> Answer:
        by_id: dict[str, Answer] = {one["id"]: one for one in self._fields.get("netting_sets", ())}
        if netting_set is not None and netting_set not in by_id:
            raise ValueError(f"There is no netting set {netting_set!r}. The ids are {list(by_id)!r:.500}.")
        return self._fields if netting_set is None else by_id[netting_set]

    @override
    def _summary(self) -> Summary:
        lines = [*adjustment_lines(self._fields), run_summary(self._fields["run"])]
        if sets := self._fields.get("netting_sets"):
            return Summary(f"Exposure in {len(sets):,} netting sets", netting_set_table(self._fields), lines)
        return Summary(f"Exposure at {len(self._fields['profile']):,} dates", profile_table(self._fields), lines)
