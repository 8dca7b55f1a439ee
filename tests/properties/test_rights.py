"""Identities between deals that may be entered or cancelled."""

from tests.properties.claims import Claim, figure, identity, same
from tests.properties.draws import legs, opposite


@identity(quick=[0, 1, 107], slow=range(2, 10), stream="rights")  # at 107 a coupon fixes before the exercise
def test_cancellable_legs_are_the_legs_and_a_right_to_enter_the_opposite_ones(draw):
    """Also, the prices of a cancellable deal's two sides cancel."""
    pair, right = draw.swap_legs(), draw.right()
    theirs = right | {"to": "cancel", "by": "holder" if "by" in right else "counterparty"}
    cancellable, firm, option, other_side = draw.price(
        legs(pair, right | {"to": "cancel"}),
        legs(pair),
        legs(opposite(pair), right | {"to": "enter"}),
        legs(opposite(pair), theirs),
    )
    yield Claim("two sides", [figure(cancellable), figure(other_side)], 0.3)
    # Legs that are entered start their memory, and their loan, afresh.
    if not any("previous" in leg.get("coupon", "") or "notional_exchange" in leg for leg in pair):
        terms = [figure(cancellable), figure(firm, -1), figure(option, -1)]
        yield Claim("parity", terms, 0.5 + 0.01 * abs(option["price"]))


@identity(quick=[0], slow=range(1, 4), stream="bound")
def test_the_dual_bound_is_neither_below_the_price_nor_far_above_it(draw):
    right = draw.right() | {"to": draw.pick(["enter", "cancel"]), "by": "holder", "upper_bound": True}
    [found] = draw.price(legs(draw.swap_legs(), right), simulation={"dual_paths": 128, "dual_inner_paths": 64})
    yield same("gap", found, found["upper_bound"], 0.02, 3)
