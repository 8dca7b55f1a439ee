"""Legs through their fixings and their payments, and rights over rates that fix before the exercise."""

import datetime
import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from tests.support.desks import TODAY, ask, dated_model

RATE = 0.03
FLAT = {"type": "flat", "rate": RATE}
TARGET = ql.TARGET()


def legs(*given, **terms):
    return {"type": "legs", "legs": [{"type": "floating", "side": "receive"} | leg for leg in given]} | terms


def years_to(date, today=TODAY):
    return (datetime.date.fromisoformat(date) - datetime.date.fromisoformat(today)).days / 365


@pytest.mark.parametrize("method", ["straight", "flat", "spread_exclusive"])
@pytest.mark.parametrize("today", ["2024-06-17", "2024-08-01", "2025-02-10", "2025-06-13"])
def test_a_compounding_leg_takes_the_fixings_of_the_parts_that_have_ended(method, today):
    dates = [TARGET.adjust(ql.Date(15, month, year)) for year, month in [(2023, 12), (2024, 6), (2024, 12), (2025, 6)]]
    history = dict(zip(["2023-12-13", "2024-06-13", "2024-12-12"], [0.0351, 0.0324, 0.0297], strict=True))
    fixings = {date: rate for date, rate in history.items() if date < today}
    spread = 0.002
    total = 0.0
    for start, end, fixing in zip(dates, dates[1:], history, strict=False):
        accrual = (end - start) / 360
        rate = fixings.get(fixing, math.expm1(RATE * (end - start) / 365) / accrual)
        total += total * accrual * (rate + spread * (method == "straight"))
        total += accrual * (rate + spread * (method != "spread_exclusive"))
    total += spread * (dates[-1] - dates[0]) / 360 * (method == "spread_exclusive")
    leg = {"start": "2023-12-15", "tenor": "18M", "payment_frequency": "once", "compounding": method, "spread": spread}
    still = {"type": "constant", "value": 0}
    model = dated_model("EUR-EURIBOR-6M", valuation_date=today, curve=FLAT, fixings=fixings, volatility=still)
    expected = total * math.exp(-RATE * years_to("2025-06-16", today))
    for deal in (legs(leg), legs(leg | {"cap": 0.2})):
        for how in ("auto", "monte_carlo"):
            found = ask(model=model, deals=[deal], method=how, simulation={"paths": 64}).total.price
            assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("schedule", "first_payment", "count"),
    [
        ({"start": "2025-11-20", "first_regular_start": "2025-12-15", "end": "2026-11-15"}, "2026-05-15", 2),
        ({"start": "2025-11-20", "first_regular_start": "2025-12-15", "end": "2026-12-15"}, "2025-12-15", 3),
        ({"start": "2025-12-15", "last_regular_end": "2026-11-15", "end": "2026-12-03"}, "2026-06-15", 2),
        ({"start": "2025-11-20", "first_regular_start": "2025-12-15", "end": "2026-11-03"}, "2026-05-15", 2),
        ({"start": "2025-11-20", "first_regular_start": "2025-12-15", "end": "2027-01-05"}, "2025-12-15", 4),
    ],
)
def test_periods_are_grouped_from_the_end_that_has_no_stub(schedule, first_payment, count):
    leg = {"type": "fixed", "rate": 0.04, "frequency": "1M", "payment_frequency": "6M", "compounding": "straight"}
    model = dated_model("EUR-EURIBOR-6M", curve=FLAT)
    flows = ask(model=model, deals=[legs(leg | schedule)], cash_flows=True).results[0].cash_flows
    assert (flows[0].payment, len(flows)) == (first_payment, count)


@pytest.mark.parametrize(
    "deal",
    [
        {"type": "swap", "side": "payer", "fixed_rate": 0.03, "end": "2027-04-14"},
        {"type": "swap", "side": "payer", "fixed_rate": 0.03, "tenor": "2Y", "float_frequency": "1Y"},
        {"type": "fra", "side": "payer", "fixed_rate": 0.03, "tenor": "1M"},
        {"type": "cap", "strike": 0.0, "tenor": "3M", "frequency": "3M"},
        {"type": "bond", "coupon": "rate + 0.01", "end": "2026-03-12"},
    ],
)
def test_a_period_that_is_not_the_indexs_length_does_not_jump_when_it_fixes(deal):
    steep = {"type": "zero_rates", "times": ["1M", "6M", "1Y", "7Y"], "rates": [0.01, 0.02, 0.03, 0.04]}
    model = dated_model("EUR-EURIBOR-6M", curve=steep)
    fixing = ask(model=model, deals=[{"type": "fra", "side": "payer", "fixed_rate": 0}]).results[0].par_rate
    before, after = (
        ask(model=model | more, deals=[deal | {"start": "spot"}]) for more in ({}, {"fixings": {TODAY: fixing}})
    )
    assert after.total.price == pytest.approx(before.total.price, abs=1e-12)
    is_stub = "end" in deal
    assert [warning.type for warning in before.warnings] == ([] if is_stub else ["tenor_mismatch"])


def test_a_quoted_swap_with_a_stub_is_at_par_as_a_deal():
    quotes = [{"type": "swap", "tenor": tenor, "rate": rate} for tenor, rate in (("6M", 0.02), ("15M", 0.03))]
    model = dated_model("EUR-EURIBOR-6M", curve={"type": "quotes", "quotes": quotes}, horizon="2Y")
    swap = {"type": "swap", "side": "payer", "tenor": "15M", "fixed_rate": 0.03}
    assert ask(model=model, deals=[swap]).total.price == pytest.approx(0, abs=1e-12)


def test_a_fixing_of_another_tenor_gets_a_warning():
    model = dated_model("EUR-EURIBOR-6M", curve=FLAT, fixings={"2025-01-13": 0.03})
    deals = [legs({"start": start, "tenor": "1Y", "rate_tenor": "12M"}) for start in ("2025-01-15", "2025-03-17")]
    warnings = ask(model=model, deals=deals).warnings
    assert [(warning.type, warning.loc[1]) for warning in warnings] == [("tenor_mismatch", 0)]


def test_a_right_over_a_rate_that_has_fixed_is_a_caplet_that_expired_at_the_fixing():
    vol, strike, accrual = 0.01, 0.03, 184 / 360
    model = dated_model("EUR-EURIBOR-6M", curve=FLAT, factors=1)
    span = {"start": "2025-08-12", "tenor": "6M"}
    fixed = {"type": "fixed", "side": "pay", "rate": strike, "frequency": "6M", "day_count": "ACT/360"} | span
    floating = span | {"fixing_lag": 30}
    opposite = [fixed | {"side": "receive"}, floating | {"side": "pay"}]
    deals = [
        legs(fixed, floating, right={"to": "enter"}),
        legs(fixed, floating, right={"to": "enter", "exercise": ["2025-08-01", "2025-08-08"]}),
        legs(*opposite, right={"to": "cancel"}),
        legs(*opposite),
    ]
    # Under gaussian dynamics 1 + accrual x the rate is lognormal.
    growth, struck = math.exp(RATE * 184 / 365), 1 + accrual * strike
    deviation = vol * accrual * math.sqrt(years_to("2025-07-01"))
    moneyness = math.log(growth / struck) / deviation + np.array([0.5, -0.5]) * deviation
    expected = norm.cdf(moneyness) @ [growth, -struck] * math.exp(-RATE * years_to("2026-02-12"))
    assert ask(model=model, deals=deals[:1], method="approximation").total.price == pytest.approx(expected, rel=1e-6)
    european, trained, cancellable, firm = ask(
        model=model, deals=deals, method="monte_carlo", simulation={"paths": 8192}
    ).results
    by_formula = ask(model=model, deals=deals[:1]).total.price
    for price in (european.price, trained.price, cancellable.price - firm.price):
        assert price == pytest.approx(by_formula, rel=5e-3)


def test_a_right_takes_in_the_days_that_a_lookback_has_already_fixed():
    """A leg with a floor is valued by the payments that it goes on to make, and so needs no bonds."""
    span = {"start": "2026-02-12", "tenor": "3M", "frequency": "3M"}
    fixed = {"type": "fixed", "side": "pay", "rate": RATE} | span
    floating = span | {"lookback": 30}
    deals = [legs(fixed, floating | more, right={"to": "enter"}) for more in ({}, {"floor": -0.4})]
    model = dated_model("EUR-ESTR", curve=FLAT, factors=1)
    by_bonds, by_payments = ask(model=model, deals=deals, simulation={"paths": 8192}).results
    assert by_bonds.price == pytest.approx(by_payments.price, rel=0.015)
