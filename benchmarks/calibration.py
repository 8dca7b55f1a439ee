"""The time of a calibration with no settings, from request to response, on made-up markets with noisy quotes."""

import json
import time

import numpy as np

from benchmarks.serving import call, peak_megabytes, serving
from benchmarks.workload import SOFR

ROUNDS = 3


def months(years: float) -> str:
    return f"{round(12 * years)}M"


def market_request(expiries: list[float], tenors: list[float], horizon: float, caplet_starts: list[float]) -> bytes:
    """On SOFR, with a curve to bootstrap. The normal vols have a hump, and 0.3 bp of noise."""
    noise = np.random.default_rng(0)

    def vol(expiry: float, tenor: float) -> float:
        middle = expiry + tenor / 2
        return float(0.007 + (0.003 + 0.001 * middle) * np.exp(-0.2 * middle) + noise.normal(0, 3e-5))

    vols = [[vol(expiry, tenor) if expiry + tenor <= horizon else None for tenor in tenors] for expiry in expiries]
    market = {
        **SOFR,
        "caplets": [{"start": months(start), "vol": vol(start, 0.25), "vol_type": "normal"} for start in caplet_starts],
        "swaptions": [{"expiries": list(map(months, expiries)), "tenors": tenors, "vols": vols, "vol_type": "normal"}],
    }
    return json.dumps({"market": market}).encode()


def main() -> None:
    requests = [
        market_request([0.25, 0.5, 0.75, *range(1, 10)], [*range(1, 10)], 10, [k / 4 for k in range(1, 29)]),
        market_request([0.25, 0.5, 0.75, 1, 1.5, *range(2, 11), 12, 15, 20, 25], [*range(1, 11), 15, 20, 25], 30, []),
    ]
    print("| forwards | quotes | seconds | peak memory | swaptions' rms error |\n|---|---|---|---|---|")
    for request in requests:
        with serving() as (url, pid):
            seconds = []
            for _ in range(ROUNDS):
                began = time.perf_counter()
                answer = call(f"{url}/calibrate", request)
                seconds.append(time.perf_counter() - began)
            peak, fit = peak_megabytes(pid), answer["fit"]
        if not fit["converged"]:
            raise SystemExit(f"the fit did not converge: {answer['warnings']}")
        quotes = sum(len(fit[kind]["quotes"]) for kind in ("caplets", "swaptions") if kind in fit)
        forwards, error = len(answer["model"]["volatility"]["values"]) + 1, fit["swaptions"]["rms_error"] * 1e4
        print(f"| {forwards} | {quotes} | {max(seconds):.2f} | {peak:.0f} MB | {error:.2f} bp |")


if __name__ == "__main__":
    main()
