"""The benchmarks' deal: a ten-year cap on 40 quarterly forwards and 3 factors. quantlib_cap.cpp is the same."""

import json
from typing import Any


def cap_request(method: str = "monte_carlo", **simulation: Any) -> bytes:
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
