"""The rates that a leg observes: agreed fixings, cut-offs, floors on the index, and fixings in arrears."""

import numpy as np
import pytest
import QuantLib as ql

from schemas.base import InputError
from tests.support.desks import TODAY, ask, dated_model

RATE = 0.035
MODEL = dated_model("EUR-EURIBOR-3M", curve={"type": "flat", "rate": RATE})
RISING = {"type": "zero_rates", "times": [1, 2, 5], "rates": [0.02, 0.03, 0.04]}
STILL = {"volatility": {"type": "constant", "value": 0}, "curve": RISING}
TARGET = ql.TARGET()


def result(leg, model=MODEL, **request):
    deal = {"type": "legs", "legs": [{"type": "floating", "side": "receive"} | leg]}
    return ask(model=model, deals=[deal], cash_flows=True, **request).results[0]


def forward(start, tenor="3M"):
    """The index's rate from that date on the rising curve, by QuantLib's dates."""
    end = TARGET.advance(start, ql.Period(tenor), ql.ModifiedFollowing, True)
    times = np.array([date - ql.DateParser.parseISO(TODAY) for date in (start, end)]) / 365
    logs = np.interp(times, [0, 1, 2, 5], [0, 0.02, 0.06, 0.2])
    return np.expm1(logs[1] - logs[0]) * 360 / (end - start)


def test_the_first_regular_rate_leaves_the_stub_its_own():
    leg = {"start": "2025-03-03", "first_regular_start": "2025-04-15", "end": "2025-10-15", "spread": 0.001}
    agreed = leg | {"first_regular_rate": 0.05, "first_period": {"fixed_rate": 0.02}}
    rates = [flow.rate for flow in result(agreed, MODEL | STILL).cash_flows]
    assert rates == pytest.approx([0.02, 0.051, forward(ql.Date(15, 7, 2025)) + 0.001])


def test_the_first_regular_rate_is_only_one_of_a_periods_resets():
    leg = {"start": "2026-01-15", "tenor": "6M", "frequency": "6M", "reset_frequency": "3M", "first_regular_rate": 0.05}
    [flow] = result(leg, MODEL | STILL).cash_flows
    assert flow.rate == pytest.approx((90 * 0.05 + 91 * forward(ql.Date(15, 4, 2026))) / 181)


def test_a_cut_off_counts_business_days_before_a_payments_last_period_ends():
    leg = {"start": "2025-12-01", "end": "2025-12-29", "frequency": "2W", "reset_frequency": "1W", "cut_off": 4}
    flows = result(leg | {"payment_frequency": "once"}, MODEL | STILL).cash_flows
    first, second, third = (forward(ql.Date(day, 12, 2025)) for day in (1, 8, 15))
    # Four business days before the 29th is the 19th, so the reset of the 22nd repeats that of the 15th.
    assert [flow.rate for flow in flows] == pytest.approx([(first + second) / 2, third])


@pytest.mark.parametrize(
    ("terms", "coupon"),
    [
        ({"spread": 0.01}, "max(rate, 0.03) + 0.01"),
        ({"spread": 0.08, "gearing": -1.5, "floor": 0.02}, "max(0.08 - 1.5 * max(rate, 0.03), 0.02)"),
        ({"spread": 0.01, "gearing": 2, "cap": 0.065}, "0.065"),
    ],
)
def test_an_index_floor_comes_before_the_gearing_and_the_spread(terms, coupon):
    schedule = {"start": "1Y", "tenor": "2Y"}
    by_formula = result(schedule | terms | {"index_floor": 0.03}, method="analytic")
    simulated = result(schedule | {"type": "formula", "coupon": coupon}, simulation={"paths": 4096})
    assert by_formula.price == pytest.approx(simulated.price, abs=4 * simulated.std_error + 1e-7)


@pytest.mark.parametrize(
    ("coupon", "terms"),
    [("rate", {}), ("max(rate - 0.035, 0)", {"type": "cap", "strike": 0.035}), ("cms('2Y')", {"cms": "2Y"})],
)
def test_a_formula_in_arrears_is_the_plain_leg_in_arrears(coupon, terms):
    schedule = {"start": "1Y", "tenor": "3Y", "in_arrears": True}
    model = MODEL | {"curve": RISING}
    plain = result(schedule | terms, model, simulation={"paths": 4096})
    formula = result(schedule | {"type": "formula", "coupon": coupon}, model, simulation={"paths": 4096})
    assert formula.price == pytest.approx(plain.price, abs=4 * (plain.std_error + formula.std_error) + 1e-6)


def test_in_arrears_the_previous_rate_is_the_one_fixed_in_advance():
    schedule = {"start": "1Y", "tenor": "1Y"}
    formula = result(schedule | {"type": "formula", "coupon": "previous_rate", "in_arrears": True}, MODEL | STILL)
    assert formula.price == pytest.approx(result(schedule, MODEL | STILL).price, rel=1e-6)


@pytest.mark.parametrize(("index", "coupon"), [("EUR-ESTR", "rate"), ("EUR-EURIBOR-3M", "share_of_days(rate > 0.03)")])
def test_a_formula_with_nothing_to_fix_in_arrears_is_refused(index, coupon):
    with pytest.raises(InputError) as refusal:
        result({"type": "formula", "coupon": coupon, "tenor": "1Y", "in_arrears": True}, MODEL | {"index": index})
    assert refusal.value.loc[-1] == "in_arrears"
