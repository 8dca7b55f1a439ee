"""The general deal: its legs against QuantLib's and closed forms, and the short forms against it."""

import random

import pytest
import QuantLib as ql

from schemas.base import InputError
from tests.support.desks import QUANTLIB_ROLLS, TODAY, ask, dated_model, evaluated_on
from tests.support.portfolios import DISCOUNTS, FORWARDS, document, price
from tests.support.products import LEGS, leg, legs

DATE = ql.DateParser.parseISO(TODAY)
RATE = 0.035
FLAT = {"type": "flat", "rate": RATE}
STILL = {"curve": FLAT, "volatility": {"type": "constant", "value": 0}, "horizon": "9Y"}
CALENDARS = {"EUTA": ql.TARGET(), "USNY": ql.UnitedStates(ql.UnitedStates.FederalReserve), "JAPAN": ql.Japan()}
DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
SOFR_DAYS = ql.UnitedStates(ql.UnitedStates.SOFR)


def flat_curve():
    return ql.YieldTermStructureHandle(ql.FlatForward(DATE, RATE, ql.Actual365Fixed()))


def listed(deal, model):
    return ask(model=model, deals=[deal], cash_flows=True, simulation={"paths": 64}).results[0]


def assert_same_flows(ours, theirs):
    coupons = [ql.as_coupon(flow) for flow in theirs if flow.date() > DATE]
    assert [(flow.start, flow.end, flow.payment) for flow in ours.cash_flows] == [
        (each.accrualStartDate().ISO(), each.accrualEndDate().ISO(), each.date().ISO()) for each in coupons
    ]
    assert [flow.amount for flow in ours.cash_flows] == pytest.approx([each.amount() for each in coupons], abs=1e-11)
    assert ours.price == pytest.approx(ql.CashFlows.npv(theirs, flat_curve(), False), abs=1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_a_fixed_leg_with_stubs_at_both_ends_is_quantlibs(seed):
    chance = random.Random(seed)
    centre, roll = chance.choice(list(CALENDARS)), chance.choice(list(QUANTLIB_ROLLS))
    end_roll, payment_roll = chance.choice(list(QUANTLIB_ROLLS)), chance.choice(["following", "modified_following"])
    months, lag = chance.choice([1, 3, 6, 12]), chance.choice([0, 0, 1, 5])
    first = ql.Date(chance.randint(1, 27), chance.randint(1, 12), 2025)
    last = first + ql.Period(months * chance.randint(2, 6), ql.Months)
    start, end = first - chance.choice([10, 20, 40 * months]), last + chance.choice([10, 20, 40 * months])
    rolls = QUANTLIB_ROLLS[roll], QUANTLIB_ROLLS[end_roll]
    period = ql.Period(months, ql.Months)
    schedule = ql.Schedule(start, end, period, CALENDARS[centre], *rolls, ql.DateGeneration.Forward, False, first, last)
    counters = DAY_COUNTS | {"30E/360-ISDA": ql.Thirty360(ql.Thirty360.ISDA, list(schedule)[-1])}
    if roll == end_roll == "unadjusted":
        counters = {"ACT/ACT-ICMA": ql.ActualActual(ql.ActualActual.ISMA)}
    day_count = chance.choice(list(counters))
    notionals, rates = ([chance.uniform(low, 2 * low) for _ in range(len(schedule) - 1)] for low in (1, 0.02))
    terms = {"start": start.ISO(), "end": end.ISO(), "first_regular_start": first.ISO(), "last_regular_end": last.ISO()}
    terms |= {"frequency": f"{months}M", "calendar": centre, "roll": roll, "end_roll": end_roll, "day_count": day_count}
    terms |= {"payment_lag": lag, "payment_roll": payment_roll, "notional": notionals, "rate": rates}
    ours = listed(legs({"type": "fixed", "side": "receive"} | terms), dated_model(**STILL))
    # With no lag, QuantLib's own leg would roll again an end that is already rolled.
    calendar, convention = CALENDARS[centre], QUANTLIB_ROLLS[payment_roll]
    unrolled = ql.Schedule(
        start, end, period, calendar, ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False, first, last
    )
    due = [calendar.advance(day, lag, ql.Days, convention) for day in list(schedule if lag else unrolled)[1:]]
    coupons = map(ql.as_coupon, ql.FixedRateLeg(schedule, counters[day_count], notionals, rates))
    expected = [
        (each.accrualStartDate().ISO(), each.accrualEndDate().ISO(), day.ISO(), pytest.approx(each.amount()))
        for each, day in zip(coupons, due, strict=True)
        if day > DATE
    ]
    assert [(flow.start, flow.end, flow.payment, flow.amount) for flow in ours.cash_flows] == expected


def random_schedule(chance, calendar, months):
    start = ql.Date(chance.randint(1, 27), chance.randint(1, 12), chance.choice([2024, 2025]))
    end = start + ql.Period(chance.choice([24, 36]), ql.Months)
    roll = ql.ModifiedFollowing
    schedule = ql.Schedule(
        start, end, ql.Period(months, ql.Months), calendar, roll, roll, ql.DateGeneration.Backward, False
    )
    return schedule, {
        "type": "floating",
        "side": "receive",
        "start": start.ISO(),
        "end": end.ISO(),
        "frequency": f"{months}M",
    }


def with_history(chance, index):
    history = {day: chance.uniform(0.01, 0.05) for day in index.fixingCalendar().businessDayList(DATE - 430, DATE - 1)}
    index.addFixings(list(history), list(history.values()))
    return {day.ISO(): rate for day, rate in history.items()}


@pytest.mark.parametrize("seed", range(12))
def test_a_geared_term_leg_on_another_index_is_quantlibs(seed):
    chance = random.Random(seed)
    with evaluated_on(DATE):
        index = ql.Euribor6M(flat_curve())
        other = {"index": "EUR-EURIBOR-6M", "curve": FLAT, "fixings": with_history(chance, index)}
        schedule, terms = random_schedule(chance, ql.TARGET(), 6)
        gearings, spreads = ([chance.uniform(-size, size) for _ in range(len(schedule) - 1)] for size in (2, 0.01))
        day_count, lag = chance.choice(list(DAY_COUNTS)), chance.choice([2, 2, 0, 5])
        terms |= {"gearing": gearings, "spread": spreads, "day_count": day_count, "fixing_lag": lag}
        ours = listed(
            legs(terms | {"index": "EUR-EURIBOR-6M"}), dated_model("EUR-ESTR", other_indices=[other], **STILL)
        )
        theirs = ql.IborLeg([1], schedule, index, DAY_COUNTS[day_count], ql.ModifiedFollowing, [lag], gearings, spreads)
        if lag == 2:
            assert_same_flows(ours, theirs)
        else:  # QuantLib's rate then starts two days after its fixing, and ours with its period
            assert ours.price == pytest.approx(ql.CashFlows.npv(theirs, flat_curve(), False), abs=2e-5)


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ({"averaging": "arithmetic"}, {"averagingMethod": ql.RateAveraging.Simple}),
        ({"lookback": 5, "observation_shift": True}, {"lookbackDays": 5, "applyObservationShift": True}),
        ({"lookback": 2, "lockout": 3, "daily_cap": 0.5}, {"lookbackDays": 2, "lockoutDays": 3}),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_an_overnight_leg_is_quantlibs(terms, same, seed):
    chance = random.Random(seed)
    with evaluated_on(DATE):
        index = ql.Sofr(flat_curve())
        model = dated_model(fixings=with_history(chance, index), **STILL)
        schedule, leg_terms = random_schedule(chance, SOFR_DAYS, 6)
        ours = listed(legs(leg_terms | terms | {"spread": 0.002}), model)
        lagged = {"paymentCalendar": SOFR_DAYS, "paymentLag": 2}
        assert_same_flows(ours, ql.OvernightLeg([1], schedule, index, spreads=[0.002], **lagged, **same))


@pytest.mark.parametrize("method", ["none", "straight", "flat", "spread_exclusive"])
def test_compounding_is_isdas_period_by_period(runtime, backend_name, method):
    notionals, amount, spread_interest = [4, 3, 2, 1], 0.0, 0.0
    for notional, rate in zip(notionals[:2], FORWARDS[2:4], strict=True):
        earned = {"none": 0, "straight": rate + 0.01}.get(method, rate)
        amount += 0.5 * (notional * (rate + 0.01 * (method != "spread_exclusive")) + amount * earned)
        spread_interest += 0.5 * notional * 0.01 * (method == "spread_exclusive")
    deal = legs(leg("floating", notional=notionals, spread=0.01, payment_frequency="1Y", compounding=method))
    first_payment = [flow.amount for flow in listed(deal, document(vol=0)).cash_flows if flow.payment == 2]
    assert sum(first_payment) == pytest.approx(amount + spread_interest)
    formula = price([deal], method="approximation").total
    simulated = price([deal], runtime, backend=backend_name, control_variates=False).total
    assert abs(simulated.price - formula.price) < 4.5 * simulated.std_error + 2e-6


@pytest.mark.parametrize("method", ["flat", "spread_exclusive"])
@pytest.mark.parametrize(("stub", "row"), [("first_period", 0), ("last_period", 3)])
def test_a_stubs_fixed_rate_compounds_as_a_rate_and_not_as_a_spread(method, stub, row):
    rates = FORWARDS[2:6].copy()
    rates[row] = 0.07
    deal = legs(leg("floating", payment_frequency="once", compounding=method, **{stub: {"fixed_rate": 0.07}}))
    assert listed(deal, document(vol=0)).price == pytest.approx(((1 + 0.5 * rates).prod() - 1) * DISCOUNTS[6])


@pytest.mark.parametrize("method", ["flat", "spread_exclusive"])
def test_the_spread_of_a_cap_that_compounds_only_moves_its_strike(method):
    cap = leg("cap", payment_frequency="once", compounding=method)
    plain, with_spread = price([legs(cap | {"strike": 0.02}), legs(cap | {"strike": 0.04, "spread": 0.02})]).results
    assert with_spread.price == pytest.approx(plain.price, rel=1e-12)


def test_interest_that_compounds_for_long_in_another_day_count_is_simulated():
    once = leg("floating", start="0M", end="7Y", payment_frequency="once", compounding="straight")
    deals = [legs(once), legs(once | {"day_count": "ACT/365F"})]
    answer = ask(model=dated_model("EUR-EURIBOR-3M"), deals=deals, simulation={"paths": 64})
    assert [each.method for each in answer.results] == ["analytic", "monte_carlo"]


def test_a_target_ends_a_leg_that_is_rolled_differently():
    span = {"start": "2025-03-14", "end": "2029-03-14", "frequency": "1Y"}  # the first period ends on a Saturday
    note, fixed = leg("formula", coupon="0.06", target=0.05, **span), leg("fixed", "pay", rate=0.04, **span)
    prices = [listed(legs(note, fixed | more), dated_model(**STILL)).price for more in ({}, {"roll": "unadjusted"})]
    assert prices == pytest.approx([0.009] * 2, abs=3e-4)


@pytest.mark.parametrize("roll", ["unadjusted", "following"])
@pytest.mark.parametrize("start", ["2026-05-29", "2026-05-30", "2026-05-31"])
@pytest.mark.parametrize("whose", ["leg", "index"])
def test_a_whole_tenor_from_near_a_months_end_makes_no_stub(roll, start, whose):
    terms = {"type": "fixed", "side": "pay", "start": start, "tenor": "2Y", "frequency": "6M", "rate": 0.04}
    model = dated_model({"name": "USD-SOFR"} | ({"roll": roll} if whose == "index" else {}), **STILL)
    flows = listed(legs(terms | ({"roll": roll} if whose == "leg" else {})), model).cash_flows
    assert [flow.accrual for flow in flows] == pytest.approx([0.505] * 4, abs=0.012)


@pytest.mark.parametrize(
    "dates", [{"effective": ["2026-03-14"]}, {"effective": ["2026-03-16"]}, {"exercise": ["2026-03-14"]}]
)
def test_an_exercise_takes_legs_that_are_rolled_differently_together(dates):
    span = {"start": "2025-03-14", "end": "2029-03-14"}
    parts = [leg("fixed", "pay", rate=0.06, roll="unadjusted", **span), leg("floating", **span)]
    answer = ask(model=dated_model("GBP-SONIA", **STILL), deals=[legs(*parts, right={"to": "cancel"} | dates)])
    assert (answer.total.price, answer.warnings) == (pytest.approx(-0.023, abs=5e-4), [])


def test_cancelling_within_periods_that_compound_leaves_their_principal():
    deposit = leg("fixed", rate=0.04, payment_frequency="once", compounding="straight", notional_exchange="final")
    right = {"to": "cancel", "by": "counterparty", "exercise": [2]}
    parts = [deposit, leg("fixed", rate=0.04, end=4)]
    called, firm = price(
        [legs(*parts, right=right), legs(deposit, parts[1] | {"end": 2})], model=document(vol=0)
    ).results
    assert called.price == pytest.approx(firm.price)


def test_a_zero_coupon_swap_at_par():
    once = {"payment_frequency": "once", "compounding": "straight"}
    [result] = price(
        [legs(leg("floating", **once), leg("fixed", "pay", rate="par", **once))], method="analytic"
    ).results
    assert result.price == pytest.approx(0, abs=1e-12)
    assert (1 + 0.5 * result.strike) ** 4 == pytest.approx(DISCOUNTS[2] / DISCOUNTS[6])


def test_an_interpolated_stub_lies_between_its_two_indices():
    others = [{"index": f"EUR-EURIBOR-{n}M", "curve": FLAT, "fixings": {"2025-01-13": n / 100}} for n in (1, 3)]
    terms = {
        "start": "2025-01-15",
        "end": "2025-09-17",
        "first_period": {"indices": ["EUR-EURIBOR-1M", "EUR-EURIBOR-3M"]},
    }
    ours = listed(legs(leg("floating", **terms)), dated_model("EUR-EURIBOR-6M", other_indices=others, **STILL))
    # The stub ends on 17 March: 28 days after the first rate's end, 17 February, and 29 before the second's.
    assert ours.cash_flows[0].rate == pytest.approx(0.01 + 0.02 * 28 / 57)


def test_weekly_resets_average_by_their_days_and_stop_at_the_lockout():
    fixings = {"2025-01-02": 0.01, "2025-01-09": 0.02, "2025-01-16": 0.03, "2025-01-23": 0.04, "2025-01-30": 0.05}
    terms = {"start": "2025-01-06", "end": "2025-02-03", "frequency": "once", "payment_dates": ["2025-02-14"]}
    terms |= {"reset_frequency": "1W", "reset_weekday": "thursday", "fixing_lag": 0}
    model = dated_model("EUR-EURIBOR-3M", fixings=fixings, **STILL)
    variants = [{}, {"averaging": "unweighted"}, {"lockout": 1}, {"daily_floor": 0.02}]
    rates = [listed(legs(leg("floating", **terms, **more)), model).cash_flows[0].rate for more in variants]
    assert rates == pytest.approx([0.86 / 28, 0.03, 0.82 / 28, 0.89 / 28])


def test_a_daily_cap_on_an_average_is_a_strip_of_daily_caplets():
    model = document("gaussian", index={"tenor": "6M", "kind": "overnight"})
    span = {"start": 1, "end": 1.2}
    average = leg("floating", averaging="arithmetic", **span)
    days = leg("cap", strike=0.035, frequency="1D", payment_frequency="once", **span)
    answer = price([legs(average | {"daily_cap": 0.035}), legs(average | {"side": "pay"}, days)], model=model)
    assert answer.results[0].price > 0.005
    assert abs(answer.total.price) < 2e-6


SPAN = {"start": "2025-06-16", "end": "2028-06-16"}
STEPS = [0.03, 0.032, 0.034]
PAYER = [leg("fixed", "pay", rate=STEPS, **SPAN), leg("floating", spread=0.001, **SPAN)]
SWAP_TERMS = {"side": "payer", "spread": 0.001} | SPAN
SAME_DEALS = {
    "swap": ({"type": "swap", "fixed_rate": STEPS} | SWAP_TERMS, legs(*PAYER)),
    "par_swap": (
        {"type": "swap", "fixed_rate": "par+5bp"} | SWAP_TERMS,
        legs(PAYER[0] | {"rate": "par+5bp"}, PAYER[1]),
    ),
    "collar": (
        {"type": "collar", "cap_strike": "atm+50bp", "floor_strike": 0.03} | SPAN,
        legs(leg("cap", strike="atm+50bp", **SPAN), leg("floor", "pay", strike=0.03, **SPAN)),
    ),
    "swaption": (
        {"type": "swaption", "expiry": "2025-04-10", "strike": STEPS, "exercise_fee": 0.002} | SWAP_TERMS,
        legs(*PAYER, right={"to": "enter", "exercise": ["2025-04-10"], "fee_rate": 0.002}),
    ),
    "sold_bermudan": (
        {"type": "bermudan_swaption", "strike": STEPS, "notional": -1} | SWAP_TERMS,
        legs(PAYER[0] | {"side": "receive"}, PAYER[1] | {"side": "pay"}, right={"to": "enter", "by": "counterparty"}),
    ),
    "callable_tarn": (
        {"type": "structured", "coupon": "max(0.1 - 2 * rate, 0)", "target": 0.06, "funding": {}, "frequency": "6M"}
        | {"callable": {"by": "issuer"}}
        | SPAN,
        legs(
            leg("formula", coupon="max(0.1 - 2 * rate, 0)", target=0.06, frequency="6M", **SPAN),
            leg("floating", "pay", frequency="6M", **SPAN),
            right={"to": "cancel", "by": "counterparty"},
        ),
    ),
    "bond": (
        {"type": "bond", "coupon": STEPS, "notional": [3, 2, 1], "calls": [{"at": "2026-06-16"}]} | SPAN,
        legs(
            leg("fixed", rate=STEPS, notional=[3, 2, 1], notional_exchange="final", payment_lag=0, **SPAN),
            right={"to": "cancel", "by": "counterparty", "exercise": ["2026-06-16"]},
        ),
    ),
}


@pytest.mark.parametrize("name", SAME_DEALS)
@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-EURIBOR-6M"])
def test_a_short_form_is_its_legs_in_any_order(name, index):
    short, long = SAME_DEALS[name]
    deals = [short, long, long | {"legs": long["legs"][::-1]}]
    simulation = {"paths": 2048, "training_paths": 2048, "control_variates": False}
    results = ask(model=dated_model(index), deals=deals, simulation=simulation).results
    assert abs(results[0].price) > 1e-4
    assert [each.price for each in results] == pytest.approx([results[0].price] * 3, rel=1e-7)
    assert [each.strike for each in results[1:]] == [results[0].strike] * 2


def test_an_fra_is_quantlibs():
    deal = {"type": "fra", "side": "receiver", "start": "2025-08-12", "fixed_rate": 0.03, "notional": 1e6}
    ours = listed(deal, dated_model("EUR-EURIBOR-6M", curve=FLAT))
    with evaluated_on(DATE):
        index = ql.Euribor6M(flat_curve())
        theirs = ql.ForwardRateAgreement(index, ql.Date(12, 8, 2025), ql.Position.Short, 0.03, 1e6, flat_curve())
        assert (ours.method, ours.price) == ("analytic", pytest.approx(theirs.NPV()))
        assert (ours.par_rate, ours.cash_flows[0].amount) == pytest.approx(
            (theirs.forwardRate().rate(), theirs.amount())
        )


def test_at_the_money_a_cap_is_worth_a_floor_and_its_strike_is_held_in_a_scenario():
    cap = {"type": "cap", "strike": "atm", "notional": [4, 3, 2, 1], "start": 1, "tenor": "2Y"}
    answer = ask(model=document(), deals=[cap, cap | {"type": "floor"}], scenarios=[{"rate_shift": 0.01}])
    assert answer.results[0].price == pytest.approx(answer.results[1].price)
    struck = ask(model=document(), deals=[cap | {"strike": answer.results[0].strike}], scenarios=[{"rate_shift": 0.01}])
    assert answer.scenarios[0].results[0].value == pytest.approx(struck.scenarios[0].total.value)


def test_a_floating_loan_is_worth_nothing_and_payments_are_their_bonds():
    loan = leg(
        "floating", notional={"initial": 5, "steps": [{"at": 2, "value": 2}]}, notional_exchange="initial_and_final"
    )
    result = listed(legs(loan, payments=[{"at": 2, "amount": -7}, {"at": 1, "amount": 3}]), document())
    assert result.price == pytest.approx(3 * DISCOUNTS[2] - 7 * DISCOUNTS[4])
    assert [(flow.payment, flow.amount) for flow in result.cash_flows if flow.leg == "principal"] == [
        (1, -5),
        (2, 3),
        (3, 2),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", LEGS)
def test_every_kind_has_greeks_scenarios_and_cash_flows(runtime, backend_name, name):
    request = {"model": dated_model("EUR-EURIBOR-6M"), "deals": [LEGS[name]], "greeks": ["delta"], "cash_flows": True}
    moves = [{"rate_shift": shift} for shift in (0.002, -0.002)]
    answer = ask(runtime, **request, scenarios=moves, simulation={"paths": 4096, "backend": backend_name})
    up, down = (scenario.total.value for scenario in answer.scenarios)
    delta = answer.total.greeks.delta
    assert delta.parallel.value == pytest.approx(
        (up - down) / 40, abs=0.06 * sum(abs(each.value) for each in delta.forwards)
    )
    assert answer.results[0].cash_flows


@pytest.mark.parametrize(
    ("deal", "loc", "words"),
    [
        (legs(leg("floating", index="USD-FEDFUNDS")), ("legs", 0, "index"), "other_indices"),
        (legs(leg("floating", in_arrears=True)), ("legs", 0, "in_arrears"), "before its rate is known"),
        (legs(leg("floating", pay_at="start")), ("legs", 0, "pay_at"), "before its rate is known"),
        (legs(leg("floating", fixing_lag=2)), ("legs", 0, "fixing_lag"), "lookback"),
        (legs(leg("floating", cms="2Y", lockout=2)), ("legs", 0, "lockout"), "swap rate"),
        (legs(leg("floating", cap=0.02, floor=0.03)), ("legs", 0, "cap"), "below the floor"),
        (legs(leg("floating", payment_frequency="18M")), ("legs", 0, "payment_frequency"), "multiple"),
        (legs(leg("floating", payment_dates=["2Y"])), ("legs", 0, "payment_dates"), "last period"),
        (legs(leg("fixed", rate=[0.03] * 3)), ("legs", 0, "rate"), "2 periods"),
        (legs(leg("fixed", rate="par"), leg("cap", strike=0.03)), ("legs", 0, "rate"), "Give a number"),
        (
            legs(leg("fixed", rate="par", frequency="once", first_period={"fixed_rate": 0.1}), leg("floating", "pay")),
            ("legs", 0, "rate"),
            "No rate",
        ),
        (
            legs(leg("formula", coupon="1 / max(rate - 0.04, 0)", payment_frequency="once", compounding="straight")),
            ("legs", 0, "coupon"),
            "divides by zero",
        ),
        (
            legs(leg("floating", frequency="once", first_period={"fixed_rate": 0.01}, last_period={"fixed_rate": 0})),
            ("legs", 0, "last_period"),
            "one period",
        ),
        (
            legs(leg("fixed", rate=0.03, frequency="once", last_period={"indices": ["USD-FEDFUNDS"]})),
            ("legs", 0, "last_period", "indices"),
            "reads no index",
        ),
        (
            legs(
                leg("fixed", rate="par"),
                leg("floating", "pay", frequency="3M"),
                right={"to": "enter", "american": {"start": "25M", "end": "27M"}},
            ),
            ("legs", 0, "rate"),
            "no whole period",
        ),
        (legs(leg("formula", coupon="0.03", first_rate=0.02)), ("legs", 0, "first_rate"), "Remove"),
        (legs(leg("cap", strike=0.03), right={"to": "enter", "straddle": True}), ("right", "straddle"), "one exercise"),
        (legs(leg("fixed", rate=0.03), right={"to": "cancel", "fee": [1]}), ("right", "fee"), "2 are needed"),
        (legs(leg("fixed", rate=0.03), currency="EUR"), ("currency",), "one currency"),
        (
            {"type": "swaption", "side": "payer", "expiry": "2Y", "start": "1Y", "end": "3Y", "strike": 0},
            ("start",),
            "expiry",
        ),
    ],
)
def test_a_term_that_cannot_apply_is_refused_at_its_field(deal, loc, words):
    with pytest.raises(InputError, match=words) as refusal:
        ask(model=dated_model(), deals=[deal])
    assert refusal.value.loc == ("deals", 0, *loc)
