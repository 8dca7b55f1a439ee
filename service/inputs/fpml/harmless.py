"""The elements that are known not to affect a trade's value. Any other that the reader leaves unread is refused."""

from collections.abc import Iterator

from service.inputs.fpml.document import Element
from service.inputs.fpml.trade import Trade
from service.inputs.sheets.report import listed

# Each stands for all that is within it, but for what `check_within` and the checks of a trade's life look for.
_GROUPS = (
    # Names, classes and papers.
    "tradeHeader productType productId primaryAssetClass secondaryAssetClass assetClass embeddedOptionType paymentType "
    "documentation governingLaw approvals allocations collateral",
    # Who does the paperwork, and where the money goes.
    "calculationAgent calculationAgentBusinessCenter brokerPartyReference determiningParty hedgingParty "
    "payerAccountReference receiverAccountReference buyerAccountReference sellerAccountReference settlementInformation",
    # How notice is given. An automatic exercise's threshold does not stop the buyer from giving notice.
    "exerciseProcedure exerciseNotice followUpConfirmation earliestExerciseTime latestExerciseTime expirationTime",
    # Which screen or dealers a cash settlement is read from, and at what hour.
    "cashSettlementValuationTime settlementRateSource cashSettlementReferenceBanks "
    "mutuallyAgreedClearinghouse predeterminedClearingOrganizationPartyReference clearedPhysicalSettlement",
    # Restatements of what the terms already say.
    "calculationPeriodDatesReference notionalReference calculationPeriodNumberOfDays swaptionAdjustedDates "
    "cancelableProvisionAdjustedDates extendibleProvisionAdjustedDates premiumType pricePerOption percentageOfNotional "
    "discountFactor presentValueAmount forecastPaymentAmount forecastAmount forecastRate",
)
_HARMLESS = frozenset(" ".join(_GROUPS).split())
# The provision that must state each kind of option that an embeddedOptionType declares, by a word in its name.
_PROVISIONS = {
    "cancel": "cancelableProvision",
    "call": "cancelableProvision",
    "put": "cancelableProvision",
    "extend": "extendibleProvision",
    "termination": "earlyTerminationProvision",
}


def left_over(element: Element) -> Iterator[Element]:
    """The outermost elements within this one that were not read and could affect the value."""
    for child in element.children:
        if child.is_read:
            yield from left_over(child)
        elif child.tag not in _HARMLESS:
            yield child


def check_within(element: Element, trade: Trade) -> None:
    """Looks inside a trade's harmless elements for the few things there that bear on its value or its exposure."""
    parts = list(element.walk())
    tags = {part.tag for part in parts}
    for part in parts:
        if part.tag == "embeddedOptionType":
            needed = [tag for word, tag in _PROVISIONS.items() if word in part.text.lower()]
            if not tags.intersection(needed):
                trade.report.fault(part.error("declares an option whose terms are not given. Add its provision."))
        elif part.tag == "nonStandardTerms" and part.text in ("true", "1"):
            trade.note(part, "the trade may have terms that the document does not state. Only those stated are priced.")
        elif part.tag == "independentAmount":
            trade.note(part, "it does not change the price. For exposure, give it in the request's `collateral`.")
    if extensions := [part.local_name for part in parts if part.tag != part.local_name and not part.children]:
        trade.report.note(f"Passed over elements that are not FpML's own: {listed(extensions)}.")
