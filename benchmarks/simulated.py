"""A desk's requests that simulate, for the benchmarks that look at where their work is done. Numbers are made up."""

from typing import Any

import numpy as np

from benchmarks.desk import LONG_BERMUDAN, MARKET, RISK, random_deals

Json = dict[str, Any]


def curve_scenarios(count: int) -> list[Json]:
    """Moves of the curve's level, slope and bend, of about 20, 7 and 3 bp."""
    moves = np.random.default_rng(0).normal(0, [0.002, 0.0007, 0.0003], (count, 3))
    curves = moves @ np.array([[1, 1, 1], [-1, 0, 1], [0, 1, 0]])
    return [{"rate_shifts": {"times": [0, 5, 20], "shifts": shifts}} for shifts in curves.tolist()]


def simulated_workloads(model: Json) -> dict[str, Json]:
    """The requests by name, in a model of `MARKET`, with the default paths. One with a counterparty is an exposure."""
    swaps = random_deals("swap", 300, 700, [2, 5, 7, 10, 15, 20])
    swaptions = random_deals("swaption", 1000, 3650, [1, 2, 5, 7, 10, 15])
    bermudans = random_deals("bermudan_swaption", 30, 1500, [5, 7, 10, 10, 15, 20])
    quarterly = LONG_BERMUDAN | {"start": "3M", "end": "10Y", "fixed_frequency": "3M"}
    credit = {"dates": [k / 4 for k in range(1, 81)], "counterparty": {"hazard_rate": 0.02, "recovery": 0.4}}
    scenarios = {"scenarios": curve_scenarios(60)}
    books = {
        "5 Bermudans in 60 scenarios": {"deals": bermudans[:5]} | scenarios,
        "40 swaptions in 60 scenarios": {"deals": swaptions[:40]} | scenarios,
        "exposure of 300 swaps and 10 Bermudans": {"deals": swaps + bermudans[:10]} | credit,
        "30 Bermudans, each with its Greeks": {"deals": bermudans} | RISK,
        "100 swaptions, each with its Greeks": {"deals": swaptions[:100]} | RISK,
        "the same, with the total's Greeks": {"deals": swaptions[:100], "greeks_for": "total"} | RISK,
        "1,000 swaptions": {"deals": swaptions},
        "a quarterly 10-year Bermudan": {"deals": [quarterly]},
    }
    from_quotes = {"market": MARKET, "deals": [LONG_BERMUDAN]} | RISK
    return {name: book | {"model": model} for name, book in books.items()} | {
        "a 30-year Bermudan, from quotes to risk": from_quotes
    }
