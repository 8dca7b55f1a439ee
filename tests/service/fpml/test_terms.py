"""Terms that are easy to misread, each as FpML's schema defines it."""

import datetime
import itertools
import math
import re

import pytest
import QuantLib as ql

import engine
from schemas.pricing import PriceRequest
from service.inputs import fpml
from service.inputs.sheets import SheetError
from tests.service.fpml.documents import (
    BOUGHT,
    business_days,
    day,
    deal,
    document,
    european,
    fixed,
    floating,
    fra,
    payment,
    period,
    read,
    steps,
    swap,
    swaption,
    tag,
    tags,
)

TODAY = datetime.date(2025, 3, 13)
# Zero rates rise in a straight line, so that rates of different tenors differ.
MODEL = {
    "valuation_date": TODAY.isoformat(),
    "curve": {"type": "zero_rates", "times": [0.01, 10], "rates": [0.02005, 0.07], "interpolation": "linear_zero"},
    "horizon": "8Y",
    "dynamics": {"type": "gaussian"},
    "factors": 1,
    "volatility": {"type": "constant", "value": 1e-6},
}


def rolled(date):
    return ql.TARGET().adjust(ql.DateParser.parseISO(date), ql.ModifiedFollowing)


def discount(date):
    years = (date.to_date() - TODAY).days / 365
    return math.exp(-(0.02 + 0.005 * years) * years)


def forward(start, end):
    return (discount(start) / discount(end) - 1) * 360 / (end - start)


def fixing(start, months):
    return forward(start, ql.TARGET().advance(start, months, ql.Months, ql.ModifiedFollowing))


def by_hand(bounds, rates):
    return sum(1e7 * rate * (end - start) / 360 * discount(end) for start, end, rate in zip(bounds, bounds[1:], rates))  # noqa: B905


def result(stream):
    trades = read(tag("swap", stream))
    request = {"model": MODEL | {"index": trades.indices[0]}, "deals": trades.deals, "cash_flows": True}
    return engine.price(PriceRequest.model_validate(request)).results[0]


def between(start, end):
    return {"start": tag("effectiveDate", day(start)), "end": tag("terminationDate", day(end))}


def leg_of(stream):
    return deal(tag("swap", stream))["legs"][0]


@pytest.mark.parametrize(
    ("stub", "dates"),
    [
        (tags(firstRegularPeriodStartDate="2027-02-16"), ["2026-03-16", "2027-02-16", "2027-08-16"]),
        (tags(stubPeriodType="ShortInitial"), ["2026-03-16", "2026-04-16", "2026-10-16", "2027-04-16"]),
        (tags(stubPeriodType="LongFinal"), ["2026-03-16", "2026-09-16", "2027-07-16"]),
        (tags(lastRegularPeriodEndDate="2026-09-16"), ["2026-03-16", "2026-09-16", "2026-10-16"]),
        ("", ["2026-03-16", "2026-09-16", "2026-11-16"]),
        ("", ["2026-03-16", "2026-05-18"]),
    ],
)
def test_a_stub_with_no_rate_of_its_own_takes_the_stream_s_tenor(stub, dates):
    bounds = list(map(rolled, dates))
    expected = by_hand(bounds, [fixing(start, 6) for start in bounds])
    assert result(floating(dates=stub, **between(dates[0], dates[-1]))).price == pytest.approx(expected, abs=2)
    assert abs(expected - by_hand(bounds, itertools.starmap(forward, itertools.pairwise(bounds)))) > 1000


def test_a_stub_in_arrears_takes_the_stream_s_tenor_too():
    bounds = [rolled(date) for date in ("2026-03-16", "2026-09-16", "2026-11-16")]
    expected = by_hand(bounds, [fixing(end, 6) for end in bounds[1:]])
    priced = result(floating(relative_to="End", **between("2026-03-16", "2026-11-16")))
    assert priced.price == pytest.approx(expected, abs=2)


@pytest.mark.parametrize("stub", [tags(firstRegularPeriodStartDate="2026-04-16"), tags(stubPeriodType="ShortInitial")])
def test_an_initial_rate_is_the_first_regular_period_s_and_takes_the_spread(stub):
    dates = ["2026-03-16", "2026-04-16", "2026-10-16", "2027-04-16"]
    bounds = list(map(rolled, dates))
    stream = floating(tags(spreadSchedule=steps(0.002), initialRate=0.05), dates=stub, **between(dates[0], dates[-1]))
    rates = [fixing(bounds[0], 6), 0.05, fixing(bounds[2], 6)]
    assert result(stream).price == pytest.approx(by_hand(bounds, [rate + 0.002 for rate in rates]), abs=2)


def test_an_initial_rate_is_one_reset_of_an_average():
    resets = [rolled(f"2026-{month:02}-16") for month in range(3, 10)]
    stream = floating(tags(initialRate=0.05), tenor="1M", reset="1M", **between("2026-03-16", "2026-09-16"))
    average = (0.05 + sum(fixing(reset, 1) for reset in resets[1:-1])) / 6
    assert result(stream).price == pytest.approx(by_hand([resets[0], resets[-1]], [average]), abs=2)


@pytest.mark.parametrize(("days", "last_reset"), [(2, 5), (30, 4)])
def test_a_rate_cut_off_counts_business_days_and_not_resets(days, last_reset):
    resets = [rolled(f"2026-{month:02}-16") for month in range(3, 10)]
    cut_off = tag("rateCutOffDaysOffset", period(f"-{days}D"), tags(dayType="Business"))
    stream = floating(tenor="1M", reset="1M", resetting=cut_off, **between("2026-03-16", "2026-09-16"))
    average = sum(fixing(resets[min(k, last_reset)], 1) for k in range(6)) / 6
    assert result(stream).price == pytest.approx(by_hand([resets[0], resets[-1]], [average]), abs=2)
    assert leg_of(floating(resetting=cut_off)) == leg_of(floating())


@pytest.mark.parametrize(("method", "rate"), [("", 0.0), ("ExcludingSpread", None)])
def test_the_zero_rate_methods_floor_the_whole_rate_or_the_index_alone(method, rate):
    terms = tags(spreadSchedule=steps(-0.05), negativeInterestRateTreatment=f"ZeroInterestRateMethod{method}")
    bounds = [rolled("2026-03-16"), rolled("2026-09-16")]
    expected = by_hand(bounds, [fixing(bounds[0], 6) - 0.05 if rate is None else rate])
    assert result(floating(terms, **between("2026-03-16", "2026-09-16"))).price == pytest.approx(expected, abs=2)
    assert leg_of(floating(terms)).get("index_floor") == (0 if method else None)


@pytest.mark.parametrize(
    ("start", "end"), [("2026-03-09", "2028-03-09"), ("2026-03-16", "2028-03-16"), ("2026-03-27", "2027-09-27")]
)
def test_imm_rolls_between_other_dates_are_quantlib_s(start, end):
    rule = (ql.Period("6M"), ql.TARGET(), ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.ThirdWednesday)
    bounds = list(ql.Schedule(rolled(start), rolled(end), *rule, False))
    terms = tags(floatingRateMultiplierSchedule=steps(0), spreadSchedule=steps(0.03))
    priced = result(floating(terms, roll="IMM", **between(start, end)))
    assert priced.price == pytest.approx(by_hand(bounds, itertools.repeat(0.03)), abs=0.01)


def amortising(step, last="2029-03-16"):
    rule = tags(stepFrequency=period("1Y"), firstNotionalStepDate="2027-03-16", lastNotionalStepDate=last) + step
    return fixed().replace("</notionalSchedule>", f"{tag('notionalStepParameters', rule)}</notionalSchedule>")


@pytest.mark.parametrize(
    ("step", "millions"),
    [
        (tags(notionalStepAmount=-2_000_000), [8, 6, 4]),
        (tags(notionalStepRate=-0.1, stepRelativeTo="Initial"), [9, 8, 7]),
        (tags(notionalStepRate=0.1, stepRelativeTo="Previous"), [11, 12.1, 13.31]),
    ],
)
def test_a_notional_may_step_by_a_rule(step, millions):
    by_year = {f"y{2027 + k}": round(1e6 * amount) for k, amount in enumerate(millions)}
    assert leg_of(amortising(step)) == leg_of(fixed(notional=steps(10_000_000, **by_year)))


def bermudan(*limits):
    dates = tag("bermudaExerciseDates", tag("adjustableDates", day("2026-03-12", "2027-03-12")))
    return swaption(exercise=tag("bermudaExercise", dates, *limits))


def test_limits_on_an_exercise_are_harmless_if_the_whole_may_be_exercised():
    limits = tags(integralMultipleAmount=1e6, minimumNotionalAmount=1e6, maximumNotionalAmount=10_000_000)
    assert deal(bermudan(tag("multipleExercise", limits))) == deal(bermudan())


def in_cash(valued, paid):
    payment = tag("cashSettlementPaymentDate", tag("relativeDate", business_days(paid, "exercise")), id="paid")
    return swaption(tag("cashSettlement", tags(cashSettlementValuationDate=valued), payment, tag("cashPriceMethod")))


def test_a_cash_settlement_may_be_valued_on_exercise_counting_from_either_day():
    assert deal(in_cash(business_days(-2, "paid"), 2)) == deal(in_cash(business_days(0, "exercise"), 2))


CUT_OFF = tag("rateCutOffDaysOffset", period("-2D"), tags(dayType="Business"))
DAILY = {"index": "EUR-EuroSTR", "tenor": None, "reset": "1D", "lag": 0}


@pytest.mark.parametrize(
    ("product", "named"),
    [
        (bermudan(tag("multipleExercise", tags(maximumNotionalAmount=9_000_000))), "<maximumNotionalAmount>"),
        (bermudan(tag("multipleExercise", tags(maximumNumberOfOptions=1))), "<maximumNumberOfOptions>"),
        (in_cash(business_days(60, "exercise"), 2), "<cashSettlementValuationDate>"),
        (in_cash(business_days(0, "exercise"), 60), "<cashSettlementPaymentDate>"),
        (swap(tags(embeddedOptionType="CancelableProvision")), "<embeddedOptionType>"),
        (swap(fixed_stream=amortising(tags(notionalStepAmount=-4e6))), "takes the notional to -2e+06"),
        (swap(fixed_stream=amortising(tags(notionalStepAmount=1), "2029-06-16")), "<lastNotionalStepDate>"),
        (swap(floating_stream=floating(tags(initialRate=0.02), **DAILY)), "<initialRate>"),
        (swap(floating_stream=floating(resetting=CUT_OFF, paid="1Y", **DAILY)), "<rateCutOffDaysOffset>"),
        (swap().replace('dateRelativeTo href="resets"', 'dateRelativeTo href="floatingPayments"'), "<paymentDates>"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_term_that_no_deal_can_state_is_refused_by_name(product, named):
    with pytest.raises(SheetError, match=re.escape(named)):
        read(product)


def test_a_declared_option_is_accepted_with_its_terms():
    provision = tag("cancelableProvision", BOUGHT, european())
    assert deal(swap(tags(embeddedOptionType="CancelableProvision"), provision)) == deal(swap(provision))


def with_header(*parts):
    return document(swap()).replace(b"</tradeHeader>", f"{''.join(parts)}</tradeHeader>".encode())


def extension(name, text):
    return tag(f"house:{name}", text, **{"xmlns:house": "urn:house"})


@pytest.mark.parametrize(
    "content",
    [
        *(with_header(extension("status", word)) for word in ("TERMINATED", "Void", "FROZEN")),
        with_header(extension("terminatingEvent", "FULL_NETTING")),
        with_header(tag("partyTradeInformation", tags(clearingStatus="DeCleared"))),
        document(swap(), beside=tags(status="Cancelled")),
        document(swap(), beside=tag("tradeMaturity")),
        document(swap()).replace(b"dataDocument", b"clearingRefused"),
    ],
    ids=range(8),
)
def test_a_trade_that_may_have_ended_is_refused(content):
    with pytest.raises(SheetError, match=r"Leave the trade out|as it now stands"):
        fpml.read_fpml(content, "f", "bank")


def test_a_live_trade_is_read_with_a_note_of_what_its_header_adds():
    content = with_header(extension("status", "CLEARED"), tag("partyTradeInformation", tags(nonStandardTerms="true")))
    trades = fpml.read_fpml(content, "f", "bank")
    assert trades.deals == [deal(swap())]
    assert [note[:18] for note in trades.notes] == ["<nonStandardTerms>", "Passed over elemen"]


@pytest.mark.parametrize(
    ("code", "counter"),
    [
        ("ACT/360", ql.Actual360()),
        ("ACT/365.FIXED", ql.Actual365Fixed()),
        ("ACT/ACT.ISDA", ql.ActualActual(ql.ActualActual.ISDA)),
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("30E/360", ql.Thirty360(ql.Thirty360.European)),
        ("30E/360.ISDA", ql.Thirty360(ql.Thirty360.ISDA)),
    ],
)
def test_each_day_count_is_quantlib_s(code, counter):
    bounds = [rolled(date) for date in ("2027-08-31", "2028-02-29", "2028-08-31")]
    terms = tags(floatingRateMultiplierSchedule=steps(0), spreadSchedule=steps(0.03))
    stream = floating(terms, roll="EOM", **between("2027-08-31", "2028-08-31")).replace("ACT/360", code)
    expected = sum(3e5 * counter.yearFraction(start, end) * discount(end) for start, end in itertools.pairwise(bounds))
    assert result(stream).price == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("definitions", "day_count"), [("ISDA2000", "30E/360-ISDA"), ("ISDA2006", "30E/360")])
def test_the_eurobond_basis_is_that_of_the_trade_s_definitions(definitions, day_count):
    papers = tag("documentation", tags(contractualDefinitions=definitions))
    assert deal(fra().replace("ACT/360", "30E/360") + papers)["legs"][0]["day_count"] == day_count


@pytest.mark.parametrize(
    ("option", "index"),
    [
        ("USD-SOFR CME Term", "USD-TERM-SOFR-6M"),
        ("GBP-SONIA ICE Term", "GBP-TERM-SONIA-6M"),
        ("NZD-BBR-FRA", "NZD-BKBM-6M"),
        ("NZD-BKBM FRA", "NZD-BKBM-6M"),
        ("HKD-HIBOR-HKAB", "HKD-HIBOR-6M"),
        ("DKK-CIBOR2-DKNA13", "DKK-CIBOR-6M"),
        ("SGD-SOR-VWAP", "SGD-SOR-6M"),
        ("AUD-BBR-BBSW-Bloomberg", "AUD-BBSW-6M"),
        ("CAD-BA-CDOR", "CAD-CDOR-6M"),
        ("HUF-BUBOR-Reuters", "HUF-BUBOR-6M"),
        ("EUR-EURIBOR-Reference Banks", "EUR-EURIBOR-6M"),
        ("SEK-SWESTR-OIS Compound", "SEK-SWESTR"),
        ("NOK-NOWA-OIS Compound", "NOK-NOWA"),
        ("DKK-DESTR-OIS Compound", "DKK-DESTR"),
        ("NZD-NZIONA-OIS-COMPOUND", "NZD-NZIONA"),
        ("HKD-HONIA-OIS Compound", "HKD-HONIA"),
        ("SGD-SORA-COMPOUND", "SGD-SORA"),
    ],
)
def test_a_floating_rate_option_is_a_known_index(option, index):
    is_term = index.endswith("6M")
    stream = floating(index=option, tenor="6M" if is_term else None, lag=-2 * is_term)
    assert read(tag("swap", stream.replace(">EUR<", f">{option[:3]}<"))).indices == [index]


def test_trades_with_different_counterparties_are_in_different_netting_sets():
    with_broker = tag("bulletPayment", payment("payment", 5, takes="broker"))
    trades = fpml.read_fpml(document(swap(), with_broker), "f", "bank")
    assert [deal["netting_set"] for deal in trades.deals] == ["LEI2", "broker"]
    assert read(swap()).counterparty == "LEI2"
