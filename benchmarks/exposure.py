"""Times exposure profiles of 80 quarterly dates on 8,192 paths, with the CVA and each deal's share of it.

python -m benchmarks.exposure
"""

import numpy as np

from benchmarks.serving import best_seconds, peak_megabytes, serving

MODEL = {
    "index": {"tenor": "3M"},
    "curve": {"type": "flat", "rate": 0.035},
    "horizon": 20,
    "dynamics": {"type": "displaced", "shift": 0.03},
    "factors": 3,
    "volatility": {"type": "constant", "value": 0.14},
    "correlation": {"type": "exponential", "beta": 0.1, "long_term": 0.4},
}


def swaps(count: int) -> list[dict]:
    """Swaps of 1 to 20 years, annual against quarterly, on both sides and at various rates."""
    random = np.random.default_rng(0)
    return [
        {
            "type": "swap",
            "side": ("payer", "receiver")[int(random.integers(2))],
            "start": 0,
            "end": 1 + k % 20,
            "fixed_rate": float(random.uniform(0.03, 0.04)),
            "fixed_frequency": "1Y",
            "notional": float(random.uniform(1e6, 1e7)),
        }
        for k in range(count)
    ]


def bermudans(count: int) -> list[dict]:
    """Bermudans that can be exercised each year from the first. The first ends in 10 years, the rest in 5 to 20."""
    return [
        {
            "type": "bermudan_swaption",
            "side": ("payer", "receiver")[k % 2],
            "start": 1,
            "end": 5 + (5 + k) % 16,
            "strike": 0.035 + 0.0001 * k,
            "fixed_frequency": "1Y",
            "notional": 5e6,
        }
        for k in range(count)
    ]


def in_sets(deals: list[dict], count: int) -> list[dict]:
    """The deals dealt out at random among so many netting sets, so that each set has all maturities."""
    numbers = np.random.default_rng(1).permutation(len(deals)) % count
    return [deal | {"netting_set": f"set {number}"} for deal, number in zip(deals, numbers, strict=True)]


def request_for(deals: list[dict]) -> dict:
    """The benchmark's request for those deals."""
    return {
        "model": MODEL,
        "deals": deals,
        "dates": [k / 4 for k in range(1, 81)],
        "counterparty": {"hazard_rate": 0.02, "recovery": 0.4},
        "simulation": {"paths": 8192},
    }


def in_three_currencies() -> dict:
    """Twenty swaps in dollars, euros and yen, of which five are resetting cross-currency swaps, and their model."""
    others = [
        MODEL | {"index": {"tenor": "6M", "currency": code}, "fx": {"pair": pair, "spot": spot, "vols": {"5Y": 0.1}}}
        for code, pair, spot in (("EUR", "EURUSD", 1.1), ("JPY", "USDJPY", 150))
    ]
    model = MODEL | {"index": {"tenor": "3M", "currency": "USD"}, "other_currencies": others}
    model["currency_correlations"] = [["USD", "EUR", 0.5], ["USD", "JPY", 0.3], ["EURUSD", "USDJPY", -0.4]]
    deals = [deal | {"currency": ("USD", "EUR", "JPY")[k % 3]} for k, deal in enumerate(swaps(20)[5:])]
    basis_swap = {"type": "cross_currency_swap", "side": "receive", "start": 0, "notional": 5e6}
    deals += [basis_swap | {"pair": ("EURUSD", "USDJPY")[k % 2], "end": 4 * k} for k in range(1, 6)]
    return request_for(deals) | {"model": model}


WORKLOADS = {
    "20 swaps": (request_for(swaps(20)), 1),
    "20 swaps in three currencies, five of them cross-currency": (in_three_currencies(), 1),
    "a 10nc1 Bermudan": (request_for(bermudans(1)), 1),
    "1,000 swaps and 50 Bermudans": (request_for(swaps(1000) + bermudans(50)), 2),
    "the same in 50 netting sets": (request_for(in_sets(swaps(1000) + bermudans(50), 50)), 2),
}


def main() -> None:
    """Prints the table. Each workload has a fresh service, so that its peak memory is its own."""
    print("| deals | threads | seconds | peak memory |\n|---|---|---|---|")
    for name, (request, threads) in WORKLOADS.items():
        with serving(LMM_THREADS=str(threads)) as (url, pid):
            seconds, _ = best_seconds(f"{url}/exposure", request, 5 if threads == 1 else 2)
            print(f"| {name} | {threads} | {seconds:.2f} | {peak_megabytes(pid):.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
