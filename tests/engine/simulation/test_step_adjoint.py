"""The adjoint of the steps, against central differences on the same draws."""

from dataclasses import replace

import numpy as np
import pytest

from engine.model.scaled_loadings import ScaledLoadings
from engine.payoffs.swap_market import curve_state
from engine.simulation.backends.base import Chunk
from engine.simulation.backends.numpy_backend import NumpyBackend
from engine.simulation.planning import adjoint_plan, make_plan
from engine.tracing import gradients, leaf
from schemas.pricing import Simulation
from tests.support.portfolios import ALL_DYNAMICS, built, document, skewed_document, sliced_document

CHUNK = Chunk(range(2), range(21))
MODELS = {
    "gaussian": document("gaussian"),
    "lognormal": document(),
    "skewed": skewed_document(),
    "stochastic_vol": document("stochastic_vol"),
    "local_vol": sliced_document(),
    "jump_diffusion": document("jump_diffusion"),
}
SCHEMES = [(0, "predictor_corrector"), (6, "predictor_corrector"), (10, "euler")]


def payoff(model, numeraire_index):
    """A smooth function of a term rate, a bond, an overnight rate and the front stub."""
    state = curve_state(model, numeraire_index)
    option = state.forward(1.7, 7).affine(100.0, -4.0).normal_call().affine(0.01) * state.bond(1.7, 9)
    front = state.accruing(0.1) * state.accruing(2.3) + state.forward(2.3, 4) * state.forward(0.3, 0)
    return option * state.deflator(1.7) + front.affine(10.0) * state.deflator(2.3)


def traced_plan(model, numeraire_index, settings):
    """The adjoint plan, what gives its seeds, and the leaves by name."""
    leaves = {name: leaf(array) for name, array in model.volatility_arrays.items()}
    leaves["forwards"] = leaf(model.forwards)
    traced = model.with_volatility_arrays({name: leaves[name] for name in model.volatility_arrays})
    output = payoff(replace(traced, forwards=leaves["forwards"]), numeraire_index)
    swept = adjoint_plan([output], settings)
    return swept.plan, swept.seeds, leaves


def assert_matches_differences(backend, model, numeraire_index, scheme):
    settings = Simulation(scheme=scheme, steps_per_period=2)
    plan, seeds_of, leaves = traced_plan(model, numeraire_index, settings)
    seeds = seeds_of(backend.prepare(plan).run(CHUNK))
    derivatives = dict(zip(leaves, gradients(seeds, list(leaves.values())), strict=True))

    def value(name, array):
        moved = replace(model, forwards=array) if name == "forwards" else model.with_volatility_arrays({name: array})
        output = payoff(moved, numeraire_index)
        return backend.prepare(make_plan(output.graph.curve, [output], settings)).run(CHUNK)[:, 0]

    random = np.random.default_rng(1)
    for name, array in leaves.items():
        # A count of jumps has no derivative on a path. Only in the spot measure does it depend on no more than these.
        if name == "intensities" or (name.startswith("jump_") and numeraire_index):
            continue
        move = 1e-6 * np.abs(array.value).max() * random.normal(size=array.shape)
        expected = (value(name, array.value + move) - value(name, array.value - move)) / 2
        terms = (derivatives[name] * move).reshape(len(expected), -1)
        assert np.abs(expected).min() > 0, name
        assert terms.sum(axis=1) == pytest.approx(expected, abs=2e-6 * np.abs(terms).sum()), name


@pytest.mark.parametrize(("numeraire_index", "scheme"), SCHEMES)
@pytest.mark.parametrize("dynamics", MODELS)
def test_the_adjoint_by_every_input(runtime, backend_name, dynamics, numeraire_index, scheme):
    model = built(MODELS[dynamics])
    assert_matches_differences(runtime.backend(backend_name), model, numeraire_index, scheme)


@pytest.mark.parametrize("backend_name", ["native"])
@pytest.mark.parametrize(("numeraire_index", "scheme"), [(0, "predictor_corrector"), (40, "predictor_corrector")])
def test_the_adjoint_over_several_blocks_of_forwards(runtime, backend_name, numeraire_index, scheme):
    model = built(document(index={"tenor": "1M"}))
    state = curve_state(model.with_volatility_arrays({"loadings": leaf(model.loadings)}), numeraire_index)
    output = state.bond(0.25, 60) * state.deflator(0.25)
    plan = adjoint_plan([output], Simulation(scheme=scheme)).plan
    expected = NumpyBackend().prepare(plan).run(CHUNK)
    np.testing.assert_allclose(runtime.backend(backend_name).prepare(plan).run(CHUNK), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("backend_name", ["native", "numpy"])
@pytest.mark.parametrize("dynamics", ALL_DYNAMICS)
def test_leaving_out_the_volatility_changes_no_other_derivative(runtime, backend_name, dynamics):
    plan, _, _ = traced_plan(built(document(dynamics)), 6, Simulation(steps_per_period=1))
    backend = runtime.backend(backend_name)
    alone = backend.prepare(replace(plan, parts=(replace(plan.parts[0], volatility_width=0),))).run(CHUNK)
    np.testing.assert_allclose(alone, backend.prepare(plan).run(CHUNK)[:, : alone.shape[1]], rtol=1e-12)


@pytest.mark.parametrize(("numeraire_index", "scheme"), SCHEMES[::2])
@pytest.mark.parametrize("dynamics", MODELS)
def test_the_adjoint_by_scales_is_that_by_the_loadings_summed(runtime, backend_name, dynamics, numeraire_index, scheme):
    model = built(MODELS[dynamics])
    settings = Simulation(scheme=scheme, steps_per_period=2)

    def derivatives(loadings, by):
        output = payoff(model.with_volatility_arrays({"loadings": loadings}), numeraire_index)
        swept = adjoint_plan([output], settings)
        results = runtime.backend(backend_name).prepare(swept.plan).run(CHUNK)
        return swept.plan, *gradients(swept.seeds(results), [by])

    scales, loadings = leaf(np.ones(len(model.forwards))), leaf(model.loadings)
    plan, by_scales = derivatives(ScaledLoadings(model.loadings, scales), scales)
    _, by_loadings = derivatives(loadings, loadings)
    assert (plan.result_layout.volatility == plan.forward_count) == (model.surface is None)
    assert by_scales.any()
    np.testing.assert_allclose(by_scales, (by_loadings * model.loadings).sum(axis=(1, 3)), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("backend_name", ["native", "numpy"])
@pytest.mark.parametrize("vol_of_vol", [0, 1.2])
def test_the_adjoint_of_a_skew_in_float32(runtime, backend_name, vol_of_vol):
    model = built(skewed_document(dynamics=skewed_document()["dynamics"] | {"vol_of_vol": vol_of_vol}))
    results = []
    for precision in ("float32", "float64"):
        plan, seeds_of, leaves = traced_plan(model, 0, Simulation(precision=precision, steps_per_period=2))
        seeds = seeds_of(runtime.backend(backend_name).prepare(plan).run(CHUNK))
        results.append(gradients(seeds, list(leaves.values())))
    for single, double in zip(*results, strict=True):
        np.testing.assert_allclose(single, double, atol=2e-3 * np.abs(double).max() + 1e-4, equal_nan=False)
