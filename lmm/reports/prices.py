"""The table of a book's prices, as text."""

import re
from collections.abc import Callable
from typing import Any

from lmm.pricers.base import Answer
from lmm.reports.figures import TextTable, decimals_for, fixed, percent, with_error
from lmm.reports.ladders import leading_greeks
from lmm.reports.rows import deal_names

_GREEK_HEADERS = {"vega.proportional": "vega per 1% of vol"}
_FX_OUTRIGHT = re.compile(r"\s*(fx|outright)", re.IGNORECASE)  # an FX forward's or option's type, however it is spelt
_NEGLIGIBLE = 1e-9  # of the largest price: such a figure is rounding, and earns the table no more decimals


def _basis_points(rate: float) -> str:
    return f"{rate * 1e4:z.2f} bp"


def _exchange_rate(rate: float) -> str:
    return fixed(rate, decimals_for([rate]))


def _bound(bound: Answer) -> str:
    return with_error(bound["price"], bound["std_error"])


def _solved(solved: Answer) -> str:
    """To eight digits if it is exact, since it may be a rate or an amount."""
    return with_error(solved["value"], solved["std_error"]) if solved["std_error"] else f"{solved['value']:z,.8g}"


# Each of these columns is shown if any deal has a value for it: its header, its value in a result, and its format.
_DETAILS: list[tuple[str, Callable[[Answer], Any], Callable[[Any], str]]] = [
    ("solved", lambda result: result.get("solved"), _solved),
    ("par rate", lambda result: result.get("par_rate", result.get("forward_rate")), percent),
    ("strike", lambda result: result.get("strike"), percent),
    ("FX forward", lambda result: result.get("fx_forward"), _exchange_rate),
    ("FX strike", lambda result: result.get("fx_strike"), _exchange_rate),
    ("FX vol", lambda result: result.get("fx_vol"), lambda vol: percent(vol, 2)),
    ("par spread", lambda result: result.get("par_spread"), _basis_points),
    ("settles", lambda result: result.get("settlement_date"), str),
    ("yield", lambda result: result.get("yield_to_maturity"), percent),
    ("yield to worst", lambda result: result.get("yield_to_worst"), percent),
    ("duration", lambda result: result.get("effective_duration"), "{:z.3f}".format),
    ("convexity", lambda result: result.get("effective_convexity"), "{:z.1f}".format),
    ("OAS", lambda result: result.get("oas"), _basis_points),
    ("normal vol", lambda result: result.get("implied_vol", {}).get("normal"), _basis_points),
    ("lower bound", lambda result: result.get("lower_bound"), _bound),
    ("upper bound", lambda result: result.get("upper_bound"), _bound),
]


def price_table(answer: Answer, deal_types: list[str]) -> TextTable:
    """A row for each deal and a last one for the total, with the details and the single Greeks that they have."""
    results = [*map(_with_exchange_rates_apart, answer["results"], deal_types), answer["total"]]
    decimals = _price_decimals(answer["results"])
    columns = {
        "deal": [*deal_names(answer), "total"],
        "type": [*deal_types, ""],
        "method": [result.get("method", "") for result in results],
        "price": [fixed(result["price"], decimals) for result in results],
        "std error": [fixed(result["std_error"], decimals) if result["std_error"] else "" for result in results],
    }
    for field in ("clean_price", "accrued"):  # a bond's, in the units of its price
        if any(field in result for result in results):
            cells = [fixed(result[field], decimals) if field in result else "" for result in results]
            columns[field.replace("_", " ")] = cells
    for header, value_of, as_text in _DETAILS:
        values = [value_of(result) for result in results]
        if any(value is not None for value in values):
            columns[header] = ["" if value is None else as_text(value) for value in values]
    columns |= _greek_columns(results)
    return TextTable(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], text_columns=3)


def price_title(answer: Answer) -> str:
    """The table's title, which names the currency if the index has one."""
    currency = answer["total"].get("currency")
    return f"Prices, in {currency}" if currency else "Prices"


def run_summary(run: Answer) -> str:
    """A sentence that says how an answer was worked out."""
    method = f"{run['paths']:,} paths on {run['backend']}, seed {run['seed']}" if run["paths"] else "By formula"
    return f"{method}, in {run['seconds']:.2f} s."


def _with_exchange_rates_apart(result: Answer, deal_type: str) -> Answer:
    """An FX deal's forward and strike are no interest rates, so they get names, and columns, of their own."""
    if not _FX_OUTRIGHT.match(deal_type):
        return result
    names = {"forward_rate": "fx_forward", "strike": "fx_strike"}
    renamed = {names.get(name, name): value for name, value in result.items()}
    return renamed | {"fx_vol": result.get("implied_vol", {}).get("lognormal")}


def _price_decimals(results: list[Answer]) -> int:
    """Enough decimals for the smallest deal and the smallest error. Every row has as many, so the points line up."""
    largest = max(abs(result["price"]) for result in results)
    sizes = [abs(result["price"]) for result in results if abs(result["price"]) > _NEGLIGIBLE * largest]
    errors = [result["std_error"] for result in results if result["std_error"] > _NEGLIGIBLE * largest]
    return max(
        decimals_for([largest]),
        decimals_for([min(sizes, default=0)], digits=3),
        decimals_for([min(errors, default=0)], digits=1),
    )


def _greek_columns(results: list[Answer]) -> dict[str, list[str]]:
    """A column for each of the total's single Greeks, which is the last of the results."""
    greeks_by_row = [leading_greeks(result.get("greeks")) for result in results]
    columns = {}
    for name in greeks_by_row[-1]:
        values = [greeks[name]["value"] if name in greeks else None for greeks in greeks_by_row]
        decimals = decimals_for((value for value in values if value is not None), digits=5)
        header = _GREEK_HEADERS.get(name, name.removesuffix(".parallel").replace("_", " "))
        columns[header] = ["" if value is None else fixed(value, decimals) for value in values]
    return columns
