"""An exposure profile and its valuation adjustments, as rows and as text."""

from lmm.pricers.base import Answer
from lmm.reports.figures import TextTable, decimals_for, fixed, time_text, with_error
from lmm.reports.rows import Row, columns_of, entry_cells

_ADJUSTMENTS = {
    "cva": "CVA",
    "dva": "DVA",
    "fva": "FVA",
    "funding_cost": "Funding cost",
    "funding_benefit": "Funding benefit",
    "effective_epe": "Effective EPE",
}


def profile_figures(point: Answer) -> dict[str, Answer]:
    """The figures at one date by their column names, such as pfe_95, each with its `value` and `std_error`."""
    figures = {name: point[name] for name in ("discounted_epe", "discounted_ene")}
    return figures | {f"pfe_{pfe['quantile'] * 100:.10g}": pfe for pfe in point.get("pfe", ())}


def figure_title(column: str) -> str:
    """A figure's name for people, such as "PFE 95%"."""
    titles = {"discounted_epe": "discounted EPE", "discounted_ene": "discounted ENE"}
    return titles.get(column, f"PFE {column.removeprefix('pfe_')}%")


def profile_rows(answer: Answer) -> list[Row]:
    """A row for each date: its time and date, its figures, and then their standard errors."""
    return [
        {name: point[name] for name in ("time", "date") if name in point} | entry_cells(profile_figures(point))
        for point in answer["profile"]
    ]


def profile_table(answer: Answer) -> TextTable:
    """The profile, with each figure's standard error after it."""
    figures_by_date = [profile_figures(point) for point in answer["profile"]]
    decimals = decimals_for((figure["value"] for figures in figures_by_date for figure in figures.values()), digits=5)
    headers = ["date", *(header for name in figures_by_date[0] for header in (figure_title(name), "+/-"))]
    rows = [
        [
            time_text(point.get("date", point["time"])),
            *(fixed(figure[part], decimals) for figure in figures.values() for part in ("value", "std_error")),
        ]
        for point, figures in zip(answer["profile"], figures_by_date, strict=True)
    ]
    return TextTable(headers, rows)


def adjustment_lines(figures: Answer) -> list[str]:
    """A line for each of the valuation adjustments that were asked for, and for the effective EPE."""
    return [
        f"{_ADJUSTMENTS[name]}: {with_error(entry['value'], entry['std_error'])}"
        for name, entry in _adjustments(figures).items()
    ]


def netting_set_rows(answer: Answer) -> list[Row]:
    """A row for each netting set: its adjustments, its effective EPE and the peak of each PFE, and their errors."""
    return [{"netting_set": one["id"]} | entry_cells(_set_figures(one)) for one in answer["netting_sets"]]


def netting_set_table(answer: Answer) -> TextTable:
    """The same figures. A set that lacks one, as a set with no counterparty lacks a CVA, has an empty cell."""
    by_set = {one["id"]: _set_figures(one) for one in answer["netting_sets"]}
    names = columns_of(list(by_set.values()))
    decimals = decimals_for((entry["value"] for figures in by_set.values() for entry in figures.values()), digits=5)
    titles = [_ADJUSTMENTS.get(name) or f"peak {figure_title(name.removeprefix('peak_'))}" for name in names]
    rows = [
        [set_id, *(fixed(figures[name]["value"], decimals) if name in figures else "" for name in names)]
        for set_id, figures in by_set.items()
    ]
    return TextTable(["netting set", *titles], rows)


def _adjustments(figures: Answer) -> dict[str, Answer]:
    return {name: figures[name] for name in _ADJUSTMENTS if name in figures}


def _set_figures(netting_set: Answer) -> dict[str, Answer]:
    by_date = [profile_figures(point) for point in netting_set["profile"]]
    peaks = {
        f"peak_{name}": max((figures[name] for figures in by_date), key=lambda entry: entry["value"])
        for name in by_date[0]
        if name.startswith("pfe_")
    }
    return _adjustments(netting_set) | peaks
