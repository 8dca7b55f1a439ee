"""Every amount in a request times 1e7 gives every amount in its answer times 1e7, and changes nothing else.

A new field that holds money fails here until it is named in one of the first two sets.
"""

import pytest

from tests.properties.claims import Claim, Figure, identity
from tests.properties.draws import NOTIONAL, legs
from tests.properties.examples import WITH_DEALS, route_of

SCALE = 1e7
REQUEST_AMOUNTS = {"notional", "amount", "fee", "threshold", "minimum_transfer", "independent_amount"}
REQUEST_AMOUNTS |= {"counterparty_threshold", "own_threshold", "target_std_error"}
ANSWER_AMOUNTS = {"price", "std_error", "value", "amount", "notional", "accrued", "clean_price"}
NO_AMOUNTS_WITHIN = {"fit", "solved"}
NOT_COMPARED = {"seconds", "msg"}
QUICK_EXAMPLES = ("explain-weekend", "price-bonds", "price-legs", "price-sofr-book")
CREDIT = {"counterparty": {"hazard_rate": 0.02, "recovery": 0.4}, "own": {"hazard_rate": 0.01, "recovery": 0.3}}


def scaled(part, factor, is_amount=False):
    """A request, or a part of one, with every amount in it multiplied."""
    if isinstance(part, dict):
        return {
            name: scaled(
                value,
                factor,
                name in REQUEST_AMOUNTS or (is_amount and name != "at") or (name == "price" and "for" in part),
            )
            for name, value in part.items()
        }
    if isinstance(part, list | tuple):
        return [scaled(item, factor, is_amount) for item in part]
    return part * factor if is_amount and isinstance(part, int | float) else part


def leaves(part, path=()):
    """Each number and text in an answer, by its path, with the standard error that stands beside it."""
    for name, value in part.items() if isinstance(part, dict) else enumerate(part):
        if isinstance(value, dict | list):
            yield from leaves(value, (*path, name))
        elif name not in NOT_COMPARED:
            yield (*path, name), (value, part.get("std_error", 0) if isinstance(part, dict) else 0)


def scaling_claims(send, route, request):
    small, large = (dict(leaves(send(route, body))) for body in (request, scaled(request, SCALE)))
    assert list(small) == list(large)
    amounts = {path for path in small if path[-1] in ANSWER_AMOUNTS and not NO_AMOUNTS_WITHIN & set(path)}
    largest = max(abs(small[path][0]) for path in amounts)
    for path, (value, error) in small.items():
        if not isinstance(value, float):
            assert large[path][0] == value, path
            continue
        # Rounding can move a path across an exercise boundary, which is a small part of the standard error.
        factor, least = (SCALE, 1e-10 * largest + 0.02 * error) if path in amounts else (1, 1e-8)
        yield Claim(str(path), [Figure(value), Figure(-large[path][0] / factor)], least + 1e-6 * abs(value))


def of_unit_notional(request):
    return scaled(request, 1 / NOTIONAL)


def with_notionals(deal):
    """The deal with its default notional written out, so that it can be scaled."""
    takes_the_default = deal["type"] != "legs" or any("notional" not in leg for leg in deal.get("legs", []))
    return {"notional": 1} | deal if takes_the_default else deal


@pytest.mark.parametrize(
    "name", [name if name in QUICK_EXAMPLES else pytest.param(name, marks=pytest.mark.slow) for name in WITH_DEALS]
)
def test_each_example_scales(service, name):
    example = WITH_DEALS[name]
    simulation = example.get("simulation", {}) | {"paths": 512, "training_paths": 512}
    simulation |= {"dual_paths": 64, "dual_inner_paths": 16}
    request = example | {"deals": [with_notionals(deal) for deal in example["deals"]], "simulation": simulation}
    claims = scaling_claims(service.post, route_of(name), request)
    assert [wrong for claim in claims if (wrong := claim.violation())] == []


def test_every_route_that_takes_deals_has_an_example_to_scale(service):
    document = service.get("/openapi.json")
    routes = set()
    for route, methods in document["paths"].items():
        content = methods.get("post", {}).get("requestBody", {}).get("content", {})
        schema = content.get("application/json", {}).get("schema", {})
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        if "deals" in schema.get("properties", {}):
            routes.add(route)
    assert routes == set(map(route_of, WITH_DEALS))


def deal_with_amounts(draw):
    """Legs with every kind of amount that is not a notional."""
    span = {"start": draw.day(draw.random.randint(30, 200)), "tenor": "2Y"}
    given = [
        {"type": "fixed", "side": "pay", "rate": 0.035} | span,
        {"type": "fixed", "side": "receive", "amount": 20.0} | span,
        {"type": "floating", "side": "receive"} | span | draw.some(0.5, {"floor": 0.03}),
    ]
    deal = legs(given, {"to": draw.pick(["enter", "cancel"]), "fee": 15.0})
    return deal | {"payments": [{"at": draw.day(100), "amount": -40.0}]}


@identity(quick=[0], slow=range(1, 4))
def test_prices_greeks_and_scenarios_scale(draw):
    request = {
        "model": draw.model,
        "deals": [draw.deal(), deal_with_amounts(draw)],
        "greeks": ["delta", "vega", "gamma", "theta"],
        "scenarios": [{"rate_shift": 0.005, "vol_scale": 1.1}],
        "cash_flows": True,
        "simulation": {"paths": 512, "training_paths": 512},
    }
    yield from scaling_claims(draw.send, "/price", of_unit_notional(request))


@identity(quick=[0], slow=[2, 3])
def test_exposures_and_their_greeks_scale(draw):
    collateral = {"threshold": 60.0, "minimum_transfer": 10.0, "independent_amount": 25.0, "margin_period": "2W"}
    request = CREDIT | {
        "model": draw.model,
        "deals": [deal_with_amounts(draw)],
        "dates": [draw.day(days) for days in (90, 300, 700)],
        "collateral": collateral,
        "greeks": ["delta", "vega"],
        "simulation": {"paths": 512, "training_paths": 512},
    }
    yield from scaling_claims(draw.send, "/exposure", of_unit_notional(request))
