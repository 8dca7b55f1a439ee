"""Scenarios on a market's quotes, the standard ladders, and value at risk, against separate requests."""

import copy
import math
import tracemalloc

import numpy as np
import pytest
from pydantic import ValidationError

from engine.pricing.risk.value_at_risk import tail_size
from engine.watch import Watcher, watching
from schemas.base import InputError
from tests.support.desks import SMALL_MARKET, ask, dated_model
from tests.support.portfolios import document
from tests.support.products import BERMUDAN, CAP, CONTINUOUS, LEGS, SWAPTION

SWAP = CONTINUOUS["swap"]
CURVES_ALONE = {name: part for name, part in SMALL_MARKET.items() if name != "swaptions"}
FEW_PATHS = {"paths": 2048}


def values(entries):
    return [entry.value for entry in entries]


def moved_market(curve_quotes=(0,) * 5, vol_quotes=(0,) * 4):
    market = copy.deepcopy(SMALL_MARKET)
    for quote, move in zip(market["curve"]["quotes"], curve_quotes, strict=True):
        quote["rate"] += move
    market["swaptions"][0]["vols"] = (0.009 + np.reshape(vol_quotes, (2, 2))).tolist()
    return market


def days(count):
    chance = np.random.default_rng(7)
    return [{"curve_quotes": chance.normal(chance.normal(0, 0.001), 0.0002, 5).tolist()} for _ in range(count)]


@pytest.mark.parametrize("dynamics", ["gaussian", "lognormal"])
def test_a_scenario_on_quotes_is_a_request_in_the_moved_market(dynamics):
    """Under lognormal dynamics, a move of the curve alone changes the model that fits normal quotes."""
    deals = [SWAP, CAP, SWAPTION, CONTINUOUS["zero_bond"], BERMUDAN]
    request = {"deals": deals, "settings": {"dynamics": {"type": dynamics}}, "simulation": FEW_PATHS}
    curve, vols = [0.004, 0.005, 0.006, 0.006, 0.007], [0.001, 0.0008, 0.0005, 0.0007]
    scenarios = [{"curve_quotes": curve}, {"vol_quotes": vols}, {"curve_quotes": curve, "vol_quotes": vols}]
    answer = ask(market=SMALL_MARKET, scenarios=scenarios, **request)
    for scenario, found in zip(scenarios, answer.scenarios, strict=True):
        separate = ask(market=moved_market(**scenario), **request)
        for entry, before, after in zip(found.results, answer.results, separate.results, strict=True):
            change = after.price - before.price
            allowed = 4 * math.hypot(entry.std_error, after.std_error) + 0.01 * abs(change)
            assert entry.value == pytest.approx(change, abs=allowed + 1e-14)
        assert found.results[0].value == pytest.approx(separate.results[0].price - answer.results[0].price, abs=1e-12)
        assert found.total.value == pytest.approx(sum(values(found.results)))


def test_moves_of_the_quotes_add_to_the_other_fields():
    scenario = {"curve_quotes": [0.002] * 5, "rate_shift": 0.001, "vol_scale": 1.1, "vol_shift": 0.0002}
    answer = ask(market=SMALL_MARKET, deals=[CAP, SWAP], scenarios=[scenario | {"vol_quotes": [0.0001] * 4}])
    market = moved_market([0.002] * 5, [0.0012] * 4)
    moved = ask(market=market, deals=[CAP, SWAP], scenarios=[{"rate_shift": 0.001, "recalibrate": True}])
    expected = moved.total.price + moved.scenarios[0].total.value - answer.total.price
    assert answer.scenarios[0].total.value == pytest.approx(expected, rel=1e-3)


def test_no_move_is_no_change():
    scenarios = [{}, {"curve_quotes": [0] * 5, "vol_quotes": [0] * 4}]
    answer = ask(market=SMALL_MARKET, deals=[SWAP, CAP, LEGS["fra"]], scenarios=scenarios)
    assert [entry.value for found in answer.scenarios for entry in found.results] == pytest.approx([0] * 6, abs=1e-12)


def test_the_ladders_move_the_zero_rates_as_they_say():
    maturities = np.array([1.0, 2.0, 6.0, 10.0, 12.0])
    bonds = [{"type": "zero_bond", "maturity": maturity} for maturity in maturities.tolist()]
    model = document("gaussian", horizon=12, curve={"type": "flat", "rate": 0.03})
    ladders = ["steepener", {"name": "flattener", "sizes": [0.004]}, "parallel"]
    answer = ask(model=model, deals=bonds, scenarios=[{"rate_shift": -0.02}], ladders=ladders, value_at_risk=[0.5])
    found = {scenario.id: np.array(values(scenario.results)) for scenario in answer.scenarios}
    prices = np.array([result.price for result in answer.results])
    twist = np.array([-0.5, -0.5, 0, 0.5, 0.5])
    for name, size in [("steepener +25 bp", 0.0025), ("flattener +40 bp", -0.004)]:
        assert -np.log1p(found[name] / prices) / maturities == pytest.approx(size * twist, abs=0.02 * abs(size))
    assert len(found) == 1 + 3 + 1 + 8
    assert found["parallel -200 bp"] == pytest.approx(found[None], abs=1e-15)
    assert answer.value_at_risk[0].scenarios == [0], "a ladder's rungs are not among the likely scenarios"


@pytest.mark.parametrize(
    ("count", "level", "size"),
    [(100, 0.99, 1), (100, 0.975, 3), (500, 0.99, 5), (250, 0.99, 3), (3, 2 / 3, 1), (5, 0.99, 1)],
)
def test_a_rounding_error_adds_no_scenario_to_the_tail(count, level, size):
    assert tail_size(count, level) == size


@pytest.mark.parametrize("deals", [[SWAP, CAP], [CAP, SWAPTION, SWAP]], ids=["formulas", "simulated"])
def test_value_at_risk_is_read_from_the_worst_scenarios(deals):
    request = {"market": SMALL_MARKET, "deals": deals, "scenarios": days(20), "value_at_risk": [0.95, 0.8]}
    answer = ask(**request, simulation=FEW_PATHS)
    losses = -np.array([values(scenario.results) for scenario in answer.scenarios])
    order = np.argsort(-losses.sum(axis=1))
    for found, size in zip(answer.value_at_risk, (1, 4), strict=True):
        assert found.scenarios == order[:size].tolist()
        assert found.var.value == pytest.approx(losses[order[size - 1]].sum())
        assert found.var.std_error == pytest.approx(answer.scenarios[order[size - 1]].total.std_error)
        assert found.expected_shortfall.value == pytest.approx(losses[order[:size]].sum() / size)
        assert values(found.results) == pytest.approx(losses[order[:size]].mean(axis=0))
        assert [entry.std_error > 0 for entry in found.results] == [deal is SWAPTION for deal in deals]
    assert not answer.warnings

    of_total = ask(**request, simulation=FEW_PATHS, scenarios_for="total")
    assert {scenario.results for scenario in of_total.scenarios} == {None}
    for found, expected in zip(of_total.value_at_risk, answer.value_at_risk, strict=True):
        error = 4 * expected.expected_shortfall.std_error
        assert values(found.results) == pytest.approx(values(expected.results), abs=error + 1e-14)
        assert sum(values(found.results)) == pytest.approx(found.expected_shortfall.value)


def test_equal_losses_are_taken_in_order_and_a_thin_tail_gets_a_warning():
    scenarios = [{"rate_shift": shift} for shift in (0.001, -0.001, 0.002, -0.001)]
    answer = ask(model=dated_model(), deals=[SWAP], scenarios=scenarios, value_at_risk=[0.5, 0.99])
    assert [found.scenarios for found in answer.value_at_risk] == [[1, 3], [1]]
    assert [(warning.type, warning.loc) for warning in answer.warnings] == [("few_scenarios", ["value_at_risk", 1])]


def test_progress_counts_every_scenario():
    heard = []

    class Listener(Watcher):
        def advance(self, stage, done, total):
            heard.append((stage, done, total))

    with watching(Listener()):
        ask(market=CURVES_ALONE, deals=[SWAP], scenarios=days(40), ladders=["steepener"])
    assert heard[0] == ("scenarios", 0, 43)
    assert heard[-1] == ("scenarios", 43, 43)


@pytest.mark.slow
def test_the_total_s_scenarios_hold_no_table_of_the_deals():
    deals = [SWAP | {"fixed_rate": 0.03 + 1e-6 * k} for k in range(2000)]
    scenarios = [{"rate_shift": 1e-6 * k} for k in range(-1500, 1500)]
    tracemalloc.start()
    try:
        answer = ask(market=CURVES_ALONE, deals=deals, scenarios=scenarios, scenarios_for="total", value_at_risk=[0.99])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert answer.value_at_risk[0].scenarios == list(range(30))
    assert peak < 8 * len(deals) * len(scenarios)


LOGNORMAL = {"market": SMALL_MARKET, "settings": {"dynamics": {"type": "lognormal"}}}
FLAT = {"market": SMALL_MARKET | {"curve": {"type": "flat", "rate": 0.03}}}
MARKET = {"market": SMALL_MARKET}


@pytest.mark.parametrize(
    ("source", "scenario", "loc"),
    [
        ({"model": dated_model()}, {"curve_quotes": [0] * 5}, ("curve_quotes",)),
        ({"model": dated_model()}, {"vol_quotes": [0] * 4}, ("vol_quotes",)),
        ({"market": CURVES_ALONE}, {"vol_quotes": []}, ("vol_quotes",)),
        ({"market": CURVES_ALONE}, {"curve_quotes": [0] * 5, "vol_shift": 0.001}, ("vol_shift",)),
        (FLAT, {"curve_quotes": []}, ("curve_quotes",)),
        (MARKET, {"curve_quotes": [0] * 4}, ("curve_quotes",)),
        (MARKET, {"vol_quotes": [0] * 5}, ("vol_quotes",)),
        (MARKET, {"vol_quotes": [0, 0, -0.01, 0]}, ("vol_quotes", 2)),
        (MARKET, {"curve_quotes": [0, 0, 0, 0, 0.9]}, ()),
        (LOGNORMAL, {"curve_quotes": [-0.04] * 5}, ()),
    ],
)
def test_a_move_that_cannot_be_made_is_refused_at_its_field(source, scenario, loc):
    with pytest.raises(InputError) as refusal:
        ask(deals=[SWAP], scenarios=[{}, scenario], **source)
    assert refusal.value.loc == ("scenarios", 1, *loc)


@pytest.mark.parametrize(
    ("fields", "loc"),
    [
        ({"value_at_risk": [0.99], "ladders": ["parallel"]}, ("value_at_risk",)),
        ({"scenarios_for": "total"}, ("scenarios_for",)),
        ({"ladders": ["steepener", {"name": "parallel", "sizes": [-0.04]}]}, ("ladders", 1)),
        ({"ladders": [{"name": "parallel", "recalibrate": True}]}, ("ladders", 0, "recalibrate")),
    ],
)
def test_a_field_with_nothing_to_act_on_is_refused(fields, loc):
    with pytest.raises(InputError) as refusal:
        ask(model=document(), deals=[SWAPTION], simulation=FEW_PATHS, **fields)
    assert refusal.value.loc == loc


@pytest.mark.parametrize(
    ("fields", "cure"),
    [
        ({"value_at_risk": [99]}, "did you mean 0.99"),
        ({"scenarios": ["parallel"]}, '"ladders"'),
        ({"ladders": ["twist"]}, "steepener"),
    ],
)
def test_a_likely_slip_is_told_its_cure(fields, cure):
    with pytest.raises(ValidationError, match=cure):
        ask(model=document(), deals=[SWAP], **fields)
