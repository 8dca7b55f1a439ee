import datetime

import numpy as np
import pytest
import QuantLib as ql
from pydantic import ValidationError

import engine
from schemas.base import InputError
from schemas.explain import ExplainRequest
from tests.support.desks import SMALL_MARKET, SWAP_RATES, ask, quoted_curve

FRIDAY, MONDAY, TUESDAY = "2025-02-07", "2025-02-10", "2025-02-11"
SWAP = {"type": "swap", "side": "payer", "start": "2025-06-18", "tenor": "4Y", "fixed_rate": 0.035, "notional": 1e8}
OPTION = {"type": "swaption", "side": "payer", "expiry": "2026-02-10", "tenor": "2Y", "strike": 0.035, "notional": 1e8}
BERMUDAN = {"type": "bermudan_swaption", "side": "payer", "start": "1Y", "end": "4Y", "strike": 0.035, "notional": 1e8}


def market(date, rise=0.0, vol=0.009, index="USD-SOFR", **changes):
    curve = quoted_curve({tenor: rate + rise for tenor, rate in SWAP_RATES.items()})
    swaptions = [SMALL_MARKET["swaptions"][0] | {"vols": [[vol] * 2] * 2}] if vol else []
    return {"valuation_date": date, "index": index, "curve": curve, "swaptions": swaptions} | changes


def fixings(first, last, rate):
    start, end = map(datetime.date.fromisoformat, (first, last))
    days = ql.Sofr().fixingCalendar().businessDayList(ql.Date.from_date(start), ql.Date.from_date(end))
    return {day.ISO(): rate for day in days}


def explain(deals, first, later=None, runtime=None, **fields):
    request = {"deals": deals, "market": first, "later_market": later, "simulation": {"paths": 2048}} | fields
    return engine.explain(ExplainRequest.model_validate(request), runtime)


def values(part):
    return [entry.value for _, entry in part if entry]


def types(answer):
    return [warning.type for warning in answer.warnings]


@pytest.mark.slow
def test_each_step_is_a_plain_price_and_the_greeks_predict_it(runtime, backend_name):
    simulation = {"paths": 2048, "backend": backend_name}
    markets = [market(FRIDAY), market(MONDAY), market(MONDAY, 0.001), market(MONDAY, 0.001, 0.0093)]
    answer = explain([SWAP, OPTION], markets[0], markets[-1], runtime, simulation=simulation)
    plain = [ask(runtime, market=each, deals=[SWAP, OPTION], simulation=simulation) for each in markets]
    assert not answer.warnings
    assert (answer.run.model_id, answer.later_model_id) == (plain[0].run.model_id, plain[-1].run.model_id)
    for k, row in enumerate(answer.results):
        assert values(row.steps) == pytest.approx(np.diff([each.results[k].price for each in plain]), abs=1e-6)
        assert abs(row.unexplained.value) < 0.01 * abs(row.pnl.value) + 4 * row.unexplained.std_error
    option = answer.results[1]
    assert option.predicted.theta.value == pytest.approx(option.steps.time.value, rel=0.15)
    assert option.predicted.vega.value == pytest.approx(option.steps.volatility.value, rel=0.05)
    assert option.predicted.delta.value + option.predicted.gamma.value == pytest.approx(option.steps.curves.value, 0.01)
    assert answer.total.pnl.value == pytest.approx(sum(row.pnl.value for row in answer.results))


@pytest.mark.parametrize(
    "curve",
    [quoted_curve(), {"type": "zero_rates", "times": ["1Y", "7Y"], "rates": [0.02, 0.05]}],
    ids=["quotes", "zeros"],
)
def test_a_quiet_weekend_is_all_theta(curve):
    total = explain([SWAP], market(FRIDAY, vol=0, curve=curve), market(MONDAY, vol=0, curve=curve)).total
    assert values(total.steps)[1:] + values(total.predicted)[1:2] == [0, 0, 0]
    assert total.pnl.value < -1000
    assert total.predicted.theta.value == pytest.approx(total.pnl.value, rel=0.01)


def test_a_straddles_gamma_and_a_curve_of_zero_rates():
    first, later = ({"type": "zero_rates", "times": ["7Y"], "rates": [rate]} for rate in (0.035, 0.038))
    straddle = OPTION | {"side": "straddle", "strike": "atm"}
    total = explain([straddle], market(MONDAY, curve=first), market(MONDAY, curve=later), method="approximation").total
    assert total.steps.time.value == total.predicted.theta.value == total.carry.value == 0
    assert total.predicted.gamma.value > 0.8 * total.pnl.value
    assert abs(total.unexplained.value) < 0.03 * total.pnl.value


RELATIVE_DEALS = [
    ({"type": "swap", "side": "payer", "start": "1M", "tenor": "2Y", "fixed_rate": "par"}, "fixed_rate"),
    ({"type": "swaption", "side": "payer", "expiry": "1Y", "tenor": "2Y", "strike": "atm+10bp"}, "strike"),
    ({"type": "cap", "start": 0.5, "end": 2.5, "strike": "atm"}, "strike"),
]
DATED_TERMS = [
    {"start": "2025-02-28", "end": "2027-02-28", "tenor": None, "roll_day": 30},
    {"expiry": "2026-01-28"},
    {"start": "2025-07-29", "end": "2027-07-29"},
]


@pytest.mark.parametrize(("relative", "dates"), list(zip(RELATIVE_DEALS, DATED_TERMS, strict=True)))
def test_tenors_and_strikes_from_par_are_fixed_on_the_first_day(relative, dates):
    deal, field = relative
    first, later = market("2025-01-28"), market(MONDAY, 0.002)
    strike = ask(market=first, deals=[deal], method="approximation").results[0].strike
    expected = ask(market=later, deals=[deal | dates | {field: strike}], method="approximation").total.price
    assert explain([deal], first, later, method="approximation").total.after.value == pytest.approx(expected, 1e-9)


def test_an_overnight_coupon_is_paid_as_quantlib_compounds_it():
    swap = SWAP | {"start": "2024-02-06", "tenor": "3Y"}
    old, new = fixings("2024-02-06", "2025-01-31", 0.052), fixings("2025-02-03", FRIDAY, 0.07)
    answer = explain([swap], market("2025-02-03", vol=0, fixings=old), market(MONDAY, vol=0, fixings=new))
    index = ql.Sofr()
    try:
        index.addFixings([ql.DateParser.parseISO(day) for day in old | new], list((old | new).values()))
        ql.Settings.instance().evaluationDate = ql.Date(10, 2, 2025)
        floating = ql.OvernightIndexedCoupon(ql.Date(10, 2, 2025), 1e8, ql.Date(6, 2, 2024), ql.Date(6, 2, 2025), index)
        assert answer.total.paid.value == pytest.approx(floating.amount() - 1e8 * 0.035 * 366 / 360)
    finally:
        ql.Settings.instance().evaluationDate = ql.Date()
        index.clearFixings()


SEASONED = {"start": "2024-08-12", "end": "2026-02-12", "notional": 1e6}
HALF = 184 / 360 * 1e6
PAYERS = [
    ({"type": "cap", "strike": 0.03} | SEASONED, 0.01 * HALF),
    ({"type": "sticky_cap", "spread": 0.001} | SEASONED, 0.004 * HALF),
    ({"type": "structured", "coupon": "previous + rate", "initial": 0.01, "funding": {}} | SEASONED, 0.01 * HALF),
    ({"type": "bond", "coupon": 0.05, "frequency": "6M", "credit_spread": 0.3} | SEASONED, 25_000),
    ({"type": "bond", "coupon": 0.05, "frequency": "6M", "calls": [{"at": "2025-08-12"}]} | SEASONED, 25_000),
    ({"type": "bond", "coupon": "rate + 0.01"} | SEASONED | {"end": "2025-02-12"}, 1e6 + 0.05 * HALF),
    ({"type": "zero_bond", "maturity": "2025-02-12", "notional": -1e6}, -1e6),
    ({"type": "legs", "payments": [{"at": day, "amount": 7} for day in (FRIDAY, MONDAY, "2025-02-13", "1Y")]}, 14),
    (
        {"type": "fra", "side": "payer", "start": "2025-02-12", "fixed_rate": 0.03, "notional": 1e6},
        1e6 * 0.002 * 181 / 360 / (1 + 0.032 * 181 / 360),
    ),
]


def test_every_kind_of_payment_is_counted_once():
    """From a Friday to the next Thursday. A payment on the first day is past, and one on the later day is made."""
    first = market(FRIDAY, index="EUR-EURIBOR-6M", fixings={"2024-02-08": 0.035, "2024-08-08": 0.04})
    later = market("2025-02-13", index="EUR-EURIBOR-6M", fixings={MONDAY: 0.032})
    answer = explain([deal for deal, _ in PAYERS], first, later, simulation={"paths": 256, "training_paths": 256})
    assert [row.paid.value for row in answer.results] == pytest.approx([amount for _, amount in PAYERS])
    assert abs(answer.results[3].pnl.value) < 6000  # the coupon has left the price
    assert answer.results[3].carry.value == pytest.approx(25_000 * (5 / 184 + 1 / 181))


@pytest.mark.parametrize("strike", [0.02, 0.05])
def test_an_option_that_expires_pays_what_it_was_then_worth(strike):
    option = OPTION | {"expiry": MONDAY, "strike": strike}
    new = fixings(FRIDAY, MONDAY, 0.03)
    answer = explain([option], market(FRIDAY), market(TUESDAY, 0.0005, fixings=new), method="approximation")
    swap = SWAP | {"start": "spot", "tenor": "2Y", "fixed_rate": strike}
    worth = max(ask(market=market(MONDAY, 0.0005), deals=[swap]).total.price, 0)
    assert (answer.total.after.value, answer.total.paid.value) == (0, pytest.approx(worth))
    assert abs(answer.total.unexplained.value) <= 0.002 * abs(answer.total.pnl.value) + 1e-6
    assert types(answer) == ["option_expired"]


def test_a_right_with_dates_left_is_taken_as_not_used():
    bermudan = BERMUDAN | {"start": "2025-02-12", "end": "2028-02-12"}
    answer = explain([bermudan], market(MONDAY), market(TUESDAY))
    assert types(answer) == ["exercise_assumed"]
    assert (
        answer.total.after.value
        == ask(market=market(TUESDAY), deals=[bermudan], simulation={"paths": 2048}).total.price
    )


def test_carry_is_the_interest_and_roll_down_the_slide_along_the_curve():
    """A 3Y receiver at par is a 2Y one a year on, and has earned its rate less the compounded overnight rate."""
    first = market(MONDAY, vol=0, index="GBP-SONIA")
    swap = {"type": "swap", "side": "receiver", "tenor": "3Y", "fixed_rate": "par", "notional": 1e6}
    year = explain([swap], first, horizon="1Y")
    assert (year.later_date, year.total.predicted, year.warnings) == ("2026-02-10", None, [])
    annuity = 1 / 1.031 + (1 - 0.033 / 1.031) / 1.033
    assert year.total.roll_down.value == pytest.approx(1e6 * (0.0335 - 0.033) * annuity, rel=1e-3)
    assert year.total.carry.value == year.total.paid.value == pytest.approx(1e6 * (0.0335 - 0.031), rel=1e-3)


def test_an_overnight_leg_accrues_by_its_fixings_and_not_by_the_years_rate():
    curve = {"type": "forwards", "times": [0, 0.25, 5], "rates": [0.05, 0.02]}
    swap = {"type": "swap", "side": "payer", "tenor": "3Y", "fixed_rate": 0.03, "notional": 1e6}
    carry = explain([swap], market(MONDAY, vol=0, index="GBP-SONIA", curve=curve), horizon="1M").total.carry.value
    assert carry == pytest.approx(1e6 * (1.0125 ** (4 * 28 / 365) - 1 - 0.03 * 28 / 365), rel=1e-3)


def test_a_horizon_passes_futures_and_the_fixings_of_swap_rates():
    curve = quoted_curve()
    curve["quotes"].append({"type": "future", "start": "2025-03-19", "price": 97.0})
    note = {"type": "structured", "tenor": "18M", "coupon": "cms('2Y')", "notional": 1e6}
    total = explain([note], market(MONDAY, curve=curve), horizon="7M", simulation={"paths": 256}).total
    assert total.paid.value == pytest.approx(1e6 * 0.033 * 181 / 360)


def test_quotes_are_matched_in_any_order_and_others_leave_out_the_prediction():
    later = market(TUESDAY, 0.001, vol=0)
    later["curve"]["quotes"][0]["rate"] += 0.001
    in_order = explain([SWAP], market(MONDAY, vol=0), later).total.predicted.delta
    later["curve"]["quotes"].reverse()
    assert explain([SWAP], market(MONDAY, vol=0), later).total.predicted.delta == in_order
    later["curve"]["quotes"].pop()
    answer = explain([SWAP], market(MONDAY, vol=0), later)
    assert (answer.total.predicted, answer.total.unexplained, types(answer)) == (None, None, ["quotes_differ"])
    assert "swap 1Y" in answer.warnings[0].msg


@pytest.mark.slow
def test_the_errors_are_the_spread_over_seeds():
    first, later = market(MONDAY), market(TUESDAY, 0.001, 0.0092)
    totals = [explain([OPTION], first, later, simulation={"paths": 1024, "seed": seed}).total for seed in range(20)]
    for entries in ([each.pnl for each in totals], [each.unexplained for each in totals]):
        assert 0.6 < np.std([e.value for e in entries], ddof=1) / np.mean([e.std_error for e in entries]) < 1.6


@pytest.mark.parametrize(
    ("later", "loc", "kind"),
    [
        (market("2025-07-01"), ("deals", 0), "missing_fixings"),
        (market(TUESDAY, index="GBP-SONIA"), ("later_market", "index"), "invalid_value"),
        (market(TUESDAY, vol=0.5), ("later_market", "swaptions", 0, "vols", 0, 0), "invalid_value"),
    ],
)
def test_a_fault_in_the_later_market_is_named_there(later, loc, kind):
    with pytest.raises(InputError, match="In `later_market`") as refusal:
        explain([SWAP], market(MONDAY), later)
    assert (refusal.value.loc, refusal.value.type) == (loc, kind)


@pytest.mark.parametrize(
    ("later", "fields", "words"),
    [
        (None, {}, "Give the `later_market`"),
        (market(TUESDAY), {"horizon": "1M"}, "Keep one"),
        (market(FRIDAY), {}, "Swap the two"),
        (market(None), {}, "Only one of the two"),
    ],
)
def test_a_request_needs_one_later_day(later, fields, words):
    with pytest.raises(ValidationError, match=words):
        explain([SWAP], market(MONDAY), later, **fields)


@pytest.mark.parametrize("horizon", [0, "2024-01-01", "100Y"])
def test_a_horizon_must_be_ahead_and_in_reach(horizon):
    with pytest.raises(InputError, match="after today, and within 50 years"):
        explain([SWAP], market(MONDAY), horizon=horizon)
