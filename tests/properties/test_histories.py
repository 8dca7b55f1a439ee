"""Identities of the scenarios that a seeded random history makes."""

import datetime

import numpy as np
import pytest

import engine
from schemas.pricing import PriceRequest

TENORS = ("3M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y")
DAYS = [(datetime.date(2025, 2, 3) + datetime.timedelta(k)).isoformat() for k in range(5)]


def random_request(rng):
    quotes = [{"type": "swap", "tenor": tenor, "rate": rng.uniform(0.03, 0.035)} for tenor in ("1Y", "4Y", "12Y")]
    curve = {"type": "quotes", "quotes": quotes} if rng.random() < 0.7 else {"type": "flat", "rate": 0.03}
    market = {"valuation_date": "2025-02-10", "index": str(rng.choice(["USD-SOFR", "EUR-EURIBOR-6M"])), "curve": curve}
    swap = {"type": "swap", "side": "payer", "start": "1M", "fixed_rate": 0.03}
    deals = [swap | {"tenor": f"{rng.integers(1, 11)}Y", "notional": rng.uniform(-1e7, 1e7)} for _ in range(3)]
    return {"market": market, "deals": deals}


def profits(request, tenors, levels, **fields):
    curve = {day: dict(zip(tenors, row, strict=True)) for day, row in zip(DAYS, levels.tolist(), strict=False)}
    answer = engine.price(PriceRequest.model_validate(request | {"history": {"curve": curve, **fields}}))
    return [scenario.total.value for scenario in answer.scenarios]


@pytest.mark.parametrize("seed", range(6))
def test_only_the_changes_count_whatever_the_levels_the_order_of_series_and_the_days_between(seed):
    rng = np.random.default_rng(seed)
    request = random_request(rng)
    tenors = rng.choice(TENORS, 5, replace=False).tolist()
    levels = 0.03 + 5e-4 * rng.standard_normal((5, 5)).cumsum(axis=0)
    over_two_days = profits(request, tenors, levels, days=2)
    assert min(map(abs, over_two_days)) > 1
    assert profits(request, tenors[::-1], levels[:, ::-1] + rng.uniform(0, 0.02, 5), days=2) == pytest.approx(
        over_two_days, abs=1e-3
    )
    assert profits(request, tenors, levels[::2]) == pytest.approx(over_two_days[::2], abs=1e-3)
