"""The instructions that read fitted coefficients, against the same functions written out in plain arithmetic."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest

from engine.payoffs.curve_state import CurveState
from engine.payoffs.expression import ActiveConstant, Operation
from engine.payoffs.fitted import quadratic
from engine.payoffs.hedge_gains import AXES, STRIKES, HedgeShape
from engine.payoffs.quadratics import monomial_count
from engine.simulation.backends.base import Chunk
from engine.simulation.driver import record
from engine.simulation.planning import adjoint_plan, make_plan
from engine.tracing import leaf
from schemas.pricing import Simulation
from tests.support.portfolios import built, document


def random_quadratic(random, centres):
    """Its scales are large enough for many paths to be clipped."""
    return np.concatenate(
        [centres, random.uniform(100, 400, len(centres)), random.normal(size=monomial_count(len(centres)))]
    )


def written_out(state, regressors, table):
    count = len(regressors)
    x = [((each - table[k]) * table[count + k]).at_least(-4.0).at_most(4.0) for k, each in enumerate(regressors)]
    terms = [state.one, *x, *(a * b for a, b in combinations_with_replacement(x, 2)), x[0] * x[0] * x[0]]
    return state.total(terms, table[2 * count :].tolist())


@pytest.mark.parametrize("count", [1, 4])
def test_a_boundary_has_the_value_and_the_derivatives_of_its_terms(runtime, backend_name, count):
    model = built(document())
    random = np.random.default_rng(count)
    near, overall = (random_quadratic(random, model.forwards[3 : 3 + count]) for _ in range(2))
    results = []
    for is_fitted in (True, False):
        state = CurveState(replace(model, forwards=leaf(model.forwards)))
        regressors = [state.forward(0.7 + 0.1 * k, 3 + k) for k in range(count)]
        if is_fitted:
            fits = tuple(quadratic(state.graph, regressors, table) for table in (near, overall))
            value = state.graph.apply(Operation.CLAMP, fits, ActiveConstant(5.0, state.graph.keep_numbers([5.0])))
        else:
            first, second = (written_out(state, regressors, table) for table in (near, overall))
            value = first.at_least(second - 5.0).at_most(second + 5.0)
        plan = adjoint_plan([value * state.forward(1.5, 4)], Simulation()).plan
        results.append(runtime.backend(backend_name).prepare(plan).run(Chunk(range(2), range(50))))
    assert results[0][:, 4].all()
    np.testing.assert_allclose(*results, rtol=1e-9)


@pytest.mark.parametrize(("dynamics", "factors"), [("gaussian", 1), ("lognormal", 5), ("stochastic_vol", 3)])
def test_any_hedge_has_a_mean_of_0_and_the_same_gain_on_every_back_end(
    real_runtime, runtime, backend_name, dynamics, factors
):
    state = CurveState(built(document(dynamics, factors=factors)))
    random = np.random.default_rng(factors)
    shocks, terms = state.moves(0.7, 2.0)
    shape = HedgeShape(2, factors, bool(terms))
    axes = np.linalg.qr(random.normal(size=(max(factors, AXES),) * 2)).Q[:AXES, :factors]
    axes[0] /= np.linalg.norm(axes[0])
    axes[1:3] -= np.outer(axes[1:3] @ axes[0], axes[0])
    amounts = random.normal(size=(shape.instruments, 3)) * (
        np.arange(3) < np.array(shape.amount_lengths(True))[:, None]
    )
    parts = [random_quadratic(random, [0.04, 0.04]), random.normal(size=3 + STRIKES) / 2, axes.ravel(), amounts.ravel()]
    operands = (state.forward(0.7, 5), state.forward(0.7, 2), state.deflator(0.7), shocks[0] * 0.1, *shocks, *terms)
    gain = state.graph.on_table(Operation.HEDGE, operands, state.graph.keep(np.concatenate(parts)), shape)
    plan = make_plan(state, [gain], Simulation())
    [expected] = record(plan, real_runtime.backend("numpy"), real_runtime, 4)
    np.testing.assert_allclose(record(plan, runtime.backend(backend_name), runtime, 4)[0], expected, atol=1e-7)
    if backend_name == "native":
        means = record(plan, runtime.backend(backend_name), runtime, 2048)[0].mean(axis=1)
        assert abs(means.mean()) < 4 * means.std(ddof=1) / np.sqrt(len(means)) < 0.03 * expected.std()
