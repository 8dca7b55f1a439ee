"""Identities between exposures and prices."""

from tests.properties.claims import Claim, Figure, figure, identity, same
from tests.properties.draws import has_right, legs


@identity(quick=[0, 1], slow=range(2, 8), stream="exposure")
def test_epe_less_ene_is_the_price_of_what_is_left(draw):
    """That is all of the deal tomorrow, and on later dates the remaining flows of a deal with no right."""
    deal = draw.deal()
    [found] = draw.price(deal, cash_flows=True)
    later = [] if has_right(deal) else [draw.random.randint(30, 400), draw.random.randint(401, 900)]
    for row in draw.post("/exposure", deals=[deal], dates=[draw.day(days) for days in [1, *later]])["profile"]:
        flows = [flow for flow in found.get("cash_flows", []) if flow["payment"] <= row["date"]]
        paid = sum(flow["amount"] * flow["discount_factor"] for flow in flows)
        terms = [figure(row["discounted_epe"]), figure(row["discounted_ene"], -1), figure(found, -1), Figure(paid)]
        yield Claim("what is left", terms, 0.5 + 0.003 * abs(found["price"]))


@identity(quick=[0], slow=[1, 2], stream="collateral")
def test_a_floor_that_is_never_reached_changes_no_margined_cva(draw):
    """The floor moves the swap from exact values to a regression."""
    span = draw.span()
    floating = {"type": "floating", "side": "receive"} | draw.leg_terms(span) | draw.rate_terms()
    fixed = {"type": "fixed", "side": "pay", "rate": 0.035} | span
    terms = {
        "every": "2M",
        "collateral": {"margin_period": "2W"},
        "counterparty": {"hazard_rate": 0.02, "recovery": 0.4},
    }
    plain, floored = (
        draw.post("/exposure", deals=[legs([fixed, leg])], **terms) for leg in (floating, floating | {"floor": -0.3})
    )
    yield same("cva", plain["cva"], floored["cva"], 0.05, 0.002)
