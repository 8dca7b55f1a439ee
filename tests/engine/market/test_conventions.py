"""Calendars, indices and day counts, against published holidays and QuantLib's own instruments."""

import datetime
import random
from typing import get_args

import numpy as np
import pytest
import QuantLib as ql

from engine.market.calendars import day_of, joint_calendar, written_date
from engine.market.day_counts import year_fractions
from engine.market.holidays import last_known_year
from schemas.base import InputError
from schemas.index import BUSINESS_CENTRES, CalendarName
from tests.support.desks import BOND_BASIS, ask, dated_model, evaluated_on

FLAT = {"type": "flat", "rate": 0.04}
ACT_360, ACT_365 = ql.Actual360(), ql.Actual365Fixed()


def closed_weekdays(centre, year):
    days = np.arange(f"{year}-01-01", f"{year + 1}-01-01", dtype="datetime64[D]")
    days = days[np.is_busday(days)].astype(np.intp)
    rolled = joint_calendar([BUSINESS_CENTRES[centre]]).rolled(days, "following")
    return " ".join(written_date(day)[5:] for day in days[rolled != days].tolist())


@pytest.mark.parametrize(
    ("centre", "year", "holidays"),
    [
        ("FRPA", 2025, "01-01 04-18 04-21 05-01 05-08 05-29 06-09 07-14 08-15 11-11 12-25 12-26"),  # ORE's list
        ("FRPA", 2026, "01-01 04-03 04-06 05-01 05-08 05-14 05-25 07-14 11-11 12-25"),
        ("BEBR", 2025, "01-01 04-21 05-01 05-29 06-09 07-21 08-15 11-11 12-25"),
        ("DEFR", 2026, "01-01 04-03 04-06 05-01 05-14 05-25 06-04 12-24 12-25 12-31"),  # by Strata's rules
        ("PLWA", 2024, "01-01 04-01 05-01 05-03 05-30 08-15 11-01 11-11 12-25 12-26"),
        ("PLWA", 2026, "01-01 01-06 04-06 05-01 06-04 11-11 12-24 12-25"),
    ],
)
def test_a_corrected_calendar_has_the_published_holidays(centre, year, holidays):
    assert closed_weekdays(centre, year) == holidays


def test_a_centre_keeps_its_own_weekend():
    thursday = day_of("2026-01-15")
    assert joint_calendar(["SAUDI-ARABIA"]).advanced(thursday, 1) == thursday + 3
    assert joint_calendar(["SAUDI-ARABIA", "UK"]).advanced(thursday, 1) == thursday + 4


@pytest.mark.slow
def test_every_calendar_can_be_made_and_has_holidays():
    assert set(BUSINESS_CENTRES.values()) <= set(get_args(CalendarName))
    for name in get_args(CalendarName):
        business_days = len(joint_calendar([name]).between(day_of("2026-01-01"), day_of("2026-12-31")))
        assert business_days == 261 if name == "WEEKENDS" else 235 < business_days < 261, name
        assert (last_known_year(name) or 2025) in range(2025, 2100), name


def test_a_calendar_that_is_in_use_is_shared_however_many_others_are_made():
    held = joint_calendar(["UK"], ["2030-01-02"])
    for day in range(1, 28):
        joint_calendar(["UK"], [f"2030-02-{day:02}"])
    assert joint_calendar(["UK"], ["2030-01-02"]) is held


def test_the_us_30_360_rule_is_quantlibs():
    month_ends = [datetime.date(year, month, 1) for year in (2027, 2028) for month in (1, 2, 3, 9)]
    dates = [date - datetime.timedelta(days) for date in month_ends for days in range(4)]
    pairs = [(start.isoformat(), end.isoformat()) for start in dates for end in dates if start < end]
    starts, ends = (np.array([day_of(date) for date in column]) for column in zip(*pairs, strict=True))
    expected = [ql.Thirty360(ql.Thirty360.USA).yearFraction(*map(ql.DateParser.parseISO, pair)) for pair in pairs]
    assert year_fractions(starts, ends, "30U/360") == pytest.approx(expected, abs=1e-14)


NEW_ZEALAND = ql.JointCalendar(ql.NewZealand(), ql.NewZealand(ql.NewZealand.Auckland))


@pytest.mark.parametrize(
    ("name", "calendar", "day_count", "spot_lag", "payment_lag", "fixed", "fixed_day_count", "month_ends"),
    [
        ("AUD-BBSW-3M", ql.Australia(), ACT_365, 0, 0, "3M", ACT_365, True),
        ("AUD-BBSW-6M", ql.Australia(), ACT_365, 0, 0, "6M", ACT_365, True),
        ("GBP-LIBOR-3M", ql.UnitedKingdom(), ACT_365, 0, 0, "1Y", ACT_365, True),
        ("SEK-STIBOR-3M", ql.Sweden(), ACT_360, 2, 0, "1Y", BOND_BASIS, False),
        ("NOK-NIBOR-6M", ql.Norway(), ACT_360, 2, 0, "1Y", BOND_BASIS, False),
        ("DKK-CIBOR-6M", ql.Denmark(), ACT_360, 2, 0, "1Y", BOND_BASIS, False),
        ("NZD-BKBM-3M", NEW_ZEALAND, ACT_365, 0, 0, "6M", ACT_365, True),
        ("HKD-HIBOR-3M", ql.HongKong(), ACT_365, 0, 0, "3M", ACT_365, False),
        ("SGD-SOR-6M", ql.Singapore(), ACT_365, 2, 0, "6M", ACT_365, False),
        ("USD-TERM-SOFR-3M", ql.UnitedStates(ql.UnitedStates.SOFR), ACT_360, 2, 0, "1Y", ACT_360, False),
        ("GBP-TERM-SONIA-3M", ql.UnitedKingdom(), ACT_365, 0, 0, "1Y", ACT_365, True),
        ("SEK-SWESTR", ql.Sweden(), ACT_360, 2, 1, "1Y", ACT_360, False),
        ("NOK-NOWA", ql.Norway(), ACT_365, 2, 2, "1Y", ACT_365, False),
        ("NZD-NZIONA", NEW_ZEALAND, ACT_365, 2, 2, "1Y", ACT_365, True),
    ],
)
def test_a_swap_on_a_named_index_has_its_markets_conventions(
    name, calendar, day_count, spot_lag, payment_lag, fixed, fixed_day_count, month_ends
):
    spot = ql.Date(30, 4, 2025)  # a month's end, after which the rule for those matters
    today = calendar.advance(spot, -spot_lag, ql.Days)
    model = dated_model(name, valuation_date=today.ISO(), curve=FLAT)
    swap = {"type": "swap", "side": "payer", "tenor": "3Y", "fixed_rate": 0.04, "spread": 0.01}

    def schedule(tenor):
        rolls = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Forward, month_ends
        return ql.Schedule(spot, spot + ql.Period("3Y"), ql.Period(tenor), calendar, *rolls)

    with evaluated_on(today):
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ACT_365))
        lagged = {"paymentCalendar": calendar, "paymentLag": payment_lag}
        if name[-1] == "M":
            tenor = ql.Period(name[-2:])
            rolls = ql.ModifiedFollowing, month_ends
            index = ql.IborIndex(name, tenor, spot_lag, ql.Currency(), calendar, *rolls, day_count, curve)
            floating = ql.IborLeg([1.0], schedule(name[-2:]), index, spreads=[0.01])
        else:
            index = ql.OvernightIndex(name, 0, ql.Currency(), calendar, day_count, curve)
            floating = ql.OvernightLeg([1.0], schedule(fixed), index, spreads=[0.01], **lagged)
        theirs = ql.Swap(ql.FixedRateLeg(schedule(fixed), fixed_day_count, [1.0], [0.04], **lagged), floating)
        theirs.setPricingEngine(ql.DiscountingSwapEngine(curve))
        assert ask(model=model, deals=[swap]).total.price == pytest.approx(theirs.NPV(), abs=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_imm_rolls_between_other_dates_are_quantlibs(seed):
    chance = random.Random(seed)
    start = ql.Date(chance.choice([3, 8, 11, 26]), chance.randint(3, 12), 2025)
    end = start + ql.Period(3 * chance.randint(1, 8), ql.Months)
    rolls = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.ThirdWednesday, False
    expected = [date.ISO() for date in ql.Schedule(start, end, ql.Period("3M"), ql.TARGET(), *rolls)]
    cap = {"type": "cap", "strike": 0.03, "start": start.ISO(), "end": end.ISO(), "roll_day": "imm"}
    cap["stub"] = chance.choice(["short_front", "short_back", "long_front", "long_back"])
    [result] = ask(model=dated_model("EUR-EURIBOR-3M", curve=FLAT), deals=[cap], method="approximation").results
    assert [period.end_date for period in result.periods] == expected[1:]


@pytest.mark.parametrize(
    ("index", "today", "horizon"),
    [
        # Each horizon was the end of the fourth forward, which now ends a day or more earlier.
        ({"tenor": "6M", "calendar": "FRANCE", "day_count": "ACT/360"}, "2025-05-19", "2027-05-24"),
        ("SEK-STIBOR-6M", "2026-02-25", "2028-02-29"),
        ("NOK-NIBOR-6M", "2026-02-25", "2028-02-29"),
    ],
)
def test_a_model_that_was_stored_before_its_dates_were_corrected_opens_whole(index, today, horizon):
    def caplet(values):
        volatility = {"type": "constant", "values": values}
        model = dated_model(index, valuation_date=today, curve=FLAT, horizon=horizon, volatility=volatility)
        deal = {"type": "cap", "start": "1Y", "tenor": "6M", "strike": 0.04}
        return ask(model=model, deals=[deal], method="approximation").total.price

    assert caplet([0.02, 0.02, 0.01, 0.02]) == pytest.approx(caplet([0.01] * 4), rel=0.04)
    with pytest.raises(InputError, match="There are 3 entries"):
        caplet([0.01] * 3)


def test_an_index_of_ones_own_with_no_dates_may_bear_a_name_that_is_now_known():
    model = dated_model({"name": "DKK-CIBOR-6M", "tenor": "6M"}, valuation_date=None, curve=FLAT)
    assert ask(model=model, deals=[{"type": "zero_bond", "maturity": 1}]).total.price == pytest.approx(np.exp(-0.04))
