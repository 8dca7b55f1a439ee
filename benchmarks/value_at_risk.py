"""A desk's value at risk: a mixed book over days of moves in its curve's and its vols' quotes. All numbers are made up.

`python -m benchmarks.value_at_risk --share 0.05` runs it with a twentieth of the deals and of the days.
"""

import argparse
import copy
import json
import math
from typing import Any

import numpy as np

from benchmarks.desk import EXPIRIES, MARKET, TENORS, random_deals
from benchmarks.serving import best_seconds, call, peak_megabytes, serving

Json = dict[str, Any]

LEVELS = [0.99, 0.975]
_DAYS = 500
_BP = 1e-4


def mixed_book(share: float = 1.0) -> list[Json]:
    """That share of 2,000 swaps, 200 swaptions and 20 Bermudans, of which three in five pay fixed."""
    deals = [
        *random_deals("swap", math.ceil(2000 * share), 700, [2, 5, 7, 10, 15, 20]),
        *random_deals("swaption", math.ceil(200 * share), 3650, [1, 2, 5, 7, 10, 15]),
        *random_deals("bermudan_swaption", math.ceil(20 * share), 1500, [5, 7, 10, 15, 20]),
    ]
    # The options are the larger trades, so that the simulated deals carry a good part of the risk.
    return [
        deal | {"side": "payer" if k % 5 < 3 else "receiver", "notional": 1e7 if deal["type"] == "swap" else 1e8}
        for k, deal in enumerate(deals)
    ]


def daily_moves(days: int) -> list[Json]:
    """Scenarios with fat tails: the curve's level, slope and bend, the vols' level and slope, and some noise."""
    chance = np.random.default_rng(0)
    along = np.linspace(-1, 1, len(MARKET["curve"]["quotes"]))
    curve_shapes = np.array([5 * np.ones_like(along), 2 * along, along**2 - 0.5])
    by_expiry = np.repeat(np.linspace(1, -1, len(EXPIRIES)), len(TENORS))
    vol_shapes = np.array([1.2 * np.ones_like(by_expiry), 0.5 * by_expiry])
    curves = chance.standard_t(4, (days, 3)) @ curve_shapes + chance.normal(0, 0.3, (days, len(along)))
    vols = chance.standard_t(4, (days, 2)) @ vol_shapes + chance.normal(0, 0.2, (days, len(by_expiry)))
    return [
        {"curve_quotes": curve, "vol_quotes": vol}
        for curve, vol in zip((_BP * curves).round(7).tolist(), (_BP * vols).round(7).tolist(), strict=True)
    ]


def value_at_risk_request(share: float = 1.0) -> Json:
    """The request, with that share of the deals and of the days, and with the default settings."""
    scenarios = daily_moves(math.ceil(_DAYS * share))
    return {"market": MARKET, "deals": mixed_book(share), "scenarios": scenarios, "value_at_risk": LEVELS}


def moved_market(scenario: Json) -> Json:
    """The market with that scenario's moves written into its quotes."""
    market = copy.deepcopy(MARKET)
    for quote, move in zip(market["curve"]["quotes"], scenario["curve_quotes"], strict=True):
        quote["rate"] += move
    [grid] = market["swaptions"]
    grid["vols"] = (grid["vols"] + np.reshape(scenario["vol_quotes"], (len(EXPIRIES), len(TENORS)))).tolist()
    return market


def main(share: float = 1.0) -> None:
    """Prints the run's time and memory on two threads, and its worst days beside a request for each."""
    request = value_at_risk_request(share)
    with serving(LMM_THREADS="2") as (url, pid):
        seconds, answer = best_seconds(f"{url}/price", request, 1)
        print("| deals | days | seconds | peak memory |\n|---|---|---|---|")
        sizes = f"{len(request['deals']):,} | {len(request['scenarios']):,}"
        print(f"| {sizes} | {seconds:.1f} | {peak_megabytes(pid):.0f} MB |\n", flush=True)
        print("| worst day | its loss | by a request in its market | difference |\n|---|---|---|---|")
        for day in answer["value_at_risk"][0]["scenarios"]:
            separate = {"market": moved_market(request["scenarios"][day]), "deals": request["deals"]}
            alone = answer["total"]["price"] - call(f"{url}/price", json.dumps(separate).encode())["total"]["price"]
            loss = -answer["scenarios"][day]["total"]["value"]
            print(f"| {day} | {loss:,.0f} | {alone:,.0f} | {loss / alone - 1:+.3%} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the deals and of the days; by default, 1")
    main(parser.parse_args().share)
