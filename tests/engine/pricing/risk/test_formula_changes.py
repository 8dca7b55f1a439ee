"""Deals with formulas are revalued together in scenarios. Each must change as its own price does."""

import numpy as np
import pytest

from tests.support.desks import TODAY, ask, dated_model
from tests.support.portfolios import ALL_DYNAMICS, FORWARDS, TIMES, document
from tests.support.products import CAP, CONTINUOUS, JUMPING, LEGS, SWAPTION, leg, legs

SHIFT = 0.004
DEALS = [
    CAP,
    SWAPTION,
    CAP | {"strike": 0.05, "end": "4Y", "notional": -3},
    CONTINUOUS["floor_off_grid"],
    CONTINUOUS["swap"],
    JUMPING["digital"],
    {"type": "collar", "start": 0, "end": 4, "cap_strike": 0.045, "floor_strike": 0.035},
    legs(leg("floating", gearing=-1.5, spread=0.1, cap=0.05, floor=0.03), leg("fixed", "pay", rate=0.04)),
    LEGS["fra"] | {"fixed_rate": 0.035},
    {"type": "bond", "start": 0, "end": 4, "coupon": 0.045, "credit_spread": 0.01},
]


@pytest.mark.parametrize("dynamics", ALL_DYNAMICS)
def test_each_deal_changes_as_its_own_price_does(dynamics):
    def prices(shift, **fields):
        curve = {"type": "forwards", "times": TIMES.tolist(), "rates": (FORWARDS + shift).tolist()}
        return ask(model=document(dynamics, curve=curve), deals=DEALS, method="approximation", **fields)

    today = prices(0, scenarios=[{"rate_shift": SHIFT}])
    changes = [after.price - before.price for before, after in zip(today.results, prices(SHIFT).results, strict=True)]
    np.testing.assert_allclose([entry.value for entry in today.scenarios[0].results], changes, rtol=1e-7)


def test_a_shift_carries_on_past_the_last_forward():
    """A payment that lags the horizon is discounted at the moved rate until it is paid."""
    deal = legs(leg("fixed", rate=0.04, start="1Y", end="2Y", frequency="1Y", payment_lag=10))
    model = dated_model(horizon="2Y", curve={"type": "flat", "rate": 0.0})
    answer = ask(model=model, deals=[deal], scenarios=[{"rate_shift": 1e-4}], greeks=["delta"], cash_flows=True)
    [result] = answer.results
    years = (np.datetime64(result.cash_flows[0].payment) - np.datetime64(TODAY)).astype(int) / 365
    expected = -1e-4 * result.price * (years - result.greeks.delta.forwards[0].start) * 365 / 360
    assert result.greeks.delta.parallel.value == pytest.approx(expected, rel=2e-3)
    assert answer.scenarios[0].total.value == pytest.approx(expected, rel=2e-3)
