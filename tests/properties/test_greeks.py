"""Identities between Greeks and changes in price."""

from tests.properties.claims import Claim, Figure, figure, greek, identity
from tests.properties.draws import DYNAMICS, FIRST_CURVE_DAY, NOTIONAL


@identity(quick=range(3), slow=range(3, 9), stream="scenarios")
def test_delta_gamma_and_vega_agree_with_scenarios(draw):
    moves = [{"rate_shift": 0.001}, {"rate_shift": -0.001}, {"vol_scale": 1.05}, {"vol_scale": 0.95}]
    answer = draw.post("/price", deals=[draw.deal()], greeks=["delta", "gamma", "vega"], scenarios=moves)
    up, down, more, less = (scenario["total"] for scenario in answer["scenarios"])
    delta, gamma, vega = (figure(greek(answer["total"], name)) for name in ("delta", "gamma", "vega"))
    yield Claim("delta", [delta, figure(up, -0.05), figure(down, 0.05)], 0.01 + 0.02 * abs(delta.value))
    yield Claim("gamma", [gamma, figure(up, -0.01), figure(down, -0.01)], 0.001 + 0.15 * abs(gamma.value))
    yield Claim("vega", [vega, figure(more, -0.1), figure(less, 0.1)], 0.01 + 0.03 * abs(vega.value))


# Seeds 108, 116 and 117 draw linear legs under a right to cancel, in which only the right depends on volatility.
@identity(quick=[0, 117], slow=[1, 2, 3, 108, 116], stream="recalibrated")
def test_the_recalibrated_delta_agrees_with_scenarios_that_calibrate_again(draw):
    source = {"model": None, "market": draw.market(), "settings": {"dynamics": draw.pick(DYNAMICS[:6])[0]}}
    moves = [{"rate_shift": shift, "recalibrate": True} for shift in (0.001, -0.001)]
    answer = draw.post("/price", deals=[draw.deal()], greeks=["recalibrated_delta"], scenarios=moves, **source)
    delta = figure(greek(answer["total"], "recalibrated_delta"))
    up, down = (scenario["total"] for scenario in answer["scenarios"])
    yield Claim("delta", [delta, figure(up, -0.05), figure(down, 0.05)], 0.01 + 0.02 * abs(delta.value))


def along_the_forwards(part, days):
    """A model or one of its other indices, with its curves as they are expected to be so many days on."""
    moved = dict(part)
    for name in {"curve", "discount_curve"} & set(part):
        factors = part[name]["values"]
        moved[name] = part[name] | {"values": [each / factors[0] ** (days / FIRST_CURVE_DAY) for each in factors]}
    return moved


def theta_claim(draw, deal, share):
    """That theta is the change in price, with what is paid, when the valuation date really moves."""
    days = 3 if draw.today.weekday() == 4 else 1
    others = [along_the_forwards(other, days) for other in draw.model["other_indices"]]
    later = along_the_forwards(draw.model, days) | {"valuation_date": draw.day(days), "other_indices": others}
    [now], [then] = draw.price(deal, greeks=["theta"], cash_flows=True), draw.price(deal, model=later)
    paid = sum(flow["amount"] for flow in now["cash_flows"] if flow["payment"] == draw.day(days))
    theta = figure(greek(now, "theta"))
    return Claim("moved date", [theta, figure(now), figure(then, -1), Figure(-paid)], 0.01 + share * abs(theta.value))


@identity(quick=[0, 1], slow=range(2, 8), stream="theta")
def test_theta_by_formula_is_the_change_in_price_when_the_date_really_moves(draw):
    deals = [draw.deal() for _ in range(4)]
    for deal, found in zip(deals, draw.price(*deals, simulation={"paths": 64}), strict=True):
        if found["method"] != "monte_carlo":
            yield theta_claim(draw, deal, 0.1)


@identity(quick=[0, 1])
def test_a_bonds_theta_earns_its_credit_spread(draw):
    bond = {"type": "bond", "coupon": 0.05, "credit_spread": 0.02, "notional": NOTIONAL} | draw.span()
    yield theta_claim(draw, bond, 0)
