"""The time of a calibration, from request to response, on made-up markets with noisy quotes.

    python -m benchmarks.calibration [CUBE.json ...]

Each file, if any are given, has a `market` with a swaption cube, which is fitted under both smile models instead.
"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.serving import best_seconds, peak_megabytes, serving
from benchmarks.workload import SOFR

EXPIRIES, TENORS = [0.25, 0.5, 0.75, 1, 1.5, *range(2, 11), 12, 15, 20, 25], [*range(1, 11), 15, 20, 25]


SMILE_MODELS = ("stochastic_vol", "local_vol", "jump_diffusion")


def _months(years: float) -> str:
    return f"{round(12 * years)}M"


def _humped(expiry: float, tenor: float) -> float:
    middle = expiry + tenor / 2
    return float(0.007 + (0.003 + 0.001 * middle) * np.exp(-0.2 * middle))


def market_request(horizon: float, caplets: int = 0) -> dict[str, Any]:
    """On SOFR, with a curve to bootstrap. The normal vols have a hump, and 0.3 bp of noise."""
    noise = np.random.default_rng(0)

    def vol(expiry: float, tenor: float) -> float | None:
        return _humped(expiry, tenor) + noise.normal(0, 3e-5) if expiry + tenor <= horizon else None

    vols = [[vol(expiry, tenor) for tenor in TENORS] for expiry in EXPIRIES]
    quotes = {
        "caplets": [
            {"start": _months(k / 4), "vol": vol(k / 4, 0.25), "vol_type": "normal"} for k in range(1, caplets + 1)
        ],
        "swaptions": [{"expiries": list(map(_months, EXPIRIES)), "tenors": TENORS, "vols": vols, "vol_type": "normal"}],
    }
    return {"market": SOFR | quotes}


def cap_surface_request() -> dict[str, Any]:
    """Euribor caps near zero rates, 16 maturities by 13 strikes, with a steep smile that fades. Rounded to 1 bp."""
    maturities = [1, 1.5, *range(2, 11), 12, 15, 20, 25, 30]
    strikes = [-0.005, -0.0025, -0.001, 0, 0.001, 0.0025, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1]
    vols = [
        [
            round(float(np.hypot(0.0065 - 0.0035 * np.exp(-t / 5), (0.1 + 0.2 / t) * strike) + 0.02 * strike), 4)
            for strike in strikes
        ]
        for t in maturities
    ]
    market = {
        "valuation_date": SOFR["valuation_date"],
        "index": "EUR-EURIBOR-6M",
        "curve": {"type": "zero_rates", "times": [1, 5, 10, 31], "rates": [0.001, 0.003, 0.007, 0.009]},
        "caps": [
            {"maturities": list(map(_months, maturities)), "strikes": strikes, "vols": vols, "vol_type": "normal"}
        ],
    }
    return {"market": market, "settings": {"dynamics": {"type": "local_vol"}}}


def cube_market() -> dict[str, Any]:
    """A SOFR cube to 30 years. Its short smiles fall with the strike and its long ones rise, as real ones do."""
    expiries, tenors = [1 / 12, 0.25, 0.5, 1, 2, 5, 10, 20], [1, 2, 5, 10, 20]
    offsets = np.array([-0.02, -0.01, -0.005, 0, 0.005, 0.01, 0.02])
    noise = np.random.default_rng(0)

    def smile(expiry: float, tenor: float) -> list[float | None]:
        skew = 4 - 12 * np.exp(-expiry - tenor / 3)
        vols = _humped(expiry, tenor) * (np.hypot(1, 28 * offsets / expiry**0.3) + skew * offsets)
        return (vols + noise.normal(0, 3e-5, len(vols))).tolist() if expiry + tenor <= 30 else [None] * len(vols)

    cube = {"expiries": list(map(_months, expiries)), "tenors": tenors, "offsets": offsets.tolist()}
    cube |= {"vols": [[smile(expiry, tenor) for tenor in tenors] for expiry in expiries], "vol_type": "normal"}
    return SOFR | {"swaptions": [cube]}


def _smile_requests(name: str, market: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        f"`{kind}` on {name}": {"market": market, "settings": {"dynamics": {"type": kind}}} for kind in SMILE_MODELS
    }


def main(cube_files: Sequence[str] = ()) -> None:
    """Prints the table, for the made-up markets or else for the cubes in those files."""
    requests: dict[str, dict[str, Any]] = {}
    for path in map(Path, cube_files):
        requests |= _smile_requests(path.stem, json.loads(path.read_text())["market"])
    requests = requests or {
        "SOFR caplets and swaptions to 10 years": market_request(10, 28),
        "SOFR swaptions to 30 years": market_request(30),
        "`local_vol` on Euribor caps to 30 years": cap_surface_request(),
        **_smile_requests("a SOFR cube to 30 years", cube_market()),
    }
    print("| market | quotes | seconds | peak memory | rms error |\n|---|---|---|---|---|")
    for name, request in requests.items():
        with serving(LMM_CACHE_ENTRIES="0") as (url, pid):
            seconds, answer = best_seconds(f"{url}/calibrate", request, 2)
            peak = peak_megabytes(pid)
        if any(warning["type"] == "not_converged" for warning in answer["warnings"]):
            raise SystemExit(f"the search did not converge: {answer['warnings']}")
        kinds = [kind for kind in ("caplets", "caps", "swaptions") if kind in answer["fit"]]
        errors = [row["error"] for kind in kinds for row in answer["fit"][kind]["quotes"]]
        rms = 1e4 * np.sqrt(np.mean(np.square(errors)))
        print(f"| {name} | {len(errors)} | {seconds:.2f} | {peak:.0f} MB | {rms:.2f} bp |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
