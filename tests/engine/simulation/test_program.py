from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from engine.market.legs import Bonds
from engine.payoffs.curve_state import CurveState
from engine.simulation.backends.base import Chunk
from engine.simulation.driver import record
from engine.simulation.planning import adjoint_plan, make_plan
from engine.simulation.program import compile_program
from engine.tracing import leaf
from schemas.pricing import Simulation
from tests.support.portfolios import FORWARDS, built, document


@pytest.mark.parametrize("seed", range(5))
def test_random_expressions_survive_register_reuse(runtime, backend_name, seed):
    random = np.random.default_rng(seed)
    rates = CurveState(built(document()))
    made = [(rates.forward(0, i), value) for i, value in enumerate(FORWARDS)]
    for _ in range(150):
        (a, x), (b, y) = (made[k] for k in random.integers(len(made), size=2))
        c = random.uniform(-1, 1)
        choices = [
            (a.plus(c, b), x + c * y),
            (a * b, x * y),
            (a.affine(c, 0.3), c * x + 0.3),
            (a.at_least(b), max(x, y)),
            (a.at_most(0.04), min(x, 0.04)),
            ((a + 0.123).is_positive(smooth=False), float(x > -0.123)),
            (a.discounted(0.5, b * b), x / (1 + 0.5 * y * y)),
            (a / (b * b).affine(1, 2), x / (y * y + 2)),
        ]
        made.append(choices[random.integers(len(choices))])
    outputs, expected = zip(*(made[k] for k in random.integers(len(made), size=40)), strict=True)
    found = (
        runtime.backend(backend_name).prepare(make_plan(rates, outputs, Simulation())).run(Chunk(range(1), range(1)))
    )
    np.testing.assert_allclose(found[0], expected, rtol=1e-12, atol=1e-15)


def test_shocks_are_the_independent_standard_normals_that_move_the_forwards(runtime, backend_name):
    model = built(document())
    rates = CurveState(model)
    shocks = [*rates.shocks(0, 0.3), *rates.shocks(0.3, 1)]
    plan = make_plan(rates, [rates.forward(0.3, 4), *shocks], Simulation(generator="pseudo"))
    forward, *found = record(plan, runtime.backend(backend_name), runtime, 64).reshape(1 + len(shocks), -1)
    noise = len(forward) ** -0.5
    np.testing.assert_allclose(np.mean(found, axis=1), 0, atol=4 * noise)
    np.testing.assert_allclose(np.cov(found), np.eye(len(shocks)), atol=6 * noise)
    assert np.corrcoef(forward, model.loadings[0, 4] @ found[: model.factors])[0, 1] > 0.99


def test_a_long_chain_needs_few_registers():
    assert compile_program([CurveState(built(document(horizon=200))).bond(0, 400)]).register_count == 2


def test_bacheliers_call_is_accurate_at_any_moneyness(runtime, backend_name):
    rates = CurveState(built(document()))
    points = np.append(np.linspace(-7, 7, 57), [-1e6, 1e3])
    outputs = [rates.forward(0, 0).affine(point / FORWARDS[0]).normal_call() for point in points]
    plan = make_plan(rates, outputs, Simulation())
    values = runtime.backend(backend_name).prepare(plan).run(Chunk(range(1), range(1)))
    np.testing.assert_allclose(values[0], points * norm.cdf(points) + norm.pdf(points), rtol=1e-12, atol=3e-10)


@pytest.mark.parametrize("numeraire_index", [0, 9])
def test_a_portfolio_compiled_whole_is_the_sum_of_its_terms(runtime, backend_name, numeraire_index):
    state = CurveState(built(document()), numeraire_index)
    random = np.random.default_rng(0)
    whole, by_terms = [], []
    for time in (0.7, 1.0, 1.0, 2.3):
        period = state.model.grid.period(time)
        nodes = np.sort(random.choice(np.arange(period, 11), 4, replace=False))
        holdings = random.normal(size=4)
        bonds = {period: state.forward(time, period).affine(0.5, 1.0), period + 1: state.one}
        for node in range(period + 1, 10):
            bonds[node + 1] = bonds[node].discounted(0.5, state.forward(time, node))
        whole.append(state.grid_bonds_value(time, nodes, holdings))
        by_terms.append(state.total([bonds[node] for node in nodes], holdings.tolist()))
        numbers, strikes = np.arange(period, period + 4), random.uniform(0.03, 0.05, 4)
        puts = [
            (-state.forward(time, i) + k).at_least(0.0) * bonds[i + 1] for i, k in zip(numbers, strikes, strict=True)
        ]
        for amounts in (holdings, np.abs(holdings)):
            whole.append(state.forward_options_value(time, numbers, amounts, strikes, -1))
            by_terms.append(state.total(puts, amounts.tolist()))
    plan = make_plan(state, whole + by_terms, Simulation())
    found, expected = np.split(record(plan, runtime.backend(backend_name), runtime, 2), 2)
    assert np.abs(found - expected).max() < 1e-14 < np.abs(expected).max(axis=(1, 2)).min()


def test_a_fitted_sum_has_the_value_and_the_derivatives_of_a_total(runtime, backend_name):
    model = built(document())
    results = []
    for is_fitted in (True, False):
        state = CurveState(replace(model, forwards=leaf(model.forwards)))
        early, late = state.forward(0.7, 4), state.bond(1.0, 8)
        terms = [state.constant(2.0), early, late, early, (early * late).detached(), state.forward(0, 3), late * late]
        weights = [0.3, -1.5, 0.0, 4.0, 2.0, 0.7, 1.1]
        total = state.fitted_sum(terms, weights, 0.25) if is_fitted else state.total(terms, weights) + 0.25
        plan = adjoint_plan([total * total], Simulation()).plan
        results.append(runtime.backend(backend_name).prepare(plan).run(Chunk(range(2), range(5))))
    assert results[0][:, 1:].any()
    np.testing.assert_allclose(*results, rtol=1e-13)


def test_many_portfolios_at_once_are_each_of_them_alone(real_runtime):
    state = CurveState(built(document()))
    random = np.random.default_rng(1)
    times = np.array([0.0, 0.7, 1.0, 1.0, 2.3])
    owners = random.choice([0, 1, 2, 4], 30)
    bonds = Bonds(np.append(random.uniform(0.5, 5, 27), [1.0, 2.5, 5.0]), random.normal(size=30))
    together = state.portfolio_values(times, bonds, owners)
    alone = [state.portfolio_value(t, Bonds(*(array[owners == k] for array in bonds))) for k, t in enumerate(times)]
    assert together == alone
    assert together[3] is state.zero
    plan = make_plan(state, [value * state.deflator(t) for value, t in zip(together, times, strict=True)], Simulation())
    prices = record(plan, real_runtime.backend("numpy"), real_runtime, 64).mean(axis=2)
    misses = np.abs(prices.mean(axis=1) - np.bincount(owners, bonds.values, 5))
    assert (misses <= 4 * prices.std(axis=1) / np.sqrt(prices.shape[1]) + 1e-6).all()


def test_an_expression_takes_a_number_on_either_side(real_runtime):
    state = CurveState(built(document()))

    def formulas(x):
        return [x, 2 * x, x * 2, x / 4, 1 / x, 0.1 - x, x - 0.1, 0.1 + x, abs(0.04 - x), sum([x, x]), np.float64(3) * x]

    plan = make_plan(state, formulas(state.forward(1, 3)), Simulation())
    found = record(plan, real_runtime.backend("numpy"), real_runtime, 2)
    assert found == pytest.approx(np.array(formulas(found[0])), rel=1e-14)
