"""A deal has one price, in whichever of two ways its terms are written."""

from tests.properties.claims import Claim, figure, identity, same
from tests.properties.draws import NOTIONAL, legs


def yearly_legs(draw):
    """A fixed and a floating leg of three whole years, which start in a few months."""
    span = {"start": draw.day(draw.random.randint(60, 300)), "tenor": "3Y"}
    fixed = {"type": "fixed", "side": "pay", "rate": 0.037, "frequency": "1Y"} | span
    return fixed, {"type": "floating", "side": "receive"} | span


@identity(quick=[1], slow=range(2, 5))
def test_a_fee_rate_is_a_fee_on_the_notional_that_is_left(draw):
    fixed, floating = yearly_legs(draw)
    notionals = [NOTIONAL, 0.6 * NOTIONAL, 0.3 * NOTIONAL]
    given = [fixed | {"notional": notionals}, floating | {"notional": notionals, "frequency": "1Y"}]
    right = {"to": draw.pick(["enter", "cancel"])}
    fees = [{"fee_rate": 0.002}, {"fee": [0.002 * notional for notional in notionals]}]
    yield same("price", *draw.price(*(legs(given, right | fee) for fee in fees)), 0, 1e-6)


@identity(quick=[0], slow=range(1, 4))
def test_a_gearing_is_a_larger_notional_on_a_rate_that_fixes_before_the_exercise(draw):
    fixed, floating = yearly_legs(draw)
    floating |= {"fixing_lag": 30} if "EURIBOR" in draw.index else {"lookback": 30}
    ways = [{"gearing": 3, "notional": NOTIONAL / 3}, {}]
    right = {"to": draw.pick(["enter", "cancel"])}
    geared, plain = draw.price(*(legs([fixed, floating | way], right) for way in ways))
    # The two are valued on the same paths, so their errors cancel.
    yield Claim("price", [figure(geared)._replace(error=0), figure(plain, -1)._replace(error=0)], 0.01)


@identity(quick=[0], slow=range(1, 4))
def test_a_bond_that_sinks_before_its_calls_is_a_short_bond_and_a_callable_one(draw):
    bond = {"type": "bond", "coupon": 0.038, "frequency": "1Y", "credit_spread": 0.002}
    rights = {draw.pick(["calls", "puts"]): [{"at": "2Y", "price": 1.005}, {"at": "3Y"}]}
    sinking, short, rest = draw.price(
        bond | rights | {"tenor": "4Y", "notional": [NOTIONAL, *[0.6 * NOTIONAL] * 3]},
        bond | {"tenor": "1Y", "notional": 0.4 * NOTIONAL},
        bond | rights | {"tenor": "4Y", "notional": 0.6 * NOTIONAL},
    )
    yield Claim("price", [figure(sinking), figure(short, -1), figure(rest, -1)], 0.3)
