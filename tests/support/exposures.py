"""Small exposure requests, and columns of their answers."""

import datetime
import random

import numpy as np

import engine
from schemas.exposure import ExposureRequest
from tests.support.portfolios import document

SWAP = {"type": "swap", "side": "payer", "start": 0, "end": 5, "fixed_rate": 0.04}
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "start": 1, "end": 5, "strike": 0.045}
CREDIT = {"hazard_rate": 0.03, "recovery": 0.4}
MARGIN = {"margin_period": "2W"}


def exposure(deals, runtime=None, model=None, simulation=None, **fields):
    request = {"model": model or document(), "deals": deals, "simulation": {"paths": 4096} | (simulation or {})}
    return engine.exposure(ExposureRequest.model_validate(request | fields), runtime)


def column(answer, name, part="value"):
    if name == "pfe":
        return np.array([getattr(row.pfe[0], part) for row in answer.profile])
    return np.array([getattr(getattr(row, f"discounted_{name}"), part) for row in answer.profile])


def warning_types(answer):
    return [warning.type for warning in answer.warnings]


def agree(one, other, share=0.0):
    """Whether two amounts are within four of their standard errors and that share of their size."""
    return abs(one.value - other.value) <= 4 * np.hypot(one.std_error, other.std_error) + share * abs(other.value)


def ho_lee(index="EUR-EURIBOR-6M", **changes):
    """A dated model in which every rate moves by the same 100 bp a year."""
    return {
        "valuation_date": "2025-02-10",
        "index": index,
        "horizon": "4Y",
        "curve": {"type": "flat", "rate": 0.03},
        "dynamics": {"type": "gaussian"},
        "factors": 1,
        "volatility": {"type": "constant", "value": 0.01},
    } | changes


def scattered_swaps(count, years=2):
    """Swaps for `ho_lee` on both sides, which start on any day of a year."""
    chance = random.Random(count)
    return [
        {
            "type": "swap",
            "side": chance.choice(["payer", "receiver"]),
            "start": str(datetime.date(2025, 2, 12) + datetime.timedelta(chance.randrange(365))),
            "tenor": f"{chance.randint(1, years)}Y",
            "fixed_rate": round(chance.uniform(0.02, 0.04), 4),
            "notional": chance.choice([1, 2, 5]),
        }
        for _ in range(count)
    ]
