"""Identities between scenarios on a market's quotes and requests in the moved market."""

from tests.properties.claims import Claim, figure, identity
from tests.properties.draws import DYNAMICS

TENORS = ("1Y", "2Y", "4Y", "7Y", "15Y")
VOLS = 6  # the quotes of a drawn market


def quoted_market(draw, rates, vol_moves):
    """The drawn market, with its three curves built from those rates."""
    left = iter(rates)
    projection, discount, other = (
        {"type": "quotes", "quotes": [{"type": "swap", "tenor": tenor, "rate": next(left)} for tenor in TENORS]}
        for _ in range(3)
    )
    market = draw.market()
    [grid], moves = market["swaptions"], iter(vol_moves)
    return market | {
        "curve": projection,
        "discount_curve": discount,
        "other_indices": [market["other_indices"][0] | {"curve": other}],
        "swaptions": [grid | {"vols": [[vol + next(moves) for vol in row] for row in grid["vols"]]}],
    }


def scenario_claims(draw, deals, share, least, **fields):
    rates = [level + 0.0005 * k for level in (0.034, 0.031, 0.032) for k in range(len(TENORS))]
    level = draw.random.uniform(-0.01, 0.02)
    curve_moves = [level + draw.random.gauss(0, 0.0003) for _ in rates]
    vol_moves = [draw.random.uniform(0.02, 0.03) for _ in range(VOLS)]
    moved_rates = [rate + move for rate, move in zip(rates, curve_moves, strict=True)]
    fields |= {"model": None, "deals": deals}
    scenarios = [{"curve_quotes": curve_moves, "vol_quotes": vol_moves}]
    today = draw.post("/price", market=quoted_market(draw, rates, [0] * VOLS), scenarios=scenarios, **fields)
    moved = draw.post("/price", market=quoted_market(draw, moved_rates, vol_moves), **fields)
    rows = zip(today["scenarios"][0]["results"], today["results"], moved["results"], strict=True)
    for number, (found, before, after) in enumerate(rows):
        terms = [figure(found), figure(before), figure(after, -1)]
        yield Claim(f"deal {number}", terms, least + share * abs(found["value"]))


@identity(quick=[0], slow=range(1, 5))
def test_a_scenario_on_the_quotes_is_a_request_in_the_moved_market(draw):
    settings = {"dynamics": draw.pick(DYNAMICS[:6])[0]}
    yield from scenario_claims(draw, [draw.deal(), draw.deal()], 0.01, 0.05, settings=settings)


@identity(quick=range(2), slow=range(2, 6))
def test_a_linear_book_s_scenario_is_exact(draw):
    """Seasoned swaps on both indices, with the lookbacks and lockouts whose days do not cancel."""

    def swap():
        span = draw.span()
        index = draw.rate_terms().get("index", draw.index)
        floating = {"type": "floating", "side": "receive", "index": index, "gearing": 1.5, "spread": -0.01} | span
        if "EURIBOR" not in index:
            floating |= draw.some(0.7, {"lookback": 2}, {"lockout": 3})
        fixed = {"type": "fixed", "side": "pay", "rate": 0.035} | draw.leg_terms(span)
        return {"type": "legs", "notional": 1e4, "legs": [fixed, floating]}

    yield from scenario_claims(draw, [swap() for _ in range(6)], 0.0, 1e-6)
