"""Identities between what an FpML document says and what its deal pays."""

import pytest
import QuantLib as ql

from tests.service.fpml.documents import (
    business_days,
    deal,
    european,
    payment,
    sides,
    steps,
    stream,
    swap,
    swaption,
    tag,
    tags,
)
from tests.support.desks import BOND_BASIS, dated_model

DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365.FIXED": ql.Actual365Fixed(),
    "ACT/ACT.ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    "ACT/365.ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": BOND_BASIS,
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "30E/360.ISDA": ql.Thirty360(ql.Thirty360.ISDA, ql.Date(31, 8, 2029)),
}


@pytest.mark.parametrize("code", DAY_COUNTS)
def test_each_day_count_accrues_as_quantlibs_does(service, code):
    """The ends of February and August tell the 30-day counts apart, and a leap year the others."""
    ends = {
        name: tag(element, tag("unadjustedDate", day), tag("dateAdjustments", tag("businessDayConvention", "NONE")))
        for name, element, day in [("start", "effectiveDate", "2026-08-31"), ("end", "terminationDate", "2029-08-31")]
    }
    fixed = stream("fixed", sides(), "6M", tag("fixedRateSchedule", steps(0.03)), code, roll="EOM", **ends)
    request = {"model": dated_model("EUR-EURIBOR-6M"), "deals": [deal(swap(fixed_stream=fixed))], "cash_flows": True}
    [result] = service.post("/price", request)["results"]
    flows = [flow for flow in result["cash_flows"] if flow["leg"] == "fixed"]
    periods = [[ql.DateParser.parseISO(flow[end]) for end in ("start", "end")] for flow in flows]
    assert len(flows) == 6
    assert [flow["accrual"] for flow in flows] == pytest.approx(
        [DAY_COUNTS[code].yearFraction(*each) for each in periods]
    )


@pytest.mark.parametrize("fee", [tags(feeAmount=50_000), tags(feeRate=0.005)])
def test_the_two_parties_prices_of_an_option_with_a_fee_and_a_premium_cancel(service, fee):
    terms = tag("exerciseFee", sides(), fee, tag("feePaymentDate", business_days(2, "exercise")))
    with_fee, without = (
        swaption(payment("premium", 90_000), exercise=european("2026-03-12", *more)) for more in ([terms], [])
    )
    deals = [deal(with_fee, "bank"), deal(with_fee, "fund"), deal(without, "bank")]
    request = {"model": dated_model("EUR-EURIBOR-6M"), "deals": deals, "method": "approximation"}
    buyers, sellers, free = (result["price"] for result in service.post("/price", request)["results"])
    assert buyers == pytest.approx(-sellers)
    assert 10_000 < free - buyers < 50_000
