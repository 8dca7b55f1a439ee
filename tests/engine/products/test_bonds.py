"""Bonds as a bond desk sees them, against QuantLib's bonds and closed forms."""

import itertools
import math
import random

import numpy as np
import pytest
import QuantLib as ql

from schemas.base import InputError
from tests.support.desks import ask, dated_model, evaluated_on

RATE = 0.04
FLAT = {"type": "flat", "rate": RATE}
LONDON = ql.UnitedKingdom()
SOFR_DAYS = ql.UnitedStates(ql.UnitedStates.SOFR)
DAY_COUNTS = {
    "ACT/ACT-ICMA": ql.ActualActual(ql.ActualActual.ISMA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/365F": ql.Actual365Fixed(),
}
NOTE = {"type": "bond", "frequency": "6M", "day_count": "30/360", "roll": "unadjusted", "notional": 100}
NOTE |= {"start": "2021-03-15", "end": "2029-03-15", "coupon": 0.05}


def result(deal, today="2025-03-03", index="USD-SOFR", model=(), **request):
    model = dated_model(index, valuation_date=today, curve=FLAT, horizon="12Y", factors=1) | dict(model)
    return ask(model=model, deals=[deal], **{"simulation": {"paths": 2048}} | request).results[0]


def flat_curve(today, rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))


def unadjusted(start, end, months, calendar, first=None, last=None, month_ends=False):
    rule = ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, month_ends, first or ql.Date(), last or ql.Date()
    return ql.Schedule(start, end, ql.Period(months, ql.Months), calendar, *rule)


@pytest.mark.parametrize("seed", range(40))
def test_a_fixed_rate_bond_at_settlement_is_quantlibs(seed):
    chance = random.Random(seed)
    months, lag, ex_coupon = chance.choice([3, 6, 12]), chance.choice([0, 1, 3]), chance.choice([0, 6])
    first = ql.Date(chance.randint(1, 26), chance.randint(1, 12), 2024)
    last = first + ql.Period(months * chance.randint(3, 9), ql.Months)
    start, end = first - chance.choice([20, 35 * months]), last + chance.choice([20, 25 * months])
    near_coupon = first + ql.Period(months * chance.randint(0, 2), ql.Months) - chance.choice([0, 1, 2, 5, 8, 12])
    today = LONDON.adjust(near_coupon)
    day_count, redemption = chance.choice(list(DAY_COUNTS)), chance.choice([1.0, 1.03])
    schedule = unadjusted(start, end, months, LONDON, first, last)
    coupons = [chance.uniform(0.02, 0.07) for _ in range(len(schedule) - 1)]
    deal = NOTE | {"start": start.ISO(), "end": end.ISO(), "frequency": f"{months}M", "day_count": day_count}
    deal |= {"first_regular_start": first.ISO(), "last_regular_end": last.ISO(), "coupon": coupons}
    deal |= {"settlement_lag": lag, "ex_coupon": ex_coupon, "redemption": redemption, "credit_spread": 0.01}
    ours = result(deal | {"market_price": 0.98, "analytics": True}, today.ISO(), "GBP-SONIA")

    with evaluated_on(today):
        ex_period = ql.Period(ex_coupon, ql.Days) if ex_coupon else ql.Period()
        terms = coupons, DAY_COUNTS[day_count], ql.Following, 100 * redemption, ql.Date(), LONDON, ex_period, LONDON
        theirs = ql.FixedRateBond(lag, 100, schedule, *terms)

        def dirty_price(rate):
            theirs.setPricingEngine(ql.DiscountingBondEngine(flat_curve(today, rate)))
            return theirs.dirtyPrice()

        accrued = theirs.accruedAmount()
        assert (ours.accrued, ours.clean_price) == pytest.approx((accrued, dirty_price(0.05) - accrued), abs=1e-9)
        assert (ours.settlement_date or today.ISO()) == theirs.settlementDate().ISO()
        down, middle, up = (dirty_price(RATE + ours.oas + move) for move in (-1e-4, 0, 1e-4))
        assert middle - accrued == pytest.approx(98, abs=1e-8)
        assert ours.effective_duration == pytest.approx((down - up) / (2e-4 * middle), rel=1e-7)
        assert ours.effective_convexity == pytest.approx((down + up - 2 * middle) / (1e-8 * middle), rel=1e-4)
        quote = ql.BondPrice(98, ql.BondPrice.Clean), DAY_COUNTS[day_count], ql.Compounded, 12 // months
        # QuantLib counts the days by which a payment is late in the period before, and this in the period after.
        tolerance = 3e-6 if day_count == "ACT/ACT-ICMA" else 1e-9
        assert ours.yield_to_maturity == pytest.approx(theirs.bondYield(*quote, ql.Date(), 1e-12), abs=tolerance)
        assert ours.yield_to_worst == ours.yield_to_maturity


@pytest.mark.parametrize("today", ["2025-05-29", "2025-05-30", "2025-06-02", "2025-11-28"])
def test_a_coupon_that_is_due_on_a_month_end_weekend_is_paid_after_it(today):
    deal = NOTE | {"start": "2023-05-31", "end": "2026-05-31", "day_count": "ACT/ACT-ICMA"}
    ours = result(deal, today)
    with evaluated_on(date := ql.DateParser.parseISO(today)):
        schedule = unadjusted(ql.Date(31, 5, 2023), ql.Date(31, 5, 2026), 6, SOFR_DAYS, month_ends=True)
        theirs = ql.FixedRateBond(0, 100, schedule, [0.05], DAY_COUNTS["ACT/ACT-ICMA"], ql.Following)
        theirs.setPricingEngine(ql.DiscountingBondEngine(flat_curve(date, RATE)))
        assert (ours.price, ours.accrued) == pytest.approx((theirs.dirtyPrice(), theirs.accruedAmount()), abs=1e-10)


@pytest.mark.parametrize("market_price", [0.9, 1.0, 1.04])
def test_the_yield_to_worst_is_the_lowest_of_the_bonds_that_end_on_each_call(market_price):
    calls = {"2026-03-15": 1.03, "2026-12-01": 1.005, "2028-03-15": 1.0}
    deal = NOTE | {"market_price": market_price, "settlement_lag": 1}
    ours = result(deal | {"calls": [{"at": at, "price": price} for at, price in calls.items()]})
    shortened = [deal | {"end": at, "redemption": price, "stub": "short_back"} for at, price in calls.items()]
    yields = [result(bond).yield_to_maturity for bond in (deal, *shortened)]
    assert (ours.yield_to_maturity, ours.yield_to_worst) == pytest.approx((yields[0], min(yields)), abs=1e-12)


def test_a_sinking_fund_is_quoted_on_the_notional_that_is_left_at_settlement():
    notionals = [100, 100, 80, 60]
    deal = NOTE | {"start": "2024-03-04", "end": "2026-03-04", "notional": notionals, "settlement_lag": 2}
    ours = result(deal | {"market_price": 1.01})
    with evaluated_on(today := ql.Date(3, 3, 2025)):
        schedule = unadjusted(ql.Date(4, 3, 2024), ql.Date(4, 3, 2026), 6, SOFR_DAYS)
        theirs = ql.AmortizingFixedRateBond(2, notionals, schedule, [0.05], DAY_COUNTS["30/360"])
        theirs.setPricingEngine(ql.DiscountingBondEngine(flat_curve(today, RATE)))
        assert (ours.price, ours.clean_price) == pytest.approx((theirs.NPV(), 0.8 * theirs.cleanPrice()))
        quote = ql.BondPrice(101, ql.BondPrice.Clean), DAY_COUNTS["30/360"], ql.Compounded, ql.Semiannual
        assert ours.yield_to_maturity == pytest.approx(theirs.bondYield(*quote), abs=1e-8)


@pytest.mark.parametrize("coupon", ["rate + 0.005", "max(rate, 0) + 0.005"])
@pytest.mark.parametrize(("today", "lag"), [("2024-09-24", 0), ("2024-09-24", 2), ("2024-11-14", 0), ("2024-11-13", 1)])
def test_a_lockout_counts_back_from_the_periods_end_in_the_accrued_interest(coupon, today, lag):
    start, now = ql.Date(15, 8, 2024), ql.DateParser.parseISO(today)
    days = SOFR_DAYS.businessDayList(start, SOFR_DAYS.advance(now, lag, ql.Days))
    history = {day: 0.05 - 0.0002 * k for k, day in enumerate(days) if day < now}
    frozen = SOFR_DAYS.advance(ql.Date(15, 11, 2024), -4, ql.Days)
    growth = 1.0
    for day, following in itertools.pairwise(days):
        accrual = (following - day) / 360
        growth *= 1 + accrual * history.get(min(day, frozen), math.expm1(RATE * (following - day) / 365) / accrual)
    deal = {"type": "bond", "start": start.ISO(), "tenor": "1Y", "coupon": coupon, "lockout": 3, "settlement_lag": lag}
    ours = result(deal, today, model={"fixings": {day.ISO(): rate for day, rate in history.items()}})
    assert ours.accrued == pytest.approx(growth - 1 + 0.005 * (days[-1] - start) / 360, abs=1e-12)


@pytest.mark.parametrize("today", ["2025-03-03", "2027-04-20"])
def test_a_fixed_coupon_that_turns_floating_is_its_two_legs(today):
    """The change is on a Saturday, from which the floating coupon accrues too."""
    floating = {"start": "2027-03-13", "coupon": "rate + 0.02"}
    deal = NOTE | {"start": "2024-03-13", "end": "2029-03-13", "floating": floating, "credit_spread": 0.0}
    ours = result(deal, today, "EUR-EURIBOR-3M", {"fixings": {"2027-03-11": 0.03} if today > "2027" else {}})
    with evaluated_on(date := ql.DateParser.parseISO(today)):
        target, curve, change = ql.TARGET(), flat_curve(date, RATE), ql.Date(13, 3, 2027)
        schedule = unadjusted(ql.Date(13, 3, 2024), change, 6, target)
        flows = list(ql.FixedRateLeg(schedule, DAY_COUNTS["30/360"], [100], [0.05], ql.Following))
        dates = [change, *(target.advance(change, 3 * k, ql.Months) for k in range(1, 9))]
        index = ql.Euribor3M(curve)
        if today > "2027":
            index.addFixing(ql.Date(11, 3, 2027), 0.03)
        flows += [*ql.IborLeg([100], ql.Schedule(dates, target), index, spreads=[0.02]), ql.Redemption(100, dates[-1])]
        assert ours.price == pytest.approx(ql.CashFlows.npv(flows, curve, False), abs=1e-10)
        assert ours.accrued == pytest.approx(ql.CashFlows.accruedAmount(flows, False), abs=1e-10)
    assert ours.yield_to_maturity is None


def test_a_bond_that_is_surely_called_as_it_turns_floating_is_the_fixed_bond():
    fixed = NOTE | {"start": "2024-03-13", "end": "2027-03-13"}
    floating = {"start": "2027-03-13", "coupon": "max(rate, 0) + 0.03"}
    deal = fixed | {"end": "2029-03-13", "floating": floating, "calls": [{"at": "2027-03-13", "every": "3M"}]}
    ours = result(deal)
    assert ours.exercise_probabilities == pytest.approx([1] + [0] * 7)
    assert ours.price == pytest.approx(result(fixed).price, abs=4 * ours.std_error + 1e-4)


@pytest.mark.parametrize(
    ("terms", "calls", "dates"),
    [
        ({}, [{"at": "2027-09-15", "every": "6M"}], ["2027-09-15", "2028-03-15", "2028-09-15"]),
        ({}, [{"at": "2026-03-15", "every": "1Y", "until": "2027-03-15"}], ["2026-03-15", "2027-03-15"]),
        (
            {},
            [{"at": "2027-03-15", "every": "6M", "price": 1.02}, {"at": "2028-03-15"}, {"at": "2029-03-15"}],
            ["2027-03-15", "2027-09-15", "2028-03-15"],
        ),
        (
            {"start": "2024-08-30", "end": "2028-08-30"},
            [{"at": "2027-02-28", "every": "6M"}],
            ["2027-02-28", "2027-08-30", "2028-02-29"],
        ),
        ({"notice": 10}, [{"at": "2027-03-15", "every": "1Y"}], ["2027-03-01", "2028-03-01"]),
        ({"start": "2024-09-15"}, [{"at": "2023-03-15"}, {"at": "2028-03-15"}], ["2028-03-15"]),
    ],
)
def test_a_call_schedule_as_a_vendor_writes_it(terms, calls, dates):
    assert result(NOTE | terms | {"calls": calls}, simulation={"paths": 64}).exercise_times == dates


def test_calls_that_repeat_are_the_calls_written_out():
    listed = [{"at": at, "price": 1.01} for at in ("2026-03-15", "2026-09-15")] + [{"at": "2027-03-15"}]
    repeated = [listed[0] | {"every": "6M"}, listed[2]]
    assert result(NOTE | {"calls": repeated}).price == result(NOTE | {"calls": listed}).price


def test_a_lone_call_on_the_maturity_date_changes_nothing():
    ours = result(NOTE | {"calls": [{"at": "2029-03-15"}], "upper_bound": True})
    assert (ours.price, ours.method) == (result(NOTE).price, "analytic")


@pytest.mark.parametrize(("first_call", "spread"), [("2025-03-15", 0.045), ("2025-03-04", 0.07), ("2025-09-15", -0.02)])
def test_the_oas_is_found_from_a_spread_at_which_the_call_is_certain(first_call, spread):
    deal = NOTE | {"coupon": 0.085, "calls": [{"at": first_call, "price": 1.02}, {"at": "2026-03-15", "every": "1Y"}]}
    market_price = result(deal | {"credit_spread": spread}).clean_price / 100
    assert result(deal | {"market_price": market_price}).oas == pytest.approx(spread, abs=5e-5)


def test_a_callable_bonds_duration_and_convexity_are_those_of_a_bond_less_an_option_on_it():
    """With one call and no coupon, Ho and Lee's model has Black's formula for the option."""
    vol, call_price, spread = 0.01, 0.84, 0.005

    def exact(move):
        near, far = np.exp(-(RATE + spread + move) * np.array([2, 6]))
        return far - near * ql.blackFormula(ql.Option.Call, call_price, far / near, vol * 4 * math.sqrt(2))

    deal = {"type": "bond", "start": 0, "end": 6, "coupon": 0.0, "calls": [{"at": 2, "price": call_price}]}
    model = {"valuation_date": None, "index": {"tenor": "1Y"}}
    ours = result(deal | {"market_price": exact(0), "analytics": True}, model=model, simulation={"paths": 32768})
    down, middle, up = map(exact, (-1e-4, 0, 1e-4))
    duration, convexity = (down - up) / (2e-4 * middle), (down + up - 2 * middle) / (1e-8 * middle)
    assert ours.oas == pytest.approx(spread, abs=4 * ours.std_error / (middle * duration))
    assert ours.effective_duration == pytest.approx(duration, abs=4 * ours.effective_duration_std_error)
    assert ours.effective_convexity == pytest.approx(convexity, abs=4 * ours.effective_convexity_std_error)
    assert ours.effective_duration_std_error < 0.02 and ours.effective_convexity_std_error < 15


def test_a_floater_has_next_to_no_duration():
    assert abs(result({"type": "bond", "tenor": "5Y", "coupon": "rate", "analytics": True}).effective_duration) < 0.01


@pytest.mark.parametrize(
    ("terms", "is_warned"),
    [({"end": "2029-06-15"}, True), ({"end": "5Y"}, False), ({"tenor": "5Y"}, False), (NOTE, False)],
)
def test_a_bond_with_only_an_end_date_gets_a_warning(terms, is_warned):
    warnings = ask(model=dated_model(), deals=[{"type": "bond", "coupon": 0.04} | terms]).warnings
    assert [warning.type for warning in warnings] == ["bond_taken_as_new"] * is_warned


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"calls": [{"at": "2029-03-15", "price": 0.99}]}, ("calls", 0, "at")),
        ({"puts": [{"at": "2029-09-15"}]}, ("puts", 0, "at")),
        ({"calls": [{"at": "2026-03-15", "every": "6M", "until": "2025-09-15"}]}, ("calls", 0, "until")),
        ({"start": "2005-03-15", "calls": [{"at": "2006-03-15", "every": "1D"}]}, ("calls", 0, "every")),
        ({"floating": {"start": "2029-03-15", "coupon": "rate"}}, ("floating", "start")),
        ({"floating": {"start": "2027-03-15", "coupon": "rat"}}, ("floating", "coupon")),
        ({"end": "2025-03-04", "settlement_lag": 2, "market_price": 1.0}, ("market_price",)),
        ({"notional": 0, "analytics": True}, ("analytics",)),
    ],
)
def test_a_bond_that_makes_no_sense_is_refused(terms, field):
    with pytest.raises(InputError) as refusal:
        result(NOTE | terms)
    assert refusal.value.loc == ("deals", 0, *field)
