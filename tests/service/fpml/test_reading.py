"""What a document's elements become, and that none that affects the value is ever skipped."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from service.inputs import fpml
from service.inputs.sheets import SheetError
from tests.service.fpml.documents import (
    BOUGHT,
    adjusted,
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
    sides,
    steps,
    swap,
    swaption,
    tag,
    tags,
)

ROOT = Path(__file__).parents[3]


def floating_leg(*terms, **changes):
    return deal(swap(floating_stream=floating(*terms, **changes)))["legs"][1]


def holds(actual, **expected):
    return {name: actual.get(name) for name in expected} == expected


def test_a_swap_is_two_legs_with_every_convention_stated():
    trades = read(swap(payment("additionalPayment", 500)))
    schedule = {"notional": 1e7, "start": "2026-03-16", "end": "2031-03-16", "roll_day": 16, "stub": "short_back"}
    schedule |= {"roll": "modified_following", "calendar": ["TARGET"], "payment_lag": 0}
    schedule |= {"payment_roll": "modified_following", "payment_calendar": ["TARGET"]}
    fixing = {"index": "EUR-EURIBOR-6M", "fixing_lag": 2, "fixing_calendar": ["TARGET"]}
    assert trades.indices == ["EUR-EURIBOR-6M"]
    assert trades.deals == [
        {
            "id": "T1",
            "type": "legs",
            "currency": "EUR",
            "legs": [
                {"type": "fixed", "side": "pay", "frequency": "1Y", "day_count": "30/360", "rate": 0.03, **schedule},
                {
                    "type": "floating",
                    "side": "receive",
                    "frequency": "6M",
                    "day_count": "ACT/360",
                    **fixing,
                    **schedule,
                },
            ],
            "payments": [{"at": "2025-03-17", "amount": -500, "roll": "modified_following", "calendar": ["TARGET"]}],
        }
    ]


def test_the_other_party_holds_the_other_side_and_may_be_named_by_its_identifier():
    sold = deal(swaption(payment("premium", 500)), party="lei2")
    assert [leg["side"] for leg in sold["legs"]] == ["receive", "pay"]
    assert (sold["payments"][0]["amount"], sold["right"]["by"]) == (500, "counterparty")
    assert fpml.parties(document(swap()), "f") == {"bank": "The Bank", "fund": "LEI2"}


@pytest.mark.parametrize("party", [None, "broker"])
def test_a_missing_party_is_asked_for(party):
    with pytest.raises(SheetError, match="one of 'bank', 'The Bank', 'fund', 'LEI2'") as caught:
        read(swap(), party)
    assert caught.value.option == "party"


def test_a_trade_between_others_is_passed_over_with_a_note():
    others = tag("bulletPayment", payment("payment", 5, gives="fund", takes="broker"))
    trades = fpml.read_fpml(document(swap(), others), "f", "bank")
    assert (len(trades.deals), trades.notes) == (1, ["Passed over the trade at line 1, to which bank is no party."])


def test_a_cap_on_a_floater_is_on_the_index_so_the_spread_is_added_to_it():
    terms = tag("spreadSchedule", steps(0.001, y2028=0.002)) + tag("capRateSchedule", steps(0.04, y2027=0.05))
    leg = floating_leg(terms)
    assert leg["cap"] == {
        "initial": 0.041,
        "steps": [{"at": "2027-03-16", "value": 0.051}, {"at": "2028-03-16", "value": 0.052}],
    }
    assert floating_leg(tags(negativeInterestRateTreatment="ZeroInterestRateMethod"))["floor"] == 0


def overnight(parameters, **changes):
    terms = tag("calculationParameters", tags(calculationMethod="Compounding"), parameters)
    return floating(terms, index="EUR-EuroSTR", tenor=None, relative_to="End", lag=0, **changes)


@pytest.mark.parametrize(
    ("stream", "expected"),
    [
        (floating(relative_to="End"), {"in_arrears": True}),
        (floating(tenor="12M"), {"index": "EUR-EURIBOR-12M", "rate_tenor": "12M"}),
        (floating(tags(averagingMethod="Weighted"), reset="1M"), {"reset_frequency": "1M", "averaging": "arithmetic"}),
        (floating(reset="1M"), {"averaging": "unweighted"}),
        (floating(index="EUR-EURIBOR ICE Swap Rate-11:00", tenor="10Y"), {"index": "EUR-EURIBOR-6M", "cms": "10Y"}),
        (
            floating(paid="1Y", calculation=tags(compoundingMethod="Flat")),
            {"payment_frequency": "1Y", "compounding": "flat"},
        ),
        (floating(payments=tags(firstPaymentDate="2027-03-16")), {"first_payment": "2027-03-16"}),
        (floating(payments=tags(firstPaymentDate="2026-09-16")), {"first_payment": None}),
        (floating(index="EUR-EONIA-OIS-COMPOUND", tenor=None, relative_to="End", lag=0), {"in_arrears": None}),
        (overnight(tag("lookback")), {"index": "EUR-ESTR", "lookback": 5, "observation_shift": None}),
        (overnight(tag("observationShift", tags(offsetDays=2))), {"lookback": 2, "observation_shift": True}),
        (
            overnight(tag("lockout", tags(offsetDays=2)) + tags(observationFloorRate=0)),
            {"lockout": 1, "daily_floor": 0},
        ),
        (
            floating(
                start=tag("relativeEffectiveDate", business_days(2, "tradeDate"), id="start"),
                end=tag("relativeTerminationDate", period("2Y"), adjusted(), tag("dateRelativeTo", href="start")),
                roll="NONE",
            ),
            {"start": "2025-03-13", "start_lag": 2, "tenor": "2Y", "end": None, "roll_day": None},
        ),
    ],
)
def test_a_floating_stream_s_terms(stream, expected):
    assert holds(deal(swap(floating_stream=stream))["legs"][1], **expected)


def test_a_stub_or_an_fra_keeps_an_index_tenor_that_is_not_its_own_length():
    own_index = tag("floatingRate", tags(floatingRateIndex="EUR-EURIBOR", indexTenor=period("6M")))
    stubs = tag("stubCalculationPeriodAmount", tag("finalStub", own_index))
    end = tag("terminationDate", day("2031-05-16"))
    [stubbed] = read(swap(floating_stream=floating(more=stubs, end=end))).deals
    assert [leg["last_period"] for leg in stubbed["legs"] if "last_period" in leg] == [{"indices": ["EUR-EURIBOR-6M"]}]
    [usual], [odd] = (read(text).deals for text in (fra(), fra().replace(period("6M"), period("3M"))))
    assert "first_period" not in usual["legs"][0]
    assert odd["legs"][0]["first_period"] == {"indices": ["EUR-EURIBOR-3M"]}


def test_a_stub_has_its_own_rate_or_indices():
    rates = (tag("floatingRate", tags(floatingRateIndex="EUR-EURIBOR", indexTenor=period(n))) for n in ("1M", "3M"))
    stubs = tag("stubCalculationPeriodAmount", tag("initialStub", tags(stubRate=0.02)), tag("finalStub", *rates))
    trades = read(swap(floating_stream=floating(more=stubs)))
    leg = trades.deals[0]["legs"][1]
    assert holds(leg, first_period={"fixed_rate": 0.02}, last_period={"indices": ["EUR-EURIBOR-1M", "EUR-EURIBOR-3M"]})
    assert trades.indices == ["EUR-EURIBOR-3M", "EUR-EURIBOR-6M", "EUR-EURIBOR-1M"]


def test_a_fallback_splits_the_leg_at_the_first_period_that_fixes_after_it():
    parameters = tag("calculationParameters", tags(calculationMethod="Compounding"), tag("observationShift"))
    fallback = tags(floatingRateIndex="EUR-EuroSTR", effectiveDate="2027-03-15", spreadAdjustment=0.0015) + parameters
    _, before, after = deal(swap(floating_stream=floating(tag("fallbackRate", fallback))))["legs"]
    assert holds(before, index="EUR-EURIBOR-6M", start="2026-03-16", end="2027-09-16")
    assert holds(after, index="EUR-ESTR", start="2027-09-16", end="2031-03-16", spread=0.0015, fixing_lag=None)


def listed_flows(matches):
    flows = [("2026-03-16", "2027-04-01", 100), ("2027-04-01", "2031-03-17", 50)]
    periods = (
        tag(
            "paymentCalculationPeriod",
            tags(adjustedPaymentDate=end),
            tag("calculationPeriod", tags(adjustedStartDate=start, adjustedEndDate=end, notionalAmount=amount)),
        )
        for start, end, amount in flows
    )
    return fixed(more=tag("cashflows", tags(cashflowsMatchParameters=matches), *periods))


def test_listed_cash_flows_count_only_if_they_override_the_terms():
    assert deal(swap(fixed_stream=listed_flows("true"))) == deal(swap())
    leg = deal(swap(fixed_stream=listed_flows("false")))["legs"][0]
    assert holds(leg, dates=["2026-03-16", "2027-04-01", "2031-03-17"], notional=[100, 50], start=None)


def capped_with_listed_spreads(stated, listed, **changes):
    """A stream capped at 4%, whose two listed periods override its terms."""
    bounds = ["2026-03-16", "2027-03-16", "2028-03-16"]
    periods = (
        tag(
            "paymentCalculationPeriod",
            tags(adjustedPaymentDate=end),
            tag(
                "calculationPeriod",
                tags(adjustedStartDate=start, adjustedEndDate=end, floatingRateDefinition=tags(spread=spread)),
            ),
        )
        for start, end, spread in zip(bounds[:-1], bounds[1:], listed, strict=True)
    )
    flows = tag("cashflows", tags(cashflowsMatchParameters="false"), *periods)
    return floating(tags(spreadSchedule=stated, capRateSchedule=steps(0.04)), more=flows, **changes)


def test_a_listed_spread_does_not_move_a_strike_that_is_on_the_index_alone():
    trades = read(tag("capFloor", capped_with_listed_spreads(steps(0), [0.001, 0.001], kind="capFloorStream")))
    assert holds(trades.deals[0]["legs"][0], type="cap", strike=0.04, spread=None)
    assert any("the spread changes nothing" in note for note in trades.notes)

    agreeing = capped_with_listed_spreads(steps(0.001, y2027=0.002), [0.001, 0.002])
    leg = deal(swap(floating_stream=agreeing))["legs"][1]
    assert holds(leg, spread=[0.001, 0.002], cap={"initial": 0.041, "steps": [{"at": "2027-03-16", "value": 0.042}]})

    differing = capped_with_listed_spreads(steps(0.001), [0.001, 0.005])
    leg = deal(swap(floating_stream=differing))["legs"][1]
    assert holds(leg, spread=[0.001, 0.005], cap={"initial": 0.041, "steps": [{"at": "2027-03-16", "value": 0.045}]})


def test_exercise_dates_may_count_back_from_a_stream_s_payments():
    bounds = tag("scheduleBounds", tags(unadjustedFirstDate="2028-03-16", unadjustedLastDate="2030-03-16"))
    dates = tag("relativeDates", business_days(-5, "floatingPayments"), tags(periodSkip=2), bounds)
    terms = tags(feeRateSchedule=steps(0.01, y2030=0.005), feePaymentDate=business_days(5, "calls"))
    fee = tag("exerciseFeeSchedule", sides(), terms)
    exercise = tag("bermudaExercise", tag("bermudaExerciseDates", dates), fee, id="calls")
    right = deal(swap(tag("cancelableProvision", BOUGHT, exercise)))["right"]
    assert holds(right, to="cancel", by="holder", effective=["2028-03-16", "2029-03-16", "2030-03-16"], notice=5)
    assert holds(right, exercise=None, fee_rate=[0.01, 0.01, 0.005], fee_at="effective")


def test_a_break_at_market_value_is_left_out_with_a_note():
    cash = tag("cashSettlement", tag("cashPriceMethod", tags(cashSettlementCurrency="EUR", quotationRateType="Mid")))
    trades = read(swap(tag("earlyTerminationProvision", tag("optionalEarlyTermination", european(), cash))))
    assert trades.deals == [deal(swap())]
    assert "a break at market value" in trades.notes[0]


@pytest.mark.parametrize(
    ("product", "named"),
    [
        (tag("creditDefaultSwap", BOUGHT), "<creditDefaultSwap>"),
        (swap(floating_stream=floating(tags(rateTreatment="BondEquivalentYield"))), "<rateTreatment>"),
        (swap(floating_stream=floating(index="USD-SOFR Average 30D")), "'USD-SOFR Average 30D'"),
        (swap(floating_stream=floating(index="EUR-EURIBOR-Act/365")), "'EUR-EURIBOR-Act/365'"),
        (swap(floating_stream=floating(index="EUR-EONIA", tenor=None, lag=0)), "nothing says how"),
        (swap(floating_stream=floating(reset="1Y")), "<resetFrequency>"),
        (
            swap(floating_stream=floating(tag("finalRateRounding", tags(roundingDirection="Up", precision=4)))),
            "Rounding",
        ),
        (swap(floating_stream=floating(tag("spreadSchedule", steps(0)) * 2)), "<spreadSchedule>"),
        (swap(fixed_stream=fixed(calculation=tag("discounting"))), "<discounting>"),
        (swap(fixed_stream=fixed(roll="FRN")), "'FRN'"),
        (
            swap(fixed_stream=fixed(end=tag("terminationDate", day("2031-03-16", centre="GBLO")))),
            "other business centres",
        ),
        (swap(fixed_stream=fixed(payments=tag("paymentDaysOffset", period("1M")))), "<paymentDaysOffset>"),
        (swap(fixed_stream=fixed(rate="NaN")), "is not a number"),
        (swap(tag("x:productType", **{"xmlns:x": "urn:x"})), "{urn:x}productType"),
        (swap(payment("additionalPayment", 5, currency="$")), "is not a currency"),
        (swap(tag("earlyTerminationProvision", tag("optionalEarlyTermination", european()))), "no <cashSettlement>"),
        (swaption(underlying=swap(payment("additionalPayment", 5))), "<additionalPayment>"),
        (swaption(tag("cashSettlement", tag("crossCurrencyMethod"))), "<crossCurrencyMethod>"),
        (
            swap(tag("cancelableProvision", BOUGHT, european()), payment("additionalPayment", 5, "2030-03-18")),
            "cancelled",
        ),
        (fra("AFMA"), "'AFMA'"),
        (swap().replace("EUTA", "XXXX"), "'XXXX'"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_what_is_not_supported_is_refused_by_name(product, named):
    with pytest.raises(SheetError, match=f"^f, line 1: .*{re.escape(named)}"):
        read(product)


def test_one_error_lists_the_faults_of_every_stream():
    with pytest.raises(SheetError) as caught:
        read(swap(tag("knockOut"), fixed_stream=fixed(roll="FRN"), floating_stream=floating(tags(rateTreatment="X"))))
    assert [fault.msg.split(">")[0] for fault in caught.value.faults] == [
        "<rollConvention",
        "<rateTreatment",
        "<knockOut",
    ]


BUSY = swaption(
    payment("premium", 500),
    tag(
        "cashSettlement",
        tags(cashSettlementPaymentDate=tag("relativeDate", business_days(2, "exercise"))),
        "<parYieldCurveUnadjustedMethod/>",
    ),
    underlying=swap(floating_stream=floating(tag("spreadSchedule", steps(0.001, y2028=0.002)))),
)


def test_an_unknown_element_is_refused_wherever_it_is():
    assert deal(BUSY)["right"]["settlement"] == "cash_unadjusted"
    for closing in re.finditer(r"(?<=>)</\w+>", BUSY):
        with pytest.raises(SheetError, match="<surprise>"):
            read(f"{BUSY[: closing.start()]}<surprise/>{BUSY[closing.start() :]}")


@pytest.mark.parametrize("text", ["", "-99999", "0", "2199-12-31", "T"])
def test_any_wrong_value_gives_a_deal_or_a_message(text):
    refused = 0
    for leaf in re.finditer(r"(?<=>)[^<>]+(?=<)", BUSY):
        try:
            assert read(BUSY[: leaf.start()] + text + BUSY[leaf.end() :]).deals
        except SheetError as error:
            refused += error.place == "f, line 1"
    assert refused > 40


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b'<!DOCTYPE a [<!ENTITY b "c">]>' + document(swap()), "DOCTYPE"),
        (document(swap())[:-9], "cannot be read as XML"),
        (document(swap()).replace(b"FpML-5/confirmation", b"2007/FpML-4-4"), "not FpML 5"),
        (document(), "holds no <trade>"),
        (document(swap(), beside=tag("termination")), "an event in a trade's life"),
        (document("<a>" * 100 + "</a>" * 100), "nests them over 60 deep"),
        (document(swap(), swap()), "as an earlier element has"),
        (b" " * (21 << 20), "over 20 MB"),
        (
            document(swap(fixed_stream=fixed(start=tag("relativeEffectiveDate", business_days(2, "x"), id="x")))),
            "itself",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_document_that_cannot_be_used_says_why(content, said):
    with pytest.raises(SheetError, match=said):
        fpml.read_fpml(content, "f", "bank")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_document_is_known_and_read_in_any_unicode_form_and_in_an_envelope(encoding):
    content = f"<envelope>{document(swap()).decode()}</envelope>".encode(encoding)
    assert fpml.is_fpml(content)
    assert fpml.read_fpml(content, "f", "bank").deals == [deal(swap())]
    assert not fpml.is_fpml(b"Id,Source\nT1,fpml.org")


def test_reading_imports_nothing_slow():
    script = (
        "import sys; from service.inputs import fpml\n"
        "assert fpml.read_fpml(open('examples/fpml/callable-swap.xml', 'rb').read(), 'f', 'bank').deals\n"
        "print(*{'engine', 'numpy', 'scipy', 'QuantLib', 'openpyxl'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert run.stdout.strip() == ""
