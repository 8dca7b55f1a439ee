"""Schedules, curves and swap values of every named index, against QuantLib's instruments and its own bootstrap."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import QuantLib as ql

from engine.market.snapshot import resolve_snapshot
from schemas.market import RatesSnapshot
from tests.support.desks import BOND_BASIS, ORACLES, SWAP_RATES, ask, dated_model, evaluated_on, quoted_curve

# Spot on a month's end, on 29 February, and across Easter, Christmas and Golden Week; then any day.
AWKWARD = [
    "2024-02-27",
    "2024-02-29",
    "2025-01-29",
    "2025-04-16",
    "2025-04-28",
    "2023-12-22",
    "2024-08-28",
    "2025-05-30",
]
ACT_365 = ql.Actual365Fixed()


def schedule_calendar(index):
    calendar, new_york = index.fixingCalendar(), ql.UnitedStates(ql.UnitedStates.Settlement)
    return ql.JointCalendar(calendar, new_york) if isinstance(index, ql.USDLibor) else calendar


def quantlib_swap(name, index, start, end, rate, notionals=(1.0,), spread=0.0, frequency=None, back=False, **terms):
    calendar, oracle = schedule_calendar(index), ORACLES[name]
    rule = ql.DateGeneration.Forward if back else ql.DateGeneration.Backward

    def schedule(tenor):
        roll = ql.ModifiedFollowing
        return ql.Schedule(start, end, tenor, calendar, roll, roll, rule, calendar.isEndOfMonth(start))

    fixed = schedule(ql.Period(oracle.fixed_frequency))
    if isinstance(index, ql.OvernightIndex):
        lagged = {"paymentCalendar": calendar, "paymentLag": oracle.payment_lag}
        floating = ql.OvernightLeg(notionals, fixed, index, spreads=[spread], **lagged, **terms)
        return ql.Swap(ql.FixedRateLeg(fixed, index.dayCounter(), notionals, [rate], **lagged), floating)
    dates = schedule(ql.Period(frequency) if frequency else index.tenor())
    sizes = [notionals[min(sum(d <= date for d in fixed) - 1, len(notionals) - 1)] for date in list(dates)[:-1]]
    # An odd period takes the index's own forward, and a whole one the forward over its dates.
    at_par, indexed = (
        ql.IborLeg(sizes, dates, index, spreads=[spread], withIndexedCoupons=way) for way in (False, True)
    )
    whole = 365 * index.tenor().length() / 12
    is_odd = [abs(ql.as_coupon(flow).accrualDays() - whole) > 10 for flow in at_par]
    floating = [flows[odd] for odd, *flows in zip(is_odd, at_par, indexed, strict=True)]
    return ql.Swap(ql.FixedRateLeg(fixed, BOND_BASIS, notionals, [rate]), floating)


def as_quantlib(curve, today):
    dates = [today + round(365 * time) for time in curve.knots]
    found = ql.DiscountCurve(dates, np.exp(curve.logs).tolist(), ACT_365)
    found.enableExtrapolation()
    return ql.YieldTermStructureHandle(found)


def value(swap, curve):
    swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
    return swap.NPV()


def resolved(model):
    return resolve_snapshot(
        RatesSnapshot.model_validate({k: v for k, v in model.items() if k in RatesSnapshot.model_fields}), ()
    )


@pytest.mark.parametrize("name", ORACLES)
@pytest.mark.parametrize("seed", range(len(AWKWARD) + 4))
def test_quotes_are_at_par_and_swaps_agree_flow_by_flow(name, seed):
    chance, bare = random.Random(f"{name}{seed}"), ORACLES[name].make()
    fixing_calendar, calendar = bare.fixingCalendar(), schedule_calendar(bare)
    day = ql.DateParser.parseISO(AWKWARD[seed]) if seed < len(AWKWARD) else ql.Date(chance.randrange(44700, 46500))
    today = fixing_calendar.adjust(day, ql.Preceding)
    spot = calendar.adjust(fixing_calendar.advance(today, ORACLES[name].spot_lag, ql.Days))
    history = {d: chance.uniform(-0.005, 0.05) for d in fixing_calendar.businessDayList(today - 500, today - seed % 2)}
    model = dated_model(name, valuation_date=today.ISO(), fixings={d.ISO(): rate for d, rate in history.items()})
    if seed % 3 == 0:
        model["discount_curve"] = {"type": "zero_rates", "times": [1, 8], "rates": [-0.002, 0.02]}
    curves = resolved(model).curves

    with evaluated_on(today):
        index, discount = ORACLES[name].make(as_quantlib(curves.projection, today)), as_quantlib(curves.discount, today)
        index.addFixings(list(history), list(history.values()))
        for tenor, rate in SWAP_RATES.items():
            end = spot + ql.Period(tenor)
            end = calendar.endOfMonth(end) if calendar.isEndOfMonth(spot) else end
            assert value(quantlib_swap(name, index, spot, end, rate), discount) == pytest.approx(0, abs=1e-11)

        for start in (today + chance.randrange(-400, 0), today + chance.randrange(600), ql.Date.endOfMonth(today + 40)):
            end = start + ql.Period(chance.randrange(18, 50), ql.Months) + chance.choice([0, 0, 11])
            deal = {"type": "swap", "side": "payer", "start": start.ISO(), "end": end.ISO(), "fixed_rate": 0.03}
            deal |= {"spread": 0.001, "stub": chance.choice(["short_front", "short_back"])}
            terms = {"spread": 0.001, "back": deal["stub"] == "short_back"}
            if isinstance(index, ql.OvernightIndex):
                deal |= {"lookback": chance.choice([0, 5]), "lockout": chance.choice([0, 2])}
                terms |= {"lookbackDays": deal["lookback"], "lockoutDays": deal["lockout"]}
            elif chance.random() < 0.5:
                deal["float_frequency"] = terms["frequency"] = "6M"
            deal["notional"] = [
                chance.uniform(1, 2) for _ in quantlib_swap(name, index, start, end, 0.03, **terms).leg(0)
            ]
            theirs = quantlib_swap(name, index, start, end, 0.03, deal["notional"], **terms)
            ours = ask(model=model, deals=[deal], cash_flows=True).results[0]
            assert ours.price == pytest.approx(value(theirs, discount), abs=1e-11)
            for leg, sign, flows in (("fixed", -1, theirs.leg(0)), ("floating", 1, theirs.leg(1))):
                expected = [ql.as_coupon(flow) for flow in flows if flow.date() > today]
                found = [flow for flow in ours.cash_flows if flow.leg == leg]
                assert [(flow.start, flow.end, flow.payment) for flow in found] == [
                    (each.accrualStartDate().ISO(), each.accrualEndDate().ISO(), each.date().ISO()) for each in expected
                ]
                assert [flow.amount for flow in found] == pytest.approx([sign * each.amount() for each in expected])
            assert sum(flow.amount * flow.discount_factor for flow in ours.cash_flows) == pytest.approx(ours.price)


@pytest.mark.parametrize(
    ("interpolation", "make"), [("log_linear", ql.PiecewiseLogLinearDiscount), ("linear_zero", ql.PiecewiseLinearZero)]
)
def test_a_mixed_strip_on_two_curves_is_quantlibs_bootstrap(interpolation, make):
    today, euribor = ql.Date(10, 2, 2025), ql.Euribor3M()
    quotes = [
        {"type": "swap", "tenor": "5Y", "rate": 0.004},
        {"type": "deposit", "tenor": "3M", "rate": -0.003},
        {"type": "fra", "start": "3M", "rate": -0.0025},
        {"type": "future", "start": "2025-09-17", "price": 100.15, "convexity": 0.0001},
        {"type": "swap", "tenor": "2Y", "rate": -0.001},
    ]
    model = dated_model("EUR-EURIBOR-3M", curve={"type": "quotes", "quotes": quotes, "interpolation": interpolation})
    ours = resolved(model | {"discount_curve": quoted_curve(index="EUR-ESTR", interpolation=interpolation)}).curves
    with evaluated_on(today):
        ois = [ql.OISRateHelper(2, ql.Period(t), r, ql.Estr(), paymentLag=1) for t, r in SWAP_RATES.items()]
        discount = ql.YieldTermStructureHandle(make(today, ois, ACT_365))
        fixed_leg = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, BOND_BASIS, euribor
        helpers = [
            ql.DepositRateHelper(-0.003, euribor),
            ql.FraRateHelper(-0.0025, 3, euribor),
            ql.FuturesRateHelper(100.15, ql.Date(17, 9, 2025), euribor, 0.0001),
            *(
                ql.SwapRateHelper(rate, ql.Period(tenor), *fixed_leg, ql.QuoteHandle(), ql.Period(0, ql.Days), discount)
                for tenor, rate in (("2Y", -0.001), ("5Y", 0.004))
            ),
        ]
        projection, times = make(today, helpers, ACT_365), np.linspace(0.01, 5, 40)
        assert ours.discounts(times) == pytest.approx([discount.discount(t) for t in times], abs=1e-10)
        assert np.exp(ours.projected_logs(times)) == pytest.approx([projection.discount(t) for t in times], abs=1e-10)


@pytest.mark.parametrize("interpolation", ["log_linear", "linear_zero", "monotone_cubic"])
def test_the_jacobian_is_that_of_bumping_each_quote(interpolation):
    def curves(bumps):
        projection, discount = (
            dict(zip(SWAP_RATES, list(SWAP_RATES.values()) + part, strict=True)) for part in bumps.reshape(2, -1)
        )
        model = dated_model("EUR-EURIBOR-6M", curve=quoted_curve(projection, interpolation=interpolation))
        return resolved(
            model | {"discount_curve": quoted_curve(discount, index="EUR-ESTR", interpolation=interpolation)}
        ).curves

    base = curves(np.zeros(10))
    for k, bump in enumerate(1e-6 * np.eye(10)):
        for name in ("projection", "discount"):
            moved = (getattr(curves(bump), name).logs - getattr(curves(-bump), name).logs) / 2e-6
            assert getattr(base, name).jacobian_to_quotes[:, k] == pytest.approx(moved, abs=1e-6)


def test_requests_side_by_side_keep_their_own_dates_and_holidays():
    deal = {"type": "swap", "side": "payer", "start": "1Y", "end": "2029-03-14", "fixed_rate": 0.03}
    models = [dated_model(name, valuation_date=date) for name in ORACLES for date in AWKWARD[:3]]
    models.append(dated_model({"name": "USD-SOFR", "holidays": ["2029-03-14"]}, valuation_date=AWKWARD[0]))

    def answer(model):
        return ask(model=model, deals=[deal], cash_flows=True).results[0]

    before = ql.Settings.instance().evaluationDate
    alone = [answer(model) for model in models]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(answer, models * 4)) == alone * 4
    assert (alone[0].periods[-1].end_date, alone[-1].periods[-1].end_date) == ("2029-03-14", "2029-03-15")
    assert ql.Settings.instance().evaluationDate == before
