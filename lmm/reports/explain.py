"""An explanation of profit and loss, as rows and as text."""

from lmm.pricers.base import Answer
from lmm.reports.figures import TextTable, decimals_for, fixed
from lmm.reports.rows import Row, deal_names, entry_cells

_PRICES = ("before", "after", "paid", "pnl")
# The parts that add up to the profit and loss, by revaluation and by the Greeks.
REVALUED = ("carry", "roll_down", "curves", "fx", "volatility")
PREDICTED = ("theta", "delta", "fx_delta", "gamma", "vega", "unexplained")


def explanation_entries(explanation: Answer) -> dict[str, Answer]:
    """One deal's or the total's entries, with the steps and the Greeks' predictions among the others."""
    entries = explanation | explanation["steps"] | explanation.get("predicted", {})
    return {name: entries[name] for name in (*_PRICES, "time", *REVALUED, *PREDICTED) if name in entries}


def explanation_rows(answer: Answer, with_total: bool = False) -> list[Row]:
    """A row for each deal, and perhaps a last for the total: its entries, and then their standard errors."""
    named = list(zip(deal_names(answer), answer["results"], strict=True))
    named += [("total", answer["total"])] * with_total
    return [{"id": name} | entry_cells(explanation_entries(explanation)) for name, explanation in named]


def explanation_title(answer: Answer) -> str:
    """A title that names the two days and the currency, if there are any."""
    days = f" from {answer['valuation_date']} to {answer['later_date']}" if "later_date" in answer else ""
    return f"Profit and loss{days}" + (f", in {answer['currency']}" if "currency" in answer else "")


def explanation_tables(answer: Answer) -> dict[str, TextTable]:
    """By their titles: the two prices, the steps of revaluation, and any prediction by the Greeks."""
    columns = {explanation_title(answer): _PRICES, "By revaluation": (*REVALUED, "pnl")}
    if "predicted" in answer["total"]:
        columns["By the first day's Greeks"] = (*PREDICTED, "pnl")
    return {title: explanation_table(answer, names) for title, names in columns.items()}


def explanation_table(answer: Answer, names: tuple[str, ...]) -> TextTable:
    """Those entries for each deal and the total, and then the standard error of the last."""
    rows = explanation_rows(answer, with_total=True)
    names = tuple(name for name in names if name in rows[-1])
    decimals = decimals_for((row["pnl"] for row in rows), digits=5)
    cells = [[row["id"], *(fixed(row[name], decimals) for name in (*names, f"{names[-1]}.std_error"))] for row in rows]
    return TextTable(["deal", *(name.replace("_", "-") for name in names), "+/-"], cells)
