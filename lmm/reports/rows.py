"""Answers as flat rows, in the service's own units, from which both CSV and DataFrames are made."""

from typing import Any

from lmm.pricers.base import Answer
from lmm.reports.ladders import single_greeks, unhedged_share

Row = dict[str, Any]

QUOTE_KINDS = ("curve", "discount_curve", "caplets", "caps", "swaptions", "swap_correlations")


def deal_names(answer: Answer) -> list[str]:
    """What to call each deal of an answer: its id, or else its place in the request."""
    results = answer["results"] if "results" in answer else answer["deals"]
    return [result.get("id", f"deals[{k}]") for k, result in enumerate(results)]


def scenario_names(answer: Answer) -> list[str]:
    """What to call each scenario of a price answer: its id, or else its place in the request."""
    return [scenario.get("id", f"scenarios[{k}]") for k, scenario in enumerate(answer.get("scenarios", ()))]


def quote_rows(calibration: Answer) -> list[Row]:
    """A row for each quote of a calibration, with its `kind`, such as swaptions, and of several its `currency`."""
    fit = calibration["fit"]
    if "other_currencies" not in fit:
        return _quotes_of(fit)
    index = calibration["model"]["index"]
    own = index[:3] if isinstance(index, str) else index.get("currency") or index["name"][:3]
    fits = {own: fit} | fit["other_currencies"]
    return [{"currency": code} | row for code, each in fits.items() for row in _quotes_of(each)]


def _quotes_of(fit: Answer) -> list[Row]:
    return [{"kind": kind} | quote for kind in QUOTE_KINDS if kind in fit for quote in fit[kind].get("quotes", ())]


def result_row(result: Answer) -> Row:
    """The single values of one deal's result, with dotted names such as implied_vol.normal, and without its Greeks."""
    row: Row = {}
    for name, value in result.items():
        if isinstance(value, dict) and name != "greeks":
            row |= {f"{name}.{inner}": item for inner, item in result_row(value).items()}
        elif not isinstance(value, dict | list):
            row[name] = value
    return row


def entry_cells(entries: dict[str, Answer]) -> Row:
    """Each entry's value under its own name, and then its standard error under one such as pnl.std_error."""
    values = {name: entry["value"] for name, entry in entries.items()}
    return values | {f"{name}.std_error": entry["std_error"] for name, entry in entries.items()}


def greek_row(greeks: Answer | None) -> Row:
    """The values of the Greeks that are one number, by their dotted names, such as delta.parallel."""
    row = {name: greek["value"] for name, greek in single_greeks(greeks).items()}
    if (share := unhedged_share(greeks)) is not None:
        row["vega.unhedged_share"] = share
    return row


def columns_of(rows: list[Row], leading: tuple[str, ...] = ()) -> list[str]:
    """The leading columns, and then the rows' others in the order in which they first appear."""
    return list(dict.fromkeys([*leading, *(name for row in rows for name in row)]))
