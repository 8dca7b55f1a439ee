"""A program that is bound to a moved market must be the one that would be compiled there."""

import json
from pathlib import Path

import numpy as np
import pytest

from engine.market.snapshot import resolve_snapshot
from engine.model.build import build_model
from engine.payoffs.swap_market import curve_state
from engine.pricing.book import resolve_deals
from engine.pricing.context import simulation_context
from engine.pricing.exercise.training import TrainingSet
from engine.pricing.risk.bumps import with_shifted_forwards
from engine.simulation.backends.base import Chunk
from engine.simulation.binding import Binder
from engine.simulation.columns import Instruction
from engine.simulation.markets import plans_in_markets
from engine.simulation.planning import make_plan
from engine.simulation.program import compile_program
from engine.tracing import leaf, replay, value_of
from schemas.pricing import PriceRequest, Simulation
from tests.support.desks import dated_model
from tests.support.portfolios import ALL_DYNAMICS, built, document
from tests.support.products import EVERY, LEGS, TERM_ONLY

EXAMPLES = sorted((Path(__file__).parents[3] / "examples").glob("price-*.json"))
MARKET_FIELDS = ("valuation_date", "index", "curve", "discount_curve", "fixings", "other_indices")


def example_request(path):
    """The example's deals on its curves, in a model that needs no calibration."""
    request = json.loads(path.read_text())
    source = request.get("market") or request["model"]
    model = {name: source[name] for name in MARKET_FIELDS if name in source}
    model |= {"horizon": source.get("horizon", "42Y"), "dynamics": {"type": "gaussian"}, "factors": 2}
    deals = [{name: deal[name] for name in deal if name not in ("solve", "approximation")} for deal in request["deals"]]
    return {"model": model | {"volatility": {"type": "constant", "value": 0.01}}, "deals": deals}


REQUESTS = {path.stem: example_request(path) for path in EXAMPLES if "other_currencies" not in path.read_text()} | {
    "overnight": {"model": dated_model("USD-SOFR"), "deals": list(EVERY.values())},
    "term": {"model": dated_model("EUR-EURIBOR-6M"), "deals": list((EVERY | TERM_ONLY | LEGS).values())},
}


def compiled(products, model, runtime):
    """The programs of the products' cash flows and of their training, with the binder of their graph."""
    binder = Binder(model)
    state = curve_state(binder.model)
    programs = [
        compile_program([state.zero, *(flow.unit_value for each in products for flow in each.cash_flows(state))])
    ]
    if callables := [product for product in products if product.exercise]:
        programs.append(TrainingSet(callables, state, simulation_context(model, Simulation(), runtime)).program)
    return binder, programs


@pytest.mark.parametrize("name", REQUESTS)
def test_all_that_depends_on_the_curves_is_an_input(real_runtime, name):
    request = PriceRequest.model_validate(REQUESTS[name])
    snapshot = resolve_snapshot(request.model, ())
    today, _ = build_model(request.model, (), snapshot)
    moved = with_shifted_forwards(today, np.random.default_rng(0).uniform(-0.03, 0.03, len(today.forwards)), ())
    products = resolve_deals(request.deals, snapshot, sample_days=True)
    binder, programs = compiled(products, today, real_runtime)
    _, moved_programs = compiled(products, moved, real_runtime)
    for program, expected in zip(programs, moved_programs, strict=True):
        assert np.array_equal(program.code, expected.code)
        is_fixed = program.code[:, Instruction.SLOT] < 0
        assert np.array_equal(program.constants[is_fixed], expected.constants[is_fixed])
        assert np.array_equal(program.constants[:, 1], expected.constants[:, 1])
        tables = np.concatenate([value_of(table) for table in expected.tables] or [[]])
        np.testing.assert_allclose(binder.inputs(program, [today, moved])[1], tables, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize(
    "dynamics", ["gaussian", "stochastic_vol", "local_vol", pytest.param("swap_market", marks=pytest.mark.slow)]
)
def test_markets_side_by_side_have_the_paths_of_each_alone(runtime, backend_name, dynamics):
    def outputs(state):
        return [state.bond(1.7, 8) * state.deflator(1.7), state.accruing(0.7), state.variance(2.2)]

    today = built(document(dynamics))
    models = [
        with_shifted_forwards(today, np.full(10, 0.01), ()),
        built(document(dynamics, ALL_DYNAMICS[dynamics][1] / 2)),
    ]
    binder = Binder(today)
    state = curve_state(binder.model)
    program = compile_program(outputs(state))
    settings = Simulation(steps_per_period=2)
    [plan] = plans_in_markets(state, program, settings, models, binder.inputs(program, models))
    backend, chunk = runtime.backend(backend_name), Chunk(range(1, 3), range(5, 45))
    alone = [backend.prepare(make_plan(each, outputs(each), settings)).run(chunk) for each in map(curve_state, models)]
    np.testing.assert_allclose(backend.prepare(plan).run(chunk), np.hstack(alone), rtol=1e-12)


def test_a_replay_gives_what_the_code_gives_for_other_inputs():
    matrix = np.random.default_rng(0).normal(size=(3, 6))

    def code(x):
        square = (x * np.arange(6)).reshape(2, 3).swapaxes(0, 1)
        joined = np.concatenate([np.ones(2), np.diff(np.cumsum(np.exp(x))), matrix @ x, x[::2] @ square])
        chosen = np.where(np.arange(12) % 3 == 0, joined, np.maximum(1 / (2 + joined), 0.4))
        return np.bincount(np.arange(12) % 4, chosen, 5)[[0, 3, 3]] + square.sum(axis=1) - square[1:, 0].sum()

    today, *others = np.random.default_rng(1).uniform(size=(4, 6))
    traced = leaf(today)
    [found] = replay([code(traced)], [(traced, np.transpose(others))])
    np.testing.assert_allclose(found.T, [code(x) for x in others], rtol=1e-12)
