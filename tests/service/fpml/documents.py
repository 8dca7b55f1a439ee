"""Small FpML documents, built from their parts. The bank pays fixed, and buys the options."""

from service.inputs.fpml import read_fpml


def tag(name, *content, **attributes):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(map(str, content))}</{name}>"


def tags(**values):
    return "".join(tag(name, value) for name, value in values.items())


def sides(gives="bank", takes="fund"):
    return tag("payerPartyReference", href=gives) + tag("receiverPartyReference", href=takes)


BOUGHT = tag("buyerPartyReference", href="bank") + tag("sellerPartyReference", href="fund")


def period(tenor):
    return tags(periodMultiplier=tenor[:-1], period=tenor[-1])


def adjusted(convention="MODFOLLOWING", centre="EUTA"):
    return tags(businessDayConvention=convention, businessCenters=tag("businessCenter", centre))


def day(*dates, convention="MODFOLLOWING", centre="EUTA"):
    return "".join(tag("unadjustedDate", date) for date in dates) + tag("dateAdjustments", adjusted(convention, centre))


def business_days(count, anchor):
    return period(f"{count}D") + tags(dayType="Business") + adjusted("NONE") + tag("dateRelativeTo", href=anchor)


def steps(initial, **by_year):
    changes = (tag("step", tags(stepDate=f"{year[1:]}-03-16", stepValue=value)) for year, value in by_year.items())
    return tags(initialValue=initial) + "".join(changes)


def money(amount, currency="EUR"):
    return tags(currency=currency, amount=amount)


def payment(name, amount, date="2025-03-17", gives="bank", takes="fund", currency="EUR"):
    return tag(name, sides(gives, takes), tags(paymentAmount=money(amount, currency), paymentDate=day(date)))


def stream(name, who, frequency, rate, day_count, *, resets="", paid=None, dates="", payments="", more="", **changes):
    start = changes.get("start", tag("effectiveDate", day("2026-03-16")))
    end = changes.get("end", tag("terminationDate", day("2031-03-16")))
    notional = changes.get("notional", steps(10_000_000))
    rule = period(frequency) + tags(rollConvention=changes.get("roll", 16))
    periods = start + end + tags(calculationPeriodDatesAdjustments=adjusted()) + dates
    paying = tags(paymentFrequency=period(paid or frequency), payRelativeTo="CalculationPeriodEndDate") + payments
    notional = tag("notionalStepSchedule", notional, tags(currency=changes.get("currency", "EUR")))
    calculation = changes.get("linked") or tag("notionalSchedule", notional, id=f"{name}Notional")
    calculation += rate + tags(dayCountFraction=day_count) + changes.get("calculation", "")
    return tag(
        changes.get("kind", "swapStream"),
        who,
        tag("calculationPeriodDates", periods, tags(calculationPeriodFrequency=rule), id=f"{name}Periods"),
        tag("paymentDates", paying, tags(paymentDatesAdjustments=adjusted()), id=f"{name}Payments"),
        resets,
        tag("calculationPeriodAmount", tag("calculation", calculation)),
        more,
    )


def fixed(rate=0.03, **changes):
    return stream("fixed", sides(), "1Y", tag("fixedRateSchedule", steps(rate)), "30/360", **changes)


def floating(terms="", index="EUR-EURIBOR-Reuters", tenor="6M", reset="6M", relative_to="Start", lag=-2, **changes):
    rate = tags(floatingRateIndex=index) + (tags(indexTenor=period(tenor)) if tenor else "") + terms
    resets = tags(resetRelativeTo=f"CalculationPeriod{relative_to}Date", fixingDates=business_days(lag, "resets"))
    resets += tags(resetFrequency=period(reset), resetDatesAdjustments=adjusted()) + changes.pop("resetting", "")
    resets = tag("resetDates", resets, id="resets")
    rate = tag("floatingRateCalculation", rate)
    return stream("floating", sides("fund", "bank"), "6M", rate, "ACT/360", resets=resets, **changes)


def swap(*more, fixed_stream=None, floating_stream=None):
    return tag("swap", fixed_stream or fixed(), floating_stream or floating(), *more)


def european(date="2026-03-12", *more):
    return tag("europeanExercise", tag("expirationDate", tag("adjustableDate", day(date))), *more, id="exercise")


def swaption(*more, exercise=None, underlying=None):
    return tag("swaption", BOUGHT, exercise or european(), *more, underlying or swap())


def fra(discounting="ISDA"):
    return tag(
        "fra",
        BOUGHT,
        tag("adjustedEffectiveDate", "2026-03-16", id="start"),
        tags(adjustedTerminationDate="2026-09-16", paymentDate=day("2026-03-16")),
        tags(fixingDateOffset=business_days(-2, "start"), dayCountFraction="ACT/360", notional=money(10_000_000)),
        tags(fixedRate=0.025, floatingRateIndex="EUR-EURIBOR", indexTenor=period("6M"), fraDiscounting=discounting),
    )


def document(*products, beside=""):
    identifier = tag("partyTradeIdentifier", tag("partyReference", href="bank"), tags(tradeId="T1"))
    header = tag("tradeHeader", identifier, tag("tradeDate", "2025-03-13", id="tradeDate"))
    parties = tag("party", tags(partyName="The Bank"), id="bank") + tag("party", tags(partyId="LEI2"), id="fund")
    trades = (tag("trade", "" if k else header, product) for k, product in enumerate(products))
    return tag("dataDocument", *trades, beside, parties, xmlns="http://www.fpml.org/FpML-5/confirmation").encode()


def read(product, party="bank"):
    return read_fpml(document(product), "f", party)


def deal(product, party="bank"):
    (only,) = read(product, party).deals
    return only
