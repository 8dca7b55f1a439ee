"""An exposure profile as rows and as text."""

from lmm.pricers.base import Answer
from lmm.reports.figures import TextTable, decimals_for, fixed, time_text, with_error
from lmm.reports.rows import Row, entry_cells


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


def adjustment_lines(answer: Answer) -> list[str]:
    """A line each for the CVA and the DVA, if they were asked for."""
    return [
        f"{name.upper()}: {with_error(answer[name]['value'], answer[name]['std_error'])}"
        for name in ("cva", "dva")
        if name in answer
    ]
