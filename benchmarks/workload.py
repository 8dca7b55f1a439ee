"""What the benchmarks share. All numbers are made up."""

import json
from typing import Any

SOFR = {
    "valuation_date": "2026-03-16",
    "index": "USD-SOFR",
    "curve": {
        "type": "quotes",
        "quotes": [
            {"type": "swap", "tenor": f"{years}Y", "rate": round(0.04 - 0.006 * 0.85**years, 5)}
            for years in (*range(1, 11), 12, 15, 20, 25, 30)
        ],
    },
}


def cap_request(method: str = "monte_carlo", **simulation: Any) -> bytes:
    """A ten-year cap on 40 quarterly forwards and 3 factors. quantlib_cap.cpp is the same."""
    model = {
        "index": {"tenor": "3M"},
        "curve": {"type": "flat", "rate": 0.04, "compounding": "quarterly"},
        "horizon": 10.25,
        "dynamics": {"type": "lognormal"},
        "factors": 3,
        "volatility": {"type": "constant", "value": 0.2},
        "correlation": {"type": "exponential", "beta": 0.2, "long_term": 0.5},
    }
    deals = [{"type": "cap", "start": 0.25, "end": 10.25, "strike": 0.04}]
    settings = {"control_variates": False, "steps_per_period": 1} | simulation
    return json.dumps({"model": model, "deals": deals, "method": method, "simulation": settings}).encode()
