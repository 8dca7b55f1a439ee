"""Identities of netting sets, collateral and the valuation adjustments."""

from tests.properties.claims import identity, same

CREDIT = {"hazard_rate": 0.02, "recovery": 0.4}


@identity(quick=[0], slow=range(1, 4), stream="netting sets")
def test_the_other_side_of_a_set_has_its_adjustments_the_other_way_round(draw):
    """Both sides are sets of one request, in which we hold the deal or have sold it, on mirrored agreements."""
    deal = draw.deal()
    threshold = draw.pick([0, 50])
    agreement = draw.pick([{}, {"margin_period": "2W"}]) | {"threshold": threshold}
    sold = deal | {"notional": -deal["notional"], "netting_set": "sold"}
    ours, theirs = draw.post(
        "/exposure",
        deals=[deal | {"netting_set": "held"}, sold],
        netting_sets=[
            {"id": "held", "collateral": agreement | {"posted_by": "counterparty"}},
            {"id": "sold", "collateral": agreement | {"posted_by": "us"}},
        ],
        dates=[draw.day(days) for days in (40, 300, 700)],
        counterparty=CREDIT,
        own=CREDIT,
        funding={"borrowing_spread": 0.01, "lending_spread": 0.01},
    )["netting_sets"]
    for one, other in (("cva", "dva"), ("dva", "cva"), ("funding_cost", "funding_benefit")):
        yield same(one, ours[one], theirs[other], 0.001, 1e-6)
