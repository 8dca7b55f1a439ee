"""The covariances behind a leg's convexity: their derivatives, and the memory that thousands of them take."""

import tracemalloc

import pytest

from engine.watch import Watcher, watching
from tests.support.desks import ask, dated_model

FLAT = {"type": "flat", "rate": 0.035}


class Reservations(Watcher):
    def __init__(self):
        self.now = self.peak = 0

    def reserve(self, size_bytes, loc, cure):
        self.now += size_bytes
        self.peak = max(self.peak, self.now)

    def release(self, size_bytes):
        self.now -= size_bytes


def daily_resets(tenor, **terms):
    return {"type": "legs", "legs": [{"type": "floating", "side": "receive", "tenor": tenor} | terms]}


def traced_peak(**request):
    """The bytes that a request takes at its peak, and the most that it had reserved."""
    with watching(reservations := Reservations()):
        tracemalloc.start()
        try:
            ask(**request)
            return tracemalloc.get_traced_memory()[1], reservations.peak
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize(
    ("years", "terms", "most_megabytes"),
    [(10, {}, 10), pytest.param(30, {}, 50, marks=pytest.mark.slow), (8, {"payment_frequency": "once"}, 60)],
)
def test_daily_resets_take_little_more_memory_than_they_reserve(years, terms, most_megabytes):
    model = dated_model("EUR-EURIBOR-1M", curve=FLAT, horizon=f"{years + 1}Y")
    request = {"model": model, "greeks": ["delta", "vega"]}
    ask(deals=[daily_resets("1Y")], **request)  # so that calendars and the like are not counted
    plain, _ = traced_peak(deals=[daily_resets(f"{years}Y", in_arrears=True)], **request)
    taken, reserved = traced_peak(deals=[daily_resets(f"{years}Y", reset_frequency="1D", **terms)], **request)
    assert taken < most_megabytes << 20
    assert taken - plain < reserved


@pytest.mark.parametrize("dynamics", [{"type": "displaced", "shift": 0.02}, {"type": "normal"}])
def test_the_greeks_of_a_late_average_are_the_changes_in_its_price(dynamics):
    vol = 0.2 if "shift" in dynamics else 0.01
    model = dated_model("EUR-EURIBOR-3M", curve=FLAT, dynamics=dynamics, volatility={"type": "constant", "value": vol})
    deal = daily_resets("2Y", start="3Y", reset_frequency="1D", payment_frequency="1Y")
    moves = [{"rate_shift": 1e-4}, {"rate_shift": -1e-4}, {"vol_scale": 1.001}, {"vol_scale": 0.999}]
    answer = ask(model=model, deals=[deal], greeks=["delta", "vega"], scenarios=moves, method="approximation")
    up, down, higher, lower = (scenario.total.value for scenario in answer.scenarios)
    greeks = answer.total.greeks
    assert greeks.delta.parallel.value == pytest.approx((up - down) / 2, rel=1e-6)
    assert greeks.vega.proportional.value == pytest.approx(10 * (higher - lower) / 2, rel=1e-5)
