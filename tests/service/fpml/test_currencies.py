"""FpML's trades in several currencies, against sums done by hand on flat curves."""

import datetime
import math
import re

import pytest
from scipy.stats import norm

from service.inputs.sheets import SheetError
from tests.service.fpml.documents import (
    BOUGHT,
    business_days,
    deal,
    european,
    fixed,
    floating,
    money,
    payment,
    read,
    sides,
    steps,
    stream,
    swap,
    swaption,
    tag,
    tags,
)
from tests.support.currencies import GAUSSIAN, answer, constant

TODAY = datetime.date(2025, 3, 13)
RATES = {"USD": 0.045, "EUR": 0.02}
SPOT, VOL = 1.1, 0.09
PARTS = {code: GAUSSIAN | constant(1e-7) | {"curve": {"type": "flat", "rate": rate}} for code, rate in RATES.items()}
EURO = {"index": "EUR-EURIBOR-6M", "fx": {"pair": "EURUSD", "spot": SPOT, "spot_lag": 0, "vols": {"1Y": VOL}}}
MODEL = PARTS["USD"] | {
    "valuation_date": TODAY.isoformat(),
    "index": "USD-SOFR",
    "other_currencies": [PARTS["EUR"] | EURO],
    "currency_correlations": [],
}
BOUNDS = ["2026-03-16", "2027-03-16", "2028-03-16"]  # all are business days
TWO_YEARS = {"end": tag("terminationDate", tags(unadjustedDate=BOUNDS[-1]))}
LATE = tag("paymentDaysOffset", tags(periodMultiplier=1, period="D", dayType="Business"))


def years(date):
    return (datetime.date.fromisoformat(date) - TODAY).days / 365


def worth(code, date):
    """Dollars today for one unit on that date."""
    return (SPOT if code == "EUR" else 1.0) * math.exp(-RATES[code] * years(date))


def price(product, party="bank", **request):
    return answer(read(product, party).deals, model=MODEL, **request).total.price


def exchanges(initial="true", intermediate="true", final="true"):
    flags = tags(initialExchange=initial, finalExchange=final, intermediateExchange=intermediate)
    return tag("principalExchanges", flags)


def dollars(more=None, **changes):
    rate = tag("fixedRateSchedule", steps(0.05))
    changes = TWO_YEARS | {"currency": "USD", "notional": steps(11_500_000), "more": more or exchanges()} | changes
    return stream("dollar", sides("fund", "bank"), "1Y", rate, "30/360", **changes)


def cross_currency(*more, dollar_stream=None, **euro):
    euros = fixed(**TWO_YEARS | {"more": exchanges()} | euro)
    return swap(*more, fixed_stream=euros, floating_stream=dollar_stream or dollars())


def linked(initial="", fixing=(-2, "dollarPeriods"), paid=(0, "dollarPayments"), to="fixedNotional", currency="USD"):
    return tag(
        "fxLinkedNotionalSchedule",
        tag("constantNotionalScheduleReference", href=to),
        initial and tags(initialValue=initial),
        tags(varyingNotionalCurrency=currency, varyingNotionalFixingDates=business_days(*fixing)),
        tags(fxSpotRateSource=tag("primaryRateSource", tags(rateSource="Reuters"))),
        tags(varyingNotionalInterimExchangePaymentDates=business_days(*paid)),
    )


def resetting(*more, **terms):
    return cross_currency(*more, dollar_stream=dollars(linked=linked(**terms)))


def loan(code, rate, notionals, coupon_days=BOUNDS[1:]):
    """The lender's value, if each period's notional is lent at its start and repaid at its end."""
    periods = zip(notionals, BOUNDS, BOUNDS[1:], coupon_days, strict=False)
    return sum(
        n * (worth(code, end) - worth(code, start) + rate * worth(code, paid)) for n, start, end, paid in periods
    )


def exchange(euros=1_000_000, dollars=1_130_000, rate=1.13, basis="Currency2PerCurrency1", when=None, buyer="bank"):
    seller = "fund" if buyer == "bank" else "bank"
    pair = tags(currency1="EUR", currency2="USD", quoteBasis=basis)
    return (
        tag("exchangedCurrency1", sides(buyer, seller), tags(paymentAmount=money(dollars, "USD")))
        + tag("exchangedCurrency2", sides(seller, buyer), tags(paymentAmount=money(euros)))
        + tags(dealtCurrency="ExchangedCurrency2")
        + (when or tags(valueDate=BOUNDS[0]))
        + tag("exchangeRate", tags(quotedCurrencyPair=pair, rate=rate, spotRate=1.1, forwardPoints=0.03))
    )


def option(*more, rate=1.25, basis="PutCurrencyPerCallCurrency", style="europeanExercise"):
    return tag(
        "fxOption",
        BOUGHT,
        tag(style, tags(expiryDate="2026-03-13", cutName="NewYork", valueDate="2026-03-17")),
        tags(putCurrencyAmount=money(1_250_000, "USD"), callCurrencyAmount=money(1_000_000), soldAs="Call"),
        tag("strike", tags(rate=rate, strikeQuoteBasis=basis)),
        *more,
    )


def test_a_constant_swap_is_two_loans_and_its_fee_is_in_its_own_currency():
    trade = cross_currency(payment("additionalPayment", 7000, currency="USD"))
    expected = loan("USD", 0.05, [11.5e6] * 2) - loan("EUR", 0.03, [1e7] * 2) - 7000 * worth("USD", "2025-03-17")
    assert price(trade) == pytest.approx(expected, abs=0.01)
    assert price(trade, "fund") == pytest.approx(-expected, abs=0.01)
    assert read(trade).currencies == ["EUR", "USD"]


def test_notionals_are_exchanged_on_time_when_coupons_are_late():
    expected = loan("USD", 0.05, [11.5e6] * 2) - loan("EUR", 0.03, [1e7] * 2, ["2027-03-17", "2028-03-17"])
    assert price(cross_currency(payments=LATE)) == pytest.approx(expected, abs=0.01)


def test_listed_cash_flows_may_repay_the_notional_with_a_late_coupon():
    listed = tags(
        cashflowsMatchParameters="true",
        principalExchange=tags(adjustedPrincipalExchangeDate="2028-03-17"),
        paymentCalculationPeriod=tags(adjustedPaymentDate="2028-03-17"),
    )
    late = price(cross_currency(payments=LATE, more=exchanges() + tag("cashflows", listed)))
    expected = 1e7 * (worth("EUR", "2028-03-16") - worth("EUR", "2028-03-17"))
    assert late - price(cross_currency(payments=LATE)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("initial", ["", 11_500_000])
def test_a_resetting_notional_follows_the_other_streams_steps_at_the_forward_rate(initial):
    euros = [1e7, 6e6]
    notionals = [n * worth("EUR", start) / worth("USD", start) for n, start in zip(euros, BOUNDS, strict=False)]
    expected = loan("USD", 0.05, [initial or notionals[0], notionals[1]]) - loan("EUR", 0.03, euros)
    dollar_stream = dollars(linked=linked(initial, fixing=(0, "dollarPeriods")))
    trade = cross_currency(dollar_stream=dollar_stream, notional=steps(1e7, y2027=6e6))
    assert price(trade, method="approximation") == pytest.approx(expected, abs=1)  # the rates hardly move


def test_a_right_to_cancel_the_last_period_is_an_option_on_its_two_loans():
    right = tag("cancelableProvision", BOUGHT, european(BOUNDS[1]))
    result = answer(read(cross_currency(right)).deals, model=MODEL, simulation={"paths": 8192}).total
    euros, received = 1.03e7 * worth("EUR", BOUNDS[2]), 1.05 * 11.5e6 * worth("USD", BOUNDS[2])
    # On cancelling, the notionals go back at once, so what is given up is the last period's two loans.
    euros, received = euros - 1e7 * worth("EUR", BOUNDS[1]), received - 11.5e6 * worth("USD", BOUNDS[1])
    deviation = VOL * math.sqrt(years(BOUNDS[1]))
    upper = math.log(euros / received) / deviation + deviation / 2
    option_value = euros * norm.cdf(upper) - received * norm.cdf(upper - deviation)
    assert result.price - price(cross_currency()) == pytest.approx(option_value, abs=4 * result.std_error + 1)


def test_a_resetting_leg_keeps_its_fixing_lag():
    assert deal(resetting())["legs"][1]["notional_reset"] == {"pair": "EURUSD", "notional": 1e7, "fixing_lag": 2}


def test_a_rate_of_one_currency_on_a_notional_of_another_is_a_quanto():
    trade = swap(fixed_stream=fixed(currency="USD"), floating_stream=floating(currency="USD"))
    flows = answer([deal(swap())], model=MODEL, cash_flows=True).results[0].cash_flows
    assert price(trade) == pytest.approx(sum(flow.amount * worth("USD", flow.payment) for flow in flows), abs=5)


def test_a_break_by_the_cross_currency_method_changes_nothing():
    cash = tag("cashSettlement", tag("crossCurrencyMethod", tags(cashSettlementCurrency="USD")))
    provision = tag("earlyTerminationProvision", tag("mandatoryEarlyTermination", cash))
    assert deal(cross_currency(provision)) == deal(cross_currency())


@pytest.mark.parametrize(("basis", "rate"), [("Currency2PerCurrency1", 1.13), ("Currency1PerCurrency2", 0.884956)])
def test_a_forward_is_its_two_payments_whichever_way_it_is_quoted(basis, rate):
    trade = tag("fxSingleLeg", exchange(basis=basis, rate=rate))
    expected = 1e6 * worth("EUR", BOUNDS[0]) - 1.13e6 * worth("USD", BOUNDS[0])
    assert [price(trade), -price(trade, "fund")] == pytest.approx([expected] * 2, abs=1e-6)
    assert deal(trade)["pair"] == ("EURUSD" if rate > 1 else "USDEUR")


def test_an_fx_swap_is_two_exchanges_and_each_currency_may_have_its_own_date():
    split = tags(currency1ValueDate="2027-03-16", currency2ValueDate="2027-03-18")
    trade = tag("fxSwap", tags(nearLeg=exchange(), farLeg=exchange(1e6, 1.16e6, 1.16, when=split, buyer="fund")))
    near = 1e6 * worth("EUR", BOUNDS[0]) - 1.13e6 * worth("USD", BOUNDS[0])
    far = 1.16e6 * worth("USD", "2027-03-16") - 1e6 * worth("EUR", "2027-03-18")
    assert price(trade) == pytest.approx(near + far, abs=1e-6)
    assert [each["id"] for each in read(trade).deals] == ["T1 near", "T1 payments"]


@pytest.mark.parametrize(("basis", "rate"), [("PutCurrencyPerCallCurrency", 1.25), ("CallCurrencyPerPutCurrency", 0.8)])
def test_an_option_has_garman_and_kohlhagens_price_less_its_premium(basis, rate):
    euros, paid = 1e6 * worth("EUR", "2026-03-17"), 1.25e6 * worth("USD", "2026-03-17")
    upper = math.log(euros / paid) / VOL + VOL / 2
    expected = euros * norm.cdf(upper) - paid * norm.cdf(upper - VOL) - 5000 * worth("EUR", "2025-03-17")
    trade = option(payment("premium", 5000), basis=basis, rate=rate)
    assert [price(trade), -price(trade, "fund")] == pytest.approx([expected] * 2, abs=0.01)


FEE = tag("exerciseFee", sides(), tags(feeAmount=5, feePaymentDate=business_days(0, "exercise")))
IN_DOLLARS = tag("cashSettlement", tag("cashPriceMethod", tags(cashSettlementCurrency="USD")))
IN_EUROS = exchanges() + tag("settlementProvision", tags(settlementCurrency="EUR"))


@pytest.mark.parametrize(
    ("product", "named"),
    [
        (tag("fxSingleLeg", exchange(), tag("nonDeliverableSettlement")), "<nonDeliverableSettlement>"),
        (tag("fxSingleLeg", exchange(), tag("disruption")), "<disruption>"),
        (tag("fxSingleLeg", exchange(rate=1.31)), "does not agree with the two amounts"),
        (tag("fxSingleLeg", exchange(euros=0)), "is not positive"),
        (tag("fxSingleLeg", exchange().replace("<currency1>EUR", "<currency1>GBP")), "<quotedCurrencyPair>"),
        (tag("fxSingleLeg", exchange().replace(sides("fund", "bank"), sides())), "the same payer"),
        (option(style="americanExercise"), "<americanExercise>"),
        (option(tag("features", tag("barrier"))), "<features>"),
        (option(tag("cashSettlement")), "<cashSettlement>"),
        (option(rate=1.2), "does not agree with the two amounts"),
        (resetting(fixing=(2, "dollarPeriods")), "after the period's start"),
        (resetting(fixing=(-2, "tradeDate")), "unless it points to this stream's"),
        (resetting(paid=(2, "dollarPayments")), "<varyingNotionalInterimExchangePaymentDates>"),
        (resetting(to="fixedPeriods"), "does not point to the <notionalSchedule>"),
        (resetting(currency="EUR"), "is also the currency"),
        (resetting(tag("cancelableProvision", BOUGHT, european())), "whose notional resets"),
        (cross_currency(dollar_stream=dollars(linked=linked(), payments=LATE)), "the days on which the periods end"),
        (cross_currency(dollar_stream=dollars(exchanges(intermediate="false"), linked=linked())), "<principalExch"),
        (cross_currency(dollar_stream=dollars(IN_EUROS)), "<settlementCurrency>"),
        (cross_currency(tag("cancelableProvision", BOUGHT, european("2027-03-12", FEE))), "<exerciseFee>"),
        (swaption(IN_DOLLARS), "over streams in EUR"),
        (swaption(IN_DOLLARS, underlying=cross_currency()), "in several currencies"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_what_cannot_be_honoured_is_refused_by_name(product, named):
    with pytest.raises(SheetError, match=re.escape(named)):
        read(product)
